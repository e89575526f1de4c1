"""A log of outages: a site's own, or a utility's with the customers that each one reached."""

import re
from dataclasses import dataclass

import pandas as pd

from engine import words
from engine.forecast.readers.layouts import ANY
from engine.forecast.readers.reading import Job, Options, listing
from engine.forecast.readers.time_columns import clock_columns, date_columns, has_clock, is_end
from engine.forecast.readers.zones import file_zone
from engine.tables import Table, parse_table
from engine.tables.stamps import read_stamps
from engine.tables.times import instants

COLUMNS = ["start", "end", "share"]
MOMENTARY = pd.Timedelta(minutes=5)
"""IEEE 1366 counts only longer interruptions, and no reserve is needed for shorter ones."""
_BACK = r"restor|back|gone|return|(^|_)on$"
_LENGTHS = {r"(^|_)(h|hrs?|hours?)$": "h", r"(^|_)(mins?|minutes?)$": "min", r"(^|_)(s|secs?|seconds?)$": "s"}
_PLANNED = r"(?i)(planned|scheduled|maintenance( work)?$|load.?shedding)"
_MARKS = {True: ("yes", "y", "true", "1", "x", "planned"), False: ("", "no", "n", "false", "0", "-", "unplanned")}
_LONGEST = pd.Timedelta(days=180)
_LAYOUT = "Give each outage a row with `start` and `end`, such as 2024-03-31 14:00"


@dataclass(frozen=True)
class OutageLog:
    frame: pd.DataFrame
    """COLUMNS, by start, in UTC. `end` is NaT where unknown. `share` is of the customers: 1 in a site's own log."""
    notes: tuple[str, ...] = ()


def read_log(
    data: bytes, name: str, timezone: str, customers: int | None = None, date_order: str | None = None
) -> OutageLog:
    """`customers` is how many the utility serves, for a log that says how many each outage reached."""
    table = parse_table(data, name, expect=("start", "end"), zone=timezone)
    job = Job("outages", name, Options(site_timezone=timezone, date_order=date_order))
    if table.frame.empty:
        return OutageLog(no_outages(), (f"{name} holds no outage.",))
    start, end, used = _times(table, job)
    if (early := end < start).any():
        raise table.refusal(used[-1], early, "is before the start", "Correct the row")
    share, counted = _shares(table, job, customers)
    if (long := end - start > _LONGEST).any() and counted is None:
        raise table.refusal(used[-1], long, "makes it last over half a year", "Correct the date, or leave it empty")
    end = end.mask(long)  # A utility's map keeps some records long after they were mended.
    causes = table.matching("cause|reason|type|kind")
    planned = table.frame[causes].apply(lambda cells: cells.str.match(_PLANNED)).any(axis=1)
    if flag := table.find("planned", "scheduled"):
        marks = table.frame[flag].str.lower()
        if (bad := ~marks.isin(_MARKS[True] + _MARKS[False])).any():
            raise table.refusal(flag, bad, "does not say whether it was planned", "Write yes, or no or nothing")
        planned |= marks.isin(_MARKS[True])
    # The readers' remedy is a flag that this command does not have.
    notes = [*table.notes, *(text.replace(" (--timezone)", "") for text in dict.fromkeys(job.warnings))]
    if unread := [table.title(key) for key in table.titles if key not in (*used, counted, flag, *causes)]:
        notes.append(f"Not read from {name}: {listing(unread)}.")
    if planned.any():
        notes.append(f"Left out as planned: {words.count(int(planned.sum()), 'outage')}.")
    if end.isna().any():
        open_ended = words.count(int(end.isna().sum()), "outage")
        notes.append(f"With no end within half a year, and so no say on repair times: {open_ended}.")
    frame = pd.DataFrame({"start": start, "end": end, "share": share})[~planned & (share > 0)]
    return sustained(frame, notes, own=counted is None)


def no_outages() -> pd.DataFrame:
    times = pd.Series(dtype="datetime64[us, UTC]")
    return pd.DataFrame({"start": times, "end": times, "share": pd.Series(dtype=float)})


