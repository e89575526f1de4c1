"""Rewrites a site's files around what their owner wrote in them: comments, titles and layout."""

import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from copy import deepcopy
from datetime import time, tzinfo
from functools import reduce
from typing import Any

import tomlkit

from engine.errors import InputError, refuse
from engine.site.draft import SETTINGS_FILE, name_column, site_tables
from engine.site.overrides import plain, set_key, with_siblings
from engine.site.sheets import read_rows
from engine.tables import decode, key_of

_COMMENTED_HEADER = re.compile(r"^# ?\[\[?[a-z_.]+\]\]? *(#.*)?$", re.MULTILINE)
_MASK = "commented-out-"
_QUOTED_CELL = re.compile(r'(^|[,;\t|])"(?:[^"]|"")*+"')
_OPEN_CELL = re.compile(r'(^|[,;\t|])"')
_IN_A_LIST = re.compile(r"(tariff\.periods)\.(\d+)(?:\.(\w+))?")


def with_comments(table: str, data: bytes, names: list[str], old: bytes, zone: tzinfo) -> bytes:
    """`data` has a header and a line for each of `names`. Each comment of `old` stays above its row."""
    try:
        rows, text = read_rows(table, old, zone, []), decode(old, table)
    except InputError:
        return data
    above: dict[int, list[str]] = {}
    numbers, under_header, passed = {row.number for row in rows}, False, 0
    for lines, record in _records(text):
        if numbers.intersection(lines):
            passed += 1
        elif (
            not under_header
            and not record.startswith("# ")
            and name_column(table) in map(key_of, re.split("[,;\t|]", record))
        ):
            under_header = True
        elif (remark := record.strip(",;\t ")) and not remark.startswith("sep="):
            name = rows[passed].name if passed < len(rows) else None
            at = names.index(name) if name in names else min(passed, len(names)) if name else len(names)
            remark = remark if remark.startswith("# ") else f"# {remark.lstrip('#')}".replace('"', "")
            above.setdefault(at + 1 if under_header else 0, []).append(remark)
    lines_out = data.decode("utf-8-sig").split("\n")
    text = "\n".join(line for at, own in enumerate(lines_out) for line in (*above.get(at, ()), own))
    return text.encode("utf-8" if text.isascii() else "utf-8-sig", errors="replace")


def _records(text: str) -> Iterator[tuple[list[int], str]]:
    """Each with the numbers of its lines: a cell in quotation marks may take several."""
    numbers, record = list[int](), ""
    for number, line in enumerate(text.split("\n"), 1):
        numbers, record = [*numbers, number], f"{record} {line}" if record else line
        if record.startswith("#") or not _OPEN_CELL.search(_QUOTED_CELL.sub(r"\1", record)):
            yield numbers, record
            numbers, record = [], ""


def with_keys(text: str, overrides: Mapping[str, object]) -> str:
    """site.toml with these keys set. `tariff.periods.2.start` is in the second period; None removes a key."""
    # A header that is commented out counts as a real one meanwhile. Else a new key would land below it, and change
    # tables on the day that it is uncommented.
    masked = _COMMENTED_HEADER.sub(lambda header: f"[{_MASK}{header.start()}]{header[0]}", text)
    document, expected = tomlkit.parse(masked), tomllib.loads(text)
    for key, value in overrides.items():
        if key.partition(".")[0] not in site_tables():
            for step, item in with_siblings(expected, key, _for_toml(plain(value))):
                _put(document, step, item)
                _put(expected, step, item)
    edited = re.sub(rf"\[{_MASK}\d+\]", "", tomlkit.dumps(document))
    with suppress(ValueError):
        if _pruned(tomllib.loads(edited)) == _pruned(expected):
            return edited
    raise refuse("The file's layout is one that cannot be edited safely", "Make the change by hand", SETTINGS_FILE)


def _put(tree: Any, key: str, value: object) -> None:
    if not (match := _IN_A_LIST.fullmatch(key)):
        set_key(tree, key, value)
        return
    name, at, inner = match[1], int(match[2]) - 1, match[3]
    items = reduce(lambda table, part: table.get(part) or {}, name.split("."), tree)
    if inner:
        set_key(items[at], inner, value)
    elif value is not None and items:
        items.append(deepcopy(value))
    elif value is not None:
        set_key(tree, name, [value])
    elif len(items) > 1:
        del items[at]
    else:
        set_key(tree, name, None)


def _pruned(value: Any) -> Any:
    """An empty table means the same as none."""
    if not isinstance(value, dict):
        return value
    return {key: item for key in value if (item := _pruned(value[key])) != {}}


def _for_toml(value: Any) -> Any:
    if isinstance(value, Mapping):
        return {key: _for_toml(item) for key, item in value.items() if item is not None}
    if isinstance(value, list):
        return [_for_toml(item) for item in value]
    return value.replace(microsecond=0) if isinstance(value, time) else value
