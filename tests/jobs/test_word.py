"""What is reported of tanks, vehicles and the grid, on plans whose numbers are written down."""

from dataclasses import replace

import pytest

from engine.assets.generator import Delivery
from engine.errors import InputError
from engine.jobs.departures import departures
from engine.jobs.fit import fit
from engine.jobs.grid import unconfirmed_end
from engine.jobs.starting import starting_state
from engine.link.inbox import Inbox
from engine.link.recording import Recorder
from engine.records import Finding
from engine.site.mqtt import Mqtt
from engine.site.state import PluggedVehicle, State
from tests.jobs.test_fuel import follow, hour
from tests.jobs.test_grid import announcing, told
from tests.store.handmade import plan, site

ORDERED = site().model_copy(update={"deliveries": (Delivery(generator="diesel", time=hour(2), fuel_kwh=5000),)})


def test_a_tank_is_believed_up_to_what_was_on_hand_and_ordered(world):
    def read(at, kwh, described):
        return world.store.save_state(State(energy_kwh={"diesel": kwh}), "ann", described, hour(at)).energy_kwh

    for kwh, described in ((5500, site()), (55000, ORDERED)):
        with pytest.raises(InputError, match="far above"):
            read(3, kwh, described)
    # The lorry is late, and then adds its 5,000 to the 500.
    assert read(3, 500, ORDERED) and read(4, 5500, ORDERED) == {"diesel": 5500}
    # Its row is deleted, and the fuel is still there.
    assert read(5, 5450, site()) == {"diesel": 5450}


def test_the_link_believes_a_delivery_too(world):
    inputs = [{"topic": "tank", "quantity": "energy_kwh", "device": "diesel"}]
    described = ORDERED.with_settings(mqtt=Mqtt(host="localhost", inputs=inputs))
    inbox = Inbox(described)
    inbox.receive("tank", b"5500", False, hour(3))
    # It is entered while the link runs.
    recorder = Recorder(site(), world.store, inbox)
    recorder.follow(described)
    recorder.record(hour(3))
    assert world.store.state().energy_kwh == {"diesel": 5500}


@pytest.fixture
def van(world, monkeypatch):
    """From hour 1 to 5 it is to go from 20 kWh to 30: 7.4 kW in for two hours, then 3 kW out for one."""
    expected = State(origin="carried", vehicles={"van": PluggedVehicle(energy_kwh=33.5)})
    monkeypatch.setattr("engine.jobs.starting._carried", lambda _, time: expected if time < hour(5) else State())
    made = plan(windows=[])
    made.tables["stays"][["target_kwh", "capacity_kwh"]] = 30.0, 60.0
    world.store.save(made)

    def read(kwh, approved_at=0):
        world.store.approve(made.id, "ann", hour(approved_at))
        world.store.save_state(State(vehicles={"van": PluggedVehicle(energy_kwh=kwh)}), "ann", site(), hour(1))

    return read


@pytest.mark.parametrize(("approved_at", "hours_charged"), [(0, 2), (2.5, 0.5)])
def test_a_vehicles_reading_is_carried_through_its_stay_and_no_further(world, van, approved_at, hours_charged):
    def start(at):
        return starting_state(site(), world.store, plan(start=hour(at)).forecast, hour(at)).vehicles

    van(5, approved_at)
    assert start(3)["van"].energy_kwh == pytest.approx(5 + 7.4 * hours_charged * site().lots[0].charge_efficiency)
    assert not start(6)


def test_a_vehicle_that_would_leave_short_is_told_and_planned_for(world, van):
    van(5)
    # 15 kWh below the plan, which ends at 30.2.
    (body,) = told(world, 1.2, "reserve_short")
    assert "with 15 of the 30 kWh" in body and fit(world.store, hour(1.2), site()).has("off_plan")
    (found,) = departures(site(), world.store, hour(1.2))
    new = plan("p2")
    assert not found.known_to(plan())
    assert found.known_to(replace(new, forecast=replace(new.forecast, findings=(found.finding,))))


def test_a_vehicle_near_its_plan_is_no_news(world, van):
    van(19)
    assert not departures(site(), world.store, hour(1.2))


@pytest.mark.parametrize(("said_at", "asked"), [(1.03, True), (6.5, True), (6.9, False), (7.1, False)])
def test_only_word_near_or_after_an_outages_end_confirms_it(world, said_at, asked):
    follow(world.store, replace(plan(), site=announcing(1, 7)))
    world.store.save_state(State(islanded=False), "ann", site(), hour(said_at))
    assert unconfirmed_end(announcing(1, 7), world.store, hour(7.2)) == (hour(7) if asked else None)


def test_each_delivery_that_critical_load_needs_is_told_once(world):
    def needing(at, *due):
        words = {"cause": "It is needed.", "consequence": "Lost at 14:00.", "action": "Ring."}
        found = [Finding(code="delivery_needed", severity="warning", start=hour(one), **words) for one in due]
        world.store.save(plan(f"p{at}", created=hour(at), windows=[], findings=found))
        return told(world, at, "critical_at_risk")

    assert needing(0, 7) == ["It is needed. Lost at 14:00. Ring."]
    assert [len(needing(1, 7)), len(needing(2, 7, 20)), len(needing(3, 7, 20))] == [0, 1, 0]
