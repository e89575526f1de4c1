"""Faults that show only against a meter's own rhythm: its beat of refreshing, and its usual base load."""

import numpy as np
import pandas as pd

from engine.arrays import runs

_LEAST_BEATS = 4
# Longer than a sunny day's dent.
_LEAST_SLUMP_HOURS = 12


def refreshes(hours: np.ndarray, stretches: list[tuple[int, int]]) -> np.ndarray:
    """For each standstill of a total: whether it is one of a row, of like length, with a single rise between them.

    A logger that asks more often than its meter answers writes such a total.
    """
    first, stop = np.array(stretches).T
    lengths = np.array([hours[a : b + 1].sum() for a, b in stretches])
    found = np.zeros(len(stretches), bool)
    for a, b in runs(first[1:] == stop[:-1] + 1):
        own = slice(a, b + 1)
        alike = np.abs(lengths[own] / np.median(lengths[own]) - 1) <= 0.25
        if alike.sum() >= max(_LEAST_BEATS, 0.8 * len(alike)):
            found[own] = alike | (stop[own] == len(hours))  # the file may end before the next answer
    return found


def slumps(power_kw: np.ndarray, hours: np.ndarray, day: np.ndarray, share: float) -> np.ndarray:
    """Where the power stays below this share of the base load for half a day. `day` numbers each value's day.

    The base load is the usual low of the quietest weekday, so a site that closes each Sunday does not slump.
    """
    found, at = np.zeros(len(power_kw), bool), np.flatnonzero(~np.isnan(power_kw))
    lows = pd.Series(power_kw[at]).groupby(day[at]).min()
    base_kw = lows.groupby(lows.index % 7).median().min()
    for first, stop in runs(power_kw[at] < share * base_kw) if base_kw > 0 else ():
        found[at[first:stop]] = hours[at[first:stop]].sum() >= _LEAST_SLUMP_HOURS
    return found


def dead_end(power_kw: np.ndarray, hours: np.ndarray, exporting: np.ndarray) -> np.ndarray:
    """The last readings, if they show nothing on a meter that hardly ever rests.

    No later reading can show it catching up, and a forecast leans on these most, so any length counts.
    """
    found = np.zeros(len(power_kw), bool)
    at = np.flatnonzero(~np.isnan(power_kw))
    size, hours = np.abs(power_kw[at]), hours[at]
    if not size.any():
        return found
    still = (size <= 0.01 * np.median(size[size > 0])) & ~exporting[at]
    first = np.flatnonzero(~still)[-1] + 1
    if first == len(at) or hours[:first].sum() < 24 or np.average(still[:first], weights=hours[:first]) > 0.05:
        return found
    # The meter may have stopped partway through the interval before.
    is_cut_short = first > 1 and size[first - 1] < 0.8 * size[first - 2]
    found[at[first - int(is_cut_short) :]] = True
    return found
