"""One variant of a paper's site, solved, audited and measured."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime, timedelta

import numpy as np
import pandas as pd

from engine.assess.appraisal import Appraisal
from engine.assess.indices import cash_by_step, indices
from engine.assess.operation import operate
from engine.assess.survival import COLUMNS
from engine.assess.tightening import tightened
from engine.forecast.build import make_forecast
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.paths import resource_dir
from engine.records import Record
from engine.risk.windows import assess_risk
from engine.site.loading import load_site
from engine.site.state import State
from engine.solve.methods import METHODS
from engine.solve.run import Run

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
    outages: bool = False
    """Whether the plan is met by the outage simulator."""


@dataclass(frozen=True)
class Trial:
    site: str
    variant: Variant
    first_hour: int = 0
    hours: int = 24


class Measures(Record):
    """Of the published schedule, unless the name says otherwise. Lost load counts only the outages that were met."""

    status: str
    gap: float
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
    """Charging that is not due until after the day does not count against it, since the papers' days are closed."""
    flexibility_kwh: float
    eens_kwh: float
    worst_element: str | None
    """Whose outage sheds the most."""
    worst_day_cash_cost: float
    worst_day_deviation: float
    """The squared distance from 1.0 pu, summed over buses and hours."""


def measure(trial: Trial) -> Measures:
    appraisal = _appraise(trial)
    solved, rates = appraisal.solved, appraisal.builder.data.settings.incentives
    eens_kwh = appraisal.eens_kwh if trial.variant.outages else appraisal.shed_kwh
    found, lost_load_cost = (
        indices(appraisal.operation, 0.0, eens_kwh, pd.DataFrame(columns=COLUMNS)),
        appraisal.value_of(eens_kwh),
    )
    earned = rates.security_per_mwh * found.security_energy_kwh + rates.flexibility_per_mwh * found.flexibility_held_kwh
    worst = max(solved.trunk, key=lambda day: sum(day.built.program.costs(day.x).values()))
    worst_day = operate(worst.built, worst.x)
    worst_kwh = appraisal.survival.exposure.worst_kwh if trial.variant.outages else {}
    return Measures(
        status=solved.status,
        gap=solved.gap or 0,
        objective=solved.objective,
        doubt=abs(solved.objective - solved.iterations[-1][0]),
        iterations=len(solved.iterations),
        cash_cost=appraisal.cash_cost,
        reactive_cost=appraisal.cash_costs["reactive"],
        lost_load_cost=lost_load_cost,
        total_cost=appraisal.cash_cost + lost_load_cost - earned / 1000,
        loss_kwh=found.loss_kwh,
        security_kwh=found.security_energy_kwh + _charged_ahead_kwh(appraisal),
        flexibility_kwh=found.flexibility_held_kwh,
        eens_kwh=found.eens_kwh,
        worst_element=max(worst_kwh, key=worst_kwh.__getitem__, default=None),
        worst_day_cash_cost=sum(cost.sum() for cost in cash_by_step(worst, worst_day).values()),
        worst_day_deviation=np.square(worst_day.flow.voltage_pu - 1).sum(),
    )


def _charged_ahead_kwh(appraisal: Appraisal) -> float:
    published, stays = appraisal.solved.published, appraisal.builder.data.stays
    return float((published.built.program.read(published.x, "stay_ahead_kwh") / stays.charge_efficiency).sum())


def _appraise(trial: Trial) -> Appraisal:
    variant, start = trial.variant, MIDNIGHT + timedelta(hours=trial.first_hour)
    site = load_site(resource_dir("data") / "studies" / trial.site, variant.changes)
    site = site.model_copy(update=dict.fromkeys(variant.without, ()))
    forecast = make_forecast(site, start=start, end=start + timedelta(hours=trial.hours))
    builder, risk, run = Builder(PlanData(site, forecast, State())), assess_risk(site, forecast), Run(1, SECONDS)
    method = METHODS[site.settings.solver.method]
    appraisal = Appraisal.of(builder, risk, method(builder, risk, run))
    return tightened(appraisal, method, run) if variant.outages else appraisal
