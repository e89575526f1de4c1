"""The weather of past hours, as far as it is known, and the failure rate that a site's settings give it."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.errors import InputError, refuse
from engine.forecast.horizon import HOUR, from_wall_clock, grid
from engine.forecast.readers import read_data, units
from engine.forecast.readers.layouts import ANY
from engine.forecast.readers.measures import measure
from engine.forecast.readers.reading import Job, Options
from engine.forecast.readers.time_columns import date_columns, has_clock
from engine.forecast.resample import to_quarters
from engine.risk import rates
from engine.site.islanding import Islanding
from engine.tables import parse_table
from engine.tables.stamps import read_stamps

# A windy day's hours as shares of its highest gust: the mean of 26 days with 15 m/s or more in Chicago, 2018.
DAY_SHAPE = np.interp(np.arange(24), (0, 1, 2, 12, 23), (1.0, 0.95, 0.91, 0.66, 0.40))
# Where nothing is known of the wind: a Weibull distribution between the hourly gusts of Chicago and of Schiphol.
_USUAL_M_S = 8.6 * (-np.log1p(-(np.arange(2000) + 0.5) / 2000)) ** (1 / 2.3)
_LEAST_HOURS = 24 * 180
"""Less weather than this does not stand for the hours that lack it."""


@dataclass(frozen=True)
class Weather:
    hours: pd.DataFrame
    """By hour in UTC: `gust_m_s` and `weather_code`. A day's highest gust stands in each of its hours if `daily`."""
    daily: bool = False
    notes: tuple[str, ...] = ()

    @staticmethod
    def unknown() -> "Weather":
        none = pd.DatetimeIndex([], tz="UTC")
        return Weather(pd.DataFrame({"gust_m_s": [], "weather_code": []}, none, dtype=float))


def read_weather(data: bytes, name: str, timezone: str, gust_factor: float, **options: str) -> Weather:
    """Any weather file that a plan reads, or a table of each day's highest gust."""
    try:
        reading = read_data("weather", data, name, site_timezone=timezone, **options)
    except InputError as error:
        if "only daily values" not in str(error):
            raise
        return _daily(data, name, timezone, options)
    frame, notes = reading.frame.reindex(columns=["time", "gust_m_s", "wind_m_s", "weather_code"]), reading.warnings
    if reading.typical_year:
        raise refuse("This is a typical year, not the weather that was", "Give observed weather", name)
    if (guessed := frame["gust_m_s"].isna() & frame["wind_m_s"].notna()).any():
        notes += (f"{guessed.mean():.0%} of the gusts are estimated as {gust_factor:g} times the mean wind.",)
    frame["gust_m_s"] = frame["gust_m_s"].fillna(gust_factor * frame.pop("wind_m_s"))
    if frame["gust_m_s"].isna().all():
        raise refuse("It holds no wind", "Give past weather with gusts", name)
    quarters = grid(frame["time"].iloc[0].floor("h"), (frame["time"] + reading.durations).max().ceil("h"))
    hours = to_quarters(frame, reading.durations, quarters).resample("h").max()
    daily = bool(reading.step and reading.step >= 23 * HOUR)
    return Weather(hours, daily, notes)


def _daily(data: bytes, name: str, timezone: str, options: dict[str, str]) -> Weather:
    table, job = parse_table(data, name, zone=timezone), Job("weather", name, Options(**options))  # type: ignore[arg-type]
    dates, gusts = [key for key in date_columns(table) if not has_clock(table, key)], table.matching("^(?!.*dir).*gust")
    if not dates or len(gusts) != 1:
        raise job.refuse("Daily weather needs a date and one column of gusts", "Name them date and max_gust_m_s")
    gust, unit = measure(table, gusts[0], units.speed, ANY, job, given=job.option("unit"), examples=("m/s", "km/h"))
    if (bad := gust.notna() & ~(gust * unit.factor).between(0, 120)).any():
        raise table.refusal(gusts[0], bad, "is outside what weather can be", "Leave a missing value empty")
    days = read_stamps(table, dates[0], order=job.option("date_order")).wall
    by_day = (gust * unit.factor).groupby(days).max()
    first, last = from_wall_clock(pd.DatetimeIndex([days.min(), days.max() + 24 * HOUR]), timezone)
    hours = grid(first.floor("h"), last.floor("h"), HOUR)
    local = hours.tz_convert(timezone).tz_localize(None).normalize()
    frame = pd.DataFrame({"gust_m_s": by_day.reindex(local).to_numpy(), "weather_code": np.nan}, hours)
    return Weather(frame, True, tuple(job.warnings))


class Exposure:
    """Hours sorted into kinds of weather, so that a likelihood needs each kind only once."""

    def __init__(self, weather: Weather, hours: pd.DatetimeIndex) -> None:
        self.daily, self._hours = weather.daily, hours
        known = weather.hours.dropna(subset="gust_m_s")
        stormy = known["weather_code"].isin(rates.THUNDER_CODES + rates.FREEZING_RAIN_CODES)
        keys = pd.DataFrame(
            {"gust": (known["gust_m_s"] * 2).round() / 2, "code": known["weather_code"].where(stormy, 0)}
        )
        kinds, kind = np.unique(keys.to_numpy(), axis=0, return_inverse=True)
        self.gust_m_s, self.code = np.r_[kinds[:, 0], np.nan], np.r_[kinds[:, 1], 0]
        """By kind. The last is weather that is not known."""
        self.kind = pd.Series(kind.ravel(), known.index).reindex(hours, fill_value=len(kinds)).to_numpy()
        """By hour."""
        self.hours = np.bincount(self.kind, minlength=len(kinds) + 1).astype(float)
        self.own_climate = len(known) >= _LEAST_HOURS
        self._climate = np.bincount(kind.ravel(), minlength=len(kinds)) / max(len(known), 1)

    def at(self, times: pd.Series) -> Array:
        """The number of each time's hour."""
        return np.asarray(self._hours.get_indexer(times.dt.floor("h")))

    def rates(self, rules: Islanding) -> Array:
        """By kind. Weather that is not known has the mean of the climate."""
        gusts = self.gust_m_s[:-1, None] * (DAY_SHAPE if self.daily else np.ones(1))
        by_code = np.maximum(*rates.code_rate(self.code[:-1, None], rules))
        known = np.maximum(rates.gust_rate(gusts, rules), by_code).mean(axis=1)
        return np.r_[known, known @ self._climate if self.own_climate else rates.gust_rate(_USUAL_M_S, rules).mean()]
