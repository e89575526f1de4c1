"""Generators, with their tanks and deliveries."""

from __future__ import annotations

from datetime import time
from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import AwareDatetime, Field, model_validator

from engine.arrays import Array
from engine.assets.generator import duties, equations, fuel
from engine.assets.generator.equations import delay_steps, unready
from engine.assets.generator.fuel import DRY_KWH
from engine.assets.generator.tanks import LITRES, LOAD_POINTS, SYMBOLS, Refill, Tank, consumption
from engine.assets.kind import Amount, Device, Kind, Model, Name, Read, Share, Size, need
from engine.records import Record
from engine.words import number

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet

__all__ = ["DRY_KWH", "Delivery", "Generator", "Generators", "Refill", "delay_steps", "unready"]


class Generator(Device):
    kind, plural = "generator", "Generators"
    p_max_kw: Size
    p_min_kw: Amount = 0.0
    """Its least output while it runs."""
    q_min_kvar: float | None = Field(None, le=0)
    """Default: −0.3 × p_max_kw."""
    q_max_kvar: Amount | None = None
    """Default: 0.75 × p_max_kw, the usual power factor of 0.8."""
    cost_per_kwh: Amount
    """Fuel and upkeep, for each kWh that it makes."""
    running_cost_per_h: Amount = 0.0
    """Paid whenever it runs."""
    start_cost: Amount = 0.0
    stop_cost: Amount = 0.0
    min_up_hours: float = Field(0.0, ge=0, le=48)
    """Its least time on, once started."""
    min_down_hours: float = Field(0.0, ge=0, le=48)
    """Its least time off, once stopped."""
    ramp_kw_per_h: Size | None = None
    """Its fastest change while it runs. Default: no limit."""
    start_delay_minutes: Amount = 0.0
    """From a lost grid to full output, for a unit that was not running."""
    fuel_kwh: Amount | None = None
    """Fuel on hand, as the electricity that it makes. With none in any unit it is unlimited, as on a gas main."""
    idle_fuel_kwh_per_h: Amount = 0.0
    """Burnt whenever it runs. Only with `fuel_kwh`."""
    grid_forming: bool = True
    """Whether it can power the site by itself, with the grid gone."""
    initially_on: bool = False
    """At the plan's start, where no state says so."""
    initial_hours: Amount = 48.0
    """For how long it has been on, or off, where no state says so."""
    outages_per_year: Amount = 0.0
    """How often it fails without warning."""
    emergency_min_kw: Amount | None = None
    """Its least output off the grid, where it may run more lightly loaded. Default: `p_min_kw`."""
    standby_only: bool = False
    """It runs only when the grid is gone."""
    # The next three defaults are those of NREL's REopt for a well-kept standby diesel.
    availability: Share = 0.995
    """The chance that a unit at rest is not out for repair when an outage begins."""
    start_failure_share: Share = 0.0094
    """The chance that a start fails."""
    mean_hours_to_failure: float = Field(1100.0, gt=0)
    """While it runs. `outages_per_year` counts instead if it is worse."""
    fuel_litres: Amount | None = None
    """On hand, where no measured or carried state gives it. Default: unlimited, as on a gas main. So too the next."""
    fuel_gallons: Amount | None = None
    tank_kwh: Size | None = None
    """The tank's size. Default: no limit. So too the next two."""
    tank_litres: Size | None = None
    tank_gallons: Size | None = None
    min_fuel_kwh: Amount | None = None
    """Kept for outages. So too the next two."""
    min_fuel_litres: Amount | None = None
    min_fuel_gallons: Amount | None = None
    full_load_litres_per_h: Size | None = None
    """The maker's consumption. Default: a typical diesel's. So too the next five."""
    half_load_litres_per_h: Size | None = None
    quarter_load_litres_per_h: Size | None = None
    full_load_gallons_per_h: Size | None = None
    half_load_gallons_per_h: Size | None = None
    quarter_load_gallons_per_h: Size | None = None
    shares_tank_with: Name | None = None
    """The generator in whose row its tank stands."""
    may_export: bool = True
    """If not, it gives no more than the site itself takes."""
    permitted_start: time | None = None
    """With `permitted_end`: the hours of the day in which it may run on the grid."""
    permitted_end: time | None = None
    permitted_hours_per_year: float | None = Field(None, ge=0, le=8784)
    """Of running on the grid, in a calendar year."""
    run_hours: float = Field(0.0, ge=0, le=8784)
    """Of those, used so far. A measured or carried state can only raise it."""
    must_run_start: time | None = None
    """With `must_run_end`: the hours of the day in which it has to run on the grid, as for its heat."""
    must_run_end: time | None = None
    must_run_kw: Amount | None = None
    """Its least output then. Default: `p_min_kw`."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        need(self.p_min_kw <= self.p_max_kw, "p_min_kw is above p_max_kw")
        need(self.island_min_kw <= self.p_min_kw, "emergency_min_kw is above p_min_kw")
        for rule in ("permitted", "must_run"):
            paired = (getattr(self, f"{rule}_start") is None) == (getattr(self, f"{rule}_end") is None)
            need(paired, f"{rule}_start and {rule}_end go together; give both, or neither")
        has_duty = self.must_run_start is not None
        need(has_duty or not self.must_run_kw, "must_run_kw has no hours; give must_run_start and must_run_end")
        need(not (has_duty and self.standby_only), "a standby_only unit cannot have hours in which it must run")
        need(self.duty_kw <= self.p_max_kw, "must_run_kw is above p_max_kw")
        return self

    @model_validator(mode="after")
    def _one_tank(self) -> Self:
        stems = ("fuel", "tank", "min_fuel")
        given = {unit: [s for s in stems if getattr(self, f"{s}_{unit}") is not None] for unit in SYMBOLS}
        units = [unit for unit in given if given[unit]]
        need(len(units) < 2, f"the tank is given in {' and in '.join(units)}; keep to one unit")
        for unit in units:
            first, (on_hand, size, floor) = f"{given[unit][0]}_{unit}", (getattr(self, f"{s}_{unit}") for s in stems)
            need(not self.shares_tank_with, f"{first} is given for a shared tank; give it only in that tank's row")
            need(on_hand is not None, f"{first} does not say how much fuel is on hand; give fuel_{unit} too")
            need(size is None or on_hand <= size, f"fuel_{unit} is above tank_{unit}")
            need(size is None or (floor or 0) <= size, f"min_fuel_{unit} is above tank_{unit}")
        for point in LOAD_POINTS:
            twice = all(getattr(self, f"{point}_{unit}_per_h") for unit in LITRES)
            need(not twice, f"{point}_litres_per_h and {point}_gallons_per_h are both given; keep one")
        figures = consumption(self)
        need(not figures or 1.0 in figures, "consumption at part load needs that at full load; give it too")
        rising = list(figures.values()) == sorted(set(figures.values()))
        need(rising, "consumption must rise with the load; check the maker's figures")
        need(
            not (figures and units == ["kwh"]),
            "fuel_kwh cannot be used with the maker's consumption; give the fuel in litres or gallons",
        )
        need(
            not (self.idle_fuel_kwh_per_h and set(units) & set(LITRES)),
            "idle_fuel_kwh_per_h is for fuel in kWh; give the maker's consumption at half and full load instead",
        )
        return self

    @property
    def has_tank(self) -> bool:
        """In its own row."""
        return (self.fuel_kwh, self.fuel_litres, self.fuel_gallons) != (None, None, None)

    @property
    def duty_kw(self) -> float:
        return max(self.p_min_kw, self.must_run_kw or 0.0)

    @property
    def nameplate(self) -> str:
        on_hand = f"on the tank of {self.shares_tank_with}" if self.shares_tank_with else "no fuel limit"
        if self.has_tank:
            tank = Tank.of(self)
            size = f" in a tank of {tank.told(tank.size_kwh)}" if np.isfinite(tank.size_kwh) else ""
            on_hand = f"{number(tank.on_hand_kwh / tank.kwh_per_unit, tank.symbol)} of fuel{size}"
        traits = {
            "grid-forming": self.grid_forming,
            "standby only": self.standby_only,
            "no export": not self.may_export,
        }
        return ", ".join([number(self.p_max_kw, "kW"), on_hand, *(trait for trait, has in traits.items() if has)])

    @property
    def island_min_kw(self) -> float:
        return self.p_min_kw if self.emergency_min_kw is None else self.emergency_min_kw

    @property
    def q_range_kvar(self) -> tuple[float, float]:
        return (
            -0.3 * self.p_max_kw if self.q_min_kvar is None else self.q_min_kvar,
            0.75 * self.p_max_kw if self.q_max_kvar is None else self.q_max_kvar,
        )


class Delivery(Record):
    """Fuel that has been ordered."""

    generator: Name
    time: AwareDatetime
    """The latest that it will arrive. A date alone means 00:00."""
    fuel_kwh: Size | None = None
    """As the electricity that it makes."""
    fuel_litres: Size | None = None
    fuel_gallons: Size | None = None

    @model_validator(mode="after")
    def _one_amount(self) -> Self:
        amounts = sum(getattr(self, f"fuel_{unit}") is not None for unit in SYMBOLS)
        need(amounts == 1, "a delivery needs one amount; give fuel_kwh, fuel_litres or fuel_gallons")
        return self


class Generators(Kind):
    tables: ClassVar = {"generators": Generator, "deliveries": Delivery}
    output, level, in_island = "generator_kw", "fuel_kwh", "unit"
    cash_terms = ("fuel", "starts")

    def equations(self, m: Model, data: PlanData) -> None:
        for part in (equations, fuel, duties):
            part.equations(m, data)

    def fill(self, sheet: Sheet, scenario: Scenario) -> None:
        for part in (equations, fuel, duties):
            part.fill(sheet, scenario)

    def most_kw(self, data: PlanData) -> float:
        return sum(unit.p_max_kw for unit in data.site.generators)

    def power(self, scenario: Scenario, read: Read) -> tuple[Array, Array]:
        return read("generator_kw"), read("generator_give_kvar") - read("generator_take_kvar")

    def energy_kwh(self, scenario: Scenario, read: Read, p_kw: Array, q_kvar: Array) -> Array:
        """Infinite for fuel without limit, and for a tank that stands in another row."""
        data, tanks = scenario.data, scenario.data.site.tanks
        burnt_kwh = (p_kw + (read("on") - read("failed")) * tanks.idle_kw) @ tanks.draws * data.hours
        return tanks.levels_kwh(scenario.start.fuel_kwh, data.delivered_kwh[scenario.case.span], burnt_kwh)
