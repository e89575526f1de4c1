"""Shedding that nobody is known to have done. No set-point sheds load, so a plan that approves itself may not."""

from collections.abc import Callable
from datetime import datetime, timedelta

from engine.jobs.evidence import Evidence
from engine.jobs.track import track
from engine.site.mqtt import LEVELS
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Entry, Store
from engine.store.schema import utc

WHO = "standing approval"
_WATCHED = timedelta(minutes=15)
"""A level or a metered load so new shows by itself whether load is being shed."""
_METER_ERROR = 0.1
"""The share by which the load that is left on may pass its forecast without a call to shed more."""


def sheds_unattended(store: Store, entry: Entry | None, time: datetime) -> bool:
    """It approved itself, and sheds load off the grid at this time."""
    if not (entry and entry.approval and entry.approval.who == WHO):
        return False
    planned = track(store, entry.id)
    step = planned.step(time)
    return bool(planned.islanded[step] and planned.served_kw[step] < planned.load_kw[step] - 0.01)


def beyond_plan_kw(evidence: Evidence, entry: Entry) -> tuple[float, bool]:
    """What an island draws now beyond what this plan serves, and whether a meter says so."""
    now, rows, planned = evidence.now, evidence.load, track(evidence.store, entry.id)
    step = planned.step(now)
    metered = bool(len(rows) and rows["end"].iloc[-1] > now - _WATCHED)
    if not (planned.islanded[step] and (metered or sheds_unattended(evidence.store, entry, now))):
        return 0.0, metered
    drawn_kw = rows["kw"].iloc[-1] if metered else planned.load_kw[step]
    return max(float(drawn_kw - planned.served_kw[step]), 0.0), metered


def to_shed(evidence: Evidence, entry: Entry, islanded_at: Callable[[datetime], bool]) -> str:
    """What a person must do for this plan to hold. Empty if it sheds nothing now, or that has been done."""
    planned, (kw, metered) = track(evidence.store, entry.id), beyond_plan_kw(evidence, entry)
    step = planned.step(evidence.now)
    served_kw = planned.served_kw[step]
    if metered and not islanded_at(evidence.load["start"].iloc[-1]):
        return ""  # that mean holds minutes on the grid
    if min(kw, planned.load_kw[step] - served_kw) <= _METER_ERROR * served_kw + 0.01:
        return ""
    drawn, served, beyond = (f"{round(value, 1):,g} kW" for value in (served_kw + kw, served_kw, kw))
    return (
        f"Shed {beyond} now{', unless that has been done' * (not metered)}. The plan serves {served} of the {drawn} "
        f"{'metered' if metered else 'forecast'}, and no set-point sheds load. Its times hold only with that load off."
    )


def gauged(site: Site, name: str, reading: State | None, now: datetime) -> bool:
    """The link is to measure this store or tank, or its last reading is new."""
    linked = any(one.device == name and one.quantity in LEVELS for one in site.settings.mqtt.inputs)
    return linked or (reading is not None and utc(reading.time) >= now - _WATCHED)
