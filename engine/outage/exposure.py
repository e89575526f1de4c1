"""The energy that outages are expected to leave unserved, if they are met by the rule."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array, runs
from engine.outage.luck import is_sure, sampled
from engine.outage.march import Outage, march
from engine.outage.runs import Runs
from engine.outage.system import System
from engine.risk.outages import failure_rates
from engine.risk.repairs import Repairs
from engine.risk.windows import first_failures

# An announced outage that starts within this time of the plan's end may find the stores that a failure has emptied.
FOLLOWING_HOURS = 48
# Lines and generators fail seldom, so their repairs are met at a few evenly spaced chances and on the forecast.
EQUIPMENT_REPAIRS = 8
FEWEST, MOST = 64, 1024


@dataclass(frozen=True)
class Exposure:
    """By the step in which the outage starts, beyond what the schedule itself sheds."""

    critical_kwh: Array
    ordinary_kwh: Array
    of_grid_kwh: Array
    """The part of those two that follows from failures of the grid."""
    worst_kwh: dict[str, float]
    """By line or generator: the most that its failure at any one step is expected to leave unserved."""


def exposure(system: System, rule: Array, samples: int) -> Exposure:
    """`rule` is by step."""
    total, worst_kwh = _of_equipment(system, rule)
    of_grid = _of_grid(system, rule, samples)
    total += of_grid + _of_known(system, rule, samples)
    return Exposure(total[0], total[1], of_grid, worst_kwh)


def loss_by_run(system: System, started: Runs, samples: int) -> Array:
    """The value of what each run is expected to lose in one failure of the grid."""
    many, value = sampled(system, started, samples, seek_rare=True), system.site.settings.lost_load
    starts = many.start.astype(int)
    many.ordinary[:] = many.deliveries[:] = 1
    many.ends[:] = np.minimum(
        starts + system.risk.repairs.hours(starts, many.length_draw) / system.hours, system.length
    )
    many.stop[:] = np.ceil(many.ends - 1e-9)
    lost = np.array([value.critical_per_kwh, value.ordinary_per_kwh]) @ _unserved(march(system, many))
    return np.asarray((lost * many.weight).reshape(len(started), samples).sum(axis=1))


def _unserved(ended: Runs) -> Array:
    return np.array([ended.critical_kwh, ended.ordinary_kwh])


def _as_run(system: System, steps: Array, rule: Array) -> Runs:
    started = Runs.starting(system, steps, 0)
    started.rule[:], started.ordinary[:], started.deliveries[:] = rule[steps], 1, 1
    return started


def _of_grid(system: System, rule: Array, samples: int) -> Array:
    """Each first failure with its chance, and whatever follows it within the plan."""
    connected = ~system.known_out[: system.steps]
    chance = first_failures(system.risk.rate[: system.steps] * connected, system.hours)
    total, steps = np.zeros((2, system.steps)), np.flatnonzero(chance > 0)
    if not len(steps):
        return total
    # The likelier a start, the more of the samples it gets.
    share = np.sqrt(chance[steps]) / np.sqrt(chance[steps]).sum()
    counts = 2 ** np.round(np.log2(np.clip(share * samples * len(steps), min(samples, FEWEST), MOST))).astype(int)
    # An expectation is as good for the same number of samples in each hour, however short the steps.
    shared_by = 1 if is_sure(system) and not system.risk.repairs.spread.any() else system.forecast.steps_per_hour
    many = sampled(system, _as_run(system, steps, rule), counts, seek_rare=True, shared_by=shared_by)
    starts = many.start.astype(int)
    reach = system.steps + system.steps_in(FOLLOWING_HOURS)
    known = [last for first, last in runs(system.known_out) if steps[0] < first < reach]
    ends = np.minimum(starts + system.risk.repairs.hours(starts, many.length_draw) / system.hours, system.length)
    follow = min(max([system.steps, *known]), system.length)
    many.stop[:] = np.maximum(np.ceil(ends - 1e-9), follow)
    # What announced outages would lose anyway is taken off: the same runs, with no failure.
    anyway = _unserved(march(system, many)) if system.known_out[steps[0] : int(many.stop.max())].any() else 0
    many.ends[:], many.grid_endurance[:] = ends, -np.log(many.again_draw)
    ended = march(system, many)
    added = np.maximum(_unserved(ended) - anyway, 0)
    later = np.clip(_unserved(ended) - [ended.first_critical_kwh, ended.first_ordinary_kwh], 0, added)
    for kind in range(2):
        for at, kwh in ((starts, added[kind] - later[kind]), (ended.failed_again.astype(int), later[kind])):
            total[kind] += np.bincount(at, kwh * chance[starts] * many.weight, system.steps)
        hour = steps // shared_by
        # Each step has met only its part of the draws, so it is given the mean of its hour.
        total[kind, steps] = (
            chance[steps] * np.bincount(hour, total[kind, steps])[hour] / np.bincount(hour, chance[steps])[hour]
        )
    return total


def _of_known(system: System, rule: Array, samples: int) -> Array:
    """What errors and failures add to the plan's own hours without the grid."""
    total, known = np.zeros((2, system.steps)), np.flatnonzero(system.known_out[: system.steps])
    if len(known):
        sure = _as_run(system, known[:1], rule)
        sure.stop[:] = known[-1] + 1
        many = sampled(system, sure, 4 * samples, seek_rare=True)
        kwh = _unserved(march(system, sure.joined(many)))
        total[:, known[0]] = np.maximum(kwh[:, 1:] @ many.weight - kwh[:, 0], 0)
    return total


def _of_equipment(system: System, rule: Array) -> tuple[Array, dict[str, float]]:
    """A line or generator that fails while the grid is there."""
    total, repairs = np.zeros((2, system.steps)), Repairs.of_equipment(system.rules, system.length)
    grid, lines = system.site.settings.grid, {line.line for line in system.site.lines}
    worst_kwh = {}
    limited = grid.import_limit_kw is not None or grid.rating_kva is not None
    for name, rate in failure_rates(system.site).items():
        # The sampled runs already hold the failures of a generator in an island.
        exposed = system.up([name])[: system.steps, 0] & (name in lines or ~system.known_out[: system.steps])
        chance = first_failures(rate * exposed * (name in lines or limited), system.hours)
        if len(steps := np.flatnonzero(chance > 0).repeat(EQUIPMENT_REPAIRS)):
            started = _as_run(system, steps, rule)
            draws = np.resize((np.arange(EQUIPMENT_REPAIRS) + 0.5) / EQUIPMENT_REPAIRS, len(steps))
            hours = repairs.hours(steps, draws)
            # Evenly spaced chances miss the longest repairs, so the lengths are stretched to the true mean.
            hours *= repairs.median_hours[0] * np.exp(repairs.spread[0] ** 2 / 2) / hours[:EQUIPMENT_REPAIRS].mean()
            started.ends[:] = np.minimum(steps + hours / system.hours, system.length)
            started.stop[:] = np.ceil(started.ends - 1e-9)
            added = _unserved(march(system, started, Outage([name], repairs)))
            if limited or system.known_out[: int(started.stop.max())].any():
                added = np.maximum(added - _unserved(march(system, started, Outage([], repairs))), 0)
            worst_kwh[name] = float(added.sum(axis=0).reshape(-1, EQUIPMENT_REPAIRS).mean(axis=1).max())
            for kind in range(2):
                total[kind] += np.bincount(steps, added[kind] * chance[steps] / EQUIPMENT_REPAIRS, system.steps)
    return total, worst_kwh
