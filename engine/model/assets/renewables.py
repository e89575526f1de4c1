"""PV and wind: curtailment, and the inverters' reactive power."""

from engine.model.day import Day, Setting
from engine.model.network import column
from engine.model.program import Sheet
from engine.model.step import Model, decision, facets, indices

SIDES = facets(4)
REACTIVE = ("pv_give_kvar", "pv_take_kvar")


def equations(m: Model, day: Day) -> None:
    site = day.site
    m.renewables, m.inverters = indices(len(site.renewables)), indices(len(site.pv))
    m.renewable_kw = decision(m.renewables)
    m.pv_give_kvar, m.pv_take_kvar = decision(m.inverters), decision(m.inverters)
    for i, b in enumerate(day.network.buses_of(site.renewables)):
        m.p_kw[b].append(m.renewable_kw[i])
        if i in m.inverters:
            m.q_kvar[b].append(m.pv_give_kvar[i] - m.pv_take_kvar[i])

    @m.Constraint(m.inverters, range(len(SIDES)))
    def pv_rating(m: Model, i: int, side: int) -> Model:
        """The inverter keeps its rating."""
        a, b = SIDES[side]
        return a * m.renewable_kw[i] + b * (m.pv_give_kvar[i] + m.pv_take_kvar[i]) <= site.pv[i].kva


def fill(sheet: Sheet, setting: Setting) -> None:
    day, case, pv = setting.day, setting.case, setting.day.site.pv
    usable = setting.usable(day.site.renewables)
    sheet.bound("renewable_kw", 0, case.available_kw[case.span] * usable)
    daylight = day.base.available_kw[case.span, : len(pv)] > 0
    awake = (column(pv, "var_mode") > 0) | ((column(pv, "reactive") > 0) & daylight)
    sheet.only(awake, *REACTIVE, "pv_rating")
    for name in REACTIVE:
        sheet.bound(name, 0, usable[:, : len(pv)] * column(pv, "kva"))
        sheet.price("tie_break", name, day.penalties.tie_per_kwh * day.hours)
