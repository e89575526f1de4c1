"""What the tabs share: starting a study, following it, and finding the stored ones."""

from collections.abc import Callable, Sequence
from typing import TypeVar

from dash import html
from pydantic import BaseModel, ValidationError

from dashboard.ui import forms, parts, shell
from dashboard.ui.markup import Node
from dashboard.ui.tables import page_of, table
from dashboard.ui.view import Done, View, address
from engine import words
from engine.errors import DaybreakError, InputError, Problem
from engine.store.schema import Study

PATH = "/studies"
PLANS_OFFERED = 12
Summary = TypeVar("Summary", bound=BaseModel)
Fits = Callable[[Study], bool]


def here(view: View, tab: str, **query: object) -> str:
    return view.to(PATH, tab=tab, **query)


def start(view: View, tab: str, label: str, function: str, *args: object, **query: object) -> Done:
    """`function`, as `module:name`, returns the id of what it stored. `query` fills the form again."""
    job = view.service.queue.submit(function, *args, owner=view.owner, label=label, lane="study")
    return Done("", here(view, tab, job=job.id, **query))


def unfinished(view: View) -> Node:
    """What to show in the result's place for the address's job. None if it is done, or there is none."""
    if "job" not in view.query:
        return None
    job = view.service.queue.get(view.query["job"], view.owner)
    if job is None:
        advice = "It was started in another browser, or before the server restarted. If it finished, it is stored."
        return parts.empty(
            "This study is not yours to follow", advice, parts.link_button("Show the newest", view.link(job=None))
        )
    if job.status == "cancelled":
        return parts.empty("The study was cancelled", "It has no result. Run it again whenever you like.")
    if job.status == "failed":
        return parts.empty("The study failed", f"{job.error}\nThe operating plan is unchanged.", symbol="warning")
    if job.status != "done":
        advice = "Its progress is at the top. You can leave this page: the result is stored when it is done."
        return parts.empty("Working on it", advice, symbol="studies")
    return None


def chosen(view: View, kind: str, advice: str, fits: Fits = lambda study: True) -> Study | Node:
    """The study that the address names, by itself or by its job, else the newest that fits. Or why there is none."""
    if (waiting := unfinished(view)) is not None:
        return waiting
    job = view.service.queue.get(view.query.get("job", ""), view.owner)
    wanted = job.result if job else view.query.get("study")
    wanted = wanted or next((study.id for study in view.store.studies(kind) if fits(study)), None)
    if wanted is None:
        return parts.empty("Nothing has been run yet", advice, symbol="studies")
    try:
        return view.store.load_study(kind, str(wanted))
    except DaybreakError as error:
        return parts.empty("This study cannot be shown", str(error), symbol="warning")


def earlier(view: View, kind: str, describe: Callable[[Study], str | None]) -> Node:
    """Links to the stored studies, but for those that `describe` passes over."""
    described = [(study, text) for study in view.store.studies(kind) if (text := describe(study))]
    shown, pager = page_of(view, described, "earlier", 6)
    tab = view.query.get("tab")
    items = [
        html.Li(html.Div([html.A(text, href=view.to(PATH, tab=tab, study=study.id)), html.Small(study.id)]))
        for study, text in shown
    ]
    return parts.card("Stored", html.Ul(items, className="listing"), pager) if items else None


def summary_of(study: Study, model: type[Summary]) -> Summary | None:
    """None for one that another version of Daybreak wrote."""
    try:
        return model.model_validate(study.summary)
    except ValidationError:
        return None


def unreadable() -> Node:
    return parts.empty(
        "This study cannot be shown", "Another version of Daybreak wrote it. Run it again.", symbol="warning"
    )


def no_plan() -> Node:
    advice = "A study starts from a stored plan. Make one first."
    return parts.empty("There is no plan yet", advice, parts.link_button("Go to Today", "/"), symbol="today")


def plan_picker(view: View, tab: str) -> Node:
    entries = {entry.id: entry for entry in view.store.entries()[:PLANS_OFFERED]}
    entries |= {entry.id: entry for entry in (view.operating, view.entry) if entry}
    operating = view.operating and view.operating.id
    names = {
        key: ", ".join(
            ["Operating" if key == operating else view.clock.date(entry.start), entry.method]
            + ["what-if"] * shell.is_trial(entry)
            + [key[-8:]]
        )
        for key, entry in entries.items()
    }
    picker = forms.choice("Plan", "plan", names, view.entry.id if view.entry else "", wide=True)
    return forms.address_form(PATH, forms.hidden([("tab", tab)]), picker, instant=True)


def about(view: View, plan_id: str, heading: str, created_words: str) -> Node:
    """Which plan a result is about, said loudly if the strip above shows another."""
    link = html.A(plan_id, href=address("/", plan=plan_id))
    if view.entry is None or view.entry.id != plan_id:
        return parts.banner([html.Strong("This is about another plan, "), link, f". {heading}"], "info")
    return parts.muted(["Plan ", link, f". {heading} Run {created_words}."])


def figures_table(name: str, content: tuple[list[str], list[list[str]]]) -> Node:
    (first, *others), rows = content
    return table(
        name, [first, *(f">{header}" for header in others)], [[label, *map(_cell, rest)] for label, *rest in rows]
    )


def _cell(text: str) -> Node:
    """An interval goes under its estimate, which keeps the columns narrow."""
    value, bracket, interval = text.partition(" (")
    return [value, html.Br(), html.Small(interval.removesuffix(")"), className="muted")] if bracket else text


def caveats(notes: Sequence[str]) -> Node:
    return parts.card("Read it with this in mind", parts.bullets(notes)) if notes else None


def in_its_words(error: InputError) -> InputError:
    """Names the form's fields, where the engine names its arguments and the flag that sets a key."""
    fields = ("days", "seed", "method", "key", "values")
    return InputError(
        *(
            Problem(p.cause, p.remedy, place=words.label(p.place) if p.place in fields else p.place)
            for p in error.problems
        )
    )
