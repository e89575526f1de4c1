"""The pieces of work that bench_speed times, each in a process of its own. Imports and forecasts are not timed."""

import json
import os
import statistics
import sys
import time
from datetime import timedelta
from pathlib import Path
from unittest import mock

from engine.assess.appraisal import Appraisal
from engine.assess.event import Event
from engine.jobs.service import Service
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.paths import example_site_dir
from engine.planning import make_plan
from engine.risk.windows import assess_risk
from engine.site.state import State
from engine.solve.methods import METHODS
from engine.solve.run import Run
from engine.solve.whole import solve_whole
from engine.store import Store
from tests.benchmarks.speed_sites import case

DRILL_HOURS = 6


def schedule(site, forecast):
    """The model, the solve and the audit: the part of a plan that the strategy changes."""
    solver, started = site.settings.solver, time.perf_counter()
    risk, builder = assess_risk(site, forecast), Builder(PlanData(site, forecast, State()))
    found = []

    # Where `whole` has nothing at its time limit the fast path takes over, and that must not pass for its answer.
    def watched(*given):
        found.append(solve_whole(*given))
        return found[-1]

    with mock.patch("engine.solve.strategy.solve_whole", watched):
        solved = METHODS[solver.method](builder, risk, Run(solver.threads, solver.time_limit_seconds))
    appraisal = Appraisal.of(builder, risk, solved)
    return {
        "seconds": time.perf_counter() - started,
        "status": solved.status,
        "gap": solved.gap,
        "objective": solved.objective,
        "whole_found": bool(found),
        "gross": sum(map(abs, appraisal.cash_costs.values())),
        "generator_hours": float(appraisal.timeline.on.sum() * forecast.step_hours),
    }


def plan(site, forecast, store=None):
    made = make_plan(site, forecast)
    if store:
        Store(Path(store)).save(made)
    size = {"buses": len(site.buses), "devices": len(site.devices), "vehicles": len({v.vehicle for v in site.vehicles})}
    return made.summary.model_dump(include={"seconds", "status", "gap", "timings"}) | size


def peer(site, forecast, grouping, seconds):
    from tests.benchmarks.speed_peer import solve

    return solve(site, forecast, grouping, seconds)


def what_if(service, made):
    """From the request to the draft in the server's hands, and on to the stored plan."""
    queue = service.queue
    queue.result(queue.submit(os.getpid, owner="", lane="what_if"))
    started = time.perf_counter()
    job = service.what_if(made.id, {"adjust.load_scale": 1.1}, "", "benchmark")
    while (job := queue.wait(job.id, "", 0.02)).draft is None and not job.finished:
        pass
    first = time.perf_counter() - started
    summary = service.store.load(queue.result(job)).summary
    return {"seconds": first, "final": time.perf_counter() - started, "status": summary.status, "gap": summary.gap}


def drill(service, made):
    """Five starts across the plan, as the dashboard runs them: in a worker that has the plan's model."""
    service.prepare_drills(made.id)
    service.queue.result(service.queue.submit(os.getpid, owner="", lane="drill"))
    seconds = []
    for hour in (3, 8, 12, 17, 21):
        started = time.perf_counter()
        service.drill(made.id, Event(start=made.summary.end - timedelta(hours=24 - hour), hours=DRILL_HOURS))
        seconds.append(time.perf_counter() - started)
    return {"seconds": statistics.median(seconds), "slowest": max(seconds)}


def main(answer, work, request):
    request = json.loads(request)
    if work in ("what_if", "drill"):
        service = Service(example_site_dir(), Store(Path(request["store"])))
        try:
            result = {"what_if": what_if, "drill": drill}[work](service, service.store.load())
        finally:
            service.stop()
    else:
        given = case(**request.pop("case"))
        result = {"schedule": schedule, "plan": plan, "peer": peer}[work](*given, **request)
    Path(answer).write_text(json.dumps(result))


if __name__ == "__main__":
    main(*sys.argv[1:])
