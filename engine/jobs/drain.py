"""Stores and tanks that fall faster than the plans have them fall, whatever the cause.

Readings are compared with one another and not with a plan's levels, so a new plan from the lower level hides nothing.
"""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta

from engine import words
from engine.jobs.course import Course
from engine.jobs.slack import sizes_kwh
from engine.jobs.track import track
from engine.store.schema import utc

_TICK = 0.01
"""Of a store or tank: many gauges read whole percents."""
EXCESS = 3 * _TICK
FASTER = 1.1
"""Times the planned fall."""
_SHORTEST = timedelta(minutes=10)
_CALM = timedelta(minutes=20)
"""For how long a level must keep to the plan before a drain is over."""
_LONGEST = timedelta(days=1)
_HOUR = timedelta(hours=1)


@dataclass(frozen=True)
class Drain:
    name: str
    kw: float
    planned_kw: float
    empty_at: datetime
    """For a store: at its floor."""
    check: str
    """The likely causes."""


@dataclass(frozen=True)
class _Leg:
    """A stretch of time under one plan."""

    start: datetime
    end: datetime
    islanded: bool
    fall_kw: float
    served_kw: float
    output_kw: dict[str, float]
    """By generator that was to run."""


@dataclass(frozen=True)
class _Fall:
    """From an earlier reading to the newest."""

    since: datetime
    hours: float
    kwh: float
    planned_kwh: float
    served_kw: float
    output_kw: dict[str, float]

    @property
    def excess_kwh(self) -> float:
        return self.kwh - self.planned_kwh


def drains(course: Course) -> Iterator[Drain]:
    floors = {one.name: one.min_soc * one.capacity_kwh for one in course.site.storage}
    for name, size in sizes_kwh(course.site).items():
        if size <= 0 or (reading := course.reading(name)) is None:
            continue
        time, kwh = utc(reading.time), reading.energy_kwh[name]
        left_kwh, last_moved = max(kwh - floors.get(name, 0.0), 0.0), course.evidence.seen.steady.get(name, (time,))[0]
        # What is empty cannot fall, and the site may be dark. A gauge that has stopped proves nothing either.
        empty, falls = left_kwh < _TICK * size and course.islanded_at(course.now), _falls(course, name, time, kwh, size)
        if falls and last_moved < time and (empty or _drawn_kwh(course, name, last_moved, time, size) > _TICK * size):
            time, falls = last_moved, _falls(course, name, last_moved, kwh, size)
        if fall := _too_fast(falls, size, empty):
            # A coarse gauge is right when it ticks, and too high from then on.
            hours = fall.hours - (time - last_moved) / _HOUR
            time, hours = (last_moved, hours) if _SHORTEST / _HOUR <= hours < fall.hours else (time, fall.hours)
            kw = _lately_kw(course, name, fall.since, time, kwh, size, fall.kwh / hours)
            check = _suspects(course, fall, time) if name in floors else "for a leak, and how much load it carries"
            yield Drain(name, kw, fall.planned_kwh / fall.hours, time + left_kwh / kw * _HOUR, check)


def _lately_kw(course: Course, name: str, since: datetime, time: datetime, kwh: float, size: float, kw: float) -> float:
    """The rate of a later part of the fall, where that is above `kw` by more than a gauge's tick explains."""
    rates = [(kw, kw)]
    for at, was in course.evidence.seen.levels.get(name, ()):
        if since < at <= time - _SHORTEST / 2 and was - kwh >= EXCESS * size:
            hours = (time - at) / _HOUR
            rates.append(((was - kwh - _TICK * size) / hours, (was - kwh) / hours))
    return max(rates)[1]


def _too_fast(falls: list[_Fall], size: float, empty: bool) -> _Fall | None:
    """The shortest fall that is clearly too fast, unless its later part shows that this is over."""
    for number, fall in enumerate(falls):
        if fall.excess_kwh >= EXCESS * size and fall.kwh > FASTER * fall.planned_kwh:
            return None if not empty and any(_calm(later, fall, size) for later in falls[:number]) else fall
    return None


def _calm(later: _Fall, fall: _Fall, size: float) -> bool:
    expected_kwh = fall.excess_kwh / fall.hours * later.hours
    # A time in which the suspect generators were not needed says nothing of them.
    tried = sum(later.output_kw.values()) >= sum(fall.output_kw.values()) / 2
    telling = later.hours >= _CALM / _HOUR and expected_kwh >= EXCESS * size / 2 and tried
    return telling and later.excess_kwh < expected_kwh / 4


