"""Measurements that contradict the plans, and the site as it must then be planned."""

from collections.abc import Iterator
from dataclasses import dataclass
from datetime import datetime, timedelta
from typing import Literal

from engine.assess.plan import Plan
from engine.errors import refuse
from engine.jobs.charging import left_short
from engine.jobs.course import Course
from engine.jobs.drain import drains
from engine.jobs.low_output import low_outputs
from engine.jobs.slack import sizes_kwh
from engine.records import Finding
from engine.site.schema import Site
from engine.store import Store
from engine.store.exports.document import local

Code = Literal[
    "falling_fast",
    "generator_stopped",
    "generator_unplanned",
    "level_stuck",
    "load_high",
    "output_low",
    "vehicle_behind",
]
FAR_ABOVE = 1.25
"""Times the load that a plan expects."""
_LEAST_EXCESS = 0.1
"""Of the forecast's peak, so that a kettle at night is no news."""
_SUSTAINED = timedelta(minutes=30)
_MOST_SCALE = 10.0
_SETTLING = timedelta(minutes=15)
"""The least time between two plans for one vehicle."""


@dataclass(frozen=True)
class Departure:
    code: Code
    name: str
    title: str
    cause: str
    consequence: str
    action: str
    load_scale: float = 0.0
    """The metered load over the forecast."""
    despite: str | None = None
    """A plan that does not answer it, even if it was made for an earlier one of its kind."""
    empty_at: datetime | None = None
    """Where a level falls too fast. No plan answers that, since none knows the cause."""

    @property
    def text(self) -> str:
        return f"{self.cause} {self.consequence} {self.action}"

    @property
    def unanswerable(self) -> bool:
        """It voids the figures of every plan, old or new, for as long as it lasts."""
        return self.empty_at is not None or self.code == "output_low"

    @property
    def finding(self) -> Finding:
        words = {"cause": self.cause, "consequence": self.consequence, "action": self.action}
        return Finding(code=self.code, severity="warning", subjects=(self.name,) * bool(self.name), **words)

    def known_to(self, plan: Plan) -> bool:
        adjust = plan.site.settings.adjust
        if plan.id == self.despite:
            return False
        if self.code == "generator_stopped":
            return self.name in adjust.devices_out
        if self.code == "output_low":
            return True  # a new plan would have the same forecast
        if self.code == "load_high":
            return self.load_scale <= FAR_ABOVE * adjust.load_scale
        return any(one.code == self.code and self.name in one.subjects for one in plan.forecast.findings)


def departures(site: Site, store: Store, now: datetime) -> list[Departure]:
    course = Course(site, store, now, now)
    return [one for find in (_falling, _generators, _stuck, _load, _output, _vehicles) for one in find(course)]


def as_measured(site: Site, found: list[Departure]) -> Site:
    """Without the generators that did not run, and with the load that is metered."""
    adjust = site.settings.adjust
    out = (*adjust.devices_out, *(one.name for one in found if one.code == "generator_stopped"))
    scale = max([adjust.load_scale, *(one.load_scale for one in found)])
    changed = adjust.model_copy(update={"devices_out": out, "load_scale": scale})
    return site if changed == adjust else site.with_settings(adjust=changed)


def keep_stopped(site: Site, store: Store, now: datetime) -> None:
    """One that the operator has taken out of service is theirs to bring back."""
    stopped = Course(site, store, now, now).evidence.stopped if site.generators else {}
    for name in stopped.keys() & set(site.settings.adjust.devices_out):
        store.devices.vouch(name, now)
    store.devices.keep_stopped(stopped)


def vouch(site: Site, store: Store, name: str, who: str, now: datetime) -> None:
    """Someone says that a generator works, or that a store's or tank's reading is right."""
    names = dict.fromkeys([*(unit.name for unit in site.generators), *sizes_kwh(site)])
    if name not in names:
        raise refuse(f"The site has no generator, battery or spring {name!r}", f"It has: {', '.join(names) or 'none'}")
    store.devices.vouch(name, now)
    store.note(who, "said that a device works", name, now=now)


def _at(course: Course, time: datetime) -> str:
    return local(time, course.site.settings.timezone, "%a %H:%M")


def _falling(course: Course) -> Iterator[Departure]:
    for one in sorted(drains(course), key=lambda one: one.empty_at):
        when = "is empty at" if one.empty_at > course.now else "has been empty since"
        yield Departure(
            "falling_fast",
            one.name,
            "Energy falls too fast",
            f"{one.name} falls by {one.kw:,.0f} kWh an hour, not the {one.planned_kw:,.0f} planned.",
            f"At this rate it {when} {_at(course, one.empty_at)}.",
            f"Check {one.check}.{' Shed what load you can.' * course.islanded_at(course.now)}",
            empty_at=one.empty_at,
        )


