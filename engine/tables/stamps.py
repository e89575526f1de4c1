"""Dates and times as people spell them, before any time zone is applied."""

import re
from dataclasses import dataclass
from functools import lru_cache

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from engine.tables.numerals import matches
from engine.tables.questions import ask
from engine.tables.table import Table, key_of

_CLOCK = r"(?P<H>\d{1,2})(?:[:.h](?P<M>\d\d)(?:[:.](?P<S>\d\d)(?:[.,]\d+)?)?)? ?(?P<half>[ap]\.?m\.?)?(?: uhr)?"
_ZONE = r" ?\(?(?P<zone>z|(?:utc|gmt)? ?[+-]\d{1,2}(?::?\d\d)?|[a-z]{2,5})?\)?(?:\[[\w/+-]+\])?"
_TAIL = rf"(?:(?:t|[ _,:]+(?:at |- )?){_CLOCK}{_ZONE})?$"
_WEEKDAY = r"^(?:[a-zà-ü]{2,10}\.?,? )?"
_MONTH = r"(?P<name>[a-zà-ü]{3,10})\.?"
_SPELLINGS = {
    "iso": rf"{_WEEKDAY}(?P<a>\d{{4}})[-/.](?P<b>\d{{1,2}})[-/.](?P<c>\d{{1,2}}){_TAIL}",
    "numeric": rf"{_WEEKDAY}(?P<a>\d{{1,2}})(?P<mark>[-/.]) ?(?P<b>\d{{1,2}})[-/.] ?(?P<c>\d{{4}}|\d\d)\.?{_TAIL}",
    "compact": r"^(?P<a>(?:19|20)\d\d)(?P<b>[01]\d)(?P<c>[0-3]\d)"
    rf"(?:[t :_]?(?P<H>\d\d)(?::?(?P<M>\d\d)(?::?(?P<S>\d\d))?)?{_ZONE})?$",
    "day_name": rf"{_WEEKDAY}(?P<c>\d{{1,2}})(?:st|nd|rd|th|\.)?[- /]?{_MONTH}[- /,]*(?P<a>\d{{4}}|\d\d){_TAIL}",
    "name_day": rf"{_WEEKDAY}{_MONTH}[- ](?P<c>\d{{1,2}})(?:st|nd|rd|th)?[-, ]+(?P<a>\d{{4}}){_TAIL}",
}
_EPOCH = r"[12]\d{9}(?:\d{3})?(?:\.0+)?"
_SERIAL = r"[345]\d{4}(?:[.,]\d+)?"
_DATE = re.compile("|".join(re.sub(r"\?P<\w+>", "?:", pattern) for pattern in _SPELLINGS.values()) + f"|^{_EPOCH}$")
_RANGE = r"^(?P<a>.*\d.*?)(?: +(?:-|–|to|bis) +|–)(?P<b>\d.*:.*)$"
_TIGHT_RANGE = r"^(.*[ t]\d{1,2}:\d\d)-(\d{1,2}:\d\d)$"
_BARE = r"(?:\d[\d./-]*[ T])?\d[\d./:+Z]*|\d[\d./-]*|"
_MONTH_NAMES = (
    "jan ene gen", "feb fev", "mar mrz maa mrt", "apr avr abr", "may mai mei maj mag", "jun juin giu",
    "jul juil lug", "aug aou ago", "sep set", "oct okt ott out", "nov", "dec dez dic des",
)  # fmt: skip
_MONTHS = {name: month for month, names in enumerate(_MONTH_NAMES, 1) for name in names.split()}
_EXAMPLE = "Write it as 2024-03-31 14:00"


@dataclass(frozen=True)
class Stamps:
    """Each row's clock time (NaT if empty), the zone written after it, and its end if it is a range."""

    wall: pd.Series
    zone: pd.Series
    has_clock: bool
    has_24: bool
    end: "Stamps | None" = None


@lru_cache(maxsize=4096)
def looks_like_date(cell: str) -> bool:
    if len(cell) > 90:
        return False
    cell = " ".join(cell.lower().split())
    if ":" not in cell:  # no range
        return _DATE.match(cell) is not None
    return any(_DATE.match(re.sub(pattern, r"\1", cell)) for pattern in (_RANGE, _TIGHT_RANGE))


