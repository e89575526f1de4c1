"""A plan as JSON, and what every export says about the plan that it holds."""

import json
import math
from datetime import datetime
from typing import Any
from zoneinfo import ZoneInfo

import pandas as pd
from pydantic import AwareDatetime

from engine.assess.plan import Plan, Summary
from engine.records import Record
from engine.store.schema import Act, Entry, utc
from engine.words import chance, dearer

TIME_FORMAT = "%Y-%m-%dT%H:%M:%SZ"
DECIMALS = 6
STATUS_WORDS = {
    "optimal": "solved to the gap asked for",
    "time_limit": "stopped at the time limit; the best audited plan found",
    "unproven": "audited, but not proven to be within the gap asked for",
    "draft": "a draft, not yet assessed",
}
# The columns that are promised: names, then numbers.
PROMISED = {
    "devices": ("device kind bus", "p_kw q_kvar energy_kwh reserve_kwh"),
    "buses": ("bus", "voltage_pu load_kw load_kvar shed_kw"),
    "lines": ("line", "p_kw q_kvar loss_kw loading"),
    "vehicles": ("vehicle lot", "p_kw energy_kwh"),
}


class Decision(Record):
    who: str
    time: AwareDatetime


class ExportedSummary(Summary):
    """A plan's summary, with its approval at the time of the export."""

    approved: bool
    approval: Decision | None
    adoption: Decision | None


def summary_document(plan: Plan, entry: Entry) -> dict[str, Any]:
    return _plain(plan.summary.model_dump()) | _decisions(entry)


def identity(entry: Entry) -> dict[str, Any]:
    fields = ("id", "site", "kind", "created", "start", "end", "status")
    return _plain({name: getattr(entry, name) for name in fields}) | _decisions(entry)


def plan_document(plan: Plan, entry: Entry) -> dict[str, Any]:
    return summary_document(plan, entry) | {"tables": {name: table_rows(t) for name, t in plan_tables(plan).items()}}


def plan_tables(plan: Plan) -> dict[str, pd.DataFrame]:
    """The schedule's tables, and the forecast with its flags for estimated values."""
    return plan.tables | {"forecast": plan.forecast.series.iloc[: plan.forecast.steps].reset_index(names="time")}


def table_rows(frame: pd.DataFrame) -> list[dict[str, Any]]:
    """Rows for JSON: UTC times, and null for what is not known."""
    shown = printable(frame)
    columns = [[_plain(value) for value in shown[name].tolist()] for name in shown.columns]
    return [dict(zip(shown.columns, row, strict=True)) for row in zip(*columns, strict=True)]


def printable(frame: pd.DataFrame) -> pd.DataFrame:
    """Times as text, and numbers without the solver's noise or a negative zero."""
    shown = frame.copy()
    for name, column in frame.items():
        if isinstance(column.dtype, pd.DatetimeTZDtype):
            codes, times = pd.factorize(column, use_na_sentinel=False)
            shown[name] = times.tz_convert("UTC").strftime(TIME_FORMAT).take(codes)
        elif column.dtype.kind == "f":
            shown[name] = column.round(DECIMALS) + 0.0
    return shown


def outlook_words(summary: Summary) -> str:
    """The chance of an outage on each day of the week ahead."""
    days = []
    for day in summary.outlook:
        figure = (
            chance(day.probability) if day.known else f"{chance(day.probability)} or more" if day.window else "unknown"
        )
        days.append(f"{local(day.start, summary.timezone, '%a')} {figure}")
    return ", ".join(days)


def approval_words(entry: Entry) -> str:
    if entry.approval:
        return f"Approved by {entry.approval.who}, {local(entry.approval.time, entry.timezone)}"
    return "What-if, not adopted and not approved" if entry.kind == "what_if" and not entry.adoption else "Not approved"


def status_words(entry: Entry, summary: Summary) -> str:
    gap = "" if entry.gap is None or entry.gap > 1 else f" (gap {entry.gap:.2%})"
    if summary.gap_cost is not None:
        gap += f"; {dearer(summary.gap_cost, summary.currency, summary.gap, bool(summary.peaks), summary.method)}"
    return f"{entry.status}: {STATUS_WORDS[entry.status]}{gap}"


def local(moment: datetime, timezone: str, pattern: str = "%a %d %b %Y %H:%M %Z") -> str:
    return moment.astimezone(ZoneInfo(timezone)).strftime(pattern)


def schema() -> dict[str, Any]:
    """Open to further keys and columns, so that a reader built on it survives additions."""
    document = ExportedSummary.model_json_schema(mode="serialization")
    for part in (document, *document["$defs"].values()):
        if part.get("additionalProperties") is False:
            del part["additionalProperties"]
    tables = {}
    for table, (names, numbers) in PROMISED.items():
        columns: dict[str, Any] = {"time": {"type": "string", "format": "date-time"}}
        columns |= {name: {"type": "string"} for name in names.split()}
        columns |= {name: {"type": ["number", "null"]} for name in numbers.split()}
        tables[table] = {"type": "array", "items": {"type": "object", "properties": columns, "required": [*columns]}}
    other = {"type": "array", "items": {"type": "object"}}
    document["properties"]["tables"] = {
        "type": "object",
        "properties": tables,
        "required": [*tables],
        "additionalProperties": other,
    }
    document["required"] += ["format_version", "tables"]
    return {"$schema": "https://json-schema.org/draft/2020-12/schema", **document, "title": "Daybreak plan"}


def _decisions(entry: Entry) -> dict[str, Any]:
    def told(act: Act | None) -> dict[str, str] | None:
        return {"who": act.who, "time": _plain(act.time)} if act else None

    return {"approved": entry.approval is not None, "approval": told(entry.approval), "adoption": told(entry.adoption)}


def _plain(value: Any) -> Any:
    if value is pd.NA or value is pd.NaT or (isinstance(value, float) and not math.isfinite(value)):
        return None
    if isinstance(value, datetime):
        return utc(value).strftime(TIME_FORMAT)
    if isinstance(value, dict):
        return {key: _plain(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    return value


if __name__ == "__main__":
    print(json.dumps(schema(), indent=1))
