"""For every start hour, how long the load lasts as an island."""

import numpy as np
import pandas as pd

from engine.assess.changeover import Changeover
from engine.assess.ride import CRITICAL, EVERYTHING, Ride
from engine.assess.timeline import Timeline
from engine.model.assets.spring_load import reach
from engine.model.assets.vehicles import charger_kw, scheduled
from engine.model.build import Builder
from engine.model.day import Setting
from engine.model.network import column
from engine.risk.windows import hour_starts, steps_in
from engine.solve.problem import Run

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
    look_ahead = steps_in(day.forecast, day.settings.islanding.survival_hours)

    def row(step: int) -> tuple[object, ...]:
        built = builder.build(day.base.branch(step, look_ahead), timeline.at(step))
        ride, steps = Ride(built), built.setting.case.steps
        critical = ride.lasting(CRITICAL) if day.critical_share.any() else steps
        most = min(critical, _steps_with_power_for_all(built.setting))
        everything = ride.lasting(EVERYTHING, most) if most else 0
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

    return pd.DataFrame(run.each(row, hour_starts(day.forecast)), columns=COLUMNS).astype({"leader": "str"})


def _steps_with_power_for_all(setting: Setting) -> int:
    """A bound that spares the solver: every source at full power, with no feeder in between."""
    day, site = setting.day, setting.day.site
    power = (
        setting.usable(site.generators) @ column(site.generators, "p_max_kw")
        + setting.usable(site.storage) @ column(site.storage, "power_kw")
        + (setting.usable(site.renewables) * setting.case.available_kw[setting.case.span]).sum(axis=1)
        + charger_kw(setting) @ scheduled(setting)
        + setting.ordinary_kw[:, day.network.buses_of(site.springs)] @ reach(day)[0]
    )
    return int(np.r_[power < setting.load_kw.sum(axis=1) - 1e-6, True].argmax())
