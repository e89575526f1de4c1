"""Faults that no single row shows. They are found from the cells, so that one bad row hides no other fault."""

from collections.abc import Collection, Iterator
from datetime import time
from itertools import pairwise

from engine.assets import device_tables
from engine.assets.generator.tanks import consumption
from engine.errors import Problem
from engine.site.draft import Draft, Row, name_column
from engine.site.schema import GRID
from engine.site.values import quoted, suggest

_DAY, _WEEK = 86_400, 7 * 86_400
_WEEKDAYS = ("Monday", "Tuesday", "Wednesday", "Thursday", "Friday", "Saturday", "Sunday")
_NAMES_SHOWN = 12


def cross_check(draft: Draft) -> Iterator[Problem]:
    yield from _repeated(draft.rows("buses"))
    yield from _repeated(draft.rows("lines", *device_tables()))
    yield from _reserved(draft)
    yield from _references(draft)
    yield from _one_per_bus(draft, "springs", "spring")
    yield from _one_per_bus(draft, "shiftable_loads", "shiftable load")
    yield from _tanks(draft)
    yield from _inverters(draft)
    yield from _topology(draft)
    yield from _stays(draft)


def _listed(names: list[str]) -> str:
    more = len(names) - _NAMES_SHOWN
    return ", ".join(names[:_NAMES_SHOWN]) + (f" and {more} more" if more > 0 else "")


def _repeated(rows: list[Row]) -> Iterator[Problem]:
    seen: dict[str, Row] = {}
    for row in rows:
        first = seen.setdefault(row.name, row)
        if row.name and first is not row:
            cause = f"The name {quoted(row.name)} is already used in {first.table}.csv, {first.place}"
            yield row.problem(name_column(row.table), cause, "Give each a name of its own")


def _reserved(draft: Draft) -> Iterator[Problem]:
    for row in draft.rows("lines", *device_tables()):
        if row.name.lower() == GRID:
            yield row.problem(name_column(row.table), f"The name {GRID} is kept for the grid connection", "Rename it")


def _names(draft: Draft, *tables: str) -> set[str] | None:
    """None if one of the tables could not be read."""
    return {row.name for row in draft.rows(*tables)} if all(table in draft.tables for table in tables) else None


def _unknown(name: object, known: Collection[str] | None, what: str, where: str) -> tuple[str, str] | None:
    if known is None or name in (None, "") or not isinstance(name, str | int) or str(name) in known:
        return None
    remedy = f"Use a name from {where}"
    return f"There is no {what} {quoted(str(name))}", suggest(str(name), known, remedy) if len(known) < 500 else remedy


def _references(draft: Draft) -> Iterator[Problem]:
    buses = (_names(draft, "buses") or None, "bus", "buses.csv")
    lots = (_names(draft, "lots"), "lot", "lots.csv")
    names = _names(draft, "lines", *device_tables())
    equipment = (names, "device or line", "the device tables or lines.csv")
    generators = (_names(draft, "generators"), "generator", "generators.csv")
    subjects = (None if names is None else names | {GRID}, "device or line", f"the site's tables, or {GRID}")
    for rows, column, target in (
        (draft.rows("lines"), "from_bus", buses),
        (draft.rows("lines"), "to_bus", buses),
        (draft.rows(*device_tables()), "bus", buses),
        (draft.rows("vehicles"), "lot", lots),
        (draft.rows("outages"), "what", subjects),
        (draft.rows("deliveries"), "generator", generators),
        (draft.rows("generators"), "shares_tank_with", generators),
        (draft.rows("batteries"), "shares_inverter_with", (_names(draft, "pv"), "PV array", "pv.csv")),
    ):
        for row in rows:
            if fault := _unknown(row.text(column), *target):
                yield row.problem(column, *fault)
    for key, target in (("grid.bus", buses), ("sources.sessions.lot", lots), ("adjust.devices_out", equipment)):
        value = draft.setting(key)
        for name in value if isinstance(value, list | tuple) else [value]:
            if fault := _unknown(name, *target):
                yield draft.problem(key, *fault)


def _one_per_bus(draft: Draft, table: str, what: str) -> Iterator[Problem]:
    seen: dict[str, Row] = {}
    for row in draft.rows(table):
        first = seen.setdefault(row.text("bus"), row)
        if row.text("bus") and first is not row:
            cause = f"Bus {row.text('bus')} already has the {what} {first.name}"
            yield row.problem("bus", cause, "A bus can have only one: enter the two as one")


def _tanks(draft: Draft) -> Iterator[Problem]:
    units = {row.name: row.record for row in draft.rows("generators") if row.record}
    for row in draft.rows("generators"):
        if not (row.record and (owner := units.get(row.record.shares_tank_with))):
            continue
        if not owner.has_tank:
            cause = f"{owner.name} has no fuel in its own row"
            yield row.problem("shares_tank_with", cause, "Name the generator in whose row the tank stands")
        elif owner.fuel_kwh is not None and consumption(row.record):
            cause = f"The maker's consumption is given, and the tank of {owner.name} is in kWh"
            yield row.problem("shares_tank_with", cause, "Give that tank in litres or gallons")
        elif owner.fuel_kwh is None and row.record.idle_fuel_kwh_per_h:
            cause = f"The tank of {owner.name} is not in kWh"
            yield row.problem("idle_fuel_kwh_per_h", cause, "Give the maker's consumption instead")
    for row in draft.rows("deliveries"):
        unit = units.get(row.text("generator"))
        owner = unit and units.get(unit.shares_tank_with or unit.name)
        if owner and owner.fuel_litres is None and owner.fuel_gallons is None:
            for column in sorted({"fuel_litres", "fuel_gallons"} & set(row.cells)):
                cause = f"The fuel of {owner.name} is not given in litres or gallons"
                yield row.problem(column, cause, "Give it so in generators.csv, or give this delivery as fuel_kwh")


