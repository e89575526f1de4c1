"""The unattended loop. Each tick looks at the store and the clock and does what is due, so it is safe to repeat."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from filelock import Timeout

from engine.errors import DaybreakError
from engine.jobs import tasks
from engine.jobs.notices import Notifier, Sender, send_by_apprise
from engine.jobs.starting import islanded
from engine.jobs.timetable import due, run_time
from engine.site.loading import load_site
from engine.site.settings import Settings
from engine.site.sources import KINDS
from engine.store import Store
from engine.store.disk import signature
from engine.store.schema import utc

log = logging.getLogger("daybreak.loop")
Clock = Callable[[], datetime]
Runner = Callable[..., Any]
"""Given a label, a task and its arguments, returns the task's result."""
LONGEST_WAIT = timedelta(hours=1)
PLANNING, WATCHING = "Planning the day", "Checking the sources"
# Stands in until a site has been read once, so that a broken one can still be reported.
_UNREAD = Settings.model_validate({"name": "Daybreak", "timezone": "UTC", "latitude": 0, "longitude": 0})


class Stopped(Exception):
    """The server is shutting down, which is no failure of the run."""


def _run_here(label: str, task: Callable[..., Any], *args: object) -> Any:
    return task(*args)


class Loop:
    def __init__(
        self,
        site_folder: Path,
        store: Store,
        overrides: Mapping[str, object] | None = None,
        *,
        clock: Clock = utc,
        run: Runner = _run_here,
        send: Sender = send_by_apprise,
    ) -> None:
        self._place = (site_folder, store, dict(overrides or {}))
        self._store, self._clock, self._run = store, clock, run
        self._notifier = Notifier(store, send)
        self._settings: Settings | None = None
        self._inputs: object = None
        self._inputs_acted_on: object = None
        self._island: object = ((False, None), None)

    @property
    def settings(self) -> Settings | None:
        """As last read without fault."""
        return self._settings

    def tick(self) -> None:
        with ExitStack() as held:
            try:
                held.enter_context(self._store.disk.lock("loop", 0))
            except Timeout:
                return  # another copy is at it
            except OSError:
                pass  # nobody can store a plan either, and that failure is worth a notice
            settings = self.read_settings()
            try:
                self._work(settings)
            except Stopped:
                return
            except Exception as error:
                self._fail(error, settings)
            self._notifier.deliver(settings, utc(self._clock()))

    def read_settings(self) -> Settings:
        """From the site's folder or, while that is broken, as last known."""
        try:
            folder, _, overrides = self._place
            site = load_site(folder, overrides)
            files = [file for kind in KINDS if (file := site.settings.sources.of(kind).file)]
            self._settings = site.settings
            self._inputs = site, [signature(folder / file) for file in files]
        except DaybreakError as error:
            self._inputs = str(error)
            if self._settings is None and (entry := self._store.operating(self._clock())):
                self._settings = self._store.load(entry.id).site.settings
        return self._settings or _UNREAD

    def _work(self, settings: Settings) -> None:
        now, status = utc(self._clock()), self._store.status()
        # A restart, an edit or a new file may have mended a fault, or brought news.
        edited, self._inputs_acted_on = self._inputs != self._inputs_acted_on, self._inputs
        island_news = self._island_news(settings, now)
        if status.retry_at and status.failed_at and not (edited or island_news):
            morning_since = status.failed_at < run_time(settings, now) <= now
            if status.failed_at <= now < status.retry_at and not morning_since:
                return
        if due(settings, self._store, now):
            self._attempt(PLANNING, tasks.morning, now)
        elif island_news or status.failure or self._watch_is_due(settings, now, edited):
            self._attempt(WATCHING, tasks.watch, now)

    def _watch_is_due(self, settings: Settings, now: datetime, edited: bool) -> bool:
        last, every = self._store.status().watched_at, timedelta(minutes=settings.schedule.watch_minutes)
        return bool(every) and (edited or last is None or not last <= now < last + every)

    def _island_news(self, settings: Settings, now: datetime) -> bool:
        """Word of an island cannot wait for the watch. Each step of one is news too, as it may outlast its plan's."""
        try:
            island = islanded(self._store.readings(), now)
            news: object = (island, now.timestamp() // (60 * settings.step_minutes) if island[0] else None)
        except DaybreakError as error:
            news = str(error)  # the run will fail on it, and say so
        seen, self._island = self._island, news
        return news != seen

    def _fail(self, error: Exception, settings: Settings) -> None:
        if not isinstance(error, DaybreakError):
            log.error("The run met a fault", exc_info=error)
        failures = self._store.status().failures + 1
        wait = min(timedelta(minutes=settings.schedule.retry_minutes) * 2 ** min(failures - 1, 6), LONGEST_WAIT)
        ended, message = utc(self._clock()), str(error) or type(error).__name__
        log.error("The run failed, and is tried again in %d minutes: %s", wait.total_seconds() / 60, message)
        self._store.set_status(failure=message, failed_at=ended, failures=failures, retry_at=ended + wait)

    def _attempt(self, label: str, task: Callable[..., tasks.Outcome], now: datetime) -> None:
        outcome = self._run(label, task, *self._place, now)
        changes: dict[str, object] = {"watched_at": now, "watch_failure": outcome.warning}
        if outcome.warning and outcome.warning != self._store.status().watch_failure:
            log.warning("The sources cannot be watched: %s", outcome.warning)
        if outcome.plan:
            log.info("Stored plan %s", outcome.plan)
            changes["last_success"] = now
        self._store.set_status(failure=None, failed_at=None, failures=0, retry_at=None, **changes)
