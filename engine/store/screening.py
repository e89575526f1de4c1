"""Whether a reading can be true of the site, and what is kept of one that cannot."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Any

from pydantic import ValidationError
from pydantic_core import to_json

from engine.assets.generator.tanks import Tank, tanks_of
from engine.errors import InputError, Problem, refuse
from engine.site.schema import Site
from engine.site.state import State
from engine.store.measured import BY_NAME, subjects, without
from engine.store.schema import CLOCK_SKEW, utc

ROUNDING = 0.004
"""The share by which a reading may pass a capacity, and is taken for full."""
ROUNDING_UNATTENDED = 0.05
"""The same where nobody would correct it and send it again."""
MOST_REFILL = 4
"""Times the fuel in generators.csv, where the tank's size is not known. A slip of the unit is tenfold at least."""
OFF_SCHEDULE = timedelta(days=7)
"""How early or late a delivery may come, and still explain a full tank."""
MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Report:
    """A reading, and the questions about what was sent with it."""

    reading: State
    questions: tuple[Problem, ...] = ()


def parse_report(data: bytes | str | Mapping[str, Any], name: str = "state") -> Report:
    """From JSON. Strict, so that `true` or "14" is not taken for a number. Word of an island outlives other faults."""
    if isinstance(data, bytes):
        from engine.tables import decode

        data = decode(data, name)
    text = data if isinstance(data, str) else to_json(data)
    try:
        return Report(State.model_validate_json(text, strict=True))
    except ValidationError as error:
        faults = error.errors()
    problems = [Problem(fault["msg"], "", name, ".".join(map(str, fault["loc"]))) for fault in faults[:MOST_PROBLEMS]]
    sent = None
    with suppress(ValueError, RecursionError):
        sent = json.loads(text)
    if not isinstance(sent, dict) or sent.get("islanded") is not True:
        raise InputError(*problems)
    for field, *inner in (fault["loc"] for fault in faults if fault["loc"]):
        if inner and isinstance(sent.get(field), dict):
            sent[field].pop(inner[0], None)
        else:
            sent.pop(field, None)
    reading = State(islanded=True)
    with suppress(ValueError, RecursionError):
        reading = State.model_validate_json(json.dumps(sent), strict=True)
    return Report(reading, tuple(map(_left_out, problems)))


def screened(
    report: Report, site: Site | None, now: datetime, unattended: bool = False, earlier: Sequence[State] = ()
) -> Report:
    """The reading, stamped and labelled, without what cannot be true.

    A fault refuses it whole, unless it reports an island or is `unattended`: then only the faulty value is left out.
    `earlier` are the stored readings, oldest first.
    """
    state, unconverted = report.reading.in_kwh(site.tanks if site else tanks_of(()))
    if not (subjects(state) or state.islanded_until or unconverted):
        raise refuse("The reading holds no value", "Give at least one, such as energy_kwh", "state")
    lenient = unattended or state.islanded
    check = _Check(state, now, ROUNDING_UNATTENDED if lenient else ROUNDING)
    check.faults += unconverted
    check.times()
    if site is None:
        check.no_site()
    else:
        check.names(site)
        check.sizes(site, earlier)
        check.vehicles(site)
    kept = without(state.model_copy(update=check.changes), check.dropped)
    if (check.faults and not lenient) or not (subjects(kept) or unattended):
        raise InputError(*check.faults, *check.implausible)
    questions = (*report.questions, *map(_left_out, check.faults + check.implausible), *check.doubts)
    return Report(kept, questions[:MOST_PROBLEMS])


def most_import_kw(site: Site) -> float:
    """Every load, store and charger at once."""
    load = sum(abs(bus.load_kw) for bus in site.buses) + sum(store.powers_kw[0] for store in site.storage)
    chargers = {lot.name: lot.charger_kw for lot in site.lots}
    load += sum(chargers.values()) + sum(chargers[stay.lot] for stay in site.vehicles)
    return max(load, site.settings.grid.month_peak_kw, site.settings.grid.rating_kva or 0.0, 1.0)


