"""Load: what is shed, by class, and what is shifted."""

import numpy as np

from engine.model.day import Day, Setting
from engine.model.network import column
from engine.model.program import Sheet
from engine.model.step import Model, before, decision, given, indices, scaled

SHIFTING = ("shift_down_kw", "shift_up_kw", "shift_owed_kwh")


def equations(m: Model, day: Day) -> None:
    m.load_kw, m.load_kvar, m.ordinary_kw = given(m.buses), given(m.buses), given(m.buses)
    m.critical_shed_kw, m.ordinary_shed_kw = decision(m.buses), decision(m.buses)
    m.shiftable = indices(len(day.site.shiftable_loads))
    for name in SHIFTING:
        m.add_component(name, decision(m.shiftable))
    bus_of = day.network.buses_of(day.site.shiftable_loads)
    # Ordinary load that is off, by bus: a spring cannot turn it down again.
    m.ordinary_off_kw = [m.ordinary_shed_kw[b] for b in m.buses]

    for b in m.buses:
        m.p_kw[b].append(-m.load_kw[b])
        m.q_kvar[b].append(-m.load_kvar[b])
        lessen(m, b, m.critical_shed_kw[b])
        lessen(m, b, m.ordinary_shed_kw[b])
    for i, b in enumerate(bus_of):
        lessen(m, b, m.shift_down_kw[i])
        lessen(m, b, m.shift_up_kw[i], -1)
        m.ordinary_off_kw[b] = m.ordinary_off_kw[b] + m.shift_down_kw[i]

    @m.Constraint(m.shiftable)
    def load_shift_balance(m: Model, i: int) -> Model:
        """What is put off is owed; a case ends owing nothing."""
        moved = (m.shift_down_kw[i] - m.shift_up_kw[i]) * day.hours
        return m.shift_owed_kwh[i] == before(m.shift_owed_kwh[i]) + moved

    @m.Constraint(m.shiftable)
    def load_shift_or_shed(m: Model, i: int) -> Model:
        """No load is both put off and shed."""
        return m.ordinary_off_kw[bus_of[i]] <= m.ordinary_kw[bus_of[i]]


def lessen(m: Model, bus: int, kw: Model, sign: int = 1) -> None:
    """Take power off a bus's load, at its power factor."""
    m.p_kw[bus].append(sign * kw)
    m.q_kvar[bus].append(sign * scaled(kw, "kvar_per_kw", bus))


def fill(sheet: Sheet, setting: Setting) -> None:
    day, case, dark = setting.day, setting.case, ~setting.topology.live
    sheet.give("load_kw", setting.load_kw)
    sheet.give("load_kvar", setting.load_kvar)
    sheet.give("ordinary_kw", setting.ordinary_kw)
    sheet.profile("kvar_per_kw", day.kvar_per_kw[case.span])
    lost, prices = day.settings.lost_load, day.penalties
    sheet.only(day.critical_share > 0, "critical_shed_kw")
    sheet.bound("critical_shed_kw", setting.critical_kw * dark, setting.critical_kw)
    sheet.bound("ordinary_shed_kw", setting.ordinary_kw * dark, setting.ordinary_kw)
    sheet.price("lost_critical_load", "critical_shed_kw", lost.critical_per_kwh * day.hours)
    sheet.price("lost_load", "ordinary_shed_kw", lost.ordinary_per_kwh * day.hours)
    # What keeps the order in which things give way is no cost to anyone.
    if case.critical_only:
        rank = (
            prices.rest_of_outage_per_kwh if case.announced and case.start >= day.steps else prices.ride_through_per_kwh
        )
        sheet.price("targets", "critical_shed_kw", (rank - lost.critical_per_kwh) * day.hours)
        # Between outages nobody sheds load to charge a store: it is shed in the outage before.
        between = setting.topology.on_grid * case.announced
        sheet.price("targets", "ordinary_shed_kw", between * 1.5 * prices.ordinary_per_kwh * day.hours)
    elif not case.outage:
        sheet.price("targets", "critical_shed_kw", (prices.critical_per_kwh - lost.critical_per_kwh) * day.hours)
        sheet.price("targets", "ordinary_shed_kw", (prices.ordinary_per_kwh - lost.ordinary_per_kwh) * day.hours)
        # What must be shed is shed late and in one stretch, since the grid or fuel may come first.
        hours_left = np.arange(case.steps)[::-1, None] * day.hours
        sooner = hours_left * day.hours
        for name in ("critical_shed_kw", "ordinary_shed_kw"):
            sheet.price("tie_break", name, ~setting.topology.on_grid * sooner * prices.tie_per_kwh)
        if prices.critical_per_kwh > prices.ride_through_per_kwh:
            # Shedding it an hour sooner would hold an hour's reserves longer, and must not pay for that.
            sheet.price("targets", "critical_shed_kw", sooner * 2 * prices.ride_through_per_kwh)

    loads = day.site.shiftable_loads
    movable = setting.ordinary_kw[:, day.network.buses_of(loads)] * setting.usable(loads)
    sheet.only(not case.outage, *SHIFTING, "load_shift_balance", "load_shift_or_shed")
    sheet.bound("shift_down_kw", 0, movable * column(loads, "down_share"))
    sheet.bound("shift_up_kw", 0, movable * column(loads, "up_share"))
    owed = np.where(setting.last_step, 0, np.inf)
    sheet.bound("shift_owed_kwh", -owed, owed)
    sheet.price("shifting", "shift_down_kw", column(loads, "cost_per_kwh") * day.hours)
    sheet.price("tie_break", "shift_down_kw", day.penalties.tie_per_kwh * day.hours)
