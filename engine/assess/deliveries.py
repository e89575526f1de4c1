"""A known outage that critical load outlasts only if a delivery is on time."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine import words
from engine.assess.plan import IslandOutlook
from engine.assess.survival import INSTANT_HOURS, Survival
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.survival import FIRST_LOSS
from engine.records import Finding

# A lorry can well be this late.
LATE_HOURS = 6


def about_deliveries(survival: Survival, island: IslandOutlook | None) -> Iterator[Finding]:
    """From what the plan leaves when the first delivery is due, or at its end."""
    system, data = survival.system, survival.timeline.data
    due = np.flatnonzero(system.delivered_kwh[1:].any(axis=1)) + 1
    if not (len(due) and data.critical_share.any()):
        return
    step, stop = min(int(due[0]), data.steps), min(int(due[0]) + system.steps_in(LATE_HOURS), system.length)
    if not system.known_out[step:stop].any():
        return
    runs = Runs.starting(system, [step] * 2, 0)
    runs.rule[:], runs.stop[:], runs.deliveries[:] = (
        survival.lasting.rule[min(step, data.steps - 1)],
        stop,
        [True, False],
    )
    runs.fuel_kwh[:-1, 1] = system.course.fuel_kwh[step]
    on_time, late = march(system, runs, FIRST_LOSS).cut
    if late < on_time - INSTANT_HOURS:
        time = min(one.time for one in data.site.deliveries if one.time > data.forecast.start)
        lost = data.forecast.start + pd.Timedelta(hours=late).round("s").floor("min")
        sooner = island and any(dark and dark < time for dark in (island.planned_until, island.critical_until))
        yield Finding(
            code="delivery_needed",
            severity="warning",
            cause=f"The plan counts on the fuel that is due at {words.clock(data, time)}.",
            consequence=f"If it is late, critical load is lost at {words.clock(data, lost)}."
            + " It already goes short before the fuel is due." * bool(sooner),
            action="Confirm the delivery. If it is in doubt, enter a later time in deliveries.csv, to ration fuel.",
            start=time,
        )
