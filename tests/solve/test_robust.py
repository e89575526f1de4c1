"""`robust` against brute force with a model of its own, and against cases solved by hand."""

from itertools import product

import numpy as np
import pytest
from scipy.optimize import linprog

from engine.errors import InputError
from tests.cases.checks import approx
from tests.cases.small import battery, forecast, generator, of, plan, site, window

NO_BUDGETS = {"load_budget": 0, "price_budget": 0, "renewable_budget": 0, "islanding": "none"}
HOURS, IMPORT_KW, SHED = 3, 110, 2.0
DEVIATIONS = {"load_deviation": 0.3, "price_deviation": 0.4, "renewable_deviation": 0.5}


def members(budget):
    return [np.array(m) for m in product((-1, 0, 1), repeat=HOURS) if np.abs(m).sum() <= budget]


def dispatch_cost(on, price, load, sun, left_per_kwh):
    """Columns, by hour: import, diesel, PV, shed, battery. The battery is lossless, 40 kWh, and starts empty."""
    cost = np.r_[price, np.full(HOURS, 0.3), np.zeros(HOURS), np.full(HOURS, SHED), np.full(HOURS, left_per_kwh)]
    bounds = [(0, IMPORT_KW)] * HOURS + [(30 * u, 60 * u) for u in on] + [(0, kw) for kw in (*sun, *load)]
    drawn = np.hstack([np.zeros((HOURS, 4 * HOURS)), np.tri(HOURS)])
    limits = np.r_[np.zeros(HOURS), np.full(HOURS, 40)]
    balance = np.tile(np.eye(HOURS), 5)
    return linprog(cost, np.vstack([drawn, -drawn]), limits, balance, load, bounds + [(-20, 20)] * HOURS).fun


def brute_force(price, load, sun, budgets):
    def worst(on):
        starts = np.maximum(np.diff(np.r_[0, on]), 0).sum()
        # What the battery is left with is worth 99% of the price that follows.
        return 4 * starts + max(
            dispatch_cost(on, price * (1 + 0.4 * p), load * (1 + 0.3 * d), sun * (1 + 0.5 * r), 0.99 * price[-1])
            for d, p, r in product(*map(members, budgets))
        )

    return min(map(worst, product((0, 1), repeat=HOURS)))


def small_day(seed, budgets, search="auto"):
    rng = np.random.default_rng(seed)
    price, load, sun = rng.uniform(0.1, 0.35, HOURS), rng.uniform(80, 130, HOURS), rng.uniform(0, 40, HOURS)
    rules = (
        NO_BUDGETS | DEVIATIONS | dict(zip(("load_budget", "price_budget", "renewable_budget"), budgets, strict=True))
    )
    small = site(
        {"robust": rules | {"search": search}, "grid": {"import_limit_kw": IMPORT_KW, "export_limit_kw": 0}},
        batteries=[battery(capacity_kwh=40, power_kw=20, wear_per_kwh=0)],
        generators=[generator(p_max_kw=60, p_min_kw=30, start_cost=4)],
        pv=[{"name": "pv", "peak_kw": 100}],
    )
    return (price, load, sun), plan(small, forecast(1000 * price, load, available={"pv": sun}), "robust")


@pytest.mark.parametrize(("seed", "budgets"), [(1, (1, 1, 0)), (2, (2, 0, 1)), (3, (0, 2, 1)), (4, (1, 1, 1))])
def test_robust_equals_brute_force_over_its_set(seed, budgets):
    day, exact = small_day(seed, budgets)
    expected = brute_force(*day, budgets)
    # The tie-breaks add a few hundredths.
    assert exact.summary.objective == approx(expected, 0.05)
    assert "was exact" in exact.summary.worst_case and exact.summary.status == "optimal"
    for step in exact.summary.iterations:
        assert step.lower <= expected + 0.05 and step.upper >= expected - 0.05

    _, local = small_day(seed, budgets, "local")
    assert 0.98 * expected <= local.summary.objective <= expected + 0.05
    assert "was local" in local.summary.worst_case


def test_the_objective_never_falls_as_a_budget_grows():
    objectives = [small_day(5, (budget, 1, 0))[1].summary.objective for budget in range(HOURS + 1)]
    assert (np.diff(objectives) > -1e-6).all() and objectives[-1] > objectives[0] + 1


def test_with_no_budgets_and_no_islanding_it_is_deterministic():
    small = site({"robust": NO_BUDGETS}, batteries=[battery()], generators=[generator(p_min_kw=40, start_cost=3)])
    day = forecast([100, 500, 200, 600])
    robust, plain = plan(small, day, "robust"), plan(small, day)
    assert robust.summary.objective == approx(plain.summary.objective, 1e-6)
    assert of(robust, "grid") == approx(of(plain, "grid"))


def test_the_worst_day_moves_the_dearest_hour():
    # 100 kW at 0.1, 0.3 and 0.2: 60. The middle hour with load and price up 10% costs 36.3 for 30.
    rules = NO_BUDGETS | {"load_budget": 1, "price_budget": 1}
    result = plan(site({"robust": rules}), forecast([100, 300, 200]), "robust")
    assert result.summary.objective == approx(66.3) and result.summary.cash_cost == approx(60)
    assert result.tables["worst_case"][["load", "price"]].to_numpy().tolist() == [[0, 0], [1, 1], [0, 0]]


def test_the_weather_set_extends_the_window_the_worst_way():
    # The window is hour 2. Extended, the outage takes hours 1 and 2 (140 kWh) or 2 and 3 (180 kWh). The battery
    # holds 100 kWh, so the later is worst: 80 kWh lost at 2, less 18 not bought, on a day that costs 42.
    settings = {"robust": NO_BUDGETS | {"islanding": "weather", "extension_hours": 1}}
    settings["islanding"] = {"windows": [window(2, 3, 0.3)]}
    small = site(settings, batteries=[battery(power_kw=200, initial_soc=1, grid_forming=True)])
    result = plan(small, forecast([100] * 5, [100, 40, 100, 80, 100]), "robust")
    assert result.summary.objective == approx(42 + 160 - 18, 0.1)
    assert result.tables["worst_case"]["islanded"].tolist() == [False, False, True, True, False]
    assert of(result, "battery", "reserve_kwh")[1] == approx(100)


def test_the_reliability_set_finds_the_worst_start():
    # With nothing to island on, two hours from hour 2 lose 300 kWh at 2, less 30 not bought. The day costs 50.
    rules = NO_BUDGETS | {"islanding": "reliability", "outage_hours": 2}
    result = plan(site({"robust": rules}), forecast([100] * 5, [50, 100, 150, 150, 50]), "robust")
    assert result.summary.objective == approx(50 + 600 - 30, 0.1)
    assert result.tables["worst_case"]["islanded"].tolist() == [False, False, True, True, False]


def test_an_exact_search_that_would_never_end_is_refused():
    with pytest.raises(InputError, match=r"robust\.search"):
        plan(site({"robust": {"search": "exact"}}), forecast([100] * 24), "robust")
