"""Notices through Apprise. They follow from the store, so one that could not be delivered is simply due again."""

import hashlib
import logging
import os
from collections.abc import Callable, Iterable
from dataclasses import dataclass
from datetime import datetime, timedelta
from zoneinfo import ZoneInfo

from engine.assess.plan import Plan
from engine.errors import DaybreakError
from engine.jobs.changes import span
from engine.site.operations import NoticeKind
from engine.site.settings import Settings
from engine.store import Store
from engine.store.disk import append_line, read_lines, signature
from engine.store.exports.document import approval_words, local, status_words

log = logging.getLogger("daybreak.notices")
URLS_VARIABLE = "DAYBREAK_NOTIFY"
RETRY = timedelta(minutes=5)


@dataclass(frozen=True)
class Notice:
    kind: NoticeKind
    key: str
    title: str
    body: str
    hours: tuple[datetime, datetime] | None = None
    """Notices of one kind and key whose hours overlap are the same news, whichever plan they come from."""


Sender = Callable[[str, Notice], bool]


def due_notices(settings: Settings, store: Store, now: datetime) -> list[Notice]:
    found, zone, status = [], settings.timezone, store.status()
    entry = store.operating(now, settings.name)
    if status.failure and status.failed_at:
        day = status.failed_at.astimezone(ZoneInfo(zone)).date()
        left = f"The last good plan, {entry.id}, ends {local(entry.end, zone)}." if entry else "There is no plan."
        body = f"{status.failure}\n{left} Daybreak keeps trying."
        found.append(Notice("run_failed", f"{day} {status.last_success}", "the run failed", body))
    if entry and entry.covers(now):
        plan = store.load(entry.id)
        summary = plan.summary
        lines = [summary.verdict, *summary.changes, f"Plan {plan.id}. {approval_words(entry)}."]
        lines += [] if summary.status == "optimal" else [f"Status {status_words(entry)}."]
        found.append(Notice("plan_ready", plan.id, "a plan is ready", "\n".join(lines)))
        for window in summary.windows:
            body = f"{span(window, zone)}: {window.probability:.0%} chance of losing the grid. {window.reason}."
            found.append(Notice("window_opened", "", "a window has opened", body, (window.start, window.end)))
        found += _at_risk(plan)
    return [one for one in found if one.kind in settings.notices.send and (one.hours is None or one.hours[1] > now)]


def _at_risk(plan: Plan) -> Iterable[Notice]:
    """Critical load that the schedule sheds, or that would not outlast an outage that starts in a window."""
    zone, title = plan.summary.timezone, "critical load is at risk"
    shed = plan.tables["buses"].groupby("time")["critical_shed_kw"].sum()
    if len(shed := shed[shed > 0.01]):
        first, last = shed.index[0], shed.index[-1] + plan.forecast.step
        body = (
            f"The plan cannot serve {shed.sum() * plan.forecast.step_hours:,.1f} kWh of critical load between "
            f"{local(first, zone, '%a %H:%M')} and {local(last, zone, '%a %H:%M')}."
        )
        yield Notice("critical_at_risk", "shed", title, body, (first, last))
    if plan.summary.indices.critical_survival_hours is None:
        return
    hours = plan.tables["survival"].merge(plan.tables["steps"][["time", "outage_hours"]], on="time")
    short = hours[(hours["critical_hours"] < hours["outage_hours"] - 1e-6) & ~hours["critical_at_least"].astype(bool)]
    for window in plan.summary.windows:
        inside = short[(short["time"] > window.start - timedelta(hours=1)) & (short["time"] < window.end)]
        if len(inside):
            worst = inside.loc[inside["critical_hours"].idxmin()]
            body = (
                f"If the grid fails at {local(worst['time'], zone, '%a %H:%M')}, critical load lasts "
                f"{worst['critical_hours']:.3g} h of an outage of {worst['outage_hours']:.3g} h. {window.reason}."
            )
            yield Notice("critical_at_risk", "window", title, body, (window.start, window.end))


def send_by_apprise(url: str, notice: Notice) -> bool:
    import apprise

    # Its messages can quote a URL, and a URL holds the password.
    logging.getLogger("apprise").disabled = True
    kinds = {"plan_ready": apprise.NotifyType.INFO, "window_opened": apprise.NotifyType.WARNING}
    service = apprise.Apprise()
    if not service.add(url):
        raise DaybreakError("is not a URL that Apprise knows")
    kind = kinds.get(notice.kind, apprise.NotifyType.FAILURE)
    return bool(service.notify(notice.body, notice.title, kind, body_format=apprise.NotifyFormat.TEXT))


class Notifier:
    """Sends each notice once to each address. Call it while holding the loop's lock."""

    def __init__(self, store: Store, send: Sender = send_by_apprise) -> None:
        self._store, self._send = store, send
        self._path = store.folder / "notices.jsonl"
        self._read: tuple[object, list[dict]] = (None, [])
        self._unrecorded: list[dict] = []
        self._failed: dict[str, tuple[datetime, str]] = {}

    def deliver(self, settings: Settings, now: datetime) -> None:
        urls = os.environ.get(URLS_VARIABLE, "").split()
        notices = due_notices(settings, self._store, now) if urls else []
        faults = []
        for number, url in enumerate(urls, 1):
            address = hashlib.sha256(url.encode()).hexdigest()[:8]
            if address not in self._failed or self._failed[address][0] <= now:
                self._failed.pop(address, None)
                for notice in notices:
                    if self._sent(address, notice):
                        continue
                    if fault := self._try(url, notice, settings):
                        self._failed[address] = now + RETRY, f"Address {number} of {URLS_VARIABLE} {fault}."
                        log.warning("%s", self._failed[address][1])
                        break
                    self._remember(address, notice, now)
            faults += [self._failed[address][1]] if address in self._failed else []
        self._store.set_status(notice_failure=" ".join(faults) or None)

    def _try(self, url: str, notice: Notice, settings: Settings) -> str | None:
        body = f"{notice.body}\n{settings.notices.link}".strip()
        try:
            taken = self._send(url, Notice(notice.kind, notice.key, f"{settings.name}: {notice.title}", body))
        except DaybreakError as error:
            return str(error)
        except Exception:  # a plugin's own fault must not stop the loop, and its text may hold the URL
            taken = False
        return None if taken else "did not take a notice"

    def _sent(self, address: str, notice: Notice) -> bool:
        if (seen := signature(self._path)) != self._read[0]:
            self._read = seen, read_lines(self._path)
        for line in self._read[1] + self._unrecorded:
            if (line.get("to"), line.get("kind"), line.get("key")) == (address, notice.kind, notice.key):
                if notice.hours is None:
                    return True
                start, end = map(datetime.fromisoformat, line["hours"])
                if start < notice.hours[1] and notice.hours[0] < end:
                    return True
        return False

    def _remember(self, address: str, notice: Notice, now: datetime) -> None:
        hours = notice.hours and [moment.isoformat() for moment in notice.hours]
        line = {"time": now.isoformat(), "to": address, "kind": notice.kind, "key": notice.key, "hours": hours}
        log.info("Sent the notice: %s", notice.title)
        try:
            with self._store.disk.writing():
                append_line(self._path, line)
        except DaybreakError:
            self._unrecorded.append(line)
