"""The sampled days, and what is reported of many."""

import numpy as np
import pytest
from scipy import stats

from engine.errors import InputError
from engine.model.data import PlanData
from engine.risk.sampling import sample_days
from engine.site.state import State
from engine.studies.stress.run import run_stress
from engine.studies.stress.sampling import World
from tests.cases import small

STORM = {"windows": [small.window(1, 3, 0.4)], "repair_hours": 2}


def world(settings, seed=0, minutes=60, **tables):
    forecast = small.forecast([100] * (4 * 60 // minutes), minutes=minutes)
    return World(small.site(settings, **tables), forecast, seed)


def is_likely(hits, count, probability):
    return stats.binomtest(hits, count, probability).pvalue > 0.001


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_grid_fails_as_often_as_its_window_says_and_is_mended_after_it(minutes):
    stormy, hour = world({"islanding": STORM | {"repair_spread": 0.5}}, minutes=minutes), 60 // minutes
    firsts = [found[0] for found in map(stormy.failures, range(4000)) if found]
    inside = [failure for failure in firsts if hour <= failure.start < 3 * hour]
    assert is_likely(len(inside), 4000, 0.4)
    assert len(firsts) - len(inside) < 10
    repairs = np.array([failure.stop / hour - 3 for failure in inside])
    assert repairs.min() >= 0 and repairs.mean() == pytest.approx(2 * np.exp(0.5**2 / 2), abs=0.1)
    assert repairs.std() == pytest.approx(2 * np.exp(0.5**2 / 2) * np.sqrt(np.expm1(0.5**2)), rel=0.15)


def test_a_generator_fails_at_its_own_rate_and_leaves_the_grids_failures_as_they_were():
    plain = world({"islanding": STORM})
    fuller = world({"islanding": STORM}, generators=[small.generator(outages_per_year=365)])
    days = [fuller.failures(number) for number in range(2000)]
    assert is_likely(sum(any(one.what == "diesel" for one in day) for day in days), 2000, 1 - np.exp(-4 / 24))
    assert [[one for one in day if one.what == "grid"] for day in days] == [*map(plain.failures, range(2000))]


def test_the_days_are_not_those_that_the_stochastic_method_planned_with():
    calm = world({"uncertainty": {"load": 0.1, "seed": 0}})
    day = PlanData(calm.site, calm.forecast, State())
    planned = {
        case.load_scale[0] for case in sample_days(calm.site, calm.forecast, day.base, 1000, np.random.default_rng(0))
    }
    fresh = np.array([calm.weather(number, day).load_scale[0] for number in range(300)])
    assert not planned & set(fresh)
    assert stats.kstest(fresh, stats.norm(1, 0.1).cdf).pvalue > 0.001


@pytest.fixture(scope="module")
def plans():
    battery = small.battery(capacity_kwh=300, power_kw=300, grid_forming=True, wear_per_kwh=0.01)
    site = small.site({"islanding": STORM}, critical_kw=40, batteries=[battery])
    return [small.plan(site, small.forecast([100] * 4), method) for method in ("deterministic", "hsro")]


def test_a_bare_site_loses_what_the_odds_say():
    """An outage from hour 1 or 2 lasts to the window's end, and two hours more on average."""
    site = small.site({"islanding": STORM | {"outages_per_year": 1e-6}, "uncertainty": small.CERTAIN}, critical_kw=40)
    result = run_stress([small.plan(site, small.forecast([100] * 4))], 200, workers=1)
    first = 1 - np.sqrt(0.6)
    expected_kwh = 100 * (first * 4 + (0.4 - first) * 3)
    found = result.summary.plans[0]
    assert found.means["unserved_kwh"].low < expected_kwh < found.means["unserved_kwh"].high
    assert found.shares["outage_hours"].low < 0.4 < found.shares["outage_hours"].high
    days = result.days
    assert days["total_cost"].to_numpy() == pytest.approx(days["cash_cost"] + days["outage_hours"] * (40 * 20 + 60 * 2))
    assert found.cost_percentiles["50"].mean == pytest.approx(40)
    assert "loading" not in found.means


def test_plans_meet_the_same_days_so_that_their_difference_is_sharp(plans):
    result = run_stress(plans, 60, workers=1)
    blind, ready = (result.days[result.days["plan"] == plan.id] for plan in plans)
    assert blind["outage_hours"].tolist() == ready["outage_hours"].tolist()
    found = result.summary.plans[1].differences["total_cost"]
    paired = stats.ttest_rel(ready["total_cost"], blind["total_cost"]).confidence_interval()
    assert (found.low, found.high) == pytest.approx(tuple(paired))
    assert found.high < 0 and result.summary.plans[0].differences == {}


def test_a_seed_gives_the_same_days_however_the_work_is_shared(plans):
    alone = run_stress(plans[1:], 25, seed=4, workers=1).days
    assert run_stress(plans[1:], 25, seed=4, workers=2).days.equals(alone)
    assert run_stress(plans[1:], 12, seed=4, workers=1).days.equals(alone[:12])
    assert not run_stress(plans[1:], 12, seed=5, workers=1).days["cash_cost"].equals(alone["cash_cost"][:12])


def test_the_first_plan_says_what_days_come_even_to_a_plan_that_expects_no_storm(plans):
    calm_site = plans[0].site.with_settings(islanding=type(plans[0].site.settings.islanding)())
    result = run_stress([plans[0], small.plan(calm_site, plans[0].forecast)], 20, workers=1)
    assert result.summary.plans[1].means["outage_hours"].mean > 0
    assert result.summary.plans[1].differences["total_cost"].mean == pytest.approx(0, abs=1e-6)


def test_settings_change_the_days_but_never_the_plan(plans):
    usual, longer = (run_stress(plans[:1], 20, 0, given, workers=1) for given in ({}, {"islanding.repair_hours": 8}))
    assert longer.days["outage_hours"].sum() > 1.5 * usual.days["outage_hours"].sum() > 0
    with pytest.raises(InputError, match="fixed plan"):
        run_stress(plans[:1], 20, 0, {"batteries.battery.capacity_kwh": 10})


def test_it_says_when_outages_are_too_few_to_judge_by():
    notes = run_stress([small.plan(small.site(), small.forecast([100], gust=np.nan))], 5, workers=1).summary.notes
    assert all(any(part in note for note in notes) for part in ("simulated", "Only 0 of the days", "no wind is known"))


def test_plans_of_different_days_are_not_compared(plans):
    other = small.plan(plans[0].site, small.forecast([100] * 4, load=120))
    with pytest.raises(InputError, match="no day fits both"):
        run_stress([plans[0], other])


def test_a_cluster_gives_the_same_days(plans):
    distributed = pytest.importorskip("distributed")
    local = {"host": "127.0.0.1", "protocol": "tcp", "dashboard_address": None, "processes": False}
    with distributed.LocalCluster(n_workers=1, threads_per_worker=2, **local) as cluster:
        spread = run_stress(plans, 12, cluster=cluster.scheduler_address)
    assert spread.days.equals(run_stress(plans, 12, workers=1).days)
