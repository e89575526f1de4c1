"""What a server runs beside its pages: the queue, the loop on its scheduler, and the live link."""

from __future__ import annotations

import logging
import threading
from collections.abc import Callable, Mapping
from contextlib import suppress
from dataclasses import replace
from datetime import datetime, timedelta
from pathlib import Path
from typing import TYPE_CHECKING, Any

from apscheduler.schedulers.background import BackgroundScheduler
from apscheduler.triggers.cron import CronTrigger

from engine.errors import DaybreakError, InputError
from engine.jobs import tasks
from engine.jobs.concerns import Concern, concerns
from engine.jobs.fit import overtaken
from engine.jobs.good_site import usable_site
from engine.jobs.live import BEAT_SECONDS, Live
from engine.jobs.loop import WATCHING, Clock, Loop, Stopped
from engine.jobs.queue import Job, JobQueue
from engine.jobs.timetable import Health, health
from engine.site.loading import load_site
from engine.site.schema import Site
from engine.site.settings import Settings
from engine.store import Entry, Store
from engine.store.schema import utc

if TYPE_CHECKING:
    from engine.assess.event import Drill, Event

log = logging.getLogger("daybreak.loop")
SITE_OWNER = "site"
"""Owns the jobs that are everyone's business."""
TICK_SECONDS = 30
URGENT_SECONDS = 5
FIRST_READINGS_SECONDS = 15
# The workers' imports would take the cores from the first requests.
WARM_UP_AFTER = timedelta(seconds=2)


