"""Readings of the site's state. Each may be partial, and the newest value of each thing counts."""

from collections.abc import Collection, Iterable
from datetime import datetime, timedelta
from typing import Any

from engine.site.state import State
from engine.store.schema import CLOCK_SKEW, utc

BY_NAME = ("energy_kwh", "generators", "run_hours", "vehicles", "delivered_kwh", "position_kw", "period_peaks_kw")
LONGEST_STAY = timedelta(days=2)
"""For a vehicle whose reading gives no departure. No plan starts from a reading so old."""


def subjects(reading: State) -> set[tuple[str, object]]:
    """What a reading speaks of."""
    found: set[tuple[str, object]] = {(field, name) for field in BY_NAME for name in getattr(reading, field)}
    if reading.month_peak_kw is not None:
        found.add(("month_peak_kw", None))
    if "islanded" in reading.model_fields_set:
        found.add(("islanded", None))
    return found


def still_counting(readings: Iterable[State]) -> list[State]:
    """Oldest first, without those that later ones have replaced in full."""
    kept: list[State] = []
    covered: set[tuple[str, object]] = set()
    # Of two with one time stamp, the one that came last counts.
    for reading in sorted(readings, key=lambda reading: utc(reading.time))[::-1]:
        if not subjects(reading) <= covered:
            kept.insert(0, reading)
            covered |= subjects(reading)
    return kept


def merged(readings: list[State]) -> State | None:
    """The newest value of each thing, dated by the newest reading."""
    if not readings:
        return None
    fields: dict[str, Any] = {field: {} for field in BY_NAME}
    for reading in readings:
        for field in BY_NAME:
            fields[field] |= getattr(reading, field)
        if reading.month_peak_kw is not None:
            fields["month_peak_kw"] = reading.month_peak_kw
        if "islanded" in reading.model_fields_set:
            fields |= {"islanded": reading.islanded, "islanded_until": reading.islanded_until}
    return State(time=readings[-1].time, origin="measured", **fields)


def islanded(readings: list[State], now: datetime) -> tuple[bool, datetime | None]:
    """However old the word that the grid is gone, it stands until it is withdrawn. An end that has passed is none."""
    known = merged(readings)
    if known is None or not known.islanded:
        return False, None
    return True, None if overdue(readings, now) else known.islanded_until


def overdue(readings: list[State], now: datetime) -> datetime | None:
    """When the grid was due back, if that has passed with no word."""
    known = merged(readings)
    due = known.islanded_until if known and known.islanded else None
    return due if due and due <= now else None


def until(readings: list[State], now: datetime) -> list[State]:
    """Without those that a wrong clock dated in the future. Their word of an island stands, as of now."""
    ahead = merged([reading for reading in readings if utc(reading.time) > now + CLOCK_SKEW])
    kept = [
        reading if utc(reading.time) <= now else reading.model_copy(update={"time": now})
        for reading in readings
        if utc(reading.time) <= now + CLOCK_SKEW
    ]
    return [*kept, State(time=now, origin="measured", islanded=True)] if ahead and ahead.islanded else kept


def without(reading: State, gone: Collection[tuple[str, object]]) -> State:
    changes: dict[str, Any] = {
        field: {name: value for name, value in getattr(reading, field).items() if (field, name) not in gone}
        for field in BY_NAME
        if getattr(reading, field)
    }
    return reading.model_copy(update=changes | ({"month_peak_kw": None} if ("month_peak_kw", None) in gone else {}))


def without_departed(readings: list[State], now: datetime) -> list[State]:
    """Vehicles that have left, and positions for days gone by, would otherwise pile up for ever."""
    leaves = {
        name: vehicle.departure or utc(reading.time) + LONGEST_STAY
        for reading in readings
        for name, vehicle in reading.vehicles.items()
    }
    gone: set[tuple[str, object]] = {("vehicles", name) for name, time in leaves.items() if time <= now}
    gone |= {("position_kw", time) for one in readings for time in one.position_kw if time < now - LONGEST_STAY}
    return [without(reading, gone) for reading in readings] if gone else readings
