"""A drill's outcome in words: who goes dark, what ran out, and the steps to take."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine import phrases
from engine.arrays import Array, runs
from engine.assess import words
from engine.assess.event import Drill, DrillSummary, Event, Instruction, Island
from engine.assess.findings import about_vehicles
from engine.assess.operation import Operation
from engine.model.assets.generator import unready
from engine.model.assets.storage import band_kwh, rated_kw
from engine.model.assets.vehicles import charger_kw, scheduled
from engine.model.network import column
from engine.physics.schedule import SHED_KW, Schedule
from engine.records import Finding, gravest_first

DARK_COLUMNS = ("bus", "load_class", "start", "end", "unserved_kwh")


def report(
    plan_id: str, event: Event, operation: Operation, schedule: Schedule, islands: list[Island], findings: list[Finding]
) -> Drill:
    day, case = operation.setting.day, operation.setting.case
    shed = {"critical": operation.critical_shed_kw, "ordinary": operation.ordinary_shed_kw}
    critical, ordinary = (float(kw.sum()) * day.hours for kw in shed.values())
    served = int(np.r_[(shed["critical"] > SHED_KW).any(axis=1), True].argmax())
    islands = [_as_led(operation, island) for island in islands]
    led = [island for island in islands if island.leader]
    smooth = bool(led) and all(island.smooth for island in led)
    lost = day.settings.lost_load
    summary = DrillSummary(
        plan=plan_id,
        event=event,
        verdict=_verdict(operation, served, critical, ordinary, led),
        unserved_kwh=critical + ordinary,
        critical_unserved_kwh=critical,
        weighted_loss=critical * lost.critical_per_kwh + ordinary * lost.ordinary_per_kwh,
        critical_survival_hours=served * day.hours,
        survives=served == case.steps,
        smooth=smooth,
        islands=tuple(islands),
        ran_out=_ran_out(operation),
        instructions=tuple(sorted(_instructions(operation, event, islands), key=lambda step: step.time)),
        findings=gravest_first(
            [*findings, *_about_islands(operation, islands), *about_vehicles(schedule, outage=True)]
        ),
    )
    dark = [
        (bus.bus, name, _time(operation, first), _time(operation, last), kw[first:last, b].sum() * day.hours)
        for name, kw in shed.items()
        for b, bus in enumerate(day.site.buses)
        for first, last in runs(kw[:, b] > SHED_KW)
    ]
    return Drill(summary, schedule, pd.DataFrame(dark, columns=DARK_COLUMNS))


def _leaders(operation: Operation, island: Island) -> list[str | None]:
    """By step: the unit that leads the island in the drill's dispatch."""
    inside = [(i, device.name) for i, device in enumerate(operation.devices) if device.bus in island.buses]
    return [next((name for i, name in inside if leads[i]), None) for leads in operation.leads]


def _as_led(operation: Operation, island: Island) -> Island:
    """A black start is made by the unit that the drill runs, which need not be the largest."""
    if island.smooth or island.leader is None:
        return island
    return island.model_copy(update={"leader": next(filter(None, _leaders(operation, island)), island.leader)})


def _time(operation: Operation, step: int) -> pd.Timestamp:
    forecast = operation.setting.day.forecast
    return forecast.start + (operation.setting.case.start + step) * forecast.step


def _verdict(operation: Operation, served: int, critical: float, ordinary: float, led: list[Island]) -> str:
    day, steps = operation.setting.day, operation.setting.case.steps
    if not operation.leads.any():
        if led:
            return "No grid-forming unit can carry the load, so the whole site is dark for the whole outage."
        return "With no grid-forming source the whole site is dark for the whole outage."
    if not day.critical_share.any():
        lasting = "the site has no critical load"
    elif served == steps:
        lasting = f"critical load stays on for all {steps * day.hours:g} h"
    else:
        until = f"lasts {served * day.hours:g} h" if served else "is interrupted at once"
        lasting = f"critical load {until} and loses {words.amount(critical, 'kWh')}"
    other = f"{words.amount(ordinary, 'kWh')} of other load is shed" if ordinary > SHED_KW else "no other load is shed"
    smooth = bool(led) and all(island.smooth for island in led)
    opening = "The change-over is smooth;" if smooth else f"A black start is needed;{' after it' * bool(served)}"
    return f"{opening} {lasting}, and {other}."


