"""The whole problem in Pyomo: a two-stage stochastic program, with outages that branch from its trunk.

A case is the step of engine/model/step.py, repeated. The fast path in engine/solve/ solves the same cases and links
one at a time.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Literal

import numpy as np
import pyomo.core as pyo
from pyomo.core.expr import LinearExpression, MonomialTermExpression

from engine.arrays import Array
from engine.assets.kind import Model
from engine.model.branch import Branch, shortfall_prices
from engine.model.build import Built
from engine.model.directions import direction_rows, most_kw
from engine.model.plugs import Plugs
from engine.model.program import ABSENT, Program, Rows


@dataclass(frozen=True)
class Parts:
    """Each case comes with the cuts that hold its losses and line ratings."""

    trunk: Sequence[tuple[float, Built, Sequence[Rows]]]
    """With their weights. The forecast comes first."""
    branches: Sequence[tuple[Branch, Sequence[Rows]]]
    weighted: int
    """The branches from this one on are the outages of which only the worst counts."""
    worst_trunk: bool
    worst_outage: Literal["none", "sure", "possible"]
    refund: float = 0.0
    """What the solution pays for heat. That price only chooses among schedules, so the objective gives it back."""
    named: bool = False
    """Whether each case's variables and constraints carry the assets' names. That takes three times as long."""

    @property
    def forecast(self) -> Program:
        return self.trunk[0][1].program


def whole_problem(parts: Parts) -> Model:
    m = pyo.ConcreteModel("daybreak")
    decisions_made_now(m, parts)
    trunk_cases(m, parts)
    whole_plugs(m, parts)
    outage_branches(m, parts)
    link_trunk(m, parts)
    link_branches(m, parts)
    objective(m, parts)
    return m


def decisions_made_now(m: Model, parts: Parts) -> None:
    """The commitment, the market position and the reserves. Each is indexed by the trunk's column that it binds."""
    program = parts.forecast
    m.on = pyo.Var(_present(program.columns("on")), within=pyo.Binary)
    m.position_kw = pyo.Var(_present(program.columns("position_kw")))
    held = sorted({column for branch, _ in parts.branches for column in branch.reserves.tolist()})
    m.reserve_kwh = pyo.Var(held, bounds=lambda _, column: (float(program.lower[column]), None))


def trunk_cases(m: Model, parts: Parts) -> None:
    """The whole horizon under each case's prices, load and weather."""
    m.trunk = pyo.Block(range(len(parts.trunk)))
    for case, (_, built, cuts) in zip(m.trunk.values(), parts.trunk, strict=True):
        program = built.program
        _state_case(case, program, cuts, program.lower, program.upper, parts.named)
        there = program.opposites[..., 0] != ABSENT
        case.forward = pyo.Var(range(there.sum()), within=pyo.Binary)
        columns = [*case.column, *case.forward.values()]
        forward, most = np.arange(program.width, len(columns)), most_kw(program, built.scenario)[there]
        case.one_way = _constraint(direction_rows(program.opposites[there], most, forward, len(columns)), columns)


def whole_plugs(m: Model, parts: Parts) -> None:
    """In the published case a vehicle has a charger or has none. The other cases may share one out."""
    plugs = Plugs.of(parts.forecast, parts.trunk[0][1].scenario)
    m.plug = pyo.Var(range(len(plugs or ())), within=pyo.Binary)
    if plugs:
        m.plug_remainder = pyo.Var(range(len(plugs)), bounds=(0, 1))
        columns = [*m.trunk[0].column, *m.plug.values(), *m.plug_remainder.values()]
        on, rest = np.arange(parts.forecast.width, len(columns)).reshape(2, -1)
        m.plug_rules = _constraint(plugs.rows(on, rest, len(columns)), columns)


def outage_branches(m: Model, parts: Parts) -> None:
    """Each outage, with its start left to the links. Its commitment and directions are relaxed."""
    m.branch = pyo.Block(range(len(parts.branches)))
    for case, (branch, cuts) in zip(m.branch.values(), parts.branches, strict=True):
        program = branch.built.program
        lower, upper = program.lower.copy(), program.upper.copy()
        upper[branch.own_reserves], lower[branch.own_on] = np.inf, 0
        _state_case(case, program, cuts, lower, upper, parts.named)


def link_trunk(m: Model, parts: Parts) -> None:
    @m.Constraint(m.trunk.index_set(), m.on.index_set())
    def trunk_commitment(m: Model, case: int, column: int) -> Model:
        """Every case runs the generators that are committed now."""
        return m.trunk[case].column[column] == m.on[column]

    @m.Constraint(m.trunk.index_set(), m.position_kw.index_set())
    def trunk_position(m: Model, case: int, column: int) -> Model:
        """And has the position that is taken now."""
        return m.trunk[case].column[column] == m.position_kw[column]

    m.reserve_short_kwh = pyo.Var(range(1, len(parts.trunk)), m.reserve_kwh.index_set(), within=pyo.NonNegativeReals)

    @m.Constraint(m.trunk.index_set(), m.reserve_kwh.index_set())
    def trunk_reserve(m: Model, case: int, column: int) -> Model:
        """The published schedule holds the reserves. Another case holds them, or pays."""
        short = m.reserve_short_kwh[case, column] if case else 0
        return m.trunk[case].column[column] + short >= m.reserve_kwh[column]


