"""A step's equations, and any case made from them."""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import reduce
from typing import Any

import numpy as np

from engine.assets import KINDS
from engine.model import feeder, grid, incentives, interconnection, inverters, load, start_delay
from engine.model.changeover import with_headroom
from engine.model.data import PlanData, Scenario, Start
from engine.model.demand import with_peaks
from engine.model.directions import exchange_hull
from engine.model.feeder import topology
from engine.model.floors import Floor, laid_over, with_rows
from engine.model.instants import instant_rows
from engine.model.island import forming_rows
from engine.model.plugs import Plugs
from engine.model.program import Program, Sheet
from engine.model.step import Step, Template, compile_step
from engine.risk.cases import Case


def parts() -> tuple[Any, ...]:
    """Each has `equations` and `fill`. The feeder comes last: it balances what the others inject."""
    return (grid, load, *KINDS, inverters, interconnection, start_delay, incentives, feeder)


def cash_terms() -> tuple[str, ...]:
    return tuple(dict.fromkeys((*grid.CASH_TERMS, *(term for kind in KINDS for term in kind.cash_terms))))


def state_step(data: PlanData) -> Step:
    m = Step(len(data.site.buses))
    feeder.variables(m, data)
    for part in parts():
        part.equations(m, data)
    return m


@dataclass(frozen=True)
class Built:
    scenario: Scenario
    program: Program


class Builder:
    """`floors` are laid over every case of the trunk."""

    def __init__(self, data: PlanData, floors: Sequence[Floor] = (), template: Template | None = None) -> None:
        self.data, self.floors = data, tuple(floors)
        self.template = template or compile_step(state_step(data))
        # A kind with no rows has nothing to fill in. Spinning reserve is due even with no generator.
        absent = [kind for kind in KINDS if kind.in_island != "unit" and not kind.is_at(data.site)]
        self._parts = [part for part in parts() if part not in absent]

    def with_floors(self, floors: Sequence[Floor]) -> "Builder":
        return Builder(self.data, (*self.floors, *floors), self.template)

    def build(self, case: Case, start: Start | None = None) -> Built:
        data = self.data if len(case.load_scale) == len(self.data.load_kw) else self.data.whole
        scenario = Scenario(data, case, topology(data.network, case), start or data.start)
        sheet = Sheet(self.template, case.steps)
        for part in self._parts:
            part.fill(sheet, scenario)
        program = sheet.program()
        program = with_rows(program, *forming_rows(program, scenario), *exchange_hull(program, scenario))
        if case.critical_only:
            kept = ("lost_critical_load", "targets", "limits", "tie_break")
            program = replace(program, terms={name: program.terms[name] for name in kept}, constants={})
        elif case.outage:
            program = _by_chance(program, data, case)
        else:
            plugs = Plugs.of(program, scenario)
            program = with_rows(program, *instant_rows(program, scenario), *([plugs.hull()] if plugs else []))
            program = with_peaks(program, scenario)
            if case.steps == data.steps:
                program = reduce(laid_over, self.floors, with_headroom(program, scenario))
        return Built(scenario, program)


def _by_chance(program: Program, data: PlanData, case: Case) -> Program:
    """Each step of an outage counts by the chance that it lasts so long, less what the grid would have cost in it."""
    chance = np.ones(case.steps) if case.still_out is None else case.still_out
    terms = {
        name: (columns, prices if name in ("limits", "tie_break") else prices * chance[program.step_of[columns]])
        for name, (columns, prices) in program.terms.items()
    }
    net_kwh = (data.load_kw.sum(axis=1) - data.base.available_kw.sum(axis=1)) * data.hours
    displaced = (net_kwh * np.where(net_kwh > 0, data.base.buy_per_kwh, data.base.sell_per_kwh))[case.span] @ chance
    return replace(program, terms=terms, constants=program.constants | {"displaced": -float(displaced)})
