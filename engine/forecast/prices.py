"""Energy, buying and selling prices for every quarter hour."""

import numpy as np
import pandas as pd

from engine.bill.energy import Usage, buy_and_sell, tariff_prices
from engine.bill.invoice import tariff_notes
from engine.errors import DaybreakError, refuse
from engine.forecast.example import example_prices
from engine.forecast.gaps import fill, known_quarters
from engine.forecast.history import forecast_prices
from engine.forecast.horizon import DAY, wall_clock
from engine.forecast.inputs import obtain
from engine.forecast.readers import Reading
from engine.forecast.report import Report
from engine.site.doubts import about_tariff
from engine.site.schema import Site
from engine.site.settings import Settings
from engine.site.tariff import Tariff

_SYMBOLS = {"€": ("EUR",), "£": ("GBP",), "$": ("USD",), "US$": ("USD",), "KR": ("DKK", "NOK", "SEK"), "ZŁ": ("PLN",)}
_LEAST_LIKELY_PER_MWH = 2.0


def price_series(site: Site, report: Report, usage: Usage | None = None) -> tuple[pd.DataFrame, float | None]:
    """Also the measured error of the estimated prices."""
    settings, span, source = site.settings, report.span, report.source
    estimated, error = np.zeros(len(span.quarters), bool), None
    if source and source.reading:
        price, estimated, error = _from_reading(settings, source.reading, report)
    elif settings.tariff.sets_prices:
        price = own_prices(settings, span.quarters, usage)
        report.origin = settings.tariff.origin
        if usage and any(period.tiers for period in settings.tariff.all_periods):
            report.details.append(f"Energy is priced in the tier that a month of {usage.kwh:,.0f} kWh ends in.")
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
    report.findings += (doubts := list(about_tariff(settings)))
    if (source and source.reading) or not doubts:
        _question_size(price, settings.currency, report)
    if notes := tariff_notes(settings, span.start.date()):
        action = "Hold the tariff against an invoice with `daybreak bill`."
        report.add("tariff_imported", "info", " ".join(notes), "The utility's bill may differ by that.", action)
    prices = buy_and_sell(settings.tariff, price, span.timezone, _export_prices(site, report))
    return prices.assign(price_estimated=estimated), error


def exporting(site: Site) -> Site:
    """The site with its export prices as its only prices, so that they are read like any others."""
    sources = site.settings.sources
    return site.with_settings(sources=sources.model_copy(update={"prices": sources.export_prices}), tariff=Tariff())


def _export_prices(site: Site, report: Report) -> pd.Series | None:
    span, seller = report.span, exporting(site)
    source = obtain("prices", seller, span, span.start, None, None)
    if source is None or source.reading is None:
        return None
    own = Report("prices", span, span.start, source)
    price = _from_reading(seller.settings, source.reading, own)[0]
    _question_size(price, site.settings.currency, own)
    report.mark(own.status, f"Export prices are from {own.origin}.")
    for finding in own.findings:
        action = finding.action.replace("sources.prices", "sources.export_prices")
        report.findings.append(finding.model_copy(update={"code": f"export_{finding.code}", "action": action}))
    return price


def expected_usage(load_kw: pd.Series, available_kw: pd.DataFrame, stays: pd.DataFrame) -> Usage:
    """A month like the forecast's days. `load_kw` has the later days too; the others end with the look-ahead."""
    days, times = 365 / 12, available_kw.index
    charged_kwh = (stays["departure_kwh"] - stays["arrival_kwh"]).clip(lower=0)[stays["arrival"] >= times[0]].sum()
    daily_kwh = 24 * (load_kw.mean() - available_kw.sum(axis=1).mean())
    daily_kwh += charged_kwh / (len(times) * (times[1] - times[0]) / DAY)
    return Usage(max(float(daily_kwh), 0) * days, days, float(load_kw.max()))


def own_prices(settings: Settings, quarters: pd.DatetimeIndex, usage: Usage | None = None) -> pd.Series:
    price = tariff_prices(settings.tariff, quarters, settings.timezone, usage.last_price if usage else None)
    if price.hasnans:
        first = price.index[price.isna()][0].tz_convert(settings.timezone)
        cause = f"No period gives a price for a {first:%A} in {first:%B} at {first:%H:%M}"
        raise refuse(
            cause, "Set tariff.price_per_mwh for the hours outside every period", "site.toml", "tariff.periods"
        )
    return price


def _from_reading(settings: Settings, reading: Reading, report: Report) -> tuple[pd.Series, np.ndarray, float | None]:
    span = report.span
    known = known_quarters(reading, span)["price_per_mwh"] * exchange_rate(settings, reading, report)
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
    if any(period.price_per_mwh is not None for period in settings.tariff.all_periods):
        report.add(
            "tariff_unused",
            "warning",
            f"Both {report.origin} and the tariff's periods give an energy price.",
            "The periods' price_per_mwh is not used.",
            "Remove one of them, or use import_adder_per_mwh for a charge on top of the market price.",
        )
    return filled.values, filled.estimated, filled.error


def exchange_rate(settings: Settings, reading: Reading, report: Report) -> float:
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
