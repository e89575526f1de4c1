"""Generators, solved by hand and by brute force. The load is 100 kW, and diesel costs 300 per MWh."""

from itertools import groupby, product

import numpy as np
import pytest

from engine.site.state import State
from tests.cases.checks import approx, finding, out
from tests.cases.small import codes, forecast, generator, of, on_bus, plan, site


def run(prices, state=None, settings=None, day=None, **unit):
    carried = state and State(generators={"diesel": state})
    return plan(site(settings, generators=[generator(**unit)]), forecast(prices, **(day or {})), state=carried)


def test_it_runs_when_the_grid_is_dearer():
    result = run([100, 500], running_cost_per_h=4)
    assert of(result, "diesel") == approx([0, 100])
    assert of(result, "diesel", "on") == [False, True]
    assert result.summary.cash_costs == approx({"import": 10, "fuel": 34})


@pytest.mark.parametrize(("stop_cost", "output", "cost"), [(4, [0, 100, 0], 69), (6, [0, 0, 0], 70)])
def test_an_hour_that_saves_20_must_pay_for_the_start_and_the_stop(stop_cost, output, cost):
    result = run([100, 500, 100], p_min_kw=50, start_cost=15, stop_cost=stop_cost)
    assert of(result, "diesel") == approx(output)
    assert result.summary.cash_cost == approx(cost)


def test_it_idles_through_a_dip_that_costs_less_than_a_start():
    # 40 kW at 0.10 too much is 4.
    assert of(run([500, 200, 500], p_min_kw=40, start_cost=10), "diesel") == approx([100, 40, 100])


def test_least_up_time():
    assert of(run([500, 250, 250, 250], p_min_kw=40, min_up_hours=3), "diesel") == approx([100, 40, 40, 0])


@pytest.mark.parametrize(("hours", "output"), [(0, [100, 0, 100, 0]), (2, [100, 50, 100, 0])])
def test_least_down_time(hours, output):
    assert of(run([600, 100, 500, 100], p_min_kw=50, min_down_hours=hours), "diesel") == approx(output)


def test_a_unit_started_an_hour_before_the_horizon_still_owes_its_least_up_time():
    result = run([100] * 3, {"on": True, "hours": 1}, p_min_kw=40, min_up_hours=3)
    assert of(result, "diesel") == approx([40, 40, 0])


def test_a_unit_stopped_an_hour_before_the_horizon_still_rests():
    assert of(run([500] * 3, {"on": False, "hours": 1}, min_down_hours=3), "diesel") == approx([0, 0, 100])


def test_a_unit_that_was_running_pays_for_no_start():
    assert run([500], initially_on=True, start_cost=15).summary.cash_cost == approx(30)


@pytest.mark.parametrize(
    ("price", "state", "least_kw", "output"),
    [
        (500, {"on": True, "p_kw": 20}, 0, [50, 80, 100]),
        (100, {"on": True, "p_kw": 100}, 0, [70, 40, 10]),
        (500, {"on": False}, 0, [30, 60, 90]),
        (500, {"on": False}, 45, [45, 75, 100]),
    ],
)
def test_ramps(price, state, least_kw, output):
    result = run([price] * 3, state, ramp_kw_per_h=30, min_up_hours=3, p_min_kw=least_kw)
    assert of(result, "diesel") == approx(output)


def test_least_output_is_sold_for_nothing_or_the_unit_stays_off():
    # Running costs 15; buying the 30 kW costs 12, then 18.
    result = run([400, 600], day={"load": 30}, p_min_kw=50)
    assert of(result, "diesel") == approx([0, 50])
    assert of(result, "grid") == approx([30, -20])


@pytest.mark.parametrize(("kvar", "given"), [(60, 45), (-60, -20)])
def test_only_a_running_unit_gives_reactive_power_and_only_within_its_range(kvar, given):
    priced = {"grid": {"reactive_price_per_mvarh": 30}}
    result = run([100, 500], None, priced, {"kvar": kvar}, p_min_kw=50, q_min_kvar=-20, q_max_kvar=45)
    assert of(result, "diesel", "q_kvar") == approx([0, given])
    assert result.summary.cash_costs["reactive"] == approx(0.03 * (60 + 60 - abs(given)))


