"""One case in the solver."""

from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.model.build import Built
from engine.model.cuts import loss_tangents
from engine.model.program import ABSENT, Rows
from engine.solve.highs import InfeasibleError, Lp, Solution, SolverError
from engine.solve.settle import FINE, Settler

MOST_ROUNDS = 30
# Up to this many pairs that run both ways, in a program this small, get binaries. Beyond it their way is guessed.
EXACT_PAIRS, EXACT_COLUMNS = 100, 3000
LARGE_FLEET_COLUMNS = 1000
PINNED_ROUNDS, PINNED_COLUMNS = 6, 1000


class Block:
    """`extra` columns follow the program's own, and `cuts` are rows over both that others may share."""

    def __init__(
        self, built: Built, settler: Settler | None = None, extra: int = 0, cuts: list[Rows] | None = None
    ) -> None:
        self.built, self.program = built, built.program
        self.settler = settler or Settler(built)
        self.cuts = [] if cuts is None else cuts
        self.cost = np.r_[self.program.cost, np.zeros(extra)]
        self.lower = np.r_[self.program.lower, np.zeros(extra)]
        self.upper = np.r_[self.program.upper, np.zeros(extra)]
        self.lp = Lp(self.program.rows.moved(0, len(self.cost)), self.lower, self.upper, self.cost)
        self._added: list[Rows] = []
        self._planes = self._cuts = 0
        self._soft_floors = np.zeros(0, int)

    def twin(self, built: Built) -> "Block":
        """Another case of the same shape, starting from this one's cuts and basis."""
        other = Block(built, self.settler, len(self.cost) - self.program.width, self.cuts)
        other._take(self._added)
        other._planes, other._cuts = self._planes, self._cuts
        if (other.lp.height, other.lp.width) == (self.lp.height, self.lp.width) and (basis := self.lp.basis()).valid:
            other.lp.start_from(basis)
        return other

    def bound(self, columns: Array, lower: Array | float, upper: Array | float) -> None:
        self.lp.set_bounds(columns, lower, upper)

    def release(self) -> None:
        """Undo every `bound` and `hold`."""
        self.lp.set_bounds(np.arange(len(self.lower)), self.lower, self.upper)
        self.lp.set_bounds(self._soft_floors, 0, 0)

    def hold(self, columns: Array, floors: Array, prices: Array) -> Solution:
        """Solve with columns at or above floors; where that cannot be or costs more, pay for the shortfall."""
        if (floors <= self.upper[columns] + 1e-6).all():
            self.bound(columns, np.clip(floors, self.lower[columns], self.upper[columns]), self.upper[columns])
            try:
                held = self.solve()
                if (held.reduced_costs[columns] <= prices + 1e-6).all():
                    return held
            except InfeasibleError:
                pass
            self.bound(columns, self.lower[columns], self.upper[columns])
        short, floor = self.lp.add_columns(prices, np.inf), self.lp.add_columns(np.zeros(len(columns)), 0)
        self.lp.add_rows(Rows.of(np.c_[columns, short, floor], (1, 1, -1), 0, np.inf, self.lp.width))
        self.bound(floor, floors, floors)
        self._soft_floors = np.r_[self._soft_floors, floor]
        return self.solve()

    def sync(self) -> None:
        self._take([*self.settler.planes[self._planes :], *self.cuts[self._cuts :]])
        self._planes, self._cuts = len(self.settler.planes), len(self.cuts)
        cost = self.cost.copy()
        cost[: self.program.width] += self.settler.steering()
        self.lp.set_cost(cost)

    def solve(self) -> Solution:
        self.sync()
        solution = self.lp.solve()
        return replace(solution, value=solution.value + self.program.constant)

    def refine(self, solution: Solution, tolerance: float, steer: bool = True) -> bool:
        """Learn from a solution where it is not yet physical. Whether it must be solved again."""
        x = solution.x[: self.program.width]
        changed = self.settler.cut(x, tolerance)
        if steer:
            both_ways = self.settler.both_ways(x)
            fresh = (both_ways & (self.settler.pair_price == 0)).any()
            changed |= self.settler.steer(x, tolerance)
            if fresh and self.program.width <= EXACT_COLUMNS:
                self._choose_ways()
        return changed

    def settle(self, tolerance: float = FINE, steer: bool = True, solution: Solution | None = None) -> Solution:
        solution = solution or self.solve()
        for _ in range(MOST_ROUNDS):
            if not self.refine(solution, tolerance, steer):
                break
            solution = self.solve()
        return solution

    def settle_in_place(self, solution: Solution, tolerance: float = FINE) -> Solution:
        """Settle without seeking a better dispatch: losses are held up to what the last flows really lose.

        That takes two or three solves, where cuts alone chase the flows for ten.
        """
        losses = self.program.columns("loss_kva")
        lines = losses != ABSENT
        for _ in range(PINNED_ROUNDS if self.program.width > PINNED_COLUMNS else 0):
            x = solution.x[: self.program.width]
            if self.settler.both_ways(x).any():
                break
            tangents = loss_tangents(self.built, x)
            if not (self.refine(solution, tolerance, False) or self.settler.invented(tangents, 4 * tolerance).any()):
                return solution
            self.bound(losses[lines], tangents.true_kva[lines], self.upper[losses[lines]])
            solution = self.solve()
        self.bound(losses[lines], 0, self.upper[losses[lines]])
        return self.settle(tolerance)

    def hold_fleet(self, x: Array, but_tracks: Array | None = None) -> bool:
        """Keep a large fleet to its schedule in `x` until the next release. Whether it is held.

        Every small change would otherwise reshuffle hundreds of vehicles for next to no gain.
        """
        fleet = np.vstack([self.program.columns("stay_charge_kw"), self.program.columns("stay_discharge_kw")])
        if (fleet != ABSENT).sum() <= LARGE_FLEET_COLUMNS or self.settler.both_ways(x).any():
            return False
        if but_tracks is not None:
            fleet = fleet[:, ~but_tracks[self.built.setting.day.stays.track]]
        fleet = fleet[fleet != ABSENT]
        held = np.clip(x[fleet], self.lower[fleet], self.upper[fleet])
        self.bound(fleet, held, held)
        return True

    def unsteered(self, solution: Solution) -> float:
        """The solution's cost without the prices that keep it physical."""
        paid = self.lp.cost[len(self.cost) : len(solution.x)] @ solution.x[len(self.cost) :]
        return float(self.cost @ solution.x[: len(self.cost)] + paid + self.program.constant)

    def _choose_ways(self) -> None:
        chosen = np.flatnonzero(self.settler.pair_price > 0)
        if len(chosen) > EXACT_PAIRS:
            return
        pairs, exact = self.settler.pairs[chosen], self.lp.copy()
        exact.set_cost(self.cost[: self.program.width] + self.settler.loss_steering())
        most = np.minimum(exact.upper[pairs], self.built.setting.day.ceiling_kw)
        way, ones = exact.add_columns(np.zeros(len(pairs)), 1), np.ones(len(pairs))
        exact.add_rows(Rows.of(np.c_[pairs[:, 0], way], np.c_[ones, -most[:, 0]], -np.inf, 0, exact.width))
        exact.add_rows(Rows.of(np.c_[pairs[:, 1], way], np.c_[ones, most[:, 1]], -np.inf, most[:, 1], exact.width))
        try:
            self.settler.choose(chosen, exact.solve_integer(way, seconds=20, nodes=200).x)
        except SolverError:
            return  # The guessed ways stand, and they are physical too.

    def _take(self, parts: list[Rows]) -> None:
        if parts:
            self.lp.add_rows(Rows.stack(parts, self.lp.width))
            self._added += parts
