"""Work on lines and devices after the plan's end."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine import words
from engine.assess.plan import IslandOutlook
from engine.assess.survival import Survival
from engine.outage.march import Outage, march
from engine.outage.runs import Runs
from engine.records import Finding
from engine.site.schema import GRID


def about_planned_work(survival: Survival, island: IslandOutlook | None) -> Iterator[Finding]:
    """Lines and devices that are to be out after the plan's end, where that alone cuts off critical load."""
    system, data = survival.system, survival.timeline.data
    works = [one for one in data.site.outages if one.what != GRID and (one.end is None or one.end > data.forecast.end)]
    out = np.flatnonzero(
        (~system.up([one.what for one in works])).any(axis=1) & (np.arange(system.length) >= data.steps)
    )
    if not (len(out) and data.critical_share.any()):
        return
    run = Runs.starting(system, out[0], (out[-1] + 1 - out[0]) * system.hours)
    run.announce(system)
    lost = float(march(system, run, Outage(lost=(), to_first_loss=True)).cut[0])
    step = int(min(lost / system.hours + 1e-9, system.length - 1))
    names = [name for name in dict.fromkeys(one.what for one in works) if not system.up([name])[step, 0]]
    # An island is followed from the state in which it begins, by the finding about it.
    if np.isinf(lost) or not names or data.whole_known_out[step]:
        return
    time = data.forecast.start + pd.Timedelta(hours=lost).floor("min")
    if not (island and island.critical_until and island.critical_until < time - data.forecast.step):
        reasons = words.listed(dict.fromkeys(one.reason for one in works if one.what in names and one.reason))
        yield Finding(
            code="planned_work",
            severity="critical",
            cause=f"{words.listed(names)} will be out of service{reasons and f' ({reasons})'}.",
            consequence=f"Even with other load shed, critical load is lost at {words.clock(data, time)}.",
            action="Move or shorten the work, or bring in supply or fuel for it.",
            start=time,
            subjects=tuple(names),
        )
