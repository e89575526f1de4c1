"""A weather forecast made from what was observed. The sizes of its errors are assumed, not fitted."""

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.risk.rates import FREEZING_RAIN_CODES, THUNDER_CODES

# Standard deviations. Those of wind and sun are of the logarithm, so about relative.
TIMING_HOURS, WIND, SUN, TEMPERATURE_C = 1.5, 0.15, 0.25, 1.5
HOURLY_CORRELATION = 0.9
MISSED_SHARE, FALSE_ALARM_SHARE, FALSE_ALARM_HOURS = 0.3, 0.05, 3


def size_at(lead_hours: Array) -> Array:
    """Errors have their stated size a day ahead, half of it at once, and half as much again two days ahead."""
    return np.clip(0.5 + lead_hours / 48, 0.5, 1.5)


def forecast_weather(
    observed: pd.DataFrame, step_hours: float, rng: np.random.Generator, size: Array | float = 1.0
) -> pd.DataFrame:
    """A day and its look-ahead, by step. What was not observed stays unknown."""
    hour = (np.arange(len(observed)) * step_hours).astype(int)
    late = np.round(np.round(rng.normal(0, TIMING_HOURS) * size) / step_hours).astype(int)
    moved = observed.iloc[np.clip(np.arange(len(observed)) - late, 0, len(observed) - 1)].set_axis(observed.index)
    missed, false_alarm = rng.random(2) < (MISSED_SHARE, FALSE_ALARM_SHARE)
    alarm_from = rng.integers(24 - FALSE_ALARM_HOURS + 1)
    wind, sun, warmth = (_drift(hour[-1] + 1, rng)[hour] for _ in range(3))

    codes = moved["weather_code"]
    codes = codes.mask(missed & codes.isin((*THUNDER_CODES, *FREEZING_RAIN_CODES)), 0)
    alarmed = false_alarm & (alarm_from <= hour) & (hour < alarm_from + FALSE_ALARM_HOURS)
    return pd.DataFrame(
        {
            "gust_m_s": moved["gust_m_s"] * _factor(WIND * size, wind),
            "wind_m_s": moved["wind_m_s"] * _factor(WIND * size, wind),
            # A front may come late, but the sun does not.
            "ghi_w_m2": observed["ghi_w_m2"] * _factor(SUN * size, sun),
            "temperature_c": observed["temperature_c"] + TEMPERATURE_C * size * warmth,
            "weather_code": codes.mask(alarmed & codes.notna(), THUNDER_CODES[0]),
        }
    )


def _drift(hours: int, rng: np.random.Generator) -> Array:
    """Standard normal errors, each much like that of the hour before."""
    errors = rng.standard_normal(hours)
    for hour in range(1, hours):
        errors[hour] = HOURLY_CORRELATION * errors[hour - 1] + np.sqrt(1 - HOURLY_CORRELATION**2) * errors[hour]
    return errors


def _factor(spread: Array | float, errors: Array) -> Array:
    """Its mean is 1."""
    return np.exp(spread * errors - spread**2 / 2)
