"""The feeder as arrays, and the parts into which an outage splits it."""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order, connected_components

from engine.arrays import Array, column
from engine.assets.generator import Generator
from engine.assets.kind import Device
from engine.assets.storage import Storage
from engine.risk.cases import Case
from engine.site.schema import GRID, Site

# Squared voltages are held in thousandths, which keeps the matrix well scaled beside powers in kW.
VOLT = 1000.0


class Network:
    """Impedances are in per unit on a base of 1 kVA."""

    def __init__(self, site: Site) -> None:
        self.site = site
        self.index = {bus.bus: i for i, bus in enumerate(site.buses)}
        self.root = self.index[site.grid_bus]
        self.from_bus = np.array([self.index[line.from_bus] for line in site.lines], int)
        self.to_bus = np.array([self.index[line.to_bus] for line in site.lines], int)
        base_ohm = 1000 * column(site.buses, "kv")[self.to_bus] ** 2
        self.r, self.x = column(site.lines, "r_ohm") / base_ohm, column(site.lines, "x_ohm") / base_ohm
        self.z = np.hypot(self.r, self.x)
        self.tap2 = column(site.lines, "tap") ** 2
        self.rating_kva = column(site.lines, "rating_kva")
        self.parts: dict[bytes, tuple[Part, ...]] = {}
        """Those that have been worked out, by what is in service."""
        self.normally_closed = column(site.lines, "normally_open") == 0

    def buses_of(self, devices: Sequence[Device]) -> Array:
        return np.array([self.index[device.bus] for device in devices], int)

    def graph(self, closed: Array) -> sparse.csr_array:
        ends = (self.from_bus[closed], self.to_bus[closed])
        return sparse.csr_array((np.ones(closed.sum()), ends), shape=(len(self.index),) * 2)

    @cached_property
    def path(self) -> Array:
        """By bus and line: whether the line lies between the bus and the grid, as normally switched."""
        order, parent = breadth_first_order(self.graph(self.normally_closed), self.root, directed=False)
        between = {frozenset((self.from_bus[i], self.to_bus[i])): i for i in np.flatnonzero(self.normally_closed)}
        path = np.zeros((len(self.index), len(self.z)), bool)
        for bus in order[1:]:
            path[bus] = path[parent[bus]]
            path[bus, between[frozenset((bus, parent[bus]))]] = True
        return path

    @property
    def far_bus(self) -> Array:
        return np.where(self.path[self.from_bus, np.arange(len(self.z))], self.from_bus, self.to_bus)


@dataclass(frozen=True)
class Part:
    """Buses that hang together."""

    buses: Array
    on_grid: bool
    formers: tuple[Storage | Generator, ...]
    """The grid-forming units in service, best leader first: a store needs no start, so it leads a generator."""

    @property
    def live(self) -> bool:
        return self.on_grid or bool(self.formers)

    @property
    def needs_generator(self) -> bool:
        return not self.on_grid and bool(self.formers) and isinstance(self.formers[0], Generator)


@dataclass(frozen=True)
class Topology:
    """Arrays are by step of a case, and by line or bus."""

    parts: list[tuple[Part, ...]]
    closed: Array
    live: Array
    on_grid: Array
    source_pu: Array
    """NaN but where the grid or an island's leader holds the voltage."""


def topology(network: Network, case: Case) -> Topology:
    site = network.site
    ties = np.array([line.line in case.closed_ties for line in site.lines], bool)
    closed = (network.normally_closed | ties) & case.up(line.line for line in site.lines)
    formers: list[Storage | Generator] = [
        *sorted((unit for unit in site.storage if unit.grid_forming and unit.kva > 0), key=lambda unit: -unit.kva),
        *sorted((unit for unit in site.generators if unit.grid_forming), key=lambda unit: -unit.p_max_kw),
    ]
    up = case.up([GRID, *(unit.name for unit in formers)])
    shape = (case.steps, len(site.buses))
    found = Topology([], closed, np.zeros(shape, bool), np.zeros(shape, bool), np.full(shape, np.nan))
    seen = network.parts
    for step in range(case.steps):
        key = closed[step].tobytes() + up[step].tobytes()
        if key not in seen:
            count, label = connected_components(network.graph(closed[step]), directed=False)
            ready = [unit for unit, is_up in zip(formers, up[step, 1:], strict=True) if is_up]
            seen[key] = tuple(
                Part(
                    buses=np.flatnonzero(label == part),
                    on_grid=bool(up[step, 0] and label[network.root] == part),
                    formers=tuple(unit for unit in ready if label[network.index[unit.bus]] == part),
                )
                for part in range(count)
            )
        found.parts.append(seen[key])
        for part in seen[key]:
            found.live[step, part.buses], found.on_grid[step, part.buses] = part.live, part.on_grid
            if part.on_grid:
                found.source_pu[step, network.root] = site.settings.grid.voltage_pu
            elif part.formers:
                found.source_pu[step, network.index[part.formers[0].bus]] = 1.0
    return found
