"""Single days, with failures chosen by hand and answers worked out by hand."""

from dataclasses import replace
from itertools import pairwise

import numpy as np
import pytest

from engine.studies.stress.day import live, measure
from engine.studies.stress.dispatch import Dispatcher
from engine.studies.stress.sampling import Failure, World
from tests.cases import small
from tests.dashboard.village import TABLES, plan_village, write_village

FORMING = {"grid_forming": True}
QUICK = {"start_delay_minutes": 0, **FORMING}
TWO_BUSES = [{"bus": "a", "kv": 1, "load_kw": 0}, {"bus": "b", "kv": 1, "load_kw": 100, "v_min_pu": 0.9}]
LINE = {"line": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 0.5, "x_ohm": 0, "rating_kva": 200}


def met(plan, *failures, **errors):
    dispatcher = Dispatcher(plan)
    base = dispatcher.data.base
    arrays = {name: np.resize(np.asarray(value, float), len(base.load_scale)) for name, value in errors.items()}
    stretches = live(dispatcher, replace(base, **arrays), [Failure(*failure) for failure in failures])
    return measure(dispatcher, stretches), stretches


def series(stretches, name):
    return np.concatenate([one.read(name) for one in stretches]).sum(axis=1).round(4).tolist()


def approx(**figures):
    return {name: pytest.approx(value, abs=1e-3) for name, value in figures.items()}


def has(day, **figures):
    assert {name: day[name] for name in figures} == approx(**figures)


@pytest.fixture(scope="module")
def village(tmp_path_factory):
    start = small.at(3).to_pydatetime()
    return plan_village(write_village(tmp_path_factory.mktemp("village") / "site", start), start)


def test_the_forecast_day_costs_what_the_plan_says(village):
    day, _ = met(village)
    assert day["cash_cost"] == pytest.approx(village.summary.cash_cost, rel=2e-3)
    has(day, refill_cost=0, unserved_kwh=0, charging_missed_kwh=0, outage_hours=0)
    assert day["voltage_deviation_pu"] == pytest.approx(village.summary.indices.voltage_deviation_pu, abs=2e-4)


def test_a_battery_emptied_for_profit_is_empty_when_the_grid_fails():
    """With foresight it would keep its 100 kWh for the outage, and nothing would be shed."""
    site = small.site(batteries=[small.battery(power_kw=100, initial_soc=1, end_soc=0, **FORMING)])
    day, _ = met(small.plan(site, small.forecast([300, 100, 100])), ("grid", 1, 2))
    has(day, unserved_kwh=100, cash_cost=10, grid_outage_hours=1)


def test_nothing_before_a_failure_depends_on_it(village):
    dispatcher, world = Dispatcher(village), World(village.site, village.forecast, 3)
    for number, step in enumerate((2, 4, 6, 8)):
        weather = world.weather(number, dispatcher.data)
        for earlier in ([], [Failure("grid", 1, 5)]):
            calm, struck = (
                live(dispatcher, weather, [*earlier, *more]) for more in ([], [Failure("b", step, step + 3)])
            )
            for name in ("store_kwh", "fuel_kwh", "generator_kw", "ordinary_shed_kw", "stay_charge_kw"):
                assert series(struck, name)[:step] == series(calm, name)[:step]
            assert any(not one.operation.scenario.topology.closed[0, 1] for one in struck)


def test_a_second_failure_inside_an_outage_is_a_surprise_too():
    """With foresight the battery would be saved for the 50 kW of critical load in the two hours without the diesel."""
    battery = small.battery(power_kw=100, initial_soc=1, **FORMING)
    site = small.site(critical_kw=50, batteries=[battery], generators=[small.generator(**QUICK)])
    plan = small.plan(site, small.forecast([100] * 4, load=[200, 100]))
    has(met(plan, ("grid", 0, 3))[0], unserved_kwh=0)
    has(met(plan, ("grid", 0, 3), ("diesel", 1, 3))[0], unserved_kwh=200, critical_unserved_kwh=100)


def test_a_reserve_is_kept_when_a_price_spike_would_pay_for_breaking_it():
    settings = {"uncertainty": small.CERTAIN, "islanding": {"windows": [small.window(2, 3, 0.5)], "repair_hours": 1}}
    site = small.site(settings, batteries=[small.battery(power_kw=100, **FORMING)])
    forecast = small.forecast([100, 110, 120, 130])
    prices = {"buy_per_kwh": [0.1, 0.9, 0.12, 0.13]}
    ready, blind = (
        met(small.plan(site, forecast, method), ("grid", 2, 3), **prices)[0] for method in ("hsro", "deterministic")
    )
    has(ready, unserved_kwh=0, cash_cost=20 + 90 + 13)
    has(blind, unserved_kwh=100, cash_cost=20 + 13)


def test_the_commitment_is_kept_though_the_days_prices_would_change_it():
    site = small.site(generators=[small.generator(p_min_kw=40)])
    plan = small.plan(site, small.forecast([100, 500]))
    day, stretches = met(plan, buy_per_kwh=[0.5, 0.1])
    assert series(stretches, "generator_kw") == [0, 40]
    has(day, cash_cost=50 + 12 + 6)


