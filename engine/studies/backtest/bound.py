"""Perfect foresight: less cash and less lost load than any policy can have.

Its cash is the optimum of the whole week as one linear program on the actual values, of which every schedule that a
policy could run is a feasible point. It knows when each outage comes, and meets it with every store and vehicle full
and every generator running, free of charge.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.arrays import Array, column
from engine.assess.simulation import fleet_of
from engine.assets.storage import band_kwh
from engine.forecast.schema import Forecast
from engine.model.build import Builder, cash_terms
from engine.model.data import PlanData
from engine.model.demand import Targets
from engine.outage.runs import Runs
from engine.outage.survival import lasting
from engine.outage.system import Course, System
from engine.site.schema import Site
from engine.site.state import State
from engine.solve.losses import ROUGH
from engine.solve.subproblem import Subproblem
from engine.studies.backtest.past import PastWeek
from engine.studies.backtest.scoring import Scores, costs

# What is scored, and what every policy must keep. Bands, comfort and incentives would make it spend for other ends.
PRICED = (*cash_terms(), "lost_critical_load", "lost_load", "limits", "targets")


def foresee(site: Site, week: PastWeek) -> list[Scores]:
    """By day. Only their sum is a bound, since it may spend on one day to save on the next."""
    by_step, scores, first = _least_cost(site, week.actual), [], 0
    for past in week.days:
        span, first = slice(first, first + past.actual.steps), first + past.actual.steps
        system = _forewarned(PlanData(site, past.actual, State()))
        shed = (float(by_step[name][span].sum()) * system.hours for name in ("shed_kw", "critical_shed_kw"))
        rule = lasting(system, Runs.starting(system, np.arange(system.steps), 1)).rule
        scores.append(costs(float(by_step["cash_cost"][span].sum()), (next(shed), next(shed)), system, rule))
    return scores


def _least_cost(site: Site, week: Forecast) -> dict[str, Array]:
    """Generators may be partly on, losses lie at or under their curve, and vehicles get no margin."""
    rules = site.settings.uncertainty
    exact = rules.model_copy(update={"ev_sigma": min(rules.ev_sigma, rules.ev_delta)})
    data = PlanData(site.with_settings(uncertainty=exact), _as_days_see_trips(week, site.settings.timezone), State())
    data.targets = Targets.so_far(data)
    built = Builder(data).build(data.base)
    program = replace(built.program, terms={name: term for name, term in built.program.terms.items() if name in PRICED})
    sub = Subproblem(replace(built, program=program))
    x = sub.refine(5 * ROUGH, physical=False).x

    cash = np.zeros(data.steps)
    for name, (columns, prices) in program.terms.items():
        if name == "demand_charge":
            cash[-1] += prices @ x[columns]
        elif name in cash_terms():
            np.add.at(cash, program.step_of[columns], prices * x[columns])
    critical, ordinary = (program.read(x, f"{name}_shed_kw") for name in ("critical", "ordinary"))
    return {"cash_cost": cash, "shed_kw": critical + ordinary, "critical_shed_kw": critical}


def _as_days_see_trips(week: Forecast, timezone: str) -> Forecast:
    """A vehicle that is on the road at midnight comes back to a day's plan with its usual energy, so here too."""
    stays = week.stays
    if stays.empty:
        return week
    midnights = pd.DatetimeIndex(stays["arrival"]).tz_convert(timezone).tz_localize(None).normalize()
    left = pd.DatetimeIndex(stays["departure"].shift()).tz_convert(timezone).tz_localize(None)
    return replace(week, stays=stays.assign(trip_kwh=stays["trip_kwh"].where(left > midnights)))


def _forewarned(data: PlanData) -> System:
    """No schedule: the best start that an outage could find, at every step."""
    units, stays = data.site.generators, data.stays

    def throughout(values: Array) -> Array:
        return np.tile(values, (data.steps + 1, 1))

    store_kwh = throughout(np.maximum(band_kwh(data)[1], data.start.store_kwh))
    fuel_kwh = throughout(data.start.fuel_kwh + data.delivered_kwh[: data.steps].sum(axis=0)).clip(
        0, data.site.tanks.size_kwh
    )
    on = throughout(np.ones(len(units)))
    course = Course(store_kwh, fuel_kwh, on, on * np.inf, throughout(column(units, "p_max_kw")))
    return System(
        data.site, data.forecast, data.state, data.risk, course, fleet_of(data, throughout(stays.capacity_kwh))
    )
