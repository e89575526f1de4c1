"""Weather alerts from NWS GeoJSON, CAP and plain tables."""

import re
from collections import Counter
from dataclasses import dataclass, field
from typing import Any
from xml.etree.ElementTree import Element

import numpy as np
import pandas as pd

from engine.forecast.readers.documents import moment
from engine.forecast.readers.hazards import COLOURS, Area, in_cap_terms, threatens
from engine.forecast.readers.layouts import ANY
from engine.forecast.readers.reading import Job, Reading, listing
from engine.forecast.readers.zones import file_zone
from engine.tables import Table
from engine.tables.stamps import read_stamps
from engine.tables.table import quoted
from engine.tables.times import instants

SEVERITIES = ("extreme", "severe", "moderate", "minor", "unknown")
_OPEN_ENDED = pd.Timedelta(hours=24)
# A tropical watch is issued 48 hours before the wind, and a warning 36.
_TROPICAL_LEAD = pd.Timedelta(hours=48)
_TROPICAL = re.compile(r"hurricane(?! force)|typhoon|tropical (storm|cyclone)|storm surge", re.IGNORECASE)
_VTEC_END = re.compile(r"\d{6}T\d{4}Z-(\d{6}T\d{4})Z")


@dataclass(frozen=True)
class _Alert:
    event: str
    severity: str
    start: pd.Timestamp
    end: pd.Timestamp | None
    status: str = "actual"
    identifier: str = ""
    area: Area = field(default_factory=Area)
    open_ended: bool = False
    """It holds until further notice, and `end` is assumed."""


def read_geojson(document: Any, job: Job) -> Reading:
    features = document.get("features", document.get("@graph")) if isinstance(document, dict) else None
    if isinstance(document, dict) and "properties" in document and features is None:
        features = [document]
    if not isinstance(features, list):
        raise job.refuse("The JSON holds no list of alerts (features)", "Give an NWS alerts reply, or a CAP file")
    job.issued = moment(document.get("updated"))
    alerts, replaced = [], set()
    for number, feature in enumerate(features, 1):
        try:
            about = in_cap_terms(feature.get("properties", feature))
            status, kind = str(about.get("status") or "actual").lower(), str(about.get("messageType")).lower()
            if status == "actual" and kind in ("update", "cancel"):
                replaced |= {str(reference["identifier"]) for reference in about.get("references") or ()}
            if kind in ("cancel", "ack", "error"):
                continue
            codes = [str(code) for codes in (about.get("geocode") or {}).values() for code in codes]
            names = codes + str(about.get("areaDesc") or "").split(";")
            area = Area([name for name in names if name], _polygons(feature.get("geometry")))
            alerts.append(_alert(about, status, str(about.get("id")), area, job, f"alert {number}"))
        except (AttributeError, TypeError, KeyError, ValueError, IndexError):
            raise job.refuse("This is not shaped like an NWS alert", "Download it again", f"alert {number}") from None
    if document.get("pagination"):
        job.notes.append("The reply points to a further page of alerts, which is not in this file.")
    is_canadian = any("alert_name_en" in feature.get("properties", feature) for feature in features)
    return _reading("ECCC GeoMet" if is_canadian else "NWS GeoJSON", alerts, replaced, job)


def _polygons(geometry: Any) -> list[list[np.ndarray]]:
    if not isinstance(geometry, dict):
        return []
    if geometry["type"] == "GeometryCollection":
        return [polygon for part in geometry["geometries"] for polygon in _polygons(part)]
    shapes = {"Polygon": [geometry["coordinates"]], "MultiPolygon": geometry["coordinates"]}.get(geometry["type"], [])
    return [[_ring(ring) for ring in shape] for shape in shapes if shape]


def _ring(points: Any) -> np.ndarray:
    ring = np.array(points, dtype=float)[:, :2]
    if ring.shape[1] < 2 or not (np.abs(ring) <= 360).all():
        raise ValueError("not coordinates")
    return ring


