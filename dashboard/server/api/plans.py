"""Plans, the approved schedule and drills."""

import io
from typing import Annotated, Literal

from flask import abort, send_file
from pydantic import Field
from werkzeug.wrappers import Response

from dashboard.documents import Document, DrillResult, ListedPlan, Rows, drill_result, listed_plan
from dashboard.server.api.routing import Routes
from dashboard.server.context import current_context, current_user
from engine.assess.event import Event
from engine.assess.plan import Plan
from engine.errors import refuse
from engine.jobs.fit import Misfit, fit
from engine.records import Finding, Record
from engine.store import Entry
from engine.store.exports import FORMATS, download
from engine.store.exports.document import ExportedSummary, plan_tables, summary_document, table_rows
from engine.store.exports.outdated import withheld, withheld_entry

api = Routes("Plans")

OPERATING = "operating"
PlanId = Annotated[str, Field(description=f"A plan's id, or `{OPERATING}`.")]
ExportFormat = Annotated[str, Field(json_schema_extra={"enum": [*FORMATS]})]


class Page(Record):
    limit: int = Field(100, ge=1, le=5000)
    offset: int = Field(0, ge=0)
    kind: Literal["manual", "morning", "replan", "what_if"] | None = None


class PlanList(Document):
    total: int
    operating: str | None
    plans: list[ListedPlan]
    damaged: list[str]
    """The ids of plans that cannot be opened."""


class ExportOptions(Record):
    ocpp_version: Literal["1.6", "2.0.1", "2.1"] | None = None
    """Default: all three."""


class ApprovedPlan(ListedPlan):
    warning: str | None
    """Why this approval may not do what was meant."""


class ApprovedSchedule(Document):
    plan: ListedPlan
    in_force: bool
    """False before the plan's start and after its end."""
    awaiting_approval: str | None
    """The operating plan, if it is another and not yet approved."""
    fits: bool
    """False if this schedule no longer suits the site, or does not cover the present."""
    reasons: tuple[Misfit, ...]
    """Why it does not fit."""
    islanded: bool
    """The site is reported to be an island now."""
    superseded_by: str | None
    """The newer operating plan, approved or not."""
    next_plan: ListedPlan | None
    """The approved plan that comes next. Fetch its tables before it starts."""
    findings: tuple[Finding, ...]
    devices: Rows
    vehicles: Rows


def load_plan(plan_id: str) -> Plan:
    return current_context().store.load(None if plan_id == OPERATING else plan_id)


def _shown(plan_id: str) -> Plan:
    plan = load_plan(plan_id)
    return withheld(plan, _overtaken(plan.id))


def _listed(entry: Entry) -> ListedPlan:
    context = current_context()
    return listed_plan(withheld_entry(entry, context.service.overtaken(entry)))


def _overtaken(plan_id: str) -> str:
    context = current_context()
    return context.service.overtaken(context.store.entry(plan_id))


def _named(plan_id: str) -> str:
    if plan_id == OPERATING:
        raise refuse("The operating plan may have changed since you read it", "Name the plan by its id")
    return plan_id


def _saved_drill(name: str, plan: Plan | None = None) -> Event:
    return current_context().store.drills(plan).get(name) or abort(404, f"There is no saved drill {name!r}.")


@api.get("/plans", "viewer")
def list_plans(query: Page) -> PlanList:
    """Stored plans, newest first."""
    store = current_context().store
    operating = store.operating()
    entries = [entry for entry in store.entries() if query.kind in (None, entry.kind)]
    return PlanList(
        total=len(entries),
        operating=operating.id if operating else None,
        plans=[_listed(entry) for entry in entries[query.offset : query.offset + query.limit]],
        damaged=list(store.damaged()),
    )


@api.get("/plans/<plan_id>", "viewer")
def get_plan(plan_id: PlanId) -> ExportedSummary:
    """A plan's summary: verdict, costs, indices, windows, findings, sources and approval."""
    plan = _shown(plan_id)
    return ExportedSummary.model_validate(summary_document(plan, current_context().store.entry(plan.id)))


@api.get("/plans/<plan_id>/tables/<table>", "viewer")
def get_table(plan_id: PlanId, table: str) -> Rows:
    """One table of a plan, such as devices, buses, lines, vehicles or survival."""
    tables = plan_tables(_shown(plan_id))
    if table not in tables:
        abort(404, f"The plan has no table {table!r}. It has {', '.join(tables)}.")
    return table_rows(tables[table])


