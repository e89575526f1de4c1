"""Columns that a header does not tie to the rest of their row: those with times of their own, or with no title."""

import re
from dataclasses import replace

import pandas as pd

from engine.errors import InputError
from engine.forecast.readers.choosing import named_columns
from engine.forecast.readers.lengths import commonest_step
from engine.forecast.readers.quantities import candidates, value_columns
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.time_columns import (
    OTHER_TIMES,
    ZONED,
    TimeColumns,
    clock_columns,
    date_columns,
    has_clock,
    is_end,
)
from engine.tables import Table
from engine.tables.stamps import read_stamps

_NO_TIMELINE = rf"{OTHER_TIMES}|{ZONED}|peak|max|min"


def one_timeline(table: Table, names: list[str], job: Job) -> Table:
    """Of series that stand side by side, each after its own times, the one that --select or --column names."""
    groups = _groups(table, job)
    if len(groups) < 2:
        return table
    values = [key for key in value_columns(table, ()) if any(key in group for group in groups)]
    asked = {key for name in _asked(names, job) for key in named_columns(table, name, values)}
    chosen = [group for group in groups if asked & set(group)]
    if len(chosen) != 1:
        cause = f"The table holds {len(groups)} series side by side, each with times of its own"
        if chosen:
            raise job.refuse(cause, "Name columns of one of them, or put all on one column of times")
        titles = [table.title(key) for key in values]
        raise job.ask(cause, f"Choose one with --select: {listing(titles)}", select=titles[0])
    left = {key for group in groups if group is not chosen[0] for key in group}
    titles = [table.title(key) for key in values if key in left]
    job.warnings.append(f"{listing(titles, 5)} has times of its own, and was not read.")
    kept = {key: title for key, title in table.titles.items() if key not in left}
    return replace(table, titles=kept, frame=table.frame[list(kept)]).where(table.frame[chosen[0][0]].ne(""))


def _groups(table: Table, job: Job) -> list[list[str]]:
    """The columns from each column of times on, until another whose times differ by more than a step."""
    keys = list(table.titles)
    dates = [key for key in date_columns(table) if not (is_end(key) or re.search(_NO_TIMELINE, key))]
    if len(dates) < 2:
        return []
    values = set(value_columns(table, ()))
    groups: list[list[str]] = []
    for at, key in enumerate(keys):
        opens = key in dates and values & set(keys[at:])
        if opens and (not groups or (values & set(groups[-1]) and _differ(table, groups[-1][0], key, job))):
            groups.append([])
        if groups:
            groups[-1].append(key)
    return groups


def _differ(table: Table, first: str, second: str, job: Job) -> bool:
    keys, clocks = list(table.titles), clock_columns(table)

    def times(key: str) -> pd.Series:
        clock = None if has_clock(table, key) else next((own for own in clocks if own in keys[keys.index(key) :]), None)
        return read_stamps(table, key, clock, order=job.options.date_order, usual_order="dmy").wall

    try:
        one, other = times(first), times(second)
    except InputError:  # a column that is not read need not hold times, and one that is read is refused later
        return False
    # A date of billing or revision stands for many rows.
    if (step := commonest_step(one)) is None or other.nunique() <= other.count() / 2:
        return False
    return bool((((other - one).abs() > step) | (one.isna() & other.notna())).any())


def doubt_untitled(table: Table, when: TimeColumns, names: list[str], job: Job) -> None:
    """A merged cell titles only the first of its columns, and a decimal comma may have split a number in two."""
    if all(table.titles.values()):
        return
    keys, offered = list(table.titles), candidates(table, when)
    asked = {key for name in _asked(names, job) for key in named_columns(table, name, keys)}
    # The first column numbers the rows in what pandas writes.
    lost = [key for key in value_columns(table, when.keys) if key not in (*offered, *asked, keys[0])]
    if lost := [key for key in lost if not table.titles[key] and len(table.distinct(key)) > 2]:
        job.warnings.append(
            f"{listing(lost, 5)} holds numbers under no title, and was not read. Give it a title if it is a phase, a "
            "register or gusts. If it holds the decimals of the column before, save the file with another separator."
        )


def _asked(names: list[str], job: Job) -> list[str]:
    return names + [name.strip() for name in (job.options.column or "").split(",") if name]
