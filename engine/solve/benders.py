"""The fast path, first half: multi-cut Benders decomposition. One trunk case is the master, and the branches answer."""

import numpy as np

from engine.arrays import Array
from engine.solve.cases import Cases
from engine.solve.dive import WHOLE_NUMBER, dive, is_whole
from engine.solve.highs import InfeasibleError, Solution
from engine.solve.losses import ROUGH
from engine.solve.recourse import Recourse
from engine.solve.subproblem import MOST_ROUNDS

# The share of the gap that the master's cuts may leave open. The other cases need the rest.
CUT_SHARE = 0.4
HELD_ROUNDS = 6


def converge(
    cases: Cases, gap: float, on_lower: Array, on_upper: Array, tolerance: float = ROUGH
) -> tuple[Solution, list[Recourse]]:
    """Solve the master until neither its losses nor its estimate of the branches hide much of its cost."""
    master = cases.master
    for _ in range(MOST_ROUNDS):
        cases.open(master, on_lower, on_upper)
        free = solution = master.solve()
        is_held = master.hold_fleet(free.x)
        # A round with the fleet held costs a fraction of a free one, and teaches nearly as much.
        for round_ in range(HELD_ROUNDS if is_held else 1):
            solution = master.refine(tolerance, solution=None if round_ else free, exactly=False)
            recourse = cases.respond(solution.x)
            missed = abs(cases.over_branches([one.value for one in recourse]) - solution.x[cases.estimates].sum())
            allowed = CUT_SHARE * gap * cases.gross(master, solution.x, recourse)
            if missed <= allowed / 2 or cases.run.left < 0:
                break
        held_back = is_held * max(solution.cost - free.cost, 0)
        if missed + held_back <= allowed or cases.run.left < 0:
            break
    return solution, recourse


def learn_first_cuts(cases: Cases) -> None:
    """From full stores and resting generators, so that the master's first solve already prepares."""
    if not cases.master.cuts:
        cases.respond(np.where(np.isin(np.arange(cases.program.width), cases.on), 0, _fullest(cases)))


def relax(cases: Cases, gap: float) -> tuple[Solution, list[Recourse]]:
    """The master with its commitment relaxed."""
    learn_first_cuts(cases)
    return converge(cases, gap, *cases.on_limits)


def _fullest(cases: Cases) -> Array:
    program = cases.program
    full = np.where(np.isfinite(program.upper), program.upper, 0)
    fuel = program.columns("fuel_kwh")
    data = cases.builder.data
    full[fuel[fuel >= 0]] = (data.start.fuel_kwh + data.delivered_kwh[: data.steps].cumsum(axis=0))[fuel >= 0]
    return full


def commit(cases: Cases, gap: float, relaxed: tuple[Solution, list[Recourse]]) -> tuple[Solution, list[Recourse]]:
    """A whole commitment for the master.

    The cuts cannot see what an outage loses with a unit that they never saw off, so a dive may do badly. Then rounding
    up is tried, and a second dive with the cuts learnt since.
    """
    master, fractional = cases.master, relaxed[0].x[cases.on]
    if is_whole(fractional):
        return relaxed

    def cost(found: tuple[Solution, list[Recourse]]) -> float:
        solution, recourse = found
        return solution.value - solution.x[cases.estimates].sum() + cases.over_branches([one.value for one in recourse])

    least, most = cases.on_limits
    tried: list[tuple[Solution, list[Recourse]]] = []
    for lower in (least, np.maximum(least, fractional > WHOLE_NUMBER), least):
        cases.open(master, lower, most)
        master.hold_fleet(relaxed[0].x)
        try:
            on = np.round(dive(master, cases.on, master.solve()).x[cases.on])
        except InfeasibleError:
            if not tried:
                raise
            continue  # Rounding up may need more fuel than there is.
        tried.append(converge(cases, gap, on, on))
        best = min(tried, key=cost)
        if cost(best) - cost(relaxed) <= gap / 2 * cases.gross(master, best[0].x, best[1]) or cases.run.left < 0:
            break
    return best
