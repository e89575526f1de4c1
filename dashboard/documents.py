"""What the REST API and `--json` both say about stored plans and drills."""

from datetime import datetime
from typing import Any

from pydantic import BaseModel, ConfigDict

from engine.assess.event import Drill, DrillSummary
from engine.store import Entry
from engine.store.exports.document import Decision, identity, table_rows

Rows = list[dict[str, Any]]


class Document(BaseModel):
    model_config = ConfigDict(use_attribute_docstrings=True)


class ListedPlan(Document):
    id: str
    site: str
    kind: str
    parent: str | None
    created: datetime
    start: datetime
    end: datetime
    step_minutes: int
    method: str
    status: str
    gap: float | None
    currency: str
    cash_cost: float
    eens_kwh: float
    critical_survival_hours: float | None
    verdict: str
    approved: bool
    approval: Decision | None
    adoption: Decision | None


class DrillResult(DrillSummary):
    dark: Rows
    """Who loses supply and when: bus, load_class, start, end, unserved_kwh."""
    devices: Rows
    """The dispatch during the outage."""


def listed_plan(entry: Entry) -> ListedPlan:
    return ListedPlan.model_validate(vars(entry) | identity(entry))


def drill_result(drill: Drill) -> DrillResult:
    return DrillResult(**dict(drill.summary), dark=table_rows(drill.dark), devices=table_rows(drill.schedule.devices))
