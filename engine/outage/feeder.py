"""An island's buses and lines, and its load as blocks, laid out for the rule."""

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import breadth_first_order

from engine.arrays import Array
from engine.outage.rule.blocks import MOST_PASSED
from engine.outage.rule.records import BLOCK, BUS, SLACK_KW, Record
from engine.outage.system import System, numbers

# Below this a feeder on the grid is near collapse.
GRID_LIMITS_PU = (0.7, 1.3)


def lay_buses(system: System, buses: Array, lines: Array, on_grid: bool) -> tuple[Array, Array]:
    """The buses' positions in the system, parents first, and their records by step."""
    site, rules = system.site, system.rules
    wires = [site.lines[i] for i in lines]
    start, end = (np.array([system.bus_index[getattr(w, side)] for w in wires], int) for side in ("from_bus", "to_bus"))
    graph = sparse.csr_array((np.ones(len(wires)), (start, end)), shape=(len(site.buses),) * 2)
    order, parent = breadth_first_order(graph, buses[0], directed=False)
    between = {frozenset(pair): i for i, pair in enumerate(zip(start, end, strict=True))}
    place, own = {bus: i for i, bus in enumerate(order)}, [site.buses[b] for b in order]
    records = np.zeros(len(order), BUS)
    records["ratio"], records["rating_kva"] = 1, np.inf
    for record, bus in zip(records[1:], order[1:], strict=True):
        i = between[frozenset((bus, parent[bus]))]
        record["parent"], wire = place[parent[bus]], wires[i]
        record["ratio"] = records["ratio"][record["parent"]] * wire.tap ** (2 if end[i] == bus else -2)
        per_ohm = records["ratio"][place[end[i]]] / (1000 * site.buses[end[i]].kv ** 2)
        record["r"], record["x"], record["rating_kva"] = (
            wire.r_ohm * per_ohm,
            wire.x_ohm * per_ohm,
            wire.rating_kva or np.inf,
        )
    low, high = GRID_LIMITS_PU if on_grid else (rules.v_min_pu, rules.v_max_pu)
    records["lowest"] = np.minimum(numbers(own, "v_min_pu")[:, 0], low) ** 2 * records["ratio"]
    records["highest"] = np.maximum(numbers(own, "v_max_pu")[:, 0], high) ** 2 * records["ratio"]
    for name in ("shunt_kw", "shunt_kvar"):
        records[name] = numbers(own, name)[:, 0] / records["ratio"]
    by_step = np.tile(records, (system.length, 1))
    # Reactive load with no active load beside it is removed by no shedding.
    by_step["fixed_kvar"] = np.where(system.load_kw[:, order] > SLACK_KW, 0, system.load_kvar[:, order])
    return order, by_step


class Blocks:
    """Critical before ordinary; then by priority; then the small first."""

    def __init__(self, system: System, buses: Array, fixed_kvar: Array) -> None:
        found = []
        for is_ordinary, demand in enumerate((system.critical_kw, system.ordinary_kw)):
            for local, b in enumerate(buses):
                if (peak := demand[:, b].max()) > 0:
                    bus = system.site.buses[b]
                    found.append(((is_ordinary, -bus.priority, bus.continuous, peak, b), local, demand[:, b]))
        found.sort(key=lambda block: block[0])
        self.count, self.critical = len(found), sum(not key[0] for key, _, _ in found)
        local_bus = np.array([local for _, local, _ in found], int)
        self.bus = buses[local_bus]
        self.kw = np.array([kw for _, _, kw in found]).reshape(self.count, system.length).T
        load_kw = system.load_kw[:, self.bus]
        kvar = self.kw * np.divide(system.load_kvar[:, self.bus], load_kw, out=0 * load_kw, where=load_kw > SLACK_KW)
        self.records = records = np.zeros((system.length, self.count + 1), BLOCK)
        records["kw"][:, :-1], records["kvar"][:, :-1], records["bus"][:, :-1] = self.kw, kvar, local_bus
        records["own_kw"], records["own_kvar"] = records["kw"], records["kvar"]
        records["continuous"][:, :-1] = [key[2] for key, _, _ in found]
        records["total_kw"][:, 1:], records["total_kvar"][:, 1:] = self.kw.cumsum(axis=1), kvar.cumsum(axis=1)
        records["total_kvar"] += fixed_kvar.sum(axis=1, keepdims=True)
        self.total_kw = records["total_kw"]
        """By step and whole level."""

    def served(self, now: Record) -> Array:
        """By block: the share that the rule has on."""
        each = np.arange(self.count)
        return np.asarray(
            np.clip(now["level"] - each, 0, 1) * (1 - (now["passed_over"] >> each.clip(max=MOST_PASSED) & 1))
        )
