"""What one measurement implies for the stores and tanks that it does not measure. In doubt, each of them pays."""

from datetime import datetime, timedelta

import numpy as np

from engine.assets.generator import Generator
from engine.jobs.evidence import Evidence
from engine.jobs.track import Track, track
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Entry, Store
from engine.store.schema import utc

_HOUR = timedelta(hours=1)
_FUEL = (".fuel_kwh", ".fuel_litres", ".fuel_gallons")


def sets_levels(entry: Entry) -> bool:
    return any(key.endswith((".initial_soc", *_FUEL)) for key in entry.overrides)


def resized_kwh(site: Site, store: Store, entry: Entry, name: str, kwh: float) -> float:
    """A level from this plan's time, if the site's tables have since cut the store's size or the fuel on hand."""
    if any(key.endswith((".capacity_kwh", *_FUEL)) for key in entry.overrides):
        return kwh
    before = store.load(entry.id).site
    was = {one.name: one.capacity_kwh for one in before.storage}
    for one in site.storage:
        if one.name == name and one.capacity_kwh < was.get(name, 0.0):
            # The cells that were taken out took their charge with them.
            return kwh * one.capacity_kwh / was[name]
    had, has = (known.tanks.named.get(name) for known in (before, site))
    return min(kwh, has.on_hand_kwh) if had and has and has.on_hand_kwh < had.on_hand_kwh else kwh


def kept_share(site: Site, name: str, kwh_per_litre: float | None) -> float:
    """Of a tank's kWh at that rate, if its generator has since been said to burn more."""
    tank = site.tanks.named.get(name)
    return tank.kwh_per_litre / kwh_per_litre if tank and kwh_per_litre and tank.kwh_per_litre < kwh_per_litre else 1.0


def at_todays_consumption(site: Site, store: Store, readings: list[State]) -> list[State]:
    rates = store.devices.read().kwh_per_litre if site.tanks.named else {}
    shares = {name: share for name, rate in rates.items() if (share := kept_share(site, name, rate)) < 1}
    return [
        one.model_copy(update={"energy_kwh": {name: kwh * shares.get(name, 1) for name, kwh in one.energy_kwh.items()}})
        if shares.keys() & one.energy_kwh.keys()
        else one
        for one in readings
    ]


def listed_kwh(site: Site) -> dict[str, float]:
    """What the site's tables give each store and tank to start with."""
    stores = {one.name: one.initial_soc * one.capacity_kwh for one in site.storage}
    return stores | {name: tank.on_hand_kwh for name, tank in site.tanks.named.items()}


def relisted_kwh(site: Site, store: Store, entry: Entry, name: str) -> float:
    """What the site's tables have added to the start that this plan took from them."""
    plan = store.load(entry.id)
    if plan.state.origin != "site" or sets_levels(entry):
        return 0.0
    kwh = listed_kwh(site)[name]
    return max(kwh - listed_kwh(plan.site).get(name, kwh), 0.0)


def adrift_load_kw(evidence: Evidence, entries: list[Entry], time: datetime, end: datetime) -> float:
    """The forecast or the meter, whichever is higher."""
    least_kw = max(evidence.load_kw(time, end) or 0.0, 0.0)
    if entry := evidence.store.first_whole(e for e in entries if e.start <= time < e.end):
        known = track(evidence.store, entry.id)
        return max(float(known.load_kw[known.step(time)]), least_kw)
    return max(sum(bus.load_kw for bus in evidence.site.buses), least_kw)


def adrift_drain_kw(site: Site, name: str, load_kw: float) -> float:
    """Nothing says who carried the island or what was shed, so stores and tanks each pay for all of it."""
    for store in site.storage:
        if store.name == name:
            share = min(load_kw / max(sum(other.powers_kw[1] for other in site.storage), 1e-9), 1.0)
            return share * store.powers_kw[1] / store.losses[1] + store.leak_per_h * store.capacity_kwh
    tanks, burners = site.tanks, site.tanks.burners(name)
    output_kw = min(load_kw, sum(site.generators[g].p_max_kw for g in burners))
    return float((output_kw + tanks.idle_kw[burners].sum()) * tanks.rate[burners].max())


