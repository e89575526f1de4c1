"""Forward in time, step by step: the grid's comings and goings here, and each island by the rule."""

from collections.abc import Collection
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, field

import numpy as np

from engine.arrays import Array
from engine.outage.island import Island, layouts
from engine.outage.rule.advance import advance
from engine.outage.rule.records import INSTANT_HOURS, Record, Which
from engine.outage.runs import Runs
from engine.outage.system import System
from engine.risk.repairs import Repairs
from engine.site.schema import GRID

_GOLDEN = (5**0.5 - 1) / 2
# The island's records for so many steps stay in the processor's cache while one run after another passes them.
MOST_STEPS_AT_ONCE = 48
# Runs, times steps, times buses and sources: some milliseconds, which is more than threads take to start.
WORTH_THREADS = 100_000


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
    runs = runs.with_islands(max(map(len, islands)))
    step, stop = int(runs.start.min(initial=system.length)), system.length if stop is None else stop
    # The steps before which something happens that the rule knows nothing of.
    changes = [at for at in range(1, system.length) if islands[at] is not islands[at - 1]]
    breaks = np.union1d([*changes, stop], np.flatnonzero(system.delivered_kwh.any(axis=1)))
    while step < stop:
        left = (runs.stop > step) & (runs.lasted == np.inf if outage.to_first_loss else True)
        if not left.any():
            break
        if step in changes:
            runs.passed_over[:] = runs.held_until[:] = 0
            runs.level[:], runs.short_since[:], runs.loss_share[:] = np.inf, np.inf, 0
        last = step + 1
        if outage.spells is None and outage.load_by_step is None and len(islands[step]) == 1:
            mended = np.floor(runs.ends[left & (runs.stop > np.ceil(runs.ends - 1e-9))].min(initial=stop) + 1e-9)
            last = max(int(min(mended, breaks[breaks > step][0], step + MOST_STEPS_AT_ONCE)), last)
        _steps(system, runs, left & (runs.start < last), step, last, islands[step], outage)
        step = last
    return runs


def _steps(
    system: System, runs: Runs, going: Array, step: int, last: int, islands: list[Island], outage: Outage
) -> None:
    """Up to step `last`. Several are taken at once only if the grid returns in none of them to a run that goes on."""
    if system.delivered_kwh[step].any():
        due_kwh = system.delivered_kwh[step, :, None] * (going & runs.deliveries & (runs.start < step))
        runs.fuel_kwh[:] = system.refilled(runs.fuel_kwh, due_kwh)
    if outage.load_by_step is not None and outage.free_by_step is not None:
        runs.load[:], runs.free[:] = outage.load_by_step[step], outage.free_by_step[step, :, None]
    if (mended := going & (runs.ends <= step + 1e-9)).any():
        rate = (
            system.risk.rate[step] * (step < system.steps) if outage.failure_rate is None else outage.failure_rate[step]
        )
        _meet_again(system, runs, step, mended, rate)
    until = runs.ends.clip(last - 1 + system.known_out[last - 1], last)
    runs.until[:] = until * system.hours
    out = np.flatnonzero(going & (system.known_out[step:last].any() | (runs.ends > step + 1e-9)))
    if len(out):
        steps, grid = np.arange(step, last), system.site.settings.grid
        protected = _protected_until(system, runs, out, steps, outage) if runs.ordinary[out].any() else np.zeros((0, 0))
        which = Which(out, protected, np.array([*map(system.fleet.at, range(step, last))]), outage.to_first_loss)
        for number, island in enumerate(islands):
            if outage.spells is not None:
                _record(island, runs, step, (island.outlook.ahead, runs.state, which, number), outage.spells)
            elif not (island.on_grid and grid.import_limit_kw is None and grid.rating_kva is None):
                _advance_all(island, step, last, runs, which, number)
    if (back := going & (until < last - 1e-9) & (runs.stop > last)).any():
        _recover(system, runs, last - 1, back)


def _advance_all(island: Island, step: int, last: int, runs: Runs, which: Which, number: int) -> None:
    """Runs do not touch one another, so a long piece of work is dealt out among the site's threads."""
    size = len(which.runs) * (last - step) * (len(island.buses) + island.edges[-1])
    threads = island.system.site.settings.solver.threads if size > WORTH_THREADS else 1

    def share(turn: int) -> None:
        own, protected = (np.array_split(part, threads)[turn] for part in (which.runs, which.protected_until))
        mine = which._replace(runs=own, protected_until=protected)
        advance(island.work(step, last), island.outlook.ahead, runs.state, mine, number, -1)

    if threads == 1:
        return share(0)
    with ThreadPoolExecutor(threads) as pool:
        list(pool.map(share, range(threads)))


def _record(island: Island, runs: Runs, step: int, given: tuple, spells: list[Spell]) -> None:
    start, event = step * island.system.hours, 0
    while start < runs.until[0] - INSTANT_HOURS:
        work, changed = island.work(step, step + 1), runs.changed[island.unit_at, 0]
        advance(work, *given, event)
        if hours := float(work.now["hours"][0]):
            spells.append(Spell(island, step, start, hours, work.now[0], work.sources[0], changed))
        start, event = float(runs.now[0]), event + 1


def _protected_until(system: System, runs: Runs, which: Array, steps: Array, outage: Outage) -> Array:
    """By run and step, in steps: how far critical load is provided for."""
    began, announced_end = runs.began[which], runs.announced_end[which, None]
    starts, repairs = np.arange(began.min(), began.max() + 1)[:, None], outage.repairs or system.risk.repairs
    hours = repairs.protected_hours(starts, (steps - starts) * system.hours, system.protected_chance)
    unknown = np.where(steps < announced_end, 0, (starts + hours / system.hours)[began - starts[0]])
    announced = np.where(announced_end < system.length, announced_end, 0)
    ride_through = began[:, None] + system.rules.ride_through_hours / system.hours
    return np.asarray(
        np.maximum(np.maximum(unknown, np.maximum(announced, ride_through)), system.protected_until[steps])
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
    charged = np.minimum(stores.charged(runs.store_kwh, gain_kw[:, None], hours), target)
    runs.store_kwh[:] = np.where(hours > INSTANT_HOURS, charged, runs.store_kwh)
    if planned:
        burnt_kw = course.generator_kw[step, :, None] + course.on[step, :, None] * system.units.idle_kw[:-1]
        runs.fuel_kwh[:-1] = np.maximum(runs.fuel_kwh[:-1] - system.site.tanks.draws.T @ burnt_kw * hours, 0)
