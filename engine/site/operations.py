"""The [schedule], [notices] and [approval] tables of site.toml."""

from datetime import time
from typing import Literal, Self

from pydantic import Field, field_validator, model_validator

from engine.records import Record

NoticeKind = Literal[
    "islanded",
    "critical_at_risk",
    "reserve_short",
    "outage_announced",
    "window_opened",
    "approval_needed",
    "run_failed",
    "site_broken",
    "watch_blind",
    "approval_ending",
    "link_down",
    "reading_questioned",
    "clock_wrong",
    "self_approved",
    "plan_ready",
]
"""The most urgent first."""


class Schedule(Record):
    run_at: time = time(6)
    """Local time of the morning run."""
    retry_minutes: int = Field(5, ge=1, le=60)
    """The wait after a failed run. It doubles with each failure, up to an hour."""
    watch_minutes: int = Field(15, ge=0, le=1440)
    """How often the sources are read between mornings; 0 for never."""
    state_max_age_minutes: int = Field(60, ge=1, le=1440)
    """For how long a reading counts as the measured state."""
    plan_max_age_hours: float = Field(26.0, gt=0, le=168)
    """The health check fails once the operating plan is older than this."""
    blind_minutes: int = Field(30, ge=0, le=1440)
    """For how long the watch may be blind, or the link silent, before a notice is sent."""
    approval_warning_hours: float = Field(4.0, ge=0, le=24)
    """How long before the approved plans run out that is announced."""

    @field_validator("run_at")
    @classmethod
    def _local(cls, at: time) -> time:
        if at.tzinfo is not None:
            raise ValueError("give a time in the site's own zone, without an offset")
        return at


class Notices(Record):
    send: tuple[NoticeKind, ...] = ("plan_ready", "run_failed", "window_opened", "critical_at_risk")
    """What is sent to the Apprise URLs in the environment variable DAYBREAK_NOTIFY."""
    link: str = Field("", max_length=500)
    """The dashboard's address, added to each notice. Empty: that of DAYBREAK_PUBLIC_URL, if it is set."""


StandingRule = Literal["readiness", "island", "no_critical_finding"]


class Approval(Record):
    standing: tuple[StandingRule, ...] = ()
    """The plans that approve themselves."""
    max_extra_cost: float | None = Field(None, ge=0)
    """For `readiness`: the most that such a plan may add to the cash cost."""

    @model_validator(mode="after")
    def _cost_is_stated(self) -> Self:
        if "readiness" in self.standing and self.max_extra_cost is None:
            raise ValueError("standing approval of readiness needs a limit; give max_extra_cost")
        return self