def _drawn_kwh(course: Course, name: str, since: datetime, until: datetime, size: float) -> float:
    legs = (leg for leg in _legs(course, name, since, size) if leg.start < until)
    return sum(leg.fall_kw * ((min(leg.end, until) - leg.start) / _HOUR) for leg in legs)


def _falls(course: Course, name: str, time: datetime, kwh: float, size: float) -> list[_Fall]:
    """The shortest first."""
    seen = course.evidence.seen
    vouched = (seen.vouched.get(one) for one in (name, *(unit.name for unit in course.site.generators)))
    first = max([course.now - _LONGEST, *filter(None, vouched)])
    earlier = [(at, was) for at, was in seen.levels.get(name, ()) if first <= at <= time - _SHORTEST]
    if not any(was - kwh >= EXCESS * size for _, was in earlier):
        return []
    legs, found = _legs(course, name, earlier[0][0], size), []
    for since, was in earlier[::-1]:
        if not legs or since < legs[0].start:
            break
        parts = [(leg, (min(leg.end, time) - max(leg.start, since)) / _HOUR) for leg in legs]
        parts = [(leg, hours) for leg, hours in parts if hours > 0]
        # What went missing between a reading on the grid and one in an island is put down to the island.
        own = [(leg, hours) for leg, hours in parts if leg.islanded == parts[-1][0].islanded]
        if (span := sum(hours for _, hours in own)) < _SHORTEST / _HOUR:
            continue
        planned_kwh, all_kwh = (sum(leg.fall_kw * hours for leg, hours in some) for some in (own, parts))
        units = dict.fromkeys(unit for leg, _ in own for unit in leg.output_kw)
        output_kw = {unit: sum(leg.output_kw.get(unit, 0.0) * hours for leg, hours in own) / span for unit in units}
        served_kw = sum(leg.served_kw * hours for leg, hours in own) / span
        fell_kwh = was - kwh - (all_kwh - planned_kwh)
        found.append(_Fall(max(own[0][0].start, since), span, fell_kwh, planned_kwh, served_kw, output_kw))
    return found


def _legs(course: Course, name: str, since: datetime, size: float) -> list[_Leg]:
    """Up to now, from the last moment at which there was nothing to compare with or a cause was found."""
    site, store, legs = course.site, course.store, list[_Leg]()
    out = {*course.evidence.stopped, *site.out_of_service(course.now)}
    for stretch in course.stretches(since):
        start, end, adrift = stretch.start, stretch.end, stretch.adrift_kw is not None
        # With no set-points to follow, a device on the grid may do as it likes.
        entry = course.evidence.on_show(start) if adrift else None if stretch.cut_off else course.in_force(start)
        planned = track(store, entry.id) if entry else None
        if not (entry and planned and name in planned.levels_kwh):
            # The minutes before an island's first plan must not cost the reading that came before them.
            legs = [*legs, _Leg(start, end, True, 0.0, 0.0, {})] if adrift and end - start < _SHORTEST else []
            continue
        step = planned.step(start)
        output_kw = {unit: float(kw[step]) for unit, kw in planned.output_kw.items() if kw[step] > 1e-3}
        islanded, resized = bool(planned.islanded[step]), sizes_kwh(store.load(entry.id).site).get(name) != size
        if resized or out & output_kw.keys():
            legs = []
            continue
        if legs and legs[-1].islanded and not islanded:
            legs = []
        fall_kw = (planned.undelivered_kwh(name, start) - planned.undelivered_kwh(name, end)) / ((end - start) / _HOUR)
        legs.append(_Leg(start, end, islanded, max(fall_kw, 0.0), float(planned.served_kw[step]), output_kw))
    # How fast an island drained it says nothing of the time since the grid came back.
    over = any(leg.islanded and course.islanded_at(leg.start) for leg in legs) and not course.islanded_at(course.now)
    return [] if over else legs


def _suspects(course: Course, fall: _Fall, time: datetime) -> str:
    if not course.islanded_at(time):
        return "whether the grid is really there, and whether its inverter follows the plan"
    if not fall.served_kw:
        return "what it carries, since no plan for the island was there to follow"
    found, load_kw = [], course.evidence.load_kw(fall.since, time)
    if load_kw is not None and load_kw > FASTER * fall.served_kw:
        found.append(f"the load, which is metered at {load_kw:,.0f} kW where the plan serves {fall.served_kw:,.0f}")
    if fall.output_kw:
        found.append(f"that power really comes from {words.listed(fall.output_kw)} (is its breaker closed?)")
    if course.site.renewables:
        found.append(f"what comes from {words.listed(one.name for one in course.site.renewables)}")
    if load_kw is None:
        found.append("that load is shed as planned, and is no higher than forecast")
    return ", then ".join(found) or "its inverter and its gauge"
