"""A plan as files, and back."""

from __future__ import annotations

import hashlib
import io
import json
from collections.abc import Callable, Mapping
from datetime import datetime
from pathlib import Path
from typing import TYPE_CHECKING, Any

from pydantic import ValidationError
from pydantic_core import to_json

from engine.errors import DaybreakError, Problem
from engine.store.disk import SAFE_NAME, safe_name
from engine.store.errors import NewerFormat
from engine.store.schema import Entry, utc

if TYPE_CHECKING:
    import pandas as pd

    from engine.assess.plan import Plan

FORMAT = 1
MANIFEST = "manifest.json"
Files = dict[str, bytes]

MIGRATIONS: dict[int, Callable[[Files], Files]] = {}
"""By format: what turns a plan's files into the next format's. Applied in memory; stored plans are never rewritten."""

_LISTED = "id created kind parent site timezone start end step_minutes method status gap seconds currency cash_cost"
_FORECAST_TABLES = (
    "series",
    "available_kw",
    "stays",
    "alerts",
    "later_series",
    "later_available_kw",
    "quarters",
    "gust_members",
)
_FORECAST_FIELDS = ("steps", "step_minutes", "spreads", "sources", "findings")


def encode(plan: Plan, overrides: Mapping[str, object]) -> Files:
    summary, forecast = plan.summary, plan.forecast
    # Defaults are written out, so that a later change of default does not change a stored site.
    files = {
        "summary.json": to_json(summary, indent=1),
        "site.json": to_json(plan.site),
        "state.json": to_json(plan.state, indent=1),
        "forecast.json": to_json({name: getattr(forecast, name) for name in _FORECAST_FIELDS}, indent=1),
    }
    files |= {f"forecast.{name}.parquet": to_parquet(getattr(forecast, name)) for name in _FORECAST_TABLES}
    files |= {f"{safe_name(name, 'a table')}.parquet": to_parquet(table) for name, table in plan.tables.items()}
    try:
        whole = decode(files).site.model_dump() == plan.site.model_dump()
    except ValidationError as error:
        raise DaybreakError(f"The plan was not stored, because it could not be opened again: {error}") from error
    if not whole:
        raise DaybreakError("The plan was not stored, because its site would not reopen as it is.")
    entry = {name: getattr(summary, name) for name in _LISTED.split()} | {
        "eens_kwh": summary.indices.eens_kwh,
        "critical_survival_hours": summary.indices.critical_survival_hours,
        "windows": len(summary.windows),
        "verdict": summary.verdict,
        "stored": utc(),
        "overrides": dict(overrides),
    }
    digests = {name: hashlib.sha256(data).hexdigest() for name, data in files.items()}
    return files | {MANIFEST: to_json({"format_version": FORMAT, "entry": entry, "sha256": digests}, indent=1)}


def decode(files: Files) -> Plan:
    from engine.assess.plan import Plan, Summary
    from engine.forecast.schema import Forecast, SourceNote
    from engine.records import Finding
    from engine.site.schema import Site
    from engine.site.state import State

    tables = {name[: -len(".parquet")]: from_parquet(data) for name, data in files.items() if name.endswith(".parquet")}
    fields = json.loads(files["forecast.json"])
    fields["sources"] = tuple(map(SourceNote.model_validate, fields["sources"]))
    fields["findings"] = tuple(map(Finding.model_validate, fields["findings"]))
    # The first plans of this format have no later days, quarter hours or ensemble.
    stored = [name for name in _FORECAST_TABLES if f"forecast.{name}" in tables]
    forecast = Forecast(**fields, **{name: tables.pop(f"forecast.{name}") for name in stored})
    return Plan(
        Summary.model_validate_json(files["summary.json"]),
        Site.model_validate_json(files["site.json"]),
        forecast,
        State.model_validate_json(files["state.json"]),
        tables,
    )


def read_entry(folder: Path) -> Entry:
    fields = _manifest(folder)["entry"]
    for name in ("created", "start", "end", "stored"):
        fields[name] = utc(datetime.fromisoformat(fields[name]))
    if fields["id"] != folder.name:
        raise ValueError("its folder has been renamed")
    return Entry(**fields)


def read_files(folder: Path, only: tuple[str, ...] | None = None) -> Files:
    """The plan's files in today's format, each checked against its digest."""
    manifest = _manifest(folder)
    version = manifest["format_version"]
    files = {}
    for name, digest in manifest["sha256"].items():
        if only is None or name in only or version < FORMAT:
            if not SAFE_NAME.fullmatch(name):
                raise ValueError("its manifest names a file outside it")
            files[name] = (folder / name).read_bytes()
            if hashlib.sha256(files[name]).hexdigest() != digest:
                raise ValueError(f"{name} is not what was written")
    for older in range(version, FORMAT):
        files = MIGRATIONS[older](files)
    return files


def _manifest(folder: Path) -> dict[str, Any]:
    manifest = json.loads((folder / MANIFEST).read_bytes())
    if manifest["format_version"] > FORMAT:
        cause = f"The plan has format {manifest['format_version']}, and this release of Daybreak reads up to {FORMAT}"
        raise NewerFormat(Problem(cause, "Upgrade Daybreak", str(folder)))
    return manifest


def to_parquet(frame: pd.DataFrame, metadata: Mapping[str, str] | None = None) -> bytes:
    import pyarrow as pa
    import pyarrow.parquet as pq

    table = pa.Table.from_pandas(frame, nthreads=1)
    if metadata:
        table = table.replace_schema_metadata({**table.schema.metadata, **metadata})
    sink = io.BytesIO()
    pq.write_table(table, sink, compression="zstd")
    return sink.getvalue()


def from_parquet(data: bytes) -> pd.DataFrame:
    import pyarrow as pa
    import pyarrow.parquet as pq

    # The copy gives writable arrays, like those of the plan that was stored.
    return pq.ParquetFile(pa.BufferReader(data)).read(use_threads=False).to_pandas(use_threads=False).copy()
