"""A Lagrangian bound on what it costs to hold a large fleet to one schedule."""

import threading

import numpy as np

from engine.model.program import Program, Rows
from engine.solve.highs import Lp, Solution


class Fleet:
    """The vehicles alone, for all programs of one shape."""

    def __init__(self, program: Program) -> None:
        self._columns = program.fleet_columns
        others = np.ones(program.width)
        others[self._columns] = 0
        self._rows = np.flatnonzero(abs(program.rows.matrix) @ others == 0)
        self._matrix = program.rows.matrix[self._rows][:, self._columns]
        self._solvers: dict[tuple[int, bytes], Lp] = {}

    def regret(self, program: Program, held: Solution) -> float:
        """What the vehicles would gain if they were free at the solution's prices. They cannot gain more."""
        cost = held.reduced_costs[self._columns] + self._matrix.T @ held.row_prices[self._rows]
        rows = Rows(self._matrix, program.rows.lower[self._rows], program.rows.upper[self._rows])
        lower, upper = program.lower[self._columns], program.upper[self._columns]
        # Most cases have the same vehicles, so each thread starts from its last answer.
        key = (threading.get_ident(), np.r_[rows.lower, rows.upper, lower, upper].tobytes())
        if key not in self._solvers:
            self._solvers[key] = Lp(rows, lower, upper, cost)
        self._solvers[key].set_cost(cost)
        return float(cost @ held.x[self._columns]) - self._solvers[key].solve().value
