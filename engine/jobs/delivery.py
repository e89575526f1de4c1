"""Sending notices through Apprise: each once to each address, in a length that the address takes."""

import hashlib
import logging
import os
import time
from collections.abc import Callable, Sequence
from concurrent.futures import ThreadPoolExecutor
from dataclasses import dataclass, replace
from datetime import datetime, timedelta

from engine.errors import DaybreakError
from engine.site.operations import NoticeKind
from engine.site.settings import Settings
from engine.store import Store
from engine.store.disk import append_line, read_lines, signature

log = logging.getLogger("daybreak.notices")
URLS_VARIABLE = "DAYBREAK_NOTIFY"
RETRY = timedelta(minutes=5)
SHORTEST = 160
"""One text message, title included."""
_SOONER = timedelta(minutes=30)
_ONCE = ("plan_ready", "self_approved")
"""Events, which do not come back."""
_FLICKER = timedelta(hours=1)
"""A sensor that is wrong every other minute is questioned no more often."""
PATIENCE_SECONDS = 15
"""An address that has failed, and taken this long, leaves the rest of its notices to the next tick."""


@dataclass(frozen=True)
class Notice:
    kind: NoticeKind
    key: str
    title: str
    body: str
    """What matters most comes first, since the end may be cut off."""
    hours: tuple[datetime, datetime] | None = None
    """Notices of one kind and key whose hours overlap are the same news. With hours, an empty key matches any."""
    harm_at: datetime | None = None
    """When the harm begins. Sooner by a fifth of the notice given (half an hour to two hours) is news again."""
    size: tuple[float, float] | None = None
    """How bad it is, and the least rise that is news again. The rise must also be a quarter."""


Sender = Callable[[str, Notice], bool]


def addresses() -> list[str]:
    return os.environ.get(URLS_VARIABLE, "").split()


def shortened(text: str, most: int) -> str:
    """At a word's end, so that no number is cut to a smaller one. Plain dots, as an ellipsis halves a text message."""
    if len(text) <= most:
        return text
    rest, _, link = text.rpartition("\n")
    if rest and link.startswith(("http://", "https://")) and len(link) <= most / 2:
        # The way to the dashboard, which has the rest.
        return f"{shortened(rest, most - len(link) - 1)}\n{link}"
    kept = text[: max(most - 2, 1)]
    return f"{kept[: max(kept.rfind(' '), kept.rfind(chr(10)), 0)] or kept[:-1]}..."


