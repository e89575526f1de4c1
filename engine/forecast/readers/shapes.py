"""Tables of other shapes, brought to a row for each interval with nothing else between the rows."""

import re
from dataclasses import replace
from itertools import pairwise

import numpy as np
import pandas as pd

from engine.forecast.readers.reading import Job
from engine.forecast.readers.time_columns import clock_columns, date_columns
from engine.tables import Table, key_of
from engine.tables.grids import is_number
from engine.tables.numerals import matches
from engine.tables.stamps import looks_like_date
from engine.tables.table import PART_LINES

_SLOT = r"(?i)(?:h|he|hr|hour|hh|p|period)? ?(\d{1,3})[ab]?|(\d{1,2}:\d\d(?::00)?(?: ?[ap]m)?(?: ?- ?\d{1,2}:\d\d)?)"
_DAY = re.compile(r"\d{4}[-/]\d\d?[-/]\d\d?|\d\d?[-/.]\d\d?[-/.]\d{4}")
_MOST_SERIES = 500
_TOTALS = (
    r"(?i)^\W*(?:grand |daily )?(?:total|sum|gesamt|totaal|average|avg|mean|mittel|min|max|count|source|quelle|note|"
    r"end of)"
)


def with_one_date(table: Table) -> Table:
    """The table with a date column, where it has the year, month and day apart."""
    parts = [table.find(*names.split()) for names in ("year jahr yr", "month monat mo", "day tag dy")]
    if not all(parts) or date_columns(table):
        return table
    year, month, day = (table.frame[key] for key in parts)
    frame = table.frame.drop(columns=parts).assign(date=year + "-" + month + "-" + day)
    hour, minute = table.find("hour", "stunde", "hr"), table.find("minute", "min")
    if hour and minute:
        frame["date"] += " " + frame.pop(hour) + ":" + frame.pop(minute).str.zfill(2)
    return replace(table, frame=frame, titles={key: table.titles.get(key, key) for key in frame})


def with_plain_clock(table: Table) -> Table:
    """Where AM and PM have a column of their own, or a spreadsheet left the time as a share of the day."""
    for before, key in pairwise(list(table.titles)):
        cells, sample = table.frame[key], table.sample(key)
        if sample and all(re.fullmatch("(?i)[ap]m", cell) for cell in sample):
            if all(re.search(r"\d:\d\d$", cell) for cell in table.sample(before)):
                frame = table.frame.assign(**{before: (table.frame[before] + " " + cells).str.strip()})
                titles = {other: title for other, title in table.titles.items() if other != key}
                return replace(table, frame=frame.drop(columns=key), titles=titles)
        elif any(re.fullmatch(r"0[.,]\d{4,}", cell) for cell in sample) and _is_day_share(key, cells):
            minutes = (cells.str.replace(",", ".").astype(float) * 1440).round().astype(int)
            clock = minutes.map(lambda count: f"{count // 60:02}:{count % 60:02}").astype("str")
            return replace(table, frame=table.frame.assign(**{key: clock}))
    return table


def _is_day_share(key: str, cells: pd.Series) -> bool:
    return bool(re.fullmatch("time|(uhr)?zeit|tijd", key) and matches(cells, r"[01]|0[.,]\d+").all())


def transposed(table: Table) -> Table:
    """A column for each series, where the table has a row for each: under times, or under the hours of one day."""
    if not 0 < len(table.frame) <= _MOST_SERIES or len(table.titles) < 13:
        return table
    top = table.frame.iloc[0].tolist()
    if (
        not any(table.titles.values())
        and not looks_like_date(top[0])
        and all(":" in cell and looks_like_date(cell) for cell in top[1:])
    ):
        label, *slots = table.titles
        return _turned(replace(table, frame=table.frame.iloc[1:]), label, slots, {"time": top[1:]})
    slots = [key for key, title in table.titles.items() if re.fullmatch(f"{_SLOT}|H\\d\\d?Q[1-4]", title)]
    labels = [key for key in table.titles if key not in slots]
    if len(slots) < 23 or len(labels) != 1 or date_columns(table):
        return table
    # A day that fills a cell outranks one inside a remark, such as the day of publication.
    cells = [cell for row in table.preamble for cell in row]
    days = set(filter(_DAY.fullmatch, cells)) or {
        day
        for cell in cells
        for day in _DAY.findall(cell)
        if not re.search("(?i)emisi|publi|issue|creat|print|export", cell)
    }
    if len(days) != 1:
        return table
    slots = [key for key in slots if table.frame[key].ne("").any()]
    titles = [table.title(key) for key in slots]
    numbers = [
        str(list(table.titles).index(key)) if "Q" in title else re.sub(r"\D", "", title)
        for key, title in zip(slots, titles, strict=True)
    ]
    when = {"time": titles} if ":" in "".join(titles) else {"period": numbers}
    return _turned(table, labels[0], slots, {"date": [*days] * len(slots)} | when)


