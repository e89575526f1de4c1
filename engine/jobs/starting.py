"""The state from which a plan starts: measured where that is fresh, else carried, else the site's."""

from collections.abc import Iterable, Iterator
from datetime import datetime, timedelta
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd

from engine import words
from engine.assess.plan import Plan
from engine.bill.calendar import Month
from engine.forecast.schema import Forecast
from engine.jobs.charging import carried_vehicles, moved_kwh, plugged_inside_the_step, there_by
from engine.jobs.course import Course
from engine.jobs.fuel import delivery_findings
from engine.jobs.position import approved_position
from engine.jobs.track import track
from engine.records import Finding
from engine.site.overrides import EVERY_ROW
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Store
from engine.store.measured import islanded, merged
from engine.store.schema import utc

HOUR = timedelta(hours=1)
JUST_BEGUN = timedelta(minutes=1)
"""A step that is no older than this counts as whole."""
_NAMED = ("energy_kwh", "generators", "vehicles", "delivered_kwh")
# The columns that stand in for a state, and the part of the state that each yields to.
_STAND_INS = {
    "initial_soc": "energy_kwh",
    **dict.fromkeys(("fuel_kwh", "fuel_litres", "fuel_gallons"), "energy_kwh"),
    "run_hours": "run_hours",
    "initially_on": "generators",
    "initial_hours": "generators",
    "arrival_kwh": "vehicles",
}


def starting_state(site: Site, store: Store, forecast: Forecast, now: datetime) -> State:
    start, course = forecast.start.to_pydatetime(), _course(site, store, forecast, now)
    live = abs(now - start) <= forecast.step
    state, previous = State(), None
    if entry := course.followed or course.unapproved:
        previous = store.load(entry.id)
        state = _carried(previous, start)
        # A stay that was only expected, and no longer is, would count twice beside the one that replaced it.
        withdrawn = set(previous.forecast.stays["vehicle"]) - set(forecast.stays["vehicle"])
        vehicles = {name: vehicle for name, vehicle in state.vehicles.items() if name not in withdrawn}
        state = state.model_copy(update={"vehicles": vehicles})
        for reading in course.readings:
            if utc(reading.time) >= course.unseen_from(entry) and _same_month(utc(reading.time), start, site):
                state = _with_higher_peaks(state, reading)
    # A plan that starts from the site's tables, and has not begun, has nothing to hand on.
    levels = {
        name: level.kwh
        for name, level in course.levels().items()
        if level.read_at or previous is None or state.origin != "site" or course.until > start
    }
    if levels:
        state = state.model_copy(update={"energy_kwh": levels, "origin": "carried"})
    if (vehicles := carried_vehicles(course, state.vehicles, start)) != state.vehicles:
        state = state.model_copy(update={"vehicles": vehicles, "origin": "carried"})
    followed = previous if course.followed else None
    if measured := merged([_moved_on(reading, course, followed, start) for reading in course.fresh]):
        state = _overlaid(state, measured, _same_month(utc(measured.time), start, site))
    changes: dict[str, Any] = {"position_kw": state.position_kw | approved_position(site, store, forecast)}
    changes["run_hours"] = _run_hours(course, start)
    if not site.has_grid:
        # With no grid to lose, a contact's word on it is no news.
        changes["islanded"], changes["islanded_until"] = False, None
    elif live or any("islanded" in reading.model_fields_set for reading in course.fresh):
        changes["islanded"], changes["islanded_until"] = islanded(course.readings, course.until)
    state = state.model_copy(update=changes | {"energy_kwh": levels})
    if live and now > start + JUST_BEGUN:
        state = plugged_inside_the_step(_from_inside_the_step(state, course, start), course, forecast)
    return fitted(state, site, forecast)


