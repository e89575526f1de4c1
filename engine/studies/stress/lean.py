"""A day's program without the columns whose values are known, which makes each of many solves quicker."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.model.build import Built
from engine.model.program import ABSENT, Rows
from engine.solve.highs import InfeasibleError, Solution

# On a day with nothing wrong nothing is paid under these terms. Where something would be, there is no lean solution.
LAST_RESORTS = ("limits", "lost_load", "lost_critical_load")


@dataclass(frozen=True)
class Lean:
    built: Built
    kept: Array
    known: Array
    """Both by column of the whole program."""

    @staticmethod
    def of(whole: Built, fleet: dict[str, Array]) -> "Lean":
        """For a day spent on the grid, with the fleet's powers and energies as given, by variable and step."""
        program = whole.program
        known, kept = np.zeros(program.width), np.ones(program.width, bool)
        for term in LAST_RESORTS:
            kept[program.terms[term][0]] = False
        kept[program.fleet_columns] = False
        for name, values in fleet.items():
            at = program.columns(name)
            known[at[at != ABSENT]] = np.minimum(values, program.upper[at])[at != ABSENT]

        matrix, taken = program.rows.matrix[:, kept], program.rows.matrix @ known
        used = np.diff(matrix.indptr) > 0
        column_now, row_now = (np.r_[np.where(left, np.cumsum(left) - 1, ABSENT), ABSENT] for left in (kept, used))
        lean = replace(
            program,
            rows=Rows(matrix[used], (program.rows.lower - taken)[used], (program.rows.upper - taken)[used]),
            lower=program.lower[kept],
            upper=program.upper[kept],
            column_at=column_now[program.column_at],
            row_at=row_now[program.row_at],
            terms={name: (column_now[at[kept[at]]], prices[kept[at]]) for name, (at, prices) in program.terms.items()},
        )
        return Lean(Built(whole.scenario, lean), kept, known)

    def whole_x(self, solution: Solution) -> Array:
        """Refused where power is so dear that the whole program might let charging or load give way."""
        program, data = self.built.program, self.built.scenario.data
        prices = solution.row_prices[program.rows_of("feeder_active_balance")]
        if np.abs(prices).max() >= 0.8 * data.penalties.vehicle_per_kwh * data.hours:
            raise InfeasibleError("The day needs the whole program.")
        whole = self.known.copy()
        whole[self.kept] = solution.x[: program.width]
        return whole
