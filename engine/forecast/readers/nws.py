"""The NWS gridpoint forecast, in which each quantity has its own unit and its own intervals."""

import re
from typing import Any

import pandas as pd

from engine.forecast.readers.documents import moment
from engine.forecast.readers.reading import Job
from engine.forecast.readers.sky import weather_code
from engine.tables import Table, limits
from engine.tables.table import quoted

_LAYERS = {
    "windGust": "gust",
    "windSpeed": "wind speed",
    "temperature": "temperature",
    "skyCover": "sky cover",
    "weather": "weather_code",
}
_DURATION = re.compile(r"P(?:([0-9]{1,4})D)?(?:T([0-9]{1,4})H(?:0+M)?)?")
_LONGEST_HOURS = 24 * 366


def gridpoint_layers(document: Any) -> dict[str, Any]:
    """Empty for any other JSON."""
    about = document.get("properties", document) if isinstance(document, dict) else {}
    layers = {name: about[name] for name in _LAYERS if isinstance(about, dict) and isinstance(about.get(name), dict)}
    layers = {name: layer for name, layer in layers.items() if isinstance(layer.get("values"), list)}
    is_gridpoint = any("validTime" in str(layer["values"][:1]) for layer in layers.values())
    return layers | {"updateTime": about.get("updateTime")} if is_gridpoint else {}


def gridpoint_table(layers: dict[str, Any], job: Job) -> Table:
    """A row for each hour."""
    job.issued = moment(layers.pop("updateTime"))
    columns: dict[str, dict[pd.Timestamp, Any]] = {}
    for name, layer in layers.items():
        unit = str(layer.get("uom") or "").rpartition(":")[2]
        by_hour = columns[f"{_LAYERS[name]} ({unit})" if unit else _LAYERS[name]] = {}
        count = 0
        for number, entry in enumerate(layer["values"], 1):
            place = f"{name}, entry {number}"
            hours, value = _hours(entry, job, place), entry.get("value")
            limits.check(count := count + len(hours), _LONGEST_HOURS, "hours of forecast", job.name)
            value = _code(value) if name == "weather" else value
            if any(by_hour.setdefault(hour, value) != value for hour in hours):
                raise job.refuse("This entry and an earlier one overlap with different values", "Keep one", place)
    job.notes.append("Its watches and warnings are not read. Those come from [sources.alerts].")
    job.notes.append("Thunder and freezing rain become a weather code where likely, not where there is a chance.")
    times = sorted({hour for by_hour in columns.values() for hour in by_hour})
    edges = {"start": [t.isoformat() for t in times], "end": [(t + pd.Timedelta(hours=1)).isoformat() for t in times]}
    return Table.of(job.name, edges | {title: [by_hour.get(t) for t in times] for title, by_hour in columns.items()})


def _hours(entry: Any, job: Job, place: str) -> pd.DatetimeIndex:
    written = str(entry.get("validTime")) if isinstance(entry, dict) else ""
    text, _, duration = written.partition("/")
    start, length = moment(text), _DURATION.fullmatch(duration)
    hours = 24 * int(length[1] or 0) + int(length[2] or 0) if length else 0
    if start is None or not hours:
        cause = f"{quoted(written)} is not a start and a number of whole hours"
        raise job.refuse(cause, "Download the file again", place)
    return pd.date_range(start, periods=hours, freq="h")


def _code(conditions: Any) -> str:
    kinds = [kind for kind in conditions if isinstance(kind, dict)] if isinstance(conditions, list) else []
    return weather_code(";".join(f"{kind.get('coverage')} {kind.get('weather')}" for kind in kinds))
