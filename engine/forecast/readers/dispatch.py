"""From a file's content, never its name, to the reader that fits."""

import re
from dataclasses import replace
from pathlib import Path
from typing import Any

from engine.errors import refuse
from engine.forecast.readers import alerts, documents
from engine.forecast.readers.choosing import select_rows
from engine.forecast.readers.layouts import recognise
from engine.forecast.readers.quantities import read_load, read_prices
from engine.forecast.readers.reading import KINDS, Job, Options, Reading
from engine.forecast.readers.sessions import read_sessions
from engine.forecast.readers.time_columns import find_times, unpivoted, with_one_date, without_totals
from engine.forecast.readers.typical_years import read_typical_year, typical_layout
from engine.forecast.readers.weather import read_weather
from engine.tables import Table, decode, parse_json, parse_table, parse_xml, read_bytes
from engine.tables.files import is_workbook, is_zip, unpack
from engine.tables.table import quoted

_SERIES_READERS = {"prices": read_prices, "load": read_load, "weather": read_weather}


def read_file(kind: str, path: str | Path, **options: Any) -> Reading:
    """A file in the plain layout of its kind, or an InputError that says why not. The options are those of Options."""
    return read_data(kind, read_bytes(path), str(path), **options)


def read_data(kind: str, data: bytes, name: str, **options: Any) -> Reading:
    """As `read_file`, for an upload or a feed's reply. `name` stands in messages, so it must hold no secret."""
    if kind not in KINDS:
        raise refuse(f"{quoted(kind)} is not a kind of file", f"Use one of {', '.join(KINDS)}")
    job = Job(kind, name, Options(**options))
    files = [content for _, content in unpack(data, name)]
    head = "" if is_workbook(files[0]) or is_zip(files[0]) else _head(files[0])
    if re.match(r"(?i)(<\?xml[^>]*>\s*)?(<!--[^>]*>\s*)?<(!doctype html|html|head|body|table)\b", head):
        raise job.refuse("This is a web page, not data", "Download the file itself; the service may have sent an error")
    if head.startswith("<") and not re.match(r"<\w+>[,;\t]", head):
        if kind == "alerts":
            return alerts.read_cap([parse_xml(content, name) for content in files], job)
        root = parse_xml(files[0], name)
        for content in files[1:]:
            root.extend(parse_xml(content, name).findall("TimeSeries"))
        reading = _read_table(documents.entsoe_table(root, job), job)
        return replace(reading, layout="ENTSO-E XML")
    is_json = re.match(r'\{|\[\s*([\[\]{"\d-]|$)', head)
    typical = typical_layout(head)
    if len(files) > 1 and (is_json or typical):
        raise job.refuse("The archive holds several files", "Unpack it and name one")
    if is_json:
        document = parse_json(files[0], name)
        documents.refuse_error_reply(document, job)
        if kind == "alerts" and not (isinstance(document, list) and document):
            return alerts.read_geojson(document, job)
        return _read_table(documents.json_table(document, job), job)
    if typical:
        if kind != "weather":
            raise job.refuse(f"This file holds weather ({typical} layout), not {kind}", "Give it as weather")
        return read_typical_year(decode(files[0], name), typical, job)
    return _read_table(parse_table(data, name, decimal=job.options.decimal), job)


def _head(data: bytes) -> str:
    """The first characters, whatever the encoding: only their ASCII matters."""
    return data[:8000].replace(b"\0", b"").decode("ascii", errors="ignore").lstrip()


def _read_table(table: Table, job: Job) -> Reading:
    table = replace(table, decimal=job.options.decimal)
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
    table = unpivoted(with_one_date(table))
    return _SERIES_READERS[job.kind](table, find_times(table, layout, job), names, layout, job)
