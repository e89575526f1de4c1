"""One row of each table that belongs to no kind of asset. The field names are the column names."""

from typing import Self

from pydantic import AwareDatetime, Field, model_validator

from engine.assets.kind import Amount, Name, Size, need
from engine.records import Record


class Bus(Record):
    bus: Name
    kv: Size
    """Nominal voltage, line to line."""
    load_kw: float = 0.0
    """Nominal load. Negative for generation that cannot be controlled."""
    load_kvar: float = 0.0
    critical_kw: Amount = 0.0
    """The part of `load_kw` that is critical. It follows the load's shape."""
    v_min_pu: float = Field(0.9, ge=0.5, le=1.2)
    """The lowest voltage allowed while the grid is there."""
    v_max_pu: float = Field(1.1, ge=0.8, le=1.5)
    """The highest voltage allowed while the grid is there."""
    shunt_kw: float = 0.0
    """Drawn at 1.0 pu by a fixed admittance."""
    shunt_kvar: float = 0.0
    """Drawn at 1.0 pu by a fixed admittance; negative for a capacitor or a cable's charging."""
    priority: int = 0
    """Within a load class, a drill sheds buses of lower priority first."""
    continuous: bool = False
    """Whether the load can be turned down in part. If not, a drill sheds each class here whole."""
    name: str = ""
    """What people call it, such as Clinic. Any text will do, since a site may have had such a column of its own."""

    @model_validator(mode="after")
    def _consistent(self) -> Self:
        need(self.critical_kw <= max(self.load_kw, 0), "critical_kw is part of load_kw and cannot exceed it")
        need(self.v_min_pu <= self.v_max_pu, "v_min_pu is above v_max_pu")
        return self


class Line(Record):
    line: Name
    from_bus: Name
    to_bus: Name
    r_ohm: Amount
    """For a transformer, referred to the voltage of `to_bus`. So too `x_ohm`."""
    x_ohm: float
    rating_kva: Size | None = None
    """The most that it may carry. Default: no limit."""
    normally_open: bool = False
    """A tie, which a drill may close."""
    tap: float = Field(1.0, ge=0.5, le=1.5)
    """A transformer's off-nominal ratio: the impedance sees the voltage of `from_bus` divided by this."""
    outages_per_year: Amount = 0.0
    """How often it fails without warning."""


class PlannedOutage(Record):
    what: Name
    """`grid`, or the name of a device or line."""
    start: AwareDatetime | None = None
    """Empty: already out."""
    end: AwareDatetime | None = None
    """Empty: until further notice."""
    reason: str = ""

    @model_validator(mode="after")
    def _in_order(self) -> Self:
        need(not (self.start and self.end) or self.start < self.end, "the end must come after the start")
        return self
