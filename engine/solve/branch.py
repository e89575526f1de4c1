"""An outage that starts from the trunk's reserves and commitment."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.model.build import Builder, Built
from engine.model.floors import with_columns, with_rows
from engine.model.program import ABSENT, Program, Rows
from engine.risk.cases import Case
from engine.risk.windows import steps_in
from engine.solve.highs import Solution
from engine.solve.outage import OutageBlock
from engine.solve.settle import ROUGH

STORES = ("store_kwh", "track_kwh", "fuel_kwh")
# An island's losses matter less to the choice of reserves than to a published schedule.
BRANCH_TOLERANCE = 10 * ROUGH


@dataclass(frozen=True)
class Met:
    """How a branch fares from given trunk values."""

    value: float
    slopes: Array
    """By `Branch.links`."""
    needed_kwh: Array
    """By `Branch.reserves`: the least that does as well."""
    x: Array


def build_branch(builder: Builder, case: Case) -> Built:
    """Its start is a placeholder that leaves every link open."""
    return _with_least_down(builder, case)[0]


def _with_least_down(builder: Builder, case: Case) -> tuple[Built, Array, Array]:
    """A unit that the trunk has just stopped rests on in the branch. Also the columns that stand for the trunk's
    earlier commitment, and by these the step and unit."""
    day = builder.day
    units = np.ones(len(day.site.generators))
    start = replace(
        day.start,
        on=units * (not case.at_rest),
        hours=units * np.inf,
        generator_kw=units * np.nan,
        track_kwh=day.start.track_kwh + np.inf,
    )
    built = builder.build(case, start)
    program, rows, own, theirs = built.program, [], [], []
    for g, unit in enumerate(day.site.generators):
        rest = steps_in(day.forecast, unit.min_down_hours * (not case.at_rest))
        last_on = -1 if day.start.on[g] else -1 - int(min(day.start.hours[g] / day.hours, rest))
        for step in range(case.start - rest, min(case.start, day.steps - 1)):
            on = program.columns("on")[: step + rest + 1 - case.start, g]
            pair = np.c_[on, np.full(len(on), program.start_columns("on")[g])]
            if step >= 0:
                program, was_on = with_columns(program, 1, 1)
                rows.append(Rows.of(np.c_[pair, was_on.repeat(len(on))], (1, -1, 1), -np.inf, 1, program.width))
                own.append(was_on[0])
                theirs.append((step, g))
            elif step == last_on:
                rows.append(Rows.of(pair, (1, -1), -np.inf, 0, program.width))
    return replace(built, program=with_rows(program, *rows)), np.array(own, int), np.array(theirs, int).reshape(-1, 2)


class Branch:
    """One that stands for several starts has the trunk's least energy at them, so its reserve holds at each."""

    def __init__(self, builder: Builder, case: Case, trunk: Program, weight: float) -> None:
        self.case, self.weight, day = case, weight, builder.day
        built, own_past, past = _with_least_down(builder, case)
        program, first = built.program, min(case.start, day.steps)
        own = np.concatenate([program.start_columns(name) for name in STORES])
        boundaries = trunk.column_at[first : first + case.held_steps]
        theirs = np.hstack([boundaries[:, trunk.template.columns[name]] for name in STORES])
        # A vehicle that comes after the plan's end has nothing from it.
        unlinked = own[(own != ABSENT) & (theirs[0] == ABSENT)]
        tracks = np.flatnonzero(np.isin(program.start_columns("track_kwh"), unlinked))
        program.lower[unlinked] = program.upper[unlinked] = day.start.track_kwh[tracks]
        linked = (own != ABSENT) & (theirs[0] != ABSENT)
        self._own = own[linked]
        self._theirs = np.where(theirs == ABSENT, theirs[0], theirs)[:, linked]
        self.own_reserves, self.reserves = np.tile(self._own, len(theirs)), self._theirs.ravel()
        on = trunk.columns("on")
        self.own_on = np.r_[program.start_columns("on"), own_past]
        self.on = np.r_[on[min(first, day.steps - 1)], on[past[:, 0], past[:, 1]]]
        if case.at_rest:
            self.own_on, self.on = self.own_on[:0], self.on[:0]
        self.links = np.r_[self.reserves, self.on]
        self._least_kwh = trunk.lower[self._theirs[0]]
        self.least_kwh = np.tile(self._least_kwh, len(theirs))

        program.lower[self._own] = program.upper[self._own] = self._least_kwh
        # A small price on the starting energy finds the least that is needed; a vehicle's is the last resort.
        tie = day.penalties.tie_per_kwh * (1 if case.still_out is None else case.still_out.max())
        prices = np.where(np.isin(self._own, program.start_columns("track_kwh")), 2 * tie, tie)
        program.terms["reserve_tie_break"] = (self._own, prices)
        self.block = OutageBlock(built)

    def solve(self, trunk_x: Array) -> Solution:
        self.block.bound(self._own, self._least_kwh, np.maximum(trunk_x[self._theirs].min(axis=0), self._least_kwh))
        on = np.clip(trunk_x[self.on], 0, 1)
        self.block.bound(self.own_on, on, on)
        return self.block.settle(BRANCH_TOLERANCE, steer=False)

    def meet(self, trunk_x: Array) -> Met:
        solution, held = self.solve(trunk_x), trunk_x[self._theirs]
        lowest = held <= held.min(axis=0) + 1e-9
        slopes = np.minimum(solution.reduced_costs[self._own], 0) * lowest / lowest.sum(axis=0)
        slopes = np.r_[slopes.ravel(), solution.reduced_costs[self.own_on]]
        return Met(solution.value, slopes, solution.x[self.own_reserves], solution.x)
