"""Vehicles that take turns on a feeder with losses, a storm, trips, V2G and a generator, by every method."""

import numpy as np
import pytest

from engine.planning import make_plan
from tests.cases.checks import chain, lot
from tests.cases.depots import most_at_once
from tests.cases.small import at, battery, codes, forecast, generator, site, stay, window
from tests.depot.test_against_a_milp import written_optimum

METHODS = ("hsro", "deterministic", "robust", "stochastic", "contingency")


@pytest.mark.parametrize("seed", range(1, 6))
def test_the_draft_and_the_plan_pass_the_audit_and_the_gap_is_true(seed, tmp_path):
    rng = np.random.default_rng(seed)
    rules = {"windows": [window(2, 4, 0.2)], "repair_hours": 1, "survival_hours": 2}
    yard = site(
        {"islanding": rules, "uncertainty": {"samples": 10, "kept": 2}, "grid": {"import_limit_kw": 45}},
        **chain({}, {"load_kw": 30, "load_kvar": 10, "critical_kw": 25}, r_ohm=40 * (seed % 2), x_ohm=10),
        batteries=[battery(bus="b", capacity_kwh=20, power_kw=15, initial_soc=0.5, grid_forming=True)],
        generators=[generator(bus="b", p_max_kw=10, p_min_kw=4, start_cost=1)] * (seed % 3 == 0),
        lots=[lot(bus="b", v2g=True, reactive=seed % 4 == 1, charge_efficiency=0.9, chargers=2, min_kw=4)],
    )
    stays = [
        stay(rng.integers(0, 6) / 4, rng.integers(18, 25) / 4, 20, rng.uniform(22, 34), vehicle=f"car {n}", v2g=True)
        for n in range(3)
    ]
    stays += [stay(0, 1.5, 20, 25, vehicle="van"), stay(3.25, 6, 0, 24, vehicle="van", trip_kwh=12)]
    day, drafts = forecast(rng.uniform(60, 380, 6), 30, kvar=10, stays=stays), []
    result = make_plan(yard, day, method=METHODS[seed % 5], on_draft=drafts.append, model_file=tmp_path / "model.mps")
    summary = result.summary
    assert max(map(most_at_once, [*drafts, result])) <= 2
    assert "import_limit" not in codes(result)
    # There is room for every departure, and for all load, unless the reserve before the storm is worth more.
    assert all("for an outage" in one.cause for one in summary.findings if one.code == "vehicle_short")
    buses = result.tables["buses"]
    assert buses["critical_shed_kw"].max() < 1e-3
    assert buses["shed_kw"][buses["time"] >= at(2)].max() < 1e-3
    slack = 1e-3 * abs(summary.objective)
    assert (
        summary.objective - summary.gap_cost - slack
        <= written_optimum(tmp_path / "model.mps")
        <= summary.objective + slack
    )
