"""Batteries as they are, on sites solved by hand. The battery has 100 kWh and 50 kW, and no losses."""

import pytest

from engine.assess.drill import run_drill
from engine.assess.event import Event
from tests.cases.checks import approx, out
from tests.cases.small import CERTAIN, at, battery, codes, forecast, of, plan, site

LONG = {"uncertainty": CERTAIN, "islanding": {"survival_hours": 100}}
PV = [{"name": "pv", "peak_kw": 100, "rating_kva": 60}]


def full(**fields):
    return battery(**{"grid_forming": True, "initial_soc": 1} | fields)


def hours(result):
    return result.tables["survival"]["critical_hours"].iloc[0]


def test_charging_and_discharging_have_their_own_power():
    small = site(batteries=[battery(charge_power_kw=30, discharge_power_kw=70)])
    assert of(plan(small, forecast([10, 11, 12, 500, 400])), "battery") == approx([-30, -30, -30, 70, 20])


def test_an_island_gets_the_discharging_power_and_stores_the_charging_power():
    assert hours(plan(site(LONG, 60, batteries=[full(discharge_power_kw=60)]), forecast([50]))) == approx(100 / 60)
    assert hours(plan(site(LONG, 40, batteries=[full(discharge_power_kw=30)]), forecast([50]))) == 0
    small = site(LONG, 10, batteries=[full(initial_soc=0, charge_power_kw=15)], pv=PV)
    assert hours(plan(small, forecast([50], available={"pv": [60, 60, 0]}))) == approx(2 + 30 / 10)


def test_self_discharge_is_planned_and_may_pass_the_floor_where_nothing_can_charge():
    small = site(batteries=[battery(initial_soc=0.5, min_soc=0.5, self_discharge_per_day=0.2, charge_from_grid=False)])
    result = plan(small, forecast([50] * 24))
    assert of(result, "battery", "energy_kwh")[-1] == approx(40) and "store_leaking" in codes(result)


def test_self_discharge_shortens_survival():
    # dE/dt = −5 − kE, with k = ln 2 / 24, is at zero after ln(1 + 100 k / 5) / k = 15.786 h.
    # The simulator takes the leak of each step's start, which is at most k × 100 kWh / 2 more: 0.29 h of this load.
    result = plan(site(LONG, 5, batteries=[full(self_discharge_per_day=0.5)]), forecast([50]))
    assert 15.786 - 0.29 < hours(result) <= 15.786
    assert run_drill(result, Event(start=at(0), hours=30)).summary.critical_survival_hours == approx(hours(result))


def test_the_taper_slows_the_last_of_the_charge():
    # From 50 kWh on it takes 1 kW for each kWh of room that is left as the step ends.
    small = site(batteries=[battery(taper_soc=0.5, discharge_power_kw=100)])
    assert of(plan(small, forecast([10, 11, 12, 900])), "battery") == approx([-50, -25, -12.5, 87.5])
    island = site(LONG, 10, batteries=[full(initial_soc=0, taper_soc=0.5)], pv=PV)
    result = plan(island, forecast([50], available={"pv": [60, 60, 60, 0]}))
    assert hours(result) == approx(3 + 8.75)
    assert of(run_drill(result, Event(start=at(0), hours=3)), "battery", "energy_kwh")[-1] <= 87.5 + 1e-6


def test_one_that_may_not_charge_from_the_grid_takes_only_the_sun():
    small = site(batteries=[battery(charge_from_grid=False)], pv=PV)
    assert of(plan(small, forecast([10, 20, 500], available={"pv": [0, 30, 0]})), "battery") == approx([0, -30, 30])


@pytest.mark.parametrize(("from_grid", "lasts"), [(True, True), (False, False)])
def test_nor_is_it_recharged_between_outages(from_grid, lasts):
    slots = [out("grid", 4, 6), out("grid", 12, 14)]
    small = site(LONG, 40, batteries=[full(charge_from_grid=from_grid)], outages=slots)
    assert plan(small, forecast([50])).summary.island.critical_until == (None if lasts else at(12.5))


def test_one_that_may_not_export_serves_only_the_load():
    small = site(batteries=[battery(may_export=False)])
    result = plan(small, forecast([10, 500, 5], 20, [0, 400, 0]))
    assert of(result, "battery")[:2] == approx([-20, 20])


def test_battery_and_pv_share_their_inverter():
    small = site(batteries=[battery(initial_soc=1, end_soc=0, shares_inverter_with="pv")], pv=PV)
    result = plan(small, forecast([500, 400, 300], available={"pv": [45, 0, 0]}))
    assert of(result, "battery") == approx([15, 50, 35]) and of(result, "pv") == approx([45, 0, 0])


@pytest.mark.parametrize(("critical_kw", "kvar", "lasts"), [(60, 0, 5), (70, 0, 0), (50, 60, 10), (55, 60, 0)])
def test_an_island_gets_no_more_than_the_shared_inverter_gives(critical_kw, kvar, lasts):
    # With 60 kvar on 100 kW, 50 kW are 58 kVA and 55 kW are 64.
    small = site(LONG, critical_kw, batteries=[full(rating_kva=60, shares_inverter_with="pv")], pv=PV)
    result = plan(small, forecast([50], kvar=kvar, available={"pv": 40}))
    assert hours(result) == approx(lasts)
    assert run_drill(result, Event(start=at(0), hours=2)).summary.survives == bool(lasts)
