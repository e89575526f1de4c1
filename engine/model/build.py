"""The one model: a step's equations, and any case made from them."""

from dataclasses import dataclass, replace

import numpy as np

from engine.model.assets import feeder, generator, grid, incentives, load, renewables, spring_load, storage, vehicles
from engine.model.day import Day, Setting, Start
from engine.model.island import forming_rows
from engine.model.network import topology
from engine.model.program import Program, Rows, Sheet
from engine.model.step import Model, compile_step, new_model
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
    def __init__(self, day: Day) -> None:
        self.day = day
        self.template = compile_step(state_step(day))

    def build(self, case: Case, start: Start | None = None) -> Built:
        setting = Setting(self.day, case, topology(self.day.network, case), start or self.day.start)
        sheet = Sheet(self.template, case.steps)
        for asset in ASSETS:
            asset.fill(sheet, setting)
        program = sheet.program()
        if extra := forming_rows(program, setting):
            program = replace(program, rows=Rows.stack([program.rows, *extra], program.width))
        if case.critical_only:
            kept = ("lost_critical_load", "limits", "tie_break")
            program = replace(program, terms={name: program.terms[name] for name in kept}, constants={})
        elif case.outage:
            program.constants["displaced"] = -self._grid_cost(case)
        return Built(setting, program)

    def _grid_cost(self, case: Case) -> float:
        """What the forecast's net load would have cost in the case's hours."""
        base = self.day.base
        net_kwh = (self.day.load_kw.sum(axis=1) - base.available_kw.sum(axis=1)) * self.day.hours
        return float((net_kwh * np.where(net_kwh > 0, base.buy_per_kwh, base.sell_per_kwh))[case.span].sum())
