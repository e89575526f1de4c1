"""The lots' and the connection's limits at every instant of a step.

A vehicle that comes or goes inside a step draws the step's energy while it is there, so more than its mean. Each
stretch between two such events is a *moment*, and gets a row wherever it could pass a limit.

Under a limit in kW, or where vehicles take turns, a vehicle gives reactive power only in steps that it is there
throughout. Under `rating_kva` alone it may in others, and the audit warns if that overloads the station.
"""

from collections.abc import Iterator

import numpy as np

from engine.arrays import Array, column
from engine.model.data import PlanData, Scenario
from engine.model.grid import FLOWS, SIDES
from engine.model.program import ABSENT, Program, Rows

# On a feeder, what a swing at a lot may add to the losses before it reaches the connection.
SWING_LOSS = 0.1


def instant_rows(program: Program, scenario: Scenario) -> list[Rows]:
    data, grid = scenario.data, scenario.data.settings.grid
    rows = list(_lot_rows(program, scenario))
    for sign, limit in ((1, grid.import_limit_kw), (-1, grid.export_limit_kw)):
        if limit is not None:
            rows += _connection_rows(program, scenario, sign, [(1.0, 0.0)], limit)
    return rows if rating_waits(data) else rows + station_rows(program, scenario)


def rating_waits(data: PlanData) -> bool:
    """On a large feeder the station's rows are cuts, like the lines' ratings: many, and seldom needed."""
    return bool(data.site.lines) and not data.is_small


def station_rows(program: Program, scenario: Scenario) -> list[Rows]:
    if not (kva := scenario.data.settings.grid.rating_kva) or scenario.case.outage:
        return []
    return [rows for sign in (1, -1) for rows in _connection_rows(program, scenario, sign, SIDES, kva)]


def _powers(program: Program, step: int, stays: Array, per_kw: Array) -> tuple[Array, Array]:
    """The columns, and by moment their factors, for the net draw of these stays."""
    columns = np.concatenate([program.columns(f"stay_{way}_kw")[step, stays] for way in ("charge", "discharge")])
    return columns, np.hstack([per_kw, -per_kw])


def _lot_rows(program: Program, scenario: Scenario) -> Iterator[Rows]:
    stays, case, lots = scenario.data.stays, scenario.case, scenario.data.site.lots
    for i in np.flatnonzero(np.isfinite(column(lots, "limit_kw"))):
        limit, loss = float(lots[i].limit_kw or 0), lots[i].loss_per_kvar
        for step in np.flatnonzero(stays.part_time[case.span][:, stays.hub == i].any(axis=1)).tolist():
            own, per_kw = stays.moments(case.start + step, stays.hub == i)
            could_pass = (per_kw > 0) @ stays.planned_kw[own] > limit
            if not stays.v2g[own].any():
                could_pass &= _fullest(per_kw > 0)
            if could_pass.any():
                columns, values = _powers(program, step, own, per_kw[could_pass])
                kvar = [program.columns(f"lot_{way}_kvar")[step, i] for way in ("give", "take")]
                values = np.c_[values, np.full((len(values), 2), loss)]
                yield Rows.of(np.tile(np.r_[columns, kvar], (len(values), 1)), values, -limit, limit, program.width)


def _fullest(there: Array) -> Array:
    """By moment: whether neither neighbour has all its vehicles and more."""
    grows, shrinks = (there[1:] >= there[:-1]).all(axis=1), (there[1:] <= there[:-1]).all(axis=1)
    return np.asarray(~np.r_[grows, False] & ~np.r_[False, shrinks & ~grows])


def _connection_rows(
    program: Program, scenario: Scenario, sign: int, sides: list[tuple[float, float]], limit: float
) -> Iterator[Rows]:
    """Inwards, or with a `sign` of −1 outwards. The rest of the site is taken as steady through a step."""
    data, case, stays = scenario.data, scenario.case, scenario.data.stays
    flows = np.hstack([program.columns(name) for name in FLOWS])
    swing = 1 + SWING_LOSS * bool(data.network.r.any())
    for step in np.flatnonzero(stays.part_time[case.span].any(axis=1) & (flows[:, 0] != ABSENT)).tolist():
        own, per_kw = stays.moments(case.start + step, stays.part_time[case.start + step])
        if sign > 0 and not stays.v2g[own].any():
            per_kw = per_kw[_fullest(per_kw > 0)]
        columns, beyond = _powers(program, step, own, swing * (per_kw - 1))
        columns, each = np.tile(np.r_[flows[step], columns], (len(beyond), 1)), np.ones((len(beyond), 1))
        values = [np.c_[each * (a * sign, -a * sign, b, b), a * sign * beyond] for a, b in sides]
        yield Rows.of(np.tile(columns, (len(sides), 1)), np.vstack(values), -np.inf, limit, program.width)
