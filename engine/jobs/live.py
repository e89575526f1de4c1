"""Keeps the live link in step with the site and the store. It has its own thread, so no solve holds it up."""

from __future__ import annotations

import logging
from collections.abc import Callable
from datetime import datetime
from typing import TYPE_CHECKING, Any

from engine.errors import DaybreakError
from engine.jobs.set_points import set_points, withdrawn
from engine.site.mqtt import LEVELS
from engine.site.schema import Site
from engine.store import Store
from engine.store.disk import signature

if TYPE_CHECKING:
    from engine.link.bridge import Bridge, LinkHealth

log = logging.getLogger("daybreak.link")
BEAT_SECONDS = 1
GAPS_KEPT = 20
REFRESH_SECONDS = 15
"""It divides every step, so a new step's set-points go out with its first beat."""


class Live:
    def __init__(self, store: Store, clock: Callable[[], datetime], wake: Callable[[], None] = lambda: None) -> None:
        self._store, self._clock, self._wake = store, clock, wake
        self.bridge: Bridge | None = None
        self._all_heard = False
        self._worked_out: tuple[object, dict[str, Any]] = (None, {})

    def beat(self, site: Site | None) -> None:
        """`site` is the last good one."""
        if site is None:
            return
        if self.bridge and _wiring(self.bridge.site) != _wiring(site):
            self.close()
        if self.bridge:
            self.bridge.follow(site)
        if self.bridge is None and site.settings.mqtt.host:
            from engine.link.bridge import Bridge

            self.bridge, status = Bridge(site, self._store, self._clock), self._store.status()
            # A server that was killed noted no gap. It was last known to be up at its last watch.
            alive = [status.watched_at, status.link_gaps[-1][1]] if status.link_gaps else []
            self._note_gap(True, min(max(filter(None, alive), default=self._clock()), self._clock()))
        now, fault, cut_off = self._clock(), None, False
        if self.bridge:
            try:
                all_heard = all(one.time for one in self.bridge.inbox.heard())
                if self.bridge.record(now):
                    self._wake()
                self._all_heard = all_heard
            except Exception:  # the set-points must still go out, or be withdrawn
                fault = "Daybreak met a fault while storing its readings. The log has the details."
                log.exception("The link met a fault, and carries on")
            self.bridge.publish(self._set_points(site, now), now)
            health = self.bridge.health(now)
            fault, cut_off = fault or health.fault or None, not health.connected
        self._note_gap(cut_off, now)
        status = self._store.status()
        if fault != status.link_failure:
            log.warning("The live link: %s", fault or "it is well again")
        heard = self.bridge.inbox.heard() if self.bridge else []
        faulty = tuple(one.source.device for one in heard if one.source.quantity in LEVELS and one.faulty(now))
        since = fault and min(status.link_down_since or now, now)
        silent = tuple(self.bridge.silent(now, dict(status.link_silent)).items()) if self.bridge else ()
        self._store.set_status(link_failure=fault, link_down_since=since, link_faulty=faulty, link_silent=silent)

    def health(self) -> LinkHealth | None:
        return bridge.health(self._clock()) if (bridge := self.bridge) else None

    def close(self) -> None:
        bridge, self.bridge = self.bridge, None
        if bridge:
            bridge.close(withdrawn(bridge.site, self._clock(), "stopped", "The link has stopped."))
            self._note_gap(True, self._clock())

    def settled(self) -> bool:
        """Every input has been heard and stored, or the link is known to be at fault."""
        health = self.health()
        return health is not None and (bool(health.fault) or self._all_heard)

    def _note_gap(self, cut_off: bool, time: datetime) -> None:
        gaps = self._store.status().link_gaps
        if cut_off != bool(gaps and gaps[-1][1] is None):
            gaps = (*gaps, (time, None)) if cut_off else (*gaps[:-1], (gaps[-1][0], time))
            self._store.set_status(link_gaps=gaps[-GAPS_KEPT:])

    def _set_points(self, site: Site, now: datetime) -> dict[str, Any]:
        files = [signature(self._store.folder / name) for name in ("record/decisions.jsonl", "state.json", "plans")]
        seen = (site, now.timestamp() // REFRESH_SECONDS, files, self._store.status().link_silent)
        if seen != self._worked_out[0]:
            try:
                document = set_points(self._store, now, site)
            except Exception as error:
                if not isinstance(error, DaybreakError):
                    log.exception("The set-points could not be worked out")
                document = withdrawn(site, now, "unchecked", "The schedule cannot be checked against the site.")
            self._worked_out = seen, document
        return self._worked_out[1]


def _wiring(site: Site) -> object:
    """What a bridge depends on. Any other edit leaves the connection, and so the set-points, alone."""
    return site.settings.name, site.settings.mqtt, site.devices, site.buses
