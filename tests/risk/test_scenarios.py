"""Unscented points, sampled days and backward reduction."""

import math
from dataclasses import replace

import numpy as np
import pytest
from scipy import stats

from engine.errors import InputError
from engine.risk.cases import forecast_case
from engine.risk.sampling import reduce_backward, reduced_cases, sample_days, with_generator_failures
from engine.risk.unscented import unscented_cases
from engine.site.state import State
from tests.cases.small import forecast, generator, site

SPREADS = {"price": 0.2, "load": 0.05, "reactive": 0.08, "pv": 0.15, "wind": 0.3}
CORRELATIONS = [{"between": ("price", "load"), "value": 0.6}, {"between": ("reactive", "load"), "value": 0.7}]


def setup(steps=1, minutes=60, price=100, rated_kw=1000, generators=(), **uncertainty):
    renewables = {"pv": [{"name": "pv", "peak_kw": rated_kw}], "wind": [{"name": "wind", "rated_kw": rated_kw}]}
    one = site({"uncertainty": SPREADS | uncertainty}, generators=generators, **renewables)
    day = forecast([price] * steps, available={"pv": 100, "wind": 100}, minutes=minutes, look_ahead=1)
    return one, day, forecast_case(one, day, State())


def values(cases, step=0):
    """Price, load, reactive load, PV and wind, each as a share of its forecast."""
    return np.array(
        [[10 * c.buy_per_kwh[step], c.load_scale[step], c.kvar_scale[step], *c.available_kw[step] / 100] for c in cases]
    )


def covariance():
    correlation, sigma = np.eye(5), np.array(list(SPREADS.values()))
    correlation[0, 1] = correlation[1, 0] = 0.6
    correlation[1, 2] = correlation[2, 1] = 0.7
    return correlation * np.outer(sigma, sigma)


def test_the_unscented_cases_give_back_the_mean_and_the_covariance():
    weights, cases = zip(*unscented_cases(*setup(correlations=CORRELATIONS)), strict=True)
    points = values(cases)
    assert len(cases) == 11 and min(weights) > 0 and sum(weights) == pytest.approx(1)
    assert points[0] == pytest.approx(np.ones(5))
    assert np.average(points, axis=0, weights=weights) == pytest.approx(np.ones(5))
    assert np.cov(points.T, aweights=weights, bias=True) == pytest.approx(covariance())


def test_points_are_clipped_to_what_can_happen():
    points = values([case for _, case in unscented_cases(*setup(rated_kw=120, wind=0.9, load=0.9))])
    assert (points[:, 1].min(), points[:, 4].min(), points[:, 3:].max()) == (0, 0, 1.2)


def test_an_estimated_price_is_spread_twice_as_wide_and_a_negative_one_by_its_size():
    one, day, base = setup(steps=2, price=-100)
    day.series.loc[day.times[1], "price_estimated"] = True
    dearer = unscented_cases(one, day, base)[1][1]
    assert dearer.buy_per_kwh[:2] == pytest.approx(-0.1 + 0.1 * math.sqrt(6) * 0.2 * np.array([1, 2]))


def test_a_stated_spread_comes_before_a_measured_one_and_that_before_the_default():
    one, day, base = setup(load=None, pv=None)
    points = values([case for _, case in unscented_cases(one, replace(day, spreads={"price": 0.3, "load": 0.1}), base)])
    assert (points.max(axis=0)[[0, 1, 3]] - 1) / math.sqrt(6) == pytest.approx([0.2, 0.1, 0.15])


def test_correlations_that_cannot_all_hold_are_refused():
    impossible = [*CORRELATIONS, {"between": ("price", "reactive"), "value": -0.9}]
    with pytest.raises(InputError, match="cannot all hold"):
        unscented_cases(*setup(correlations=impossible))


@pytest.mark.parametrize("minutes", [60, 15])
def test_sampled_days_have_the_stated_moments(minutes):
    hour, count = 60 // minutes, 4000
    days = sample_days(*setup(2 * hour, minutes, correlations=CORRELATIONS), count, np.random.default_rng(1))
    now, later, sigma = values(days), values(days, hour), np.array(list(SPREADS.values()))
    for points in (now, later):
        # Four standard errors.
        assert (np.abs(points.mean(axis=0) - 1) < 4 * sigma / math.sqrt(count)).all()
        assert (np.abs(np.cov(points.T) - covariance()) < 4 * np.outer(sigma, sigma) * math.sqrt(2 / count)).all()
    assert np.corrcoef(now[:, 1], later[:, 1])[0, 1] == pytest.approx(0.9, abs=0.015)
    assert len(np.unique(now[:, 3])) == 7
    # A Weibull shape of 3.714 has a coefficient of variation of 0.3.
    assert stats.kstest(now[:, 4], stats.weibull_min(3.714, scale=1 / math.gamma(1 + 1 / 3.714)).cdf).pvalue > 0.01


def test_generators_fail_at_their_rate_and_stay_out():
    one, day, base = setup(4, generators=[generator(outages_per_year=876)])
    rng = np.random.default_rng(2)
    up = np.array([with_generator_failures(one, day, base, rng).up(["diesel"])[:, 0] for _ in range(4000)])
    assert up.mean(axis=0) == pytest.approx(np.exp([-0.1, -0.2, -0.3, -0.4]), abs=0.03)
    assert (up[:, 1:] <= up[:, :-1]).all()


@pytest.mark.parametrize(
    ("keep", "kept", "weights"),
    [
        (4, [0, 1, 2, 3], [0.1, 0.4, 0.3, 0.2]),
        # Dropping each costs 0.1 × 1, 0.4 × 1, 0.3 × 2 and 0.2 × 5.
        (3, [1, 2, 3], [0.5, 0.3, 0.2]),
        # Then in all 0.1 × 3 + 0.4 × 2 = 1.1, 0.1 + 0.6 = 0.7 and 0.1 + 1.0 = 1.1.
        (2, [1, 3], [0.8, 0.2]),
        (1, [1], [1]),
    ],
)
def test_backward_reduction_by_hand(keep, kept, weights):
    found = reduce_backward(np.array([[0.0], [1], [3], [8]]), np.array([0.1, 0.4, 0.3, 0.2]), keep)
    assert found[0].tolist() == kept
    assert found[1] == pytest.approx(weights)


@pytest.mark.parametrize("seed", range(5))
def test_backward_reduction_is_the_textbooks(seed):
    rng = np.random.default_rng(seed)
    points, weights, kept = rng.normal(size=(25, 3)), rng.dirichlet(np.ones(25)), list(range(25))
    distance = np.linalg.norm(points[:, None] - points, axis=2)
    while len(kept) > 4:
        kept.remove(min(kept, key=lambda i: weights @ distance[:, [k for k in kept if k != i]].min(axis=1)))
    found = reduce_backward(points, weights, 4)
    assert found[0].tolist() == kept
    assert found[1] == pytest.approx(np.bincount(distance[:, kept].argmin(axis=1), weights))


def test_reduced_cases_start_with_the_forecast_weigh_one_and_follow_the_seed():
    def reduced(seed):
        one, day, base = setup(3, samples=50, kept=4, seed=seed)
        weights, cases = zip(*reduced_cases(one, day, base, np.full(4, 100.0)), strict=True)
        assert cases[0] is base and len(cases) == 5 and sum(weights) == pytest.approx(1)
        return values(cases).tolist()

    assert reduced(1) == reduced(1) != reduced(2)
