"""Drills: the plan, unchanged, met by an outage."""

from functools import lru_cache
from typing import Any

import pandas as pd
from dash import html

from dashboard.figures import dispatch, series
from dashboard.pages import drill_form, playback
from dashboard.pages.network import time_slider
from dashboard.ui import forms, parts, shell
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.tables import paged_table, table
from dashboard.ui.view import Done, Page, View
from engine import words
from engine.assess.event import Drill, Event
from engine.errors import DaybreakError
from engine.jobs.service import Service
from engine.store.exports.outdated import is_withheld
from engine.words import number

STEPS_SHOWN = 10


@lru_cache(maxsize=16)
def _solved(service: Service, plan_id: str, event: Event) -> Drill:
    """Plans never change, so the slider and the back button need no second solve."""
    return service.drill(plan_id, event)


def render(view: View) -> Node:
    event, result, below = drill_form.likeliest(view), _introduction(view), None
    if "start" in view.query:
        try:
            event = drill_form.read(view, view.query)
            drill = _solved(view.service, view.plan.id, event)
            result, below = _result(view, drill), _detail(view, drill)
        except DaybreakError as error:
            result = parts.banner([html.Strong("This drill cannot be run. "), str(error)], "warning")
    else:
        view.service.prepare_drills(view.plan.id)
    return [
        parts.heading("Drills", "Meet the plan with an outage. Nothing is switched, and the plan does not change."),
        parts.columns(
            parts.stack(parts.card("The event", drill_form.form(view, event)), _saved(view, event if below else None)),
            parts.stack(result),
            split="answer-first",
        ),
        below,
    ]


def _introduction(view: View) -> Node:
    advice = "See who goes dark, how long critical load lasts, and the steps to take. Or start from one of these."
    return parts.empty("Choose an event and run it", advice, parts.doors(drill_form.suggestions(view)), symbol="drills")


def _result(view: View, drill: Drill) -> Node:
    summary = drill.summary
    has_critical = series.survival_class(view.plan) == "critical"
    black = any(finding.code == "black_start" for finding in summary.findings)
    tone: parts.Tone = "critical" if not summary.survives else "warning" if black else "trial"
    live = [island for island in summary.islands if island.leader]
    rough = bool(live) and not all(island.smooth for island in live)
    short_kw = sum(island.changeover_short_kw for island in live)
    if not live:
        change_over = parts.tile("Change-over", "None", "No source can form a grid", tone="critical")
    elif rough and not black:
        wait = words.duration(summary.break_seconds / 3600, up=True) if summary.break_seconds else "A short"
        change_over = parts.tile("Change-over", f"{wait} break", "Within the break that the site accepts")
    elif rough:
        change_over = parts.tile(
            "Change-over", "Black start", f"Short of headroom by {words.amount(short_kw, 'kW')}", tone="warning"
        )
    else:
        dark = len(summary.islands) - len(live)
        led = f"Led by {words.listed(str(island.leader) for island in live)}"
        change_over = parts.tile(
            "Change-over",
            "Smooth",
            led,
            parts.badge(f"{words.count(dark, 'part')} dark", "warning") if dark else None,
        )
    whole = summary.critical_survival_hours >= len(playback.times_of(drill)) * drill.schedule.step_hours
    shed_at_once = words.lasting(summary.critical_survival_hours, whole)
    lasts = parts.tile(
        "Critical load lasts",
        words.lasting(summary.critical_hours_as_run, summary.survives) if has_critical else words.UNKNOWN,
        parts.badge("After a black start", "warning")
        if black and has_critical and summary.critical_hours_as_run
        else None,
        f"If these steps are followed. With other load shed at once: {shed_at_once}."
        if has_critical
        else "No load is marked as critical",
        tone="normal" if summary.survives else "critical",
    )
    chance = parts.tile(
        "Chance of lasting",
        words.percent(summary.chance_served),
        f"All {summary.event.hours:g} h, with other load shed at once.",
        explain="Over sampled forecast errors, generators that do not start or stop, and batteries that do not work.",
    )
    steps = [(step.time, step.text, None) for step in summary.instructions]
    return [
        parts.verdict(
            f"Drill · {drill_form.describe(view, summary.event)}", _headline(view, drill), tone, rest=summary.verdict
        ),
        parts.tiles(
            lasts,
            chance if has_critical else None,
            change_over if view.plan.site.has_grid or black or not live else None,
            parts.tile(
                "Unserved energy",
                words.amount(summary.unserved_kwh, "kWh"),
                f"Of which critical: {words.amount(summary.critical_unserved_kwh, 'kWh')}",
            ),
        ),
        parts.card("What ran out first", html.P(summary.ran_out)) if summary.ran_out else None,
        parts.card(
            "Steps to take, in order",
            parts.agenda(steps[:STEPS_SHOWN], view.clock),
            parts.more(
                words.count(len(steps) - STEPS_SHOWN, "more step"), parts.agenda(steps[STEPS_SHOWN:], view.clock)
            )
            if len(steps) > STEPS_SHOWN
            else None,
        )
        if steps
        else None,
        parts.card("Findings", parts.findings(summary.findings, view.clock)) if summary.findings else None,
    ]


