"""A meter's running total as power, without what a faulty counter adds: drops to zero, freezes and jumps.

A hole, a dip or spike that returns, or a standstill that catches up is spread evenly if it is short, and is else a gap.
A reset, a rollover, a huge jump and a row that carries the energy of missing ones are always gaps.
"""

from collections.abc import Callable

import numpy as np
import pandas as pd

from engine.arrays import runs
from engine.forecast.readers.rhythms import refreshes

Teller = Callable[[np.ndarray, str], None]
"""Is told which intervals are meant, and what happened to them."""

_SEARCHED_READINGS = 2000
# A longer stretch at its mean would flatten the day's shape, so it is left out instead.
_LONGEST_SPREAD_HOURS = 3.0
_LONGEST_STILL_HOURS = 6.0
_IDLE_SHARE = 0.25
_JUMP = 10.0
_CREEP = 0.01
_CATCH_UP_READINGS = 3


def looks_like_total(values: np.ndarray) -> bool:
    """Whether these energies may be a running total: they rise far more often than they fall."""
    positive = values[values > 0]
    if 6 < len(positive) < len(values) and np.median(positive) > 50 * np.median(np.abs(np.diff(positive))):
        values = positive  # a counter's drops to zero
    rises = np.diff(values)
    up, down = rises[rises > 0], rises < 0
    if not len(up):
        return False
    if starts_again(values):
        return True
    towers = np.median(values) > 100 * np.median(up)
    if len(rises) < 12:
        return bool(towers and len(up) > 2 * down.sum() and len(up) > 1)
    resets = (values[1:][down] < 0.15 * values[:-1][down]).all() and len(up) > len(rises) / 4
    return bool((down.mean() < 0.02 and len(up) > len(rises) / 2) or (len(up) > 6 * down.sum() and (towers or resets)))


def starts_again(values: np.ndarray) -> bool:
    """Whether they climb and drop back at a fixed beat, as a counter does that is reset every hour or quarter."""
    rises = np.diff(values)
    falls = np.flatnonzero(rises < 0)
    if len(falls) < 6:
        return False
    beats = np.diff(falls)
    is_steady = (beats == np.median(beats)).mean() > 0.8 and np.median(beats) > 1
    is_deep = (values[falls + 1] <= 0.6 * values[falls]).mean() > 0.8
    return bool(is_steady and is_deep and values.min() >= 0 and (rises > 0).sum() > 0.7 * (rises >= 0).sum())


def runs_both_ways(values: np.ndarray, hours: float) -> bool:
    """Whether readings over so many hours may be a net register's, which runs backwards while the site exports.

    Such a register keeps its direction for hours. So may a smooth load, but that swings widely and comes back each day.
    """
    values = values[~np.isnan(values) & (values != 0)]
    steps = np.diff(values)
    steps = steps[steps != 0]
    falls = steps < 0
    if hours < 22 or falls.sum() < 4 or (falls[1:] == falls[:-1]).mean() < 0.75:
        return False
    if (falls[1:] & falls[:-1]).sum() < falls.sum() / 2:  # resets
        return False
    travel, swing = np.abs(steps).sum(), np.ptp(values)
    drifts = (hours > 46 and abs(steps.sum()) > 0.4 * travel) or swing > 4 * travel * 24 / hours
    return bool(drifts or swing < 0.05 * np.median(values))


