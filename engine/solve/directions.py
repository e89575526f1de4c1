"""The binaries between charging and discharging, and between buying and selling, added where a solution needs them."""

from functools import cached_property

import numpy as np

from engine.arrays import Array
from engine.model.build import Built
from engine.model.directions import direction_rows, most_kw
from engine.model.program import ABSENT
from engine.solve.highs import Lp, Solution

# Less than a watt is the solver's noise.
BOTH_WAYS_KW = 1e-3
# A search that is stopped here still has a schedule and a true bound.
MOST_NODES, MOST_SECONDS, MOST_ROUNDS = 300, 20, 6


class Directions:
    """Arrays are by step and device, like `Program.opposites`."""

    def __init__(self, built: Built) -> None:
        self._built, self.pairs = built, built.program.opposites
        self.there = self.pairs[..., 0] != ABSENT
        self.doubtful = np.zeros(self.there.shape, bool)
        """The pairs that some relaxation has run both ways."""

    @cached_property
    def _most_kw(self) -> Array:
        return most_kw(self._built.program, self._built.scenario)

    def both(self, x: Array) -> Array:
        both = self.there & (x[self.pairs].min(axis=-1) > BOTH_WAYS_KW)
        self.doubtful |= both
        return np.asarray(both)

    def weaker(self, x: Array, where: Array) -> Array:
        """The columns of the ways that carry less."""
        pairs = self.pairs[where]
        return np.asarray(pairs[np.arange(len(pairs)), x[pairs].argmin(axis=1)])

    def with_binaries(self, lp: Lp, gap: float) -> Solution:
        """The best solution with binaries on the doubtful pairs, which grow until no other runs both ways."""
        for _ in range(MOST_ROUNDS):
            exact, pairs = lp.copy(), self.pairs[self.doubtful]
            forward = exact.add_columns(np.zeros(len(pairs)), 1)
            exact.add_rows(direction_rows(pairs, self._most_kw[self.doubtful], forward, exact.width))
            solution = exact.solve_integer(forward, MOST_SECONDS, gap, nodes=MOST_NODES)
            self.both(solution.x)
            if self.doubtful.sum() == len(pairs):
                break
        return solution
