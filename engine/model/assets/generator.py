"""Generators: commitment, output, ramps, fuel and spinning reserve."""

from dataclasses import replace

import numpy as np
from pyomo.core import Constraint

from engine.arrays import Array
from engine.model.assets import start_delay
from engine.model.assets.start_delay import unready
from engine.model.day import Day, Setting
from engine.model.network import column
from engine.model.program import Sheet
from engine.model.step import Model, before, decision, given, indices, scaled
from engine.risk.windows import steps_in

# With no more fuel than this a unit cannot run at all, not even to lead an island at no output.
DRY_KWH = 1e-3


def equations(m: Model, day: Day) -> None:
    units = day.site.generators
    m.generators = indices(len(units))
    # `failed` is a committed unit that breaks down; `tripped` one stopped within its least up time.
    for name in ("on", "starts", "stops", "failed", "tripped", "generator_kw", "generator_kvar", "fuel_kwh"):
        m.add_component(name, decision(m.generators))
    m.must_run, m.must_rest = given(m.generators), given(m.generators)
    m.turndown_kw, m.delivered_kwh = given(m.generators), given(m.generators)
    m.spinning_short_kw, m.spinning_kw = decision(m.grid), given(m.grid)
    for g, b in enumerate(day.network.buses_of(units)):
        m.p_kw[b].append(m.generator_kw[g])
        m.q_kvar[b].append(m.generator_kvar[g])
    # The share of the step for which a unit gives power.
    running = [m.on[g] - m.failed[g] - scaled(m.starts[g], "unready", g) for g in m.generators]

    def recent(variable: Model, hours: float) -> Model:
        return sum(before(variable, lag) for lag in range(max(steps_in(day.forecast, hours), 1)))

    @m.Constraint(m.generators)
    def generator_status(m: Model, g: int) -> Model:
        """A unit changes state by starting or stopping."""
        return m.on[g] == before(m.on[g]) + m.starts[g] - m.stops[g]

    @m.Constraint(m.generators)
    def generator_least_up(m: Model, g: int) -> Model:
        """Once started it runs for its least up time."""
        return recent(m.starts[g], units[g].min_up_hours) + m.must_run[g] <= m.on[g] + m.tripped[g]

    @m.Constraint(m.generators)
    def generator_least_down(m: Model, g: int) -> Model:
        """Once stopped it rests for its least down time."""
        return recent(m.stops[g], units[g].min_down_hours) + m.must_rest[g] <= 1 - m.on[g]

    @m.Constraint(m.generators, range(4))
    def generator_range(m: Model, g: int, side: int) -> Model:
        """A running unit stays within its active and reactive range; one at rest gives nothing."""
        unit, (q_min, q_max) = units[g], units[g].q_range_kvar
        return (
            m.generator_kw[g] <= unit.p_max_kw * running[g],
            m.generator_kw[g] + m.turndown_kw[g] >= unit.p_min_kw * running[g],
            m.generator_kvar[g] <= q_max * running[g],
            m.generator_kvar[g] >= q_min * running[g],
        )[side]

    @m.Constraint(m.generators, range(2))
    def generator_ramp(m: Model, g: int, downward: int) -> Model:
        """Output moves by at most the ramp. A unit starts at up to its least output or one ramp, and stops from any."""
        unit, rise = units[g], m.generator_kw[g] - before(m.generator_kw[g])
        ramp = (unit.ramp_kw_per_h or np.inf) * day.hours
        if ramp >= unit.p_max_kw:
            return Constraint.Skip
        if downward:
            return -rise <= ramp * m.on[g] + unit.p_max_kw * (m.stops[g] + m.failed[g])
        # A step spent partly in starting has a lower mean than the output at its end.
        warming = scaled(m.starts[g], "was_unready", g, steps_before=1) - scaled(m.starts[g], "unready", g)
        first = max(unit.p_min_kw, ramp)
        return rise <= ramp * m.on[g] + (first - ramp) * m.starts[g] + first * warming

    @m.Constraint(m.generators)
    def generator_fuel_balance(m: Model, g: int) -> Model:
        """Fuel is a store that only a delivery fills."""
        burn = m.generator_kw[g] + units[g].idle_fuel_kwh_per_h * (m.on[g] - m.failed[g])
        return m.fuel_kwh[g] == before(m.fuel_kwh[g]) + m.delivered_kwh[g] - burn * day.hours

    @m.Constraint(m.grid)
    def generator_spinning_reserve(m: Model, _: int) -> Model:
        """Running units keep headroom, or pay."""
        headroom = sum(units[g].p_max_kw * running[g] - m.generator_kw[g] for g in m.generators)
        return headroom + m.spinning_short_kw[0] >= m.spinning_kw[0]

    start_delay.equations(m, day)


