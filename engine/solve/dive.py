"""Whole numbers from a relaxed solution."""

from contextlib import suppress

import numpy as np

from engine.arrays import Array
from engine.solve.block import Block
from engine.solve.highs import InfeasibleError, Solution

WHOLE_NUMBER = 1e-4


def fractions(values: Array) -> Array:
    return np.abs(values - np.round(values))


def is_whole(values: Array) -> bool:
    return bool(fractions(values).max(initial=0) <= WHOLE_NUMBER)


def dive(block: Block, switches: Array, solution: Solution) -> Solution:
    """Fix the most fractional switch the cheaper way, until none is left. The block keeps them all fixed."""
    while not is_whole(solution.x[switches]):
        switch = switches[[fractions(solution.x[switches]).argmax()]]
        tried = []
        for value in (0.0, 1.0):
            block.bound(switch, value, value)
            try:
                tried.append((block.solve(), value))
            except InfeasibleError:
                if value and not tried:
                    raise
        solution, value = min(tried, key=lambda pair: pair[0].value)
        block.bound(switch, value, value)
    block.bound(switches, np.round(solution.x[switches]), np.round(solution.x[switches]))
    return solution


def dive_up(block: Block, switches: Array, solution: Solution, allowed: float) -> Solution:
    """Switch on many at a time, which is far quicker. If that adds more than `allowed`, dive after all."""
    lower, upper, rounded = block.lp.lower[switches], block.lp.upper[switches], solution
    with suppress(InfeasibleError):
        while not is_whole(values := rounded.x[switches]):
            partly = fractions(values) > WHOLE_NUMBER
            block.bound(switches[partly & (values >= min(0.5, 0.7 * values[partly].max()))], 1, 1)
            rounded = block.solve()
        if rounded.value <= solution.value + allowed:
            return rounded
    block.bound(switches, lower, upper)
    return dive(block, switches, solution)
