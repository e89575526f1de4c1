"""Failures of the grid per hour, by gust and by official alert. docs/risk.md gives the source of each figure."""

import re
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.site.islanding import ALERT_RATES, Islanding
from engine.tables.table import key_of

HOURS_PER_YEAR = 8760
THUNDER_CODES = (95, 96, 99)
FREEZING_RAIN_CODES = (66, 67)
# Median repair times, whose sources repairs.py gives.
CALM_HOURS, LIGHT_DAMAGE_HOURS, FREEZING_RAIN_HOURS, HURRICANE_HOURS = 2.5, 3.0, 6.5, 45.0
_BY_GUST = ((15.0, CALM_HOURS), (24.0, LIGHT_DAMAGE_HOURS), (30.0, 6.5), (35.0, 14.0), (45.0, HURRICANE_HOURS))
# Gauss-Hermite quadrature. Seven points come within 5% of the exact mean, the curve's corners included.
_ERRORS, _WEIGHTS = np.polynomial.hermite_e.hermegauss(7)
_REPAIR_HOURS = {"severe": 3.0, "extreme": 14.0}


@dataclass(frozen=True)
class _Event:
    pattern: str
    rate: float
    repair_hours: float
    watch_share: float = 0.5
    """A watch is issued at about even odds. For thunderstorms it also covers many times a warning's hours."""
    unless_extreme: bool = False
    """The records hold no extreme one, so that goes by its severity."""


_EVENTS = (
    _Event("extreme_wind", 0.2, HURRICANE_HOURS),
    _Event("hurricane|typhoon|cyclone", 0.03, HURRICANE_HOURS),
    _Event("tornado", 0.021, 14.0, watch_share=0.1),
    _Event("ice_storm", 0.01, 14.0),
    _Event("tropical_storm", 0.006, 14.0),
    _Event("freezing_rain|verglas", 0.005, FREEZING_RAIN_HOURS, unless_extreme=True),
    _Event("blizzard", 0.0051, 6.5, unless_extreme=True),
    _Event("severe_thunderstorm", 0.0044, 3.0, watch_share=0.1, unless_extreme=True),
    _Event("high_wind", 0.0027, 3.0, unless_extreme=True),
    _Event("red_flag|fire_weather", 0.0008, CALM_HOURS, unless_extreme=True),
    _Event("winter_storm|lake_effect_snow", 0.00023, 6.5, unless_extreme=True),
    _Event("^(?!.*(wind|storm|sturm|vent)).*(flood|hochwasser|inonda|rainfall)", 0.0, CALM_HOURS, unless_extreme=True),
)


def calm_rate(rules: Islanding) -> float:
    return rules.outages_per_year / HOURS_PER_YEAR


def gust_rate(gust_m_s: Array, rules: Islanding) -> Array:
    """At a gust that is known for sure. The calm rate where it is NaN."""
    calm, above = calm_rate(rules), [pair for pair in rules.gust_rates if pair[0] > rules.calm_gust_m_s]
    gusts, rates = zip((rules.calm_gust_m_s, calm), *((g, rate * rules.storm_scale) for g, rate in above), strict=True)
    raised = np.maximum(calm, np.exp(np.interp(gust_m_s, gusts, np.log(rates))))
    return np.where(gust_m_s > rules.calm_gust_m_s, raised, calm)


def forecast_gust_rate(gust_m_s: Array, rules: Islanding) -> Array:
    """The mean over the forecast's error. The curve is so steep that the rate at the forecast itself is too low."""
    if not rules.forecast_error:
        return gust_rate(gust_m_s, rules)
    each = gust_rate(gust_m_s[..., None] * np.exp(rules.forecast_error * _ERRORS), rules)
    return mean_rate(each, _WEIGHTS / _WEIGHTS.sum(), rules)


def mean_rate(rates: Array, weights: Array, rules: Islanding) -> Array:
    """Over the last axis, and exactly the calm rate where all are calm."""
    return np.asarray(calm_rate(rules) + ((rates - calm_rate(rules)) * weights).sum(axis=-1))


def code_rate(codes: Array, rules: Islanding) -> tuple[Array, Array]:
    """Of thunder, and of freezing rain."""
    return (
        np.isin(codes, THUNDER_CODES) * rules.thunder_rate * rules.storm_scale,
        np.isin(codes, FREEZING_RAIN_CODES) * rules.freezing_rain_rate * rules.storm_scale,
    )


def alert_rate(event: str, severity: str, rules: Islanding) -> float:
    """The site's own rate for the event, else its own for the severity, else the default for either."""
    key = key_of(event)
    if named := [name for name in rules.event_rates if key_of(name) in key]:
        return rules.event_rates[max(named, key=len)]
    level = severity if severity in ALERT_RATES else "unknown"
    rates = {str(name): rate for name, rate in rules.alert_rates.items()}
    if (own := rates.get(level, rates.get("unknown", ALERT_RATES[level]))) != ALERT_RATES[level]:
        return own
    known = _event(key, severity) or _Event("", own, CALM_HOURS)
    return known.rate * (known.watch_share if "watch" in key else 1.0) * rules.storm_scale


def after_gusts(gust_m_s: Array) -> Array:
    gusts, hours = zip(*_BY_GUST, strict=True)
    return np.asarray(np.exp(np.interp(np.nan_to_num(gust_m_s), gusts, np.log(hours))).round(6))


def alert_repair_hours(event: str, severity: str) -> float:
    known = _event(key_of(event), severity)
    return known.repair_hours if known else _REPAIR_HOURS.get(severity, CALM_HOURS)


def _event(key: str, severity: str) -> _Event | None:
    if re.search("statement|advisory", key):
        return None
    found = next((one for one in _EVENTS if re.search(one.pattern, key)), None)
    return None if found and found.unless_extreme and severity == "extreme" and "watch" not in key else found
