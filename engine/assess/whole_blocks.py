"""What the schedule's shedding comes to in an island, where most load can only be switched off whole."""

from dataclasses import replace

import numpy as np

from engine.arrays import column
from engine.assess.timeline import Timeline
from engine.model.feeder import topology
from engine.physics.schedule import SHED_KW, Schedule

# Polygons and losses keep a flow a little under the limit that binds it.
AT_LIMIT = 0.98


def as_switched(timeline: Timeline) -> Schedule:
    """With a block shed whole where the sources or a line are too weak for it.

    A block that is trimmed only to save energy stays as it is, since it can be served for a part of the time.
    """
    data, schedule = timeline.data, timeline.schedule
    site, shed_kw = data.site, timeline.buses("shed_kw")
    whole = ~topology(data.network, data.base).on_grid & (column(site.buses, "continuous") == 0)
    if not (whole & (shed_kw > SHED_KW)).any():
        return schedule
    units = (*site.generators, *site.storage)
    most_kw = np.r_[column(site.generators, "p_max_kw"), column(site.storage, "out_kw")]
    spare_kw = (most_kw * data.base.up([unit.name for unit in units]) - timeline.devices(units, "p_kw")).sum(axis=1)
    spare_kw += (timeline.devices(site.renewables, "available_kw") - timeline.devices(site.renewables, "p_kw")).sum(
        axis=1
    )
    spare_kw *= ~timeline.times.isin(schedule.lines["time"][schedule.lines["loading"] >= AT_LIMIT])

    critical_kw, critical_shed_kw = timeline.buses("critical_kw"), timeline.buses("critical_shed_kw")
    blocks = ((critical_kw, critical_shed_kw), (timeline.buses("demand_kw") - critical_kw, shed_kw - critical_shed_kw))
    critical, ordinary = (np.where(whole & (kw > spare_kw[:, None] + SHED_KW), block, kw) for block, kw in blocks)
    at = timeline.times.get_indexer(schedule.buses["time"]), schedule.buses["bus"].map(data.network.index).to_numpy(int)
    return replace(
        schedule, buses=schedule.buses.assign(shed_kw=(critical + ordinary)[at], critical_shed_kw=critical[at])
    )