def starting_findings(site: Site, store: Store, forecast: Forecast, now: datetime) -> Iterator[Finding]:
    """What makes the starting state doubtful."""
    course = _course(site, store, forecast, now)
    carried = tuple(name for name, level in course.levels().items() if not level.fresh)
    if course.unapproved and carried and course.until > course.unapproved.start:
        yield Finding(
            code="state_unapproved",
            severity="warning",
            cause=f"The starting state is carried from plan {course.unapproved.id}, which nobody approved.",
            consequence="If the devices did not follow it, survival may be shorter than shown.",
            action="Enter the measured state, and plan again.",
            subjects=carried,
        )
    if carried and not (course.unapproved or course.last_approved):
        yield Finding(
            code="state_old",
            severity="warning",
            cause=f"The last reading of {words.listed(carried)} is old, and lower than the site's tables say.",
            consequence="The plan starts from it. If more has been used since, survival is shorter than shown.",
            action="Enter the measured state, and plan again.",
            subjects=carried,
        )
    if (hours := course.adrift_hours()) >= 0.1:
        yield Finding(
            code="state_adrift",
            severity="warning",
            cause=f"For {hours:.1f} h the site ran as an island with no approved plan to follow, and with no reading.",
            consequence="The stores and tanks are taken to have carried the whole load, so they may hold more.",
            action="Enter the measured state, and plan again.",
        )
    if unshed := tuple(name for name in course.levels() if course.unshed(name, course.now)):
        yield Finding(
            code="state_unshed",
            severity="warning",
            cause="The island's plan approved itself, and no reading shows that anyone shed the load that it sheds.",
            consequence="The stores and tanks are taken to have carried that load too, so they may hold more.",
            action="Shed the load, and enter the measured state.",
            subjects=unshed,
        )
    if (
        now > forecast.start + JUST_BEGUN
        and now < forecast.start + forecast.step
        and (there := there_by(forecast, now))
    ):
        yield Finding(
            code="step_begun",
            severity="info",
            cause="The plan was made inside its first step.",
            consequence="No vehicle charges faster in that step than it did, which may leave one short.",
            action="Charge by hand any that cannot wait for the next step.",
            subjects=tuple(sorted(there)),
        )
    yield from delivery_findings(course, forecast.start.to_pydatetime())
    if abs(now - forecast.start) <= forecast.step and (asked := store.measurements.questions(now)):
        yield Finding(
            code="reading_questioned",
            severity="warning",
            cause=" ".join(question.text for question in asked[:3]),
            consequence="The starting state may not be the site's.",
            action="Send the right values, and plan again.",
        )


def _run_hours(course: Course, start: datetime) -> dict[str, float]:
    """By the last plan that was approved, or by a reading which that plan did not know and what it has run since."""
    site, entry = course.site, course.last_approved or course.unapproved
    listed = {unit.name: unit.run_hours for unit in site.generators if unit.permitted_hours_per_year is not None}
    if not listed:
        return {}
    zone, plan = ZoneInfo(site.settings.timezone), course.store.load(entry.id) if entry else None
    hours = dict(_carried(plan, start).run_hours) if plan else {}
    for reading in course.readings:
        time = utc(reading.time)
        known = entry is not None and time < course.unseen_from(entry)
        if reading.run_hours and not known and time.astimezone(zone).year == start.astimezone(zone).year:
            then, now = (_carried(plan, moment).run_hours if plan else {} for moment in (min(time, start), start))
            for name in listed.keys() & reading.run_hours.keys():
                since = now.get(name, 0) - max(then.get(name, 0), listed[name])
                hours[name] = reading.run_hours[name] + max(since, 0)
    return {name: hours[name] for name in listed if name in hours}


def _course(site: Site, store: Store, forecast: Forecast, now: datetime) -> Course:
    start = forecast.start.to_pydatetime()
    if abs(now - start) <= forecast.step:
        return Course(site, store, now, max(start, now if now > start + JUST_BEGUN else start))
    # What the site is doing now says nothing of the start of a day in the past.
    return Course(site, store, now, start, as_of=start)


