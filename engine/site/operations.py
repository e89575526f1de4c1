"""The [schedule] and [notices] tables of site.toml."""

from datetime import time
from typing import Literal

from pydantic import Field, field_validator

from engine.records import Record

NoticeKind = Literal["plan_ready", "run_failed", "window_opened", "critical_at_risk"]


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
    """The dashboard's address, added to each notice."""
