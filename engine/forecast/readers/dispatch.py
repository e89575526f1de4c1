"""From a file's content, never its name, to the reader that fits."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from engine.errors import refuse
from engine.forecast.readers import alerts, documents, green_button, nem12, nws
from engine.forecast.readers.choosing import select_rows
from engine.forecast.readers.json_tables import json_table
from engine.forecast.readers.layouts import ANY, recognise
from engine.forecast.readers.load import read_load
from engine.forecast.readers.measures import with_unit_columns
from engine.forecast.readers.plausibility import LIKE_THE_SUN, doubts
from engine.forecast.readers.quality import heed_quality
from engine.forecast.readers.quantities import read_prices
from engine.forecast.readers.questions import all_questions, with_command
from engine.forecast.readers.reading import FLAGS, KINDS, Job, Options, Reading, flag
from engine.forecast.readers.sessions import read_sessions
from engine.forecast.readers.shapes import transposed, unpivoted, with_one_date, with_plain_clock, without_totals
from engine.forecast.readers.side_by_side import doubt_untitled, one_timeline
from engine.forecast.readers.time_columns import doubt_rivals, find_times
from engine.forecast.readers.typical_years import as_typical_year, read_typical_year, typical_layout
from engine.forecast.readers.weather import read_weather
from engine.tables import Table, decode, parse_json, parse_xml, read_bytes
from engine.tables.files import is_workbook, is_zip, unpack
from engine.tables.questions import Question
from engine.tables.reading import find_table, read_grids
from engine.tables.table import quoted

_SERIES_READERS = {"prices": read_prices, "load": read_load, "weather": read_weather}
_NOT_READ = {
    r"(?i)(<\?xml[^>]*>\s*)?(<!--[^>]*>\s*)?<(!doctype html|html|head|body|table)\b": (
        "a web page, not data",
        "Download the file itself; the service may have sent an error",
    ),
    r"UNA:\+|UNB\+UNO": ("an EDIFACT message, such as MSCONS", "Ask for the readings as CSV or Excel"),
    r'"?TOA5"?,': (
        "a Campbell TOA5 file, with four rows of header",
        "Keep one row of names, each with its unit, such as 'Time', 'Wind speed (m/s)' and 'Gust (m/s)'",
    ),
    r"ISA\*\d\d\*": ("an X12 EDI message, such as an 867", "Ask for the readings as CSV or Green Button"),
    r"(?:[\d/ :]+\n)?(?:METAR |TAF |SPECI )?[A-Z]{4} \d{6}Z ": ("a METAR or TAF report", "Download it as a table"),
}


def read_file(kind: str, path: str | Path, **options: Any) -> Reading:
    """A file in the plain layout of its kind, or an InputError that says why not. The options are those of Options."""
    try:
        return read_data(kind, read_bytes(path), str(path), **options)
    except Question as question:
        raise with_command(question, kind, str(path), options) from None


def read_data(kind: str, data: bytes, name: str, **options: Any) -> Reading:
    """As `read_file`, for an upload or a feed's reply. `name` stands in messages, so it must hold no secret."""
    if kind not in KINDS:
        raise refuse(f"{quoted(kind)} is not a kind of file", f"Use one of {', '.join(KINDS)}")
    given = Options(**options)
    job = Job(kind, name, given)
    try:
        reading = _read(data, job)
    except Question as first:
        raise all_questions(
            first, kind, given, lambda trial: _read(data, Job(kind, name, trial, probing=True))
        ) from None
    idle = [key for key in FLAGS if getattr(given, key) and key not in job.heeded]
    warnings = (f"{flag(key)} {getattr(given, key)} was not used: nothing in this file depends on it." for key in idle)
    return replace(reading, warnings=(*reading.warnings, *warnings))


