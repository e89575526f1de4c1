"""Finding the table in a file: its header under any titles, and its end above any footer."""

import gc
import re
from collections import Counter
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
import pyarrow as pa

from engine.errors import refuse
from engine.tables import limits
from engine.tables.blocks import Block, one_series, other_remarks
from engine.tables.files import decode, is_workbook, read_bytes, unpack
from engine.tables.grids import Grid, text_grid, unwrapped, workbook_grids
from engine.tables.headers import dated_header, is_header, is_remark, is_title, is_units, later_headers, named_header
from engine.tables.table import PART_LINES, Table, key_of

_SEARCHED_ROWS = 300


@contextmanager
def _uncollected() -> Iterator[None]:
    """Rows hold no cycles, yet the garbage collector would walk all of them again and again as they pile up."""
    was_on = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_on:
            gc.enable()


def read_table(path: str | Path, *, expect: Iterable[str] = (), decimal: str | None = None) -> Table:
    return parse_table(read_bytes(path), str(path), expect=expect, decimal=decimal)


def parse_table(
    data: bytes, name: str, *, expect: Iterable[str] = (), decimal: str | None = None, zone: str = ""
) -> Table:
    """The table in delimited text, a workbook, or an archive of them. `zone` hints at a code page."""
    notes: list[str] = []
    return find_table(read_grids(data, name, notes, zone), name, notes, expect=expect, decimal=decimal)


@_uncollected()
def read_grids(data: bytes, name: str, notes: list[str], zone: str = "") -> list[Grid]:
    """One for each sheet or archived file that holds anything."""
    grids: list[Grid] = []
    for label, content in unpack(data, name):
        if is_workbook(content):
            grids += workbook_grids(content, name, notes)
        else:
            grids.append(text_grid(decode(content, name, notes, zone), name, label))
        limits.check(sum(len(grid.rows) for grid in grids), limits.MAX_ROWS, "rows", name)
    if not any(grid.rows for grid in grids):
        raise refuse("The file is empty", "Give it a header row and data", name)
    return [unwrapped(grid, name) for grid in grids if grid.rows]


@_uncollected()
def find_table(
    grids: list[Grid],
    name: str,
    notes: list[str],
    *,
    expect: Iterable[str] = (),
    decimal: str | None = None,
    select: str = "",
) -> Table:
    """The header is the row with the most of the `expect` keys or, with none given, the one above the dated rows.

    Sheets, archived files and blocks with the same header are joined, unless `select` names one of them.
    """
    named, chosen = _named_grids(grids, select)
    expected = {key_of(key) for key in expect}
    blocks: list[Block] = []
    for grid in named or grids:
        own, word = one_series(_blocks(grid, expected, name), select, name)
        blocks, chosen = blocks + own, chosen or word
    best = max(blocks, key=lambda block: block.rank)
    keys = _keys(best.titles)
    joined = [block for block in blocks if _keys(block.titles) == keys]
    if left := list(dict.fromkeys(block.grid.label for block in blocks if _keys(block.titles) != keys)):
        notes = [*notes, f"Read {best.grid.label}. Left out, as their columns differ: {', '.join(left[:10])}."]
    notes = notes if expected else notes + other_remarks(best, joined)
    rows = [row for block in joined for row in block.rows]
    limits.check(len(rows) * len(keys), limits.MAX_CELLS, "cells", name)
    parts = {label: part for part, label in enumerate(dict.fromkeys(block.grid.label for block in joined))}
    lines = [parts[block.grid.label] * PART_LINES + line for block in joined for line in block.lines]
    cells = {key: pa.array([row[at] for row in rows], pa.large_string()) for at, key in enumerate(keys)}
    frame = pd.DataFrame(
        {key: pd.array(own, dtype="str") for key, own in cells.items()}, np.array(lines, dtype="int64")
    )
    titles = dict(zip(keys, best.titles, strict=True))
    for key, title in list(titles.items()):
        twin = key_of(title)
        if (not title and not frame[key].ne("").any()) or (key != twin in frame and frame[key].equals(frame[twin])):
            del frame[key], titles[key]
        elif key != twin and twin in expected:
            raise refuse(f"Two columns are named {title!r}, and they differ", "Keep one", name)
    if not expected:
        titles = _numbered(titles)
    return Table(
        name=name,
        frame=frame.set_axis(list(titles), axis=1),
        titles=titles,
        preamble=best.preamble + [row for block in joined for row in block.footer],
        separator=best.grid.separator,
        decimal=decimal,
        parts=tuple(parts) if len(grids) > 1 or named else (),
        notes=list(dict.fromkeys(notes + [note for block in joined for note in block.notes])),
        chosen=chosen,
        label=joined[0].grid.label,
        sections=tuple(
            (
                parts[block.grid.label] * PART_LINES + block.lines[0],
                block.grid.label
                if len(joined) == len(parts)
                else f"{block.grid.label or 'block'} at row {block.lines[0]}",
            )
            for block in joined
            if block.lines
        ),
    )


