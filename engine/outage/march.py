"""Forward in time, step by step: the grid's comings and goings here, and each island by the rule."""

from collections.abc import Collection
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Array
from engine.outage.island import Island, layouts
from engine.outage.rule.advance import advance
from engine.outage.rule.records import INSTANT_HOURS, Record
from engine.outage.runs import Runs
from engine.outage.system import System
from engine.risk.repairs import Repairs
from engine.site.schema import GRID

_GOLDEN = (5**0.5 - 1) / 2


@dataclass(frozen=True)
class Spell:
    """A time in which nothing changes in an island, of a march with a single run."""

    island: Island
    step: int
    start: float
    hours: float
    now: Record
    """The rule's records as it decided: see engine/outage/rule/records.py."""
    sources: Array
    changed: Array
    """By generator of the island: when it last started or stopped."""

    def of(self, group: int) -> Array:
        """Generators, stores, pools or renewables, from 0 to 3."""
        return self.sources[self.island.edges[group] : self.island.edges[group + 1]]


@dataclass(frozen=True)
class Outage:
    """What all runs of a march have in common."""

    lost: Collection[str] = (GRID,)
    repairs: Repairs | None = None
    """As the operator expects them. Default: those of the grid."""
    to_first_loss: bool = False
    """Follow a run only until critical load is lost."""
    load_by_step: Array | None = None
    """The day's own errors, in place of each run's: relative to the forecast, by step, and by step and renewable."""
    free_by_step: Array | None = None
    failure_rate: Array | None = None
    """By step: that of the mended grid, per hour. Default: the forecast one, within the plan."""
    spells: list[Spell] | None = field(default=None, compare=False)
    """Filled with all that happens."""


def march(system: System, runs: Runs, outage: Outage | None = None, stop: int | None = None) -> Runs:
    """The runs as they end, or as step `stop` begins. The ones given are left as they were."""
    outage = outage or Outage()
    islands = layouts(system, outage.lost)
    runs, last_start = runs.with_islands(max(map(len, islands))), runs.start.max(initial=0)
    for step in range(runs.start.min(initial=system.length), system.length if stop is None else stop):
        going = (runs.start <= step) & (runs.stop > step)
        if outage.to_first_loss:
            going &= runs.lasted == np.inf
        if going.any():
            if step and islands[step] is not islands[step - 1]:
                runs.passed_over[:] = runs.held_until[:] = 0
                runs.level[:], runs.short_since[:], runs.loss_share[:] = np.inf, np.inf, 0
            _step(system, runs, going, step, islands[step], outage)
        elif step >= last_start:
            break
    return runs


def _step(system: System, runs: Runs, going: Array, step: int, islands: list[Island], outage: Outage) -> None:
    if system.delivered_kwh[step].any():
        runs.fuel_kwh[:] += system.delivered_kwh[step, :, None] * (going & runs.deliveries & (runs.start < step))
    if outage.load_by_step is not None and outage.free_by_step is not None:
        runs.load[:], runs.free[:] = outage.load_by_step[step], outage.free_by_step[step, :, None]
    if (mended := going & (runs.ends <= step + 1e-9)).any():
        rate = (
            system.risk.rate[step] * (step < system.steps) if outage.failure_rate is None else outage.failure_rate[step]
        )
        _meet_again(system, runs, step, mended, rate)
    until = step + 1.0 if system.known_out[step] else np.minimum(np.maximum(runs.ends, step), step + 1)
    runs.until[:] = until * system.hours
    out = np.flatnonzero(going & (until > step + 1e-9))
    if runs.ordinary[out].any():
        runs.protected_until[out] = _protected_until(system, runs.began[out], runs.announced_end[out], step, outage)
    grid = system.site.settings.grid
    for number, island in enumerate(islands if len(out) else ()):
        given = (island.outlook.ahead, system.fleet.at(step), runs.state, out, number)
        if outage.spells is not None:
            _record(island, runs, step, given, outage.spells)
        elif not (island.on_grid and grid.import_limit_kw is None and grid.rating_kva is None):
            advance(island.work(step), *given, -1)
    if (back := going & (until < step + 1 - 1e-9) & (runs.stop > step + 1)).any():
        _recover(system, runs, step, back)


