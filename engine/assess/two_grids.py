"""A large feeder at steps under an hour: commitment and reserves are decided by the hour, and the schedule refined.

Where the hourly decisions shed load, miss a target or leave too wide a gap, everything is solved again at the short
steps, which takes about ten times as long.
"""

from contextlib import suppress
from dataclasses import replace

import numpy as np

from engine.assess.appraisal import Appraisal, reserves_kwh
from engine.assess.tightening import tightened
from engine.forecast.hourly import by_the_hour
from engine.model.branch import shortfall_prices
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.model.program import ABSENT
from engine.risk.outages import SMALL_BUSES
from engine.risk.windows import Risk
from engine.solve.highs import InfeasibleError
from engine.solve.run import Run, Solved
from engine.solve.within_hour import reserve_floors, within_the_hour


def hourly_builder(data: PlanData) -> Builder | None:
    """None where the plan is best solved at its own steps."""
    solver = data.settings.solver
    if data.hours == 1 or data.is_small or data.site.occupied_buses <= SMALL_BUSES or solver.strategy == "whole":
        return None
    if data.stays.takes_turns.any():
        # Turns of a whole hour on a charger would leave vehicles short that shorter ones serve.
        return None
    site = data.site.with_settings(step_minutes=60)
    state = data.state.model_copy(update={"first_step_charge_kw": {}, "first_step_stay_kw": {}})
    return Builder(PlanData(site, by_the_hour(data.forecast), state))


def refined(hourly: Appraisal, builder: Builder, run: Run) -> Appraisal | None:
    """None where the hourly decisions do not suit the short steps."""
    solved, program = hourly.solved, hourly.solved.published.built.program
    assert solved.cases is not None
    # A reserve is worth what the hourly plan would have paid for it.
    prices = shortfall_prices(solved.cases.branches, program.width)
    for floor in hourly.builder.floors:
        at = program.columns(floor.name)
        there = (at != ABSENT) & ~np.isnan(floor.least)
        prices[at[there]] += np.broadcast_to(floor.price, at.shape)[there]
    floors = reserve_floors(solved.published, reserves_kwh(hourly.builder, solved), prices, builder)

    def method(builder: Builder, risk: Risk, run: Run) -> Solved:
        return within_the_hour(solved, builder, run)

    with suppress(InfeasibleError):
        held, risk = builder.with_floors(floors), builder.data.risk
        first = Appraisal.of(held, risk, method(held, risk, run))
        return replace(tightened(first, method, run, for_loss=False), hourly=hourly)
    return None
