"""From a problem to its answer: directly where it is small or the site asks for that, and else by decomposition."""

from dataclasses import dataclass, replace

import numpy as np

from engine.model.build import Builder
from engine.solve.benders import commit, converge, learn_first_cuts, relax
from engine.solve.bounds import prove
from engine.solve.cases import Cases, Outcome
from engine.solve.dive import dive
from engine.solve.highs import Solution, SolverError
from engine.solve.losses import FINE, ROUGH
from engine.solve.recourse import Recourse
from engine.solve.run import Dispatch, Problem, Run, Solved
from engine.solve.subproblem import EXACT
from engine.solve.whole import solve_whole

# Up to this many columns in all, stating the whole problem in Pyomo takes less than a tenth of a second.
DIRECT_COLUMNS = 1000
# A trunk case this narrow is solved to the end, whatever gap was asked for: it costs next to nothing.
SMALL_COLUMNS = 600
# The share of the gap kept for what refining the published schedule adds.
REFINING_SHARE = 0.2
# Beyond this many nodes, HiGHS's own search of the whole problem is quicker.
MOST_NODES = 40
# The whole problem is solved again while its solution finds cuts that the branches lacked.
WHOLE_ROUNDS = 5
DRAFT_TOLERANCE = 4 * ROUGH


@dataclass(frozen=True)
class Proof:
    best: Outcome
    lower: float
    missed: float = 0.0
    """The cost of a worse case that was found but is not in the problem."""

    def is_open(self, gap: float) -> bool:
        return self.best.value + self.missed - self.lower > gap * self.best.gross

    def joined(self, other: "Proof | None") -> "Proof":
        if other is None:
            return self
        return Proof(min(other.best, self.best, key=lambda outcome: outcome.value), max(self.lower, other.lower))


def solve(builder: Builder, problem: Problem, run: Run) -> Solved:
    earlier = run.warm_start.cases if run.warm_start else None
    if earlier and earlier.builder is builder:
        cases, cases.run = earlier, run
    else:
        cases = Cases(builder, problem, run, earlier)
    gap = target_gap(cases)
    if not run.proving:
        return _unproven(cases, gap)
    proof = optimise(cases, gap)
    solved = conclude(cases, proof)
    if lost_in_refining(cases, proof, solved):
        cases.unproven = None
        return conclude(cases, optimise(cases, gap / 2, thorough=builder.data.is_small))
    return solved


def target_gap(cases: Cases) -> float:
    gap = cases.builder.data.settings.solver.gap * (1 - REFINING_SHARE)
    easy = cases.program.width <= SMALL_COLUMNS and not cases.is_long_island
    case = cases.master.built.scenario.case
    # Cases that each choose their own directions have countless schedules too.
    easy &= len(cases.weights) == 1 or bool((case.sell_per_kwh.clip(0) <= case.buy_per_kwh)[case.span].all())
    # And so have vehicles that take turns.
    return min(gap, EXACT) if easy and not cases.plugs else gap


def optimise(cases: Cases, gap: float, thorough: bool = True) -> Proof:
    """Unless `thorough`, it neither branches nor solves a large problem whole, whatever the gap."""
    run, direct = cases.run, None
    if cases.unproven:
        solution, recourse = cases.unproven[0], cases.unproven[1].branches
    else:
        relaxed = _relaxed(cases, gap)
        # A problem that grows round by round would be stated anew in each.
        grows = cases.problem.worst_trunk or cases.problem.worst_outage != "none"
        is_tiny = cases.width <= DIRECT_COLUMNS and not grows and not cases.plugs
        if thorough and (cases.builder.data.settings.solver.strategy == "whole" or is_tiny):
            run.say(0.3, "Solving every case as one program")
            direct = _whole(cases, gap, cases.gross(cases.master, relaxed[0].x, relaxed[1]))
            # Its commitment may count on losses that it invents, and only the decomposition can keep it from that.
            if direct and not _invents_losses(cases, direct.best):
                return direct
        solution, recourse = _committed(cases, gap, relaxed)
    run.say(0.6, "Meeting the plan with every case, and proving the gap")
    best, lower, promising = prove(cases, gap, solution, recourse, MOST_NODES * thorough)
    proof = Proof(best, lower)
    if thorough and promising and not direct and proof.is_open(gap) and run.left > 0:
        run.say(0.9, "Closing the gap with every case in one program")
        direct = _whole(cases, gap, best.gross, best)
    if direct and _invents_losses(cases, direct.best):
        return Proof(best, max(lower, direct.lower))
    return proof.joined(direct)


def _relaxed(cases: Cases, gap: float) -> tuple[Solution, list[Recourse]]:
    run = cases.run
    run.say(0.1, "Choosing the reserves")
    if run.on_draft:
        run.on_draft(_draft(cases))
        run.on_draft = None
    return relax(cases, gap)


