"""The store: everything that Daybreak keeps, in one folder."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from contextlib import suppress
from copy import copy
from dataclasses import replace
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic_core import to_json

from engine.errors import DaybreakError, Problem, refuse
from engine.store import drills, studies
from engine.store.disk import Disk, read_json
from engine.store.errors import DamagedPlan, UnknownPlan
from engine.store.journal import ADOPTED, APPROVED, MISDATED, Journal
from engine.store.plans import Plans
from engine.store.schema import CLOCK_SKEW, Act, Entry, RunStatus, Study, utc
from engine.store.status import StatusFile

if TYPE_CHECKING:
    import pandas as pd

    from engine.assess.event import Event
    from engine.assess.plan import Plan
    from engine.site.schema import Site
    from engine.site.state import State
    from engine.store.devices import DeviceLog
    from engine.store.readings import Readings
    from engine.store.screening import Report

log = logging.getLogger("daybreak.store")


class Store:
    """Safe to share between threads and processes. Nothing is created before the first write."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).absolute()
        self.cache = self.folder / "feeds"
        self.disk = Disk(self.folder)
        self._plans = Plans(self.disk)
        self._journal = Journal(self.disk)
        self._status = StatusFile(self.disk)
        self._held: list[State] | None = None
        self._listed: tuple[object, list[Entry], list[Entry]] = None, [], []

    def __reduce__(self) -> tuple[type[Store], tuple[Path]]:
        return Store, (self.folder,)

    # Plans

    def save(self, plan: Plan, overrides: Mapping[str, object] | None = None) -> Entry:
        misdated = [subject for action, subject in self._journal.decisions() if action == MISDATED]
        self._plans.add(plan, overrides or {}, misdated)
        return self.entry(plan.id)

    def load(self, plan_id: str | None = None, now: datetime | None = None) -> Plan:
        """The plan, by default the operating one. It is shared with other callers: do not change its tables."""
        if plan_id is not None:
            return self._plans.load(plan_id)
        if entry := self.operating(now):
            return self._plans.load(entry.id)
        if damaged := self.damaged():
            raise DamagedPlan(f"The store holds no operating plan that can be opened. {next(iter(damaged.values()))}")
        raise UnknownPlan(Problem("The store holds no plan yet", "Make one with `daybreak plan`", str(self.folder)))

    def entry(self, plan_id: str) -> Entry:
        return self._decided([self._plans.entry(plan_id)])[0]

    def entries(self) -> list[Entry]:
        """Newest first."""
        stored, decisions, listed = self._plans.entries(), self._journal.decisions(), self._listed
        # One page asks dozens of times, and years of approvals are slow to join to their plans.
        if listed[0] is not decisions or listed[1] != stored:
            listed = self._listed = decisions, stored, self._decided(list(stored))
        return list(listed[2])

    def damaged(self) -> dict[str, str]:
        """By id, why a plan cannot be opened. Damage to a table shows once that plan has been asked for."""
        return self._plans.damaged()

    def is_whole(self, plan_id: str) -> bool:
        return self._plans.is_whole(plan_id)

    def contenders(self, site: str | None = None, now: datetime | None = None) -> list[Entry]:
        """The plans that can be the operating one, newest first. Adopting a plan makes it new."""
        entries = [e for e in self.entries() if (e.kind != "what_if" or e.adoption) and site in (None, e.site)]
        return sorted(entries, key=lambda entry: entry.rank(now), reverse=True)

    def operating(self, now: datetime | None = None, site: str | None = None) -> Entry | None:
        """The newest plan that covers now, else the newest. Never a what-if, unless adopted."""
        now, contenders = utc(now), self.contenders(site, utc(now))
        return self.first_whole(e for e in contenders if e.covers(now)) or self.first_whole(contenders)

    def approved(self, now: datetime | None = None) -> Entry | None:
        """The plan that devices should follow: the approved one under way, else about to start, else the newest."""
        now, approved = utc(now), [entry for entry in self.contenders(now=utc(now)) if entry.approval]
        under_way = [entry for entry in approved if entry.start <= now < entry.end]
        return self.first_whole([*under_way, *(entry for entry in approved if entry.covers(now)), *approved])

    def first_whole(self, entries: Iterable[Entry]) -> Entry | None:
        return next((entry for entry in entries if self.is_whole(entry.id)), None)

    def _decided(self, entries: list[Entry]) -> list[Entry]:
        decisions = self._journal.decisions()
        for index, entry in enumerate(entries):
            approval, adoption = decisions.get((APPROVED, entry.id)), decisions.get((ADOPTED, entry.id))
            if approval or adoption:
                entries[index] = replace(entry, approval=approval, adoption=adoption)
            if (doubt := decisions.get((MISDATED, entry.id))) and doubt.detail == _doubt(entries[index]):
                entries[index] = replace(entries[index], misdated=doubt)
        return entries

    # The record

    def approve(self, plan_id: str, who: str, now: datetime | None = None, why: str = "") -> Act:
        """Approving again changes nothing, and returns the first approval."""
        self._plans.check(plan_id)
        with self.disk.writing():
            entry = self.entry(plan_id)
            if entry.kind == "what_if" and not entry.adoption:
                raise refuse(f"Plan {plan_id} is a what-if", "Adopt it first, then approve it")
            if entry.approval:
                return entry.approval
            self._journal.decide(act := Act(utc(now), who, APPROVED, plan_id, why))
        log.info("%r approved plan %s", who, plan_id)
        return act

    def adopt(self, plan_id: str, who: str, now: datetime | None = None) -> Act:
        """Make a what-if, or an earlier plan, the newest."""
        self._plans.check(plan_id)
        operating = self.operating(now)
        if self.entry(plan_id).end <= utc(now) and operating and operating.covers(utc(now)):
            raise refuse(
                f"Plan {plan_id} has ended, so it cannot replace {operating.id}", "Run the what-if on that one"
            )
        with self.disk.writing():
            self._journal.decide(act := Act(utc(now), who, ADOPTED, plan_id))
        log.info("%r adopted plan %s", who, plan_id)
        return act

    def set_aside_misdated(self, now: datetime) -> None:
        """Plans dated in the future are marked, or they would pass for the newest once that date has come."""
        for entry in self.contenders():
            if entry.dated > now + CLOCK_SKEW and not entry.misdated:
                with self.disk.writing():
                    self._journal.decide(Act(now, "Daybreak", MISDATED, entry.id, _doubt(entry)))
        self.measurements.drop_misdated(now)

    def note(self, who: str, action: str, subject: str = "", detail: str = "", now: datetime | None = None) -> Act:
        with self.disk.writing():
            self._journal.note(act := Act(utc(now), who, action, subject, detail))
        return act

    def record(self, limit: int = 200) -> list[Act]:
        """Newest first."""
        return self._journal.latest(limit)

    # Named drills

    def save_drill(self, name: str, event: Event, who: str, timezone: str) -> None:
        name = drills.drill_name(name)
        with self.disk.writing():
            saved = read_json(self.folder / "drills.json", {}) | {name: {"timezone": timezone, "event": event}}
            if len(saved) > drills.MOST_DRILLS:
                raise refuse(f"There are already {drills.MOST_DRILLS} saved drills", "Delete one first")
            self.disk.put(self.folder / "drills.json", to_json(saved, indent=1))
            self._journal.note(Act(utc(), who, "saved drill", name))

    def delete_drill(self, name: str, who: str) -> None:
        with self.disk.writing():
            saved = read_json(self.folder / "drills.json", {})
            if saved.pop(name, None) is None:
                raise refuse(f"There is no saved drill {name!r}")
            self.disk.put(self.folder / "drills.json", to_json(saved, indent=1))
            self._journal.note(Act(utc(), who, "deleted drill", name))

    def drills(self, plan: Plan | None = None) -> dict[str, Event]:
        """By name. Given a plan, each starts at its own clock time inside that plan."""
        from engine.assess.event import Event

        def parse(saved: dict[str, Any]) -> dict[str, Event]:
            found = {}
            for name, drill in sorted(saved.items()):
                event = Event.model_validate(drill["event"])
                found[name] = drills.moved_into(event, drill["timezone"], plan.summary) if plan else event
            return found

        return read_json(self.folder / "drills.json", {}, parse)

    # Measured state

    def save_state(self, state: State, who: str, site: Site, now: datetime | None = None) -> State:
        from engine.store.screening import Report

        return self.report(Report(state), who, site, now).reading

    def report(
        self, report: Report, who: str, site: Site | None, now: datetime | None = None, unattended: bool = False
    ) -> Report:
        """Add a reading. Only the fields that were set count, so `islanded` lasts until a reading says otherwise."""
        from engine.store import measured, screening

        now, name = utc(now), site.settings.name if site else ""
        earlier: list[State] = []
        with suppress(DaybreakError):  # word of an island must get past readings that cannot be opened
            sent = report.reading
            earlier = self.readings(now) if sent.energy_kwh or sent.fuel_litres or sent.fuel_gallons else []
        report = screening.screened(report, site, now, unattended, earlier)
        spoken_of = ", ".join(sorted({field for field, _ in measured.subjects(report.reading)}))
        with self.disk.writing():
            report, grid_changed = self.measurements.add(report, now, site if unattended else None)
            if site:
                self.devices.keep_fuel_rates(report.reading, site)
            if grid_changed:
                news = "the site is islanded" if report.reading.islanded else "the grid is back"
                self._journal.note(Act(now, who, "reported state", name, f"{spoken_of}: {news}"))
            elif not unattended:
                self._journal.note_routine(Act(now, who, "reported state", name, spoken_of))
        return report

    @property
    def measurements(self) -> Readings:
        from engine.store.readings import Readings

        return Readings(self.disk, self._held)

    @property
    def devices(self) -> DeviceLog:
        return self.measurements.devices

    def readings(self, now: datetime | None = None) -> list[State]:
        """Those that later ones have not replaced, oldest first. Given `now`, without those dated after it."""
        from engine.store import measured

        stored = self.measurements.known()
        return stored if now is None else measured.until(stored, utc(now))

    def with_readings_held(self) -> Store:
        """For long work. Only the newest values are kept, and later ones would look dated in its future."""
        held = copy(self)
        with suppress(DaybreakError):  # the work will meet that too, and say so
            held._held = self.measurements.stored()
        return held

    def state(self, now: datetime | None = None) -> State | None:
        """The newest measured value of each thing, however old."""
        from engine.store import measured

        return measured.merged(self.readings(now))

    # Metered values

    def save_actuals(
        self, frame: pd.DataFrame, who: str, minutes: int | None = None, now: datetime | None = None, noted: bool = True
    ) -> int:
        """Keep them, and return the number of intervals."""
        from engine.store import actuals

        operating = self.operating(now)
        rows = actuals.tidy(frame, minutes, operating.step_minutes if operating else 60, utc(now))
        span = f"{rows['time'].min():%Y-%m-%dT%H:%MZ} to {rows['time'].max():%Y-%m-%dT%H:%MZ}"
        with self.disk.writing():
            actuals.add(self.disk, rows)
            if noted:
                quantities = ", ".join(rows["quantity"].unique())
                self._journal.note_routine(Act(utc(now), who, "reported actuals", quantities, span))
        return rows["time"].nunique()

    def plan_against_actual(self, plan_id: str) -> pd.DataFrame:
        """time, quantity, planned, actual, error."""
        from engine.store import actuals

        entry = self.entry(plan_id)
        planned = actuals.planned_values(*self._plans.tables(plan_id, "devices", "buses", "forecast.series"))
        return actuals.compare(planned, entry.step_minutes, actuals.between(self.disk, entry.start, entry.end))

    def forecast_errors(self, days: int = 30) -> pd.DataFrame:
        """For the last days with a plan: the error over the first 24 hours of the morning plan, else of the first."""
        from engine.store import actuals

        return actuals.forecast_errors(self.disk, self._plans, days)

    # How the runs are doing

    def status(self) -> RunStatus:
        return self._status.read()

    def set_status(self, **changes: object) -> None:
        self._status.change(changes)

    # Studies

    def save_study(
        self, kind: str, study_id: str, summary: Mapping[str, Any], tables: Mapping[str, pd.DataFrame] | None = None
    ) -> None:
        """Add it, or replace the one of this id."""
        studies.save(self.disk, Study(kind, study_id, dict(summary), dict(tables or {})))

    def load_study(self, kind: str, study_id: str) -> Study:
        return studies.load(self.disk, kind, study_id)

    def studies(self, kind: str) -> list[Study]:
        """Newest first, without their tables."""
        return studies.listed(self.disk, kind)


def _doubt(entry: Entry) -> str:
    return f"It is dated {utc(entry.dated):%Y-%m-%dT%H:%M:%SZ}, which is in the future."
