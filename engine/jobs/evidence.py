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
from engine.store.actuals import metered_load
from engine.store.schema import utc

GRACE = timedelta(minutes=5)
"""For a generator to start or stop, beside its own start delay."""
_MINUTE = timedelta(minutes=1)
_METERED = timedelta(days=2)


class Evidence:
    def __init__(
        self, site: Site, store: Store, now: datetime, readings: list[State], plan: Callable[[datetime], Entry | None]
    ) -> None:
        """`plan` gives the one that was in force at a time."""
        self.site, self.store, self.now, self._plan = site, store, now, plan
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

    def unasked(self, name: str) -> datetime | None:
        """Since when a generator has been running, if the plan has had it off for a while."""
        runs = self.seen.runs.get(name)
        if not runs or runs[-1][1] or name not in self.words:
            return None
        began, heard = runs[-1][0], self._heard_until(name)
        against = self._asked(name, heard) is False and self._asked(name, heard - GRACE) is not True
        return began if against and self.now - began >= GRACE and self.running(name, self.now) else None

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
        rows = metered_load(self.store.disk, self.now - _METERED, self.now)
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
        """Since when it has been off while the plan runs it."""
        if unit.name not in self.words or (word := self.words[unit.name])[1].on:
            return None
        time, heard = word[0], self._heard_until(unit.name)
        bounds = [time - timedelta(hours=min(word[1].hours, 24)), self.seen.vouched.get(unit.name)]
        bounds += [end for _, end in self.seen.runs.get(unit.name, [])[-1:]]
        off_since, wait = max(filter(None, bounds)), GRACE + unit.start_delay_minutes * _MINUTE
        if self.now - off_since < wait or off_since > heard:
            return None
        if not (self._asked(unit.name, heard) and self._asked(unit.name, heard - wait)):
            return None
        since = heard - wait
        while since > off_since and self._asked(unit.name, since - _MINUTE):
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
        """None with no plan in force."""
        if (entry := self._plan(time)) is None:
            return None
        planned = track(self.store, entry.id)
        return name in planned.running and bool(planned.running[name][planned.step(time)])

    def _in_island(self, time: datetime) -> bool:
        entry = self._plan(time)
        return entry is not None and bool((planned := track(self.store, entry.id)).islanded[planned.step(time)])