def unplanned_kw(evidence: Evidence, name: str, planned: Track, start: datetime, end: datetime, unshed: bool) -> float:
    """What a store or tank loses beyond its plan in this span, which lies inside one step.

    No set-point sheds load. So if it may be `unshed` and is not metered, none is taken to be shed.
    """
    site, step, gap_kw, lacking_kw = evidence.site, planned.step(start), 0.0, 0.0
    if planned.islanded[step]:
        if (load_kw := evidence.load_kw(start, end)) is None:
            load_kw = planned.load_kw[step] if unshed else 0.0
        gap_kw = max(load_kw - planned.served_kw[step], 0.0)
        stopped = (unit for unit in evidence.stopped if evidence.idle_from(unit) <= start and unit in planned.output_kw)
        gap_kw += sum(planned.output_kw[unit][step] for unit in stopped)
        for unit_name, (time, said) in evidence.words.items():
            # One that runs, and says that it gives less than it should.
            if said.on and said.p_kw is not None and unit_name in planned.output_kw and time <= start < time + _HOUR:
                asked_kw = min(planned.output_kw[unit_name][at] for at in (step, planned.step(time)))
                lacking_kw += max(asked_kw - said.p_kw, 0.0)
    for store in site.storage:
        if store.name == name:
            share = store.powers_kw[1] / max(sum(other.powers_kw[1] for other in site.storage), 1e-9)
            return float(min((gap_kw + lacking_kw) * share, store.powers_kw[1]) / store.losses[1])
    tanks = site.tanks
    return float(
        sum(tanks.rate[g] * _unplanned_burn_kw(evidence, g, planned, start, gap_kw) for g in tanks.burners(name))
    )


def _unplanned_burn_kw(evidence: Evidence, g: int, planned: Track, start: datetime, gap_kw: float) -> float:
    unit, step = evidence.site.generators[g], planned.step(start)
    name = unit.name
    if name in planned.running and planned.running[name][step]:
        word = evidence.words.get(name)
        if word and word[1].on and word[1].p_kw and word[0] - _HOUR <= start <= word[0] + _HOUR:
            gap_kw = max(gap_kw, word[1].p_kw - planned.output_kw[name][step])
        room_kw = max(unit.p_max_kw - planned.output_kw[name][step], 0.0)
        return 0.0 if name in evidence.stopped else float(min(gap_kw, room_kw))
    if not evidence.running(name, start):
        return 0.0
    # It may also be charging the stores, so only a metered output would say less than its rating.
    word = evidence.words.get(name)
    output_kw = word[1].p_kw if word and word[1].on and word[1].p_kw else unit.p_max_kw
    return float(output_kw + evidence.site.tanks.idle_kw[g])


def burnt_unseen_kwh(evidence: Evidence, name: str, entry: Entry, readings: list[State]) -> float:
    """The load of an island that the stores were to carry and did not, which this tank's generators may have."""
    tanks, units = evidence.site.tanks, evidence.site.generators
    burners = tanks.burners(name) if name in tanks.named else []
    return float(sum(tanks.rate[g] * _made_unseen_kwh(evidence, units[g], entry, readings) for g in burners))


def _made_unseen_kwh(evidence: Evidence, unit: Generator, entry: Entry, readings: list[State]) -> float:
    site, planned, since = evidence.site, track(evidence.store, entry.id), max(entry.start, entry.created)
    name = unit.name
    if name in evidence.stopped or evidence.ran_since(name, since) is False:
        return 0.0
    spared_kwh, until = 0.0, since
    for store in (store for store in site.storage if store.name in planned.levels_kwh):
        reading = next((one for one in readings[::-1] if store.name in one.energy_kwh), None)
        if reading and (time := utc(reading.time)) > since:
            levels, until = planned.levels_kwh[store.name], max(until, time)
            edges = np.clip(planned.edges, since.timestamp(), time.timestamp())
            falls = -np.diff(np.interp(edges, planned.edges, levels))
            unspent_kwh = falls.sum() - (levels[0] - reading.energy_kwh[store.name])
            spared_kwh += min(unspent_kwh, falls[planned.islanded].clip(0).sum()) * store.losses[1]
    # Only in the steps for which a run against the plan has not been charged in full already.
    edges = np.clip(planned.edges, since.timestamp(), until.timestamp())
    room_kwh = 0.0
    for step in np.flatnonzero((np.diff(edges) > 0) & planned.islanded):
        asked = name in planned.running and planned.running[name][step]
        if asked or not evidence.running(name, max(planned.time(int(step)), since)):
            output_kw = planned.output_kw[name][step] if asked else 0.0
            room_kwh += (unit.p_max_kw - output_kw) * (edges[step + 1] - edges[step]) / 3600
    return float(max(min(spared_kwh, room_kwh), 0.0))


def frozen_since(evidence: Evidence, name: str, read_at: datetime) -> datetime | None:
    """Since when a level has read the same, unless a generator's contact explains that."""
    seen, units = evidence.seen, [unit.name for unit in evidence.site.generators]
    if name not in seen.steady:
        return None
    since = max(seen.steady[name][0], seen.vouched.get(name, seen.steady[name][0]))
    if name in units:
        explained = all(evidence.ran_since(units[g], since) is False for g in evidence.site.tanks.burners(name))
    else:
        explained = any(evidence.running(unit, read_at) and evidence.unasked(unit) for unit in units)
        # A run that is over explains the time before its end.
        since = max([since, *(end for unit in units for _, end in seen.runs.get(unit, [])[-1:] if end)])
    return since if since < read_at and not explained else None


def contradicted(evidence: Evidence, name: str) -> bool:
    """Whether a level that was not read still rests on a measurement."""
    return bool(evidence.stopped or evidence.seen.runs.get(name) or len(evidence.load))
