"""Known layouts, described only where they differ from what the table itself says."""

import re
from dataclasses import dataclass, field
from typing import Any

from engine.forecast.readers.reading import Job
from engine.tables import Table, key_of

MISSING: tuple[str, ...] = ("-", "--", "---", "–", "n/e", "n/a", "na", "#n/a", "#nv", "n.a.", "null", "none")
MISSING += ("unavailable", "unknown", "missing", "no data", "undefined")


@dataclass(frozen=True)
class Layout:
    """Columns are named by regular expressions on their keys. Whatever is left unsaid is found in the table."""

    name: str
    kind: str = ""
    marks: tuple[str, ...] = ()
    """Columns that, together, give the layout away."""
    time: str = ""
    value: str = ""
    unit: str = ""
    currency: str | None = None
    zone: str = ""
    date_order: str | None = None
    stamps: str = ""
    only: dict[str, str] = field(default_factory=dict)
    """Rows are kept where the column has this value, in lower case."""
    series: str = ""
    """The column that says whose row it is."""
    missing: tuple[str, ...] = MISSING
    hours_among_quarters: bool = False
    """A value on the full hour, above three empty quarters, holds for that hour."""
    minutes_end: bool = False
    """Times less than an hour apart mark the ends of their intervals."""
    weather: dict[str, tuple[str, str]] = field(default_factory=dict)
    """For a column's key: the quantity that it holds, and its unit if the layout fixes one."""
    hour_before: tuple[str, ...] = ()
    """Quantities that cover the interval before their time."""
    sky: str = ""
    """The column that tells the weather in words."""
    doubted: str = ""
    """Letters after a number, by which the source doubts it."""
    on_change: bool = False
    """A row is written when the value changes, and holds until the next."""
    reports: bool = False
    """Rows are observations at any minute, and two may share one."""
    standard_time: bool = False
    typical_year: bool = False
    plain: bool = False


