"""How long critical load lasts if ordinary load is shed at once: on the forecast, by chance, and with a unit gone."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.outage.luck import is_sure, sampled, without
from engine.outage.march import Outage, march
from engine.outage.rule.records import Rule
from engine.outage.runs import Runs
from engine.outage.system import System
from engine.site.settings import LONGEST_OUTAGE_HOURS

# A later rule is taken only if it lasts this much longer: the earlier are simpler, and keep more against a failure.
GAINS = {Rule.GENERATORS_FIRST: 1.0, Rule.STORES_FIRST: 1.01, Rule.TOGETHER: 1.02, Rule.CYCLE_CHARGING: 1.05}
# The largest of each kind are tried as the unit that matters most.
MOST_OF_A_KIND = 4
# Sampled starts within one hour are followed each by itself for this long, where minutes still matter.
APART_HOURS = 12
FIRST_LOSS = Outage(to_first_loss=True)


@dataclass(frozen=True)
class Lasting:
    """By run."""

    rule: Array
    hours: Array
    """Until critical load is lost for longer than the accepted break."""
    hours_after_wait: Array
    """The same if any wait for a generator is overlooked."""
    break_hours: Array


def rules_for(system: System) -> list[Rule]:
    """Those that can differ on this site."""
    tanks, has_stores = int(system.limited.sum()), bool(system.site.storage or len(system.fleet.pool))
    if tanks and has_stores:
        return list(GAINS)
    shares = tanks > 1 or (system.site.storage and len(system.fleet.pool))
    return [Rule.GENERATORS_FIRST, Rule.TOGETHER] if shares else [Rule.GENERATORS_FIRST]


def lasting(system: System, runs: Runs, outage: Outage = FIRST_LOSS, choose: bool = True) -> Lasting:
    """Under the rule that the forecast favours, and at least as far as each run goes.

    The choice never depends on how long the outage turns out to be, so a short one is the beginning of a long one.
    Unless it must `choose`, it only asks whether some rule lasts as far as the run goes.
    """
    rules = rules_for(system)
    follow = runs.take(np.arange(len(runs)))
    follow.ordinary[:] = False
    if len(rules) > 1 and choose:
        follow.end_after(system, LONGEST_OUTAGE_HOURS)
    outage, whole = replace(outage, to_first_loss=True), follow.hours_to(system, np.inf)

    def under(rule: Rule, which: Array) -> Array:
        tried = follow.take(which)
        tried.rule[:] = rule
        ended = march(system, tried, outage)
        hours, after = ended.hours_to(system, ended.cut), ended.hours_to(system, ended.lasted)
        # A ride-through that some rule holds is held, however small that rule's gain.
        merit = (hours + 1e-3 * after) / GAINS[rule] + 1e4 * (hours >= system.rules.ride_through_hours - 1e-6)
        return np.array([merit, tried.rule, hours, after, ended.break_hours])

    best = under(rules[0], np.arange(len(runs)))
    for rule in rules[1:]:
        if len(short := np.flatnonzero(best[2] < whole - 1e-6)):
            other = under(rule, short)
            best[:, short] = np.where(other[0] > best[0, short], other, best[:, short])
    return Lasting(best[1].astype(int), *best[2:])


def suspects(system: System) -> list[str]:
    site, free = system.site, system.free_devices
    groups = (
        sorted(site.generators, key=lambda unit: -unit.p_max_kw),
        sorted(site.storage, key=lambda store: (not store.grid_forming, -store.capacity_kwh)),
        [free[i] for i in np.argsort(-system.free_kw[:, : len(free)].sum(axis=0), kind="stable")],
    )
    return [device.name for group in groups for device in group[:MOST_OF_A_KIND]]


def without_largest(system: System, runs: Runs) -> tuple[Array, list[str | None]]:
    """By run: the hours without the unit that it misses most, and that unit's name."""
    names, count = suspects(system), len(runs)
    if not names:
        return np.full(count, np.inf), [None] * count
    cases = runs.take(np.tile(np.arange(count), len(names)))
    for i, name in enumerate(names):
        without(system, cases, name, slice(i * count, (i + 1) * count))
    hours = lasting(system, cases, choose=False).hours.reshape(-1, count)
    return hours.min(axis=0), [names[i] for i in hours.round(6).argmin(axis=0)]


def sampled_hours(system: System, runs: Runs, samples: int, outage: Outage = FIRST_LOSS) -> Array:
    """By run and sample: until critical load is lost, and infinite where it outlasts the run."""
    outage, drawn = replace(outage, to_first_loss=True), 1 if is_sure(system) else samples
    many = sampled(system, runs, drawn)
    if drawn > 1 and len(runs) > 1 and system.hours < 1:
        cut = _cut_by_hour(system, many, drawn, outage)
    else:
        cut = march(system, many, outage).cut
    return np.asarray((cut - many.start * system.hours).reshape(len(runs), drawn).repeat(samples // drawn, axis=1))


def _cut_by_hour(system: System, many: Runs, samples: int, outage: Outage) -> Array:
    """When each run is cut. Far ahead, the starts within an hour that met the same draws go on as one.

    That one has the least of each thing that any of them has left, so it errs early, by less than about an hour.
    """
    per_hour = system.forecast.steps_per_hour
    hour = many.start // per_hour
    fleet_gone = np.flatnonzero(system.fleet.kw.any(axis=1)).max(initial=-1) + 1
    apart = many.take(np.arange(len(many)))
    apart.stop[:] = np.minimum(many.stop, np.maximum((hour + 1 + APART_HOURS) * per_hour, fleet_gone))
    apart = march(system, apart, outage)
    going = np.flatnonzero((apart.lasted == np.inf) & (apart.stop < many.stop))
    if not len(going):
        return apart.cut
    alike = (hour, np.arange(len(many)) % samples, many.rule, many.deliveries, apart.cut < np.inf)
    key = np.ravel_multi_index([part[going].astype(int) for part in alike], (hour.max() + 1, samples, len(Rule), 2, 2))
    _, first, group = np.unique(key, return_index=True, return_inverse=True)
    joined = apart.take(going[first])
    joined.start[:] = joined.stop
    for name in ("fuel_kwh", "store_kwh", "endurance"):
        np.minimum.at(getattr(joined, name).T, group, getattr(apart, name).T[going])
    for name, of in (("stop", many), ("ends", many), ("ready", apart)):
        np.maximum.at(getattr(joined, name).T, group, getattr(of, name).T[going])
    joined.fuel_kwh[:] = system.refilled(joined.fuel_kwh, system.delivered_kwh[joined.start].T * joined.deliveries)
    later = march(system, joined, outage).cut[group]
    apart.cut[going] = np.minimum(apart.cut[going], np.where(later < many.ends[going] * system.hours, later, np.inf))
    return apart.cut
