"""One site's link. Each beat stores what has come and publishes what is due, so it is safe to repeat."""

import json
import threading
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from datetime import datetime, timedelta
from pathlib import Path
from typing import Any

from engine.errors import DaybreakError
from engine.link.connection import Connection
from engine.link.discovery import Topics, config_payload
from engine.link.inbox import RETAINED, Heard, Inbox
from engine.link.recording import Recorder
from engine.site.schema import Site
from engine.store import Store

REPEAT = timedelta(seconds=30)
"""For the set-points and the keep-alive. A Victron device falls silent after 60."""
QUIET_KEEPALIVE = json.dumps({"keepalive-options": ["suppress-republish"]})
_NAMED = 3


@dataclass(frozen=True)
class LinkHealth:
    broker: str
    connected: bool
    fault: str
    """Empty while all is well."""
    inputs: list[Heard]
    topic: str
    published: dict[str, Any] | None


class Bridge:
    """Messages reach the inbox and nothing else, so none can approve a plan or edit the site."""

    def __init__(self, site: Site, store: Store, clock: Callable[[], datetime]) -> None:
        self.site, self._clock, self._topics = site, clock, Topics.of(site)
        self.inbox = Inbox(site, (self._topics.now, self._topics.status))
        self._recorder = Recorder(site, store, self.inbox)
        wanted = list(dict.fromkeys([*self.inbox.topics, self._topics.birth]))
        self._line = Connection(site.settings.mqtt, site.folder or Path(), wanted, self._topics.status, self._receive)
        self._began, self._greeted, self._home_started = clock(), 0, threading.Event()
        self._store_fault = ""
        self._heard_in: dict[str, int] = {}
        """By topic: the connection in which its last message came."""
        self._published: dict[str, Any] | None = None
        self._published_at = self._kept_alive_at = self._began

    def record(self, now: datetime) -> bool:
        """Whether the grid has gone or come back."""
        self._line.keep_up()
        try:
            changed, self._store_fault = self._recorder.record(now), ""
        except DaybreakError as error:
            changed, self._store_fault = False, f"Its readings cannot be kept. {error}"
        return changed

    def follow(self, site: Site) -> None:
        """After an edit that leaves the wiring as it is."""
        self._recorder.follow(site)

    def publish(self, set_points: dict[str, Any], now: datetime) -> None:
        """Not retained, since a retained set-point would outlive its publisher."""
        line, keepalive = self._line, self.site.settings.mqtt.keepalive_topic
        if not line.connected:
            return
        new, self._greeted = self._greeted != line.sessions, line.sessions
        if greet := new or self._home_started.is_set():
            self._home_started.clear()
            line.publish(self._topics.config, config_payload(self.site), retain=True)
        changed = self._published is None or self._published | {"time": None} != set_points | {"time": None}
        if greet or changed or abs(now - self._published_at) >= REPEAT:
            line.publish(self._topics.now, json.dumps(set_points))
            line.publish(self._topics.status, "online", retain=True)
            self._published, self._published_at = set_points, now
        if keepalive and (new or abs(now - self._kept_alive_at) >= REPEAT):
            # Victron sends only changes. An empty keep-alive has it repeat a steady value before that grows too old.
            steady = any(not one.fresh(now + REPEAT, 0.8) for one in self.inbox.heard())
            line.publish(keepalive, "" if new or steady else QUIET_KEEPALIVE)
            self._kept_alive_at = now

    def close(self, withdrawn: dict[str, Any]) -> None:
        self._line.publish(self._topics.now, json.dumps(withdrawn))
        self._line.close()

    def health(self, now: datetime) -> LinkHealth:
        line, heard = self._line, self.inbox.heard()
        faults = [f"{one.name}: {fault}." for one in heard if (fault := self._input_fault(one, now))]
        more = [f"And {len(faults) - _NAMED} more."] if len(faults) > _NAMED else []
        fault = line.fault or self._store_fault or " ".join([*faults[:_NAMED], *more])
        published = self._published if line.connected else None
        return LinkHealth(line.address, line.connected, fault, heard, self._topics.now, published)

    def silent(self, now: datetime, before: Mapping[str, datetime]) -> dict[str, datetime]:
        """Since when each input has been at fault. Only a fresh value ends that, and a restart does not."""
        stale = (one for one in self.inbox.heard() if not one.fresh(now) or self._missed(one))
        names = (one.name for one in stale if one.name in before or self._missed(one) or self._input_fault(one, now))
        return {name: min(before.get(name, now), now) for name in names}

    def _missed(self, one: Heard) -> bool:
        """The grid may have gone while nobody listened, and a contact that sends only changes would not repeat it."""
        return one.source.quantity == "islanded" and self._heard_in.get(one.source.topic) != self._line.sessions

    def _input_fault(self, one: Heard, now: datetime) -> str:
        """One bad message among good ones is no fault, and a first value is given its time to come."""
        if one.fresh(now):
            return "It has not been heard since the broker came back" * self._missed(one)
        waiting = one.time is None and abs(now - self._began) <= timedelta(seconds=one.source.max_age_seconds)
        if waiting and one.fault in ("", RETAINED):
            return ""
        return one.fault or f"No fresh value has come on {one.source.topic}"

    def _receive(self, topic: str, payload: bytes, retained: bool) -> None:
        if topic == self._topics.birth and payload == b"online":
            self._home_started.set()
        if topic in self.inbox.topics:
            self.inbox.receive(topic, payload, retained, self._clock())
            self._heard_in[topic] = self._line.sessions
