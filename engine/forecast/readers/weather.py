"""Weather: several quantities, each with its own unit, for each interval."""

import re
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.choosing import named_columns, numeric_columns
from engine.forecast.readers.layouts import Layout, columns
from engine.forecast.readers.lengths import HOUR
from engine.forecast.readers.measures import is_letters, measure, stated_unit
from engine.forecast.readers.reading import Job, Reading, listing
from engine.forecast.readers.sky import cloud_cover, in_known_terms
from engine.forecast.readers.time_columns import TimeColumns
from engine.forecast.readers.timeline import Series, read_series
from engine.forecast.readers.units import Unit
from engine.tables import Table
from engine.tables.table import quoted

_UNIT = (
    r"(_(in_)?(0_1_)?(m_?s|mps|km_?h|kph|mp_?h|kn|kts?|knots|(deg_?|o)?[cfk]|celsius|fahrenheit|"
    r"[km]?(wh?|j)_?c?m_?2?|wmo(_code)?)(_[1-9])?)?"
)
_OTHER = (
    r"dir|soil|dew|wet|apparent|feel|chill|clear|diffuse|direct|tilt|member\d|(?<!\d)(?!10_?m|2_?m)\d+_?c?m(_|$)|"
    r"source_id|unit$|indoor|inside|module|panel|water|road|longwave|terrestrial|(^|_)(uv|net|sea|cell|poa)(_|$)|"
    r"temp[a-z]*_(min|max|kf)|(min|max)[a-z]*_?temp|^min(imum)?_wind|factor|"
    r"(speed|spd|gust)_min(imum)?(_|$)|(^|_)(sd|std|sigma)(_|$)|std?_?dev|deviation|variance|spread|turbulen"
)
_GUSTS = r"gust|boe|windstoot|rafale|racha|raffic|windspitze|vindkast|byvind|wpgt"
_COMPASS = r"(?i)[nesw]{1,3}|north|east|south|west|calm|var(iable)?"
_WINDS = rf"{_GUSTS}|wind(?!ow)|(^|_)(vent|viento|vind|bft|beaufort|ft_s|ws_?\d+_?m)(_|$)"
_NO_SPEED = r"dir|drct|richt|deg|bearing|chill|source_id|time|flag|quality|(^|_)(run|[km]wh?)(_|$)"
CLOUD = "cloud_percent"
_MEMBER = "gust_m_s_member"
_HEIGHT = r"(?<!\d)([1-9]\d{0,2})_?m(?:_(?!s)|$)"


@dataclass(frozen=True)
class _Quantity:
    names: tuple[str, ...]
    """Patterns for the column's name without its unit, the best first."""
    parse: Callable[[str], Unit | None]
    examples: tuple[str, ...]
    low: float
    high: float


_SPEEDS = ("m/s", "km/h", "mph", "knots")
_WIND = "wind(_?speed)?"
_HIGHEST = "(max|maximum|peak|high|hi)"
QUANTITIES = {
    "gust_m_s": _Quantity(
        ("gust|wind_?gusts_10m", f".*({_GUSTS}).*", f"{_HIGHEST}_{_WIND}|{_WIND}_{_HIGHEST}"),
        units.speed,
        _SPEEDS,
        0,
        120,
    ),
    "wind_m_s": _Quantity(
        (
            "wind|wind_?speed(_10_?m)?",
            "(?!.*(gust|max|peak|high|(^|_)hi(_|$))).*wind_?(speed|spd|geschw|snelheid|m_s).*|wspd|ws(10m)?",
            "(avg|average|mean)_wind|wind_(avg|average|mean)|speed",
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
            ".*(ghi|radiation|irradiance|globalstrahlung).*|solar(_rad)?|allsky_sfc_sw_dwn",
        ),
        units.irradiance,
        ("W/m2", "kWh/m2", "J/cm2"),
        -50,
        2000,
    ),
    "temperature_c": _Quantity(
        ("temperature(_2_?m)?|(air_?)?temp|air_?temperature", ".*(temp|dry_bulb).*|t2m|tair"),
        units.temperature,
        ("C", "F"),
        -95,
        65,
    ),
    "weather_code": _Quantity(("weather_?code|wmo_code", "weather_?code.*"), lambda _: Unit("", 1), (), 0, 99),
}


