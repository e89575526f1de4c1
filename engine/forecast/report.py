"""What the operator is told about one input: its note and its findings."""

from typing import Literal

import numpy as np
import pandas as pd

from engine.arrays import runs
from engine.forecast.horizon import HOUR, QUARTER, Horizon
from engine.forecast.inputs import Input
from engine.forecast.schema import SourceNote
from engine.records import Finding, Severity
from engine.site.sources import Kind

Status = Literal["ok", "example", "estimated", "stale", "missing"]
_WORSE: tuple[Status, ...] = ("ok", "example", "estimated", "stale", "missing")
_NAMED_RUNS = 3
_IF_OLD: dict[Kind, str] = {
    "prices": "Prices published since then are not in the plan.",
    "load": "A change in the load since then is not in the plan.",
    "weather": "A storm forecast since then is not in the plan.",
    "sessions": "Vehicles booked or logged since then are not in the plan.",
    "alerts": "A warning issued since then is not in the plan.",
}


class Report:
    def __init__(self, kind: Kind, span: Horizon, now: pd.Timestamp, source: Input | None) -> None:
        self.kind, self.span, self.now, self.source = kind, span, now, source
        self.origin = source.origin if source else "none"
        self.status: Status = "ok"
        self.uncovered_hours = 0.0
        self.details: list[str] = []
        self.findings: list[Finding] = []
        self.in_plan = np.asarray(span.quarters < span.end)
        if source:
            self._describe_age(source, now)
            self._describe_reading(source)

    def mark(self, status: Status, detail: str = "") -> None:
        """The worst status stays."""
        self.status = max(self.status, status, key=_WORSE.index)
        if detail:
            self.details.append(detail)

    def add(
        self,
        code: str,
        severity: Severity,
        cause: str,
        consequence: str,
        action: str,
        during: np.ndarray | None = None,
        subjects: tuple[str, ...] = (),
    ) -> None:
        """`during` marks quarter hours of the horizon."""
        times = self.span.quarters[during] if during is not None else []
        start, end = (times[0].to_pydatetime(), (times[-1] + QUARTER).to_pydatetime()) if len(times) else (None, None)
        self.findings.append(
            Finding(
                code=code,
                severity=severity,
                cause=cause,
                consequence=consequence,
                action=action,
                start=start,
                end=end,
                subjects=subjects,
            )
        )

    def hours(self, during: np.ndarray) -> float:
        return float((during & self.in_plan).sum() * (QUARTER / HOUR))

    def when(self, during: np.ndarray) -> str:
        """Such as "3 h (11 Mar 02:00 to 11 Mar 05:00)", by the site's clock."""
        quarters = self.span.quarters
        named = [f"{self.clock(quarters[a])} to {self.clock(quarters[b - 1] + QUARTER)}" for a, b in runs(during)]
        more = f" and {len(named) - _NAMED_RUNS} more" if len(named) > _NAMED_RUNS else ""
        return f"{during.sum() * (QUARTER / HOUR):g} h ({', '.join(named[:_NAMED_RUNS])}{more})"

    def clock(self, moment: pd.Timestamp) -> str:
        local = moment.tz_convert(self.span.timezone)
        return f"{local.day} {local:%b %H:%M}"

    def note(self) -> SourceNote:
        as_of = self.source.as_of if self.source else None
        return SourceNote(
            kind=self.kind,
            origin=self.origin,
            status=self.status,
            as_of=None if as_of is None else as_of.to_pydatetime(),
            uncovered_hours=self.uncovered_hours,
            detail=" ".join(self.details),
            attribution=self.source.attribution if self.source and self.source.reading else "",
        )

    def _describe_age(self, source: Input, now: pd.Timestamp) -> None:
        age = "" if source.as_of is None else age_text(now - source.as_of)
        if source.failure:
            cause = f"No {self.kind} came from {source.origin}: {source.failure}."
            kept = f"Its last good reply, {age} old, is used." if source.reading else "No earlier reply is of use."
            self.mark("stale" if source.reading else "missing", f"{cause} {kept}")
            consequence = _IF_OLD[self.kind] if source.reading else f"The plan was made without its {self.kind}."
            action = f"Check the connection and [sources.{self.kind}] in site.toml, then plan again."
            self.add(f"{self.kind}_feed_failed", "warning", f"{cause} {kept}", consequence, action)
        elif source.stale:
            cause, action = f"The {self.kind} file {source.origin} is {age} old.", "Renew the file and plan again."
            if source.is_feed:
                cause, action = f"The forecast from {source.origin} was issued {age} ago.", "Check it against another."
            self.mark("stale", cause)
            self.add(f"{self.kind}_stale", "warning", cause, _IF_OLD[self.kind], action)

    def _describe_reading(self, source: Input) -> None:
        reading = source.reading
        if reading is None:
            return
        self.details += reading.joined
        # A typical year has a finding of its own.
        warnings = [text for text in reading.warnings if not (reading.typical_year and "typical year" in text)]
        if warnings:
            self.details += warnings
            self.add(
                f"{self.kind}_assumed",
                "warning",
                f"{source.origin}: {' '.join(warnings)}",
                f"If that is wrong, so is the plan's view of the {self.kind}.",
                f"Check it with `daybreak inspect {self.kind}`; settle it under [sources.{self.kind}] in site.toml.",
            )


def age_text(age: pd.Timedelta) -> str:
    hours = max(age / HOUR, 0)
    if hours < 1:
        return f"{hours * 60:.0f} min"
    return f"{hours:.0f} h" if hours < 72 else f"{hours / 24:.0f} days"
