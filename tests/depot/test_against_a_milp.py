"""Tiny random depots, against a plain mixed-integer program that shares nothing with the model."""

import highspy
import numpy as np
import pytest

from engine.planning import make_plan
from tests.cases.checks import lot
from tests.cases.depots import most_at_once, profiles
from tests.cases.small import forecast, site, stay

STEPS, LOAD_KW, EFFICIENCY, CAPACITY_KWH = 6, 5, 0.9, 60


def random_depot(seed):
    """Times are in quarter hours."""
    rng = np.random.default_rng(seed)
    cars = [
        {"come": rng.integers(0, 9), "go": rng.integers(13, 25), "kw": rng.choice([7, 11]), "need": rng.uniform(1, 18)}
        | {"space": rng.choice([0, 20])}
        for _ in range(rng.integers(3, 5))
    ]
    rules = {"chargers": [1, 2, 2, None][seed % 4], "min_kw": [0, 4.14, 4.14][seed % 3]}
    limits = {"limit_kw": rng.choice([13, 40]), "import_limit_kw": rng.choice([20, 50])}
    return cars, rules | limits, rng.uniform(40, 300, STEPS)


def plain_optimum(cars, rules, prices):
    """The least shortfall, and the least cost with it. A vehicle has one power in each hour."""
    h = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-6}.items():
        h.setOptionValue(name, value)
    kw = [[h.addVariable(0, car["kw"]) for _ in range(STEPS)] for car in cars]
    on = [[h.addBinary() for _ in range(STEPS)] for _ in cars]
    short, cost = [h.addVariable(0) for _ in cars], 0
    for n, car in enumerate(cars):
        for step in range(STEPS):
            h.addConstr(kw[n][step] <= float(car["kw"]) * on[n][step])
            h.addConstr(kw[n][step] >= rules["min_kw"] * on[n][step])
        quarters = range(car["come"], car["go"])
        gain = sum(EFFICIENCY / 4 * kw[n][q // 4] for q in quarters)
        h.addConstr(gain + short[n] >= car["need"])
        h.addConstr(gain <= car["need"] + car["space"])
        cost = sum(float(prices[q // 4]) / 4000 * kw[n][q // 4] for q in quarters) + cost
    for q in range(4 * STEPS):
        h.addConstr(sum(one[q // 4] for one in on) <= (rules["chargers"] or len(cars)))
        if there := [kw[n][q // 4] for n, car in enumerate(cars) if car["come"] <= q < car["go"]]:
            h.addConstr(sum(there) <= float(min(rules["limit_kw"], rules["import_limit_kw"] - LOAD_KW)))
    # As in the plan, a missing kWh costs 90% of ordinary lost load.
    h.minimize(cost + 1.8 * sum(short))
    return sum(h.vals(short)), h.getObjectiveValue() + LOAD_KW * prices.sum() / 1000


def written_optimum(path):
    h = highspy.Highs()
    h.setOptionValue("output_flag", False)
    h.setOptionValue("threads", 1)
    h.readModel(str(path))
    h.run()
    return h.getObjectiveValue()


def planned(cars, rules, prices, method, path):
    stays = []
    for n, car in enumerate(cars):
        wanted = CAPACITY_KWH - car["space"]
        terms = (car["come"] / 4, car["go"] / 4, wanted - car["need"], wanted)
        stays.append(stay(*terms, vehicle=f"car {n}", charger_kw=float(car["kw"])))
    yard = lot(charge_efficiency=EFFICIENCY, **{name: rules[name] for name in ("chargers", "min_kw", "limit_kw")})
    settings = {"grid": {"import_limit_kw": rules["import_limit_kw"]}, "lost_load": {"ordinary_per_kwh": 2}}
    return make_plan(
        site(settings, lots=[yard]), forecast(prices, LOAD_KW, stays=stays), method=method, model_file=path
    )


@pytest.mark.parametrize("seed", range(12))
def test_the_plan_keeps_every_rule_and_its_gap_is_true(seed, tmp_path):
    cars, rules, prices = random_depot(seed)
    method = "deterministic" if seed % 6 else "hsro"
    result = planned(cars, rules, prices, method, tmp_path / "model.mps")
    summary, watts = result.summary, profiles(result)[1]
    assert most_at_once(result) <= (rules["chargers"] or len(cars))
    assert ((watts == 0) | (watts >= round(1000 * rules["min_kw"]))).all(axis=None)
    assert watts.sum(axis=1).max() <= 1000 * min(rules["limit_kw"], rules["import_limit_kw"] - LOAD_KW)

    short_kwh, optimum = plain_optimum(cars, rules, prices)
    written = written_optimum(tmp_path / "model.mps")
    assert summary.status == "optimal"
    assert summary.objective - summary.gap_cost - 2e-3 <= written <= summary.objective + 2e-3
    if method == "deterministic":
        # The plan's tie-breaks are in its objective.
        assert written == pytest.approx(optimum, abs=5e-3)
    if short_kwh < 1e-6:
        assert result.tables["stays"]["short_kwh"].max() < 0.01
