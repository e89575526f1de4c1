"""The work that makes and stores plans. Each is a plain function, run by the queue or in the caller's own process."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING, Any

from filelock import Timeout

from engine.assess.plan import Plan, Progress
from engine.errors import DaybreakError, InputError
from engine.forecast.horizon import horizon
from engine.forecast.schema import Forecast
from engine.jobs import changes
from engine.jobs.starting import approved_position, fitted, islanded, starting_state, yielding_to
from engine.jobs.timetable import due
from engine.site.loading import load_site
from engine.site.overrides import apply_overrides
from engine.site.schema import Site
from engine.site.state import State
from engine.store import Entry, Store
from engine.store.schema import utc

if TYPE_CHECKING:
    from engine.assess.event import Drill, Event
    from engine.site.settings import Method

Overrides = Mapping[str, object]
OnDraft = Callable[[Plan], None]
PLANNING_LOCK_SECONDS = 1800


@dataclass(frozen=True)
class Outcome:
    plan: str | None = None
    warning: str | None = None
    """Why the sources could not be compared with the plan."""


def plan_now(
    site: Site,
    store: Store,
    *,
    date: dt.date | str | None = None,
    method: Method | None = None,
    files: Mapping[str, Path] | None = None,
    overrides: Overrides | None = None,
    now: dt.datetime | None = None,
    progress: Progress | None = None,
    on_draft: OnDraft | None = None,
) -> Plan:
    """Plan `date`, or from now to the end of tomorrow, and store the plan.

    `overrides` are those already applied to `site`. They are kept with the plan, so that its re-plans have them too.
    """
    now, kept = utc(now), dict(overrides or {})
    forecast = _forecast(site, store, now, date=date, files=files)
    state = yielding_to(starting_state(site, store, forecast, now), site, kept)
    kept |= {"solver.method": method} if method else {}
    return _make(site, store, forecast, state, kept, method=method, now=now, progress=progress, on_draft=on_draft)


def what_if(
    store: Store,
    plan_id: str,
    overrides: Overrides,
    who: str,
    now: dt.datetime | None = None,
    progress: Progress | None = None,
    on_draft: OnDraft | None = None,
) -> str:
    """Plan again from a stored plan's own forecast and state. Returns the id of the stored what-if."""
    from engine.jobs.variation import varied_forecast, varied_site

    store = _kept_open(store.folder)
    parent = store.load(plan_id)
    site = varied_site(parent, overrides)
    forecast = varied_forecast(parent, site)
    said = changes.differences(parent.site, site)
    if any(key.startswith("buses.") and key.endswith((".load_kw", ".load_kvar")) for key in overrides):
        said.append("A bus's load sets only its share of the forecast total; adjust.load_scale changes the total.")
    position = parent.state.position_kw | approved_position(site, store, forecast)
    state = fitted(
        yielding_to(parent.state.model_copy(update={"position_kw": position}), site, overrides), site, forecast
    )
    plan = _make(
        site,
        store,
        forecast,
        state,
        store.entry(plan_id).overrides | dict(overrides),
        method=site.settings.solver.method if "solver.method" in overrides else parent.summary.method,
        kind="what_if",
        parent=plan_id,
        changes=(*said, *_position_kept(state)),
        now=utc(now),
        progress=progress,
        on_draft=on_draft,
    )
    store.note(who, "ran what-if", plan.id, " ".join(said), now)
    return plan.id


def drill(store: Store, plan_id: str, event: Event) -> Drill:
    from engine.assess.drill import run_drill

    return run_drill(_kept_open(store.folder).load(plan_id), event)


def prepare_drills(store: Store, plan_id: str) -> None:
    from engine.assess.event import Event

    drill(store, plan_id, Event(start=store.entry(plan_id).start, hours=4, load_scale=1.0))


def morning(
    folder: Path, store: Store, overrides: Overrides, now: dt.datetime, progress: Progress | None = None
) -> Outcome:
    """Make the plan that is due, unless another process has just made it."""
    site = load_site(folder, overrides)
    with _one_planner(store):
        kind = due(site.settings, store, now)
        return Outcome(_afresh(site, store, kind, now, progress) if kind else None)


def watch(
    folder: Path, store: Store, overrides: Overrides, now: dt.datetime, progress: Progress | None = None
) -> Outcome:
    """Read the sources, and plan the remaining hours again if something that matters has changed."""
    with _one_planner(store):
        try:
            site = load_site(folder, overrides)
            entry = _with_hours_left(site, store, now)
            if entry is None:
                return Outcome()
            remainder = _Remainder.of(site, store, entry, now)
        except InputError as error:
            # The plan stands while its inputs are being mended, but an island needs a plan of its own.
            if islanded(store.readings(), now)[0]:
                raise
            return Outcome(warning=str(error))
        why = changes.reasons(remainder.parent, remainder.site, remainder.forecast, remainder.state)
        return Outcome(remainder.plan(store, why, now, progress) if why else None, remainder.blindness)


