"""Each vehicle's stays as one OCPP charging profile, with a request for each lot at which it stays."""

import zlib
from collections.abc import Iterator
from dataclasses import dataclass, replace
from itertools import pairwise
from typing import Any

import pandas as pd

from engine.assess.plan import Plan
from engine.errors import refuse
from engine.store.exports.document import TIME_FORMAT, identity
from engine.store.exports.outdated import WITHHELD
from engine.store.folder import Store
from engine.store.schema import Entry
from engine.words import count

VERSIONS = ("1.6", "2.0.1", "2.1")
NOISE_WATTS = 5
CONNECTOR = 1
"""A plan does not know where a vehicle will plug in: the charging system replaces this."""


@dataclass(frozen=True)
class _Stay:
    vehicle: str
    lot: str
    start: pd.Timestamp
    end: pd.Timestamp
    periods: list[tuple[int, int, int]]
    """Seconds from the start, watts and vars. As in OCPP, charging and inductive power are positive."""
    discharge_kwh: float
    reactive_kvarh: float
    least_watts: int


def ocpp_document(plan: Plan, entry: Entry, version: str | None = None, store: Store | None = None) -> dict[str, Any]:
    """Given the store, a profile keeps the limits of the approved plans around this one, as it replaces theirs."""
    if version is not None and version not in VERSIONS:
        raise refuse(f"There is no OCPP version {version!r}", f"Choose from {', '.join(VERSIONS)}")
    if entry.approval is None:
        raise refuse(f"Plan {plan.id} is not approved, so it cannot be sent to devices", "Approve it first")
    stays = _stays(plan)
    vehicles = {stay.vehicle for stay in stays}
    kept = [stay for stay in _around(store, entry) if stay.vehicle in vehicles] if store and stays else []
    profiles = [
        (number, own, lot)
        for number, own in _profiles(stays + kept).items()
        for lot in dict.fromkeys(stay.lot for stay in own)
    ]
    stale = list(_out_of_date(plan, entry, store))
    versions = {
        one: {
            "notes": stale + _notes(stays, one) + _turns(plan),
            "messages": [_message(*profile, one) for profile in profiles],
        }
        for one in VERSIONS
        if version in (None, one)
    }
    return {"format_version": 1, **identity(entry), "versions": versions}


def _out_of_date(plan: Plan, entry: Entry, store: Store | None) -> Iterator[str]:
    for finding in plan.summary.findings:
        if finding.code == WITHHELD:
            yield f"{finding.cause} These limits do not allow for that: send those of a new plan."
    others = (one for one in (store.entries() if store else ()) if one.start < entry.end and entry.start < one.end)
    later = [
        (one.approval.time, one.id)
        for one in others
        if one.approval and entry.approval and one.approval.time > entry.approval.time
    ]
    if later:
        yield f"Plan {max(later)[1]} has been approved since, and replaces this one. Send its limits instead."


def _stays(plan: Plan) -> list[_Stay]:
    step, found = plan.forecast.step, []
    least_watts = {lot.name: round(1000 * lot.min_kw) for lot in plan.site.lots}
    grid = plan.site.settings.grid
    limited = {lot.name for lot in plan.site.lots if lot.limit_kw or grid.import_limit_kw or grid.rating_kva}
    details = {row.stay: row for row in plan.tables["stays"].itertuples()}
    for key, rows in plan.tables["vehicles"].sort_values("time").groupby("stay"):
        stay = details[key]
        least = least_watts.get(stay.lot, 0)
        # Under a limit watts are cut off, not rounded, so that many profiles together stay within it.
        digits = 2 if stay.lot in limited else 0
        start, end = max(stay.arrival, plan.forecast.start), min(stay.departure, plan.forecast.end)
        # Without a period from its arrival, a charger would run freely until the first planned step.
        periods = {0: (0, 0)}
        discharge_kwh = reactive_kvarh = 0.0
        for time, p_kw, q_kvar in zip(rows["time"], rows["p_kw"], rows["q_kvar"], strict=True):
            first, last = max(time, start), min(time + step, end)
            if last > first:
                # The table holds a step's mean, and the same energy must flow in the part that it is plugged in.
                scale = 1000 * (step / (last - first))
                rating = 1000 * max(stay.charger_kw, abs(p_kw), abs(q_kvar))
                watts, var = (int(round(max(-rating, min(rating, -power * scale)), digits)) for power in (p_kw, q_kvar))
                watts = max(watts, least) if watts > NOISE_WATTS else watts * (watts < 0 or not least)
                periods[int((first - start).total_seconds())] = (watts, var)
                if last < end:
                    periods[int((last - start).total_seconds())] = (0, 0)
                hours = (last - first).total_seconds() / 3600
                discharge_kwh += max(-watts, 0) * hours / 1000
                reactive_kvarh += abs(var) * hours / 1000
        ordered = [(second, *periods[second]) for second in sorted(periods)]
        found.append(_Stay(stay.vehicle, stay.lot, start, end, ordered, discharge_kwh, reactive_kvarh, least))
    return found


def _around(store: Store, entry: Entry) -> Iterator[_Stay]:
    """The stays of the plans in force from this one's making to its start, and after its end."""
    others = [e for e in store.contenders(entry.site) if e.approval and e.id != entry.id and e.end > entry.created]
    times = {entry.created, *(time for one in (entry, *others) for time in (one.start, one.end))}
    for start, end in pairwise(sorted(pd.Timestamp(time) for time in times if time >= entry.created)):
        other = store.first_whole(e for e in others if e.start <= start < e.end)
        if other is None or entry.start <= start < entry.end:
            continue
        for stay in _stays(store.load(other.id)):
            first, last = max(stay.start, start.floor("s")), min(stay.end, end)
            if first < last:
                cut, length = int((first - stay.start).total_seconds()), (last - first).total_seconds()
                orders = {max(at - cut, 0): (watts, var) for at, watts, var in stay.periods if at - cut < length}
                periods = [(at, *order) for at, order in orders.items()]
                yield replace(stay, start=first, end=last, periods=periods, discharge_kwh=0.0, reactive_kvarh=0.0)


