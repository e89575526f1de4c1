"""One case in the solver."""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.model.build import Built
from engine.model.program import ABSENT, Rows
from engine.solve.directions import Directions
from engine.solve.highs import InfeasibleError, Lp, Solution, SolverError
from engine.solve.losses import FINE, Losses

# No loop of cuts has needed half as many.
MOST_ROUNDS = 30
# Above this many columns of charging, every small change reshuffles the fleet for next to no gain.
LARGE_FLEET_COLUMNS = 1000
PINNED_ROUNDS = 6
EXACT = 1e-7


class Subproblem:
    """`extra` columns follow the program's own, and `cuts` are rows over both that others may share."""

    def __init__(
        self, built: Built, losses: Losses | None = None, extra: int = 0, cuts: list[Rows] | None = None
    ) -> None:
        self.built, self.program = built, built.program
        self.losses, self.directions = losses or Losses(built), Directions(built)
        self.cuts = [] if cuts is None else cuts
        self.cost = np.r_[self.program.cost, np.zeros(extra)]
        self.lower = np.r_[self.program.lower, np.zeros(extra)]
        self.upper = np.r_[self.program.upper, np.zeros(extra)]
        self.lp = Lp(self.program.rows.moved(0, len(self.cost)), self.lower, self.upper, self.cost)
        self.gap: float | None = EXACT if built.scenario.data.affords_binaries else None
        """In money: how exactly binaries choose its directions. None: they are rounded."""
        self._added: list[Rows] = []
        self._planes = self._cuts = 0
        self._soft_floors = np.zeros(0, int)

    @property
    def planes(self) -> list[Rows]:
        """Those with which it was last solved."""
        return self.losses.planes[: self._planes]

    def twin(self, built: Built) -> "Subproblem":
        """Another case that starts from this one's cuts and basis. It may have more columns and rows at its end."""
        width, more = self.program.width, built.program.width - self.program.width
        cuts = [rows.widened(width, more) for rows in self.cuts] if more else self.cuts
        other = Subproblem(built, self.losses, len(self.cost) - width, cuts)
        other._take([rows.widened(width, more) for rows in self._added])
        other._planes, other._cuts, other.gap = self._planes, self._cuts, self.gap
        height = len(self.program.rows)
        if self.lp.width == len(self.cost) and len(built.program.rows) >= height:
            other.lp.start_from(self.lp, (width, more), (height, len(built.program.rows) - height))
        return other

    def bound(self, columns: Array, lower: Array | float, upper: Array | float) -> None:
        self.lp.set_bounds(columns, lower, upper)

    def release(self) -> None:
        """Undo every `bound` and `hold`, and open both ways again."""
        self.lp.set_bounds(np.arange(len(self.lower)), self.lower, self.upper)
        self.lp.set_bounds(self._soft_floors, 0, 0)

    def hold(self, columns: Array, floors: Array, prices: Array, softly: bool = False) -> Solution:
        """Solve with columns at or above floors; where that cannot be or costs more, pay for the shortfall."""
        if not softly and (floors <= self.upper[columns] + 1e-6).all():
            self.bound(columns, np.clip(floors, self.lower[columns], self.upper[columns]), self.upper[columns])
            with suppress(InfeasibleError):
                held = self.solve()
                if (held.reduced_costs[columns] <= prices + 1e-6).all():
                    return held
            self.bound(columns, self.lower[columns], self.upper[columns])
        short, floor = self.lp.add_columns(prices, np.inf), self.lp.add_columns(np.zeros(len(columns)), 0)
        self.lp.add_rows(Rows.of(np.c_[columns, short, floor], (1, 1, -1), 0, np.inf, self.lp.width))
        self.bound(floor, floors, floors)
        self._soft_floors = np.r_[self._soft_floors, floor]
        return self.solve()

    def take_cuts(self) -> None:
        """Those that were found since it was last solved."""
        self._take([*self.losses.planes[self._planes :], *self.cuts[self._cuts :]])
        self._planes, self._cuts = len(self.losses.planes), len(self.cuts)

    def solve(self, penalised: bool = True) -> Solution:
        """The linear program as it stands. Without the penalty it is a relaxation."""
        self.take_cuts()
        penalty = self.losses.penalty(len(self.cost)) if penalised and self.losses.penalised else 0 * self.cost
        self.lp.set_cost(self.cost + penalty)
        solution = self.lp.solve()
        paid = float(penalty @ solution.x[: len(penalty)])
        value = solution.value + self.program.constant
        if paid and not self.losses.invented(self.losses.tangents(solution.x), FINE).any():
            # A physical solution that has moved from the penalty's tangent must not seem dearer for that.
            value, paid = value - paid, 0.0
        return replace(solution, value=value, penalty=paid)

    def least(self) -> Solution:
        """Its `value` is a lower bound: that of the relaxation, or of the search with binaries where there is one."""
        solution = self.solve(penalised=False)
        if self.directions.both(solution.x).any() and self.gap is not None:
            with suppress(SolverError):
                found = self.directions.with_binaries(self.lp, self.gap)
                return replace(found, value=max(found.bound + self.program.constant, solution.value))
        return solution

    def follow_directions(self, x: Array) -> None:
        """Keep each doubtful pair to the way that it runs in `x`, until the next release."""
        self.bound(self.directions.weaker(x, self.directions.doubtful), 0, 0)

    def one_way(self, solution: Solution, exactly: bool = True) -> Solution:
        """With one way of each pair shut, until the next release: by binaries, or by a dive in the order of time."""
        if exactly and self.gap is not None and self.directions.both(solution.x).any():
            with suppress(SolverError):
                self.follow_directions(self.directions.with_binaries(self.lp, self.gap).x)
                solution = self.solve()
        while (both := self.directions.both(solution.x)).any():
            # An hour at a time, since a store that has just charged does better to discharge next.
            first = both & (both.cumsum(axis=0) <= self.built.scenario.data.forecast.steps_per_hour)
            self.bound(self.directions.weaker(solution.x, first if exactly else both), 0, 0)
            solution = self.solve()
        return solution

    def separate(self, solution: Solution, tolerance: float, physical: bool = True) -> bool:
        """Add the cuts that a solution breaks, and penalise invented losses. Whether it must be solved again."""
        if not self.losses.has_lines:
            return False
        tangents = self.losses.tangents(solution.x)
        cut = self.losses.cut(solution.x, tangents, tolerance)
        return (physical and self.losses.penalise(solution.x, tangents, tolerance)) or cut

    def refine(
        self, tolerance: float = FINE, physical: bool = True, solution: Solution | None = None, exactly: bool = True
    ) -> Solution:
        """Solve until the losses are within the tolerance. If `physical`: none invented, and nothing both ways."""
        solution = solution or self.solve()
        for _ in range(MOST_ROUNDS):
            if self.separate(solution, tolerance, physical):
                solution = self.solve()
            elif physical and self.directions.both(solution.x).any():
                solution = self.one_way(solution, exactly)
            else:
                return solution
        return self.one_way(solution, exactly) if physical else solution

    def refine_in_place(self, solution: Solution, tolerance: float = FINE) -> Solution:
        """Refine without seeking a better dispatch: losses are held up to what the last flows really lose.

        That takes two or three solves, where cuts alone chase the flows for ten.
        """
        losses = self.program.columns("loss_kva")
        lines = losses != ABSENT
        for _ in range(0 if self.built.scenario.data.is_small else PINNED_ROUNDS):
            solution = self.one_way(solution, exactly=False)
            tangents = self.losses.tangents(solution.x)
            cut = self.losses.cut(solution.x, tangents, tolerance)
            if not (cut or self.losses.invented(tangents, 4 * tolerance).any()):
                return solution
            self.bound(losses[lines], tangents.true_kva[lines], self.upper[losses[lines]])
            solution = self.solve()
        self.bound(losses[lines], 0, self.upper[losses[lines]])
        return self.refine(tolerance)

    def hold_fleet(self, x: Array, but_tracks: Array | None = None) -> bool:
        """Keep a large fleet to its schedule in `x` until the next release. Whether it is held."""
        charge, discharge = (self.program.columns(f"stay_{way}_kw") for way in ("charge", "discharge"))
        if (charge != ABSENT).sum() + (discharge != ABSENT).sum() <= LARGE_FLEET_COLUMNS:
            return False
        if np.isin(self.directions.pairs[self.directions.both(x)], charge).any():
            return False
        fleet = np.vstack([charge, discharge])
        if but_tracks is not None:
            fleet = fleet[:, ~but_tracks[self.built.scenario.data.stays.track]]
        fleet = fleet[fleet != ABSENT]
        held = np.clip(x[fleet], self.lower[fleet], self.upper[fleet])
        self.bound(fleet, held, held)
        return True

    def _take(self, parts: list[Rows]) -> None:
        if parts:
            self.lp.add_rows(Rows.stack(parts, self.lp.width))
            self._added += parts
