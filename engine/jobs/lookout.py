"""A quick look at the official alerts alone, since a warning can come and go between two watches."""

from contextlib import suppress
from datetime import datetime, timedelta

from engine.errors import DaybreakError
from engine.site.schema import Site
from engine.store import Store

EVERY = timedelta(minutes=2)


class Lookout:
    def __init__(self, store: Store) -> None:
        self._store = store
        self._looked: datetime | None = None
        self._known: set[str] = set()

    def has_news(self, site: Site, now: datetime) -> bool:
        """A file is watched by its date, and a feed's faults are for the watch to tell."""
        sources = site.settings.sources
        if not (site.settings.schedule.watch_minutes and sources.alerts.is_set) or sources.alerts.file:
            return False
        if self._looked and abs(now - self._looked) < EVERY:
            return False
        from engine.forecast.horizon import horizon, instant
        from engine.forecast.inputs import obtain

        self._looked, zone = now, site.settings.timezone
        # Retries would hold up the loop, and the next look is soon.
        once = site.with_settings(sources=sources.model_copy(update={"retries": 0}))
        with suppress(DaybreakError):
            span = horizon(zone, site.settings.step_minutes, start=now)
            found = obtain("alerts", once, span, instant(now, zone), None, self._store.cache)
            if found and found.reading:
                rows = found.reading.frame.reindex(columns=["start", "end", "event", "severity"])
                known, self._known = self._known, set(map(str, rows.itertuples(index=False)))
                return bool(self._known - known)
        return False
