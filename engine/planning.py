"""A site and a forecast in, a plan out."""

import secrets
import time
from collections.abc import Callable, Iterable
from dataclasses import replace
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from engine.assess.appraisal import Appraisal
from engine.assess.baselines import Baselines
from engine.assess.plan import Plan, Progress, Summary
from engine.assess.saving import saving
from engine.assess.tightening import planned
from engine.assess.two_grids import hourly_builder, refined
from engine.errors import InputError, refuse
from engine.forecast.schema import Forecast
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.site.schema import Site
from engine.site.state import State
from engine.solve.methods import METHODS
from engine.solve.run import Run, Solved
from engine.solve.whole import write_model


def make_plan(
    site: Site,
    forecast: Forecast,
    state: State | None = None,
    *,
    method: str | None = None,
    kind: str = "manual",
    parent: str | None = None,
    changes: Iterable[str] = (),
    now: datetime | None = None,
    progress: Progress | None = None,
    on_draft: Callable[[Plan], None] | None = None,
    model_file: Path | None = None,
) -> Plan:
    """Nothing is stored. `on_draft` is given an audited schedule as soon as there is one."""
    site, state, watch = _with_method(site, method), state or State(), _Watch(progress)
    state, problems = state.in_kwh(site.tanks)
    if problems:
        raise InputError(*problems)
    solver, created = site.settings.solver, now or datetime.now(UTC)

    def as_plan(appraisal: Appraisal, draft: bool = False, **more: Any) -> Plan:
        described, tables = appraisal.describe(created, draft)
        identity = {"id": _new_id(site, forecast), "created": created, "kind": kind, "parent": parent}
        summary = _heading(site, forecast) | identity | described | more | watch.read() | {"changes": tuple(changes)}
        return Plan(Summary.model_validate(summary), site, forecast, state, tables)

    def draft(solved: Solved) -> None:
        if on_draft:
            on_draft(as_plan(Appraisal.of(builder, risk, solved), draft=True))
            baselines.start()

    watch.begin("model", 0.0, "Stating the model")
    builder = Builder(PlanData(site, forecast, state))
    risk, hourly, solve = builder.data.risk, hourly_builder(builder.data), METHODS[solver.method]
    baselines = Baselines(hourly or builder)
    if hourly or not on_draft:
        baselines.start()

    watch.begin("solve", 0.05, "Solving")
    run = Run(solver.threads, solver.time_limit_seconds, watch.within(0.05, 0.75), draft if on_draft else None)
    appraisal, tightening_cash_cost = planned(hourly or builder, solve, replace(run, on_draft=None) if hourly else run)
    compared_as = appraisal
    if hourly:
        run.say(0.8, "Refining the schedule within each hour")
        if fine := refined(appraisal, builder, Run(run.threads, run.seconds)):
            appraisal = fine
        else:
            appraisal, tightening_cash_cost = planned(builder, solve, Run(run.threads, run.seconds, run.say))
        if on_draft:
            on_draft(as_plan(appraisal, draft=True))
    if model_file and appraisal.solved.cases:
        watch.begin("writing", 0.75, "Writing the model")
        try:
            write_model(appraisal.solved.cases, appraisal.solved.refund, model_file)
        except OSError as error:
            raise refuse(f"It cannot be written: {error.strerror}", "Choose another place", model_file) from None

    watch.begin("survival", 0.75, "Working out how long the load lasts")
    appraisal.survival.work_out(run)

    watch.begin("comparison", 0.85, "Comparing with a plan that ignores the weather")
    compared = baselines.compare(compared_as) | {"tightening_cash_cost": tightening_cash_cost}
    compared["saving"] = saving(appraisal)

    watch.begin("indices", 0.97, "Writing the findings")
    return as_plan(appraisal, False, **compared)


def _with_method(site: Site, method: str | None) -> Site:
    if method is None:
        return site
    if method not in METHODS:
        raise refuse(f"There is no method {method!r}", f"Choose one of {', '.join(METHODS)}", place="method")
    return site.with_settings(solver=site.settings.solver.model_copy(update={"method": method}))


def _new_id(site: Site, forecast: Forecast) -> str:
    return f"{forecast.start.tz_convert(site.settings.timezone):%Y-%m-%d}-{secrets.token_hex(4)}"


def _heading(site: Site, forecast: Forecast) -> dict[str, object]:
    return {
        "site": site.settings.name,
        "timezone": site.settings.timezone,
        "currency": site.settings.currency,
        "method": site.settings.solver.method,
        "start": forecast.start,
        "end": forecast.end,
        "step_minutes": forecast.step_minutes,
        "sources": forecast.sources,
    }


class _Watch:
    """Times the stages, and tells whoever is waiting."""

    def __init__(self, progress: Progress | None) -> None:
        self._say = progress or (lambda share, message: None)
        self._marks: list[tuple[str, float]] = []
        self._share = 0.0

    def begin(self, stage: str, share: float, message: str) -> None:
        self._marks.append((stage, time.monotonic()))
        self._say(share, message)

    def within(self, first: float, last: float) -> Progress:
        def say(share: float, message: str) -> None:
            self._share = max(self._share, first + share * (last - first))
            self._say(self._share, message)

        return say

    def read(self) -> dict[str, object]:
        times = [*(moment for _, moment in self._marks), time.monotonic()]
        timings = {stage: times[i + 1] - times[i] for i, (stage, _) in enumerate(self._marks)}
        return {"seconds": times[-1] - times[0], "timings": timings}
