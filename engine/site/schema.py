"""A whole site: its settings and its tables."""

from datetime import datetime
from pathlib import Path
from typing import Any, Self

from pydantic import ConfigDict, Field, TypeAdapter, ValidationInfo, field_validator, model_validator

from engine.assets import KINDS, asset_tables, device_tables
from engine.assets.generator import Delivery, Generator
from engine.assets.generator.tanks import Refill, Tanks, tanks_of
from engine.assets.kind import Device
from engine.assets.renewables import Pv, Wind
from engine.assets.shiftable import ShiftableLoad
from engine.assets.spring import Spring
from engine.assets.storage import Battery, Storage
from engine.assets.vehicles import ElasticLoad, Lot, Vehicle
from engine.errors import Problem
from engine.records import Record
from engine.site.equipment import Bus, Line, PlannedOutage
from engine.site.settings import Settings

GRID = "grid"


class Site(Record):
    """Each tuple is the table of the same name: `batteries` is batteries.csv. A new kind of asset needs no field."""

    model_config = ConfigDict(extra="allow")

    settings: Settings
    buses: tuple[Bus, ...]
    lines: tuple[Line, ...] = ()
    generators: tuple[Generator, ...] = ()
    batteries: tuple[Battery, ...] = ()
    springs: tuple[Spring, ...] = ()
    lots: tuple[Lot, ...] = ()
    vehicles: tuple[Vehicle, ...] = ()
    pv: tuple[Pv, ...] = ()
    wind: tuple[Wind, ...] = ()
    shiftable_loads: tuple[ShiftableLoad, ...] = ()
    elastic_loads: tuple[ElasticLoad, ...] = ()
    outages: tuple[PlannedOutage, ...] = ()
    deliveries: tuple[Delivery, ...] = ()
    folder: Path | None = Field(None, exclude=True)
    """Where it was read from. Not stored with a plan."""
    passed_over: tuple[Problem, ...] = Field((), exclude=True)
    """The columns of its files that were not read. A plan keeps them as findings."""

    @field_validator("pv")
    @classmethod
    def _facing_the_equator(cls, arrays: tuple[Pv, ...], known: ValidationInfo) -> tuple[Pv, ...]:
        """The azimuth stays unset, so that it follows the latitude. A stored plan has its own written out."""
        south = "settings" in known.data and known.data["settings"].latitude < 0
        facing: dict[str, Any] = {"azimuth_deg": 0.0 if south else 180.0}
        return tuple(
            pv if "azimuth_deg" in pv.model_fields_set else Pv.model_construct(pv.model_fields_set, **dict(pv) | facing)
            for pv in arrays
        )

    @model_validator(mode="after")
    def _other_tables(self) -> Self:
        others, known = self.model_extra or {}, asset_tables()
        for name, rows in others.items():
            if name not in known:
                raise ValueError(f"there is no table {name}")
            others[name] = TypeAdapter(tuple[known[name], ...]).validate_python(rows)  # type: ignore[valid-type]
        return self

    def table(self, name: str) -> tuple[Any, ...]:
        return getattr(self, name, ())

    def with_settings(self, **tables: Record | int) -> "Site":
        return self.model_copy(update={"settings": self.settings.model_copy(update=tables)})

    @property
    def has_grid(self) -> bool:
        """An outage of the grid with no start, end or reason also says that there is none."""
        never = any(one.what == GRID and not (one.start or one.end or one.reason) for one in self.outages)
        return self.settings.grid.connected and not never

    @property
    def can_take_over(self) -> bool:
        """Whether any grid-forming unit may be running when the grid is lost, or starts in time."""
        in_time = self.settings.islanding.starts_in_time
        ready = (unit for unit in self.generators if not unit.standby_only or in_time(unit.start_delay_minutes))
        return any(store.grid_forming for store in self.storage) or any(unit.grid_forming for unit in ready)

    def out_of_service(self, time: datetime) -> set[str]:
        listed = (one for one in self.outages if (one.start or time) <= time and (one.end is None or time < one.end))
        return {*self.settings.adjust.devices_out, *(one.what for one in listed)} - {GRID}

    @property
    def grid_bus(self) -> str:
        return self.settings.grid.bus or self.buses[0].bus

    @property
    def storage(self) -> tuple[Storage, ...]:
        return tuple(row for table in device_tables(Storage) for row in self.table(table))

    @property
    def tanks(self) -> Tanks:
        return tanks_of(self.generators)

    @property
    def refills(self) -> tuple[Refill, ...]:
        """The deliveries, each by its tank and in kWh."""
        return tuple(map(self.tanks.refill, self.deliveries))

    @property
    def shared_inverters(self) -> dict[int, int]:
        """By place in `storage`: the place of the PV array on whose inverter it is."""
        arrays = {array.name: i for i, array in enumerate(self.pv)}
        pairs = ((i, getattr(store, "shares_inverter_with", None)) for i, store in enumerate(self.storage))
        return {i: arrays[name] for i, name in pairs if name}

    @property
    def renewables(self) -> tuple[Pv | Wind, ...]:
        return (*self.pv, *self.wind)

    @property
    def devices(self) -> tuple[Device, ...]:
        with_rows = [device for kind in KINDS for device in kind.devices(self)]
        return (*with_rows, *self.shiftable_loads)

    @property
    def sources(self) -> tuple[Device, ...]:
        """The devices that an island takes as plain sources."""
        return tuple(device for kind in KINDS if kind.in_island == "source" for device in kind.devices(self))

    @property
    def occupied_buses(self) -> int:
        """Those with a load or a device. An empty bus must not change how a site is planned."""
        loaded = {bus.bus for bus in self.buses if bus.load_kw or bus.load_kvar}
        return max(len(loaded | {device.bus for device in self.devices}), 1)
