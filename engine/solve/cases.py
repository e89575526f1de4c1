"""All cases of a problem, each in its own solver, and what a decision costs over them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Array
from engine.model.branch import shortfall_prices
from engine.model.build import Builder
from engine.model.plugs import Plugs
from engine.model.program import ABSENT, Rows
from engine.model.whole import Parts
from engine.risk.cases import Case
from engine.solve.fleet import Fleet
from engine.solve.highs import InfeasibleError, Solution
from engine.solve.plugs import WholePlugs
from engine.solve.recourse import BranchSolver, Recourse
from engine.solve.run import Dispatch, Problem, Run, Solved
from engine.solve.sessions import with_few_starts
from engine.solve.subproblem import MOST_ROUNDS, Subproblem

# Prices of soft limits and tie-breaks are no cost to anyone, so they do not widen the gap's base.
NOT_GROSS = ("limits", "targets", "tie_break", "reserve_tie_break", "displaced", "heat")
SHORT_ISLAND_STEPS = 8


@dataclass(frozen=True)
class Decision:
    """What is decided now, as values of a trunk program's columns."""

    on: Array
    position_kw: Array
    reserve_kwh: Array
    """By column; zero where there is none."""
    estimates: Array
    """What the branches cost from these reserves."""

    def as_columns(self, cases: "Cases") -> Array:
        x = self.reserve_kwh.copy()
        x[cases.on] = self.on
        return x


@dataclass(frozen=True)
class Outcome:
    decision: Decision
    trunk: list[Solution]
    branches: list[Recourse]
    value: float
    gross: float


