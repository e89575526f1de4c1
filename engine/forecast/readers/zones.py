"""Whose clock a file keeps."""

import datetime as dt
import re
from dataclasses import replace

import pandas as pd

from engine.errors import InputError
from engine.forecast.readers.layouts import Layout
from engine.forecast.readers.reading import Job
from engine.forecast.readers.time_columns import clock_columns, date_columns, is_end
from engine.tables import Table, key_of
from engine.tables.stamps import Stamps
from engine.tables.table import quoted
from engine.tables.times import offset_hours, zone_of

# A header that names a clock by its abbreviation nearly always means that clock as it changes with the seasons.
_CLOCKS = {
    "Europe/Brussels": "cet|cest|mez|mesz",
    "Europe/Helsinki": "eet|eest",
    "Europe/Lisbon": "wet",
    "Europe/London": "bst",
    "America/New_York": "ept|est|edt",
    "America/Chicago": "cpt|cst|cdt",
    "America/Denver": "mpt|mst|mdt",
    "America/Los_Angeles": "ppt|pst|pdt",
}
_WINTER_ONLY = "cet|mez|eet|wet|est|cst|mst|pst"
_REGION = r"\b(?:Africa|America|Asia|Atlantic|Australia|Europe|Indian|Pacific|US|Etc)/[\w/+-]+"
_UTC = r"(?<![a-z])(?:utc|gmt)(?: ?[+-]\d{1,2}(?::?\d\d)?)?(?![a-z])"
_ZONE = "time_?zone|zeitzone|tijdzone|tid[sz]*[zs]one|fuseau|zona_horaria|(?<![a-z])tz(?![a-z])|(?:utc|gmt)_?offset"
_STANDARD = (
    r"(?i)\blst\b|(?:local|\bin|:|^) ?standard time|winter ?(?:time|zeit|tijd)|normal(?:zeit|tid)|"
    r"\b(?:no|not|without|ohne|keine)\b[a-z ]{1,16}(?:dst|daylight|summer time|sommerzeit)"
)
# What may name a clock: an abbreviation such as AEST, or words such as "Eastern Time".
_NAMED_CLOCK = (
    r"\b(?:(?!LAST|POST|COST|TEST|[DL]ST)[A-Z]{1,2}[SDP]T|[CEW]ET|MES?Z)\b|(?i:(?:standard|daylight|solar|market|"
    r"eastern|central|mountain|pacific|atlantic|european|prevailing)(?: savings?)? time|"
    r"\((?:eastern|central|mountain|pacific|z|[ecmp]t)\)|"
    r"(?<![a-z])(?:a[ecw]|nz|ak|[hj])[sd]t(?![a-z])|\((?!local|start|end|date|clock|unix)[a-z]{4,} time\))|"
    r"\([A-Z]{2,3}T\)|(?:\(|: )[+-]\d\d:\d\d"
)
_IN_A_TITLE = f"(?i:{_REGION}|{_UTC})|{_NAMED_CLOCK}"
_US_HOURS = {"eastern|et": -5, "central(?!_euro)|ct": -6, "mountain|mt": -7, "pacific|pt": -8}
_MARK = r"(?:UTC|GMT)?[+-]\d\d:\d\d|UTC|CES?T|MES?Z|(?:A[ECW]|NZ)[SD]T"
_REMEDY = "Give --timezone a name such as Europe/Berlin or, for one offset all year, such as UTC+01:00"
_BESIDE_AN_OFFSET = (
    "all|the|times?|(time)?stamps?|dates?|data|values|are|is|in|as|and|given|shown|reported|expressed|note|"
    "coordinated|universal|fixed|offset|h|hours?|alle|zeiten|zeitstempel|tijden|von|from|start"
)


def _zone_columns(table: Table) -> list[str]:
    """By their names, or under any name by their cells."""
    marked = [
        key for key in table.titles if (own := table.sample(key)) and all(re.fullmatch(_MARK, cell) for cell in own)
    ]
    return table.matching(_ZONE) or marked


