"""What the load's readings say of the billing month's imports so far."""

import numpy as np
import pandas as pd

from engine.bill.calendar import Month
from engine.bill.demand import has_demand_charges
from engine.forecast.horizon import grid
from engine.forecast.load import is_spike
from engine.forecast.meter import generation, sensors
from engine.forecast.readers import Reading
from engine.forecast.report import Report
from engine.forecast.resample import to_quarters
from engine.site.schema import Site

COLUMNS = ["import_kw", "least_import_kw", "reading_kw"]


def past_imports(site: Site, report: Report, weather: Reading | None) -> pd.DataFrame:
    """By quarter hour, from the month's start to the plan's.

    `import_kw` where the readings are those of the grid's meter. Else `least_import_kw`, had every device behind them
    given its most; and `reading_kw`, if the site has not said what they include.
    """
    settings, reading = site.settings, report.source.reading if report.source else None
    quarters = grid(Month.at(settings, report.span.start).start, report.span.start)
    past = pd.DataFrame(np.nan, quarters, COLUMNS)
    if reading is None or not has_demand_charges(settings):
        return past
    if coarse := too_coarse(site, reading):
        consequence = "The true peaks may be higher than the plan's."
        report.add("load_coarse", "info", coarse, consequence, "Give finer readings, or set tariff.billing_minutes.")
    if quarters.empty:
        return past
    known = to_quarters(reading.frame, reading.durations, quarters) * settings.sources.load.scale
    read_kw = known["load_kw"].mask(is_spike(known["load_kw"], sum(bus.load_kw for bus in site.buses)))
    if not (behind := not_metered(site)):
        return past.assign(import_kw=read_kw)
    net_kw = read_kw - (known["export_kw"].fillna(0) if "export_kw" in known and settings.sources.load.includes else 0)
    # The load's forecast has already said what is wrong with these columns.
    unheard, exact = Report("load", report.span, report.span.start, None), True
    for kind in behind:
        own = sensors.measured_kw(kind, site, known, unheard)
        own = pd.Series(np.nan, quarters) if own is None else -own if kind == "lots" else own
        exact &= bool(own[read_kw.notna()].notna().all())
        net_kw -= own.fillna(_most_kw(site, kind, weather, quarters))
    if exact:
        return past.assign(import_kw=net_kw)
    return past.assign(least_import_kw=net_kw, reading_kw=read_kw if settings.sources.load.includes is None else np.nan)


def not_metered(site: Site) -> list[str]:
    """The kinds of device that lie between the readings and the grid's meter."""
    running = [unit for unit in site.generators if not unit.standby_only]
    kinds = {"pv": site.pv, "wind": site.wind, "batteries": site.storage, "generators": running, "lots": site.lots}
    return [kind for kind, rows in kinds.items() if rows and kind not in (site.settings.sources.load.includes or ())]


def too_coarse(site: Site, reading: Reading) -> str:
    minutes, billed = (reading.step or pd.Timedelta(0)).total_seconds() / 60, site.settings.tariff.interval_minutes
    return f"The readings are {minutes:g} minutes long, and peaks are billed over {billed}." * (minutes > billed)


def _most_kw(site: Site, kind: str, weather: Reading | None, quarters: pd.DatetimeIndex) -> pd.Series | float:
    if kind == "pv":
        modelled, clear = generation.pv_kw(site, generation.past_weather(weather, quarters))
        return modelled.fillna(clear)
    feeding = {lot.name: lot.charger_kw for lot in site.lots if lot.v2g}
    return {
        "wind": sum(turbine.rated_kw for turbine in site.wind),
        "batteries": sum(store.powers_kw[1] for store in site.storage),
        "generators": sum(unit.p_max_kw for unit in site.generators if not unit.standby_only),
        "lots": sum(stay.charger_kw or feeding[stay.lot] for stay in site.vehicles if stay.lot in feeding),
    }[kind]
