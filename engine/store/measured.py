"""Readings of the site's state. Each may be partial, and the newest value of each thing counts."""

from collections.abc import Iterable, Mapping
from datetime import datetime, timedelta
from typing import Any

from pydantic import ValidationError

from engine.errors import InputError, Problem, refuse
from engine.site.schema import Site
from engine.site.state import State
from engine.store.schema import utc

CLOCK_SKEW = timedelta(minutes=5)
_BY_NAME = ("energy_kwh", "generators", "vehicles", "delivered_kwh", "position_kw")


def parse_state(data: bytes | str | Mapping[str, Any], name: str = "state") -> State:
    """A reading from JSON. Strict, so that `true` or "14" is not taken for a number."""
    from pydantic_core import to_json

    if isinstance(data, bytes):
        from engine.tables import decode

        data = decode(data, name)
    try:
        return State.model_validate_json(data if isinstance(data, str) else to_json(data), strict=True)
    except ValidationError as error:
        problems = (Problem(fault["msg"], "", name, ".".join(map(str, fault["loc"]))) for fault in error.errors())
        raise InputError(*problems) from None


def checked(state: State, site: Site, now: datetime) -> State:
    """The reading, stamped and labelled, if it can be true of this site."""
    time = utc(state.time or now)
    problems = []

    def fault(place: str, cause: str, remedy: str = "") -> None:
        problems.append(Problem(cause, remedy, "state", place))

    def known(field: str, names: Iterable[str], what: str) -> None:
        names = list(names)
        for name in getattr(state, field):
            if name not in names:
                fault(f"{field}.{name}", f"The site has no {what} of this name", f"It has: {_listed(names)}")

    if time > now + CLOCK_SKEW:
        fault("time", "The reading is dated in the future", "Check the sender's clock and time zone")
    fuelled = [unit.name for unit in site.generators if unit.fuel_kwh is not None]
    known("energy_kwh", [store.name for store in site.storage] + fuelled, "battery, spring or generator with a tank")
    known("generators", (unit.name for unit in site.generators), "generator")
    known("delivered_kwh", (load.name for load in site.elastic_loads), "elastic load")
    for store in site.storage:
        if state.energy_kwh.get(store.name, 0) > store.capacity_kwh:
            fault(f"energy_kwh.{store.name}", f"It holds at most {store.capacity_kwh:g} kWh", "Give the energy in kWh")
    for unit in site.generators:
        running = state.generators.get(unit.name)
        if running and (running.p_kw or 0) > 1.1 * unit.p_max_kw:
            fault(f"generators.{unit.name}.p_kw", f"It is rated {unit.p_max_kw:g} kW", "Give the power in kW")
    capacities = {stay.vehicle: stay.capacity_kwh for stay in site.vehicles}
    lots = [lot.name for lot in site.lots]
    for name, vehicle in state.vehicles.items():
        capacity = vehicle.capacity_kwh or capacities.get(name)
        described = None not in (vehicle.lot, vehicle.departure, vehicle.departure_kwh, vehicle.capacity_kwh)
        if name not in capacities and not described and not site.settings.sources.sessions.is_set:
            remedy = "For a visitor give lot, departure, departure_kwh and capacity_kwh too"
            fault(f"vehicles.{name}", "The site has no vehicle of this name", remedy)
        if vehicle.lot is not None and vehicle.lot not in lots:
            fault(f"vehicles.{name}.lot", "The site has no lot of this name", f"It has: {_listed(lots)}")
        if capacity and max(vehicle.energy_kwh, vehicle.departure_kwh or 0) > capacity:
            fault(f"vehicles.{name}", f"Its battery holds at most {capacity:g} kWh")
        if vehicle.departure and vehicle.departure <= time:
            fault(f"vehicles.{name}.departure", "It leaves before the time of the reading")
    if state.islanded_until and not (state.islanded and state.islanded_until > time):
        fault("islanded_until", "This needs islanded to be true, and a time after the reading")
    if problems:
        raise InputError(*problems)
    if not subjects(state):
        raise refuse("The reading holds no value", "Give at least one, such as energy_kwh", "state")
    return state.model_copy(update={"time": time, "origin": "measured", "assumed": ()})


def subjects(reading: State) -> set[tuple[str, object]]:
    """What a reading speaks of."""
    found: set[tuple[str, object]] = {(field, name) for field in _BY_NAME for name in getattr(reading, field)}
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
    fields: dict[str, Any] = {field: {} for field in _BY_NAME}
    for reading in readings:
        for field in _BY_NAME:
            fields[field] |= getattr(reading, field)
        if reading.month_peak_kw is not None:
            fields["month_peak_kw"] = reading.month_peak_kw
        if "islanded" in reading.model_fields_set:
            fields |= {"islanded": reading.islanded, "islanded_until": reading.islanded_until}
    return State(time=readings[-1].time, origin="measured", **fields)


def _listed(names: list[str]) -> str:
    return ", ".join(names[:12]) + (", …" if len(names) > 12 else "") or "none"
