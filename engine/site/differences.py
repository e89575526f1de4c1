"""What an edit changes, cell by cell and key by key, as it is written in the files."""

from collections.abc import Iterator, Mapping
from dataclasses import dataclass
from itertools import zip_longest
from typing import Any

from engine.site.draft import SETTINGS_FILE, Draft, Row, name_column, site_tables
from engine.site.fields import as_text, columns, setting, table_title

_PERIODS = "tariff.periods"


@dataclass(frozen=True)
class Difference:
    file: str
    subject: str
    what: str
    before: str
    after: str

    def __str__(self) -> str:
        change = f"{self.before} → {self.after}" if self.before and self.after else self.before or self.after
        return f"{self.subject}: {self.what} {change}"


def differences(old: Draft, new: Draft) -> Iterator[Difference]:
    currency = str(new.setting("currency") or "EUR")
    yield from _of_settings(old.settings or {}, new.settings or {}, currency)
    for table in site_tables():
        yield from _of_table(table, old.rows(table), new.rows(table), currency)


def _of_settings(old: Mapping[str, Any], new: Mapping[str, Any], currency: str) -> Iterator[Difference]:
    was, now = (list(side.get("tariff", {}).get("periods", [])) for side in (old, new))
    before, after = dict(_flat(old)), dict(_flat(new))
    if len(was) == len(now):
        for side, periods in ((before, was), (after, now)):
            for number, period in enumerate(periods, 1):
                side.update(_flat(period, f"{_PERIODS}.{number}."))
    else:
        for periods, others in ((was, now), (now, was)):
            for number, period in enumerate(periods, 1):
                if period not in others or periods.count(period) > others.count(period):
                    cells = _flat(period, f"{_PERIODS}.{number}.")
                    text = "; ".join(f"{setting(key, currency).title} {value}" for key, value in cells)
                    sides = ("Added", "", text) if periods is now else ("Removed", text, "")
                    yield Difference(SETTINGS_FILE, f"Tariff period {number}", *sides)
    for key in {**before, **after}:
        if before.get(key) != after.get(key):
            entry, parts = setting(key, currency), key.split(".")
            subject = f"Tariff period {parts[2]}" if key.startswith(_PERIODS) else "Settings"
            subject = f"Source of {parts[1]}" if parts[0] == "sources" and len(parts) == 3 else subject
            texts = (side.get(key, f"default ({entry.default})") for side in (before, after))
            yield Difference(SETTINGS_FILE, subject, entry.title, *texts)


def _flat(tree: Mapping[str, Any], prefix: str = "") -> Iterator[tuple[str, str]]:
    for name, value in tree.items():
        if isinstance(value, Mapping) and name != "alert_rates":
            yield from _flat(value, f"{prefix}{name}.")
        elif prefix + name != _PERIODS:
            yield prefix + name, as_text(value)


def _of_table(table: str, old: list[Row], new: list[Row], currency: str) -> Iterator[Difference]:
    entries, file = columns(table, currency), f"{table}.csv"
    pairs = _pairs(old, new)
    for before, after in pairs:
        if row := (after if before is None else before if after is None else None):
            cells = [(entries[key], value) for key, value in row.cells.items() if key != name_column(table)]
            text = "; ".join(
                [f"{entry.title} {as_text(value)}" for entry, value in cells]
                + [f"{title} {note}" for title, note in row.notes.items() if note]
            )
            sides = ("Added", "", text) if after else ("Removed", text, "")
            yield Difference(file, f"{table_title(table)} · {row.name}", *sides)
        elif before and after:
            subject = f"{table_title(table)} · {before.name}"
            for key, entry in entries.items():
                if _value(before, key) != _value(after, key):
                    texts = (as_text(one.cells.get(key, f"default ({entry.default})")) for one in (before, after))
                    yield Difference(file, subject, entry.title, *texts)
            for title in {**before.notes, **after.notes}:
                was, now = (one.notes.get(title) or "empty" for one in (before, after))
                if was != now:
                    yield Difference(file, subject, title, was, now)
    # Order has a meaning: the grid connects at the first bus, unless site.toml names one.
    places = {id(row): at for at, row in enumerate(old)}
    kept = [places[id(before)] for before, after in pairs if before and after]
    if kept != sorted(kept):
        yield Difference(file, table_title(table), "Order of the rows", f"{old[0].name}, …", f"{new[0].name}, …")


def _value(row: Row, column: str) -> object:
    """None for an empty cell. Else the validated value, so that 8:00 and 08:00 are the same."""
    if column not in row.cells:
        return None
    return getattr(row.record, column) if row.record else row.cells[column]


def _pairs(old: list[Row], new: list[Row]) -> list[tuple[Row | None, Row | None]]:
    """In the new order. Equal rows are matched first, then those of one name, then the rest if they are as many."""
    partner: dict[int, Row] = {}
    left = list(old)
    for identity in (lambda row: row.record or id(row), lambda row: row.name):
        waiting: dict[object, list[Row]] = {}
        for row in left:
            waiting.setdefault(identity(row), []).append(row)
        for row in new:
            if id(row) not in partner and waiting.get(identity(row)):
                partner[id(row)] = waiting[identity(row)].pop(0)
        taken = set(map(id, partner.values()))
        left = [row for row in left if id(row) not in taken]
    if len(left) == len(rest := [row for row in new if id(row) not in partner]):
        partner |= {id(row): renamed for row, renamed in zip(rest, left, strict=True)}
        left = []
    return [*((partner.get(id(row)), row) for row in new), *zip_longest(left, ())]