def read_cap(roots: list[Element], job: Job) -> Reading:
    """CAP messages, alone or gathered under any root, and Atom feeds whose entries carry CAP's fields."""
    messages = [message for root in roots for message in root.iter("alert")]
    entries = [entry for root in roots for entry in root.iter("entry") if entry.find(".//alert") is None]
    messages += [entry for entry in entries if entry.find("event") is not None]
    if not messages and (roots[0].tag not in ("alerts", "feed") or any(map(_links_elsewhere, entries))):
        cause = f"This XML document ({quoted(roots[0].tag)}) holds no CAP alert"
        raise job.refuse(cause, "If it is an index of alerts, give the CAP file that it links to")
    alerts, replaced = [], set()
    sent: list[pd.Timestamp] = []
    for number, message in enumerate(messages, 1):
        head = _fields(message)
        status, kind = head.get("status", "actual").lower(), head.get("msgType", head.get("message_type", "")).lower()
        sent += filter(None, [moment(head.get("sent"))])
        if status == "actual" and kind in ("update", "cancel"):
            replaced |= {part for triple in head.get("references", "").split() for part in triple.split(",")[1:2]}
        if kind in ("cancel", "ack", "error"):
            continue
        for info in _in_one_language(message.findall("info")) if message.tag == "alert" else [message]:
            about = head | _fields(info)
            about["ends"] = _pairs(info, "parameter").get("eventEndingTime", "")
            about["parameters"] = str(_pairs(info, "parameter"))
            try:
                area = _cap_area(info)
            except (ValueError, IndexError):
                raise job.refuse("An outline is not made of coordinates", "Correct it", f"alert {number}") from None
            cleared = any((reply.text or "").strip() == "AllClear" for reply in info.iter("responseType"))
            identifier = head.get("identifier", "")
            alerts.append(_alert(about, "all clear" if cleared else status, identifier, area, job, f"alert {number}"))
    job.issued = max(sent, default=None)
    return _reading("CAP", alerts, replaced, job)


def _links_elsewhere(entry: Element) -> bool:
    return "no active" not in (entry.findtext("title") or "").lower()


def _fields(element: Element) -> dict[str, str]:
    return {child.tag: text for child in element if (text := (child.text or "").strip())}


def _pairs(element: Element, tag: str) -> dict[str, str]:
    return {pair.get("valueName", ""): pair.get("value", "") for pair in map(_fields, element.iter(tag))}


def _in_one_language(infos: list[Element]) -> list[Element]:
    """Blocks in other languages say the same again. English comes first, since events are known by those names."""
    languages = [(info.findtext("language") or "en-US").strip().lower() for info in infos]
    chosen = min(languages, key=lambda language: not language.startswith("en"), default="")
    return [info for info, language in zip(infos, languages, strict=True) if language == chosen]


def _cap_area(info: Element) -> Area:
    area = Area()
    for tag in ("areaDesc", "polygon", "circle"):
        for text in filter(None, ((element.text or "").strip() for element in info.iter(tag))):
            if tag == "areaDesc":
                area.names += [text, *re.split("[;,:]", text)]
                continue
            numbers = [float(number) for number in re.split(r"[\s,]+", text)]
            if tag == "polygon":  # CAP has the latitude first
                area.polygons.append([_ring(np.reshape(numbers, (-1, 2))[:, ::-1])])
            else:
                latitude, longitude = _ring([numbers])[0]
                area.circles.append((latitude, longitude, numbers[2]))
    for geocode in info.iter("geocode"):
        area.names += [code for value in geocode.iter("value") for code in (value.text or "").split()[:500]]
    return area


def _alert(about: dict[str, Any], status: str, identifier: str, area: Area, job: Job, place: str) -> _Alert:
    """`expires` ends the message and `ends` the hazard, so the latter comes first."""

    def first(*keys: str) -> pd.Timestamp | None:
        for key in keys:
            if about.get(key):
                if (time := moment(about[key])) is None:
                    cause = f"{key} is {quoted(about[key])}, not a time with its offset"
                    raise job.refuse(cause, "Write it as 2024-03-31T14:00:00+02:00", place)
                return time
        return None

    start = first("onset", "effective", "sent")
    if start is None or not about.get("event"):
        raise job.refuse("The alert has no event or no start", "Check that the file holds weather alerts", place)
    severity = str(about.get("severity")).lower()
    severity = severity if severity in SEVERITIES else "unknown"
    event, end = " ".join(str(about["event"]).split()), first("ends", "expires")
    # Under a VTEC code, `expires` is only the deadline for the next bulletin.
    codes = [] if about.get("ends") else _VTEC_END.findall(str(about.get("parameters")))
    stated = pd.to_datetime(codes, format="%y%m%dT%H%M", utc=True, errors="coerce").as_unit("us")
    tropical = bool(_TROPICAL.search(event))
    open_ended = bool(stated.isna().any()) if codes else tropical and not about.get("ends")
    if open_ended:
        end = max(start, end or start) + (_TROPICAL_LEAD if tropical else _OPEN_ENDED)
    elif codes:
        end = max(stated.max(), end or start)
    return _Alert(event, severity, start, end, status, identifier, area, open_ended)


