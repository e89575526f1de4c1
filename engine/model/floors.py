"""Soft limits laid over a case of the one model."""

from dataclasses import dataclass, replace

import numpy as np
from numpy.typing import ArrayLike

from engine.arrays import Array
from engine.model.program import ABSENT, Program, Rows


@dataclass(frozen=True)
class Floor:
    """A variable's least values in the trunk, by step and item. NaN is no floor."""

    name: str
    least: Array
    price: Array | float
    """For each unit by which it is missed."""
    once: bool = False
    """Each item pays once, for its worst step."""
    sign: int = 1
    """−1 makes it a ceiling."""


def laid_over(program: Program, floor: Floor) -> Program:
    groups = np.arange(floor.least.shape[1]) if floor.once else None
    return at_least(program, program.columns(floor.name), floor.least, floor.price, groups=groups, sign=floor.sign)


def at_least(
    program: Program, columns: Array, floors: Array, price: ArrayLike, *, groups: ArrayLike | None = None, sign: int = 1
) -> Program:
    """Hold columns at or above floors, or pay for the shortfall; with a `sign` of −1, at or below.

    Columns with one number in `groups` pay once, for the worst among them. NaN is no floor.
    """
    held = (columns != ABSENT) & ~np.isnan(floors)
    if not held.any():
        return program
    labels = np.arange(held.sum()) if groups is None else np.broadcast_to(groups, held.shape)[held]
    _, first, group = np.unique(labels, return_index=True, return_inverse=True)
    program, short = with_shortfalls(program, np.broadcast_to(price, held.shape)[held][first])
    return with_rows(
        program, Rows.of(np.c_[columns[held], short[group]], (sign, 1), sign * floors[held], np.inf, program.width)
    )


def with_columns(program: Program, count: int, upper: float = np.inf) -> tuple[Program, Array]:
    """With more columns, which belong to no step; and where they are."""
    lower, uppers = np.r_[program.lower, np.zeros(count)], np.r_[program.upper, np.full(count, upper)]
    wider = replace(program, rows=program.rows.moved(0, len(lower)), lower=lower, upper=uppers)
    return wider, program.width + np.arange(count)


def with_shortfalls(program: Program, prices: Array) -> tuple[Program, Array]:
    program, short = with_columns(program, len(prices))
    targets, paid = program.terms["targets"]
    return replace(program, terms=program.terms | {"targets": (np.r_[targets, short], np.r_[paid, prices])}), short


def with_rows(program: Program, *rows: Rows) -> Program:
    return replace(program, rows=Rows.stack([program.rows, *rows], program.width)) if rows else program
