"""Services' replies: their error messages, and ENTSO-E's price documents as a table."""

import re
from typing import Any
from xml.etree.ElementTree import Element

import pandas as pd

from engine.forecast.readers.reading import Job
from engine.tables import Table, limits
from engine.tables.table import quoted

_OTHER_XML = {
    "MOSMIX": "a DWD MOSMIX forecast (Bright Sky serves the same as JSON)",
    "dwml": "an NWS forecast in DWML (the gridpoint forecast has the same as JSON)",
    "siteData": "an ECCC city page forecast",
    "weatherdata": "a MET Norway forecast in XML",
    "GL_MarketDocument": "an ENTSO-E document of load or generation",
}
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


def entsoe_table(root: Element, job: Job) -> Table:
    """An ENTSO-E price document, in the columns of that platform's own CSV export."""
    if root.tag == "Acknowledgement_MarketDocument":
        reason = (root.findtext("Reason/text") or "").strip()[:200]
        raise job.refuse(f"ENTSO-E sent no prices, only this message: {reason!r}", "Check the zone and the period")
    if root.tag != "Publication_MarketDocument" or job.kind != "prices" or _text(root, "type") not in ("A44", ""):
        known = _OTHER_XML.get(root.findtext(".//ProductID") or root.tag)
        cause = f"This XML document ({quoted(root.tag)}) is not one that holds {job.kind}"
        remedy = "XML is read for Green Button, ENTSO-E day-ahead prices (A44) and CAP alerts. Export CSV or JSON"
        raise job.refuse(f"This is {known}, which is not read as {job.kind}" if known else cause, remedy)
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