def power(hours: np.ndarray, readings: np.ndarray, tell: Teller) -> np.ndarray:
    """The mean kW from each time to the next, NaN where unknown. `hours` count from any origin."""
    result = np.full(len(hours) - 1, np.nan)
    read = np.flatnonzero(~np.isnan(readings))
    is_net = runs_both_ways(readings, hours[-1] - hours[0])
    kept = read[readings[read] != 0 if is_net else _trusted(readings[read])]
    if len(kept) < 2:
        return result

    def each(flags: np.ndarray) -> np.ndarray:
        return np.pad(np.repeat(flags, np.diff(kept)), (kept[0], len(result) - kept[-1]))

    stray = np.isin(np.arange(len(hours)), np.setdiff1d(read, kept))
    tell(
        stray[:-1] | stray[1:],
        "The running total leaves its course, as by a drop to zero, {}. Those readings were left out.",
    )
    waits = np.diff(hours[kept])
    rate = np.diff(readings[kept]) / waits
    falls, jumps = (rate < 0) & (not is_net), _jumps(np.abs(rate) if is_net else rate)
    # A jump that ends a standstill is left to `thawed` if it only catches up. If not, the standstill is as unknown.
    for first, stop in runs(rate == 0):
        if stop < len(rate) and jumps[stop]:
            span, others = slice(first, stop + 1), rate[~jumps]
            jumps[span] = np.average(rate[span], weights=waits[span]) > 2 * others.max()
    tell(each(falls), "The running total falls {}, as when it is reset. That time was left out.")
    tell(each(jumps), "The running total jumps {}, far beyond any other rise. That time was left out.")
    sound = ~falls & ~jumps
    holes = sound & (waits > max(1.01, 1.5 * np.median(waits)))
    # A sensor that logs on change is silent while nothing is used.
    idle = abs(rate) <= _IDLE_SHARE * np.average(abs(rate[sound]), weights=waits[sound]) if sound.any() else sound
    lost = holes & (waits > _LONGEST_SPREAD_HOURS) & ~idle
    tell(
        each(holes & ~lost & (np.diff(np.searchsorted(read, kept)) == 1)),
        "There is no reading {}, so the rise was spread evenly over that time.",
    )
    tell(each(lost), "There is no reading {}, and nothing says when the energy was used. That time was left out.")
    result[kept[0] : kept[-1]] = np.repeat(np.where(sound & ~lost, rate, np.nan), np.diff(kept))
    return result


def _trusted(values: np.ndarray) -> np.ndarray:
    """False for readings that leave the counter's course, down or up, where it returns to that course."""
    keep = np.ones(len(values), bool)
    falls = np.flatnonzero(np.diff(values) < 0)
    # A counter that starts again each day gets no higher from one fall to the next.
    if len(falls) > 2 and all((np.diff(values[falls + side]) <= 0).mean() > 0.2 for side in (0, 1)):
        return keep
    if (values > 0).any():
        positive = pd.Series(values).where(values > 0)
        before, after, rises = positive.ffill(), positive.bfill(), positive.dropna().diff()
        far = after > 100 * rises[rises > 0].median()
        keep = ~((values == 0) & ((after >= before) | after.isna() | (before.isna() & far)).to_numpy())
    at = np.flatnonzero(keep)
    values, good = values[at], np.ones(len(at), bool)
    for top in np.flatnonzero(np.diff(values) < 0).tolist():
        if good[top] and good[top + 1]:
            good[_excursion(values, good, top)] = False
    keep[at] = good
    return keep


def _excursion(values: np.ndarray, good: np.ndarray, top: int) -> np.ndarray:
    """For a fall after `top`: the dip after it or the spike before it, whichever is shorter. Neither, for a reset."""
    half = (values[top] - values[top + 1]) / 2
    found = []
    ahead = values[top + 1 : top + _SEARCHED_READINGS]
    if (back := np.argmax(ahead >= values[top])) and ahead[back] - ahead[back - 1] >= half:
        found.append(np.arange(top + 1, top + 1 + back))
    behind = np.arange(top, max(top - _SEARCHED_READINGS, -1), -1)
    behind = behind[good[behind]]
    if (back := np.argmax(values[behind] <= values[top + 1])) and values[behind[back - 1]] - values[
        behind[back]
    ] >= half:
        found.append(behind[:back])
    return min(found, key=len, default=np.arange(0))


