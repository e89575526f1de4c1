"""Weather: several quantities, each with its own unit, for each interval."""

import re
from collections.abc import Callable
from dataclasses import dataclass, replace

import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.choosing import named_columns, settle_unit
from engine.forecast.readers.layouts import Layout, columns
from engine.forecast.readers.reading import Job, Reading, listing
from engine.forecast.readers.time_columns import TimeColumns
from engine.forecast.readers.timeline import HOUR, Series, read_series
from engine.forecast.readers.units import Unit
from engine.tables import Table
from engine.tables.table import quoted

_UNIT = (
    r"(_(in_)?(0_1_)?(m_?s|mps|km_?h|kph|mp_?h|kn|kts?|knots|(deg_?|o)?[cfk]|celsius|fahrenheit|"
    r"[km]?(wh?|j)_?c?m_?2?|wmo(_code)?))?"
)
_OTHER = r"dir|soil|dew|wet|apparent|feel|chill|clear|diffuse|direct|tilt|member\d|(?<!\d)(?!10_?m|2_?m)\d+_?c?m(_|$)"
_KNMI = {"fx": "gust (0.1 m/s)", "fh": "wind (0.1 m/s)", "q": "ghi (J/cm2)", "t": "temperature (0.1 C)"}


@dataclass(frozen=True)
class _Quantity:
    names: tuple[str, ...]
    """Patterns for the column's name without its unit, the best first."""
    parse: Callable[[str], Unit | None]
    examples: str
    low: float
    high: float


_SPEEDS = "m/s, km/h, mph or knots"
_WIND = "wind(_?speed)?"
QUANTITIES = {
    "gust_m_s": _Quantity(
        ("gust|wind_?gusts_10m", ".*(gust|boe|windstoot|rafale).*", f"(max|peak)_{_WIND}|{_WIND}_(max|peak)"),
        units.speed,
        _SPEEDS,
        0,
        120,
    ),
    "wind_m_s": _Quantity(
        (
            "wind|wind_?speed(_10_?m)?",
            "(?!.*(gust|max|peak)).*wind_?(speed|spd|geschw|snelheid|m_s).*|wspd|ws(10m)?",
            "(avg|average|mean)_wind|wind_(avg|average|mean)",
        ),
        units.speed,
        _SPEEDS,
        0,
        100,
    ),
    "ghi_w_m2": _Quantity(
        (
            "ghi|shortwave_radiation",
            "shortwave_radiation_instant",
            ".*(ghi|radiation|irradiance|globalstrahlung).*|solar",
        ),
        units.irradiance,
        "W/m2 or J/cm2",
        -50,
        2000,
    ),
    "temperature_c": _Quantity(
        ("temperature(_2_?m)?|(air_?)?temp|air_?temperature", ".*(temp|dry_bulb).*|t2m|tair"),
        units.temperature,
        "C or F",
        -95,
        65,
    ),
    "weather_code": _Quantity(("weather_?code|wmo_code", "weather_?code.*"), lambda _: Unit("", 1), "", 0, 99),
}


