"""One variant of a paper's site, solved, audited and measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np

from engine.assess.appraisal import Appraisal
from engine.assess.exposure import expose
from engine.assess.indices import cash_by_step, indices
from engine.assess.operation import operate
from engine.forecast.build import make_forecast
from engine.model.build import Builder
from engine.model.day import Day
from engine.paths import resource_dir
from engine.records import Record
from engine.risk.cases import Weighted
from engine.risk.outages import forced_outages, grid_outages
from engine.risk.windows import assess_risk
from engine.site.loading import load_site
from engine.site.state import State
from engine.solve.methods import METHODS
from engine.solve.problem import Run

# The sites' series begin here.
MIDNIGHT = datetime(2021, 6, 15, tzinfo=UTC)
# Long enough that a slow machine prints the same figures as a fast one.
SECONDS = 1800.0


@dataclass(frozen=True)
class Variant:
    changes: Mapping[str, object] = field(default_factory=dict)
    """As `--set` would make them."""
    without: tuple[str, ...] = ()
    """Tables that are left out."""
    outages_every: int = 0
    """Meet the plan with each element's outage once in so many hours; 0 for never."""


@dataclass(frozen=True)
class Trial:
    site: str
    variant: Variant
    first_hour: int = 0
    hours: int = 24


class Measures(Record):
    """Of the published schedule, unless the name says otherwise. Lost load counts only the outages that were met."""

    status: str
    objective: float
    doubt: float
    """How far above the optimum the objective may be."""
    iterations: int
    cash_cost: float
    reactive_cost: float
    lost_load_cost: float
    total_cost: float
    """Cash and expected lost load, less incentives."""
    loss_kwh: float
    security_kwh: float
    flexibility_kwh: float
    eens_kwh: float
    worst_element: str | None
    """Whose outage sheds the most."""
    worst_day_cash_cost: float
    worst_day_deviation: float
    """The squared distance from 1.0 pu, summed over buses and hours."""


def measure(trial: Trial) -> Measures:
    appraisal = _appraise(trial)
    solved, rates = appraisal.solved, appraisal.builder.day.settings.incentives
    found = indices(appraisal.operation, [], appraisal.eens_kwh, appraisal.survival)
    earned = rates.security_per_mwh * found.security_energy_kwh + rates.flexibility_per_mwh * found.flexibility_held_kwh
    worst = max(solved.trunk, key=lambda day: sum(day.built.program.costs(day.x).values()))
    worst_day = operate(worst.built, worst.x)
    outage = max(appraisal.exposures, key=lambda one: one.unserved_kwh, default=None)
    return Measures(
        status=solved.status,
        objective=solved.objective,
        doubt=abs(solved.objective - solved.iterations[-1][0]),
        iterations=len(solved.iterations),
        cash_cost=appraisal.cash_cost,
        reactive_cost=appraisal.cash_costs["reactive"],
        lost_load_cost=appraisal.lost_load_cost,
        total_cost=appraisal.cash_cost + appraisal.lost_load_cost - earned / 1000,
        loss_kwh=found.loss_kwh,
        security_kwh=found.security_energy_kwh,
        flexibility_kwh=found.flexibility_held_kwh,
        eens_kwh=found.eens_kwh,
        worst_element=", ".join(outage.case.down) if outage else None,
        worst_day_cash_cost=sum(cost.sum() for cost in cash_by_step(worst, worst_day).values()),
        worst_day_deviation=np.square(worst_day.flow.voltage_pu - 1).sum(),
    )


def _appraise(trial: Trial) -> Appraisal:
    variant, start = trial.variant, MIDNIGHT + timedelta(hours=trial.first_hour)
    site = load_site(resource_dir("data") / "studies" / trial.site, variant.changes)
    site = site.model_copy(update=dict.fromkeys(variant.without, ()))
    forecast = make_forecast(site, start=start, end=start + timedelta(hours=trial.hours))
    builder, risk, run = Builder(Day(site, forecast, State())), assess_risk(site, forecast), Run(1, SECONDS)
    appraisal = Appraisal.of(builder, risk, METHODS[site.settings.solver.method](builder, risk, run))
    if variant.outages_every:
        outages = forced_outages(site, forecast, builder.day.base)
        if site.settings.contingency.include_grid:
            outages += grid_outages(risk, builder.day.base)
        appraisal.exposures = expose(builder, appraisal.timeline, thinned(outages, variant.outages_every), run)
    return appraisal


def thinned(outages: Weighted, every: int) -> Weighted:
    """For each element and each stretch of so many steps, the middle outage with the probability of them all."""
    stretches: dict[tuple[object, ...], Weighted] = {}
    for probability, case in outages:
        stretches.setdefault((case.start // every, *case.down), []).append((probability, case))
    return [(sum(probability for probability, _ in alike), alike[len(alike) // 2][1]) for alike in stretches.values()]
