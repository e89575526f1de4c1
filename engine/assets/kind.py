"""What a kind of asset says about itself. docs/architecture.md shows how to add one.

A kind gives a `Device`, whose fields are its table's columns; `equations` and `fill` for the model; `output`, `level`
and `cash_terms` for the tables, the carried state and the cash cost; and `island_kw` for the simulator. A row that
extends `Storage` is a store instead, and may lead an island. The Site page takes a column's unit from its name, and its
help from its docstring.
"""

from __future__ import annotations

from collections.abc import Callable
from typing import TYPE_CHECKING, Annotated, Any, ClassVar, Literal

import numpy as np
from pydantic import Field

from engine.arrays import Array
from engine.records import Record

if TYPE_CHECKING:
    from engine.forecast.schema import Forecast
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet
    from engine.site.schema import Site

Model = Any
"""One time step in Pyomo: see engine/model/step.py. mypy cannot see its components."""
Read = Callable[[str], Array]
"""A solution's values by step and item, by the variable's name."""

Name = Annotated[str, Field(min_length=1, max_length=100)]
Amount = Annotated[float, Field(ge=0, le=1e9)]
Size = Annotated[float, Field(gt=0, le=1e9)]
Share = Annotated[float, Field(ge=0, le=1)]
Efficiency = Annotated[float, Field(gt=0, le=1)]


def need(holds: bool, message: str) -> None:
    if not holds:
        raise ValueError(message)


class Device(Record):
    """One row of a kind's table. The field names are the column names."""

    kind: ClassVar[str]
    """As in a plan's `devices` table."""
    plural: ClassVar[str]
    """As on a page."""
    name: Name
    bus: Name

    @property
    def nameplate(self) -> str:
        """Its size, in a few words."""
        return ""


class Kind:
    """Arrays are by step, and by device in the order of `devices`."""

    tables: ClassVar[dict[str, type[Record]]]
    """Its files in a site's folder, without `.csv`, and their rows."""
    output: ClassVar[str] = ""
    """The variable that holds each device's power into the feeder."""
    level: ClassVar[str] = ""
    """The variable that holds each device's energy, which is its state and may carry a reserve."""
    cash_terms: ClassVar[tuple[str, ...]] = ()
    """Those of its costs that are paid in money."""
    in_island: ClassVar[Literal["source", "unit", "store", "pool", "renewable"]] = "source"
    """What the outage simulator takes it for. A source gives up to `island_kw`, if another unit leads."""

    def devices(self, site: Site) -> tuple[Any, ...]:
        """Those that get rows in the `devices` table."""
        return tuple(row for table in self.tables for row in site.table(table) if isinstance(row, Device))

    def is_at(self, site: Site) -> bool:
        return bool(self.devices(site)) or any(site.table(table) for table in self.tables)

    def equations(self, m: Model, data: PlanData) -> None:
        """Its variables and constraints in one step, and what it injects."""
        raise NotImplementedError

    def fill(self, sheet: Sheet, scenario: Scenario) -> None:
        """A case's bounds, given values and costs."""
        raise NotImplementedError

    def most_kw(self, data: PlanData) -> float:
        """The most that all its devices together can give or take."""
        raise NotImplementedError

    def output_buses(self, data: PlanData) -> Array:
        """By item of `output`."""
        return data.network.buses_of(self.devices(data.site))

    def power(self, scenario: Scenario, read: Read) -> tuple[Array, Array]:
        """The active and reactive set-points."""
        p_kw = read(self.output)
        return p_kw, np.zeros_like(p_kw)

    def energy_kwh(self, scenario: Scenario, read: Read, p_kw: Array, q_kvar: Array) -> Array:
        """As each step ends, at the power that the AC flow found. NaN where there is none to speak of."""
        return read(self.level) if self.level else np.full_like(p_kw, np.nan)

    def reserve_kwh(self, scenario: Scenario, reserves: Read) -> Array:
        return (
            reserves(self.level)
            if self.level
            else np.zeros((scenario.case.steps, len(self.devices(scenario.data.site))))
        )

    def available_kw(self, scenario: Scenario) -> Array | float:
        """What the weather allows."""
        return np.nan

    def island_kw(self, site: Site, forecast: Forecast) -> Array:
        """What a source can be counted on to give in an island. Nothing, unless the kind says more."""
        return np.zeros((len(forecast.times), len(self.devices(site))))


def facets(count: int) -> list[tuple[float, float]]:
    """(a, b) with a·|P| + b·|Q| ≤ S for each side of a polygon inscribed in the circle, `count` to a quadrant."""
    half = np.pi / 4 / count
    angles = half * (2 * np.arange(count) + 1)
    return list(zip((np.cos(angles) / np.cos(half)).tolist(), (np.sin(angles) / np.cos(half)).tolist(), strict=True))
