"""A battery monitor that loses power may start again at full, and count on from there. The leap is not believed."""

from collections.abc import Mapping
from dataclasses import replace
from datetime import timedelta

from engine.errors import Problem
from engine.site.schema import Site
from engine.site.state import State
from engine.store.devices import Leap, Seen
from engine.store.measured import islanded
from engine.store.schema import utc
from engine.store.screening import Report

MOST_LEAP = 0.2
"""Of a store's capacity, beyond what its power could have moved. A monitor corrects itself by less near full."""
_SETTLED = 0.05
"""Of its capacity: a level that leaps back to within this is right again."""
_DROPOUT = timedelta(minutes=15)
"""A level that leaps down and comes back so soon was a bad message."""
_DOUBTED = timedelta(days=1)
"""On the grid. By then a monitor has usually seen a full charge, and set itself by it."""


def without_leaps(report: Report, site: Site, earlier: list[State], seen: Seen) -> tuple[Report, Mapping[str, Leap]]:
    """The link's reading less what each store has gained by leaps, and the leaps that now stand."""
    time, leaps = utc(report.reading.time), dict(seen.leaps)
    energy, doubts = dict(report.reading.energy_kwh), []
    for store in site.storage:
        name, size = store.name, store.capacity_kwh
        last = next((one for one in earlier[::-1] if name in one.energy_kwh), None)
        if name not in energy or last is None or time < utc(last.time):
            continue
        sent, hours, leap = energy[name], (time - utc(last.time)) / timedelta(hours=1), leaps.pop(name, None)
        change = sent - (leap.sent_kwh if leap else last.energy_kwh[name])
        since, gained = (leap.time, leap.gained_kwh) if leap else (time, 0.0)
        lapsed = time - since > (_DROPOUT if gained < 0 else _DOUBTED) and (
            gained < 0 or not islanded(earlier, time)[0]
        )
        if lapsed or (name in seen.vouched and seen.vouched[name] >= since):
            gained = 0.0
        if abs(change) > store.powers_kw[change < 0] * hours + MOST_LEAP * size:
            since, gained = time, gained + change
        if abs(gained) > _SETTLED * size:
            leaps[name] = Leap(time=since, gained_kwh=gained, sent_kwh=sent)
            if gained > 0:
                energy[name] = max(sent - gained, 0.0)
                cause = f"{name} rose by {gained:,.0f} kWh, faster than it can charge, and that is not counted"
                remedy = "Its monitor may have been reset. Check it, and report the level"
                doubts.append(Problem(cause, remedy, "state", f"energy_kwh.{name}"))
    reading = report.reading.model_copy(update={"energy_kwh": energy}) if doubts else report.reading
    return replace(report, reading=reading, questions=(*report.questions, *doubts)), leaps
