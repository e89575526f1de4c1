"""A table's values as a series: in time order, each with its length, and with no overlaps."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import runs
from engine.forecast.readers.groups import name_groups
from engine.forecast.readers.intervals import any_value, intervals
from engine.forecast.readers.layouts import Layout
from engine.forecast.readers.lengths import (
    DAY,
    HOUR,
    held_lengths,
    inferred_lengths,
    is_regular,
    moments,
    steps_between,
)
from engine.forecast.readers.reading import Job
from engine.forecast.readers.time_columns import TimeColumns, daily
from engine.tables import Table


@dataclass(frozen=True)
class Series:
    """Rows in time order with no overlaps: `time` and the values in `frame`, still indexed by the file's lines."""

    frame: pd.DataFrame
    durations: pd.Series
    has_ends: bool = False
    """Whether the file says how long each row lasts."""

    @property
    def is_regular(self) -> bool:
        return self.has_ends or is_regular(self.frame["time"])

    def facts(self) -> dict[str, Any]:
        times = self.frame["time"]
        before = np.flatnonzero(np.diff(moments(times)) > self.durations.to_numpy()[:-1])
        ends = times.array[before] + self.durations.array[before]
        return {
            "step": self.durations.mode().iloc[0],
            "durations": self.durations.reset_index(drop=True),
            "gaps": tuple(zip(ends, times.array[before + 1], strict=True)),
        }


def edges(known: pd.Series) -> np.ndarray:
    """The rows before the first known one and after the last, which no list of gaps would show."""
    flags = known.to_numpy()
    return ~(np.logical_or.accumulate(flags) & np.logical_or.accumulate(flags[::-1])[::-1])


def read_series(
    table: Table, when: TimeColumns, values: pd.DataFrame, layout: Layout, job: Job, *, sampled: bool = False
) -> Series:
    """The `values` of a table on their intervals. Rows with no value still show the step and the repeated hour.

    `sampled` values are states, such as power, which hold until the next row if they are logged on change.
    """
    filled = any_value(values)
    if not filled.any():
        raise job.refuse("The file holds no values, only empty or missing ones", "Check the period and the series")
    if when.clock or when.count:  # a merged cell names its date once
        dates = table.frame[when.date]
        table = replace(table, frame=table.frame.assign(**{when.date: dates.mask(dates.eq("")).ffill().fillna("")}))
    starts, lengths = intervals(table, when, values, layout, job)
    order = np.argsort(starts.to_numpy(dtype="datetime64[us]"), kind="stable")[: starts.count()]  # NaT sorts last
    frame = pd.concat([starts.rename("time"), values], axis=1).take(order)
    frame = _one_for_each_time(frame[filled[frame.index]] if layout.reports else frame, table, when, layout, job)
    if frame.empty:
        raise job.refuse("No row has both a time and a value", "Check the file")
    filled, has_ends = any_value(frame.drop(columns="time")), lengths is not None
    inferred = inferred_lengths(frame["time"], job)
    if lengths is not None:
        lengths = lengths[frame.index].fillna(inferred)
    else:
        lengths = held_lengths(frame, inferred, layout, job) if sampled else inferred
        _doubt_sparse(frame["time"][filled], lengths, layout, job)
    if layout.hours_among_quarters:
        alone = filled.groupby(frame["time"].dt.floor("h")).transform("sum").eq(1) & frame["time"].dt.minute.eq(0)
        lengths = lengths.mask(alone & (lengths < HOUR), HOUR)
    if (empty := int((~filled).sum())) and not layout.hours_among_quarters:
        job.notes.append(f"{empty:,} of {len(frame):,} rows hold no value and were left out.")
        for first, stop in runs(edges(filled)):
            start, end = frame["time"].iloc[first], frame["time"].iloc[stop - 1] + lengths.iloc[stop - 1]
            said = job.warnings if job.kind == "load" else job.notes
            said.append(f"The rows from {start:%Y-%m-%dT%H:%MZ} to {end:%Y-%m-%dT%H:%MZ} hold no value.")
    if empty:
        frame, lengths = frame[filled], lengths[filled]
    if frame.empty:
        raise job.refuse("No row has both a time and a value", "Check the file")
    if lengths.nunique() > 1:
        job.notes.append("The rows differ in length; each was read at its own.")
    if lengths.mode().iloc[0] > DAY - 2 * HOUR:
        raise daily(job)
    if not frame["time"].is_unique:
        again = frame.assign(length=lengths).duplicated()
        if again.any():
            job.notes.append(f"{again.sum():,} rows that repeat another exactly were read once.")
        if job.probing:  # a trial zone may put two rows on one time
            again = frame["time"].duplicated()
        frame, lengths = frame[~again], lengths[~again]
    series = Series(frame, lengths.astype("timedelta64[us]"), has_ends)
    _refuse_overlaps(table, series, job)
    name_groups(table, when, frame["time"], list(values), job)
    return series


def _one_for_each_time(frame: pd.DataFrame, table: Table, when: TimeColumns, layout: Layout, job: Job) -> pd.DataFrame:
    """Of two reports in one minute the higher value counts, and of two samples in one second the later."""
    twice = frame["time"].duplicated(keep=False)
    if not twice.any():
        return frame
    if layout.reports:
        job.notes.append(f"{twice.sum():,} reports share their minute with another; the higher values were read.")
    else:
        written = table.frame.loc[frame.index, when.date]
        if not written[twice].str.contains(r":\d\d[.,]\d").all() or (written.duplicated() & twice).any():
            return frame
        frame = frame.loc[written.sort_values(kind="stable").index].sort_values("time", kind="stable")
    merged = frame.groupby("time").transform("max" if layout.reports else "last")
    return frame.assign(**merged)[~frame["time"].duplicated()]


def _doubt_sparse(filled: pd.Series, lengths: pd.Series, layout: Layout, job: Job) -> None:
    """An hour's energy on every fourth quarter hour would be read four times too high."""
    waits = steps_between(filled)
    if job.kind == "load" and len(waits) > 3 and lengths.median() < waits.min() and (waits == waits.min()).mean() > 0.9:
        minutes = waits.min() / np.timedelta64(1, "m")
        job.warnings.append(f"Only one row in {minutes:g} minutes has a value, which was taken to cover them all.")
        lengths[filled.index] = waits.min()


def _refuse_overlaps(table: Table, series: Series, job: Job) -> None:
    times = series.frame["time"]
    clash = np.flatnonzero(np.diff(moments(times)) < series.durations.to_numpy()[:-1])
    if len(clash) and not job.probing:
        at = clash[0]
        cause = (
            f"This row and {table.place(times.index[at])} overlap with different values at "
            f"{times.iloc[at + 1]:%Y-%m-%d %H:%M} UTC" + (f", as do {len(clash) - 1:,} more" if len(clash) > 1 else "")
        )
        remedy = "Keep one. If the file holds several series use --select; if its clocks go back then, --timezone"
        raise job.refuse(cause, remedy, table.place(times.index[at + 1]))
