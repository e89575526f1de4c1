"""Buses as an operator knows them: by name where they have one, and long lists as groups."""

from __future__ import annotations

from collections import Counter
from collections.abc import Collection, Iterable
from typing import TYPE_CHECKING

from engine.words.sentences import count, listed

if TYPE_CHECKING:
    from engine.site.schema import Site

LONGEST_NAME = 40
# From this many, a list that leaves out few buses says which those are.
MANY, FEW_LEFT_OUT = 9, 3


def bus_names(site: Site) -> dict[str, str]:
    """By id, for the buses that have one. A name that could mean another bus carries the id too."""
    given = {
        one.bus: one.name if len(one.name) <= LONGEST_NAME else f"{one.name[: LONGEST_NAME - 1]}…"
        for one in site.buses
        if one.name not in ("", one.bus)
    }
    uses = Counter([*given.values(), *(one.bus for one in site.buses)])
    return {key: name if uses[name] == 1 else f"{name} (bus {key})" for key, name in given.items()}


def bus(site: Site, key: str) -> str:
    """Such as "Clinic" or "bus 12"."""
    return bus_names(site).get(key, f"bus {key}")


def bus_titles(site: Site) -> dict[str, str]:
    """By id, for headings and lists, where the id is wanted too: "Clinic (bus 24)" or "Bus 12"."""
    names = bus_names(site)
    return {one.bus: f"Bus {one.bus}" for one in site.buses} | {
        key: name if name.endswith(f"(bus {key})") else f"{name} (bus {key})" for key, name in names.items()
    }


def line_titles(site: Site) -> dict[str, str]:
    """By id, for lists to choose from: "2-3 (Clinic to bus 3)", or the id alone where neither end has a name."""
    names, titles = bus_names(site), {}
    for one in site.lines:
        ends = (one.from_bus, one.to_bus)
        between = " to ".join(names.get(end, f"bus {end}") for end in ends)
        titles[one.line] = f"{one.line} ({between})" if any(end in names for end in ends) else one.line
    return titles


def buses(site: Site, keys: Iterable[str], most: int = 8, among: Collection[str] = ()) -> str:
    """Such as "Clinic, Shelter and buses 2–6 and 9". `among` are those that could be meant; by default, all."""
    chosen = set(keys)
    left_out = set(among or (one.bus for one in site.buses)) - chosen
    if len(chosen) >= MANY and len(left_out) <= FEW_LEFT_OUT:
        return f"all buses but {buses(site, left_out).removeprefix('buses ')}" if left_out else "all buses"
    names, rows = bus_names(site), [one for one in site.buses if one.bus in chosen]
    named = [names[one.bus] for one in sorted(rows, key=lambda one: -one.priority) if one.bus in names]
    numbered = [one.bus for one in rows if one.bus not in names]
    groups = _ranges(numbered)
    if len(named) + len(groups) <= most:
        rest = [f"{'bus' if len(numbered) == 1 else 'buses'} {listed(map(_written, groups), most)}"] * bool(groups)
        return listed([*named, *rest], most)
    if named:
        shown = named[: most - 1]
        return listed([*shown, count(len(rows) - len(shown), "other bus", "other buses")], most)
    others = sum(map(len, groups[most - 1 :]))
    return f"buses {listed([*map(_written, groups[: most - 1]), f'{others} more'], most)}"


def at_buses(site: Site, keys: Iterable[str], most: int = 8, among: Collection[str] = ()) -> str:
    """The same after " at ". Nothing on a site with one meter, where there is no other place."""
    return f" at {buses(site, keys, most, among)}" if len(site.buses) > 1 else ""


def _ranges(keys: list[str]) -> list[list[str]]:
    """Three or more numbers in a row make one group."""
    runs: list[list[str]] = []
    for key in keys:
        if runs and runs[-1][-1].isdecimal() and key == str(int(runs[-1][-1]) + 1):
            runs[-1].append(key)
        else:
            runs.append([key])
    return [group for run in runs for group in ([run] if len(run) > 2 else [[key] for key in run])]


def _written(group: list[str]) -> str:
    return group[0] if len(group) == 1 else f"{group[0]}–{group[-1]}"
