"""Measured state and metered values."""

from flask import abort
from pydantic import Field

from dashboard.documents import Document, Rows
from dashboard.server.api.plans import PlanId, load_plan
from dashboard.server.api.routing import Routes
from dashboard.server.context import current_context, current_user
from engine.records import Record
from engine.site.state import State
from engine.store.actuals import Metered, as_frame
from engine.store.exports.document import table_rows

api = Routes("Measurements")


class Interval(Record):
    minutes: int | None = Field(None, ge=1, le=60)
    """How long each row lasts. Default: the rows' least spacing, and one step of the plan for a lone row."""


class Kept(Document):
    intervals: int


class Days(Record):
    days: int = Field(30, ge=1, le=400)


@api.get("/state", "viewer")
def get_state() -> State:
    """The newest measured value of each thing."""
    return current_context().store.state() or abort(404, "No state has been reported.")


@api.post("/state", "operator")
def report_state(body: State) -> State:
    """Report measured state. Send only what was measured: readings are merged."""
    context = current_context()
    reading = context.store.save_state(body, current_user().name, context.service.site())
    context.service.wake()
    return reading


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