def sustained(frame: pd.DataFrame, notes: list[str], own: bool) -> OutageLog:
    """Without the momentary ones. One site cannot lose the grid twice at once, so its rows that overlap are joined."""
    frame = frame.sort_values("start", ignore_index=True)
    if own:
        reach = frame["end"].fillna(frame["start"]).cummax().shift()
        joined = frame.groupby((~(frame["start"] <= reach + MOMENTARY)).cumsum())
        if twice := len(frame) - joined.ngroups:
            notes = [*notes, f"Joined to the outage before, which they overlap: {words.count(twice, 'row')}."]
        frame = joined.agg({"start": "min", "end": "max", "share": "max"})
    if (brief := frame["end"] - frame["start"] <= MOMENTARY).any():
        notes = [*notes, f"Left out as five minutes or less: {words.count(int(brief.sum()), 'outage')}."]
    return OutageLog(frame[~brief].reset_index(drop=True), tuple(notes))


def _times(table: Table, job: Job) -> tuple[pd.Series, pd.Series, list[str]]:
    """The starts, the ends, and the columns that gave them."""

    def is_back(key: str) -> bool:
        return is_end(key) or bool(re.search(_BACK, key))

    def read(date: str, clock: str | None) -> pd.Series:
        stamps = read_stamps(table, date, clock, order=job.option("date_order"))
        if not stamps.has_clock and stamps.wall.notna().any():
            raise job.refuse("These dates have no time of day", _LAYOUT, f"column {table.title(date)}")
        times = instants(table, date, stamps, file_zone(table, [date], stamps, ANY, job))
        if (bad := times.isna() & stamps.wall.notna()).any():
            raise table.refusal(date, bad, "is a time that the clock skipped", "Correct the row")
        return times

    dates, clocks = date_columns(table), [key for key in clock_columns(table) if not re.search("dur|length", key)]
    dates = [key for key in dates if key not in clocks]
    first = table.find("start") or next((key for key in dates if not is_back(key)), None)
    if first in clocks:
        first = next(iter(dates), None)
    if first is None:
        raise job.refuse(f"No column holds when an outage began. There are {listing(table.titles.values())}", _LAYOUT)
    clock = None if has_clock(table, first) else next((key for key in clocks if not is_back(key)), None)
    start, used = read(first, clock), [key for key in (first, clock) if key]
    if start.isna().any():
        raise table.refusal(used[-1], start.isna(), "stands where the outage's start should", _LAYOUT)
    last = next((key for key in (*dates, table.find("end")) if key and is_back(key) and key not in clocks), None)
    closing = None if last and has_clock(table, last) else next(filter(is_back, clocks), None)
    if last:
        return start, read(last, closing), [*used, *filter(None, (closing, last))]
    for pattern, unit in _LENGTHS.items():
        if key := next(iter(table.matching(pattern)), None):
            lengths = table.numbers(key)
            if (bad := lengths.abs() * pd.Timedelta(1, unit).total_seconds() > 3e7).any():
                raise table.refusal(key, bad, "is about a year or more", "Check the unit")
            return start, (start + pd.to_timedelta(lengths, unit)).dt.as_unit("us"), [*used, key]
    if closing and clock:
        end = read(first, closing)
        job.warnings.append("The ends have no date, so each is taken to lie within a day of its start.")
        return start, end.mask(end < start, end + pd.Timedelta(days=1)), [*used, closing]
    if unclear := table.matching("dur|length"):
        remedy = "Name it duration_hours or duration_minutes, or give the end"
        raise job.refuse("This length states no unit", remedy, f"column {table.title(unclear[0])}")
    return start, start.where(start.isna()), used


def _shares(table: Table, job: Job, customers: int | None) -> tuple[pd.Series, str | None]:
    key = table.find("share") or next(iter(table.matching("^(?!.*(minutes|served|hours)).*customers")), None)
    if key is None:
        if customers:
            raise job.refuse("No column says how many customers each outage reached", "Name one `customers`")
        return pd.Series(1.0, table.frame.index), None
    if key != "share" and not customers:
        remedy = "For a utility's log, say how many it serves (--customers). If all were your own, remove the column"
        raise job.refuse(f"The column {table.title(key)} counts customers", remedy)
    share = table.numbers(key) / (1 if key == "share" else customers)
    if (bad := ~share.between(0, 1)).any():
        raise table.refusal(key, bad, "is not between none and all of the customers", "Correct the row")
    return share, key
