"""site.toml: every key, its default and its range."""

from datetime import time
from functools import cache
from typing import Literal
from zoneinfo import available_timezones

from pydantic import Field, field_validator, model_validator

from engine.records import Record
from engine.site.islanding import LONGEST_OUTAGE_HOURS as LONGEST_OUTAGE_HOURS
from engine.site.islanding import Islanding
from engine.site.islanding import ManualWindow as ManualWindow
from engine.site.lost_load import LostLoad
from engine.site.mqtt import Mqtt
from engine.site.operations import Approval, Notices, Schedule
from engine.site.sources import Sources
from engine.site.tariff import Tariff
from engine.site.units import PER_M_S, WindUnit, usual_wind_unit

SITE_FORMAT = 1
Method = Literal["hsro", "deterministic", "stochastic", "robust", "contingency"]
Dimension = Literal["price", "load", "reactive", "pv", "wind"]


class Grid(Record):
    connected: bool = True
    """Whether the site has a grid at all."""
    bus: str | None = None
    """The bus of the grid connection. Default: the first in buses.csv."""
    voltage_pu: float = Field(1.0, ge=0.8, le=1.2)
    import_limit_kw: float | None = Field(None, ge=0)
    """The most that may be drawn. Default: no limit."""
    export_limit_kw: float | None = Field(None, ge=0)
    """The most that may be fed in. Default: no limit."""
    rating_kva: float | None = Field(None, gt=0)
    """The station's apparent-power rating. Default: no limit."""
    min_power_factor: float = Field(0.0, ge=0, le=1)
    """The lowest power factor at the station; 0 for none."""
    reactive_price_per_mvarh: float = Field(0.0, ge=0)
    demand_charge_per_kw: float = Field(0.0, ge=0)
    """Paid on the month's highest import, at any hour."""
    month_peak_kw: float = Field(0.0, ge=0)
    """The month's peak so far, where no measured or carried state gives it."""
    trades: bool = False
    """Whether the site takes a day-ahead position and pays for deviating from it."""
    deviation_factor: float = Field(0.2, ge=0)
    """Deviations are priced at p ± this × |p|."""
    gate_closure: time = time(12)
    """Local time at which tomorrow's position is fixed. A later plan warns if it does not know that position."""


class Correlation(Record):
    between: tuple[Dimension, Dimension]
    value: float = Field(gt=-1, lt=1)


class Uncertainty(Record):
    price: float | None = Field(None, ge=0, le=1)
    """Relative standard deviation of the forecast. Unset: the measured error, else a default. So too the next four."""
    load: float | None = Field(None, ge=0, le=1)
    reactive: float | None = Field(None, ge=0, le=1)
    pv: float | None = Field(None, ge=0, le=1)
    wind: float | None = Field(None, ge=0, le=1)
    estimated_factor: float = Field(2.0, ge=1)
    """How much wider the price spread is in hours whose price is estimated."""
    correlations: tuple[Correlation, ...] = ()
    ev_sigma: float = Field(0.0, ge=0, lt=1)
    """σ: chargers are planned this share weaker, and vehicles as needing this share more energy."""
    ev_delta: float = Field(0.0, ge=0, lt=1)
    """δ: the tolerance that gives some of σ back."""
    ev_delta_past_ratings: bool = False
    """Let δ exceed σ and so pass the ratings. For studies only."""
    samples: int = Field(1000, ge=2, le=5000)
    """Days sampled by the `stochastic` method."""
    kept: int = Field(10, ge=1, le=200)
    """Days kept by backward reduction."""
    seed: int = Field(0, ge=0)


class Robust(Record):
    load_budget: int = Field(6, ge=0)
    """Hours in which the load may be at a bound. So too the next two."""
    price_budget: int = Field(6, ge=0)
    renewable_budget: int = Field(6, ge=0)
    ev_budget: int = Field(0, ge=0)
    """Hours in which chargers may be weaker, and arriving vehicles emptier, by `ev_deviation`."""
    load_deviation: float = Field(0.1, ge=0, le=1)
    price_deviation: float = Field(0.1, ge=0, le=1)
    renewable_deviation: float = Field(0.2, ge=0, le=1)
    ev_deviation: float = Field(0.1, ge=0, lt=1)
    islanding: Literal["weather", "reliability", "none"] = "weather"
    extension_hours: int = Field(2, ge=0, le=24)
    """Weather set: the hours by which an outage may extend a window, before and after together."""
    outage_hours: int = Field(4, ge=0, le=24)
    """Reliability set: Γ, the longest outage, starting at any time."""
    search: Literal["auto", "local", "exact"] = "auto"
    """How the worst case over the budgets is found. `auto` is exact on small sites."""


