"""A fixed plan met by an event."""

import threading
from dataclasses import replace
from difflib import get_close_matches

import numpy as np
from scipy.sparse.csgraph import connected_components

from engine import words
from engine.assess.changeover import Changeover
from engine.assess.drill_report import Odds, report
from engine.assess.event import Drill, Event
from engine.assess.islanding import about_later_days
from engine.assess.plan import Plan
from engine.assess.replay import replay
from engine.assess.simulation import samples_for, system_of
from engine.assess.tables import tabulate
from engine.assess.timeline import Timeline, as_state
from engine.assess.violations import accept
from engine.errors import InputError, Problem
from engine.model.data import PlanData
from engine.model.feeder import topology
from engine.outage.march import Outage
from engine.outage.runs import Runs
from engine.outage.survival import lasting, sampled_hours
from engine.outage.system import System
from engine.physics.audit import audit
from engine.records import Finding
from engine.risk.cases import Case
from engine.risk.windows import steps_in
from engine.site.doubts import about_fuel
from engine.site.schema import GRID

PLANS_KEPT = 3
MOST_SAMPLES = 2048
_prepared: dict[str, tuple[Plan, Changeover, System]] = {}
_preparing = threading.Lock()


def prepare(plan: Plan) -> tuple[Changeover, System]:
    """Kept for the next drill."""
    with _preparing:
        if plan.id not in _prepared or _prepared[plan.id][0].site != plan.site:
            timeline = Timeline(PlanData(plan.site, plan.forecast, plan.state), plan.schedule)
            _prepared[plan.id] = plan, Changeover(timeline), system_of(timeline)
            for key in list(_prepared)[:-PLANS_KEPT]:
                del _prepared[key]
        return _prepared[plan.id][1:]


def run_drill(plan: Plan, event: Event) -> Drill:
    """The outage starts with the step that holds its start, and its length is rounded up to whole steps."""
    _check(plan, event)
    changeover, system = prepare(plan)
    timeline, data = changeover.timeline, changeover.data
    step, steps = (event.start - data.forecast.start) // data.forecast.step, steps_in(data.forecast, event.hours)
    lost = (GRID, *event.without, *event.open_lines)
    scenario = timeline.outage(step, steps, lost, event.close_lines, event.load_scale)
    _check_radial(data, scenario.case)
    if event.load_scale != 1 or event.close_lines or any(lot.name in lost for lot in data.site.lots):
        system = system_of(timeline, event.load_scale, event.close_lines, lost)

    run, outage = Runs.starting(system, step, steps * data.hours), Outage(lost)
    if event.announced:
        run.announce(system)
    found = lasting(system, run, outage)
    run.rule[:] = found.rule
    chance = 1.0
    if data.critical_share.any():
        chance = float(np.isinf(sampled_hours(system, run, samples_for(system, 8, MOST_SAMPLES), outage)).mean())
    run.ordinary[:] = run.deliveries[:] = 1
    lived = replay(system, run, outage, scenario)

    schedule, announced = tabulate(lived.operation), event.announced or bool(system.known_out[step])
    running = np.where(schedule.devices["on"], 1.0, 0.0).reshape(steps, -1)
    running[:, : len(data.site.generators)] = lived.operation.on
    schedule = replace(schedule, devices=schedule.devices.assign(running_share=running.ravel()))
    state = as_state(data, replace(scenario.start, fuel_kwh=run.fuel_kwh[:-1, 0])).model_copy(
        update={"islanded": announced}
    )
    findings = accept(
        data, audit(data.site, system.forecast, state, schedule, outage=True, load_scale=event.load_scale)
    )
    findings += about_later_days(data, step + steps, "The drill")
    findings += (one for one in about_fuel(data.site) if not set(one.subjects) <= set(event.without))
    if data.forecast.times[step] != event.start or steps * data.hours != event.hours:
        start = words.clock(data, data.forecast.times[step])
        findings.append(
            Finding(
                code="drill_rounded",
                severity="info",
                cause=f"The plan has steps of {data.forecast.step_minutes} minutes.",
                consequence=f"The drill runs for {steps * data.hours:g} h from {start}.",
                action="Use a site with shorter steps for finer drills.",
            )
        )
    odds = Odds(float(found.hours[0]), chance)
    if event.announced:
        # The generators that it needs are started before the breaker is opened.
        scenario = replace(
            scenario, start=replace(scenario.start, on=np.maximum(scenario.start.on, lived.operation.on[0] > 0))
        )
    return report(plan.id, event, lived, odds, schedule, changeover.islands(scenario), findings)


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
            remedy = f"The nearest are {words.listed(near)}" if near else "Leave it out"
            problems.append(Problem(f"The site has no {kind} named {name!r}", remedy, place=place))
    for name in sorted(set(event.open_lines) & set(event.close_lines)):
        problems.append(Problem(f"Line {name!r} is to be both opened and closed", "Choose one", place="close"))
    if problems:
        raise InputError(*problems)


def _check_radial(data: PlanData, case: Case) -> None:
    if not case.closed_ties:
        return
    for closed in np.unique(topology(data.network, case).closed, axis=0):
        parts, _ = connected_components(data.network.graph(closed), directed=False)
        if closed.sum() > len(data.site.buses) - parts:
            cause = f"Closing {words.listed(sorted(case.closed_ties))} makes a loop, and the feeder must stay radial"
            raise InputError(Problem(cause, "Open a line in that loop as well", place="close"))