def _read(data: bytes, job: Job) -> Reading:
    files = [content for _, content in unpack(data, job.name)]
    head = "" if is_workbook(files[0]) or is_zip(files[0]) else _head(files[0])
    for pattern, (what, remedy) in _NOT_READ.items():
        if re.match(pattern, head):
            raise job.refuse(f"This is {what}", remedy)
    if head.startswith("<") and not re.match(r"<\w+>[,;\t]", head):
        return _read_xml(files, job)
    is_json = re.match(r'\{|\[\s*([\[\]{"\d-]|$)', head)
    typical = typical_layout(head)
    if len(files) > 1 and (is_json or typical):
        raise job.refuse("The archive holds several files", "Unpack it and name one")
    if is_json:
        return _read_json(parse_json(files[0], job.name), job)
    if typical:
        _require("weather", typical, job)
        return read_typical_year(decode(files[0], job.name), typical, job)
    notes: list[str] = []
    grids = read_grids(data, job.name, notes, job.options.timezone or job.options.site_timezone or "")
    if metered := [grid for grid in grids if nem12.is_nem(grid)]:
        _require("load", "NEM12", job)
        return _read_table(nem12.nem12_table(metered, job), job, "NEM12")
    table = find_table(grids, job.name, notes, select=job.options.select or "")
    return _read_table(replace(table, decimal=job.option("decimal")), job)


def _read_xml(files: list[bytes], job: Job) -> Reading:
    roots = [parse_xml(content, job.name) for content in files]
    if metered := list(filter(green_button.is_green_button, roots)):
        _require("load", "Green Button", job)
        return _read_table(green_button.green_button_table(metered, job), job, "Green Button")
    if job.kind == "alerts":
        return alerts.read_cap(roots, job)
    for root in roots[1:]:
        roots[0].extend(root.findall("TimeSeries"))
    return _read_table(documents.entsoe_table(roots[0], job), job, "ENTSO-E XML")


def _read_json(document: Any, job: Job) -> Reading:
    documents.refuse_error_reply(document, job)
    if layers := nws.gridpoint_layers(document):
        _require("weather", "NWS gridpoint", job)
        return _read_table(nws.gridpoint_table(layers, job), job, "NWS gridpoint")
    if job.kind == "alerts" and not (isinstance(document, list) and document):
        return alerts.read_geojson(document, job)
    return _read_table(replace(json_table(document, job), decimal=job.option("decimal")), job)


def _require(kind: str, layout: str, job: Job) -> None:
    if job.kind != kind:
        raise job.refuse(f"This file holds {kind} ({layout} layout), not {job.kind}", f"Give it as {kind}")


def _head(data: bytes) -> str:
    """The first characters, whatever the encoding: only their ASCII matters."""
    return data[:8000].replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()


def _read_table(table: Table, job: Job, standard: str = "") -> Reading:
    """`standard` names the format from which the table was made."""
    table = with_unit_columns(transposed(table))
    layout = recognise(table, job)
    if job.kind == "alerts":
        return alerts.read_alert_table(without_totals(table, job), job)
    if table.frame.empty and not (job.kind == "sessions" and layout.plain):
        raise job.refuse("The file has no rows of data under a header", "Check the file and its period")
    table, names = select_rows(without_totals(table, job), layout, job)
    if job.kind == "sessions":
        return read_sessions(table, names, layout, job)
    if table.frame.empty:
        raise job.refuse(f"None of the rows holds {job.kind}", "Check what was exported")
    by_day = with_plain_clock(with_one_date(table))
    if (table := unpivoted(by_day)) is not by_day:  # any other number in a day's row is no interval's own
        layout = replace(layout, value="value")
    if is_general := layout.name == ANY.name or layout.plain:
        table = one_timeline(table, names, job)
    when = find_times(table, layout, job)
    if is_general:
        doubt_rivals(table, when, job)
    doubt_untitled(table, when, names, job)
    reading = _SERIES_READERS[job.kind](heed_quality(table, when, job), when, names, layout, job)
    warnings = sorted((*reading.warnings, *doubts(reading, job)), key=lambda text: text != LIKE_THE_SUN)
    reading = replace(reading, layout=standard or reading.layout, warnings=tuple(warnings))
    return as_typical_year(reading, job) if layout.typical_year else reading
