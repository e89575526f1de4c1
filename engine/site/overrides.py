"""Changes by dotted key: `grid.rating_kva` in site.toml, `batteries.NAME.capacity_kwh` in a table."""

import tomllib
from collections.abc import Iterable, Mapping
from copy import deepcopy
from datetime import time
from fnmatch import fnmatchcase
from functools import reduce
from typing import Any, get_origin

from pydantic import BaseModel

from engine.errors import InputError, Problem
from engine.site.draft import OVERRIDE, Draft, site_tables
from engine.site.schema import Site
from engine.site.settings import Settings
from engine.site.validation import validate
from engine.site.values import field_types, is_record, quoted, suggest, type_at

EVERY_ROW = "*"


def parse_overrides(items: Iterable[str] | None) -> dict[str, object]:
    """Read `KEY=VALUE` texts. Values are TOML, but text needs no quotes, and an empty one restores the default."""
    overrides: dict[str, object] = {}
    problems = []
    for item in items or ():
        key, equals, text = (part.strip() for part in item.partition("="))
        if key and equals:
            overrides[key] = _parse_value(_type_of(key), text)
        else:
            problems.append(Problem(f"{quoted(item)} is not KEY=VALUE", "Write it as grid.rating_kva=500", OVERRIDE))
    if problems:
        raise InputError(*problems)
    return overrides


def apply_overrides(site: Site, overrides: Mapping[str, object] | None) -> Site:
    """A changed copy of the site, validated as a whole. None as a value restores the default."""
    if not overrides:
        return site
    draft = Draft.of(site)
    override(draft, overrides)
    return validate(draft)


def first_beyond(site: Site, overrides: Mapping[str, object], patterns: Iterable[str]) -> str | None:
    """The first key that changes the site and matches none of the patterns."""
    for key, value in overrides.items():
        allowed = any(fnmatchcase(key, pattern) for pattern in patterns)
        if not allowed and apply_overrides(site, {key: value}).model_dump() != site.model_dump():
            return key
    return None


def override(draft: Draft, overrides: Mapping[str, object]) -> None:
    for key, given in overrides.items():
        value = plain(given)
        if key.partition(".")[0] in site_tables():
            _set_cells(draft, key, value)
        elif type_at(Settings, key.split(".")) is None:
            remedy = suggest(key, _keys(Settings), "See docs/site.md for every key")
            draft.problems.append(Problem("There is no such key", remedy, OVERRIDE, key))
        elif draft.settings is not None:
            for step, item in with_siblings(draft.settings, key, value):
                set_key(draft.settings, step, item)
            draft.overridden.add(key)


def with_siblings(tree: Any, key: str, value: object) -> Iterable[tuple[str, object]]:
    """One entry of a mapping such as `islanding.alert_rates` would replace the whole default, so set that first."""
    *path, _ = key.split(".")
    if get_origin(type_at(Settings, path)) is dict:
        given = reduce(lambda table, part: table.get(part) if isinstance(table, Mapping) else None, path, tree)
        if given is None:
            yield ".".join(path), type_at(Settings, path[:-1]).model_fields[path[-1]].get_default()
    yield key, value


def set_key(tree: Any, key: str, value: object) -> None:
    """Set a dotted key in nested tables, or remove it if the value is None."""
    *path, last = key.split(".")
    for part in path:
        if not isinstance(tree.get(part), Mapping):
            if value is None:
                return
            tree[part] = {}
        tree = tree[part]
    if value is None:
        tree.pop(last, None)
    else:
        tree[last] = deepcopy(value)


def plain(value: Any) -> Any:
    if isinstance(value, BaseModel):
        return value.model_dump(exclude_unset=True)
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    # A sweep passes numpy's numbers.
    return value.item() if getattr(value, "shape", None) == () else value


def _set_cells(draft: Draft, key: str, value: object) -> None:
    table, _, rest = key.partition(".")
    name, _, column = rest.rpartition(".")
    columns = field_types(site_tables()[table])
    rows = [row for row in draft.rows(table) if name in (row.name, EVERY_ROW)]
    if not name:
        fault = "The key names no row and column", f"Write {table}.NAME.COLUMN, with {EVERY_ROW} for every row"
    elif column not in columns:
        fault = f"{table}.csv has no column {column}", suggest(column, columns, f"It has {', '.join(columns)}")
    elif not rows and table in draft.tables:
        names = (row.name for row in draft.rows(table))
        fault = f"{table}.csv has no row {quoted(name)}", suggest(name, names, "Use a name from that table")
    else:
        for row in rows:
            set_key(row.cells, column, value)
            row.record = None
            row.overridden.add(column)
        return
    draft.problems.append(Problem(*fault, OVERRIDE, key))


def _keys(model: type[BaseModel], prefix: str = "") -> Iterable[str]:
    for name, kind in field_types(model).items():
        yield from _keys(kind, f"{prefix}{name}.") if is_record(kind) else [prefix + name]


def _type_of(key: str) -> Any:
    parts = key.split(".")
    return type_at(site_tables()[parts[0]], parts[-1:]) if parts[0] in site_tables() else type_at(Settings, parts)


def _parse_value(kind: Any, text: str) -> object:
    if not text:
        return None
    try:
        (value,) = tomllib.loads(f"value = {text.lower() if kind is bool else text}").values()
    except (ValueError, RecursionError):
        value = text
    if kind in (str, time):
        # A bus may be called 1.10.
        return value if isinstance(value, str) else text
    if get_origin(kind) is tuple and not isinstance(value, list):
        return [_parse_value(type_at(kind, [0]), part.strip()) for part in text.strip("[]").split(",") if part.strip()]
    return value
