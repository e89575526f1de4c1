"""Filling what a source lacks with a forecast from its own history."""

from collections.abc import Callable
from dataclasses import dataclass
from itertools import starmap

import numpy as np
import pandas as pd

from engine.arrays import runs
from engine.forecast.history import relative_error
from engine.forecast.horizon import DAY, QUARTER, Horizon, grid
from engine.forecast.inputs import extent
from engine.forecast.readers import Reading
from engine.forecast.resample import to_quarters

_LONGEST_HISTORY = 3 * 365 * DAY
_QUARTERS_PER_DAY = DAY // QUARTER


@dataclass(frozen=True)
class Filled:
    values: pd.Series
    estimated: np.ndarray
    error: float | None
    """Measured for the longest gap in the plan, if there is one and history allows."""


def known_quarters(reading: Reading, span: Horizon) -> pd.DataFrame:
    """The horizon, after the reading's last years before it."""
    first, last = extent(reading)
    # The first minutes of a quarter hour may be unlike the rest, and the latest readings weigh most.
    end = min(last.floor(QUARTER), span.start)
    past = grid(max(first.floor(QUARTER), end - _LONGEST_HISTORY), end)
    return to_quarters(reading.frame, reading.durations, past.append(span.quarters))


def fill(known: pd.Series, span: Horizon, forecast: Callable[..., pd.Series]) -> Filled:
    values = known.reindex(span.quarters)
    estimated = values.isna().to_numpy()
    history = known.dropna()
    for gap in starmap(slice, runs(estimated)):
        times = span.quarters[gap]
        # With under a day before the gap, what follows it is the better guide.
        before = times[0] if (history.index < times[0]).sum() >= _QUARTERS_PER_DAY else span.far_end
        values.iloc[gap] = forecast(history, times, span.timezone, before=before).to_numpy()
    gaps = starmap(slice, runs(estimated & (span.quarters < span.end)))
    longest = max(gaps, key=lambda gap: gap.stop - gap.start, default=None)
    error = relative_error(forecast, history, span.quarters[longest], span.timezone) if longest else None
    return Filled(values, estimated, error)