ANY = Layout("table")
_US: dict[str, Any] = {"kind": "prices", "unit": "USD/MWh", "currency": "USD", "date_order": "mdy"}
LAYOUTS = (
    Layout("plain", "prices", ("time", "price_per_mwh"), "time", "price_per_mwh", missing=(), plain=True),
    Layout("plain", "load", ("time", "load_kw"), "time", "load_kw", missing=(), plain=True),
    Layout(
        "plain",
        "weather",
        ("time", "gust_m_s|wind_m_s|ghi_w_m2|temperature_c|weather_code"),
        "time",
        missing=(),
        plain=True,
    ),
    Layout("plain", "sessions", ("arrival", "departure", "energy_kwh"), missing=(), plain=True),
    Layout("plain", "alerts", ("start", "end", "event"), missing=(), plain=True),
    Layout(
        "ENTSO-E CSV",
        "prices",
        ("mtu(_.*)?", "day_ahead_price.*"),
        "mtu(_.*)?",
        "day_ahead_price.*",
        date_order="dmy",
        series="area",
    ),
    Layout(
        "ENTSO-E CSV",
        "load",
        ("(mtu|time)(_.*)?", "actual_total_load.*"),
        value="actual_total_load.*",
        date_order="dmy",
        series="area",
    ),
    Layout(
        "SMARD",
        "prices",
        ("datum(_von)?|(start_)?date", ".*eur_mwh_.*(auflosung|resolution).*|deutschland_luxemburg_eur_mwh"),
        zone="Europe/Berlin",
        date_order="dmy",
        hours_among_quarters=True,
    ),
    Layout(
        "NYISO",
        marks=("time_stamp", "name", "lbmp_.*"),
        value="lbmp_.*",
        zone="America/New_York",
        series="name",
        minutes_end=True,
        **_US,
    ),
    Layout(
        "CAISO OASIS",
        marks=("intervalstarttime_gmt", "lmp_type"),
        value="mw|value|prc",
        only={"lmp_type": "lmp"},
        series="node",
        **_US,
    ),
    Layout(
        "PJM Data Miner",
        marks=("datetime_beginning_(utc|ept)", "total_lmp_(da|rt)"),
        value="total_lmp_(da|rt)",
        only={"row_is_current": "true"},
        series="pnode_name",
        **_US,
    ),
    Layout(
        "PJM Data Miner",
        "load",
        ("datetime_beginning_(utc|ept)", "load_area", "mw"),
        value="mw",
        date_order="mdy",
        series="load_area",
    ),
    Layout(
        "ERCOT",
        marks=("delivery_?date", "hour_?ending|delivery_?hour", "settlement_?point_?price"),
        value="settlement_?point_?price",
        zone="America/Chicago",
        stamps="end",
        series="settlement_?point(_?name)?",
        **_US,
    ),
    Layout(
        "AEMO",
        "prices",
        ("settlementdate", "region", "rrp"),
        value="rrp",
        unit="AUD/MWh",
        zone="UTC+10:00",
        date_order="dmy",
        stamps="end",
        series="region",
    ),
    Layout("Nord Pool", "prices", ("deliverystart", "entryperarea_.*"), value="entryperarea_.*", unit="per MWh"),
    Layout("aWATTar", "prices", ("start_timestamp", "marketprice"), value="marketprice"),
    Layout("Energy-Charts", "prices", ("unix_seconds", "price"), value="price"),
    Layout("ACN-Data", "sessions", ("connectiontime", "disconnecttime", "kwhdelivered")),
    Layout("OMIE", "prices", ("precio_marginal.*",), value="precio_marginal.*", zone="Europe/Madrid", date_order="dmy"),
    Layout("JEPX", "prices", ("受渡日", key_of("時刻コード")), zone="Asia/Tokyo"),
    Layout("Home Assistant", marks=("entity_id", "state", "last_(changed|updated)"), value="state", on_change=True),
    Layout("Fluvius", "load", ("ean(_code)?", "register", "volume"), value="volume", date_order="dmy"),
    Layout("Smart Meter Texas", "load", ("esiid", "usage_date", "usage_kwh"), date_order="mdy"),
    Layout(
        "KNMI hourly",
        "weather",
        ("stn", "yyyymmdd", "hh?"),
        "yyyymmdd",
        zone="UTC",
        stamps="end",
        series="stn",
        weather={
            "fx": ("gust_m_s", "0.1 m/s"),
            "fh": ("wind_m_s", "0.1 m/s"),
            "q": ("ghi_w_m2", "J/cm2"),
            "t": ("temperature_c", "0.1 C"),
        },
    ),
    Layout(
        "Bright Sky",
        "weather",
        ("timestamp", "source_id", "solar|wind_gust_speed"),
        hour_before=("gust_m_s", "ghi_w_m2"),
        sky="condition",
    ),
    Layout("OpenWeather", "weather", ("dt", "weather_main"), sky="weather_main"),
    Layout("NWS hourly", "weather", ("starttime", "endtime", "windspeed", "shortforecast"), sky="shortforecast"),
    Layout(
        "NOAA LCD",
        "weather",
        ("date", r"report_type(_\d+)?", "hourly(windspeed|drybulbtemperature)"),
        "date",
        series="station",
        weather={
            "hourlywindgustspeed": ("gust_m_s", ""),
            "hourlywindspeed": ("wind_m_s", ""),
            "hourlydrybulbtemperature": ("temperature_c", ""),
        },
        sky="hourlypresentweathertype",
        doubted="s",
        reports=True,
        standard_time=True,
    ),
    Layout(
        "Iowa Mesonet ASOS",
        "weather",
        ("station", "valid(_.*)?", "sknt|sped|tmp[cf]"),
        "valid(_.*)?",
        series="station",
        missing=(*MISSING, "m"),
        weather={
            "gust": ("gust_m_s", "knots"),
            "peak_wind_gust": ("gust_m_s", "knots"),
            "sknt": ("wind_m_s", "knots"),
            "sped": ("wind_m_s", "mph"),
            "tmpf": ("temperature_c", "F"),
            "tmpc": ("temperature_c", "C"),
        },
        sky="wxcodes",
        reports=True,
    ),
    Layout(
        "PVGIS typical year",
        "weather",
        ("time_utc", "g_h"),
        weather={"g_h": ("ghi_w_m2", "W/m2"), "ws10m": ("wind_m_s", "m/s"), "t2m": ("temperature_c", "C")},
        typical_year=True,
    ),
    Layout(
        "Open-Meteo",
        "weather",
        ("(temperature_2m|wind_?(speed|gusts)_10m|shortwave_radiation|weather_?code_wmo).*", "(time|date)(_.*)?"),
        "time|date",
        series="location_id",
        missing=(*MISSING, "nan"),
        weather={"shortwave_radiation": ("ghi_w_m2", "W/m2")},
    ),
)


def columns(table: Table, pattern: str) -> list[str]:
    return [key for key in table.titles if pattern and re.fullmatch(pattern, key)]


def recognise(table: Table, job: Job) -> Layout:
    known = [layout for layout in LAYOUTS if all(columns(table, mark) for mark in layout.marks)]
    # Open-Meteo's own names outrank the one plain name that it shares.
    fitting = sorted(
        (layout for layout in known if layout.kind in (job.kind, "")), key=lambda x: x.name != "Open-Meteo"
    )
    if fitting:
        return fitting[0]
    if known and not job.options.column and (len(table.titles) <= 2 or not known[0].plain):
        raise job.refuse(
            f"This file holds {known[0].kind} ({known[0].name} layout), not {job.kind}",
            f"Give it as {known[0].kind}, or name the column to read with --column",
        )
    return ANY
