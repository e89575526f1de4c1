"""Each vehicle on its own charger, since a lot taken as one battery promises what its vehicles cannot do."""

from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from engine.assets.vehicles import Lot
from engine.physics.checks.evidence import (
    Array,
    Evidence,
    Malformed,
    Sheet,
    column,
    hours_since_epoch,
    outside,
    tolerance,
)
from engine.physics.checks.instants import check_instants

# Chargers are small and many, so the usual half kW would be too generous.
CHARGER_KW = 0.1
IDLE_KW = 0.005
_SECOND = 1 / 3600


@dataclass
class _Stay:
    """A published stay with the terms that the forecast and the state give it. Times are hours since the epoch."""

    row: dict[str, Any]
    lot: Lot
    arrival: float
    departure: float
    capacity_kwh: float
    min_kwh: float
    charger_kw: float
    v2g: bool
    most_start_kwh: float
    wanted_kwh: float
    trip_kwh: float
    follows: int | None = None


def check_vehicles(e: Evidence) -> None:
    stays = _stays(e)
    names, lots = [stay.row["vehicle"] for stay in stays], [stay.lot for stay in stays]
    sheet = Sheet(e.schedule.vehicles, "stay", [stay.row["stay"] for stay in stays], e.starts, sparse=True)
    if len(sheet.frame):
        owners = np.array([(stay.row["vehicle"], stay.lot.name) for stay in stays])[sheet.members]
        if (sheet.frame[["vehicle", "lot"]].to_numpy() != owners).any():
            raise Malformed("A vehicle's row belongs to another vehicle's or lot's stay.")
    p, q = sheet.numbers("p_kw"), sheet.numbers("q_kvar")
    _check_lots(e, lots, p, q)

    uncertainty = e.site.settings.uncertainty
    stretch = 1 + uncertainty.ev_delta * uncertainty.ev_delta_past_ratings
    plugged = e.share(column(stays, "arrival"), column(stays, "departure"))
    from_battery = p + column(lots, "loss_per_kvar") * abs(q)
    rating = column(stays, "charger_kw") * stretch * plugged
    excess = np.hypot(np.minimum(abs(p), abs(from_battery)), q) - rating
    e.limit("charger_rating", "A charger passes its rating for the time plugged in", names, excess, CHARGER_KW, "kVA")
    excess = from_battery * (column(stays, "v2g") == 0)
    e.limit("v2g", "A vehicle is discharged without consent", names, excess, CHARGER_KW, "kW")
    excess = abs(q) * (column(lots, "reactive") == 0)
    e.limit("charger_reactive", "A charger gives reactive power that it cannot", names, excess, CHARGER_KW, "kvar")
    _check_turns(e, names, lots, np.hypot(p, q) > IDLE_KW, -from_battery, plugged)
    check_instants(e, lots, column(stays, "arrival"), column(stays, "departure"), p, q)

    rate = np.where(from_battery < 0, column(lots, "charge_efficiency"), 1 / column(lots, "discharge_efficiency"))
    start, final, target, short = (_published(stays, f"{name}_kwh") for name in ("start", "final", "target", "short"))
    energy = start - (from_battery * rate).cumsum(axis=0) * e.hours
    capacity = column(stays, "capacity_kwh")
    allowed = tolerance(capacity)
    first_step = (plugged > 0) & ((plugged > 0).cumsum(axis=0) == 1)
    last_step = (plugged > 0) & ((plugged > 0)[::-1].cumsum(axis=0)[::-1] == 1)

    most = [s.most_start_kwh if s.follows is None else max(energy[-1, s.follows] - s.trip_kwh, 0) for s in stays]
    excess = (start - np.array(most) - (stretch - 1) * capacity) * first_step
    e.limit("vehicle_start", "A vehicle starts with energy that it does not have", names, excess, allowed, "kWh")
    error = np.maximum(abs(sheet.numbers("energy_kwh") - energy) * sheet.present, abs(final - energy) * last_step)
    e.limit("vehicle_balance", "A vehicle's energy does not follow from its power", names, error, allowed, "kWh")
    floor = np.where(from_battery > CHARGER_KW, column(stays, "min_kwh") - (stretch - 1) * capacity, 0)
    excess = outside(energy, np.minimum(floor, start), np.maximum(capacity * stretch, start)) * sheet.present
    e.limit("vehicle_band", "A vehicle is overfilled, or discharged below its floor", names, excess, allowed, "kWh")
    below = np.where(excess > allowed, 0, floor - energy)
    text = "A vehicle that came in below its floor is discharged below it again"
    e.limit("vehicle_floor", text, names, below, allowed, "kWh", fatal=False)
    if e.outage:
        return
    hidden = (target - short - energy) * last_step
    e.limit("vehicle_short_hidden", "A vehicle's shortfall is understated", names, hidden, allowed, "kWh")
    leaves = column(stays, "departure") <= e.starts[-1] + e.hours + _SECOND
    missing = (np.where(leaves, column(stays, "wanted_kwh"), target) - energy) * last_step
    e.limit("vehicle_target", "A vehicle misses its target", names, missing, allowed, "kWh", fatal=False)
    missing = sheet.optional("reserve_kwh") - energy
    e.limit("vehicle_reserve", "A vehicle's reserve is not held", names, missing, allowed, "kWh", fatal=False)


