"""The append-only record of who did what."""

from collections import Counter
from dataclasses import asdict
from datetime import datetime
from pathlib import Path

from engine.store.disk import Disk, append_line, read_lines, signature
from engine.store.schema import Act

APPROVED, ADOPTED, MISDATED = "approved", "adopted", "set aside"
ROUTINE_A_DAY = 10


class Journal:
    """A decision is its line in the record, so the two cannot disagree. Other acts go in a file for each month."""

    def __init__(self, disk: Disk) -> None:
        self._folder = disk.folder / "record"
        self._decisions = self._folder / "decisions.jsonl"
        self._cached: tuple[object, dict[tuple[str, str], Act]] = (None, {})
        self._counted: tuple[object, Counter[tuple[object, str, str]]] = (None, Counter())

    def decide(self, act: Act) -> None:
        _append(self._decisions, act)

    def note(self, act: Act) -> None:
        _append(self._folder / f"{act.time:%Y-%m}.jsonl", act)

    def note_routine(self, act: Act) -> None:
        """Only a sender's first few of a day, so that a meter cannot crowd out the people."""
        path = self._folder / f"{act.time:%Y-%m}.jsonl"
        if (seen := (path, signature(path))) != self._counted[0]:
            self._counted = seen, Counter((one.time.date(), one.who, one.action) for one in _read(path))
        if self._counted[1][act.time.date(), act.who, act.action] < ROUTINE_A_DAY:
            _append(path, act)

    def decisions(self) -> dict[tuple[str, str], Act]:
        """The latest, by action and plan."""
        seen = signature(self._decisions)
        cached = self._cached
        if seen != cached[0]:
            cached = self._cached = seen, {(act.action, act.subject): act for act in _read(self._decisions)}
        return cached[1]

    def latest(self, limit: int) -> list[Act]:
        acts: list[Act] = []
        for month in sorted(self._folder.glob("????-??.jsonl"), reverse=True):
            if len(acts) >= limit:
                break
            acts += reversed(_read(month))
        acts += reversed(_read(self._decisions))
        return sorted(acts, key=lambda act: act.time, reverse=True)[:limit]


def _append(path: Path, act: Act) -> None:
    append_line(path, asdict(act) | {"time": act.time.isoformat()})


def _read(path: Path) -> list[Act]:
    acts = []
    for line in read_lines(path):
        try:
            acts.append(Act(datetime.fromisoformat(line.pop("time")), **line))
        except (KeyError, TypeError, ValueError):
            continue
    return acts
