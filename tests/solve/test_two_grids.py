"""A large feeder at 15-minute steps, against the same day solved at its own steps."""

import numpy as np
import pytest

from engine import planning
from engine.model import data
from engine.planning import make_plan
from tests.cases.checks import approx, chain, lot
from tests.cases.small import battery, forecast, generator, of, site, stay
from tests.solve.test_gap import optimum


@pytest.fixture(autouse=True)
def every_site_is_large(monkeypatch):
    monkeypatch.setattr(data, "SMALL_SIZE", 0)


@pytest.fixture(autouse=True)
def refinements(monkeypatch):
    kept, refined = [], planning.refined
    monkeypatch.setattr(planning, "refined", lambda *given: kept.append(refined(*given)) or kept[-1])
    return kept


def town(settings=None, r_ohm=0.5, **tables):
    feeder = chain(*[{"load_kw": 10, "critical_kw": 4}] * 12, r_ohm=r_ohm, x_ohm=r_ohm / 2)
    return site({"islanding": {"survival_hours": 2}} | (settings or {}), **feeder, **tables)


@pytest.mark.parametrize(("seed", "steps", "method"), [(0, 24, "deterministic"), (1, 22, "hsro")])
def test_it_costs_what_the_whole_day_at_short_steps_does(seed, steps, method, monkeypatch, tmp_path, refinements):
    rng = np.random.default_rng(seed)
    small = town(batteries=[battery(bus="e", charge_efficiency=0.9)], lots=[lot(bus="h", v2g=True)])
    stays = [stay(0.25, 4.5, 20, 40, v2g=True)]
    day = forecast(rng.uniform(50, 300, steps), rng.uniform(60, 150, steps), stays=stays, minutes=15)
    refined = make_plan(small, day, method=method, model_file=tmp_path / "day.mps")
    assert refinements[0] is not None
    monkeypatch.setattr(planning, "hourly_builder", lambda _: None)
    whole, summary = make_plan(small, day, method=method).summary, refined.summary
    assert summary.status == "optimal" and len(refined.tables["steps"]) == steps
    assert summary.cash_cost == approx(whole.cash_cost, 0.01 * whole.cash_cost)
    best = optimum(tmp_path / "day.mps")
    assert summary.objective - summary.gap_cost - 0.01 <= best <= summary.objective + 0.01


def test_the_ride_through_holds_at_every_quarter_hour(refinements):
    store = battery(bus="b", capacity_kwh=200, power_kw=200, initial_soc=0.5, end_soc=0, grid_forming=True)
    small = town({"islanding": {"ride_through_hours": 2, "survival_hours": 2}}, 0, batteries=[store])
    made = make_plan(small, forecast([50, 900, 50, 50] * 3, 100, minutes=15), method="deterministic")
    assert refinements[0] is not None
    # Two hours of 40 kW.
    assert min(of(made, store["name"], "energy_kwh")) == approx(80, 0.5)
    assert made.tables["survival"]["critical_hours"].min() == approx(2)


def test_a_short_peak_that_the_hours_hide_still_gets_its_generator(refinements):
    small = town({"grid": {"import_limit_kw": 120}}, 0, generators=[generator(bus="b", p_max_kw=80, p_min_kw=10)])
    made = make_plan(small, forecast([100] * 8, [80, 80, 160, 80] * 2, minutes=15), method="deterministic")
    assert refinements == [None]
    assert made.tables["buses"]["shed_kw"].sum() == approx(0)
    assert of(made, "diesel") == approx([0, 0, 40, 0] * 2)


def test_a_price_spike_that_the_hours_hide_still_starts_the_generator():
    small = town(None, 0, generators=[generator(bus="b", p_max_kw=100, p_min_kw=10)])
    made = make_plan(small, forecast([100, 650, 100, 100] * 2, 100, minutes=15), method="deterministic")
    assert made.summary.cash_cost == approx(2 * (7.5 + 7.5))


def test_a_vehicle_behind_a_short_peak_still_gets_the_generator():
    tables = {"generators": [generator(bus="b", p_max_kw=80, p_min_kw=10)], "lots": [lot(bus="c", charger_kw=40)]}
    stays = [stay(0, 0.5, 0, 2, charger_kw=40)]
    day = forecast([100] * 96, [120, 120, 40, 40] + [120] * 92, stays=stays, minutes=15)
    made = make_plan(town({"grid": {"import_limit_kw": 120}}, 0, **tables), day, method="deterministic")
    assert made.tables["stays"]["short_kwh"].sum() == approx(0)
