"""The one model: a step's equations, and any case made from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce

import numpy as np

from engine.model.assets import feeder, generator, grid, incentives, load, renewables, spring_load, storage, vehicles
from engine.model.changeover import with_headroom
from engine.model.day import Day, Setting, Start
from engine.model.floors import Floor, laid_over, with_rows
from engine.model.island import forming_rows
from engine.model.network import topology
from engine.model.program import Program, Sheet
from engine.model.step import Model, Template, compile_step, new_model
from engine.risk.cases import Case

# The feeder comes last: it balances what the others inject.
ASSETS = (grid, load, storage, spring_load, vehicles, generator, renewables, incentives, feeder)
CASH_TERMS = ("import", "export", "deviation", "demand_charge", "reactive", "fuel", "starts", "wear", "shifting")


def state_step(day: Day) -> Model:
    m = new_model()
    feeder.variables(m, day)
    for asset in ASSETS:
        asset.equations(m, day)
    return m


@dataclass(frozen=True)
class Built:
    setting: Setting
    program: Program


class Builder:
    """`floors` are laid over every case of the trunk."""

    def __init__(self, day: Day, floors: Sequence[Floor] = (), template: Template | None = None) -> None:
        self.day, self.floors = day, tuple(floors)
        self.template = template or compile_step(state_step(day))

    def with_floors(self, floors: Sequence[Floor]) -> "Builder":
        return Builder(self.day, (*self.floors, *floors), self.template)

    def build(self, case: Case, start: Start | None = None) -> Built:
        day = self.day if len(case.load_scale) == len(self.day.load_kw) else self.day.whole
        setting = Setting(day, case, topology(day.network, case), start or day.start)
        sheet = Sheet(self.template, case.steps)
        for asset in ASSETS:
            asset.fill(sheet, setting)
        program = sheet.program()
        program = with_rows(program, *forming_rows(program, setting))
        if case.critical_only:
            kept = ("lost_critical_load", "targets", "limits", "tie_break")
            program = replace(program, terms={name: program.terms[name] for name in kept}, constants={})
        elif case.outage:
            program = _by_chance(program, day, case)
        elif case.steps == day.steps:
            program = reduce(laid_over, self.floors, with_headroom(program, setting))
        return Built(setting, program)


def _by_chance(program: Program, day: Day, case: Case) -> Program:
    """Each step of an outage counts by the chance that it lasts so long, less what the grid would have cost in it."""
    chance = np.ones(case.steps) if case.still_out is None else case.still_out
    terms = {
        name: (columns, prices if name in ("limits", "tie_break") else prices * chance[program.step_of[columns]])
        for name, (columns, prices) in program.terms.items()
    }
    net_kwh = (day.load_kw.sum(axis=1) - day.base.available_kw.sum(axis=1)) * day.hours
    displaced = (net_kwh * np.where(net_kwh > 0, day.base.buy_per_kwh, day.base.sell_per_kwh))[case.span] @ chance
    return replace(program, terms=terms, constants=program.constants | {"displaced": -float(displaced)})
