"""Energy, buying and selling prices for every quarter hour."""

import numpy as np
import pandas as pd

from engine.errors import DaybreakError, refuse
from engine.forecast.example import example_prices
from engine.forecast.gaps import fill, known_quarters
from engine.forecast.history import forecast_prices
from engine.forecast.horizon import wall_clock
from engine.forecast.readers import Reading
from engine.forecast.report import Report
from engine.forecast.tariff import buy_and_sell, tariff_prices
from engine.site.schema import Site
from engine.site.settings import Settings

_SYMBOLS = {"€": ("EUR",), "£": ("GBP",), "$": ("USD",), "US$": ("USD",), "KR": ("DKK", "NOK", "SEK"), "ZŁ": ("PLN",)}
_LEAST_LIKELY_PER_MWH = 2.0


def price_series(site: Site, report: Report) -> tuple[pd.DataFrame, float | None]:
    """Also the measured error of the estimated prices."""
    settings, span, source = site.settings, report.span, report.source
    estimated, error = np.zeros(len(span.quarters), bool), None
    if source and source.reading:
        price, estimated, error = _from_reading(settings, source.reading, report)
    elif settings.tariff.sets_prices:
        price = own_prices(settings, span.quarters)
        report.origin = "tariff in site.toml"
        if source:
            estimated[:] = True
            cause = "The tariff's own price stands in for the market's."
            report.mark("missing", cause)
            action = "Plan again when the feed is back."
            report.add(
                "prices_estimated", "warning", cause, "The cost and the timing of storage may be far off.", action
            )
    elif source:
        raise DaybreakError(
            f"No prices came from {source.origin}: {source.failure}. No earlier reply is of use. "
            "Try again, give a file with --prices, or set tariff.price_per_mwh to fall back on."
        )
    elif not site.has_grid:
        price = pd.Series(0.0, span.quarters)
        report.origin = "none needed with no grid"
    elif settings.sources.example != "off":
        price = example_prices(span.quarters, span.timezone)["price_per_mwh"]
        report.origin, report.status = "generated", "example"
    else:
        remedy = "Give a file with --prices, name a source under [sources.prices], or set tariff.price_per_mwh"
        raise refuse("The site has no prices", remedy, "site.toml")
    report.uncovered_hours = report.hours(estimated)
    _question_size(price, settings.currency, report)
    return buy_and_sell(settings.tariff, price, span.timezone).assign(price_estimated=estimated), error


def own_prices(settings: Settings, quarters: pd.DatetimeIndex) -> pd.Series:
    price = tariff_prices(settings.tariff, quarters, settings.timezone)
    if price.hasnans:
        first = price.index[price.isna()][0].tz_convert(settings.timezone)
        cause = f"No period gives a price for a {first:%A} in {first:%B} at {first:%H:%M}"
        raise refuse(
            cause, "Set tariff.price_per_mwh for the hours outside every period", "site.toml", "tariff.periods"
        )
    return price


def _from_reading(settings: Settings, reading: Reading, report: Report) -> tuple[pd.Series, np.ndarray, float | None]:
    span = report.span
    known = known_quarters(reading, span)["price_per_mwh"] * _exchange_rate(settings, reading, report)
    if known.isna().all():
        raise refuse("It holds too few prices to fill a quarter of an hour", "Give a longer file", reading.name)
    filled = fill(known, span, forecast_prices)
    if (during := filled.estimated & report.in_plan).any():
        days = wall_clock(span.quarters, span.timezone).normalize()
        # Tomorrow's prices are never out in the morning. Today's should be.
        expected = days[during][0] > days[0]
        error = (
            " The history is too short to measure its error."
            if filled.error is None
            else f" Such estimates were lately off by about {filled.error:.0%}."
        )
        cause = f"{report.origin} has no prices for {report.when(during)}, so they are estimated from recent ones."
        report.mark("estimated", cause + error)
        report.add(
            "prices_estimated",
            "info" if expected else "warning",
            cause,
            f"The cost of those hours is an estimate.{error}",
            "Plan again once the prices are published."
            if expected
            else "Supply prices for those hours and plan again.",
            during,
        )
    if any(period.price_per_mwh is not None for period in settings.tariff.periods):
        report.add(
            "tariff_unused",
            "warning",
            f"Both {report.origin} and the tariff's periods give an energy price.",
            "The periods' price_per_mwh is not used.",
            "Remove one of them, or use import_adder_per_mwh for a charge on top of the market price.",
        )
    return filled.values, filled.estimated, filled.error


def _exchange_rate(settings: Settings, reading: Reading, report: Report) -> float:
    own, rate = settings.currency.upper(), settings.sources.prices.exchange_rate
    if reading.currency in (own, *_SYMBOLS.get(own, ())):
        return 1.0
    if rate is not None:
        report.details.append(f"Converted from {reading.currency or 'its currency'} at {rate:g} {settings.currency}.")
        return rate
    if reading.currency:
        raise refuse(
            f"Its prices are in {reading.currency}, but the site's currency is {settings.currency}",
            f"Set currency to {reading.currency} if all the site's costs are in it, or set "
            "sources.prices.exchange_rate",
            reading.name,
        )
    return 1.0


def _question_size(price: pd.Series, currency: str, report: Report) -> None:
    highest = price.abs().max()
    if 0 < highest < _LEAST_LIKELY_PER_MWH:
        report.add(
            "prices_size",
            "warning",
            f"No price from {report.origin} is above {highest:.3g} {currency} per MWh, which looks like one per kWh.",
            "If so, the plan takes grid energy to be a thousand times cheaper than it is.",
            "Give prices per MWh, or set sources.prices.unit.",
        )