def read_weather(table: Table, when: TimeColumns, names: list[str], layout: Layout, job: Job) -> Reading:
    table, layout = in_known_terms(table, layout, job)
    names = names + [name.strip() for name in (job.option("column") or "").split(",") if name]
    if unknown := [name for name in names if not named_columns(table, name, list(table.titles))]:
        raise job.refuse(f"The file has no column {quoted(unknown[0])}", f"It has {listing(table.titles.values())}")
    keys = {name: key for name in QUANTITIES if (key := _column(table, name, names, layout, job))}
    keys |= _named_by_user(table, names, keys, job)
    if not keys and (winds := [table.title(key) for key in _winds(table, list(table.titles))]):
        remedy = f"Give speeds at 10 m, in one of {', '.join(_SPEEDS)}. If these are such, name one with --column"
        raise job.refuse(f"{listing(winds, 3)} is not wind at a height and in a unit that can be read", remedy)
    if not keys:
        cause = f"No column holds gusts, wind, radiation or temperature. There are {listing(table.titles.values())}"
        raise job.refuse(cause, "Name the columns gust_m_s, wind_m_s, ghi_w_m2, temperature_c or weather_code")
    keys |= _members(table)
    raw, sizes = _measured(table, keys, layout, job)
    peaks = _with_peak_gusts(table, keys, names, raw, sizes, layout, job)
    if "ghi_w_m2" not in raw and (cloud := cloud_cover(table)):
        (keys[CLOUD], raw[CLOUD]), sizes[CLOUD] = cloud, Unit("%", 1)
    series = read_series(table, when, raw, layout, job, sampled=not any(unit.per_interval for unit in sizes.values()))
    frame, labels = series.frame.dropna(axis=1, how="all"), []
    for name in frame.columns[1:]:
        quantity, unit = _quantity(name), sizes[name]
        values = (frame[name] * unit.factor + unit.offset) / (series.durations / HOUR if unit.per_interval else 1)
        if name.endswith("_m_s") and (marks := frame[name].isin((99, 99.9, 99.99)) & (values > 90)).any():
            job.drop(table, marks, f"{frame[name][marks].iloc[0]:g} m/s in {table.title(keys[name])} marks no value")
            values = values.mask(marks)
        if (bad := values.notna() & ~values.between(quantity.low, quantity.high)).any():
            cause = f"{unit.label} is outside what weather can be".strip()
            raise table.refusal(keys[name], bad, cause, "Check the unit; leave the cell empty if the value is missing")
        frame[name] = values.clip(lower=0) if name == "ghi_w_m2" else values  # sensors dip below zero at night
        labels += [f"{name.split('_')[0]} in {unit.label}"] if unit.label and name in QUANTITIES else []
    series = replace(series, frame=frame)
    if layout.hour_before and not job.option("stamps"):
        series = _moved_back(series, [name for name in layout.hour_before if name in frame], job)
    if "ghi_w_m2" in frame and len(frame) >= 24 and 0 < frame["ghi_w_m2"].max() < 2:
        job.warnings.append("The sunlight never reaches 2 W/m², so its unit may be wrong.")
    _name_unread(table, {name: key for name, key in keys.items() if name in frame}, set(keys.values()), job)
    if layout.name == "Open-Meteo" and not (job.options.stamps or job.shifted):
        ending = [
            n for n in ("gust_m_s", "ghi_w_m2") if n in frame and re.match("wind.*10m|shortwave(?!.*inst)", keys[n])
        ]
        series = _moved_back(series, ending + ["weather_code"] * ("weather_code" in frame), job, member_columns(frame))
    if absent := [name for name in ("gust_m_s", "ghi_w_m2") if name not in frame]:
        job.notes.append(f"The file has no {' and no '.join(absent)}.")
    used = (*keys.values(), *peaks, *when.keys, *(when.end.keys if when.end else ()), layout.sky)
    if unread := [key for key in table.titles if key not in used and table.sample(key) and table.titles[key] != "unit"]:
        job.notes.append(f"Not read: {listing(map(table.title, unread), 50)}.")
    members = member_columns(frame)
    if not layout.plain:
        read = ", ".join(table.title(keys[name]) for name in frame.columns[1:].drop(members))
        job.notes.append(f"Read the columns {read}{f', and the gusts of {len(members)} members' * bool(members)}.")
    for name in frame.columns[1:].drop(members):
        if count := frame[name].isna().sum():
            job.notes.append(f"{name} is missing in {count:,} rows.")
    return job.reading(layout.name, series.frame, table, unit=", ".join(labels), **series.facts())


def member_columns(frame: pd.DataFrame) -> list[str]:
    """Of a reading: the gusts of an ensemble's members."""
    return [name for name in frame if name.startswith(_MEMBER)]


def _members(table: Table) -> dict[str, str]:
    keys = [key for key in table.matching(r"member_?\d") if re.search(_GUSTS, key)]
    return {f"{_MEMBER}{number:02}": key for number, key in enumerate(keys, 1)}


