"""A table of text cells that remembers where each came from."""

import re
import unicodedata
from dataclasses import dataclass, field, replace
from functools import cached_property, lru_cache
from typing import Any

import numpy as np
import pandas as pd
import pyarrow as pa
import pyarrow.compute as pc

from engine.errors import InputError, Problem
from engine.tables import numerals
from engine.tables.questions import ask

PART_LINES = 10_000_000
"""A row's index is its line, plus this much for each sheet or archived file before its own."""
_SHOWN_PROBLEMS = 10
_SIGNS = str.maketrans(
    {"€": " eur ", "£": " gbp ", "$": " dollar ", "¢": " cent ", "円": " jpy ", "ø": "o", "\u200b": ""}
)
FLAGS = dict.fromkeys(("true", "yes", "y", "1", "1.0", "x", "on", "wahr", "ja", "vrai", "oui", "waar"), True)
FLAGS |= dict.fromkeys(("false", "no", "n", "0", "0.0", "off", "falsch", "nein", "faux", "non", "onwaar"), False)


@lru_cache(maxsize=4096)
def key_of(title: str) -> str:
    """A name without its case, accents and punctuation: "Load (kW)" is `load_kw`."""
    title = title.replace("Â", "").replace("â‚¬", "€")  # UTF-8 that a spreadsheet opened as Windows-1252
    letters = unicodedata.normalize("NFKD", title.casefold().translate(_SIGNS))
    key = re.sub(r"[\W_]+", "_", "".join(c for c in letters if not unicodedata.combining(c)).lower()).strip("_")
    # A prefix split from its unit, as in "k Wh", must not leave watt-hours behind.
    return re.sub(r"(?<![a-z0-9])(k|m|kilo|mega)_(wh?|varh?|watts?)(?![a-z0-9])", r"\1\2", key)


def quoted(text: object) -> str:
    """A cell as a message shows it: short, and with no control characters."""
    text = str(text)
    return repr(text if len(text) <= 60 else f"{text[:57]}...")


