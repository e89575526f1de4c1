"""The days and the sites on which speed is measured."""

import datetime as dt
from pathlib import Path

import numpy as np

from engine.forecast.build import make_forecast
from engine.paths import example_site_dir
from engine.site.importers import import_network
from engine.site.loading import load_site
from engine.site.overrides import apply_overrides
from engine.site.schema import Site

MARCH = "2021-03-11"
DAYS = {
    # The example's own generated gale: its turbines cut out, and generators are committed. The rest are real days.
    "storm": {"date": "2026-12-21"},
    "march": {"date": MARCH},
    "calm": {"date": "2021-03-02"},
    "flat": {"date": MARCH},
    "negative": {"date": "2021-08-08"},
    "dear": {"date": "2021-10-06"},
    "morning": {"start": dt.datetime(2021, 3, 10, 7)},
}
FEEDERS = {33: "case33bw", 69: "case69", 141: "case141", 533: "case533mt_hi"}
SIZES = ("_kw", "_kwh", "_kva", "_kvar", "_per_h", "start_cost", "stop_cost")


def year_files(data):
    return {kind: Path(data) / "year-2021" / f"{kind}.csv" for kind in ("prices", "load", "weather")}


def case(data, day="storm", settings=None, buses=None, by="buses", vehicles=1, site=None):
    """A site and its forecast."""
    site, files = load_site(site or example_site_dir()), {} if day == "storm" else year_files(data)
    if buses:
        site = on_feeder(site, import_network(Path(data) / "feeders" / "matpower" / f"{FEEDERS[buses]}.m").site, by)
    if vehicles > 1:
        fleet = [
            resized(row, 1 / vehicles, vehicle=f"{row.vehicle}-{copy}", charger_kw=_charger_kw(site, row) / vehicles)
            for copy in range(vehicles)
            for row in site.vehicles
        ]
        site = site.model_copy(update={"vehicles": tuple(fleet)})
    if day == "flat":
        settings = (settings or {}) | {"tariff.price_per_mwh": 100}
        del files["prices"]
    site = apply_overrides(site, settings)
    return site, make_forecast(site, **DAYS[day], files=files)


def _charger_kw(site, vehicle):
    return vehicle.charger_kw or next(lot.charger_kw for lot in site.lots if lot.name == vehicle.lot)


def resized(row, factor, **changes):
    sizes = {name: value * factor for name, value in row if name.endswith(SIZES) and "per_k" not in name and value}
    return row.model_copy(update=sizes | changes)


def on_feeder(example, feeder, by):
    """The example's devices, repeated in proportion to the feeder's buses or load, and sized to that load."""
    load, own_load = (sum(bus.load_kw for bus in site.buses) for site in (feeder, example))
    share = load / own_load
    times = len(feeder.buses) / len(example.buses) if by == "buses" else share
    loaded, rng = [bus for bus in feeder.buses if bus.load_kw > 0], np.random.default_rng(0)
    odds = np.array([bus.load_kw for bus in loaded]) / sum(bus.load_kw for bus in loaded)
    tables = {}
    for table in ("generators", "batteries", "springs", "lots", "pv", "wind", "shiftable_loads", "elastic_loads"):
        rows = getattr(example, table)
        count = max(round(len(rows) * times), 1) if rows else 0
        # A bus has room for one spring and one shiftable load.
        count = min(count, len(loaded)) if table in ("springs", "shiftable_loads") else count
        places = rng.choice(len(loaded), count, replace=count > len(loaded), p=odds)
        tables[table] = [
            resized(row, share * len(rows) / count, name=f"{row.name}-{n // len(rows)}", bus=loaded[place].bus)
            for n, place in enumerate(places)
            for row in [rows[n % len(rows)]]
        ]
    lots = {lot.name for lot in tables["lots"]}
    tables["vehicles"] = [
        resized(row, share * len(example.lots) / len(lots), vehicle=f"{row.vehicle}-{copy}", lot=f"{row.lot}-{copy}")
        for copy in range(int(times) + 1)
        for row in example.vehicles
        if f"{row.lot}-{copy}" in lots
    ]
    critical = sum(bus.critical_kw for bus in example.buses) / own_load
    buses = [
        bus.model_copy(update={"critical_kw": max(bus.load_kw, 0) * min(3 * critical, 1) * (n % 3 == 0)})
        for n, bus in enumerate(feeder.buses)
    ]
    rating = example.settings.grid.rating_kva
    settings = example.settings.model_dump()
    settings["grid"] = feeder.settings.grid.model_dump() | {"rating_kva": rating and rating * share}
    settings["sources"]["load"]["scale"] *= share
    return Site(settings=settings, buses=buses, lines=feeder.lines, **tables)
