"""The one score: a day's cash, and what the outages that its weather made likely would have cost."""

import numpy as np
import pandas as pd

from engine.arrays import Array, column
from engine.assess.appraisal import Appraisal
from engine.assess.saving import idle_fuel_cost, refill_per_kwh
from engine.assess.simulation import samples_for
from engine.assess.survival import Survival
from engine.model.data import PlanData
from engine.outage.exposure import exposure
from engine.outage.luck import sampled
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.system import System
from engine.physics.checks.network import BAND_PU
from engine.physics.schedule import SHORT_KWH
from engine.risk.windows import first_failures
from engine.studies.backtest.names import LOGGED, RATE_FACTORS

REPAIR_CHANCES = (1 / 6, 1 / 2, 5 / 6)
Scores = dict[str, dict[str, float]]
"""By failure rate and measure. What the day adds to the month's demand charges is apart, as `demand_cost`."""


def score(appraisal: Appraisal, log: pd.DataFrame | None = None, last: bool = False) -> Scores:
    """Of a schedule as it ran on the actual day, which may be the `last` of its stretch."""
    data, stays, voltage = appraisal.builder.data, appraisal.schedule.stays, appraisal.operation.flow.voltage_pu
    survival = appraisal.survival
    low, high = (column(data.site.buses, name) for name in ("v_min_pu", "v_max_pu"))
    outside = (voltage > 0) & ((voltage < low - BAND_PU) | (voltage > high + BAND_PU))
    short = np.zeros(len(data.stays.hub), bool)
    short[stays["stay"][stays["leaves"] & (stays["short_kwh"] > SHORT_KWH)].to_numpy(int)] = True
    stranded = _stranded(survival) @ ~short if data.site.lots else np.zeros(data.steps)
    demand_cost = appraisal.cash_costs["demand_charge"]
    cash_cost = appraisal.cash_cost - demand_cost + idle_fuel_cost(appraisal)
    if last:
        cash_cost += closing_cost(data, appraisal.timeline.store_kwh[-1], appraisal.operation.stay_kwh[-1])
    scores = costs((cash_cost, demand_cost), appraisal.shed_kwh, survival.system, survival.lasting.rule, log)
    for rate, measures in scores.items():
        measures["voltage_hours"] = float(outside.any(axis=1).sum() * data.hours)
        if rate in RATE_FACTORS:
            measures["vehicles_short"] = float(short.sum() + _chances(survival.system, RATE_FACTORS[rate]) @ stranded)
    return scores


def closing_cost(data: PlanData, store_kwh: Array, stay_kwh: Array) -> float:
    """Of putting the stores back as the stretch found them, and of what the plugged-in vehicles still need."""
    stores, stays = data.site.storage, data.stays
    used_kwh = column(stores, "initial_soc") @ column(stores, "capacity_kwh") - store_kwh.sum()
    due_kwh = (stays.wanted_kwh - stay_kwh).clip(0) / stays.charge_efficiency
    return float(refill_per_kwh(data) * (used_kwh + due_kwh[still_plugged(data)].sum()))


def still_plugged(data: PlanData) -> Array:
    return np.asarray((data.stays.first < data.steps) & (data.stays.last >= data.steps))


def costs(
    cash: tuple[float, float], shed_kwh: tuple[float, float], system: System, rule: Array, log: pd.DataFrame | None
) -> Scores:
    """`cash` is the cost without demand charges, and those. `shed_kwh` is the schedule's own: all, and critical."""
    value, samples = system.site.settings.lost_load, samples_for(system, system.steps)
    lost = exposure(system, rule, samples)
    assumed = np.array([shed_kwh[1] + lost.critical_kwh.sum(), shed_kwh[0] - shed_kwh[1] + lost.ordinary_kwh.sum()])
    met = {}
    for rate, factor in RATE_FACTORS.items():
        likelier = _chances(system, factor) / np.maximum(_chances(system, 1), 1e-300) - 1
        met[rate] = assumed + lost.of_grid_kwh @ likelier, _chances(system, factor).sum()
    if log is not None:
        kwh, outages = _logged(system, rule, log, samples)
        met[LOGGED] = (assumed - lost.of_grid_kwh.sum(axis=1)).clip(0) + kwh, outages
    return {
        rate: {
            "total_cost": float(cash[0] + critical * value.critical_per_kwh + ordinary * value.ordinary_per_kwh),
            "cash_cost": cash[0],
            "demand_cost": cash[1],
            "unserved_kwh": float(critical + ordinary),
            "critical_unserved_kwh": float(critical),
            "outage_probability": float(outages),
        }
        for rate, ((critical, ordinary), outages) in met.items()
    }


def _logged(system: System, rule: Array, log: pd.DataFrame, samples: int) -> tuple[Array, float]:
    """Critical and ordinary energy lost in the outages that began on this day, and their number, each by its share."""
    forecast = system.forecast
    steps = ((log["start"] - forecast.start) // forecast.step).to_numpy(int)
    today = (steps >= 0) & (steps < system.steps)
    today[today] = ~system.known_out[steps[today]]
    if not today.any():
        return np.zeros(2), 0.0
    steps, rows = steps[today], log[today]
    runs = Runs.starting(system, steps, 0)
    runs.rule[:], runs.ordinary[:], runs.deliveries[:] = rule[steps], True, True
    many, share = sampled(system, runs, samples, seek_rare=True), rows["share"].to_numpy(float)
    hours = (rows["end"] - rows["start"]).dt.total_seconds().to_numpy().repeat(samples) / 3600
    # Where the log has no end, the site's repair times stand in.
    many.end_after(
        system, np.where(np.isnan(hours), system.risk.repairs.hours(many.start.astype(int), many.length_draw), hours)
    )
    ended = march(system, many)
    return np.array([ended.critical_kwh, ended.ordinary_kwh]) @ (many.weight * share.repeat(samples)), share.sum()


def _chances(system: System, factor: float) -> Array:
    return first_failures((system.risk.rate * ~system.known_out)[: system.steps] * factor, system.hours)


def _stranded(survival: Survival) -> Array:
    """By start and stay: the chance that an outage leaves it short, even if it charges flat out afterwards."""
    system, line = survival.system, survival.timeline
    data, stays, fleet = line.data, line.data.stays, system.fleet
    steps = np.arange(data.steps).repeat(len(REPAIR_CHANCES))
    runs = Runs.starting(system, steps, system.risk.repairs.hours(steps, np.tile(REPAIR_CHANCES, data.steps)))
    runs.rule[:], runs.ordinary[:] = survival.lasting.rule[steps], True
    kwh = np.where(stays.first < steps[:, None], line.stay_kwh[steps], stays.start_kwh)
    if len(fleet.stays):
        given = fleet.spare_kwh[steps] * (1 - march(system, runs).fleet_share.T[:, fleet.pool])
        kwh[:, fleet.stays] -= given / stays.discharge_efficiency[fleet.stays]
    leaves = ((stays.table["departure"] - data.forecast.start) / data.forecast.step).to_numpy(float)
    hours_left = np.maximum(leaves - runs.ends[:, None], 0) * data.hours
    regained = hours_left * stays.table["charger_kw"].to_numpy(float) * stays.charge_efficiency
    caught = (stays.last >= steps[:, None]) & (stays.first < runs.ends[:, None]) & (stays.hub < len(data.site.lots))
    short = caught & (kwh + regained < stays.wanted_kwh - SHORT_KWH)
    return np.asarray(short.reshape(data.steps, len(REPAIR_CHANCES), len(stays.hub)).mean(axis=1))
