"""Soft limits laid over a case of the one model."""

from dataclasses import replace

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Array
from engine.model.program import ABSENT, Program, Rows


def at_least(
    program: Program, columns: Array, floors: Array, price: float, *, groups: ArrayLike | None = None, sign: int = 1
) -> Program:
    """Hold columns at or above floors, or pay for the shortfall; with a `sign` of −1, at or below.

    Columns with one number in `groups` pay once, for the worst among them. NaN is no floor.
    """
    held = (columns != ABSENT) & ~np.isnan(floors)
    if not held.any():
        return program
    labels = np.arange(held.sum()) if groups is None else np.broadcast_to(groups, held.shape)[held]
    distinct, group = np.unique(labels, return_inverse=True)
    count, width = len(distinct), program.width + len(distinct)
    short = program.width + np.arange(count)
    rows = Rows.of(np.c_[columns[held], short[group]], (sign, 1), sign * floors[held], np.inf, width)
    targets, prices = program.terms["targets"]
    return replace(
        program,
        rows=Rows.stack([program.rows, rows], width),
        lower=np.r_[program.lower, np.zeros(count)],
        upper=np.r_[program.upper, np.full(count, np.inf)],
        terms=program.terms | {"targets": (np.r_[targets, short], np.r_[prices, np.full(count, price)])},
    )
