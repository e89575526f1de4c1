"""A plan as files for people, programs and devices."""

from __future__ import annotations

import json
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from engine.errors import DaybreakError, refuse
from engine.store.exports.destination import check_destination, write
from engine.store.folder import Store
from engine.store.studies import zipped

__all__ = ["FORMATS", "Download", "check_destination", "download", "export_plan", "json_schema"]

_KINDS = {
    "csv": ("-csv.zip", "application/zip"),
    "parquet": ("-parquet.zip", "application/zip"),
    "json": (".json", "application/json"),
    "xlsx": (".xlsx", "application/vnd.openxmlformats-officedocument.spreadsheetml.sheet"),
    "briefing": ("-briefing.html", "text/html; charset=utf-8"),
    "ocpp": ("-ocpp.json", "application/json"),
}
FORMATS = tuple(_KINDS)


@dataclass(frozen=True)
class Download:
    name: str
    media_type: str
    data: bytes
    notes: tuple[str, ...] = ()


def export_plan(
    store: Store,
    plan_id: str | None,
    format: str,
    out: Path | str,
    *,
    ocpp_version: str | None = None,
    outdated: str = "",
) -> list[str]:
    """Write the plan, by default the operating one, at `out`. Returns what its receiver must be told.

    `outdated` says why its survival no longer holds, and takes the place of that.
    """
    out = Path(out)
    check_destination(out, format, store.folder)
    _, content, notes = _render(store, plan_id, format, ocpp_version, outdated)
    if isinstance(content, dict) and out.suffix.lower() == ".zip":
        content = zipped(content)
    try:
        write(out, content)
    except OSError as error:
        raise DaybreakError(f"Cannot write {out}: {error.strerror or error}. Nothing was changed.") from error
    return notes


def download(
    store: Store, plan_id: str | None, format: str, *, ocpp_version: str | None = None, outdated: str = ""
) -> Download:
    plan_id, content, notes = _render(store, plan_id, format, ocpp_version, outdated)
    ending, media_type = _KINDS[format]
    data = zipped(content) if isinstance(content, dict) else content
    return Download(f"daybreak-{plan_id}{ending}", media_type, data, tuple(notes))


def json_schema() -> dict[str, Any]:
    """The schema of the JSON export."""
    from engine.store.exports.document import schema

    return schema()


def _render(
    store: Store, plan_id: str | None, format: str, ocpp_version: str | None, outdated: str
) -> tuple[str, bytes | dict[str, bytes], list[str]]:
    from engine.store.exports import briefing, chargers, document, tables, workbook
    from engine.store.exports.outdated import withheld

    if format not in FORMATS:
        raise refuse(f"There is no export format {format!r}", f"Choose from {', '.join(FORMATS)}")
    plan = withheld(store.load(plan_id), outdated)
    entry = store.entry(plan.id)
    match format:
        case "csv":
            return plan.id, tables.csv_files(plan, entry), []
        case "parquet":
            return plan.id, tables.parquet_files(plan, entry), []
        case "json":
            return plan.id, json.dumps(document.plan_document(plan, entry), allow_nan=False).encode(), []
        case "xlsx":
            return plan.id, workbook.workbook(plan, entry), []
        case "briefing":
            return plan.id, briefing.briefing(plan, entry).encode(), []
    messages = chargers.ocpp_document(plan, entry, ocpp_version, store)
    notes = [note for version in messages["versions"].values() for note in version["notes"]]
    return plan.id, json.dumps(messages, indent=1, allow_nan=False).encode(), list(dict.fromkeys(notes))
