"""Set-points carried out on the day as it really came.

Chargers, stores, generators and shifted load keep them, and the grid makes up the difference. Only what is decided
within a step meets the actual day freely: curtailment, reactive power and the springs' loads.
"""

from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.model.build import Built
from engine.model.data import PlanData
from engine.model.demand import Targets
from engine.model.floors import at_least
from engine.model.program import ABSENT, Program
from engine.site.schema import Site
from engine.site.state import State
from engine.solve.run import Dispatch, Solved
from engine.solve.subproblem import Subproblem
from engine.studies.backtest.orders import CHARGERS, FIXED, FOLLOWED, SetPoints

BEFORE_THE_SCHEDULE = ("lost_critical_load", "lost_load", "limits")


def as_it_came(site: Site, actual: Forecast, state: State, peak_share: float = 0.0) -> PlanData:
    """With the chargers' true ratings, gusts that have no error, and demand charges weighed at this share.

    By default at nothing: set-points are kept even where they let a peak through, which only hindsight would shave.
    """
    rules = site.settings.uncertainty
    exact = rules.model_copy(update={"ev_sigma": min(rules.ev_sigma, rules.ev_delta)})
    observed = site.settings.islanding.model_copy(update={"gust_error": 0.0})
    data = PlanData(site.with_settings(uncertainty=exact, islanding=observed), actual, state)
    so_far = Targets.so_far(data)
    data.targets = replace(so_far, per_kw=peak_share * so_far.per_kw)
    return data


def without_targets(program: Program, *columns: Array) -> Program:
    """These shortfalls cost nothing."""
    at, prices = program.terms["targets"]
    kept = ~np.isin(at, np.concatenate([part.ravel() for part in columns]))
    return replace(program, terms=program.terms | {"targets": (at[kept], prices[kept])})


def follow(points: SetPoints, actual: Built, tolerance: float) -> Solved:
    """`tolerance` is that of the feeder's losses."""
    data, program = actual.scenario.data, actual.program
    # The plans look past midnight, so nothing is due there.
    program = without_targets(program, program.columns("store_short_kwh"), program.columns("stay_short_kwh"))
    lower, upper, kept = program.lower.copy(), program.upper.copy(), []
    for name in (*FIXED, *CHARGERS):
        given = (program.columns(name) != ABSENT) & ~np.isnan(points[name])
        at = program.columns(name)[given]
        upper[at] = np.clip(points[name][given], lower[at], upper[at])
        if name in FIXED:
            lower[at] = upper[at]
        else:
            kept.append(at)

    # Straying for one step costs more than any price could earn, and straying all day less than shedding.
    straying = data.penalties.store_per_kwh + max((unit.cost_per_kwh for unit in data.site.generators), default=0)
    weight = 2 * max((data.steps + 2) * straying / data.settings.lost_load.ordinary_per_kwh, 1)
    terms = program.terms | {
        name: (program.terms[name][0], weight * program.terms[name][1]) for name in BEFORE_THE_SCHEDULE
    }
    terms.pop("carried", None)
    # A charger stops short only for a vehicle that is full or empty, or where load would be shed.
    chargers = np.concatenate(kept)
    terms["chargers"] = chargers, np.full(len(chargers), -(data.steps + 2) * straying * data.hours)
    program = replace(program, terms=terms, lower=lower, upper=upper)
    for name in FOLLOWED:
        for sign in (1, -1):
            program = at_least(program, program.columns(name), points[name], straying, sign=sign)

    built = replace(actual, program=program)
    solution = Subproblem(built).refine(tolerance)
    nothing = np.zeros(program.width)
    return Solved(Dispatch(1.0, built, solution.x[: program.width]), nothing, np.zeros(data.steps), solution.value)