def test_spinning_reserve_keeps_a_unit_running_and_below_its_rating():
    result = run([100, 500], None, {"security": {"spinning_reserve_share": 0.3}}, p_min_kw=20)
    assert of(result, "diesel") == approx([20, 70])
    assert "spinning_reserve" not in codes(result)


def test_a_spinning_reserve_out_of_reach_is_a_finding():
    result = run([100], None, {"security": {"spinning_reserve_share": 0.9}}, p_min_kw=20)
    assert "10.0 kW" in finding(result, "spinning_reserve").cause


def test_fuel_goes_to_the_dearest_hours_and_idling_burns_some():
    # The dearest hour takes 110 of the 130 kWh. The 20 left give 10 kW in the next dearest.
    result = run([500, 600, 400], fuel_kwh=130, idle_fuel_kwh_per_h=10)
    assert of(result, "diesel") == approx([10, 100, 0])
    assert of(result, "diesel", "energy_kwh") == approx([110, 0, 0])


def test_measured_fuel_replaces_the_tables():
    result = plan(site(generators=[generator(fuel_kwh=500)]), forecast([500]), state=State(energy_kwh={"diesel": 25}))
    assert of(result, "diesel") == approx([25])


def test_a_unit_with_an_empty_tank_leads_no_island():
    dry = site(generators=[generator(fuel_kwh=0)], pv=[{"name": "pv", "peak_kw": 100}], outages=[out("grid", 0, 1)])
    result = plan(dry, forecast([50], available={"pv": 100}))
    assert on_bus(result, "a", "shed_kw") == approx([100])
    assert "dark_buses" in codes(result)


def test_maintenance_overrides_a_least_up_time_and_says_so():
    serviced = site(generators=[generator(p_min_kw=40, min_up_hours=4)], outages=[out("diesel", 1, 2)])
    result = plan(serviced, forecast([500] * 3), state=State(generators={"diesel": {"on": True, "hours": 1}}))
    assert of(result, "diesel") == approx([100, 0, 100])
    assert "min_up" in codes(result)


@pytest.mark.parametrize("seed", range(8))
def test_commitment_is_the_cheapest_of_all_lawful_patterns(seed):
    rng = np.random.default_rng(seed)
    prices, (up, down, since) = rng.uniform(0.05, 0.6, 6), rng.integers(1, 4, 3).tolist()
    was_on, (start, stop, running) = bool(seed % 2), rng.uniform(0, 8, 3)

    def cost(pattern):
        history = [was_on] * since + list(pattern)
        ended = [(on, len(list(hours))) for on, hours in groupby(history)][:-1]
        if any(hours < (up if on else down) for on, hours in ended):
            return np.inf
        hourly = np.where(pattern, running + np.minimum(30, 60 * 0.3 + 40 * prices), 100 * prices)
        return hourly.sum() + sum(stop if on else start for on, _ in ended)

    best = min(product([False, True], repeat=6), key=cost)
    costs = {"start_cost": start, "stop_cost": stop, "running_cost_per_h": running}
    state = {"on": was_on, "hours": since}
    result = run(1000 * prices, state, p_min_kw=60, min_up_hours=up, min_down_hours=down, **costs)
    assert of(result, "diesel", "on") == list(best)
    assert result.summary.cash_cost == approx(cost(best))


def test_fuel_for_less_than_the_relaxed_commitment_still_gives_a_plan():
    # Relaxed, a third of the unit runs in each hour. Whole, 60 kWh allow one hour, and not three at 50 kW.
    limited = site({"grid": {"import_limit_kw": 80}}, generators=[generator(p_min_kw=50, fuel_kwh=60)])
    result = plan(limited, forecast([50, 70, 60]))
    assert of(result, "diesel") == approx([0, 50, 0])
    assert on_bus(result, "a", "shed_kw") == approx([20, 0, 20])