class Cases:
    """Each trunk case also carries an estimate of the branches' cost, held up by Benders cuts that all share.

    The `master` is the one that chooses the decision.
    """

    def __init__(self, builder: Builder, problem: Problem, run: Run, earlier: "Cases | None" = None) -> None:
        self.builder, self.problem, self.run = builder, problem, run
        self.weights = [weight for weight, _ in problem.trunk]
        self._waiting = [case for _, case in problem.trunk[1:]]
        built = builder.build(problem.trunk[0][1])
        self.master: Subproblem = (
            earlier.master.twin(built) if earlier else Subproblem(built, extra=len(problem.branches) + 1)
        )
        self._subproblems = [self.master]
        self.program = program = self.master.program
        plugs = Plugs.of(program, built.scenario)
        self.plugs: WholePlugs | None = (
            WholePlugs(self.master, plugs, earlier.plugs if earlier else None) if plugs else None
        )
        self.branches: list[BranchSolver] = (
            list(earlier.branches)
            if earlier
            else [BranchSolver(builder, case, program, weight) for weight, case in problem.branches]
        )
        self.weighted = len(self.branches)
        """The branches from this one on are the outages of which the worst counts."""
        self.estimates = program.width + np.arange(self.weighted + 1)
        self.on = program.columns("on").ravel()
        self.on_limits = program.lower[self.on], program.upper[self.on]
        position = program.columns("position_kw").ravel()
        self.position = position[position != ABSENT]
        self._cut_once: set[int] = set(earlier._cut_once) if earlier else set()
        self.unproven: tuple[Solution, Outcome, Solved] | None = None
        """The master's solution, its outcome and its schedule, where the proof was left for later."""

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(self.program)

    @property
    def subproblems(self) -> list[Subproblem]:
        """Made late, so that they start from the master's basis."""
        self._subproblems += [self.master.twin(self.builder.build(case)) for case in self._waiting]
        self._waiting = []
        return self._subproblems

    @property
    def width(self) -> int:
        """The columns of all cases together."""
        return len(self.weights) * self.program.width + sum(branch.built.program.width for branch in self.branches)

    @property
    def is_long_island(self) -> bool:
        """Its generators then have countless schedules that are nearly as good, and no search gets through them."""
        island_steps = (~self.master.built.scenario.topology.on_grid.all(axis=1)).sum()
        return bool(len(self.on) and island_steps > SHORT_ISLAND_STEPS)

    def parts(self) -> Parts:
        """The model as it now stands."""
        trunk = [(weight, sub.built, sub.planes) for weight, sub in zip(self.weights, self.subproblems, strict=True)]
        branches = [(branch, branch.sub.planes) for branch in self.branches]
        return Parts(trunk, branches, self.weighted, self.problem.worst_trunk, self.problem.worst_outage)

    def add_worst_day(self, case: Case) -> None:
        self._waiting.append(case)
        self.weights.append(0.0)
        self.master = self.subproblems[-1]

    def add_worst_outage(self, branch: BranchSolver) -> None:
        self.branches.append(branch)

    def plugs_of(self, sub: Subproblem) -> WholePlugs | None:
        """Only the published case has whole plugs."""
        return self.plugs if self.plugs and sub is self.plugs.sub else None

    def open(self, sub: Subproblem, on_lower: Array, on_upper: Array) -> None:
        """Let a case choose its own reserves and commitment, with the branches' estimate in its cost."""
        sub.release()
        if plugs := self.plugs_of(sub):
            plugs.release()
        sub.bound(self.on, on_lower, on_upper)
        sub.cost[: self.program.width] = sub.program.cost
        sub.cost[self.estimates] = 1
        known = self.estimates[sorted(self._cut_once)]
        sub.bound(known, -np.inf, np.inf)
        if self.problem.worst_outage == "possible":
            sub.bound(self.estimates[-1:], 0, np.inf)

    def respond(self, x: Array) -> list[Recourse]:
        """Solve the branches from a trunk's values, and learn a cut from each."""
        recourse = self.run.each(lambda branch: branch.respond(x), self.branches)
        for i, (branch, one) in enumerate(zip(self.branches, recourse, strict=True)):
            slopes, own = branch.weight * one.slopes, min(i, self.weighted)
            floor = branch.weight * one.value - slopes @ x[branch.links]
            columns = np.r_[self.estimates[own], branch.links]
            self.master.cuts.append(Rows.of(columns, np.r_[1, -slopes], floor, np.inf, len(self.master.cost)))
            self._cut_once.add(own)
        return recourse

    def _estimated(self, values: list[float]) -> Array:
        weighted = [branch.weight * value for branch, value in zip(self.branches, values, strict=True)]
        worst = weighted[self.weighted :] + [0.0] * (self.problem.worst_outage == "possible")
        return np.r_[weighted[: self.weighted], max(worst, default=0.0)]

    def over_branches(self, values: list[float]) -> float:
        return float(self._estimated(values).sum())

    def over_trunk(self, values: list[float]) -> float:
        return max(values) if self.problem.worst_trunk else float(np.dot(self.weights, values))

    def gross(self, sub: Subproblem, x: Array, recourse: list[Recourse]) -> float:
        def size(sub: Subproblem, x: Array) -> float:
            return sum(abs(cost) for name, cost in sub.program.costs(x).items() if name not in NOT_GROSS)

        sizes = [0 if b.case.critical_only else size(b.sub, m.x) for b, m in zip(self.branches, recourse, strict=True)]
        data = self.builder.data
        return max(size(sub, x) + self.over_branches(sizes), data.penalties.tie_per_kwh * data.size_kw * data.steps)

    def believed_loss(self, recourse: list[Recourse]) -> float:
        costs = [(b, b.sub.program.costs(m.x)) for b, m in zip(self.branches, recourse, strict=True)]
        lost = ("lost_critical_load", "lost_load")
        today = [(b, c) for b, c in costs if not b.case.critical_only and b.case.start < self.builder.data.steps]
        return sum(b.weight * c[name] for b, c in today for name in lost)

    def decision(self, x: Array, recourse: list[Recourse]) -> Decision:
        reserve = np.zeros(self.program.width)
        for branch, one in zip(self.branches, recourse, strict=True):
            needed = np.where(one.needed_kwh > branch.least_kwh + 1e-6, one.needed_kwh, 0)
            np.maximum.at(reserve, branch.reserves, needed)
        return Decision(
            np.round(x[self.on]), x[self.position], reserve, self._estimated([one.value for one in recourse])
        )

    def follow(self, sub: Subproblem, decision: Decision, near: Array | None = None, softly: bool = False) -> Solution:
        """A trunk case re-dispatched under a decision, with its directions as in `near`.

        Vehicles that keep their reserves in `near` stay as there too.
        """
        self.open(sub, decision.on, decision.on)
        plugs = self.plugs_of(sub)
        if near is not None:
            short = self.program.read(near[: self.program.width] < decision.reserve_kwh - 1e-6, "track_kwh")
            if not plugs:
                sub.hold_fleet(near, but_tracks=short.sum(axis=0) > 0)
            if not sub.directions.both(near).any():
                sub.follow_directions(near)
        # Energy above the reserves now earns nothing. A bound says so, since a new cost would spoil the warm start.
        sub.bound(self.estimates, decision.estimates, np.inf)
        sub.bound(self.position, decision.position_kw, decision.position_kw)
        held, prices = np.flatnonzero(decision.reserve_kwh), shortfall_prices(self.branches, self.program.width)
        # A reserve that shares of chargers could fill may be out of reach of whole ones.
        softly |= bool(plugs and len(held))
        solution = sub.hold(held, decision.reserve_kwh[held] - 1e-7, prices[held], softly)
        try:
            solution = sub.one_way(plugs.make_whole(near) if plugs else solution)
        except InfeasibleError:
            if softly:
                raise
            return self.follow(sub, decision, None, softly=True)
        return self._own(solution)

    def _own(self, solution: Solution) -> Solution:
        """Without the estimate of the branches."""
        return replace(solution, value=solution.value - solution.x[self.estimates].sum())

    def each(self, solve: Callable[[int, Subproblem], Solution]) -> list[Solution]:
        """The master goes first, since cases that are new start from its basis."""
        at = self._subproblems.index(self.master)
        led = solve(at, self.master)
        return self.run.each(lambda pair: led if pair[0] == at else solve(*pair), enumerate(self.subproblems))

    def evaluate(self, decision: Decision, recourse: list[Recourse], near: list[Array] | None = None) -> Outcome:
        trunk = self.each(lambda i, sub: self.follow(sub, decision, near[i] if near else None))
        return self.outcome(decision, trunk, recourse)

    def outcome(self, decision: Decision, trunk: list[Solution], recourse: list[Recourse]) -> Outcome:
        value = self.over_trunk([one.value for one in trunk]) + self.over_branches([one.value for one in recourse])
        gross = self.gross(self.master, trunk[self._subproblems.index(self.master)].x, recourse)
        return Outcome(decision, trunk, recourse, value, gross)

    def with_median_position(self, outcome: Outcome) -> Outcome:
        """Deviating costs the same either way, so the best position is near the median of the cases' flows."""
        if not len(self.position) or len(outcome.trunk) == 1:
            return outcome
        flows = np.array(
            [self.program.read(one.x, "import_kw") - self.program.read(one.x, "export_kw") for one in outcome.trunk]
        )[..., 0]
        median = np.quantile(flows, 0.5, axis=0, weights=np.array(self.weights) + 1e-12, method="inverted_cdf")
        position = np.clip(median, self.program.lower[self.position], self.program.upper[self.position])
        other = self.evaluate(replace(outcome.decision, position_kw=position), outcome.branches)
        return min(outcome, other, key=lambda one: one.value)

    def publish(self, decision: Decision, near: Array, allowed: float) -> Solved:
        """The forecast's dispatch with its losses refined, to within an allowed cost. The objective is its own cost."""
        sub, held = self._subproblems[0], np.flatnonzero(decision.reserve_kwh)
        prices, softly = shortfall_prices(self.branches, self.program.width)[held], False
        free = self.follow(sub, decision, near)
        for _ in range(MOST_ROUNDS):
            if self.plugs:
                free = self._own(with_few_starts(self.plugs, sub.solve(), allowed / 2))
            is_held = bool(self.plugs) or sub.hold_fleet(free.x)
            try:
                fine = self._own(sub.refine())
                # The true losses may put a reserve out of reach, and no load is shed to hold it.
                forced = not softly and bool((fine.reduced_costs[held] > prices + 1e-6).any())
            except InfeasibleError:
                if softly:
                    raise
                forced = True
            # Plugs that were chosen with too few losses may leave a vehicle short.
            cramped = not forced and self.plugs and self.plugs.gives_up_more(fine, free)
            if not (forced or cramped) and (not is_held or fine.cost - free.cost <= allowed):
                break
            softly |= forced
            free = self.follow(sub, decision, None, softly)
        return self.as_solved(sub, fine, decision)

    def as_solved(self, sub: Subproblem, fine: Solution, decision: Decision) -> Solved:
        data, x = self.builder.data, fine.x[: self.program.width]
        balance = self.program.rows_of("feeder_active_balance")[:, data.network.root]
        reserve_kwh = np.minimum(decision.reserve_kwh, np.maximum(x, 0) + 1e-6)
        return Solved(
            Dispatch(1.0, sub.built, x), reserve_kwh, fine.row_prices[balance] / data.hours, fine.cost, cases=self
        )
