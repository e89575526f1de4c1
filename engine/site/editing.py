"""An edit of a site in two steps: it is checked whole, and then saved unless the files have moved on."""

import hashlib
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import Any

from engine.errors import InputError, Problem, refuse
from engine.site.comments import with_keys
from engine.site.differences import Difference, differences
from engine.site.draft import SETTINGS_FILE, Draft, Row, site_tables
from engine.site.fields import as_text, columns
from engine.site.loading import read_draft, settings_text, unplaced
from engine.site.schema import Site
from engine.site.sheets import MAX_ROWS, tidy_text, write_rows
from engine.site.urdb import read_urdb
from engine.site.validation import validate, zone_of
from engine.site.writing import EDITING, replace_files, table_file
from engine.tables import read_bytes

OWN = "own:"
"""Before the title of a column that is the user's own."""
Cells = Mapping[str, str]


@dataclass(frozen=True)
class Sheet:
    """A table as text. `version` is that of the file from which it was first read."""

    rows: Sequence[Cells]
    version: str


@dataclass(frozen=True)
class Change:
    before: dict[str, bytes]
    """Every file of the site, as it was when the change was checked."""
    after: dict[str, bytes]
    """The files to write."""
    differences: tuple[Difference, ...]
    site: Site


@dataclass
class Editor:
    """A site's files as they are at one moment. `overrides` are the server's, under which an edit must hold too."""

    folder: Path
    overrides: Mapping[str, object] = field(default_factory=dict)

    def __post_init__(self) -> None:
        self.files = _files(self.folder)
        self.draft = self._read({})

    def version(self, name: str) -> str:
        return hashlib.sha256(self.files[name]).hexdigest()[:16]

    def sheet(self, table: str) -> Sheet:
        rows = [
            {column: as_text(value) for column, value in row.cells.items()}
            | {OWN + title: text for title, text in row.notes.items()}
            for row in self.draft.rows(table)
        ]
        return Sheet(rows, self.version(f"{table}.csv"))

    def with_sheets(self, sheets: Mapping[str, Sheet]) -> Change:
        """Several tables at once, since a new bus needs its line. A problem's row counts from 1, as on screen."""
        validate(self.draft)  # a cell that could not be read would come back empty
        draft = self._read({})
        for rows in draft.tables.values():
            for number, row in enumerate(rows, 1):
                row.number = number
        for table, sheet in sheets.items():
            if table not in site_tables() or len(sheet.rows) > MAX_ROWS:
                raise refuse("This is not one of the site's tables", "Reload the page")
            self._require(f"{table}.csv", sheet.version, "Discard your edits of this table, and make them again")
            draft.tables[table] = list(self._rows(table, sheet, draft.problems))
        draft.problems += unplaced(draft)
        validate(draft)
        return self.with_files({f"{t}.csv": table_file(draft, t, self.files[f"{t}.csv"]) for t in sheets})

    def with_keys(self, keys: Mapping[str, object], version: str, new: Mapping[str, bytes] | None = None) -> Change:
        """`new` has a tariff's file, by the name that `keys` give it."""
        self._require(SETTINGS_FILE, version, "Reload the page, and make your change again")
        text = with_keys(settings_text(self.folder, self.files[SETTINGS_FILE]), keys)
        return self.with_files({**(new or {}), SETTINGS_FILE: text.encode()})

    def with_files(self, files: Mapping[str, bytes]) -> Change:
        draft = self._read(files)
        site = _validated(draft, files)
        if self.overrides:
            _validated(read_draft(self.folder, self.overrides, {**self.files, **files}), files)
        with suppress(InputError):
            validate(self.draft)
        found = tuple(differences(self.draft, draft))
        touched = {difference.file for difference in found}
        after = {name: data for name, data in files.items() if name in touched or name not in self.files}
        return Change(self.files, after, found, site)

    def _read(self, files: Mapping[str, bytes]) -> Draft:
        return read_draft(self.folder, None, {**self.files, **files})

    def _require(self, name: str, version: str, remedy: str) -> None:
        if version != self.version(name):
            raise refuse("It was changed by someone else after you opened it, and is not overwritten", remedy, name)

    def _rows(self, table: str, sheet: Sheet, problems: list[Problem]) -> Iterator[Row]:
        entries, old = columns(table, ""), self.draft.rows(table)
        own = list(dict.fromkeys(title for row in old for title in row.notes))
        for number, cells in enumerate(sheet.rows, 1):
            if not any(text.strip() for text in cells.values()):
                continue
            row = Row(table, {}, number, notes={title: tidy_text(cells.get(OWN + title, "")) for title in own})
            for column, entry in entries.items():
                try:
                    if (value := entry.read(cells.get(column, ""))) is None:
                        continue
                    if names_a_file(column) and value not in {known.cells.get(column) for known in old}:
                        raise refuse("A file on the server cannot be named from a browser", f"Name it in {table}.csv")
                    row.cells[column] = value
                except InputError as error:
                    row.unreadable.add(column)
                    problems += (row.problem(column, one.cause, one.remedy) for one in error.problems)
            yield row


def names_a_file(column: str) -> bool:
    return column.endswith("file")


def save(folder: Path, change: Change) -> None:
    def unchanged() -> None:
        if moved := [name for name, data in _files(folder).items() if data != change.before[name]]:
            cause = "It was changed by someone else after this was checked, so nothing was saved"
            raise refuse(cause, "Go back, and review your change again", moved[0])

    with EDITING:
        replace_files(folder, change.after, unchanged)


def _files(folder: Path) -> dict[str, bytes]:
    """A table with no file is the same as one with no rows."""
    files = {SETTINGS_FILE: read_bytes(folder / SETTINGS_FILE)}
    for table in site_tables():
        path = folder / f"{table}.csv"
        files[path.name] = read_bytes(path) if path.exists() else write_rows(table, [], zone_of(Draft(None, {})))
    return files


def _validated(draft: Draft, files: Mapping[str, bytes]) -> Site:
    draft.problems += unplaced(draft)
    if draft.settings and (name := draft.setting("tariff.urdb")) in list(files):
        tariff: dict[str, Any] = draft.settings["tariff"] | {"imported": _tariff_in(files[name])}
        return validate(replace(draft, settings=draft.settings | {"tariff": tariff}))
    return validate(draft)


def _tariff_in(data: bytes) -> object:
    with tempfile.TemporaryDirectory() as folder:
        (path := Path(folder) / "tariff.json").write_bytes(data)
        try:
            return read_urdb(path)
        except InputError as error:
            raise InputError(*(replace(problem, file="The tariff's file") for problem in error.problems)) from None
