"""Writes that are whole or absent after a kill, a power cut or a full disk."""

import json
import os
import re
import shutil
import time
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from filelock import FileLock, Timeout

from engine.errors import DaybreakError, Problem, refuse
from engine.store.errors import NewerFormat

STORE_FORMAT = 1
LOCK_SECONDS = 60
_WAITS_SECONDS = (0.01, 0.02, 0.05, 0.1, 0.3, 0.5)
SAFE_NAME = re.compile(r"[A-Za-z0-9][A-Za-z0-9._+-]{0,119}")


class Disk:
    """A store's folder, with one writer at a time. Readers take no lock."""

    def __init__(self, folder: Path) -> None:
        self.folder = folder
        self._marker = folder / "store.json"
        if folder.exists() and not folder.is_dir():
            raise refuse("The store must be a folder, and this is a file", "Name a folder with --store", folder)
        self._check_format()

    def _check_format(self) -> None:
        try:
            version = int(json.loads(self._marker.read_bytes())["format_version"])
        except (FileNotFoundError, NotADirectoryError):
            return
        except (OSError, ValueError, KeyError, TypeError) as error:
            remedy = "Check its permissions, restore it from a backup, or delete it if no later release used this store"
            raise refuse("The store's format cannot be read", remedy, self._marker) from error
        if version > STORE_FORMAT:
            cause = f"The store has format {version}, and this release of Daybreak reads up to {STORE_FORMAT}"
            raise NewerFormat(Problem(cause, "Upgrade Daybreak, or name another store", str(self._marker)))

    def lock(self, name: str, seconds: float) -> FileLock:
        """A lock between threads and processes, which the system frees if its holder dies."""
        make_folder(self.folder / "locks")
        return FileLock(self.folder / "locks" / f"{name}.lock", timeout=seconds)

    @contextmanager
    def writing(self) -> Iterator[None]:
        try:
            with self.lock("write", LOCK_SECONDS):
                # A later release may have taken the store over since it was opened.
                self._check_format()
                # Whatever is staged while nobody else writes was left by a killed process.
                shutil.rmtree(self.folder / "staging", ignore_errors=True)
                if not self._marker.exists():
                    self.put(self._marker, json.dumps({"format_version": STORE_FORMAT}).encode())
                yield
        except Timeout as error:
            raise DaybreakError(f"Another process has held the store {self.folder} for over a minute.") from error
        except OSError as error:
            raise DaybreakError(
                f"Cannot write to the store {self.folder}: {error.strerror or error}. "
                "What it held is unharmed. Check the disk's free space and the folder's permissions."
            ) from error

    def put(self, path: Path, content: bytes | Mapping[str, bytes]) -> None:
        """Inside `writing`: replace a file, or add a folder of files."""
        make_folder(self.folder / "staging")
        make_folder(path.parent)
        publish(path, content, self.folder / "staging" / uuid.uuid4().hex)


def publish(path: Path, content: bytes | Mapping[str, bytes], staged: Path) -> None:
    """Write at `staged`, flush, and give it its name in one step."""
    try:
        stage(staged, content)
        _patiently(lambda: os.replace(staged, path))
        sync_folder(path.parent)
    finally:
        discard(staged)


def _patiently(work: Callable[[], Any]) -> Any:
    """Windows refuses to replace a file while a reader has it open, and to open one that is being replaced."""
    for seconds in _WAITS_SECONDS:
        try:
            return work()
        except PermissionError:
            time.sleep(seconds)
    return work()


def stage(path: Path, content: bytes | Mapping[str, bytes]) -> None:
    if isinstance(content, bytes):
        _append(path, content)
        return
    path.mkdir()
    for name, data in content.items():
        _append(path / name, data)
    sync_folder(path)


def discard(path: Path) -> None:
    if path.is_dir():
        shutil.rmtree(path, ignore_errors=True)
    elif path.exists():
        path.unlink()


def append_line(path: Path, value: Mapping[str, Any]) -> None:
    """Inside `writing`: add one line to a journal."""
    make_folder(path.parent)
    size = path.stat().st_size if path.exists() else 0
    torn = False
    if size:
        with path.open("rb") as file:
            file.seek(-1, os.SEEK_END)
            torn = file.read() != b"\n"
    try:
        # The "?" spoils a torn line for good, even one that lacks only its newline: it was never acknowledged.
        _append(path, (b"?\n" if torn else b"") + json.dumps(value).encode() + b"\n")
        if not size:
            sync_folder(path.parent)
    except OSError:
        if path.exists():
            os.truncate(path, size)
        raise


def read_lines(path: Path) -> list[dict[str, Any]]:
    """A journal's whole lines."""
    try:
        lines = path.read_bytes().split(b"\n")[:-1]
    except (FileNotFoundError, NotADirectoryError):
        return []
    found = []
    for line in lines:
        try:
            value = json.loads(line)
        except ValueError:
            continue
        if isinstance(value, dict):
            found.append(value)
    return found


def read_json(path: Path, absent: Any, parse: Callable[[Any], Any] = dict) -> Any:
    try:
        return parse(json.loads(_patiently(path.read_bytes)))
    except (FileNotFoundError, NotADirectoryError):
        return absent
    except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
        raise DaybreakError(f"{path} cannot be read. Restore it from a backup, or delete it.") from error


def signature(path: Path) -> tuple[int, int] | None:
    """Changes when the file does."""
    try:
        found = path.stat()
    except OSError:
        return None
    return found.st_size, found.st_mtime_ns


def safe_name(name: str, what: str) -> str:
    if not SAFE_NAME.fullmatch(name):
        raise refuse(f"{name!r} cannot be {what}", "Use up to 120 letters, digits, dots and dashes")
    return name


def make_folder(path: Path) -> None:
    if not path.is_dir():
        make_folder(path.parent)
        path.mkdir(exist_ok=True)
        sync_folder(path.parent)


def sync_folder(path: Path) -> None:
    """A new name lasts only once its folder is flushed. Windows has no such call."""
    if os.name == "posix":
        handle = os.open(path, os.O_RDONLY)
        try:
            os.fsync(handle)
        finally:
            os.close(handle)


def _append(path: Path, data: bytes) -> None:
    handle = os.open(path, os.O_WRONLY | os.O_CREAT | os.O_APPEND | getattr(os, "O_BINARY", 0), 0o666)
    try:
        left = memoryview(data)
        while left:
            left = left[os.write(handle, left) :]
        os.fsync(handle)
    finally:
        os.close(handle)
