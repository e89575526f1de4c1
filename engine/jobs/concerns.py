"""What is wrong now and needs a person. The banners, the metrics and the notices all read this one list."""

import logging
from collections.abc import Callable, Iterator
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property
from typing import get_args

from engine.errors import DaybreakError
from engine.jobs.course import REMEMBERED, Course
from engine.jobs.departures import departures
from engine.jobs.fit import NOT_TO_BE_FOLLOWED, UNSEEN, Fit, fit, grid_unseen
from engine.jobs.fuel import delivery_findings
from engine.jobs.grid import outages_at
from engine.jobs.shortfall import shortfalls, uncounted
from engine.jobs.slack import sizes_kwh
from engine.jobs.standing import for_another_grid, ruling
from engine.jobs.unshed import to_shed
from engine.site.operations import NoticeKind
from engine.site.schema import Site
from engine.store import Store
from engine.store.exports.document import local
from engine.store.measured import islanded, overdue

log = logging.getLogger("daybreak.loop")
KINDS: tuple[NoticeKind, ...] = (
    "islanded",
    "reserve_short",
    "approval_needed",
    "site_broken",
    "watch_blind",
    "approval_ending",
    "link_down",
    "reading_questioned",
    "clock_wrong",
)
DAY = timedelta(days=1)
LONGEST_RUN = timedelta(hours=1)


@dataclass(frozen=True)
class Concern:
    kind: NoticeKind
    title: str
    text: str
    key: str | None
    """Concerns of one kind and key are the same news. None while it is not worth waking anyone."""
    critical: bool = False
    hours: tuple[datetime, datetime] | None = None
    size: tuple[float, float] | None = None
    harm_at: datetime | None = None
    """These three are as a notice's."""


def concerns(site: Site | None, store: Store, now: datetime) -> list[Concern]:
    """The most urgent first. `site` is the last good one; default: the operating plan's."""
    if site is None and (entry := store.operating(now)):
        site = store.load(entry.id).site
    if site is None:
        return []
    look = _Look(site, store, now)
    found: list[Concern] = []
    checks: tuple[Callable[[], Iterator[Concern]], ...] = (
        look.island,
        look.measurements,
        look.deliveries,
        look.energy,
        look.shedding,
        look.approval_needed,
        look.approval_ending,
        look.watch,
        look.link,
        look.questions,
        look.clock,
    )
    for check in checks:
        try:
            found += check()
        except Exception as error:  # one check's failure must not hide what the others find
            if not isinstance(error, DaybreakError):
                log.exception("A check met a fault")
            told = str(error) if isinstance(error, DaybreakError) else "Daybreak met a fault. Its log has the details."
            key = None if told == store.status().failure else f"{now:%F} unchecked"
            found.append(Concern("watch_blind", "The site cannot be checked", told, key, True))
    return sorted(dict.fromkeys(found), key=lambda concern: get_args(NoticeKind).index(concern.kind))


