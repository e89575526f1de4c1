"""What is known in advance: outages that are announced or under way, and fuel that is on order."""

import numpy as np
import pandas as pd
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.risk.repairs import protected_chance
from engine.risk.schema import Announced
from engine.risk.windows import assess_risk, overlap
from engine.site.schema import GRID, Site
from engine.site.state import State


def announced_outages(site: Site, forecast: Forecast, state: State) -> list[Announced]:
    """Of the grid, and not yet over, in the order of their starts."""
    if not site.has_grid:
        return [Announced(start=None, end=None, reason="")]
    found = [
        Announced(start=one.start, end=one.end, reason=one.reason)
        for one in site.outages
        if one.what == GRID and (one.end is None or one.end > forecast.start)
    ]
    if state.islanded and state.islanded_until and state.islanded_until > forecast.start:
        found.append(Announced(start=None, end=state.islanded_until, reason=""))
    elif state.islanded and not any(one.start is None or one.start <= forecast.start for one in found):
        # Planning for the median repair would leave critical load without fuel one time in two.
        hours = assess_risk(site, forecast).repairs.hours(0, protected_chance(site.settings.lost_load))
        end = forecast.start + pd.Timedelta(hours=float(hours)).round("min")
        found.append(Announced(start=None, end=end, reason="", end_estimated=True))
    return sorted(found, key=lambda one: max(one.start or forecast.start, forecast.start))


def known_down(site: Site, forecast: Forecast, state: State) -> dict[str, Array]:
    """By name: the steps in which the grid, a device or a line is out. An outage takes every step that it touches."""
    known = [(one.what, one.start, one.end) for one in site.outages if one.what != GRID]
    known += [(name, None, None) for name in site.settings.adjust.devices_out]
    known += [(GRID, one.start, one.end) for one in announced_outages(site, forecast, state)]
    down: dict[str, Array] = {}
    for name, start, end in known:
        down[name] = down.get(name, False) | (overlap(forecast, start, end) > 0)
    return down


def cut_off(site: Site, down: dict[str, Array], steps: int) -> Array:
    """By step and bus: whether what is `down` leaves it with no path to the grid."""
    index, lines = (
        {bus.bus: i for i, bus in enumerate(site.buses)},
        [one for one in site.lines if not one.normally_open],
    )
    never = np.zeros(steps, bool)
    found = np.tile(down.get(GRID, never)[:, None], len(index))
    if any(line.line in down for line in lines):
        ends = np.array([(index[line.from_bus], index[line.to_bus]) for line in lines]).T
        states, state_of = np.unique([~down.get(line.line, never) for line in lines], axis=1, return_inverse=True)
        for state, closed in enumerate(states.T):
            graph = sparse.csr_array((np.ones(closed.sum()), ends[:, closed]), shape=(len(index),) * 2)
            part = connected_components(graph, directed=False)[1]
            found[state_of.ravel() == state] |= part != part[index[site.grid_bus]]
    return found


def known_islanded(site: Site, down: dict[str, Array], steps: int) -> Array:
    """By step: whether the grid is out, or work on a line cuts critical load off from it."""
    critical = np.array([bus.critical_kw > 0 for bus in site.buses])
    return np.asarray(cut_off(site, down, steps)[:, critical].any(axis=1) | down.get(GRID, False))


def islanding_work(site: Site, forecast: Forecast) -> list[Announced]:
    """Work on lines that cuts critical load off from the grid, and is not yet over."""
    lines, out = {line.line for line in site.lines}, np.ones(1, bool)
    return [
        Announced(start=one.start, end=one.end, reason=one.reason, line=one.what)
        for one in site.outages
        if one.what in lines and (one.end is None or one.end > forecast.start) and site.has_grid
        if known_islanded(site, {one.what: out}, 1)[0]
    ]


def delivered_kwh(site: Site, forecast: Forecast) -> Array:
    """By step and tank: the fuel that is there from the step's start on, if it fits."""
    names = [unit.name for unit in site.generators]
    fuel = np.zeros((len(forecast.times), len(names)))
    for delivery in site.refills:
        step = -((forecast.start - delivery.time) // forecast.step)
        if forecast.start <= delivery.time and step < len(fuel):
            fuel[step, names.index(delivery.generator)] += delivery.fuel_kwh
    return fuel
