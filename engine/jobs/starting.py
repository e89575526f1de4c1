"""The state from which a plan starts: measured where that is fresh, else carried, else the site's."""

from collections.abc import Iterable
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import numpy as np

from engine.assess.plan import Plan
from engine.forecast.schema import Forecast
from engine.site.overrides import EVERY_ROW
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Store
from engine.store.measured import CLOCK_SKEW, merged
from engine.store.schema import utc

_NAMED = ("energy_kwh", "generators", "vehicles", "delivered_kwh")
# The columns that stand in for a state, and the part of the state that each yields to.
_STAND_INS = {
    "initial_soc": "energy_kwh",
    "fuel_kwh": "energy_kwh",
    "initially_on": "generators",
    "initial_hours": "generators",
    "arrival_kwh": "vehicles",
}


def starting_state(site: Site, store: Store, forecast: Forecast, now: datetime) -> State:
    start, fresh_for = forecast.start.to_pydatetime(), timedelta(minutes=site.settings.schedule.state_max_age_minutes)
    live = abs(now - start) <= forecast.step
    # What the site is doing now says nothing of the start of a day in the past.
    as_of = now if live else start
    readings = [reading for reading in store.readings() if utc(reading.time) <= as_of + CLOCK_SKEW]
    fresh = [reading for reading in readings if utc(reading.time) >= as_of - fresh_for]

    state = State()
    if entry := store.first_whole(e for e in store.contenders(site.settings.name) if e.start <= start <= e.end):
        previous = store.load(entry.id)
        unseen_from = _state_taken(store, previous) - fresh_for
        unseen = [reading for reading in readings if reading not in fresh and utc(reading.time) >= unseen_from]
        state = _corrected(_carried(previous, start), previous, unseen, start)
        # A stay that was only expected, and no longer is, would count twice beside the one that replaced it.
        withdrawn = set(previous.forecast.stays["vehicle"]) - set(forecast.stays["vehicle"])
        vehicles = {name: vehicle for name, vehicle in state.vehicles.items() if name not in withdrawn}
        state = state.model_copy(update={"vehicles": vehicles})
    if measured := merged(fresh):
        state = _overlaid(state, measured, _same_month(utc(measured.time), start, site))
    changes: dict[str, Any] = {"position_kw": state.position_kw | approved_position(site, store, forecast)}
    if live or any("islanded" in reading.model_fields_set for reading in fresh):
        changes["islanded"], changes["islanded_until"] = islanded(readings, max(start, as_of))
    return fitted(state.model_copy(update=changes), site, forecast)


def islanded(readings: list[State], now: datetime) -> tuple[bool, datetime | None]:
    """However old the word that the grid is gone, it stands until it is withdrawn or its own end has passed."""
    known = merged(readings)
    if known is None or not known.islanded or (known.islanded_until and known.islanded_until <= now):
        return False, None
    return True, known.islanded_until


def approved_position(site: Site, store: Store, forecast: Forecast) -> dict[datetime, float]:
    """What approved plans have promised the market for these steps. The latest approval counts."""
    position: dict[datetime, float] = {}
    if site.settings.grid.trades:
        entries = [e for e in store.contenders(site.settings.name) if e.start < forecast.end and e.end > forecast.start]
        for _, entry in sorted(((e.approval.time, e) for e in entries[::-1] if e.approval), key=lambda pair: pair[0]):
            if store.is_whole(entry.id):
                promised = store.load(entry.id).tables["steps"].set_index("time")["position_kw"].dropna()
                # By the minute, in case the site's step has changed since.
                reach = timedelta(minutes=entry.step_minutes - 1)
                minutes = forecast.series.iloc[: forecast.steps + 1, :0].resample("min").asfreq().index[:-1]
                spread = promised.reindex(minutes, method="ffill", tolerance=reach)
                steps = spread.resample(forecast.step, origin=forecast.start).mean().dropna()
                position |= {time.to_pydatetime(): float(kw) for time, kw in steps.items()}
    return position


