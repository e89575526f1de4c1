"""The search for the member of a budget set that costs one case the most.

The exact search enumerates, since the usual dual MILP needs a bound on the dual prices, which lost load makes very
loose. The gap does not cover a worse day that the local search misses.
"""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, product
from math import comb, prod

import numpy as np

from engine.arrays import Array
from engine.model.program import ABSENT, Program
from engine.risk.budgets import QUANTITIES, BudgetSet
from engine.risk.cases import Case
from engine.solve.highs import Solution

LOAD, PRICE, RENEWABLE = (QUANTITIES.index(name) for name in ("load", "price", "renewable"))
# Above this width a solve is dear, so the local search takes one start and few steps.
WIDE_COLUMNS = 3000
STEPS, WIDE_STEPS = 8, 3
Solve = Callable[[Array], Solution]


@dataclass(frozen=True)
class _Move:
    """How the program changes when one quantity goes one way in every hour."""

    quantity: int
    sign: int
    cost: Array
    columns: tuple[Array, Array]
    rows: tuple[Array, Array]


class Adversary:
    def __init__(self, budgets: BudgetSet, case: Case, build: Callable[[Case], Program]) -> None:
        self._set, self._nominal = budgets, budgets.nominal()
        plain, hours = build(case), budgets.hour_of_step[case.span]
        self._column_hour = hours[np.maximum(plain.step_of, 0)]
        self._row_hour = hours[np.nonzero(plain.row_at != ABSENT)[0]]
        self._wide = plain.width > WIDE_COLUMNS
        self._moves: list[_Move] = []
        self._matters = np.zeros(self._nominal.shape, bool)
        for quantity, sign in budgets.moves():
            # An island buys and sells nothing.
            if quantity == PRICE and case.outage:
                continue
            member = budgets.nominal()
            member[quantity] = sign
            move = self._difference(quantity, sign, plain, build(budgets.apply(case, member)))
            self._moves.append(move)
            self._matters[quantity] |= self._by_hour(np.abs([move.cost, *move.columns]), np.abs(move.rows)) > 0
        self._last: Array | None = None

    def _difference(self, quantity: int, sign: int, plain: Program, moved: Program) -> _Move:
        def change(before: Array, after: Array, count: int) -> Array:
            return np.subtract(after, before, out=np.zeros(len(before)), where=after != before)[:count]

        width, height = len(self._column_hour), len(self._row_hour)
        return _Move(
            quantity,
            sign,
            change(plain.cost, moved.cost, width),
            (change(plain.lower, moved.lower, width), change(plain.upper, moved.upper, width)),
            (change(plain.rows.lower, moved.rows.lower, height), change(plain.rows.upper, moved.rows.upper, height)),
        )

    def _by_hour(self, columns: Array, rows: Array) -> Array:
        length = self._nominal.shape[1]
        by_column = np.bincount(self._column_hour, columns.sum(axis=0), length)
        return by_column + np.bincount(self._row_hour, rows.sum(axis=0), length)

    def _choices(self, quantity: int) -> tuple[Array, list[int], range]:
        """The hours, signs and numbers of hours among which a worst member lies.

        Cost is convex in load and never falls with less sun or wind, so those two use their whole budget.
        """
        hours = np.flatnonzero(self._matters[quantity])
        most = min(int(self._set.budgets[quantity]), len(hours))
        signs = [move.sign for move in self._moves if move.quantity == quantity]
        return hours, signs, range(most if quantity in (LOAD, RENEWABLE) else 0, most + 1)

    @property
    def size(self) -> int:
        """How many members an exact search tries."""
        choices = map(self._choices, range(len(QUANTITIES)))
        return prod(sum(comb(len(hours), n) * len(signs) ** n for n in counts) for hours, signs, counts in choices)

    def _rows(self, quantity: int) -> Iterator[Array]:
        hours, signs, counts = self._choices(quantity)
        for count in counts:
            for chosen, ways in product(combinations(hours, count), product(signs, repeat=count)):
                row = self._nominal[quantity].copy()
                row[list(chosen)] = ways
                yield row

    def exactly(self, solve: Solve) -> tuple[float, Array]:
        members = map(np.array, product(*map(self._rows, range(len(QUANTITIES)))))
        return max(((solve(member).value, member) for member in members), key=lambda found: found[0])

    def locally(self, solve: Solve) -> tuple[float, Array]:
        """Climbs along the solver's prices. Every hour moved at once is a start that shows the limits ahead."""
        corner = self._matters * np.where(np.arange(len(QUANTITIES)) <= PRICE, 1, -1)[:, None]
        starts = [*([] if self._last is None else [self._last]), corner, self._nominal]
        seen: dict[bytes, tuple[float, Array]] = {}
        for member in starts[:1] if self._wide else starts:
            history = []
            for _ in range(1 + (WIDE_STEPS if self._wide else STEPS)):
                solution = solve(member)
                if (np.abs(member).sum(axis=1) <= self._set.budgets).all():
                    seen[member.tobytes()] = (solution.value, member)
                history.append(self._gains(solution))
                # The site dodges a dear hour, so prices are chosen against all its answers so far.
                is_price = np.array([[move.quantity == PRICE] for move in self._moves], bool).reshape(-1, 1)
                member = self._steepest(np.where(is_price, np.mean(history, axis=0), history[-1]))
                if member.tobytes() in seen:
                    break
        value, self._last = max(seen.values(), key=lambda found: found[0])
        return value, self._last

    def _gains(self, solution: Solution) -> Array:
        """By move and hour: what it adds to the cost, to first order."""
        width, height = len(self._column_hour), len(self._row_hour)
        x, reduced, prices = solution.x[:width], solution.reduced_costs[:width], solution.row_prices[:height]

        def paid(sides: tuple[Array, Array], duals: Array) -> Array:
            return np.where(duals > 0, sides[0], sides[1]) * duals

        gains = [
            self._by_hour(np.array([move.cost * x, paid(move.columns, reduced)]), paid(move.rows, prices)[None])
            for move in self._moves
        ]
        return np.reshape(gains, (-1, self._nominal.shape[1]))

    def _steepest(self, gains: Array) -> Array:
        member = self._nominal.copy()
        for quantity in {move.quantity for move in self._moves}:
            hours, signs, counts = self._choices(quantity)
            own = gains[[move.quantity == quantity for move in self._moves]][:, hours]
            best = np.argsort(-own.max(axis=0), kind="stable")[: counts[-1]]
            best = best[(own.max(axis=0)[best] > 0) | (counts[0] > 0)]
            member[quantity, hours[best]] = np.array(signs)[own.argmax(axis=0)[best]]
        return member
