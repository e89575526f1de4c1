"""How long each row lasts: as the file says, by its rhythm, or until the next where it logs on change."""

import re

import numpy as np
import pandas as pd

from engine.forecast.readers.layouts import Layout
from engine.forecast.readers.reading import Job
from engine.tables import Table
from engine.tables.stamps import Stamps

HOUR, DAY, ZERO = pd.Timedelta(hours=1), pd.Timedelta(days=1), pd.Timedelta(0)
_USUAL_STEPS = pd.to_timedelta([1, 5, 10, 15, 30, 60], unit="min")
_LONGEST_HOLD = 6 * HOUR
_SECONDS = {"s": 1, "m": 60, "h": 3600}


def moments(times: pd.Series) -> np.ndarray:
    """The known times, bare: numpy takes a fraction of pandas' time for each step."""
    bare = times.to_numpy(dtype="datetime64[us]")
    return bare[~np.isnat(bare)]


def steps_between(times: pd.Series) -> np.ndarray:
    """From each distinct time to the next."""
    steps = np.diff(np.sort(moments(times).view("int64"), kind="stable"))
    return steps[steps > 0].view("timedelta64[us]")


def commonest_step(times: pd.Series) -> pd.Timedelta | None:
    steps, counts = np.unique(steps_between(times), return_counts=True)
    return pd.Timedelta(steps[counts.argmax()]) if len(steps) else None


def written_lengths(table: Table, filled: pd.Series) -> pd.Series | None:
    """From a column of lengths such as 15min. Of several, the one that is filled in the same rows as the values."""
    choices = []
    for column in table.titles:
        if found := re.fullmatch(r"(?:interval|duration|resolution)(?:_length)?(?:_(s|m|h)[a-z]*)?(?:_\d+)?", column):
            parts = table.frame[column].str.lower().str.extract(r"^(?:pt)?(\d{1,5}) ?(?:([smh])[a-z]{0,6})?$")
            seconds = parts[0].astype(float) * parts[1].fillna(found[1] or "").map(_SECONDS).astype(float)
            if seconds.gt(0).any():
                choices.append(pd.to_timedelta(seconds.where(seconds > 0), unit="s"))
    return min(choices, key=lambda lengths: (lengths.notna() != filled).sum(), default=None)


def stated_lengths(stamps: Stamps, end: Stamps, starts: pd.Series) -> pd.Series:
    """Lengths from the clock times of start and end, left unknown where a clock change lies between them."""
    lengths = (end.wall - stamps.wall).dt.ceil("min")
    lengths = lengths.mask(lengths < -HOUR, lengths + DAY)
    inclusive = (lengths.dt.total_seconds() // 60 % 5).eq(4)  # 00:00 to 00:14
    lengths = lengths.mask(inclusive, lengths + pd.Timedelta(minutes=1))
    usual = lengths.mode().iloc[0] if lengths.notna().any() else HOUR
    return lengths.where((lengths > ZERO) & (lengths != usual + HOUR) & starts.notna())


def inferred_lengths(times: pd.Series, job: Job) -> pd.Series:
    """The time to the next row where that is the local rhythm; a longer wait is a gap. `times` are sorted."""
    distinct, own = np.unique(moments(times), return_inverse=True)
    if (common := commonest_step(times)) is None:
        job.warnings.append("The file has a single time, which was taken to stand for an hour.")
        return pd.Series(HOUR, index=times.index)
    waits = np.diff(distinct)
    if common > HOUR and len(distinct) < 12 and common < DAY - 2 * HOUR:  # too few rows to show a rhythm
        common = pd.Timedelta(waits.min())
    runs = np.r_[0, np.cumsum(waits[1:] != waits[:-1])]
    size, usual = np.bincount(runs)[runs], common.to_timedelta64()
    # A short stretch of longer waits inside the file is rows gone missing, not a change of resolution.
    lasting = (waits < usual) | (size * waits > (DAY - 2 * HOUR).to_timedelta64()) | (runs == 0) | (runs == runs[-1])
    steady = np.flatnonzero((waits == usual) | (np.isin(waits, _USUAL_STEPS.to_numpy()) & (size >= 3) & lasting))
    rhythm = waits[steady[(np.searchsorted(steady, np.arange(len(distinct)), "right") - 1).clip(0)]]
    rhythm[:-1] = np.minimum(rhythm[:-1], waits)
    return pd.Series(rhythm[own], index=times.index)


def is_regular(times: pd.Series) -> bool:
    """Whether the sorted times keep a rhythm, or a few of them, give or take gaps and a logger's delay."""
    waits = pd.Series(steps_between(times))
    if waits.nunique() <= 6:
        return True
    return (
        max(waits.value_counts(normalize=True).iloc[:3].sum(), (waits / waits.median()).between(0.9, 1.1).mean()) > 0.6
    )


def held_lengths(frame: pd.DataFrame, lengths: pd.Series, layout: Layout, job: Job) -> pd.Series:
    """For samples that are logged on change or at odd times: each holds until the next, within reason."""
    times = frame["time"]
    if not (layout.reports or layout.on_change) and (np.diff(moments(times)) <= lengths.to_numpy()[:-1]).all():
        return lengths
    waits = (-times.drop_duplicates().diff(-1)).reindex(times.index).ffill().where(times < times.max())
    if layout.reports:
        return waits.clip(upper=max(HOUR, waits.median())).fillna(lengths)
    longest = DAY if layout.on_change else _LONGEST_HOLD
    pauses = (waits > lengths) & (waits <= longest)
    if not layout.on_change:
        values = frame.iloc[:, 1]
        never_repeats = not values.diff().eq(0).any() and values.nunique() < len(values) / 4
        is_sensor = lengths.median() <= pd.Timedelta(minutes=5) or not is_regular(times) or never_repeats
        if not (is_sensor and pauses.sum() >= 5 and (waits - lengths)[pauses].sum() > 0.05 * lengths.sum()):
            return lengths
        job.warnings.append(
            "The rows come at uneven times, as from a sensor that logs on change. "
            f"Each value was taken to hold until the next, for up to {longest / HOUR:g} hours."
        )
    return lengths.mask(pauses, waits)
