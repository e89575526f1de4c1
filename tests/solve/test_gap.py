"""The gap is true: against the written model in plain HiGHS, and under changes that change nothing physical."""

from pathlib import Path

import highspy
import numpy as np
import pytest

import engine
from engine.planning import make_plan
from engine.solve import strategy
from engine.words import dearer
from tests.cases.checks import approx, chain, finding, lot
from tests.cases.small import battery, forecast, generator, of, plan, site, stay, window

FOLDER = Path(__file__).parents[1] / "cases" / "solver"
TARIFFS = {"usual": (80, 380, 40), "feed-in above the price": (80, 260, 200), "negative": (-150, 150, None)}


@pytest.fixture(autouse=True)
def fast_path(monkeypatch):
    monkeypatch.setattr(strategy, "DIRECT_COLUMNS", 0)


def random_site(seed, tariff="usual", storm=True, minutes=60, r_ohm=None, **solver):
    rng = np.random.default_rng(seed)
    rules = {"windows": [window(2, 4, 0.2)] * storm, "repair_hours": 1, "survival_hours": 2}
    buses = ({}, {"load_kw": 60, "load_kvar": 20, "critical_kw": 30}, {"load_kw": 40, "load_kvar": 20})
    r_ohm = 6 * (seed % 2) if r_ohm is None else r_ohm
    small = site(
        {"solver": solver, "islanding": rules, "uncertainty": {"samples": 20, "kept": 3}},
        **chain(*buses, r_ohm=r_ohm, x_ohm=r_ohm / 2),
        batteries=[
            battery(name=name, bus=bus, power_kw=kw, initial_soc=0.4, charge_efficiency=0.9, grid_forming=True)
            for name, bus, kw in zip(("one", "two"), "bc", rng.uniform(30, 90, 2), strict=True)
        ],
        generators=[generator(bus="c", p_max_kw=80, p_min_kw=30, start_cost=rng.uniform(1, 8), min_up_hours=2)],
        pv=[{"name": "pv", "bus": "c", "peak_kw": 90}],
        lots=[lot(bus="b", v2g=True, charge_efficiency=0.9)],
    )
    low, high, sell = TARIFFS[tariff]
    buy, load, sun = (rng.uniform(*span, 6).repeat(60 // minutes) for span in ((low, high), (60, 150), (0, 80)))
    stays = [stay(0, 5, 20, 40, v2g=True)]
    sell = buy if sell is None else sell
    return small, forecast(buy, load, sell, kvar=30, available={"pv": sun}, stays=stays, minutes=minutes)


def with_empty_buses(small, count):
    bus, kv = small.buses[0].bus, small.buses[0].kv
    buses = [{"bus": f"empty {n}", "kv": kv} for n in range(count)]
    lines = [{"line": f"to {n}", "from_bus": bus, "to_bus": f"empty {n}", "r_ohm": 0, "x_ohm": 0} for n in range(count)]
    whole = small.model_dump(exclude_unset=True)
    return type(small).model_validate(
        whole | {"buses": [*whole["buses"], *buses], "lines": [*whole.get("lines", ()), *lines]}
    )


def optimum(path):
    highs = highspy.Highs()
    for name, value in {"output_flag": False, "threads": 1, "mip_rel_gap": 1e-4}.items():
        highs.setOptionValue(name, value)
    highs.readModel(str(path))
    highs.run()
    assert highs.getModelStatus() == highspy.HighsModelStatus.kOptimal
    return highs.getInfo().objective_function_value


@pytest.mark.parametrize(
    ("method", "tariff", "seed"),
    [
        *(("deterministic", tariff, seed) for tariff in TARIFFS for seed in (0, 1)),
        ("hsro", "usual", 1),
        ("hsro", "negative", 2),
        ("stochastic", "feed-in above the price", 3),
        ("contingency", "usual", 4),
        ("robust", "usual", 6),
    ],
)
def test_the_written_models_optimum_lies_within_the_gap(method, tariff, seed, tmp_path):
    summary = make_plan(*random_site(seed, tariff), method=method, model_file=tmp_path / "day.mps").summary
    best, slack = optimum(tmp_path / "day.mps"), 2e-4 * abs(summary.objective) + 1e-3
    assert summary.status == "optimal"
    assert summary.objective - summary.gap_cost - slack <= best <= summary.objective + slack


def test_a_branch_for_several_calm_starts_does_not_pin_the_store_to_its_first_charge(tmp_path):
    store = battery(initial_soc=1, end_soc=0, grid_forming=True)
    small = site({"islanding": {"min_branch_probability": None}}, 40, batteries=[store])
    summary = make_plan(small, forecast([400, 400, 50, 50]), method="hsro", model_file=tmp_path / "day.mps").summary
    assert summary.cash_cost == approx(2 * 20 + 2 * 5)
    assert optimum(tmp_path / "day.mps") == approx(summary.objective, summary.gap_cost + 0.01)


def test_a_generator_whose_surplus_has_nowhere_to_go_is_stopped():
    feeder = chain({"load_kw": 100, "kv": 0.4}, {"kv": 0.4}, r_ohm=0.03, x_ohm=0.01)
    unit = generator(bus="b", p_min_kw=90, p_max_kw=150, cost_per_kwh=0.1)
    result = plan(
        site({"grid": {"export_limit_kw": 0}}, **feeder, generators=[unit]), forecast([400] * 4, [120, 100, 86, 70])
    )
    assert of(result, "diesel", "on") == [1, 1, 0, 0] and min(of(result, "grid")) > -0.05


def test_the_written_model_has_the_assets_names_and_its_binaries(tmp_path):
    make_plan(*random_site(0), method="deterministic", model_file=tmp_path / "day.mps")
    text = (tmp_path / "day.mps").read_text()
    assert all(name in text for name in ("store_energy_balance", "trunk(0)_store_kwh(1_0)", "trunk(0)_forward(0)"))


@pytest.mark.parametrize(("seed", "tariff"), list(enumerate(TARIFFS)))
def test_empty_buses_and_other_names_never_cost_more_than_the_gap(seed, tariff):
    small, day = random_site(seed, tariff)
    renamed = [store.model_copy(update={"name": f"other {store.name}"}) for store in small.batteries[::-1]]
    method = "hsro" if tariff == "usual" else "deterministic"
    first = plan(small, day, method).summary
    for other in (with_empty_buses(small, 24), small.model_copy(update={"batteries": tuple(renamed)})):
        summary = plan(other, day, method).summary
        assert summary.objective - summary.gap_cost <= first.objective + 2e-4 * abs(first.objective)


@pytest.mark.parametrize(("seed", "tariff"), list(enumerate(TARIFFS)))
def test_finer_steps_never_cost_more_than_the_gap(seed, tariff):
    hourly, fine = (plan(*random_site(seed, tariff, False, minutes, r_ohm=0)).summary for minutes in (60, 15))
    assert fine.objective - fine.gap_cost <= hourly.objective + 0.05


@pytest.mark.parametrize(("buses", "way"), [(0, "decomposed"), (16, "decomposed"), (16, "whole")])
def test_false_gap(buses, way):
    small = engine.load_site(FOLDER / "false-gap", {"solver.strategy": way, "islanding.survival_hours": 2})
    summary = plan(with_empty_buses(small, buses), engine.make_forecast(small, "2025-01-15")).summary
    # By an independent MILP with binaries for both pairs of ways.
    assert summary.status == "optimal" and 319.0 <= summary.cash_cost <= 319.02 + summary.gap_cost


def test_generator_kvar():
    small = engine.load_site(FOLDER / "generator-kvar")
    result = engine.make_plan(small, engine.make_forecast(small, "2025-01-15"))
    assert max(of(result, "diesel")) > 0 and of(result, "diesel", "q_kvar") == approx([0] * 24)


def test_without_binaries_the_gap_is_wide_and_told_in_money(monkeypatch):
    exact = plan(*random_site(0, "feed-in above the price")).summary
    monkeypatch.setattr("engine.model.data.SMALL_SIZE", 0)
    result = plan(*random_site(0, "feed-in above the price"))
    summary = result.summary
    assert (
        summary.status == "unproven"
        and summary.objective - summary.gap_cost <= exact.objective <= summary.objective + 1e-3
    )
    assert dearer(summary.gap_cost, "EUR") in finding(result, "not_proven").consequence


@pytest.mark.parametrize(
    ("cost", "words"), [(0, "no plan"), (0.004, "at most €0.01 dearer"), (11.2, "at most €12 dearer")]
)
def test_a_gap_in_money_is_rounded_up(cost, words):
    assert dearer(cost, "EUR").startswith(words)


def test_a_large_site_is_tightened_before_its_proof_to_the_same_cost(monkeypatch):
    at_once = plan(*random_site(1), "hsro").summary
    monkeypatch.setattr("engine.model.data.SMALL_SIZE", 0)
    later = plan(*random_site(1), "hsro").summary
    assert (
        later.status == "optimal"
        and abs(later.objective - at_once.objective) <= max(later.gap_cost, at_once.gap_cost) + 0.05
    )


def test_it_plans_after_highs_has_been_used_with_other_threads():
    highspy.Highs.resetGlobalScheduler(True)
    other = highspy.Highs()
    other.setOptionValue("output_flag", False)
    other.setOptionValue("threads", 3)
    other.minimize(other.addVariable(1, 2))
    assert plan(site(), forecast([100, 200])).summary.cash_cost == approx(30)


def test_spreading_the_load_over_twelve_buses_changes_nothing_with_feed_in_above_the_price():
    rng = np.random.default_rng(5)
    day = forecast(rng.uniform(-80, 260, 12), rng.uniform(55, 140, 12), 170)
    stores = [battery(name=f"b{kw}", power_kw=kw, capacity_kwh=2 * kw, charge_efficiency=0.9) for kw in (70, 110)]
    buses = [{"bus": f"{n}", "kv": 10, "load_kw": 100 / 12} for n in range(12)]
    lines = [{"line": f"l{n}", "from_bus": "0", "to_bus": f"{n}", "r_ohm": 0, "x_ohm": 0} for n in range(1, 12)]
    one, spread = (plan(site(batteries=stores, **more), day).summary for more in ({}, {"buses": buses, "lines": lines}))
    assert spread.status == "optimal" and spread.objective == approx(one.objective, 0.01 + spread.gap_cost)


@pytest.mark.parametrize("seed", range(3))
def test_the_robust_schedule_is_the_forecasts_cheapest_where_it_decides_nothing(seed):
    rng = np.random.default_rng(seed)
    price = rng.uniform(-120, 200, 10)
    stores = [battery(name=f"b{kw}", power_kw=kw, charge_efficiency=0.9, initial_soc=0.5) for kw in (70, 90)]
    small, day = site({"solver": {"strategy": "whole"}}, batteries=stores), forecast(price + 20, 80, price)
    assert plan(small, day, "robust").summary.cash_cost == approx(plan(small, day).summary.cash_cost, 0.02)
