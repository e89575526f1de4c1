"""The course that the site has taken: which plan its devices followed when, and what that leaves in stores and tanks.

Devices follow only approved plans, and only from the moment of approval. In doubt, the lower level counts.
"""

import math
from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from datetime import datetime, timedelta
from functools import cached_property, partial
from itertools import pairwise

from engine.assets.generator import Refill
from engine.jobs import inference
from engine.jobs.early_fuel import came_early
from engine.jobs.evidence import Evidence
from engine.jobs.grid import known_off
from engine.jobs.slack import BEHIND, sizes_kwh, slack_kwh
from engine.jobs.track import Track, track
from engine.jobs.unshed import gauged, sheds_unattended
from engine.site.mqtt import LEVELS
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Entry, Store
from engine.store.schema import CLOCK_SKEW, utc

REMEMBERED = timedelta(days=7)
"""For how long after its end an approved plan still says something of the site."""
_DAY = timedelta(days=1)
_STORING = timedelta(minutes=1)
"""For a value that has come over the link to reach the store."""
_INSTANT = timedelta(microseconds=1)


@dataclass(frozen=True)
class Level:
    kwh: float
    read_at: datetime | None
    """The time of the reading that it was moved on from."""
    fresh: bool
    stuck: bool = False
    """Its reading has not moved although it was drawn on, and is not believed."""
    inferred: bool = False
    """Other measurements put it lower than the plan does."""


@dataclass(frozen=True)
class _Stretch:
    start: datetime
    end: datetime
    followed: Track | None
    adrift_kw: float | None
    """The load, in an island that no approved plan covers."""
    cut_off: bool
    """The link carried no set-points, so the devices may have followed the plan or rested."""


def _within(spans: Iterable[tuple[datetime, datetime | None]], time: datetime) -> bool:
    return any(start <= time and (end is None or time < end) for start, end in spans)


