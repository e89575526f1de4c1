"""When the site's own files say that there is no grid, whether or not anyone reports an island."""

from datetime import datetime, timedelta

from engine.jobs.track import track
from engine.site.equipment import PlannedOutage
from engine.site.schema import GRID, Site
from engine.site.state import State
from engine.store import Entry, Store
from engine.store.schema import utc

_LATELY = timedelta(days=2)
_NEAR_END = timedelta(minutes=15)
"""Earlier word that the grid is there may only mean that the work began late."""


def outages_at(site: Site, readings: list[State], time: datetime) -> list[PlannedOutage]:
    """The grid's announced outages under way. Word from inside one that the grid is there ends it."""
    word = next((one for one in readings[::-1] if "islanded" in one.model_fields_set), None)
    back = utc(word.time) if word and not word.islanded else None
    return [
        one
        for one in site.outages
        if one.what == GRID
        and (one.start or time) <= time
        and (one.end is None or time < one.end)
        and not (back and one.start and one.start < back <= time)
    ]


def known_off(site: Site, store: Store, entries: list[Entry], readings: list[State], time: datetime) -> bool:
    outages = outages_at(site, readings, time)
    if not site.has_grid or any(one.start for one in outages):
        return True
    # An outage with no start counts from the first plan that knew of it.
    entry = store.first_whole(e for e in entries if e.created <= time) if outages else None
    return entry is not None and bool((known := track(store, entry.id)).islanded[known.step(time)])


def just_ended(site: Site, store: Store, what: str, now: datetime) -> list[PlannedOutage]:
    """The outages of this thing whose end has lately passed. One that was entered afterwards is only history."""
    rows = [one for one in site.outages if one.what == what]
    if any((one.start or now) <= now and (one.end is None or now < one.end) for one in rows):
        return []
    found = []
    for one in rows:
        if one.end and now - _LATELY < one.end <= now:
            last = store.first_whole(e for e in store.contenders(site.settings.name, now) if e.created < one.end)
            found += [one] if last and one in store.load(last.id).site.outages else []
    return found


def unconfirmed_end(site: Site, store: Store, now: datetime) -> datetime | None:
    """The announced end of the grid's outage, if it has passed and nobody has reported the grid near or after it."""
    for one in just_ended(site, store, GRID, now) if site.has_grid else ():
        assert one.end
        word = next((one for one in store.readings(now)[::-1] if "islanded" in one.model_fields_set), None)
        since = max(one.start or one.end - _NEAR_END, one.end - _NEAR_END)
        if word is None or not (word.islanded or utc(word.time) > since):
            return one.end
    return None


def keep_island(site: Site, store: Store, now: datetime) -> None:
    """An announced end is an expectation. The island goes on until someone says that the grid is back."""
    if end := unconfirmed_end(site, store, now):
        reading = State(time=end - timedelta(seconds=1), islanded=True, islanded_until=end)
        store.save_state(reading, "Daybreak, as an outage's announced end passed with no word", site, now)
