"""From weather and alerts to a failure rate, its windows, and the outages that may follow."""

import math
from dataclasses import dataclass
from datetime import datetime
from typing import NamedTuple

import numpy as np
import pandas as pd

from engine.arrays import Array, runs
from engine.forecast.schema import Forecast
from engine.risk import rates
from engine.risk.repairs import ENTERED_WINDOW_HOURS, Repairs
from engine.risk.schema import Window
from engine.risk.threshold import alert_opens, gravity, gusts_open, opening_rate
from engine.site.schema import Site
from engine.site.settings import Islanding, Settings


@dataclass(frozen=True)
class Risk:
    """Arrays are by step of the whole forecast, with its later days."""

    rate: Array
    """Failures per hour."""
    windows: tuple[Window, ...]
    """Those that open within the plan."""
    later_windows: tuple[Window, ...]
    spans: tuple[tuple[int, int], ...]
    """All windows, as first and past-the-last step."""
    unknown: Array
    """Steps of the plan for which no wind is known."""
    repairs: Repairs

    @property
    def in_window(self) -> Array:
        return np.asarray(self.repairs.wait_hours > 0)

    def failures(self, connected: Array, step_hours: float) -> Array:
        """By step: the chance that an outage starts in it. A grid that has been mended can fail again."""
        chance = -np.expm1(-self.rate[: len(connected)] * step_hours) * connected
        starts = np.zeros(len(chance))
        for step in range(len(chance)):
            earlier = np.arange(step)
            still_out = starts[:step] @ self.repairs.still_out(earlier, (step - earlier) * step_hours)
            starts[step] = chance[step] * (1 - still_out)
        return starts


class _Cause(NamedTuple):
    name: str
    """Empty for gusts."""
    rate: Array
    """By step and minute."""
    opens: Array
    """By step: whether it opens a window."""


def overlap(forecast: Forecast, start: datetime | None, end: datetime | None) -> Array:
    """The share of each step that lies between two times. None is open-ended."""
    return _by_minute(forecast, start, end).mean(axis=1)


def _by_minute(forecast: Forecast, start: datetime | None, end: datetime | None) -> Array:
    """By step and minute: its share between two times, so that a rate does not depend on the step's length."""
    edges = np.arange(len(forecast.times) * forecast.step_minutes).reshape(-1, forecast.step_minutes)
    first = -np.inf if start is None or pd.isna(start) else (start - forecast.start).total_seconds() / 60
    last = np.inf if end is None or pd.isna(end) else (end - forecast.start).total_seconds() / 60
    return np.clip(np.minimum(edges + 1, last) - np.maximum(edges, first), 0, 1)


def hour_starts(forecast: Forecast) -> range:
    return range(0, forecast.steps, forecast.steps_per_hour)


def steps_in(forecast: Forecast, hours: float) -> int:
    return math.ceil(hours / forecast.step_hours - 1e-9)


def first_failures(rate: Array, step_hours: float) -> Array:
    """By step: the probability that the first failure comes in it."""
    exposure = rate * step_hours
    return np.asarray(np.exp(exposure - np.cumsum(exposure)) * -np.expm1(-exposure))


def assess_risk(site: Site, forecast: Forecast) -> Risk:
    rules, forecast = site.settings.islanding, forecast.whole
    gust = forecast.series["gust_m_s"].to_numpy(float)
    by_gusts, damaging = _gusts(forecast, rules)
    causes = _weather_causes(forecast, rules, by_gusts, damaging) if rules.use_weather else []
    entered = np.zeros(len(gust), bool)
    for window in rules.windows:
        hours = (window.end - window.start).total_seconds() / 3600
        share = _by_minute(forecast, window.start, window.end)
        inside = np.asarray(share.any(axis=1))
        causes.append(_Cause(window.reason, share * -math.log1p(-window.probability) / hours, inside))
        entered |= inside
    # The causes describe one storm, so the strongest counts and they are not added.
    calm = np.full((len(gust), 1), rates.calm_rate(rules))
    by_minute = np.max(np.broadcast_arrays(calm, *(cause.rate for cause in causes)), axis=0)
    # Not the mean of equal minutes, whose rounding would make a calm day differ from itself.
    rate = np.where(np.ptp(by_minute, axis=1) > 0, by_minute.mean(axis=1), by_minute[:, 0]) * site.has_grid

    opens = [calm[:, 0] > opening_rate(rules), *(cause.opens for cause in causes)]
    spans = runs(np.any(opens, axis=0) & site.has_grid)
    repairs = Repairs.of(rules, _median_repair_hours(forecast, rules, entered, damaging), spans, forecast.step_hours)
    windows = [
        Window(
            start=forecast.times[first],
            end=forecast.times[last - 1] + forecast.step,
            probability=-math.expm1(-rate[first:last].sum() * forecast.step_hours),
            duration_hours=float(repairs.hours(first, 0.5)),
            long_duration_hours=float(repairs.hours(first, 0.1)),
            reason=_reason(causes, forecast, slice(first, last), site.settings),
        )
        for first, last in spans
    ]
    within = sum(first < forecast.steps for first, _ in spans)
    unknown = np.isnan(gust[: forecast.steps]) & site.has_grid
    return Risk(rate, tuple(windows[:within]), tuple(windows[within:]), tuple(spans), unknown, repairs)