class Service:
    def __init__(
        self, site_folder: Path, store: Store, overrides: Mapping[str, object] | None = None, *, clock: Clock = utc
    ) -> None:
        self.site_folder, self.store, self.overrides = Path(site_folder).absolute(), store, dict(overrides or {})
        self.queue = JobQueue()
        self.loop = Loop(self.site_folder, store, self.overrides, clock=clock, run=self._run)
        self.live = Live(store, self.now, self.wake)
        self._clock = clock
        self._link_thread: threading.Thread | None = None
        self._scheduler: BackgroundScheduler | None = None
        self._thread: threading.Thread | None = None
        self._woken, self._stopping = threading.Event(), threading.Event()
        self._guard = threading.Lock()
        self._prepared: str | None = None

    def now(self) -> datetime:
        return utc(self._clock())

    def site(self) -> Site:
        """As it is on disk now."""
        return load_site(self.site_folder, self.overrides)

    def good_site(self) -> Site | None:
        """As it is on disk now or, while that is broken, as last known."""
        try:
            return usable_site(self.site_folder, self.store, self.overrides)[0]
        except InputError:
            return None

    def concerns(self, now: datetime | None = None) -> list[Concern]:
        return concerns(self.loop.site, self.store, utc(now or self.now()))

    def overtaken(self, entry: Entry, now: datetime | None = None) -> str:
        """Why this plan's survival and verdict must not be shown any more. Empty while they may be."""
        return overtaken(self.store, entry, utc(now or self.now()), self.loop.site)

    def start(self, schedule: bool = True) -> None:
        if not schedule:
            self.queue.start()
        elif self._thread is None:
            # APScheduler only rings the bell. One thread does the work, so ticks never overlap and none is dropped.
            logging.getLogger("apscheduler").setLevel(logging.WARNING)
            self._scheduler = BackgroundScheduler(timezone="UTC", job_defaults={"misfire_grace_time": None})
            self._scheduler.add_job(self._woken.set, "interval", seconds=TICK_SECONDS)
            self._scheduler.add_job(self.queue.start, "date", run_date=utc() + WARM_UP_AFTER)
            self._scheduler.start()
            self._woken.set()
            self._thread = threading.Thread(target=self._keep_ticking, name="loop", daemon=True)
            self._thread.start()
            self._link_thread = threading.Thread(target=self._keep_linked, name="link", daemon=True)
            self._link_thread.start()

    def successor(self, site_folder: Path, store: Store) -> Service:
        """One for another site, which runs its loop and link if this one does. This one is left to be stopped."""
        service = type(self)(site_folder, store, self.overrides, clock=self._clock)
        if self._thread is not None:
            service.start()
        return service

    def stop(self) -> None:
        self._stopping.set()
        self._woken.set()
        self.queue.stop()
        for thread in filter(None, (self._thread, self._link_thread)):
            thread.join(10)
        if self._scheduler and self._scheduler.running:
            self._scheduler.shutdown(wait=False)

    def wake(self) -> None:
        """Look at once whether a plan is called for, as after an upload or an edit of the site."""
        self._woken.set()

    def health(self, now: datetime | None = None) -> Health:
        return health(self.loop.settings, self.store, utc(now or self.now()))

    def planning(self) -> Job | None:
        """The morning run or re-plan under way. A look at the sources counts once it has led to one."""
        jobs = (job for job in self.queue.jobs(SITE_OWNER)[::-1] if not job.finished)
        return next((job for job in jobs if job.label != WATCHING or job.progress > 0), None)

    def replan(self, who: str) -> Job:
        """Plan the remaining hours again. Asking while an earlier request still waits joins that one."""
        with self._guard:
            for job in self.queue.jobs(SITE_OWNER):
                if job.label == "Re-plan" and job.status == "queued":
                    return job
            place = (self.site_folder, self.store, self.overrides)
            now = None if self._clock is utc else self._clock()
            return self.queue.submit(tasks.replan, *place, who, now, owner=SITE_OWNER, label="Re-plan", lane="loop")

    def what_if(self, plan_id: str, overrides: Mapping[str, object], owner: str, who: str) -> Job:
        """Bad overrides are refused here, before anything is queued."""
        from engine.jobs.variation import varied_site

        varied_site(self.store.load(plan_id), overrides)
        arguments = (self.store, plan_id, dict(overrides), who, None if self._clock is utc else self._clock())
        return self.queue.submit(tasks.what_if, *arguments, owner=owner, label="What-if", lane="what_if")

    def drill(self, plan_id: str, event: Event) -> Drill:
        why = self.overtaken(self.store.entry(plan_id))
        made = self.queue.result(self.queue.submit(tasks.drill, self.store, plan_id, event, owner="", lane="drill"))
        verdict = f"{why} This drill does not know that, so it may promise too much. {made.summary.verdict}"
        return replace(made, summary=made.summary.model_copy(update={"verdict": verdict})) if why else made

    def prepare_drills(self, plan_id: str) -> None:
        """Have the drill worker compile this plan's model, so that the first drill is as quick as the rest."""
        if plan_id != self._prepared:
            try:
                self.queue.submit(tasks.prepare_drills, self.store, plan_id, owner="", lane="drill")
                self._prepared = plan_id
            except DaybreakError:
                return  # it is busy, and so warm

    def _run(self, label: str, task: Callable[..., Any], *args: object) -> Any:
        try:
            job = self.queue.submit(task, *args, owner=SITE_OWNER, label=label, lane="loop")
            while not self.queue.wait(job.id, job.owner, URGENT_SECONDS).finished:
                self.loop.tell_urgent()
            return self.queue.result(job)
        except DaybreakError as error:
            if self._stopping.is_set():
                raise Stopped from error
            raise

    def _keep_linked(self) -> None:
        while not self._stopping.wait(BEAT_SECONDS):
            try:
                self.live.beat(self.loop.site)
            except Exception:
                log.exception("The link met a fault, and carries on")
        self.live.close()

    def _hear_the_site(self) -> None:
        """After a power cut the first plan should start from the batteries as they are."""
        with suppress(Exception):  # the first tick will meet it too, and say so
            if self.loop.read_settings().mqtt.inputs:
                for _ in range(FIRST_READINGS_SECONDS):
                    if self.live.settled() or self._stopping.wait(1):
                        return

    def _keep_ticking(self) -> None:
        set_for = None
        self._hear_the_site()
        while self._woken.wait() and not self._stopping.is_set():
            self._woken.clear()
            try:
                self.loop.tick()
                settings = self.loop.settings
                if self._scheduler and settings and set_for != (settings.schedule.run_at, settings.timezone):
                    set_for = settings.schedule.run_at, settings.timezone
                    trigger = morning_trigger(settings)
                    self._scheduler.add_job(self._woken.set, trigger, id="morning", replace_existing=True)
            except DaybreakError as error:
                log.error("%s", error)
            except Exception:
                log.exception("The loop met a fault, and carries on")


def morning_trigger(settings: Settings) -> CronTrigger:
    """A trigger takes the machine's zone unless it is told the site's."""
    at = settings.schedule.run_at
    return CronTrigger(hour=at.hour, minute=at.minute, second=at.second, timezone=settings.timezone)
