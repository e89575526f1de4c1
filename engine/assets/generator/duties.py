"""When a unit may run while the grid is there, and when it must. In an island it runs as it is needed."""

from __future__ import annotations

from datetime import time
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd

from engine.arrays import Array, column
from engine.assets.kind import Model

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario
    from engine.model.program import Sheet

DAY_MINUTES = 1440


def _daily(data: PlanData, times: pd.DatetimeIndex, start: time, end: time | None) -> tuple[Array, Array]:
    """By step: whether all of it, and whether any of it, lies in these hours of the local clock."""
    clock, step, end = times.tz_convert(data.settings.timezone), data.forecast.step_minutes, end or start
    first = 60 * start.hour + start.minute
    length = (60 * end.hour + end.minute - first) % DAY_MINUTES or DAY_MINUTES
    into = np.asarray(60 * clock.hour + clock.minute - first) % DAY_MINUTES
    return (into + step <= length) | (length == DAY_MINUTES), (into < length) | (into + step > DAY_MINUTES)


def hours_used(data: PlanData) -> Array:
    """By unit: on the grid this year, before the plan."""
    return np.array([max(unit.run_hours, data.state.run_hours.get(unit.name, 0.0)) for unit in data.site.generators])


def steps_left(data: PlanData) -> Array:
    left = column(data.site.generators, "permitted_hours_per_year") - hours_used(data)
    return np.asarray(np.floor(np.maximum(left, 0) / data.hours + 1e-6))


def permitted_on_grid(data: PlanData, times: pd.DatetimeIndex) -> Array:
    """By step and unit."""
    units = data.site.generators
    may = np.tile((column(units, "standby_only") == 0) & (steps_left(data) > 0), (len(times), 1))
    for g, unit in enumerate(units):
        if unit.permitted_start is not None:
            may[:, g] &= _daily(data, times, unit.permitted_start, unit.permitted_end)[0]
    return may


def permitted(scenario: Scenario) -> Array:
    data = scenario.data
    return np.asarray(
        permitted_on_grid(data, data.forecast.times[scenario.case.span]) | ~scenario.on_grid(data.site.generators)
    )


def must_run_on_grid(data: PlanData, times: pd.DatetimeIndex) -> Array:
    """By step and unit."""
    must = np.zeros((len(times), len(data.site.generators)), bool)
    for g, unit in enumerate(data.site.generators):
        if unit.must_run_start is not None:
            must[:, g] = _daily(data, times, unit.must_run_start, unit.must_run_end)[1]
    return must


def on_duty(scenario: Scenario) -> Array:
    data, case = scenario.data, scenario.case
    must = must_run_on_grid(data, data.forecast.times[case.span]) & (not case.outage)
    return np.asarray(must & scenario.on_grid(data.site.generators))


def _has_rules(data: PlanData) -> bool:
    return any((u.must_run_start, u.permitted_hours_per_year) != (None, None) for u in data.site.generators)


def equations(m: Model, data: PlanData) -> None:
    if not _has_rules(data):
        return
    units = data.site.generators
    m.decisions(m.generators, "steps_run", "duty_missed", "duty_short_kw")

    @m.Constraint(m.generators)
    def generator_permitted_hours(m: Model, g: int) -> Model:
        """Its steps on the grid add up, to no more than the year has left."""
        return m.steps_run[g] == m.before(m.steps_run[g]) + m.scaled(m.on[g], "runs_on_grid", g)

    @m.Constraint(m.generators, range(2))
    def generator_must_run(m: Model, g: int, output: int) -> Model:
        """In its hours it runs, and gives its output, or pays."""
        if output:
            return m.generator_kw[g] + m.duty_short_kw[g] >= units[g].duty_kw
        return m.on[g] + m.duty_missed[g] >= 1


def fill(sheet: Sheet, scenario: Scenario) -> None:
    data, units = scenario.data, scenario.data.site.generators
    if not _has_rules(data):
        return
    left = steps_left(data)
    sheet.only((left < data.steps) & (not scenario.case.outage), "steps_run", "generator_permitted_hours")
    sheet.profile("runs_on_grid", scenario.on_grid(units))
    sheet.bound("steps_run", 0, left)

    sheet.only(on_duty(scenario), "duty_missed", "duty_short_kw", "generator_must_run")
    # More than staying off could save, with the least up time that a start would bring.
    per_kwh = column(units, "cost_per_kwh") + data.penalties.store_per_kwh
    least_kw = np.maximum(column(units, "p_min_kw"), 0.01 * column(units, "p_max_kw"))
    per_h = 2 * column(units, "running_cost_per_h") + per_kwh * least_kw
    cycle = column(units, "start_cost") + column(units, "stop_cost")
    sheet.price("targets", "duty_missed", 2 * cycle + per_h * np.maximum(column(units, "min_up_hours"), data.hours))
    sheet.price("targets", "duty_short_kw", per_kwh * data.hours * scenario.usable(units))
