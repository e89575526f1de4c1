"""From a meter's file to a month's bill."""

import datetime as dt
import re
from pathlib import Path

import pandas as pd

from engine.bill.calendar import Month
from engine.bill.demand import has_demand_charges
from engine.bill.invoice import Bill, bill, tariff_notes
from engine.errors import DaybreakError, refuse
from engine.forecast.horizon import YEARS, Horizon, instant
from engine.forecast.inputs import extent, obtain, source_path
from engine.forecast.meter.imports import not_metered, too_coarse
from engine.forecast.prices import exchange_rate, exporting, own_prices
from engine.forecast.readers import Reading
from engine.forecast.report import Report
from engine.forecast.resample import to_quarters
from engine.site.doubts import about_tariff
from engine.site.schema import Site
from engine.site.sources import Kind


def make_bill(
    site: Site,
    month: str,
    load: Path | str | None = None,
    *,
    prices: Path | str | None = None,
    cache: Path | None = None,
) -> Bill:
    """The bill of the billing month that begins in `month` (YYYY-MM). `load` defaults to the site's own readings."""
    settings, billed = site.settings, _month(site, month)
    span, source = Horizon(billed.start, billed.end, 15, settings.timezone, 0), settings.sources.load
    reading = _read("load", site, span, load, cache)
    if reading is None:
        raise refuse("There are no readings to bill", "Give the meter's export with --load")
    own = source_path(site, source)
    scale = source.scale if load is None or own is None or own.resolve() == Path(load).resolve() else 1.0
    flows = to_quarters(reading.frame, reading.durations, span.quarters) * scale
    net_kw = flows["load_kw"]
    if net_kw.isna().all():
        since, until = (f"{time.tz_convert(settings.timezone):%Y-%m-%d}" for time in extent(reading))
        raise refuse(f"It runs from {since} to {until}, and has nothing of {month}", "Give another month", reading.name)

    import_kw, export_kw = net_kw.clip(lower=0), (-net_kw).clip(lower=0).add(flows.get("export_kw", 0), fill_value=0)
    notes = [*reading.warnings]
    market = _prices(site, span, prices, cache, import_kw > 0, notes)
    if market is None:
        if not settings.tariff.sets_prices:
            raise refuse("The site has no prices", "Set tariff.urdb or tariff.price_per_mwh, or give --prices")
        own_prices(settings, span.quarters)
    sold = _prices(exporting(site), span, None, cache, export_kw > 0, notes) if export_kw.any() else None
    made = bill(settings, billed, import_kw, export_kw, market, sold)

    if made.missing_hours:
        notes.insert(0, f"{made.missing_hours:g} h of the month have no reading, so the true bill is higher.")
    if scale != 1:
        notes.append(f"The readings were multiplied by {scale:g}, as sources.load.scale says.")
    if load is None and not_metered(site):
        notes.append("The site's readings are billed as imports, but sources.load.includes does not say they are.")
    if has_demand_charges(settings) and (coarse := too_coarse(site, reading)):
        notes.append(f"{coarse} The true peaks may be higher.")
    if settings.grid.reactive_price_per_mvarh or settings.grid.trades:
        notes.append("Reactive energy and deviations from a position are not in this bill.")
    doubts = (f"{one.cause} {one.consequence} {one.action}" for one in about_tariff(settings))
    return made.model_copy(update={"notes": (*doubts, *notes, *tariff_notes(settings, billed.first))})


def _month(site: Site, text: str) -> Month:
    match = re.fullmatch(r"([0-9]{4})-(0?[1-9]|1[0-2])", text.strip())
    if not match or int(match[1]) not in YEARS:
        raise refuse(f"{text[:40]!r} is not a month", "Write it as 2025-08", place="--month")
    return Month(dt.date(int(match[1]), int(match[2]), site.settings.tariff.billing_day), site.settings.timezone)


def _read(kind: Kind, site: Site, span: Horizon, file: Path | str | None, cache: Path | None) -> Reading | None:
    found = obtain(kind, site, span, instant(None, span.timezone), Path(file) if file else None, cache, near=False)
    if found and found.reading is None:
        raise DaybreakError(f"No {kind} came from {found.origin}: {found.failure}. Give a file with --{kind}.")
    return found.reading if found else None


def _prices(
    site: Site, span: Horizon, file: Path | str | None, cache: Path | None, needed: pd.Series, notes: list[str]
) -> pd.Series | None:
    """A bill estimates no price."""
    if (reading := _read("prices", site, span, file, cache)) is None:
        return None
    rate = exchange_rate(site.settings, reading, Report("prices", span, span.start, None))
    price = to_quarters(reading.frame, reading.durations, span.quarters)["price_per_mwh"] * rate
    if (lacking := price.isna() & needed).any():
        cause = f"It has no price for {lacking.sum() / 4:g} h, from {lacking.idxmax().tz_convert(span.timezone):%d %b}"
        raise refuse(cause, "Give prices for the whole month", reading.name)
    notes += reading.warnings
    return price.fillna(0)
