"""Each row's interval in UTC, through clock changes and times that mark its end."""

import datetime as dt
import re
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.forecast.readers.choosing import refuse_interleaved
from engine.forecast.readers.interval_ends import ask_about_hints, closing_midnights, marks_ends
from engine.forecast.readers.layouts import Layout, columns
from engine.forecast.readers.lengths import (
    DAY,
    HOUR,
    ZERO,
    commonest_step,
    inferred_lengths,
    moments,
    stated_lengths,
    steps_between,
    written_lengths,
)
from engine.forecast.readers.reading import Job
from engine.forecast.readers.time_columns import START, TimeColumns, is_end
from engine.forecast.readers.zones import file_zone, with_zone_column
from engine.tables import Table
from engine.tables.stamps import Stamps, read_stamps
from engine.tables.times import direction, instants, localise, repeated, second_pass

_JITTER = pd.Timedelta(seconds=5)
_REPEAT_FLAG = "repeated_?hour(_?flag)?|dst_?flag"


def any_value(values: pd.DataFrame) -> pd.Series:
    return pd.Series(~np.isnan(values.to_numpy(dtype=float)).all(axis=1), values.index)


def intervals(
    table: Table, when: TimeColumns, values: pd.DataFrame, layout: Layout, job: Job
) -> tuple[pd.Series, pd.Series | None]:
    order = job.option("date_order")
    stamps = read_stamps(table, when.date, when.clock, order=order, usual_order=layout.date_order)
    stamps = with_zone_column(table, stamps, when.date)
    filled = any_value(values)
    if (timeless := filled & stamps.wall.isna()).any():
        key = when.clock if when.clock and table.frame.loc[timeless, when.clock].eq("").any() else when.date
        raise table.refusal(key, timeless, "stands where the row's time should", "Give the time, or delete the row")
    if not order:
        _refuse_swapped_days(table, when.date, stamps.wall, job)
    zone = file_zone(table, when.keys, stamps, layout, job)
    end = stamps.end
    if when.end:
        end = read_stamps(table, when.end.date, when.end.clock, order=order, usual_order=layout.date_order)
        end = None if end.wall.equals(stamps.wall) else end
    used = pd.Series(np.nan_to_num(values.to_numpy(dtype=float)).any(axis=1), values.index)
    if when.count:
        starts = _counted(table, when, stamps, zone, used, layout, job)
    else:
        refuse_interleaved(table, stamps.wall, (*when.keys, *(when.end.keys if when.end else ())), job)
        stamps = replace(stamps, wall=_without_jitter(stamps.wall))
        if (closing := closing_midnights(table, when.keys[-1], stamps.wall, job)).any():
            job.notes.append("The midnight that closes each day's rows was read as 24:00.")
            stamps = replace(stamps, wall=stamps.wall.mask(closing, stamps.wall + DAY), has_24=True)
        if end is not None and zone is not None:
            stamps = _on_the_new_clock(stamps, end, zone)
        if end is None and marks_ends(table, when, stamps, layout, job):
            starts = _from_ends(table, when, stamps, zone, job)
        else:
            starts = _instants(table, when, stamps, zone, job)
    if (first := starts.first_valid_index()) is not None:
        start = starts[first]
        written = pd.Timedelta(stamps.wall[first] - start.tz_localize(None)).floor("h")
        job.clock_offset = pd.Timedelta(start.tz_convert(zone).utcoffset()) if zone else written
    skipped = starts.isna() & used
    # A wrong zone fills the whole hour. One stray row is the meter's own label for the moment of the change.
    if skipped.any() and not _is_stray(stamps.wall, starts):
        cause = f"does not exist in {job.timezone}, where the clocks go forward then"
        remedy = "If the file keeps one offset all year, give it with --timezone, such as UTC or UTC+01:00"
        raise table.refusal(when.date, skipped & (skipped.cumsum() == 1), cause, remedy)
    job.drop(table, starts.isna() & filled, "in the hour that the clocks skip")
    return starts, written_lengths(table, filled) if end is None else stated_lengths(stamps, end, starts)


