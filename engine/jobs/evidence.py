"""What generators' contacts and the load's meter say, set beside the plans that were in force."""

from collections.abc import Callable
from datetime import datetime, timedelta
from functools import cached_property

import pandas as pd

from engine.assets.generator import Generator
from engine.jobs.grid import just_ended
from engine.jobs.track import track
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Entry, Store
from engine.store.actuals import metered_power
from engine.store.schema import utc

GRACE = timedelta(minutes=5)
"""For a generator to start or stop, beside its own start delay."""
_MINUTE = timedelta(minutes=1)
_LONGEST_OFF = timedelta(days=1)
_METERED = timedelta(days=2)


class Evidence:
    def __init__(
        self,
        site: Site,
        store: Store,
        now: datetime,
        readings: list[State],
        plan: Callable[[datetime], Entry | None],
        islanded: Callable[[datetime], bool],
    ) -> None:
        """`plan` gives the one that was in force at a time."""
        self.site, self.store, self.now, self._plan, self._islanded = site, store, now, plan, islanded
        self.seen = store.devices.read()
        self.words = {name: (utc(one.time), unit) for one in readings for name, unit in one.generators.items()}
        """By generator: the newest word on it."""

    @cached_property
    def stopped(self) -> dict[str, datetime]:
        """The generators that are not to be counted on, and since when."""
        found = {}
        for unit in self.site.generators:
            repaired = (one.end for one in just_ended(self.site, self.store, unit.name, self.now))
            times = (self.seen.stopped.get(unit.name), self._failed(unit), *repaired)
            if open_ := [time for time in times if time and time <= self.now and not self._works(unit.name, time)]:
                found[unit.name] = min(open_)
        return found

    def idle_from(self, name: str) -> datetime:
        """A stopped generator that did not say when it stopped may have done so just after it was last heard to run."""
        since, runs = self.stopped[name], self.seen.runs.get(name)
        return min(self.seen.last_ran.get(name, since), since) if runs and runs[-1][1] == since else since

    def unasked(self, name: str, grace: timedelta = GRACE) -> datetime | None:
        """Since when a generator has been running, if the plan had it off when it was heard and still has."""
        runs = self.seen.runs.get(name)
        if not runs or runs[-1][1] or name not in self.words or self._asked(name, self.now) is not False:
            return None
        began, heard = runs[-1][0], self._heard_until(name)
        asked = any(self._asked(name, time) for time in (heard, heard - GRACE, self.now - GRACE))
        return began if not asked and self.now - began >= grace and self.running(name, self.now) else None

    def uncovered(self, time: datetime) -> bool:
        """The site is an island, and no plan in force is made for that."""
        return self._islanded(time) and not self._in_island(time)

    def withdrawn(self, time: datetime) -> bool:
        """The plan in force is for an island that has ended, so it asks for nothing."""
        if not (self.site.has_grid and self._in_island(time)) or self._islanded(time):
            return False
        entry = self._plan(time)
        return entry is not None and self.store.load(entry.id).state.islanded

    def on_show(self, time: datetime) -> Entry | None:
        """The plan whose figures were given for an island that no approved plan covered."""
        store = self.store
        near = [e for e in store.contenders(self.site.settings.name, self.now) if e.start <= time < e.end]
        for entry in sorted(near, key=lambda e: e.created > time):
            if store.is_whole(entry.id) and (planned := track(store, entry.id)).islanded[planned.step(time)]:
                return entry
        return None

    def running(self, name: str, time: datetime) -> bool:
        """One that was last heard to run against its plan goes on: in an island, until it is heard to stop."""
        for start, end in self.seen.runs.get(name, ()):
            if start <= time and (time < end if end else name in self.words):
                heard = self._heard_until(name) if end is None else end
                if time <= heard:
                    return True
                fresh = time - heard <= timedelta(minutes=self.site.settings.schedule.state_max_age_minutes)
                return not self._asked(name, heard) and (fresh or self._in_island(time))
        return False

    def ran_since(self, name: str, time: datetime) -> bool | None:
        """None if nobody knows."""
        if any(end is None or end > time for _, end in self.seen.runs.get(name, ())):
            return True
        fresh_for = timedelta(minutes=self.site.settings.schedule.state_max_age_minutes)
        return False if name in self.words and self.now - self._heard_until(name) <= fresh_for else None

    @cached_property
    def load(self) -> pd.DataFrame:
        """start, end, kw: the metered load of the last days, oldest first."""
        rows = metered_power(self.store.disk, "load_kw", self.now - _METERED, self.now)
        return rows[(rows["end"] > self.now - _METERED) & (rows["start"] < self.now)] if len(rows) else rows

    def load_kw(self, start: datetime, end: datetime) -> float | None:
        """The mean of what was metered in this span."""
        rows = self.load[(self.load["start"] < end) & (self.load["end"] > start)] if len(self.load) else self.load
        return float(rows["kw"].mean()) if len(rows) else None

    def _works(self, name: str, since: datetime) -> bool:
        """A run with no end is only the last word, which may be older than the doubt."""
        runs = self.seen.runs.get(name, ())
        ran = any((end or self.words.get(name, (start,))[0]) > since for start, end in runs)
        return ran or self.seen.vouched.get(name, since - _MINUTE) >= since

    def _failed(self, unit: Generator) -> datetime | None:
        """Since when it has been off while the plan runs it. It is off from the end of the last run that is known."""
        name = unit.name
        if name not in self.words or self.words[name][1].on:
            return None
        heard, wait = self._heard_until(name), GRACE + unit.start_delay_minutes * _MINUTE
        ended = next((end for _, end in self.seen.runs.get(name, [])[-1:]), None)
        off_since = max(filter(None, (heard - _LONGEST_OFF, ended, self.seen.vouched.get(name))))
        if self.now - off_since < wait or off_since > heard:
            return None
        # No plan could ask for a start, but the figures on show count on one that was running.
        adrift = off_since == ended and self.uncovered(off_since) and self.uncovered(off_since + wait)
        if adrift and self._runs(self.on_show(off_since), name, off_since):
            return ended
        if not (self._asked(name, heard) and self._asked(name, heard - wait)):
            return None
        since = heard - wait
        while since > off_since and self._asked(name, since - _MINUTE):
            since -= _MINUTE
        since = max(since, off_since)
        # Just after the word that it works, or that word would answer for this failure too.
        return since + timedelta(seconds=1) if since == self.seen.vouched.get(unit.name) else since

    def _heard_until(self, name: str) -> datetime:
        """A contact that reports only changes holds its value for as long as the site allows."""
        inputs = (one for one in self.site.settings.mqtt.inputs if (one.quantity, one.device) == ("running", name))
        holds = timedelta(seconds=max((one.max_age_seconds for one in inputs), default=0))
        return min(self.words[name][0] + holds, self.now)

    def _asked(self, name: str, time: datetime) -> bool | None:
        """None with no plan to follow."""
        return None if self.withdrawn(time) else self._runs(self._plan(time), name, time)

    def _runs(self, entry: Entry | None, name: str, time: datetime) -> bool | None:
        if entry is None:
            return None
        planned = track(self.store, entry.id)
        return name in planned.running and bool(planned.running[name][planned.step(time)])

    def _in_island(self, time: datetime) -> bool:
        entry = self._plan(time)
        return entry is not None and bool((planned := track(self.store, entry.id)).islanded[planned.step(time)])
