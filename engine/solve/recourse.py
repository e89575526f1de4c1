"""A branch in the solver: what an outage costs from given reserves, and the slopes of that cost."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np

from engine.arrays import Array
from engine.model.branch import Branch
from engine.solve.highs import Solution
from engine.solve.losses import ROUGH
from engine.solve.outage import OutageSubproblem

# An island's losses matter less to the choice of reserves than to a published schedule.
BRANCH_TOLERANCE = 10 * ROUGH


@dataclass(frozen=True)
class Recourse:
    """How a branch fares from given trunk values."""

    value: float
    slopes: Array
    """By `Branch.links`."""
    needed_kwh: Array
    """By `Branch.reserves`: the least that does as well."""
    x: Array


class BranchSolver(Branch):
    @cached_property
    def sub(self) -> OutageSubproblem:
        return OutageSubproblem(self.built)

    _last: tuple[Array, Solution] | None = None

    def solve(self, trunk_x: Array) -> Solution:
        least = self.least_start_kwh
        start, on = np.maximum(trunk_x[self.their_ends].min(axis=0), least), np.clip(trunk_x[self.on], 0, 1)
        if self._last is None or not np.array_equal(self._last[0], np.r_[start, on]):
            self.sub.bound(self.own_start, least, start)
            self.sub.bound(self.own_on, on, on)
            self._last = np.r_[start, on], self.sub.refine(BRANCH_TOLERANCE, physical=False)
        return self._last[1]

    def respond(self, trunk_x: Array) -> Recourse:
        solution, held = self.solve(trunk_x), trunk_x[self.their_ends]
        lowest = held <= held.min(axis=0) + 1e-9
        slopes = np.minimum(solution.reduced_costs[self.own_start], 0) * lowest / lowest.sum(axis=0)
        slopes = np.r_[slopes.ravel(), solution.reduced_costs[self.own_on]]
        return Recourse(solution.value, slopes, solution.x[self.own_reserves], solution.x)
