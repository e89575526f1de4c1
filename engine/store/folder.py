"""The store: everything that Daybreak keeps, in one folder."""

from __future__ import annotations

import logging
from collections.abc import Iterable, Mapping
from dataclasses import replace
from datetime import date, datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any
from zoneinfo import ZoneInfo

from pydantic_core import to_json

from engine.errors import DaybreakError, Problem, refuse
from engine.store import drills, studies
from engine.store.disk import Disk, read_json
from engine.store.errors import DamagedPlan, UnknownPlan
from engine.store.journal import ADOPTED, APPROVED, Journal
from engine.store.plans import Plans
from engine.store.schema import Act, Entry, RunStatus, Study, utc

if TYPE_CHECKING:
    import pandas as pd

    from engine.assess.event import Event
    from engine.assess.plan import Plan
    from engine.site.schema import Site
    from engine.site.state import State

log = logging.getLogger("daybreak.store")


class Store:
    """Safe to share between threads and processes. Nothing is created before the first write."""

    def __init__(self, folder: Path | str) -> None:
        self.folder = Path(folder).absolute()
        self.cache = self.folder / "feeds"
        self.disk = Disk(self.folder)
        self._plans = Plans(self.disk)
        self._journal = Journal(self.disk)
        self._unsaved_status: RunStatus | None = None

    def __reduce__(self) -> tuple[type[Store], tuple[Path]]:
        return Store, (self.folder,)

    # Plans

    def save(self, plan: Plan, overrides: Mapping[str, object] | None = None) -> Entry:
        self._plans.add(plan, overrides or {})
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
        return self._decided(self._plans.entries())

    def damaged(self) -> dict[str, str]:
        """By id, why a plan cannot be opened. Damage to a table shows once that plan has been asked for."""
        return self._plans.damaged()

    def is_whole(self, plan_id: str) -> bool:
        return self._plans.is_whole(plan_id)

    def contenders(self, site: str | None = None) -> list[Entry]:
        """The plans that can be the operating one, newest first. Adopting a plan makes it new."""
        entries = [e for e in self.entries() if (e.kind != "what_if" or e.adoption) and site in (None, e.site)]
        return sorted(entries, key=lambda e: (e.adoption.time, 1) if e.adoption else (e.created, 0), reverse=True)

    def operating(self, now: datetime | None = None, site: str | None = None) -> Entry | None:
        """The newest plan that covers now, else the newest. Never a what-if, unless adopted."""
        now, contenders = utc(now), self.contenders(site)
        return self.first_whole(e for e in contenders if e.covers(now)) or self.first_whole(contenders)

    def approved(self, now: datetime | None = None) -> Entry | None:
        """The plan that devices should follow: the approved one under way, else about to start, else the newest."""
        now, approved = utc(now), [entry for entry in self.contenders() if entry.approval]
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
        return entries

    # The record

    def approve(self, plan_id: str, who: str, now: datetime | None = None) -> Act:
        """Approving again changes nothing, and returns the first approval."""
        self._plans.check(plan_id)
        with self.disk.writing():
            entry = self.entry(plan_id)
            if entry.kind == "what_if" and not entry.adoption:
                raise refuse(f"Plan {plan_id} is a what-if", "Adopt it first, then approve it")
            if entry.approval:
                return entry.approval
            self._journal.decide(act := Act(utc(now), who, APPROVED, plan_id))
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
        """Add a reading. Only the fields that were set count, so `islanded` lasts until a reading says otherwise."""
        from engine.store import measured

        reading = measured.checked(state, site, utc(now))
        spoken_of = ", ".join(sorted({field for field, _ in measured.subjects(reading)}))
        with self.disk.writing():
            kept = measured.still_counting([*self.readings(), reading])
            self.disk.put(self.folder / "state.json", to_json([one.model_dump(exclude_unset=True) for one in kept]))
            self._journal.note(Act(utc(now), who, "reported state", site.settings.name, spoken_of))
        return reading

    def readings(self) -> list[State]:
        """Those that later ones have not replaced, oldest first."""
        from engine.site.state import State

        return read_json(self.folder / "state.json", [], lambda kept: [State.model_validate(one) for one in kept])

    def state(self) -> State | None:
        """The newest measured value of each thing, however old."""
        from engine.store import measured

        return measured.merged(self.readings())

    # Metered values

    def save_actuals(
        self, frame: pd.DataFrame, who: str, minutes: int | None = None, now: datetime | None = None
    ) -> int:
        """Keep them, and return the number of intervals."""
        from engine.store import actuals

        operating = self.operating(now)
        rows = actuals.tidy(frame, minutes, operating.step_minutes if operating else 60, utc(now))
        span = f"{rows['time'].min():%Y-%m-%dT%H:%MZ} to {rows['time'].max():%Y-%m-%dT%H:%MZ}"
        with self.disk.writing():
            actuals.add(self.disk, rows)
            self._journal.note(Act(utc(now), who, "reported actuals", ", ".join(rows["quantity"].unique()), span))
        return rows["time"].nunique()

    def plan_against_actual(self, plan_id: str) -> pd.DataFrame:
        """time, quantity, planned, actual, error."""
        from engine.store import actuals

        entry = self.entry(plan_id)
        planned = actuals.planned_values(*self._plans.tables(plan_id, "devices", "buses", "forecast.series"))
        return actuals.compare(planned, entry.step_minutes, actuals.between(self.disk, entry.start, entry.end))

    def forecast_errors(self, days: int = 30) -> pd.DataFrame:
        """For the last days with a plan: the error over the first 24 hours of the morning plan, else of the first."""
        import pandas as pd

        from engine.store import actuals

        by_day: dict[date, Entry] = {}
        for entry in sorted(self._plans.entries(), key=lambda entry: (entry.kind != "morning", entry.created)):
            if entry.kind != "what_if":
                by_day.setdefault(entry.start.astimezone(ZoneInfo(entry.timezone)).date(), entry)
        chosen = sorted(by_day.items())[-days:]
        metered = actuals.between(self.disk, chosen[0][1].start, chosen[-1][1].end) if chosen else None
        rows = []
        for day, entry in chosen if metered is not None else ():
            try:
                tables = self._plans.tables(entry.id, "devices", "forecast.series", "forecast.available_kw")
            except DaybreakError:
                continue
            forecast = actuals.forecast_values(*tables)
            forecast = forecast[forecast.index < min(entry.end, entry.start + timedelta(days=1))]
            for quantity, pairs in actuals.compare(forecast, entry.step_minutes, metered).groupby("quantity"):
                hours, error = len(pairs) * entry.step_minutes / 60, pairs["error"]
                rows.append((day, entry.id, quantity, hours, pairs["actual"].mean(), error.mean(), error.abs().mean()))
        return pd.DataFrame(rows, columns=actuals.ERROR_COLUMNS)

    # How the runs are doing

    def status(self) -> RunStatus:
        if self._unsaved_status:
            return self._unsaved_status
        try:
            return read_json(self.folder / "status.json", RunStatus(), RunStatus.model_validate)
        except DaybreakError:
            return RunStatus()

    def set_status(self, **changes: object) -> None:
        """On a full disk it is kept in memory, since that is when the failure most needs showing."""
        status = self.status().model_copy(update=changes)
        if self._unsaved_status or status != self.status():
            try:
                with self.disk.writing():
                    self.disk.put(self.folder / "status.json", to_json(status, indent=1))
                self._unsaved_status = None
            except DaybreakError as error:
                self._unsaved_status = status
                log.error("%s", error)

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
