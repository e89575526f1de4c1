"""Forecast errors, failures and repair times for sampled runs. The same seed gives the same draws."""

import numpy as np
from scipy.special import ndtri
from scipy.stats import qmc

from engine.arrays import Array
from engine.outage.march import Outage, march
from engine.outage.runs import Runs
from engine.outage.system import System
from engine.risk.spreads import DIMENSIONS, correlation_root, spreads

# Of the samples for an expectation, this share is made to meet one of the rare events, and is weighted to match.
FORCED_SHARE = 0.25
RARE_REPAIR, RARE_RUNNING_HOURS = 0.03, 8


def is_sure(system: System) -> bool:
    """Whether all samples of an outage of one length are the same."""
    units, errors = system.units, dict(zip(DIMENSIONS, spreads(system.site, system.forecast), strict=True))
    fails = (units.resting_hazard + units.start_hazard + units.hazard_per_h).any() or system.stores.availability.min(
        initial=1
    ) < 1
    return not (fails or errors["load"] or errors["pv"] * len(system.site.pv) or errors["wind"] * len(system.site.wind))


def sampled(system: System, runs: Runs, samples: int | Array, seek_rare: bool = False, shared_by: int = 1) -> Runs:
    """Each run so many times, one after the other. Every start meets the same draws, and its weights add up to 1.

    The draws may be `shared_by` so many steps in a row, each of which then meets its own part of them.
    An error holds for the whole outage, which is harder on it than errors that cancel from hour to hour.
    """
    site, units, stores = system.site, len(system.generators), len(system.site.storage)
    counts = np.broadcast_to(samples, len(runs))
    sizes = [1, units, stores, len(DIMENSIONS), 2]
    # A scrambled Sobol sequence spreads few samples evenly.
    points = qmc.Sobol(sum(sizes) + 1, rng=site.settings.uncertainty.seed).random(counts.max()).T.clip(1e-9, 1 - 1e-9)
    weight = _seek_rare(system, points) if seek_rare else np.ones(counts.max())
    own = counts // shared_by
    run, sample = np.arange(len(runs)).repeat(own), np.concatenate([np.arange(count) for count in own])
    sample += (runs.start % shared_by * own)[run]
    repair, failures, working, errors, again = np.split(points[1:, sample], np.cumsum(sizes)[:-1])
    many = runs.take(run)
    many.weight[:] = weight[sample] / np.bincount(run, weight[sample])[run]

    relative = spreads(site, system.forecast)[:, None] * (correlation_root(site) @ ndtri(errors))
    factor = dict(zip(DIMENSIONS, np.maximum(1 + relative, 0), strict=True))
    many.load[:] *= factor["load"]
    many.free[: len(site.pv)] *= factor["pv"]
    many.free[len(site.pv) : len(site.renewables)] *= factor["wind"]
    # A unit that only the plan has running has yet to start.
    proven = many.on & (many.changed < 0)
    endurance = -np.log1p(-failures) - (system.units.resting_hazard + system.units.start_hazard * many.on) * ~proven
    many.endurance[:-1] = np.minimum(many.endurance, endurance)[:-1]
    many.store_works[:] &= working > 1 - system.stores.availability
    many.length_draw[:], many.repair_draw[:], many.again_draw[:] = repair[0], again[0], again[1]
    return many


def after_storms(system: System, run: Runs, samples: int) -> Runs | None:
    """Samples of a known outage, as the windows before it leave the site, with what they have lost by then.

    None if there is no such window.
    """
    first, rate = int(run.start[0]), system.risk.rate * system.risk.in_window
    if not rate[:first].any():
        return None
    before = Runs.starting(system, 0, 0)
    before.rule[:], before.ordinary[:], before.deliveries[:], before.stop[:] = run.rule, True, True, first
    before = sampled(system, before, samples)
    before.grid_endurance[:] = -np.log(before.again_draw)
    left, many = march(system, before, Outage(failure_rate=rate), first), sampled(system, run, samples)
    many.store_kwh[:] = np.minimum(many.store_kwh, left.store_kwh)
    many.fuel_kwh[:] = np.minimum(many.fuel_kwh, np.maximum(left.fuel_kwh + system.delivered_kwh[first, :, None], 0))
    many.cut[:], many.dry[:], many.critical_kwh[:] = left.cut, left.dry, left.critical_kwh
    # A repair that outlasts the known outage prolongs it.
    many.ends[:] = np.maximum(many.ends, left.ends)
    return many


def _seek_rare(system: System, points: Array) -> Array:
    """Importance sampling by a defensive mixture. A low draw is bad luck. The points are moved; their weights."""
    units = system.units
    hazard = units.resting_hazard + units.start_hazard + units.hazard_per_h * RARE_RUNNING_HOURS
    rare = np.r_[
        RARE_REPAIR * system.risk.repairs.spread.any(), -np.expm1(-hazard[:, 0]), 1 - system.stores.availability[:, 0]
    ]
    events = np.flatnonzero((rare > 1e-6) & (rare < 0.1))
    if not len(events):
        return np.ones(points.shape[1])
    forced = np.flatnonzero(points[0] < FORCED_SHARE)
    event = events[(points[0, forced] / FORCED_SHARE * len(events)).astype(int)]
    points[1 + event, forced] *= rare[event]
    met = (points[1 + events] < rare[events, None]) / rare[events, None]
    return np.asarray(1 / (1 - FORCED_SHARE + FORCED_SHARE * met.mean(axis=0)))


def without(system: System, runs: Runs, name: str, which: Array | slice = slice(None)) -> None:
    """Take a generator, a store, PV or wind out of these runs."""
    site = system.site
    for group, field in (
        (site.generators, runs.endurance),
        (site.storage, runs.store_works),
        (system.free_devices, runs.free),
    ):
        for i, device in enumerate(group):
            if device.name == name:
                field[i, which] = 0
