"""Vehicles that leave after the plan's end, with a known outage still before them."""

from dataclasses import replace

import numpy as np

from engine.arrays import runs
from engine.assess.survival import Survival
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.survival import lasting
from engine.physics.schedule import Schedule


def with_later_shortfalls(survival: Survival, schedule: Schedule) -> Schedule:
    """They feed the island as the simulator has it, and charge flat out whenever the grid is there."""
    data = survival.timeline.data
    stays, end = data.stays, data.steps
    out = data.whole_known_out[end : len(stays.share)]
    share = stays.share[end:]
    hit = (out @ share > 0) & (stays.first < end) & (stays.hub < len(data.site.lots))
    if not (hit.any() and data.site.has_grid):
        return schedule
    level_kwh, system = survival.timeline.stay_kwh[end].copy(), survival.system
    if out[0] and len(fleet := system.fleet.stays):
        run = Runs.starting(system, end, runs(out)[0][1] * data.hours)
        run.rule[:], run.ordinary[:] = lasting(system, run).rule, True
        given = 1 - march(system, run).fleet_share[system.fleet.pool, 0]
        level_kwh[fleet] -= given * system.fleet.spare_kwh[end] / stays.discharge_efficiency[fleet]
    level_kwh += ~out @ share * data.hours * stays.planned_kw * stays.charge_efficiency
    short_kwh = np.where(hit, stays.table["departure_kwh"].to_numpy(float) - level_kwh, 0)[schedule.stays["stay"]]
    return replace(schedule, stays=schedule.stays.assign(short_kwh=np.fmax(schedule.stays["short_kwh"], short_kwh)))
