"""Sensors that log on change, each in rows of its own: when silence means no change, and when it means no sensor."""

import numpy as np
import pandas as pd

from engine.arrays import runs
from engine.forecast.readers.lengths import DAY, HOUR
from engine.forecast.readers.registers import take_turns

_LONGEST_HOLD_HOURS = DAY / HOUR
_SHORTEST_REST_HOURS = 1.0
_BURST = 1.5


def held(values: pd.DataFrame, silent: pd.DataFrame, times: pd.Series, *, are_totals: bool) -> pd.DataFrame:
    """Each sensor's last state through the others' rows. Power other than zero holds for a day at most."""
    result = {}
    for key in values:
        last = np.maximum.accumulate(np.where(silent[key], 0, np.arange(len(values))))
        state = values[key].to_numpy()[last]
        stale = (times.array - times.array[last] >= DAY) & (state != 0) & (not are_totals)
        result[key] = np.where(stale, np.nan, state)
    return pd.DataFrame(result, index=values.index)


def unheard(power: pd.DataFrame, silent: pd.DataFrame, hours: np.ndarray, imports: list[str]) -> np.ndarray:
    """The intervals whose load is unknown since a sensor fell silent for good, or caught up when it came back.

    An idle tariff is silent too, so the intervals in which another tariff counts in its place are kept.
    """
    doubted, lost = np.zeros((2, len(power)), bool)
    for key in power:
        rate, quiet = power[key].to_numpy(), silent[key].to_numpy()
        usual = rate[~quiet[: len(rate)] & (rate > 0)]
        for first, stop in runs(quiet):
            if not first:
                continue
            is_long, is_back = hours[first - 1 : stop].sum() > _LONGEST_HOLD_HOURS, stop < len(quiet)
            # A catch-up may already have been left out as a jump, and is then NaN.
            if is_back and not (is_long and len(usual) and not rate[stop - 1] <= _BURST * usual.max()):
                continue
            doubted[first - 1 : stop] = True
            if key in imports:
                lost[stop - 1 : stop] |= is_back
                lost[first - 1 : stop] |= is_long and not take_turns(power[imports].iloc[: first - 1])
    for first, stop in runs(doubted & power.fillna(0).eq(0).all(axis=1).to_numpy()):
        lost[first:stop] |= hours[first:stop].sum() >= _SHORTEST_REST_HOURS
    return lost
