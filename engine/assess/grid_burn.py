"""Fuel that is burnt on a healthy grid after the plan's end, and so is not there for a known outage or a storm."""

from collections.abc import Sequence

import numpy as np

from engine.arrays import Array, column
from engine.assets.generator.duties import must_run_on_grid, permitted_on_grid
from engine.model.data import PlanData
from engine.outage.system import System
from engine.risk.outages import LATER_WINDOW_HOURS


def forced_burn_kwh(data: PlanData, system: System, storms: Sequence[int] = ()) -> Array:
    """By step and tank. It is booked as the next delivery, outage or storm begins, so the simulator has few events."""
    units, tanks, times = data.site.generators, data.site.tanks, system.forecast.times
    booked = np.zeros(system.delivered_kwh.shape)
    later = np.arange(system.length) >= system.steps
    if not (system.limited.any() and ((system.known_out & later).any() or storms)):
        return booked
    up = system.up([unit.name for unit in units]) & (later & ~system.known_out)[:, None]
    on = must_run_on_grid(data, times) & up
    kw = on * column(units, "duty_kw")
    short_kw, may = _beyond_the_connection_kw(system, kw.sum(axis=1)), permitted_on_grid(data, times) & up
    for g in np.argsort(system.limited[system.tank_at[:-1]], kind="stable"):
        runs = may[:, g] & (short_kw > 1e-6)
        more_kw = runs * (np.clip(kw[:, g] + short_kw, units[g].p_min_kw, units[g].p_max_kw) - kw[:, g])
        kw[:, g], on[:, g], short_kw = kw[:, g] + more_kw, on[:, g] | runs, short_kw - more_kw
    burnt_kwh = ((kw + on * tanks.idle_kw) @ tanks.draws * system.hours * system.limited[:-1]).cumsum(axis=0)
    if storms:
        burnt_kwh = np.maximum(burnt_kwh, _at_this_plans_pace_kwh(data, system, min(storms)))
    begins = system.known_out & ~np.r_[False, system.known_out[:-1]]
    begins[list(storms)] = True
    events = np.flatnonzero(later & (begins | system.delivered_kwh.any(axis=1)))
    events = events[events <= np.flatnonzero(begins).max()]
    booked[events, :-1] = np.diff(burnt_kwh[events - 1], axis=0, prepend=0)
    return booked


def _at_this_plans_pace_kwh(data: PlanData, system: System, storm: int) -> Array:
    """By step and tank, in all: later plans burn to save money as this one does, until the storm comes into view."""
    course, tanks, on_grid = system.course, data.site.tanks, ~system.known_out[: system.steps]
    burning_kw = (course.generator_kw + course.on * tanks.idle_kw) @ tanks.draws * system.limited[:-1]
    pace_kwh = on_grid @ burning_kw / max(on_grid.sum(), 1) * system.hours
    last = storm - system.steps_in(LATER_WINDOW_HOURS)
    steps = (np.minimum(np.arange(1, system.length + 1), last) - system.steps).clip(0)
    ordered_kwh = system.delivered_kwh[system.steps : max(last, 0), :-1].sum(axis=0)
    return np.asarray(
        np.minimum(steps[:, None] * pace_kwh, (course.fuel_kwh[-1] + ordered_kwh - tanks.floor_kwh).clip(0))
    )


def _beyond_the_connection_kw(system: System, given_kw: Array) -> Array:
    """By step: the load that neither the grid nor the stores, taken as one, can carry."""
    stores, hours = system.stores, system.hours
    over_kw = system.load_kw.sum(axis=1) - system.free_kw.sum(axis=1) - given_kw - system.units.most_kw[-1, 0]
    over_kw[: system.steps] = 0
    if not ((over_kw > 0).any() and len(stores.kva)):
        return np.asarray(np.maximum(over_kw, 0))
    most_kwh, round_trip = stores.usable_kwh.sum(), (stores.into * stores.out).min()
    kwh = (np.maximum(system.course.store_kwh[system.steps] - stores.floor_kwh[:, 0], 0) * stores.out[:, 0]).sum()
    for step in range(system.steps, system.length):
        kw = np.clip(over_kw[step], -stores.in_kw.sum(), min(stores.out_kw.sum(), kwh / hours))
        kwh = 0.0 if system.known_out[step] else min(kwh - kw * hours * (round_trip if kw < 0 else 1), most_kwh)
        over_kw[step] -= max(kw, 0)
    return np.asarray(np.maximum(over_kw, 0))