def read_weather(table: Table, when: TimeColumns, names: list[str], layout: Layout, job: Job) -> Reading:
    if layout.name == "KNMI hourly":
        table = _knmi_names(table)
    names = names + [name for name in (job.options.column or "").split(",") if name]
    if unknown := [name for name in names if not named_columns(table, name, list(table.titles))]:
        raise job.refuse(f"The file has no column {quoted(unknown[0])}", f"It has {listing(table.titles.values())}")
    keys = {name: key for name in QUANTITIES if (key := _column(table, name, names, job))}
    if not keys:
        cause = f"No column holds gusts, wind, radiation or temperature. There are {listing(table.titles.values())}"
        raise job.refuse(cause, "Name the columns gust_m_s, wind_m_s, ghi_w_m2, temperature_c or weather_code")
    raw = pd.DataFrame({name: table.numbers(key, layout.missing) for name, key in keys.items()})
    series = read_series(table, when, raw, layout, job)
    frame, labels = series.frame.dropna(axis=1, how="all"), []
    given = [text.strip() for text in (job.options.unit or "").split(",") if text.strip()]
    if odd := [text for text in given if not (units.speed(text) or units.temperature(text) or units.irradiance(text))]:
        raise job.refuse(f"{quoted(odd[0])} is no unit for weather", "Give --unit as in km/h or 'mph,F'")
    for name in frame.columns[1:]:
        quantity, title = QUANTITIES[name], table.title(keys[name])
        text = next((text for text in given if quantity.parse(text)), None)
        stated = quantity.parse(title) or (Unit("W/m²", 1.0) if name == "ghi_w_m2" and not text else None)
        unit = settle_unit(stated, title, quantity.parse, f"{quantity.examples} (several as 'km/h,C')", job, text)
        values = (frame[name] * unit.factor + unit.offset) / (series.durations / HOUR if unit.per_interval else 1)
        if (bad := values.notna() & ~values.between(quantity.low, quantity.high)).any():
            cause = f"{unit.label} is outside what weather can be".strip()
            raise table.refusal(keys[name], bad, cause, "Check the unit; leave the cell empty if the value is missing")
        frame[name] = values.clip(lower=0) if name == "ghi_w_m2" else values  # sensors dip below zero at night
        labels += [f"{name.split('_')[0]} in {unit.label}"] if unit.label else []
    series = replace(series, frame=frame)
    if layout.name == "Open-Meteo" and not job.options.stamps:
        ending = [
            n for n in ("gust_m_s", "ghi_w_m2") if n in frame and re.match("wind|shortwave(?!.*instant)", keys[n])
        ]
        series = _moved_back(series, ending + ["weather_code"] * ("weather_code" in frame), job)
    if absent := [name for name in ("gust_m_s", "ghi_w_m2") if name not in frame]:
        job.notes.append(f"The file has no {' and no '.join(absent)}.")
    if not layout.plain:
        job.notes.append(f"Read the columns {', '.join(table.title(keys[name]) for name in frame.columns[1:])}.")
    for name in frame.columns[1:]:
        if count := frame[name].isna().sum():
            job.notes.append(f"{name} is missing in {count:,} rows.")
    return job.reading(layout.name, series.frame, table, unit=", ".join(labels), **series.facts())


def _column(table: Table, name: str, asked: list[str], job: Job) -> str | None:
    for at, pattern in enumerate(QUANTITIES[name].names):
        found = [key for key in columns(table, f"(?:{pattern}){_UNIT}") if at == 0 or not re.search(_OTHER, _stem(key))]
        found = [key for text in asked for key in named_columns(table, text, found)] or found
        if len(found) > 1 and name not in found:
            raise job.refuse(
                f"{len(found)} columns could hold {name}", f"Choose with --select: {listing(map(table.title, found))}"
            )
        if found:
            return name if name in found else found[0]
    return None


def _stem(key: str) -> str:
    return re.sub(f"{_UNIT}$", "", key)


def _knmi_names(table: Table) -> Table:
    """KNMI's letters as names with units. Its flag for thunder becomes the weather code of a thunderstorm."""
    renamed = Table.of("", {title: [] for key, title in _KNMI.items()}).titles
    keys = dict(zip(_KNMI, renamed, strict=True))
    frame = table.frame.rename(columns=keys)
    if "o" in frame:
        frame["weather_code"] = frame["o"].replace("1", "95")
    return replace(table, frame=frame, titles={key: (table.titles | renamed).get(key, key) for key in frame})


def _moved_back(series: Series, ending: list[str], job: Job) -> Series:
    """Open-Meteo stamps gusts, radiation and the weather code (which it derives from the rain) at their end."""
    if not ending:
        return series
    job.notes.append(f"Open-Meteo stamps {' and '.join(ending)} at the interval's end; moved to its start.")
    frame, lengths = series.frame.set_index("time"), series.durations.set_axis(series.frame["time"])
    earlier = pd.DatetimeIndex(frame.index - lengths.to_numpy(), name="time")
    once = ~earlier.duplicated()
    moved = frame[ending].set_axis(earlier)[once]
    joined = frame.drop(columns=ending).join(moved, how="outer")[list(frame)].dropna(how="all").sort_index()
    lengths = lengths.combine_first(lengths.set_axis(earlier)[once])[joined.index]
    return Series(joined.reset_index(), lengths.reset_index(drop=True))
