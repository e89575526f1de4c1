"""From clock times to instants: zones, and the hours that a clock change skips or repeats."""

import datetime as dt
import re
from functools import cache
from zoneinfo import ZoneInfo, available_timezones

import numpy as np
import pandas as pd

from engine.errors import refuse
from engine.tables.questions import ask
from engine.tables.stamps import Stamps, read_stamps
from engine.tables.table import Table, quoted

_OFFSET_HOURS = {
    "z": 0, "utc": 0, "gmt": 0, "ut": 0, "wet": 0, "west": 1, "bst": 1, "cet": 1, "cest": 2, "mez": 1, "mesz": 2,
    "eet": 2, "eest": 3, "est": -5, "edt": -4, "cst": -6, "cdt": -5, "mst": -7, "mdt": -6, "pst": -8, "pdt": -7,
    "akst": -9, "akdt": -8, "hst": -10, "jst": 9, "awst": 8, "acst": 9.5, "acdt": 10.5, "aest": 10, "aedt": 11,
    "nzst": 12, "nzdt": 13,
}  # fmt: skip
_OFFSET = re.compile(r"(?:utc|gmt)? ?([+-])(\d{1,2})(?::?([0-5]\d))?")


@cache
def _zone_names() -> dict[str, str]:
    return {name.lower(): name for name in available_timezones()}


def zone_of(name: str) -> dt.tzinfo:
    """The zone of a name such as Europe/Berlin, or of a fixed offset such as UTC+01:00."""
    text = name.strip().lower()
    if text in ("utc", "z", "gmt"):
        return dt.UTC
    if (hours := _written_offset(text)) is not None:
        return dt.timezone(dt.timedelta(hours=hours))
    if text not in _zone_names():
        raise refuse(f"{quoted(name)} is not a time zone", "Give --timezone a name such as Europe/Berlin, or UTC+01:00")
    return ZoneInfo(_zone_names()[text])


def _written_offset(text: str) -> float | None:
    found = _OFFSET.fullmatch(text)
    if not found or int(found[2]) > 14:
        return None
    return (int(found[2]) + int(found[3] or 0) / 60) * (-1 if found[1] == "-" else 1)


def offset_hours(text: str, zone: dt.tzinfo | None = None) -> float | None:
    """What a suffix such as +02:00 or CEST stands for. `zone` has the say on its own, since CST is also China's."""
    for month in (1, 7):
        moment = dt.datetime(2024, month, 1, tzinfo=zone)
        if (moment.tzname() or "").lower() == text and (offset := moment.utcoffset()) is not None:
            return offset.total_seconds() / 3600
    return _OFFSET_HOURS.get(text, _written_offset(text))


def localise(wall: pd.Series, zone: dt.tzinfo, second: "pd.Series | None" = None) -> pd.Series:
    """UTC instants, NaT in the skipped hour. In the repeated hour, rows marked `second` are the later ones."""
    first = np.ones(len(wall), dtype=bool) if second is None else ~second.to_numpy(dtype=bool)
    return wall.dt.tz_localize(zone, ambiguous=first, nonexistent="NaT").dt.tz_convert("UTC")


def repeated(wall: pd.Series, zone: dt.tzinfo) -> pd.Series:
    """Which clock times fall in an hour that the zone has twice."""
    early = localise(wall, zone)
    return early.notna() & (early != localise(wall, zone, wall.notna()))


def direction(wall: pd.Series) -> int:
    """1 for oldest first, -1 for newest first, 0 for rows in no order."""
    steps = np.diff(wall.dropna().astype("int64").to_numpy())
    up, down = int((steps > 0).sum()), int((steps < 0).sum())
    return 1 if down <= max(1, up / 4) and up >= down else -1 if up <= max(1, down / 4) else 0


def second_pass(wall: pd.Series, zone: dt.tzinfo) -> pd.Series:
    """Which rows of a series belong to the second run of a repeated hour, going by the order of the rows."""
    second = pd.Series(False, index=wall.index)
    twice = wall[repeated(wall, zone)]
    if direction(wall) < 0:
        twice = twice[::-1]
    for _, hour in twice.groupby(twice.dt.date):
        turned_back = hour.diff() < pd.Timedelta(0)
        if turned_back.sum() == 1:
            second[hour.index] = turned_back.cumsum() > 0
        else:  # one value an hour, or a file sorted by its clock times
            same = hour.groupby(hour)
            second[hour.index] = same.cumcount() >= same.transform("size") / 2
    return second


def instants(
    table: Table, key: str, stamps: Stamps, zone: dt.tzinfo | None, second: "pd.Series | None" = None
) -> pd.Series:
    """The stamps in UTC: by their own offsets where they have them, else in `zone`. NaT in a skipped hour."""
    offsets = {text: offset_hours(text, zone) for text in stamps.zone.unique() if text}
    if unknown := [text for text, hours in offsets.items() if hours is None]:
        cause = "ends in a time zone that is not known"
        raise table.refusal(key, stamps.zone.isin(unknown), cause, "Name the zone with --timezone")
    codes, texts = pd.factorize(stamps.zone)
    hours = np.array([offsets.get(text) for text in texts], dtype=float)[codes]
    utc = stamps.wall.to_numpy(dtype="datetime64[us]") - (hours * 3600).round().astype("timedelta64[s]")
    marked = pd.Series(pd.DatetimeIndex(utc, tz="UTC"), stamps.wall.index)
    bare = stamps.wall.notna() & np.isnan(hours)
    if not bare.any():
        return marked
    if zone is None:
        remedy = "Name the zone of the file's clock with --timezone, such as Europe/Berlin or UTC"
        error = table.refusal(key, bare & (bare.cumsum() == 1), "has no time zone, and the file names none", remedy)
        raise ask(error, timezone="UTC")
    return marked.where(~bare, localise(stamps.wall, zone, second))


def read_times(table: Table, key: str, timezone: str | None = None, *, date_order: str | None = None) -> pd.Series:
    """A column of separate events in UTC, NaT where empty. A time in the repeated hour is taken as the first."""
    stamps = read_stamps(table, key, order=date_order)
    times = instants(table, key, stamps, zone_of(timezone) if timezone else None)
    if (skipped := stamps.wall.notna() & times.isna()).any():
        raise table.refusal(key, skipped, f"does not exist in {timezone}: the clocks go forward", "Correct the time")
    return times