def _gusts(forecast: Forecast, rules: Islanding) -> tuple[Array, Array]:
    """By step: the rate from gusts, and the gust in which an outage is to be expected."""
    gust = forecast.series["gust_m_s"].to_numpy(float)
    alone = rates.forecast_gust_rate(gust, rules)
    if forecast.gust_members.empty:
        return alone, gust
    members = forecast.gust_members.reindex(forecast.times).to_numpy(float)
    known = ~np.isnan(members)
    weights = known / np.maximum(known.sum(axis=1, keepdims=True), 1)
    # A main forecast beside the ensemble has a finer grid, and sees storms that the members blur. It counts for half.
    main = np.where(known.sum(axis=1) < 2, 1.0, 0.5 * ("gust_m_s" not in forecast.gust_members) * ~np.isnan(gust))
    weights = np.c_[weights * (1 - main[:, None]), main]
    each = np.c_[rates.gust_rate(members, rules), alone]
    damaging = (np.nan_to_num(np.c_[members, gust]) * each * weights).sum(axis=1) / (each * weights).sum(axis=1)
    return rates.mean_rate(each, weights, rules), damaging


def _median_repair_hours(forecast: Forecast, rules: Islanding, entered: Array, gust_m_s: Array) -> Array:
    """By step: after the damage that its weather does."""
    hours = np.where(entered, ENTERED_WINDOW_HOURS, rates.CALM_HOURS)
    if rules.use_weather:
        icy = forecast.series["weather_code"].isin(rates.FREEZING_RAIN_CODES).to_numpy()
        hours = np.maximum.reduce([hours, rates.after_gusts(gust_m_s), icy * rates.FREEZING_RAIN_HOURS])
        for alert in forecast.alerts.itertuples():
            during = overlap(forecast, alert.start, alert.end) > 0
            hours = np.maximum(hours, during * rates.alert_repair_hours(alert.event, alert.severity))
    return hours


def _weather_causes(forecast: Forecast, rules: Islanding, by_gusts: Array, gust_m_s: Array) -> list[_Cause]:
    thunder, ice = rates.code_rate(forecast.series[["weather_code"]].to_numpy(float), rules)
    causes = [
        _Cause("", by_gusts[:, None], gusts_open(by_gusts, gust_m_s, rules)),
        _Cause("thunderstorms", thunder, thunder[:, 0] > rules.window_rate),
        _Cause("freezing rain", ice, ice[:, 0] * gravity(rates.FREEZING_RAIN_HOURS, rules) > rules.window_rate),
    ]
    for alert in forecast.alerts.itertuples():
        share, rate = _by_minute(forecast, alert.start, alert.end), rates.alert_rate(alert.event, alert.severity, rules)
        opens = np.asarray(share.any(axis=1)) & alert_opens(alert.event, alert.severity, rules)
        causes.append(_Cause(f"official alert ({alert.event})", share * rate, opens))
    return causes


def _gust_words(forecast: Forecast, span: slice, settings: Settings) -> str:
    unit, scale = settings.wind_shown
    weather = forecast.series.iloc[span]
    top, members = weather["gust_m_s"].max(), forecast.gust_members.reindex(weather.index).max().max()
    if pd.isna(top):
        return f"gusts up to {scale * members:.0f} {unit} in the ensemble"
    estimated = " (estimated from mean wind)" if weather["gust_estimated"].any() else ""
    further = f", and {scale * members:.0f} {unit} in the ensemble's worst member" if members >= top + 1 else ""
    return f"gusts up to {scale * top:.0f} {unit}{estimated}{further}"


def _reason(causes: list[_Cause], forecast: Forecast, span: slice, settings: Settings) -> str:
    reasons = [one.name or _gust_words(forecast, span, settings) for one in causes if one.opens[span].any()]
    text = "; ".join(dict.fromkeys(reasons)) or "the site's own outage rate"
    cut_off = forecast.series["gust_m_s"].iloc[span.stop : span.stop + 1].isna().all()
    if cut_off and any(one.opens[span.stop - 1] for one in causes if not one.name):
        text += " (the forecast ends there, and the storm may not)"
    return text[0].upper() + text[1:]
