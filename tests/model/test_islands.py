"""Planned outages, and the reserves held for unplanned ones, solved by hand. The load is 100 kW."""

import pytest

from engine.site.state import State
from tests.cases.checks import approx, chain, finding, lot, of_vehicle, out
from tests.cases.small import CERTAIN, at, battery, codes, forecast, generator, of, on_bus, plan, site, stay, window

PV = {"name": "pv", "peak_kw": 300}


def former(**fields):
    return battery(grid_forming=True, **fields)


def stormy(first, last, probability, repair_hours=1, **islanding):
    rules = {"windows": [window(first, last, probability)], "repair_hours": repair_hours} | islanding
    return {"islanding": rules, "uncertainty": CERTAIN}


def test_a_planned_outage_islands_one_bus_for_exactly_its_hours():
    result = plan(site(generators=[generator()], outages=[out("grid", 1, 3)]), forecast([50] * 4), "hsro")
    assert of(result, "grid") == approx([100, 0, 0, 100])
    assert of(result, "diesel") == approx([0, 100, 100, 0])
    assert of(result, "diesel", "leads") == result.tables["steps"]["islanded"].tolist() == [False, True, True, False]
    assert result.summary.windows == ()


def test_a_battery_is_filled_ahead_of_a_planned_outage():
    result = plan(site(batteries=[former()], outages=[out("grid", 2, 4)]), forecast([900, 800, 10, 10], 40))
    assert of(result, "battery") == approx([-30, -50, 40, 40])


def test_an_outage_under_way_lasts_until_the_grid_is_expected():
    state = State(islanded=True, islanded_until=at(2))
    result = plan(site(generators=[generator()]), forecast([50] * 3), state=state)
    assert of(result, "diesel") == approx([100, 100, 0])
    assert finding(result, "islanded_now").cause == "The site is islanded until 02:00."


def test_with_no_grid_forming_source_the_site_is_dark_whatever_else_it_has():
    followers = {"pv": [PV], "batteries": [battery(initial_soc=1)], "generators": [generator(grid_forming=False)]}
    result = plan(site(outages=[out("grid", 0, 1)], **followers), forecast([50], available={"pv": 200}))
    assert of(result, "pv") + of(result, "battery") + of(result, "diesel") == [0, 0, 0]
    assert on_bus(result, "a", "voltage_pu") + on_bus(result, "a", "shed_kw") == approx([0, 100])
    assert "dark_buses" in codes(result)


def test_a_generator_must_run_to_lead_however_sunny_it_is():
    island = site(generators=[generator(p_min_kw=30)], pv=[PV], outages=[out("grid", 0, 1)])
    result = plan(island, forecast([50], available={"pv": 200}))
    assert of(result, "diesel") + of(result, "pv") == approx([30, 70])


def test_an_island_with_a_surplus_curtails_and_burns_nothing():
    full = former(initial_soc=1, charge_efficiency=0.5)
    feeder = chain({}, {"load_kw": 100}, r_ohm=50)
    settings = {"incentives": {"security_per_mwh": 50}}
    island = site(settings, **feeder, batteries=[full], pv=[PV], outages=[out("grid", 0, 1)])
    result = plan(island, forecast([50], 95, available={"pv": 300}))
    assert of(result, "pv") + of(result, "battery") == approx([100, 0], 0.05)


def test_a_line_out_leaves_one_part_on_the_grid_and_the_other_to_its_own_source():
    feeder = chain({"load_kw": 50}, {"load_kw": 30}, {"load_kw": 20})
    split = site(**feeder, generators=[generator(bus="c")], outages=[out("ab", 0, 2), out("bc", 1, 2)])
    result = plan(split, forecast([50] * 3))
    assert of(result, "grid") == approx([50, 50, 100])
    assert of(result, "diesel") == approx([50, 20, 0])
    assert on_bus(result, "b", "shed_kw") == approx([0, 30, 0])
    assert finding(result, "dark_buses").subjects == ("b",)


def reserve_site(settings, **store):
    """30 kW of critical load, and nothing else."""
    return site(settings, critical_kw=100, batteries=[former(**store)])


def test_a_window_holds_what_its_outage_needs_and_no_more():
    # From 02:00, the window's hour and one of repair: 60 kWh, held to 03:00. Blind to that, it would sell at 01:00.
    held = reserve_site(stormy(2, 3, 0.2))
    day = forecast([10, 200, 100, 50], 30)
    result = plan(held, day, "hsro")
    assert of(result, "battery", "reserve_kwh") == approx([0, 60, 60, 0])
    assert of(result, "battery") == approx([-50, -10, 0, 30])
    assert of(plan(held, day), "battery") == approx([-50, 30, 20, 0])


