"""The moments of a past day at which the loop could have learnt something, and what it knew then."""

import datetime as dt
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np
import pandas as pd

from engine.forecast.horizon import DAY, HOUR, Horizon, horizon, midnight
from engine.forecast.schema import Forecast
from engine.risk.windows import assess_risk
from engine.studies.backtest.past import Past
from engine.studies.backtest.weather_errors import forecast_weather, size_at

WEATHER_EVERY_HOURS = 6


@dataclass(frozen=True)
class Look:
    time: pd.Timestamp
    make: Callable[[], Forecast]
    """Slow, and most looks call for no plan."""
    morning: bool = False
    new_prices: bool = False
    stormy: bool = False
    """Its weather opens a window."""

    @cached_property
    def forecast(self) -> Forecast:
        return self.make()


def looks_at(past: Past, actual: Forecast) -> list[Look]:
    """The morning run, the publication of tomorrow's prices, and each new weather forecast."""
    settings, zone = past.site.settings, past.site.settings.timezone
    date = actual.start.tz_convert(zone).date()

    def step_from(clock: dt.time) -> pd.Timestamp:
        first = horizon(zone, settings.step_minutes, now=dt.datetime.combine(date, clock)).start
        return min(first, actual.end - actual.step)

    morning, published = step_from(settings.schedule.run_at), step_from(past.published)
    has_market = past.inputs["prices"] is not None
    times = {morning, *(step_from(dt.time(hour)) for hour in range(0, 24, WEATHER_EVERY_HOURS))}
    tomorrow_ends, looks = midnight(date + dt.timedelta(days=2), zone), []
    for time in sorted(times | ({published} if has_market else set())):
        span = Horizon(time, tomorrow_ends if time >= morning else actual.end, settings.step_minutes, zone)
        weather = _weather(past, actual, span)
        make = partial(past.expected, span, weather, tomorrow_ends if time >= published else actual.end)
        stormy = _opens_window(past, actual, span, weather)
        looks.append(Look(time, make, time == morning, has_market and time == published, stormy))
    return looks


def _weather(past: Past, actual: Forecast, span: Horizon) -> pd.DataFrame:
    """A day's errors are drawn once, and shrink as it nears. New draws would make a storm come and go."""
    observed, days = actual.whole.series, []
    for date in np.unique(span.times.tz_convert(span.timezone).date):
        first, end = (midnight(date + dt.timedelta(days=n), span.timezone) for n in range(2))
        around = observed.loc[first : first + 2 * DAY - span.step]
        size = size_at(((around.index - span.start) / HOUR).to_numpy(float))
        erred = forecast_weather(around, actual.step_hours, np.random.default_rng([past.seed, date.toordinal()]), size)
        days.append(erred.loc[: end - span.step])
    return pd.concat(days).loc[span.times]


def _opens_window(past: Past, actual: Forecast, span: Horizon, weather: pd.DataFrame) -> bool:
    whole = actual.whole
    series, available_kw = whole.series.loc[span.times].assign(**weather), whole.available_kw.loc[span.times]
    rough = replace(actual, series=series, available_kw=available_kw, steps=span.steps, later_series=pd.DataFrame())
    return any(first <= span.steps for first, _ in assess_risk(past.site, rough).spans)
