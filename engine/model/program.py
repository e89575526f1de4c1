"""A case as a linear program, and the sheet on which the assets fill in its numbers."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
from numpy.typing import ArrayLike
from scipy import sparse

from engine.arrays import Array

if TYPE_CHECKING:
    from engine.model.step import Template

ABSENT = -1


@dataclass(frozen=True)
class Rows:
    matrix: sparse.csr_array
    lower: Array
    upper: Array

    def __len__(self) -> int:
        return len(self.lower)

    @staticmethod
    def of(columns: ArrayLike, values: ArrayLike, lower: ArrayLike, upper: ArrayLike, width: int) -> Rows:
        """One row for each row of `columns`, whose ABSENT entries are passed over."""
        columns = np.atleast_2d(columns)
        values = np.broadcast_to(values, columns.shape)
        used = (columns != ABSENT) & (values != 0)
        count = len(columns)
        matrix = sparse.csr_array((values[used], (np.nonzero(used)[0], columns[used])), (count, width), dtype=float)
        return Rows(matrix, np.full(count, lower, float), np.full(count, upper, float))

    @staticmethod
    def stack(parts: list[Rows], width: int) -> Rows:
        return Rows(
            sparse.vstack([part.moved(0, width).matrix for part in parts], format="csr"),
            np.concatenate([part.lower for part in parts]),
            np.concatenate([part.upper for part in parts]),
        )

    def take(self, which: Array) -> Rows:
        return Rows(self.matrix[which], self.lower[which], self.upper[which])

    def widened(self, at: int, more: int) -> Rows:
        """The same rows in a program that has more columns before column `at`."""
        m = self.matrix
        parts = (m.data, m.indices + more * (m.indices >= at), m.indptr)
        return (
            Rows(sparse.csr_array(parts, shape=(len(self), m.shape[1] + more)), self.lower, self.upper)
            if more
            else self
        )

    def moved(self, offset: int, width: int) -> Rows:
        """The same rows in a wider program, whose columns start at `offset`."""
        m = self.matrix
        matrix = sparse.csr_array((m.data, m.indices + offset, m.indptr), shape=(len(self), width))
        return Rows(matrix, self.lower, self.upper)


@dataclass(frozen=True)
class Program:
    template: Template
    rows: Rows
    lower: Array
    upper: Array
    column_at: Array
    """By step and template column. Row 0 is the step before the case, for the variables that start somewhere."""
    row_at: Array
    terms: dict[str, tuple[Array, Array]]
    """The cost by name, as columns and their prices."""
    constants: dict[str, float]

    @property
    def width(self) -> int:
        return len(self.lower)

    @cached_property
    def cost(self) -> Array:
        cost = np.zeros(self.width)
        for columns, prices in self.terms.values():
            cost += np.bincount(columns, prices, self.width)
        return cost

    @property
    def constant(self) -> float:
        return sum(self.constants.values())

    @cached_property
    def step_of(self) -> Array:
        """Each column's step within the case; −1 for a start value."""
        return np.nonzero(self.column_at != ABSENT)[0] - 1

    @cached_property
    def opposites(self) -> Array:
        """By step and device that has two ways: their columns. ABSENT unless both are open."""
        pairs = self.column_at[1:, self.template.opposites]
        return np.where(((pairs != ABSENT) & (self.upper[pairs] > 0)).all(axis=-1, keepdims=True), pairs, ABSENT)

    @cached_property
    def fleet_columns(self) -> Array:
        """Every column that belongs to a single stay or vehicle."""
        spans = [span for name, span in self.template.columns.items() if name.startswith(("stay_", "track_"))]
        columns = np.concatenate([self.column_at[:, span].ravel() for span in spans])
        return columns[columns != ABSENT]

    def columns(self, name: str) -> Array:
        """By step and item."""
        return self.column_at[1:, self.template.columns[name]]

    def rows_of(self, name: str) -> Array:
        """By step and item."""
        return self.row_at[:, self.template.rows[name]]

    def start_columns(self, name: str) -> Array:
        return self.column_at[0, self.template.columns[name]]

    def read(self, x: Array, name: str) -> Array:
        """A variable's values by step and item, zero where it is absent."""
        columns = self.columns(name)
        return np.where(columns == ABSENT, 0.0, x[columns])

    def costs(self, x: Array) -> dict[str, float]:
        costs = {name: float(prices @ x[columns]) for name, (columns, prices) in self.terms.items()}
        return {name: costs.get(name, 0.0) + self.constants.get(name, 0.0) for name in costs | self.constants}


