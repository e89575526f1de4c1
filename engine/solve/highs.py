"""A linear program held in HiGHS, so that each solve starts from the last."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any

import highspy
import numpy as np

from engine.arrays import Array
from engine.errors import DaybreakError
from engine.model.program import Rows

_Status, _Basis = highspy.HighsModelStatus, highspy.HighsBasisStatus
_DEVEX, _STEEPEST_EDGE = 1, 2
# A warm, unscaled run can stumble on numbers that a cold, scaled one never meets. So can that, and presolve.
_FALLBACKS: tuple[dict[str, Any], ...] = ({"simplex_scale_strategy": 2}, {"presolve": "off"}, {"solver": "ipm"})


class SolverError(DaybreakError):
    pass


class InfeasibleError(SolverError):
    pass


@dataclass(frozen=True)
class Solution:
    x: Array
    value: float
    bound: float
    """Below `value` only for a program with integers."""
    raw: Any
    penalty: float = 0.0
    """The part of `value` that only keeps the losses physical."""
    regret: float = 0.0
    """What has been taken off `value` to make it a bound, where a fleet was held."""

    @property
    def cost(self) -> float:
        return self.value - self.penalty

    @cached_property
    def reduced_costs(self) -> Array:
        return np.array(self.raw.col_dual)

    @cached_property
    def row_prices(self) -> Array:
        return np.array(self.raw.row_dual)


class Lp:
    def __init__(self, rows: Rows, lower: Array, upper: Array, cost: Array) -> None:
        self._parts = [Rows(rows.matrix, rows.lower.copy(), rows.upper.copy())]
        self.lower, self.upper, self.cost = lower.copy(), upper.copy(), cost.copy()
        self._highs: Any = highspy.Highs()  # Its type stubs lack some of its methods.
        # One thread each: cases run side by side instead, and a forked child of a threaded solver hangs.
        self._options(output_flag=False, threads=1)
        # The model's units keep it well scaled, and cheap pricing suits the many warm starts.
        self._options(simplex_scale_strategy=0, simplex_dual_edge_weight_strategy=_DEVEX)
        m, kinds = rows.matrix, np.zeros(self.width, np.int32)
        shape = (self.width, len(rows), m.nnz, int(highspy.MatrixFormat.kRowwise), int(highspy.ObjSense.kMinimize), 0.0)
        self._highs.passModel(*shape, cost, lower, upper, rows.lower, rows.upper, m.indptr, m.indices, m.data, kinds)

    @property
    def width(self) -> int:
        return len(self.lower)

    @property
    def height(self) -> int:
        return sum(map(len, self._parts))

    @property
    def rows(self) -> Rows:
        return Rows.stack(self._parts, self.width)

    def copy(self) -> "Lp":
        return Lp(self.rows, self.lower, self.upper, self.cost)

    def for_a_long_run(self) -> "Lp":
        """A copy with this basis, and the dearer pricing that pays over thousands of degenerate pivots."""
        other = self.copy()
        other.start_from(self, (0, 0), (0, 0))
        other._options(simplex_dual_edge_weight_strategy=_STEEPEST_EDGE)
        return other

    def add_rows(self, rows: Rows) -> None:
        m = rows.matrix
        self._highs.addRows(len(rows), rows.lower, rows.upper, m.nnz, m.indptr[:-1], m.indices, m.data)
        self._parts.append(rows)

    def add_columns(self, cost: Array, upper: Array | float) -> Array:
        added, lower, upper = self.width + np.arange(len(cost)), np.zeros(len(cost)), np.full(len(cost), upper, float)
        none = np.zeros(0, np.int32)
        self._highs.addCols(len(cost), cost, lower, upper, 0, np.zeros(len(cost), np.int32), none, np.zeros(0))
        self.lower, self.upper, self.cost = np.r_[self.lower, lower], np.r_[self.upper, upper], np.r_[self.cost, cost]
        return added

    def set_bounds(self, columns: Array, lower: Array | float, upper: Array | float) -> None:
        changed = columns[(self.lower[columns] != lower) | (self.upper[columns] != upper)]
        self.lower[columns], self.upper[columns] = lower, upper
        if len(changed):
            self._highs.changeColsBounds(len(changed), changed, self.lower[changed], self.upper[changed])

    def set_row_bounds(self, rows: Array, lower: Array, upper: Array) -> None:
        """Of rows that it was made with."""
        own = self._parts[0]
        changed = rows[(own.lower[rows] != lower) | (own.upper[rows] != upper)]
        own.lower[rows], own.upper[rows] = lower, upper
        if len(changed):
            self._highs.changeRowsBounds(len(changed), changed, own.lower[changed], own.upper[changed])

    def set_cost(self, cost: Array) -> None:
        changed = np.flatnonzero(self.cost[: len(cost)] != cost)
        if len(changed):
            self.cost[changed] = cost[changed]
            self._highs.changeColsCost(len(changed), changed, cost[changed])

    def start_from(self, other: "Lp", columns: tuple[int, int], rows: tuple[int, int]) -> None:
        """From another's basis, with so many more columns and rows put in at these places."""
        basis = other._highs.getBasis()
        if not basis.valid:
            return
        for name, (at, more), status in (("col_status", columns, _Basis.kLower), ("row_status", rows, _Basis.kBasic)):
            if more:
                old = getattr(basis, name)
                setattr(basis, name, [*old[:at], *[status] * more, *old[at:]])
        self._highs.setBasis(basis)

    def solve(self) -> Solution:
        # Far more than any solve has needed: a run that cycles must end, so that another way is tried.
        size = self.width + self.height
        seconds = 10 + 100 * (size / 1e5) ** 2
        for attempt, options in enumerate(({}, *_FALLBACKS), 1):
            if options:
                self._highs.clearSolver()
            deadline = self._highs.getRunTime() + attempt * seconds
            self._options(time_limit=deadline, simplex_iteration_limit=3 * size + 1000, **options)
            status = self._run()
            if options:
                self._options(solver="simplex", presolve="choose")
            if status in (_Status.kOptimal, _Status.kInfeasible):
                break
        if status != _Status.kOptimal:
            raise self._failure(status)
        return self._solution(integer=False)

    def interior(self, cost: Array) -> Solution:
        """Under this cost, from the middle of the optimal face. The basis stays as it was."""
        other = self.copy()
        other.set_cost(cost)
        other._options(solver="ipm", run_crossover="off")
        return other._solution(integer=False) if other._run() == _Status.kOptimal else other.solve()

    def solve_integer(
        self, integers: Array, seconds: float, gap: float = 1e-7, start: Array | None = None, nodes: int = 2**31 - 1
    ) -> Solution:
        """The best found in the time, to an absolute gap. The program stays integer: call this on a copy.

        `start` gives the first of the integers.
        """
        self._highs.changeColsIntegrality(len(integers), integers, np.ones(len(integers), np.uint8))
        self._options(time_limit=max(seconds, 0.05), mip_rel_gap=0.0, mip_abs_gap=gap, mip_max_nodes=nodes)
        if start is not None and len(start):
            self._highs.setSolution(len(start), integers[: len(start)], start)
        status = self._run()
        found = self._highs.getInfo().primal_solution_status == highspy.kSolutionStatusFeasible
        if status != _Status.kOptimal and not (found and len(integers)):
            raise self._failure(status)
        return self._solution(integer=len(integers) > 0)

    def _options(self, **options: Any) -> None:
        for name, value in options.items():
            self._highs.setOptionValue(name, value)

    def _run(self) -> Any:
        if self._highs.run() == highspy.HighsStatus.kError and self._highs.getModelStatus() == _Status.kNotset:
            # HiGHS refuses to run where the thread has already used it with another number of threads.
            highspy.Highs.resetGlobalScheduler(True)
            self._highs.run()
        return self._highs.getModelStatus()

    def _solution(self, integer: bool) -> Solution:
        raw, info = self._highs.getSolution(), self._highs.getInfo()
        value = info.objective_function_value
        return Solution(np.array(raw.col_value), value, info.mip_dual_bound if integer else value, raw)

    def _failure(self, status: Any) -> SolverError:
        kind = InfeasibleError if status in (_Status.kInfeasible, _Status.kUnboundedOrInfeasible) else SolverError
        return kind(
            f"The solver stopped without a schedule ({self._highs.modelStatusToString(status)}), so nothing was "
            "published. Look for sizes or prices that are out of scale with `daybreak check`."
        )