def replan(
    folder: Path,
    store: Store,
    overrides: Overrides,
    who: str,
    now: dt.datetime | None = None,
    progress: Progress | None = None,
) -> str:
    """Plan the remaining hours again on request. Returns the new plan's id."""
    site = load_site(folder, overrides)
    store.note(who, "asked for a re-plan", now=now)
    with _one_planner(store):
        now = utc(now)
        kind, entry = due(site.settings, store, now), _with_hours_left(site, store, now)
        if kind or entry is None:
            return _afresh(site, store, kind or "manual", now, progress)
        remainder = _Remainder.of(site, store, entry, now)
        why = changes.reasons(remainder.parent, remainder.site, remainder.forecast, remainder.state)
        return remainder.plan(store, [f"{who} asked for a new plan.", *why], now, progress)


@dataclass(frozen=True)
class _Remainder:
    """The hours that a plan has left, as they look now."""

    parent: Plan
    site: Site
    overrides: Overrides
    forecast: Forecast
    state: State

    @classmethod
    def of(cls, site: Site, store: Store, entry: Entry, now: dt.datetime) -> _Remainder:
        # What an adopted what-if assumed still holds, unless the site has lost the thing that it names.
        overrides = entry.overrides
        try:
            site = apply_overrides(site, overrides)
        except InputError:
            overrides = {}
            for key, value in entry.overrides.items():
                with suppress(InputError):
                    site, overrides[key] = apply_overrides(site, {key: value}), value
        forecast = _forecast(site, store, now, end=entry.end)
        return cls(store.load(entry.id), site, overrides, forecast, starting_state(site, store, forecast, now))

    @property
    def blindness(self) -> str | None:
        lost = changes.blinded(self.parent, self.forecast)
        return (
            f"The {' and '.join(lost)} that plan {self.parent.id} was made from cannot be read now." if lost else None
        )

    def plan(self, store: Store, why: list[str], now: dt.datetime, progress: Progress | None) -> str:
        if progress:
            progress(0.01, why[0])
        said = [*why, *filter(None, [self.blindness]), *changes.differences(self.parent.site, self.site)]
        options = {"kind": "replan", "parent": self.parent.id, "changes": (*said, *_position_kept(self.state))}
        return _make(
            self.site, store, self.forecast, self.state, self.overrides, now=now, progress=progress, **options
        ).id


def _afresh(site: Site, store: Store, kind: str, now: dt.datetime, progress: Progress | None) -> str:
    if progress:
        progress(0.0, "Reading the sources")
    forecast = _forecast(site, store, now)
    state = starting_state(site, store, forecast, now)
    before = store.operating(now, site.settings.name)
    parent, said = None, []
    if before and before.covers(now):
        # An adopted what-if's assumptions end here, and that must not pass unseen.
        parent, said = before.id, changes.differences(store.load(before.id).site, site)
    options = {"kind": kind, "parent": parent, "changes": (*said, *_position_kept(state))}
    return _make(site, store, forecast, state, {}, now=now, progress=progress, **options).id


def _make(site: Site, store: Store, forecast: Forecast, state: State, overrides: Overrides, **options: Any) -> Plan:
    from engine.planning import make_plan

    plan = make_plan(site, forecast, state, **options)
    store.save(plan, overrides)
    return plan


def _forecast(site: Site, store: Store, now: dt.datetime, **options: Any) -> Forecast:
    from engine.forecast.build import make_forecast

    start = None if options.get("date") else _island_start(store, now)
    return make_forecast(site, start=start, now=now, cache=store.cache, **options)


def _island_start(store: Store, now: dt.datetime) -> dt.datetime | None:
    """An island cannot wait for the next step, so its plan starts with the one under way."""
    return now if islanded(store.readings(), now)[0] else None


def _with_hours_left(site: Site, store: Store, now: dt.datetime) -> Entry | None:
    settings = site.settings
    entry = store.operating(now, settings.name)
    start = horizon(settings.timezone, settings.step_minutes, start=_island_start(store, now), now=now).start
    return entry if entry and entry.covers(now) and start < entry.end else None


def _position_kept(state: State) -> list[str]:
    return (
        [f"The grid position is kept as it was fixed, in {len(state.position_kw)} steps."] if state.position_kw else []
    )


@contextmanager
def _one_planner(store: Store) -> Iterator[None]:
    with ExitStack() as held:
        try:
            held.enter_context(store.disk.lock("planning", PLANNING_LOCK_SECONDS))
        except Timeout as error:
            raise DaybreakError("Another copy of Daybreak has been planning in this store for half an hour.") from error
        except OSError as error:
            raise DaybreakError(f"Cannot write to the store {store.folder}: {error.strerror}.") from error
        yield


@lru_cache(maxsize=1)
def _kept_open(folder: Path) -> Store:
    """A warm worker keeps the plans that it has read."""
    return Store(folder)
