"""Named drills. Each keeps its local clock time, so that it can meet a later plan."""

from __future__ import annotations

from datetime import datetime, timedelta
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from engine.errors import refuse
from engine.store.schema import utc

if TYPE_CHECKING:
    from engine.assess.event import Event
    from engine.assess.plan import Summary

MOST_DRILLS = 200


def drill_name(name: str) -> str:
    name = name.strip()
    if not 0 < len(name) <= 100 or not name.isprintable():
        raise refuse("A drill needs a name of one line and up to 100 characters")
    return name


def moved_into(event: Event, timezone: str, plan: Summary) -> Event:
    """At the first step of the plan with the same clock time. Unchanged if it lies inside already, or never can."""
    if plan.start <= event.start < plan.end:
        return event
    clock = event.start.astimezone(ZoneInfo(timezone)).time().replace(fold=0)
    zone = ZoneInfo(plan.timezone)
    for days in (0, 1):
        start = utc(datetime.combine(plan.start.astimezone(zone).date() + timedelta(days), clock, zone))
        if plan.start <= start < plan.end:
            return event.model_copy(
                update={"start": start - (start - plan.start) % timedelta(minutes=plan.step_minutes)}
            )
    return event
