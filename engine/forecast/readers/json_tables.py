"""The series in a JSON reply, as a table, so that it meets the same reader as any other."""

import re
from dataclasses import dataclass, replace
from typing import Any

from engine.forecast.readers.documents import moment
from engine.forecast.readers.reading import Job, listing
from engine.tables import Table, key_of, limits
from engine.tables.stamps import looks_like_date
from engine.tables.table import quoted

_KNOWN_LISTS = ("multiAreaEntries", "multiIndexEntries", "_items")
_USED_WEATHER = "temperature_2m|wind_?speed_10m|wind_?gusts_10m|shortwave_radiation|weather_?code"
_WANTED = {
    "prices": "price|preis|prijs|prix|precio|pris|lmp|rate|per_[km]wh|entryperarea",
    "load": "load|demand|consum|usage|import|power|energy|kwh?(_|$)",
    "weather": "gust|wind|temp|radiation|irradiance|ghi|solar|t2m",
    "sessions": "kwh|energy",
    "alerts": "event",
}
_UNIT_KEYS = ("unit", "units", "uom", "unitCode", "unit_of_measurement")
_NAME_KEYS = ("name", "id", "entity_id", "label", "area", "zone", "type")


@dataclass(frozen=True)
class _List:
    path: tuple[str, ...]
    columns: dict[str, list[Any]]

    def __len__(self) -> int:
        return len(next(iter(self.columns.values())))


def json_table(document: Any, job: Job) -> Table:
    if isinstance(document, list) and document and all(_is_open_meteo(item) for item in document):
        return _one_location(document, job)
    if _is_open_meteo(document):
        return _open_meteo(document, job)
    found = _lists_in(document, ())
    if not found:
        raise job.refuse(f"The JSON holds no list of times and {job.kind}", "Check the file and its period")
    table = _wanted(found, job)
    top = document if isinstance(document, dict) else {}
    about = top["properties"] if isinstance(top.get("properties"), dict) else top
    job.issued = moment(top.get("updatedAt") or about.get("updateTime"))
    states = top.get("areaStates")
    if isinstance(states, list) and any(isinstance(s, dict) and s.get("state") == "Preliminary" for s in states):
        job.warnings.append("Nord Pool marks these prices as preliminary.")
    legend = [
        [f"{title}: ({unit})"]
        for name, unit in _units_in(top)
        for title in table.titles.values()
        if title == name or title.endswith(f" {name}")
    ]
    return replace(table, preamble=[[key, value] for key, value in top.items() if isinstance(value, str)] + legend)


def _wanted(found: list[_List], job: Job) -> Table:
    """The list that --select names, else the longest that holds this kind. Lists with the same columns are one."""
    select, chosen = job.options.select or "", ""
    for part in filter(key_of, (select, *map(str.strip, select.split(",")))):
        if named := [one for one in found if key_of(part) in map(key_of, one.path)]:
            found, chosen = named, part
            break
    groups: dict[frozenset[str], list[_List]] = {}
    for one in found:
        groups.setdefault(frozenset(one.columns), []).append(one)

    def rank(group: list[_List]) -> tuple[bool, int]:
        names = map(key_of, (*group[0].columns, *group[0].path[-1:]))
        return any(re.search(_WANTED[job.kind], name) for name in names), sum(map(len, group))

    best, *others = sorted(groups.values(), key=rank, reverse=True)
    if names := list(dict.fromkeys(group[0].path[-1] for group in (best, *others) if group[0].path))[1:]:
        if rank(others[0]) == rank(best) and best[0].path:
            remedy = f"Choose one with --select: {listing([best[0].path[-1], *names])}"
            raise job.ask(f"Several lists could hold the {job.kind}", remedy, select=best[0].path[-1])
        job.notes.append(f"Read the list {quoted('/'.join(best[0].path))}; --select names another: {listing(names)}.")
    columns = {key: [value for one in best for value in one.columns[key]] for key in best[0].columns}
    if len(best) > 1 and "series" not in columns:
        # Today's and tomorrow's follow one another. Where two lists share their times, this tells them apart.
        shared = set(best[0].path).intersection(*(one.path for one in best))
        labels = [next((step for step in one.path if step not in shared), "") for one in best]
        columns["series"] = [label for label, one in zip(labels, best, strict=True) for _ in range(len(one))]
    return replace(_table(columns, job), chosen=chosen, label=" ".join(best[0].path[-2:]) * (len(best) == 1))


def _table(columns: dict[str, list[Any]], job: Job) -> Table:
    lengths = {key: len(values) for key, values in columns.items()}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{key[:30]} {length}" for key, length in list(lengths.items())[:10])
        raise job.refuse(f"The lists differ in length ({sizes})", "Download the file again")
    limits.check(max(lengths.values()), limits.MAX_ROWS, "rows", job.name)
    limits.check(len(columns), limits.MAX_COLUMNS, "columns", job.name)
    return Table.of(job.name, columns)


