"""`daybreak drill` and `daybreak drills`."""

from __future__ import annotations

import re
from dataclasses import replace
from datetime import UTC, datetime, time, timedelta
from typing import TYPE_CHECKING, Annotated, Any

from typer import Option

from dashboard.cli.options import JsonOption, PlanOption, SetOption, SiteOption, StoreOption
from dashboard.cli.output import say, show_json, show_table
from dashboard.cli.workspace import Workspace, login_name
from engine.errors import InputError, Problem, refuse

if TYPE_CHECKING:
    from engine.assess.event import Drill, Event
    from engine.assess.plan import Plan, Summary

CLOCK_TIME = re.compile(r"([01]?\d|2[0-3]):([0-5]\d)", re.ASCII)
# These act only once the grid is lost. Any other key would be without effect, or at odds with the fixed schedule.
OUTAGE_KEYS = (
    "islanding.instant_trip_share",
    "islanding.v_m??_pu",
    "islanding.repair_*",
    "islanding.accepted_break_seconds",
    "lost_load.*",
    "buses.*.priority",
    "buses.*.continuous",
    "generators.*.start_delay_minutes",
    "generators.*.emergency_min_kw",
    "generators.*.start_failure_share",
    "generators.*.mean_hours_to_failure",
    "*.availability",
    "*.grid_forming",
)


def drill(
    start: Annotated[
        str | None,
        Option(metavar="HH:MM", help="The site's time, the first such in the plan. Or a date too: 2021-03-11T14:00."),
    ] = None,
    hours: Annotated[float | None, Option(metavar="N", help="For how long the grid is lost, up to 336.")] = None,
    without: Annotated[list[str] | None, Option(metavar="DEVICE", help="A device that fails. Repeatable.")] = None,
    open_lines: Annotated[list[str] | None, Option("--open", metavar="LINE", help="A line lost. Repeatable.")] = None,
    close_lines: Annotated[
        list[str] | None, Option("--close", metavar="LINE", help="A tie to close. Repeatable.")
    ] = None,
    load_scale: Annotated[float | None, Option(metavar="X", help="Multiplies the load, such as by 1.2.")] = None,
    announced: Annotated[bool, Option("--announced", help="Its start and end are known in advance.")] = False,
    save: Annotated[str | None, Option(metavar="NAME", help="Keep the drill under this name.")] = None,
    saved: Annotated[str | None, Option(metavar="NAME", help="Run a saved drill. Other flags replace its own.")] = None,
    plan_id: PlanOption = None,
    site: SiteOption = None,
    store: StoreOption = None,
    settings: SetOption = None,
    as_json: JsonOption = False,
) -> None:
    """Meet a plan with an outage.

    Shows who goes dark and when, how long critical load lasts, and the steps to take. The plan stays as it is.
    """
    if saved is None and (start is None or hours is None):
        raise refuse("A drill needs --start and --hours", "Such as --start 14:00 --hours 4; or name one with --saved")
    work = Workspace(site, store, settings)
    plan = work.plan(plan_id)

    from dashboard.cli.reports import show_drill
    from dashboard.documents import drill_result

    fields: dict[str, Any] = {}
    if saved is not None:
        known = work.store.drills(plan)
        if saved not in known:
            raise refuse(f"There is no saved drill {saved!r}", "`daybreak drills` lists them", place="--saved")
        fields = dict(known[saved])
    given = {
        "start": None if start is None else start_in(plan.summary, start),
        "hours": hours,
        "without": without,
        "open_lines": open_lines,
        "close_lines": close_lines,
        "load_scale": load_scale,
        "announced": announced or None,
    }
    event = _event(fields | {name: value for name, value in given.items() if value is not None})
    result = _run(plan, event, work.overrides)
    if save is not None:
        work.store.save_drill(save, event, login_name(), plan.summary.timezone)
        say(f"Saved as {save!r}{', without its --set' if settings else ''}. Run it on a later plan with --saved.")
    if as_json:
        show_json(drill_result(result))
    else:
        show_drill(result, plan.site, work.store.entry(plan.id), settings or ())


def drills(
    delete: Annotated[str | None, Option(metavar="NAME", help="Delete this one first.")] = None,
    site: SiteOption = None,
    store: StoreOption = None,
    as_json: JsonOption = False,
) -> None:
    """List the saved drills, or delete one."""
    from engine.words import Clock

    work = Workspace(site, store)
    if delete is not None:
        if delete not in work.store.drills():
            raise refuse(f"There is no saved drill {delete!r}", "`daybreak drills` lists them", place="--delete")
        work.store.delete_drill(delete, login_name())
        say(f"Deleted {delete!r}.")
    plan = work.store.load() if work.store.operating() else None
    events = work.store.drills(plan)
    if as_json:
        show_json(events)
    elif events:
        zone = plan.summary.timezone if plan else "UTC"
        rows = [
            (
                name,
                Clock(zone).time(event.start),
                f"{event.hours:g}",
                *(", ".join(names) or "–" for names in (event.without, event.open_lines, event.close_lines)),
                f"{event.load_scale:g}",
            )
            for name, event in events.items()
        ]
        show_table(rows, ("Name", f"Start ({zone})", "Hours", "Without", "Open", "Close", "Load scale"))
    else:
        say("There are no saved drills. Keep one with `daybreak drill --save NAME`.")


def start_in(plan: Summary, text: str) -> datetime:
    """The instant that --start means: for a clock time, the first in the plan at which the site's clocks show it."""
    from engine.words import Clock

    clock = Clock(plan.timezone)
    if re.match(r"\d{4}-\d\d-\d\d[T ]\d", text):
        return clock.read(text, "--start")
    if not (parts := CLOCK_TIME.fullmatch(text.strip())):
        raise refuse(f"{text!r} is not a time", "Write it as 14:00, or as 2021-03-11T14:00", place="--start")
    wanted = time(int(parts[1]), int(parts[2]))
    # Walking the minutes meets a repeated hour in order, and never a skipped one.
    moment = plan.start.astimezone(UTC)
    while moment < plan.end:
        if clock.local(moment).time() == wanted:
            return moment
        moment += timedelta(minutes=1)
    cause = f"The site's clocks never show {wanted:%H:%M} in this plan, {clock.span(plan.start, plan.end, dated=True)}"
    raise refuse(cause, "Choose another time, or another plan with --plan", place="--start")


def _run(plan: Plan, event: Event, overrides: dict[str, object]) -> Drill:
    from engine.assess.drill import run_drill
    from engine.site.overrides import apply_overrides, first_beyond

    if not overrides:
        return run_drill(plan, event)
    site = apply_overrides(plan.site, overrides)
    if key := first_beyond(plan.site, overrides, OUTAGE_KEYS):
        remedy = "Use --without or --load-scale; or run `daybreak what-if` with it, and drill that plan"
        raise refuse("A drill meets a fixed plan, which was not made with this", remedy, "--set", key)
    # Compiled models are kept by the plan's id, so a changed site needs an id of its own.
    varied = replace(plan, site=site, summary=plan.summary.model_copy(update={"id": f"{plan.id} {overrides}"}))
    result = run_drill(varied, event)
    return replace(result, summary=result.summary.model_copy(update={"plan": plan.id}))


def _event(fields: dict[str, Any]) -> Event:
    from pydantic import ValidationError

    from engine.assess.event import Event

    try:
        return Event(**fields)
    except ValidationError as error:
        faults = ((fault["msg"], f"--{fault['loc'][0]}".replace("_", "-")) for fault in error.errors())
        raise InputError(*(Problem(cause, place=flag) for cause, flag in faults)) from None
