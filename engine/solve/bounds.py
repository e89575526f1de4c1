"""The fast path, second half: dual decomposition (Carøe and Schultz) proves the gap, or finds a better decision.

The upper bound is one decision followed by every case. The lower bound lets each case choose its own decision against
the branches' cuts, which can only be cheaper. Prices on the shared decisions raise it, and so does branching. The
prices add up to nothing over the cases, so any of them gives a relaxation.
"""

import heapq
from contextlib import suppress
from dataclasses import replace
from itertools import count

import numpy as np

from engine.arrays import Array
from engine.solve.benders import converge
from engine.solve.cases import Cases, Outcome
from engine.solve.dive import fractions, is_whole
from engine.solve.highs import InfeasibleError, Solution, SolverError
from engine.solve.recourse import Recourse
from engine.solve.subproblem import EXACT, Subproblem

# The share of the gap that holding the fleet still may leave open.
FLEET_SHARE = 0.4
# Two at a time whatever the threads, so that they do not change the plan.
FREED_AT_ONCE, PRICE_ROUNDS = 2, 3
# HiGHS finds an island's good commitments at the root. More nodes only lift the bound, and slowly.
SINGLE_CASES, CASE_NODES = 3, 20
# Above this many columns in all, it does not get past the root of a long island's whole problem in a minute.
ISLAND_COLUMNS = 15_000


def prove(
    cases: Cases, gap: float, led: Solution, recourse: list[Recourse], most_nodes: int
) -> tuple[Outcome, float, bool]:
    """The best outcome and a lower bound, from the master's decision. Each remedy is tried if the last fell short.

    Also whether a further search could narrow the gap. On a large site none can, for directions, plugs or losses.
    """
    search = _Search(cases, gap, led, recourse)
    search.free_fleets()
    if search.is_open():
        search.choose_again()
    if search.is_open():
        search.cut_plugs()
    doubtful, invents = any(sub.directions.doubtful.any() for sub in cases.subproblems), cases.master.losses.penalised
    promising = not (doubtful or invents) or (cases.builder.data.affords_binaries and (doubtful or len(cases.on) > 0))
    promising = promising and (not cases.plugs or cases.plugs.affordable)
    if promising and search.is_open() and len(cases.weights) > 1 and not cases.problem.worst_trunk:
        search.price(search.best.trunk, patience=0)
        if search.is_open():
            search.agree()
    if promising and search.is_open():
        search.branch(most_nodes)
    if cases.is_long_island and cases.width > ISLAND_COLUMNS and cases.builder.data.affords_binaries:
        search.commit_as_single_cases()
        promising = False
    return search.best, min(search.lower, search.best.value), promising


class _Search:
    def __init__(self, cases: Cases, gap: float, led: Solution, recourse: list[Recourse]) -> None:
        self.cases, self.gap, self.led = cases, gap, led
        self.patience = FLEET_SHARE * gap * cases.gross(cases.master, led.x, recourse)
        if cases.master.gap is not None and len(cases.weights) > 1:
            cases.master.gap = max(self.patience / 2, EXACT)
        self.lower, self._own = _bound(cases, cases.on_limits, led, np.inf)
        self.best = cases.evaluate(cases.decision(led.x, recourse), recourse, [one.x for one in self._own] or None)
        self.chosen = _chosen(cases, self._own)
        self._tried = {self.best.decision.on.astype(bool).tobytes()}
        self._prices: Array | None = None
        self._priced = -np.inf

    def free_fleets(self) -> None:
        """Solve with the fleet free in the cases that regret holding it most, until the gap is closed."""
        cases, own, trunk = self.cases, self._own, list(self.best.trunk)
        regrets = [one.regret for one in own]
        order = [
            i for i in np.argsort(-np.multiply(regrets, np.add(cases.weights, 1e-9)), kind="stable") if regrets[i] > 0
        ]

        def freed(i: int) -> None:
            own[i] = _own_choice(cases, cases.subproblems[i], cases.on_limits)
            trunk[i] = min(trunk[i], cases.follow(cases.subproblems[i], self.best.decision, own[i].x), key=_value)

        while order and self.is_open():
            cases.run.each(freed, order[:FREED_AT_ONCE])
            del order[:FREED_AT_ONCE]
            self.lower, self.chosen = cases.over_trunk([one.value for one in own]), _chosen(cases, own)
            self.best = cases.outcome(self.best.decision, trunk.copy(), self.best.branches)

    def choose_again(self) -> None:
        """Under the same commitment and reserves: each case its own directions, and then a better position."""
        cases, best = self.cases, self.best
        if cases.master.gap is not None and any(sub.directions.doubtful.any() for sub in cases.subproblems):
            best = min(best, cases.evaluate(best.decision, best.branches), key=_value)
        self.best = cases.with_median_position(best)

    def cut_plugs(self) -> None:
        """Bound the published case again, knowing that a charger is held for whole steps."""
        if (plugs := self.cases.plugs) and self._own:
            plugs.with_cuts = True
            self._own[0] = _own_choice(self.cases, plugs.sub, self.cases.on_limits)
            self.lower = max(self.lower, self.cases.over_trunk([one.value for one in self._own]))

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
        self.led, recourse = converge(cases, self.gap, on, on)
        other = cases.with_median_position(cases.evaluate(cases.decision(self.led.x, recourse), recourse))
        self.best = min(self.best, other, key=_value)
        return True

    def commit_as_single_cases(self) -> None:
        """Try the commitment that is best for the forecast, then for the case that this leaves worst off, and so on."""
        cases, sub = self.cases, self.cases.master
        for _ in range(SINGLE_CASES):
            if not self.is_open():
                return
            cases.open(sub, *cases.on_limits)
            sub.take_cuts()
            sub.lp.set_cost(sub.cost)
            with suppress(SolverError):
                found = sub.lp.copy().solve_integer(
                    cases.on, cases.run.left, self.gap * self.best.gross, nodes=CASE_NODES
                )
                if len(cases.weights) == 1:
                    self.lower = max(self.lower, found.bound + cases.program.constant)
                self.attempt(found.x[cases.on])
            worst = cases.subproblems[int(np.argmax([one.value for one in self.best.trunk]))]
            if worst is sub:
                return
            sub = worst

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
    up, down = (np.array(cases.weights) @ np.maximum(sign * prices, 0) for sign in (1, -1))
    return prices * np.minimum(up, down) / np.maximum(np.where(prices > 0, up, down), 1e-30)


