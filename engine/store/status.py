"""status.json: how the unattended runs are doing."""

import logging
import threading
from collections.abc import Mapping

from pydantic_core import to_json

from engine.errors import DaybreakError
from engine.store.disk import Disk, read_json
from engine.store.schema import RunStatus

log = logging.getLogger("daybreak.store")


class StatusFile:
    def __init__(self, disk: Disk) -> None:
        self._disk, self._path = disk, disk.folder / "status.json"
        self._unsaved: RunStatus | None = None
        self._guard = threading.Lock()

    def read(self) -> RunStatus:
        try:
            return self._unsaved or read_json(self._path, RunStatus(), RunStatus.model_validate)
        except DaybreakError:
            return RunStatus()

    def change(self, changes: Mapping[str, object]) -> None:
        """On a full disk it is kept in memory, since that is when the failure most needs showing."""
        with self._guard:
            if self._unsaved or self.read().model_copy(update=changes) != self.read():
                try:
                    with self._disk.writing():
                        self._disk.put(self._path, to_json(self.read().model_copy(update=changes), indent=1))
                    self._unsaved = None
                except DaybreakError as error:
                    if not self._unsaved:
                        log.error("%s", error)
                    self._unsaved = self.read().model_copy(update=changes)