def test_the_position_is_kept_and_deviating_is_paid_for():
    plan = small.plan(small.site({"grid": {"trades": True, "deviation_factor": 0.2}}), small.forecast([100, 100]))
    has(met(plan, load_scale=[1.2, 0.9])[0], cash_cost=21 + 0.02 * 30)


def test_a_generator_that_fails_on_the_grid_is_made_up_by_import():
    plan = small.plan(small.site(generators=[small.generator(p_min_kw=40)]), small.forecast([500] * 4))
    day, stretches = met(plan, ("diesel", 1, 3))
    assert series(stretches, "generator_kw") == [100, 0, 0, 100]
    has(day, cash_cost=60 + 100, unserved_kwh=0, outage_hours=0)


def test_fuel_burnt_in_an_outage_is_gone_when_the_schedule_wants_it():
    site = small.site(generators=[small.generator(p_min_kw=40, fuel_kwh=100, **QUICK)])
    day, stretches = met(small.plan(site, small.forecast([100, 100, 500])), ("grid", 0, 1))
    assert series(stretches, "generator_kw") == [100, 0, 0]
    has(day, cash_cost=30 + 10 + 50, unserved_kwh=0)


def test_a_second_outage_finds_the_battery_as_the_first_left_it():
    """It recharges at 25 kW at most in the hour between, since the connection carries 125.

    Each hour takes 60 kWh for critical load alone: 100 − 60 + 25 − 60 + 25 leaves it 70 short.
    """
    settings = {"grid": {"import_limit_kw": 125}}
    site = small.site(settings, critical_kw=60, batteries=[small.battery(power_kw=100, initial_soc=1, **FORMING)])
    day, _ = met(small.plan(site, small.forecast([100] * 4)), ("grid", 0, 1), ("grid", 2, 3))
    has(day, unserved_kwh=80, critical_unserved_kwh=0, cash_cost=25, refill_cost=7)


def test_an_outage_counts_until_its_repair_even_past_the_plans_end():
    day, _ = met(small.plan(small.site(critical_kw=30), small.forecast([100, 100])), ("grid", 1, 5))
    has(day, unserved_kwh=400, critical_unserved_kwh=120, cash_cost=10, outage_hours=4)


def test_a_failure_of_what_is_out_as_planned_is_none():
    site = small.site(outages=[{"what": "grid", "start": small.at(1), "end": small.at(2)}])
    has(met(small.plan(site, small.forecast([100] * 4)), ("grid", 1, 4))[0], unserved_kwh=100, outage_hours=0)


def test_chargers_keep_their_profile_and_what_they_miss_is_priced():
    site = small.site(lots=[{"name": "lot", "charge_efficiency": 1}])
    plan = small.plan(site, small.forecast([100, 100, 400], stays=[small.stay(0, 3, 0, 20)]))
    assert series(met(plan, buy_per_kwh=[0.4, 0.4, 0.1])[1], "stay_charge_kw") == [10, 10, 0]
    has(met(plan, ("grid", 1, 2))[0], charging_missed_kwh=10, refill_cost=2, cash_cost=11 + 40)


def test_charging_gives_way_before_load_is_shed():
    site = small.site({"grid": {"import_limit_kw": 110}}, lots=[{"name": "lot", "charge_efficiency": 1}])
    plan = small.plan(site, small.forecast([100], stays=[small.stay(0, 1, 0, 10)]))
    has(met(plan, load_scale=1.06)[0], unserved_kwh=0, charging_missed_kwh=6)


def test_a_vehicle_away_during_the_outage_comes_back_with_its_energy():
    site = small.site(lots=[{"name": "lot", "v2g": True, "wear_per_kwh": 0, **small.LOSSLESS}])
    stays = [small.stay(0, 1, 40, 40, v2g=True), small.stay(3, 4, 0, 10, v2g=True, trip_kwh=20)]
    plan = small.plan(site, small.forecast([500, 100, 100, 400], stays=stays))
    assert series(met(plan, ("grid", 1, 2))[1], "stay_discharge_kw") == [0, 0, 0, 10]


def test_the_demand_charge_is_paid_once_on_the_days_peak():
    site = small.site({"grid": {"demand_charge_per_kw": 0.4, "month_peak_kw": 105}})
    plan = small.plan(site, small.forecast([0] * 4, load=[120, 200, 110, 130]))
    has(met(plan)[0], cash_cost=0.4 * 95)
    has(met(plan, ("grid", 1, 2))[0], cash_cost=0.4 * 25)


def test_voltage_and_loading_are_those_of_the_ac_flow():
    """V = 1 − 0.5 × 0.18 / V in per unit, so V = 0.9, and 200 kW enter the line. More load leaves the band."""
    site = small.site(buses=TWO_BUSES, lines=[LINE | {"rating_kva": 400}])
    plan = small.plan(site, small.forecast([100]))
    has(
        met(plan, load_scale=1.8)[0],
        v_min_pu=0.9,
        voltage_deviation_pu=0.05,
        loading=0.5,
        cash_cost=20,
        outside_band_hours=0,
    )
    has(met(plan, load_scale=1.9)[0], outside_band_hours=1, unserved_kwh=0)


