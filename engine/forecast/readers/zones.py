"""Whose clock a file keeps."""

import datetime as dt
import re
from dataclasses import replace

from engine.errors import InputError
from engine.forecast.readers.layouts import Layout, columns
from engine.forecast.readers.reading import Job
from engine.tables import Table, key_of
from engine.tables.stamps import Stamps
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


def with_zone_column(table: Table, stamps: Stamps, key: str) -> Stamps:
    """The stamps, with the offsets of a column that says EST or EDT row by row."""
    found = table.matching(r"(^|_)(time_?zone|tz|utc_offset)$")
    found = [column for column in found if column.startswith(key)] or found
    found = [column for column in found if column.split("_")[0] == key.split("_")[0]] or found
    if not found:
        return stamps
    cells = table.frame[found[0]].str.lower()
    if any(text and offset_hours(text) is None for text in cells.unique()[:50]):
        return stamps
    return replace(stamps, zone=stamps.zone.where(stamps.zone.ne(""), cells))


def file_zone(table: Table, keys: list[str], stamps: Stamps, layout: Layout, job: Job) -> dt.tzinfo | None:
    """The zone of stamps that carry no offset: the file's own word, then the user's, then the site's."""
    given, site = job.option("timezone"), job.options.site_timezone
    if (stamps.zone.ne("") | stamps.wall.isna()).all():
        job.notes += [f"Each time states its own zone, so --timezone {given} was not needed."] if given else []
        job.timezone = job.timezone or ("UTC" if stamps.zone.isin(("z", "")).all() else "as written after each time")
        return zone_of(known) if (known := given or site) else None
    titles = " ".join(map(table.title, keys))
    remarks = " ".join(_zone_remarks(table))
    name = _open_meteo_offset(table) or _exact(titles) or (None if _clock(titles) else _exact(remarks)) or layout.zone
    if name:
        if given and not _agree(stamps, zone_of(given), zone_of(name)):
            job.warnings.append(f"The file's times are in {name}, so --timezone {given} was not used.")
    elif given:
        name = given
    elif clock := _clock(titles) or _clock(remarks):
        name, abbreviations = clock
        if len(abbreviations) == 1 and re.fullmatch(_WINTER_ONLY, abbreviations[0]) and layout.name == "table":
            job.warnings.append(
                f"{abbreviations[0].upper()} was read as {name}, with summer time. "
                "If the file keeps winter time all year, give its offset with --timezone."
            )
    elif site:
        name = site
        job.warnings.append(f"The file names no time zone, so the site's was assumed: {site} (--timezone).")
    else:
        return None
    if layout.standard_time and (standard := _standard(zone_of(name))):
        job.notes.append(f"{layout.name} keeps standard time all year, so {name} was read as {standard}.")
        name = standard
    job.timezone = name
    return zone_of(name)


def _standard(zone: dt.tzinfo) -> str | None:
    """The winter offset of a zone that has summer time."""
    offsets = {dt.datetime(2024, month, 1, tzinfo=zone).utcoffset() or dt.timedelta() for month in (1, 7)}
    return str(dt.timezone(min(offsets))) if len(offsets) > 1 else None


def _zone_remarks(table: Table) -> list[str]:
    """What a zone column, or a line above the table, says of the zone."""
    lines = [" ".join(row) for row in table.preamble]
    remarks = [line for line in lines if re.search(r"(?i)time ?_?zone|zeitzone|tijdzone|times\b\D*$", line)]
    for key in columns(table, "time_?zone|tz"):
        names = [name for name in table.frame[key].unique() if name]
        remarks += names if len(names) == 1 else []
    return remarks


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


def _exact(text: str) -> str | None:
    if re.search(r"(?i)gmt\W+bst|bst\W+gmt", text):
        return None
    found = re.search(_REGION, text, re.I) or re.search(_UTC, text, re.I) or re.search("UTC", text)
    if not found:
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


def _agree(stamps: Stamps, one: dt.tzinfo, other: dt.tzinfo) -> bool:
    sample = stamps.wall.dropna()
    sample = sample.iloc[:: len(sample) // 24 + 1]
    return all(one.utcoffset(time.to_pydatetime()) == other.utcoffset(time.to_pydatetime()) for time in sample)
