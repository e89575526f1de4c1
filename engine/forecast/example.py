"""Invented prices, load and weather. Each is a function of the time alone, so that every plan sees the same day."""

import numpy as np
import pandas as pd

from engine.forecast.horizon import QUARTER, wall_clock
from engine.forecast.renewables import clear_sky_w_m2, sun_position

# By hour of the local clock.
# fmt: off
_PRICE_PER_MWH = (72, 66, 62, 60, 62, 72, 98, 128, 136, 116, 96, 82,
                  74, 72, 78, 92, 118, 156, 178, 164, 132, 108, 92, 80)
_LOAD_SHARE = (0.56, 0.52, 0.50, 0.49, 0.50, 0.55, 0.66, 0.78, 0.85, 0.87, 0.87, 0.86,
               0.85, 0.84, 0.83, 0.85, 0.90, 0.96, 0.97, 0.94, 0.87, 0.79, 0.70, 0.62)
# fmt: on
_STORM_PEAK_HOUR = 17.0
_STORM_PEAK_M_S = 30.0


def example_prices(quarters: pd.DatetimeIndex, timezone: str) -> pd.DataFrame:
    clock = wall_clock(quarters, timezone)
    level = (1 + 0.08 * _wobble(clock, 1)) * np.where(clock.day_of_week >= 5, 0.88, 1)
    return pd.DataFrame({"price_per_mwh": (np.take(_PRICE_PER_MWH, clock.hour) * level).round(2)}, quarters)


def example_load(quarters: pd.DatetimeIndex, timezone: str, nominal_kw: float) -> pd.DataFrame:
    clock = wall_clock(quarters, timezone)
    level = (1 + 0.02 * _wobble(clock, 2)) * np.where(clock.day_of_week >= 5, 0.93, 1)
    share = np.interp(_hours(clock), np.arange(24) + 0.5, _LOAD_SHARE, period=24)
    return pd.DataFrame({"load_kw": nominal_kw * share * level}, quarters)


def example_weather(
    quarters: pd.DatetimeIndex, timezone: str, latitude: float, longitude: float, *, storm: bool
) -> pd.DataFrame:
    clock = wall_clock(quarters, timezone)
    # Hourly, like a forecast, so that the storm is the same at every step length.
    hour = clock.hour.to_numpy() + 0.5
    gale = np.exp(-((np.abs(hour - _STORM_PEAK_HOUR) / 3.7) ** 3)) * storm
    breeze = 7.0 + 0.6 * _wobble(clock, 3) + np.cos((hour - 14) * np.pi / 12)
    gust = breeze + (_STORM_PEAK_M_S + 0.4 * _wobble(clock, 4) - breeze) * gale
    zenith, _ = sun_position(quarters + QUARTER / 2, latitude, longitude)
    summer = -np.cos((clock.day_of_year.to_numpy() - 20) * 2 * np.pi / 365) * np.sign(latitude)
    columns = {
        "gust_m_s": gust,
        "wind_m_s": gust / 1.45,
        "ghi_w_m2": clear_sky_w_m2(zenith) * (0.75 + 0.08 * _wobble(clock, 5)) * (1 - 0.75 * gale),
        "temperature_c": 10.5 + 7 * summer + 3 * np.cos((hour - 15) * np.pi / 12) - 2 * gale,
        "weather_code": np.where(gale > 0.5, 63.0, 2.0),
    }
    return pd.DataFrame(columns, quarters).round(1)


def _hours(clock: pd.DatetimeIndex) -> np.ndarray:
    return clock.hour.to_numpy() + (clock.minute.to_numpy() + 7.5) / 60


def _wobble(clock: pd.DatetimeIndex, stream: int) -> np.ndarray:
    """A number from −1 to 1 that is fixed for each day."""
    day = clock.to_numpy().astype("datetime64[D]").astype(float)
    return np.sin(day * (1 + stream * np.sqrt(2)))
