"""Measurements that contradict the plan, and expectations that nobody confirms. The plans are written down."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engine.jobs.course import Course
from engine.jobs.departures import as_measured, departures, keep_stopped, vouch
from engine.jobs.fit import fit
from engine.jobs.grid import keep_island
from engine.jobs.remainder import catching_up
from engine.jobs.set_points import set_points
from engine.site.equipment import PlannedOutage
from engine.site.mqtt import Mqtt
from engine.site.state import State
from engine.store.measured import islanded
from tests.jobs.test_fuel import burning, follow, hour, ordering, read
from tests.jobs.test_grid import announcing, told
from tests.store.handmade import plan, site

ON, OFF = {"diesel": {"on": True}}, {"diesel": {"on": False, "hours": 48}}


def island(world, diesel_kw, described=None):
    """38 kW are served from 200 kWh of battery and 500 of fuel. Alone, the battery falls by 40 kWh an hour."""
    made, hours = plan(hours=6, windows=[]), np.arange(1, 7)
    devices = made.tables["devices"]
    rows = devices["device"] == "store"
    devices.loc[rows, "energy_kwh"] = np.maximum(200 - (38 - diesel_kw) / 0.95 * hours, 20)
    unit = devices[rows].assign(device="diesel", kind="generator", p_kw=diesel_kw, on=diesel_kw > 0)
    made.tables["devices"] = pd.concat([devices, unit.assign(energy_kwh=500 - diesel_kw * hours)])
    made.tables["steps"]["islanded"], made.tables["buses"]["load_kw"] = True, 38.0
    follow(world.store, replace(made, site=described or site(), state=State(islanded=True, energy_kwh={"store": 200})))
    say(world, 0, islanded=True)


def say(world, at, **fields):
    world.store.save_state(State(**fields), "scada", site(), hour(at))


def meter(world, first, last, kw):
    times = pd.date_range(hour(first), hour(last), freq="5min", inclusive="left")
    world.store.save_actuals(pd.DataFrame({"time": times, "load_kw": float(kw)}), "scada", 5, hour(last))


def levels(world, at, described=None):
    found = Course(described or site(), world.store, hour(at), hour(at)).levels()
    return pytest.approx((found["store"].kwh, found["diesel"].kwh), abs=0.01)


def codes(world, at, described=None):
    return [one.code for one in departures(described or site(), world.store, hour(at))]


def published(world, at, described=None):
    document = set_points(world.store, hour(at), described or site())
    return [reason["code"] for reason in document["reasons"]], document["survival_hours"]


def test_a_generator_that_does_not_start_leaves_the_battery_to_carry_its_load(world):
    island(world, 38)
    say(world, 0.05, generators=OFF)
    assert published(world, 0.05) == ([], 6)
    say(world, 1, generators=OFF)
    assert levels(world, 1) == (160, 462) and published(world, 1) == (["reserve_short", "off_plan"], None)
    assert told(world, 1, "reserve_short")[0].startswith("diesel should have run from Thu 07:00, and was measured off.")


def test_a_contact_that_reports_only_changes_shows_it_too(world):
    contact = {"topic": "dg", "quantity": "running", "device": "diesel", "max_age_seconds": 7200}
    island(world, 38)
    say(world, -1, generators=OFF)
    assert codes(world, 0.2) == []
    (found,) = departures(site().with_settings(mqtt=Mqtt(host="broker", inputs=[contact])), world.store, hour(0.2))
    assert found.code == "generator_stopped" and "has not been heard of since Thu 06:00" in found.cause


@pytest.mark.parametrize("how", ["runs", "vouched", "taken out"])
def test_it_is_not_counted_on_until_it_is_seen_running_or_said_to_work(world, how):
    island(world, 38)
    say(world, 0.2, generators=OFF)
    keep_stopped(site(), world.store, hour(0.2))
    follow(world.store, plan("without", created=hour(0.3), windows=[]), 0.3)
    say(world, 20, generators={"diesel": {"on": False}})
    out = as_measured(site(), departures(site(), world.store, hour(20)))
    assert out.settings.adjust.devices_out == ("diesel",)
    if how == "runs":
        say(world, 20.1, generators=ON)
        say(world, 20.2, generators={"diesel": {"on": False}})
    elif how == "vouched":
        vouch(site(), world.store, "diesel", "ann", hour(20.1))
    else:
        keep_stopped(out, world.store, hour(20.1))
    assert codes(world, 21) == []


def test_one_that_was_said_to_work_and_still_does_not_is_out_again(world):
    island(world, 38)
    say(world, 0.2, generators=OFF)
    vouch(site(), world.store, "diesel", "ann", hour(0.25))
    assert codes(world, 0.26) == []
    say(world, 0.4, generators=OFF)
    assert codes(world, 0.4) == ["generator_stopped"]


@pytest.mark.parametrize(("word", "fuel"), [({"on": True}, 400), ({"on": True, "p_kw": 38}, 424)])
def test_a_generator_that_runs_against_the_plan_burns_fuel(world, word, fuel):
    island(world, 0)
    for at in (0, 2):
        say(world, at, generators={"diesel": word}, energy_kwh={"store": 200})
    assert levels(world, 2) == (200, fuel) and published(world, 2) == (["reserve_short", "off_plan"], None)
    assert catching_up(site(), world.store, hour(2)) and "has been running since" in told(world, 2, "reserve_short")[0]
    # It goes on when its contact falls silent, and no longer once it is heard to stop.
    assert levels(world, 4) == (120, 2 * fuel - 500)
    say(world, 4, generators={"diesel": {"on": False}})
    # The plan has the battery at its floor half way through this hour. A past run counts at the full rating.
    assert levels(world, 5) == (100, 300)


@pytest.mark.parametrize(("contact", "fuel"), [({}, 443), (OFF, 500)])
def test_load_that_the_battery_did_not_carry_came_from_a_generator_unless_that_was_off(world, contact, fuel):
    island(world, 0)
    say(world, 2, energy_kwh={"store": 180}, generators=contact)
    # It fell by 20 kWh instead of 80, and 60 kWh would have given 57.
    assert levels(world, 2) == (180, fuel)


def test_a_battery_that_does_not_move_is_not_believed(world):
    island(world, 0)
    for at in (0, 0.25):
        say(world, at, energy_kwh={"store": 200}, generators=OFF)
    assert codes(world, 0.25) == []
    say(world, 2, energy_kwh={"store": 199.9}, generators=OFF)
    # Nothing shows that any of the 100 kW was shed, and two hours of that take it to its floor.
    assert levels(world, 2) == (20, 500) and published(world, 2) == (["reserve_short", "off_plan"], None)
    assert "store has read 200 kWh since Thu 07:00" in told(world, 2, "reserve_short")[0]
    vouch(site(), world.store, "store", "ann", hour(2))
    assert levels(world, 2) == (199.9, 500)


def test_nor_is_a_fuel_gauge(world):
    island(world, 38)
    for at in (0, 2):
        say(world, at, energy_kwh={"diesel": 500}, generators=ON)
    # With no load known to be shed, the diesel has run at its full 50 kW.
    assert levels(world, 2) == (200, 400) and codes(world, 2) == ["level_stuck"]


def test_load_that_was_not_shed_drains_the_island(world):
    island(world, 0)
    meter(world, 0, 1, 76)
    assert levels(world, 1) == (120, 500) and published(world, 1) == (["reserve_short"], None)
    assert "store is down to about 120 kWh" in told(world, 1, "reserve_short")[0]


@pytest.mark.parametrize(
    ("minutes", "kw", "scale", "hours"), [(30, 160, 1.6, None), (20, 160, 1, 4.28), (30, 120, 1, 5), (30, 80, 1, 6)]
)
def test_load_far_above_the_forecast_raises_the_next_plans(world, minutes, kw, scale, hours):
    follow(world.store, plan(windows=[]))
    meter(world, 0, 1, 100)
    meter(world, 1 - minutes / 60, 1, kw)
    assert as_measured(site(), departures(site(), world.store, hour(1))).settings.adjust.load_scale == scale
    # Six hours at 100 kW are five at 120.
    assert published(world, 1) == (["off_plan"] * (scale > 1), hours)
    assert len(told(world, 1, "reserve_short")) == (scale > 1)


def test_an_island_outlasts_its_expected_end_until_someone_says_otherwise(world):
    follow(world.store, plan(windows=[]))
    say(world, 1, islanded=True, islanded_until=hour(1.25))
    assert len(told(world, 1, "islanded")) == 1 and not told(world, 1.2, "islanded")
    assert told(world, 1.5, "islanded")[0].startswith("It was due back Thu 08:15, and nobody has confirmed it.")
    assert set_points(world.store, hour(1.5), site())["plan_id"] is None
    assert Course(site(), world.store, hour(1.5), hour(1.5)).levels()["store"].kwh == pytest.approx(100 - 50 / 0.95)
    say(world, 1.5, islanded=False)
    assert set_points(world.store, hour(1.5), site())["plan_id"] == "p1"


@pytest.mark.parametrize(
    ("word_at", "known", "goes_on"), [(0, True, True), (2, True, True), (2.9, True, False), (0, False, False)]
)
def test_so_does_an_announced_outage_that_a_plan_knew_of(world, word_at, known, goes_on):
    follow(world.store, replace(plan(windows=[]), site=announcing(1, 3) if known else site()))
    say(world, word_at, islanded=False)
    assert fit(world.store, hour(3), announcing(1, 3)).has("islanded") == goes_on
    keep_island(announcing(1, 3), world.store, hour(3))
    assert islanded(world.store.readings(), hour(3)) == (goes_on, None) and len(told(world, 3, "islanded")) == goes_on
    say(world, 3.5, islanded=False)
    keep_island(announcing(1, 3), world.store, hour(4))
    assert not world.store.state().islanded


def test_a_generator_is_not_taken_to_be_repaired_on_time(world):
    repairing = site().model_copy(update={"outages": (PlannedOutage(what="diesel", start=hour(1), end=hour(3)),)})
    follow(world.store, replace(plan(windows=[]), site=repairing))
    say(world, 0.5, generators=ON)
    assert "generator_stopped" not in codes(world, 2, repairing) and codes(world, 3, repairing) == ["generator_stopped"]
    vouch(repairing, world.store, "diesel", "ann", hour(3.5))
    assert codes(world, 4, repairing) == []


@pytest.mark.parametrize("in_start", [False, True])
def test_a_delivery_that_nobody_confirms_is_not_counted(world, in_start):
    made = burning(ordering(2.5), 3, 770.0, created=hour(2.2)) if in_start else burning(ordering(2.5))
    follow(world.store, made, 2.2 * in_start)
    assert levels(world, 4, ordering(2.5)) == (100, 460) and published(world, 4, ordering(2.5))[1] is None
    assert "No reading shows" in told(world, 4, "reserve_short", ordering(2.5))[0]
    read(world.store, 4, 760)
    assert published(world, 4, ordering(2.5)) == ([], 6)


def test_a_plan_fits_while_its_approved_successor_takes_over_before_the_window(world):
    follow(world.store, plan("calm", windows=[]))
    world.store.save(plan("storm", hour(1), created=hour(0.1)))
    assert published(world, 0.2)[0] == ["window"]
    world.store.approve("storm", "ann", hour(0.2))
    assert published(world, 0.2)[0] == []
