"""A vehicle's measured charge, carried through its stay along the plans that were in force."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from engine.assess.plan import Plan
from engine.forecast.schema import Forecast
from engine.jobs.course import Course
from engine.jobs.slack import BEHIND
from engine.site.state import PluggedVehicle, State
from engine.store.schema import utc


@dataclass(frozen=True)
class LeftShort:
    name: str
    kwh: float
    """Now."""
    leaves: datetime
    leaves_kwh: float
    needs_kwh: float


def moved_kwh(course: Course, name: str, kwh: float, since: datetime, until: datetime) -> float:
    """Charging counts only while an approved plan could be followed. What it gives always counts."""
    for stretch in course.stretches(since):
        if stretch.start < until and (entry := course.in_force(stretch.start)):
            gains = stretch.adrift_kw is None and not stretch.cut_off
            kwh = _along(course.store.load(entry.id), name, kwh, stretch.start, min(stretch.end, until), gains)
    return kwh


def carried_vehicles(course: Course, planned: dict[str, PluggedVehicle], time: datetime) -> dict[str, PluggedVehicle]:
    """The vehicles that a plan expects at this time, corrected by readings of the same stay, however old."""
    found = dict(planned)
    for name, seen, read_at, arrival in _plugged(course, time):
        kwh = moved_kwh(course, name, seen.energy_kwh, read_at, time)
        if read_at < arrival and name in planned:
            # It may have been driven since.
            kwh = min(kwh, planned[name].energy_kwh)
        found[name] = planned.get(name, seen).model_copy(
            update=seen.model_dump(exclude_none=True) | {"energy_kwh": kwh}
        )
    return found


def there_by(forecast: Forecast, now: datetime) -> set[str]:
    """The vehicles that were due at a charger between the forecast's start and now."""
    stays = forecast.stays
    if stays.empty:
        return set()
    return set(stays["vehicle"][(stays["arrival"] < now) & (stays["departure"] > forecast.start)])


def plugged_inside_the_step(state: State, course: Course, forecast: Forecast) -> State:
    """Like a store, a vehicle or elastic load may only go on with what it was doing since the step began."""
    start, entry, vehicles = forecast.start.to_pydatetime(), course.followed, dict(state.vehicles)
    names = {*there_by(forecast, course.now), *vehicles, *(load.name for load in course.site.elastic_loads)}
    limits = dict.fromkeys(sorted(names), 0.0)
    if entry and entry == course.in_force(start):
        past = [one for one in course.stretches(start) if one.start < course.until]
        if all(one.adrift_kw is None and not one.cut_off for one in past):
            tables = course.store.load(entry.id).tables
            for table, column in ((tables["devices"], "device"), (tables["vehicles"], "vehicle")):
                if table.empty:
                    continue
                rows = table[(table["time"] == start) & table[column].isin(names)]
                limits |= {name: max(-float(kw), 0.0) for name, kw in zip(rows[column], rows["p_kw"], strict=True)}
    for name, read_at in {name: utc(one.time) for one in course.readings for name in one.vehicles}.items():
        if read_at > start and limits.get(name) and name in vehicles:
            # The reading already holds some of this step's charge, which the plan will add again.
            gained = moved_kwh(course, name, 0.0, start, read_at)
            kwh = max(vehicles[name].energy_kwh - gained, 0.0)
            vehicles[name] = vehicles[name].model_copy(update={"energy_kwh": kwh})
    return state.model_copy(update={"vehicles": vehicles, "first_step_stay_kw": limits})


def left_short(course: Course) -> Iterator[LeftShort]:
    """Measured vehicles that the plan in force would send off with less than they need, and than it says."""
    entry, now = course.followed, course.until
    for name, seen, read_at, _ in _plugged(course, now):
        if entry is None or (read_at < entry.created and any(key.endswith(".arrival_kwh") for key in entry.overrides)):
            continue
        plan = course.store.load(entry.id)
        stay = _next_stay(plan, name, now)
        told = stay | seen.model_dump(exclude_none=True)
        if not {"departure", "departure_kwh", "capacity_kwh"} <= told.keys():
            continue
        rows = plan.tables["vehicles"]
        levels = list(rows["energy_kwh"][rows["stay"] == stay["stay"]]) if stay else []
        # What the plan already says will be missing is no news.
        missing = max(stay["departure_kwh"] - levels[-1], 0.0) if levels else 0.0
        kwh = moved_kwh(course, name, seen.energy_kwh, read_at, now)
        leaves_kwh = _along(plan, name, kwh, now, told["departure"])
        if told["departure_kwh"] - missing - leaves_kwh > BEHIND * told["capacity_kwh"]:
            yield LeftShort(name, kwh, told["departure"], leaves_kwh, told["departure_kwh"])


def _plugged(course: Course, time: datetime) -> Iterator[tuple[str, PluggedVehicle, datetime, datetime]]:
    """Each vehicle whose last reading is of a stay under way: its name, the reading, its time and the arrival."""
    newest = {name: (seen, utc(one.time)) for one in course.readings for name, seen in one.vehicles.items()}
    entries = course.store.contenders(course.site.settings.name, course.now) if newest else []
    for name, (seen, read_at) in newest.items():
        arrival, departure = read_at, seen.departure
        if departure is None:
            # A later plan no longer lists a stay that has ended, and the reading would pass for one of the next.
            then = course.store.first_whole(e for e in entries if e.start <= read_at < e.end)
            entry = then or course.followed or course.unapproved
            stay = _next_stay(course.store.load(entry.id), name, read_at) if entry else {}
            early = timedelta(minutes=course.site.settings.schedule.state_max_age_minutes)
            if not stay or (then is None and read_at < stay["arrival"] - early):
                continue
            arrival, departure = stay["arrival"], stay["departure"]
        if arrival <= course.until and time < departure:
            yield name, seen, read_at, arrival


def _next_stay(plan: Plan, name: str, time: datetime) -> dict[str, Any]:
    stays = plan.tables["stays"]
    rows = stays[(stays["vehicle"] == name) & (stays["departure"] > time)] if len(stays) else stays
    if rows.empty:
        return {}
    stay = rows.rename(columns={"target_kwh": "departure_kwh"}).sort_values("departure").iloc[0].dropna().to_dict()
    # The target may have been cut to what the charger can reach.
    known = plan.state.vehicles.get(name)
    asked = known.departure_kwh if known and stay["arrival"] <= plan.summary.start else None
    return stay if asked is None else stay | {"departure_kwh": asked}


def _along(plan: Plan, name: str, kwh: float, since: datetime, until: datetime, gains: bool = True) -> float:
    step, lots, table = plan.forecast.step, {lot.name: lot for lot in plan.site.lots}, plan.tables["vehicles"]
    if table.empty:
        return kwh
    for row in table[
        (table["vehicle"] == name) & (table["time"] > since - step) & (table["time"] < until)
    ].itertuples():
        lot, given = (
            lots[row.lot],
            row.p_kw * ((min(row.time + step, until) - max(row.time, since)) / timedelta(hours=1)),
        )
        given = given / lot.discharge_efficiency if given > 0 else given * lot.charge_efficiency * gains
        kwh = min(max(kwh - given, 0.0), max(kwh, row.energy_kwh))
    return float(kwh)
