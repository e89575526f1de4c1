"""The one score: a day's cash, and what the outages that its weather made likely would have cost."""

import numpy as np

from engine.arrays import Array, column
from engine.assess.appraisal import Appraisal
from engine.assess.survival import Survival
from engine.outage.exposure import exposure
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.system import System
from engine.physics.checks.network import BAND_PU
from engine.physics.schedule import SHORT_KWH
from engine.risk.windows import first_failures
from engine.studies.backtest.names import RATE_FACTORS

# For each start, on average. Every policy meets the same draws, and a year has many days.
SAMPLES = 16
REPAIR_CHANCES = (1 / 6, 1 / 2, 5 / 6)
Scores = dict[str, dict[str, float]]
"""By failure rate and measure."""


def score(appraisal: Appraisal) -> Scores:
    """Of a schedule as it ran on the actual day."""
    data, stays, voltage = appraisal.builder.data, appraisal.schedule.stays, appraisal.operation.flow.voltage_pu
    survival = appraisal.survival
    low, high = (column(data.site.buses, name) for name in ("v_min_pu", "v_max_pu"))
    outside = (voltage > 0) & ((voltage < low - BAND_PU) | (voltage > high + BAND_PU))
    short = np.zeros(len(data.stays.hub), bool)
    short[stays["stay"][stays["leaves"] & (stays["short_kwh"] > SHORT_KWH)].to_numpy(int)] = True
    stranded = _stranded(survival) @ ~short
    scores = costs(appraisal.cash_cost, appraisal.shed_kwh, survival.system, survival.lasting.rule)
    for measures, factor in zip(scores.values(), RATE_FACTORS.values(), strict=True):
        measures["voltage_hours"] = float(outside.any(axis=1).sum() * data.hours)
        measures["vehicles_short"] = float(short.sum() + _chances(survival.system, factor) @ stranded)
    return scores


def costs(cash_cost: float, shed_kwh: tuple[float, float], system: System, rule: Array) -> Scores:
    """`shed_kwh` is what the schedule itself sheds: in all, and of critical load."""
    value, scores = system.site.settings.lost_load, {}
    lost = exposure(system, rule, SAMPLES)
    assumed = shed_kwh[1] + lost.critical_kwh.sum(), shed_kwh[0] - shed_kwh[1] + lost.ordinary_kwh.sum()
    for rate, factor in RATE_FACTORS.items():
        likelier = _chances(system, factor) / np.maximum(_chances(system, 1), 1e-300) - 1
        critical, ordinary = (assumed + lost.of_grid_kwh @ likelier).tolist()
        scores[rate] = {
            "total_cost": cash_cost + critical * value.critical_per_kwh + ordinary * value.ordinary_per_kwh,
            "cash_cost": cash_cost,
            "unserved_kwh": critical + ordinary,
            "critical_unserved_kwh": critical,
            "outage_probability": float(_chances(system, factor).sum()),
        }
    return scores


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
