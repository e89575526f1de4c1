"""PV and wind: curtailment, and the inverters' reactive power. What they can give comes with the forecast."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from engine.arrays import Array, column
from engine.assets.kind import Amount, Device, Kind, Model, Read, Share, Size, facets, need
from engine.words import number

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet

SIDES = facets(4)
REACTIVE = ("pv_give_kvar", "pv_take_kvar")


class Pv(Device):
    kind, plural = "pv", "PV"
    peak_kw: Amount
    """The panels' rated power."""
    rating_kva: Size | None = None
    """The inverter's rating. Default: `peak_kw`."""
    tilt_deg: float = Field(30.0, ge=0, le=90)
    """From the horizontal."""
    azimuth_deg: float = Field(180.0, ge=0, le=360)
    """Clockwise from north. Default: facing the equator."""
    temperature_coefficient: float = Field(-0.004, ge=-0.02, le=0)
    """The change of output with the cells' temperature."""
    loss_share: Share = 0.14
    """Soiling, wiring and other losses."""
    reactive: bool = False
    """Whether it gives reactive power while it produces."""
    var_mode: bool = False
    """Whether it does so at night too."""
    forecast_file: str | None = Field(None, min_length=1)
    """A forecast of its output that stands in for Daybreak's own. Relative to the site's folder."""

    @property
    def kva(self) -> float:
        return self.peak_kw if self.rating_kva is None else self.rating_kva

    @property
    def nameplate(self) -> str:
        return f"{number(self.peak_kw, 'kW')} peak"


class Wind(Device):
    kind, plural = "wind", "Wind"
    rated_kw: Amount
    hub_height_m: float = Field(80.0, ge=5, le=300)
    shear_exponent: float = Field(1 / 7, ge=0, le=0.6)
    """Of the power law that lifts the wind to the hub."""
    cut_in_m_s: Amount = 3.0
    """Output begins."""
    rated_m_s: Size = 12.0
    """Output reaches the rating."""
    cut_out_m_s: Size = 25.0
    """The turbine stops."""
    forecast_file: str | None = Field(None, min_length=1)

    @model_validator(mode="after")
    def _curve(self) -> Self:
        need(self.cut_in_m_s < self.rated_m_s <= self.cut_out_m_s, "speeds must rise from cut-in to rated to cut-out")
        return self

    @property
    def nameplate(self) -> str:
        return number(self.rated_kw, "kW")


class Renewables(Kind):
    tables: ClassVar = {"pv": Pv, "wind": Wind}
    output, in_island = "renewable_kw", "renewable"

    def equations(self, m: Model, data: PlanData) -> None:
        site = data.site
        m.renewables, m.inverters = m.indices(len(site.renewables)), m.indices(len(site.pv))
        m.renewable_kw = m.decision(m.renewables)
        m.pv_give_kvar, m.pv_take_kvar = m.decision(m.inverters), m.decision(m.inverters)
        for i, b in enumerate(data.network.buses_of(site.renewables)):
            m.inject(b, kw=m.renewable_kw[i])
            if i in m.inverters:
                m.inject(b, kvar=m.pv_give_kvar[i] - m.pv_take_kvar[i])

        @m.Constraint(m.inverters, range(len(SIDES)))
        def pv_rating(m: Model, i: int, side: int) -> Model:
            """The inverter keeps its rating."""
            a, b = SIDES[side]
            return a * m.renewable_kw[i] + b * (m.pv_give_kvar[i] + m.pv_take_kvar[i]) <= site.pv[i].kva

    def fill(self, sheet: Sheet, scenario: Scenario) -> None:
        data, case, pv = scenario.data, scenario.case, scenario.data.site.pv
        usable = scenario.usable(data.site.renewables)
        sheet.bound("renewable_kw", 0, case.available_kw[case.span] * usable)
        daylight = data.base.available_kw[case.span, : len(pv)] > 0
        awake = (column(pv, "var_mode") > 0) | ((column(pv, "reactive") > 0) & daylight)
        sheet.only(awake, *REACTIVE, "pv_rating")
        for name in REACTIVE:
            sheet.bound(name, 0, usable[:, : len(pv)] * column(pv, "kva"))
            sheet.price("tie_break", name, data.penalties.tie_per_kwh * data.hours)

    def most_kw(self, data: PlanData) -> float:
        return float(data.base.available_kw.sum(axis=1).max())

    def power(self, scenario: Scenario, read: Read) -> tuple[Array, Array]:
        q_kvar = read("pv_give_kvar") - read("pv_take_kvar")
        return read("renewable_kw"), np.pad(q_kvar, ((0, 0), (0, len(scenario.data.site.wind))))

    def available_kw(self, scenario: Scenario) -> Array:
        return scenario.case.available_kw[scenario.case.span]
