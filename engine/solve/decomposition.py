"""The fast path, first half: one trunk case leads, and the branches answer with cuts."""

import numpy as np

from engine.arrays import Array
from engine.solve.block import MOST_ROUNDS
from engine.solve.branch import Met
from engine.solve.cases import Cases
from engine.solve.dive import WHOLE_NUMBER, dive, is_whole
from engine.solve.highs import InfeasibleError, Solution
from engine.solve.settle import ROUGH

# The share of the gap that the lead's cuts may leave open.
CUT_SHARE = 0.4
HELD_ROUNDS = 6


def converge(
    cases: Cases, gap: float, on_lower: Array, on_upper: Array, tolerance: float = ROUGH
) -> tuple[Solution, list[Met]]:
    """Solve the lead until neither its losses nor its estimate of the branches hide much of its cost."""
    lead = cases.lead
    for _ in range(MOST_ROUNDS):
        cases.open(lead, on_lower, on_upper)
        free = solution = lead.solve()
        is_held = lead.hold_fleet(free.x)
        # A round with the fleet held costs a fraction of a free one, and teaches nearly as much.
        for round_ in range(HELD_ROUNDS if is_held else 1):
            solution = lead.settle(tolerance, solution=None if round_ else free)
            met = cases.meet(solution.x)
            missed = abs(cases.over_branches([one.value for one in met]) - solution.x[cases.estimates].sum())
            allowed = CUT_SHARE * gap * cases.gross(lead, solution.x, met)
            if missed <= allowed / 2 or cases.run.left < 0:
                break
        held_back = is_held * max(lead.unsteered(solution) - lead.unsteered(free), 0)
        if missed + held_back <= allowed or cases.run.left < 0:
            break
    return solution, met


def learn_first_cuts(cases: Cases) -> None:
    """From full stores and resting generators, so that the lead's first solve already prepares."""
    if not cases.lead.cuts:
        cases.meet(np.where(np.isin(np.arange(cases.program.width), cases.on), 0, _fullest(cases)))


def relax(cases: Cases, gap: float) -> tuple[Solution, list[Met]]:
    """The lead with its commitment relaxed."""
    learn_first_cuts(cases)
    return converge(cases, gap, *cases.on_limits)


def _fullest(cases: Cases) -> Array:
    program = cases.program
    full = np.where(np.isfinite(program.upper), program.upper, 0)
    fuel = program.columns("fuel_kwh")
    day = cases.builder.day
    full[fuel[fuel >= 0]] = (day.start.fuel_kwh + day.delivered_kwh[: day.steps].cumsum(axis=0))[fuel >= 0]
    return full


def commit(cases: Cases, gap: float, relaxed: tuple[Solution, list[Met]]) -> tuple[Solution, list[Met]]:
    """A whole commitment for the lead.

    The cuts cannot see what an outage loses with a unit that they never saw off, so a dive may do badly. Then rounding
    up is tried, and a second dive with the cuts learnt since.
    """
    lead, fractional = cases.lead, relaxed[0].x[cases.on]
    if is_whole(fractional):
        return relaxed

    def cost(found: tuple[Solution, list[Met]]) -> float:
        solution, met = found
        return solution.value - solution.x[cases.estimates].sum() + cases.over_branches([one.value for one in met])

    least, most = cases.on_limits
    tried: list[tuple[Solution, list[Met]]] = []
    for lower in (least, np.maximum(least, fractional > WHOLE_NUMBER), least):
        cases.open(lead, lower, most)
        lead.hold_fleet(relaxed[0].x)
        try:
            on = np.round(dive(lead, cases.on, lead.solve()).x[cases.on])
        except InfeasibleError:
            if not tried:
                raise
            continue  # Rounding up may need more fuel than there is.
        tried.append(converge(cases, gap, on, on))
        best = min(tried, key=cost)
        if cost(best) - cost(relaxed) <= gap / 2 * cases.gross(lead, best[0].x, best[1]) or cases.run.left < 0:
            break
    return best