def _inverters(draft: Draft) -> Iterator[Problem]:
    arrays, column = {row.name: row for row in draft.rows("pv")}, "shares_inverter_with"
    taken: dict[str, Row] = {}
    for row in draft.rows("batteries"):
        if not row.text(column) or (array := arrays.get(row.text(column))) is None:
            continue
        if array.text("bus") != row.text("bus"):
            yield row.problem(column, f"{array.name} is at bus {array.text('bus')}", "Put both at one bus")
        if (first := taken.setdefault(array.name, row)) is not row:
            yield row.problem(column, f"{first.name} is on that inverter already", "Enter the two batteries as one")


def _topology(draft: Draft) -> Iterator[Problem]:
    """Grows a tree from the grid's bus in the order of the rows, so that a loop is blamed on its last line."""
    buses = {row.name: row for row in draft.rows("buses") if row.name}
    if not buses or "lines" not in draft.tables:
        return
    group = {bus: bus for bus in buses}
    tree: dict[str, list[tuple[str, str]]] = {bus: [] for bus in buses}

    def root(bus: str) -> str:
        while group[bus] != bus:
            group[bus] = group[group[bus]]
            bus = group[bus]
        return bus

    complete, loops = True, 0
    for row in draft.rows("lines"):
        start, end = row.text("from_bus"), row.text("to_bus")
        is_open = row.record.normally_open if row.record else row.cells.get("normally_open", False)
        if start not in buses or end not in buses or "normally_open" in row.unreadable:
            complete = False
        elif start == end:
            yield row.problem("to_bus", f"Line {row.name} joins bus {start} to itself", "Correct one of its ends")
        elif not is_open and root(start) != root(end):
            group[root(start)] = root(end)
            tree[start].append((row.name, end))
            tree[end].append((row.name, start))
        elif not is_open:
            loops += 1
            others = f" with {_listed(_path(tree, start, end))}" if loops <= _NAMES_SHOWN else ""
            yield row.problem(
                "normally_open",
                f"Line {row.name} closes a loop{others}",
                "The feeder must be radial as operated: open one line of the loop, or enter parallel lines as one",
            )
    grid_bus = str(draft.setting("grid.bus") if draft.setting("grid.bus") not in (None, "") else next(iter(buses)))
    if complete and grid_bus in buses and (cut_off := [bus for bus in buses if root(bus) != root(grid_bus)]):
        yield buses[cut_off[0]].problem(
            "bus",
            f"No closed line leads from the grid at bus {grid_bus} to bus {_listed(cut_off)}",
            "Add or close the line that feeds it, or remove the bus",
        )


def _path(tree: dict[str, list[tuple[str, str]]], start: str, end: str) -> list[str]:
    came_by: dict[str, tuple[str, str]] = {}
    queue = [end]
    for bus in queue:
        for line, other in tree[bus]:
            if other != end and other not in came_by:
                came_by[other] = (line, bus)
                queue.append(other)
    lines = []
    while start != end:
        line, start = came_by[start]
        lines.append(line)
    return lines


def _seconds(clock: time) -> int:
    return clock.hour * 3600 + clock.minute * 60 + clock.second


def _stays(draft: Draft) -> Iterator[Problem]:
    by_vehicle: dict[str, list[Row]] = {}
    for row in draft.rows("vehicles"):
        if row.record:
            by_vehicle.setdefault(row.name, []).append(row)
    for vehicle, rows in by_vehicle.items():
        spans = []
        for i, row in enumerate(rows):
            stay = row.record
            if stay.capacity_kwh != rows[0].record.capacity_kwh:
                cause = f"{vehicle} has another capacity in {rows[0].place}"
                yield row.problem("capacity_kwh", cause, "Give one capacity, or give each vehicle its own name")
            length = (_seconds(stay.departure) - _seconds(stay.arrival)) % _DAY or _DAY
            starts = [(int(day) - 1) * _DAY + _seconds(stay.arrival) for day in set(stay.days)]
            spans += [(start, start + length, i) for start in starts]
        spans.sort()
        spans.append((spans[0][0] + _WEEK, 0, spans[0][2]))
        reported = set()
        for (_, end, earlier), (start, _, later) in pairwise(spans):
            if start < end and later not in reported:
                reported.add(later)
                yield rows[later].problem(
                    "arrival",
                    f"On {_WEEKDAYS[start // _DAY % 7]} {vehicle} arrives during its stay in {rows[earlier].place}",
                    "Correct the times or days, or give each vehicle its own name",
                )
