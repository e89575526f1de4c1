"""Each bus's load, and what is shed of it by class."""

import numpy as np

from engine.assets.kind import Model
from engine.model.data import PlanData, Scenario
from engine.model.program import Sheet

# Critical load at the end of a known outage counts this much less than at its start. That is more than a store loses,
# so with too little fuel tonight's peak is still provided for.
LATER_DISCOUNT = 0.25
# Ordinary load after the plan's end, relative to that in it. In a known outage it comes after today's load and
# departures, even with a store's end target, and before money.
# On the grid it comes first: nobody sheds load there to charge a store.
AFTER_THE_PLAN, BETWEEN_OUTAGES = 0.5, 1.4


def equations(m: Model, data: PlanData) -> None:
    m.load_kw, m.load_kvar, m.ordinary_kw = m.given(m.buses), m.given(m.buses), m.given(m.buses)
    m.decisions(m.buses, "critical_shed_kw", "ordinary_shed_kw")
    # Ordinary load that is off, by bus: a spring cannot turn it down again.
    m.ordinary_off_kw = [m.ordinary_shed_kw[b] for b in m.buses]
    for b in m.buses:
        m.inject(b, -m.load_kw[b], -m.load_kvar[b])
        m.lessen(b, m.critical_shed_kw[b])
        m.lessen(b, m.ordinary_shed_kw[b])


def fill(sheet: Sheet, scenario: Scenario) -> None:
    data, case, dark = scenario.data, scenario.case, ~scenario.topology.live
    sheet.give("load_kw", scenario.load_kw)
    sheet.give("load_kvar", scenario.load_kvar)
    sheet.give("ordinary_kw", scenario.ordinary_kw)
    sheet.profile("kvar_per_kw", data.kvar_per_kw[case.span])
    lost, prices = data.settings.lost_load, data.penalties
    sheet.only(data.critical_share > 0, "critical_shed_kw")
    sheet.bound("critical_shed_kw", scenario.critical_kw * dark, scenario.critical_kw)
    sheet.bound("ordinary_shed_kw", scenario.ordinary_kw * dark, scenario.ordinary_kw)
    sheet.price("lost_critical_load", "critical_shed_kw", lost.critical_per_kwh * data.hours)
    sheet.price("lost_load", "ordinary_shed_kw", lost.ordinary_per_kwh * data.hours)
    # What keeps the order in which things give way is no cost to anyone.
    if case.critical_only:
        rest, on_grid = case.announced and case.start >= data.steps, scenario.topology.on_grid
        rank = prices.rest_of_outage_per_kwh if rest else prices.ride_through_per_kwh
        later = LATER_DISCOUNT * case.announced * np.arange(case.steps)[:, None] / case.steps
        sheet.price("targets", "critical_shed_kw", (rank * (1 - later) - lost.critical_per_kwh) * data.hours)
        ordinary = np.where(on_grid, BETWEEN_OUTAGES, AFTER_THE_PLAN) * rest * prices.ordinary_per_kwh
        sheet.price("targets", "ordinary_shed_kw", ordinary * data.hours)
    elif not case.outage:
        sheet.price("targets", "critical_shed_kw", (prices.critical_per_kwh - lost.critical_per_kwh) * data.hours)
        sheet.price("targets", "ordinary_shed_kw", (prices.ordinary_per_kwh - lost.ordinary_per_kwh) * data.hours)
        # What must be shed is shed late and in one stretch, since the grid or fuel may come first.
        hours_left = np.arange(case.steps)[::-1, None] * data.hours
        sooner = hours_left * data.hours
        for name in ("critical_shed_kw", "ordinary_shed_kw"):
            sheet.price("tie_break", name, ~scenario.topology.on_grid * sooner * prices.tie_per_kwh)
        if prices.critical_per_kwh > prices.ride_through_per_kwh:
            # Shedding it an hour sooner would hold an hour's reserves longer, and must not pay for that.
            sheet.price("targets", "critical_shed_kw", sooner * 2 * prices.ride_through_per_kwh)
