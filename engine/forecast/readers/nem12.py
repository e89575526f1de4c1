"""Australia's NEM12 meter data as a table with a column for each channel, through nemreader."""

import re
from dataclasses import replace

import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.reading import Job, listing
from engine.tables import Table, limits
from engine.tables.grids import Grid, is_number
from engine.tables.table import quoted

_CHANNELS = {"E": "import", "B": "export", "Q": "reactive"}
_AGAIN = "Use the file as it was downloaded"


def is_nem(grid: Grid) -> bool:
    """Retailers often leave the 100 record out."""
    head = grid.rows[:20]
    if any(row[0] == "100" and "".join(row[1:2]).upper() in ("NEM12", "NEM13") for row in head):
        return True
    opens = [at for at, row in enumerate(head[:-1]) if row[0] == "200" and len(row) > 8 and not is_number(row[7])]
    return any(head[at + 1][0] == "300" for at in opens)


def nem12_table(grids: list[Grid], job: Job) -> Table:
    days: dict[tuple[str, str, str], tuple[str, pd.DataFrame]] = {}
    count, revised, left = 0, 0, set()
    for grid in grids:
        for place, channel, day, events in _days(grid, job):
            nmi, suffix = channel[1], (channel[4] or channel[3]).upper()
            if suffix[:1] not in _CHANNELS:
                left.add(suffix)
                continue
            updated, rows = _intervals(channel, day, events, grid.separator, job, place)
            limits.check(count := count + len(rows), limits.MAX_ROWS, "rows", job.name)
            earlier = days.get(key := (nmi, suffix, day[1]))
            revised += earlier is not None and not earlier[1]["value"].equals(rows["value"])
            if earlier is None or earlier[0] <= updated:
                days[key] = updated, rows.assign(nmi=nmi, suffix=suffix)
    if not any(suffix.startswith("E") for _, suffix, _ in days):
        raise job.refuse("This NEM12 file has no day of import (an E channel)", "Ask for the consumption data")
    if revised:
        job.warnings.append(f"{revised:,} days stand twice with different values; the later revision was read.")
    if left:
        job.notes.append(f"Left out the channels {listing(sorted(left))}.")
    return _side_by_side(pd.concat([rows for _, rows in days.values()], ignore_index=True), job)


def _days(grid: Grid, job: Job) -> list[tuple[str, list[str], list[str], list[list[str]]]]:
    """Each 300 record with its place, its 200 record and its 400 records."""
    days: list[tuple[str, list[str], list[str], list[list[str]]]] = []
    channel: list[str] = []
    for row, line in zip(grid.rows, grid.lines, strict=True):
        place = f"{grid.label}, row {line}".lstrip(", ")
        if row[0] == "250":
            cause = "This is a NEM13 file, with a reading every few months and nothing of the hours between"
            raise job.refuse(cause, "Ask for interval data, in NEM12")
        if row[0] == "200":
            channel = [*row, *[""] * 9][:9]
        elif row[0] == "300" and channel:
            days.append((place, channel, row, []))
        elif row[0] == "400" and days:
            days[-1][3].append([*row, *[""] * 6][:6])
        elif row[0] not in ("100", "500", "550", "900") and (row[0] == "300" or sum(map(is_number, row)) > 20):
            raise job.refuse("This row has values, but is no day of a NEM12 channel", _AGAIN, place)
    return days


def _intervals(
    channel: list[str], day: list[str], events: list[list[str]], separator: str, job: Job, place: str
) -> tuple[str, pd.DataFrame]:
    """When the day was last revised, and its intervals. The library skips a faulty day, so that is checked here."""
    from nemreader.nem_reader import parse_300_row, parse_400_row, update_reading_events

    unit = units.power(channel[7]) or units.reactive(channel[7])
    if not unit or not re.fullmatch("1|5|10|15|30|60", channel[8]):
        cause = f"The channel's unit {quoted(channel[7])} or its interval {quoted(channel[8])} is not one of NEM12"
        raise job.refuse(cause, _AGAIN, place)
    minutes = int(channel[8])
    end = next((at for at, cell in enumerate(day[2:], 2) if re.fullmatch(r"[AEFNSV]\d{0,2}", cell)), None)
    if (found := (end or len(day)) - 2) != 1440 // minutes or end is None:
        cause = f"This day has {found} cells where it needs {1440 // minutes} values and then a quality flag"
        raise job.refuse(cause, "Download the file again: it may have been cut short", place)
    cells = [cell if separator == "," else cell.replace(",", ".") for cell in day[2:end]]
    if bad := [cell for cell in cells if not re.fullmatch(r"(-?[0-9]*\.?[0-9]+([eE][-+]?[0-9]{1,2})?)?", cell)]:
        raise job.refuse(f"{quoted(bad[0])} is not a number", _AGAIN, place)
    try:
        record = parse_300_row([*day[:2], *cells, *day[end:], *[""] * 4], minutes, channel[7], channel[6])
        readings = record.interval_values
        for event in events:
            readings = update_reading_events(readings, parse_400_row(event, minutes))
        if not re.fullmatch(r"(19|20)\d{6}", day[1]):
            raise ValueError("no day")
    except (ValueError, TypeError, OverflowError):
        raise job.refuse("The day's date, or a 400 record after it, is not valid", _AGAIN, place) from None
    quality = [str(reading.quality_method)[:1] for reading in readings]
    values = pd.Series([reading.read_value for reading in readings], dtype=float).mask(
        [flag == "N" for flag in quality]
    )
    energy = values * unit.factor * (1 if unit.per_interval else minutes / 60)
    rows = {"start": [reading.t_start for reading in readings], "minutes": minutes, "value": energy, "quality": quality}
    return str(record.update_datetime or ""), pd.DataFrame(rows)


def _side_by_side(rows: pd.DataFrame, job: Job) -> Table:
    """On each day every channel is summed to the longest interval among them."""
    if estimated := rows["quality"].isin(("E", "S", "F")).sum():
        job.notes.append(f"{estimated:,} values are the meter reader's estimates or substitutes.")
    midnight = rows["start"].dt.normalize()
    length = pd.to_timedelta(rows.groupby(["nmi", midnight])["minutes"].transform("max"), unit="min")
    start = midnight + (rows["start"] - midnight) // length * length
    sums = rows.assign(start=start, end=start + length).groupby(["nmi", "start", "end", "suffix"])["value"]
    limits.check(rows["suffix"].nunique(), 50, "channels", job.name)
    wide = sums.sum(skipna=False).unstack("suffix").reset_index()
    columns = {"NMI": wide.pop("nmi").tolist()}
    columns |= {
        f"{edge} (UTC+10:00)": wide.pop(edge).to_numpy("datetime64[m]").astype(str).tolist()
        for edge in ("start", "end")
    }
    for suffix in wide:
        title = f"{suffix} {_CHANNELS[suffix[0]]} ({'kvarh' if suffix[0] == 'Q' else 'kWh'})"
        columns[title] = [None if pd.isna(value) else value for value in wide[suffix].tolist()]
    return replace(Table.of(job.name, columns), row_word="interval")
