"""The base of every validated record, and the finding that any layer may raise."""

from typing import Literal

from pydantic import AwareDatetime, BaseModel, ConfigDict


class Record(BaseModel):
    model_config = ConfigDict(frozen=True, extra="forbid", allow_inf_nan=False, use_attribute_docstrings=True)


class Finding(Record):
    """One thing that the operator should know, merged over buses and hours."""

    code: str
    """A stable name for programs, such as `vehicle_short`."""
    severity: Literal["critical", "warning", "info"]
    cause: str
    consequence: str
    action: str
    start: AwareDatetime | None = None
    end: AwareDatetime | None = None
    subjects: tuple[str, ...] = ()
    """The buses, lines, devices or vehicles concerned."""
