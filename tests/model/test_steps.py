"""The length of a step changes neither energy nor cost."""

import numpy as np
import pytest

from tests.cases.checks import approx, lot, out
from tests.cases.small import CERTAIN, battery, forecast, generator, of, plan, site, stay, window


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_every_asset_gives_the_same_hourly_energy_and_cost(minutes):
    steps = 60 // minutes
    everything = site(
        {"step_minutes": minutes, "grid": {"reactive_price_per_mvarh": 10}, "islanding": {"survival_hours": 1}},
        batteries=[battery(charge_efficiency=0.8, wear_per_kwh=0.01, rating_kva=200)],
        generators=[generator(p_min_kw=10, p_max_kw=20, min_up_hours=2, start_cost=1, running_cost_per_h=0.5)],
        lots=[lot()],
        elastic_loads=[{"name": "pump", "energy_kwh": 8, "max_kw": 5, "start": "01:00", "end": "04:00"}],
        shiftable_loads=[{"name": "cooling", "down_share": 0.1, "up_share": 0.1, "cost_per_kwh": 0.3}],
        pv=[{"name": "pv", "peak_kw": 10}],
        outages=[out("battery", 2, 4)],
    )
    prices, sun = np.repeat([20, 600, 100, 50], steps), np.repeat([0, 10, 10, 0], steps)
    result = plan(
        everything, forecast(prices, kvar=30, available={"pv": sun}, stays=[stay(0, 4, 0, 15)], minutes=minutes)
    )

    def hourly(device):
        return np.reshape(of(result, device), (4, steps)).mean(axis=1).tolist()

    assert hourly("battery") == approx([-50, 40, 0, 0])
    assert hourly("diesel") == approx([0, 20, 10, 0])
    assert hourly("lot") == approx([-10, 0, 0, -5])
    assert hourly("pump") == approx([0, 0, -3, -5])
    assert hourly("grid") == approx([170, 20, 83, 110])
    # Reactive power: 30 less the generator's 15, then all 30.
    costs = {"import": 3.4 + 12 + 8.3 + 5.5, "fuel": 9 + 1, "starts": 1, "wear": 0.4, "shifting": 3, "reactive": 0.45}
    assert result.summary.cash_costs == approx(costs)


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_the_reserve_is_the_same_and_later_starts_lose_less(minutes):
    steps = 60 // minutes
    rules = {"windows": [window(1, 2, 0.2)], "repair_hours": 1, "outages_per_year": 1e-6, "survival_hours": 3}
    settings = {"step_minutes": minutes, "islanding": rules, "uncertainty": CERTAIN}
    stormy = site(settings, critical_kw=100, batteries=[battery(grid_forming=True)])
    result = plan(stormy, forecast(np.repeat([100, 50], steps), 40, minutes=minutes), "hsro")
    # An hour's charging gives 50 of the 80 kWh.
    assert of(result, "battery", "reserve_kwh")[steps - 1] == approx(50)
    # A start x hours into the window needs 40·(2 − x) kWh, and finds 50 + 50·x.
    into = np.arange(steps) / steps
    chances = 0.8**into - 0.8 ** (into + 1 / steps)
    assert result.summary.indices.eens_kwh == approx(chances @ np.maximum(30 - 90 * into, 0))


def test_a_reserve_stands_between_the_hours_too():
    rules = {"windows": [window(1, 3, 0.2)], "repair_hours": 1, "survival_hours": 1}
    settings = {"step_minutes": 30, "islanding": rules, "uncertainty": CERTAIN}
    stormy = site(settings, critical_kw=100, batteries=[battery(grid_forming=True, initial_soc=1)])
    result = plan(stormy, forecast([50] * 6, 20, minutes=30), "hsro")
    # Three hours of 20 kW from 01:00, and half an hour less at each later start. The last holds to 03:00.
    assert of(result, "battery", "reserve_kwh") == approx([0, 60, 50, 40, 30, 30])
