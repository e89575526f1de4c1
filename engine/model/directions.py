"""A store, a charger or the connection runs one way at a time. A binary for each step says which."""

import numpy as np

from engine.arrays import Array
from engine.model.data import Scenario
from engine.model.feeder import SLACKS
from engine.model.program import ABSENT, Program, Rows

# Keeps a bound on the exchange clear of any solution, so that it never shows in a marginal price.
CLEARANCE = 1e-4


def most_kw(program: Program, scenario: Scenario) -> Array:
    """Like `program.opposites`: the most that each way can carry, as tight as is known."""
    most = np.minimum(program.upper[program.opposites], scenario.data.ceiling_kw)
    is_grid = program.template.opposites[:, 0] == program.template.columns["import_kw"].start
    most[:, is_grid] = np.minimum(most[:, is_grid], _most_exchanged_kw(program, scenario)[:, None])
    return np.asarray(most)


def direction_rows(pairs: Array, most: Array, forward: Array, width: int) -> Rows:
    """The first of each pair is open where its binary in `forward` is 1, and the second where it is 0."""
    ones = np.ones(len(pairs))
    first = Rows.of(np.c_[pairs[:, 0], forward], np.c_[ones, -most[:, 0]], -np.inf, 0, width)
    second = Rows.of(np.c_[pairs[:, 1], forward], np.c_[ones, most[:, 1]], -np.inf, most[:, 1], width)
    return Rows.stack([first, second], width)


def exchange_hull(program: Program, scenario: Scenario) -> list[Rows]:
    """The convex hull of buying and selling. Without it a relaxation would do both without end: where selling pays
    more than buying costs, or to feign a good power factor."""
    case = scenario.case
    if not ((case.sell_per_kwh > case.buy_per_kwh)[case.span].any() or scenario.data.settings.grid.min_power_factor):
        return []
    pairs = np.c_[program.columns("import_kw"), program.columns("export_kw")]
    most, there = _most_exchanged_kw(program, scenario), pairs[:, 0] != ABSENT
    size_kw = scenario.data.size_kw
    return [Rows.of(pairs[there], size_kw / most[there], -np.inf, size_kw, program.width)]


def _most_exchanged_kw(program: Program, scenario: Scenario) -> Array:
    """By step, inwards and outwards: from the sum of the buses' balances, with every device at its bound."""
    data, balances = scenario.data, program.rows_of("feeder_active_balance")
    site, lower, upper = data.site, program.lower.copy(), np.minimum(program.upper, data.ceiling_kw)
    unmoved = ["import_kw", "export_kw", "line_kw", "loss_kva", *SLACKS]
    if not (data.settings.lost_load.shed_to_save or any(line.rating_kva for line in site.lines)):
        # Nobody sheds load in order to sell.
        unmoved += ["critical_shed_kw", "ordinary_shed_kw"]
    for name in unmoved:
        at = program.columns(name)[program.columns(name) != ABSENT]
        lower[at] = upper[at] = np.maximum(lower[at], 0)
    for name in ("spring_lower_kw", "spring_raise_kw"):
        upper[program.columns(name)] = scenario.ordinary_kw[:, data.network.buses_of(site.springs)] / 2
    rows = program.rows.matrix[balances.ravel()]
    gives, takes = rows.maximum(0), rows.minimum(0)
    wanted = program.rows.lower[balances.ravel()]
    inwards, outwards = (
        kw.reshape(balances.shape).sum(axis=1)
        for kw in (wanted - gives @ lower - takes @ upper, gives @ upper + takes @ lower - wanted)
    )
    if data.network.r.any():
        # Short of voltage collapse a feeder loses less than it carries.
        inwards = inwards + np.maximum(inwards, 0) + np.abs(scenario.load_kvar).sum(axis=1)
    return np.maximum(np.c_[inwards, outwards], 0) + CLEARANCE * data.size_kw