def _jumps(rate: np.ndarray, factor: float = _JUMP) -> np.ndarray:
    """Rises far above all but the highest few, as when the meter is exchanged."""
    ranked = np.sort(rate[rate > 0])[::-1]
    if len(ranked) < 3:
        return np.zeros(len(rate), bool)
    return rate > factor * ranked[min(len(ranked) // 200 + 2, len(ranked) // 2)]


def without_jumps(rate: np.ndarray, tell: Teller) -> np.ndarray:
    """For intervals that someone else took from a counter, faults and all. Real peaks get a wider margin here."""
    jumps = _jumps(np.abs(rate), 10 * _JUMP) & (len(rate) >= 24)
    tell(jumps, "The energy is far beyond that of any other interval {}. That time was left out.")
    return np.where(jumps, np.nan, rate)


def without_backlogs(rate: np.ndarray, starts: np.ndarray, hours: np.ndarray, tell: Teller) -> np.ndarray:
    """Without the intervals that also carry the energy of blank or missing rows before them."""
    at = np.flatnonzero(~np.isnan(rate))
    own, length, lost = rate[at], hours[at], np.zeros(len(rate), bool)
    absent = np.r_[0, np.diff(starts[at]) - length[:-1]][: len(at)]
    resumed = np.flatnonzero(absent > length / 2)
    if len(at) < 12 or not len(resumed) or not (ordinary := np.delete(own, resumed)).any():
        return rate
    high = np.quantile(np.abs(ordinary), 0.99)
    # In a load that often leaps, one more leap after a hole is chance.
    is_smooth = (own[1:] > 1.5 * own[:-1]).mean() < 0.1
    for row in resumed:
        around = own[row - 1 : row + 2 : 2]
        spread = own[row] * length[row] / (length[row] + absent[row])
        fits = is_smooth and own[row] > 1.5 * around.max() and 0 < 0.6 * around.min() < spread
        # The backlog may come over several readings.
        towers = np.logical_and.accumulate(own[row : row + _CATCH_UP_READINGS] > 1.5 * high)
        lost[at[row : row + max(int(fits), towers.sum())]] = True
    tell(lost, "After rows with no value, the meter seems to catch up {}. That time was left out.")
    return np.where(lost, np.nan, rate)


def unchanged(power_kw: np.ndarray, hours: np.ndarray, least_hours: float) -> np.ndarray:
    """Where one value goes on for at least that long."""
    found = np.zeros(len(power_kw), bool)
    for first, stop in runs(np.r_[False, np.abs(np.diff(power_kw)) < 1e-9]):
        found[first - 1 : stop] |= hours[first:stop].sum() >= least_hours
    return found


def frozen(power_kw: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Where a value that is more than a device's standby goes on for half a day."""
    size = np.nan_to_num(np.abs(power_kw))
    return unchanged(power_kw, hours, 2 * _LONGEST_STILL_HOURS) & (size > _CREEP * size.max())


def stuck(power_kw: np.ndarray, hours: np.ndarray) -> np.ndarray:
    """Where a sensor that otherwise never rests repeats one value for half a day or more."""
    same = np.r_[False, np.diff(power_kw) == 0]
    found = np.zeros(len(same), bool)
    long = [(first, stop) for first, stop in runs(same) if hours[first:stop].sum() >= 2 * _LONGEST_STILL_HOURS]
    for first, stop in long:
        found[first - 1 : stop] = True
    is_rare = len(long) <= 1 + hours.sum() / 24 / 14 and (found.mean() < 0.4 or (~found).sum() >= 24)
    return found & (is_rare and same[~found].mean() < 0.05)


def dropouts(power_kw: np.ndarray, hours: np.ndarray, may_rest: bool = False) -> np.ndarray:
    """Where a load that otherwise never comes near zero reads nothing, or one that never rests repeats for hours."""
    running = power_kw[np.abs(power_kw) > 0]
    if len(np.unique(running.round(6))) < 4 or len(running) < 20:  # too coarse or too short to tell
        return np.zeros(len(power_kw), bool)
    low, usual = np.quantile(running, [0.02, 0.5])
    zero, same = power_kw == 0, np.r_[False, np.diff(power_kw) == 0]
    found = unchanged(power_kw, hours, max(_LONGEST_STILL_HOURS, 4 * np.median(hours))) & ~zero
    found &= same[~found & ~zero].sum() < 0.05 * (~found & ~zero).sum()
    is_habit = may_rest and hours[zero].sum() >= 0.2 * hours.sum()
    return found | (zero & (low > usual / 10 and not is_habit))


def _stalls(rate: np.ndarray, hours: np.ndarray, stretches: list[tuple[int, int]]) -> list[bool]:
    """For each standstill: whether it is short, and the next reading, spread over it, gives the power around it."""
    even = np.r_[rate, np.nan, np.nan]
    for first, stop in stretches:
        even[first : stop + 1] = np.average(rate[first : stop + 1], weights=hours[first : stop + 1])
    found = []
    for first, stop in stretches:
        least, most = np.fmin(even[first - 1], even[stop + 1]), np.fmax(even[first - 1], even[stop + 1])
        is_short = stop < len(rate) and hours[first : stop + 1].sum() <= _LONGEST_SPREAD_HOURS
        found.append(bool(is_short and 0 < 0.75 * least < even[stop] < 1.35 * most and rate[stop] > 1.2 * most))
    return found


def thawed(rate: np.ndarray, hours: np.ndarray, exporting: np.ndarray, is_total: bool, tell: Teller) -> np.ndarray:
    """The power without the stretches in which the meter stood still, and the intervals in which it caught up."""
    creep = _CREEP * np.median(rate[rate > 0]) if is_total and (rate > 0).any() else 0.0
    still = (rate >= 0) & (rate <= creep) & ~exporting
    stretches = runs(still)
    padded, bursts = np.r_[rate, np.nan, np.nan], np.isin(np.arange(len(rate)), [stop for _, stop in stretches])
    ordinary = rate[(rate > creep) & ~bursts]
    ordinary = ordinary if len(ordinary) else rate[rate > creep]
    if not stretches or not len(ordinary):
        return rate
    high, usual = np.quantile(ordinary, [0.99, 0.5])
    # A load that is often nothing, or a coarse counter, stands still for good reason.
    rare = len(stretches) <= 3 or hours[(rate < usual / 10) & ~exporting].sum() < 0.2 * hours.sum()
    result, spread, lost, dead = rate.copy(), *np.zeros((3, len(rate)), bool)
    stalls = _stalls(rate, hours, stretches)
    # One may be chance in a load that often rests, but not most of them.
    is_habit = sum(stalls) > max(2, len(stalls) / 2)
    for (first, stop), is_stall, is_beat in zip(stretches, stalls, refreshes(hours, stretches) & is_total, strict=True):
        span = slice(first, stop + 1)
        if is_beat and (stop == len(rate) or hours[span].sum() > _LONGEST_STILL_HOURS):
            result[span], (dead if stop == len(rate) else lost)[span] = np.nan, True
            continue
        if is_beat or (is_stall and (rare or is_habit)):
            result[span], spread[span] = np.average(rate[span], weights=hours[span]), True
            continue
        # The backlog may come over several readings.
        last = stop
        while last < min(stop + _CATCH_UP_READINGS, len(rate) - 1) and padded[last + 1] > 1.5 * max(
            padded[first - 1], usual
        ):
            last += 1
        last = stop if padded[last + 1] > 1.5 * max(padded[first - 1], usual) else last
        burst, around, span = padded[stop], (padded[first - 1], padded[last + 1]), slice(first, last + 1)
        least, most, length = np.fmin(*around), np.fmax(*around), hours[span].sum()
        mean = rate[span] @ hours[span] / length
        fits = rare and mean > 0.4 * least and (is_total or burst > 1.5 * high)
        if least > 0 and burst > 1.5 * most and (fits or burst > 3 * high):
            is_short = length <= _LONGEST_SPREAD_HOURS
            result[span] = mean if is_short else np.nan
            (spread if is_short else lost)[span] = True
        elif is_total and rare and hours[first:stop].sum() >= _LONGEST_STILL_HOURS and most > usual / 2:
            dead[first:stop] = len(stretches) <= 3 + hours.sum() / 24 / 7
    result[dead] = np.nan
    tell(spread, "The meter stands still and then catches up {}, so that energy was spread evenly over the time.")
    tell(lost, "The meter stands still and then catches up {}. That time was left out.")
    tell(dead, "The meter stands still {}, as in an outage or when it is frozen. That time was left out.")
    return result
