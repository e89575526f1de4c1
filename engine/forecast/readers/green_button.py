"""Green Button (ESPI) XML as a table, with a row for each reading of each register."""

import re
from dataclasses import dataclass, replace
from xml.etree.ElementTree import Element

import pandas as pd

from engine.forecast.readers.counters import looks_like_total
from engine.forecast.readers.reading import Job, listing
from engine.tables import Table, limits
from engine.tables.table import quoted

# The codes of NAESB's ESPI schema: UnitSymbolKind, FlowDirectionKind, CommodityKind and AccumulationKind.
_UNITS = {"72": "kWh", "38": "kW", "73": "kvarh", "63": "kvar"}
_FLOWS = {"1": "import", "19": "export", "4": "net import", "0": "import", "": "import"}
_ELECTRICITY = ("", "0", "1", "2")
_RUNNING_TOTALS = ("1", "2", "3", "9")
# QualityOfReading: by a reference day, interpolated, questionable, and projected.
_QUALITIES = {"8": "estimated", "9": "estimated", "10": "questionable", "12": "estimated"}


@dataclass(frozen=True, eq=False)
class _Channel:
    meter: str
    register: str
    unit: str
    rows: pd.DataFrame
    """`start` and `seconds` as Unix gives them, and `value` in the unit."""
    tariff: str = ""

    @property
    def rank(self) -> tuple[bool, float]:
        """The least is best: intervals within a day before days, energy before power, and then the finest."""
        seconds = self.rows["seconds"].median()
        return seconds > 3600 or not self.unit.endswith("h"), seconds


def is_green_button(root: Element) -> bool:
    return any(root.find(f".//{tag}") is not None for tag in ("IntervalBlock", "UsagePoint", "ReadingType"))


def green_button_table(roots: list[Element], job: Job) -> Table:
    channels = [channel for root in roots for channel in _channels(root, job)]
    if not any(channel.register.endswith("import") for channel in channels):
        cause = "This Green Button file holds no readings of electricity drawn from the grid"
        raise job.refuse(
            " ".join([f"{cause}.", *dict.fromkeys(job.notes + job.joined)]),
            "Download the electric meter's interval data",
        )
    kept = [one for meter in dict.fromkeys(one.meter for one in channels) for one in _best(channels, meter, job)]
    has_tariffs = len({one.tariff for one in kept if one.register == "import"}) > 1
    labels = [f"{one.register} tariff {one.tariff}" if has_tariffs and one.tariff else one.register for one in kept]
    rows = pd.concat(
        one.rows.assign(meter=one.meter, register=label, unit=one.unit) for one, label in zip(kept, labels, strict=True)
    )
    limits.check(len(rows), limits.MAX_ROWS, "rows", job.name)
    edges = {"start": rows["start"], "end": rows["start"] + rows["seconds"]}
    columns = {
        name: [f"{time}Z" for time in seconds.to_numpy().astype("int64").astype("datetime64[s]")]
        for name, seconds in edges.items()
    }
    columns |= {name: rows[name].tolist() for name in ("meter", "register", "unit")}
    if rows["quality"].ne("").any():
        columns["quality"] = rows["quality"].tolist()
    title = "cumulative" if rows["is_total"].all() else "value"
    return Table.of(job.name, columns | {title: [None if pd.isna(value) else value for value in rows["value"]]})


def _best(channels: list[_Channel], meter: str, job: Job) -> list[_Channel]:
    """A meter's finest import, with what was read at the same step. It may also come by day, as demand, or net."""
    own = [one for one in channels if one.meter == meter]
    imports = [one for one in own if one.register.endswith("import")]
    best = min(imports, key=lambda one: (one.rank, one.register), default=None)
    beside = ("import", "export", "reactive") if best and best.register == "import" else ("net import", "reactive")
    kept = [one for one in own if best and one.rank == best.rank and one.register in beside]
    # A new meter may read more often, so the old one's intervals count for the time before and after.
    for one in sorted(set(own) - set(kept), key=lambda one: (one.rank, own.index(one))):
        like = [other.rows for other in kept if (other.register, other.unit) == (one.register, one.unit)]
        if like and one.rank[1] <= 3600 and not any(rows["is_total"].any() for rows in (one.rows, *like)):
            have, starts = pd.concat(like), one.rows["start"]
            outside = (starts + one.rows["seconds"] <= have["start"].min()) | (
                starts >= have.eval("start + seconds").max()
            )
            kept += [one if outside.all() else replace(one, rows=one.rows[outside])] * bool(outside.any())
    if left := [f"{one.register} in {one.unit}, every {one.rank[1] / 60:g} minutes" for one in own if one not in kept]:
        job.warnings.append(f"Left out further readings: {listing(left)}.")
    return kept


