"""One row of each table in a site folder. The field names are the column names."""

from datetime import time
from typing import Annotated, ClassVar, Self

from pydantic import AwareDatetime, Field, model_validator

from engine.records import Record

Name = Annotated[str, Field(min_length=1, max_length=100)]
Amount = Annotated[float, Field(ge=0, le=1e9)]
Size = Annotated[float, Field(gt=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


def _need(holds: bool, message: str) -> None:
    if not holds:
        raise ValueError(message)


class Bus(Record):
    bus: Name
    kv: Size
    load_kw: float = 0.0
    """Nominal load. Negative for generation that cannot be controlled."""
    load_kvar: float = 0.0
    critical_kw: Amount = 0.0
    """The part of `load_kw` that is critical. It follows the load's shape."""
    v_min_pu: float = Field(0.9, ge=0.5, le=1.2)
    v_max_pu: float = Field(1.1, ge=0.8, le=1.5)
    shunt_kw: float = 0.0
    """Drawn at 1.0 pu by a fixed admittance."""
    shunt_kvar: float = 0.0
    """Likewise; negative for a capacitor or a cable's charging."""
    priority: int = 0
    """Within a load class, a drill sheds buses of lower priority first."""
    continuous: bool = False
    """Whether the load can be turned down in part. If not, a drill sheds each class here whole."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        _need(self.critical_kw <= max(self.load_kw, 0), "critical_kw is part of load_kw and cannot exceed it")
        _need(self.v_min_pu <= self.v_max_pu, "v_min_pu is above v_max_pu")
        return self


class Line(Record):
    line: Name
    from_bus: Name
    to_bus: Name
    r_ohm: Amount
    """For a transformer, referred to the voltage of `to_bus`. So too `x_ohm`."""
    x_ohm: float
    rating_kva: Size | None = None
    normally_open: bool = False
    tap: float = Field(1.0, ge=0.5, le=1.5)
    """A transformer's off-nominal ratio: the impedance sees the voltage of `from_bus` divided by this."""
    outages_per_year: Amount = 0.0


class Device(Record):
    kind: ClassVar[str]
    name: Name
    bus: Name


class Generator(Device):
    kind = "generator"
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
        _need(self.p_min_kw <= self.p_max_kw, "p_min_kw is above p_max_kw")
        _need(self.island_min_kw <= self.p_min_kw, "emergency_min_kw is above p_min_kw")
        return self

    @property
    def island_min_kw(self) -> float:
        return self.p_min_kw if self.emergency_min_kw is None else self.emergency_min_kw

    @property
    def q_range_kvar(self) -> tuple[float, float]:
        return (
            -0.3 * self.p_max_kw if self.q_min_kvar is None else self.q_min_kvar,
            0.75 * self.p_max_kw if self.q_max_kvar is None else self.q_max_kvar,
        )


class Storage(Device):
    """What batteries and springs share."""

    capacity_kwh: Amount
    power_kw: Amount
    rating_kva: Size | None = None
    """The converter's rating. Default: `power_kw`."""
    min_soc: Share = 0.1
    max_soc: Share = 1.0
    initial_soc: Share = 0.5
    """Used where no measured or carried state gives it."""
    end_soc: Share | None = None
    """The soft target at the plan's end. Default: `initial_soc`, within the band."""
    wear_per_kwh: Amount = 0.0
    """Cost per kWh discharged."""
    grid_forming: bool = False

    @model_validator(mode="after")
    def _band(self) -> Self:
        _need(self.min_soc <= self.max_soc, "min_soc is above max_soc")
        return self

    @property
    def kva(self) -> float:
        return self.power_kw if self.rating_kva is None else self.rating_kva

    @property
    def losses(self) -> tuple[float, float, float]:
        """Charging efficiency, discharging efficiency, and the kW drawn from the store per kvar."""
        raise NotImplementedError


class Battery(Storage):
    kind = "battery"
    charge_efficiency: Efficiency = 0.95
    discharge_efficiency: Efficiency = 0.95
    availability: Share = 0.97
    """The chance that it works when an outage begins. The default is that of NREL's REopt."""

    @property
    def losses(self) -> tuple[float, float, float]:
        return self.charge_efficiency, self.discharge_efficiency, 0.0


class Spring(Storage):
    kind = "spring"
    loss_per_kw: float = Field(0.09, ge=0, lt=1)
    loss_per_kvar: float = Field(0.0475, ge=0, lt=1)
    load_share: Share = 1.0
    """The share of the bus's ordinary load that is in series with the spring."""
    z_share: Share = 0.4
    """That load's constant-impedance part. What `z_share` and `i_share` leave is constant power."""
    i_share: Share = 0.3
    series_voltage_pu: float = Field(0.0, ge=0, le=0.2)
    """The most by which the spring can raise or lower that load's voltage."""
    comfort_per_kwh: Amount = 0.0
    """What it is worth not to move that load. Not cash."""

    @model_validator(mode="after")
    def _zip(self) -> Self:
        _need(self.z_share + self.i_share <= 1 + 1e-9, "z_share and i_share add up to more than 1")
        return self

    @property
    def losses(self) -> tuple[float, float, float]:
        return 1 - self.loss_per_kw, 1 / (1 + self.loss_per_kw), self.loss_per_kvar


class Lot(Device):
    kind = "ev_lot"
    charger_kw: Size = 11.0
    """Each charger's rating, for vehicles that state none."""
    limit_kw: Size | None = None
    """The most that the whole lot may draw or feed in."""
    v2g: bool = False
    reactive: bool = False
    """Whether a charger with a vehicle on it can give reactive power."""
    charge_efficiency: Efficiency = 0.91
    discharge_efficiency: Efficiency = 0.917
    loss_per_kvar: float = Field(0.0475, ge=0, le=0.2)
    wear_per_kwh: Amount = 0.05
    """Cost per kWh discharged."""


class Vehicle(Record):
    """A stay that recurs daily, by the local clock. Several rows of one vehicle are its several stays."""

    vehicle: Name
    lot: Name
    arrival: time
    departure: time
    """On the next day if not after `arrival`."""
    capacity_kwh: Size
    arrival_kwh: Amount
    departure_kwh: Amount
    min_kwh: Amount | None = None
    """The level below which it is never discharged. Default: 30% of the capacity."""
    charger_kw: Size | None = None
    v2g: bool = True
    """Whether the driver allows discharge, in a lot that can."""
    trip_kwh: Amount | None = None
    """Used since its previous stay. If given, it arrives with what it left with, less this."""
    days: str = Field("1234567", pattern=r"^[1-7]{1,7}$")
    """The weekdays of arrival; 1 is Monday."""

    @model_validator(mode="after")
    def _fits(self) -> Self:
        for name in ("arrival_kwh", "departure_kwh", "min_kwh", "trip_kwh"):
            _need((getattr(self, name) or 0) <= self.capacity_kwh, f"{name} is above capacity_kwh")
        return self


class Pv(Device):
    kind = "pv"
    peak_kw: Amount
    rating_kva: Size | None = None
    """The inverter's rating. Default: `peak_kw`."""
    tilt_deg: float = Field(30.0, ge=0, le=90)
    azimuth_deg: float = Field(180.0, ge=0, le=360)
    """Clockwise from north."""
    temperature_coefficient: float = Field(-0.004, ge=-0.02, le=0)
    loss_share: Share = 0.14
    reactive: bool = False
    """Whether it gives reactive power while it produces."""
    var_mode: bool = False
    """Whether it does so at night too."""

    @property
    def kva(self) -> float:
        return self.peak_kw if self.rating_kva is None else self.rating_kva


class Wind(Device):
    kind = "wind"
    rated_kw: Amount
    hub_height_m: float = Field(80.0, ge=5, le=300)
    shear_exponent: float = Field(1 / 7, ge=0, le=0.6)
    cut_in_m_s: Amount = 3.0
    rated_m_s: Size = 12.0
    cut_out_m_s: Size = 25.0

    @model_validator(mode="after")
    def _curve(self) -> Self:
        _need(self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s, "speeds must rise from cut-in to rated to cut-out")
        return self


class ShiftableLoad(Device):
    """Part of a bus's ordinary load that may move in time, with the same energy over the plan."""

    kind = "shiftable_load"
    down_share: Share = 0.2
    up_share: Share = 0.2
    cost_per_kwh: Amount = 0.0


class ElasticLoad(Device):
    """A load that needs its energy each day between two local times."""

    kind = "elastic_load"
    energy_kwh: Size
    max_kw: Size
    start: time
    end: time


class Delivery(Record):
    """Fuel that has been ordered."""

    generator: Name
    time: AwareDatetime
    fuel_kwh: Size
    """As the electricity that it makes."""


class PlannedOutage(Record):
    what: Name
    """`grid`, or the name of a device or line."""
    start: AwareDatetime | None = None
    """Empty: already out."""
    end: AwareDatetime | None = None
    """Empty: until further notice."""
    reason: str = ""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        _need(not (self.start and self.end) or self.start < self.end, "the end must come after the start")
        return self
