"""Each vehicle's stay as an OCPP SetChargingProfile request."""

from dataclasses import dataclass
from typing import Any

import pandas as pd

from engine.assess.plan import Plan
from engine.errors import refuse
from engine.store.exports.document import TIME_FORMAT, identity
from engine.store.schema import Entry

VERSIONS = ("1.6", "2.0.1", "2.1")
CONNECTOR = 1
"""A plan does not know where a vehicle will plug in: the charging system replaces this."""


@dataclass(frozen=True)
class _Stay:
    number: int
    vehicle: str
    lot: str
    start: pd.Timestamp
    end: pd.Timestamp
    periods: list[tuple[int, int, int]]
    """Seconds from the start, watts and vars. As in OCPP, charging and inductive power are positive."""
    discharge_kwh: float
    reactive_kvarh: float


def ocpp_document(plan: Plan, entry: Entry, version: str | None = None) -> dict[str, Any]:
    if version is not None and version not in VERSIONS:
        raise refuse(f"There is no OCPP version {version!r}", f"Choose from {', '.join(VERSIONS)}")
    if entry.approval is None:
        raise refuse(f"Plan {plan.id} is not approved, so it cannot be sent to devices", "Approve it first")
    stays = _stays(plan)
    versions = {
        one: {"notes": _notes(stays, one), "messages": [_message(stay, one) for stay in stays]}
        for one in VERSIONS
        if version in (None, one)
    }
    return {"format_version": 1, **identity(entry), "versions": versions}


def _stays(plan: Plan) -> list[_Stay]:
    step, found = plan.forecast.step, []
    details = {row.stay: row for row in plan.tables["stays"].itertuples()}
    for number, (key, rows) in enumerate(plan.tables["vehicles"].sort_values("time").groupby("stay"), 1):
        stay = details[key]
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
                watts, var = (round(max(-rating, min(rating, -power * scale))) for power in (p_kw, q_kvar))
                periods[int((first - start).total_seconds())] = (watts, var)
                if last < end:
                    periods[int((last - start).total_seconds())] = (0, 0)
                hours = (last - first).total_seconds() / 3600
                discharge_kwh += max(-watts, 0) * hours / 1000
                reactive_kvarh += abs(var) * hours / 1000
        ordered = [(second, *periods[second]) for second in sorted(periods)]
        found.append(_Stay(number, stay.vehicle, stay.lot, start, end, ordered, discharge_kwh, reactive_kvarh))
    return found


def _message(stay: _Stay, version: str) -> dict[str, Any]:
    start, end = (moment.tz_convert("UTC").strftime(TIME_FORMAT) for moment in (stay.start, stay.end))
    periods: list[dict[str, Any]] = []
    previous = None
    for second, watts, var in stay.periods:
        # Whole watts: 1.6 demands multiples of 0.1, which common validators get wrong for fractions.
        order: dict[str, Any] = {"limit": max(watts, 0)}
        if version == "2.1" and (watts < 0 or var):
            order = {"operationMode": "CentralSetpoint", "setpoint": watts} | ({"setpointReactive": var} if var else {})
        if order != previous:
            periods.append({"startPeriod": second, **order})
        previous = order
    schedule = {
        "startSchedule": start,
        "duration": int((stay.end - stay.start).total_seconds()),
        "chargingRateUnit": "W",
        "chargingSchedulePeriod": periods,
    }
    profile = {
        "stackLevel": 0,
        "chargingProfilePurpose": "TxDefaultProfile",
        "chargingProfileKind": "Absolute",
        "validFrom": start,
        "validTo": end,
    }
    if version == "1.6":
        body = {"chargingProfileId": stay.number, **profile, "chargingSchedule": schedule}
        payload = {"connectorId": CONNECTOR, "csChargingProfiles": body}
    else:
        body = {"id": stay.number, **profile, "chargingSchedule": [{"id": stay.number, **schedule}]}
        payload = {"evseId": CONNECTOR, "chargingProfile": body}
    return {
        "vehicle": stay.vehicle,
        "lot": stay.lot,
        "action": "SetChargingProfile",
        "payload": payload,
        "discharge_left_out_kwh": 0.0 if version == "2.1" else round(stay.discharge_kwh, 3),
        "reactive_left_out_kvarh": 0.0 if version == "2.1" else round(stay.reactive_kvarh, 3),
    }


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
    return notes
