"""What the readings say of devices over time, since only the newest value of each thing is kept."""

from collections.abc import Mapping
from contextlib import suppress
from datetime import datetime, timedelta

from pydantic import AwareDatetime, Field
from pydantic_core import to_json

from engine.errors import DaybreakError
from engine.records import Record
from engine.site.schema import Site
from engine.site.state import State
from engine.store.disk import Disk, read_json
from engine.store.schema import utc

RUNS_KEPT = 50
LEVELS_KEPT = 72
_LEVEL_EVERY = timedelta(minutes=5)
_JUMP = 0.05
"""The share by which a level must move within that time to replace the last one kept."""
_SAME = 0.002
"""The share by which a gauge may flicker and still be at rest."""
_LONGEST_HOURS = 24 * 365


class Leap(Record):
    time: AwareDatetime
    gained_kwh: float
    """By changes that were faster than the store's power allows."""
    sent_kwh: float
    """The monitor's last value."""


class Seen(Record):
    runs: dict[str, list[tuple[AwareDatetime, AwareDatetime | None]]] = Field(default_factory=dict)
    """By generator, oldest first. One that has no end is going on."""
    last_ran: dict[str, AwareDatetime] = Field(default_factory=dict)
    """By generator: until when its last run is sure to have lasted."""
    steady: dict[str, tuple[AwareDatetime, float]] = Field(default_factory=dict)
    """By store or tank: since when it has read this many kWh."""
    levels: dict[str, list[tuple[AwareDatetime, float]]] = Field(default_factory=dict)
    """By store or tank: some of its last readings, oldest first."""
    stopped: dict[str, AwareDatetime] = Field(default_factory=dict)
    """By generator: since when it should have been running, or fit to run."""
    vouched: dict[str, AwareDatetime] = Field(default_factory=dict)
    """By device: when someone last said that it works."""
    leaps: dict[str, Leap] = Field(default_factory=dict)
    """By store."""
    kwh_per_litre: dict[str, float] = Field(default_factory=dict)
    """By tank: what one litre was taken to give, when its level was last read."""


class DeviceLog:
    def __init__(self, disk: Disk) -> None:
        self._disk, self._path = disk, disk.folder / "devices.json"

    def read(self) -> Seen:
        """Damage here is not worth the refusal of a reading."""
        with suppress(DaybreakError):
            return read_json(self._path, Seen(), Seen.model_validate)
        return Seen()

    def add(self, reading: State, before: list[State], leaps: Mapping[str, Leap]) -> None:
        """Inside `writing`. A value that is older than the last one changes nothing."""
        seen, time = self.read(), utc(reading.time)
        later = [one for one in before if utc(one.time) > time]
        runs, steady, levels, last_ran = dict(seen.runs), dict(seen.steady), dict(seen.levels), dict(seen.last_ran)
        for name, unit in reading.generators.items():
            if any(name in one.generators for one in later):
                continue
            last = max((utc(one.time) for one in before if name in one.generators), default=None)
            began = time - timedelta(hours=min(unit.hours, _LONGEST_HOURS))
            changed, spans = max(began, last or began), runs.get(name, [])
            if unit.on != bool(spans and spans[-1][1] is None):
                spans = [*spans, (changed, None)] if unit.on else [*spans[:-1], (spans[-1][0], changed)]
                runs[name] = spans[-RUNS_KEPT:]
                if not unit.on:
                    last_ran[name] = changed if "hours" in unit.model_fields_set else last or changed
        for name, kwh in reading.energy_kwh.items():
            if any(name in one.energy_kwh for one in later):
                continue
            if name not in steady or steady[name][0] > time or abs(kwh - steady[name][1]) > _SAME * kwh:
                steady[name] = (time, kwh)
            levels[name] = _with_level(levels.get(name, []), time, kwh)
        self._put(seen, runs=runs, steady=steady, levels=levels, last_ran=last_ran, leaps=dict(leaps))

    def keep_fuel_rates(self, reading: State, site: Site) -> None:
        """Inside `writing`. Levels are kept in kWh, and an edit of the consumption must not add fuel to a tank."""
        tanks = (tank for tank in site.tanks.named.values() if tank.unit != "kwh" and tank.name in reading.energy_kwh)
        if rates := {tank.name: tank.kwh_per_litre for tank in tanks}:
            seen = self.read()
            self._put(seen, kwh_per_litre=seen.kwh_per_litre | rates)

    def keep_stopped(self, stopped: dict[str, datetime]) -> None:
        """The next plan no longer runs them, so the evidence would be gone."""
        if stopped != self.read().stopped:
            with self._disk.writing():
                self._put(self.read(), stopped=stopped)

    def vouch(self, name: str, now: datetime) -> None:
        with self._disk.writing():
            seen = self.read()
            self._put(seen, vouched=seen.vouched | {name: now})

    def _put(self, seen: Seen, **changes: object) -> None:
        if (changed := seen.model_copy(update=changes)) != seen:
            self._disk.put(self._path, to_json(changed))


def _with_level(kept: list[tuple[datetime, float]], time: datetime, kwh: float) -> list[tuple[datetime, float]]:
    kept = [one for one in kept if one[0] < time]
    if kept and time - kept[-1][0] < _LEVEL_EVERY:
        if abs(kwh - kept[-1][1]) <= _JUMP * kept[-1][1]:
            return kept
        kept = kept[:-1]  # it has been corrected
    elif len(kept) > 1 and all(abs(kwh - was) <= _SAME * kwh for _, was in kept[-2:]):
        kept = kept[:-1]  # hours at rest must not push out what came before
    return [*kept, (time, kwh)][-LEVELS_KEPT:]