def _quantity(name: str) -> _Quantity:
    if name == CLOUD:
        return _Quantity((), lambda _: None, (), 0, 100)
    return QUANTITIES["gust_m_s" if name.startswith(_MEMBER) else name]


def _with_peak_gusts(
    table: Table,
    keys: dict[str, str],
    asked: list[str],
    raw: pd.DataFrame,
    sizes: dict[str, Unit],
    layout: Layout,
    job: Job,
) -> list[str]:
    """Takes the highest of all columns of gusts, since one too low hides a storm. Returns the further ones."""
    if not (first := keys.get("gust_m_s")) or any(named_columns(table, text, [first]) for text in asked):
        return []
    taken = []
    for key in _winds(table, [key for key in table.matching(_GUSTS) if key not in keys.values()]):
        usual = units.speed(layout.weather.get(key, ("", ""))[1])
        if re.search(f"{_OTHER}|da(il)?y|month", _stem(key)) or ("gust_m_s" in raw and _stem(key) == _stem(first)):
            continue
        if not (usual or stated_unit(table, key, units.speed)):
            job.warnings.append(f"{quoted(table.title(key))} states no unit and was not read, so gusts may be too low.")
            continue
        values, unit = measure(table, key, units.speed, layout, job, given=None, examples=_SPEEDS, usual=usual)
        values = values * (unit.factor / sizes.setdefault("gust_m_s", unit).factor)
        raw["gust_m_s"] = np.fmax(raw.get("gust_m_s", values), values)
        job.notes.append(f"{table.title(key)} counts as the gust wherever it is higher.")
        taken.append(key)
    return taken


def _name_unread(table: Table, read: dict[str, str], taken: set[str], job: Job) -> None:
    """Warns of columns that may hold what the reading lacks, and of wind from another height than 10 m."""
    rest = {key: title for key, title in table.titles.items() if key not in taken}
    for name in sorted({"wind_m_s", "ghi_w_m2", "temperature_c"} - set(read)):
        unread = [key for key in rest if not re.search(_OTHER, key) and stated_unit(table, key, QUANTITIES[name].parse)]
        if titles := [rest.pop(key) for key in unread]:
            job.warnings.append(f"{listing(titles, 3)} was not read. If it holds {name}, name it with --column.")
    for name in ("gust_m_s", "wind_m_s"):
        if name in read:
            if (height := re.search(_HEIGHT, _stem(read[name]))) and height[1] != "10":
                title = quoted(table.title(read[name]))
                job.warnings.append(
                    f"{title} was read as if at 10 m. The wind is weaker below that, and stronger above."
                )
            continue
        winds = [key for key in _winds(table, list(rest)) if bool(re.search(_GUSTS, key)) == (name == "gust_m_s")]
        if name == "gust_m_s" and not winds and "wind_m_s" in read:  # a second speed, under any name
            speeds = [key for key in rest if stated_unit(table, key, units.speed) or key in _winds(table, [key])]
            unread = [key for key in numeric_columns(table) if key in speeds and not re.search(_OTHER, _stem(key))]
            if titles := [rest[key] for key in unread]:
                job.warnings.append(f"{listing(titles, 3)} was not read. If it holds gusts, put 'gust' in its name.")
        if titles := [rest[key] for key in winds]:
            job.warnings.append(
                f"{listing(titles, 3)} was not read, so there is no {name}. That needs a speed at 10 m, in one of "
                f"{', '.join(_SPEEDS)}."
            )


def _winds(table: Table, keys: list[str]) -> list[str]:
    """Those that may hold a wind's speed or force, whatever its height and unit."""
    named = [key for key in keys if re.search(_WINDS, key) and not re.search(_NO_SPEED, key)]
    return [key for key in numeric_columns(table) if key in named] if named else []


def _measured(table: Table, keys: dict[str, str], layout: Layout, job: Job) -> tuple[pd.DataFrame, dict[str, Unit]]:
    given = [text.strip() for text in (job.options.unit or "").split(",") if text.strip()]
    if odd := [text for text in given if not (units.speed(text) or units.temperature(text) or units.irradiance(text))]:
        raise job.refuse(f"{quoted(odd[0])} is no unit for weather", "Give --unit as in km/h or 'mph,F'")
    values, sizes, unused = {}, {}, list(given)
    for name, key in keys.items():
        if (
            table.frame[key].str.lower().isin(("", *layout.missing))
            | (is_letters(table.frame[key]) & (not layout.plain))
        ).all():
            continue
        quantity = _quantity(name)
        texts = [text for text in given if name != "weather_code" and quantity.parse(text)]
        texts = [text for text in texts if quantity.parse(text) == stated_unit(table, key, quantity.parse)] or texts
        if len(set(map(quantity.parse, texts))) > 1:
            raise job.refuse(f"--unit gives {listing(texts)} for {table.title(key)}", "State the unit in its title")
        text = next(iter(texts), None)
        usual = quantity.parse(layout.weather.get(key, ("", ""))[1])
        values[name], sizes[name] = measure(
            table, key, quantity.parse, layout, job, given=text, examples=quantity.examples, usual=usual
        )
        unused = [other for other in unused if other != text]
    if unused and len(unused) < len(given):
        job.warnings.append(f"No column was read in {listing(unused)}, though --unit names it.")
    return pd.DataFrame(values, index=table.frame.index), sizes


