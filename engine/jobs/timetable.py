"""When a plan is due, and when one is old. Both follow from the store and the clock, so restarts change nothing."""

from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal
from zoneinfo import ZoneInfo

from engine.site.settings import Settings
from engine.store import Entry, Store
from engine.store.schema import CLOCK_SKEW, utc


@dataclass(frozen=True)
class Health:
    ok: bool
    """There is a plan for now, within the age allowed."""
    old: bool
    """The plan on screen should have been replaced."""
    message: str
    plan: Entry | None = None
    age_hours: float | None = None


def run_time(settings: Settings, now: datetime) -> datetime:
    """Today's morning run. A repeated clock time is its first; a skipped one comes an hour later."""
    zone = ZoneInfo(settings.timezone)
    return utc(datetime.combine(now.astimezone(zone).date(), settings.schedule.run_at, zone))


def due(settings: Settings, store: Store, now: datetime) -> Literal["morning", "manual"] | None:
    """The kind of plan to make now, if any. Before the run time, a site with no plan gets one to be going on with."""
    since, zone = run_time(settings, now), ZoneInfo(settings.timezone)
    plans = [e for e in store.contenders(settings.name) if not e.misdated and e.dated <= now + CLOCK_SKEW]
    covering = [entry for entry in plans if entry.covers(now)]
    if now >= since:
        today = now.astimezone(zone).date()
        mornings = [e for e in plans if e.kind == "morning" and e.created.astimezone(zone).date() == today]
        # A plan that the operator has made since the run time, and may have approved, is not pushed aside.
        by_hand = [entry for entry in covering if entry.kind == "manual" and entry.created >= since]
        if not store.first_whole(mornings + by_hand):
            return "morning"
    return None if store.first_whole(covering) else "manual"


def health(settings: Settings | None, store: Store, now: datetime) -> Health:
    entry, status = store.operating(now), store.status()
    if entry is None:
        why = f" The last run failed: {status.failure}" if status.failure else ""
        return Health(False, False, f"There is no plan yet.{why}")
    settings = settings or store.load(entry.id).site.settings
    age_hours = max(now - entry.created, timedelta()).total_seconds() / 3600
    failed = status.failure and status.failed_at and status.failed_at >= entry.created
    why = f" The last run failed: {status.failure}" if failed else ""
    if not entry.covers(now):
        return Health(False, entry.end <= now, f"No plan covers the present.{why}", entry, age_hours)
    if age_hours > settings.schedule.plan_max_age_hours:
        return Health(False, True, f"The plan is {age_hours:.0f} hours old.{why}", entry, age_hours)
    if failed:
        return Health(True, True, f"This plan is old.{why}", entry, age_hours)
    if entry.created < run_time(settings, now) <= now and due(settings, store, now):
        return Health(True, True, "This plan is old: today's morning plan is not ready yet.", entry, age_hours)
    if fault := status.site_failure or status.watch_failure:
        return Health(
            True, False, f"The plan may be out of date, as its inputs cannot be read. {fault}", entry, age_hours
        )
    return Health(True, False, "The plan is current.", entry, age_hours)
