"""Voltages that the solver works out only where they matter.

A voltage depends on every flow above it, so the rows that carry it make each pivot touch the whole feeder. In an
outage most buses are nowhere near a limit. Such a bus rests: its line's row is left open, and its voltage is fixed at
what the last flows gave. It wakes, with the path from its source, once it would pass a limit.
"""

import numpy as np
from scipy.sparse.linalg import splu

from engine.arrays import Array
from engine.model.build import Built
from engine.model.feeder import VOLT, loss_tangents

# With fewer buses than this there is nothing to gain.
LEAST_BUSES = 20
# A step whose resting voltages have misled its losses this often wakes whole.
MOST_CORRECTIONS = 3
PAST_LIMIT = 1e-6 * VOLT


class Voltages:
    """Arrays are flat, over the steps and the live buses that hold no source.

    The limit is a bus's band on the grid. In an island, where the band is only a preference, it is the hard one.
    """

    def __init__(self, built: Built) -> None:
        program, topology, network = built.program, built.scenario.topology, built.scenario.data.network
        free = topology.live & np.isnan(topology.source_pu)
        carrying = topology.closed & topology.live[:, network.to_bus]
        self._built, self._step = built, np.nonzero(free)[0]
        self.columns = program.columns("voltage2")[free]
        self.rows = program.rows_of("feeder_voltage_drop")[carrying]
        self._drops = program.rows.matrix[self.rows]
        self._ends = self._drops[:, self.columns]
        self._factors = splu(self._ends.tocsc())

        bands = program.rows_of("feeder_voltage_band")[free]
        under, over = (
            program.upper[program.columns(side)[free]] * ~topology.on_grid[free] for side in ("under", "over")
        )
        self._lowest, self._highest = program.rows.lower[bands] - under, program.rows.upper[bands] + over
        self.assumed = np.clip(VOLT, self._lowest, self._highest)
        self.awake, self.row_awake = np.zeros(len(self.columns), bool), np.zeros(len(self.rows), bool)
        self._corrections = np.zeros(len(free), int)
        # A voltage that moves a load is always needed.
        other_rows = np.ones(len(program.rows))
        other_rows[self.rows] = other_rows[bands] = 0
        self._wake((other_rows @ abs(program.rows.matrix))[self.columns] > 0)

    @staticmethod
    def of(built: Built) -> "Voltages | None":
        """None where every voltage may as well stay awake."""
        topology = built.scenario.topology
        free = topology.live & np.isnan(topology.source_pu)
        return Voltages(built) if free.sum(axis=1).max() >= LEAST_BUSES else None

    def made_true(self, x: Array) -> Array:
        """The solution with the voltages that its flows give."""
        true = x.copy()
        true[self.columns] -= self._factors.solve(self._drops @ x[: self._drops.shape[1]])
        return true

    def wake_at_limits(self, x: Array) -> bool:
        voltage2 = x[self.columns]
        return self._wake((voltage2 < self._lowest - PAST_LIMIT) | (voltage2 > self._highest + PAST_LIMIT))

    def mislead(self, x: Array, allowed_kva: Array) -> bool:
        """Whether the assumed voltages put a step's losses off by more than is allowed."""
        seen = x.copy()
        seen[self.columns[~self.awake]] = self.assumed[~self.awake]
        off_kva = (loss_tangents(self._built, seen).true_kva - loss_tangents(self._built, x).true_kva).sum(axis=1)
        misled = np.abs(off_kva) > allowed_kva
        self._corrections += misled
        self._wake((self._corrections >= MOST_CORRECTIONS)[self._step])
        return bool(misled.any())

    def assume(self, x: Array) -> None:
        self.assumed = np.clip(x[self.columns], self._lowest, self._highest)

    def _wake(self, buses: Array) -> bool:
        if not (buses & ~self.awake).any():
            return False
        # Solving with the transpose marks the lines between the buses and their source.
        self.row_awake |= np.abs(self._factors.solve(buses.astype(float), "T")) > 1e-6
        self.awake = self.row_awake @ abs(self._ends) > 0
        return True
