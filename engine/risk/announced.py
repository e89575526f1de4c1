"""What is known in advance: outages that are announced or under way, and fuel that is on order."""

import numpy as np
import pandas as pd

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


def delivered_kwh(site: Site, forecast: Forecast) -> Array:
    """By step and generator: the fuel that can be burnt from the step's start on."""
    names = [unit.name for unit in site.generators]
    fuel = np.zeros((len(forecast.times), len(names)))
    for delivery in site.deliveries:
        step = -((forecast.start - delivery.time) // forecast.step)
        if forecast.start <= delivery.time and step < len(fuel):
            fuel[step, names.index(delivery.generator)] += delivery.fuel_kwh
    return fuel