def with_zone_column(table: Table, stamps: Stamps, key: str) -> Stamps:
    """The stamps, with the offsets of a column that says EST or EDT row by row."""
    found = sorted(_zone_columns(table), key=lambda column: is_end(column) != is_end(key))
    found = [column for column in found if column.startswith(key)] or found
    found = [column for column in found if column.split("_")[0] == key.split("_")[0]] or found
    if not found:
        return stamps
    cells = table.frame[found[0]].str.lower()
    # -300 may be minutes.
    if any(text and (offset_hours(text) is None or re.fullmatch(r"[+-]\d{3}", text)) for text in cells.unique()[:50]):
        return stamps
    return replace(stamps, zone=stamps.zone.where(stamps.zone.ne(""), cells))


def file_zone(table: Table, keys: list[str], stamps: Stamps, layout: Layout, job: Job) -> dt.tzinfo | None:
    """The zone of stamps that carry no offset: the file's own word, then the user's, then the site's."""
    given, site = job.option("timezone"), job.options.site_timezone
    if (stamps.zone.ne("") | stamps.wall.isna()).all():
        job.notes += [f"Each time states its own zone, so --timezone {given} was not needed."] if given else []
        _doubt_winter_marks(stamps, given or site, job)
        job.timezone = job.timezone or ("UTC" if stamps.zone.isin(("z", "")).all() else "as written after each time")
        return zone_of(known) if (known := given or site) else None
    titles = [text for text in map(table.title, keys) if _speaks_of_zone(text)]
    remarks = _zone_remarks(table)
    exact = [_exact(text, is_title=True) for text in titles] or [_exact(text) for text in remarks]
    exact += [_exact(text) for text in remarks if not (any(exact) or _clock(" ".join(titles)))]
    said = titles + remarks
    standard = next((text for text in said if re.search(_STANDARD, text)), "")
    name: str | None = _open_meteo_offset(table) or next(filter(None, exact), None) or layout.zone
    if name:
        if given and not _agree(stamps, zone_of(given), zone_of(name)):
            job.warnings.append(f"The file's times are in {name}, so --timezone {given} was not used.")
    else:
        name = _loosely_named(
            [text for text in said if text != standard or _speaks_of_zone(re.sub(_STANDARD, "", text))],
            stamps,
            layout,
            job,
        )
    if not name:
        if standard:
            raise job.ask(f"{quoted(standard)} does not say which zone's standard time", _REMEDY, timezone="UTC")
        return None
    if (layout.standard_time or standard) and (winter := _standard(zone_of(name))):
        if layout.standard_time:
            job.notes.append(f"{layout.name} keeps standard time all year, so {name} was read as {winter}.")
        else:
            job.warnings.append(
                f"The file says {quoted(standard)}, so {name} was read as {winter} all year. "
                "If it keeps another offset, give that with --timezone."
            )
        name = winter
    job.timezone = name
    _doubt_other_titles(table, keys, stamps, name, job)
    return zone_of(name)


def _doubt_other_titles(table: Table, keys: list[str], stamps: Stamps, name: str, job: Job) -> None:
    """A value's title may name the clock, as in "kW (UTC)", but its EST may also mean estimated."""
    for key in [key for key in table.titles if key not in keys and re.search(_IN_A_TITLE, table.title(key))]:
        title, zone = table.title(key), zone_of(name)
        exact = _exact(title, is_title=True)
        fits = _agree(stamps, zone, zone_of(exact)) if exact else _fits(title, zone, stamps)
        if not fits and key not in date_columns(table) + clock_columns(table):
            job.warnings.append(f"{quoted(title)} may name the zone, but the times were read in {name} (--timezone).")