def read_stamps(
    table: Table, key: str, clock: str | None = None, *, order: str | None = None, usual_order: str | None = None
) -> Stamps:
    """A column of dates, joined with the `clock` column if the time of day stands apart.

    `order` is the user's word on day and month; `usual_order` is a layout's habit, which only breaks a tie.
    """
    text = _tidy(table.frame[key])
    if clock:
        times = _clocks(table.frame[clock])
        dates = text.str.replace(r"[ t]0?0:00(?::00(?:\.0+)?)?$| 12:00(?::00)? am$", "", regex=True)
        text = (dates + " " + times).where(text.ne("") & times.ne(""), "")
    if not matches(text, r".*\d.*(?: +(?:-|–|to|bis) +|–)\d.*:.*").any() or _is_dashed(text):
        return _parse(table, key, clock, text, order, usual_order)
    halves = pc.extract_regex(pa.array(text.array), _RANGE)
    starts, ends = (
        pd.Series(pc.coalesce(pc.struct_field(halves, half), pa.array(text.array)), text.index, dtype="str")
        for half in "ab"
    )
    first = _parse(table, key, clock, starts, order, usual_order)
    if ends.str.fullmatch(r"(?:\d{1,2}:\d\d(?::\d\d)?(?: ?[ap]m)?)?").all():
        last = _parse(table, key, clock, ("2000-01-01 " + ends).where(ends.ne(""), ""), None, None)
        length = (last.wall - first.wall) % pd.Timedelta(days=1)
        last = Stamps(first.wall + length, first.zone, True, False)
    else:
        last = _parse(table, key, clock, ends, order, usual_order)
    return Stamps(first.wall, first.zone, first.has_clock, False, last)


def _is_dashed(text: pd.Series) -> bool:
    """Whether the dash stands between a date and its time, not between two times."""
    return bool(text.str.fullmatch(r"(?:[\d./-]+ - \d{1,2}:\d\d(?::\d\d)?)?").all())


def _clocks(cells: pd.Series) -> pd.Series:
    """Times of day and their ranges, in one spelling. A day has few, so each is worked out once."""
    codes, distinct = pd.factorize(_tidy(cells))
    times = distinct.tolist()
    for pattern, plain in (
        (r"^1(?:899|900)-\d\d-\d\d[ t]", ""),
        (r"^(\d\d?) ?- ?(\d\d?)$", r"\1:00 - \2:00"),
        (r"^(\d{1,2}(?::\d\d)?) ?- ?(\d{1,2}:\d\d)$", r"\1 - \2"),
    ):
        times = [re.sub(pattern, plain, time) for time in times]
    if all(re.fullmatch(r"\d{0,4}", time) for time in times) and any(len(time) > 2 for time in times):  # 0930
        times = [re.sub(r"^(\d\d?)(\d\d)$", r"\1:\2", time) for time in times]
    return pd.Series(pd.array(times, dtype="str").take(codes), cells.index)


def _tidy(cells: pd.Series) -> pd.Series:
    if matches(cells, _BARE).all():
        return cells.str.lower()
    text = cells.str.lower().str.replace("[ \xa0\u202f]{2,}|[\xa0\u202f]", " ", regex=True)
    text = text.str.replace('^(?:\'|=")|"$|^(?:na|n/a|nat|null|none|-)$', "", regex=True)
    # 10:00-11:00 is a range, but 10:00-05:00 is an offset: ranges end at many times, offsets take two values.
    if matches(text, _TIGHT_RANGE).any() and text.str.replace(_TIGHT_RANGE, r"\2", regex=True).nunique() > 3:
        return text.str.replace(_TIGHT_RANGE, r"\1 - \2", regex=True)
    return text


def _parse(table: Table, key: str, clock: str | None, text: pd.Series, order: str | None, usual: str | None) -> Stamps:
    cells = pa.array(text.array)
    cells = cells.combine_chunks() if isinstance(cells, pa.ChunkedArray) else cells
    walls, zones = np.full(len(text), "NaT", dtype="datetime64[us]"), np.full(len(text), "", dtype=object)
    filled = _lengths(cells) > 0
    rest = np.flatnonzero(filled)
    has_clock = has_24 = False
    for spelling, pattern in _SPELLINGS.items():
        if not len(rest):
            break
        found = pc.extract_regex(cells.take(rest), pattern)
        matched = found.is_valid().to_numpy(zero_copy_only=False)
        if not matched.any():
            continue
        parts = dict(zip(found.type.names, found.drop_null().flatten(), strict=True))
        rows, rest = rest[matched], rest[~matched]
        a, c, hour, minute, second = (_integers(parts[part]) for part in "acHMS")
        b = np.array([_month(name) for name in parts["name"].to_pylist()]) if "name" in parts else _integers(parts["b"])
        if spelling == "numeric":
            days, year = _settle(table, key, parts, text.index[rows], a, b, c, order, usual), c
        else:
            days, year = _days(a, b, c), a
        valid = (minute < 60) & (second <= 60) & ((hour < 24) | ((hour == 24) & (minute + second == 0)))
        valid &= (year >= 1000) | (_lengths(parts["c" if spelling == "numeric" else "a"]) < 4)
        if "half" in parts:
            is_late = pc.starts_with(parts["half"], "p").to_numpy(zero_copy_only=False)
            hour = np.where((_lengths(parts["half"]) > 0) & (hour <= 12), hour % 12 + 12 * is_late, hour)
        has_clock, has_24 = has_clock or bool(_lengths(parts["H"]).any()), has_24 or bool((hour == 24).any())
        seconds = (hour * 3600 + minute * 60 + second).astype("timedelta64[s]")
        walls[rows] = np.where(valid, days + seconds, np.datetime64("NaT"))
        zones[rows] = parts["zone"].to_numpy(zero_copy_only=False)
    wall, zone = pd.Series(walls, text.index), pd.Series(zones, text.index, dtype="str")
    if len(rest):
        others = text.iloc[rest]
        if len(epoch := others[others.str.fullmatch(_EPOCH)].astype(float)):
            epoch = epoch.where(epoch < 1e11, epoch / 1000).round().astype("int64")
            wall[epoch.index], zone[epoch.index], has_clock = pd.to_datetime(epoch, unit="s"), "z", True
        if len(serial := others[others.str.fullmatch(_SERIAL)].str.replace(",", ".").astype(float)):
            # A spreadsheet's count of days, often cut to five decimals: good to the minute only.
            wall[serial.index] = pd.Timestamp("1899-12-30") + pd.to_timedelta((serial * 1440).round(), unit="min")
            has_clock = has_clock or bool((serial % 1).any())
    bad = wall.isna() & filled
    if bad.any():
        if clock and all(map(looks_like_date, table.frame.loc[bad, key].head(10))):
            raise table.refusal(clock, bad, "is not a time of day, or its date does not exist", "Write it as 14:00")
        raise table.refusal(key, bad, "is not a date and time", _EXAMPLE)
    return Stamps(wall, zone, has_clock, has_24)


