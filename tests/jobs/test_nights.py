"""Generators that trip or start by themselves, gauges that fall silent, and figures that are read hours later."""

from dataclasses import replace

import pandas as pd
import pytest

from engine.jobs.course import Course
from engine.jobs.delivery import Courier, Notice
from engine.jobs.departures import departures
from engine.jobs.notices import _at_risk
from engine.jobs.set_points import set_points
from engine.link.inbox import Inbox
from engine.site.mqtt import Mqtt
from engine.site.overrides import apply_overrides
from engine.site.state import State
from engine.store.exports import download
from tests.jobs.test_departures import ON, codes, island, levels, meter, published, say
from tests.jobs.test_fuel import follow, hour
from tests.jobs.test_grid import endless, told
from tests.jobs.test_overtaken import falling
from tests.jobs.test_starting import level_kwh, ramp
from tests.store.handmade import plan, site

STOPPED = {"diesel": {"on": False}}
GAUGE = {"topic": "soc", "quantity": "soc_percent", "device": "store", "max_age_seconds": 3600}
GAUGED = site().with_settings(mqtt=Mqtt(host="broker", inputs=[GAUGE]))


def with_diesel(name, kw, islanded, **options):
    made = plan(name, windows=[], **options)
    devices = made.tables["devices"]
    unit = devices[devices["device"] == "store"].assign(device="diesel", kind="generator", p_kw=kw, on=kw > 0)
    made.tables["devices"] = pd.concat([devices, unit.assign(energy_kwh=500.0, reserve_kwh=0.0)])
    made.tables["steps"]["islanded"] = islanded
    return replace(made, state=State(islanded=islanded))


def asked_to_run(world, at):
    return set_points(world.store, hour(at), site())["devices"]["diesel"]["on"]


@pytest.mark.parametrize("approved", [True, False])
def test_a_generator_that_starts_with_the_island_is_not_held_to_the_plan_before(world, approved):
    follow(world.store, with_diesel("calm", 0, False))
    say(world, 1, islanded=True, generators=ON)
    world.store.save(with_diesel("island", 38, True, created=hour(1)))
    if approved:
        world.store.approve("island", "ann", hour(1.01))
    assert codes(world, 2.02) == []
    # Saying it again does not start the five minutes again.
    for at in (2.02, 2.17):
        say(world, at, generators=STOPPED)
    assert codes(world, 2.17) == ["generator_stopped"]


def test_one_that_nobody_could_ask_to_start_has_not_failed(world):
    follow(world.store, with_diesel("calm", 0, False))
    world.store.save(with_diesel("island", 38, True, created=hour(1)))
    for at in (1, 2):
        say(world, at, islanded=True, generators=STOPPED)
    assert codes(world, 2) == []


@pytest.mark.parametrize(("islanded", "advice"), [(True, "Leave it on"), (False, "The grid may have failed")])
def test_nobody_is_told_to_stop_a_generator(world, islanded, advice):
    follow(world.store, with_diesel("p1", 0, islanded))
    say(world, 0, islanded=islanded)
    say(world, 1, generators=ON)
    (found,) = departures(site(), world.store, hour(1.2))
    assert found.action.startswith(advice) and "stop" not in found.text.lower()


def test_nor_is_a_controller_until_the_grid_has_been_seen(world):
    follow(world.store, with_diesel("calm", 0, False))
    say(world, 1, generators=ON)
    assert asked_to_run(world, 1.01) is None
    say(world, 1.02, islanded=False)
    assert asked_to_run(world, 1.02) is False


def test_a_plan_that_does_without_a_generator_does_not_keep_it_off_in_an_island(world):
    without = apply_overrides(site(), {"adjust.devices_out": ["diesel"]})
    follow(world.store, replace(with_diesel("p1", 0, True), site=without))
    say(world, 0, islanded=True)
    assert asked_to_run(world, 0.1) is None


@pytest.mark.parametrize(("word", "hours_carried"), [({}, 2.25), ({"hours": 0}, 0.25)])
def test_a_stop_with_no_time_may_have_come_just_after_the_last_word(world, word, hours_carried):
    island(world, 38)
    say(world, 0, generators=ON)
    say(world, 2, generators={"diesel": {"on": False} | word})
    assert levels(world, 2.25) == (200 - 40 * hours_carried, 500 - 38 * 2.25)


def test_a_healthy_hour_does_not_slow_the_rate(world):
    island(world, 19)
    for at, kwh in ((0, 200), (1, 180), (1.15, 165)):
        say(world, at, energy_kwh={"store": kwh}, generators=ON)
    # 15 kWh in nine minutes, and 145 above the floor.
    assert abs((falling(world, 1.15)[0].empty_at - hour(1.15 + 1.45)).total_seconds()) < 1


