"""The tariff of site.toml, laid over quarter hours."""

import datetime as dt

import numpy as np
import pandas as pd

from engine.forecast.horizon import wall_clock
from engine.site.sources import Tariff, TariffPeriod

_MINUTES = 15


def tariff_prices(tariff: Tariff, quarters: pd.DatetimeIndex, timezone: str) -> pd.Series:
    """The tariff's own energy price; NaN where it has none."""
    return pd.Series(_by_minute(tariff, "price_per_mwh", quarters, timezone).mean(axis=1), quarters)


def buy_and_sell(tariff: Tariff, price: pd.Series, timezone: str) -> pd.DataFrame:
    quarters, energy = price.index, price.to_numpy()
    adder = _by_minute(tariff, "import_adder_per_mwh", quarters, timezone)
    export = _by_minute(tariff, "export_price_per_mwh", quarters, timezone)
    export = np.where(np.isnan(export), energy[:, None] + tariff.export_adder_per_mwh, export)
    columns = {"price_per_mwh": energy, "buy_per_mwh": energy + adder.mean(axis=1), "sell_per_mwh": export.mean(axis=1)}
    return pd.DataFrame(columns, quarters)


def _by_minute(tariff: Tariff, key: str, quarters: pd.DatetimeIndex, timezone: str) -> np.ndarray:
    """Quarter hours by their minutes, since a period may start at any minute."""
    clock = wall_clock(quarters, timezone)
    minute = (clock.hour * 60 + clock.minute).to_numpy()[:, None] + np.arange(_MINUTES)
    base = getattr(tariff, key)
    values = np.full(minute.shape, np.nan if base is None else base, dtype=float)
    for period in tariff.periods:
        if (value := getattr(period, key)) is not None:
            start = _minute(period.start)
            end = _minute(period.end) + (1440 if period.end <= period.start else 0)
            values[_starts_on(period, clock) & (minute >= start) & (minute < end)] = value
            values[_starts_on(period, clock - pd.Timedelta(days=1)) & (minute + 1440 < end)] = value
    return values


def _starts_on(period: TariffPeriod, days: pd.DatetimeIndex) -> np.ndarray:
    return (days.month.isin(period.months) & (days.day_of_week + 1).isin([int(day) for day in period.days]))[:, None]


def _minute(clock: dt.time) -> int:
    return clock.hour * 60 + clock.minute
