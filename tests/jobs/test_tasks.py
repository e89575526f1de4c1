"""The starting state, and what-ifs."""

from dataclasses import replace
from datetime import timedelta

import pytest

from engine.errors import InputError
from engine.forecast.build import make_forecast
from engine.jobs import tasks
from engine.jobs.starting import starting_state
from engine.jobs.variation import varied_forecast, varied_site
from engine.site.loading import load_site
from engine.site.overrides import apply_overrides
from engine.site.state import State
from tests.jobs.world import local
from tests.store import handmade


@pytest.fixture
def site(world):
    (world.site / "generators.csv").write_text("name,bus,p_max_kw,cost_per_kwh,fuel_kwh\ndiesel,1,50,0.4,500\n")
    return load_site(world.site)


def state_for(world, site, at, date=None):
    world.now = local(at)
    return starting_state(site, world.store, make_forecast(site, date, now=world.now), world.now)


def test_state_is_measured_if_fresh_else_carried_else_the_sites(world, site):
    first = tasks.plan_now(site, world.store, now=world.now)
    assert first.state.origin == "site"
    planned = first.tables["devices"].query("device == 'store'").set_index("time")["energy_kwh"]
    at_noon, at_three = planned[local("2021-03-11 11:00")], planned[local("2021-03-11 14:00")]
    reading = State(energy_kwh={"store": 14.0}, month_peak_kw=900)
    world.store.save_state(reading, "ann", site, local("2021-03-11 12:00"))

    fresh = state_for(world, site, "2021-03-11 12:30")
    assert (fresh.origin, fresh.energy_kwh, fresh.assumed) == ("measured", {"store": 14, "diesel": 500}, ("diesel",))
    world.store.save_state(State(energy_kwh={"diesel": 800.0}), "ann", site, local("2021-03-11 12:40"))
    stale = state_for(world, site, "2021-03-11 14:30")
    assert (stale.origin, stale.month_peak_kw) == ("carried", 900) and at_three != pytest.approx(at_noon)
    assert stale.energy_kwh == pytest.approx({"store": max(14 + at_three - at_noon, 0), "diesel": 800})

    # On a day that no plan reaches, old readings count where they are below the site's tables.
    assert state_for(world, site, "2021-03-15 06:00").energy_kwh == {"store": 14}
    # They say nothing of a day before them, and another site's plans say nothing of this one.
    assert state_for(world, site, "2021-03-11 12:45", "2021-03-09") == State()
    assert state_for(world, apply_overrides(site, {"name": "Port"}), "2021-03-11 14:30").energy_kwh == {"store": 14}


def test_vehicles_are_carried_unless_the_forecast_has_withdrawn_them(world):
    (world.site / "lots.csv").write_text("name,bus\nyard,1\n")
    header = "vehicle,lot,arrival,departure,capacity_kwh,arrival_kwh,departure_kwh\n"
    stays = [f"{name},yard,05:00,17:00,60,20,45\n" for name in ("van", "sold")]
    (world.site / "vehicles.csv").write_text(header + "".join(stays))
    visitor = {"lot": "yard", "departure": local("2021-03-11 20:00"), "departure_kwh": 30, "capacity_kwh": 40}
    reading = State(vehicles={"guest": visitor | {"energy_kwh": 5}})
    world.store.save_state(reading, "ann", load_site(world.site), world.now)
    plan = tasks.plan_now(load_site(world.site), world.store, now=world.now)
    (world.site / "vehicles.csv").write_text(header + stays[0])
    carried = state_for(world, load_site(world.site), "2021-03-11 11:30").vehicles
    planned = plan.tables["vehicles"].set_index(["time", "vehicle"])["energy_kwh"][local("2021-03-11 11:00")]
    # Nobody approved the plan, so the guest is not taken to have gained on its reading.
    assert {name: one.energy_kwh for name, one in carried.items()} == pytest.approx({"guest": 5, "van": planned["van"]})


def test_a_what_if_uses_the_stored_inputs_and_says_what_differs(world, site):
    world.store.save_state(State(energy_kwh={"store": 180.0}), "ann", site, world.now)
    base = tasks.plan_now(site, world.store, now=world.now)
    world.down = {"prices", "weather"}

    def what_if(overrides):
        return world.store.load(tasks.what_if(world.store, base.id, overrides, "bo", world.now + timedelta(hours=3)))

    same = what_if({})
    assert same.summary.cash_cost == pytest.approx(base.summary.cash_cost) and same.state == base.state
    assert (same.summary.kind, same.summary.parent, world.store.record()[0].who) == ("what_if", base.id, "bo")
    smaller = what_if({"batteries.store.capacity_kwh": 120})
    assert smaller.summary.changes == ("batteries.store.capacity_kwh: 200 → 120.",)
    assert smaller.state.energy_kwh["store"] == 120
    assert "store" not in what_if({"batteries.*.initial_soc": 0.2}).state.energy_kwh


@pytest.fixture(scope="module")
def derived():
    site = apply_overrides(handmade.site(), {"sources.example": "calm"})
    return replace(handmade.plan(), site=site, forecast=make_forecast(site, "2021-06-11"))


@pytest.mark.parametrize(
    "overrides",
    [
        {"tariff.import_adder_per_mwh": 40, "tariff.export_price_per_mwh": 5},
        {"pv.roof.peak_kw": 100},
        {"pv.roof.tilt_deg": 70},
        {"lots.yard.v2g": False, "vehicles.van.departure": "17:00"},
    ],
)
def test_what_the_forecast_derives_from_the_site_follows_a_what_if(derived, overrides):
    site = varied_site(derived, overrides)
    found, afresh = varied_forecast(derived, site), make_forecast(site, "2021-06-11")
    for name in ("buy_per_mwh", "sell_per_mwh"):
        assert found.series[name].tolist() == pytest.approx(afresh.series[name].tolist())
    # The stored weather is by the hour, and a new forecast's by the quarter.
    assert found.available_kw["roof"].tolist() == pytest.approx(afresh.available_kw["roof"].tolist(), abs=0.4)
    assert found.stays.equals(afresh.stays)
    assert not all(
        getattr(found, name).equals(getattr(derived.forecast, name)) for name in ("series", "available_kw", "stays")
    )


@pytest.mark.parametrize("key", ["sources.prices.file", "sources", "step_minutes", "timezone", "pv.roof.name"])
def test_a_what_if_cannot_change_what_its_forecast_was_read_from(derived, key):
    with pytest.raises(InputError, match="keeps its plan's forecast"):
        varied_site(derived, {key: "x"})
