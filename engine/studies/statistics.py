"""Estimates from independent samples, each with its 95% confidence interval.

SciPy is imported where it is used, so that a server can show estimates without it.
"""

import numpy as np
from numpy.typing import ArrayLike

from engine.records import Record

CONFIDENCE = 0.95
_TAIL = (1 - CONFIDENCE) / 2


class Estimate(Record):
    mean: float
    """The estimate itself: a mean, a share or a quantile."""
    low: float | None
    high: float | None
    """None where there are too few samples to give that end."""

    @property
    def excludes_zero(self) -> bool:
        return (self.low is not None and self.low > 0) or (self.high is not None and self.high < 0)


def mean_interval(values: ArrayLike) -> Estimate:
    """Student's t. For a paired difference, pass the differences."""
    from scipy.special import stdtrit

    sample = np.asarray(values, float)
    mean, count = float(sample.mean()), len(sample)
    if count < 2:
        return Estimate(mean=mean, low=None, high=None)
    half = float(stdtrit(count - 1, 1 - _TAIL) * sample.std(ddof=1) / np.sqrt(count))
    return Estimate(mean=mean, low=mean - half, high=mean + half)


def share_interval(flags: ArrayLike) -> Estimate:
    """Clopper and Pearson's exact interval, which stays honest when nothing, or everything, happened."""
    from scipy.special import betaincinv

    sample = np.asarray(flags, bool)
    hits, count = int(sample.sum()), len(sample)
    low = betaincinv(hits, count - hits + 1, _TAIL) if hits else 0.0
    high = betaincinv(hits + 1, count - hits, 1 - _TAIL) if hits < count else 1.0
    return Estimate(mean=hits / count, low=float(low), high=float(high))


def quantile_interval(values: ArrayLike, q: float) -> Estimate:
    """Between two order statistics, which holds for any distribution."""
    from scipy.special import bdtr

    ordered = np.sort(np.asarray(values, float))
    # The chance that the quantile lies below each ordered value.
    below = bdtr(np.arange(len(ordered)), len(ordered), q)
    lows, highs = ordered[below <= _TAIL], ordered[below >= 1 - _TAIL]
    return Estimate(
        mean=float(np.quantile(ordered, q, method="inverted_cdf")),
        low=float(lows[-1]) if len(lows) else None,
        high=float(highs[0]) if len(highs) else None,
    )
