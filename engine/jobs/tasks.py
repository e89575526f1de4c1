"""The work that makes and stores plans. Each is a plain function, run by the queue or in the caller's own process."""

from __future__ import annotations

import datetime as dt
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager
from dataclasses import dataclass
from functools import lru_cache
from pathlib import Path
from typing import TYPE_CHECKING

from filelock import Timeout

from engine.assess.plan import Plan, Progress
from engine.errors import DaybreakError, InputError
from engine.jobs import changes
from engine.jobs.departures import as_measured, departures
from engine.jobs.good_site import usable_site
from engine.jobs.outlook import outlook
from engine.jobs.position import approved_position
from engine.jobs.remainder import Remainder, covering, make_and_store, position_kept, with_state
from engine.jobs.starting import fitted, yielding_to
from engine.jobs.timetable import due
from engine.site.loading import load_site
from engine.site.schema import Site
from engine.store import Store
from engine.store.measured import islanded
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
    model_file: Path | None = None,
) -> Plan:
    """Plan `date`, or from now to the end of tomorrow, and store the plan.

    `overrides` are those already applied to `site`. They are kept with the plan, so that its re-plans have them too.
    """
    store, now, kept = store.with_readings_held(), utc(now), dict(overrides or {})
    if date:
        from engine.forecast.build import make_forecast

        forecast = make_forecast(site, date, now=now, files=files, cache=store.cache)
    else:
        forecast = outlook(site, store, now, files=files)
    # What is measured now says nothing of a day in the past, and the load's level nothing of one to come.
    found = departures(site, store, now) if now < forecast.end else []
    found = [one for one in found if one.code == "generator_stopped" or now >= forecast.start - forecast.step]
    (forecast, state), site = with_state(site, store, forecast, now, found), as_measured(site, found)
    state = yielding_to(state, site, kept)
    kept |= {"solver.method": method} if method else {}
    return make_and_store(
        site,
        store,
        forecast,
        state,
        kept,
        method=method,
        now=now,
        progress=progress,
        on_draft=on_draft,
        model_file=model_file,
    )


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
    plan = make_and_store(
        site,
        store,
        forecast,
        state,
        store.entry(plan_id).overrides | dict(overrides),
        method=site.settings.solver.method if "solver.method" in overrides else parent.summary.method,
        kind="what_if",
        parent=plan_id,
        changes=(*said, *position_kept(state)),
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
    folder: Path, store: Store, overrides: Overrides, now: dt.datetime | None, progress: Progress | None = None
) -> Outcome:
    """Make the plan that is due, unless another process has just made it."""
    site = load_site(folder, overrides)
    with _one_planner(store):
        store, now = store.with_readings_held(), utc(now)
        kind = due(site.settings, store, now)
        return _afresh(site, store, kind, now, progress) if kind else Outcome()


def watch(
    folder: Path, store: Store, overrides: Overrides, now: dt.datetime | None, progress: Progress | None = None
) -> Outcome:
    """Read the sources, and plan the remaining hours again if something that matters has changed."""
    with _one_planner(store):
        store, now = store.with_readings_held(), utc(now)
        try:
            site, fault = usable_site(folder, store, overrides)
            entry = covering(site, store, now)
            if entry is None:
                # No morning run will succeed while the site is broken, and the watch needs a plan to go on with.
                return _afresh(site, store, "manual", now, progress) if fault else Outcome()
            overdue = fault is not None and due(site.settings, store, now) == "morning"
            remainder = Remainder.of(site, store, entry, now, longer=overdue)
        except InputError as error:
            # The plan stands while its inputs are being mended, but an island needs a plan of its own.
            if islanded(store.readings(now), now)[0]:
                raise
            return Outcome(warning=str(error))
        why = remainder.reasons(store, now)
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
    site, fault = usable_site(folder, store, overrides)
    store.note(who, "asked for a re-plan", now=now)
    with _one_planner(store):
        store, now = store.with_readings_held(), utc(now)
        kind, entry = due(site.settings, store, now), covering(site, store, now)
        if fault and not islanded(store.readings(now), now)[0]:
            # Whoever asks is there to mend it, and may be asking for the sake of that very edit.
            raise fault
        if (kind and not fault) or entry is None:
            return str(_afresh(site, store, kind or "manual", now, progress).plan)
        remainder = Remainder.of(site, store, entry, now)
        return remainder.plan(store, [f"{who} asked for a new plan.", *remainder.reasons(store, now)], now, progress)


def _afresh(site: Site, store: Store, kind: str, now: dt.datetime, progress: Progress | None) -> Outcome:
    if progress:
        progress(0.0, "Reading the sources")
    found = departures(site, store, now)
    (forecast, state), site = with_state(site, store, outlook(site, store, now), now, found), as_measured(site, found)
    before = store.operating(now, site.settings.name)
    parent, said = None, []
    if before and before.covers(now):
        # An adopted what-if's assumptions end here, and that must not pass unseen.
        parent, said = before.id, changes.since(store.load(before.id), site)
    options = {"kind": kind, "parent": parent, "changes": (*said, *position_kept(state))}
    plan = make_and_store(site, store, forecast, state, {}, now=now, progress=progress, **options)
    return Outcome(plan.id, changes.blindness(forecast) or None)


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
