"""From weather and alerts to a failure rate, its windows, and the outages that may follow."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.risk.schema import Window
from engine.site.schema import Site
from engine.site.settings import Islanding

HOURS_PER_YEAR = 8760
THUNDER_CODES = (95, 96, 99)
FREEZING_RAIN_CODES = (66, 67)


@dataclass(frozen=True)
class OutageStart:
    """The first loss of the grid, if it comes in the hour that begins at `step`."""

    step: int
    steps: int
    probability: float


@dataclass(frozen=True)
class Risk:
    rate: Array
    """Failures per hour, for each step of the forecast."""
    windows: tuple[Window, ...]
    spans: tuple[tuple[int, int], ...]
    """The windows, as first and past-the-last step."""
    unknown: Array
    """Steps of the plan for which no wind is known."""
    starts: tuple[OutageStart, ...]


def gust_rate(gust_m_s: Array, rules: Islanding) -> Array:
    """Failures per hour; the calm rate where the gust is unknown."""
    calm = rules.outages_per_year / HOURS_PER_YEAR
    points = [(rules.calm_gust_m_s, calm), *(pair for pair in rules.gust_rates if pair[0] > rules.calm_gust_m_s)]
    gusts, rates = zip(*points, strict=True)
    return np.maximum(calm, np.exp(np.interp(np.nan_to_num(gust_m_s), gusts, np.log(rates))))


def overlap(forecast: Forecast, start: pd.Timestamp | None, end: pd.Timestamp | None) -> Array:
    """The share of each step that lies between two times. None is open-ended."""
    edges = np.arange(len(forecast.times))
    first = -np.inf if start is None else (start - forecast.start) / forecast.step
    last = np.inf if end is None else (end - forecast.start) / forecast.step
    return np.clip(np.minimum(edges + 1, last) - np.maximum(edges, first), 0, 1)


def hour_starts(forecast: Forecast) -> range:
    return range(0, forecast.steps, 60 // forecast.step_minutes)


def steps_in(forecast: Forecast, hours: float) -> int:
    return math.ceil(hours / forecast.step_hours - 1e-9)


def first_failures(rate: Array, forecast: Forecast) -> Array:
    """For each of `hour_starts`, the probability that the first failure comes in that hour."""
    exposure = np.add.reduceat(rate[: forecast.steps] * forecast.step_hours, hour_starts(forecast))
    return np.exp(exposure - np.cumsum(exposure)) * -np.expm1(-exposure)


def assess_risk(site: Site, forecast: Forecast) -> Risk:
    rules = site.settings.islanding
    gust = forecast.series["gust_m_s"].to_numpy(float)
    causes = _weather_causes(forecast, rules) if rules.use_weather else []
    entered = np.zeros(len(gust), bool)
    for window in rules.windows:
        hours = (window.end - window.start).total_seconds() / 3600
        share = overlap(forecast, window.start, window.end)
        causes.append((window.reason, share * -math.log1p(-window.probability) / hours))
        entered |= share > 0
    # The causes describe one storm, so the strongest counts and they are not added.
    rate = np.max([np.full(len(gust), rules.outages_per_year / HOURS_PER_YEAR), *(part for _, part in causes)], axis=0)

    edges = np.flatnonzero(np.diff(np.r_[False, (rate > rules.window_rate) | entered, False]))
    spans = [(int(first), int(last)) for first, last in edges.reshape(-1, 2) if first < forecast.steps]
    windows = tuple(
        Window(
            start=forecast.times[first],
            end=forecast.times[last - 1] + forecast.step,
            probability=-math.expm1(-rate[first:last].sum() * forecast.step_hours),
            duration_hours=(last - first) * forecast.step_hours + rules.repair_hours,
            reason=_reason(causes, forecast, slice(first, last), rules),
        )
        for first, last in spans
    )
    starts = []
    for step, probability in zip(hour_starts(forecast), first_failures(rate, forecast), strict=True):
        hour_end = step + 60 // forecast.step_minutes
        repair_from = max((last for first, last in spans if first < hour_end and step < last), default=step)
        stop = min(repair_from + steps_in(forecast, rules.repair_hours), len(rate))
        starts.append(OutageStart(step, stop - step, float(probability)))
    return Risk(rate, windows, tuple(spans), np.isnan(gust[: forecast.steps]), tuple(starts))


def _weather_causes(forecast: Forecast, rules: Islanding) -> list[tuple[str, Array]]:
    codes = forecast.series["weather_code"].to_numpy(float)
    causes = [
        ("", gust_rate(forecast.series["gust_m_s"].to_numpy(float), rules)),
        ("thunderstorms", np.isin(codes, THUNDER_CODES) * rules.thunder_rate),
        ("freezing rain", np.isin(codes, FREEZING_RAIN_CODES) * rules.freezing_rain_rate),
    ]
    rates: dict[str, float] = {str(severity): rate for severity, rate in rules.alert_rates.items()}
    for alert in forecast.alerts.itertuples():
        rate = rates.get(alert.severity, rates.get("unknown", rules.window_rate))
        start, end = (None if pd.isna(time) else time for time in (alert.start, alert.end))
        causes.append((f"official alert ({alert.event})", (overlap(forecast, start, end) > 0) * rate))
    return causes


def _reason(causes: list[tuple[str, Array]], forecast: Forecast, span: slice, rules: Islanding) -> str:
    entered = {window.reason for window in rules.windows}
    reasons = []
    for name, rate in causes:
        if rate[span].max() > (0 if name in entered else rules.window_rate):
            weather = forecast.series.iloc[span]
            estimated = " (estimated from mean wind)" if weather["gust_estimated"].any() else ""
            reasons.append(name or f"gusts up to {weather['gust_m_s'].max():.0f} m/s{estimated}")
    text = "; ".join(dict.fromkeys(reasons)) or "the site's own outage rate"
    return text[0].upper() + text[1:]