class Sheet:
    """Every array is by step and item, or anything that broadcasts to that."""

    def __init__(self, template: Template, steps: int) -> None:
        self.template, self.steps = template, steps
        shape = (steps + 1, template.width)
        self._lower, self._upper = np.zeros(shape), np.full(shape, np.inf)
        self._has_column = np.ones(shape, bool)
        self._has_column[0] = False
        self._has_row = np.ones((steps, len(template.row_item)), bool)
        self._given = np.zeros((steps, template.given_matrix.shape[1]))
        self._values = np.tile(template.entry_value, (steps, 1))
        self._prices: list[tuple[str, slice, ArrayLike]] = []
        self.constants: dict[str, float] = {}

    def bound(self, name: str, lower: ArrayLike = 0.0, upper: ArrayLike = np.inf) -> None:
        span = self.template.columns[name]
        self._lower[1:, span], self._upper[1:, span] = lower, upper

    def start(self, name: str, values: ArrayLike, where: ArrayLike = True) -> None:
        span = self.template.columns[name]
        self._lower[0, span] = self._upper[0, span] = values
        self._has_column[0, span] = where

    def give(self, name: str, values: ArrayLike) -> None:
        self._given[:, self.template.givens[name]] = values

    def profile(self, name: str, values: Array) -> None:
        if name in self.template.profiled:
            entries, items = self.template.profiled[name]
            self._values[:, entries] *= values[:, items]

    def price(self, term: str, name: str, per_unit: ArrayLike) -> None:
        self._prices.append((term, self.template.columns[name], per_unit))

    def only(self, where: ArrayLike, *names: str) -> None:
        """The named variables and constraints exist only there. An absent variable counts as zero."""
        if (where := np.asarray(where, bool)).all():
            return
        for name in names:
            if name in self.template.columns:
                self._has_column[1:, self.template.columns[name]] &= where
            else:
                span = self.template.rows[name]
                by_item = where.ndim > 0 and where.shape[-1] != 1
                self._has_row[:, span] &= where[..., self.template.row_item[span]] if by_item else where

    def program(self) -> Program:
        template = self.template
        column_at, row_at = _numbered(self._has_column), _numbered(self._has_row)
        step = np.arange(1, self.steps + 1)[:, None] - template.entry_lag
        rows = row_at[:, template.entry_row]
        columns = np.where(step >= 0, column_at[np.maximum(step, 0), template.entry_column], ABSENT)
        used = (rows != ABSENT) & (columns != ABSENT) & (self._values != 0)
        shape = (int(self._has_row.sum()), int(self._has_column.sum()))
        given = (template.given_matrix @ self._given.T).T

        nothing = (np.zeros(0, int), np.zeros(0))
        parts: dict[str, list[tuple[Array, Array]]] = {term: [nothing] for term, _, _ in self._prices} | {
            "targets": [nothing]
        }
        for term, span, per_unit in self._prices:
            if not (at := column_at[1:, span]).size:
                continue
            prices = np.broadcast_to(per_unit, at.shape)
            priced = (at != ABSENT) & (prices != 0)
            parts[term].append((at[priced], prices[priced]))
        return Program(
            template=template,
            rows=Rows(
                sparse.csr_array((self._values[used], (rows[used], columns[used])), shape=shape),
                (template.row_lower - given)[self._has_row],
                (template.row_upper - given)[self._has_row],
            ),
            lower=self._lower[self._has_column],
            upper=self._upper[self._has_column],
            column_at=column_at,
            row_at=row_at,
            terms={
                term: (np.concatenate([at for at, _ in pairs]), np.concatenate([prices for _, prices in pairs]))
                for term, pairs in parts.items()
            },
            constants=self.constants,
        )


def _numbered(present: Array) -> Array:
    return np.where(present, np.cumsum(present, dtype=np.int32).reshape(present.shape) - 1, ABSENT)