def _commitment_prices(cases: Cases, solutions: list[Solution]) -> Array:
    """Likewise on the commitment: what a unit is worth to a case, less what it is worth to all on average."""
    worth = np.array([one.reduced_costs[cases.on] for one in solutions])
    return worth - np.average(worth, axis=0, weights=cases.weights)


def _partly_on(cases: Cases, on: Array, best: Outcome) -> list[Solution]:
    """Each case under this relaxed commitment, with its vehicles and position as in the best outcome."""

    def solve(i: int, sub: Subproblem) -> Solution:
        cases.open(sub, on, on)
        sub.bound(cases.position, best.decision.position_kw, best.decision.position_kw)
        sub.hold_fleet(best.trunk[i].x)
        return sub.solve()

    return cases.each(solve)


def _bound(
    cases: Cases, limits: tuple[Array, Array], led: Solution, patience: float, prices: Array | None = None
) -> tuple[float, list[Solution]]:
    """The lower bound within limits on the commitment, and what each case chose for itself.

    A case keeps the master's vehicles as they are, unless they could gain more than `patience` in it.
    """

    def choose(i: int, sub: Subproblem) -> Solution:
        own = None if prices is None else prices[i]
        if patience > 0:
            with suppress(InfeasibleError):
                held = _own_choice(cases, sub, limits, own, led.x)
                if held.regret <= patience:
                    return held
        return _own_choice(cases, sub, limits, own)

    try:
        solutions = cases.each(choose)
    except InfeasibleError:
        return np.inf, []
    return cases.over_trunk([one.value for one in solutions]), solutions


def _own_choice(
    cases: Cases, sub: Subproblem, limits: tuple[Array, Array], prices: Array | None = None, fleet: Array | None = None
) -> Solution:
    """Its `value` is a lower bound, and its `regret` what was taken off for holding a large fleet."""
    cases.open(sub, *limits)
    if prices is not None:
        sub.cost[np.r_[cases.position, cases.on]] -= prices
    if (plugs := cases.plugs_of(sub)) and plugs.with_cuts:
        return plugs.least()
    if fleet is None or not sub.hold_fleet(fleet):
        return sub.least()
    solution = sub.solve(penalised=False)
    regret = max(cases.fleet.regret(sub.program, solution), 0)
    return replace(solution, value=solution.value - regret, regret=regret)


def _value(one: Outcome | Solution) -> float:
    return one.value


def _chosen(cases: Cases, solutions: list[Solution]) -> Array:
    """The commitment that the cases chose on average."""
    if not solutions:
        return np.zeros(len(cases.on))
    if cases.problem.worst_trunk:
        return max(solutions, key=_value).x[cases.on]
    return np.array(cases.weights) @ np.array([one.x[cases.on] for one in solutions])


def _split(lower: Array, upper: Array, where: int) -> list[tuple[Array, Array]]:
    at = np.arange(len(lower)) == where
    return [(lower, np.where(at, 0, upper)), (np.where(at, 1, lower), upper)]
