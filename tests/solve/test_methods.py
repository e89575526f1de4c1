"""What each method weighs, the fast path against the whole program, and what happens when a solve goes wrong."""

from dataclasses import replace
from unittest.mock import Mock

import numpy as np
import pytest

from engine.errors import DaybreakError
from engine.planning import make_plan
from engine.solve import highs, strategy, subproblem
from engine.solve.methods import METHODS
from tests.cases.checks import approx, chain, finding, lot
from tests.cases.small import CERTAIN, battery, codes, forecast, generator, of, plan, site, stay, window


def feeder(seed, **solver):
    """Three buses with one of nearly everything, and a storm in the middle of six hours."""
    rng = np.random.default_rng(seed)
    settings = {
        "solver": {"gap": 0.002} | solver,
        "grid": {"trades": seed % 2 == 0, "import_limit_kw": 190},
        "islanding": {"windows": [window(2, 4, 0.2)], "repair_hours": 1, "survival_hours": 2},
        "uncertainty": {"samples": 40, "kept": 4},
        "robust": {"load_budget": 1, "price_budget": 1, "renewable_budget": 0, "extension_hours": 1, "search": "local"},
    }
    buses = ({}, {"load_kw": 60, "load_kvar": 20, "critical_kw": 30}, {"load_kw": 40, "load_kvar": 20})
    small = site(
        settings,
        **chain(*buses, r_ohm=8, x_ohm=5),
        batteries=[battery(bus="b", initial_soc=0.2, charge_efficiency=0.9, discharge_efficiency=0.9)],
        generators=[generator(bus="c", p_max_kw=80, p_min_kw=30, start_cost=5, min_up_hours=2, start_delay_minutes=60)],
        pv=[{"name": "pv", "bus": "c", "peak_kw": 60}],
        lots=[lot(bus="b", v2g=True, wear_per_kwh=0.02)],
    )
    stays = [stay(0, 5, 20, 40, v2g=True), stay(1, 6, 10, 35, vehicle="van")]
    prices, load, sun = rng.uniform(80, 380, 6), rng.uniform(120, 190, 6), rng.uniform(0, 50, 6)
    return small, forecast(prices, load, sell=40, kvar=50, available={"pv": sun}, stays=stays)


@pytest.mark.parametrize("seed", [1, 2])
@pytest.mark.parametrize("method", METHODS)
def test_the_fast_path_agrees_with_the_whole_program(method, seed, monkeypatch):
    monkeypatch.setattr(strategy, "DIRECT_COLUMNS", 0)
    fast, whole = (plan(*feeder(seed, strategy=name), method).summary for name in ("decomposed", "whole"))
    assert fast.status == whole.status == "optimal"
    assert fast.objective == pytest.approx(whole.objective, rel=0.003)
    assert fast.iterations[-1].lower <= whole.objective * 1.001


@pytest.mark.parametrize("method", METHODS)
def test_no_method_publishes_a_schedule_that_fails_the_audit(method, monkeypatch):
    def stale(builder, risk, run, solve=METHODS[method]):
        solved = solve(builder, risk, run)
        x = solved.published.x.copy()
        x[solved.published.built.program.columns("store_discharge_kw")] = 45
        return replace(solved, published=replace(solved.published, x=x))

    monkeypatch.setitem(METHODS, method, stale)
    with pytest.raises(DaybreakError, match="audit"):
        plan(*feeder(1), method)


def test_hsro_commits_a_generator_that_the_forecast_alone_does_not_need():
    # One of the 11 cases, of weight 1/12, has 100·(1 + √6·0.1) = 124.5 kW. Above the limit of 100, the 24.5 kW
    # cost 2 each if shed, or 0.3 from a unit that costs 3 to start: 24.5·1.7/12 = 3.47 saved.
    settings = {"grid": {"import_limit_kw": 100}, "uncertainty": CERTAIN | {"load": 0.1}}
    for start_cost, on in ((3, 1), (4, 0)):
        small = site(settings, generators=[generator(start_cost=start_cost)])
        result = plan(small, forecast([100]), "hsro")
        beyond = 100 * 6**0.5 * 0.1 / 12
        assert of(result, "diesel", "on") == [on]
        assert result.summary.objective == approx(10 - 0.1 * beyond + (3 + 0.3 * beyond if on else 2 * beyond), 0.01)


