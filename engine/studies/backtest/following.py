"""A plan carried out on the day as it really came.

Nothing is planned again, since that would be to plan on the actual values. Chargers, stores, generators and shifted
load keep their set-points, and the grid makes up the difference. Only what is decided within a step meets the actual
day freely: curtailment, reactive power and the springs' loads.
"""

from dataclasses import replace

import numpy as np

from engine.model.build import Builder
from engine.model.demand import Targets
from engine.model.floors import at_least
from engine.model.program import ABSENT
from engine.solve.run import Dispatch, Solved
from engine.solve.subproblem import Subproblem

FIXED = ("on", "position_kw", "stay_charge_kw", "stay_discharge_kw")
# These give way where a limit would be broken or load shed, and are back on their schedule as soon as they can be.
FOLLOWED = ("store_kwh", "generator_kw", "shift_owed_kwh")
BEFORE_THE_SCHEDULE = ("lost_critical_load", "lost_load", "limits")


def follow(plan: Dispatch, actual: Builder) -> Solved:
    data = actual.data
    # Set-points are kept even where they let a peak through, which only hindsight would know to shave.
    data.targets = replace(Targets.so_far(data), per_kw=np.zeros(len(data.peaks.charges)))
    built = actual.build(data.base)
    program = built.program
    for name in FIXED:
        at = program.columns(name)
        at, planned = at[at != ABSENT], plan.built.program.read(plan.x, name)[at != ABSENT]
        program.lower[at] = program.upper[at] = np.clip(planned, program.lower[at], program.upper[at])

    # Straying for one step costs more than any price could earn, and straying all day less than shedding.
    straying = data.penalties.store_per_kwh + max((unit.cost_per_kwh for unit in data.site.generators), default=0)
    weight = max(data.steps * straying / data.settings.lost_load.ordinary_per_kwh, 1) * 2
    raised = {name: (program.terms[name][0], weight * program.terms[name][1]) for name in BEFORE_THE_SCHEDULE}
    program = replace(program, terms=program.terms | raised)
    for name in FOLLOWED:
        for sign in (1, -1):
            planned = plan.built.program.read(plan.x, name)
            program = at_least(program, program.columns(name), planned, straying, sign=sign)

    built = replace(built, program=program)
    solution = Subproblem(built).refine()
    nothing = np.zeros(program.width)
    return Solved(Dispatch(1.0, built, solution.x[: program.width]), nothing, np.zeros(data.steps), solution.value)
