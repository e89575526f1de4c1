"""Perfect foresight: less cash and less lost load than any policy can have.

Its cash is the optimum of the whole stretch as one linear program on the actual values, of which every schedule that a
policy could run is a feasible point. It knows when each outage comes, and meets it with every store and vehicle full
and every generator running, free of charge.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.arrays import Array, column
from engine.assess.saving import refill_per_kwh
from engine.assess.simulation import fleet_of
from engine.assets.storage import band_kwh
from engine.forecast.schema import Forecast
from engine.model.build import Builder, cash_terms
from engine.model.data import PlanData
from engine.model.floors import at_least
from engine.outage.runs import Runs
from engine.outage.survival import lasting
from engine.outage.system import Course, System
from engine.site.schema import Site
from engine.site.state import State
from engine.solve.losses import ROUGH
from engine.solve.subproblem import Subproblem
from engine.studies.backtest.following import as_it_came, without_targets
from engine.studies.backtest.past import Stretch, first_state, month_days
from engine.studies.backtest.scoring import Scores, closing_cost, costs, still_plugged

# What is scored, and what every policy must keep. Bands, comfort and incentives would make it spend for other ends.
PRICED = (*cash_terms(), "lost_critical_load", "lost_load", "limits", "targets")


def foresee(site: Site, stretch: Stretch, log: pd.DataFrame | None = None) -> list[Scores]:
    """By day. Only their sum is a bound, since it may spend on one day to save on the next."""
    by_step, scores, first = _least_cost(site, stretch), [], 0
    for actual in stretch.days:
        span, first = slice(first, first + actual.steps), first + actual.steps
        system = _forewarned(as_it_came(site, actual, State()))
        cash, demand, shed, critical = by_step[:, span].sum(axis=1).tolist()
        rule = lasting(system, Runs.starting(system, np.arange(system.steps), 1)).rule
        scores.append(costs((cash, demand), (shed, critical), system, rule, log))
    return scores


def _least_cost(site: Site, stretch: Stretch) -> Array:
    """By step: cash, demand charges, and the energy shed in all and of critical load.

    Generators may be partly on, losses lie at or under their curve, and vehicles get no margin.
    """
    share = len(stretch.dates) / month_days(site, stretch.dates[0])
    data = as_it_came(site, _as_days_see_trips(stretch.actual, site.settings.timezone), first_state(site), share)
    built, stays = Builder(data).build(data.base), data.stays
    program = replace(built.program, terms={name: term for name, term in built.program.terms.items() if name in PRICED})
    # Its end is priced as every policy's is.
    price, plugged, stored = refill_per_kwh(data), still_plugged(data), program.columns("store_kwh")[-1]
    program = without_targets(
        program, program.columns("store_short_kwh"), program.columns("stay_short_kwh")[:, plugged]
    )
    program = replace(program, terms=program.terms | {"stored": (stored, np.full(len(stored), -price))})
    tracks = program.columns("track_kwh")[-1, stays.track[plugged]]
    program = at_least(program, tracks, stays.wanted_kwh[plugged], price / stays.charge_efficiency[plugged])
    x = Subproblem(replace(built, program=program)).refine(5 * ROUGH, physical=False).x

    cash, demand = np.zeros((2, data.steps))
    cash[-1] = closing_cost(data, x[stored], program.read(x, "track_kwh")[-1, stays.track])
    for name, (columns, prices) in program.terms.items():
        if name == "demand_charge":
            demand[-1] = prices @ x[columns] / share
        elif name in cash_terms():
            np.add.at(cash, program.step_of[columns], prices * x[columns])
    critical, ordinary = (program.read(x, f"{name}_shed_kw").sum(axis=1) for name in ("critical", "ordinary"))
    return np.array([cash, demand, (critical + ordinary) * data.hours, critical * data.hours])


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
