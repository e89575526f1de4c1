"""An electric spring: a store, and the non-critical ZIP load in series with it.

At voltage u the load draws Z·u² + I·u + P, which near 1 pu is 1 + (Z + I/2)·(u² − 1). The bus's voltage moves it
by itself, and the spring's series voltage moves it on purpose.

The AC flow uses the true curve. In an island the load is taken as at 1 pu, and the leader carries the difference: about
1% of that load for each 0.01 pu.
"""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar, Self

import numpy as np
from pydantic import Field, model_validator

from engine.arrays import Array, column
from engine.assets.kind import Amount, Kind, Model, Share, need
from engine.assets.storage import Storage

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet
    from engine.site.schema import Site


class Spring(Storage):
    kind, plural = "spring", "Springs"
    loss_per_kw: float = Field(0.09, ge=0, lt=1)
    """The converter's loss on active power."""
    loss_per_kvar: float = Field(0.0475, ge=0, lt=1)
    """The converter's loss on reactive power."""
    load_share: Share = 1.0
    """The share of the bus's ordinary load that is in series with the spring."""
    z_share: Share = 0.4
    """That load's constant-impedance part. What `z_share` and `i_share` leave is constant power."""
    i_share: Share = 0.3
    """That load's constant-current part."""
    series_voltage_pu: float = Field(0.0, ge=0, le=0.2)
    """The most by which the spring can raise or lower that load's voltage."""
    comfort_per_kwh: Amount = 0.0
    """What it is worth not to move that load. Not cash."""

    @model_validator(mode="after")
    def _zip(self) -> Self:
        need(self.z_share + self.i_share <= 1 + 1e-9, "z_share and i_share add up to more than 1")
        return self

    @property
    def losses(self) -> tuple[float, float, float]:
        return 1 - self.loss_per_kw, 1 / (1 + self.loss_per_kw), self.loss_per_kvar


class Springs(Kind):
    """The load alone. The battery and its converter are one of the `Stores`."""

    tables: ClassVar = {"springs": Spring}

    def devices(self, site: Site) -> tuple[()]:
        return ()

    def equations(self, m: Model, data: PlanData) -> None:
        bus_of, (down, up) = data.network.buses_of(data.site.springs), reach(data)
        m.springs = m.indices(len(bus_of))
        m.spring_lower_kw, m.spring_raise_kw = m.decision(m.springs), m.decision(m.springs)
        m.spring_nominal_kw, m.spring_nominal_kvar = m.given(m.springs), m.given(m.springs)
        for i, b in enumerate(bus_of):
            m.lessen(b, m.spring_lower_kw[i])
            m.lessen(b, m.spring_raise_kw[i], -1)
            m.inject(
                b,
                m.spring_nominal_kw[i] - m.at_voltage(b, "spring_kw", i),
                m.spring_nominal_kvar[i] - m.at_voltage(b, "spring_kvar", i),
            )

        @m.Constraint(m.springs)
        def spring_series_voltage(m: Model, i: int) -> Model:
            """The series voltage is bounded, and moves only load that is on."""
            used = m.spring_lower_kw[i] + float(down[i] / up[i] if up[i] else 1) * m.spring_raise_kw[i]
            return used <= float(down[i]) * (m.ordinary_kw[bus_of[i]] - m.ordinary_off_kw[bus_of[i]])

    def fill(self, sheet: Sheet, scenario: Scenario) -> None:
        data, span, springs = scenario.data, scenario.case.span, scenario.data.site.springs
        bus_of = data.network.buses_of(springs)
        # Off the grid a bus may be shed whole, so there the load is taken as held at its set voltage.
        ordinary = np.maximum(data.load_kw[span], 0) * (1 - data.critical_share) * scenario.topology.on_grid
        moving_kw = ordinary[:, bus_of] * slope(data)
        for unit, moving in (("kw", moving_kw), ("kvar", moving_kw * data.kvar_per_kw[span][:, bus_of])):
            sheet.profile(f"spring_{unit}", moving)
            sheet.give(f"spring_nominal_{unit}", moving)
        for name in ("spring_lower_kw", "spring_raise_kw"):
            sheet.bound(name, 0, np.where(scenario.usable(springs), np.inf, 0))
            sheet.price("comfort", name, (column(springs, "comfort_per_kwh") + data.penalties.tie_per_kwh) * data.hours)


def slope(data: PlanData) -> Array:
    """By spring: the share of the bus's ordinary load that moves with u²."""
    springs = data.site.springs
    return column(springs, "load_share") * (column(springs, "z_share") + column(springs, "i_share") / 2)


def reach(data: PlanData) -> tuple[Array, Array]:
    """The shares of the bus's ordinary load that a spring can take off and put on."""
    series = column(data.site.springs, "series_voltage_pu")
    return slope(data) * (2 * series - series**2), slope(data) * (2 * series + series**2)
