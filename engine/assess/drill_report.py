"""A drill's outcome in words: how long critical load lasts, and what ran out."""

from collections.abc import Iterator
from dataclasses import dataclass

import numpy as np

from engine import words
from engine.arrays import Array
from engine.assess.changeover import back_in_time
from engine.assess.drill_steps import dark_table, first_leader, instructions, time_of
from engine.assess.event import Drill, DrillSummary, Event, Island
from engine.assess.operation import Operation
from engine.assess.replay import Replay
from engine.assess.short_vehicles import about_vehicles
from engine.model.changeover import can_take_over
from engine.outage.march import Spell
from engine.outage.rule.records import EMPTY_KWH
from engine.physics.schedule import SHED_KW, Schedule
from engine.records import Finding, gravest_first


@dataclass(frozen=True)
class Odds:
    """With ordinary load shed at once."""

    hours: float
    chance: float


def report(
    plan_id: str,
    event: Event,
    replay: Replay,
    odds: Odds,
    schedule: Schedule,
    islands: list[Island],
    findings: list[Finding],
) -> Drill:
    operation, ended = replay.operation, replay.ended
    data, case = operation.scenario.data, operation.scenario.case
    length, lost = case.steps * data.hours, data.settings.lost_load
    critical, ordinary = (round(float(kwh[0]), 6) for kwh in (ended.critical_kwh, ended.ordinary_kwh))
    as_run, after_wait = (
        round(min(float(at[0]) - case.start * data.hours, length), 6) for at in (ended.cut, ended.lasted)
    )
    # A black start is made by the unit that the drill runs, which need not be the largest.
    islands = [
        one
        if one.smooth or not one.leader
        else one.model_copy(update={"leader": first_leader(replay, one) or one.leader})
        for one in islands
    ]
    led = [island for island in islands if island.leader]
    summary = DrillSummary(
        plan=plan_id,
        event=event,
        verdict="",
        unserved_kwh=critical + ordinary,
        critical_unserved_kwh=critical,
        weighted_loss=critical * lost.critical_per_kwh + ordinary * lost.ordinary_per_kwh,
        critical_survival_hours=round(min(odds.hours, length), 6),
        critical_hours_as_run=as_run,
        chance_served=odds.chance,
        break_seconds=round(3600 * float(ended.break_hours[0]), 3),
        survives=as_run >= length,
        smooth=bool(led) and all(island.smooth for island in led),
        islands=tuple(islands),
        ran_out=_ran_out(replay),
        instructions=instructions(replay, event, islands),
        findings=gravest_first(
            [
                *findings,
                *_about_islands(operation, islands),
                *about_vehicles(operation.scenario.data, schedule, outage=True),
            ]
        ),
    )
    summary = summary.model_copy(update={"verdict": _verdict(operation, summary, after_wait)})
    return Drill(summary, schedule, dark_table(replay))


def _verdict(operation: Operation, summary: DrillSummary, after_wait: float) -> str:
    data, length = operation.scenario.data, operation.scenario.case.steps * operation.scenario.data.hours
    led = [island for island in summary.islands if island.leader]
    if not operation.leads.any():
        if led:
            return "No grid-forming unit can carry the load, so the whole site is dark for the whole outage."
        return "With no grid-forming source the whole site is dark for the whole outage."
    loses = words.amount(summary.critical_unserved_kwh, "kWh")
    if not data.critical_share.any():
        lasting = "the site has no critical load"
    elif after_wait >= length:
        lasting = f"critical load stays on for {'the rest of the' if summary.break_seconds else 'all'} {length:g} h"
    else:
        until = f"lasts {words.duration(after_wait)}" if after_wait else "is interrupted at once"
        lasting = f"critical load {until} and loses {loses}"
    ordinary = summary.unserved_kwh - summary.critical_unserved_kwh
    other = f"{words.amount(ordinary, 'kWh')} of other load is shed" if ordinary > SHED_KW else "no other load is shed"
    if summary.break_seconds:
        too_long = ", which is longer than accepted" * (summary.critical_hours_as_run < after_wait)
        opening = f"There is a break of {words.duration(summary.break_seconds / 3600, up=True)}{too_long}; then"
    elif summary.smooth:
        opening = "The change-over is smooth;" if data.site.has_grid else "In this drill"
    else:
        opening = f"A black start is needed;{' after it' * bool(after_wait)}"
    text = f"{opening} {lasting}, and {other}."
    if data.critical_share.any() and summary.critical_survival_hours > summary.critical_hours_as_run + 0.01:
        hours = summary.critical_survival_hours
        text += f" With other load shed at once it would last {'all ' * (hours >= length)}{words.duration(hours)}."
    return text + _counted_on(operation, summary)


def _counted_on(operation: Operation, summary: DrillSummary) -> str:
    """The steps take what is on order. The survival of an outage that nobody announced does not."""
    data, case = operation.scenario.data, operation.scenario.case
    due = np.flatnonzero(data.delivered_kwh[case.start + 1 : case.stop].any(axis=1)) + case.start + 1
    if not (len(due) and (due[0] - case.start) * data.hours <= summary.critical_hours_as_run):
        return ""
    text = f" That counts on the fuel that is due at {words.clock(data, data.forecast.times[due[0]])}."
    if data.critical_share.any() and summary.critical_survival_hours < summary.critical_hours_as_run - 0.01:
        text += f" Without it, critical load lasts {words.duration(summary.critical_survival_hours)} at most."
    return text