def link_branches(m: Model, parts: Parts) -> None:
    m.branch_reserve, m.branch_commitment = pyo.ConstraintList(), pyo.ConstraintList()
    for case, (branch, _) in zip(m.branch.values(), parts.branches, strict=True):
        # An outage finds no more than the reserves, and the generators as they are committed.
        for own, theirs in zip(branch.own_reserves.tolist(), branch.reserves.tolist(), strict=True):
            m.branch_reserve.add(case.column[own] <= m.reserve_kwh[theirs])
        for own, theirs in zip(branch.own_on.tolist(), branch.on.tolist(), strict=True):
            m.branch_commitment.add(case.column[own] == m.on[theirs])


def objective(m: Model, parts: Parts) -> None:
    """The trunk's mean or its worst, plus the weighted branches, plus the worst of the other outages."""
    prices = shortfall_prices([branch for branch, _ in parts.branches], parts.forecast.width).tolist()
    trunk = [
        case.cost + sum(prices[column] * m.reserve_short_kwh[i, column] for column in m.reserve_kwh if i)
        for i, case in m.trunk.items()
    ]
    branches = [branch.weight * case.cost for case, (branch, _) in zip(m.branch.values(), parts.branches, strict=True)]
    total = sum(branches[: parts.weighted])
    if parts.worst_trunk:
        total += _worst(m, "worst_day", trunk)
    else:
        total += sum(weight * cost for (weight, _, _), cost in zip(parts.trunk, trunk, strict=True))
    if outages := branches[parts.weighted :]:
        total += _worst(m, "worst_outage", outages, 0 if parts.worst_outage == "possible" else None)
    m.cost = pyo.Objective(expr=total - parts.refund)


def _worst(m: Model, name: str, costs: list[Any], least: float | None = None) -> Any:
    """The epigraph form of the greatest cost."""
    m.add_component(name, worst := pyo.Var(bounds=(least, None)))
    m.add_component(f"{name}_bound", pyo.Constraint(range(len(costs)), rule=lambda _, i: worst >= costs[i]))
    return worst


def _state_case(case: Model, program: Program, cuts: Sequence[Rows], lower: Array, upper: Array, named: bool) -> None:
    """Named variables are by step and item. Step 0 holds the start values."""
    template, columns = program.template, [None] * program.width
    bounds = list(zip(lower.tolist(), upper.tolist(), strict=True))
    variables = {name: program.column_at[:, span] for name, span in template.columns.items() if named}
    variables["other"] = np.arange((program.column_at.max() + 1) * named, program.width)[None]
    for name, at in variables.items():
        if indices := [tuple(index) for index in np.argwhere(at != ABSENT).tolist()]:
            case.add_component(name, variable := pyo.Var(indices))
            for one, column in zip(variable.values(), at[at != ABSENT].tolist(), strict=True):
                one.bounds, columns[column] = bounds[column], one
    case.column = columns
    constraints = {name: program.row_at[:, span] for name, span in template.rows.items() if named}
    constraints["other_rows"] = np.arange((program.row_at.max() + 1) * named, len(program.rows))
    for name, at in constraints.items():
        if (at != ABSENT).any():
            case.add_component(name, _constraint(program.rows.take(at[at != ABSENT]), columns))
    if cuts:
        case.feeder_cuts = _constraint(Rows.stack(list(cuts), program.width), columns)
    priced = np.flatnonzero(program.cost).tolist()
    case.cost = pyo.Expression(expr=_linear(program.cost[priced].tolist(), priced, columns) + program.constant)


def _constraint(rows: Rows, columns: list[Any]) -> Any:
    starts, indices, values = (part.tolist() for part in (rows.matrix.indptr, rows.matrix.indices, rows.matrix.data))
    lower, upper = rows.lower.tolist(), rows.upper.tolist()

    def row(_: Model, i: int) -> Any:
        body = _linear(values[starts[i] : starts[i + 1]], indices[starts[i] : starts[i + 1]], columns)
        return (body, lower[i]) if lower[i] == upper[i] else (lower[i], body, upper[i])

    return pyo.Constraint(np.flatnonzero(np.diff(starts)).tolist(), rule=row)


def _linear(values: list[float], indices: list[int], columns: list[Any]) -> Any:
    return LinearExpression([MonomialTermExpression((a, columns[j])) for a, j in zip(values, indices, strict=True)])


def _present(columns: Array) -> list[int]:
    return list(columns[columns != ABSENT].tolist())
