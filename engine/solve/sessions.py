"""Fewer starts for each vehicle, at next to no cost: sessions are joined, and the linear program judges each move."""

from collections.abc import Iterator
from contextlib import suppress
from itertools import permutations

import numpy as np

from engine.arrays import Array, runs
from engine.assets.vehicles.set_points import IDLE_KW
from engine.solve.highs import InfeasibleError, Solution, SolverError
from engine.solve.plugs import WholePlugs

MOST_SOLVES, TRIES_PER_STAY, PASSES = 150, 3, 3


def with_few_starts(whole: WholePlugs, solution: Solution, budget: float) -> Solution:
    """It costs at most `budget` more, and gives up nothing more. The subproblem keeps its plugs."""
    search = _Joining(whole, solution, budget)
    if search.surplus() and not whole.orderly:
        with suppress(SolverError):
            whole.dive(solution)
    for pattern in whole.orderly[-2:]:
        search.attempt(pattern, budget)
    for _ in range(PASSES):
        if not search.join():
            break
    whole.orderly.append(search.pattern)
    return whole.follow(search.pattern)


def _starts(charging: Array) -> Array:
    """Along the first axis."""
    return np.asarray(charging[0] + (charging[1:] & ~charging[:-1]).sum(axis=0))


class _Joining:
    """Arrays are by step and stay."""

    def __init__(self, whole: WholePlugs, solution: Solution, budget: float) -> None:
        self.whole, self.plugs, self.first, self.budget = whole, whole.plugs, solution, budget
        self.stays, self.solves = whole.plugs.scenario.data.stays, 0
        self._take(solution, whole.pattern(solution.x))
        self.possible = self._spread(np.ones(len(self.plugs))) > 0

    def surplus(self) -> int:
        return int(np.maximum(_starts(self.charging) - 1, 0).sum())

    def attempt(self, pattern: Array, allowed: float) -> bool:
        """Take this pattern if it has fewer starts, and costs no more than `allowed` above the present one."""
        if np.array_equal(pattern, self.pattern):
            return False
        self.solves += 1
        with suppress(InfeasibleError):
            found = self.whole.follow(pattern)
            cheap = found.value <= min(self.solution.value + allowed, self.first.value + self.budget)
            fewer = _starts(self._spread(found.x[self.plugs.power]) > IDLE_KW).sum() < _starts(self.charging).sum()
            if cheap and fewer and not self.whole.gives_up_more(found, self.first):
                self._take(found, pattern)
                return True
        return False

    def join(self) -> bool:
        """One pass over the stays. Whether it saved a start."""
        saved, plugs = False, self.plugs
        for stay in np.flatnonzero(_starts(self.charging) > 1).tolist():
            # No one start may use up what several need.
            allowed = (self.first.value + self.budget - self.solution.value) / max(self.surplus() / 3, 1)
            moves = sorted((move for move in self._moves(stay) if move[0] <= allowed), key=lambda move: move[0])
            for _, charging in moves[: TRIES_PER_STAY * (self.solves < MOST_SOLVES)]:
                x = self.solution.x.copy()
                x[plugs.power[plugs.charging]] = charging[plugs.step, plugs.stay][plugs.charging]
                if self.attempt(self.whole.pattern(x), allowed):
                    saved = True
                    break
        return saved

    def _moves(self, stay: int) -> Iterator[tuple[float, Array]]:
        """A session goes next to another, to free chargers or in exchange with one vehicle. With an estimated cost."""
        lot = self.stays.hub == self.stays.hub[stay]
        busy = self.charging | self.feeding
        free = busy[:, lot].sum(axis=1) < (self.plugs.scenario.data.site.lots[self.stays.hub[stay]].chargers or np.inf)
        open_to = self.possible & ~busy
        for (first, stop), (before, after) in permutations(runs(self.charging[:, stay]), 2):
            length = stop - first
            for begin in (before - length, after):
                if not 0 <= begin <= len(free) - length:
                    continue
                old, new = np.arange(first, stop), np.arange(begin, begin + length)
                old, new = np.setdiff1d(old, new), np.setdiff1d(new, old)
                if not open_to[new, stay].all():
                    continue
                others = np.flatnonzero(lot & self.charging[new].all(axis=0) & open_to[old].all(axis=0)).tolist()
                for other in [None] * bool(free[new].all()) + others:
                    charging, cost = self.charging.copy(), self._shift_cost(stay, old, new)
                    charging[old, stay], charging[new, stay] = False, True
                    if other is not None:
                        charging[new, other], charging[old, other] = False, True
                        cost += self._shift_cost(other, new, old)
                    moved = [stay] if other is None else [stay, other]
                    if _starts(charging[:, moved]).sum() < _starts(self.charging[:, moved]).sum():
                        yield cost, charging

    def _shift_cost(self, stay: int, old: Array, new: Array) -> float:
        return float(self.kw[old, stay] @ (self.per_kw[new, stay] - self.per_kw[old, stay]))

    def _take(self, solution: Solution, pattern: Array) -> None:
        self.solution, self.pattern, plugs = solution, pattern, self.plugs
        self.kw = self._spread(solution.x[plugs.power])
        self.charging = self.kw > IDLE_KW
        self.feeding = plugs.program.read(solution.x, "stay_discharge_kw") > IDLE_KW
        # The energy's own price. A reduced cost would also hold a share of a charger, which an exchange gives back.
        self.per_kw = plugs.energy_prices(solution.row_prices)

    def _spread(self, by_plug: Array) -> Array:
        plugs, values = self.plugs, np.zeros((self.plugs.scenario.case.steps, len(self.stays.hub)))
        values[plugs.step[plugs.charging], plugs.stay[plugs.charging]] = by_plug[plugs.charging]
        return values
