"""Rows of cells from delimited text or a workbook, before anything is known of a header."""

import csv
import datetime as dt
import io
import re
import unicodedata
import zipfile
from dataclasses import dataclass
from operator import itemgetter

from engine.errors import refuse
from engine.tables import limits
from engine.tables.files import is_zip, unzip

_NUMBER = re.compile(r"[-+−]?[\d.,' \xa0\u202f]*\d(?:[eE][-+]?\d+)?")
_SEPARATORS = "\t;|,"


@dataclass(frozen=True)
class Grid:
    """The rows that hold something, trimmed, and the line on which each starts."""

    label: str
    rows: list[list[str]]
    lines: list[int]
    separator: str = ""
    ends_mid_line: bool = False


def is_number(cell: str) -> bool:
    return _NUMBER.fullmatch(cell) is not None


def text_grid(text: str, name: str, label: str = "") -> Grid:
    limits.check(text.count("\n"), limits.MAX_ROWS, "rows", name)
    if not text.isascii():
        text = unicodedata.normalize("NFC", text).replace("\xa0", " ")
    hint = re.match(r'"?sep=(.)"?[,;\t]*\n', text, re.I)
    if hint and hint[1] != '"':
        separator, text = hint[1], text[hint.end() - 1 :]
    else:
        separator = _separator(text)
    limits.check(text.count(separator), limits.MAX_CELLS, "cells", name)
    if '" ' in text:
        text = re.sub(rf'" +(?={re.escape(separator)}|\n|$)', '"', text)
    if "#" in text:  # a comment's quotation marks must not open a cell
        text = re.sub(r"(?m)^# .*", lambda comment: comment[0].replace('"', ""), text)
    reader = csv.reader(io.StringIO(text), delimiter=separator, skipinitialspace=True, strict=True)
    rows, lines, line = [], [], 1
    try:
        for cells in reader:
            row = list(map(str.strip, cells))
            if any(row):
                rows.append(row)
                lines.append(line)
            line = reader.line_num + 1
    except csv.Error:
        raise refuse(
            "A quotation mark is out of place or never closed, or a cell is of absurd length",
            "Correct the row, or download the file again if it was cut short",
            name,
            f"{label}, row {line}".lstrip(", "),
        ) from None
    if "~" in text or (not text.isascii() and re.search("[０-９：～〜]", text)):
        rows = [list(map(_narrow, row)) for row in rows]
    return Grid(label, rows, lines, separator, not text.endswith("\n"))


def _narrow(cell: str) -> str:
    """Times and numbers in full-width signs, and ranges with a wave dash. Names stay as they were written."""
    plain = re.sub(r"(?<=:\d\d) ?[~〜] ?(?=\d)", "-", unicodedata.normalize("NFKC", cell))
    return plain if re.fullmatch(r"[-+0-9:/., ]+", plain) and not re.search("[²³¹]", cell) else cell


def unwrapped(grid: Grid, name: str) -> Grid:
    """A spreadsheet that expects another separator puts each whole row into one cell, and saves it so."""
    sample = grid.rows[:1000]
    whole = sum(not any(row[1:]) and bool(re.search(f"[{_SEPARATORS}]", row[0])) for row in sample)
    if whole < 2 or whole <= 0.6 * len(sample) or not any(re.search(r"\d", row[0]) for row in sample[-20:]):
        return grid
    lines = [""] * grid.lines[-1]
    for row, line in zip(grid.rows, grid.lines, strict=True):
        glue = grid.separator or ","
        lines[line - 1] = (glue.join(row).rstrip(glue) if any(row[1:]) else row[0]).replace("\n", " ")
    inner = text_grid("\n".join(lines) + "\n", name, grid.label)
    return inner if inner.rows else grid


def _separator(text: str) -> str:
    """The separator that leaves the most cells free of the others. Commas inside numbers do not count."""
    sample = [line[:5000] for line in text[:100_000].split("\n") if line.strip()][:200]

    def score(separator: str) -> int:
        total = 0
        for line in sample:
            cells = next(csv.reader([line], delimiter=separator, skipinitialspace=True))
            if len(cells) > 1:
                for cell in map(str.strip, cells):
                    total += is_number(cell) or not re.search(r"[\t;|]|,\S", cell)
        return total

    present = [separator for separator in _SEPARATORS if any(separator in line for line in sample)]
    return max(present, key=score) if len(present) > 1 else "".join(present) or ","


