"""An outage that starts from the trunk's reserves and commitment, and its links to them.

It only approximates: it relaxes the commitment, sheds continuously and knows its end. The day's promises lapse in it:
vehicle targets, elastic loads, shifting and end targets.
"""

from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from engine.arrays import Array
from engine.model.build import Builder, Built
from engine.model.floors import with_columns, with_rows
from engine.model.program import ABSENT, Program, Rows
from engine.risk.cases import Case

STORES = ("store_kwh", "track_kwh", "fuel_kwh")


class Branch:
    """Its links are pairs of its own columns and the trunk's:

    - `own_reserves` are at most the reserves on `reserves`. One that stands for several starts has a link to each;
    - `own_on` equal the commitment on `on`.
    """

    def __init__(self, builder: Builder, case: Case, trunk: Program, weight: float) -> None:
        self.case, self.weight, data = case, weight, builder.data
        built, own_past, past = _with_least_down(builder, case)
        program, first = built.program, min(case.start, data.steps)
        own = np.concatenate([program.start_columns(name) for name in STORES])
        boundaries = trunk.column_at[first : first + case.held_steps]
        theirs = np.hstack([boundaries[:, trunk.template.columns[name]] for name in STORES])
        # A vehicle that comes after the plan's end has nothing from it.
        unlinked = own[(own != ABSENT) & (theirs[0] == ABSENT)]
        tracks = np.flatnonzero(np.isin(program.start_columns("track_kwh"), unlinked))
        program.lower[unlinked] = program.upper[unlinked] = data.start.track_kwh[tracks]
        linked = (own != ABSENT) & (theirs[0] != ABSENT)
        self.own_start = own[linked]
        self.their_ends = np.where(theirs == ABSENT, theirs[0], theirs)[:, linked]
        self.own_reserves, self.reserves = np.tile(self.own_start, len(theirs)), self.their_ends.ravel()
        on = trunk.columns("on")
        self.own_on = np.r_[program.start_columns("on"), own_past]
        self.on = np.r_[on[min(first, data.steps - 1)], on[past[:, 0], past[:, 1]]]
        if case.at_rest:
            self.own_on, self.on = self.own_on[:0], self.on[:0]
        self.links = np.r_[self.reserves, self.on]
        self.least_start_kwh = trunk.lower[self.their_ends].min(axis=0)
        self.least_kwh = np.tile(self.least_start_kwh, len(theirs))

        program.lower[self.own_start] = program.upper[self.own_start] = self.least_start_kwh
        # A small price on the starting energy finds the least that is needed; a vehicle's is the last resort.
        tie = data.penalties.tie_per_kwh * (1 if case.still_out is None else case.still_out.max())
        prices = np.where(np.isin(self.own_start, program.start_columns("track_kwh")), 2 * tie, tie)
        program.terms["reserve_tie_break"] = (self.own_start, prices)
        self.built = built


def shortfall_prices(branches: Sequence[Branch], width: int) -> Array:
    """By column of the trunk: just more than a missing kWh of reserve could cost the branches."""
    prices = np.zeros(width)
    for branch in branches:
        program, data = branch.built.program, branch.built.scenario.data
        shed = program.columns("critical_shed_kw")
        dearest = program.cost[shed[shed != ABSENT]].max(initial=0) / data.hours
        prices[branch.reserves] += 1.5 * branch.weight * max(dearest, data.settings.lost_load.critical_per_kwh)
    return prices


def build_branch(builder: Builder, case: Case) -> Built:
    """Its start is a placeholder that leaves every link open."""
    return _with_least_down(builder, case)[0]


def _with_least_down(builder: Builder, case: Case) -> tuple[Built, Array, Array]:
    """A unit that the trunk has just stopped rests on in the branch. Also the columns that stand for the trunk's
    earlier commitment, and by these the step and unit."""
    data = builder.data
    units = np.ones(len(data.site.generators))
    start = replace(
        data.start,
        on=units * (not case.at_rest),
        hours=units * np.inf,
        generator_kw=units * np.nan,
        track_kwh=data.start.track_kwh + np.inf,
    )
    built = builder.build(case, start)
    program, rows, own, theirs = built.program, [], [], []
    for g, unit in enumerate(data.site.generators):
        rest = data.steps_in(unit.min_down_hours * (not case.at_rest))
        last_on = -1 if data.start.on[g] else -1 - int(min(data.start.hours[g] / data.hours, rest))
        for step in range(case.start - rest, min(case.start, data.steps - 1)):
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
