"""Finding the table in a file: its header under any titles, and its end above any footer."""

import re
from collections.abc import Iterable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from engine.errors import refuse
from engine.tables import limits
from engine.tables.files import decode, is_workbook, read_bytes, unpack
from engine.tables.grids import Grid, is_number, text_grid, workbook_grids
from engine.tables.stamps import looks_like_date
from engine.tables.table import PART_LINES, Table, key_of

_SEARCHED_ROWS = 300
_UNIT = re.compile(
    r"(?:[kmg]?(?:wh?|varh?|va|v|a)|(?:[a-z]{1,5}_)?[km]wh|(?:deg_?)?[cfk]|m_s|km_h|mph|kn|w_m2|pu|ohms?|utc|mm|hpa|"
    r"eur|usd|gbp|dollar|k?g|[kc]?m|s|h|min|iso_?8601|)"
)


@dataclass(frozen=True)
class _Block:
    grid: Grid
    titles: list[str]
    preamble: list[list[str]]
    rows: list[list[str]]
    lines: list[int]
    rank: int
    notes: list[str]


def read_table(path: str | Path, *, expect: Iterable[str] = (), decimal: str | None = None) -> Table:
    return parse_table(read_bytes(path), str(path), expect=expect, decimal=decimal)


def parse_table(
    data: bytes, name: str, *, expect: Iterable[str] = (), decimal: str | None = None, sheet: str | None = None
) -> Table:
    """The table in delimited text, a workbook, or an archive of them.

    The header is the row with the most of the `expect` keys or, with none given, the one above the dated rows.
    Sheets and archived files with the same header are joined, unless `sheet` names one of them.
    """
    notes: list[str] = []
    grids: list[Grid] = []
    for label, content in unpack(data, name):
        if is_workbook(content):
            grids += workbook_grids(content, name)
        else:
            grids.append(text_grid(decode(content, name, notes), name, label))
        limits.check(sum(len(grid.rows) for grid in grids), limits.MAX_ROWS, "rows", name)
    grids = [grid for grid in grids if grid.rows]
    if not grids:
        raise refuse("The file is empty", "Give it a header row and data", name)
    named = [grid for grid in grids if sheet and key_of(grid.label) in (key_of(sheet), key_of(f"sheet {sheet}"))]
    expected = {key_of(key) for key in expect}
    blocks = [_block(grid, expected, name) for grid in named or grids]
    best = max(blocks, key=lambda block: block.rank)
    keys = _keys(best.titles)
    joined = [block for block in blocks if _keys(block.titles) == keys]
    if left := [block.grid.label for block in blocks if _keys(block.titles) != keys]:
        notes.append(f"Read {best.grid.label}. Left out, as their columns differ: {', '.join(left[:10])}.")
    rows = [row for block in joined for row in block.rows]
    limits.check(len(rows) * len(keys), limits.MAX_CELLS, "cells", name)
    lines = [part * PART_LINES + line for part, block in enumerate(joined) for line in block.lines]
    frame = pd.DataFrame(rows, columns=keys, index=pd.Index(lines, dtype="int64"), dtype=object).astype("str")
    titles = dict(zip(keys, best.titles, strict=True))
    for key, title in list(titles.items()):
        twin = key_of(title)
        if (not title and not frame[key].ne("").any()) or (key != twin in frame and frame[key].equals(frame[twin])):
            del frame[key], titles[key]
        elif key != twin and twin in expected:
            raise refuse(f"Two columns are named {title!r}, and they differ", "Keep one", name)
    return Table(
        name=name,
        frame=frame,
        titles=titles,
        preamble=best.preamble,
        separator=best.grid.separator,
        decimal=decimal,
        parts=tuple(block.grid.label for block in joined) if len(grids) > 1 or named else (),
        notes=list(dict.fromkeys(notes + [note for block in joined for note in block.notes])),
    )


def _keys(titles: list[str]) -> list[str]:
    keys: list[str] = []
    for number, title in enumerate(titles, 1):
        key = key_of(title) or f"column_{number}"
        while key in keys:
            key = f"{key}_{number}"
        keys.append(key)
    return keys


