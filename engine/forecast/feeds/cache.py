"""The last good replies of one feed, and how its latest fetch went."""

import contextlib
import hashlib
import logging
import os
import tempfile
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from engine.site.settings import Settings
from engine.site.sources import Kind

_KEPT_REPLIES = 8
_STAMP = "%Y%m%dT%H%M%SZ"
_log = logging.getLogger(__name__)


@dataclass(frozen=True)
class Reply:
    path: Path
    fetched: pd.Timestamp


class FeedCache:
    """One reply is kept for each planned day, so that a plan for another date does not displace today's."""

    def __init__(self, root: Path, kind: Kind, settings: Settings) -> None:
        source = settings.sources.of(kind)
        # The settings name a secret's variable and never hold its value.
        identity = repr((source.feed, source.url, source.zone, settings.latitude, settings.longitude))
        self._folder = Path(root) / f"{kind}-{hashlib.sha256(identity.encode()).hexdigest()[:16]}"
        self._failure = self._folder / "failure.txt"

    def replies(self) -> list[Reply]:
        """Newest first."""
        found = []
        for path in self._folder.glob("*_*.reply"):
            with contextlib.suppress(ValueError):
                found.append(Reply(path, pd.to_datetime(path.stem.split("_")[1], format=_STAMP, utc=True)))
        return sorted(found, key=lambda reply: reply.fetched, reverse=True)

    def keep(self, body: bytes, plan_start: pd.Timestamp, fetched: pd.Timestamp) -> None:
        day = f"{plan_start:%Y%m%d}_"
        path = self._folder / f"{day}{fetched.strftime(_STAMP)}.reply"
        if self._write(path, body):
            others = [reply.path for reply in self.replies() if reply.path != path]
            same_day = [other for other in others if other.name.startswith(day)]
            surplus = [other for other in others if other not in same_day][_KEPT_REPLIES - 1 :]
            for old in (*same_day, *surplus, self._failure):
                with contextlib.suppress(OSError):
                    old.unlink()

    def note_failure(self, reason: str) -> None:
        self._write(self._failure, reason.encode())

    def failure(self) -> str:
        """Why the latest fetch failed; empty if it did not."""
        try:
            return self._failure.read_text("utf-8", "replace")
        except OSError:
            return ""

    def _write(self, path: Path, content: bytes) -> bool:
        """A full or read-only disk must not cost the plan its fresh data."""
        scratch = None
        try:
            self._folder.mkdir(parents=True, exist_ok=True)
            handle, scratch = tempfile.mkstemp(dir=self._folder, suffix=".part")
            with os.fdopen(handle, "wb") as file:
                file.write(content)
            os.replace(scratch, path)
        except OSError as error:
            _log.warning("Could not write to %s: %s", self._folder, error.strerror)
            if scratch:
                with contextlib.suppress(OSError):
                    os.unlink(scratch)
            return False
        return True