def _profiles(stays: list[_Stay]) -> dict[int, list[_Stay]]:
    """By profile id, all of a vehicle's stays: a charger keeps only one default profile of a stack level.

    The id follows from its name, so that a later plan's profile replaces this one.
    """
    together: dict[str, list[_Stay]] = {}
    for stay in sorted(stays, key=lambda stay: stay.start):
        together.setdefault(stay.vehicle, []).append(stay)
    profiles: dict[int, list[_Stay]] = {}
    for name in sorted(together):
        number = zlib.crc32(name.encode()) % 2**30 + 1
        while number in profiles:
            number += 1
        profiles[number] = together[name]
    return profiles


def _joined(stays: list[_Stay]) -> list[tuple[int, int, int]]:
    """The periods of several stays on one clock, with no power between them."""
    orders: dict[int, tuple[int, int]] = {}
    gone = None
    for stay in stays:
        offset = int((stay.start - stays[0].start).total_seconds())
        if gone is not None:
            orders[min(gone, offset)] = (0, 0)
        orders = {second: order for second, order in orders.items() if second < offset}
        orders |= {offset + second: (watts, var) for second, watts, var in stay.periods}
        gone = int((stay.end - stays[0].start).total_seconds())
    return [(second, *orders[second]) for second in sorted(orders)]


def _stamp(moment: pd.Timestamp) -> str:
    return moment.tz_convert("UTC").strftime(TIME_FORMAT)


def _message(number: int, stays: list[_Stay], lot: str, version: str) -> dict[str, Any]:
    first, last = stays[0].start, max(stay.end for stay in stays)
    start, end = _stamp(first), _stamp(last)
    periods: list[dict[str, Any]] = []
    previous = None
    for second, watts, var in _joined(stays):
        # Whole watts: 1.6 demands multiples of 0.1, which common validators get wrong for fractions.
        order: dict[str, Any] = {"limit": max(watts, 0)}
        if version == "2.1" and (watts < 0 or var):
            order = {"operationMode": "CentralSetpoint", "setpoint": watts} | ({"setpointReactive": var} if var else {})
        if order != previous:
            periods.append({"startPeriod": second, **order})
        previous = order
    schedule = {
        "startSchedule": start,
        "duration": int((last - first).total_seconds()),
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": periods,
    }
    if least := min(stay.least_watts for stay in stays):
        schedule["minChargingRate"] = least
    profile = {
        "stackLevel": 0,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": start,
        "validTo": end,
    }
    if version == "1.6":
        body = {"chargingProfileId": number, **profile, "chargingSchedule": schedule}
        payload = {"connectorId": CONNECTOR, "csChargingProfiles": body}
    else:
        body = {"id": number, **profile, "chargingSchedule": [{"id": number, **schedule}]}
        payload = {"evseId": CONNECTOR, "chargingProfile": body}
    here = [stay for stay in stays if stay.lot == lot]
    return {
        "vehicle": stays[0].vehicle,
        "lot": lot,
        "stays": [{"start": _stamp(stay.start), "end": _stamp(stay.end)} for stay in here],
        "action": "SetChargingProfile",
        "payload": payload,
        "discharge_left_out_kwh": 0.0 if version == "2.1" else round(sum(stay.discharge_kwh for stay in here), 3),
        "reactive_left_out_kvarh": 0.0 if version == "2.1" else round(sum(stay.reactive_kvarh for stay in here), 3),
    }


def _turns(plan: Plan) -> list[str]:
    used = set(plan.tables["stays"]["lot"]) if len(plan.tables["stays"]) else set()
    return [
        f"Vehicles take turns at {lot.name}, which has {count(lot.chargers, 'charger')}: each must be on one whenever "
        "its profile gives it power."
        for lot in plan.site.lots
        if lot.chargers and lot.name in used
    ]


def _notes(stays: list[_Stay], version: str) -> list[str]:
    if not stays:
        return ["The plan has no vehicle, so there are no messages."]
    notes = []
    if version != "2.1" and (giving := [stay for stay in stays if stay.discharge_kwh]):
        notes.append(
            f"OCPP {version} cannot express discharge: {sum(stay.discharge_kwh for stay in giving):,.2f} kWh in "
            f"{len(giving)} of {len(stays)} stays is sent as a limit of 0 W. The site will draw that much more in "
            "those hours than planned. Use OCPP 2.1, or plan with v2g off for these lots."
        )
    if version != "2.1" and (kvarh := sum(stay.reactive_kvarh for stay in stays)):
        notes.append(
            f"OCPP {version} cannot express reactive power: {kvarh:,.2f} kvarh is left out, so voltages will differ "
            "from the plan's. Use OCPP 2.1, or plan with reactive off for these lots."
        )
    steered = {stay.vehicle for stay in stays if stay.discharge_kwh or stay.reactive_kvarh}
    if version == "2.1" and steered:
        reactive = len(steered - {stay.vehicle for stay in stays if stay.discharge_kwh})
        notes.append(
            f"The profiles of {len(steered)} of {len({stay.vehicle for stay in stays})} vehicles use the mode "
            f"CentralSetpoint, {reactive} of them for reactive power alone. A charger without that mode rejects the "
            "whole profile, and then has no limit: send it the 2.0.1 message, which is valid in 2.1 too."
        )
    return notes
