"""An outage in the solver, where only its cost is wanted."""

from dataclasses import replace

import numpy as np

from engine.model.build import Built
from engine.solve.highs import Solution
from engine.solve.subproblem import Subproblem
from engine.solve.voltages import Voltages

# Flows that do not yet pay for their losses are wild, and their voltages would wake buses for nothing.
WILD_ROUNDS = 3
# Cuts that are still coming after this may be chasing the assumed voltages.
PATIENT_ROUNDS = 10


class OutageSubproblem(Subproblem):
    """Its voltages rest until they matter, so only a refined solution keeps their limits."""

    def __init__(self, built: Built) -> None:
        super().__init__(built)
        self._voltages, self._rounds = Voltages.of(built), 0
        self._rest()

    def solve(self, penalised: bool = True) -> Solution:
        solution = super().solve(penalised)
        return replace(solution, x=self._voltages.made_true(solution.x)) if self._voltages else solution

    def separate(self, solution: Solution, tolerance: float, physical: bool = True) -> bool:
        changed = super().separate(solution, tolerance, physical)
        if voltages := self._voltages:
            self._rounds += 1
            if not changed or self._rounds > WILD_ROUNDS:
                changed |= voltages.wake_at_limits(solution.x)
            if not changed or self._rounds > PATIENT_ROUNDS:
                changed |= voltages.mislead(solution.x, self.losses.allowed_kva(tolerance))
            if changed:
                voltages.assume(solution.x)
                self._rest()
        return changed

    def _rest(self) -> None:
        if voltages := self._voltages:
            at = voltages.columns
            self.lower[at] = np.where(voltages.awake, self.program.lower[at], voltages.assumed)
            self.upper[at] = np.where(voltages.awake, self.program.upper[at], voltages.assumed)
            self.bound(at, self.lower[at], self.upper[at])
            slack = np.where(voltages.row_awake, 0, np.inf)
            self.lp.set_row_bounds(voltages.rows, -slack, slack)