def test_a_notice_that_is_sent_later_gives_the_figure_of_then(world):
    made = endless(0, 13)
    # Each hour of other load costs two and a half of critical load.
    made.tables["survival"]["critical_hours"] = (13 - 2.5 * pd.RangeIndex(24).to_numpy()).clip(0)
    world.store.save(made)
    assert "shed by Thu 07:00, critical load lasts only until Thu 20:00" in told(world, 0, "critical_at_risk")[0]
    assert "shed by Thu 09:00, critical load lasts only until Thu 17:00" in told(world, 1.5, "critical_at_risk")[0]


def test_charging_is_not_counted_once_the_links_level_is_stale_or_faulty(world):
    follow(world.store, replace(ramp("storm", 20, windows=[]), site=GAUGED))
    say(world, 0, energy_kwh={"store": 100})
    assert level_kwh(world.store, 0.5, GAUGED) == pytest.approx(110) and level_kwh(world.store, 3) == pytest.approx(160)
    assert level_kwh(world.store, 3, GAUGED) == 100 and published(world, 3, GAUGED)[1] is None
    world.store.set_status(link_faulty=("store",), link_failure="No value.", link_down_since=hour(0))
    assert level_kwh(world.store, 0.5, GAUGED) == 100
    assert "charging since the last reading is not counted" in told(world, 3, "link_down", GAUGED)[0]
    # Nor does a later plan hand it on.
    follow(world.store, replace(plan("p2", hour(3), created=hour(0.5)), state=State(energy_kwh={"store": 160})), 0.5)
    assert level_kwh(world.store, 4, GAUGED) <= 100


@pytest.mark.parametrize(("device", "diesel_kw"), [("store", 0), ("diesel", 38)])
def test_shedding_is_not_counted_on_once_the_links_level_is_stale(world, device, diesel_kw):
    gauge = GAUGE | {"device": device, "quantity": "energy_kwh", "max_age_seconds": 300}
    described = site().with_settings(mqtt=Mqtt(host="broker", inputs=[gauge]))
    island(world, diesel_kw, described)
    say(world, 0, energy_kwh={"store": 200, "diesel": 500})
    # The forecast is 100 kW, of which the plan serves 38. The generator can give 50.
    as_planned = (180, 500) if device == "store" else (200, 481)
    assert levels(world, 0.5) == as_planned
    assert levels(world, 0.5, described) == ((200 - 50 / 0.95, 500) if device == "store" else (200, 475))
    assert published(world, 3, described)[1] is None
    world.store.set_status(link_failure="No value.", link_down_since=hour(0))
    assert "nor shedding that no meter shows" in told(world, 3, "link_down", described)[0]
    meter(world, 0, 0.5, 38)
    assert levels(world, 0.5, described) == as_planned


def test_one_bad_message_among_good_ones_is_no_fault():
    inbox = Inbox(GAUGED)
    inbox.receive("soc", b"15", False, hour(0))
    inbox.receive("soc", b"null", False, hour(0.001))
    assert [inbox.heard()[0].faulty(hour(at)) for at in (0.01, 0.1)] == [False, True]


def test_an_island_that_starts_late_in_a_step_has_drawn_nothing_yet(world):
    follow(world.store, plan("calm", windows=[]))
    say(world, 0, energy_kwh={"store": 100})
    say(world, 0.75, energy_kwh={"store": 100}, islanded=True)
    made = ramp("island", -50, windows=[], created=hour(0.75))
    made.tables["steps"]["islanded"] = True
    state = State(islanded=True, energy_kwh={"store": 100}, first_step_charge_kw={"store": 0})
    follow(world.store, replace(made, state=state), 0.75)
    level = Course(site(), world.store, hour(0.76), hour(0.76)).levels()["store"]
    assert not level.stuck and level.kwh == pytest.approx(99.5)


def test_the_same_words_are_not_sent_twice_at_once(world):
    twins = [Notice("critical_at_risk", key, "at risk", "The figures no longer hold.") for key in "ab"]
    for _ in range(2):
        Courier(world.store, world.send).deliver(twins, site().settings, hour(0))
    assert len(world.sent) == 1


def test_charger_limits_say_when_they_are_out_of_date(world):
    def notes(why=""):
        return " ".join(download(world.store, "p1", "ocpp", outdated=why).notes)

    follow(world.store, plan())
    assert "The site is islanded. These limits do not" in notes("The site is islanded.") and "since" not in notes()
    follow(world.store, plan("p2", hour(1), created=hour(1)), 1)
    assert "Plan p2 has been approved since" in notes()


def test_the_notice_of_a_window_counts_its_last_minute():
    made = plan()
    # The window is from 10:00 to 12:00, and the store is emptied in its last hour.
    made.tables["survival"].loc[5, "critical_hours"] = 0.5
    (notice,) = _at_risk(made, None)
    assert notice.body.startswith("If the grid fails at Thu 12:00, critical load lasts 0.5 h of an outage of 5 h.")