def _headline(view: View, drill: Drill) -> str:
    summary, length = drill.summary, len(playback.times_of(drill)) * drill.schedule.step_hours
    if is_withheld(view.plan):
        return "The plan is out of date, so this drill may promise too much."
    if not any(island.leader for island in summary.islands):
        return "The whole site is dark."
    if series.survival_class(view.plan) != "critical":
        return (
            f"{words.amount(summary.unserved_kwh, 'kWh')} is not served."
            if summary.unserved_kwh
            else "All load is served."
        )
    if summary.survives:
        black = any(finding.code == "black_start" for finding in summary.findings)
        return f"Critical load lasts all {length:g} h{', after a black start' * black}."
    if summary.critical_hours_as_run:
        return f"Critical load lasts {words.lasting(summary.critical_hours_as_run)} of the {length:g} h."
    return "Critical load is interrupted at once."


def _detail(view: View, drill: Drill) -> Node:
    times, site = playback.times_of(drill), view.plan.site
    chart = parts.chart(dispatch.island(drill.schedule, site, view.span.over(times)), "The drill, hour by hour")
    slider = time_slider(view, times, view.step(times, times[0]))
    return [
        parts.card("Play it through", shell.part(moment(view)), note="Who is lit, and what is left.", tools=slider),
        parts.card("The island's dispatch" + " and voltages" * bool(site.lines), chart),
        parts.columns(_dark(view, drill), _islands(view, drill) if site.lines else None, split="wide-first"),
    ]


def moment(view: View) -> Node:
    return playback.moment(view, _solved(view.service, view.plan.id, drill_form.read(view, view.query)))


def _dark(view: View, drill: Drill) -> Node:
    if drill.dark.empty:
        return parts.card(
            "Who goes dark, and when",
            parts.muted("No load is shed." if drill.summary.smooth else "Once the island is running, no load is shed."),
        )

    site = view.plan.site

    def cells(group: tuple[Any, pd.DataFrame]) -> list[Node]:
        (load_class, start, end), rows = group
        critical = load_class == "critical"
        among = [bus.bus for bus in site.buses if (bus.critical_kw if critical else bus.load_kw > bus.critical_kw)]
        return [
            parts.badge("Critical", "critical") if critical else words.label(load_class),
            *[words.capitalised(words.buses(site, rows["bus"], 40, among))] * bool(site.lines),
            html.Time(view.clock.span(start, end)),
            number(rows["unserved_kwh"].sum()),
        ]

    groups = list(drill.dark.groupby(["load_class", "start", "end"]))
    headers = ["Load", *["Where"] * bool(site.lines), "Without supply", ">Unserved (kWh)"]
    return parts.card(
        "Who goes dark, and when",
        paged_table(view, "Loads that lose supply", headers, groups, cells, size=10),
        note="Critical load first.",
    )


def _islands(view: View, drill: Drill) -> Node:
    rows = [
        [
            words.capitalised(words.buses(view.plan.site, island.buses)),
            island.leader or "Nothing",
            "Smooth"
            if island.leader and island.smooth
            else parts.badge(*(("Black start", "warning") if island.leader else ("Dark", "critical"))),
        ]
        for island in drill.summary.islands
    ]
    return parts.card("Parts of the feeder", table("Islands", ["Buses", "Led by", "Change-over"], rows))


def _saved(view: View, event: Event | None) -> Node:
    items = [
        html.Li(
            [
                html.Div(
                    [html.A(name, href=drill_form.link(view, saved)), html.Small(drill_form.describe(view, saved))]
                ),
                forms.action_button(view, "delete_drill", "Delete", small=True, name=name),
            ]
        )
        for name, saved in view.store.drills(view.plan).items()
    ]
    saving = event and forms.action_form(
        view,
        "save_drill",
        "Save this drill",
        forms.hidden((key, value) for key, values in drill_form.query_of(event).items() for value in values),
        forms.entry("Name", "name", required=True, maxLength=100),
        primary=False,
    )
    listing = (
        html.Ul(items, className="listing")
        if items
        else None
        if saving
        else parts.muted("None yet. Run a drill, then name it.")
    )
    return parts.card("Saved drills", listing, saving, note="Each runs on this plan at its own time of day.")


def save(view: View, fields: Fields) -> Done:
    view.store.save_drill(fields.get("name", ""), drill_form.read(view, fields), view.user.name, view.clock.zone)
    return Done("The drill is saved.")


def delete(view: View, fields: Fields) -> Done:
    view.store.delete_drill(fields["name"], view.user.name)
    return Done("The drill is deleted.")


PAGE = Page(
    drill_form.PATH,
    "Drills",
    "drills",
    render,
    {"save_drill": save, "delete_drill": delete},
    part=moment,
    trial=lambda view: "Drill" if "start" in view.query else None,
)
