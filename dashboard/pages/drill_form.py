"""A drill's event: as an address, as a form, and as suggestions."""

import math
from datetime import timedelta

import pandas as pd

from dashboard.figures import series
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine import words
from engine.assess.event import Event
from engine.errors import refuse
from engine.site.settings import LONGEST_OUTAGE_HOURS

PATH = "/drills"
MOST_HOURS = LONGEST_OUTAGE_HOURS


def query_of(event: Event) -> dict[str, list[str]]:
    return {
        "start": [words.stamp(event.start)],
        "hours": [f"{event.hours:g}"],
        "without": list(event.without),
        "open": list(event.open_lines),
        "close": list(event.close_lines),
        "load": [f"{100 * event.load_scale:.10g}"] if event.load_scale != 1 else [],
        "announced": ["yes"] * event.announced,
    }


def link(view: View, event: Event) -> str:
    return view.to(PATH, **query_of(event))


def read(view: View, fields: Fields) -> Event:
    hours, load = forms.read_number(fields, "hours", "Length"), forms.read_number(fields, "load", "Load")
    if hours is None or not 0 < hours <= MOST_HOURS:
        raise refuse(f"Give a length above 0 and up to {MOST_HOURS} hours", place="Length")
    if load is not None and not 1 <= load <= 1000:
        raise refuse("Give a load from 1% to 1,000% of the forecast", place="Load")
    return Event(
        start=view.clock.read(fields.get("start", ""), "Start"),
        hours=hours,
        without=tuple(fields.getlist("without")),
        open_lines=tuple(fields.getlist("open")),
        close_lines=tuple(fields.getlist("close")),
        load_scale=1.0 if load is None else load / 100,
        announced="yes" in fields.getlist("announced"),
    )


def describe(view: View, event: Event) -> str:
    changes = [
        f"{verb} {words.listed(names)}"
        for verb, names in (("without", event.without), ("opening", event.open_lines), ("closing", event.close_lines))
        if names
    ]
    load = [f"load at {100 * event.load_scale:.10g}%"] if event.load_scale != 1 else []
    return ", ".join(
        [f"{view.clock.day_time(event.start)} for {event.hours:g} h", *["announced"] * event.announced, *changes, *load]
    )


def likeliest(view: View) -> Event:
    """An outage at the next window's opening, else at the next step."""
    steps = series.by_step(view.plan)
    first = steps.index[view.step(steps.index)]
    window = next((w for w in view.plan.summary.windows if w.end > first and w.start < view.span.end), None)
    start = max(first, steps.index[steps.index <= max(window.start, first)][-1]) if window else first
    return Event(start=start.to_pydatetime(), hours=math.ceil(steps.loc[start, "outage_hours"]) or 24)


def suggestions(view: View) -> dict[str, str]:
    """A few drills worth a click, by description."""
    base, site, clock = likeliest(view), view.plan.site, view.clock
    opening = "From" if series.by_step(view.plan).loc[base.start, "islanded"] else "The grid fails"
    events = {f"{opening} {clock.day_time(base.start)}, for {base.hours:g} h": base}
    earlier = max(base.start - timedelta(hours=3), pd.Timestamp(view.span.start).to_pydatetime())
    longer = base.model_copy(update={"start": earlier, "hours": min(MOST_HOURS, base.hours + 6)})
    text = f"Earlier and longer: {clock.day_time(earlier)}," if earlier < base.start else "Longer:"
    if longer != base:
        events[f"{text} for {longer.hours:g} h"] = longer
    events["For three days"] = base.model_copy(update={"hours": 72.0})
    generator = max(site.generators, key=lambda unit: unit.p_max_kw, default=None)
    store = max(site.storage, key=lambda unit: unit.capacity_kwh, default=None)
    for device in filter(None, (generator, store)):
        events[f"With {device.name} down as well"] = base.model_copy(update={"without": (device.name,)})
    events["With 20% more load"] = base.model_copy(update={"load_scale": 1.2})
    return {text: link(view, event) for text, event in events.items()}


def form(view: View, event: Event) -> Node:
    site, times = view.plan.site, series.by_step(view.plan).index
    starts = {words.stamp(time): view.clock.day_time(time) for time in times}
    titles = words.line_titles(site)
    ties = {line.line: titles[line.line] for line in site.lines if line.normally_open}
    lines = {line.line: titles[line.line] for line in site.lines if not line.normally_open}
    return forms.address_form(
        PATH,
        forms.keep(view, "plan"),
        forms.fields(
            forms.choice(
                "The grid fails at" if site.has_grid else "From", "start", starts, words.stamp(event.start), wide=True
            ),
            forms.amount("For (hours)", "hours", event.hours, max=MOST_HOURS, required=True),
            forms.amount("Load (%)", "load", 100 * event.load_scale, min=1, max=1000),
        ),
        forms.ticks("Notice", "announced", {"yes": "Announced: its start and end are known"}, ["yes"] * event.announced)
        if site.has_grid
        else None,
        forms.device_ticks(site, "Devices that fail", "without", event.without),
        parts.more(
            "Lines to open",
            forms.ticks("Open these lines", "open", lines, event.open_lines),
            shown=bool(event.open_lines),
        )
        if lines
        else None,
        parts.more(
            "Ties to close",
            forms.ticks("Close these ties", "close", ties, event.close_lines),
            shown=bool(event.close_lines),
        )
        if ties
        else None,
        forms.submit("Run the drill"),
    )