def _record(island: Island, runs: Runs, step: int, given: tuple, spells: list[Spell]) -> None:
    start, event = step * island.system.hours, 0
    while start < runs.until[0] - INSTANT_HOURS:
        work, changed = island.work(step), runs.changed[island.unit_at, 0]
        advance(work, *given, event)
        if hours := float(work.now["hours"][0]):
            spells.append(Spell(island, step, start, hours, work.now[0], work.sources, changed))
        start, event = float(runs.now[0]), event + 1


def _protected_until(system: System, began: Array, announced_end: Array, step: int, outage: Outage) -> Array:
    """In steps."""
    starts, repairs = np.arange(began.min(), began.max() + 1), outage.repairs or system.risk.repairs
    hours = repairs.protected_hours(starts, (step - starts) * system.hours, system.protected_chance)[began - starts[0]]
    unknown = np.where(step < announced_end, 0, began + hours / system.hours)
    announced = np.where(announced_end < system.length, announced_end, 0)
    ride_through = began + system.rules.ride_through_hours / system.hours
    return np.asarray(
        np.maximum(np.maximum(unknown, announced), np.maximum(ride_through, system.protected_until[step]))
    )


def _meet_again(system: System, runs: Runs, step: int, mended: Array, rate: float) -> None:
    """The grid has been mended, and may go again: as announced, or by another failure."""
    if system.known_out[step]:
        fresh = mended & (runs.until < step * system.hours - INSTANT_HOURS) & (runs.start < step)
    else:
        runs.grid_endurance[:] -= mended * rate * system.hours
        fresh = mended & (runs.grid_endurance < 0)
    if not fresh.any():
        return
    at = np.flatnonzero(fresh)
    some = runs.take(at)
    first_began = some.began.copy()
    some.begin(system, np.full(len(at), step))
    if not system.known_out[step]:
        some.ends[:] = np.minimum(
            step + system.risk.repairs.hours(step, some.repair_draw) / system.hours, system.length
        )
        some.stop[:] = np.maximum(some.stop, np.ceil(some.ends - 1e-9))
        some.first_critical_kwh[:] = np.minimum(some.first_critical_kwh, some.critical_kwh)
        some.first_ordinary_kwh[:] = np.minimum(some.first_ordinary_kwh, some.ordinary_kwh)
        some.failed_again[:] = step
        # New draws from the old ones, so that the same seed gives the same run.
        some.grid_endurance[:] = -np.log((some.repair_draw * 997 + first_began * _GOLDEN) % 1 + 1e-12)
        some.repair_draw[:] = np.clip((some.repair_draw * 89 + _GOLDEN) % 1, 1e-6, 1 - 1e-6)
    runs.put(at, some)


def _recover(system: System, runs: Runs, step: int, back: Array) -> None:
    """Back on the grid, stores regain the plan's course within their power. Tanks refill only by delivery."""
    stores, course, hours = system.stores, system.course, ((step + 1) * system.hours - runs.until) * back
    planned = step < system.steps
    target = course.store_kwh[step + 1, :, None] if planned else stores.full_kwh
    gain_kw = system.recharge_kw[step]
    if planned:
        planned_kw = (course.store_kwh[step + 1] - course.store_kwh[step]) / system.hours
        gain_kw = np.maximum(gain_kw, planned_kw)
        # A store that has more than the plan thought keeps its lead.
        target = np.maximum(target, np.minimum(runs.store_kwh + planned_kw[:, None] * hours, stores.full_kwh))
    charged = np.minimum(runs.store_kwh + gain_kw[:, None] * hours, target)
    runs.store_kwh[:] = np.where(hours > INSTANT_HOURS, charged, runs.store_kwh)
    if planned:
        burnt_kw = course.generator_kw[step, :, None] + course.on[step, :, None] * system.units.idle_kw[:-1]
        runs.fuel_kwh[:-1] = np.maximum(runs.fuel_kwh[:-1] - burnt_kw * hours, 0)
