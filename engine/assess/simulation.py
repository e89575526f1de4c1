"""A published schedule, handed to the outage simulator."""

from collections.abc import Collection

import numpy as np
import pandas as pd

from engine.arrays import Array, column
from engine.assess.timeline import Timeline
from engine.model.data import PlanData
from engine.model.later_days import stays_until
from engine.outage.fleet import Fleet
from engine.outage.system import Course, System

# Samples for each start, as many as this much work allows: starts, times samples, times the site's size.
SAMPLE_BUDGET, FEWEST_SAMPLES, MOST_SAMPLES = 600_000, 64, 128


def system_of(
    timeline: Timeline,
    load_scale: float = 1.0,
    closed_ties: Collection[str] = (),
    lost: Collection[str] = (),
    all_critical: bool = False,
    through_work: bool = False,
    hungriest: bool = False,
) -> System:
    """`lost` matters here only for lots.

    The `hungriest` site burns the most fuel: vehicles and elastic loads are served, and no more is shed than must be.
    """
    data, site = timeline.data, timeline.data.site
    if hungriest:
        site = site.model_copy(
            update={"buses": tuple(bus.model_copy(update={"continuous": True}) for bus in site.buses)}
        )
    hours = np.array([timeline.hours_in(timeline.on[step], step) for step in range(data.steps)])
    course = Course(timeline.store_kwh, timeline.fuel_kwh, timeline.on, hours, np.maximum(timeline.generator_kw, 0))
    fleet = fleet_of(data, timeline.stay_kwh, lost)
    given = (site, data.forecast, data.state, data.risk, course, fleet)
    return System(*given, load_scale, closed_ties, all_critical, through_work, _charging_kw(data) if hungriest else 0.0)


def _charging_kw(data: PlanData) -> Array:
    """By step of the whole forecast, and by bus: each stay's need, drawn evenly while it is there."""
    forecast, hubs = data.forecast.whole, data.stays.hubs
    stays = stays_until(data, forecast.times[-1] + forecast.step)
    came, left = (
        ((pd.to_datetime(stays[name], utc=True) - forecast.start) / forecast.step).to_numpy(float).clip(0)
        for name in ("arrival", "departure")
    )
    edges = np.arange(len(forecast.times))[:, None]
    there = np.clip(np.minimum(edges + 1, left) - np.maximum(edges, came), 0, 1)
    kw = stays["kwh"].to_numpy(float).clip(0) / np.maximum((left - came) * data.hours, 1e-9)
    bus = stays["lot"].map(dict(zip((hub.name for hub in hubs), data.network.buses_of(hubs), strict=True)))
    return np.asarray(there * kw @ (bus.to_numpy(int)[:, None] == np.arange(len(data.site.buses))))


def fleet_of(data: PlanData, stay_kwh: Array, lost: Collection[str] = ()) -> Fleet:
    """`stay_kwh` is by step boundary and stay. What a vehicle brings back from a trip is not counted on."""
    stays, lots = data.stays, data.site.lots
    feeding = np.flatnonzero(stays.v2g & (stays.hub < len(lots)) & np.isfinite(stays.feeds_from))
    if not len(feeding):
        return Fleet.none()
    lot, arrived = stays.hub[feeding], stays.first[feeding] < np.arange(len(stay_kwh))[:, None]
    energy = np.where(arrived, stay_kwh[:, feeding], (stays.start_kwh * ~stays.linked)[feeding])
    spare_kwh = np.maximum(np.nan_to_num(energy) - stays.floor_kwh[feeding], 0) * stays.discharge_efficiency[feeding]
    up = np.array(
        [~data.base.down.get(one.name, np.zeros(len(stays.share), bool)) & (one.name not in lost) for one in lots]
    )
    charger_kw = np.minimum(stays.planned_kw, stays.table["charger_kw"].to_numpy(float))[feeding]
    kw = (stays.share[:, feeding] > 1 - 1e-9) * up.T[:, lot] * charger_kw
    kw = kw * (np.arange(len(kw))[:, None] >= stays.feeds_from[feeding])
    in_lot = kw @ (lot[:, None] == np.arange(len(lots)))
    kw = kw * np.minimum(column(lots, "limit_kw") / np.maximum(in_lot, 1e-9), 1)[:, lot]
    return Fleet.of(feeding, lot, data.network.buses_of(lots), spare_kwh, kw)


def samples_for(system: System, starts: int, most: int = MOST_SAMPLES) -> int:
    """A power of two, at which a Sobol sequence is even."""
    site = system.site
    size = (site.occupied_buses + len(site.devices)) / system.hours
    return int(np.clip(2 ** np.floor(np.log2(SAMPLE_BUDGET / (starts * size))), FEWEST_SAMPLES, most))
