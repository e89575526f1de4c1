"""Time in which the link could not have heard an island, and the levels that this leaves in doubt."""

from datetime import datetime, timedelta

from engine.errors import Problem
from engine.site.mqtt import LEVELS
from engine.site.schema import Site
from engine.store import Store
from engine.store.exports.document import local
from engine.store.schema import utc

_BRIEF = timedelta(minutes=10)
"""A restart takes less. A contact that speaks later than this after one tells of a change."""
_LONGEST = timedelta(days=1)


def deaf_since(site: Site, store: Store, heard: datetime, now: datetime) -> datetime | None:
    """The grid was last known to be there. Its contact, `heard` at last, was stale or cut off from this time."""
    word = next((one for one in store.readings(now)[::-1] if "islanded" in one.model_fields_set), None)
    if word is None or word.islanded:
        return None
    holds = max(one.max_age_seconds for one in site.settings.mqtt.inputs if one.quantity == "islanded")
    last = utc(word.time)
    gaps = (start for start, end in store.status().link_gaps if end is None or end > max(last, heard - _BRIEF))
    since = max(min([last + timedelta(seconds=holds), *gaps]), last, heard - _LONGEST)
    return since if heard - since > _BRIEF else None


def doubts_after(site: Site, since: datetime, until: datetime) -> list[Problem]:
    """One for each store or tank that has no gauge on the link. A reading of it is the answer."""
    linked = (one.device for one in site.settings.mqtt.inputs if one.quantity in LEVELS)
    gauged = {tank.name if name in site.tanks.names and (tank := site.tanks.of(name)) else name for name in linked}
    start, end = (local(time, site.settings.timezone, "%a %H:%M") for time in (since, until))
    return [
        Problem(
            f"The link did not hear the grid from {start} to {end}, so an island may have drawn on {name} unseen",
            "Report its level: until then survival may be shorter than shown",
            "state",
            f"energy_kwh.{name}",
        )
        for name in (*(one.name for one in site.storage), *site.tanks.named)
        if name not in gauged
    ]
