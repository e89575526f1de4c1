"""Site and sources to Forecast."""

import datetime as dt
from collections.abc import Mapping
from pathlib import Path

import pandas as pd

from engine.forecast import example
from engine.forecast.horizon import QUARTER, horizon
from engine.forecast.renewables import pv_power_kw, sun_position, wind_power_kw
from engine.forecast.schema import Forecast, SourceNote
from engine.forecast.stays import recurring_stays
from engine.records import Finding
from engine.site.schema import Site


def make_forecast(
    site: Site,
    date: dt.date | str | None = None,
    *,
    start: dt.datetime | None = None,
    end: dt.datetime | None = None,
    now: dt.datetime | None = None,
    files: Mapping[str, Path] | None = None,
    cache: Path | None = None,
) -> Forecast:
    settings = site.settings
    span = horizon(settings.timezone, settings.step_minutes, date, start=start, end=end, now=now)
    zone, quarters, place = span.timezone, span.quarters, (settings.latitude, settings.longitude)
    nominal_kw = sum(bus.load_kw for bus in site.buses)
    parts = {
        "prices": example.example_prices(quarters, zone),
        "load": example.example_load(quarters, zone, nominal_kw),
        "weather": example.example_weather(quarters, zone, *place, storm=settings.sources.example != "calm"),
    }
    files = files or {}
    for kind, path in files.items():
        parts[kind] = pd.read_csv(path, index_col="time", parse_dates=True).reindex(quarters, method="ffill")
    fine = pd.concat(parts.values(), axis=1).astype(float)
    fine["load_kvar"] = fine["load_kw"] * sum(bus.load_kvar for bus in site.buses) / nominal_kw
    fine["buy_per_mwh"] = fine["price_per_mwh"] + settings.tariff.import_adder_per_mwh
    fine["sell_per_mwh"] = fine["price_per_mwh"]
    sky = [fine[name].to_numpy() for name in ("ghi_w_m2", "temperature_c", "wind_m_s")]
    sun = sun_position(quarters + QUARTER / 2, *place)
    power = {array.name: pv_power_kw(array, quarters, sun, *sky) for array in site.pv}
    power |= {turbine.name: wind_power_kw(turbine, sky[2]) for turbine in site.wind}
    steps = fine.resample(span.step, origin=span.start)
    series = steps.mean().assign(price_estimated=False, load_estimated=False, gust_estimated=False)
    series[["gust_m_s", "weather_code"]] = steps[["gust_m_s", "weather_code"]].max()
    invented = [kind for kind in parts if kind not in files]
    finding = Finding(
        code="example_data",
        severity="info",
        cause=f"These inputs are generated examples: {', '.join(invented)}.",
        consequence="The plan says nothing about a real day.",
        action="Name your own files or feeds under [sources] in site.toml.",
    )
    return Forecast(
        series,
        span.steps,
        span.step_minutes,
        pd.DataFrame(power, quarters).resample(span.step, origin=span.start).mean(),
        recurring_stays(site, span),
        sources=tuple(
            SourceNote.model_validate(
                {"kind": kind, "origin": Path(files[kind]).name, "status": "ok"}
                if kind in files
                else {"kind": kind, "origin": "generated", "status": "example"}
            )
            for kind in parts
        ),
        findings=(finding,) if invented else (),
    )