def _is_stray(wall: pd.Series, starts: pd.Series) -> bool:
    """Whether each skipped hour has only its first row, in a file of several rows an hour that goes on after it."""
    inside = wall[starts.isna()].dropna()
    is_fine = (commonest_step(wall) or HOUR) < HOUR
    return bool(is_fine and inside.dt.minute.eq(0).all() and (inside + HOUR).isin(wall).all())


def _on_the_new_clock(stamps: Stamps, end: Stamps, zone: dt.tzinfo) -> Stamps:
    """A row from 02:00 to 01:15 starts as the clocks go back, which by the clock of its end is 01:00."""
    backward = (end.wall < stamps.wall) & (stamps.wall - end.wall < HOUR)
    if not backward.any():
        return stamps
    late = backward & repeated(stamps.wall - HOUR, zone) & repeated(end.wall, zone)
    return replace(stamps, wall=stamps.wall.mask(late, stamps.wall - HOUR))


def _refuse_swapped_days(table: Table, key: str, wall: pd.Series, job: Job) -> None:
    """A spreadsheet in the wrong locale turns 2 March into 3 February, and leaves 13 March alone."""
    days = pd.Series(pd.unique(moments(wall).astype("datetime64[D]").astype("datetime64[us]")))
    if len(days) < 3 or days.is_monotonic_increasing or days.is_monotonic_decreasing:
        return
    if (day_and_month_swapped(days).diff().dropna().abs() == DAY).all():
        cause = "Day and month seem swapped on days 1 to 12: only swapped back do the days follow one another"
        remedy = "Use the file as it was downloaded, or give --date-order to read the dates as they stand"
        raise job.refuse(cause, remedy, f"column {table.title(key)}")


def day_and_month_swapped(wall: pd.Series) -> pd.Series:
    """Swapped wherever that gives a date."""
    days = pd.to_datetime({"year": wall.dt.year, "month": wall.dt.day, "day": wall.dt.month}, errors="coerce")
    return (days + (wall - wall.dt.normalize())).fillna(wall).astype("datetime64[us]")


def _without_jitter(wall: pd.Series) -> pd.Series:
    """Loggers stamp a few seconds late, and spreadsheets a second early."""
    if not wall.dt.second.any() or (commonest_step(wall) or ZERO) < pd.Timedelta(minutes=4):
        return wall
    rounded = wall.dt.round("min")
    # Readings with no rhythm mean their seconds: a rise over 3 min 44 s is not one over 3 minutes.
    waits = pd.Series(steps_between(rounded))
    is_jitter = waits.value_counts(normalize=True).max() > 0.5 or (wall - rounded).abs().max() <= _JITTER
    return rounded if is_jitter and rounded.nunique() == wall.nunique() else wall


def _instants(table: Table, when: TimeColumns, stamps: Stamps, zone: dt.tzinfo | None, job: Job) -> pd.Series:
    second = None
    bare = stamps.zone.eq("")
    if zone is not None and bare.any() and (twice := repeated(stamps.wall, zone) & bare).any():
        flags = [table.where(twice).flags(key).fillna(False) for key in columns(table, _REPEAT_FLAG)]
        if flags and flags[0].any() and not _flags_summer(table):
            second = flags[0].reindex(stamps.wall.index, fill_value=False)
        else:
            second = second_pass(stamps.wall, zone)
            if not direction(stamps.wall):
                job.warnings.append(
                    "The rows are in no order, so the two runs of the hour that the clocks repeat may be swapped."
                )
    return instants(table, when.date, stamps, zone, second)


def _flags_summer(table: Table) -> bool:
    """Whether the flag is set all summer, rather than in the repeated hour alone."""
    cells = table.frame[columns(table, _REPEAT_FLAG)[0]]
    return bool(table.where(cells.index == cells.index.min()).flags(str(cells.name)).any()) or (
        table.flags(str(cells.name)).mean() > 0.1
    )


