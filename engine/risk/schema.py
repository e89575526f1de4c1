"""Hours in which the grid may be lost."""

from collections.abc import Sequence
from datetime import datetime

from pydantic import AwareDatetime

from engine.records import Record


class Window(Record):
    start: AwareDatetime
    end: AwareDatetime
    probability: float
    """That the grid fails at some time inside it."""
    duration_hours: float
    """The median length of an outage that starts when the window opens."""
    reason: str
    long_duration_hours: float | None = None
    """One such outage in ten lasts longer."""


def is_graver(window: Window, others: Sequence[Window]) -> bool:
    """It brings as many failures as two of any other, which 97% does against 73%."""
    return all(1 - window.probability < (1 - other.probability) ** 2 for other in others)


def foremost(later: Sequence[Window], beside: Sequence[Window] = ()) -> tuple[Window, ...]:
    """Of the windows after a plan: the first, and the likeliest if that is graver than any before it."""
    if not later:
        return ()
    likeliest = max(later, key=lambda window: window.probability)
    graver = is_graver(likeliest, (*beside, later[0]))
    return (later[0], likeliest) if graver else (later[0],)


class DayRisk(Record):
    """One local day of the week's outlook."""

    start: AwareDatetime
    end: AwareDatetime
    probability: float
    """That the grid fails in it."""
    gust_m_s: float | None
    window: bool
    reason: str
    """Of its likeliest window."""
    known: bool
    """False: the forecast of wind does not cover it, so its probability may be far too low."""
    raised: bool = False
    """It has an official alert, or several times the calm rate, whether or not that opens a window."""


def calm_words(outlook: tuple[DayRisk, ...], until: datetime | None = None) -> str:
    """For hours with no window."""
    raised = any(day.raised and not day.window and (until is None or day.start < until) for day in outlook)
    return "The storm risk is somewhat raised" if raised else "No storm is expected"


class Announced(Record):
    """A time without the grid that is known: announced, or under way."""

    start: AwareDatetime | None
    """None: already out."""
    end: AwareDatetime | None
    """None: until further notice."""
    reason: str
    end_estimated: bool = False
    """Nobody has said when it ends, so `end` is that of a long repair."""
    line: str | None = None
    """The grid is there, but work on this line cuts critical load off from it."""
