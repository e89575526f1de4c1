"""Every case in one mixed-integer program: the reference, and the last resort of the fast path."""

import numpy as np
from scipy import sparse

from engine.arrays import Array
from engine.model.program import Rows
from engine.solve.cases import Cases, Outcome
from engine.solve.highs import Lp


def solve_whole(cases: Cases, gap: float, start: Array | None = None) -> tuple[Outcome, float]:
    """The outcome of the best decision found, and a lower bound. `gap` is absolute; `start` is a commitment."""
    trunk, branches = cases.blocks, cases.branches
    blocks = [*trunk, *(branch.block for branch in branches)]
    offsets = np.cumsum([0, *(block.program.width for block in blocks)])
    held = np.unique(np.concatenate([np.zeros(0, int), *(branch.reserves for branch in branches)]))
    reserve = offsets[-1] + np.arange(len(held))
    short = offsets[-1] + len(held) + np.arange(len(trunk) * len(held)).reshape(len(trunk), -1)
    worst_day, worst_outage = offsets[-1] + len(held) + short.size + np.arange(2)
    width = int(worst_outage) + 1
    lower, upper, cost, constant = np.zeros(width), np.full(width, np.inf), np.zeros(width), 0.0
    lower[reserve] = cases.program.lower[held]
    rows: list[Rows] = []

    def at_most(left: Array, right: Array, exactly: bool = False) -> None:
        rows.append(Rows.of(np.c_[left, right], (1, -1), 0 if exactly else -np.inf, 0, width))

    for i, block in enumerate(blocks):
        program, span = block.program, slice(offsets[i], offsets[i + 1])
        rows += [part.moved(offsets[i], width) for part in (program.rows, *block.settler.planes)]
        lower[span], upper[span] = program.lower, program.upper
        own = np.zeros(width)
        own[span] = program.cost + block.settler.steering()
        if i < len(trunk):
            own[short[i]] = cases.shortfall_prices()[held]
            rows.append(Rows.of(np.c_[offsets[i] + held, short[i], reserve], (1, 1, -1), 0, np.inf, width))
            if i:
                shared = np.r_[cases.on, cases.position]
                at_most(offsets[i] + shared, shared, exactly=True)
            weight, worst = cases.weights[i], worst_day if cases.problem.worst_trunk else None
        else:
            branch = branches[i - len(trunk)]
            upper[offsets[i] + branch.own_reserves] = np.inf
            lower[offsets[i] + branch.own_on] = 0
            at_most(offsets[i] + branch.own_reserves, reserve[np.searchsorted(held, branch.reserves)])
            at_most(offsets[i] + branch.own_on, branch.on, exactly=True)
            weight, worst = branch.weight, worst_outage if i - len(trunk) >= cases.weighted else None
        if worst is None:
            cost += weight * own
            constant += weight * program.constant
        else:
            own[worst], cost[worst] = -1, 1
            if worst == worst_day or cases.problem.worst_outage == "sure":
                lower[worst] = -np.inf
            rows.append(Rows(sparse.csr_array(own[None]), np.array([-np.inf]), np.array([-program.constant])))
    # The published schedule never holds less than the published reserve.
    upper[short[0]] = 0

    solution = Lp(Rows.stack(rows, width), lower, upper, cost).solve_integer(cases.on, cases.run.left, gap, start)
    x = solution.x[: cases.program.width].copy()
    x[held], x[cases.on] = solution.x[reserve], np.round(x[cases.on])
    met = cases.meet(x)
    return cases.evaluate(cases.decision(x, met), met), solution.bound + constant
