"""A drill's question and its answer."""

from dataclasses import dataclass

import pandas as pd
from pydantic import AwareDatetime, Field

from engine.physics.schedule import Schedule
from engine.records import Finding, Record
from engine.site.settings import LONGEST_OUTAGE_HOURS


class Event(Record):
    """A loss of the grid, and whatever goes wrong with it."""

    start: AwareDatetime
    hours: float = Field(gt=0, le=LONGEST_OUTAGE_HOURS)
    without: tuple[str, ...] = ()
    open_lines: tuple[str, ...] = ()
    close_lines: tuple[str, ...] = ()
    load_scale: float = Field(1.0, gt=0, le=10)
    announced: bool = False
    """Its start and end are known: generators are started in time, and energy is rationed to its end."""


class Island(Record):
    buses: tuple[str, ...]
    leader: str | None
    """None: the part has no grid-forming source, and is dark."""
    smooth: bool
    """False: it goes dark until a black start."""
    changeover_short_kw: float


class Instruction(Record):
    time: AwareDatetime
    text: str


class DrillSummary(Record):
    plan: str
    event: Event
    verdict: str
    unserved_kwh: float
    critical_unserved_kwh: float
    weighted_loss: float
    critical_survival_hours: float
    """With ordinary load shed at once, and at most the drill's length."""
    critical_hours_as_run: float
    """If the drill's steps are followed. Likewise at most its length."""
    chance_served: float
    """That critical load is served throughout, with ordinary load shed at once, given errors and failures."""
    break_seconds: float
    """For how long critical load waits for a generator."""
    survives: bool
    """Whether critical load is served to the drill's end, if its steps are followed."""
    smooth: bool
    islands: tuple[Island, ...]
    ran_out: str | None
    """What ran out first, in a sentence."""
    instructions: tuple[Instruction, ...]
    findings: tuple[Finding, ...]


@dataclass(frozen=True)
class Drill:
    """`dark` lists who loses supply and when: bus, load_class, start, end, unserved_kwh."""

    summary: DrillSummary
    schedule: Schedule
    dark: pd.DataFrame
