"""The non-critical ZIP load in series with an electric spring.

With u its voltage, it draws Z·u² + I·u + P, which near 1 pu is 1 + (Z + I/2)·(u² − 1). The bus's voltage moves it
by itself, and the spring's series voltage moves it on purpose.
"""

import numpy as np

from engine.arrays import Array
from engine.model.assets.load import lessen
from engine.model.day import Day, Setting
from engine.model.network import VOLT, column
from engine.model.program import Sheet
from engine.model.step import Model, decision, given, indices, scaled


def slope(day: Day) -> Array:
    """By spring: the share of the bus's ordinary load that moves with u²."""
    springs = day.site.springs
    return column(springs, "load_share") * (column(springs, "z_share") + column(springs, "i_share") / 2)


def reach(day: Day) -> tuple[Array, Array]:
    """The shares of the bus's ordinary load that a spring can take off and put on."""
    series = column(day.site.springs, "series_voltage_pu")
    return slope(day) * (2 * series - series**2), slope(day) * (2 * series + series**2)


def equations(m: Model, day: Day) -> None:
    bus_of, (down, up) = day.network.buses_of(day.site.springs), reach(day)
    m.springs = indices(len(bus_of))
    m.spring_lower_kw, m.spring_raise_kw = decision(m.springs), decision(m.springs)
    m.spring_nominal_kw, m.spring_nominal_kvar = given(m.springs), given(m.springs)
    for i, b in enumerate(bus_of):
        lessen(m, b, m.spring_lower_kw[i])
        lessen(m, b, m.spring_raise_kw[i], -1)
        m.p_kw[b].append(m.spring_nominal_kw[i] - scaled(m.voltage2[b], "spring_kw", i) / VOLT)
        m.q_kvar[b].append(m.spring_nominal_kvar[i] - scaled(m.voltage2[b], "spring_kvar", i) / VOLT)

    @m.Constraint(m.springs)
    def spring_series_voltage(m: Model, i: int) -> Model:
        """The series voltage is bounded, and moves only load that is on."""
        used = m.spring_lower_kw[i] + float(down[i] / up[i] if up[i] else 1) * m.spring_raise_kw[i]
        return used <= float(down[i]) * (m.ordinary_kw[bus_of[i]] - m.ordinary_off_kw[bus_of[i]])


def fill(sheet: Sheet, setting: Setting) -> None:
    day, span, springs = setting.day, setting.case.span, setting.day.site.springs
    bus_of = day.network.buses_of(springs)
    # Off the grid a bus may be shed whole, so there the load is taken as held at its set voltage.
    ordinary = np.maximum(day.load_kw[span], 0) * (1 - day.critical_share) * setting.topology.on_grid
    moving_kw = ordinary[:, bus_of] * slope(day)
    for unit, moving in (("kw", moving_kw), ("kvar", moving_kw * day.kvar_per_kw[span][:, bus_of])):
        sheet.profile(f"spring_{unit}", moving)
        sheet.give(f"spring_nominal_{unit}", moving)
    for name in ("spring_lower_kw", "spring_raise_kw"):
        sheet.bound(name, 0, np.where(setting.usable(springs), np.inf, 0))
        sheet.price("comfort", name, (column(springs, "comfort_per_kwh") + day.penalties.tie_per_kwh) * day.hours)
