"""Putting an export in place without harming what is there."""

import json
import os
import uuid
from pathlib import Path

from engine.errors import refuse
from engine.store.disk import discard, make_folder, publish, stage, sync_folder

SUMMARY = "summary.json"
_FOLDER_FORMATS = ("csv", "parquet")
_TABLES = ("devices", "buses", "lines", "vehicles", "stays", "steps", "survival", "chances", "forecast")


def check_destination(out: Path | str, format: str, store: Path | None = None) -> None:
    """Refuse a place that cannot take this export, or where it would replace something that is not one."""
    out = Path(out).resolve()
    folder = format in _FOLDER_FORMATS and out.suffix.lower() != ".zip"
    nearest = next(path for path in (out, *out.parents) if os.path.exists(path))
    if nearest != out and not nearest.is_dir():
        raise refuse(f"{nearest.name} is a file, not a folder", "Choose another place", out)
    if store and out.is_relative_to(store.resolve() / "plans"):
        raise refuse("Stored plans are kept here", "Choose a place outside the store", out)
    if nearest == out and not (out.is_dir() if folder else out.is_file()):
        wanted = "a folder" if folder else "one file"
        raise refuse(f"The {format} export is {wanted}, and this is not", "Choose another name", out)
    if folder and out.is_dir():
        earlier = _earlier_files(out)
        for name in (SUMMARY, *(f"{table}.{format}" for table in _TABLES)):
            if name not in earlier and (out / name).exists():
                raise refuse(f"The export would replace {name}, which is not from an export", "Use another folder", out)


def write(out: Path, content: bytes | dict[str, bytes]) -> None:
    out = out.resolve()
    make_folder(out.parent)
    hidden = f".daybreak-{uuid.uuid4().hex}"
    if isinstance(content, bytes) or not out.is_dir():
        publish(out, content, out.parent / hidden)
    else:
        _merge(out, content, out / hidden)


def _merge(out: Path, files: dict[str, bytes], staged: Path) -> None:
    """Into a folder that may hold other things. The summary leaves first and arrives last: with it, all are whole."""
    moved: list[tuple[Path, Path]] = []
    try:
        stage(staged, files)
        old = sorted(_earlier_files(out) | files.keys(), key=lambda name: name != SUMMARY)
        moves = [(out / name, staged / f"old.{name}") for name in old if (out / name).is_file()]
        moves += [(staged / name, out / name) for name in sorted(files, key=lambda name: name == SUMMARY)]
        for source, target in moves:
            os.replace(source, target)
            moved.append((source, target))
        sync_folder(out)
    except BaseException:
        for source, target in reversed(moved):
            os.replace(target, source)
        raise
    finally:
        discard(staged)


def _earlier_files(folder: Path) -> set[str]:
    """What an earlier export put here. They all go, so that tables of two plans never sit side by side."""
    try:
        names = json.loads((folder / SUMMARY).read_bytes())["files"]
        return {SUMMARY, *(name for name in names if Path(name).name == name and name.endswith(_FOLDER_FORMATS))}
    except (OSError, ValueError, LookupError, TypeError):
        return set()