def workbook_grids(data: bytes, name: str, notes: list[str]) -> list[Grid]:
    from python_calamine import CalamineWorkbook, SheetVisibleEnum

    if is_zip(data):
        data = _vetted(data, name)
    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(data))
        sheets = [
            (sheet.name, book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False))
            for sheet in book.sheets_metadata
            if sheet.visible == SheetVisibleEnum.Visible
        ]
        # Most hidden sheets hold lists for the others' menus. One that opens like a visible one holds more rows.
        notes += [
            f"The hidden sheet {sheet.name} was not read. Unhide it if its rows belong to the table."
            for sheet in book.sheets_metadata
            if sheet.visible != SheetVisibleEnum.Visible
            and (top := book.get_sheet_by_name(sheet.name).to_python(skip_empty_area=False, nrows=1))
            and any(top == cells[:1] for _, cells in sheets)
        ]
    except (KeyboardInterrupt, SystemExit):
        raise
    except BaseException:  # a panic in the Rust reader is no Exception
        raise refuse("The workbook is damaged or locked", "Save it again, unlocked, as .xlsx or CSV", name) from None
    grids = []
    for title, cells in sheets:
        rows = [[cell.strip() if type(cell) is str else _text(cell) for cell in row] for row in cells]
        lines = [line for line, row in enumerate(rows, 1) if any(row)]
        grids.append(Grid(f"sheet {title}", [rows[line - 1] for line in lines], lines))
    return grids


def _vetted(data: bytes, name: str) -> bytes:
    """The workbook once its size is known to be sane: one far cell makes the reader fill the whole rectangle."""
    members = unzip(data, name)
    rows = cells = 0
    changed = False
    for path, content in members.items():
        if b"<!ENTITY" in content:
            raise refuse("The workbook declares XML entities, which are never expanded", "Save it again", name)
        if b"sheetData" not in content:
            continue
        # Cells that hold only a style close themselves and take no room.
        filled = re.findall(rb"""c\s(?:[^<>]{0,99}\s)??r=["']([A-Za-z]{1,9})(\d{1,12})["'][^<>/]{0,200}>""", content)
        height = max(map(int, set(map(itemgetter(1), filled)))) if filled else content.count(b"row>")
        width = max(map(_column_number, set(map(itemgetter(0), filled))), default=1)
        rows, cells = rows + height, cells + height * width
        limits.check(rows, limits.MAX_ROWS, "rows", name)
        limits.check(cells, limits.MAX_CELLS, "cells", name)
        # The reader gives errors, and formulas never calculated, as empty cells: they would pass for defaults.
        marked = content.replace(b' t="e"', b' t="str"')
        if b"</f>" in marked:
            blank = rb'<c (r="\w+")(?![^<>]*t="str")[^<>]*><f>[^<]*</f>(?:<v ?/>|<v></v>)?</c>'
            marked = re.sub(blank, rb'<c \1 t="str"><v>#UNCALCULATED</v></c>', marked)
        members[path], changed = marked, changed or marked != content
    if not changed:
        return data
    packed = io.BytesIO()
    with zipfile.ZipFile(packed, "w") as archive:
        for path, content in members.items():
            archive.writestr(path, content)
    return packed.getvalue()


def _column_number(letters: bytes) -> int:
    return sum((code - 64) * 26**place for place, code in enumerate(reversed(letters.upper())))


def _text(cell: object) -> str:
    if isinstance(cell, float):
        return f"{cell:.15g}"
    if isinstance(cell, dt.datetime):  # a serial date can fall a hair short of the second that it shows
        return (cell + dt.timedelta(milliseconds=500)).isoformat(" ", "seconds")
    if isinstance(cell, dt.time):
        cell = dt.datetime.combine(dt.date.min, cell) - dt.datetime.min
    if isinstance(cell, dt.timedelta):
        seconds = round(cell.total_seconds())
        return f"{seconds // 3600:02}:{seconds // 60 % 60:02}:{seconds % 60:02}"
    return str(cell)