def _loosely_named(said: list[str], stamps: Stamps, layout: Layout, job: Job) -> str | None:
    """The zone where the file names none exactly. What it has `said` is never passed over without a word."""
    given, site = job.options.timezone, job.options.site_timezone
    if given:
        if said and layout.name == "table" and not any(_fits(text, zone_of(given), stamps) for text in said):
            job.warnings.append(f"The file says {quoted(said[0])}; its times were read in {given}, as --timezone says.")
        return given
    if clock := next(filter(None, map(_clock, said)), None):
        name, abbreviations = clock
        if len(abbreviations) == 1 and re.fullmatch(_WINTER_ONLY, abbreviations[0]) and layout.name == "table":
            job.warnings.append(
                f"{abbreviations[0].upper()} was read as {name}, with summer time. "
                "If the file keeps winter time all year, give its offset with --timezone."
            )
        return name
    if said and not (site and any(_fits(text, zone_of(site), stamps) for text in said)):
        cause = f"The file says {quoted(said[0])}, which does not settle its zone and whether it keeps summer time"
        example = next((name for name in _CLOCKS if _fits(said[0], zone_of(name), stamps)), site or "UTC")
        raise job.ask(cause, _REMEDY, timezone=example)
    if site:
        lack = f"says only {quoted(said[0])}" if said else "names no time zone"
        job.warnings.append(f"The file {lack}, so the site's {'zone ' * bool(said)}was assumed: {site} (--timezone).")
    return site


def _fits(text: str, zone: dt.tzinfo, stamps: Stamps) -> bool:
    """Whether the zone has the winter offset that the text gives, or at the file's times the names that it gives."""
    if found := re.search(_UTC, _signed(text), re.I):
        return offset_hours(found[0].lower()) == _winter(zone) / dt.timedelta(hours=1)
    if "standard" not in text.lower():
        for names, hours in _US_HOURS.items():
            if re.search(f"(^|_)({names})(_|$)", key_of(text)):
                return _winter(zone) == dt.timedelta(hours=hours)
    words, clock = key_of(text).split("_"), _clock(text)
    if clock and not re.fullmatch(_WINTER_ONLY, " ".join(clock[1])):
        return _agree(stamps, zone, zone_of(clock[0]))
    offsets = {offset_hours(word, zone) for word in words}
    return all(
        (zone.utcoffset(time) or dt.timedelta()) / dt.timedelta(hours=1) in offsets for time in _sample(stamps.wall)
    )


def _doubt_winter_marks(stamps: Stamps, known: str | None, job: Job) -> None:
    """Some exports write CET after every time, in summer too, and mean the clock on the wall."""
    for mark in stamps.zone.unique()[:50].tolist():
        if re.fullmatch(_WINTER_ONLY, mark) and (clock := _clock(mark)):
            times = _sample(stamps.wall[stamps.zone.eq(mark)])
            zone = (
                zone_of(known)
                if known and _fits(mark, dt.timezone(_winter(zone_of(known))), stamps)
                else zone_of(clock[0])
            )
            if any(zone.dst(time) and zone.dst(time + dt.timedelta(hours=3)) for time in times):
                job.warnings.append(
                    f"Times in summer are marked {mark.upper()} and were read as winter time. "
                    "If they follow the clock, delete the mark and give --timezone."
                )


def _winter(zone: dt.tzinfo) -> dt.timedelta:
    return min(_offsets(zone))


def _offsets(zone: dt.tzinfo) -> set[dt.timedelta]:
    return {dt.datetime(2024, month, 1, tzinfo=zone).utcoffset() or dt.timedelta() for month in (1, 7)}


def _standard(zone: dt.tzinfo) -> str | None:
    """The winter offset of a zone that has summer time."""
    return str(dt.timezone(_winter(zone))) if len(_offsets(zone)) > 1 else None


def _speaks_of_zone(text: str) -> bool:
    return bool(
        re.search(f"(?i){_REGION}|{_UTC}", text)
        or re.search(f"UTC|{_NAMED_CLOCK}", text)
        or re.search(_STANDARD, text)
        or _clock(text)
    )