def _column(table: Table, name: str, asked: list[str], layout: Layout, job: Job) -> str | None:
    """The column that the user names, else the layout's, else the one with the likeliest name."""
    choices = [[key for key, (held, _) in layout.weather.items() if held == name and key in table.titles][:1]]
    for at, pattern in enumerate(QUANTITIES[name].names):
        found = [key for key in columns(table, f"(?:{pattern}){_UNIT}") if not _is_direction(table, key)]
        choices.append([key for key in found if at == 0 or not re.search(_OTHER, _stem(key))])
    named = {key for text in asked for key in named_columns(table, text, list(table.titles))}
    for found in [[key for key in keys if key in named] for keys in choices] + choices:
        if len(found) > 1:
            found = [key for key in found if key in numeric_columns(table)] or found
        if len(found) > 1 and _are_twins(table, found, name):
            found = found[:1]
        if len(found) > 1 and name not in found:
            remedy = f"Choose with --select: {listing(map(table.title, found))}"
            raise job.ask(f"{len(found)} columns could hold {name}", remedy, select=table.title(found[0]))
        if found:
            return name if name in found else found[0]
    return None


def _is_direction(table: Table, key: str) -> bool:
    return bool(sample := table.sample(key)) and all(re.fullmatch(_COMPASS, cell) for cell in sample)


def _named_by_user(table: Table, names: list[str], keys: dict[str, str], job: Job) -> dict[str, str]:
    """Columns that the user names and whose own names say nothing: their unit tells what they hold."""
    taken: dict[str, str] = {}
    for text in names:
        found = named_columns(table, text, list(table.titles))
        if set(found) & set(keys.values()):
            continue
        kinds = {
            name: QUANTITIES[name].parse for name in ("wind_m_s", "ghi_w_m2", "temperature_c") if name not in taken
        }
        given = (job.options.unit or "").split(",")
        fitting = [name for name, parse in kinds.items() if stated_unit(table, found[0], parse)]
        fitting = fitting or [name for name, parse in kinds.items() if name not in keys and any(map(parse, given))]
        if len(found) > 1 or len(fitting) != 1:
            cause = f"It is not clear what kind of weather {quoted(text)} holds"
            raise job.refuse(cause, "Rename the column gust, wind, ghi or temperature, or give its unit with --unit")
        taken[fitting[0]] = found[0]
        job.warnings.append(f"{table.title(found[0])} was read as {fitting[0]}, going by its unit.")
    return taken


def _are_twins(table: Table, keys: list[str], name: str) -> bool:
    """Whether the columns are one quantity, each in another unit."""
    sizes = {QUANTITIES[name].parse(table.title(key)) for key in keys} - {None}
    return len(sizes) == len(keys) and len(set(map(_stem, keys))) == 1


def _stem(key: str) -> str:
    return re.sub(f"{_UNIT}$", "", key)


def _moved_back(series: Series, ending: list[str], job: Job, members: Sequence[str] = ()) -> Series:
    """Open-Meteo stamps gusts, radiation and the weather code (which it derives from the rain) at their end."""
    if not (ending or members):
        return series
    job.notes.append(
        f"The service stamps {' and '.join(ending or ['gusts'])} at the interval's end; moved to its start."
    )
    ending = [*ending, *members]
    frame, lengths = series.frame.set_index("time"), series.durations.set_axis(series.frame["time"])
    earlier = pd.DatetimeIndex(frame.index - lengths.to_numpy(), name="time")
    once = ~earlier.duplicated()
    moved = frame[ending].set_axis(earlier)[once]
    joined = frame.drop(columns=ending).join(moved, how="outer")[list(frame)].dropna(how="all").sort_index()
    lengths = lengths.combine_first(lengths.set_axis(earlier)[once])[joined.index]
    return Series(joined.reset_index(), lengths.reset_index(drop=True))