class Contingency(Record):
    hours: float = Field(1.0, gt=0, le=24)
    """How long an outage lasts in the `contingency` method."""
    min_outages_per_year: float = Field(0.0, ge=0)
    """Lines and generators that fail less often than this are left out."""
    include_grid: bool = True
    """Whether the loss of the connection itself is among the outages."""


class Incentives(Record):
    flexibility_per_mwh: float = Field(0.0, ge=0)
    security_per_mwh: float = Field(0.0, ge=0)


class PlainRule(Record):
    """What the site would do without a plan."""

    reserve_soc: float = Field(0.2, ge=0, le=1)
    """The share of its capacity that a store keeps for outages. A higher one would flatter the plan's cash saving."""


class Security(Record):
    voltage_deviation_weight: float = Field(0.0, ge=0)
    """Cost per bus and hour of 1 pu away from 1.0."""
    wsi_floor: float = Field(0.0, ge=0, lt=1)
    spinning_reserve_share: float = Field(0.0, ge=0, le=1)
    """Headroom of running generators, as a share of the load."""


class Adjust(Record):
    """Changes to the forecast and the equipment, as a what-if makes them."""

    load_scale: float = Field(1.0, ge=0, le=10)
    price_scale: float = Field(1.0, ge=0, le=100)
    devices_out: tuple[str, ...] = ()


class Solver(Record):
    method: Method = "hsro"
    strategy: Literal["decomposed", "whole"] = "decomposed"
    gap: float = Field(0.005, ge=0, le=0.5)
    """The proven gap at which to stop, relative to gross cost."""
    time_limit_seconds: float = Field(120.0, gt=0)
    threads: int = Field(2, ge=1, le=64)


@cache
def _zones() -> set[str]:
    """Listing them opens hundreds of files, and the loop reads the site twice a minute."""
    return available_timezones()


class Settings(Record):
    format_version: int = SITE_FORMAT
    name: str = Field(min_length=1, max_length=200)
    timezone: str
    latitude: float = Field(ge=-90, le=90)
    """North is positive."""
    longitude: float = Field(ge=-180, le=180)
    """East is positive."""
    currency: str = Field("EUR", min_length=1, max_length=8)
    """The code of the money in which all prices and costs are given. Changing it converts nothing."""
    step_minutes: Literal[60, 30, 15] = 60
    wind_unit: Literal["auto", "m/s", "km/h", "mph", "kn"] = "auto"
    """In which pages and notices give gusts. `auto` is what is usual in the site's time zone."""
    grid: Grid = Grid()
    tariff: Tariff = Tariff()
    sources: Sources = Sources()
    uncertainty: Uncertainty = Uncertainty()
    robust: Robust = Robust()
    contingency: Contingency = Contingency()
    islanding: Islanding = Islanding()
    lost_load: LostLoad = LostLoad()
    incentives: Incentives = Incentives()
    plain_rule: PlainRule = PlainRule()
    security: Security = Security()
    adjust: Adjust = Adjust()
    solver: Solver = Solver()
    schedule: Schedule = Schedule()
    notices: Notices = Notices()
    approval: Approval = Approval()
    mqtt: Mqtt = Mqtt()

    @property
    def wind_shown(self) -> tuple[WindUnit, float]:
        """The unit in which gusts are told, and how many of it make 1 m/s."""
        unit = usual_wind_unit(self.timezone) if self.wind_unit == "auto" else self.wind_unit
        return unit, PER_M_S[unit]

    @field_validator("timezone")
    @classmethod
    def _known_zone(cls, zone: str) -> str:
        if zone not in _zones():
            raise ValueError("not a known time zone; use a name such as Europe/Amsterdam")
        return zone

    @model_validator(mode="after")
    def _lost_load_in_this_money(self) -> "Settings":
        # The record is frozen, and an assignment would also mark the table as set.
        vars(self)["lost_load"] = self.lost_load.fitted(self.currency, self.tariff)
        return self