def _about_islands(operation: Operation, islands: list[Island]) -> Iterator[Finding]:
    site = operation.setting.day.site
    critical = {bus.bus for bus in site.buses if bus.critical_kw}
    loaded = {bus.bus for bus, load in zip(site.buses, operation.setting.load_kw.T, strict=True) if load.any()}
    for island in (island for island in islands if not loaded.isdisjoint(island.buses)):
        names, serious = phrases.buses(island.buses), not critical.isdisjoint(island.buses)
        if island.leader is None:
            yield Finding(
                code="dark_buses",
                severity="critical" if serious else "warning",
                cause=f"No grid-forming source reaches {names}.",
                consequence="The load there is dark, whatever PV or wind there is.",
                action="Close a tie line to a live part, or bring a grid-forming unit into service there.",
                subjects=island.buses,
            )
        elif not island.smooth:
            short = island.changeover_short_kw
            yield Finding(
                code="black_start",
                severity="critical" if serious else "warning",
                cause="No running grid-forming unit can take over from the grid at once"
                + (f" ({words.amount(short, 'kW')} short)." if short >= 0.5 else "."),
                consequence=f"The island of {names} is dark until {island.leader} has black-started it.",
                action="Keep a grid-forming unit running with headroom, or let more load trip at once.",
                subjects=island.buses,
            )


def _ran_out(operation: Operation) -> str | None:
    """Why the first critical load is shed or, if none is, the first load of any kind."""
    setting, day, site = operation.setting, operation.setting.day, operation.setting.day.site
    is_critical = bool((operation.critical_shed_kw > SHED_KW).any())
    shed = operation.critical_shed_kw if is_critical else operation.ordinary_shed_kw
    if not (shed > SHED_KW).any():
        return None
    step = int((shed > SHED_KW).any(axis=1).argmax())
    when = f"{'Critical' if is_critical else 'Other'} load is first shed at {words.clock(day, _time(operation, step))}"
    part = next(part for part in setting.topology.parts[step] if shed[step].argmax() in part.buses)
    if not part.live:
        return f"{when}: it has no grid-forming source."
    units, stores = (
        setting.usable(group)[step] & np.isin(day.network.buses_of(group), part.buses)
        for group in (site.generators, site.storage)
    )
    here = np.isin(day.network.buses_of(site.renewables), part.buses) & setting.usable(site.renewables)[step]
    feeding = scheduled(setting) & np.isin(day.network.buses_of(day.stays.hubs)[day.stays.hub], part.buses)
    others = setting.case.available_kw[setting.case.start + step] @ here + charger_kw(setting)[step] @ feeding
    units_kw = column(site.generators, "p_max_kw") * units
    stores_kw = rated_kw(day) * stores
    power = units_kw.sum() + stores_kw.sum() + others
    wanted = (setting.critical_kw if is_critical else setting.load_kw)[step, part.buses].sum()

    wait_hours = unready(setting)[step] * day.hours * (units & (setting.start.on == 0))
    if (waiting := wait_hours > 0).any():
        stored = np.vstack([setting.start.store_kwh, operation.store_kwh])[step] - band_kwh(day)[0]
        stored = np.maximum(stored, 0) * np.array([store.losses[1] for store in site.storage])
        ready = units_kw @ ~waiting + np.minimum(stores_kw, stored / wait_hours.max()).sum() + others
        # Shedding beyond what the wait explains has another cause.
        explained = shed[step].sum() <= wanted - ready + shed[step].max() + SHED_KW
        if (explained and ready < wanted <= power) or (part.needs_generator and not setting.start.on @ units):
            return f"{when}: {_names(site.generators, waiting)} too slow to start."
    since = setting.start.hours + step * day.hours
    resting = units & (setting.start.on == 0) & (since < column(site.generators, "min_down_hours"))
    if resting.any() and (power - units_kw @ resting < wanted <= power or not operation.leads[step].any()):
        return f"{when}: {_names(site.generators, resting)} still within the least down time."
    if power < wanted:
        return f"{when}: power runs out, with {words.amount(power, 'kW')} for {words.amount(wanted, 'kW')} of load."
    # Whole blocks leave a remainder, so a store that cannot carry the smallest of them for a step is spent.
    least_kwh = shed[step][shed[step] > SHED_KW].min() * day.hours
    spent_stores = stores & (operation.store_kwh[-1] - band_kwh(day)[0] < 1.2 * least_kwh)
    unit_kwh = (column(site.generators, "p_min_kw") + column(site.generators, "idle_fuel_kwh_per_h")) * day.hours
    spent_units = units & (operation.fuel_kwh[-1] < np.maximum(unit_kwh, least_kwh))
    spare_kwh = (operation.stay_kwh[-1] - day.stays.floor_kwh) @ (feeding & (day.stays.last >= setting.case.stop - 1))
    spent = [
        f"the fuel of {unit.name}" for unit, is_spent in zip(site.generators, spent_units, strict=True) if is_spent
    ]
    spent += [
        f"the charge of {store.name}" for store, is_spent in zip(site.storage, spent_stores, strict=True) if is_spent
    ]
    if (operation.stay_kw[:, feeding] > SHED_KW).any() and spare_kwh < 1.2 * least_kwh:
        spent.append("what the vehicles can spare")
    if spent:
        return f"{when}: energy runs out ({phrases.listed(spent, others='more stores')})."
    return (
        f"{when}: the feeder's limits, a generator's least output or the size of the blocks leave no way to serve it."
    )


