"""A simulated outage as the steps that an operator takes, and as the times for which each load is dark."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine import words
from engine.arrays import Array
from engine.assess.event import Event, Instruction, Island
from engine.assess.replay import Replay
from engine.outage.march import Spell
from engine.site.schema import GRID

DARK_COLUMNS = ("bus", "load_class", "start", "end", "unserved_kwh")


def time_of(replay: Replay, hours: float) -> pd.Timestamp:
    return replay.operation.scenario.data.forecast.start + pd.Timedelta(hours=hours).round("s")


def _served(spell: Spell) -> Array:
    """By block: the share that is on."""
    return spell.island.blocks.served(spell.now)


def _blocks(spell: Spell) -> list[tuple[str, str]]:
    island = spell.island
    names = [island.system.site.buses[b].bus for b in island.blocks.bus]
    return [(bus, "critical" if i < island.blocks.critical else "ordinary") for i, bus in enumerate(names)]


def _leader(spell: Spell) -> str | None:
    if (place := spell.now["leader"]) < 0:
        return None
    island, system = spell.island, spell.island.system
    if place < len(island.unit_at):
        return system.generators[island.unit_at[place]].name
    return system.site.storage[island.store_at[place - len(island.unit_at)]].name


def first_leader(replay: Replay, island: Island) -> str | None:
    index = replay.spells[0].island.system.bus_index[island.buses[0]]
    return next(filter(None, (_leader(spell) for spell in replay.spells if index in spell.island.buses)), None)


def dark_table(replay: Replay) -> pd.DataFrame:
    rows: dict[tuple[str, str], list[list[float]]] = {}
    for spell in replay.spells:
        lost_kwh = (1 - _served(spell)) * spell.island.blocks.kw[spell.step] * spell.hours
        names = _blocks(spell)
        for block in np.flatnonzero(lost_kwh > 1e-6):
            times = rows.setdefault(names[block], [])
            if not times or times[-1][1] < spell.start - 1e-6:
                times.append([spell.start, spell.start, 0.0])
            times[-1][1:] = spell.start + spell.hours, times[-1][2] + lost_kwh[block]
    order = replay.spells[0].island.system.bus_index
    return pd.DataFrame(
        [
            (bus, kind, time_of(replay, start), time_of(replay, end), kwh)
            for bus, kind in sorted(rows, key=lambda key: (key[1], order[key[0]]))
            for start, end, kwh in rows[bus, kind]
        ],
        columns=DARK_COLUMNS,
    )


def instructions(replay: Replay, event: Event, islands: list[Island]) -> tuple[Instruction, ...]:
    scenario = replay.operation.scenario
    start, end = (step * scenario.data.hours for step in (scenario.case.start, scenario.case.stop))
    # An announced outage begins with the breaker closed too.
    connected = scenario.data.base.up([GRID])[max(scenario.case.start - 1, 0) : scenario.case.start + 1].any()
    steps = [(start, "Open the grid breaker.")] * bool(connected)
    if event.open_lines:
        steps.append((start, f"Isolate line {words.listed(event.open_lines, most=20)}."))
    if event.close_lines:
        steps.append((start, f"Close tie line {words.listed(event.close_lines, most=20)}."))
    if (scenario.data.stays.share[scenario.case.span] > 0).any() and any(island.leader for island in islands):
        steps.append((start, "Stop vehicle charging and elastic loads; chargers that can feed back follow the island."))
        steps += _onto_chargers(replay, start)
    steps += _changes(replay, islands, start)
    for delivery in scenario.data.site.refills:
        if start < (hours := (delivery.time - scenario.data.forecast.start) / pd.Timedelta(hours=1)) < end:
            fuel = scenario.data.site.tanks.told(delivery.generator, delivery.fuel_kwh)
            steps.append((hours, f"Take the delivery of {fuel} of fuel for {delivery.generator}."))
    known = scenario.data.base.down.get(GRID)
    if scenario.data.site.has_grid and known is not None and known[min(scenario.case.stop, len(known) - 1)]:
        steps.append((end, "The drill ends here. The announced outage goes on."))
    elif scenario.data.site.has_grid:
        steps.append((end, "When the grid is back: synchronise, close the grid breaker, restore all load, re-plan."))
    if event.announced:
        steps.sort(key=lambda step: not (step[0] == start and step[1].startswith("Start ")))
    timed = [Instruction(time=time_of(replay, hours).floor("min"), text=text) for hours, text in steps]
    return tuple(sorted(timed, key=lambda step: step.time))


def _onto_chargers(replay: Replay, start: float) -> Iterator[tuple[float, str]]:
    """Where chargers are few, the island counts on certain vehicles being on them."""
    data, feeding = replay.operation.scenario.data, replay.operation.stay_kw > 1e-3
    stays, due = data.stays, dict[tuple[float, str], list[str]]()
    for stay in np.flatnonzero(feeding.any(axis=0)).tolist():
        if (lot := data.site.lots[stays.hub[stay]]).chargers:
            hours = max(start, stays.feeds_from[stay] * data.hours)
            due.setdefault((hours, lot.name), []).append(stays.table["vehicle"].iloc[stay])
    for (hours, name), vehicles in due.items():
        yield hours, f"Connect {words.listed(vehicles, most=40)} at {name}, to feed the island."


def _changes(replay: Replay, islands: list[Island], start: float) -> Iterator[tuple[float, str]]:
    """At each change load goes off before supply does, and supply comes on before load does."""
    system = replay.spells[0].island.system
    accepted = system.rules.accepted_break_seconds / 3600 + 1e-6
    running = np.r_[replay.operation.scenario.start.on > 0, False]
    states: dict[tuple[str, str], str] = {}
    leaders = {bus: island.leader if island.smooth else None for island in islands for bus in island.buses}
    unnamed = {island.leader for island in islands if island.smooth and island.leader}
    having = {
        "critical": [bus.bus for bus in system.site.buses if bus.critical_kw],
        "ordinary": [bus.bus for bus in system.site.buses if bus.load_kw > bus.critical_kw],
    }
    for spell in replay.spells:
        if not spell.island.can_be_led:
            states |= dict.fromkeys(_blocks(spell), "Shed")
            continue
        if spell.now["waiting"] and spell.hours <= accepted:
            continue
        island, at, leader = spell.island, spell.start, _leader(spell)
        buses = [system.site.buses[b].bus for b in sorted(island.buses)]
        changes: dict[tuple[str, str], list[str]] = {}
        for (bus, kind), share, kw in zip(_blocks(spell), _served(spell), island.blocks.kw[spell.step], strict=True):
            state = "Restore" if share > 1 - 1e-6 else "Shed" if share < 1e-6 else "Turn down"
            if kw > 0 and state != states.get((bus, kind), "Restore"):
                changes.setdefault((state, kind), []).append(bus)
                states[bus, kind] = state

        def of_load(state: str, kind: str, changes: dict[tuple[str, str], list[str]] = changes) -> list[str]:
            to = " to what the island can carry" * (state == "Turn down")
            where = changes.get((state, kind))
            return [f"{state} {kind} load{words.at_buses(system.site, where, 40, having[kind])}{to}."] if where else []

        for state in ("Shed", "Turn down"):
            yield from ((at, text) for kind in ("ordinary", "critical") for text in of_load(state, kind))
        was, where = leaders[buses[0]], "" if len(islands) == 1 else f" of {words.buses(system.site, buses)}"
        on = spell.of(0)["on"]
        starting = [system.generators[g] for g in island.unit_at[on & ~running[island.unit_at]]]
        followers = [unit for unit in starting if unit.name != leader and not was]
        for unit in (unit for unit in starting if unit not in followers):
            begun = (
                max(at - unit.start_delay_minutes / 60, start)
                if at - start <= unit.start_delay_minutes / 60 + 1e-6
                else at
            )
            if unit.name != leader or was:
                yield begun, f"Start {unit.name}."
            elif at - start <= accepted and system.rules.starts_in_time(unit.start_delay_minutes):
                was = leader
                yield begun, f"Check that {unit.name} has started and taken the load."
            elif begun < at:
                yield begun, f"Start {unit.name}."
        if leader and not was:
            yield at, f"Black-start {leader}, then pick up the island{where} in steps."
        elif leader and was != leader:
            yield at, f"Let {leader} take over the lead from {was}."
        elif leader in unnamed:
            unnamed.remove(leader)
            yield start, f"Let {leader} lead the island{where}."
        yield from ((at, f"Start {unit.name}.") for unit in followers)
        stopping = running[island.unit_at] & ~on & island.unit_up[spell.step]
        for g, fuel_kwh in zip(island.unit_at[stopping], spell.of(0)["kwh"][stopping], strict=True):
            yield at, f"Stop {system.generators[g].name}{': its tank is empty' * bool(fuel_kwh < 1e-3)}."
        running[island.unit_at] = on
        unnamed.discard(was or "")
        leaders |= dict.fromkeys(buses, leader)
        yield from ((at, text) for kind in ("critical", "ordinary") for text in of_load("Restore", kind))
