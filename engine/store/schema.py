"""The small records that a store hands out."""

from __future__ import annotations

from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta
from typing import TYPE_CHECKING, Any

from pydantic import AwareDatetime

from engine.records import Record

if TYPE_CHECKING:
    import pandas as pd

CLOCK_SKEW = timedelta(minutes=5)
"""What is dated further ahead than this comes from a wrong clock."""


def utc(moment: datetime | None = None) -> datetime:
    """The moment in UTC; the present if None."""
    return datetime.now(UTC) if moment is None else moment.astimezone(UTC)


@dataclass(frozen=True)
class Act:
    """One line of the record."""

    time: datetime
    who: str
    action: str
    subject: str = ""
    detail: str = ""


@dataclass(frozen=True)
class Entry:
    """A plan as it is listed, without opening its tables."""

    id: str
    created: datetime
    kind: str
    parent: str | None
    site: str
    timezone: str
    start: datetime
    end: datetime
    step_minutes: int
    method: str
    status: str
    gap: float | None
    seconds: float
    currency: str
    cash_cost: float
    eens_kwh: float
    critical_survival_hours: float | None
    windows: int
    verdict: str
    stored: datetime
    overrides: dict[str, Any] = field(default_factory=dict)
    """The settings in which it departs from the site's folder."""
    approval: Act | None = None
    adoption: Act | None = None
    misdated: Act | None = None
    """When it was found to be dated in the future."""

    @property
    def dated(self) -> datetime:
        """Adopting a plan makes it new."""
        return self.adoption.time if self.adoption else self.created

    def rank(self, now: datetime | None = None) -> tuple[bool, datetime, int, datetime]:
        """The highest is the newest. A date in the future does not count, even once that date has come."""
        found = self.misdated.time if self.misdated else now if now and self.dated > now + CLOCK_SKEW else None
        if found:
            return self.approval is not None, found, -1, self.dated
        return True, self.dated, int(self.adoption is not None), self.dated

    def covers(self, now: datetime) -> bool:
        """A plan made from the next step covers the minutes until then, so that it is the one under review."""
        imminent = self.created < self.start <= self.created + timedelta(minutes=self.step_minutes)
        return (self.created if imminent else self.start) <= now < self.end


class RunStatus(Record):
    """How the unattended runs are doing."""

    last_success: AwareDatetime | None = None
    failure: str | None = None
    """Why the last run made no plan."""
    failed_at: AwareDatetime | None = None
    failures: int = 0
    """In a row."""
    retry_at: AwareDatetime | None = None
    watched_at: AwareDatetime | None = None
    watch_failure: str | None = None
    blind_since: AwareDatetime | None = None
    site_failure: str | None = None
    """Why the site's folder cannot be read. The last good site stands in."""
    site_broken_since: AwareDatetime | None = None
    link_failure: str | None = None
    link_down_since: AwareDatetime | None = None
    link_faulty: tuple[str, ...] = ()
    """The stores and tanks for whose level the link gets only messages that it cannot use."""
    link_silent: tuple[tuple[str, AwareDatetime], ...] = ()
    """The inputs that have no fresh value, by name, and since when."""
    link_gaps: tuple[tuple[AwareDatetime, AwareDatetime | None], ...] = ()
    """The last times for which no set-point could go out. One that has no end is going on."""
    notice_failure: str | None = None


@dataclass(frozen=True)
class Study:
    kind: str
    id: str
    summary: dict[str, Any]
    tables: dict[str, pd.DataFrame] = field(default_factory=dict)