def send_by_apprise(url: str, notice: Notice) -> bool:
    import apprise

    # Its messages can quote a URL, and a URL holds the password.
    logging.getLogger("apprise").disabled = True
    kinds = {"plan_ready": "info", "self_approved": "info", "window_opened": "warning", "approval_ending": "warning"}
    service = apprise.Apprise()
    if not service.add(url):
        raise DaybreakError("is not a URL that Apprise knows")
    channel, title, body = service[0], notice.title, notice.body
    if channel.overflow_mode == "upstream":
        # A channel with no title of its own gets it in the body.
        shares_room = channel.title_maxlen <= 0 or channel.overflow_amalgamate_title
        title = shortened(title, channel.title_maxlen if channel.title_maxlen > 0 else channel.body_maxlen // 2)
        body = shortened(body, channel.body_maxlen - (len(title) + 2) * shares_room)
    kind = apprise.NotifyType(kinds.get(notice.kind, "failure"))
    return bool(service.notify(body, title, kind, body_format=apprise.NotifyFormat.TEXT))


class Courier:
    """Call it while holding the loop's lock."""

    def __init__(self, store: Store, send: Sender) -> None:
        self._store, self._send = store, send
        self._path = store.folder / "notices.jsonl"
        self._read: tuple[object, list[dict]] = (None, [])
        self._unrecorded: list[dict] = []
        self._standing: list[dict] = []
        self._failed: dict[tuple[str, str, str], tuple[datetime, str]] = {}

    def deliver(self, notices: Sequence[Notice], settings: Settings, now: datetime, all_due: bool = True) -> None:
        """In the order given. No address waits for another."""
        urls = addresses()
        if (seen := signature(self._path)) != self._read[0]:
            self._read = seen, read_lines(self._path)
        self._standing = _standing(self._read[1] + self._unrecorded)
        with ThreadPoolExecutor(max(len(urls), 1)) as pool:
            faults = list(pool.map(lambda url: self._to(url, notices, settings, now), urls))
        if all_due:
            if urls:
                self._clear(notices, now)
            due = {(notice.kind, notice.key) for notice in notices}
            self._failed = {key: failure for key, failure in self._failed.items() if key[1:] in due}
            told = [f"Address {number} of {URLS_VARIABLE} {fault}." for number, fault in enumerate(faults, 1) if fault]
            if told and " ".join(told) != self._store.status().notice_failure:
                log.warning("%s", " ".join(told))
            self._store.set_status(notice_failure=" ".join(told) or None)

    def _to(self, url: str, notices: Sequence[Notice], settings: Settings, now: datetime) -> str | None:
        address, started, fault = hashlib.sha256(url.encode()).hexdigest()[:8], time.monotonic(), None
        said: set[tuple[str, str]] = set()
        for notice in notices:
            key = (address, notice.kind, notice.key)
            if self._sent(address, notice, now):
                continue
            if (notice.title, notice.body) in said:
                self._remember(address, notice, now)
            elif key in self._failed and abs(now - self._failed[key][0]) < RETRY:
                fault = self._failed[key][1]
            elif fault and time.monotonic() - started > PATIENCE_SECONDS:
                break
            elif failure := self._try(url, notice, settings):
                self._failed[key], fault = (now, failure), failure
            else:
                said.add((notice.title, notice.body))
                self._remember(address, notice, now)
        return fault

    def _try(self, url: str, notice: Notice, settings: Settings) -> str | None:
        """In full, then as short as a text message: a webhook or a gateway does not say what it can take."""
        link = settings.notices.link or next(iter(os.environ.get("DAYBREAK_PUBLIC_URL", "").split()), "")
        full = replace(notice, title=f"{settings.name}: {notice.title}", body=f"{notice.body}\n{link}".strip())
        title = f"{shortened(settings.name, 24)}: {notice.title}"
        brief = replace(notice, title=title, body=shortened(full.body, SHORTEST - len(title) - 2))
        for form in dict.fromkeys((full, brief)):
            try:
                if self._send(url, form):
                    return None
            except DaybreakError as error:
                return str(error)
            except Exception:  # a plugin's own fault must not stop the loop, and its text may hold the URL
                continue
        return "did not take a notice"

    def _sent(self, address: str, notice: Notice, now: datetime) -> bool:
        lines = self._standing
        if notice.kind == "reading_questioned":
            since = (now - _FLICKER).isoformat()
            lines = lines + [line for line in self._read[1] + self._unrecorded if line.get("time", "") > since]
        return any(
            line.get("to") == address and _same_news(notice, line) and not _worse(notice, line, now) for line in lines
        )

    def _clear(self, notices: Sequence[Notice], now: datetime) -> None:
        """What no longer holds is news if it comes back."""
        lines = (line for line in self._standing if line.get("kind") not in _ONCE)
        if over := {_identity(line) for line in lines if not any(_same_news(notice, line) for notice in notices)}:
            self._append({"time": now.isoformat(), "over": sorted(over)})

    def _remember(self, address: str, notice: Notice, now: datetime) -> None:
        hours = notice.hours and [moment.isoformat() for moment in notice.hours]
        line = {"time": now.isoformat(), "to": address, "kind": notice.kind, "key": notice.key, "hours": hours}
        gravity = {"harm_at": notice.harm_at and notice.harm_at.isoformat(), "size": notice.size and notice.size[0]}
        log.info("Sent the notice: %s", notice.title)
        self._standing.append(line | gravity)
        self._append(line | gravity)

    def _append(self, line: dict) -> None:
        try:
            with self._store.disk.writing():
                append_line(self._path, line)
        except DaybreakError:
            self._unrecorded.append(line)


def _identity(line: dict) -> str:
    return " ".join(str(line.get(field)) for field in ("to", "kind", "key", "hours"))


def _standing(lines: list[dict]) -> list[dict]:
    """What was sent, and has not been over since."""
    found: dict[str, list[dict]] = {}
    for line in lines:
        for identity in line.get("over", ()):
            found.pop(identity, None)
        if "to" in line:
            found.setdefault(_identity(line), []).append(line)
    return [line for same in found.values() for line in same]


def _same_news(notice: Notice, line: dict) -> bool:
    if line.get("kind") != notice.kind:
        return False
    if notice.hours is None:
        return line.get("key") == notice.key
    if notice.key not in ("", line.get("key")) or not line.get("hours"):
        return False
    start, end = map(datetime.fromisoformat, line["hours"])
    return start < notice.hours[1] and notice.hours[0] < end


def _worse(notice: Notice, line: dict, now: datetime) -> bool:
    if notice.harm_at and line.get("harm_at"):
        told = datetime.fromisoformat(line["harm_at"])
        notice_given = told - datetime.fromisoformat(line["time"])
        if told - max(notice.harm_at, now) > min(max(_SOONER, notice_given / 5), 4 * _SOONER):
            return True
    size = line.get("size")
    return bool(notice.size and size is not None and notice.size[0] - size > max(notice.size[1], size / 4))
