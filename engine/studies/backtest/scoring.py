"""The one score: a day's cash, and what the outages that its weather made likely would have cost."""

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.assess.appraisal import Appraisal
from engine.assess.exposure import Exposure, expose
from engine.assess.timeline import Timeline
from engine.model.build import Builder
from engine.model.day import Day
from engine.model.network import column
from engine.physics.checks.network import BAND_PU
from engine.physics.schedule import SHORT_KWH
from engine.risk.cases import Case
from engine.risk.outages import forced_outages, grid_outages
from engine.risk.windows import assess_risk, first_failures
from engine.site.schema import GRID
from engine.solve.problem import Run
from engine.studies.backtest.names import RATE_FACTORS

# Equally likely, so the mean is the site's repair time.
REPAIR_FACTORS = (0.4, 0.8, 1.8)
# A less likely start is met with one repair time, taken in turn and the same for every policy.
ALL_REPAIRS_FROM = 0.001
Scores = dict[str, dict[str, float]]
"""By failure rate and measure."""


@dataclass(frozen=True)
class Outages:
    cases: list[Case]
    weights: Array
    """By outage and failure rate."""


def outages_of(day: Day) -> Outages:
    site, forecast, rules = day.site, day.forecast, day.settings.islanding
    today, per_hour = forecast.start.tz_convert(day.settings.timezone).toordinal(), forecast.steps_per_hour
    # An hour that begins with the grid already out takes no share of the first failure.
    at_risk = day.base.up([GRID])[::per_hour, 0].repeat(per_hour)[: day.steps]
    cases, weights = [], []
    for turn, factor in enumerate(REPAIR_FACTORS):
        varied = site.with_settings(islanding=rules.model_copy(update={"repair_hours": factor * rules.repair_hours}))
        risk = assess_risk(varied, forecast)
        rate = risk.rate[: day.steps] * at_risk
        by_rate = np.array([first_failures(rate * scale, forecast) for scale in RATE_FACTORS.values()]).T
        possible = [(p, by_rate[case.start // per_hour], case) for p, case in grid_outages(risk, day.base)]
        possible += [(p, np.full(len(RATE_FACTORS), p), case) for p, case in forced_outages(varied, forecast, day.base)]
        for probability, weight, case in possible:
            every = probability >= ALL_REPAIRS_FROM
            if every or (today + case.start // per_hour) % len(REPAIR_FACTORS) == turn:
                cases.append(case)
                weights.append(weight / (len(REPAIR_FACTORS) if every else 1))
    return Outages(cases, np.reshape(weights, (-1, len(RATE_FACTORS))))


def score(appraisal: Appraisal) -> Scores:
    """Of a schedule as it ran on the actual day."""
    day, stays, voltage = appraisal.builder.day, appraisal.schedule.stays, appraisal.operation.flow.voltage_pu
    outages, exposures = meet_outages(appraisal.builder, appraisal.timeline)
    low, high = (column(day.site.buses, name) for name in ("v_min_pu", "v_max_pu"))
    outside = (voltage > 0) & ((voltage < low - BAND_PU) | (voltage > high + BAND_PU))
    short = np.zeros(len(day.stays.hub), bool)
    short[stays["stay"][stays["leaves"] & (stays["short_kwh"] > SHORT_KWH)].to_numpy(int)] = True
    stranded = np.array([(_stranded(day, one) & ~short).sum() for one in exposures]) @ outages.weights
    scores = costs(appraisal.cash_cost, appraisal.timeline, outages, exposures)
    for measures, expected in zip(scores.values(), stranded, strict=True):
        measures["voltage_hours"] = float(outside.any(axis=1).sum() * day.hours)
        measures["vehicles_short"] = float(short.sum() + expected)
    return scores


def meet_outages(builder: Builder, timeline: Timeline) -> tuple[Outages, list[Exposure]]:
    """Each is solved once, since a failure rate changes only its weight."""
    outages = outages_of(builder.day)
    return outages, expose(builder, timeline, [(0.0, case) for case in outages.cases], Run(1, np.inf))


def costs(cash_cost: float, timeline: Timeline, outages: Outages, exposures: list[Exposure]) -> Scores:
    day, value = timeline.day, timeline.day.settings.lost_load
    scheduled = np.array([timeline.buses(name).sum() * day.hours for name in ("shed_kw", "critical_shed_kw")])
    added = np.reshape([(one.unserved_kwh, one.critical_unserved_kwh) for one in exposures], (-1, 2))
    scores = {}
    for rate, weights in zip(RATE_FACTORS, outages.weights.T, strict=True):
        unserved, critical = (scheduled + weights @ added).tolist()
        lost = critical * value.critical_per_kwh + (unserved - critical) * value.ordinary_per_kwh
        scores[rate] = {
            "total_cost": cash_cost + lost,
            "cash_cost": cash_cost,
            "unserved_kwh": unserved,
            "critical_unserved_kwh": critical,
            "outage_probability": float(weights.sum()),
        }
    return scores


def _stranded(day: Day, exposure: Exposure) -> Array:
    """By stay: whether it leaves short, even if it charges flat out once the outage is over."""
    stays, case = day.stays, exposure.case
    leaves = ((stays.table["departure"] - day.forecast.start) / day.forecast.step).to_numpy(float)
    hours_left = np.maximum(leaves - case.stop, 0) * day.hours
    regained = hours_left * stays.table["charger_kw"].to_numpy(float) * stays.charge_efficiency
    caught = (stays.last >= case.start) & (stays.first < case.stop) & (stays.hub < len(day.site.lots))
    return caught & (exposure.stay_kwh + regained < stays.wanted_kwh - SHORT_KWH)