@dataclass(frozen=True)
class Table:
    """`frame` holds trimmed text under the columns' keys, indexed by line; `titles` are the names as written."""

    name: str
    frame: pd.DataFrame
    titles: dict[str, str]
    preamble: list[list[str]] = field(default_factory=list)
    """The lines above the header, then those of a legend or of remarks below the rows."""
    separator: str = ""
    """Empty for a workbook or a document, whose numbers were not spelled by a locale."""
    decimal: str | None = None
    parts: tuple[str, ...] = ()
    notes: list[str] = field(default_factory=list)
    row_word: str = "row"
    chosen: str = ""
    """The name by which this sheet, block or list was chosen from several."""
    label: str = ""
    """The sheet or archived file that holds the first rows."""
    sections: tuple[tuple[int, str], ...] = ()
    """For each sheet, archived file or block that was joined: the index of its first row, and its name."""

    @classmethod
    def of(cls, name: str, columns: dict[str, list[Any]]) -> "Table":
        """A table from a document's parallel lists, so that they meet the same checks as a file's cells."""
        titles = {key_of(title) or "column": title for title in columns}
        cells = {
            key: ["" if value is None else str(value).strip() for value in columns[title]]
            for key, title in titles.items()
        }
        frame = pd.DataFrame(cells, dtype="str")
        frame.index += 1
        return cls(name, frame, titles, row_word="entry")

    @cached_property
    def _samples(self) -> dict[str, list[str]]:
        return {}

    def sample(self, key: str) -> list[str]:
        """Up to 50 filled cells, spread evenly over the column, to tell what it holds."""
        if key not in self._samples:
            cells = pa.array(self.frame[key].array, pa.large_string())
            filled = np.flatnonzero(pc.binary_length(cells).to_numpy(zero_copy_only=False) > 0)
            self._samples[key] = cells.take(filled[:: len(filled) // 50 + 1]).to_pylist()
        return self._samples[key]

    def distinct(self, key: str) -> list[str]:
        """The column's texts, each once, in the order in which they first stand."""
        return list(self.frame[key].unique().tolist())

    def find(self, *keys: str) -> str | None:
        """The first of these columns that the table has."""
        return next((key for key in map(key_of, keys) if key in self.titles), None)

    def matching(self, pattern: str) -> list[str]:
        return [key for key in self.titles if re.search(pattern, key)]

    def where(self, keep: "pd.Series | np.ndarray") -> "Table":
        return self if keep.all() else replace(self, frame=self.frame[keep])

    def title(self, key: str) -> str:
        return self.titles.get(key) or key

    def place(self, line: int, key: str | None = None) -> str:
        part, row = divmod(int(line), PART_LINES)
        words = (self.parts[part] if self.parts else "", f"{self.row_word} {row}", key and f"column {self.title(key)}")
        return ", ".join(word for word in words if word)

    def refusal(self, key: str, bad: pd.Series, cause: str, remedy: str) -> InputError:
        """An error for the `bad` cells of a column. `cause` follows each cell's text."""
        cells = self.frame.loc[bad.index[bad], key]
        problems = [
            Problem(f"{quoted(text) if text else 'An empty cell'} {cause}", remedy, self.name, self.place(line, key))
            for line, text in cells.head(_SHOWN_PROBLEMS).items()
        ]
        if len(cells) > _SHOWN_PROBLEMS:
            more = f"{len(cells) - _SHOWN_PROBLEMS:,} more cells have the same fault"
            problems.append(Problem(more, "", self.name, f"column {self.title(key)}"))
        return InputError(*problems)

    def numbers(self, key: str, missing: tuple[str, ...] = ()) -> pd.Series:
        """The column as finite floats. Empty cells, and those that say one of `missing` in lower case, are NaN."""
        cells = self.frame[key]
        if self.separator in (",", "") and self.decimal != "," and numerals.matches(cells, numerals.PLAIN).all():
            return pd.Series([float(cell or "nan") for cell in cells.tolist()], index=cells.index, dtype=float)
        cells = numerals.tidy(cells)
        absent = cells.eq("") | self.frame[key].str.lower().isin(missing)
        cells = cells.mask(absent, "")
        mark = self.decimal or self._decimal_mark(key, cells)
        values = numerals.to_floats(cells, mark)
        bad = ~absent & ~np.isfinite(values)
        if bad.any():
            other = np.isfinite(numerals.to_floats(cells[bad], "," if mark == "." else ".")).all()
            if other:
                raise self.refusal(key, bad, f"does not fit the decimal mark {mark!r}", "Use one mark throughout")
            raise self.refusal(key, bad, "is not a number", "Write a finite number, or leave the cell empty")
        return values

    def flags(self, key: str) -> pd.Series:
        cells = self.frame[key].str.lower()
        bad = cells.ne("") & ~cells.isin(FLAGS)
        if bad.any():
            raise self.refusal(key, bad, "is neither true nor false", "Write true or false")
        return cells.map(FLAGS).astype("boolean")

    def _decimal_mark(self, key: str, cells: pd.Series) -> str:
        """What the column shows, else what its neighbours show, else what goes with the separator."""
        unclear = numerals.unclear(cells)
        dotted = bool(cells[unclear].str.contains(".", regex=False).all())
        if unclear.any() and dotted and self.separator in (",", ""):
            return "."
        if shown := numerals.shown_mark(cells):
            return shown
        if not unclear.any():
            return "."
        marks = {numerals.shown_mark(numerals.tidy(self.frame[other].head(5000))) for other in self.titles} - {None}
        if len(marks) == 1:
            return str(marks.pop())
        if self.separator == ";" and not cells.str.contains(".", regex=False).any():
            if numerals.matches(cells, r"[-+]?[1-9][0-9]{1,2}").any():  # 950 beside 1,012
                self.notes.append(f"In column {self.title(key)} the comma was read as the decimal mark (--decimal).")
            return ","
        error = self.refusal(
            key,
            unclear & (unclear.cumsum() == 1),
            "could have a decimal mark or a thousands mark",
            "Say which with --decimal . or --decimal , or write the number without a thousands mark or with 4 decimals",
        )
        raise ask(error, decimal=".")
