"""The feeder's losses in a linear program: Kelley's cutting planes, and a penalty where those are not enough.

Losses start at zero and are lifted onto their curve by tangents. Where burning energy pays, a solution instead
invents losses above the curve. That is met by the penalty convex-concave procedure: a price on the loss above its
tangent, which a physical solution does not pay. The penalty only shapes a schedule. No bound ever holds it.
"""

import numpy as np

from engine.arrays import Array
from engine.model.build import Built
from engine.model.feeder import Tangents, loss_tangents, rating_cuts
from engine.model.instants import rating_waits, station_rows
from engine.model.program import ABSENT, Rows

# Losses missing in one step, as a share of the site's size. The audit allows 0.2%, so a published schedule gets a tenth
# of that; to choose by, what costs less than a third of the usual gap is near enough.
ROUGH, FINE = 1.5e-3, 2e-4
# An island has no grid to make up the difference.
ISLAND_FINENESS = 0.2
# The penalty starts at the dearest price and grows by this factor. Its tangent follows the flows this often.
PENALTY_GROWTH, MOST_MOVES = 4, 3


class Losses:
    """For all programs of one shape, since a tangent found in one case holds in all."""

    def __init__(self, built: Built) -> None:
        self._built, case, data = built, built.scenario.case, built.scenario.data
        self.planes: list[Rows] = []
        buy, sell = case.buy_per_kwh[case.span] * data.hours, case.sell_per_kwh[case.span] * data.hours
        self._price = np.abs(buy)
        self._first_penalty = float(np.abs([buy, sell]).max() + 100 * data.penalties.tie_per_kwh)
        self._fineness = np.where(built.scenario.topology.on_grid.all(axis=1), 1, ISLAND_FINENESS) * data.size_kw
        self._penalty, self._moves = np.zeros(case.steps), np.zeros(case.steps, int)
        self._anchor = loss_tangents(built, np.zeros(built.program.width))
        self.has_lines = bool(len(data.site.lines))
        waiting = station_rows(built.program, built.scenario) if rating_waits(data) else []
        self._station = Rows.stack(waiting, built.program.width) if waiting else None

    @property
    def penalised(self) -> bool:
        return bool(self._penalty.any())

    def penalty(self, width: int) -> Array:
        """By column."""
        columns, prices = self._anchor.columns, self._anchor.values * self._penalty[:, None, None]
        there = np.broadcast_to(columns[..., :1] != ABSENT, columns.shape)
        return np.bincount(columns[there], prices[there], width).astype(float)

    def tangents(self, x: Array) -> Tangents:
        return loss_tangents(self._built, x)

    def seed(self, x: Array) -> None:
        """Begin with the tangents at flows that are known to be near."""
        tangents = self.tangents(x)
        self._add(tangents.rows(tangents.columns[..., 0] != ABSENT, self._built.program.width))

    def allowed_kva(self, tolerance: float) -> Array:
        """By step: the loss that may be missing."""
        return tolerance * self._fineness

    def missing_cost(self, x: Array) -> float:
        """About what the losses that a solution lacks would cost."""
        tangents = self.tangents(x)
        return float(np.maximum(tangents.true_kva - tangents.shown_kva, 0).sum(axis=1) @ self._price)

    def cut(self, x: Array, tangents: Tangents, tolerance: float) -> bool:
        """Add the planes that a solution lies under. Whether any was needed."""
        missing, allowed = np.maximum(tangents.true_kva - tangents.shown_kva, 0), self.allowed_kva(tolerance)[:, None]
        # Every cut costs a pivot, so the lines that together miss less than half of what is allowed get none.
        order, worth_it = np.argsort(missing, axis=1), np.zeros(missing.shape, bool)
        np.put_along_axis(worth_it, order, np.take_along_axis(missing, order, 1).cumsum(axis=1) > allowed / 2, 1)
        worth_it &= missing.sum(axis=1, keepdims=True) > allowed
        added = worth_it.any() and self._add(tangents.rows(worth_it, self._built.program.width))
        if rows := self._station:
            added |= self._add(rows.take(np.flatnonzero(rows.matrix @ x[: rows.matrix.shape[1]] > rows.upper + 0.01)))
        is_rated = np.isfinite(self._built.scenario.data.network.rating_kva).any()
        return bool((is_rated and self._add(rating_cuts(self._built, x))) or added)

    def invented(self, tangents: Tangents, tolerance: float) -> Array:
        """By step: whether a solution shows more loss than its flows have."""
        return np.maximum(tangents.shown_kva - tangents.true_kva, 0).sum(axis=1) > self.allowed_kva(tolerance) / 4

    def penalise(self, x: Array, tangents: Tangents, tolerance: float) -> bool:
        """Price the losses that a solution invents. Whether anything changed."""
        invented = self.invented(tangents, tolerance)
        if not (invented.any() or self.penalised):
            return False
        self._penalty[invented] = np.maximum(PENALTY_GROWTH * self._penalty[invented], self._first_penalty)
        self._moves[invented] = 0
        # The price also holds flows near their tangent, so the tangent follows them.
        lines = tangents.columns[..., 0] != ABSENT
        above = ((self._anchor.values * x[tangents.columns]).sum(axis=-1) * lines).sum(axis=1)
        steps = invented | ((self._penalty > 0) & (above > self.allowed_kva(2 * ROUGH)) & (self._moves < MOST_MOVES))
        self._anchor.values[steps] = tangents.values[steps]
        self._moves[steps] += 1
        self._add(tangents.rows(steps[:, None] & lines, self._built.program.width))
        return bool(steps.any())

    def _add(self, rows: Rows) -> bool:
        if len(rows):
            self.planes.append(rows)
        return len(rows) > 0
