"""The forecast's case at short steps, under decisions that were made by the hour.

With its stores and vehicles held to a schedule, a case falls apart into single steps and is solved in linear time. The
first schedule is the hourly one. Later ones, and the bound, come from Kelley's method with an interior point solver:
the simplex would spend its time on moves between quarter hours of the same price.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.model.branch import STORES
from engine.model.build import Builder, Built
from engine.model.floors import Floor
from engine.model.program import ABSENT, Program
from engine.solve.cases import Cases, Decision
from engine.solve.dive import WHOLE_NUMBER
from engine.solve.highs import InfeasibleError, Solution
from engine.solve.losses import FINE
from engine.solve.run import Dispatch, Problem, Run, Solved

# With prices that jump every quarter of an hour the example needs two.
MOST_ROUNDS = 3
# A gap up to this many times the one asked for is told as it is. A wider one is worth solving everything again.
WIDEST_GAPS = 4
SCHEDULED = ("store_charge_kw", "store_discharge_kw", "stay_charge_kw", "stay_discharge_kw")


class HoursMislead(InfeasibleError):
    """The hours' means have hidden something that needs other decisions, such as a short peak."""


def _by_step(hourly: Built, fine: Builder, name: str, by_column: Array) -> Array:
    """By step boundary and item of the finer plan: the hourly one's value as that hour ends. NaN where it has none."""
    at = hourly.program.column_at[:, hourly.program.template.columns[name]]
    values = np.where(at == ABSENT, np.nan, by_column[at])
    if name.startswith(("stay_", "track_")):
        # The two grids may not hold quite the same stays.
        theirs, own = (stays.table[["vehicle", "arrival"]] for stays in (hourly.scenario.data.stays, fine.data.stays))
        place = pd.MultiIndex.from_frame(theirs).get_indexer(pd.MultiIndex.from_frame(own))
        if name == "track_kwh":
            place = np.r_[hourly.scenario.data.stays.track, -1][place[~fine.data.stays.linked]]
        values = np.c_[values, np.full(len(values), np.nan)][:, place]
    return np.asarray(values[-(-np.arange(fine.data.steps + 1) // fine.data.forecast.steps_per_hour)])


def reserve_floors(hourly: Dispatch, reserve_kwh: Array, prices: Array, fine: Builder) -> list[Floor]:
    """Each hour's reserve holds through that hour, as far as the hourly plan has it. The arrays are by its columns."""
    per_hour, floors = fine.data.forecast.steps_per_hour, []
    boundary = np.arange(1, fine.data.steps + 1)
    before, share = boundary // per_hour * per_hour, (boundary % per_hour / per_hour)[:, None]
    for name in STORES:
        held, reserve, price = (_by_step(hourly.built, fine, name, one) for one in (hourly.x, reserve_kwh, prices))
        course = np.where(share > 0, held[before] * (1 - share) + held[boundary] * share, held[boundary])
        # What the plan ends with is due at its end, even in the middle of an hour.
        reserve, price = (np.r_[one[before[:-1]], one[-1:]] for one in (reserve, price))
        least = np.minimum(reserve, course)
        floors.append(
            Floor(name, np.where(least > 0, least, np.nan), np.nan_to_num(price) / np.where(share, per_hour, 1))
        )
    return floors


def within_the_hour(hourly: Solved, builder: Builder, run: Run) -> Solved:
    """Its objective is the hourly one plus what short steps change. Its gap is the wider of the two."""
    cases, asked = Cases(builder, Problem([(1.0, builder.data.base)]), run), builder.data.settings.solver.gap
    sub, program = cases.master, cases.program
    guide = _spread(hourly.published, builder, program)
    on = _commitment(guide[cases.on], builder, program)
    # What runs in readiness for an outage is part of the reserves. The bound is free to choose the rest.
    ready = builder.data.risk.in_window[: builder.data.steps].repeat(len(builder.data.site.generators))
    program.lower[cases.on] = on * (ready | (builder.data.settings.solver.method in ("robust", "contingency")))
    relaxed_on = program.lower[cases.on], program.upper[cases.on]
    held = np.concatenate([program.columns(name).ravel() for name in SCHEDULED])
    held = held[held != ABSENT]
    sub.losses.seed(guide)
    best: Solution | None = None
    lower = -np.inf

    def excess() -> float:
        """The gap, over the one asked for."""
        return (best.cost - lower) / (max(asked, 1e-6) * cases.gross(sub, best.x, [])) if best else np.inf

    for round_ in range(MOST_ROUNDS + 1):
        if round_:
            cases.open(sub, *relaxed_on)
            sub.take_cuts()
            relaxed = sub.lp.interior(sub.cost)
            guide, lower = relaxed.x, max(lower, relaxed.value + program.constant)
            if excess() <= 1:
                break
            sub.losses.seed(guide)
        cases.open(sub, on, on)
        # A device that would run both ways is left to the simplex.
        both = sub.directions.pairs[sub.directions.both(guide)]
        still = np.setdiff1d(held, both)
        sub.bound(still, *[np.clip(guide[still], program.lower[still], program.upper[still])] * 2)
        with suppress(InfeasibleError):
            found = sub.refine(FINE)
            best = found if best is None or found.cost < best.cost else best
        if round_ and (run.left <= 0 or excess() <= 1):
            break
        # More tangents would not close what other hours for the generators have opened.
        if round_ and best and excess() > WIDEST_GAPS and np.abs(guide[cases.on] - on).max(initial=0) > WHOLE_NUMBER:
            raise HoursMislead
    if best is None or _gives_up_more(sub.built, best.x, hourly.published):
        # At a limit the true losses leave no room for a schedule that was made with fewer.
        cases.open(sub, on, on)
        best = sub.refine(FINE)
    missed = program.costs(best.x)["targets"] - program.costs(guide)["targets"]
    if missed > builder.data.penalties.vehicle_per_kwh / 2 or _gives_up_more(sub.built, best.x, hourly.published):
        raise HoursMislead

    nothing, gap_cost = np.zeros(program.width), max(best.cost - lower, 0)
    solved = cases.as_solved(sub, best, Decision(on, best.x[cases.position], nothing, nothing[:0]))
    objective = hourly.objective + _money(solved.published) - _money(hourly.published)
    gap, per_hour = gap_cost / cases.gross(sub, best.x, []), builder.data.forecast.steps_per_hour
    return replace(
        hourly,
        published=solved.published,
        reserve_kwh=nothing,
        marginal_per_kwh=solved.marginal_per_kwh,
        objective=objective,
        refund=best.cost - objective,
        gap=max(gap, hourly.gap or 0),
        gap_cost=max(gap_cost, hourly.gap_cost or 0),
        status=hourly.status if gap <= asked + 1e-6 else "time_limit" if run.left <= 0 else "unproven",
        trunk=(solved.published,),
        branches=tuple(replace(case, start=case.start * per_hour) for case in hourly.branches),
        cases=cases,
    )


def _gives_up_more(fine: Built, x: Array, hourly: Dispatch) -> bool:
    """Whether short steps shed more load or break more limits than the hours did."""
    own, theirs = (
        sum(costs.get(name, 0.0) for name in ("lost_load", "lost_critical_load", "limits"))
        for costs in (fine.program.costs(x), hourly.built.program.costs(hourly.x))
    )
    return bool(own > (1 + 1e-3) * theirs + fine.scenario.data.settings.lost_load.ordinary_per_kwh / 100)


def _spread(hourly: Dispatch, builder: Builder, program: Program) -> Array:
    """The hourly plan's flows, commitment and powers in the finer program's columns."""
    guide, data = np.zeros(program.width), builder.data
    plugged, hour = data.stays.share[: data.steps], np.arange(data.steps) // data.forecast.steps_per_hour
    in_hour = np.add.reduceat(plugged, np.unique(hour, return_index=True)[1])[hour] * data.hours
    for name in ("line_kw", "line_kvar", "voltage2", "on", *SCHEDULED):
        at, values = program.columns(name), np.nan_to_num(_by_step(hourly.built, builder, name, hourly.x)[1:])
        if name.startswith("stay_"):
            # An hour's energy goes into the minutes in which the vehicle is there.
            values = values * plugged / np.maximum(in_hour, 1e-9)
        guide[at[at != ABSENT]] = values[at != ABSENT]
    return guide


def _commitment(hourly_on: Array, builder: Builder, program: Program) -> Array:
    """The hourly plan's, and what the simulator has asked for since."""
    on = np.round(hourly_on)
    for floor in builder.floors:
        if floor.name == "on":
            on = np.fmax(on, floor.least.ravel())
    return np.asarray(np.minimum(on, program.upper[program.columns("on").ravel()]))


def _money(dispatch: Dispatch) -> float:
    return sum(cost for name, cost in dispatch.built.program.costs(dispatch.x).items() if name != "heat")
