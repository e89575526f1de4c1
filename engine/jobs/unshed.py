"""Shedding that nobody is known to have done. No set-point sheds load, so a plan that approves itself may not."""

from datetime import datetime, timedelta

from engine.jobs.track import track
from engine.site.mqtt import LEVELS
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Entry, Store
from engine.store.schema import utc

WHO = "standing approval"
_WATCHED = timedelta(minutes=15)
"""A level so new shows by itself whether load is being shed."""


def sheds_unattended(store: Store, entry: Entry | None, time: datetime) -> bool:
    """It approved itself, and sheds load off the grid at this time."""
    if not (entry and entry.approval and entry.approval.who == WHO):
        return False
    planned = track(store, entry.id)
    step = planned.step(time)
    return bool(planned.islanded[step] and planned.served_kw[step] < planned.load_kw[step] - 0.01)


def gauged(site: Site, name: str, reading: State | None, now: datetime) -> bool:
    """The link is to measure this store or tank, or its last reading is new."""
    linked = any(one.device == name and one.quantity in LEVELS for one in site.settings.mqtt.inputs)
    return linked or (reading is not None and utc(reading.time) >= now - _WATCHED)
