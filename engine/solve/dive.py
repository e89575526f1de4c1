"""Whole numbers from a relaxed solution, by a dive."""

import numpy as np

from engine.arrays import Array
from engine.solve.highs import InfeasibleError, Solution
from engine.solve.losses import FINE
from engine.solve.subproblem import Subproblem

WHOLE_NUMBER = 1e-4


def fractions(values: Array) -> Array:
    return np.abs(values - np.round(values))


def is_whole(values: Array) -> bool:
    return bool(fractions(values).max(initial=0) <= WHOLE_NUMBER)


def _physical(sub: Subproblem) -> Solution:
    """A unit must not seem worth running because its surplus can be burnt."""
    return sub.refine(FINE, exactly=False) if sub.losses.penalised else sub.one_way(sub.solve(), exactly=False)


def dive(sub: Subproblem, switches: Array, solution: Solution) -> Solution:
    """Fix the most fractional switch the cheaper way, until none is left. The subproblem keeps them all fixed."""
    while not is_whole(solution.x[switches]):
        switch = switches[[fractions(solution.x[switches]).argmax()]]
        tried = []
        for value in (0.0, 1.0):
            sub.bound(switch, value, value)
            try:
                tried.append((_physical(sub), value))
            except InfeasibleError:
                if value and not tried:
                    raise
        solution, value = min(tried, key=lambda pair: pair[0].value)
        sub.bound(switch, value, value)
    sub.bound(switches, np.round(solution.x[switches]), np.round(solution.x[switches]))
    return solution