def _links(entry: Element, *relations: str) -> set[str]:
    return {link.get("href", "").strip().rstrip("/") for link in entry.iterfind("link") if link.get("rel") in relations}


def _ancestors(entry: Element) -> list[str]:
    """The entry's addresses, and those of all that they lie under, the nearest first."""
    paths = [href.split("/") for href in sorted(_links(entry, "self", "up"))]
    return ["/".join(path[:length]) for path in paths for length in range(min(len(path), 30), 0, -1)]


def _channels(root: Element, job: Job) -> list[_Channel]:
    """Blocks hang under a meter reading, which links to its type, and hangs under a usage point."""
    entries = list(root.iter("entry")) or [root]
    points, readings, types, blocks = (
        [entry for entry in entries if entry.find(f".//{tag}") is not None]
        for tag in ("UsagePoint", "MeterReading", "ReadingType", "IntervalBlock")
    )
    limits.check(len(points) + len(readings) + len(types), limits.MAX_MEMBERS, "meters and registers", job.name)
    point_at, reading_at = (
        {href: e for e in group for href in _links(e, "related", "self")} for group in (points, readings)
    )
    type_at = {href: entry for entry in types for href in _links(entry, "self")}
    groups: dict[tuple[Element | None, Element], list[Element]] = {}
    for block in blocks:
        reading = next((reading_at[href] for href in _ancestors(block) if href in reading_at), None)
        linked = [] if reading is None else [type_at[href] for href in _links(reading, "related") if href in type_at]
        if len(linked or types) != 1:
            cause = "This Green Button file does not say which ReadingType, and so which unit, its readings have"
            raise job.refuse(cause, "Download it again, or export CSV")
        above = _ancestors(block) + ([] if reading is None else _ancestors(reading))
        point = next((point_at[href] for href in above if href in point_at), points[0] if len(points) == 1 else None)
        groups.setdefault((point, (linked or types)[0]), []).extend(block.iter("IntervalReading"))
    titles = [(point.findtext("title") or "").strip() for point in points]
    names = (
        titles if all(titles) and len(set(titles)) == len(titles) else [f"meter {n + 1}" for n in range(len(titles))]
    )
    channels = []
    for (point, described), values in groups.items():
        about = {child.tag: (child.text or "").strip() for child in next(described.iter("ReadingType"))}
        service = "" if point is None else (point.findtext(".//ServiceCategory/kind") or "").strip()
        unit, flow = _UNITS.get(about.get("uom", "")), _FLOWS.get(about.get("flowDirection", ""))
        if service not in ("", "0") or about.get("commodity", "") not in _ELECTRICITY:
            job.notes.append("Readings of gas, water or another commodity were left out.")
        elif not unit or not flow or ("var" in unit and flow != "import"):
            codes = " and ".join(f"{key} {quoted(about.get(key, ''))}" for key in ("uom", "flowDirection"))
            job.joined.append(f"Readings with {codes} were left out.")
        elif values:
            meter = "" if point is None else names[points.index(point)]
            register, tariff = "reactive" if "var" in unit else flow, about.get("tou", "").lstrip("0")
            channels.append(_Channel(meter, register, unit, _rows(values, about, job), tariff))
    return channels


def _rows(readings: list[Element], about: dict[str, str], job: Job) -> pd.DataFrame:
    limits.check(len(readings), limits.MAX_ROWS, "rows", job.name)
    cells = {
        "start": [reading.findtext("timePeriod/start") for reading in readings],
        "seconds": [reading.findtext("timePeriod/duration") or about.get("intervalLength") for reading in readings],
        "value": [reading.findtext("value") for reading in readings],
    }
    table = replace(Table.of(job.name, cells), row_word="IntervalReading")
    rows = pd.DataFrame({key: table.numbers(key) for key in cells})
    for key, low, high in (("start", 0, 7e9), ("seconds", 1, 4e7)):
        if (bad := ~rows[key].between(low, high)).any():
            raise table.refusal(key, bad, "is not a time in seconds", "Download the file again")
    power = about.get("powerOfTenMultiplier") or "0"
    if not re.fullmatch("-?1?[0-9]", power):
        raise job.refuse("The powerOfTenMultiplier is not a small whole number", "Download the file again")
    # Some utilities call every channel cumulative, so the values must bear it out.
    in_order = rows.sort_values("start")["value"].dropna().to_numpy()
    is_total = about.get("accumulationBehaviour") in _RUNNING_TOTALS and looks_like_total(in_order)
    quality = [_QUALITIES.get((one.findtext("ReadingQuality/quality") or "").strip(), "") for one in readings]
    return rows.assign(value=rows["value"] * 10.0 ** int(power) / 1000, is_total=is_total, quality=quality)