def _turned(table: Table, label: str, slots: list[str], when: dict[str, list[str]]) -> Table:
    if table.frame[label].map(key_of).duplicated().any():
        return table
    turned = Table.of(
        table.name, dict(zip(table.frame[label], table.frame[slots].to_numpy().tolist(), strict=True)) | when
    )
    return replace(table, frame=turned.frame, titles=turned.titles, row_word="interval", parts=(), sections=())


def unpivoted(table: Table) -> Table:
    """One row for each interval, where the table has a row for each day and a column for each interval."""
    labels = {key: re.fullmatch(_SLOT, title) for key, title in table.titles.items()}
    slots = {key: found[1] or found[2] for key, found in labels.items() if found}
    if len(slots) < 23:
        return table
    kept = [key for key in table.titles if key not in slots and not re.search("total|sum|max|min|av", key)]
    clock = "time" if ":" in next(iter(slots.values())) else "period"
    kept = [key for key in kept if key not in (clock, "value")]
    frame = table.frame[kept].iloc[np.repeat(np.arange(len(table.frame)), len(slots))].copy()
    frame[clock] = pd.array(list(slots.values()) * len(table.frame), dtype="str")
    frame["value"] = pd.array(table.frame[list(slots)].to_numpy().ravel(), dtype="str")
    # Rows need their own index; the line stays in its low digits, where messages look for it.
    span = int(table.frame.index.max()) // PART_LINES + 1
    frame.index = frame.index + np.tile(np.arange(len(slots)), len(table.frame)) * span * PART_LINES
    parts = (table.parts or ("",) * span)[:span] * len(slots)
    frame = frame[frame["value"].ne("")] if clock == "period" else frame
    own = [(start, name) for start, name in table.sections if start < span * PART_LINES]
    sections = tuple((start + slot * span * PART_LINES, name) for slot in range(len(slots)) for start, name in own)
    titles = {key: table.titles.get(key, key) for key in frame}
    return replace(table, frame=frame, titles=titles, parts=parts, sections=sections)


def without_totals(table: Table, job: Job) -> Table:
    """Without the totals and remarks that exports put around and between their rows."""
    dates = date_columns(table)
    if not dates:
        return table
    for key in clock_columns(table)[:1]:
        sums = table.frame[key].str.contains(_TOTALS)
        job.drop(table, sums, "a day's total")
        table = table.where(~sums)
    frame = table.frame
    timeless = ~matches(frame[dates[0]], r"(?s)\W?\d.*|.*\d:\d\d.{0,12}")
    if not 0 < timeless.sum() <= 1000:
        return table
    suspects = frame[timeless]
    lines, last = [], frame.index.difference(suspects.index).max()
    for line, *cells in suspects.itertuples():
        filled = [cell for cell in cells if cell]
        if filled and not any(looks_like_date(cell) and not is_number(cell) for cell in filled):
            is_remark = not any(map(is_number, filled)) and (len(filled) == 1 or line > last)
            if re.search(_TOTALS, filled[0]) or (is_remark and key_of(filled[0]) not in ("nan", "true")):
                lines.append(line)
    extra = pd.Series(frame.index.isin(lines), index=frame.index)
    job.drop(table, extra, "a total or a remark, with no time")
    # A remark may still name the zone or the unit, or say what the times mark.
    remarks = [row for row in frame[extra].to_numpy().tolist() if not any(map(is_number, row))]
    return replace(table.where(~extra), preamble=table.preamble + remarks)
