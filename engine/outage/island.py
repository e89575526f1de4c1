"""The parts into which an outage splits the feeder, each with its own equipment."""

from collections.abc import Collection
from itertools import product

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from engine.arrays import Array
from engine.outage.feeder import Blocks, lay_buses
from engine.outage.outlook import Outlook
from engine.outage.rule.records import NOW, SOURCE, Work
from engine.outage.system import Stores, System, Units
from engine.site.schema import GRID

# Up to this many generators, every combination of them is weighed.
ALL_COMBINATIONS = 4


class Island:
    """`buses`, `unit_at` and so on are positions in the system's arrays."""

    def __init__(self, system: System, buses: Array, lines: Array, grid_up: bool, lost: Collection[str]) -> None:
        site, self.system = system.site, system
        self.on_grid = bool(grid_up and system.bus_index[site.grid_bus] in buses)
        self.buses, self.bus_records = lay_buses(system, buses, lines, self.on_grid)
        local = np.full(len(site.buses), -1)
        local[self.buses] = np.arange(len(buses))
        unit_bus = system.buses_of(system.generators)[: len(site.generators) + self.on_grid]
        at_bus = (unit_bus, system.buses_of(site.storage), system.fleet.pool_bus, system.free_bus)
        places = [np.flatnonzero(local[bus] >= 0) for bus in at_bus]
        self.unit_at, self.store_at, _, self.free_at = places
        self.source_buses = [local[bus[at]] for bus, at in zip(at_bus, places, strict=True)]
        self.units = Units([system.generators[g] for g in self.unit_at], system.units.idle_kw[self.unit_at])
        self.stores, self.limited = Stores(site, self.store_at), system.limited[system.tank_at[self.unit_at], None]
        self.unit_up = system.up([unit.name for unit in system.generators], lost)[:, self.unit_at]
        self.store_up = system.up([store.name for store in site.storage], lost)[:, self.store_at]
        self.can_be_led = bool(self.units.forming.any() or self.stores.forming.any())
        gone = np.isin(
            np.arange(len(system.free_bus)), [i for i, d in enumerate(system.free_devices) if d.name in lost]
        )
        self.free_kw = (system.free_kw * ~gone)[:, self.free_at]
        self.pairs = [
            (self.store_at.tolist().index(store), self.free_at.tolist().index(array))
            for store, array in site.shared_inverters.items()
            if store in self.store_at
        ]
        """A store and the PV on its inverter, by their places in this island."""
        self.shunt_kw = sum(site.buses[b].shunt_kw for b in buses)

        self.blocks = Blocks(system, self.buses, self.bus_records["fixed_kvar"])
        self.sets = self._sets()
        self.outlook = Outlook(self)
        self.blocks.records["dwell_kw"] = self.outlook.dwell_kw
        self.blocks.records["own_dwell_kw"][:, :-1] = np.diff(self.outlook.dwell_kw, axis=1)
        self.edges = np.cumsum([0, *map(len, places)])
        """Where generators, stores, pools and renewables begin and end among the sources."""
        self._sources = self._lay_sources(lost)
        self._sources["at"] = np.concatenate(places)
        self._sources["bus"] = np.concatenate(self.source_buses)
        self._now = self._lay_steps()

    def work(self, first: int, last: int) -> Work:
        """By step. A copy of whatever the rule writes to, so that threads can share the island."""
        own = (self._now, self._sources, self.blocks.records, self.bus_records, self.outlook.sets)
        return Work._make([*(_copied(records[first:last]) for records in own), self.sets])

    def _sets(self) -> Array:
        """By set and unit: the combinations of generators that may run together. The connection is in all."""
        count = len(self.unit_at) - self.on_grid
        if count <= ALL_COMBINATIONS:
            sets = np.array(list(product((0, 1), repeat=count))).reshape(2**count, count)
        else:
            rank = np.argsort(np.lexsort((-self.units.most_kw[:count, 0], self.limited[:count, 0])))
            sets = np.vstack([rank < np.arange(count + 1)[:, None], np.eye(count), 1 - np.eye(count)])
        return np.ascontiguousarray(np.c_[sets, np.ones((len(sets), int(self.on_grid)))] > 0)

    def _lay_sources(self, lost: Collection[str]) -> Array:
        system, units, stores = self.system, self.units, self.stores
        sources = np.zeros((system.length, self.edges[-1]), SOURCE)
        of_units, of_stores, _, free = np.split(sources, self.edges[1:-1], axis=1)
        same = ("least_kvar", "most_kvar", "idle_kw", "up_hours", "down_hours", "delay_hours", "start_hazard")
        columns = {name: getattr(units, name) for name in (*same, "hazard_per_h", "forming")}
        columns |= {"rated_kw": units.most_kw, "min_kw": units.least_kw, "limited": self.limited}
        for name, values in (columns | {"ramp_kw": units.ramp_kw_per_h * system.hours}).items():
            of_units[name] = values[:, 0]
        for name in ("kva", "floor_kwh", "full_kwh", "into", "out", "per_kvar", "forming"):
            of_stores[name] = getattr(stores, name)[:, 0]
        for name in ("capacity_kwh", "taper_hours", "leak_per_h", "inverter_kva"):
            of_stores[name] = getattr(stores, name)[:, 0]
        of_stores["charge_kw"] = (stores.in_kw * (stores.from_grid | (not self.on_grid)))[:, 0]
        tank = of_units["tank"] = system.tank_at[self.unit_at]
        of_units["rate"], of_units["paired"] = (
            np.r_[system.site.tanks.rate, 1][self.unit_at],
            np.bincount(tank)[tank] > 1,
        )
        of_units["up"], of_stores["up"], of_stores["rated_kw"] = self.unit_up, self.store_up, stores.out_kw[:, 0]
        # The connection leads, else the largest store, since it needs no start.
        kind = np.r_[np.where(self.unit_at == len(system.generators) - 1, 0, 2), np.ones(len(self.store_at))]
        sources["rank"][:, : len(kind)] = np.argsort(np.lexsort((-np.r_[units.most_kw, stores.kva][:, 0], kind)))

        free["forecast_kw"], free["rated_kw"] = self.free_kw, system.free_limit_kw[self.free_at, 0]
        free["in_rest_kw"], free["in_dwell_kw"] = self.outlook.free_in_rest_kw, self.outlook.free_in_dwell_kw
        for column, i in enumerate(self.free_at[self.free_at < len(system.site.pv)]):
            pv = system.site.pv[i]
            awake = pv.var_mode | (pv.reactive & (system.free_kw[:, i] > 0))
            free["kva"][:, column] = pv.kva * awake * system.up([pv.name], lost)[:, 0]
        for store, array in self.pairs:
            of_stores["paired"][:, store] = free["paired"][:, array] = True
            of_stores["partner"][:, store], free["partner"][:, array] = self.edges[3] + array, self.edges[1] + store
            # The store speaks for the inverter's reactive power.
            free["kva"][:, array] *= ~self.store_up[:, store]
        return sources

    def _lay_steps(self) -> Array:
        system, now = self.system, np.zeros(self.system.length, NOW)
        values = {
            "step": np.arange(system.length),
            "step_hours": system.hours,
            "rest_hours": self.outlook.rest_hours,
            "rise_in_rest": self.outlook.rise_in_rest,
            "usable_kwh": self.stores.usable_kwh.sum(),
            "round_trip": self.outlook.round_trip,
            "shunt_kw": self.shunt_kw,
            "shunt_kvar": sum(system.site.buses[b].shunt_kvar for b in self.buses),
            "source2": system.site.settings.grid.voltage_pu**2 if self.on_grid else 1.0,
            "accepted_hours": (system.rules.accepted_break_seconds + 0.01) / 3600,
            "critical_kw": self.blocks.total_kw[:, self.blocks.critical],
            "all_kw": self.blocks.total_kw[:, -1],
            "critical": self.blocks.critical,
            "known_out": system.known_out,
            "can_be_led": self.can_be_led,
        }
        for name, value in (values | dict(zip(("units", "stores", "pools"), self.edges[1:], strict=False))).items():
            now[name] = value
        return now


