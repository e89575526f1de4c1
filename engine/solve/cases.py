"""All cases of a problem, each in its own solver, and what a decision costs over them."""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from engine.arrays import Array
from engine.model.build import Builder
from engine.model.program import ABSENT, Rows
from engine.risk.cases import Case
from engine.solve.block import MOST_ROUNDS, Block
from engine.solve.branch import Branch, Met
from engine.solve.fleet import Fleet
from engine.solve.highs import Solution
from engine.solve.problem import Dispatch, Problem, Run, Solved

# Prices of soft limits and tie-breaks are no cost to anyone, so they do not widen the gap's base.
NOT_GROSS = ("limits", "targets", "tie_break", "reserve_tie_break", "displaced")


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
    branches: list[Met]
    value: float
    gross: float


class Cases:
    """Each trunk block also carries an estimate of the branches' cost, held up by cuts that all blocks share."""

    def __init__(self, builder: Builder, problem: Problem, run: Run) -> None:
        self.builder, self.problem, self.run = builder, problem, run
        self.weights = [weight for weight, _ in problem.trunk]
        self._waiting = [case for _, case in problem.trunk[1:]]
        self.lead = Block(builder.build(problem.trunk[0][1]), extra=len(problem.branches) + 1)
        self._blocks = [self.lead]
        self.program = program = self.lead.program
        self.branches = [Branch(builder, case, program, weight) for weight, case in problem.branches]
        self.weighted = len(self.branches)
        """The branches from this one on are the outages of which the worst counts."""
        self.estimates = program.width + np.arange(self.weighted + 1)
        self.on = program.columns("on").ravel()
        self.on_limits = program.lower[self.on], program.upper[self.on]
        position = program.columns("position_kw").ravel()
        self.position = position[position != ABSENT]
        self._cut_once: set[int] = set()

    @cached_property
    def fleet(self) -> Fleet:
        return Fleet(self.program)

    @property
    def blocks(self) -> list[Block]:
        """Made late, so that they start from the lead's basis."""
        self._blocks += [self.lead.twin(self.builder.build(case)) for case in self._waiting]
        self._waiting = []
        return self._blocks

    def add_worst_day(self, case: Case) -> None:
        self._waiting.append(case)
        self.weights.append(0.0)
        self.lead = self.blocks[-1]

    def add_worst_outage(self, branch: Branch) -> None:
        self.branches.append(branch)

    def open(self, block: Block, on_lower: Array, on_upper: Array) -> None:
        """Let a block choose its own reserves and commitment, with the branches' estimate in its cost."""
        block.release()
        block.bound(self.on, on_lower, on_upper)
        block.cost[: self.program.width] = block.program.cost
        block.cost[self.estimates] = 1
        known = self.estimates[sorted(self._cut_once)]
        block.bound(known, -np.inf, np.inf)
        if self.problem.worst_outage == "possible":
            block.bound(self.estimates[-1:], 0, np.inf)

    def meet(self, x: Array) -> list[Met]:
        """Solve the branches from a trunk's values, and learn a cut from each."""
        met = self.run.each(lambda branch: branch.meet(x), self.branches)
        for i, (branch, one) in enumerate(zip(self.branches, met, strict=True)):
            slopes, own = branch.weight * one.slopes, min(i, self.weighted)
            floor = branch.weight * one.value - slopes @ x[branch.links]
            columns = np.r_[self.estimates[own], branch.links]
            self.lead.cuts.append(Rows.of(columns, np.r_[1, -slopes], floor, np.inf, len(self.lead.cost)))
            self._cut_once.add(own)
        return met

    def _estimated(self, values: list[float]) -> Array:
        weighted = [branch.weight * value for branch, value in zip(self.branches, values, strict=True)]
        worst = weighted[self.weighted :] + [0.0] * (self.problem.worst_outage == "possible")
        return np.r_[weighted[: self.weighted], max(worst, default=0.0)]

    def over_branches(self, values: list[float]) -> float:
        return float(self._estimated(values).sum())

    def over_trunk(self, values: list[float]) -> float:
        return max(values) if self.problem.worst_trunk else float(np.dot(self.weights, values))

    def gross(self, block: Block, x: Array, met: list[Met]) -> float:
        def size(block: Block, x: Array) -> float:
            return sum(abs(cost) for name, cost in block.program.costs(x).items() if name not in NOT_GROSS)

        sizes = [0 if b.case.critical_only else size(b.block, m.x) for b, m in zip(self.branches, met, strict=True)]
        day = self.builder.day
        return max(size(block, x) + self.over_branches(sizes), day.penalties.tie_per_kwh * day.size_kw * day.steps)

    def believed_loss(self, met: list[Met]) -> float:
        costs = [(b, b.block.program.costs(m.x)) for b, m in zip(self.branches, met, strict=True)]
        lost = ("lost_critical_load", "lost_load")
        today = [(b, c) for b, c in costs if not b.case.critical_only and b.case.start < self.builder.day.steps]
        return sum(b.weight * c[name] for b, c in today for name in lost)

    def decision(self, x: Array, met: list[Met]) -> Decision:
        reserve = np.zeros(self.program.width)
        for branch, one in zip(self.branches, met, strict=True):
            needed = np.where(one.needed_kwh > branch.least_kwh + 1e-6, one.needed_kwh, 0)
            np.maximum.at(reserve, branch.reserves, needed)
        return Decision(np.round(x[self.on]), x[self.position], reserve, self._estimated([one.value for one in met]))

    def shortfall_prices(self) -> Array:
        """By column: just more than a missing kWh of reserve could cost the branches."""
        prices = np.zeros(self.program.width)
        for branch in self.branches:
            cost = branch.block.program.cost
            shed = branch.block.program.columns("critical_shed_kw")
            dearest = cost[shed[shed != ABSENT]].max(initial=0) / self.builder.day.hours
            worth = max(dearest, self.builder.day.settings.lost_load.critical_per_kwh)
            prices[branch.reserves] += 1.5 * branch.weight * worth
        return prices

    def follow(self, block: Block, decision: Decision, near: Solution | None = None) -> Solution:
        """A trunk case re-dispatched under a decision. Vehicles that keep their reserves in `near` stay as there."""
        self.open(block, decision.on, decision.on)
        if near is not None:
            short = self.program.read(near.x[: self.program.width] < decision.reserve_kwh - 1e-6, "track_kwh")
            block.hold_fleet(near.x, but_tracks=short.sum(axis=0) > 0)
        # Energy above the reserves now earns nothing. A bound says so, since a new cost would spoil the warm start.
        block.bound(self.estimates, decision.estimates, np.inf)
        block.bound(self.position, decision.position_kw, decision.position_kw)
        held = np.flatnonzero(decision.reserve_kwh)
        solution = block.hold(held, decision.reserve_kwh[held] - 1e-7, self.shortfall_prices()[held])
        return replace(solution, value=solution.value - solution.x[self.estimates].sum())

    def each(self, solve: Callable[[int, Block], Solution]) -> list[Solution]:
        """The lead goes first, since cases that are new start from its basis."""
        at = self._blocks.index(self.lead)
        led = solve(at, self.lead)
        return self.run.each(lambda pair: led if pair[0] == at else solve(*pair), enumerate(self.blocks))

    def evaluate(self, decision: Decision, met: list[Met], near: list[Solution] | None = None) -> Outcome:
        trunk = self.each(lambda i, block: self.follow(block, decision, near[i] if near else None))
        led = trunk[self.blocks.index(self.lead)]
        value = self.over_trunk([one.value for one in trunk]) + self.over_branches([one.value for one in met])
        return Outcome(decision, trunk, met, value, self.gross(self.lead, led.x, met))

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

    def publish(self, outcome: Outcome, allowed: float) -> tuple[Solved, float]:
        """The forecast's dispatch, settled finely to within an allowed cost, and what settling added to it."""
        block, decision = self._blocks[0], outcome.decision
        free = self.follow(block, decision, outcome.trunk[0] if block is self.lead else None)
        rough_value = block.unsteered(free)
        for _ in range(MOST_ROUNDS):
            is_held = block.hold_fleet(free.x)
            fine = block.settle(solution=free)
            if not is_held or block.unsteered(fine) - block.unsteered(free) <= allowed:
                break
            free = self.follow(block, decision)
        else:
            fine = block.settle(solution=free)
        return self.as_solved(block, fine, decision), block.unsteered(fine) - rough_value

    def as_solved(self, block: Block, fine: Solution, decision: Decision) -> Solved:
        day = self.builder.day
        balance = self.program.rows_of("feeder_active_balance")[:, day.network.root]
        published, value = Dispatch(1.0, block.built, fine.x[: self.program.width]), block.unsteered(fine)
        return Solved(published, decision.reserve_kwh, fine.row_prices[balance] / day.hours, value)
