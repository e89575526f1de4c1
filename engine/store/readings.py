"""The measured state on disk, with the questions about it and the times for which the site was an island."""

from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from pathlib import Path

from pydantic import TypeAdapter
from pydantic_core import to_json

from engine.errors import DaybreakError, Problem
from engine.site.schema import Site
from engine.site.state import State
from engine.store import measured
from engine.store.devices import DeviceLog
from engine.store.disk import Disk, read_json
from engine.store.leaps import without_leaps
from engine.store.schema import CLOCK_SKEW, utc
from engine.store.screening import MOST_PROBLEMS, Report

QUESTION_STANDS = timedelta(hours=24)
ISLANDS_KEPT = 500
Island = tuple[datetime, datetime | None]


@dataclass(frozen=True)
class Question:
    time: datetime
    place: str
    text: str


_QUESTIONS, _ISLANDS = TypeAdapter(list[Question]), TypeAdapter(list[Island])


class Readings:
    def __init__(self, disk: Disk, held: list[State] | None = None) -> None:
        self._disk, self.devices, self._held = disk, DeviceLog(disk), held
        self._state, self._questions, self._islands = (
            disk.folder / f"{name}.json" for name in ("state", "questions", "islands")
        )

    def stored(self) -> list[State]:
        return read_json(self._state, [], lambda kept: [State.model_validate(one) for one in kept])

    def known(self) -> list[State]:
        return self.stored() if self._held is None else list(self._held)

    def add(self, report: Report, now: datetime, linked: Site | None = None) -> tuple[Report, bool]:
        """Inside `writing`. Gives the report with any further question, and whether the grid has gone or come back.

        `linked` is the site, if the reading came over its link and nobody has looked at it.
        """
        reading, more = report.reading, []
        try:
            before = self.stored()
        except DaybreakError:
            if not reading.islanded:
                raise
            before = []
            more.append(Problem("The earlier readings could not be opened, and are lost", "Report them again", "state"))
        misdated = self._misdated(before, now)
        before = measured.until(before, now)
        seen = self.devices.read()
        if linked:
            report, leaps = without_leaps(report, linked, before, seen)
            reading = report.reading
        else:
            leaps = {name: leap for name, leap in seen.leaps.items() if name not in reading.energy_kwh}
        kept = measured.still_counting([*before, reading])
        kept = measured.still_counting(measured.without_departed(kept, utc(reading.time)))
        islands, changed = self.islands(before), measured.islanded(before, now)[0] != measured.islanded(kept, now)[0]
        if reading.islanded and not measured.islanded(kept, now)[0]:
            cause = "By its times this island is already over, so the site counts as connected"
            more.append(Problem(cause, "If it is not, check the sender's clock", "state", "islanded"))
        self._put(kept)
        self.devices.add(reading, before, leaps)

        if (spans := _with_word(islands, kept)) != self._kept(self._islands, _ISLANDS):
            self._disk.put(self._islands, to_json(spans[-ISLANDS_KEPT:]))
        report = replace(report, questions=(*report.questions, *more))
        answered = {f"{field}.{name}" if name else field for field, name in measured.subjects(reading)}
        asked = [Question(now, one.place[:200], str(replace(one, file=""))[:500]) for one in report.questions]
        self._ask([*misdated, *asked], answered, now)
        return report, changed

    def question(self, problem: Problem, now: datetime) -> None:
        """One that comes with no reading."""
        with self._disk.writing():
            self._ask([Question(now, problem.place, f"{problem.cause}. {problem.remedy}.")], set(), now)

    def drop_misdated(self, now: datetime) -> None:
        """Or they would pass for fresh once their date has come."""
        if self._misdated(self.stored(), now):
            with self._disk.writing():
                stored = self.stored()
                self._ask(self._misdated(stored, now), set(), now)
                self._put(measured.until(stored, now))

    def questions(self, now: datetime) -> list[Question]:
        """Those of the last day that no later value has answered."""
        kept = [one for one in self._kept(self._questions, _QUESTIONS) if abs(now - one.time) < QUESTION_STANDS]
        return kept + self._misdated(self.known(), now)

    def islands(self, readings: list[State]) -> list[Island]:
        """Oldest first. One that has no end is going on."""
        return _with_word(self._kept(self._islands, _ISLANDS), readings)

    def _put(self, readings: list[State]) -> None:
        self._disk.put(self._state, to_json([one.model_dump(exclude_unset=True) for one in readings]))

    def _ask(self, asked: list[Question], answered: set[str], now: datetime) -> None:
        before = self._kept(self._questions, _QUESTIONS)
        standing = {one.place: one for one in before if abs(now - one.time) < QUESTION_STANDS}
        # One that is asked again keeps its time, so that it is told once a day and not with each reading.
        again = {one.place: replace(one, time=standing.get(one.place, one).time) for one in asked}
        after = [*({place: one for place, one in standing.items() if place not in answered} | again).values()]
        if after != before:
            self._disk.put(self._questions, to_json(after[-MOST_PROBLEMS:]))

    @staticmethod
    def _misdated(readings: list[State], now: datetime) -> list[Question]:
        ahead = [utc(one.time) for one in readings if utc(one.time) > now + CLOCK_SKEW]
        text = "A stored reading is dated {:%Y-%m-%d %H:%M} UTC, in the future, and is ignored. Check the clock."
        return [Question(now, "clock", text.format(max(ahead)))] if ahead else []

    @staticmethod
    def _kept(path: Path, kind: TypeAdapter) -> list:
        """Neither side file is worth the refusal of a reading."""
        with suppress(DaybreakError):
            return read_json(path, [], kind.validate_python)
        return []


def _with_word(islands: list[Island], readings: list[State]) -> list[Island]:
    """The spans, brought into line with the newest word on the grid."""
    word = next((one for one in readings[::-1] if "islanded" in one.model_fields_set), None)
    if word is None:
        return islands
    time = utc(word.time)
    spans = [span for span in islands if span[0] <= time]
    if spans and ((end := spans[-1][1]) is None or end > time):
        return [*spans[:-1], (spans[-1][0], None if word.islanded else time)]
    return [*spans, (time, None)] if word.islanded else spans
