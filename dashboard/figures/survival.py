"""How long the site lasts without the grid: by the outage's start, and as a chance against its length."""

import numpy as np
import pandas as pd

from dashboard.figures import series
from dashboard.figures.chart import AMBER, BLUE, GREY, INK, Figure, Span, TimeChart, axis, figure, tint, values
from dashboard.figures.lettering import LEFT_PX, heading
from engine.assess.plan import Plan
from engine.words import lasting


def survival_texts(table: pd.DataFrame, lead: str) -> list[str]:
    return [
        lasting(hours, bool(at_least)) + (", after a black start" if rough and hours else "")
        for hours, at_least, rough in zip(
            table[f"{lead}_hours"], table[f"{lead}_at_least"], table["rough"], strict=True
        )
    ]


def by_start(plan: Plan, span: Span) -> Figure:
    table, lead, step = series.survival(plan), series.survival_class(plan), series.survival_step(plan)
    chart, width = TimeChart(span), step / pd.Timedelta(hours=1)
    connected = table["connected"].any()
    top = max(table["hours"].max(), table["outage_hours"].max(), 1)
    title = "How long load lasts: by the time at which the grid fails" if connected else "Time left from then on"
    chart.panel(title, "h", 170, range=[0, top * 1.12])
    name = "Critical load" if lead == "critical" else "All load"
    for text, rows, colour in (
        (name, table[~table["short"]], tint(BLUE, 0.3)),
        (f"{name}, too short", table[table["short"]], AMBER),
    ):
        if len(rows):
            marker = {"color": colour} | ({"pattern": {"shape": "/", "solidity": 0.6}} if colour == AMBER else {})
            bars = {"type": "bar", "x": span.x(rows.index), "y": rows["hours"].tolist(), "marker": marker}
            hover = {"customdata": survival_texts(rows, lead), "hovertemplate": "%{customdata}"}
            chart.add(text, {**bars, **hover, "offset": 0.08 * width, "width": 0.84 * width})
    if lead == "critical":
        for text, column, colour, dash in (
            ("Nine times in ten", "critical_hours_90", BLUE, "solid"),
            ("With the key unit gone", "critical_hours_without_largest", INK, "dot"),
        ):
            if column in table:
                chart.steps(text, table[column], colour, dash=dash, step=step, texts=list(map(lasting, table[column])))
        if (table["all_hours"] < table["hours"]).any():
            chart.steps("All load", table["all_hours"], GREY, step=step, texts=survival_texts(table, "all"))
    if connected:
        expected = table["outage_hours"].where(table["outage_hours"] > 0)
        chart.steps("Expected outage", expected, INK, dash="dash", step=step, digits=1)
    hourly = table[table.index.minute == table.index[0].minute]
    chart.points("At least this long", hourly.loc[hourly["at_least"], "hours"] + top * 0.04, BLUE, "triangle-up")
    chart.points("Needs a black start", hourly.loc[hourly["rough"], "hours"] * 0 + top * 0.06, AMBER, "x")
    return chart.figure(most_ticks=8)


def by_length(plan: Plan) -> Figure:
    table = plan.tables["chances"]
    # The flat tail of a site that soon runs out says nothing.
    alive = table["hours"][table["chance_mean"] > 0]
    last = min(max(1.3 * alive.max() if len(alive) else 0, 4), table["hours"].max())
    curves = [
        (
            "From the worst start" if series.survival(plan)["connected"].any() else "From the plan's start",
            "chance_worst_start",
            BLUE,
        )
    ]
    if (table["chance_mean"] - table["chance_worst_start"]).max() > 0.01:
        curves.append(("From the average start", "chance_mean", GREY))
    traces = [
        {
            "type": "scatter",
            "mode": "lines",
            "name": name,
            "x": values(table["hours"]),
            "y": values(np.floor(1000 * table[column]) / 10),
            "line": {"color": colour, "width": 2},
            "hovertemplate": "%{y:.0f}% for %{x} h",
        }
        for name, column, colour in curves
    ]
    sure = {"type": "line", "xref": "paper", "x0": 0, "x1": 1, "y0": 90, "y1": 90}
    return figure(
        traces,
        200,
        xaxis=axis(
            "Length of the outage (h)", range=[0, last], **({"dtick": 24 if last <= 168 else 48} if last > 72 else {})
        ),
        yaxis=axis(range=[0, 104], tickvals=[0, 25, 50, 75, 90]),
        shapes=[sure | {"line": {"color": GREY, "width": 1, "dash": "dash"}}],
        annotations=[heading("Chance that critical load lasts", "%")],
        hovermode="x unified",
        showlegend=True,
        margin={"l": LEFT_PX, "r": 20, "t": 30, "b": 40},
    )
