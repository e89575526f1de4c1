"""How the unattended runs are doing, re-plans on request, and the record."""

from flask import abort
from pydantic import Field

from dashboard.documents import Document
from dashboard.server.api.routing import Routes
from dashboard.server.context import current_context, current_user
from engine.jobs.queue import Job
from engine.jobs.service import SITE_OWNER
from engine.records import Record
from engine.store import Act, RunStatus

api = Routes("Status")


class Run(Document):
    id: str
    status: str
    """queued, running, done, failed or cancelled."""
    progress: float
    """From 0 to 1."""
    message: str
    plan: str | None
    """The new plan's id, once done."""
    error: str | None


class Attention(Document):
    kind: str
    """That of its notice."""
    critical: bool
    title: str
    text: str


class Status(Document):
    healthy: bool
    message: str
    operating: str | None
    plan_age_hours: float | None
    planning: Run | None
    """The morning run or re-plan under way."""
    runs: RunStatus
    concerns: list[Attention]
    """What needs a person now, the most urgent first."""


class Limit(Record):
    limit: int = Field(200, ge=1, le=10000)


def _run(job: Job) -> Run:
    plan = job.result if job.status == "done" else None
    return Run(id=job.id, status=job.status, progress=job.progress, message=job.message, plan=plan, error=job.error)


@api.get("/status", "viewer")
def get_status() -> Status:
    """Why /health passes or fails, what needs a person, and what is being planned."""
    context = current_context()
    health, planning = context.service.health(), context.service.planning()
    return Status(
        healthy=health.ok,
        message=health.message,
        operating=health.plan.id if health.plan else None,
        plan_age_hours=health.age_hours,
        planning=_run(planning) if planning else None,
        runs=context.store.status(),
        concerns=[Attention.model_validate(vars(one)) for one in context.service.concerns()],
    )


@api.post("/replans", "operator", 202)
def request_replan() -> Run:
    """Plan the remaining hours again. The new plan needs approval."""
    return _run(current_context().service.replan(current_user().name))


@api.get("/replans/<run_id>", "viewer")
def get_replan(run_id: str) -> Run:
    """A re-plan's progress. Only recent ones are remembered, and none over a restart."""
    return _run(current_context().service.queue.get(run_id, SITE_OWNER) or abort(404, "There is no such re-plan."))


@api.get("/record", "viewer")
def get_record(query: Limit) -> list[Act]:
    """Who approved, adopted, uploaded or changed what, newest first."""
    return current_context().store.record(query.limit)