def _block(grid: Grid, expected: set[str], name: str) -> _Block:
    head = grid.rows[:_SEARCHED_ROWS]
    limits.check(max(map(len, head)), limits.MAX_COLUMNS, "columns", name)
    at, rank = _named_header(head, expected) if expected else _dated_header(head, grid.lines)
    titles = list(grid.rows[at]) if at >= 0 else []
    preamble, first = grid.rows[: max(at, 0)], at + 1
    if not expected and at > 0 and _is_units(titles) and _is_header(head[at - 1]) and len(head[at - 1]) >= len(titles):
        units = titles + [""] * len(head[at - 1])
        titles = [
            f"{title} ({unit})" if key_of(unit) else title for title, unit in zip(head[at - 1], units, strict=False)
        ]
        preamble = preamble[:-1]
    if at < 0:
        titles = [""] * max(map(len, head))
    header, width = grid.rows[at] if at >= 0 else None, len(titles)
    limits.check(width * len(grid.rows), limits.MAX_CELLS, "cells", name)
    rows: list[list[str]] = []
    lines, notes = [], []
    for number in range(first, len(grid.rows)):
        row, line = grid.rows[number], grid.lines[number]
        if row == header or (row[0].startswith("#") and (row[0][1:2] in " #" or not any(row[1:]))):
            continue
        if rows and line > grid.lines[number - 1] + 1:
            if not expected and _is_header(row) and any(map(_is_dated, grid.rows[number + 1 : number + 2])):
                notes.append(f"A second table starts at row {line} and was left out.")
                break
            if width > 2 and len(grid.rows) - number < 10 and all(map(_is_remark, grid.rows[number:])):
                notes.append(f"The text from row {line} on is no part of the table and was left out.")
                break
        if len(row) != width:
            if any(row[width:]):
                raise refuse(
                    f"The row has {len(row)} cells but the header has {width}",
                    "Name every column, and put quotation marks around a cell that holds the separator",
                    name,
                    f"{grid.label}, row {line}".lstrip(", "),
                )
            row = row[:width] + [""] * (width - len(row))
        rows.append(row)
        lines.append(line)
    if not expected and grid.ends_mid_line and len(rows) > 2 and lines[-1] == grid.lines[-1]:
        last = grid.rows[-1]
        if len(last) < min(len(grid.rows[-2]), len(grid.rows[-3]), width) and re.match(r"\d", last[0]):
            notes.append(f"The file seems cut short: its last row, {lines.pop()}, is incomplete and was left out.")
            rows.pop()
    return _Block(grid, titles, preamble, rows, lines, rank, notes)


def _named_header(head: list[list[str]], expected: set[str]) -> tuple[int, int]:
    matches = [len(expected & set(map(key_of, row))) for row in head]
    if max(matches):
        # A one-word title may equal a column's name: on a tie the fuller row is the header.
        return max(range(len(head)), key=lambda at: (matches[at], sum(map(bool, head[at])) > 1, -at)), max(matches)
    return next((at for at, row in enumerate(head) if sum(map(bool, row)) > 1), 0), 0


def _dated_header(head: list[list[str]], lines: list[int]) -> tuple[int, int]:
    """The row of names above the first real run of dated rows (-1 if they have none), and that run's length."""
    runs, current = {-1: 0}, -1
    dated = [_is_dated(row) for row in head]
    if sum(dated) < len(head) / 10:  # the year, month and day may stand apart, or as a spreadsheet's count of days
        dated = [is_dated or _is_numeric(row) for is_dated, row in zip(dated, head, strict=True)]
    for at, row in enumerate(head):
        # Text in the thick of a table is a bad row, not a new header.
        inside = runs[current] and dated[at - 1] and lines[at] == lines[at - 1] + 1 and len(row) == len(head[at - 1])
        if _is_header(row) and not (inside and current >= 0 and looks_like_date(head[at - 1][0])):
            current, runs[at] = at, 0
        elif dated[at] and (current >= 0 or runs[-1] == at):
            runs[current] += 1
    longest = max(runs.values())
    if not longest:
        return max((at for at in runs if at >= 0), key=lambda at: sum(map(bool, head[at])), default=0), 0
    at = next((at for at, run in runs.items() if run >= 4), max(at for at, run in runs.items() if run == longest))
    # Of several rows of text in a row, a narrower one below the header is a remark.
    while at - 1 in runs and at > 0 and not _is_units(head[at]) and _width(head[at]) < _width(head[at + 1]):
        if _width(head[at - 1]) < _width(head[at + 1]):
            break
        at -= 1
    return at, longest


def _width(row: list[str]) -> int:
    return max(number for number, cell in enumerate(row, 1) if cell)


def _is_header(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if len(filled) == 1 and not row[0]:  # above an unnamed index, or a unit under its name
        return _is_units(row) or (len(row) == 2 and not is_number(filled[0]) and not looks_like_date(filled[0]))
    numbers = [cell for cell in filled if is_number(cell)]
    counts_hours = len(numbers) >= 24 and numbers[-24:] == sorted(set(numbers[-24:]), key=lambda n: (len(n), n))
    if len(filled) < 2 or is_number(filled[0]) or (numbers and not counts_hours):
        return False
    return not any(map(looks_like_date, filled))


def _is_dated(row: list[str]) -> bool:
    filled = [cell for cell in row if cell]
    if looks_like_date(filled[0]):
        return True
    dates, numbers = sum(map(looks_like_date, filled)), sum(map(is_number, filled))
    return dates > 0 and dates + numbers > 1


def _is_numeric(row: list[str]) -> bool:
    return sum(map(is_number, row)) > max(1, sum(map(bool, row)) / 2)


def _is_units(row: list[str]) -> bool:
    """Whether the row gives units or formats, not names."""
    filled = [cell for cell in row if cell]
    units = [_UNIT.fullmatch(key_of(cell)) or re.match(r"[\[(]|(?i:yyyy|dd|hh)\W", cell) for cell in filled]
    return all(units) or (sum(map(bool, units)) > len(filled) / 2 and len(set(filled)) < len(filled))


def _is_remark(row: list[str]) -> bool:
    return " " in row[0] and not any(row[1:]) and not looks_like_date(row[0])