def _from_inside_the_step(state: State, course: Course, start: datetime) -> State:
    """The levels are those of now, and the plan will take them for the step's start.

    Its discharge then errs on the safe side. Its charging would not, so a store may only go on with what it was
    doing since the step began.
    """
    levels, limits = dict(state.energy_kwh), {store.name: 0.0 for store in course.site.storage}
    entry = course.followed
    if entry and entry == course.in_force(start):
        planned = track(course.store, entry.id)
        step = planned.step(course.until)
        for name in limits.keys() & levels.keys() & planned.levels_kwh.keys():
            gained = planned.level_kwh(name, course.until) - planned.level_kwh(name, start)
            if 0 < gained <= levels[name] and (planned.islanded[step] or not state.islanded):
                levels[name], limits[name] = levels[name] - gained, float(planned.charge_kw[name][step])
    return state.model_copy(update={"energy_kwh": levels, "first_step_charge_kw": limits})


def _moved_on(reading: State, course: Course, followed: Plan | None, start: datetime) -> State:
    """Its generators, vehicles and elastic loads as they will be at the start. The course moves stores and tanks."""
    time = utc(reading.time)
    if time >= start or not (reading.generators or reading.vehicles or reading.delivered_kwh):
        return reading
    units = {
        name: unit.model_copy(update={"hours": unit.hours + (start - time) / HOUR})
        for name, unit in reading.generators.items()
    }
    vehicles = {
        name: vehicle.model_copy(update={"energy_kwh": moved_kwh(course, name, vehicle.energy_kwh, time, start)})
        for name, vehicle in reading.vehicles.items()
    }
    delivered = dict(reading.delivered_kwh)
    if followed:
        step = followed.forecast.step

        def since_then(table: pd.DataFrame, column: str, name: str) -> pd.DataFrame:
            rows = table[(table[column] == name) & (table["time"] + step > time) & (table["time"] < start)]
            hours = ((rows["time"] + step).clip(upper=start) - rows["time"].clip(lower=time)) / HOUR
            return rows.assign(kwh=rows["p_kw"] * hours)

        for name in units:
            if since_then(followed.tables["devices"], "device", name)["on"].nunique() > 1:
                units[name] = _carried(followed, start).generators[name]
        for name in delivered:
            delivered[name] -= float(since_then(followed.tables["devices"], "device", name)["kwh"].sum())
    return reading.model_copy(update={"generators": units, "vehicles": vehicles, "delivered_kwh": delivered})


def fitted(state: State, site: Site, forecast: Forecast) -> State:
    """Without what the site no longer has, or cannot hold."""
    most_kwh = {store.name: store.capacity_kwh for store in site.storage}
    most_kwh |= {device.name: float("inf") for device in site.sources}
    most_kwh |= {name: tank.size_kwh for name, tank in site.tanks.named.items()}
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
    whole_step: dict[str, Any] = {"first_step_charge_kw": {}, "first_step_stay_kw": {}}
    return plan.state.model_copy(update={"origin": origin, "assumed": ()} | whole_step)


def _overlaid(carried: State, measured: State, same_month: bool) -> State:
    changes: dict[str, Any] = {"time": measured.time, "origin": "measured"}
    assumed = []
    for field in _NAMED:
        assumed += [name for name in getattr(carried, field) if name not in getattr(measured, field)]
        changes[field] = getattr(carried, field) | getattr(measured, field)
    if measured.month_peak_kw is not None and same_month:
        changes["month_peak_kw"] = measured.month_peak_kw
    changes["period_peaks_kw"] = carried.period_peaks_kw | (measured.period_peaks_kw if same_month else {})
    changes["position_kw"] = carried.position_kw | measured.position_kw
    return carried.model_copy(update=changes | {"assumed": tuple(dict.fromkeys(assumed))})


def _with_higher_peaks(state: State, reading: State) -> State:
    known = (kw for kw in (state.month_peak_kw, reading.month_peak_kw) if kw is not None)
    periods = {name: max(kw, state.period_peaks_kw.get(name, 0)) for name, kw in reading.period_peaks_kw.items()}
    return state.model_copy(
        update={"month_peak_kw": max(known, default=None), "period_peaks_kw": state.period_peaks_kw | periods}
    )


def _same_month(one: datetime, other: datetime, site: Site) -> bool:
    return Month.at(site.settings, one) == Month.at(site.settings, other)