def _accounted_kwh(site: Site, name: str, listed_kwh: float, earlier: Sequence[State], time: datetime) -> float:
    """The most that a tank had on hand, with the entered deliveries that may have come since."""
    last = next((one for one in earlier[::-1] if name in one.energy_kwh), None)
    due = [one for one in site.refills if one.generator == name and one.time <= time + OFF_SCHEDULE]
    if last is None:
        return listed_kwh + sum(one.fuel_kwh for one in due)
    since = utc(last.time) - OFF_SCHEDULE
    return max(last.energy_kwh[name], listed_kwh) + sum(one.fuel_kwh for one in due if one.time >= since)


def _left_out(problem: Problem) -> Problem:
    return Problem(f"{problem.cause.rstrip('.')}, so it was left out", problem.remedy, problem.file, problem.place)


class _Check:
    def __init__(self, state: State, now: datetime, rounding: float) -> None:
        self.state, self.now, self.rounding = state, now, rounding
        # A stamp a little ahead would otherwise outrank the readings of the next minutes.
        self.time = min(state.time or now, now)
        self.changes: dict[str, Any] = {"time": utc(self.time), "origin": "measured", "assumed": ()}
        self.changes |= {name: {} for name in ("first_step_charge_kw", "first_step_stay_kw") if getattr(state, name)}
        self.dropped: set[tuple[str, object]] = set()
        self.faults: list[Problem] = []
        self.implausible: list[Problem] = []
        self.doubts: list[Problem] = []

    def drop(self, among: list[Problem], field: str, name: str | None, cause: str, remedy: str = "") -> None:
        among.append(Problem(cause, remedy, "state", f"{field}.{name}" if name else field))
        self.dropped.add((field, name))

    def times(self) -> None:
        state = self.state
        if state.time and state.time > self.now + CLOCK_SKEW:
            self.drop(self.faults, "time", None, "The reading's time is in the future", "Check the sender's clock")
        if state.islanded_until and not (state.islanded and state.islanded_until > self.time):
            cause = "This needs islanded to be true, and a time after the reading"
            self.drop(self.faults, "islanded_until", None, cause)
            self.changes["islanded_until"] = None

    def no_site(self) -> None:
        for field, name in subjects(self.state) - {("islanded", None)}:
            self.drop(self.faults, field, None if name is None else str(name), "The site cannot be read to check it")
            self.dropped.add((field, name))

    def names(self, site: Site) -> None:
        tanks = site.tanks.named.values()
        known: dict[str, tuple[Iterable[Any], str]] = {
            "energy_kwh": ([*site.storage, *tanks], "battery, spring or generator with a tank"),
            "generators": (site.generators, "generator"),
            "run_hours": (site.generators, "generator"),
            "delivered_kwh": (site.elastic_loads, "elastic load"),
        }
        periods = list(site.settings.tariff.demand_periods)
        for name, kw in self.state.period_peaks_kw.items():
            if name not in periods:
                cause = "The site has no period of this name with a demand charge"
                self.drop(self.faults, "period_peaks_kw", name, cause, _it_has(periods))
            elif kw > 20 * most_import_kw(site):
                cause = f"{kw:,.0f} kW is far above what the site could draw"
                self.drop(self.implausible, "period_peaks_kw", name, cause, "Give it in kW")
        for field in (field for field in BY_NAME if field in known):
            names, what = [row.name for row in known[field][0]], known[field][1]
            for name in getattr(self.state, field):
                if name not in names:
                    self.drop(self.faults, field, name, f"The site has no {what} of this name", _it_has(names))

    def sizes(self, site: Site, earlier: Sequence[State]) -> None:
        energy = self.changes["energy_kwh"] = dict(self.state.energy_kwh)
        for store in (store for store in site.storage if store.name in energy):
            kwh, most = energy[store.name], store.capacity_kwh
            if kwh > most * (1 + self.rounding):
                cause = f"It holds at most {most:g} kWh, and not {kwh:g}"
                self.drop(self.faults, "energy_kwh", store.name, cause, "Give the energy in kWh")
            elif 0 < kwh <= 1 and kwh < store.min_soc * most / 2:
                # Kept, since too little is the safe side.
                cause = f"{kwh:g} kWh of {most:g} is far below its floor, and is counted as sent"
                self.doubts.append(Problem(cause, "If it is a share, send kWh", "state", f"energy_kwh.{store.name}"))
            energy[store.name] = min(kwh, most)
        for unit in site.generators:
            running = self.state.generators.get(unit.name)
            if running and (running.p_kw or 0) > 1.1 * unit.p_max_kw:
                cause = f"It is rated {unit.p_max_kw:g} kW"
                self.drop(self.faults, "generators", unit.name, cause, "Give the power in kW")
            if unit.name in energy and (tank := site.tanks.named.get(unit.name)):
                self._tank(site, tank, unit.p_max_kw, earlier)
        # The buses' loads may be only shares of a metered total, hence the wide margin.
        if (peak := self.state.month_peak_kw or 0) > 20 * (most_kw := most_import_kw(site)):
            cause = f"{peak:,.0f} kW is far above the {most_kw:,.0f} that the site could draw"
            remedy = "Give it in kW. If it is true, set grid.month_peak_kw"
            self.drop(self.implausible, "month_peak_kw", None, cause, remedy)

    def _tank(self, site: Site, tank: Tank, rated_kw: float, earlier: Sequence[State]) -> None:
        fuel = self.state.energy_kwh[tank.name]
        how = "Give it in kWh" if tank.unit == "kwh" else f"Send {tank.unit} as fuel_{tank.unit}"
        self.changes["energy_kwh"][tank.name] = min(fuel, tank.size_kwh)
        if fuel > tank.size_kwh * (1 + self.rounding):
            cause = f"Its tank holds at most {tank.told(tank.size_kwh)}, and not {tank.told(fuel)}"
            self.drop(self.faults, "energy_kwh", tank.name, cause, how)
        elif math.isinf(tank.size_kwh) and fuel > MOST_REFILL * (tank.on_hand_kwh or 24 * rated_kw):
            known = _accounted_kwh(site, tank.name, tank.on_hand_kwh, earlier, self.time)
            if fuel > known * (1 + ROUNDING_UNATTENDED):
                source = "of generators.csv" if known == tank.on_hand_kwh else "that was on hand or ordered"
                cause = f"{tank.told(fuel)} of fuel is far above the {known / tank.kwh_per_unit:,.0f} {source}"
                remedy = f"{how}. If it is true, enter the delivery or raise fuel_{tank.unit}, and send it again"
                self.drop(self.implausible, "energy_kwh", tank.name, cause, remedy)

    def vehicles(self, site: Site) -> None:
        capacities = {stay.vehicle: stay.capacity_kwh for stay in site.vehicles}
        lots, kept = [lot.name for lot in site.lots], dict(self.state.vehicles)
        for name, vehicle in self.state.vehicles.items():
            capacity = vehicle.capacity_kwh or capacities.get(name)
            described = None not in (vehicle.lot, vehicle.departure, vehicle.departure_kwh, vehicle.capacity_kwh)
            if name not in capacities and not described and not site.settings.sources.sessions.is_set:
                remedy = "For a visitor give lot, departure, departure_kwh and capacity_kwh too"
                self.drop(self.faults, "vehicles", name, "The site has no vehicle of this name", remedy)
            if vehicle.lot is not None and vehicle.lot not in lots:
                self.drop(self.faults, "vehicles", name, "The site has no lot of this name", _it_has(lots))
            if capacity and max(vehicle.energy_kwh / (1 + self.rounding), vehicle.departure_kwh or 0) > capacity:
                self.drop(self.faults, "vehicles", name, f"Its battery holds at most {capacity:g} kWh")
            elif capacity and vehicle.energy_kwh > capacity:
                kept[name] = vehicle.model_copy(update={"energy_kwh": capacity})
            if vehicle.departure and vehicle.departure <= self.time:
                self.drop(self.faults, "vehicles", name, "It leaves before the time of the reading")
        self.changes["vehicles"] = kept


def _it_has(names: list[str]) -> str:
    return "It has: " + (", ".join(names[:12]) + (", …" if len(names) > 12 else "") or "none")
