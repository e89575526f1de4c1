"""Where one outage's solve ended, as a start for the next.

Outages that begin an hour apart end on much the same cuts and basis. Neither can change an answer by more than the
tolerance on losses: a cut holds in every step and case, and a basis is only where the search begins.
"""

from collections.abc import Iterable
from dataclasses import dataclass

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.model.build import Built
from engine.model.program import ABSENT, Rows
from engine.risk.cases import Case
from engine.solve.highs import BASIC, LOWER, Lp


@dataclass(frozen=True)
class Trace:
    """By step and place in the step's template, so that it fits any case of the same day."""

    case: Case
    columns: Array
    rows: Array
    cuts: Rows
    """Those that bind, over the template's columns."""
    cut_steps: Array
    cut_statuses: Array

    @staticmethod
    def of(built: Built, lp: Lp) -> "Trace":
        program, (columns, rows) = built.program, lp.statuses()
        binding = np.flatnonzero((rows != BASIC) & (np.arange(len(rows)) >= len(program.rows)))
        every = lp.rows
        m, place = every.matrix[binding], np.nonzero(program.column_at != ABSENT)[1]
        cuts = sparse.csr_array((m.data, place[m.indices], m.indptr), shape=(len(binding), program.template.width))
        return Trace(
            built.setting.case,
            np.r_[columns, LOWER].astype(np.int8)[program.column_at],
            np.r_[rows, BASIC].astype(np.int8)[program.row_at],
            Rows(cuts, every.lower[binding], every.upper[binding]),
            program.step_of[m.indices[m.indptr[:-1]]],
            rows[binding],
        )

    def laid_over(self, built: Built, from_end: bool = True) -> tuple[Rows, Array, Array]:
        """Cuts for another case, and the statuses of its columns and of its rows with those cuts."""
        program, steps = built.program, built.setting.case.steps
        like = np.clip(np.arange(steps) + from_end * (self.case.steps - steps), 0, self.case.steps - 1)
        like[0] = 0
        step, cut = np.nonzero(like[:, None] == self.cut_steps)
        m = self.cuts.matrix[cut]
        at = program.column_at[np.repeat(step + 1, np.diff(m.indptr)), m.indices]
        # A line that is open in this step has no cut.
        fits = np.bincount(np.repeat(np.arange(len(cut)), np.diff(m.indptr)), at == ABSENT, len(cut)) == 0
        matrix = sparse.csr_array((m.data, np.maximum(at, 0), m.indptr), shape=(len(cut), program.width))[fits]
        cut = cut[fits]
        rows = self.rows[like][program.row_at != ABSENT]
        return (
            Rows(matrix, self.cuts.lower[cut], self.cuts.upper[cut]),
            self.columns[np.r_[0, like + 1]][program.column_at != ABSENT],
            np.r_[rows, np.full(len(program.rows) - len(rows), BASIC), self.cut_statuses[cut]],
        )


def nearest(traces: Iterable[Trace | None], case: Case) -> Trace | None:
    """Among those that lost the same things."""

    def distance(trace: Trace) -> int:
        return abs(trace.case.start - case.start) + abs(trace.case.steps - case.steps)

    alike = (trace for trace in traces if trace and trace.case.down.keys() == case.down.keys())
    return min(alike, key=distance, default=None)