def _lists_in(node: Any, path: tuple[str, ...]) -> list[_List]:
    """Every list of records, list of pairs, set of parallel lists or map from times to values, as columns."""
    if isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            return _records(node, path)
        if all(isinstance(item, list) and len(item) == 2 for item in node) and looks_like_date(str(node[0][0])):
            return [_List(path, {"time": [item[0] for item in node], "value": [item[1] for item in node]})]
    if not isinstance(node, dict) or not node or len(path) > 6:
        return []
    if known := [key for key in _KNOWN_LISTS if key in node]:
        return _lists_in(node[known[0]], (*path, known[0]))
    if all(map(looks_like_date, node)) and not any(isinstance(value, dict | list) for value in node.values()):
        return [_List(path, {"time": list(node), "value": list(node.values())})]
    lists = {k: v for k, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], dict | list)}
    found = [_List(path, lists)] if len(lists) > 1 and any(looks_like_date(str(v[0])) for v in lists.values()) else []
    found += [one for key, value in node.items() for one in _lists_in(value, (*path, key))]
    if path and (unit := _unit_of(node)):
        found = [_List(one.path, {"unit": [unit] * len(one)} | one.columns) for one in found]
    return found


def _records(items: list[dict[str, Any]], path: tuple[str, ...]) -> list[_List]:
    records = [_flat(item) for item in items]
    keys = list(dict.fromkeys(key for record in records for key in record))
    if len(keys) > limits.MAX_COLUMNS or len(keys) * len(records) > limits.MAX_CELLS:
        return []
    is_dated = any(looks_like_date(str(value)) for record in records[:5] for value in record.values())
    found = [_List(path, {key: [record.get(key) for record in records] for key in keys})] if is_dated else []
    inner = [value for item in items[:5] for value in item.values() if isinstance(value, list | dict)]
    if any(len(value) > 1 or not is_dated for value in inner):
        for number, item in enumerate(items, 1):
            name = next((str(item[key]) for key in _NAME_KEYS if key in item), f"list {number}")
            found += _lists_in(item, (*path, name) if len(items) > 1 or "type" in item else path)
    return found


def _unit_of(node: dict[str, Any]) -> str | None:
    return next((node[key] for key in _UNIT_KEYS if isinstance(node.get(key), str)), None)


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict) and _unit_of(value) and {"value", "maxValue"} & set(value):
            flat[prefix + key] = value.get("maxValue") if value.get("value") is None else value["value"]
            flat[f"{prefix}{key} unit"] = _unit_of(value)
        elif isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key} ")
        elif not isinstance(value, list):
            flat[prefix + key] = value
        elif key == "weather" and all(isinstance(item, dict) and "main" in item for item in value):
            # OpenWeather's conditions, which file freezing rain under "Rain".
            names = ("Freezing rain" if item.get("id") == 511 else str(item["main"]) for item in value)
            flat[f"{prefix}weather main"] = "; ".join(names)
    return flat


def _units_in(node: dict[str, Any]) -> list[tuple[str, str]]:
    """Names and their units, from a reply's description of its own variables."""
    found: list[tuple[str, str]] = []
    for key, value in list(node.items())[:100]:
        if isinstance(value, dict):
            if key.endswith("units"):
                found += [(name, unit) for name, unit in value.items() if isinstance(unit, str)]
            found += [(key, unit)] if (unit := _unit_of(value)) else _units_in(value)
    return found[:200]


def _is_open_meteo(document: Any) -> bool:
    return isinstance(document, dict) and bool({"utc_offset_seconds", "hourly_units"} & set(document))


def _one_location(documents: list[dict[str, Any]], job: Job) -> Table:
    if len(documents) == 1:
        return _open_meteo(documents[0], job)
    select = job.options.select or ""
    number = select.partition(",")[0].strip()
    if number not in map(str, range(len(documents))):
        places = listing(f"{n}: {d.get('latitude')}, {d.get('longitude')}" for n, d in enumerate(documents))
        cause = f"The file holds {len(documents)} places"
        raise job.ask(cause, f"Choose one's number with --select: {places}", select="0")
    job.options = replace(job.options, select=select.partition(",")[2].strip())
    return _open_meteo(documents[int(number)], job)


def _open_meteo(document: dict[str, Any], job: Job) -> Table:
    blocks = [name for name in ("hourly", "minutely_15") if isinstance(document.get(name), dict) and document[name]]
    if not blocks:
        cause = "This Open-Meteo reply has no hourly or 15-minute values" + ", only daily ones" * ("daily" in document)
        raise job.refuse(cause, "Ask for hourly wind_gusts_10m, shortwave_radiation, temperature_2m and weather_code")
    name = max(blocks, key=lambda block: sum(bool(re.match(_USED_WEATHER, key)) for key in document[block]))
    if job.options.select in blocks:
        name, job.options = job.options.select, replace(job.options, select=None)
    if len(blocks) > 1:
        job.notes.append(f"Read the {name} block; --select names the other.")
    units = document.get(f"{name}_units")
    units = {key: unit for key, unit in units.items() if key != "time"} if isinstance(units, dict) else {}
    if odd := [key for key, values in document[name].items() if not isinstance(values, list)]:
        raise job.refuse(f"{quoted(odd[0])} is not a list of values", "Download the file again", name)
    table = _table({f"{k} ({units[k]})" if units.get(k) else k: v for k, v in document[name].items()}, job)
    return replace(table, preamble=[["utc_offset_seconds"], [str(document.get("utc_offset_seconds"))]])