def _zone_remarks(table: Table) -> list[str]:
    """What a zone column, or a line above the table, says of the zone."""
    remarks = []
    for row in table.preamble:
        line = ", ".join(filter(None, row))[:500]
        line = re.sub(r"(?<![\d+-])\d\d?:\d\d(:\d\d)?( ?[AP]M)? ?\(?[A-Z]{3,4}\b\S*", "", line)  # when it was exported
        is_timely = re.search(r"(?i)time|date|zeit|tijd|offset|daylight|dst|\bin\b", line) or re.search(
            _UTC, line, re.I
        )
        if re.search(_ZONE, key_of(line)) or (is_timely and _speaks_of_zone(line)):
            remarks.append(line)
    remarks += [" / ".join(filter(None, table.distinct(key)[:5])) for key in _zone_columns(table)]
    return [text for text in remarks if not re.fullmatch(rf"(?:{_ZONE})?_?(?:local(?:_time)?)?", key_of(text))]


def _open_meteo_offset(table: Table) -> str | None:
    """Open-Meteo labels a whole reply with one offset, whatever the clocks do meanwhile."""
    for at, row in enumerate(table.preamble):
        keys = list(map(key_of, row))
        if "utc_offset_seconds" in keys:
            lines = [dict(zip(keys, line, strict=False)) for line in table.preamble[at + 1 :]]
            if "location_id" in keys and "location_id" in table.titles:
                lines = [line for line in lines if table.frame["location_id"].eq(line["location_id"]).any()]
            text = lines[0].get("utc_offset_seconds", "") if lines else ""
            if found := re.fullmatch(r"([-+]?)(\d{1,2})[ .,']?(\d{3})(?:[.,]0+)?|0(?:[.,]0+)?", text):
                minutes = int(found[2] + found[3]) // 60 if found[2] else 0
                return f"UTC{found[1] or '+'}{minutes // 60:02}:{minutes % 60:02}" if minutes else "UTC"
    return None


def _signed(text: str) -> str:
    return re.sub(r"(?i)(utc|gmt) ?([-+]) ?(?=\d)", r"\1\2", re.sub("[−–]", "-", text))


def _stands_alone(found: re.Match[str], is_title: bool) -> bool:
    """Whether nothing around UTC, or an offset from it, could speak of another clock."""
    text, has_offset = found.string, bool(found[0][3:])
    before, tail = key_of(text[: found.start()]), text[found.end() :]
    if re.search(r"^\d\d?(_|$)|plus|minus|utc|gmt", key_of(tail)):  # UTC+5.5, UTC+1/+2
        return False
    if has_offset and re.search(_STANDARD, text):
        return True
    if re.search("lo[ck]al|dst|summer|daylight|sommer", key_of(text)) or _clock(text):
        return False
    if is_title:
        return not (has_offset and re.match(r"\) ?\w", tail))
    if found[0].upper() == "UTC" and re.search(f"{_ZONE}|times|stamps", before) and re.match("[,;.]", tail):
        return True
    words = re.sub(_ZONE, "", f"{before}_{key_of(tail)}").split("_")
    return all(re.fullmatch(_BESIDE_AN_OFFSET, word) for word in words if word)


def _exact(text: str, is_title: bool = False) -> str | None:
    """A zone's name, or an offset with nothing beside it: "(UTC-05:00) Eastern Time" is an hour off all summer."""
    text = _signed(text)
    if len(regions := set(re.findall(_REGION, text, re.I))) > 1:
        return None
    if not (found := re.search(_REGION, text, re.I) or re.search(_UTC, text, re.I) or re.search("UTC", text)):
        return None
    if not regions and not _stands_alone(found, is_title):
        return None
    try:
        zone = zone_of(found[0])
    except InputError:
        return None
    return str(zone)


def _clock(text: str) -> tuple[str, list[str]] | None:
    words = key_of(text).split("_")
    for name, pattern in _CLOCKS.items():
        if found := [word for word in dict.fromkeys(words) if re.fullmatch(pattern, word)]:
            return name, found
    return None


def _sample(wall: pd.Series) -> list[dt.datetime]:
    wall = wall.dropna()
    return [time.to_pydatetime() for time in wall.iloc[:: len(wall) // 24 + 1]]


def _agree(stamps: Stamps, one: dt.tzinfo, other: dt.tzinfo) -> bool:
    return all(one.utcoffset(time) == other.utcoffset(time) for time in _sample(stamps.wall))