def _trip_per_h(day: Day) -> Array:
    """More than a stop within the least up time could save, and less than output that has nowhere to go."""
    units, price = day.site.generators, np.abs([day.base.buy_per_kwh, day.base.sell_per_kwh]).max()
    money = column(units, "running_cost_per_h") + column(units, "p_max_kw") * (column(units, "cost_per_kwh") + price)
    burnt_kw = column(units, "p_min_kw") + column(units, "idle_fuel_kwh_per_h")
    return 2 * money + burnt_kw * max(day.penalties.ordinary_per_kwh, day.penalties.vehicle_per_kwh)


def fill(sheet: Sheet, setting: Setting) -> None:
    day, case, start = setting.day, setting.case, setting.start
    units, usable = day.site.generators, setting.usable(day.site.generators)
    # A breakdown that only this case meets leaves the commitment, which all cases share, as it is.
    planned = replace(case, down=day.base.down).up(unit.name for unit in units)
    delivered = day.delivered_kwh[case.span].copy()
    if case.outage and not case.announced:
        delivered[1:] = 0
    if case.start > day.steps:
        delivered[0] += day.delivered_kwh[day.steps : case.start].sum(axis=0)
    # A branch's tank is the trunk's, which may have been filled since the plan began.
    on_hand = start.fuel_kwh + delivered.cumsum(axis=0) + day.delivered_kwh[: case.start].sum(axis=0) * case.outage
    off_grid = ~setting.topology.on_grid[:, day.network.buses_of(units)]
    allowed = off_grid | (column(units, "standby_only") == 0)
    committable = (usable if case.outage else planned) & (on_hand > DRY_KWH) & allowed
    sheet.give("delivered_kwh", delivered)
    sheet.give("turndown_kw", off_grid * (column(units, "p_min_kw") - column(units, "island_min_kw")))
    start_delay.fill(sheet, setting)
    delay = unready(setting)
    sheet.start("on", start.on)
    sheet.bound("on", 0, committable)
    sheet.bound("starts", 0, delay < 1)
    sheet.bound("stops", 0, 1)
    sheet.bound("failed", 0, ~usable)
    sheet.profile("unready", delay)
    sheet.profile("was_unready", np.roll(delay, 1, axis=0))
    since = start.hours + np.arange(case.steps)[:, None] * day.hours + 1e-9
    never_out = np.logical_and.accumulate(committable, axis=0)
    sheet.give("must_run", (start.on > 0) & (since < column(units, "min_up_hours")) & never_out)
    sheet.give("must_rest", (start.on == 0) & (since < column(units, "min_down_hours")))
    sheet.price("limits", "tripped", _trip_per_h(day) * day.hours)

    sheet.bound("generator_kw", 0, usable * column(units, "p_max_kw"))
    sheet.bound("generator_kvar", np.where(usable, -np.inf, 0), np.where(usable, np.inf, 0))
    output = np.where(start.on > 0, start.generator_kw, 0.0)
    sheet.start("generator_kw", np.nan_to_num(np.clip(output, 0, column(units, "p_max_kw"))))
    in_range = (output >= column(units, "p_min_kw")) | (start.on == 0)
    sheet.only(in_range | (np.arange(case.steps) > 0)[:, None], "generator_ramp")

    limited = np.isfinite(start.fuel_kwh)
    sheet.only(limited, "fuel_kwh", "generator_fuel_balance")
    sheet.start("fuel_kwh", np.where(limited, start.fuel_kwh, 0), limited)
    sheet.price("fuel", "generator_kw", column(units, "cost_per_kwh") * day.hours)
    sheet.price("fuel", "on", column(units, "running_cost_per_h") * day.hours)
    sheet.price("tie_break", "on", day.penalties.tie_per_kwh * column(units, "p_max_kw") * day.hours)
    sheet.price("tie_break", "starts", day.penalties.tie_per_kwh * column(units, "p_max_kw") / 2)
    sheet.price("starts", "starts", column(units, "start_cost"))
    sheet.price("starts", "stops", column(units, "stop_cost"))

    share = day.settings.security.spinning_reserve_share
    sheet.only(share > 0 and not case.outage, "spinning_short_kw", "generator_spinning_reserve")
    sheet.give("spinning_kw", share * setting.load_kw.sum(axis=1, keepdims=True))
    sheet.price("bands", "spinning_short_kw", day.penalties.vehicle_per_kwh * day.hours)
