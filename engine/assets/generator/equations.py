"""Commitment, output, ramps and spinning reserve."""

from __future__ import annotations

from dataclasses import replace
from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import Array, column
from engine.assets.generator.duties import permitted
from engine.assets.generator.fuel import fuelled
from engine.assets.kind import Model

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet

REACTIVE = ("generator_give_kvar", "generator_take_kvar")


def delay_steps(data: PlanData) -> Array:
    """A wait within the accepted break is none."""
    minutes = [unit.start_delay_minutes for unit in data.site.generators]
    return np.array([m * (not data.settings.islanding.starts_in_time(m)) for m in minutes]) / data.forecast.step_minutes


def unready(scenario: Scenario) -> Array:
    """By step and unit: the share of the step before a unit started at the outage gives power."""
    return np.clip(delay_steps(scenario.data) - np.arange(scenario.case.steps)[:, None], 0, 1) * scenario.case.sudden


def equations(m: Model, data: PlanData) -> None:
    units = data.site.generators
    m.generators = m.indices(len(units))
    # `failed` is a committed unit that breaks down; `tripped` one stopped within its least up time.
    m.decisions(m.generators, "on", "starts", "stops", "failed", "tripped", "generator_kw", *REACTIVE)
    m.must_run, m.must_rest = m.given(m.generators), m.given(m.generators)
    m.turndown_kw = m.given(m.generators)
    m.spinning_short_kw, m.spinning_kw = m.decision(m.grid), m.given(m.grid)
    kvar = [m.generator_give_kvar[g] - m.generator_take_kvar[g] for g in m.generators]
    for g, b in enumerate(data.network.buses_of(units)):
        m.inject(b, m.generator_kw[g], kvar[g])
    # The share of the step for which a unit gives power.
    running = [m.on[g] - m.failed[g] - m.scaled(m.starts[g], "unready", g) for g in m.generators]

    def recent(variable: Model, hours: float) -> Model:
        return sum(m.before(variable, lag) for lag in range(max(data.steps_in(hours), 1)))

    @m.Constraint(m.generators)
    def generator_status(m: Model, g: int) -> Model:
        """A unit changes state by starting or stopping."""
        return m.on[g] == m.before(m.on[g]) + m.starts[g] - m.stops[g]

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
            kvar[g] <= q_max * running[g],
            kvar[g] >= q_min * running[g],
        )[side]

    @m.Constraint(m.generators, range(2))
    def generator_ramp(m: Model, g: int, downward: int) -> Model:
        """Output moves by at most the ramp. A unit starts at up to its least output or one ramp, and stops from any."""
        unit, rise = units[g], m.generator_kw[g] - m.before(m.generator_kw[g])
        ramp = (unit.ramp_kw_per_h or np.inf) * data.hours
        if ramp >= unit.p_max_kw:
            return m.SKIP
        if downward:
            return -rise <= ramp * m.on[g] + unit.p_max_kw * (m.stops[g] + m.failed[g])
        # A step spent partly in starting has a lower mean than the output at its end.
        warming = m.scaled(m.starts[g], "was_unready", g, steps_before=1) - m.scaled(m.starts[g], "unready", g)
        first = max(unit.p_min_kw, ramp)
        return rise <= ramp * m.on[g] + (first - ramp) * m.starts[g] + first * warming

    @m.Constraint(m.grid)
    def generator_spinning_reserve(m: Model, _: int) -> Model:
        """Running units keep headroom, or pay."""
        headroom = sum(units[g].p_max_kw * running[g] - m.generator_kw[g] for g in m.generators)
        return headroom + m.spinning_short_kw[0] >= m.spinning_kw[0]


def _trip_per_h(data: PlanData) -> Array:
    """More than a stop within the least up time could save, and less than output that has nowhere to go."""
    units, price = data.site.generators, np.abs([data.base.buy_per_kwh, data.base.sell_per_kwh]).max()
    money = column(units, "running_cost_per_h") + column(units, "p_max_kw") * (column(units, "cost_per_kwh") + price)
    burnt_kw = column(units, "p_min_kw") + data.site.tanks.idle_kw
    return 2 * money + burnt_kw * max(data.penalties.ordinary_per_kwh, data.penalties.vehicle_per_kwh)


def fill(sheet: Sheet, scenario: Scenario) -> None:
    data, case, start = scenario.data, scenario.case, scenario.start
    units, usable = data.site.generators, scenario.usable(data.site.generators)
    # A breakdown that only this case meets leaves the commitment, which all cases share, as it is.
    planned = replace(case, down=data.base.down).up(unit.name for unit in units)
    off_grid = ~scenario.on_grid(units)
    committable = (usable if case.outage else planned) & fuelled(scenario) & permitted(scenario)
    sheet.give("turndown_kw", off_grid * (column(units, "p_min_kw") - column(units, "island_min_kw")))
    delay = unready(scenario)
    sheet.start("on", start.on)
    sheet.bound("on", 0, committable)
    sheet.bound("starts", 0, delay < 1)
    sheet.bound("stops", 0, 1)
    sheet.bound("failed", 0, ~usable)
    sheet.profile("unready", delay)
    sheet.profile("was_unready", np.roll(delay, 1, axis=0))
    since = start.hours + np.arange(case.steps)[:, None] * data.hours + 1e-9
    never_out = np.logical_and.accumulate(committable, axis=0)
    sheet.give("must_run", (start.on > 0) & (since < column(units, "min_up_hours")) & never_out)
    sheet.give("must_rest", (start.on == 0) & (since < column(units, "min_down_hours")))
    sheet.price("limits", "tripped", _trip_per_h(data) * data.hours)

    sheet.bound("generator_kw", 0, usable * column(units, "p_max_kw"))
    for name, most_kvar in zip(
        REACTIVE, np.abs([unit.q_range_kvar[::-1] for unit in units]).reshape(-1, 2).T, strict=True
    ):
        sheet.bound(name, 0, usable * most_kvar)
        sheet.price("tie_break", name, data.penalties.tie_per_kwh * data.hours)
    output = np.where(start.on > 0, start.generator_kw, 0.0)
    sheet.start("generator_kw", np.nan_to_num(np.clip(output, 0, column(units, "p_max_kw"))))
    in_range = (output >= column(units, "p_min_kw")) | (start.on == 0)
    sheet.only(in_range | (np.arange(case.steps) > 0)[:, None], "generator_ramp")

    sheet.price("fuel", "generator_kw", column(units, "cost_per_kwh") * data.hours)
    sheet.price("fuel", "on", column(units, "running_cost_per_h") * data.hours)
    sheet.price("tie_break", "on", data.penalties.tie_per_kwh * column(units, "p_max_kw") * data.hours)
    sheet.price("tie_break", "starts", data.penalties.tie_per_kwh * column(units, "p_max_kw") / 2)
    sheet.price("starts", "starts", column(units, "start_cost"))
    sheet.price("starts", "stops", column(units, "stop_cost"))

    share = data.settings.security.spinning_reserve_share
    sheet.only(share > 0 and not case.outage, "spinning_short_kw", "generator_spinning_reserve")
    sheet.give("spinning_kw", share * scenario.load_kw.sum(axis=1, keepdims=True))
    sheet.price("bands", "spinning_short_kw", data.penalties.vehicle_per_kwh * data.hours)
