"""PV or wind that is metered far below what the plans count on, as under snow or with a tripped inverter."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.jobs.course import Course
from engine.jobs.track import track
from engine.store.actuals import metered_power

_FAR_BELOW = 0.25
"""Of the planned output. Ordinary cloud leaves more, and must not cry wolf."""
_LEAST_LACK = 0.1
"""Of the load's peak, so that dawn and dusk are no news."""
_SUSTAINED = timedelta(minutes=30)
_DAY = timedelta(days=1)


@dataclass(frozen=True)
class LowOutput:
    kind: str
    kw: float
    planned_kw: float


def low_outputs(course: Course) -> Iterator[LowOutput]:
    """For the last half hour, or whenever it was counted on in the last day: panels do not mend at dusk."""
    site, now = course.site, course.now
    for kind, units in (("pv", site.pv), ("wind", site.wind)):
        if not {unit.name for unit in units} - site.out_of_service(now):
            continue
        rows = metered_power(course.store.disk, f"{kind}_kw", now - _DAY, now)
        if rows.empty or (rows := rows[(rows["end"] > now - _DAY) & (rows["start"] < now)]).empty:
            continue
        rows = rows.assign(planned_kw=_counted_on(course, kind, rows["start"]))
        lately = rows[rows["end"] > rows["end"].max() - _SUSTAINED]
        for span in (lately, rows[rows["planned_kw"] > 0]):
            low = (span["planned_kw"] > 0) & (span["kw"] < _FAR_BELOW * span["planned_kw"])
            if low.all() and (span["end"] - span["start"]).sum() >= _SUSTAINED * 0.8 and not _curtailed(course, span):
                yield LowOutput(kind, float(span["kw"].mean()), float(span["planned_kw"].mean()))
                break


def _counted_on(course: Course, kind: str, starts: pd.Series) -> Array:
    """The planned output at each time, or 0 where it is too small to matter."""
    store, seconds = course.store, np.array([start.timestamp() for start in starts])
    kw, open_ = np.zeros(len(seconds)), np.ones(len(seconds), bool)
    for entry in store.contenders(course.site.settings.name, course.now):
        within = open_ & (entry.start.timestamp() <= seconds) & (seconds < entry.end.timestamp())
        if within.any() and store.is_whole(entry.id) and kind in (planned := track(store, entry.id)).renewable_kw:
            asked = planned.renewable_kw[kind][np.searchsorted(planned.edges, seconds[within], "right") - 1]
            kw[within], open_[within] = asked * (asked > _LEAST_LACK * planned.load_kw.max()), False
    return kw


def _curtailed(course: Course, rows: pd.DataFrame) -> bool:
    """An island that has shed its load may have no use for more."""
    load_kw = course.evidence.load_kw(rows["start"].min(), rows["end"].max())
    return course.islanded_at(rows["start"].max()) and load_kw is not None and 0 < load_kw <= rows["kw"].mean()
