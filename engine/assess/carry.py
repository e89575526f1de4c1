"""The state in which a plan leaves the site, for the next plan to start from."""

from dataclasses import replace
from datetime import datetime

import numpy as np
import pandas as pd

from engine.assess.generators import runs_on_grid
from engine.assess.peaks import metered_kw
from engine.assess.plan import Plan
from engine.assess.timeline import Timeline, as_state
from engine.assets.generator.duties import hours_used
from engine.bill.calendar import Month
from engine.model.data import PlanData
from engine.site.state import PluggedVehicle, State


def state_at(plan: Plan, time: datetime) -> State:
    """At the last step boundary up to `time`, had the plan been followed. Past its end, as the end leaves it."""
    return state_on(Timeline(PlanData(plan.site, plan.forecast, plan.state), plan.schedule), time)


def state_on(line: Timeline, time: datetime) -> State:
    data = line.data
    forecast, stays, site = data.forecast, data.stays, data.site
    step = int(np.clip((time - forecast.start) // forecast.step, 0, data.steps))
    start = data.start
    if step:
        on, kw = line.on[step - 1], line.generator_kw[step - 1]
        now = forecast.start + step * forecast.step
        # Fuel that came during the last step is in no step's figure yet.
        came = [one for one in site.refills if now - forecast.step < one.time < now]
        came_kwh = [sum(one.fuel_kwh for one in came if one.generator == unit.name) for unit in site.generators]
        fuel_kwh = np.minimum(line.fuel_kwh[step] + came_kwh, site.tanks.size_kwh)
        energies = {"store_kwh": line.store_kwh[step], "fuel_kwh": fuel_kwh}
        start = replace(start, on=on, hours=line.hours_in(on, step), generator_kw=kw, **energies)

    vehicles, delivered = {}, {}
    elastic_kwh = -line.devices(site.elastic_loads, "p_kw") * data.hours
    for stay in np.flatnonzero((stays.table["arrival"] < time) & (stays.table["departure"] > time)):
        row, hub = stays.table.iloc[stay], stays.hub[stay] - len(site.lots)
        if hub >= 0:
            given = stays.start_kwh[stay] + elastic_kwh[stays.first[stay] : step, hub].sum()
            delivered[row["vehicle"]] = max(float(given), 0)
        elif not np.isnan(energy := line.stay_kwh[step, stay]):
            vehicles[row["vehicle"]] = PluggedVehicle(
                energy_kwh=max(float(energy), 0),
                lot=row["lot"],
                departure=row["departure"],
                departure_kwh=row["departure_kwh"],
                capacity_kwh=row["capacity_kwh"],
            )
    changes: dict[str, object] = {"time": time, "vehicles": vehicles, "delivered_kwh": delivered}
    changes["run_hours"] = _run_hours(line, time)
    state = as_state(data, start)
    levels = line.devices(site.sources, "energy_kwh")[step - 1]
    others = {one.name: float(kwh) for one, kwh in zip(site.sources, levels, strict=True) if step and np.isfinite(kwh)}
    kept = {one.name: kwh for one in site.sources if (kwh := data.state.energy_kwh.get(one.name)) is not None}
    changes |= {"energy_kwh": state.energy_kwh | kept | others, **_peaks(line, time)}
    return state.model_copy(update=changes)


def _run_hours(line: Timeline, time: datetime) -> dict[str, float]:
    """Of the units whose hours are limited."""
    data, zone = line.data, line.data.settings.timezone
    limited = {unit.name: g for g, unit in enumerate(data.site.generators) if unit.permitted_hours_per_year is not None}
    if not limited:
        return {}
    this_year = line.times.tz_convert(zone).year == pd.Timestamp(time).tz_convert(zone).year
    hours = (
        hours_used(data) * this_year[0] + runs_on_grid(line)[this_year & (line.times < time)].sum(axis=0) * data.hours
    )
    return {name: float(hours[g]) for name, g in limited.items()}


def _peaks(line: Timeline, time: datetime) -> dict[str, object]:
    """Those of the billing month in which `time` lies."""
    data, peaks = line.data, line.data.peaks
    month, metered = Month.at(data.settings, time), metered_kw(data, line.schedule)
    metered = metered[(metered.index >= month.start) & (metered.index < time)]
    reached = zip(peaks.charges, np.maximum(peaks.so_far_kw, peaks.peaks_kw(metered)), strict=True)
    by_name = {charge.name: float(kw) for charge, kw in reached if charge.month == month}
    known = data.settings.grid.month_peak_kw if data.state.month_peak_kw is None else data.state.month_peak_kw
    highest = max(0.0, known * (month == peaks.month), *metered, *by_name.values())
    periods = {name: by_name.get(name, 0.0) for name in data.settings.tariff.demand_periods}
    return {"month_peak_kw": float(highest), "period_peaks_kw": periods}