def _named_grids(grids: list[Grid], select: str) -> tuple[list[Grid], str]:
    for part in filter(key_of, (select, *map(str.strip, select.split(",")))):
        if named := [grid for grid in grids if key_of(grid.label) in (key_of(part), key_of(f"sheet {part}"))]:
            return named, part
    return [], ""


def _keys(titles: list[str]) -> list[str]:
    keys: list[str] = []
    for number, title in enumerate(titles, 1):
        key = key_of(title) or f"column_{number}"
        while key in keys:
            key = f"{key}_{number}"
        keys.append(key)
    return keys


def _numbered(titles: dict[str, str]) -> dict[str, str]:
    """Columns of one name become "Usage #1" and "Usage #2", so that neither is taken for the only one."""
    counts, seen = Counter(map(key_of, titles.values())), Counter[str]()
    numbered = {}
    for key, title in titles.items():
        if (twin := key_of(title)) and counts[twin] > 1:
            seen[twin] += 1
            key, title = f"{twin}_{seen[twin]}", f"{title} #{seen[twin]}"
        while key in numbered:
            key += "_"
        numbered[key] = title
    return numbered


def _blocks(grid: Grid, expected: set[str], name: str) -> list[Block]:
    rows, head = grid.rows, grid.rows[:_SEARCHED_ROWS]
    limits.check(max(map(len, head)), limits.MAX_COLUMNS, "columns", name)
    at, rank = named_header(head, expected) if expected else dated_header(head, grid.lines)
    headers = [at] if expected or at < 0 else [first := rows.index(rows[at]), *later_headers(grid, first)]
    starts = [0]
    for above, header in pairwise(headers):
        start = header
        while start - 1 > above and is_title(rows[start - 1]):
            start -= 1
        starts.append(start)
    edges = zip(starts, headers, [*starts[1:], len(rows)], strict=True)
    return [_block(grid, start, header, stop, rank, not expected, name) for start, header, stop in edges]


def _block(grid: Grid, start: int, at: int, stop: int, rank: int, dated: bool, name: str) -> Block:
    """The rows from `start` to `stop`, of which `at` is the header (-1 for none)."""
    header, preamble = grid.rows[at] if at >= 0 else None, grid.rows[start : max(at, 0)]
    titles = list(header or [""] * max(map(len, grid.rows[:_SEARCHED_ROWS])))
    if dated and preamble and is_units(titles) and is_header(preamble[-1]) and len(preamble[-1]) >= len(titles):
        names = preamble.pop()
        units = titles + [""] * len(names)
        for column in range(1, len(names)):  # a merged cell names the columns under it once
            if not names[column] and re.search("Wh?$", units[column].strip(")]")):
                names = [*names[:column], names[column - 1], *names[column + 1 :]]
        pairs = zip(names, units, strict=False)
        titles = [f"{title} ({unit})" if key_of(unit) and f"({unit})" not in title else title for title, unit in pairs]
    width = len(titles)
    limits.check(width, limits.MAX_COLUMNS, "columns", name)
    limits.check(width * (stop - start), limits.MAX_CELLS, "cells", name)
    rows: list[list[str]] = []
    lines, notes, footer = [], [], []
    for number in range(at + 1, stop):
        row, line = grid.rows[number], grid.lines[number]
        if row == header or (row[0][:1] == "#" and (row[0][1:2] in " #" or not any(row[1:]))):
            continue
        if rows and width > 2 and stop - number < 40:
            is_legend = dated and row[0].partition(": ")[0] in titles and ": " in row[0]
            rest = grid.rows[number:stop]
            if is_legend and all(map(is_title, rest)):
                footer = rest
                break
            if line > grid.lines[number - 1] + 1 and len(rest) < 10 and all(map(is_remark, rest)):
                notes.append(f"The text from row {line} on is no part of the table and was left out.")
                footer = rest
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
    if dated and grid.ends_mid_line and len(rows) > 2 and lines[-1] == grid.lines[-1]:
        last = grid.rows[-1]
        if len(last) < min(len(grid.rows[-2]), len(grid.rows[-3]), width) and re.match(r"\d", last[0]):
            notes.append(f"The file seems cut short: its last row, {lines.pop()}, is incomplete and was left out.")
            rows.pop()
    return Block(grid, titles, preamble, rows, lines, rank, notes, footer)