def read_alert_table(table: Table, job: Job) -> Reading:
    keys = table.find("start", "onset", "effective"), table.find("end", "ends", "expires"), table.find("event")
    if not (keys[0] and keys[1] and keys[2]):
        cause = f"Alerts need the columns start, end, event and severity. There are {listing(table.titles.values())}"
        raise job.refuse(cause, "Rename the columns, or give an NWS or CAP file")
    times = []
    for key in (keys[0], keys[1]):
        stamps = read_stamps(table, key, order=job.option("date_order"))
        times.append(instants(table, key, stamps, file_zone(table, [key], stamps, ANY, job)))
        if (bad := times[-1].isna()).any():
            raise table.refusal(key, bad, "is not a time that exists", "Give each alert its start and end")
    if (early := times[1] <= times[0]).any():
        raise table.refusal(keys[1], early, "is not after the start", "Correct the row")
    if (unnamed := table.frame[keys[2]].eq("")).any():
        raise table.refusal(keys[2], unnamed, "stands where the event should", "Name it, as in High Wind Warning")
    frame = table.frame.reindex(columns=[keys[2], "severity", "status"], fill_value="").astype("str")
    severities = frame["severity"].str.lower().replace(COLOURS | {"": "unknown"})
    if (bad := ~severities.isin(SEVERITIES)).any():
        raise table.refusal("severity", bad, "is not a severity", f"Use one of {', '.join(SEVERITIES)}")
    statuses = frame["status"].str.lower().where(lambda s: s.isin(("test", "exercise", "draft", "system")), "actual")
    rows = zip(frame[keys[2]], severities, times[0], times[1], statuses, strict=True)
    return _reading("plain", [_Alert(*row) for row in rows], set(), job, table)


def _reading(layout: str, alerts: list[_Alert], replaced: set[str], job: Job, table: Table | None = None) -> Reading:
    rows, place = [], job.options.place
    left_out: Counter[str] = Counter()
    for alert in alerts:
        event = quoted(alert.event)
        here = alert.area.covers(place) if place and table is None else True
        threat = threatens(alert.event, alert.severity)
        end = alert.end or alert.start + _OPEN_ENDED
        reasons = {
            f"its status is {alert.status}": alert.status != "actual",
            "a later message replaces or cancels it": alert.identifier in replaced,
            "it is for another place": here is False,
            "this kind of event does not threaten the grid": threat is False and not job.options.all_alerts,
        }
        if reason := next((reason for reason, holds in reasons.items() if holds), None):
            left_out[f"{event}: {reason}"] += 1
            continue
        if alert.end is None or end <= alert.start:
            end = alert.start + _OPEN_ENDED
            job.warnings.append(f"{event} gives no end after its start, so it was taken to last 24 hours.")
        if alert.open_ended:
            job.warnings.append(
                f"{event} is open-ended, so it was taken to last until {end:%Y-%m-%d %H:%M} UTC, well past its "
                "bulletin's expiry. Each new bulletin moves that on."
            )
        if threat is False:
            job.notes.append(f"{event} does not threaten the grid and opens no window.")
        elif threat is None and table is None:
            job.warnings.append(f"{event} is not a known kind of event, so it counts as a threat.")
        if here is None and threat is not False:
            job.warnings.append(f"{event} has no outline and no area of the site's is named, so it counts as here.")
        rows.append((alert.start, end, alert.event, alert.severity))
    job.notes += [f"Left out {count} × {what}." for what, count in left_out.most_common(20)]
    job.timezone = job.timezone or "as written after each time"
    types = {"start": "datetime64[us, UTC]", "end": "datetime64[us, UTC]", "event": "str", "severity": "str"}
    return job.reading(layout, pd.DataFrame(sorted(rows), columns=list(types)).astype(types), table)