class Course:
    """Up to `until`, as it is known at `now`. Readings count up to `as_of`, which is earlier for a day in the past."""

    def __init__(self, site: Site, store: Store, now: datetime, until: datetime, as_of: datetime | None = None) -> None:
        self.site, self.store, self.now, self.until = site, store, now, until
        as_of, known = as_of or now, inference.at_todays_consumption(site, store, store.readings(now))
        self.readings = [reading for reading in known if utc(reading.time) <= as_of + CLOCK_SKEW]
        self._fresh_for = timedelta(minutes=site.settings.schedule.state_max_age_minutes)
        self.fresh = [reading for reading in self.readings if utc(reading.time) >= as_of - self._fresh_for]
        self._islands = store.measurements.islands(known) if site.has_grid else []
        self._gaps = store.status().link_gaps if site.settings.mqtt.host else ()
        near = (e for e in store.contenders(site.settings.name, now) if e.start <= until <= e.end + REMEMBERED)
        self._entries = [entry for entry in near if entry.rank(now)[0]]
        self._approved = [entry for entry in self._entries if entry.approval and store.is_whole(entry.id)]
        self._stretches: dict[tuple[datetime, bool], list[_Stretch]] = {}
        self.evidence = Evidence(site, store, min(now, as_of), self.readings, self.in_force, self.islanded_at)
        self._replay = as_of < now

        self.followed = self.in_force(until - _INSTANT) or self.in_force(until)
        """The plan in force at the end."""
        reaching = () if self.followed else (e for e in self._entries if e.end >= until and not e.approval)
        self.unapproved = store.first_whole(reaching)
        """Where none is in force: the newest plan that reaches the end."""
        ended = (entry for entry in self._approved if entry.end < until)
        self.last_approved = self.followed or max(ended, key=lambda entry: entry.end, default=None)

    def in_force(self, time: datetime) -> Entry | None:
        def rank(entry: Entry) -> tuple[object, ...]:
            adopted_later = entry.adoption and entry.adoption.time > time
            return (True, entry.created, 0, entry.created) if adopted_later else entry.rank(self.now)

        return max((e for e in self._approved if self._since(e) <= time < e.end), key=rank, default=None)

    def levels(self) -> dict[str, Level]:
        """By store or tank, at the end. One that neither a plan nor a reading speaks of is left out."""
        found = {}
        for name in sizes_kwh(self.site):
            bases: list[Entry | None] = [entry for entry in (self.last_approved, self.unapproved) if entry]
            if levels := [level for base in bases or [None] if (level := self._checked(name, base))]:
                found[name] = min(levels, key=lambda level: level.kwh)
            elif level := self._last_seen(name):
                found[name] = level
        return found

    def _last_seen(self, name: str) -> Level | None:
        """A reading that no plan carries on still counts, if it is under what the site's tables say."""
        reading = self.reading(name)
        if reading is None or (time := utc(reading.time)) < self.until - REMEMBERED:
            return None
        kwh = self._moved(name, reading.energy_kwh[name], time, False, [])
        return Level(kwh, time, False) if kwh < inference.listed_kwh(self.site)[name] else None

    def reading(self, name: str) -> State | None:
        """The newest that speaks of this store or tank."""
        return next((one for one in self.readings[::-1] if name in one.energy_kwh), None)

    @cached_property
    def came_early(self) -> list[Refill]:
        return came_early(self.site, self.store, self._entries, self.readings, BEHIND)

    @cached_property
    def unheard(self) -> set[str]:
        """The stores and tanks that the link is to measure and does not. Nothing shows them spared by shedding."""
        found, faulty = set(), self.store.status().link_faulty
        for one in self.site.settings.mqtt.inputs:
            if one.quantity in LEVELS and not self._replay:
                reading, oldest = self.reading(one.device), self.now - timedelta(seconds=one.max_age_seconds) - _STORING
                if one.device in faulty or reading is None or utc(reading.time) < oldest:
                    found.add(one.device)
        return found

    @cached_property
    def silent(self) -> set[str]:
        """The stores among them. What stopped the reading may stop the charging too."""
        return self.unheard & {one.name for one in self.site.storage}

    def unshed(self, name: str, time: datetime) -> bool:
        """Nobody approved the shedding that was planned for then, and nothing shows that it spared this one."""
        if self._replay or not sheds_unattended(self.store, self.in_force(time), time):
            return False
        return not (self.evidence.withdrawn(time) or gauged(self.site, name, self.reading(name), self.now))

    def adrift_hours(self) -> float:
        """Of island with no approved plan for it, since the oldest value that the levels rest on."""
        base = self.last_approved or self.unapproved
        since = [level.read_at or (base.start if base else self.until) for level in self.levels().values()]
        stretches = self._between(min(since, default=self.until), self.last_approved is None)
        return sum((one.end - one.start) / timedelta(hours=1) for one in stretches if one.adrift_kw is not None)

    def stretches(self, since: datetime) -> list[_Stretch]:
        """From then to the end, cut wherever what the devices followed may have changed."""
        return self._between(since, False)

    def islanded_at(self, time: datetime) -> bool:
        """As reported or announced."""
        return _within(self._islands, time) or self._known_off(time)

    def unseen_from(self, entry: Entry) -> datetime:
        """Older readings are in this plan's own start. A what-if has its parent's, and so knows no reading since."""
        while entry.kind == "what_if" and entry.parent and self.store.is_whole(entry.parent):
            entry = self.store.entry(entry.parent)
        return min(entry.created, entry.start) - self._fresh_for

    def _since(self, entry: Entry) -> datetime:
        """An approval that came after the plan's end is someone replaying the past, and counts from its start."""
        assert entry.approval
        time = entry.approval.time
        return max(entry.start, time) if time < entry.end and time <= self.now + CLOCK_SKEW else entry.start

    def unconfirmed(self, one: Refill) -> bool:
        """Its time has passed, so only a reading can add it. In a day replayed, it counts as entered."""
        return not self._replay and one.time < self.now and one not in self.came_early

    def _checked(self, name: str, base: Entry | None) -> Level | None:
        """The level, or less where other measurements speak against it."""
        reading = self.reading(name)
        if (level := self._level(name, base, reading)) is None:
            return None
        if base and not level.read_at and (had := self.store.load(base.id).site.tanks.named.get(name)):
            level = replace(level, kwh=level.kwh * inference.kept_share(self.site, name, had.kwh_per_litre))
        if base and not (level.read_at and level.read_at > base.created and level.fresh):
            level = replace(level, kwh=inference.resized_kwh(self.site, self.store, base, name, level.kwh))
        if base and not level.read_at and self.until <= base.start:
            # Until it begins, a new plan starts from the tables as they are now, and must be judged by them.
            level = replace(level, kwh=level.kwh + inference.relisted_kwh(self.site, self.store, base, name))
        recent = reading and utc(reading.time) >= self.until - _DAY and not (base and inference.sets_levels(base))
        if reading and recent and name in self.silent:
            # A plan's own start may hold gains from after that reading.
            kwh = self._moved(name, reading.energy_kwh[name], utc(reading.time), False, [])
            level = replace(level, kwh=min(level.kwh, kwh))
        if reading and level.read_at and (since := inference.frozen_since(self.evidence, name, level.read_at)):
            moved = partial(self._moved, name, reading.energy_kwh[name], max(since, self.until - _DAY), False, [])
            others = [moved()]
            if (
                base
                and since <= base.created
                and not inference.sets_levels(base)
                and (carried := self._level(name, base, None))
            ):
                others.append(carried.kwh)
            if min(others) < level.kwh - 2 * slack_kwh(self.site, name, level.kwh):
                # A gauge that is stuck cannot show that load was shed.
                level = replace(level, kwh=min(*others, moved(shed=False)), stuck=True)
        unseen = base if base is self.followed and not level.fresh else None
        if unseen and (burnt_kwh := inference.burnt_unseen_kwh(self.evidence, name, unseen, self.readings)):
            return replace(level, kwh=max(level.kwh - burnt_kwh, 0.0), inferred=True)
        doubted = level.stuck or name in self.silent or self.unshed(name, self.now)
        return replace(level, inferred=doubted or inference.contradicted(self.evidence, name))

    def _level(self, name: str, base: Entry | None, reading: State | None) -> Level | None:
        due = [one for one in self.site.refills if one.generator == name and not self.unconfirmed(one)]
        planned = track(self.store, base.id) if base else None
        hopeful = base is not None and base is self.unapproved
        if reading and ((fresh := reading in self.fresh) or (base and utc(reading.time) >= self.unseen_from(base))):
            time, kwh = utc(reading.time), reading.energy_kwh[name]
            # A store that is seen to lag its plan is not trusted to charge as planned either.
            lags = False
            if fresh and (entry := self.in_force(time)) and name in (then := track(self.store, entry.id)).levels_kwh:
                wanted = then.level_kwh(name, time)
                lags = kwh < wanted - slack_kwh(self.site, name, wanted)
            due = [one for one in due if one.time > time and one not in self.came_early]
            gains = not (fresh and (lags or hopeful))
            return Level(self._moved(name, kwh, time, hopeful, due, gains), time, fresh)
        if base is None or planned is None or name not in planned.levels_kwh:
            return None
        # A plan that was made inside its first step knew the level at that moment.
        begun = base.start < base.created < min(base.start + timedelta(minutes=base.step_minutes), self.until)
        time = base.created if begun and self.store.load(base.id).state.first_step_charge_kw else base.start
        # One that the plan knew of and did not add is in its starting fuel.
        had = {(one.subjects, one.start) for one in self.store.load(base.id).forecast.findings} if due else set()
        due = [one for one in due if one in planned.deliveries or ((name,), one.time) not in had]
        # It takes that level for the step's start, so what it draws before that moment was never drawn.
        known = (time,) if base.kind == "what_if" else (time, base.start)
        kwh = max(planned.undelivered_kwh(name, at) for at in known)
        kwh += sum(one.fuel_kwh for one in due if base.start <= one.time < time)
        if name in (plan := self.store.load(base.id)).state.energy_kwh:
            # Its starting fuel holds what was due between its making and its start.
            made = self.unseen_from(base) + self._fresh_for
            hoped = (one for one in plan.site.refills if one.generator == name and made <= one.time < base.start)
            kwh -= sum(one.fuel_kwh for one in hoped if self.unconfirmed(one) or one not in self.site.refills)
        return Level(self._moved(name, min(max(kwh, 0.0), self._most_kwh(name)), time, hopeful, due), None, False)

    def _most_kwh(self, name: str) -> float:
        """What deliveries can fill it to."""
        return tank.size_kwh if (tank := self.site.tanks.named.get(name)) else math.inf

    def _moved(
        self,
        name: str,
        kwh: float,
        since: datetime,
        hopeful: bool,
        due: list[Refill],
        gains: bool = True,
        shed: bool = True,
    ) -> float:
        store = next((store for store in self.site.storage if store.name == name), None)
        floor, ceiling = (store.min_soc, store.max_soc) if store else (0.0, 0.0)
        size, most_kwh = sizes_kwh(self.site)[name], self._most_kwh(name)
        for stretch in self._between(since, hopeful):
            kwh = min(kwh + sum(one.fuel_kwh for one in due if one.time == stretch.start), most_kwh)
            hours = (stretch.end - stretch.start) / timedelta(hours=1)
            if stretch.adrift_kw is not None:
                kwh = max(
                    kwh - inference.adrift_drain_kw(self.site, name, stretch.adrift_kw) * hours, min(kwh, floor * size)
                )
            elif stretch.followed and name in stretch.followed.levels_kwh:
                level = stretch.followed.undelivered_kwh
                change = level(name, stretch.end) - level(name, stretch.start)
                change = change if gains and not (stretch.cut_off or name in self.silent) else min(change, 0.0)
                unshed = not shed or name in self.unheard or self.unshed(name, stretch.start)
                if extra_kw := inference.unplanned_kw(
                    self.evidence, name, stretch.followed, stretch.start, stretch.end, unshed
                ):
                    change = max(change - extra_kw * hours, min(change, floor * size - kwh))
                kwh = min(max(kwh + change, 0.0 if shed else min(kwh, floor * size)), max(kwh, ceiling * size))
            elif store:
                kwh *= math.exp(-store.leak_per_h * hours)
        return kwh

    def _between(self, since: datetime, hopeful: bool) -> list[_Stretch]:
        """`hopeful` takes the unapproved plan for followed while no other was in force."""
        if (since, hopeful) not in self._stretches:
            self._stretches[since, hopeful] = list(self._cut(since, self.unapproved if hopeful else None))
        return self._stretches[since, hopeful]

    def _cut(self, since: datetime, otherwise: Entry | None) -> Iterator[_Stretch]:
        # Every step of every plan starts on a quarter hour. With whole hours and nothing finer known, hours will do.
        hourly = all(e.step_minutes == 60 and e.start.timestamp() % 3600 == 0 for e in self._entries)
        grain = timedelta(minutes=60 if hourly and not self.evidence.words and self.evidence.load.empty else 15)
        first = since - timedelta(seconds=since.timestamp() % grain.total_seconds())
        cuts = {first + number * grain for number in range((self.until - first) // grain + 1)}
        cuts |= {self._since(entry) for entry in self._approved} | {one.time for one in self.site.deliveries}
        cuts |= {time for one in self.site.outages for time in (one.start, one.end) if time}
        cuts |= {time for span in (*self._islands, *self._gaps) for time in span if time}
        cuts |= {time for runs in self.evidence.seen.runs.values() for span in runs for time in span if time}
        cuts |= {self.evidence.idle_from(name) for name in self.evidence.stopped}
        cuts |= {utc(one.time) for one in self.readings if "islanded" in one.model_fields_set}
        for start, end in pairwise(sorted({since, self.until} | {time for time in cuts if since < time < self.until})):
            if start < since:
                return
            approved = self.in_force(start)
            entry = approved or otherwise
            followed = track(self.store, entry.id) if entry else None
            islanded, cut_off = _within(self._islands, start), _within(self._gaps, start)
            planned_for = followed and followed.islanded[followed.step(start)] and not cut_off
            adrift = not (planned_for and approved) if islanded else not planned_for and self._known_off(start)
            load_kw = inference.adrift_load_kw(self.evidence, self._entries, start, end) if adrift else None
            yield _Stretch(start, end, followed, load_kw, cut_off or self.evidence.withdrawn(start))

    def _known_off(self, time: datetime) -> bool:
        return known_off(self.site, self.store, self._entries, self.readings, time)
