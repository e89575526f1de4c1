"""Generators, with their tanks and deliveries."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

from pydantic import AwareDatetime, Field, model_validator

from engine.arrays import Array, column
from engine.assets.generator import equations
from engine.assets.generator.equations import DRY_KWH, delay_steps, unready
from engine.assets.kind import Amount, Device, Kind, Model, Name, Read, Share, Size, need
from engine.records import Record
from engine.words import number

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet

__all__ = ["DRY_KWH", "Delivery", "Generator", "Generators", "delay_steps", "unready"]


class Generator(Device):
    kind, plural = "generator", "Generators"
    p_max_kw: Size
    p_min_kw: Amount = 0.0
    q_min_kvar: float | None = Field(None, le=0)
    """Default: −0.3 × p_max_kw."""
    q_max_kvar: Amount | None = None
    """Default: 0.75 × p_max_kw, the usual power factor of 0.8."""
    cost_per_kwh: Amount
    running_cost_per_h: Amount = 0.0
    start_cost: Amount = 0.0
    stop_cost: Amount = 0.0
    min_up_hours: float = Field(0.0, ge=0, le=48)
    min_down_hours: float = Field(0.0, ge=0, le=48)
    ramp_kw_per_h: Size | None = None
    start_delay_minutes: Amount = 0.0
    """From a lost grid to full output, for a unit that was not running."""
    fuel_kwh: Amount | None = None
    """Fuel on hand, as the electricity that it makes. Empty: unlimited, as on a gas main."""
    idle_fuel_kwh_per_h: Amount = 0.0
    grid_forming: bool = True
    initially_on: bool = False
    initial_hours: Amount = 48.0
    """For how long it has been on, or off, where no state says so."""
    outages_per_year: Amount = 0.0
    emergency_min_kw: Amount | None = None
    """Its least output off the grid, where it may run more lightly loaded. Default: `p_min_kw`."""
    standby_only: bool = False
    """It runs only when the grid is gone."""
    # The next three defaults are those of NREL's REopt for a well-kept standby diesel.
    availability: Share = 0.995
    """The chance that a unit at rest is not out for repair when an outage begins."""
    start_failure_share: Share = 0.0094
    mean_hours_to_failure: float = Field(1100.0, gt=0)
    """While it runs. `outages_per_year` counts instead if it is worse."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        need(self.p_min_kw <= self.p_max_kw, "p_min_kw is above p_max_kw")
        need(self.island_min_kw <= self.p_min_kw, "emergency_min_kw is above p_min_kw")
        return self

    @property
    def nameplate(self) -> str:
        fuel = "no fuel limit" if self.fuel_kwh is None else f"{number(self.fuel_kwh, 'kWh')} of fuel"
        return f"{number(self.p_max_kw, 'kW')}, {fuel}{', grid-forming' * self.grid_forming}"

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
    fuel_kwh: Size
    """As the electricity that it makes."""


class Generators(Kind):
    tables: ClassVar = {"generators": Generator, "deliveries": Delivery}
    output, level, in_island = "generator_kw", "fuel_kwh", "unit"
    cash_terms = ("fuel", "starts")

    def equations(self, m: Model, data: PlanData) -> None:
        equations.equations(m, data)

    def fill(self, sheet: Sheet, scenario: Scenario) -> None:
        equations.fill(sheet, scenario)

    def most_kw(self, data: PlanData) -> float:
        return sum(unit.p_max_kw for unit in data.site.generators)

    def power(self, scenario: Scenario, read: Read) -> tuple[Array, Array]:
        return read("generator_kw"), read("generator_give_kvar") - read("generator_take_kvar")

    def energy_kwh(self, scenario: Scenario, read: Read, p_kw: Array, q_kvar: Array) -> Array:
        """Infinite for fuel without limit."""
        data = scenario.data
        burnt_kw = p_kw + (read("on") - read("failed")) * column(data.site.generators, "idle_fuel_kwh_per_h")
        return scenario.start.fuel_kwh + (data.delivered_kwh[scenario.case.span] - burnt_kw * data.hours).cumsum(axis=0)
