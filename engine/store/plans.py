"""The plans of a store: adding, listing, opening, and knowing which are damaged."""

from __future__ import annotations

import os
import threading
from collections import OrderedDict
from collections.abc import Collection, Iterator, Mapping
from contextlib import contextmanager
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

from engine.errors import DaybreakError, Problem
from engine.store import format as files
from engine.store.disk import SAFE_NAME, Disk, safe_name, signature
from engine.store.errors import DamagedPlan, NewerFormat, UnknownPlan
from engine.store.schema import Entry

if TYPE_CHECKING:
    import pandas as pd

    from engine.assess.plan import Plan

PLANS_KEPT_OPEN = 6


class Plans:
    """There is no index to fall out of step: each plan's manifest is read once, since plans never change."""

    def __init__(self, disk: Disk) -> None:
        self._disk = disk
        self._folder = disk.folder / "plans"
        self._guard = threading.RLock()
        self._entries: dict[str, Entry] = {}
        self._damaged: dict[str, str] = {}
        self._checked: dict[str, object] = {}
        self._open: OrderedDict[str, Plan] = OrderedDict()

    def add(self, plan: Plan, overrides: Mapping[str, object], misdated: Collection[str] = ()) -> None:
        summary = plan.summary
        if summary.status == "draft":
            raise DaybreakError("A draft is not stored: it has not been assessed.")
        folder = self._folder / safe_name(plan.id, "a plan's id")
        content = files.encode(plan, overrides)
        with self._disk.writing():
            if folder.exists():
                raise DaybreakError(f"Plan {plan.id} is already stored, and a stored plan never changes.")
            if summary.kind == "morning":
                zone = ZoneInfo(summary.timezone)
                day = summary.created.astimezone(zone).date()
                for other in self.entries():
                    alike = other.kind == "morning" and other.site == summary.site and other.id not in misdated
                    if alike and other.created.astimezone(zone).date() == day and self.is_whole(other.id):
                        raise DaybreakError(f"{day} already has its morning plan, {other.id}.")
            self._disk.put(folder, content)

    def entries(self) -> list[Entry]:
        try:
            names = {name for name in os.listdir(self._folder) if not name.startswith(".")}
        except (FileNotFoundError, NotADirectoryError):
            names = set()
        except OSError as error:
            raise DaybreakError(f"Cannot read the store {self._disk.folder}: {error.strerror}.") from error
        with self._guard:
            for known in (self._entries, self._damaged, self._checked):
                for gone in known.keys() - names:
                    del known[gone]
            for name in names - self._entries.keys():
                try:
                    self.entry(name)
                except DaybreakError:
                    continue
            return sorted(self._entries.values(), key=lambda entry: (entry.created, entry.stored), reverse=True)

    def entry(self, plan_id: str) -> Entry:
        with self._guard:
            if plan_id not in self._entries:
                with self._reading(plan_id):
                    self._entries[plan_id] = files.read_entry(self._folder / plan_id)
                self._damaged.pop(plan_id, None)
            return self._entries[plan_id]

    def load(self, plan_id: str) -> Plan:
        with self._guard:
            if plan_id not in self._open:
                self.entry(plan_id)
                with self._reading(plan_id):
                    self._open[plan_id] = files.decode(files.read_files(self._folder / plan_id))
                self._damaged.pop(plan_id, None)
                if len(self._open) > PLANS_KEPT_OPEN:
                    self._open.popitem(last=False)
            self._open.move_to_end(plan_id)
            return self._open[plan_id]

    def tables(self, plan_id: str, *names: str) -> list[pd.DataFrame]:
        """A few tables, without the cost of the whole plan."""
        wanted = tuple(f"{name}.parquet" for name in names)
        with self._reading(plan_id):
            found = files.read_files(self._folder / plan_id, wanted)
            return [files.from_parquet(found[name]) for name in wanted]

    def check(self, plan_id: str) -> None:
        """Raise unless every file matches its digest. They are hashed again only when one has been touched."""
        with self._guard, self._reading(plan_id):
            folder = self._folder / plan_id
            seen = hash(tuple((path.name, signature(path)) for path in sorted(folder.iterdir())))
            if plan_id in self._damaged or self._checked.get(plan_id) != seen:
                files.read_files(folder)
                self._entries[plan_id] = files.read_entry(folder)
                self._checked[plan_id] = seen
                self._damaged.pop(plan_id, None)

    def is_whole(self, plan_id: str) -> bool:
        try:
            self.check(plan_id)
        except DaybreakError:
            return False
        return True

    def damaged(self) -> dict[str, str]:
        with self._guard:
            self.entries()
            for plan_id in list(self._damaged):
                self.is_whole(plan_id)
            return dict(self._damaged)

    @contextmanager
    def _reading(self, plan_id: str) -> Iterator[None]:
        if not SAFE_NAME.fullmatch(plan_id) or not (self._folder / plan_id).is_dir():
            raise UnknownPlan(Problem(f"There is no plan {plan_id!r} in the store", "History lists the stored plans"))
        try:
            yield
        except NewerFormat as error:
            with self._guard:
                self._damaged[plan_id] = f"{error.problems[0].cause}."
            raise
        except (OSError, ValueError, LookupError, TypeError, AttributeError) as error:
            if isinstance(error, FileNotFoundError):
                cause = f"{os.path.basename(error.filename)} is missing"
            elif type(error) is ValueError or isinstance(error, OSError):
                cause = getattr(error, "strerror", None) or str(error)
            else:
                cause = "its description cannot be read"
            message = f"Plan {plan_id} is damaged: {cause}. Restore its folder from a backup, or delete it."
            with self._guard:
                self._damaged[plan_id] = message
            raise DamagedPlan(message) from error
