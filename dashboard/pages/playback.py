"""One step of a drill: the feeder, who is lit, what is left in each store and tank, and what to do then."""

import math
from collections.abc import Iterator
from typing import Any

import pandas as pd
from dash import html

from dashboard.figures.chart import COLOURS
from dashboard.figures.diagram import Moment, one_line
from dashboard.figures.series import KINDS
from dashboard.figures.upright import upright
from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine import words
from engine.assess.event import Drill
from engine.physics.schedule import SHED_KW
from engine.site.schema import Site
from engine.words import number

# More of one kind than this are shown together.
MOST_APART = 8


def times_of(drill: Drill) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(drill.schedule.buses["time"].unique()).sort_values()


def moment(view: View, drill: Drill) -> Node:
    site, schedule, times = view.plan.site, drill.schedule, times_of(drill)
    time = times[view.step(times, times[0])]
    now, end = Moment.at(time, schedule.buses, schedule.lines, schedule.devices), time + view.span.step
    last = time == times[-1]
    steps = [step for step in drill.summary.instructions if time <= step.time and (last or step.time < end)]
    lists = {
        f"Who is lit, {view.clock.span(time, end)}": list(_lit(site, now)),
        f"Left at {view.clock.time(end)}": list(_left(site, now, drill.summary.event.without)),
        "To do then": [html.Li(html.Span([html.B(view.clock.time(one.time)), " ", one.text])) for one in steps]
        or [html.Li("Nothing new.", className="muted")],
    }
    panels = [html.Div([html.H3(title), html.Ul(items)]) for title, items in lists.items() if items]
    diagram = None
    if site.lines:
        figure, name = one_line(site, now), f"One-line diagram of the drill at {view.clock.day_time(time)}"
        diagram = parts.chart(upright(figure) if view.narrow else figure, name)
    return forms.shown_at(words.stamp(time), diagram, html.Div(panels, className="moment"))


def _lit(site: Site, now: Moment) -> Iterator[Node]:
    """Each critical load, by priority, and then the rest as one."""
    names = words.bus_names(site)
    critical = sorted((bus for bus in site.buses if bus.critical_kw), key=lambda bus: -bus.priority)
    apart = critical if len(critical) <= MOST_APART else critical[: MOST_APART - 1]
    groups = [(names.get(bus.bus, f"Bus {bus.bus}") if site.lines else "Critical load", [bus]) for bus in apart]
    if rest := critical[len(apart) :]:
        groups.append((f"{len(rest)} more critical loads", rest))
    for name, buses in groups:
        wanted, shed = (sum(now.buses[bus.bus][key] for bus in buses) for key in ("critical_kw", "critical_shed_kw"))
        yield _supply(name, wanted, shed, "critical")
    rows = now.buses.values()
    wanted = sum(max(row["demand_kw"] - row["critical_kw"], 0) for row in rows)
    if wanted > SHED_KW:
        shed = sum(row["shed_kw"] - row["critical_shed_kw"] for row in rows)
        yield _supply("Other load" if critical else "All load", wanted, shed, "warning")


def _supply(name: str, wanted_kw: float, shed_kw: float, tone: parts.Tone) -> Node:
    """Powers are means over the step, so a break inside it shows as a share."""
    if shed_kw <= SHED_KW:
        state = parts.badge("Lit", "normal")
    elif shed_kw >= wanted_kw - SHED_KW:
        state = parts.badge("Dark", tone)
    else:
        state = parts.badge(f"{math.floor(100 * (1 - shed_kw / wanted_kw))}% served", "warning")
    return html.Li([html.Span(name), state])


def _left(site: Site, now: Moment, failed: tuple[str, ...]) -> Iterator[Node]:
    for name, tank in site.tanks.named.items():
        if math.isfinite(kwh := now.devices[name]["energy_kwh"]):
            per_unit, symbol = site.tanks.measure(name)
            yield _level(
                f"{name}{' (failed)' * (name in failed)}: fuel",
                number(kwh / per_unit, symbol),
                kwh,
                tank.scale_kwh,
                "generator",
            )
    for kind in dict.fromkeys(store.kind for store in site.storage):
        stores = [store for store in site.storage if store.kind == kind]
        apart: dict[str, list[Any]] = {store.name: [store] for store in stores}
        for name, group in (apart if len(stores) <= MOST_APART else {f"{KINDS[kind]} ({len(stores)})": stores}).items():
            kwh = sum(now.devices[store.name]["energy_kwh"] for store in group)
            size = sum(store.capacity_kwh for store in group)
            usable = sum(
                max(now.devices[store.name]["energy_kwh"] - store.min_soc * store.capacity_kwh, 0) for store in group
            )
            text = number(kwh, "kWh") + ", at its floor" * (usable < 0.001 * size < kwh)
            yield _level(name + " (failed)" * (name in failed), text, kwh, size, kind)


def _level(name: str, text: str, kwh: float, size_kwh: float, kind: str) -> Node:
    gauge = parts.gauge(kwh / size_kwh, COLOURS[kind]) if size_kwh else None
    return html.Li([html.Span(name), html.Strong(text, className="number"), gauge])
