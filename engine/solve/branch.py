"""An outage that starts from the trunk's reserves and commitment."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.model.build import Builder, Built
from engine.model.program import ABSENT, Program
from engine.risk.cases import Case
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
    day = builder.day
    units = np.ones(len(day.site.generators))
    start = replace(
        day.start, on=units, hours=units * np.inf, generator_kw=units * np.nan, track_kwh=day.start.track_kwh + np.inf
    )
    return builder.build(case, start)


class Branch:
    def __init__(self, builder: Builder, case: Case, trunk: Program, weight: float) -> None:
        self.case, self.weight = case, weight
        built = build_branch(builder, case)
        program = built.program
        own = np.concatenate([program.start_columns(name) for name in STORES])
        theirs = np.concatenate([trunk.column_at[case.start, trunk.template.columns[name]] for name in STORES])
        self.own_reserves, self.reserves = own[own != ABSENT], theirs[own != ABSENT]
        self.own_on, self.on = program.start_columns("on"), trunk.columns("on")[case.start]
        self.links = np.r_[self.reserves, self.on]
        self.least_kwh = trunk.lower[self.reserves]

        program.lower[self.own_reserves] = program.upper[self.own_reserves] = self.least_kwh
        # A small price on the starting energy finds the least that is needed; a vehicle's is the last resort.
        tie = builder.day.penalties.tie_per_kwh
        prices = np.where(np.isin(self.own_reserves, program.start_columns("track_kwh")), 2 * tie, tie)
        program.terms["reserve_tie_break"] = (self.own_reserves, prices)
        self.block = OutageBlock(built)

    def solve(self, trunk_x: Array) -> Solution:
        self.block.bound(self.own_reserves, self.least_kwh, np.maximum(trunk_x[self.reserves], self.least_kwh))
        on = np.clip(trunk_x[self.on], 0, 1)
        self.block.bound(self.own_on, on, on)
        return self.block.settle(BRANCH_TOLERANCE, steer=False)

    def meet(self, trunk_x: Array) -> Met:
        solution = self.solve(trunk_x)
        slopes = np.r_[np.minimum(solution.reduced_costs[self.own_reserves], 0), solution.reduced_costs[self.own_on]]
        return Met(solution.value, slopes, solution.x[self.own_reserves], solution.x)
