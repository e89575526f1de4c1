"""Measured state and metered values."""

from typing import Annotated

from flask import abort
from pydantic import Field

from dashboard.documents import Document, Rows
from dashboard.server.api.plans import PlanId, load_plan
from dashboard.server.api.routing import Routes
from dashboard.server.context import current_context, current_user
from engine.errors import Problem
from engine.jobs.departures import vouch
from engine.records import Record
from engine.site.state import State
from engine.store.actuals import Metered, as_frame
from engine.store.exports.document import table_rows
from engine.store.screening import parse_report

api = Routes("Measurements")


class Interval(Record):
    minutes: int | None = Field(None, ge=1, le=60)
    """How long each row lasts. Default: the rows' least spacing, and one step of the plan for a lone row."""


class Kept(Document):
    intervals: int


class KeptReading(State):
    questions: tuple[Problem, ...] = ()
    """What was left out, or is in doubt."""


class Days(Record):
    days: int = Field(30, ge=1, le=400)


@api.get("/state", "viewer")
def get_state() -> State:
    """The newest measured value of each thing."""
    context = current_context()
    return context.store.state(context.service.now()) or abort(404, "No state has been reported.")


@api.post("/state", "operator")
def report_state(raw: Annotated[bytes, State]) -> KeptReading:
    """Report measured state. Send only what was measured: readings are merged.

    Word of an island is kept whatever else is wrong, and `questions` names what was left out or is in doubt.
    """
    context = current_context()
    report, site = parse_report(raw, "body"), context.service.good_site()
    if site is None and not report.reading.islanded:
        abort(503, "The site's files cannot be read, so the reading cannot be checked. Send it again later.")
    kept = context.store.report(report, current_user().name, site, context.service.now())
    context.service.wake()
    return KeptReading(**dict(kept.reading), questions=kept.questions)


@api.post("/devices/<path:name>/works", "operator", 204)
def report_working(name: str) -> None:
    """Say that a generator which did not run works, or that a level which does not move is right."""
    context = current_context()
    site = context.service.good_site() or context.service.site()
    vouch(site, context.store, name, current_user().name, context.service.now())
    context.service.wake()


@api.post("/actuals", "operator")
def report_actuals(body: list[Metered], query: Interval) -> Kept:
    """Report metered values. One that is sent again replaces the earlier one."""
    return Kept(intervals=current_context().store.save_actuals(as_frame(body), current_user().name, query.minutes))


@api.get("/plans/<plan_id>/actuals", "viewer")
def get_plan_against_actual(plan_id: PlanId) -> Rows:
    """A plan against what was metered: time, quantity, planned, actual, error."""
    return table_rows(current_context().store.plan_against_actual(load_plan(plan_id).id))


@api.get("/forecast-errors", "viewer")
def get_forecast_errors(query: Days) -> Rows:
    """Forecast error by day: day, plan, quantity, hours, mean_actual, bias, mae."""
    return table_rows(current_context().store.forecast_errors(query.days))
