import numpy as np
import pandas as pd
from pytest import approx
from scipy import stats

from engine.studies.backtest.results import paired_interval


def test_whole_weeks_give_the_t_interval_of_their_means():
    days = np.random.default_rng(0).normal(size=(5, 7))
    found = paired_interval(pd.Series(days.ravel()), pd.Series(np.repeat(range(5), 7)))
    assert (found.low, found.high) == approx(stats.ttest_1samp(days.mean(axis=1), 0).confidence_interval())


def test_the_interval_covers_the_truth_when_a_week_shares_its_luck():
    rng, weeks = np.random.default_rng(0), np.repeat(range(5), [7, 7, 7, 7, 4])
    samples = [pd.Series(rng.normal(size=5)[weeks] + rng.normal(size=len(weeks))) for _ in range(400)]
    assert np.mean([paired_interval(one, pd.Series(weeks)).excludes_zero for one in samples]) == approx(0.05, abs=0.03)
    assert np.mean([stats.ttest_1samp(one, 0).pvalue < 0.05 for one in samples]) > 0.2


def test_in_one_week_days_that_resemble_each_other_widen_the_interval():
    week = pd.Series([0] * 6)
    drifting, alternating = (
        paired_interval(pd.Series(d), week) for d in ([1, 1, 1, -1, -1, -1], [1, -1, 1, -1, 1, -1])
    )
    assert alternating.high == approx(stats.ttest_1samp([1, -1] * 3, 0).confidence_interval().high)
    # The lag-one correlation is 3/6, so the variance is (1 + 0.5) / (1 − 0.5) times as large.
    assert drifting.high == approx(alternating.high * 3**0.5)


def test_one_day_has_no_interval():
    assert paired_interval(pd.Series([3.0]), pd.Series([0])).model_dump() == {"mean": 3, "low": None, "high": None}
