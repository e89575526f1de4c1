"""Hours in which the grid may be lost."""

from pydantic import AwareDatetime

from engine.records import Record


class Window(Record):
    start: AwareDatetime
    end: AwareDatetime
    probability: float
    """That the grid fails at some time inside it."""
    duration_hours: float
    """Of an outage that starts when the window opens."""
    reason: str
