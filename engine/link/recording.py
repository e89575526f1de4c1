"""From the inbox to the store: an island and first values at once, and the rest twice a minute."""

from datetime import UTC, datetime, timedelta
from itertools import groupby
from typing import Any

import pandas as pd

from engine.errors import DaybreakError, Problem
from engine.link.deaf import deaf_since, doubts_after
from engine.link.inbox import RETAINED_ISLAND, Heard, Inbox
from engine.link.meter import INTERVAL_SECONDS
from engine.site.mqtt import METERED, VOLUMES
from engine.site.schema import Site
from engine.site.state import GeneratorState, State
from engine.store import Store
from engine.store.measured import islanded
from engine.store.schema import utc
from engine.store.screening import Report

WHO = "live link"
EVERY = timedelta(seconds=30)


class Recorder:
    def __init__(self, site: Site, store: Store, inbox: Inbox) -> None:
        self._site, self._store, self._inbox = site, store, inbox
        self._written: datetime | None = None
        self._said_connected = False

    def follow(self, site: Site) -> None:
        """Readings are screened against the site as it is now, with the deliveries entered since the link began."""
        self._site = site

    def record(self, now: datetime) -> bool:
        """Whether the grid has gone or come back. Its return waits its turn, so a flapping contact writes little."""
        island, news = self._inbox.island(), []
        due = self._written is None or self._inbox.resumed or abs(now - self._written) >= EVERY
        self._said_connected &= not island
        if not (island or due):
            return False
        try:
            was = self._islanded(now)
            if island and not was:
                # Nobody heard it begin, so it may have begun as soon as the link went deaf.
                self._report(State(time=self._after_deafness(island, now) or island, islanded=True), now)
            lost = not was and self._islanded(now)
            if not (due or lost):
                return False
            self._written, news = now, self._inbox.news()
            if lost:
                self._inbox.put_back([one for one in news if one.source.quantity == "islanded"], None)
            else:
                self._grid(news, now)
            self._state([one for one in news if one.source.quantity not in (*METERED, "islanded")], now)
            self._metered(now)
            return self._islanded(now) != was
        except DaybreakError:
            self._inbox.put_back(news, island)
            raise

    def _islanded(self, now: datetime) -> bool:
        try:
            return islanded(self._store.readings(now), now)[0]
        except DaybreakError:
            return False  # word of an island replaces readings that cannot be opened

    def _report(self, reading: State, now: datetime, *questions: Problem) -> None:
        self._store.report(Report(reading, questions), WHO, self._site, now, unattended=True)

    def _after_deafness(self, heard: datetime, now: datetime) -> datetime | None:
        """Asks for each level that an unseen island may have lowered. If there is one: since when."""
        since = deaf_since(self._site, self._store, heard, now)
        doubts = doubts_after(self._site, since, heard) if since else []
        for doubt in doubts:
            self._store.measurements.question(doubt, now)
        return since if doubts else None

    def _grid(self, news: list[Heard], now: datetime) -> None:
        for one in (one for one in news if one.source.quantity == "islanded"):
            if self._said_connected and not one.value and self._islanded(now):
                # A contact that has not moved may be stuck, and someone else has seen the grid go.
                cause = "The site is reported islanded, while the live link goes on saying that it is connected"
                self._store.measurements.question(Problem(cause, "Report which is true", "state", "islanded"), now)
                continue
            self._after_deafness(utc(one.time), now)
            # A contact knows nothing of the repair, so it must not wipe out an end that the operator has entered.
            until = islanded(self._store.readings(now), now)[1] if one.value else None
            self._report(State(time=one.time, islanded=bool(one.value), islanded_until=until), now)
            self._said_connected = not one.value
        if any(one.fault == RETAINED_ISLAND for one in self._inbox.heard()) and not self._islanded(now):
            doubt = Problem(RETAINED_ISLAND, "Look, and report the state of the grid", "state", "islanded")
            self._store.measurements.question(doubt, now)

    def _state(self, news: list[Heard], now: datetime) -> None:
        """Values of about the same time share a reading, and so a write."""
        stores = {store.name: store for store in self._site.storage}
        news = sorted(news, key=lambda one: utc(one.time))
        for _, together in groupby(news, lambda one: utc(one.time).timestamp() // EVERY.total_seconds()):
            fields: dict[str, Any] = {"energy_kwh": {}, "generators": {}}
            doubts = []
            for one in together:
                name, quantity, value = one.source.device, one.source.quantity, one.value or 0.0
                fields["time"] = one.time
                if quantity == "running":
                    fields["generators"][name] = self._running(name, bool(value), utc(one.time), now)
                elif quantity == "month_peak_kw":
                    fields[quantity] = value
                elif quantity == "energy_kwh":
                    fields[quantity][name] = value
                elif quantity in VOLUMES:
                    fields.setdefault(quantity, {})[name] = value
                elif tank := self._site.tanks.named.get(name):
                    fields["energy_kwh"][name] = value / 100 * tank.scale_kwh
                else:
                    fields["energy_kwh"][name] = value / 100 * stores[name].capacity_kwh
                    if 0 < value <= min(1, 50 * stores[name].min_soc):
                        cause = f"{value:g}% is far below its floor, and is counted as sent"
                        doubts.append(Problem(cause, "If it is a share, set scale = 100", "", f"energy_kwh.{name}"))
            self._report(State(**fields), now, *doubts)

    def _running(self, name: str, on: bool, time: datetime, now: datetime) -> GeneratorState:
        """A contact does not say for how long. That is counted from the last change that was seen."""
        last = next((one for one in self._store.readings(now)[::-1] if name in one.generators), None)
        if last is None:
            unit = next(unit for unit in self._site.generators if unit.name == name)
            return GeneratorState(on=on, hours=unit.initial_hours if on == unit.initially_on else 0.0)
        since = max((time - utc(last.time)) / timedelta(hours=1), 0.0)
        return GeneratorState(on=on, hours=last.generators[name].hours + since if last.generators[name].on == on else 0)

    def _metered(self, now: datetime) -> None:
        if means := {quantity: values for quantity, values in self._inbox.means(now).items() if values}:
            frame = pd.DataFrame(means).sort_index()
            frame.insert(0, "time", pd.to_datetime([datetime.fromtimestamp(start, UTC) for start in frame.index]))
            self._store.save_actuals(frame.reset_index(drop=True), WHO, INTERVAL_SECONDS // 60, now, noted=False)
