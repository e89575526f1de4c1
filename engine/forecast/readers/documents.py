"""JSON and XML series, turned into tables so that they meet the same reader as any other."""

import re
from dataclasses import replace
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd

from engine.forecast.readers.reading import Job, listing
from engine.tables import Table, limits
from engine.tables.stamps import looks_like_date
from engine.tables.table import quoted

_KNOWN_LISTS = ("multiAreaEntries", "multiIndexEntries", "_items")
_USED_WEATHER = "temperature_2m|wind_?speed_10m|wind_?gusts_10m|shortwave_radiation|weather_?code"
_QUARTER_HOUR_MARKET = pd.Timestamp("2025-09-30T22:00Z")


def moment(text: object) -> pd.Timestamp | None:
    """An ISO time that carries its offset, in UTC."""
    if not isinstance(text, str) or not re.fullmatch(r"(19|2[01])\d\d-.*[T ].*(Z|[+-]\d\d:?\d\d)", text.strip()):
        return None
    time = pd.to_datetime(text.strip(), utc=True, errors="coerce", format="ISO8601")
    return None if pd.isna(time) else time.floor("s").as_unit("us")


def refuse_error_reply(document: Any, job: Job) -> None:
    if not isinstance(document, dict):
        return
    if document.get("error") or ("detail" in document and not {"features", "data"} & set(document)):
        reason = next((document[key] for key in ("reason", "detail", "message", "error") if key in document), "")
        raise job.refuse(f"This is a service's error message, not data: {str(reason)[:200]!r}", "Ask for it again")


def json_table(document: Any, job: Job) -> Table:
    if isinstance(document, list) and document and all(_is_open_meteo(item) for item in document):
        document = _one_location(document, job)
    if _is_open_meteo(document):
        return _open_meteo(document, job)
    found = _series_in(document)
    if not found:
        raise job.refuse(f"The JSON holds no list of times and {job.kind}", "Check the file and its period")
    table = _table(max(found, key=lambda columns: len(next(iter(columns.values())))), job)
    top = document if isinstance(document, dict) else {}
    job.issued = moment(top.get("updatedAt"))
    states = top.get("areaStates")
    if isinstance(states, list) and any(isinstance(s, dict) and s.get("state") == "Preliminary" for s in states):
        job.warnings.append("Nord Pool marks these prices as preliminary.")
    return replace(table, preamble=[[key, value] for key, value in top.items() if isinstance(value, str)])


def _table(columns: dict[str, list[Any]], job: Job) -> Table:
    lengths = {key: len(values) for key, values in columns.items()}
    if len(set(lengths.values())) > 1:
        sizes = ", ".join(f"{key[:30]} {length}" for key, length in list(lengths.items())[:10])
        raise job.refuse(f"The lists differ in length ({sizes})", "Download the file again")
    limits.check(max(lengths.values()), limits.MAX_ROWS, "rows", job.name)
    limits.check(len(columns), limits.MAX_COLUMNS, "columns", job.name)
    return Table.of(job.name, columns)


def _series_in(node: Any, depth: int = 0) -> list[dict[str, list[Any]]]:
    """Every list of records, list of pairs, set of parallel lists or map from times to values, as columns."""
    if isinstance(node, list) and node:
        if all(isinstance(item, dict) for item in node):
            records = [_flat(item) for item in node]
            keys = list(dict.fromkeys(key for record in records for key in record))
            if len(keys) > limits.MAX_COLUMNS or len(keys) * len(records) > limits.MAX_CELLS:
                return []
            if any(looks_like_date(str(value)) for record in records[:5] for value in record.values()):
                inner = _series_in(node[0], depth + 1) if len(node) == 1 else []
                return [{key: [record.get(key) for record in records] for key in keys}, *inner]
            return _series_in(node[0], depth + 1) if len(node) == 1 else []
        if all(isinstance(item, list) and len(item) == 2 for item in node):
            return [{"time": [item[0] for item in node], "value": [item[1] for item in node]}]
    if not isinstance(node, dict) or not node or depth > 6:
        return []
    if known := [key for key in _KNOWN_LISTS if key in node]:
        return _series_in(node[known[0]], depth + 1)
    if all(map(looks_like_date, node)) and not any(isinstance(value, dict | list) for value in node.values()):
        return [{"time": list(node), "value": list(node.values())}]
    lists = {k: v for k, v in node.items() if isinstance(v, list) and v and not isinstance(v[0], dict | list)}
    parallel = [lists] if len(lists) > 1 and any(looks_like_date(str(v[0])) for v in lists.values()) else []
    found = parallel + [columns for value in node.values() for columns in _series_in(value, depth + 1)]
    return _joined(found)


def _joined(found: list[dict[str, list[Any]]]) -> list[dict[str, list[Any]]]:
    """Lists with the same columns, such as today's and tomorrow's, as one. If they clash, that is said later."""
    joined: dict[tuple[str, ...], dict[str, list[Any]]] = {}
    for columns in found:
        target = joined.setdefault(tuple(columns), {key: [] for key in columns})
        for key, values in columns.items():
            target[key] += values
    return list(joined.values())