def test_a_store_is_not_emptied_during_a_warning_of_one_step():
    # The first hour is the dearest, but the grid may fail at 00:59, and its outage needs all 60 kWh.
    result = plan(reserve_site(stormy(0, 1, 0.2), initial_soc=0.6, end_soc=0), forecast([300, 200, 100], 30), "hsro")
    assert of(result, "battery") == approx([0, 30, 30])


@pytest.mark.parametrize(("probability", "reserve"), [(0.004, 0), (0.006, 50)])
def test_a_reserve_is_held_only_where_it_is_expected_to_pay(probability, reserve):
    # A kWh costs 0.11 and is sold back for 0.01. It saves 20 with the window's probability.
    result = plan(reserve_site(stormy(1, 2, probability)), forecast([110, 10, 10], 30), "hsro")
    assert of(result, "battery", "reserve_kwh")[0] == approx(reserve)
    assert of(result, "battery")[0] == approx(-reserve)


def test_the_objective_weighs_a_branch_less_the_grid_cost_that_it_displaces():
    # Two hours of diesel at 30, in place of two of grid at 5.
    result = plan(site(stormy(0, 1, 0.2), generators=[generator()]), forecast([50]), "hsro")
    assert result.summary.objective == approx(5 + 0.2 * (60 - 10), 0.01)


def test_fuel_is_a_store_with_a_reserve():
    tank = site(stormy(1, 2, 0.2), critical_kw=100, generators=[generator(fuel_kwh=250)])
    result = plan(tank, forecast([500, 50]), "hsro")
    assert of(result, "diesel") == approx([50, 0])
    assert of(result, "diesel", "reserve_kwh") == approx([200, 200])


def test_a_vehicle_holds_a_reserve_above_its_floor():
    tables = {"batteries": [former(capacity_kwh=0)], "lots": [lot(v2g=True)]}
    day = forecast([500, 10, 10], 4, stays=[stay(0, 3, 22, 22, v2g=True, min_kwh=12)])
    result = plan(site(stormy(1, 2, 0.2), critical_kw=100, **tables), day, "hsro")
    assert of_vehicle(result, "car", "reserve_kwh") == approx([20, 20, 0])
    assert of_vehicle(result, "car")[0] == approx(2)


@pytest.mark.parametrize(("minutes", "reserve"), [(0, 0), (20, 10), (60, 30), (90, 45)])
def test_the_battery_holds_what_bridges_a_generators_start(minutes, reserve):
    late = generator(start_delay_minutes=minutes, p_min_kw=20)
    bridged = site(stormy(1, 2, 0.1), critical_kw=100, batteries=[former(wear_per_kwh=0.02)], generators=[late])
    result = plan(bridged, forecast([60, 10, 10], 30), "hsro")
    assert of(result, "diesel") == approx([0, 0, 0])
    assert of(result, "battery", "reserve_kwh")[0] == approx(reserve)


def test_ride_through_holds_critical_load_only_at_every_hour_of_a_calm_day():
    rule = {"islanding": {"ride_through_hours": 2}}
    held = site(rule, critical_kw=20, batteries=[former(initial_soc=1, end_soc=0, discharge_efficiency=0.8)])
    result = plan(held, forecast([300, 200, 100]))
    # 40 kWh at the load is 50 in the battery. The next plan begins with it too.
    assert of(result, "battery", "reserve_kwh") == approx([50, 50, 50])
    assert of(result, "battery") == approx([40, 0, 0])
    assert result.tables["survival"]["critical_hours"].tolist() == [4, 2, 2]
    assert "ride_through" not in codes(result)


def test_a_ride_through_that_cannot_be_held_is_a_finding():
    rule = {"islanding": {"ride_through_hours": 2}}
    result = plan(site(rule, critical_kw=20, batteries=[former(initial_soc=0.25)]), forecast([50, 50]))
    assert of(result, "battery", "energy_kwh")[0] == approx(40)
    assert "00:00–01:00" in finding(result, "ride_through").cause


def test_a_ride_through_longer_than_the_look_ahead_is_still_checked():
    rule = {"islanding": {"ride_through_hours": 8, "survival_hours": 4}}
    result = plan(site(rule, critical_kw=20, batteries=[former(initial_soc=1)]), forecast([50]))
    assert "5 h" in finding(result, "ride_through").consequence
