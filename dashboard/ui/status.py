"""What the browser asks for every few seconds: work under way, failures, and whether its page is out of date."""

from typing import Any

from dash import html

from dashboard.ui import forms, parts, wording
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine import words
from engine.errors import DaybreakError
from engine.jobs.concerns import Concern
from engine.jobs.loop import WATCHING
from engine.jobs.queue import Job
from engine.jobs.service import SITE_OWNER

REDRAW_SECONDS = 300
PLACES = {
    "watch_blind": ("Sources", "/site?tab=sources"),
    "link_down": ("Live link", "/site?tab=link"),
    "reading_questioned": ("Measured state", "/site?tab=state"),
}


def plan_shown(view: View) -> str | None:
    """The operating plan's id, on a page that follows it."""
    return view.operating.id if view.operating and "plan" not in view.query else None


def pulse(view: View) -> dict[str, Any]:
    """The page is drawn again when its `stamp` changes."""
    jobs = view.service.queue.jobs(view.owner)
    busy = view.service.planning() is not None or any(not job.finished for job in jobs)
    try:
        entry = view.entry
    except DaybreakError:
        entry = None
    stamp = (
        view.operating and view.operating.id,
        entry and (entry.approval is not None, entry.adoption is not None),
        view.store.status().failed_at,
        [(concern.kind, concern.critical) for concern in view.concerns] if view.path == "/" else None,
        # With no plan to show, the page itself says whether one is being made.
        view.operating is None and view.service.planning() is not None,
        [(job.id, job.finished, job.draft and job.draft.summary.objective) for job in jobs],
        int(view.now.timestamp()) // REDRAW_SECONDS,
    )
    return {
        "url": view.url,
        "stamp": repr(stamp),
        "clock": view.clock.time(view.now),
        "pulse_ms": 500 if busy else 3000,
    }


def banners(view: View, shown: str | None) -> list[Node]:
    """`shown` is what `plan_shown` gave when the page was drawn."""
    items = []
    status = view.store.status()
    if planning := view.service.planning():
        items.append(_progress("Making a new plan", planning, "normal"))
    elif refusal := _failed_request(view):
        text = [html.Strong("The re-plan failed. "), refusal]
        items.append(parts.banner(text, "critical", forms.action_button(view, "replan", "Try again now")))
    elif status.failure:
        when = f" at {view.clock.day_time(status.failed_at)}" if status.failed_at else ""
        retry = f" It is tried again at {view.clock.day_time(status.retry_at)}." if status.retry_at else ""
        kept = " The last good plan stays on screen." if view.operating else ""
        text = [html.Strong(f"The last run failed{when}. "), f"{status.failure}\n{(kept + retry).strip()}"]
        items.append(parts.banner(text, "critical", forms.action_button(view, "replan", "Try again now")))
    elif view.operating and (health := view.service.health(view.now)).old:
        text = [html.Strong("The operating plan is old. "), health.message]
        items.append(parts.banner(text, "warning", forms.action_button(view, "replan", "Plan now")))
    items += [_concern(view, concern) for concern in view.concerns]
    if status.notice_failure:
        items.append(parts.banner([html.Strong("A notice could not be sent. "), status.notice_failure], "warning"))
    if shown and view.operating and shown != view.operating.id:
        text = [html.Strong("There is a newer operating plan. "), "This page still shows the one before."]
        items.append(parts.banner(text, "warning", parts.link_button("Show it", view.link())))
    for job in view.service.queue.jobs(view.owner):
        if not job.finished:
            cancel = forms.action_button(view, "cancel", "Cancel", small=True, job=job.id)
            items.append(_progress(words.capitalised(job.label), job, "trial", cancel))
    return items


def _concern(view: View, concern: Concern) -> Node:
    name, url = PLACES.get(concern.kind, ("", view.url))
    door = parts.link_button(name, url, small=True) if url != view.url else None
    text = [html.Strong(f"{concern.title}. "), wording.changes(concern.text)]
    return parts.banner(text, "critical" if concern.critical else "warning", door, folds=True)


def _failed_request(view: View) -> str | None:
    """Why the last re-plan on request made no plan, unless one has been made since."""
    runs = (job for job in view.service.queue.jobs(SITE_OWNER) if job.label != WATCHING or job.result)
    last = next(runs, None)
    return last.error if last and last.error != view.store.status().failure else None


def _progress(title: str, job: Job, tone: parts.Tone, *tools: Node) -> Node:
    doing = "Waiting its turn" if job.status == "queued" else words.capitalised(job.message)
    bar = html.Progress(value=f"{job.progress:.2f}", max=1, **parts.attributes(aria_label=title))
    return parts.banner([html.Strong(f"{title}. "), doing], tone, bar, *tools, symbol="history")