class _Look:
    def __init__(self, site: Site, store: Store, now: datetime) -> None:
        self.site, self.store, self.now = site, store, now
        self.rules, self.status = site.settings.schedule, store.status()

    @cached_property
    def fit(self) -> Fit:
        return fit(self.store, self.now, self.site)

    def at(self, time: datetime) -> str:
        return local(time, self.site.settings.timezone, "%a %H:%M")

    def lasting(self, since: datetime | None, minutes: float) -> str | None:
        """A key once it has lasted, and a new one for each further day."""
        age = abs(self.now - (since or self.now))
        return f"{since} {age // DAY}" if age >= timedelta(minutes=minutes) else None

    def island(self) -> Iterator[Concern]:
        readings = self.store.readings(self.now)
        if not (self.site.has_grid and islanded(readings, self.now)[0]):
            return
        since = self.store.measurements.islands(readings)[-1][0]
        try:
            covered = self.fit.in_force and not self.fit.has("islanded")
        except DaybreakError:
            covered = False
        text = "An approved island plan is in force." if covered else self.uncovered()
        text += " Survival assumes that vehicles have stopped charging." * bool(self.site.lots)
        key = self.lasting(since, 0)
        if due := overdue(readings, self.now):
            text = (
                f"It was due back {self.at(due)}, and nobody has confirmed it. The site counts as islanded until "
                f"you report the grid's state. {text}"
            )
            yield Concern("islanded", "Is the grid back?", text, f"{key} {due}", True)
        else:
            yield Concern("islanded", "The site is islanded", f"Since {self.at(since)}. {text}", key, not covered)

    def uncovered(self) -> str:
        """Whether anyone has to approve the island's plan. This is told before that plan is made."""
        rules = self.site.settings.approval.standing
        with suppress(DaybreakError):
            entry = self.store.operating(self.now)
            made = entry and entry.covers(self.now) and self.store.load(entry.id).state.islanded
            if not (made or self.status.failure) and {"island", "no_critical_finding"} & set(rules):
                proviso = "" if "island" in rules else " if it has no critical finding"
                return f"A plan for it is being made, and is to approve itself{proviso}."
            if entry and made and not entry.approval and ruling(self.site, self.store, entry, self.now).granted:
                return "A plan for it is about to approve itself."
        return "No approved plan is made for that yet."

    def measurements(self) -> Iterator[Concern]:
        island = not self.site.has_grid or islanded(self.store.readings(self.now), self.now)[0]
        for one in departures(self.site, self.store, self.now):
            # The same fault is graver once the grid has gone.
            key, critical = f"{one.code} {one.name} {island}", island or one.code == "generator_stopped"
            if one.empty_at:
                # Its last hour is worth one more call.
                key += f" {one.empty_at - self.now < timedelta(hours=1)}"
                yield Concern("reserve_short", one.title, one.text, key, True, harm_at=one.empty_at)
            else:
                yield Concern("reserve_short", one.title, one.text, key, critical, size=(one.load_scale, 0.25))

    def deliveries(self) -> Iterator[Concern]:
        for one in delivery_findings(Course(self.site, self.store, self.now, self.now), self.now):
            if one.code == "delivery_unconfirmed":
                text, key = f"{one.cause} {one.consequence} {one.action}", f"{one.subjects} {one.start}"
                yield Concern("reserve_short", "Has the fuel come?", text, key)

    def energy(self) -> Iterator[Concern]:
        entry = self.fit.approved if self.fit.approved and self.fit.approved.covers(self.now) else self.fit.operating
        if entry is None or not entry.covers(self.now):
            return
        found = shortfalls(self.site, self.store, entry, self.now)
        if not found and self.fit.operating and self.fit.operating.id != entry.id:
            found = shortfalls(self.site, self.store, self.fit.operating, self.now)
            # Its start has passed without approval. That is told as such, and the next re-plan mends it.
            found = [replace(one, needed_by=None) for one in found]
        if not found:
            return
        text = " ".join(one.text for one in found[:3]) + " Survival is shorter than that plan shows."
        if times := [one.needed_by for one in found if one.needed_by]:
            # Another store, or a further quarter of one, is news again.
            sizes = sizes_kwh(self.site)
            lack = max((one.planned_kwh - one.kwh) / max(sizes[one.name], 1) for one in found)
            key = " ".join(one.name for one in found) if any(one.measured for one in found) else None
            hours = (self.now, max(min(times), self.now) + timedelta(hours=3))
            yield Concern("reserve_short", "The reserve is short", text, key, True, hours, (lack, 0.25))
        else:
            yield Concern("reserve_short", "There is less energy than planned", text, None)

    def shedding(self) -> Iterator[Concern]:
        course, entry = Course(self.site, self.store, self.now, self.now), self.fit.approved
        if (
            entry
            and self.fit.in_force
            and course.islanded_at(self.now)
            and (text := to_shed(course.evidence, entry, course.islanded_at))
        ):
            yield Concern("reserve_short", "Load must be shed", text, "shed", True)

    def approval_needed(self) -> Iterator[Concern]:
        waiting, approved = self.fit.successor, self.fit.approved
        reasons = [one for one in self.fit.misfits if one.code not in ("ended", "not_started", "grid_unseen")]
        if not waiting and (edited := next((one for one in reasons if one.code == "site_edited"), None)):
            # The plan that follows, or the run's failure, is what is sent.
            yield Concern("approval_needed", "A new plan is needed", edited.message, None, True)
        if not (waiting and approved and reasons) or waiting.approval:
            return
        if for_another_grid(self.site, self.store, waiting, self.now):
            # Approving it would not help, and its notice would stand for that of the plan which will.
            text = "The grid has come or gone since the newest plan was made."
            yield Concern("approval_needed", "A new plan is needed", text, None, True)
            return
        refusal = ruling(self.site, self.store, waiting, self.now)
        text = f"Approve plan {waiting.id}: until then its figures do not hold, as devices follow {approved.id}."
        if self.fit.has(*NOT_TO_BE_FOLLOWED):
            text = f"Approve plan {waiting.id}: until then devices have no plan to follow."
        text = " ".join([text, *(one.message for one in reasons[:3])])
        if refusal.why and not refusal.granted:
            text += f" Standing approval does not apply. {refusal.why}"
        key = " ".join([approved.id, *sorted({one.code for one in reasons})])
        yield Concern("approval_needed", "A new plan needs approval", text, key, True)

    def approval_ending(self) -> Iterator[Concern]:
        end = approved_until(self.store, self.now)
        if end is None or not -REMEMBERED < end - self.now <= timedelta(hours=self.rules.approval_warning_hours):
            return
        waiting = self.fit.operating
        to_do = "Make a new plan and approve it."
        if waiting and not waiting.approval and waiting.end > max(end, self.now):
            to_do = f"Approve plan {waiting.id}."
        if end > self.now:
            text = f"From {self.at(end)} devices have no plan to follow. {to_do}"
            yield Concern("approval_ending", "The approval is running out", text, f"{end} soon")
        else:
            text = f"Since {self.at(end)} devices have had no plan to follow. {to_do}"
            key = f"{end} over"
            if waiting and not waiting.approval and waiting.covers(self.now):
                # A storm makes it news again.
                if any(one.end > self.now for one in self.store.load(waiting.id).summary.windows):
                    text, key = f"{text} Until then nothing makes ready for the window.", f"{key} window"
                if (refusal := ruling(self.site, self.store, waiting, self.now)).why and not refusal.granted:
                    text += f" Standing approval does not apply. {refusal.why}"
            yield Concern("approval_ending", "The approval has run out", text, key, True)

    def watch(self) -> Iterator[Concern]:
        status, every = self.status, timedelta(minutes=self.rules.watch_minutes)
        if status.site_failure:
            # A failed run has told of the same fault.
            key = None if status.failure == status.site_failure else self.lasting(status.site_broken_since, 0)
            text = f"The watch goes on with the last good site, without your edit.\n{status.site_failure}"
            yield Concern("site_broken", "The site's files cannot be read", text, key)
        if status.watch_failure:
            key = self.lasting(status.blind_since, self.rules.blind_minutes) if every else None
            text = f"A storm could be missed. {status.watch_failure}"
            yield Concern("watch_blind", "The sources could not be watched", text, key)
        elif every and status.watched_at and self.now > status.watched_at + 2 * every + LONGEST_RUN:
            text = f"A storm could be missed. They were last read {self.at(status.watched_at)}."
            key = None if status.failure else self.lasting(status.watched_at, 0)
            yield Concern("watch_blind", "The sources are not being watched", text, key)

    def link(self) -> Iterator[Concern]:
        if self.site.settings.mqtt.host and self.status.link_failure:
            since, wait = self.status.link_down_since, timedelta(minutes=self.rules.blind_minutes)
            # An input that fails after the notice has gone is news again, once that has lasted too.
            for began in sorted(time for _, time in self.status.link_silent):
                if since and since + wait <= began <= self.now - wait:
                    since = began
            key = self.lasting(since, self.rules.blind_minutes)
            cut_off = any(end is None for _, end in self.status.link_gaps)
            course = Course(self.site, self.store, self.now, self.now)
            text = self.status.link_failure + uncounted(course, course.unheard)
            if grid_unseen(self.site, self.store) and not course.islanded_at(self.now):
                yield Concern("link_down", "An island could pass unseen", f"{UNSEEN} {text}", key, size=(cut_off, 0.5))
            else:
                yield Concern("link_down", "The live link has a fault", text, key, size=(cut_off, 0.5))

    def questions(self) -> Iterator[Concern]:
        if asked := self.store.measurements.questions(self.now):
            asked = sorted(asked, key=lambda one: one.time, reverse=True)
            key = f"{asked[0].time:%F} {asked[0].place}"
            yield Concern("reading_questioned", "A reading is in doubt", " ".join(one.text for one in asked[:3]), key)
        listed = outages_at(self.site, [], self.now) if self.site.has_grid else []
        if listed and not outages_at(self.site, self.store.readings(self.now), self.now):
            text = (
                "The grid is reported to be there, but plans take it to be off as announced, and may shed load. "
                "If the outage is over or put off, change it in outages.csv."
            )
            yield Concern("reading_questioned", "An announced outage is in doubt", text, f"{listed[0].start} outage")

    def clock(self) -> Iterator[Concern]:
        for entry in self.store.contenders(now=self.now):
            if entry.misdated and abs(self.now - entry.misdated.time) < DAY:
                text = f"Plan {entry.id} is dated in the future, and no longer counts as the newest. Check the clock."
                yield Concern("clock_wrong", "The clock has jumped", text, str(entry.misdated.time))
                return


def watching(site: Site | None, store: Store, now: datetime) -> bool:
    """Whether a storm or an island would be noticed, planned for and told."""
    status = store.status()
    if status.failure or status.site_failure or status.notice_failure:
        return False
    look = _Look(site, store, now) if site else None
    return not any(one.key for one in (*look.watch(), *look.link())) if look else not status.watch_failure


def approved_until(store: Store, now: datetime) -> datetime | None:
    """The end of the unbroken run of approved plans that holds the present, or else of the last one."""
    entries = sorted((entry for entry in store.contenders(now=now) if entry.approval), key=lambda entry: entry.start)
    end = None
    for entry in (entry for entry in entries if entry.end > now - REMEMBERED):
        if (entry.start <= max(now, end or now) or entry.covers(now)) and store.is_whole(entry.id):
            end = max(end or entry.end, entry.end)
    return end
