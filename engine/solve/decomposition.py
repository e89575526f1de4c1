"""The fast path: one trunk case leads, the branches answer with cuts, and the other cases prove the gap.

The upper bound is the lead's decision followed by every case. The lower bound lets each case choose its own decision
against the branches' cuts, which can only be cheaper than one decision for all. Branching on the commitment raises it.
"""

import heapq
from itertools import count

import numpy as np

from engine.arrays import Array
from engine.solve.block import MOST_ROUNDS, Block
from engine.solve.branch import Met
from engine.solve.cases import Cases, Outcome
from engine.solve.dive import dive, fractions, is_whole
from engine.solve.highs import InfeasibleError, Solution
from engine.solve.settle import ROUGH

# The share of the gap that the lead's cuts may leave open.
CUT_SHARE = 0.4
MOST_NODES = 40


def converge(
    cases: Cases, gap: float, on_lower: Array, on_upper: Array, rounds: int = MOST_ROUNDS
) -> tuple[Solution, list[Met]]:
    """Solve the lead until neither its losses nor its estimate of the branches hide much of its cost."""
    lead = cases.lead
    for _ in range(rounds):
        cases.open(lead, on_lower, on_upper)
        free = lead.solve()
        solution = lead.settle_around_vehicles(free, ROUGH)
        met = cases.meet(solution.x)
        missed = cases.over_branches([one.value for one in met]) - solution.x[cases.estimates].sum()
        hidden = abs(missed) + lead.held_back(free, solution)
        if hidden <= CUT_SHARE * gap * cases.gross(lead, solution.x, met) or cases.run.left < 0:
            break
    return solution, met


def relax(cases: Cases, gap: float, rounds: int = MOST_ROUNDS) -> tuple[Solution, list[Met]]:
    """The lead with its commitment relaxed."""
    program = cases.program
    if not cases.lead.cuts:
        # Full stores and resting generators give the first cuts, so that the first solve already prepares.
        cases.meet(np.where(np.isin(np.arange(program.width), cases.on), 0, _fullest(cases)))
    return converge(cases, gap, program.lower[cases.on], program.upper[cases.on], rounds)


def _fullest(cases: Cases) -> Array:
    program = cases.program
    full = np.where(np.isfinite(program.upper), program.upper, 0)
    fuel = program.columns("fuel_kwh")
    full[fuel[fuel >= 0]] = np.broadcast_to(cases.builder.day.start.fuel_kwh, fuel.shape)[fuel >= 0]
    return full


def _split(lower: Array, upper: Array, where: int) -> list[tuple[Array, Array]]:
    at = np.arange(len(lower)) == where
    return [(lower, np.where(at, 0, upper)), (np.where(at, 1, lower), upper)]


def commit(cases: Cases, gap: float, relaxed: tuple[Solution, list[Met]]) -> tuple[Solution, list[Met]]:
    if is_whole(relaxed[0].x[cases.on]):
        return relaxed
    on = np.round(dive(cases.lead, cases.on, relaxed[0]).x[cases.on])
    return converge(cases, gap, on, on)


def _position_prices(cases: Cases, best: Outcome) -> Array:
    """By case: prices on the position that add up to nothing, and make a case's own choice of it no gain."""
    prices = np.array([one.reduced_costs[cases.position] for one in best.trunk])
    if cases.problem.worst_trunk:
        return 0 * prices
    up, down = (np.array(cases.weights) @ np.maximum(sign * prices, 0) for sign in (1, -1))
    return prices * np.minimum(up, down) / np.maximum(np.where(prices > 0, up, down), 1e-30)


def _bound(cases: Cases, prices: Array, lower: Array, upper: Array) -> tuple[float, Array]:
    """The lower bound within limits on the commitment, and the commitment that the cases chose on average."""

    def own_choice(pair: tuple[Block, Array]) -> Solution:
        block, on_position = pair
        cases.open(block, lower, upper)
        block.cost[cases.position] -= on_position
        return block.solve()

    try:
        solutions = cases.run.each(own_choice, zip(cases.blocks, prices, strict=True))
    except InfeasibleError:
        return np.inf, lower
    values, chosen = [one.value for one in solutions], np.array([one.x[cases.on] for one in solutions])
    on = chosen[np.argmax(values)] if cases.problem.worst_trunk else np.array(cases.weights) @ chosen
    return cases.over_trunk(values), on


def prove(cases: Cases, gap: float, best: Outcome) -> tuple[Outcome, float]:
    """The best outcome and a lower bound, by best-first branching until they are within the gap."""
    prices, order = _position_prices(cases, best), count()
    bounds = (cases.program.lower[cases.on], cases.program.upper[cases.on])
    value, on = _bound(cases, prices, *bounds)
    nodes = [(value, next(order), on, bounds)]
    tried = {best.decision.on.astype(bool).tobytes()}
    for _ in range(MOST_NODES):
        value, _, on, bounds = nodes[0]
        if best.value - value <= gap * best.gross or cases.run.left < 0:
            break
        if not is_whole(on):
            heapq.heappop(nodes)
            for child in _split(*bounds, int(fractions(on).argmax())):
                child_value, child_on = _bound(cases, prices, *child)
                heapq.heappush(nodes, (max(child_value, value), next(order), child_on, child))
        elif (key := np.round(on).astype(bool).tobytes()) not in tried:
            tried.add(key)
            solution, met = converge(cases, gap, np.round(on), np.round(on))
            other = cases.with_median_position(cases.evaluate(cases.decision(solution.x, met), met))
            best = min(best, other, key=lambda outcome: outcome.value)
            heapq.heapreplace(nodes, (max(value, _bound(cases, prices, *bounds)[0]), next(order), on, bounds))
        else:
            break
    return best, min(nodes[0][0], best.value)
