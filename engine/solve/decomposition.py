"""The fast path: one trunk case leads, the branches answer with cuts, and the other cases prove the gap.

The upper bound is the lead's decision followed by every case. The lower bound lets each case choose its own decision
against the branches' cuts, which can only be cheaper than one decision for all. Branching on the commitment raises it.
"""

import heapq
from contextlib import suppress
from itertools import count

import numpy as np

from engine.arrays import Array
from engine.solve.block import MOST_ROUNDS, Block
from engine.solve.branch import Met
from engine.solve.cases import Cases, Outcome
from engine.solve.dive import WHOLE_NUMBER, dive, fractions, is_whole
from engine.solve.highs import InfeasibleError, Solution
from engine.solve.settle import ROUGH

# The share of the gap that the lead's cuts may leave open.
CUT_SHARE = 0.4
# And the share that holding the fleet still may.
FLEET_SHARE = 0.4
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
    full[fuel[fuel >= 0]] = np.broadcast_to(cases.builder.day.start.fuel_kwh, fuel.shape)[fuel >= 0]
    return full


def _split(lower: Array, upper: Array, where: int) -> list[tuple[Array, Array]]:
    at = np.arange(len(lower)) == where
    return [(lower, np.where(at, 0, upper)), (np.where(at, 1, lower), upper)]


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


def _position_prices(cases: Cases, best: Outcome) -> Array:
    """By case: prices on the position that add up to nothing, and make a case's own choice of it no gain."""
    prices = np.array([one.reduced_costs[cases.position] for one in best.trunk])
    if cases.problem.worst_trunk:
        return 0 * prices
    up, down = (np.array(cases.weights) @ np.maximum(sign * prices, 0) for sign in (1, -1))
    return prices * np.minimum(up, down) / np.maximum(np.where(prices > 0, up, down), 1e-30)


def _bound(
    cases: Cases, limits: tuple[Array, Array], led: Solution, patience: float, prices: Array | None = None
) -> tuple[float, list[Solution]]:
    """The lower bound within limits on the commitment, and what each case chose for itself.

    A case keeps the lead's vehicles as they are, unless they could gain more than `patience` in it.
    """
    regrets = np.zeros(len(cases.weights))

    def own_choice(i: int, block: Block, hold: bool = patience > 0) -> Solution:
        cases.open(block, *limits)
        if prices is not None:
            block.cost[cases.position] -= prices[i]
        if not (hold and block.hold_fleet(led.x)):
            return block.solve()
        with suppress(InfeasibleError):
            solution = block.solve()
            if (regret := cases.fleet.regret(block.program, solution)) <= patience:
                regrets[i] = regret
                return solution
        return own_choice(i, block, hold=False)

    try:
        solutions = cases.each(own_choice)
    except InfeasibleError:
        return np.inf, []
    return cases.over_trunk([one.value - regret for one, regret in zip(solutions, regrets, strict=True)]), solutions


def _chosen(cases: Cases, solutions: list[Solution]) -> Array:
    """The commitment that the cases chose on average."""
    if not solutions:
        return np.zeros(len(cases.on))
    if cases.problem.worst_trunk:
        return max(solutions, key=lambda one: one.value).x[cases.on]
    return np.array(cases.weights) @ np.array([one.x[cases.on] for one in solutions])


def prove(cases: Cases, gap: float, led: Solution, met: list[Met], most_nodes: int) -> tuple[Outcome, float]:
    """The best outcome and a lower bound, from the lead's decision. Each remedy is tried if the last fell short."""
    bounds = cases.on_limits
    patience = FLEET_SHARE * gap * cases.gross(cases.lead, led.x, met)
    lower, own = _bound(cases, bounds, led, patience)
    decision = cases.decision(led.x, met)
    near = [led if block is cases.lead else one for block, one in zip(cases.blocks, own, strict=True)]
    best = cases.evaluate(decision, met, near)

    def is_open() -> bool:
        return best.value - lower > gap * best.gross and cases.run.left > 0

    if is_open():
        best = cases.with_median_position(cases.evaluate(decision, met))
    prices = _position_prices(cases, best)
    if is_open():
        priced, own = _bound(cases, bounds, led, 0, prices)
        lower = max(lower, priced)

    order = count()
    nodes = [(lower, next(order), _chosen(cases, own), bounds)]
    tried = {best.decision.on.astype(bool).tobytes()}
    for _ in range(most_nodes):
        lower, _, on, bounds = nodes[0]
        if not is_open():
            break
        if not is_whole(on):
            children = _split(*bounds, int(fractions(on).argmax()))
        elif (key := np.round(on).astype(bool).tobytes()) not in tried:
            tried.add(key)
            led, met = converge(cases, gap, np.round(on), np.round(on))
            other = cases.with_median_position(cases.evaluate(cases.decision(led.x, met), met))
            best, children = min(best, other, key=lambda outcome: outcome.value), [bounds]
        else:
            break
        heapq.heappop(nodes)
        for child in children:
            value, own = _bound(cases, child, led, patience / 2, prices)
            heapq.heappush(nodes, (max(value, lower), next(order), _chosen(cases, own), child))
    return best, min(nodes[0][0], best.value)
