"""EV lots, vehicle by vehicle, and elastic loads."""

from __future__ import annotations

from datetime import time
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from engine.arrays import Array
from engine.assets.kind import Amount, Device, Efficiency, Kind, Model, Name, Read, Size, need
from engine.assets.vehicles import equations
from engine.assets.vehicles.set_points import chargers
from engine.records import Record
from engine.words import count, number

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet


class Lot(Device):
    kind, plural = "ev_lot", "EV lots"
    charger_kw: Size = 11.0
    """Each charger's rating, for vehicles that state none."""
    limit_kw: Size | None = None
    """The most that the whole lot may draw or feed in. Default: no limit."""
    chargers: int | None = Field(None, ge=1, le=100_000)
    """How many vehicles can charge at once. Default: all."""
    min_kw: Amount = 0.0
    """The least power at which a vehicle charges."""
    v2g: bool = False
    """Whether the chargers can discharge a vehicle."""
    reactive: bool = False
    """Whether a charger with a vehicle on it can give reactive power."""
    charge_efficiency: Efficiency = 0.91
    discharge_efficiency: Efficiency = 0.917
    loss_per_kvar: float = Field(0.0475, ge=0, le=0.2)
    """The chargers' loss on reactive power."""
    wear_per_kwh: Amount = 0.05
    """Cost per kWh discharged."""

    @property
    def nameplate(self) -> str:
        size = number(self.charger_kw, "kW")
        chargers = f"{count(self.chargers, 'charger')} of {size}" if self.chargers else f"{size} chargers"
        return chargers + f", at least {self.min_kw:g} kW" * (self.min_kw > 0) + ", V2G" * self.v2g

    @property
    def takes_turns(self) -> bool:
        """Whether the plan must say who is on a charger."""
        return bool(self.chargers or self.min_kw)


class Vehicle(Record):
    """A stay that recurs daily, by the local clock. Several rows of one vehicle are its several stays."""

    vehicle: Name
    lot: Name
    arrival: time
    """When it is plugged in."""
    departure: time
    """On the next day if not after `arrival`."""
    capacity_kwh: Size
    arrival_kwh: Amount
    """In its battery on arrival."""
    departure_kwh: Amount
    """Wanted in its battery at departure."""
    min_kwh: Amount | None = None
    """The level below which it is never discharged. Default: 30% of the capacity."""
    charger_kw: Size | None = None
    """Its charging power. Default: the lot's."""
    v2g: bool = True
    """Whether the driver allows discharge, in a lot that can."""
    trip_kwh: Amount | None = None
    """Used since its previous stay. If given, it arrives with what it left with, less this."""
    days: str = Field("1234567", pattern=r"^[1-7]{1,7}$")
    """The weekdays of arrival; 1 is Monday."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for name in ("arrival_kwh", "departure_kwh", "min_kwh", "trip_kwh"):
            need((getattr(self, name) or 0) <= self.capacity_kwh, f"{name} is above capacity_kwh")
        return self


class ElasticLoad(Device):
    """A load that needs its energy each day between two local times."""

    kind, plural = "elastic_load", "Elastic loads"
    energy_kwh: Size
    """Needed each day."""
    max_kw: Size
    """The most that it draws."""
    start: time
    """When it may begin."""
    end: time
    """On the next day if not after `start`."""

    @property
    def nameplate(self) -> str:
        return f"{number(self.energy_kwh, 'kWh')} from {self.start:%H:%M} to {self.end:%H:%M}"


class Vehicles(Kind):
    tables: ClassVar = {"lots": Lot, "vehicles": Vehicle, "elastic_loads": ElasticLoad}
    output, level, in_island = "stay_discharge_kw", "track_kwh", "pool"
    cash_terms = ("wear",)

    def equations(self, m: Model, data: PlanData) -> None:
        equations.equations(m, data)

    def fill(self, sheet: Sheet, scenario: Scenario) -> None:
        equations.fill(sheet, scenario)

    def most_kw(self, data: PlanData) -> float:
        return float((data.stays.share @ data.stays.planned_kw).max())

    def output_buses(self, data: PlanData) -> Array:
        return super().output_buses(data)[data.stays.hub]

    def power(self, scenario: Scenario, read: Read) -> tuple[Array, Array]:
        each, in_hub = chargers(scenario, read), scenario.data.stays.in_hub
        return each.kw @ in_hub, each.kvar @ in_hub

    def energy_kwh(self, scenario: Scenario, read: Read, p_kw: Array, q_kvar: Array) -> Array:
        return _by_lot(scenario, chargers(scenario, read).kwh)

    def reserve_kwh(self, scenario: Scenario, reserves: Read) -> Array:
        return _by_lot(scenario, reserves("track_kwh")[:, scenario.data.stays.track])


def _by_lot(scenario: Scenario, by_stay: Array) -> Array:
    """Over the vehicles that are plugged in. NaN for an elastic load."""
    stays = scenario.data.stays
    total = (by_stay * (stays.share[scenario.case.span] > 0)) @ stays.in_hub
    return np.where(np.arange(len(stays.hubs)) < len(scenario.data.site.lots), total, np.nan)
