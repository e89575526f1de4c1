"""The whole problem, solved as Pyomo states it: the way for small sites, the reference, and the last resort."""

from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
from pyomo.repn.plugins.standard_form import LinearStandardFormCompiler, StandardFormFormat
from scipy import sparse

from engine.arrays import Array
from engine.model.program import Rows
from engine.model.whole import whole_problem
from engine.solve.cases import Cases, Outcome
from engine.solve.highs import Lp
from engine.solve.plugs import MOST_NODES, MOST_SECONDS


def write_model(cases: Cases, refund: float, path: Path) -> None:
    """In free MPS format, under the model's own names."""
    import pyomo.environ  # noqa: F401 - it registers the writers, and takes long to import

    whole_problem(replace(cases.parts(), refund=refund, named=True)).write(
        str(path), format="mps", io_options={"symbolic_solver_labels": True}
    )


def solve_whole(cases: Cases, gap: float, start: Array | None = None) -> tuple[Outcome, float]:
    """The outcome of the best decision found, and a lower bound. `gap` is absolute; `start` is a commitment.

    A direction's binary is whole only once its pair has run both ways. Each round is so a relaxation.
    """
    subproblems = cases.subproblems
    for sub in subproblems:
        sub.take_cuts()
    m = whole_problem(cases.parts())
    form = LinearStandardFormCompiler().write(m, format=StandardFormFormat.MIXED_STANDARD_FORM)
    place = {id(variable): i for i, variable in enumerate(form.columns)}

    def at(variables: Any) -> Array:
        """A variable that nothing holds is left out, and stands at the last place, which is zero."""
        return np.array([place.get(id(variable), -1) for variable in variables], int)

    columns = [at(case.column) for case in m.trunk.values()]
    forward = [at(case.forward.values()) for case in m.trunk.values()]
    on, bound = at(m.on[column] for column in cases.on.tolist()), -np.inf
    plugs = at(m.plug.values())
    # Vehicles can swap turns in countless ways, so that search is kept short unless the site asks for it.
    is_brief = len(plugs) > 0 and cases.builder.data.settings.solver.strategy != "whole"
    while True:
        whole = [
            binaries[sub.directions.doubtful[sub.directions.there]]
            for sub, binaries in zip(subproblems, forward, strict=True)
        ]
        integers, lp = np.concatenate([on, plugs, *whole]), _as_lp(form)
        if is_brief:
            solution = lp.solve_integer(integers, min(cases.run.left, MOST_SECONDS), gap, start, MOST_NODES)
        else:
            solution = lp.solve_integer(integers, cases.run.left, gap, start)
        x, bound = np.r_[solution.x, 0], max(bound, solution.bound + float(form.c_offset[0]))
        for sub, own in zip(subproblems, columns, strict=True):
            sub.directions.both(x[own])
        if sum(sub.directions.doubtful.sum() for sub in subproblems) == sum(map(len, whole)) or cases.run.left <= 0:
            break

    decided = x[columns[0]]
    decided[list(m.reserve_kwh)], decided[cases.on] = x[at(m.reserve_kwh.values())], np.round(x[on])
    recourse = cases.respond(decided)
    found = cases.evaluate(cases.decision(decided, recourse), recourse, [x[own] for own in columns])
    if cases.problem.worst_trunk:
        # Unless the forecast is the worst case, the objective has left its directions to chance.
        best = min(found.trunk[0], cases.follow(subproblems[0], found.decision), key=lambda one: one.value)
        found = cases.outcome(found.decision, [best, *found.trunk[1:]], recourse)
    return found, bound


def _as_lp(form: Any) -> Lp:
    sense, rhs = np.array([int(row.bound_type) for row in form.rows]), np.array(form.rhs, float)
    rows = Rows(sparse.csr_array(form.A), np.where(sense > 0, -np.inf, rhs), np.where(sense < 0, np.inf, rhs))
    lower, upper = np.array([variable.bounds for variable in form.columns], float).T
    return Lp(rows, np.nan_to_num(lower, nan=-np.inf), np.nan_to_num(upper, nan=np.inf), form.c.toarray()[0])
