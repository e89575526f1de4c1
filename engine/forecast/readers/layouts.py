"""Known layouts, described only where they differ from what the table itself says."""

import re
from dataclasses import dataclass, field
from typing import Any

from engine.forecast.readers.reading import Job
from engine.tables import Table

MISSING = ("-", "--", "---", "–", "n/e", "n/a", "na", "#n/a", "#nv", "n.a.", "null", "none")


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
    Layout("KNMI hourly", "weather", ("stn", "yyyymmdd", "hh?"), "yyyymmdd", zone="UTC", stamps="end", series="stn"),
    Layout(
        "Open-Meteo",
        "weather",
        ("(temperature_2m|wind_?(speed|gusts)_10m|shortwave_radiation|weather_?code_wmo).*",),
        "time|date",
        series="location_id",
        missing=(*MISSING, "nan"),
    ),
)


def columns(table: Table, pattern: str) -> list[str]:
    return [key for key in table.titles if pattern and re.fullmatch(pattern, key)]


def recognise(table: Table, job: Job) -> Layout:
    known = [layout for layout in LAYOUTS if all(columns(table, mark) for mark in layout.marks)]
    # Open-Meteo's own names outrank the one plain name that it shares.
    fitting = sorted((layout for layout in known if layout.kind == job.kind), key=lambda x: x.name != "Open-Meteo")
    if fitting:
        return fitting[0]
    if known and not job.options.column and (len(table.titles) <= 2 or not known[0].plain):
        raise job.refuse(
            f"This file holds {known[0].kind} ({known[0].name} layout), not {job.kind}",
            f"Give it as {known[0].kind}, or name the column to read with --column",
        )
    return ANY
