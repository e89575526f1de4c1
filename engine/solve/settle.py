"""Brings a linear program's solution back to physics.

Losses start at zero and are lifted onto their curve by tangent cuts. Where burning energy pays, a solution instead
invents losses, or runs a device both ways at once. That is met by steering: a price on the loss above its tangent,
or on the weaker of the two ways, which a physical solution does not pay.
"""

import numpy as np

from engine.arrays import Array
from engine.model.build import Built
from engine.model.cuts import Tangents, loss_tangents, rating_cuts
from engine.model.program import ABSENT, Rows

# Losses missing in one step, as a share of the site's size.
ROUGH, FINE = 1.5e-3, 2e-4
# An island has no grid to make up the difference.
ISLAND_FINENESS = 0.2
BOTH_WAYS_KW = 1e-3
OPPOSITES = (
    ("import_kw", "export_kw"),
    ("store_charge_kw", "store_discharge_kw"),
    ("store_give_kvar", "store_take_kvar"),
    ("stay_charge_kw", "stay_discharge_kw"),
    ("lot_give_kvar", "lot_take_kvar"),
)


class Settler:
    """Cuts and steering for all programs of one shape."""

    def __init__(self, built: Built) -> None:
        self._built, program, case, day = built, built.program, built.setting.case, built.setting.day
        self.planes: list[Rows] = []
        buy, sell = case.buy_per_kwh[case.span] * day.hours, case.sell_per_kwh[case.span] * day.hours
        self._price = np.abs(buy)
        self._nudge = float(np.abs([buy, sell]).max() + 100 * day.penalties.tie_per_kwh)
        self._fineness = np.where(built.setting.topology.on_grid.all(axis=1), 1, ISLAND_FINENESS) * day.size_kw

        self._loss_price = 1.2 * np.maximum(-np.minimum(buy, sell), 0) * built.setting.topology.on_grid.any(axis=1)
        self._anchor = loss_tangents(built, np.zeros(program.width))
        self._anchor_values = self._anchor.values.copy()
        self._anchored = np.zeros(case.steps, int)

        pairs = [np.stack([program.columns(name) for name in names], axis=-1) for names in OPPOSITES]
        first = [np.full(pair.shape[:2], 2 * self._nudge) for pair in pairs]
        first[0][:, 0] = 1.5 * np.maximum(sell - buy, 0) + 0.01 * self._nudge
        present = [(pair != ABSENT).all(axis=-1) for pair in pairs]
        self.pairs = np.concatenate([pair[there] for pair, there in zip(pairs, present, strict=True)])
        self._first_price = np.concatenate([price[there] for price, there in zip(first, present, strict=True)])
        self.pair_price = np.zeros(len(self.pairs))
        self.priced_side = np.zeros(len(self.pairs), int)
        self._turned = np.zeros(len(self.pairs), bool)

    def loss_steering(self) -> Array:
        columns, prices = self._anchor.columns, self._anchor_values * self._loss_price[:, None, None]
        there = np.broadcast_to(columns[..., :1] != ABSENT, columns.shape)
        return np.bincount(columns[there], prices[there], self._built.program.width).astype(float)

    def steering(self) -> Array:
        cost = self.loss_steering()
        cost[self.pairs[np.arange(len(self.pairs)), self.priced_side]] += self.pair_price
        return cost

    def both_ways(self, x: Array) -> Array:
        return x[self.pairs].min(axis=1, initial=np.inf) > BOTH_WAYS_KW

    def allowed_kva(self, tolerance: float) -> Array:
        """By step: the loss that may be missing."""
        return tolerance * self._fineness

    def missing_cost(self, x: Array) -> float:
        """About what the losses that a solution lacks would cost."""
        tangents = loss_tangents(self._built, x)
        return float(np.maximum(tangents.true_kva - tangents.shown_kva, 0).sum(axis=1) @ self._price)

    def cut(self, x: Array, tolerance: float) -> bool:
        """Add the planes that a solution lies under. Whether any was needed."""
        tangents = loss_tangents(self._built, x)
        missing, allowed = np.maximum(tangents.true_kva - tangents.shown_kva, 0), self.allowed_kva(tolerance)[:, None]
        # Every cut costs a pivot, so the lines that together miss less than half of what is allowed get none.
        order, worth_it = np.argsort(missing, axis=1), np.zeros(missing.shape, bool)
        np.put_along_axis(worth_it, order, np.take_along_axis(missing, order, 1).cumsum(axis=1) > allowed / 2, 1)
        worth_it &= missing.sum(axis=1, keepdims=True) > allowed
        return self._add(tangents.rows(worth_it, self._built.program.width)) | self._add(rating_cuts(self._built, x))

    def steer(self, x: Array, tolerance: float) -> bool:
        """Price what a solution does that nothing real could. Whether anything changed."""
        return self._steer_losses(loss_tangents(self._built, x), x, tolerance) | self._steer_pairs(x)

    def invented(self, tangents: Tangents, tolerance: float) -> Array:
        """By step: whether a solution shows more loss than its flows have."""
        return np.maximum(tangents.shown_kva - tangents.true_kva, 0).sum(axis=1) > 0.25 * tolerance * self._fineness

    def _steer_losses(self, tangents: Tangents, x: Array, tolerance: float) -> bool:
        invented = self.invented(tangents, tolerance)
        self._loss_price[invented] = np.maximum(4 * self._loss_price[invented], self._nudge)
        self._anchored[invented] = 0
        # The price also holds flows near their anchor, so the anchor follows them, twice at most.
        lines = tangents.columns[..., 0] != ABSENT
        above = ((self._anchor_values * x[tangents.columns]).sum(axis=-1) * lines).sum(axis=1)
        moved = (self._loss_price > 0) & (above > 2 * ROUGH * self._fineness) & (self._anchored < 3)
        steps = invented | moved
        self._anchor_values[steps] = tangents.values[steps]
        self._anchored[steps] += 1
        self._add(tangents.rows(steps[:, None] & lines, self._built.program.width))
        return bool(steps.any())

    def _steer_pairs(self, x: Array) -> bool:
        used, both = x[self.pairs], self.both_ways(x)
        # A priced way that is used alone was the wrong one to price.
        paying = (self.pair_price > 0) & (used[np.arange(len(used)), self.priced_side] > BOTH_WAYS_KW)
        turn = paying & ~both & ~self._turned
        self.priced_side[both | turn] = used[both | turn].argmin(axis=1)
        self._turned |= turn
        self.pair_price[both] = np.maximum(8 * self.pair_price[both], self._first_price[both])
        return bool(both.any() or turn.any())

    def choose(self, pairs: Array, x: Array) -> None:
        """Hold these pairs to the ways that a solution with binaries took."""
        self.priced_side[pairs] = x[self.pairs[pairs]].argmin(axis=1)
        self.pair_price[pairs] = np.maximum(self.pair_price[pairs], 10 * self._nudge)
        self._turned[pairs] = True

    def _add(self, rows: Rows) -> bool:
        if len(rows):
            self.planes.append(rows)
        return len(rows) > 0
