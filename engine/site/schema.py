"""A whole site: its settings and its tables."""

from pathlib import Path

from pydantic import Field

from engine.records import Record
from engine.site import equipment as rows
from engine.site.settings import Settings

GRID = "grid"


class Site(Record):
    """Each tuple is the table of the same name: `batteries` is batteries.csv."""

    settings: Settings
    buses: tuple[rows.Bus, ...]
    lines: tuple[rows.Line, ...] = ()
    generators: tuple[rows.Generator, ...] = ()
    batteries: tuple[rows.Battery, ...] = ()
    springs: tuple[rows.Spring, ...] = ()
    lots: tuple[rows.Lot, ...] = ()
    vehicles: tuple[rows.Vehicle, ...] = ()
    pv: tuple[rows.Pv, ...] = ()
    wind: tuple[rows.Wind, ...] = ()
    shiftable_loads: tuple[rows.ShiftableLoad, ...] = ()
    elastic_loads: tuple[rows.ElasticLoad, ...] = ()
    outages: tuple[rows.PlannedOutage, ...] = ()
    deliveries: tuple[rows.Delivery, ...] = ()
    folder: Path | None = Field(None, exclude=True)
    """Where it was read from. Not stored with a plan."""

    def with_settings(self, **tables: Record) -> "Site":
        return self.model_copy(update={"settings": self.settings.model_copy(update=tables)})

    @property
    def has_grid(self) -> bool:
        """An outage of the grid with no start, end or reason also says that there is none."""
        never = any(one.what == GRID and not (one.start or one.end or one.reason) for one in self.outages)
        return self.settings.grid.connected and not never

    @property
    def grid_bus(self) -> str:
        return self.settings.grid.bus or self.buses[0].bus

    @property
    def storage(self) -> tuple[rows.Storage, ...]:
        return (*self.batteries, *self.springs)

    @property
    def renewables(self) -> tuple[rows.Pv | rows.Wind, ...]:
        return (*self.pv, *self.wind)

    @property
    def devices(self) -> tuple[rows.Device, ...]:
        return (
            *self.generators,
            *self.storage,
            *self.lots,
            *self.renewables,
            *self.shiftable_loads,
            *self.elastic_loads,
        )
