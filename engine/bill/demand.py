"""A month's demand charges, each on the highest billing interval in its own hours.

One that holds at all hours takes the whole billing month's peak, even where its season is only a part of that month.
"""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.bill.calendar import Calendar, Month
from engine.bill.tiers import Tiers
from engine.site.settings import Settings
from engine.site.tariff import ALL_HOURS, TariffPeriod

_DAYS = ("Mon", "Tue", "Wed", "Thu", "Fri", "Sat", "Sun")
_SETS = {"1234567": "daily", "12345": "weekdays", "67": "weekends"}


@dataclass(frozen=True, eq=False)
class Charge:
    name: str
    hours: str
    """When it holds, in words that tell it from the month's other charges."""
    month: Month
    tiers: Tiers
    """Per kW, with VAT."""
    quarters: pd.DatetimeIndex
    """Those of the month in which it holds."""
    stated_kw: float
    """The peak so far that site.toml gives."""
    all_hours: bool = False

    def covers(self, intervals: pd.Index) -> Array:
        """An interval belongs to the period in which it starts."""
        return np.asarray(intervals.isin(self.quarters))

    def peak_kw(self, by_interval: pd.Series) -> float:
        return float(np.nanmax(by_interval.to_numpy(float)[self.covers(by_interval.index)], initial=0))


def has_demand_charges(settings: Settings) -> bool:
    return bool(settings.grid.demand_charge_per_kw or settings.tariff.demand_periods)


def demand_charges(settings: Settings, month: Month) -> list[Charge]:
    """A charge whose season is only part of the month is paid for that share of its days."""
    if not has_demand_charges(settings):
        return []
    tariff, grid, quarters = settings.tariff, settings.grid, month.quarters
    calendar, taxed, found = Calendar(tariff, quarters, settings.timezone), 1 + tariff.vat, []
    if grid.demand_charge_per_kw:
        tiers = Tiers.of(grid.demand_charge_per_kw, scale=taxed)
        found.append(Charge(ALL_HOURS, ALL_HOURS, month, tiers, quarters, grid.month_peak_kw, all_hours=True))
    for name, periods in tariff.demand_periods.items():
        seasons = np.array([[_in_season(period, day) for day in month.dates] for period in periods])
        periods = [period for period, days in zip(periods, seasons, strict=True) if days.any()]
        held = np.any([calendar.holds(period)[:, 0] for period in periods], axis=0)
        if not held.any():
            continue
        first, share = periods[0], float(seasons.any(axis=0).mean())
        tiers = Tiers.of(first.demand_charge_per_kw or 0, first.demand_tiers, taxed * share)
        stated_kw = max(period.month_peak_kw for period in periods)
        if any(period.all_day for period in periods):
            hours, stated_kw = ALL_HOURS + _season(periods, month), max(stated_kw, grid.month_peak_kw)
            found.append(Charge(name, hours, month, tiers, quarters, stated_kw, all_hours=True))
        else:
            found.append(Charge(name, _hours_by_season(periods, month), month, tiers, quarters[held], stated_kw))
    told = [charge.hours for charge in found]
    return [
        replace(one, hours=f"{one.hours}, {one.name}") if told.count(one.hours) > 1 and one.name != ALL_HOURS else one
        for one in found
    ]


def _in_season(period: TariffPeriod, day: dt.date) -> bool:
    return day.month in period.months and (period.first_date or day) <= day <= (period.last_date or day)


def _season(periods: list[TariffPeriod], month: Month) -> str:
    """The days that are charged, unless they are the whole month."""
    days = [day for day in month.dates if any(_in_season(period, day) for period in periods)]
    return "" if days == month.dates else f", {days[0].day} {days[0]:%b} to {days[-1].day} {days[-1]:%b}"


def _hours_by_season(periods: list[TariffPeriod], month: Month) -> str:
    seasons: dict[str, list[TariffPeriod]] = {}
    for period in periods:
        seasons.setdefault(_season([period], month), []).append(period)
    return "; ".join(_hours(own) + season for season, own in seasons.items())


def _hours(periods: list[TariffPeriod]) -> str:
    spans: dict[str, list[str]] = {}
    for period in periods:
        days = "".join(sorted(set(period.days)))
        when = "set dates" if period.dates else _SETS.get(days) or " ".join(_DAYS[int(day) - 1] for day in days)
        end = "24:00" if period.end == dt.time(0) else f"{period.end:%H:%M}"
        spans.setdefault(when, []).append(f"{period.start:%H:%M}–{end}")
    return "; ".join(f"{when} {', '.join(sorted(set(times)))}" for when, times in spans.items())