def fitted(state: State, site: Site, forecast: Forecast) -> State:
    """Without what the site no longer has, or cannot hold."""
    most_kwh = {store.name: store.capacity_kwh for store in site.storage}
    most_kwh |= {unit.name: float("inf") for unit in site.generators if unit.fuel_kwh is not None}
    units, loads, lots = ({row.name for row in rows} for rows in (site.generators, site.elastic_loads, site.lots))
    changes: dict[str, Any] = {
        "energy_kwh": {name: min(kwh, most_kwh[name]) for name, kwh in state.energy_kwh.items() if name in most_kwh},
        "generators": {name: unit for name, unit in state.generators.items() if name in units},
        "delivered_kwh": {name: kwh for name, kwh in state.delivered_kwh.items() if name in loads},
        "vehicles": {
            name: vehicle
            for name, vehicle in state.vehicles.items()
            if vehicle.lot in (None, *lots) and (vehicle.departure is None or vehicle.departure > forecast.start)
        },
        "position_kw": {
            time: kw
            for time, kw in state.position_kw.items()
            if site.settings.grid.trades and forecast.start <= time < forecast.end
        },
    }
    kept = {name for field in _NAMED for name in changes[field]}
    return state.model_copy(update=changes | {"assumed": tuple(name for name in state.assumed if name in kept)})


def yielding_to(state: State, site: Site, keys: Iterable[str]) -> State:
    """Someone who sets `batteries.NAME.initial_soc` for one plan means it, whatever was measured or carried."""
    for key in keys:
        table, _, rest = key.partition(".")
        name, _, column = rest.rpartition(".")
        if key == "grid.month_peak_kw":
            state = state.model_copy(update={"month_peak_kw": None})
        elif field := _STAND_INS.get(column):
            every = {row.vehicle if table == "vehicles" else row.name for row in getattr(site, table)}
            names = every if name == EVERY_ROW else {name}
            left = {other: value for other, value in getattr(state, field).items() if other not in names}
            state = state.model_copy(update={field: left})
    return state


def _carried(plan: Plan, time: datetime) -> State:
    from engine.assess.carry import state_at

    if time > plan.summary.start:
        return state_at(plan, time)
    origin = "site" if plan.state.origin == "site" else "carried"
    return plan.state.model_copy(update={"origin": origin, "assumed": ()})


def _state_taken(store: Store, plan: Plan) -> datetime:
    """A what-if has its parent's state, and so knows no reading since."""
    entry = store.entry(plan.id)
    while entry.kind == "what_if" and entry.parent and store.is_whole(entry.parent):
        entry = store.entry(entry.parent)
    return entry.created


def _corrected(state: State, plan: Plan, readings: list[State], start: datetime) -> State:
    """A reading too old to start from still beats the plan: a refill at noon must count the next morning."""
    energy_kwh, peak_kw = dict(state.energy_kwh), state.month_peak_kw
    for reading in readings:
        for name, kwh in reading.energy_kwh.items():
            energy_kwh[name] = max(kwh + _planned_change(plan, name, utc(reading.time), start), 0.0)
        if reading.month_peak_kw is not None and _same_month(utc(reading.time), start, plan.site):
            peak_kw = max(reading.month_peak_kw, peak_kw or 0.0)
    if (energy_kwh, peak_kw) == (state.energy_kwh, state.month_peak_kw):
        return state
    return state.model_copy(update={"energy_kwh": energy_kwh, "month_peak_kw": peak_kw, "origin": "carried"})


def _planned_change(plan: Plan, name: str, since: datetime, until: datetime) -> float:
    devices = plan.tables["devices"]
    levels = devices[devices["device"] == name].sort_values("time")["energy_kwh"].dropna().to_list()
    first = {store.name: store.initial_soc * store.capacity_kwh for store in plan.site.storage}
    first |= {unit.name: unit.fuel_kwh or 0.0 for unit in plan.site.generators}
    levels.insert(0, (first | plan.state.energy_kwh).get(name, 0.0))
    steps = [(time - plan.forecast.start) / plan.forecast.step for time in (since, until)]
    before, after = np.interp(steps, range(len(levels)), levels)
    return float(after - before)


def _overlaid(carried: State, measured: State, same_month: bool) -> State:
    changes: dict[str, Any] = {"time": measured.time, "origin": "measured"}
    assumed = []
    for field in _NAMED:
        assumed += [name for name in getattr(carried, field) if name not in getattr(measured, field)]
        changes[field] = getattr(carried, field) | getattr(measured, field)
    if measured.month_peak_kw is not None and same_month:
        changes["month_peak_kw"] = measured.month_peak_kw
    changes["position_kw"] = carried.position_kw | measured.position_kw
    return carried.model_copy(update=changes | {"assumed": tuple(dict.fromkeys(assumed))})


def _same_month(one: datetime, other: datetime, site: Site) -> bool:
    zone = ZoneInfo(site.settings.timezone)
    return f"{one.astimezone(zone):%Y-%m}" == f"{other.astimezone(zone):%Y-%m}"
