"""One table of a site, from its file to rows and back."""

import csv
import io
import math
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import replace
from datetime import datetime, time, tzinfo
from difflib import get_close_matches
from typing import Any

import pandas as pd
from pydantic import AwareDatetime

from engine.errors import InputError, Problem, refuse
from engine.site.draft import Row, site_tables
from engine.site.values import field_types
from engine.tables import Table, key_of, parse_table
from engine.tables.stamps import read_stamps
from engine.tables.times import instants

MAX_ROWS = 50_000

_NOTE = re.compile(r"(note|comment|remark|description)")
_UNIT = re.compile(r"(^|_)([km]?(wh?|var?|v)|pu|ohms?|soc|share|percent|hours|minutes|deg|litres|liters|gallons)$")
_VALUE = re.compile(r"\d|^(true|false|yes|no)$", re.IGNORECASE)
# Other people's words for a column, which its own name does not resemble.
_OTHER_NAMES = {
    **dict.fromkeys(("emergency_only", "backup_only", "emergency", "backup"), "standby_only"),
    **dict.fromkeys(("max_hours", "max_run_hours", "hours_per_year"), "permitted_hours_per_year"),
    **dict.fromkeys(("no_export", "export"), "may_export"),
    "grid_charging": "charge_from_grid",
    "orientation": "azimuth_deg",
}
_TOTAL = re.compile(r"(grand_|sub_?)?(totals?|sum|summe|gesamt(summe)?|totaal|totale|somme|suma)")
# A spreadsheet would run such text as a formula, so it is written behind an apostrophe.
_FORMULA = re.compile(r"'*[=+\-@#]")
_ISO = r"\d{4}-\d\d-\d\d(?:[T ]\d\d:\d\d(?::\d\d(?:\.\d+)?)?(?:Z|[+-]\d\d:\d\d)?)?"
_NUMBER = re.compile(r"-?[0-9]{1,15}(\.[0-9]+)?")
_ROUNDS = 5


def read_rows(
    table: str, data: bytes, zone: tzinfo, problems: list[Problem], passed_over: list[Problem] | None = None
) -> list[Row]:
    """The rows as typed cells. Faults in cells go to `problems`; a file that makes no table is an InputError."""
    model, file = site_tables()[table], f"{table}.csv"
    kinds = field_types(model)
    sheet = parse_table(data, file, expect=kinds, zone=str(zone))
    if len(sheet.frame) > MAX_ROWS:
        raise refuse(f"The table has {len(sheet.frame):,} rows", f"The limit is {MAX_ROWS:,}", file)
    absent = [column for column in kinds if column not in sheet.titles]
    needed = [column for column in absent if model.model_fields[column].is_required()]
    if len(absent) == len(kinds):
        raise refuse(
            "The table has no header", f"Its first row must name the columns, such as {', '.join(needed)}", file
        )
    misspelt = set()
    for meant, problem in _unread(sheet, kinds, absent):
        if meant:
            misspelt.add(meant)
            problems.append(problem)
        elif passed_over is not None:
            passed_over.append(problem)
    problems += [
        Problem(f"The column {column} is missing", "Add it", file) for column in needed if column not in misspelt
    ]
    if next(iter(kinds)) in absent:
        raise InputError()

    rows = {line: Row(table, {}, line, unreadable={*needed, *misspelt}) for line in sheet.frame.index.tolist()}
    for column in sheet.titles:
        texts = {line: _unguarded(tidy_text(text)) for line, text in _filled(sheet.frame[column]).items()}
        if column not in kinds:
            for line, row in rows.items():
                row.notes[sheet.titles[column]] = texts.get(line, "")
            continue
        if column == "days":  # a spreadsheet takes these digits for a number
            texts = {line: re.sub(r"[.,]0+$", "", text) for line, text in texts.items()}
        values = _plainly(texts, kinds[column], sheet.separator)
        if values is None:
            values = _typed(sheet, column, kinds[column], zone, problems)
        for line in texts:
            if line in values:
                rows[line].cells[column] = values[line]
            else:
                rows[line].unreadable.add(column)
    found = list(rows.values())
    if _ends_in_a_total(found):
        problems.append(found.pop().problem("", "This row is the total of those above it", "Delete it"))
    return found


def _ends_in_a_total(rows: list[Row]) -> bool:
    """A spreadsheet's row of sums would pass for one more device, and double what the site has."""
    if len(rows) < 2 or not _TOTAL.fullmatch(key_of(rows[-1].name)):
        return False
    return any(
        math.isclose(value, sum(row.cells.get(column, 0) for row in rows[:-1]), rel_tol=0.01)
        for column, value in rows[-1].cells.items()
        if isinstance(value, float) and value
    )


def tidy_text(text: str) -> str:
    """Names that look the same are the same, however their accents and spaces were typed."""
    return unicodedata.normalize("NFC", " ".join(re.sub(r"[\x00-\x1f\x7f]", " ", text).split()))


def _filled(cells: pd.Series) -> dict[int, Any]:
    return {line: cell for line, cell in zip(cells.index.tolist(), cells.tolist(), strict=True) if cell != ""}