def test_a_line_that_fails_darkens_what_is_behind_it_and_no_store_is_sold_off():
    site = small.site(buses=TWO_BUSES, lines=[LINE], batteries=[small.battery(initial_soc=1)])
    day, stretches = met(small.plan(site, small.forecast([100] * 3, sell=50)), ("ab", 1, 2))
    has(day, unserved_kwh=100, outage_hours=1, grid_outage_hours=0, refill_cost=0)
    assert series(stretches, "store_kwh") == [100] * 3


@pytest.mark.parametrize(("load_scale", "missed_kwh"), [(0.9, 0), (1.06, 6)])
def test_a_large_sites_lean_program_gives_the_same_day_or_yields_to_the_whole_one(monkeypatch, load_scale, missed_kwh):
    """The van feeds back after a trip. At 106 kW of load the connection leaves the car only 4 of its 10 kW."""
    lots = [{"name": "lot", "v2g": True, "wear_per_kwh": 0, **small.LOSSLESS}]
    van = {"vehicle": "van", "v2g": True}
    stays = [small.stay(1, 2, 0, 10), small.stay(0, 1, 40, 0, **van), small.stay(2, 3, 0, 10, trip_kwh=10, **van)]
    plan = small.plan(
        small.site({"grid": {"import_limit_kw": 110}}, lots=lots), small.forecast([300, 100, 400], stays=stays)
    )
    whole, _ = met(plan, load_scale=load_scale)
    monkeypatch.setattr("engine.studies.stress.dispatch.LARGE_COLUMNS", 0)
    assert Dispatcher(plan)._lean_forecast
    assert met(plan, load_scale=load_scale)[0] == pytest.approx(whole, nan_ok=True)
    load_kw = 100 * load_scale
    has(whole, charging_missed_kwh=missed_kwh, cash_cost=0.7 * (load_kw - 10) + 0.1 * (load_kw + 10 - missed_kwh))


def test_coarse_losses_are_not_reported_as_a_broken_band(monkeypatch):
    """Without losses the far bus seems to need less reactive power than it does."""
    buses = [TWO_BUSES[0], TWO_BUSES[1] | {"v_min_pu": 0.95}]
    site = small.site(
        buses=buses,
        lines=[LINE | {"r_ohm": 1.5, "x_ohm": 1.5, "rating_kva": 400}],
        batteries=[small.battery(bus="b", capacity_kwh=1, rating_kva=300)],
    )
    plan = small.plan(site, small.forecast([100]))
    for name, value in {"LARGE_COLUMNS": 0, "PILOTS": 0, "PILOT_TOLERANCE": 10, "LARGE_TOLERANCE": 10}.items():
        monkeypatch.setattr(f"engine.studies.stress.dispatch.{name}", value)
    has(met(plan)[0], outside_band_hours=0)
    monkeypatch.setattr("engine.studies.stress.stretch.Stretch.breaks_a_limit", False)
    has(met(plan)[0], outside_band_hours=1)


@pytest.mark.parametrize("minutes", [60, 15])
def test_days_on_which_everything_keeps_failing_stay_physical(tmp_path, minutes):
    start = small.at(15).to_pydatetime()
    planned = {"outages": "what,start,end\ngrid,2021-06-01T17:00Z,2021-06-01T18:00Z\n"}
    overrides = {
        "step_minutes": minutes,
        "solver.method": "deterministic",
        "grid.trades": True,
        "grid.demand_charge_per_kw": 0.5,
    }
    overrides |= dict.fromkeys(
        ("islanding.outages_per_year", "lines.*.outages_per_year", "generators.*.outages_per_year"), 1000
    )
    overrides |= {"generators.*.cost_per_kwh": 0.05, "generators.*.p_min_kw": 20, "generators.*.min_up_hours": 2}
    overrides |= {"islanding.survival_hours": 1}
    plan = plan_village(write_village(tmp_path / "site", start, TABLES | planned), start, 5, overrides)
    dispatcher, world = Dispatcher(plan), World(plan.site, plan.forecast, 0)
    kinds = set()
    for number in range(5):
        stretches = live(dispatcher, world.weather(number, dispatcher.data), world.failures(number))
        assert [one.case.start for one in stretches] == np.cumsum([0, *(one.steps for one in stretches)])[:-1].tolist()
        for before, after in pairwise(stretches):
            kinds.add((before.case.outage, after.case.outage))
            start_of = after.operation.scenario.start
            assert start_of.store_kwh == pytest.approx(before.operation.store_kwh[before.steps - 1], abs=1)
            assert start_of.fuel_kwh == pytest.approx(before.operation.fuel_kwh[before.steps - 1], abs=1)
        day = measure(dispatcher, stretches)
        assert 0 <= day["critical_unserved_kwh"] <= day["unserved_kwh"] and day["no_flow_hours"] == 0
        assert np.isfinite(day["cash_cost"])
    assert {(False, True), (True, True), (True, False)} <= kinds