def _flat(record: dict[str, Any], prefix: str = "") -> dict[str, Any]:
    flat: dict[str, Any] = {}
    for key, value in record.items():
        if isinstance(value, dict):
            flat |= _flat(value, f"{prefix}{key} ")
        elif not isinstance(value, list):
            flat[prefix + key] = value
    return flat


def _is_open_meteo(document: Any) -> bool:
    return isinstance(document, dict) and bool({"utc_offset_seconds", "hourly_units"} & set(document))


def _one_location(documents: list[dict[str, Any]], job: Job) -> dict[str, Any]:
    numbers = [str(number) for number in range(len(documents))]
    if len(documents) == 1:
        return documents[0]
    if job.options.select not in numbers:
        places = listing(f"{n}: {d.get('latitude')}, {d.get('longitude')}" for n, d in enumerate(documents))
        raise job.refuse(f"The file holds {len(documents)} places", f"Choose one's number with --select: {places}")
    chosen, job.options = documents[int(job.options.select)], replace(job.options, select=None)
    return chosen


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


def entsoe_table(root: Element, job: Job) -> Table:
    """An ENTSO-E price document, in the columns of that platform's own CSV export."""
    if root.tag == "Acknowledgement_MarketDocument":
        reason = (root.findtext("Reason/text") or "").strip()[:200]
        raise job.refuse(f"ENTSO-E sent no prices, only this message: {reason!r}", "Check the zone and the period")
    if root.tag != "Publication_MarketDocument" or job.kind != "prices" or _text(root, "type") not in ("A44", ""):
        cause = f"This XML document ({quoted(root.tag)}) is not one that holds {job.kind}"
        raise job.refuse(cause, "XML is read for ENTSO-E day-ahead prices (A44) and for CAP alerts")
    job.issued = moment(_text(root, "createdDateTime"))
    every = root.findall("TimeSeries")
    day_ahead = [series for series in every if _text(series, "contract_MarketAgreement.type") in ("A01", "")]
    if len(day_ahead) < len(every):
        job.warnings.append("The document's intraday prices were left out.")
    periods: dict[tuple[str, str, pd.Timestamp], list[tuple[pd.Timedelta, pd.DataFrame]]] = {}
    count = 0
    for series in day_ahead:
        area = _text(series, "in_Domain.mRID")
        sequence = f"Sequence {_text(series, 'classificationSequence_AttributeInstanceComponent.position') or 1}"
        unit = f"{_text(series, 'currency_Unit.name')}/{_text(series, 'price_Measure_Unit.name')}"
        for period in series.iterfind("Period"):
            start, step, rows = _period(period, _text(series, "curveType") == "A03", job)
            limits.check(count := count + len(rows), limits.MAX_ROWS, "rows", job.name)
            rows = rows.assign(Area=area, Sequence=sequence, Unit=unit)
            periods.setdefault((area, sequence, start), []).append((step, rows))
    if not periods:
        raise job.refuse("The document holds no day-ahead prices", "Check the zone and the period")
    kept = []
    for (_, _, start), versions in periods.items():
        steps = {step for step, _ in versions}
        market = min(steps) if start >= _QUARTER_HOUR_MARKET else max(steps)
        if len(steps) > 1:
            minutes = market.total_seconds() / 60
            job.warnings.append(f"Some days come in two resolutions; the market's own was read, {minutes:g} minutes.")
        kept += [rows for step, rows in versions if step == market]
    return Table.of(job.name, pd.concat(kept).to_dict("list"))


def _text(element: Element, path: str) -> str:
    return (element.findtext(path) or "").strip()


def _period(period: Element, repeats: bool, job: Job) -> tuple[pd.Timestamp, pd.Timedelta, pd.DataFrame]:
    """With `repeats` (curve type A03), a position that is left out has the price of the one before."""
    start, end = (moment(_text(period, f"timeInterval/{edge}")) for edge in ("start", "end"))
    resolution = re.fullmatch(r"PT([1-9]\d{0,2})([MH])", _text(period, "resolution"))
    if start is None or end is None or end <= start or not resolution:
        raise job.refuse("A period has no valid start, end or resolution", "Download the file again")
    step = pd.Timedelta(minutes=int(resolution[1]) * (60 if resolution[2] == "H" else 1))
    slots = (end - start) // step
    limits.check(slots, limits.MAX_ROWS, "rows", job.name)
    prices: dict[int, str] = {}
    for point in period.iterfind("Point"):
        position, price = _text(point, "position"), _text(point, "price.amount")
        fits = re.fullmatch("[0-9]{1,9}", position) and 1 <= int(position) <= slots
        if not fits or prices.setdefault(int(position) - 1, price) != price:
            place = f"period from {start:%Y-%m-%dT%H:%MZ}"
            raise job.refuse(
                f"Position {quoted(position)} is outside it, or has two prices", "Download it again", place
            )
    values = pd.Series(prices, dtype=object).reindex(range(slots))
    edges = pd.date_range(start, periods=slots + 1, freq=step).tz_localize(None).to_numpy("datetime64[m]").astype(str)
    cells = (values.ffill() if repeats else values).fillna("")
    return start, step, pd.DataFrame({"MTU (UTC)": edges[:-1] + " - " + edges[1:], "Day-ahead Price": cells})
