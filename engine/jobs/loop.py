"""The unattended loop. Each tick looks at the store and the clock and does what is due, so it is safe to repeat."""

import logging
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from filelock import Timeout

from engine.errors import DaybreakError
from engine.jobs import tasks
from engine.jobs.delivery import Sender, send_by_apprise
from engine.jobs.departures import departures, keep_stopped
from engine.jobs.edits import edits
from engine.jobs.good_site import remember, usable_site
from engine.jobs.grid import keep_island
from engine.jobs.lookout import Lookout
from engine.jobs.notices import Notifier
from engine.jobs.remainder import catching_up, covering
from engine.jobs.standing import approve_standing
from engine.jobs.timetable import due, run_time
from engine.site.schema import Site
from engine.site.settings import Settings
from engine.site.sources import KINDS
from engine.store import Store
from engine.store.disk import signature
from engine.store.measured import islanded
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
        self._notifier, self._lookout = Notifier(store, send), Lookout(store)
        self.site: Site | None = None
        """As last read without fault."""
        self._site_fault: str | None = None
        self._inputs: object = None
        self._inputs_acted_on: object = None
        self._seen: object = ((False, None), None, [], None)

    @property
    def settings(self) -> Settings | None:
        return self.site.settings if self.site else None

    def tick(self) -> None:
        settings = self.read_settings()
        with ExitStack() as held:
            try:
                held.enter_context(self._store.disk.lock("loop", 0))
            except Timeout:
                return  # another copy is at it
            except OSError:
                pass  # nobody can store a plan either, and that failure is worth a notice
            try:
                self._guarded(self._keep_house, settings)
                self._guarded(self._work, settings)
                self._guarded(self._approve, settings)
            except Stopped:
                return
            self._notifier.deliver(settings, utc(self._clock()), self.site)

    def tell_urgent(self) -> None:
        """Inside a tick: the notices that cannot wait for a solve."""
        if self.site:
            self._notifier.deliver(self.site.settings, utc(self._clock()), self.site, ("islanded", "reserve_short"))

    def read_settings(self) -> Settings:
        """From the site's folder or, while that is broken, as last known."""
        folder, store, overrides = self._place
        try:
            site, fault = usable_site(folder, store, overrides)
        except DaybreakError as error:
            self._inputs = self._site_fault = str(error)
            return self.settings or _UNREAD
        files = [file for kind in KINDS if (file := site.settings.sources.of(kind).file)]
        files += filter(None, [site.settings.sources.export_prices.file])
        self.site, self._site_fault = site, str(fault) if fault else None
        self._inputs = site, self._site_fault, [signature(folder / file) for file in files]
        return site.settings

    def _guarded(self, work: Callable[[Settings], None], settings: Settings) -> None:
        try:
            work(settings)
        except Stopped:
            raise
        except Exception as error:
            self._fail(error, settings)

    def _keep_house(self, settings: Settings) -> None:
        now, status, fault = utc(self._clock()), self._store.status(), self._site_fault
        if fault and fault != status.site_failure:
            log.warning("The site cannot be read: %s", fault)
        self._store.set_status(site_failure=fault, site_broken_since=fault and (status.site_broken_since or now))
        if self.site and not fault and self._inputs != self._inputs_acted_on:
            remember(self.site, self._store)
        with suppress(DaybreakError):  # the run will fail on it too, and say so
            self._store.set_aside_misdated(now)
            if self.site:
                keep_island(self.site, self._store, now)
                keep_stopped(self.site, self._store, now)

    def _approve(self, settings: Settings) -> None:
        if self.site:
            approve_standing(self.site, self._store, utc(self._clock()))

    def _work(self, settings: Settings) -> None:
        now, status = utc(self._clock()), self._store.status()
        # A restart, an edit or a new file may have mended a fault, or brought news.
        edited, self._inputs_acted_on = self._inputs != self._inputs_acted_on, self._inputs
        if news := self._news(settings, now):
            self.tell_urgent()
        waiting = False
        if status.retry_at and status.failed_at and not (edited or news):
            morning_since = status.failed_at < run_time(settings, now) <= now
            waiting = status.failed_at <= now < status.retry_at and not morning_since
        watch = news or self._watch_is_due(settings, now, edited)
        if not watch and self.site and self._lookout.has_news(self.site, now):
            watch, waiting = True, False
        if not due(settings, self._store, now):
            if not waiting and (watch or status.failure):
                self._succeed(self._task(WATCHING, tasks.watch, now), now)
            return
        if not waiting:
            self._guarded(lambda _: self._succeed(self._task(PLANNING, tasks.morning, now), now), settings)
        if watch and self._store.status().failure and self.site and self._store.operating(now):
            self._watch_meanwhile(now)

    def _task(self, label: str, task: Callable[..., tasks.Outcome], now: datetime) -> tasks.Outcome:
        """It may wait minutes for its turn, so it reads a real clock itself."""
        outcome: tasks.Outcome = self._run(label, task, *self._place, None if self._clock is utc else now)
        return outcome

    def _watch_meanwhile(self, now: datetime) -> None:
        """A morning run that fails must not stop the watch over the last good plan, nor be hidden by it."""
        try:
            outcome = self._task(WATCHING, tasks.watch, now)
        except DaybreakError as error:
            outcome = tasks.Outcome(warning=str(error))
        self._watched(outcome, now)

    def _watch_is_due(self, settings: Settings, now: datetime, edited: bool) -> bool:
        last, every = self._store.status().watched_at, timedelta(minutes=settings.schedule.watch_minutes)
        if (
            edited
            and self.site
            and (entry := covering(self.site, self._store, now))
            and edits(self.site, self._store, entry)
        ):
            return True
        return bool(every) and (edited or last is None or not last <= now < last + every)

    def _news(self, settings: Settings, now: datetime) -> bool:
        """What is measured cannot wait for the watch. An island may outlast its plan's: each step is news."""
        try:
            island = islanded(self._store.readings(now), now)
            step = now.timestamp() // (60 * settings.step_minutes) if island[0] else None
            entry = self._store.operating(now)
            short = entry.id if entry and self.site and catching_up(self.site, self._store, now) else None
            found = departures(self.site, self._store, now) if self.site else []
            plan = self._store.load(entry.id) if entry and found else None
            against = [(one.code, one.name, plan is None or one.known_to(plan)) for one in found]
            news: object = (island, step, against, short)
        except DaybreakError as error:
            news = str(error)  # the run will fail on it, and say so
        seen, self._seen = self._seen, news
        # The end of a shortfall is none.
        return news != seen and not (isinstance(news, tuple) and isinstance(seen, tuple) and news == (*seen[:3], None))

    def _fail(self, error: Exception, settings: Settings) -> None:
        if not isinstance(error, DaybreakError):
            log.error("The run met a fault", exc_info=error)
        failures = self._store.status().failures + 1
        wait = min(timedelta(minutes=settings.schedule.retry_minutes) * 2 ** min(failures - 1, 6), LONGEST_WAIT)
        ended, message = utc(self._clock()), str(error) or type(error).__name__
        log.error("The run failed, and is tried again in %d minutes: %s", wait.total_seconds() / 60, message)
        self._store.set_status(failure=message, failed_at=ended, failures=failures, retry_at=ended + wait)

    def _succeed(self, outcome: tasks.Outcome, now: datetime) -> None:
        self._watched(outcome, now)
        made = {"last_success": now} if outcome.plan else {}
        self._store.set_status(failure=None, failed_at=None, failures=0, retry_at=None, **made)

    def _watched(self, outcome: tasks.Outcome, now: datetime) -> None:
        status, warning = self._store.status(), outcome.warning
        if warning and not status.watch_failure:
            log.warning("The sources cannot be watched: %s", warning)
        if outcome.plan:
            log.info("Stored plan %s", outcome.plan)
        since = min(status.blind_since or now, now) if warning else None
        self._store.set_status(watched_at=now, watch_failure=warning, blind_since=since)