def _from_ends(table: Table, when: TimeColumns, stamps: Stamps, zone: dt.tzinfo | None, job: Job) -> pd.Series:
    """At a clock change some files label an interval by the clock it ran on, others by the clock at its end."""
    step = commonest_step(stamps.wall) or HOUR
    job.notes.append("The file's times mark the ends of its intervals; they were moved to the starts.")
    job.shifted = True
    by_start = _instants(table, when, replace(stamps, wall=stamps.wall - step), zone, job)
    by_end = _instants(table, when, stamps, zone, job) - step
    starts = max((by_start, by_end), key=pd.Series.nunique)
    # Where the resolution changes, each row reaches back by its own length.
    ends = (starts + step).dropna().sort_values(ascending=False)
    mirrored = ends.iloc[0] + (ends.iloc[0] - ends) if len(ends) else ends
    return starts + step - inferred_lengths(mirrored, job).reindex(starts.index)


def _counted(
    table: Table, when: TimeColumns, stamps: Stamps, zone: dt.tzinfo | None, used: pd.Series, layout: Layout, job: Job
) -> pd.Series:
    """Starts from each day's numbered hours, half hours or quarters. `used` rows hold a value other than zero."""
    key = str(when.count)
    number = table.numbers(key)
    if (bad := stamps.wall.notna() & ~(number.between(0, 100) & (number % 1 == 0))).any():
        raise table.refusal(key, bad, "is not the number of an hour or period", "Correct the row")
    is_hour = not re.search("period|interval", key) and number.max() <= 25
    per_day = 24 if number.max() <= 25 else 48 if number.max() <= 50 else 96
    if not is_hour and number.max() < per_day * 23 / 24 - 1:
        raise job.refuse("No day is whole, so the length of a period is unknown", "Export whole days", f"column {key}")
    said = job.option("stamps") or layout.stamps or ("end" if is_end(key) else "start" if re.search(START, key) else "")
    if number.min() == 0:
        number = number.mask(closing_midnights(table, key, stamps.wall + number * (DAY / per_day), job), per_day)
    if number.min() == 0:
        if not said:
            ask_about_hints(table, when, layout, job)
        first = 1 if said == "end" and is_hour else 0
    elif said == "end" or not is_hour or number.max() >= 24:
        first = 1
    elif said:
        first = 0
    else:
        cause = "The hours could be counted from 0 or from 1"
        raise job.ask(
            cause, "Give --stamps start if hour 1 begins at 01:00, else --stamps end", f"column {key}", stamps="end"
        )
    elapsed = (number - first) * (DAY / per_day)
    if first:
        job.notes.append(f"{table.title(key)} 1 was read as the interval that starts at midnight.")
    if is_hour and (minute := table.find("minute", "min")):
        elapsed += pd.to_timedelta(table.numbers(minute), unit="min")
    elif is_hour and (quarter := table.find("delivery_interval", "deliveryinterval")):
        elapsed += (table.numbers(quarter) - 1) * HOUR / 4
    wall = (stamps.wall + elapsed).astype("datetime64[us]")
    refuse_interleaved(table, wall, tuple(when.keys), job)
    starts = _instants(table, when, replace(stamps, wall=wall), zone, job)
    if zone is None or stamps.zone.ne("").any():
        return starts
    # On a day of 23 or 25 hours the numbers either follow the clock or simply count on; the last one tells.
    midnight = localise(stamps.wall, zone)
    day = localise(stamps.wall + DAY, zone) - midnight
    if first and not job.probing and (bad := used & (elapsed >= DAY) & (day <= DAY)).any():
        cause = f"lies past the end of its day, on which the clocks do not go back in {job.timezone}"
        raise table.refusal(key, bad, cause, "Check the date, and name the file's zone with --timezone")
    counts_on = (day != DAY) & ((number.groupby(stamps.wall).transform("max") - first + 1) * (DAY / per_day) == day)
    return starts.mask(counts_on, midnight + elapsed)