def _unread(sheet: Table, known: dict[str, Any], absent: list[str]) -> Iterator[tuple[str | None, Problem]]:
    """Each column that is neither read nor a note. One that looks meant to be read comes with the column meant."""
    unread = [key for key in sheet.titles if key not in known and not _NOTE.match(key)]
    if next(iter(known)) != "name":
        # A name that is only a label changes no plan, so a column that resembles it is no reason to refuse the site.
        known = {column: kind for column, kind in known.items() if column != "name"}
        absent = [column for column in absent if column != "name"]
    for key in unread:
        words = {word for word in key.split("_") if len(word) > 2 or word in ("r", "x")} - {"per", "bus", "name"}
        related = get_close_matches(key, [column for column in absent if words & set(column.split("_"))], 1, 0)
        alike = [_OTHER_NAMES[key]] if _OTHER_NAMES.get(key) in absent else get_close_matches(key, absent, 1, 0.7)
        # Cells that hold words were not meant for a column of numbers, as with `fuel_type` beside `fuel_kwh`.
        has_values = any(map(_VALUE.search, sheet.frame[key]))
        resembles = (alike and known[alike[0]] is str) or ((alike or related) and has_values)
        slip = resembles or _UNIT.search(key) or get_close_matches(key, known, 1, 0.85)
        nearest = (alike or related or get_close_matches(key, known, 1, 0))[0]
        guess = f"Did you mean {nearest}?" if slip and nearest in absent else f"The nearest that it reads is {nearest}."
        remedy = f"{guess} If it is for your own use, start its name with 'note'"
        problem = Problem("Daybreak does not read this column", remedy, sheet.name, f"column {sheet.title(key)}")
        yield ((alike or related or [key])[0] if slip else None), problem


def _plainly(texts: dict[int, str], kind: Any, separator: str) -> dict[int, Any] | None:
    """A column that can be read in only one way. The tolerant reader takes ten times as long over a whole site."""
    if kind in (str, time) or not texts:
        return texts
    if kind is bool and set(texts.values()) <= {"true", "false"}:
        return {line: text == "true" for line, text in texts.items()}
    if kind in (float, int) and separator == "," and all(map(_NUMBER.fullmatch, texts.values())):
        return {line: float(text) for line, text in texts.items()}
    return None


def _typed(sheet: Table, column: str, kind: Any, zone: tzinfo, problems: list[Problem]) -> dict[int, Any]:
    """The cells that can be read. Those that cannot are reported and set aside, so that the rest are checked too."""
    for _ in range(_ROUNDS):
        try:
            if kind is AwareDatetime:
                return _moments(sheet, column, zone)
            return _filled((sheet.flags(column) if kind is bool else sheet.numbers(column)).dropna())
        except InputError as error:
            problems += map(_without_flags, error.problems)
            named = {problem.place for problem in error.problems}
            keep = pd.Series([sheet.place(line, column) not in named for line in sheet.frame.index], sheet.frame.index)
            if keep.all() or not all(problem.remedy and "--" not in problem.remedy for problem in error.problems):
                break
            sheet = sheet.where(keep)
    return {}


def _without_flags(problem: Problem) -> Problem:
    """The command line's flags for data files do not reach a site's tables."""
    if "--decimal" in problem.remedy:
        return replace(problem, remedy="Write the number without a thousands mark, or with four decimals")
    if "--" in problem.remedy:
        return replace(problem, remedy="Write it as 2026-03-11 14:00, in the site's local time")
    return problem


def _moments(sheet: Table, column: str, zone: tzinfo) -> dict[int, Any]:
    """Local times stay without an offset here: validation places them, and questions those at a clock change."""
    cells = sheet.frame[column]
    is_plain = cells.str.fullmatch(_ISO)
    moments = _filled(cells[is_plain])
    if len((rest := sheet.where(~is_plain & cells.ne(""))).frame):
        stamps = read_stamps(rest, column, order=None)
        placed = instants(rest, column, stamps, zone)
        for line in rest.frame.index.tolist():
            moment = placed[line] if stamps.zone[line] else stamps.wall[line]
            moments[line] = cells[line] if pd.isna(moment) else moment.to_pydatetime()
    return moments


def write_rows(table: str, rows: list[Row], zone: tzinfo) -> bytes:
    """Validated rows as CSV, with every column. A value that was never given stays an empty cell."""
    columns = list(field_types(site_tables()[table]))
    notes = list(dict.fromkeys(title for row in rows for title in row.notes if key_of(title) not in columns))
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow([*columns, *notes])
    for row in rows:
        fields = type(row.record).model_fields
        values = {
            column: value
            for column, value in row.record
            if column in row.record.model_fields_set or value != fields[column].default
        }
        writer.writerow([_cell(values.get(c), zone) for c in columns] + [_cell(row.notes.get(n), zone) for n in notes])
    # Excel reads UTF-8 only behind a byte-order mark.
    return text.getvalue().encode("utf-8" if text.getvalue().isascii() else "utf-8-sig", errors="replace")


def _cell(value: object, zone: tzinfo) -> str:
    if isinstance(value, bool):
        return str(value).lower()
    if isinstance(value, float):
        return repr(value + 0.0).removesuffix(".0")
    if isinstance(value, datetime):
        exact = value.second or value.microsecond
        return value.astimezone(zone).isoformat(" ", "auto" if exact else "minutes")
    if isinstance(value, time):
        return value.isoformat("auto" if value.second else "minutes")
    if isinstance(value, str):
        text = tidy_text(value)
        return f"'{text}" if _FORMULA.match(text) else text
    return "" if value is None else str(value)


def _unguarded(text: str) -> str:
    return text[1:] if text.startswith("'") and _FORMULA.match(text) else text
