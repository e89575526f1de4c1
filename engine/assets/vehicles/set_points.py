"""From a solution to each charger's power and each vehicle's energy."""

from __future__ import annotations

from typing import TYPE_CHECKING, NamedTuple

import numpy as np

from engine.arrays import Array
from engine.assets.kind import Read
from engine.assets.vehicles.equations import reactive_kva, scheduled

if TYPE_CHECKING:
    from engine.model.data import Scenario

# Less than a watt is the solver's noise.
IDLE_KW = 1e-3


class Chargers(NamedTuple):
    """By step and stay."""

    kw: Array
    kvar: Array
    kwh: Array


def chargers(scenario: Scenario, read: Read) -> Chargers:
    """A lot's reactive power is shared among its chargers by the room that each has left."""
    stays = scenario.data.stays
    charge_kw, discharge_kw = read("stay_charge_kw"), read("stay_discharge_kw")
    kw = discharge_kw - charge_kw
    kwh = np.where(scheduled(scenario), read("track_kwh")[:, stays.track], stay_start_kwh(scenario))
    _follow_trips(scenario, kw, kwh)
    room = np.maximum(reactive_kva(scenario) - np.abs(kw), 0)
    if stays.takes_turns.any():
        room *= ~stays.takes_turns | on_chargers(scenario, charge_kw, discharge_kw)
    lot_kvar = read("lot_give_kvar") - read("lot_take_kvar")
    hub_kvar = np.pad(lot_kvar, ((0, 0), (0, len(stays.hubs) - lot_kvar.shape[1])))
    kvar = room * (hub_kvar / np.maximum(room @ stays.in_hub, 1e-6))[:, stays.hub]
    return Chargers(kw - stays.loss_per_kvar * np.abs(kvar), kvar, kwh)


def on_chargers(scenario: Scenario, charge_kw: Array, discharge_kw: Array) -> Array:
    """By step and stay: it charges, or has a spare charger for reactive power. None idles under a least power."""
    stays, holding = scenario.data.stays, charge_kw > IDLE_KW
    for i, lot in enumerate(scenario.data.site.lots):
        if lot.reactive and lot.chargers and not lot.min_kw:
            busy = (holding | (discharge_kw > IDLE_KW)) & (stays.hub == i)
            idle_kva = reactive_kva(scenario) * (~busy & (stays.hub == i))
            place = np.argsort(np.argsort(-idle_kva, axis=1, kind="stable"), axis=1)
            holding |= (idle_kva > 0) & (place < lot.chargers - busy.sum(axis=1, keepdims=True))
    return np.asarray(holding)


def stay_start_kwh(scenario: Scenario) -> Array:
    """By stay: its energy when the case starts, or when it arrives."""
    stays = scenario.data.stays
    return np.where(stays.first < scenario.case.start, scenario.start.track_kwh[stays.track], stays.start_kwh)


def returning(scenario: Scenario) -> list[int]:
    """The stays that begin during the case with a return from a trip."""
    stays, case = scenario.data.stays, scenario.case
    return np.flatnonzero(stays.linked & (stays.first >= case.start) & (stays.first < case.stop)).tolist()


def back_with_kwh(scenario: Scenario, stay_kwh: Array, stay: int) -> float:
    """The energy with which a vehicle returns from a trip during the case."""
    stays = scenario.data.stays
    left_at = stays.last[stay - 1] - scenario.case.start
    left_with = stay_kwh[left_at, stay - 1] if left_at >= 0 else scenario.start.track_kwh[stays.track[stay]]
    return max(float(left_with - stays.trip_kwh[stay]), 0)


def _follow_trips(scenario: Scenario, stay_kw: Array, stay_kwh: Array) -> None:
    """Mend the stays of a vehicle that left with less than its trip needs, or in an outage.

    It comes back with what is left, if anything, and its charger stops at its floor and when it is full.
    """
    data, case, stays = scenario.data, scenario.case, scenario.data.stays
    for s in returning(scenario):
        first, last = stays.first[s] - case.start, min(stays.last[s], case.stop - 1) - case.start
        energy = back_with_kwh(scenario, stay_kwh, s)
        per_kw = data.hours * np.where(stay_kw[:, s] < 0, stays.charge_efficiency[s], 1 / stays.discharge_efficiency[s])
        if abs(energy - stay_kw[first, s] * per_kw[first] - stay_kwh[first, s]) < 1e-4:
            continue
        for step in range(first, last + 1):
            planned = energy - stay_kw[step, s] * per_kw[step]
            stay_kwh[step, s] = np.clip(planned, min(energy, stays.floor_kwh[s]), stays.capacity_kwh[s])
            stay_kw[step, s], energy = (energy - stay_kwh[step, s]) / per_kw[step], stay_kwh[step, s]
