"""A site as it was written, before any of it is trusted."""

from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, Self, get_args

from engine.assets import asset_tables
from engine.errors import Problem
from engine.records import Record
from engine.site.schema import Site

SETTINGS_FILE = "site.toml"
OVERRIDE = "--set"


def site_tables() -> dict[str, type[Record]]:
    """Every table that a site's folder may hold, and its row."""
    own = {name: field for name, field in Site.model_fields.items() if name != "settings" and not field.exclude}
    return {name: get_args(field.annotation)[0] for name, field in own.items()} | asset_tables()


def name_column(table: str) -> str:
    return next(iter(site_tables()[table].model_fields))


@dataclass
class Row:
    table: str
    cells: dict[str, Any]
    """By column, without the empty ones."""
    number: int | None = None
    """Its line in the file, if it came from one."""
    record: Any = None
    """The validated row, once there is one."""
    unreadable: set[str] = field(default_factory=set)
    """Columns whose fault has been reported already."""
    overridden: set[str] = field(default_factory=set)
    notes: dict[str, str] = field(default_factory=dict)
    """The user's own columns, by title."""

    @classmethod
    def of(cls, table: str, record: Record) -> Self:
        return cls(table, {name: value for name, value in record if value is not None}, record=record)

    def text(self, column: str) -> str:
        return str(self.cells.get(column, ""))

    @property
    def name(self) -> str:
        return self.text(name_column(self.table))

    @property
    def place(self) -> str:
        return f"row {self.number}" if self.number else f"row {self.name!r}"

    def problem(self, column: str, cause: str, remedy: str) -> Problem:
        if column in self.overridden:
            return Problem(cause, remedy, OVERRIDE, f"{self.table}.{self.name}.{column}")
        return Problem(cause, remedy, f"{self.table}.csv", f"{self.place}, column {column}" if column else self.place)


@dataclass
class Draft:
    settings: dict[str, Any] | None
    """None if site.toml could not be read."""
    tables: dict[str, list[Row]]
    """A table that could not be read is absent, so that nothing is said to be missing from it."""
    folder: Path | None = None
    problems: list[Problem] = field(default_factory=list)
    overridden: set[str] = field(default_factory=set)
    passed_over: list[Problem] = field(default_factory=list)

    @classmethod
    def of(cls, site: Site) -> Self:
        tables = {table: [Row.of(table, record) for record in site.table(table)] for table in site_tables()}
        return cls(site.settings.model_dump(exclude_unset=True), tables, site.folder, passed_over=[*site.passed_over])

    def rows(self, *tables: str) -> list[Row]:
        return [row for table in tables for row in self.tables.get(table, ())]

    def setting(self, key: str) -> Any:
        value: Any = self.settings
        for part in key.split("."):
            value = value.get(part) if isinstance(value, dict) else None
        return value

    def problem(self, key: str, cause: str, remedy: str) -> Problem:
        set_here = any(f"{key}.".startswith(f"{done}.") or done.startswith(f"{key}.") for done in self.overridden)
        return Problem(cause, remedy, OVERRIDE if set_here else SETTINGS_FILE, key)
