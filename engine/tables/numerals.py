"""Numbers as locales spell them."""

import re

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc


def _spelling(decimal: str, thousands: str) -> str:
    # One number keeps to one kind of thousands mark, or 79 083,837 would be millions.
    groups = "|".join(rf"(?:[{mark}]\d{{3}})+" for mark in (thousands, " ", "'"))
    grouped = rf"[1-9]\d{{0,2}}(?:{groups})|[1-9]\d?(?:[{thousands}]\d\d)+[{thousands}]\d{{3}}"
    pattern = rf"[-+]?(?:(?:{grouped}|\d+)(?:[{decimal}]\d*)?|[{decimal}]\d+)(?:[eE][-+]?\d+)?"
    return pattern.replace(r"\d", "[0-9]")


PLAIN = r"(?:-?[0-9]{1,15}(?:\.[0-9]+)?)?"
_SPELLINGS = {".": _spelling(".", ","), ",": _spelling(",", ".")}
_DECORATIONS = (
    ('^="(.*)"$', r"\1"),
    ("^'", ""),
    ("[\xa0\u202f\u2009]", " "),
    ("’", "'"),
    ("[−–]", "-"),
    (r"^([-(]?)[$€£] ?([-0-9])", r"\1\2"),
    ("([0-9]) ?[$€£]$", r"\1"),
    (r"^\(([0-9.,' ]+)\)$", r"-\1"),
    ("^([0-9.,' ]+)-$", r"-\1"),
)
_DECORATED = re.compile("[='\xa0\u202f\u2009’−–$€£(]|-$")


def matches(cells: pd.Series, pattern: str) -> pd.Series:
    """As `str.fullmatch`, which parses its pattern anew in Python at every call."""
    found = pc.match_substring_regex(pa.array(cells.array, pa.large_string()), f"^(?:{pattern})$")
    return pd.Series(np.asarray(found.fill_null(False)), cells.index)


def tidy(cells: pd.Series) -> pd.Series:
    """Without what spreadsheets put around a number: currency signs, odd spaces, and other forms of minus."""
    if cells.str.contains(_DECORATED.pattern).any():
        for pattern, plain in _DECORATIONS:
            cells = cells.str.replace(pattern, plain, regex=True)
    return cells


def tidy_cell(cell: str) -> str:
    if _DECORATED.search(cell):
        for pattern, plain in _DECORATIONS:
            cell = re.sub(pattern, plain, cell)
    return cell


def unclear(cells: pd.Series) -> pd.Series:
    """Cells such as 1.234, which both marks can read."""
    return matches(cells, r"[-+]?[1-9][0-9]{0,2}[.,][0-9]{3}")


def shown_mark(cells: pd.Series) -> str | None:
    """The decimal mark of most of the cells that only one mark can read."""
    dot, comma = (matches(cells, _SPELLINGS[mark]) for mark in ".,")
    dots, commas = (dot & ~comma).sum(), (comma & ~dot).sum()
    return None if not dots + commas else "." if dots >= commas else ","


def to_floats(cells: pd.Series, mark: str) -> pd.Series:
    """NaN where a cell is no number with this decimal mark."""
    valid = matches(cells, _SPELLINGS[mark])
    plain = cells[valid].str.replace("[, ']" if mark == "." else "[. ']", "", regex=True).str.replace(",", ".")
    values = np.full(len(cells), np.nan)
    values[valid.to_numpy()] = plain.to_numpy(dtype=object).astype(float)
    return pd.Series(values, index=cells.index)