def _copied(records: Array) -> Array:
    """As bytes, since NumPy would copy field by field."""
    return records.view(np.uint8).copy().view(records.dtype)


def layouts(system: System, lost: Collection[str]) -> list[list[Island]]:
    """By step: the islands. Steps with the same lines in service share one list."""
    site = system.site
    closed = system.up([line.line for line in site.lines], lost)
    closed &= np.array([not line.normally_open or line.line in system.closed_ties for line in site.lines], bool)
    states = np.c_[closed, system.up([GRID], lost)]
    ends = np.array([[system.bus_index[line.from_bus], system.bus_index[line.to_bus]] for line in site.lines], int)
    start, end = ends.reshape(-1, 2).T
    by_step, named = [], repr(sorted(lost)).encode()
    for state in states:
        if (key := named + state.tobytes()) not in system.layouts:
            live = np.flatnonzero(state[:-1])
            graph = sparse.csr_array((np.ones(len(live)), (start[live], end[live])), shape=(len(site.buses),) * 2)
            count, label = connected_components(graph, directed=False)
            found = [
                Island(system, np.flatnonzero(label == part), live[label[start[live]] == part], state[-1], lost)
                for part in range(count)
            ]
            system.layouts.setdefault(key, found)
        by_step.append(system.layouts[key])
    return by_step
