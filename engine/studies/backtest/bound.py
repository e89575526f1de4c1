"""Perfect foresight: less cash and less lost load than any policy can have.

Its cash is the optimum of the whole week as one linear program on the actual values, of which every schedule that a
policy could run is a feasible point. It knows when each outage comes, and meets it with every store and vehicle full
and every generator running, free of charge.
"""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.assess.timeline import Timeline
from engine.forecast.schema import Forecast
from engine.model.assets.storage import band_kwh
from engine.model.build import CASH_TERMS, Builder
from engine.model.day import Day, Start
from engine.site.schema import Site
from engine.site.state import PluggedVehicle, State
from engine.solve.block import Block
from engine.solve.settle import ROUGH
from engine.studies.backtest.past import PastWeek
from engine.studies.backtest.scoring import Scores, costs, meet_outages

# What is scored, and what every policy must keep. Bands, comfort and incentives would make it spend for other ends.
PRICED = (*CASH_TERMS, "lost_critical_load", "lost_load", "limits", "targets")


def foresee(site: Site, week: PastWeek) -> list[Scores]:
    """By day. Only their sum is a bound, since it may spend on one day to save on the next."""
    by_step, scores, first = _least_cost(site, week.actual), [], 0
    for past in week.days:
        span, first = slice(first, first + past.actual.steps), first + past.actual.steps
        builder = Builder(Day(site, past.actual, _vehicles_full(past.actual)))
        timeline = _Forewarned(builder.day, {name: values[span] for name, values in by_step.items()})
        scores.append(costs(float(by_step["cash_cost"][span].sum()), timeline, *meet_outages(builder, timeline)))
    return scores


def _least_cost(site: Site, week: Forecast) -> dict[str, Array]:
    """Generators may be partly on, losses lie at or under their curve, and vehicles get no margin."""
    rules = site.settings.uncertainty
    exact = rules.model_copy(update={"ev_sigma": min(rules.ev_sigma, rules.ev_delta)})
    day = Day(site.with_settings(uncertainty=exact), _as_days_see_trips(week, site.settings.timezone), State())
    built = Builder(day).build(day.base)
    program = replace(built.program, terms={name: term for name, term in built.program.terms.items() if name in PRICED})
    block = Block(replace(built, program=program))
    # Steering keeps a schedule physical at a price, which a bound must not pay.
    block.cost[: program.width] -= block.settler.steering()
    x = block.settle(5 * ROUGH, steer=False).x

    cash = np.zeros(day.steps)
    for name, (columns, prices) in program.terms.items():
        if name in CASH_TERMS and len(columns):
            np.add.at(cash, program.step_of[columns], prices * x[columns])
            cash[program.step_of[columns].min()] += program.constants.get(name, 0.0)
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


def _vehicles_full(day: Forecast) -> State:
    plugged = day.stays[day.stays["arrival"] < day.start]
    return State(vehicles={row.vehicle: PluggedVehicle(energy_kwh=row.capacity_kwh) for row in plugged.itertuples()})


class _Forewarned(Timeline):
    """No schedule: the best start that an outage could find, at every step."""

    def __init__(self, day: Day, by_step: dict[str, Array]) -> None:
        self.day, self._by_step = day, by_step

    def buses(self, value: str) -> Array:
        return self._by_step[value]

    def at(self, step: int) -> Start:
        day, stays = self.day, self.day.stays
        track_kwh, units = np.zeros(stays.tracks), np.ones(len(day.site.generators))
        np.maximum.at(track_kwh, stays.track, stays.capacity_kwh)
        store_kwh = np.maximum(band_kwh(day)[1], day.start.store_kwh)
        return Start(store_kwh, day.start.fuel_kwh, units, units * np.inf, units * np.nan, track_kwh)
