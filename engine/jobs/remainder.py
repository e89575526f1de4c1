"""The hours that a plan has left, and planning them again."""

from __future__ import annotations

import datetime as dt
from collections.abc import Iterable, Mapping
from dataclasses import dataclass, replace
from typing import Any

from engine.assess.plan import Plan, Progress
from engine.forecast.schema import Forecast
from engine.jobs import changes
from engine.jobs.departures import Departure, as_measured, departures
from engine.jobs.edits import EDITED, edits, with_assumptions
from engine.jobs.fuel import still_to_come
from engine.jobs.outlook import outlook
from engine.jobs.shortfall import REFILLED, SHORT, refills, shortfalls
from engine.jobs.starting import starting_findings, starting_state
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Entry, Store

Overrides = Mapping[str, object]
CATCH_UP_EVERY = dt.timedelta(minutes=15)
"""The least time between two plans for a shortfall."""


@dataclass(frozen=True)
class Remainder:
    """The hours that a plan has left, as they look now."""

    parent: Plan
    site: Site
    overrides: Overrides
    forecast: Forecast
    state: State
    departures: list[Departure]
    edited: bool

    @classmethod
    def of(cls, site: Site, store: Store, entry: Entry, now: dt.datetime, longer: bool = False) -> Remainder:
        edited = bool(edits(site, store, entry))
        site, overrides = with_assumptions(site, entry.overrides)
        parent = store.load(entry.id)
        forecast = outlook(site, store, now, end=None if longer else entry.end, parent=parent)
        found = departures(site, store, now)
        forecast, state = with_state(site, store, forecast, now, found)
        return cls(parent, as_measured(site, found), overrides, forecast, state, found, edited)

    def reasons(self, store: Store, now: dt.datetime) -> list[str]:
        measured = [one.cause for one in self.departures if not one.known_to(self.parent)]
        changed = changes.reasons(self.parent, self.site, self.forecast, self.state)
        fell = {name for one in self.parent.forecast.findings if one.code == "falling_fast" for name in one.subjects}
        fell -= {one.name for one in self.departures if one.empty_at}
        measured += [f"{name} no longer falls faster than planned." for name in sorted(fell)]
        # The new plan lists the edits, whatever its reason.
        return measured + (changed or [EDITED] * self.edited) + catching_up(self.site, store, now)

    @property
    def blindness(self) -> str | None:
        unread = " ".join(one.cause for one in self.forecast.findings if one.code.endswith("_carried"))
        lost = " and ".join(changes.blinded(self.parent, self.forecast))
        gone = f"The {lost} that plan {self.parent.id} was made from cannot be read now." if lost else None
        return changes.blindness(self.forecast) or unread or gone

    def plan(self, store: Store, why: list[str], now: dt.datetime, progress: Progress | None) -> str:
        if progress:
            progress(0.01, why[0])
        if why[0].startswith(SHORT) and not store.entry(self.parent.id).approval:
            # Whoever comes to approve it has not yet seen why the plan before was made.
            why = [*why, *(line for line in self.parent.summary.changes if not line.startswith(SHORT))]
        said = [*why, *filter(None, [self.blindness]), *changes.since(self.parent, self.site)]
        said += position_kept(self.state)
        options = {"kind": "replan", "parent": self.parent.id, "changes": tuple(dict.fromkeys(said))}
        return make_and_store(
            self.site, store, self.forecast, self.state, self.overrides, now=now, progress=progress, **options
        ).id


def catching_up(site: Site, store: Store, now: dt.datetime) -> list[str]:
    """The shortfalls and refills for which the operating plan is made again."""
    entry = covering(site, store, now)
    if entry is None:
        return []
    said = store.load(entry.id).summary.changes
    if any(line.startswith((SHORT, REFILLED)) for line in said) and abs(now - entry.created) < CATCH_UP_EVERY:
        return []
    found = [one.text for one in shortfalls(site, store, entry, now) if one.needed_by]
    lists = ((SHORT, found), (REFILLED, refills(site, store, entry, now)))
    return [" ".join([opening, *texts]) for opening, texts in lists if texts]


def make_and_store(
    site: Site, store: Store, forecast: Forecast, state: State, overrides: Overrides, **options: Any
) -> Plan:
    from engine.planning import make_plan

    plan = make_plan(still_to_come(site, forecast), forecast, state, **options)
    store.save(plan, overrides)
    return plan


def with_state(
    site: Site, store: Store, forecast: Forecast, now: dt.datetime, found: Iterable[Departure] = ()
) -> tuple[Forecast, State]:
    """The doubts about the state travel with the forecast, and so reach what-ifs too."""
    doubts = (*(one.finding for one in found), *starting_findings(site, store, forecast, now))
    return replace(forecast, findings=forecast.findings + doubts), starting_state(site, store, forecast, now)


def covering(site: Site, store: Store, now: dt.datetime) -> Entry | None:
    entry = store.operating(now, site.settings.name)
    return entry if entry and entry.covers(now) else None


def position_kept(state: State) -> list[str]:
    return (
        [f"The grid position is kept as it was fixed, in {len(state.position_kw)} steps."] if state.position_kw else []
    )