def _published(stays: list[_Stay], name: str) -> Array:
    values = np.array([stay.row.get(name) for stay in stays], dtype=float)
    if name in ("start_kwh", "final_kwh") and not np.isfinite(values).all():
        raise Malformed(f"A stay has no {name}.")
    return values


def _check_lots(e: Evidence, homes: list[Lot], p: Array, q: Array) -> None:
    lots = e.site.lots
    names, at = [lot.name for lot in lots], e.of(lots)
    member = np.equal.outer(np.array(e.of(homes), dtype=int), np.array(at, dtype=int)).astype(float)
    error = np.hypot(p @ member - e.p_kw[:, at], q @ member - e.q_kvar[:, at])
    e.limit("lot_sum", "A lot's power is not that of its vehicles", names, error, tolerance(e.p_kw[:, at]), "kVA")
    limit = column(lots, "limit_kw")
    e.limit("lot_limit", "A lot passes its limit", names, abs(e.p_kw[:, at]) - limit, tolerance(limit), "kW")
    used = np.hypot(p, q) @ member * (~e.on[:, at] | e.out(names) | (e.voltage_pu[:, e.device_bus[at]] == 0))
    e.limit("lot_off", "Vehicles use a lot that is dark or out of service", names, used, tolerance(0), "kVA")


def _check_turns(e: Evidence, names: list[str], homes: list[Lot], busy: Array, drawn_kw: Array, plugged: Array) -> None:
    lots = e.site.lots
    counts = busy.astype(float) @ np.equal.outer(np.array(e.of(homes), dtype=int), np.array(e.of(lots), dtype=int))
    text = "More vehicles have power than their lot has chargers"
    e.forbid("lot_chargers", text, [lot.name for lot in lots], counts > column(lots, "chargers"))
    lacking = (column(homes, "min_kw") - drawn_kw / np.maximum(plugged, 1e-9)) * (drawn_kw > IDLE_KW)
    e.limit("charger_least", "A vehicle charges under its lot's least power", names, lacking, CHARGER_KW, "kW")


def _records(frame: pd.DataFrame) -> list[dict[str, Any]]:
    if not len(frame):
        return []
    times = {name: hours_since_epoch(frame[name]) for name in ("arrival", "departure")}
    return frame.assign(**times).sort_values("arrival").to_dict("records")


