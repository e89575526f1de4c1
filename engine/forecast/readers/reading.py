"""What a reader is asked, and what it answers."""

from dataclasses import dataclass, field
from typing import Any

import pandas as pd

from engine.errors import InputError, refuse
from engine.tables import Table
from engine.tables.questions import ask
from engine.tables.table import quoted
from engine.tables.times import zone_of

KINDS = ("prices", "load", "weather", "sessions", "alerts")
FLAGS = ("select", "column", "timezone", "unit", "date_order", "decimal", "stamps", "year")
_CHOICES = {"date_order": ("dmy", "mdy", "ymd"), "decimal": (".", ","), "stamps": ("start", "end")}


@dataclass(frozen=True)
class Place:
    """Where the site is. `areas` are the codes or names of its warning zones, for alerts that carry no outline."""

    latitude: float
    longitude: float
    areas: tuple[str, ...] = ()


@dataclass(frozen=True)
class Options:
    """The user's word on what a file leaves open."""

    select: str | None = None
    """A zone, node, meter, sheet or value column; several are joined by commas."""
    timezone: str | None = None
    """The zone of the file's clock."""
    site_timezone: str | None = None
    """Assumed, with a warning, where neither the file nor `timezone` names one."""
    unit: str | None = None
    column: str | None = None
    date_order: str | None = None
    decimal: str | None = None
    stamps: str | None = None
    """Whether a time marks its interval's `start` or `end`."""
    place: Place | None = None
    year: int | None = None
    """The year to which a typical year is moved."""
    usual_year: int | None = None
    """As `year`, for a caller that does not know whether the file is a typical year."""
    all_alerts: bool = False
    """Also keep the kinds of alert that do not threaten the grid."""

    def __post_init__(self) -> None:
        for key, choices in _CHOICES.items():
            if (value := getattr(self, key)) and value not in choices:
                raise refuse(f"{quoted(value)} is no value for {flag(key)}", f"Use {' or '.join(map(repr, choices))}")
        for name in filter(None, (self.timezone, self.site_timezone)):
            zone_of(name)
        if self.year is not None and not 1900 <= self.year <= 2200:
            raise refuse(f"{self.year} is no year to move a file to", "Give --year between 1900 and 2200")


@dataclass(frozen=True)
class Reading:
    """A file in its kind's plain layout, in time order and in UTC, with all that was assumed on the way."""

    kind: str
    name: str
    layout: str
    frame: pd.DataFrame
    unit: str = ""
    """The file's own unit, before conversion."""
    timezone: str = ""
    currency: str | None = None
    step: pd.Timedelta | None = None
    """The commonest length of a row."""
    durations: pd.Series = field(default_factory=lambda: pd.Series(dtype="timedelta64[us]"))
    """Each row's own length, since a file may change its resolution."""
    gaps: tuple[tuple[pd.Timestamp, pd.Timestamp], ...] = ()
    notes: tuple[str, ...] = ()
    warnings: tuple[str, ...] = ()
    """Assumptions and dropped data that the operator must see."""
    typical_year: bool = False
    issued: pd.Timestamp | None = None
    joined: tuple[str, ...] = ()
    """Those of the notes that a plan repeats: what was read as one series, and what was left out."""
    beside: tuple[str, ...] = ()
    """The titles of what was not read beside a load that may be a grid meter's."""


@dataclass
class Job:
    """One file being read, and what has been learnt of it so far."""

    kind: str
    name: str
    options: Options
    notes: list[str] = field(default_factory=list)
    warnings: list[str] = field(default_factory=list)
    joined: list[str] = field(default_factory=list)
    statuses: list[str] = field(default_factory=list)
    """The columns that were heeded as marks of quality."""
    timezone: str = ""
    issued: pd.Timestamp | None = None
    clock_offset: pd.Timedelta | None = None
    """How far the file's own clock is ahead of UTC."""
    shifted: bool = False
    """Whether the times marked the ends of intervals and were moved to their starts."""
    heeded: set[str] = field(default_factory=set)
    """The options that had a say. Any other that was given is reported."""
    named: list[tuple[pd.Timestamp, pd.Timestamp]] = field(default_factory=list)
    """The stretches of time that a warning names."""
    summed: str = ""
    """The column in which --select names several sensors or meters, whose loads add up."""
    probing: bool = False
    """Whether it is read with trial answers, only to find the next question."""

    def option(self, key: str) -> Any:
        self.heeded.add(key)
        return getattr(self.options, key)

    def ask(self, cause: str, remedy: str, place: str = "", **trials: str) -> InputError:
        return ask(self.refuse(cause, remedy, place), **trials)

    def refuse(self, cause: str, remedy: str, place: str = "") -> InputError:
        return refuse(cause, remedy, self.name, place)

    def drop(self, table: Table, rows: pd.Series, reason: str) -> None:
        """Says that these rows are left out."""
        if count := int(rows.sum()):
            amount = f"{count:,} rows, the first at" if count > 1 else "1 row, at"
            self.warnings.append(f"Left out {amount} {table.place(rows.idxmax())}: {reason}.")

    def reading(self, layout: str, frame: pd.DataFrame, table: Table | None = None, **facts: Any) -> Reading:
        return Reading(
            self.kind,
            self.name,
            layout,
            frame.reset_index(drop=True),
            timezone=self.timezone,
            notes=tuple(dict.fromkeys(self.notes + self.joined)),
            joined=tuple(self.joined),
            warnings=tuple(dict.fromkeys((table.notes if table else []) + self.warnings)),
            issued=self.issued,
            **facts,
        )


def flag(key: str) -> str:
    return f"--{key.replace('_', '-')}"


def listing(names: Any, limit: int = 20) -> str:
    """Names for a message."""
    shown = [quoted(name) for name in names]
    return ", ".join(shown[:limit]) + (f" and {len(shown) - limit:,} more" if len(shown) > limit else "")