def _generators(course: Course) -> Iterator[Departure]:
    site, evidence = course.site, course.evidence
    for unit in site.generators:
        name = unit.name
        if (since := evidence.stopped.get(name)) and name not in site.settings.adjust.devices_out:
            cause = f"{name} should have run from {_at(course, since)}, and was measured off."
            if (word := evidence.words.get(name)) and word[0] < since and not word[1].on:
                # A contact that reports only changes says no more when a start fails, so silence counts as off.
                cause = f"{name} should have run from {_at(course, since)}, and has not been heard of since "
                cause += f"{_at(course, word[0])}, when it was off."
            if any((one.what, one.end) == (name, since) for one in site.outages):
                cause = f"{name} was due back in service {_at(course, since)}, and nobody has confirmed it."
            action = "Start it, or say that it works under Site, Outages."
            yield Departure(
                "generator_stopped", name, "A generator is not counted on", cause, "Plans do without it.", action
            )
        elif (since := evidence.unasked(name)) and not evidence.uncovered(course.now):
            cause = f"{name} has been running since {_at(course, since)}, and the plan has it off."
            consequence = "The plan's costs and levels do not hold."
            # It may be all that carries the load, so nobody is told to stop it.
            action = "Leave it on while the load needs it."
            if not course.islanded_at(course.now):
                action = "The grid may have failed: check that first, and report it."
            if site.tanks.of(name):
                consequence = "It is taken to burn fuel for all the load that it can carry."
                action += " Report the fuel in its tank."
            yield Departure("generator_unplanned", name, "A generator runs unplanned", cause, consequence, action)


def _stuck(course: Course) -> Iterator[Departure]:
    for name, level in course.levels().items() if course.evidence.seen.steady else ():
        if level.stuck:
            since, kwh = course.evidence.seen.steady[name]
            per_unit, symbol = course.site.tanks.measure(name)
            read, counted = (f"{value / per_unit:,.0f} {symbol}" for value in (kwh, level.kwh))
            yield Departure(
                "level_stuck",
                name,
                "A level does not move",
                f"{name} has read {read} since {_at(course, since)}, although it should have been drawn on.",
                f"It or its gauge may have failed, so it counts as {counted}.",
                "Check it. Under Site, Outages, say that it works or take it out of service.",
            )


def _output(course: Course) -> Iterator[Departure]:
    for one in low_outputs(course):
        name = "The PV" if one.kind == "pv" else "Wind power"
        yield Departure(
            "output_low",
            "",
            f"{name} gives far less than planned",
            f"{name} was metered at {one.kw:,.0f} kW, where {one.planned_kw:,.0f} were planned.",
            "Survival may be shorter than plans show.",
            "Check it and its meter. If it will stay down, take it out of service under Site, Outages.",
        )


def _vehicles(course: Course) -> Iterator[Departure]:
    entry = course.followed
    for one in left_short(course):
        yield Departure(
            "vehicle_behind",
            one.name,
            "A vehicle would leave short",
            f"By its last reading {one.name} holds about {one.kwh:,.0f} kWh. The plan in force would send it off "
            f"{_at(course, one.leaves)} with {one.leaves_kwh:,.0f} of the {one.needs_kwh:,.0f} kWh that it needs.",
            "New plans start from that reading.",
            "Approve the new plan, and check the charger.",
            despite=entry.id if entry and course.now - entry.created >= _SETTLING else None,
        )


def _load(course: Course) -> Iterator[Departure]:
    """Far above the forecast in every interval of the last half hour that was metered."""
    rows, site, store = course.evidence.load, course.site, course.store
    fresh_for = timedelta(minutes=site.settings.schedule.state_max_age_minutes)
    if rows.empty or (last := rows["end"].max()) < course.now - fresh_for:
        return
    rows = rows[rows["end"] > last - _SUSTAINED]
    if (rows["end"] - rows["start"]).sum() < _SUSTAINED * 0.8:
        return
    scale, expected, entries = site.settings.adjust.load_scale, [], store.contenders(site.settings.name, course.now)
    for row in rows.itertuples():
        if (entry := store.first_whole(e for e in entries if e.start <= row.start < e.end)) is None:
            return
        series = store.load(entry.id).forecast.series["load_kw"]
        kw = float(series.asof(row.start))
        if kw <= 0 or row.kw <= scale * max(FAR_ABOVE * kw, kw + _LEAST_EXCESS * series.max()):
            return
        expected.append(kw)
    metered_kw, forecast_kw = float(rows["kw"].mean()), sum(expected) / len(expected)
    needed = min(round(metered_kw / forecast_kw, 2), _MOST_SCALE)
    yield Departure(
        "load_high",
        "",
        "The load is far above the forecast",
        f"The load is metered at {metered_kw:,.0f} kW, where {forecast_kw * scale:,.0f} were forecast.",
        f"While that lasts, plans take {needed:g} times the forecast.",
        "Find what draws it, or check the meter.",
        needed,
    )
