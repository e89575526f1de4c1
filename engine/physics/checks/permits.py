"""What a device may and must do while the grid is there."""

from datetime import time

import numpy as np
import pandas as pd

from engine.physics.checks.evidence import Array, Evidence, column, tolerance
from engine.site.schema import GRID


def _minutes_within(e: Evidence, start: time, end: time | None) -> Array:
    """By step and minute of it: whether the local clock is between these times."""
    minutes = pd.date_range(e.times[0], periods=e.steps * e.forecast.step_minutes, freq="min")
    clock, end = minutes.tz_convert(e.site.settings.timezone).time, end or start
    after, before = clock >= start.replace(second=0), clock < end.replace(second=0)
    return np.asarray(after & before if start < end else after | before).reshape(e.steps, -1)


def check_running(e: Evidence) -> None:
    units = e.site.generators
    names, at = [unit.name for unit in units], e.of(units)
    on_grid = e.on_grid[:, e.device_bus[at]]
    running = e.on[:, at] & on_grid
    standby = column(units, "standby_only") > 0
    e.forbid("standby_only", "A standby generator runs on the grid", names, running & standby)
    barred, due = np.zeros((2, *running.shape), dtype=bool)
    for i, unit in enumerate(units):
        if unit.permitted_start is not None:
            barred[:, i] = ~_minutes_within(e, unit.permitted_start, unit.permitted_end).all(axis=1)
        if unit.must_run_start is not None:
            due[:, i] = _minutes_within(e, unit.must_run_start, unit.must_run_end).any(axis=1)
    e.forbid("permitted_time", "A generator runs outside its permitted hours", names, running & barred)
    used = np.maximum(column(units, "run_hours"), [e.state.run_hours.get(name, 0) for name in names])
    over = (used + running.cumsum(axis=0) * e.hours - column(units, "permitted_hours_per_year")) * running
    e.limit("permitted_hours", "A generator passes its permitted hours for the year", names, over, 1e-3, "h")

    wanted = np.fmax(column(units, "must_run_kw"), column(units, "p_min_kw"))
    missed = due & on_grid & ~e.out(names) & (~running | (e.p_kw[:, at] < wanted - tolerance(wanted)))
    e.forbid("must_run", "A generator is off or too low in hours when it must run", names, missed, fatal=False)


def check_exchange(e: Evidence) -> None:
    """By the meters, as a utility would. Like the connection's other limits, these are soft."""
    site, lit = e.site, e.on_grid[:, e.device_bus]
    given = np.maximum(e.p_kw, 0) * lit
    feeding = (np.maximum(-e.buses.numbers("demand_kw"), 0) * e.on_grid).sum(axis=1, keepdims=True)
    if barred := e.of(unit for unit in site.devices if not getattr(unit, "may_export", True)):
        others = np.delete(given, [e.device_index[GRID], *barred], axis=1).sum(axis=1, keepdims=True) + feeding
        excess = np.minimum(-e.p_kw[:, :1] - others, given[:, barred])
        names, allowed = [e.device_names[i] for i in barred], tolerance(given.sum(axis=1, keepdims=True))
        e.limit("no_export", "A device that may not export does", names, excess, allowed, "kW", fatal=False)
        _check_resale(e, others)
    if barred := e.of(unit for unit in site.batteries if not unit.charge_from_grid):
        made = given[:, e.of((*site.generators, *site.renewables, *site.sources))].sum(axis=1, keepdims=True) + feeding
        taken = (np.maximum(-e.p_kw, 0) * lit)[:, barred]
        excess = np.minimum(taken.sum(axis=1, keepdims=True) - made, taken)
        names, text = [e.device_names[i] for i in barred], "A battery that may not charge from the grid does"
        e.limit("grid_charging", text, names, excess, tolerance(made), "kW", fatal=False)


def _check_resale(e: Evidence, may_sell_kw: Array) -> None:
    """Together, and with no losses, the stores sell no more than they began with and took from what may be sold."""
    stores = [unit for unit in e.site.storage if getattr(unit, "may_export", True)]
    if e.outage or not stores or all(unit.may_export or unit.standby_only for unit in e.site.generators):
        return
    kw = (e.p_kw * e.on_grid[:, e.device_bus])[:, e.of(stores)]
    given, taken = kw.clip(min=0).sum(axis=1), (-kw).clip(min=0).sum(axis=1)
    spare = e.p_kw[:, 0] + may_sell_kw[:, 0] - given
    began_kwh = sum(e.state.energy_kwh.get(unit.name, unit.initial_soc * unit.capacity_kwh) for unit in stores)
    owed = (-spare.clip(-given, taken).cumsum() * e.hours - began_kwh)[:, None] * (kw > 0)
    allowed = tolerance((given + taken).cumsum()[:, None] * e.hours)
    names, text = [unit.name for unit in stores], "A store sells the energy of a generator that may not export"
    e.limit("resale", text, names, owed, allowed, "kWh", fatal=False)