def _names(group: tuple, chosen: Array) -> str:
    names = [device.name for device, is_chosen in zip(group, chosen, strict=True) if is_chosen]
    return f"{phrases.listed(names)} {'is' if len(names) == 1 else 'are'}"


def _instructions(operation: Operation, event: Event, islands: list[Island]) -> Iterator[Instruction]:
    setting, site = operation.setting, operation.setting.day.site

    def at(step: int, text: str) -> Instruction:
        return Instruction(time=_time(operation, step), text=text)

    def bus_names(chosen: Array) -> str:
        return phrases.buses([site.buses[b].bus for b in np.flatnonzero(chosen)], most=40)

    led = [island for island in islands if island.leader]
    yield at(0, "Open the grid breaker.")
    if event.open_lines:
        yield at(0, f"Isolate line {phrases.listed(event.open_lines, most=20)}.")
    if event.close_lines:
        yield at(0, f"Close tie line {phrases.listed(event.close_lines, most=20)}.")
    if (setting.day.stays.share[setting.case.span] > 0).any() and led:
        yield at(0, "Stop vehicle charging and elastic loads; chargers that can feed back follow the island.")

    sheds = (("ordinary", operation.ordinary_shed_kw), ("critical", operation.critical_shed_kw))
    off = {name: np.vstack([np.zeros(kw.shape[1], bool), (kw > SHED_KW) & setting.topology.live]) for name, kw in sheds}
    on = np.vstack([setting.start.on, operation.on]) > 0.5
    leaders = [[island.leader if island.smooth else None, *_leaders(operation, island)] for island in islands]
    # In each step load goes off before supply does, and supply comes on before load does.
    for step in range(setting.case.steps):
        for name, flags in off.items():
            if (newly := flags[step + 1] & ~flags[step]).any():
                yield at(step, f"Shed {name} load at {bus_names(newly)}.")
        changed = (on[step] != on[step + 1]) & setting.usable(site.generators)[step]
        starts, stops = (
            [site.generators[g].name for g in np.flatnonzero(changed & flags)] for flags in on[[step + 1, step]]
        )
        handovers = []
        for island, by_step in zip(islands, leaders, strict=True):
            where = "" if len(islands) == 1 else f" of {phrases.buses(island.buses)}"
            was, now = by_step[step : step + 2]
            if now and not was:
                starts = [name for name in starts if name != now]
                yield at(step, f"Black-start {now}, then pick up the island{where} in steps.")
            elif was and step == 0:
                yield at(0, f"Let {was} lead the island{where}.")
            if was and now and was != now:
                handovers.append(f"Let {now} take over the lead from {was}.")
        for text in (*(f"Start {name}." for name in starts), *handovers, *(f"Stop {name}." for name in stops)):
            yield at(step, text)
        for name, flags in reversed(off.items()):
            if (newly := flags[step] & ~flags[step + 1]).any():
                yield at(step, f"Restore {name} load at {bus_names(newly)}.")
    yield at(
        setting.case.steps, "When the grid is back: synchronise, close the grid breaker, restore all load, re-plan."
    )
