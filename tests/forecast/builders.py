"""Tiny sites and plain files for the forecast's tests."""

import pandas as pd

from engine.site.schema import Site

ZONE = "Europe/Amsterdam"
DAY = "2021-03-11"


def utc(text):
    return pd.Timestamp(text, tz="UTC")


def small_site(folder=None, tables=None, **settings):
    """One bus of 100 kW and 30 kvar at Schiphol, on a flat tariff unless another is given."""
    base = {"name": "Test", "timezone": ZONE, "latitude": 52.318, "longitude": 4.79, "tariff": {"price_per_mwh": 100}}
    buses = [{"bus": "1", "kv": 0.4, "load_kw": 100, "load_kvar": 30}]
    return Site(settings=base | settings, folder=folder, **{"buses": buses} | (tables or {}))


def plain_file(path, start, periods, step="1h", drop=(), **columns):
    times = pd.date_range(start, periods=periods, freq=step, tz="UTC")
    frame = pd.DataFrame({"time": times.strftime("%Y-%m-%dT%H:%M:%SZ"), **columns})
    frame.drop(index=list(drop)).to_csv(path, index=False)
    return path


def note(forecast, kind):
    (found,) = (source for source in forecast.sources if source.kind == kind)
    return found


def finding(forecast, code):
    (found,) = (item for item in forecast.findings if item.code == code)
    return found


def codes(forecast):
    return {item.code for item in forecast.findings}
