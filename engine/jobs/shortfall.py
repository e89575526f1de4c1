"""Stores and tanks that hold less than a plan counts on, and tanks that hold more."""

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import datetime

import numpy as np

from engine import words
from engine.jobs.course import Course
from engine.jobs.inference import sets_levels
from engine.jobs.slack import BEHIND, slack_kwh
from engine.jobs.track import track
from engine.site.schema import Site
from engine.store import Entry, Store
from engine.store.exports.document import local

SHORT = "The plan counts on energy that is not there."
"""Opens the reason for a re-plan, by which such plans are known."""
REFILLED = "There is more fuel than the plan counts on."


@dataclass(frozen=True)
class Shortfall:
    name: str
    kwh: float
    planned_kwh: float
    measured: bool
    needed_by: datetime | None
    """When the lack first cuts into the reserve, or into what an island draws. None if it never does."""
    text: str


def uncounted(course: Course, names: Iterable[str]) -> str:
    """What is assumed of these stores and tanks for want of a level, as a sentence after a space. Or nothing."""
    island, names = course.islanded_at(course.now), set(names)
    if unshed := sorted(name for name in names if course.unshed(name, course.now)):
        return f" Nothing shows that load was shed, so {words.listed(unshed)} may have carried all of it."
    if not (found := sorted(names & (course.unheard if island else course.silent))):
        return ""
    what = "charging since the last reading is not counted" + ", nor shedding that no meter shows" * island
    return f" The link gives no level for {words.listed(found)}, so {what}."


def shortfalls(site: Site, store: Store, entry: Entry, now: datetime) -> list[Shortfall]:
    """As of now, or of the plan's start if that is still to come."""
    planned, at, zone = track(store, entry.id), max(now, entry.start), entry.timezone
    if at >= entry.end:
        return []
    step, found = planned.step(at), []
    floors = {one.name: one.min_soc * one.capacity_kwh for one in site.storage}
    assumed, course = sets_levels(entry), Course(site, store, now, at)
    for name, level in course.levels().items():
        # Whoever set a starting value for this plan is believed until something is measured.
        if name not in planned.levels_kwh or (assumed and not (level.read_at and level.read_at > entry.created)):
            continue
        wanted = planned.level_kwh(name, at)
        slack = slack_kwh(site, name, wanted)
        if wanted - level.kwh <= max(slack, 1e-3):
            continue
        reserves, left = planned.reserves_kwh[name][step:], planned.levels_kwh[name][step + 1 :] - (wanted - level.kwh)
        missed = (reserves > floors.get(name, 0.0) + 1e-3) & (left < reserves - slack / 2)
        # No plan chooses to refill a tank, so all of its fuel is reserve.
        cut = np.flatnonzero(missed | planned.islanded[step:] | (name not in floors))
        needed_by = planned.time(step + int(cut[0]) + 1) if len(cut) else None
        read = level.fresh and not (level.stuck or name in course.unheard or course.unshed(name, now))
        per_unit, symbol = site.tanks.measure(name)
        holds = f"{name} {'holds' if read else 'is down to about'} {level.kwh / per_unit:,.0f} {symbol}"
        if at > now and (last := course.reading(name)) and read and last.energy_kwh[name] - level.kwh > per_unit:
            # It holds more now, and whoever has just reported that would not believe the lower figure.
            holds = f"{name} may be down to {level.kwh / per_unit:,.0f} {symbol} by {local(at, zone, '%a %H:%M')}"
        text = f"{holds}, where plan {entry.id} expects {wanted / per_unit:,.0f}"
        if needed_by and missed[cut[0]]:
            text += (
                f" and needs a reserve of {reserves[cut[0]] / per_unit:,.0f} by {local(needed_by, zone, '%a %H:%M')}"
            )
        measured = level.read_at is not None or level.inferred
        found.append(Shortfall(name, level.kwh, wanted, measured, needed_by, f"{text}.{uncounted(course, [name])}"))
    return found


def refills(site: Site, store: Store, entry: Entry, now: datetime) -> list[str]:
    """Tanks measured above a plan that is still to shed load in an island, for which the fuel may be enough."""
    planned, at = track(store, entry.id), max(now, entry.start)
    tanks = {name: tank for name, tank in site.tanks.named.items() if name in planned.levels_kwh}
    step, buses, found = planned.step(at), store.load(entry.id).tables["buses"], []
    if not (
        tanks and planned.islanded[step:].any() and (buses["shed_kw"][buses["time"] >= planned.time(step)] > 0.01).any()
    ):
        return []
    for name, level in Course(site, store, now, at).levels().items():
        if name in tanks and level.read_at and level.read_at > entry.created:
            # A plan made inside a step runs up to that step's fuel below the tank.
            wanted = max(planned.level_kwh(name, time) for time in (at, planned.time(step)))
            if level.kwh - wanted > max(BEHIND * tanks[name].scale_kwh, 1.0):
                expected = wanted / tanks[name].kwh_per_unit
                found.append(
                    f"{name} holds {tanks[name].told(level.kwh)}, where plan {entry.id} expects {expected:,.0f}."
                )
    return found