@api.get("/plans/<plan_id>/export/<format>", "viewer")
def export_plan(plan_id: PlanId, format: ExportFormat, query: ExportOptions) -> Response:
    """A plan as a file.

    CSV and Parquet come zipped. OCPP messages need an approved plan.
    """
    store, plan = current_context().store, load_plan(plan_id)
    if format == "ocpp" and not store.entry(plan.id).approval:
        abort(409, f"Plan {plan.id} is not approved. Messages for devices need an approved plan.")
    file = download(store, plan.id, format, ocpp_version=query.ocpp_version, outdated=_overtaken(plan.id))
    response = send_file(io.BytesIO(file.data), as_attachment=format != "briefing", download_name=file.name)
    response.content_type = file.media_type
    response.headers["Content-Security-Policy"] = "default-src 'none'; style-src 'unsafe-inline'; img-src data:"
    return response


@api.post("/plans/<plan_id>/approve", "operator")
def approve_plan(plan_id: str) -> ApprovedPlan:
    """Approve a plan, by its id. Approving it again changes nothing."""
    store, now = current_context().store, current_context().service.now()
    store.approve(_named(plan_id), current_user().name, now)
    entry, operating, warning = store.entry(plan_id), store.operating(now), None
    if entry.end <= now:
        warning = "This plan has ended, so devices will not follow it."
    elif operating and operating.id != plan_id:
        state = "approved, and takes precedence" if operating.approval else "not approved"
        warning = f"This plan has been superseded by {operating.id}, which is {state}."
    return ApprovedPlan(**dict(_listed(entry)), warning=warning)


@api.post("/plans/<plan_id>/adopt", "operator")
def adopt_plan(plan_id: str) -> ListedPlan:
    """Make a what-if, or an earlier plan, the operating one."""
    store = current_context().store
    store.adopt(_named(plan_id), current_user().name)
    return _listed(store.entry(plan_id))


@api.get("/schedule", "viewer")
def get_schedule() -> ApprovedSchedule:
    """The approved schedule that devices should follow."""
    store, service = current_context().store, current_context().service
    found = fit(store, service.now(), service.loop.site)
    approved = found.approved or abort(404, "No plan has been approved.")
    plan, operating = _shown(approved.id), found.operating
    ahead = [
        e for e in store.contenders(now=service.now()) if e.approval and e.start > max(service.now(), approved.start)
    ]
    ahead = [e for e in ahead if e.rank() > approved.rank() or e.end > approved.end]
    following = store.first_whole(sorted(ahead, key=lambda e: e.start))
    return ApprovedSchedule(
        plan=_listed(approved),
        in_force=found.in_force,
        awaiting_approval=operating.id if operating and not operating.approval else None,
        fits=not found.misfits,
        reasons=found.misfits,
        islanded=found.islanded,
        superseded_by=found.successor.id if found.successor else None,
        next_plan=_listed(following) if following else None,
        findings=plan.summary.findings,
        devices=table_rows(plan.tables["devices"]),
        vehicles=table_rows(plan.tables["vehicles"]),
    )


@api.post("/plans/<plan_id>/drills", "viewer")
def run_drill(plan_id: PlanId, body: Event) -> DrillResult:
    """Meet a plan with an outage. Nothing is stored."""
    return drill_result(current_context().service.drill(load_plan(plan_id).id, body))


@api.get("/plans/<plan_id>/drills/<path:name>", "viewer")
def run_saved_drill(plan_id: PlanId, name: str) -> DrillResult:
    """Meet a plan with a saved drill, at the same local clock time."""
    plan = load_plan(plan_id)
    return drill_result(current_context().service.drill(plan.id, _saved_drill(name, plan)))


@api.get("/drills", "viewer")
def list_drills() -> dict[str, Event]:
    """The saved drills, by name."""
    return current_context().store.drills()


@api.put("/drills/<path:name>", "operator")
def save_drill(name: str, body: Event) -> Event:
    """Save a drill under a name, in place of any that had it."""
    context = current_context()
    context.store.save_drill(name, body, current_user().name, context.service.site().settings.timezone)
    return body


@api.delete("/drills/<path:name>", "operator", 204)
def delete_drill(name: str) -> None:
    """Delete a saved drill."""
    _saved_drill(name)
    current_context().store.delete_drill(name, current_user().name)
