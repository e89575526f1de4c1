"""The tariff's prices of energy, laid over quarter hours."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.bill.calendar import Calendar
from engine.bill.tiers import Tiers
from engine.site.tariff import Tariff, TariffPeriod


@dataclass(frozen=True)
class Usage:
    """A month's imports in all periods together, which decide the tiers."""

    kwh: float
    days: float
    peak_kw: float

    def _tiers(self, period: TariffPeriod) -> Tiers:
        scale = {"kWh": 1.0, "kWh daily": self.days, "kWh/kW": self.peak_kw}[period.tier_unit]
        return Tiers.of(period.price_per_mwh or 0, [(scale * edge, price) for edge, price in period.tiers])

    def mean_price(self, period: TariffPeriod) -> float:
        """What a bill charges: each period has its share of every tier."""
        return self._tiers(period).cost(self.kwh) / self.kwh if self.kwh > 0 else self.last_price(period)

    def last_price(self, period: TariffPeriod) -> float:
        """What one more kWh costs, which is what a plan can save."""
        return self._tiers(period).rate_at(self.kwh)


TierPrice = Callable[[TariffPeriod], float]


def tariff_prices(
    tariff: Tariff, quarters: pd.DatetimeIndex, timezone: str, tiered: TierPrice | None = None
) -> pd.Series:
    """The tariff's own energy price; NaN where it has none. Without `tiered`, the first tier's."""
    prices = [(one, tiered(one) if tiered and one.tiers else one.price_per_mwh) for one in tariff.all_periods]
    return pd.Series(_laid(Calendar(tariff, quarters, timezone), tariff.price_per_mwh, prices).mean(axis=1), quarters)


def buy_and_sell(tariff: Tariff, price: pd.Series, timezone: str, export: pd.Series | None = None) -> pd.DataFrame:
    """`export` is a series of export prices, which replaces the tariff's."""
    quarters, energy = price.index, price.to_numpy()
    calendar = Calendar(tariff, quarters, timezone)
    adder = _laid(calendar, tariff.import_adder_per_mwh, [(one, one.import_adder_per_mwh) for one in tariff.periods])
    # The site's own export price comes before that of an imported tariff.
    periods = tariff.all_periods if tariff.export_price_per_mwh is None else tariff.periods
    fixed = _laid(calendar, tariff.export_price_per_mwh, [(one, one.export_price_per_mwh) for one in periods])
    sell = np.where(np.isnan(fixed), energy[:, None] + tariff.export_adder_per_mwh, fixed).mean(axis=1)
    if export is not None:
        sell = export.to_numpy() + tariff.export_adder_per_mwh
    buy = (energy + adder.mean(axis=1)) * (1 + tariff.vat)
    return pd.DataFrame({"price_per_mwh": energy, "buy_per_mwh": buy, "sell_per_mwh": sell}, quarters)


def _laid(calendar: Calendar, base: float | None, prices: list[tuple[TariffPeriod, float | None]]) -> Array:
    values = np.full(calendar.minute.shape, np.nan if base is None else base, dtype=float)
    for period, price in prices:
        if price is not None:
            values[calendar.holds(period)] = price
    return values
