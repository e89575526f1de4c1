"""A contact that falls silent, a grid that returns while nobody is awake, and what the island's notice promises."""

from dataclasses import replace

import pytest

from engine.jobs.concerns import concerns
from engine.jobs.course import Course
from engine.jobs.live import Live
from engine.jobs.notices import Notifier
from engine.jobs.set_points import set_points
from engine.link.inbox import Inbox
from engine.link.recording import Recorder
from engine.site.mqtt import Mqtt
from engine.site.overrides import apply_overrides
from engine.site.state import State
from tests.jobs.test_departures import ON, codes, island, say
from tests.jobs.test_fuel import follow, hour
from tests.jobs.test_grid import told
from tests.jobs.test_nights import STOPPED, with_diesel
from tests.jobs.test_starting import level_kwh, ramp
from tests.jobs.waiting import eventually
from tests.link.broker import Broker, needs_broker
from tests.store.handmade import plan, site

INPUTS = [{"topic": "contact", "quantity": "islanded"}, {"topic": "pv", "quantity": "pv_kw"}]


@needs_broker
def test_a_silent_contact_is_told_after_a_lesser_fault_and_withholds_survival(world, tmp_path):
    def turn(at, contact):
        world.now = hour(at)
        if contact:
            live.bridge._receive("contact", b"false", False)
        for _ in range(2):
            live.beat(linked)
        world.sent.clear()
        Notifier(world.store, world.send).deliver(linked.settings, world.now, linked, ["link_down"])
        return [one.title for one in world.sent]

    def connect():
        eventually(lambda: live.beat(linked) or live.health().published, 30)
        return live.health().published

    world.now = hour(0)
    live = Live(world.store, lambda: world.now)
    with Broker(tmp_path) as broker:
        linked = site().with_settings(mqtt=Mqtt(host="127.0.0.1", port=broker.port, inputs=INPUTS))
        follow(world.store, replace(plan(windows=[]), site=linked))
        try:
            connect()
            assert [turn(at, True) for at in (0.1, 0.7)] == [[], ["Clinic: the live link has a fault"]]
            assert connect()["survival_hours"] == 6
            assert turn(1, False) == []
            sent = connect()
            assert sent["survival_hours"] is None and sent["plan_id"] == "p1"
            assert [one["code"] for one in sent["reasons"]] == ["grid_unseen"]
            assert [turn(at, False) for at in (1.5, 1.6)] == [["Clinic: an island could pass unseen"], []]
            live.close()
            connect()
            assert set_points(world.store, world.now, linked)["survival_hours"] is None
            turn(1.7, True)
            assert connect()["fits"] and connect()["survival_hours"] == 6
        finally:
            live.close()


@pytest.mark.parametrize("contact", [True, False])
def test_a_lost_broker_hides_an_island_only_where_it_carried_the_contact(world, contact):
    linked = site().with_settings(mqtt=Mqtt(host="broker", inputs=INPUTS[not contact :]))
    follow(world.store, replace(plan(windows=[]), site=linked))
    world.store.set_status(link_failure="No broker.", link_down_since=hour(0), link_gaps=((hour(0), None),))
    (found,) = (one for one in concerns(linked, world.store, hour(1)) if one.kind == "link_down")
    assert (found.title == "An island could pass unseen") == contact
    assert told(world, 1, "plan_ready", linked)[0].startswith("The link does not hear") == contact


@pytest.mark.parametrize(("kw", "left_kwh"), [(-20, 60), (20, 120)])
def test_an_island_plan_is_withdrawn_once_the_grid_is_back_and_its_charging_is_not_counted(world, kw, left_kwh):
    made = ramp("island", kw, windows=[])
    made.tables["steps"]["islanded"] = True
    follow(world.store, replace(made, state=State(islanded=True)))
    say(world, 0, islanded=True, energy_kwh={"store": 100})
    assert set_points(world.store, hour(0.5), site())["plan_id"] == "island"
    say(world, 1, islanded=False)
    sent = set_points(world.store, hour(1.5), site())
    assert sent["plan_id"] is None and sent["devices"]["store"]["p_kw"] is None
    assert level_kwh(world.store, 2) == pytest.approx(left_kwh)
    world.store.save(plan("back", hour(1), created=hour(1), windows=[]))
    assert "devices have no plan to follow" in told(world, 1.5, "approval_needed")[0]


@pytest.mark.parametrize("back", [True, False])
def test_a_generator_that_stops_with_the_grids_return_has_not_failed(world, back):
    follow(world.store, with_diesel("island", 38, True))
    say(world, 0, islanded=True, generators=ON)
    for at in (1, 1.2):
        say(world, at, islanded=not back, generators=STOPPED)
    assert codes(world, 1.2) == ([] if back else ["generator_stopped"])


@pytest.mark.parametrize(
    ("rules", "failure", "said"),
    [
        ([], None, "No approved plan"),
        (["island"], None, "is to approve itself."),
        (["no_critical_finding"], None, "if it has no critical finding"),
        (["island"], "The solver failed.", "No approved plan"),
    ],
)
def test_the_notice_of_an_island_says_whether_its_plan_needs_a_person(world, rules, failure, said):
    described = apply_overrides(site(), {"approval.standing": rules})
    follow(world.store, plan(windows=[]))
    say(world, 1, islanded=True)
    world.store.set_status(failure=failure)
    assert said in told(world, 1, "islanded", described)[0]


@pytest.mark.parametrize(
    ("holds", "gap", "gone", "since", "asked"),
    [
        (900, None, True, 1.25, True),
        (86400, (2, 3), True, 2, True),
        (86400, (2, 2.5), True, 3, False),
        (86400, (2.9, 3), True, 3, False),
        (900, (1, 3), False, 3, True),
    ],
)
def test_an_ungauged_tank_pays_for_an_island_that_may_have_begun_unheard(world, holds, gap, gone, since, asked):
    def hear(at, payload):
        inbox.receive("contact", payload, False, hour(at))
        recorder.record(hour(at))

    def questions():
        return [one.place for one in world.store.measurements.questions(hour(3))]

    gauge = {"topic": "soc", "quantity": "soc_percent", "device": "store"}
    linked = site().with_settings(mqtt=Mqtt(host="broker", inputs=[INPUTS[0] | {"max_age_seconds": holds}, gauge]))
    follow(world.store, with_diesel("calm", 0, False))
    recorder = Recorder(linked, world.store, inbox := Inbox(linked))
    hear(1, b"false")
    world.store.set_status(link_gaps=(tuple(map(hour, gap)),) if gap else ())
    hear(3, b"true" if gone else b"false")
    # The diesel is taken to have run flat out, as the load is no less than its rating.
    burnt_kwh = linked.generators[0].p_max_kw * (3 - since)
    assert Course(linked, world.store, hour(3), hour(3)).levels()["diesel"].kwh == pytest.approx(500 - burnt_kwh)
    assert questions() == ["energy_kwh.diesel"] * asked
    say(world, 3, energy_kwh={"diesel": 400})
    assert questions() == []


@pytest.mark.parametrize(("kwh", "on"), [(160, False), (200, None), (20, None)])
def test_no_generator_is_stopped_for_a_battery_that_stands_still_or_is_empty(world, kwh, on):
    island(world, 0)
    for at, level in ((0, 200), (1, kwh)):
        say(world, at, energy_kwh={"store": level})
    assert set_points(world.store, hour(1), site())["devices"]["diesel"]["on"] is on