def _month(name: str) -> int:
    plain = key_of(name)
    return _MONTHS.get(plain[:4]) or _MONTHS.get(plain[:3], 0)


def _lengths(texts: pa.Array) -> np.ndarray:
    return np.asarray(pc.binary_length(texts))


def _integers(digits: pa.Array) -> np.ndarray:
    return np.asarray(pc.cast(pc.ascii_lpad(digits, 1, "0"), pa.int64()))


def _days(year: np.ndarray, month: np.ndarray, day: np.ndarray) -> np.ndarray:
    """NaT where there is no such date."""
    year = np.where(year < 70, year + 2000, np.where(year < 100, year + 1900, year))
    first = ((year - 1970) * 12 + month - 1).astype("datetime64[M]")
    days = first.astype("datetime64[D]") + (day - 1).astype("timedelta64[D]")
    valid = (month >= 1) & (month <= 12) & (days.astype("datetime64[M]") == first) & (year >= 1900) & (year <= 2200)
    return np.where(valid, days, np.datetime64("NaT"))


def _settle(
    table: Table,
    key: str,
    parts: dict[str, pa.Array],
    lines: pd.Index,
    a: np.ndarray,
    b: np.ndarray,
    c: np.ndarray,
    order: str | None,
    usual: str | None,
) -> np.ndarray:
    """The dates in the one order of day and month that the column allows."""
    readings = {"dmy": _days(c, b, a), "mdy": _days(c, a, b)}
    marks = parts["mark"].unique().to_pylist()
    is_short = (_lengths(parts["c"]) == 2).all()
    # A year changes less often than a day or a month.
    if is_year_first := is_short and len(np.unique(c)) > len(np.unique(a)):
        readings = {"ymd": _days(a, b, c)} | readings
    elif is_short and (order == "ymd" or marks == ["-"]):
        readings["ymd"] = _days(a, b, c)
    if order in readings:
        return readings[order]
    faults = {name: int(np.isnat(days).sum()) for name, days in readings.items()}
    possible = [name for name in readings if faults[name] == min(faults.values())]
    usual = usual or ("dmy" if marks == ["."] and not is_year_first else None)
    differ = np.any([readings[name] != readings[possible[0]] for name in possible], axis=0)
    if len(possible) == 1 or min(faults.values()) or not differ.any():
        return readings[possible[0]]
    # Days that follow one another in one order are a month apart in the other.
    steps = {name: np.diff(np.unique(readings[name])).astype(int) for name in possible}
    running = [name for name in possible if len(steps[name]) and (steps[name] == 1).all()]
    days = len(steps[possible[0]]) + 1
    if len(running) == 1 and (days > 3 or len(lines) >= 6 * days):
        if running[0] != usual:
            table.notes.append(f"Dates were read as {running[0]}, in which the days follow one another (--date-order).")
        return readings[running[0]]
    if usual in possible:
        return readings[usual]
    first = pd.Series(differ & (differ.cumsum() == 1), index=lines)
    choices = " or ".join(f"{readings[name][differ][0]} (--date-order {name})" for name in possible)
    error = table.refusal(key, first, "could have its day or its month first", f"Say whether it is {choices}")
    raise ask(error, date_order=possible[0])
