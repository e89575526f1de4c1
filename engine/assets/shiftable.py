"""Ordinary load that may move in time. It shows in the `buses` table."""

from __future__ import annotations

from typing import TYPE_CHECKING, ClassVar

import numpy as np

from engine.arrays import column
from engine.assets.kind import Amount, Device, Kind, Model, Share
from engine.words import percent

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet
    from engine.site.schema import Site

SHIFTING = ("shift_down_kw", "shift_up_kw", "shift_owed_kwh")


class ShiftableLoad(Device):
    """Part of a bus's ordinary load that may move in time, with the same energy over the plan."""

    kind, plural = "shiftable_load", "Shiftable loads"
    down_share: Share = 0.2
    """By how much the ordinary load may fall in a step."""
    up_share: Share = 0.2
    """By how much it may rise."""
    cost_per_kwh: Amount = 0.0
    """For energy that is moved."""

    @property
    def nameplate(self) -> str:
        return f"{percent(self.down_share)} down, {percent(self.up_share)} up"


class ShiftableLoads(Kind):
    tables: ClassVar = {"shiftable_loads": ShiftableLoad}
    cash_terms = ("shifting",)

    def devices(self, site: Site) -> tuple[()]:
        return ()

    def equations(self, m: Model, data: PlanData) -> None:
        m.shiftable = m.indices(len(data.site.shiftable_loads))
        m.decisions(m.shiftable, *SHIFTING)
        bus_of = data.network.buses_of(data.site.shiftable_loads)
        for i, b in enumerate(bus_of):
            m.lessen(b, m.shift_down_kw[i])
            m.lessen(b, m.shift_up_kw[i], -1)
            m.ordinary_off_kw[b] = m.ordinary_off_kw[b] + m.shift_down_kw[i]

        @m.Constraint(m.shiftable)
        def load_shift_balance(m: Model, i: int) -> Model:
            """What is put off is owed; a case ends owing nothing."""
            moved = (m.shift_down_kw[i] - m.shift_up_kw[i]) * data.hours
            return m.shift_owed_kwh[i] == m.before(m.shift_owed_kwh[i]) + moved

        @m.Constraint(m.shiftable)
        def load_shift_or_shed(m: Model, i: int) -> Model:
            """No load is both put off and shed."""
            return m.ordinary_off_kw[bus_of[i]] <= m.ordinary_kw[bus_of[i]]

    def fill(self, sheet: Sheet, scenario: Scenario) -> None:
        data, case = scenario.data, scenario.case
        loads = data.site.shiftable_loads
        movable = scenario.ordinary_kw[:, data.network.buses_of(loads)] * scenario.usable(loads)
        sheet.only(not case.outage, *SHIFTING, "load_shift_balance", "load_shift_or_shed")
        sheet.bound("shift_down_kw", 0, movable * column(loads, "down_share"))
        sheet.bound("shift_up_kw", 0, movable * column(loads, "up_share"))
        owed = np.where(scenario.last_step, 0, np.inf)
        sheet.bound("shift_owed_kwh", -owed, owed)
        sheet.price("shifting", "shift_down_kw", column(loads, "cost_per_kwh") * data.hours)
        sheet.price("tie_break", "shift_down_kw", data.penalties.tie_per_kwh * data.hours)
