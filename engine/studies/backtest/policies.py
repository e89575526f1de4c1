"""The four policies that plan from a forecast. They share the model and the solver, and differ in how they prepare."""

import numpy as np

from engine.arrays import Array, column
from engine.assess.tightening import planned
from engine.assets.storage import band_kwh
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.model.floors import Floor
from engine.risk.windows import Risk
from engine.solve.methods import DECOMPOSED, METHODS
from engine.solve.run import Run, Solved
from engine.studies.backtest.names import DAYBREAK, FULL, NONE, RESERVE

RESERVE_SHARE = 0.5


def plan_for(policy: str, data: PlanData) -> Solved:
    """On a large site the gap is not proven, which takes as long again and seldom changes the schedule."""
    solver = data.settings.solver
    method = METHODS[solver.method if policy == DAYBREAK else "deterministic"]
    run = Run(1, solver.time_limit_seconds, proving=data.is_small or method not in DECOMPOSED)
    if policy == DAYBREAK:
        return planned(Builder(data), method, run)[0].solved
    floors = {NONE: [], RESERVE: _half_full(data), FULL: _full_in_windows(data, data.risk)}[policy]
    # More than any price could earn, yet a rule never sheds load or leaves a vehicle short to fill a store.
    price = 0.8 * data.penalties.vehicle_per_kwh
    return method(Builder(data, [Floor(*floor, price, once=True) for floor in floors]), data.risk, run)


def _fullest_stores(data: PlanData) -> Array:
    """By step and store: its energy if it charged flat out from the start."""
    stores = data.site.storage
    rate_kw = np.array([store.in_kw * store.losses[0] for store in stores])
    charged = (data.base.up(store.name for store in stores) * rate_kw).cumsum(axis=0) * data.hours
    return np.minimum(data.start.store_kwh + charged, band_kwh(data)[1])


def _fullest_vehicles(data: PlanData) -> Array:
    """By step and track, likewise. NaN unless it is plugged in and can feed back: the rest are no help in an outage."""
    stays, share = data.stays, data.stays.share[: data.steps]
    charged = share.cumsum(axis=0) * stays.planned_kw * stays.charge_efficiency * data.hours
    by_stay = np.where((share > 0) & stays.v2g, np.minimum(stays.start_kwh + charged, stays.capacity_kwh), np.nan)
    by_track = np.full((stays.tracks, data.steps), np.nan)
    np.fmax.at(by_track, stays.track, by_stay.T)
    return by_track.T


def _half_full(data: PlanData) -> list[tuple[str, Array]]:
    return [("store_kwh", np.minimum(RESERVE_SHARE * column(data.site.storage, "capacity_kwh"), _fullest_stores(data)))]


def _full_in_windows(data: PlanData, risk: Risk) -> list[tuple[str, Array]]:
    """Full as each step of a window begins."""
    ends = np.arange(1, data.steps + 1)[:, None]
    return [
        (name, np.where((first <= ends) & (ends < last), fullest, np.nan))
        for name, fullest in (("store_kwh", _fullest_stores(data)), ("track_kwh", _fullest_vehicles(data)))
        for first, last in risk.spans
    ]