def _stays(e: Evidence) -> list[_Stay]:
    """Pairs each published stay with the forecast's. A schedule may assume less of a vehicle, and never more."""
    begin, end = e.starts[0], e.starts[-1] + e.hours
    lots = {lot.name: lot for lot in e.site.lots}
    expected: dict[str, list[dict[str, Any]]] = {}
    for known in _records(e.forecast.stays):
        expected.setdefault(known["vehicle"], []).append(known)
    stays: list[_Stay] = []
    latest: dict[str, int] = {}
    for row in _records(e.schedule.stays):
        name = row["vehicle"]
        if row["lot"] not in lots or not row["arrival"] < row["departure"]:
            raise Malformed(f"A stay of {name} is in no lot of this site, or has no length.")
        if name in latest and stays[latest[name]].row["departure"] > row["arrival"] + _SECOND:
            raise Malformed(f"Two stays of {name} overlap.")
        overlapping = [
            k for k in expected.get(name, ()) if _overlap(k, max(row["arrival"], begin), row["departure"]) > 0
        ]
        if overlapping:
            expected[name].remove(overlapping[0])
        stay = _terms(e, row, overlapping[0] if overlapping else None, lots[row["lot"]])
        if name in latest and not np.isnan(stay.trip_kwh):
            stay.follows = latest[name]
        latest[name] = len(stays)
        stays.append(stay)
    if len({stay.row["stay"] for stay in stays}) != len(stays):
        raise Malformed("Two stays have one number.")

    # The state has the last word on a vehicle that it lists, and a measured one on who is here now.
    for name, unplanned in expected.items() if not e.outage else ():
        for known in unplanned:
            settled = name in e.state.vehicles or (e.state.origin == "measured" and known["arrival"] <= begin)
            if _overlap(known, begin, end) > _SECOND and not settled:
                raise Malformed(f"The forecast has a stay of {name} that the schedule leaves out.")
    return stays


def _overlap(stay: dict[str, Any], start: float, end: float) -> float:
    return min(stay["departure"], end) - max(stay["arrival"], start)


def _terms(e: Evidence, row: dict[str, Any], known: dict[str, Any] | None, lot: Lot) -> _Stay:
    is_here = row["arrival"] <= e.starts[0] + _SECOND
    now = e.state.vehicles.get(row["vehicle"]) if is_here else None
    if known is None and now is None:
        raise Malformed(f"The schedule has a stay of {row['vehicle']} that neither forecast nor state has.")
    # Of a vehicle that only the state knows, the schedule's own terms are all there is.
    terms = known or row | {"arrival_kwh": 0, "departure_kwh": row["target_kwh"], "trip_kwh": np.nan}
    if lot.name != ((now and now.lot) or terms["lot"]):
        raise Malformed(f"The schedule has {row['vehicle']} in the wrong lot.")
    stay = _Stay(
        row,
        lot,
        arrival=row["arrival"] if now else max(row["arrival"], terms["arrival"]),
        departure=min(
            row["departure"], now.departure.timestamp() / 3600 if now and now.departure else terms["departure"]
        ),
        capacity_kwh=(now and now.capacity_kwh) or terms["capacity_kwh"],
        min_kwh=terms["min_kwh"],
        charger_kw=terms["charger_kw"],
        v2g=bool(terms["v2g"]) and lot.v2g,
        most_start_kwh=now.energy_kwh if now else terms["arrival_kwh"],
        wanted_kwh=now.departure_kwh if now and now.departure_kwh is not None else terms["departure_kwh"],
        trip_kwh=np.nan if pd.isna(terms["trip_kwh"]) else terms["trip_kwh"],
    )
    if now is None:
        # With no reading, it may have charged since it came; mid-plan, also on an earlier stay.
        charged = max(e.starts[0] - terms["arrival"], 0) * stay.charger_kw
        if e.outage and not np.isnan(stay.trip_kwh):
            charged = np.inf
        stay.most_start_kwh = min(stay.most_start_kwh + charged, stay.capacity_kwh)
    return stay
