"""From a problem to its answer, by the strategy that the site asks for."""

from dataclasses import dataclass, replace

import numpy as np

from engine.model.build import Builder
from engine.solve.cases import Cases, Outcome
from engine.solve.decomposition import commit, converge, learn_first_cuts, relax
from engine.solve.dive import dive
from engine.solve.highs import SolverError
from engine.solve.problem import Dispatch, Problem, Run, Solved
from engine.solve.proof import prove
from engine.solve.settle import FINE, ROUGH
from engine.solve.whole import solve_whole

# A trunk case this narrow is solved to the end, whatever gap was asked for: it costs next to nothing.
SMALL_COLUMNS, SMALL_GAP = 600, 1e-7
SHORT_ISLAND_STEPS = 8
# The share of the gap kept for what settling the published schedule adds.
SETTLING_SHARE = 0.2
MOST_NODES = 40
DRAFT_TOLERANCE = 4 * ROUGH


@dataclass(frozen=True)
class Proof:
    best: Outcome
    lower: float
    missed: float = 0.0
    """The cost of a worse case that was found but is not in the problem."""


def target_gap(cases: Cases) -> float:
    gap = cases.builder.day.settings.solver.gap * (1 - SETTLING_SHARE)
    island_steps = (~cases.lead.built.setting.topology.on_grid.all(axis=1)).sum()
    # An island's generators have countless schedules that are nearly as good, and no search gets through them.
    easy = cases.program.width <= SMALL_COLUMNS and not (len(cases.on) and island_steps > SHORT_ISLAND_STEPS)
    return min(gap, SMALL_GAP) if easy else gap


def draft(cases: Cases) -> Solved:
    """The first whole, physical schedule, from one round of the lead."""
    lead = cases.lead
    learn_first_cuts(cases)
    cases.open(lead, *cases.on_limits)
    solution = lead.solve()
    lead.hold_fleet(solution.x)
    solution = lead.settle_in_place(dive(lead, cases.on, lead.settle(DRAFT_TOLERANCE, solution=solution)))
    return cases.as_solved(lead, solution, cases.decision(solution.x, cases.meet(solution.x)))


def optimise(cases: Cases, gap: float, thorough: bool = True) -> Proof:
    """Unless `thorough`, it neither branches nor solves the whole program, whatever the gap."""
    run = cases.run
    run.say(0.1, "Choosing the reserves")
    if run.on_draft:
        run.on_draft(draft(cases))
        run.on_draft = None
    relaxed = relax(cases, gap)
    if thorough and cases.builder.day.settings.solver.strategy == "whole":
        run.say(0.3, "Solving every case as one program")
        try:
            return Proof(*solve_whole(cases, gap * cases.gross(cases.lead, relaxed[0].x, relaxed[1])))
        except SolverError:
            if run.left > 0:
                raise

    run.say(0.4, "Committing the generators")
    solution, met = commit(cases, gap, relaxed)
    if run.left > 0 and cases.lead.settler.missing_cost(solution.x) > gap * cases.gross(cases.lead, solution.x, met):
        # On a cheap day the losses still missing would use up the gap, so they are found before it is proven.
        on = np.round(solution.x[cases.on])
        solution, met = converge(cases, gap, on, on, FINE)
    run.say(0.6, "Meeting the plan with every case, and proving the gap")
    best, lower = prove(cases, gap, solution, met, MOST_NODES * thorough)
    if thorough and best.value - lower > gap * best.gross and run.left > 0:
        run.say(0.9, "Closing the gap with every case in one program")
        try:
            other, bound = solve_whole(cases, gap * best.gross, best.decision.on)
        except SolverError:
            return Proof(best, lower)  # The plan in hand stands, with the gap that it has.
        best, lower = min(best, other, key=lambda outcome: outcome.value), max(lower, bound)
    return Proof(best, lower)


def conclude(cases: Cases, proof: Proof) -> Solved:
    best, width = proof.best, cases.program.width
    steering = cases.lead.settler.steering()
    unsteered = [one.value - float(steering @ one.x[:width]) for one in best.trunk]
    asked = cases.builder.day.settings.solver.gap
    spare = asked * best.gross - (best.value + proof.missed - proof.lower)
    solved, added = cases.publish(best, max(spare, SETTLING_SHARE * max(asked, 1e-3) * best.gross))
    gap = max(best.value + proof.missed + max(added, 0) - proof.lower, 0) / best.gross
    proven = gap <= asked + 1e-6
    return replace(
        solved,
        objective=cases.over_trunk(unsteered)
        + added
        + proof.missed
        + cases.over_branches([one.value for one in best.branches]),
        gap=gap,
        status="optimal" if proven else "time_limit" if cases.run.left <= 0 else "unproven",
        trunk=tuple(
            Dispatch(weight, block.built, one.x[:width])
            for weight, block, one in zip(cases.weights, cases.blocks, best.trunk, strict=False)
        ),
        branches=tuple(branch.case for branch in cases.branches),
        believed_loss=cases.believed_loss(best.branches),
        iterations=((proof.lower, best.value, cases.run.elapsed),),
    )


def lost_in_settling(cases: Cases, proof: Proof, solved: Solved) -> bool:
    """Whether the gap was proven until the schedule was settled. What that taught about losses lifts the bound too."""
    open_by = proof.best.value + proof.missed - proof.lower
    return solved.status == "unproven" and open_by <= target_gap(cases) * proof.best.gross


def solve(builder: Builder, problem: Problem, run: Run) -> Solved:
    cases = Cases(builder, problem, run)
    gap = target_gap(cases)
    proof = optimise(cases, gap)
    solved = conclude(cases, proof)
    if lost_in_settling(cases, proof, solved):
        again = conclude(cases, optimise(cases, gap / 2, thorough=False))
        return min(solved, again, key=lambda one: one.gap or 0)
    return solved
