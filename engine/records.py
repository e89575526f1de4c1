"""The base of every validated record, and the finding that any layer may raise."""

from collections.abc import Iterable
from typing import Literal, get_args

from pydantic import AwareDatetime, BaseModel, ConfigDict

Severity = Literal["critical", "warning", "info"]


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Finding(Record):
    """One thing that the operator should know, merged over buses and hours."""

    code: str
    """A stable name for programs, such as `vehicle_short`."""
    severity: Severity
    cause: str
    consequence: str
    action: str
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None
    subjects: tuple[str, ...] = ()
    """The buses, lines, devices or vehicles concerned."""


def gravest_first(findings: Iterable[Finding]) -> tuple[Finding, ...]:
    return tuple(sorted(findings, key=lambda finding: get_args(Severity).index(finding.severity)))
