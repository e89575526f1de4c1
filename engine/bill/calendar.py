"""Billing months, billing intervals, and the hours in which a period holds."""

import datetime as dt
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.site.settings import Settings
from engine.site.tariff import Tariff, TariffPeriod, public_holidays

QUARTER_MINUTES = 15
SUNDAY = 7


@dataclass(frozen=True)
class Month:
    """A billing month, from the local midnight at which `first` begins."""

    first: dt.date
    timezone: str

    @staticmethod
    def at(settings: Settings, moment: dt.datetime) -> "Month":
        day = pd.Timestamp(moment).tz_convert(settings.timezone).date()
        month = Month(day.replace(day=settings.tariff.billing_day), settings.timezone)
        return month if month.first <= day else month.moved(-1)

    def moved(self, months: int) -> "Month":
        year, month = divmod(12 * self.first.year + self.first.month - 1 + months, 12)
        return Month(self.first.replace(year=year, month=month + 1), self.timezone)

    @cached_property
    def start(self) -> pd.Timestamp:
        local = pd.Timestamp(self.first).tz_localize(self.timezone, ambiguous=True, nonexistent="shift_forward")
        return local.tz_convert("UTC").as_unit("us")

    @cached_property
    def end(self) -> pd.Timestamp:
        return self.moved(1).start

    @property
    def dates(self) -> list[dt.date]:
        return [self.first + dt.timedelta(days=day) for day in range((self.moved(1).first - self.first).days)]

    @property
    def quarters(self) -> pd.DatetimeIndex:
        return pd.date_range(self.start, self.end, freq="15min", inclusive="left", name="time", unit="us")


def interval_starts(settings: Settings, quarters: pd.DatetimeIndex) -> pd.DatetimeIndex:
    """By quarter hour: when its billing interval began. Intervals keep to the local clock."""
    past = quarters.tz_convert(settings.timezone).minute % settings.tariff.interval_minutes
    return quarters - pd.to_timedelta(past, "min")


def by_interval(settings: Settings, kw: pd.Series) -> pd.Series:
    """From quarter hours to the means that a demand meter records."""
    return kw.groupby(interval_starts(settings, pd.DatetimeIndex(kw.index))).mean()


class Calendar:
    """Quarter hours by the local clock. They are split into minutes only if a period starts or ends inside one."""

    def __init__(self, tariff: Tariff, quarters: pd.DatetimeIndex, timezone: str) -> None:
        clock = quarters.tz_convert(timezone).tz_localize(None)
        split = any(edge.minute % QUARTER_MINUTES for one in tariff.all_periods for edge in (one.start, one.end))
        self.minute = (clock.hour * 60 + clock.minute).to_numpy()[:, None] + np.arange(QUARTER_MINUTES if split else 1)
        days = clock.to_numpy().astype("datetime64[D]")
        self._days, at = np.unique(np.r_[days, days - 1], return_inverse=True)
        self._today, self._yesterday = at.reshape(2, -1, 1)
        known = pd.DatetimeIndex(self._days)
        free = public_holidays(tariff.holidays, tuple(known.year.unique().tolist())) if tariff.holidays else []
        is_holiday = np.isin(self._days, np.array([*free, *tariff.holiday_dates], "datetime64[D]"))
        self._month, self._weekday = known.month.to_numpy(), np.where(is_holiday, SUNDAY, known.day_of_week + 1)

    def holds(self, period: TariffPeriod) -> Array:
        """By quarter hour and minute. A period that passes midnight belongs to the day on which it starts."""
        on = np.isin(self._month, period.months) & np.isin(self._weekday, [int(day) for day in period.days])
        on &= self._days >= np.datetime64(period.first_date or dt.date.min)
        on &= self._days <= np.datetime64(period.last_date or dt.date.max)
        if period.dates:
            on &= np.isin(self._days, np.array(period.dates, "datetime64[D]"))
        start, end = (edge.hour * 60 + edge.minute for edge in (period.start, period.end))
        end += 1440 * (period.end <= period.start)
        today = on[self._today] & (self.minute >= start) & (self.minute < end)
        return np.asarray(today | (on[self._yesterday] & (self.minute + 1440 < end)))
