import numpy as np
import pytest
from scipy import stats

from engine.studies.statistics import mean_interval, quantile_interval, share_interval


def test_a_mean_has_students_interval():
    # s = 1.5811 and t(4, 0.975) = 2.776, from a table.
    found = mean_interval([1, 2, 3, 4, 5])
    assert (found.mean, found.low, found.high) == pytest.approx((3, 1.037, 4.963), abs=1e-3)
    assert found.excludes_zero
    assert not mean_interval([-1, 2, 3]).excludes_zero
    assert mean_interval([7]).low is None and not mean_interval([7]).excludes_zero


@pytest.mark.parametrize("hits", [0, 1, 37, 1000])
def test_a_share_has_the_exact_binomial_interval(hits):
    found = share_interval(np.arange(1000) < hits)
    assert (found.low, found.high) == pytest.approx(tuple(stats.binomtest(hits, 1000).proportion_ci()), abs=1e-9)


def test_a_median_of_100_lies_between_the_40th_and_61st_values():
    found = quantile_interval(np.arange(100, 0, -1), 0.5)
    assert (found.low, found.mean, found.high) == (40, 50, 61)


def test_too_few_samples_give_no_upper_end_for_a_high_quantile():
    found = quantile_interval(np.arange(100), 0.99)
    assert found.high is None and found.low < found.mean


def test_a_quantiles_interval_covers_the_truth_on_skewed_samples():
    rng, truth = np.random.default_rng(0), -np.log(0.05)
    found = [quantile_interval(rng.exponential(size=200), 0.95) for _ in range(400)]
    assert 0.94 <= np.mean([one.low <= truth <= one.high for one in found]) <= 0.995
