"""Results of studies: one zip of JSON and Parquet for each, so that replacing one is a single step."""

from __future__ import annotations

import io
import json
import logging
import zipfile
from collections.abc import Mapping
from pathlib import Path
from typing import Any

from pydantic_core import to_json

from engine.errors import DaybreakError, refuse
from engine.store.disk import Disk, safe_name, signature
from engine.store.format import from_parquet, to_parquet
from engine.store.schema import Study

log = logging.getLogger("daybreak.store")


def zipped(files: Mapping[str, bytes]) -> bytes:
    sink = io.BytesIO()
    with zipfile.ZipFile(sink, "w", zipfile.ZIP_DEFLATED) as archive:
        for name, data in files.items():
            archive.writestr(name, data)
    return sink.getvalue()


def save(disk: Disk, study: Study) -> None:
    path = _path(disk, study.kind, study.id)
    files = {f"{safe_name(name, 'a table')}.parquet": to_parquet(table) for name, table in study.tables.items()}
    content = zipped({"summary.json": to_json(study.summary, inf_nan_mode="null", fallback=_plain), **files})
    with disk.writing():
        disk.put(path, content)


def load(disk: Disk, kind: str, study_id: str, with_tables: bool = True) -> Study:
    path = _path(disk, kind, study_id)
    if not path.is_file():
        raise refuse(f"There is no {kind} {study_id!r} in the store")
    try:
        with zipfile.ZipFile(io.BytesIO(path.read_bytes()) if with_tables else path) as archive:
            names = [name for name in archive.namelist() if with_tables and name.endswith(".parquet")]
            tables = {name.removesuffix(".parquet"): from_parquet(archive.read(name)) for name in names}
            return Study(kind, study_id, json.loads(archive.read("summary.json")), tables)
    except Exception as error:  # zipfile, zlib and Arrow each have their own
        raise DaybreakError(f"{path} is damaged. Delete it and run the study again.") from error


def listed(disk: Disk, kind: str) -> list[Study]:
    found = []
    paths = _path(disk, kind, "any").parent.glob("*.zip")
    for path in sorted(paths, key=lambda path: (signature(path) or (0, 0))[1], reverse=True):
        try:
            found.append(load(disk, kind, path.stem, with_tables=False))
        except DaybreakError as error:
            log.warning("%s", error)
    return found


def _path(disk: Disk, kind: str, study_id: str) -> Path:
    return disk.folder / "studies" / safe_name(kind, "a kind of study") / f"{safe_name(study_id, 'an id')}.zip"


def _plain(value: Any) -> object:
    """NumPy's numbers and arrays."""
    return value.tolist()
