"""Perfect foresight against the other policies, on random feeders whose day differs from its forecast."""

from dataclasses import replace

import numpy as np
import pytest

from engine.studies.backtest.scoring import score
from tests.cases import replays
from tests.cases.seeded import random_day


@pytest.mark.parametrize("seed", range(6))
def test_no_policy_beats_foresight(seed):
    site, expected = random_day(seed, minutes=30 if seed % 2 else 60)
    load, sun = np.random.default_rng(seed).uniform(0.7, 1.3, (2, len(expected.times)))
    series = expected.series.assign(**{name: expected.series[name] * load for name in ("load_kw", "load_kvar")})
    actual = replace(expected, series=series, available_kw=expected.available_kw.mul(sun, axis=0))
    bound = replays.bound(site, actual)
    for policy in ("none", "reserve", "full", "plain", "daybreak"):
        scores = score(replays.day(site, policy, expected, actual).ran, last=True)
        for rate, measures in scores.items():
            assert bound[rate]["total_cost"] <= measures["total_cost"], (policy, rate)
