"""For every start hour, how long the load lasts as an island."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine.assess.changeover import Changeover
from engine.assess.operation import stay_start_kwh
from engine.assess.ride import CRITICAL, EVERYTHING, Ride
from engine.assess.timeline import Timeline
from engine.model.assets.spring_load import reach
from engine.model.assets.storage import band_kwh
from engine.model.assets.vehicles import charger_kw, scheduled
from engine.model.build import Builder, Built
from engine.model.day import Setting
from engine.model.network import column
from engine.risk.windows import hour_starts, steps_in
from engine.solve.outage import OutageBlock
from engine.solve.problem import Run
from engine.solve.trace import Trace

COLUMNS = (
    "time",
    "critical_hours",
    "critical_at_least",
    "all_hours",
    "all_at_least",
    "smooth",
    "changeover_short_kw",
    "leader",
)


def survival_table(builder: Builder, timeline: Timeline, run: Run) -> pd.DataFrame:
    """A site with no critical load has no critical hours."""
    day, changeover = builder.day, Changeover(timeline)
    rules = day.settings.islanding
    look_ahead = steps_in(day.forecast, max(rules.survival_hours, rules.ride_through_hours))

    def chain(starts: list[int]) -> Iterator[tuple[object, ...]]:
        traces: dict[int, Trace] = {}
        return (row(step, traces) for step in starts)

    def lasting(built: Built, classes: int, traces: dict[int, Trace], hopeful: bool = True) -> int:
        block = OutageBlock(built, traces.get(classes), from_end=False)
        steps = Ride(block).lasting(classes, hopeful)
        if trace := block.trace():
            traces[classes] = trace
        return steps

    def row(step: int, traces: dict[int, Trace]) -> tuple[object, ...]:
        built = builder.build(day.base.branch(step, look_ahead), timeline.at(step))
        steps = built.setting.case.steps
        critical = lasting(built, CRITICAL, traces) if day.critical_share.any() else steps
        most = min(critical, _steps_with_enough_for_all(built.setting))
        everything = 0
        if most:
            shorter = built if most == steps else builder.build(day.base.branch(step, most), timeline.at(step))
            everything = lasting(shorter, EVERYTHING, traces, hopeful=most == steps)
        islands = changeover.islands(built.setting)
        main = max(islands, key=lambda island: (island.leader is not None, len(island.buses)))
        return (
            day.forecast.times[step],
            critical * day.hours if day.critical_share.any() else np.nan,
            critical == steps and bool(day.critical_share.any()),
            everything * day.hours,
            everything == steps,
            main.smooth,
            main.changeover_short_kw,
            main.leader,
        )

    return pd.DataFrame(run.chained(chain, hour_starts(day.forecast)), columns=COLUMNS).astype({"leader": "str"})


def _steps_with_enough_for_all(setting: Setting) -> int:
    """A bound that spares the solver: every source at full power and every store emptied, with nothing lost."""
    day, site, start, stays = setting.day, setting.day.site, setting.start, setting.day.stays
    wanted_kw = (
        setting.load_kw.sum(axis=1)
        - (setting.usable(site.renewables) * setting.case.available_kw[setting.case.span]).sum(axis=1)
        - setting.ordinary_kw[:, day.network.buses_of(site.springs)] @ reach(day)[0]
    )
    units_kw = setting.usable(site.generators) * column(site.generators, "p_max_kw")
    stores_kw = setting.usable(site.storage) * column(site.storage, "power_kw")
    vehicles_kw = charger_kw(setting) * scheduled(setting)
    power_kw = np.hstack([units_kw, stores_kw, vehicles_kw])
    stored_kwh = np.r_[start.fuel_kwh, start.store_kwh - band_kwh(day)[0], stay_start_kwh(setting) - stays.floor_kwh]
    energy_kwh = np.minimum(power_kw.cumsum(axis=0) * day.hours, np.maximum(stored_kwh, 0)).sum(axis=1)
    short = (power_kw.sum(axis=1) < wanted_kw - 1e-6) | (energy_kwh < wanted_kw.cumsum() * day.hours - 1e-6)
    return int(np.r_[short, True].argmax())
