"""Deliveries that are in the tank before their time."""

from datetime import timedelta

from engine.assets.generator import Refill
from engine.jobs.track import track
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Entry, Store
from engine.store.schema import utc

CAME_EARLY = "delivery_early"
"""The finding by which a plan hands on that a delivery is in the tank already."""
_EARLIEST = timedelta(days=1)


def came_early(site: Site, store: Store, entries: list[Entry], readings: list[State], slack: float) -> list[Refill]:
    """Those due within a day of a reading that is above its plan by half of them or more."""
    newest = store.first_whole(entries) if site.refills else None
    told = store.load(newest.id).forecast.findings if newest else ()
    known = {(one.subjects, one.start) for one in told if one.code == CAME_EARLY}
    found = [one for one in site.refills if ((one.generator,), one.time) in known]
    for name in {one.generator for one in site.refills} & site.tanks.named.keys():
        if (reading := next((one for one in readings[::-1] if name in one.energy_kwh), None)) is None:
            continue
        time = utc(reading.time)
        before = store.first_whole(e for e in entries if e.created < time)
        if before is None or name not in (planned := track(store, before.id)).levels_kwh:
            continue
        # A plan made inside a step runs up to that step's fuel below the tank.
        expected = max(planned.level_kwh(name, at) for at in (time, planned.time(planned.step(time))))
        extra, size = reading.energy_kwh[name] - expected, site.tanks.named[name].size_kwh
        room_kwh = max(size - expected, 2 * slack * size)
        for one in sorted(site.refills, key=lambda one: one.time):
            unexpected = one.generator == name and (one not in found or one in planned.deliveries)
            fits_kwh = min(one.fuel_kwh, room_kwh)
            if unexpected and time <= one.time <= time + _EARLIEST and extra >= fits_kwh / 2:
                found, extra = [*found, one], extra - fits_kwh
    return found
