"""Today's weather: official alerts, the plan's hours, and the week's outlook."""

from typing import Any

import pandas as pd
from dash import html

from dashboard.figures.weather import weather
from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.view import View
from engine import words
from engine.risk.schema import DayRisk

ALERTS_SHOWN = 4


def weather_card(view: View) -> Node:
    plan, figure = view.plan, weather(view.plan, view.span)
    alerts, days = _alerts(view), [_day(view, day) for day in plan.summary.outlook]
    if not (figure or alerts or days):
        return None
    ignored = plan.site.has_grid and not plan.site.settings.islanding.use_weather
    unit, _ = plan.site.settings.wind_shown
    return parts.card(
        "The weather",
        alerts,
        parts.chart(figure, "Gusts against the threshold, the chance of an outage, and sun") if figure else None,
        [
            html.H3(["The week ahead", html.Small(f"Chance of losing the grid, and the highest gust in {unit}")]),
            html.Ol(days, className="week"),
        ]
        if days
        else None,
        note="This plan ignores the weather and alerts." if ignored else "",
    )


def _alerts(view: View) -> list[Node]:
    def line(alert: Any) -> Node:
        since = f"from {view.clock.day_time(alert.start)} " if alert.start > view.span.start else ""
        until = "further notice" if pd.isna(alert.end) else view.clock.day_time(alert.end)
        severity = f", {alert.severity}" * (alert.severity != "unknown")
        return parts.banner(
            [html.Strong(f"{alert.event}. "), f"Official alert{severity}, {since}until {until}."], "warning"
        )

    alerts = view.plan.forecast.alerts
    if alerts.empty:
        return []
    lines = list(map(line, alerts[~(alerts["end"] <= view.span.start)].sort_values("start").itertuples()))
    rest = lines[ALERTS_SHOWN:]
    return [*lines[:ALERTS_SHOWN], *([parts.more(words.count(len(rest), "more alert"), *rest)] if rest else [])]


def _day(view: View, day: DayRisk) -> Node:
    """A day that the forecast does not cover gives no chance, which would be that of calm weather."""
    _, scale = view.plan.site.settings.wind_shown
    local = view.clock.local(day.start)
    chance = words.chance(day.probability).replace("under ", "<").replace("over ", ">")
    chance = chance if day.known else f"≥{chance}" if day.window else "?"
    gust = words.UNKNOWN if day.gust_m_s is None else f"{scale * day.gust_m_s:.0f}"
    off = any(
        (one.start or day.start) < day.end and day.start < (one.end or day.end) for one in view.plan.summary.announced
    )
    states = {"Outage": off, "Window": day.window, "Raised": day.raised, "Calm": day.known, "Not known": True}
    state = next(name for name, holds in states.items() if holds)
    tone = "warning" if off or day.window else "normal" if state == "Calm" else "info"
    return html.Li(
        [
            html.Time(f"{local:%a} {local.day}"),
            parts.icon(tone),
            html.Strong(chance),
            html.Span(gust),
            html.Small(state),
        ],
        className="warning" if tone == "warning" else "info",
        title=day.reason or None,
    )