@pytest.mark.parametrize(("running_cost", "on"), [(2.5, 1), (4.5, 0)])
def test_cases_that_disagree_about_a_generator_need_no_search(running_cost, on, monkeypatch):
    # As above, in each of six hours: the unit saves 3.47 an hour on average, all of it in one case.
    # Left to choose for themselves the cases would pay a twelfth of its running cost, which is far too low a bound.
    monkeypatch.setattr(strategy, "MOST_NODES", 0)
    monkeypatch.setattr(strategy, "DIRECT_COLUMNS", 0)
    monkeypatch.setattr(strategy, "solve_whole", Mock(side_effect=highs.SolverError("It is not to be used")))
    settings = {"grid": {"import_limit_kw": 100}, "uncertainty": CERTAIN | {"load": 0.1}}
    beyond = 100 * 6**0.5 * 0.1 / 12
    # No larger than needed, so that a unit partly on would be no cheaper: only branching rules that out.
    unit = generator(p_max_kw=12 * beyond, running_cost_per_h=running_cost)
    result = plan(site(settings, generators=[unit]), forecast([100] * 6), "hsro")
    least = 6 * (10 - 0.1 * beyond + (running_cost + 0.3 * beyond if on else 2 * beyond))
    assert result.summary.status == "optimal" and of(result, "diesel", "on") == [on] * 6
    assert result.summary.objective == approx(least, 0.05) and result.summary.iterations[-1].lower <= least + 0.05


def test_stochastic_is_the_same_for_the_same_seed_and_differs_for_another():
    def objective(seed):
        small = site({"grid": {"import_limit_kw": 100}, "uncertainty": {"samples": 60, "kept": 5, "seed": seed}})
        return plan(small, forecast([100, 200]), "stochastic").summary.objective

    assert objective(1) == objective(1) != objective(2)


def test_contingency_ranks_by_critical_energy_and_pays_for_the_worst():
    # Nothing can island. Losing the grid or line ab darkens both loads, and line bc only the far, ordinary one.
    # The worst is hour 1: 120 kWh critical at 20 and 80 at 2, less 20 not bought. The day costs 30.
    small = site(**chain({}, {"load_kw": 60, "critical_kw": 60}, {"load_kw": 40}))
    result = plan(small, forecast([100, 100], [100, 200]), "contingency")
    ranking = result.tables["contingencies"]
    assert ranking["critical_unserved_kwh"].tolist() == approx([120, 120, 60, 60, 0, 0])
    assert set(ranking["element"][:4]) == {"grid", "ab"} and set(ranking["element"][4:]) == {"bc"}
    assert result.summary.objective == approx(30 + 2400 + 160 - 20, 0.01)


def test_contingency_holds_a_battery_behind_the_line_that_may_fail():
    # Selling the 60 kWh in the dear first hour would save 30, and risk 60 kWh of critical load in the second.
    # An outage then also saves 6 in purchases, which pays for 0.3 kWh of it.
    small = site(
        **chain({}, {"load_kw": 60, "critical_kw": 60}),
        batteries=[battery(bus="b", capacity_kwh=60, power_kw=60, initial_soc=1, end_soc=0, grid_forming=True)],
    )
    day = forecast([500, 100], 60)
    assert of(plan(small, day), "battery") == approx([60, 0])
    assert of(plan(small, day, "contingency"), "battery") == approx([0.3, 59.7])


@pytest.mark.parametrize("method", METHODS)
def test_at_the_time_limit_the_best_audited_plan_says_so(method):
    result = plan(*feeder(4, time_limit_seconds=1e-6, gap=0), method)
    assert result.summary.status == "time_limit" and result.summary.gap > 0
    assert "ran out of time" in finding(result, "not_proven").cause


def test_a_solver_that_fails_publishes_nothing_and_says_why(monkeypatch):
    monkeypatch.setattr(highs.Lp, "_run", lambda self: highs._Status.kUnknown)
    with pytest.raises(DaybreakError, match="nothing was published"):
        plan(site(), forecast([100]))


def test_a_stumble_of_the_solver_is_tried_again_another_way(monkeypatch):
    run = highs.Lp._run

    def only_interior_point(self):
        return run(self) if self._highs.getOptionValue("solver")[1] == "ipm" else highs._Status.kUnknown

    monkeypatch.setattr(highs.Lp, "_run", only_interior_point)
    assert plan(site(), forecast([100, 200])).summary.cash_cost == approx(30)


def test_a_run_that_would_never_end_is_cut_short(monkeypatch):
    run, limits = highs.Lp._run, []

    def noting(self):
        limits.extend(self._highs.getOptionValue(name)[1] for name in ("time_limit", "simplex_iteration_limit"))
        return run(self)

    monkeypatch.setattr(highs.Lp, "_run", noting)
    monkeypatch.setattr(strategy, "DIRECT_COLUMNS", 0)
    plan(site(), forecast([100, 200]))
    assert limits and max(limits) < 10_000


def test_holding_the_fleet_still_costs_no_more_than_the_gap(monkeypatch):
    monkeypatch.setattr(strategy, "DIRECT_COLUMNS", 0)
    free = plan(*feeder(3), "hsro").summary
    monkeypatch.setattr(subproblem, "LARGE_FLEET_COLUMNS", 0)
    held = plan(*feeder(3), "hsro").summary
    assert held.status == "optimal" and held.objective == pytest.approx(free.objective, rel=0.003)


def test_a_draft_is_audited_and_comes_before_the_plan():
    drafts = []
    result = make_plan(*feeder(1), on_draft=drafts.append)
    assert [draft.summary.status for draft in drafts] == ["draft"] and drafts[0].summary.gap is None
    assert result.summary.status == "optimal" and "not_proven" not in codes(result)
