"""The fast path, second half: the other cases prove the gap of the lead's decision, or find a better one.

The upper bound is one decision followed by every case. The lower bound lets each case choose its own decision against
the branches' cuts, which can only be cheaper. Prices on the shared decisions raise it, and so does branching.
"""

import heapq
from contextlib import suppress
from itertools import count

import numpy as np

from engine.arrays import Array
from engine.solve.block import Block
from engine.solve.branch import Met
from engine.solve.cases import Cases, Outcome
from engine.solve.decomposition import converge
from engine.solve.dive import fractions, is_whole
from engine.solve.highs import InfeasibleError, Solution

# The share of the gap that holding the fleet still may leave open.
FLEET_SHARE = 0.4
PRICE_ROUNDS = 3


def prove(cases: Cases, gap: float, led: Solution, met: list[Met], most_nodes: int) -> tuple[Outcome, float]:
    """The best outcome and a lower bound, from the lead's decision. Each remedy is tried if the last fell short."""
    search = _Search(cases, gap, led, met)
    if search.is_open():
        search.best = cases.with_median_position(cases.evaluate(search.best.decision, met))
    if search.is_open():
        search.price(search.best.trunk, patience=0)
    if search.is_open() and len(cases.weights) > 1 and not cases.problem.worst_trunk:
        search.agree()
    if search.is_open():
        search.branch(most_nodes)
    return search.best, min(search.lower, search.best.value)


class _Search:
    def __init__(self, cases: Cases, gap: float, led: Solution, met: list[Met]) -> None:
        self.cases, self.gap, self.led = cases, gap, led
        self.patience = FLEET_SHARE * gap * cases.gross(cases.lead, led.x, met)
        self.lower, own = _bound(cases, cases.on_limits, led, self.patience)
        near = [led if block is cases.lead else one for block, one in zip(cases.blocks, own, strict=True)]
        self.best = cases.evaluate(cases.decision(led.x, met), met, near)
        self.chosen = _chosen(cases, own)
        self._tried = {self.best.decision.on.astype(bool).tobytes()}
        self._prices: Array | None = None
        self._priced = -np.inf

    def is_open(self) -> bool:
        return self.best.value - self.lower > self.gap * self.best.gross and self.cases.run.left > 0

    def price(self, solutions: list[Solution], patience: float) -> None:
        """Bound again, with the prices that these solutions suggest. The best prices are kept for branching."""
        cases = self.cases
        prices = np.c_[_position_prices(cases, self.best), _commitment_prices(cases, solutions)]
        value, own = _bound(cases, cases.on_limits, self.led, patience, prices)
        self.lower, self.chosen = max(self.lower, value), _chosen(cases, own)
        if value > self._priced:
            self._priced, self._prices = value, prices

    def agree(self) -> None:
        """Price again between the commitments chosen so far, since the slopes at a whole one say little of another."""
        between = self.best.decision.on
        for round_ in range(PRICE_ROUNDS):
            between = between + (self.chosen - between) / (round_ + 2)
            # The rounded commitment may break a unit's least times.
            with suppress(InfeasibleError):
                self.price(_partly_on(self.cases, between, self.best), self.patience / 2)
                if self.is_open():
                    self.attempt(self.chosen)
            if not self.is_open():
                return

    def attempt(self, on: Array) -> bool:
        """Plan with this commitment, rounded. Whether it was new."""
        cases, on = self.cases, np.round(on)
        if (key := on.astype(bool).tobytes()) in self._tried:
            return False
        self._tried.add(key)
        self.led, met = converge(cases, self.gap, on, on)
        other = cases.with_median_position(cases.evaluate(cases.decision(self.led.x, met), met))
        self.best = min(self.best, other, key=lambda outcome: outcome.value)
        return True

    def branch(self, most_nodes: int) -> None:
        order = count()
        nodes = [(self.lower, next(order), self.chosen, self.cases.on_limits)]
        for _ in range(most_nodes):
            on, limits = nodes[0][2:]
            if not self.is_open():
                return
            if not is_whole(on):
                children = _split(*limits, int(fractions(on).argmax()))
            elif self.attempt(on):
                children = [limits]
            else:
                return
            heapq.heappop(nodes)
            for child in children:
                value, own = _bound(self.cases, child, self.led, self.patience / 2, self._prices)
                heapq.heappush(nodes, (max(value, self.lower), next(order), _chosen(self.cases, own), child))
            self.lower = nodes[0][0]


def _position_prices(cases: Cases, best: Outcome) -> Array:
    """By case: prices on the position that add up to nothing, and make a case's own choice of it no gain."""
    prices = np.array([one.reduced_costs[cases.position] for one in best.trunk])
    if cases.problem.worst_trunk:
        return 0 * prices
    up, down = (np.array(cases.weights) @ np.maximum(sign * prices, 0) for sign in (1, -1))
    return prices * np.minimum(up, down) / np.maximum(np.where(prices > 0, up, down), 1e-30)


def _commitment_prices(cases: Cases, solutions: list[Solution]) -> Array:
    """Likewise on the commitment: what a unit is worth to a case, less what it is worth to all on average."""
    worth = np.array([one.reduced_costs[cases.on] for one in solutions])
    return 0 * worth if cases.problem.worst_trunk else worth - np.average(worth, axis=0, weights=cases.weights)


def _partly_on(cases: Cases, on: Array, best: Outcome) -> list[Solution]:
    """Each case under this relaxed commitment, with its vehicles and position as in the best outcome."""

    def solve(i: int, block: Block) -> Solution:
        cases.open(block, on, on)
        block.bound(cases.position, best.decision.position_kw, best.decision.position_kw)
        block.hold_fleet(best.trunk[i].x)
        return block.solve()

    return cases.each(solve)


def _bound(
    cases: Cases, limits: tuple[Array, Array], led: Solution, patience: float, prices: Array | None = None
) -> tuple[float, list[Solution]]:
    """The lower bound within limits on the commitment, and what each case chose for itself.

    A case keeps the lead's vehicles as they are, unless they could gain more than `patience` in it.
    """
    regrets = np.zeros(len(cases.weights))

    def own_choice(i: int, block: Block, hold: bool = patience > 0) -> Solution:
        cases.open(block, *limits)
        if prices is not None:
            block.cost[np.r_[cases.position, cases.on]] -= prices[i]
        if not (hold and block.hold_fleet(led.x)):
            return block.solve()
        with suppress(InfeasibleError):
            solution = block.solve()
            if (regret := cases.fleet.regret(block.program, solution)) <= patience:
                regrets[i] = regret
                return solution
        return own_choice(i, block, hold=False)

    try:
        solutions = cases.each(own_choice)
    except InfeasibleError:
        return np.inf, []
    return cases.over_trunk([one.value - regret for one, regret in zip(solutions, regrets, strict=True)]), solutions


def _chosen(cases: Cases, solutions: list[Solution]) -> Array:
    """The commitment that the cases chose on average."""
    if not solutions:
        return np.zeros(len(cases.on))
    if cases.problem.worst_trunk:
        return max(solutions, key=lambda one: one.value).x[cases.on]
    return np.array(cases.weights) @ np.array([one.x[cases.on] for one in solutions])


def _split(lower: Array, upper: Array, where: int) -> list[tuple[Array, Array]]:
    at = np.arange(len(lower)) == where
    return [(lower, np.where(at, 0, upper)), (np.where(at, 1, lower), upper)]
