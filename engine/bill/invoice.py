"""A month's bill, from what crossed the meter."""

import datetime as dt
from typing import Literal

import pandas as pd
from pydantic import AwareDatetime

from engine import words
from engine.bill.calendar import Month, by_interval
from engine.bill.demand import demand_charges
from engine.bill.energy import Usage, buy_and_sell, tariff_prices
from engine.records import Record
from engine.site.settings import Settings

# More prices than this are a market's, and make one line.
MOST_LINES = 8


class Line(Record):
    part: Literal["energy", "demand", "fixed"]
    what: str
    quantity: float
    unit: str
    cost: float
    time: AwareDatetime | None = None
    """When a peak was set."""


class Bill(Record):
    """Every amount includes VAT."""

    start: AwareDatetime
    end: AwareDatetime
    currency: str
    energy: float
    """What was bought, less what export earned."""
    demand: float
    fixed: float
    total: float
    vat: float
    """The part of the total that is VAT."""
    missing_hours: float
    """With no reading, and so not billed."""
    lines: tuple[Line, ...]
    notes: tuple[str, ...] = ()


def bill(
    settings: Settings,
    month: Month,
    import_kw: pd.Series,
    export_kw: pd.Series,
    market: pd.Series | None = None,
    export_price: pd.Series | None = None,
) -> Bill:
    """Every series is by quarter hour of the month. `import_kw` is NaN where there is no reading."""
    tariff, days = settings.tariff, len(month.dates)
    intervals = by_interval(settings, import_kw).dropna()
    bought_kwh, sold_kwh = import_kw.fillna(0) / 4, export_kw.fillna(0) / 4
    usage = Usage(float(bought_kwh.sum()), days, float(intervals.max()))
    price = tariff_prices(tariff, month.quarters, month.timezone, usage.mean_price) if market is None else market
    prices = buy_and_sell(tariff, price, month.timezone, export_price) / 1000

    lines = _energy_lines(bought_kwh, prices["buy_per_mwh"])
    for charge in demand_charges(settings, month):
        if len(within := intervals[charge.covers(intervals.index)]):
            kw, what = float(within.max()), f"Peak, {charge.hours}"
            cost, time = charge.tiers.cost(kw), within.idxmax()
            lines.append(Line(part="demand", what=what, quantity=kw, unit="kW", cost=cost, time=time))
    fixed = sum(one.fixed_per_month + days * one.fixed_per_day for one in (tariff, tariff.imported) if one)
    if fixed:
        lines.append(Line(part="fixed", what="Fixed charge", quantity=days, unit="days", cost=fixed * (1 + tariff.vat)))
    vat = sum(line.cost for line in lines) * tariff.vat / (1 + tariff.vat)
    if sold_kwh.any():
        earned = float((sold_kwh * prices["sell_per_mwh"]).sum())
        lines.append(Line(part="energy", what="Export", quantity=sold_kwh.sum(), unit="kWh", cost=0.0 - earned))
    parts = {part: sum(line.cost for line in lines if line.part == part) for part in ("energy", "demand", "fixed")}
    return Bill(
        start=month.start,
        end=month.end,
        currency=settings.currency,
        energy=parts["energy"],
        demand=parts["demand"],
        fixed=parts["fixed"],
        total=sum(parts.values()),
        vat=vat,
        missing_hours=import_kw.isna().sum() / 4,
        lines=tuple(sorted(lines, key=lambda line: list(parts).index(line.part))),
    )


def _energy_lines(kwh: pd.Series, per_kwh: pd.Series) -> list[Line]:
    by_price = kwh[kwh > 0].groupby(per_kwh.round(9)).sum()
    if len(by_price) > MOST_LINES:
        return [Line(part="energy", what="Energy", quantity=kwh.sum(), unit="kWh", cost=(kwh * per_kwh).sum())]
    return [
        Line(part="energy", what=f"Energy at {price:.5g} per kWh", quantity=amount, unit="kWh", cost=price * amount)
        for price, amount in by_price.items()
    ]


def tariff_notes(settings: Settings, day: dt.date) -> list[str]:
    """Where an imported tariff is not used as it stands."""
    tariff, imported = settings.tariff, settings.tariff.imported
    if imported is None:
        return []
    export_stated = tariff.export_price_per_mwh is not None or settings.sources.export_prices.file
    has_energy = any(period.price_per_mwh is not None for period in imported.periods)
    notes = {
        f"Not used from {tariff.origin}: {words.listed(imported.unused, 20)}.": imported.unused,
        f"{tariff.origin} ended on {imported.last_date}.": imported.last_date and imported.last_date < day,
        f"{tariff.origin} is in dollars, which are taken as {settings.currency}.": settings.currency.upper() != "USD",
        f"{tariff.origin} has no price for export. It earns nothing, unless you set tariff.export_price_per_mwh.": (
            has_energy and not (imported.pays_for_export or export_stated)
        ),
        f"tariff.price_per_mwh is not used, since {tariff.origin} prices every hour.": (
            has_energy and tariff.price_per_mwh is not None
        ),
        f"grid.demand_charge_per_kw is added to the demand charges of {tariff.origin}.": (
            settings.grid.demand_charge_per_kw and any(period.demand_charge_per_kw for period in imported.periods)
        ),
    }
    return [note for note, holds in notes.items() if holds]
