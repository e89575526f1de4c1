"""A fixed plan met by an event."""

import threading
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
import pandas as pd
from scipy.sparse.csgraph import connected_components

from engine import phrases
from engine.assess import words
from engine.assess.changeover import Changeover
from engine.assess.drill_report import report
from engine.assess.event import Drill, Event
from engine.assess.operation import operate
from engine.assess.plan import Plan
from engine.assess.ride import Ride
from engine.assess.tables import tabulate
from engine.assess.timeline import Timeline, as_state
from engine.assess.violations import accept
from engine.errors import InputError, Problem
from engine.forecast.schema import Forecast
from engine.model.build import Builder
from engine.model.day import Day
from engine.model.network import topology
from engine.physics.audit import audit
from engine.records import Finding
from engine.risk.cases import Case
from engine.risk.windows import steps_in
from engine.site.schema import GRID
from engine.solve.block import Block

_compiled: dict[tuple[str, int], tuple[Builder, Changeover]] = {}
_compiling = threading.Lock()
PLANS_KEPT = 3


def prepare(plan: Plan, extra_days: int = 0) -> tuple[Builder, Changeover]:
    """The plan's compiled model, kept for the next drill."""
    with _compiling:
        if (plan.id, extra_days) not in _compiled:
            day = Day(plan.site, _prolonged(plan.forecast, extra_days), plan.state)
            _compiled[plan.id, extra_days] = Builder(day), Changeover(Timeline(day, plan.schedule))
            for key in list(_compiled)[:-PLANS_KEPT]:
                del _compiled[key]
        return _compiled[plan.id, extra_days]


def run_drill(plan: Plan, event: Event) -> Drill:
    """The outage starts with the step that holds its start, and its length is rounded up to whole steps."""
    forecast = plan.forecast
    _check(plan, event)
    step = (event.start - forecast.start) // forecast.step
    steps = steps_in(forecast, event.hours)
    extra_days = max(-((len(forecast.times) - step - steps) // steps_in(forecast, 24)), 0)
    builder, changeover = prepare(plan, extra_days)
    day = builder.day
    scale = day.base.load_scale * event.load_scale
    case = replace(day.base, load_scale=scale, kvar_scale=scale, closed_ties=frozenset(event.close_lines))
    case = case.branch(step, steps, [GRID, *event.without, *event.open_lines])
    _check_radial(day, case)

    built = builder.build(case, changeover.timeline.at(step))
    operation = operate(built, Ride(Block(built)).run().x)
    schedule, state = tabulate(operation), as_state(day, built.setting.start)
    findings = accept(day, audit(day.site, day.forecast, state, schedule, outage=True, load_scale=event.load_scale))
    if forecast.times[step] != event.start or steps * day.hours != event.hours:
        start = words.clock(day, forecast.times[step])
        findings.append(
            Finding(
                code="drill_rounded",
                severity="info",
                cause=f"The plan has steps of {forecast.step_minutes} minutes.",
                consequence=f"The drill runs for {steps * day.hours:g} h from {start}.",
                action="Use a site with shorter steps for finer drills.",
            )
        )
    if extra_days:
        findings.append(
            Finding(
                code="drill_past_forecast",
                severity="warning",
                cause="The drill runs past the end of the plan's forecast.",
                consequence="From there on, load and weather are estimated by repeating the forecast's last day.",
                action="Read those hours as a rough guide.",
                start=forecast.times[-1] + forecast.step,
            )
        )
    return report(plan.id, event, operation, schedule, changeover.islands(built.setting), findings)


def _prolonged(forecast: Forecast, days: int) -> Forecast:
    def longer(table: pd.DataFrame) -> pd.DataFrame:
        last = table.iloc[-steps_in(forecast, 24) :]
        table = pd.concat([table, *[last] * days])
        return table.set_axis(pd.date_range(forecast.start, periods=len(table), freq=forecast.step, name="time"))

    return (
        replace(forecast, series=longer(forecast.series), available_kw=longer(forecast.available_kw))
        if days
        else forecast
    )


def _check(plan: Plan, event: Event) -> None:
    problems, site = [], plan.site
    if not plan.forecast.start <= event.start < plan.forecast.end:
        start, end = (time.tz_convert(site.settings.timezone) for time in (plan.forecast.start, plan.forecast.end))
        remedy = f"Choose a time from {start:%d %b %H:%M} and before {end:%d %b %H:%M}"
        problems.append(Problem("The drill starts outside the plan", remedy, place="start"))
    devices, lines = [device.name for device in site.devices], [line.line for line in site.lines]
    for place, names, known, kind in (
        ("without", event.without, devices, "device"),
        ("open", event.open_lines, lines, "line"),
        ("close", event.close_lines, lines, "line"),
    ):
        for name in (name for name in names if name not in known):
            near = get_close_matches(name, known, 4, 0.0)
            remedy = f"The nearest are {phrases.listed(near)}" if near else "Leave it out"
            problems.append(Problem(f"The site has no {kind} named {name!r}", remedy, place=place))
    for name in sorted(set(event.open_lines) & set(event.close_lines)):
        problems.append(Problem(f"Line {name!r} is to be both opened and closed", "Choose one", place="close"))
    if problems:
        raise InputError(*problems)


def _check_radial(day: Day, case: Case) -> None:
    if not case.closed_ties:
        return
    for closed in np.unique(topology(day.network, case).closed, axis=0):
        parts, _ = connected_components(day.network.graph(closed), directed=False)
        if closed.sum() > len(day.site.buses) - parts:
            cause = f"Closing {phrases.listed(sorted(case.closed_ties))} makes a loop, and the feeder must stay radial"
            raise InputError(Problem(cause, "Open a line in that loop as well", place="close"))