def _about_islands(operation: Operation, islands: list[Island]) -> Iterator[Finding]:
    data, site = operation.scenario.data, operation.scenario.data.site
    critical = {bus.bus for bus in site.buses if bus.critical_kw}
    loaded = {bus.bus for bus, load in zip(site.buses, operation.scenario.load_kw.T, strict=True) if load.any()}
    for island in (island for island in islands if not loaded.isdisjoint(island.buses)):
        whole, serious = len(island.buses) == len(site.buses), not critical.isdisjoint(island.buses)
        names = "the site" if whole else words.buses(site, island.buses)
        if island.leader is None:
            yield Finding(
                code="dark_buses",
                severity="critical" if serious else "warning",
                cause=f"No grid-forming source reaches {names}.",
                consequence="The load there is dark, whatever PV or wind there is.",
                action="Close a tie line to a live part, or bring a grid-forming unit into service there.",
                subjects=island.buses,
            )
        elif not island.smooth and not back_in_time(data, island.leader):
            short = island.changeover_short_kw
            yield Finding(
                code="black_start",
                severity="critical" if serious else "warning",
                cause="No running grid-forming unit can take over from the grid at once"
                + (f" ({words.amount(short, 'kW')} short)." if short >= 0.5 else "."),
                consequence=f"The {'site' if whole else f'island of {names}'} is dark until {island.leader} has "
                "black-started it.",
                action="Keep a grid-forming unit running with headroom, or let more load trip at once."
                if can_take_over(data.site)
                else "Have the black-start steps ready. If a generator starts by itself, give its start_delay_minutes.",
                subjects=island.buses,
            )


def _ran_out(replay: Replay) -> str | None:
    """Why the first critical load is shed or, if none is, the first load of any kind. An accepted break is neither."""
    data, ended = replay.operation.scenario.data, replay.ended
    is_critical = bool(np.isfinite(ended.cut[0]))
    since = float(ended.cut[0] if is_critical else ended.all_lasted[0])
    spells = [spell for spell in replay.spells if spell.start >= since - 1e-9]
    if is_critical and ended.lasted[0] <= since + 1e-9:
        # The load stays dark once the generators are there, so the wait for them is not the cause.
        spells = [spell for spell in spells if not spell.now["waiting"]] or spells
    for spell in spells:
        blocks = spell.island.blocks
        wanted_kw = blocks.total_kw[spell.step, blocks.critical if is_critical else -1]
        if blocks.served(spell.now) @ blocks.kw[spell.step] < wanted_kw - SHED_KW:
            when = words.clock(data, time_of(replay, spell.start))
            kind = "Critical" if is_critical else "Other"
            return f"{kind} load is first shed at {when}: {_why(spell, wanted_kw, is_critical)}."
    return None


def _why(spell: Spell, wanted_kw: float, is_critical: bool) -> str:
    island, system, now = spell.island, spell.island.system, spell.now
    of_units, of_stores, pools = (spell.of(group) for group in range(3))
    units = [system.generators[g] for g in island.unit_at]
    stores = [system.site.storage[i] for i in island.store_at]
    if not (spell.sources["up"] & spell.sources["forming"]).any():
        return "it has no grid-forming source"
    rated_kw = spell.sources["rated_kw"][spell.sources["up"]].sum() + now["free_kw"] + now["fleet_kw"]
    crowded = of_stores["paired"] & (of_stores["kwh"] > EMPTY_KWH)
    rated_kw -= (of_stores["rated_kw"] - of_stores["most_kw"])[crowded].sum()
    if rated_kw < wanted_kw - SHED_KW:
        return f"power runs out, with {words.amount(rated_kw, 'kW')} for {words.amount(wanted_kw, 'kW')} of load"
    lacking = spell.sources["most_kw"].sum() < wanted_kw - SHED_KW or not now["led"]
    if lacking and (waiting := of_units["works"] & ~of_units["able"]).any():
        if (resting := waiting & (spell.start - spell.changed < of_units["down_hours"])).any():
            return f"{_names(units, resting)} still within the least down time"
        return f"{_names(units, waiting)} too slow to start"
    spent = [f"the fuel of {units[g].name}" for g in np.flatnonzero(of_units["up"] & (of_units["kwh"] <= EMPTY_KWH))]
    spent += [
        f"the charge of {stores[i].name}"
        for i in np.flatnonzero(of_stores["up"] & (of_stores["most_kw"] == 0) & ~crowded)
    ]
    spent += ["what the vehicles can spare"] * bool(pools["full_kwh"].any() and not now["fleet_kw"])
    if lacking:
        return (
            f"energy runs out ({words.listed(spent, others='more stores')})"
            if spent
            else "the generators ramp too slowly"
        )
    if not is_critical and now["wanted"] < island.blocks.count:
        return "what is stored is kept for critical load" if island.blocks.critical else "too little is stored"
    if (light := of_units["least_kw"] > island.blocks.total_kw[spell.step, -1] + now["in_kw"]).any():
        return f"the load is under the least output of {words.listed(units[g].name for g in np.flatnonzero(light))}"
    return "the feeder's limits allow no more" if len(island.buses) > 1 else "the sources lack the reactive power"


def _names(group: list, chosen: Array) -> str:
    names = [device.name for device, is_chosen in zip(group, chosen, strict=True) if is_chosen]
    return f"{words.listed(names)} {'is' if len(names) == 1 else 'are'}"