def _draft(cases: Cases) -> Solved:
    """The first whole, physical schedule, from one round of the master."""
    master = cases.master
    learn_first_cuts(cases)
    cases.open(master, *cases.on_limits)
    solution = master.solve()
    if plugs := cases.plugs_of(master):
        # Plugs that were chosen for a generator that is partly on could not all be served.
        dive(master, cases.on, master.refine(DRAFT_TOLERANCE, solution=solution, exactly=False))
        solution = plugs.make_whole()
    else:
        master.hold_fleet(solution.x)
    solution = master.refine(DRAFT_TOLERANCE, solution=solution, exactly=False)
    solution = master.refine_in_place(dive(master, cases.on, solution))
    return cases.as_solved(master, solution, cases.decision(solution.x, cases.respond(solution.x)))


def _committed(cases: Cases, gap: float, relaxed: tuple[Solution, list[Recourse]]) -> tuple[Solution, list[Recourse]]:
    cases.run.say(0.4, "Committing the generators")
    solution, recourse = commit(cases, gap, relaxed)
    allowed = gap * cases.gross(cases.master, solution.x, recourse)
    if cases.run.left > 0 and cases.master.losses.missing_cost(solution.x) > allowed:
        # On a cheap day the losses still missing would use up the gap, so they are found before it is proven.
        on = np.round(solution.x[cases.on])
        return converge(cases, gap, on, on, FINE)
    return solution, recourse


def _unproven(cases: Cases, gap: float) -> Solved:
    """The master's schedule, ready for the simulator. The proof can start from it."""
    solution, recourse = _committed(cases, gap, _relaxed(cases, gap))
    decision, gross = cases.decision(solution.x, recourse), cases.gross(cases.master, solution.x, recourse)
    solved = _with_branches(cases, cases.publish(decision, solution.x, REFINING_SHARE * gap * gross), recourse)
    x = np.r_[solved.published.x, solution.x[cases.estimates]]
    cases.unproven = replace(solution, x=x), Outcome(decision, [], recourse, solved.objective, gross), solved
    return solved


def _whole(cases: Cases, gap: float, gross: float, start: Outcome | None = None) -> Proof | None:
    """None where HiGHS fails, or has no schedule by the time limit."""
    proof = None
    for _ in range(WHOLE_ROUNDS):
        planes = sum(len(branch.sub.planes) for branch in cases.branches)
        try:
            proof = Proof(*solve_whole(cases, gap * gross, start.decision.on if start else None)).joined(proof)
        except SolverError:
            break
        learnt = sum(len(branch.sub.planes) for branch in cases.branches) > planes
        if not (learnt and proof.is_open(gap) and cases.run.left > 0):
            break
    return proof


def _invents_losses(cases: Cases, outcome: Outcome) -> bool:
    losses = cases.master.losses
    return bool(losses.invented(losses.tangents(outcome.trunk[0].x), ROUGH).any())


def conclude(cases: Cases, proof: Proof) -> Solved:
    """The published schedule, with the objective and the gap of the model as it then stands."""
    best, asked = proof.best, cases.builder.data.settings.solver.gap
    others = [one.cost for one in best.trunk[1:]]
    beside = proof.missed + cases.over_branches([one.value for one in best.branches])

    def objective(solved: Solved) -> float:
        return cases.over_trunk([solved.objective, *others]) + beside

    solved = None
    if cases.unproven and _same(cases.unproven[1], best):
        solved = cases.unproven[2]
    if solved is None or (objective(solved) - proof.lower > asked * best.gross and not proof.is_open(asked)):
        spare = asked * best.gross - (best.value + proof.missed - proof.lower)
        allowed = max(spare, REFINING_SHARE * max(asked, 1e-3) * best.gross)
        solved = cases.publish(best.decision, best.trunk[0].x, allowed)
    gap_cost = max(objective(solved) - proof.lower, 0)
    proven = gap_cost <= (asked + 1e-6) * best.gross
    dispatches = [solved.published.x, *(one.x for one in best.trunk[1:])]
    heat = [sub.program.costs(x)["heat"] for sub, x in zip(cases.subproblems, dispatches, strict=False)]
    cost = cases.over_trunk(np.subtract([solved.objective, *others], heat).tolist()) + beside
    refund = objective(solved) - cost
    return replace(
        _with_branches(cases, solved, best.branches),
        objective=cost,
        refund=refund,
        gap=gap_cost / best.gross,
        gap_cost=gap_cost,
        status="optimal" if proven else "time_limit" if cases.run.left <= 0 else "unproven",
        trunk=tuple(
            Dispatch(weight, sub.built, one.x[: cases.program.width])
            for weight, sub, one in zip(cases.weights, cases.subproblems, best.trunk, strict=False)
        ),
        iterations=((proof.lower - refund, best.value - refund, cases.run.elapsed),),
    )


def _same(one: Outcome, other: Outcome) -> bool:
    pairs = zip(vars(one.decision).values(), vars(other.decision).values(), strict=True)
    return all(np.allclose(a, b) for a, b in pairs)


def _with_branches(cases: Cases, solved: Solved, recourse: list[Recourse]) -> Solved:
    return replace(solved, branches=tuple(b.case for b in cases.branches), believed_loss=cases.believed_loss(recourse))


def lost_in_refining(cases: Cases, proof: Proof, solved: Solved) -> bool:
    """Whether the gap was proven until the schedule was refined. What that taught about losses lifts the bound too."""
    return solved.status == "unproven" and not proof.is_open(target_gap(cases))
