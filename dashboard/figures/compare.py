"""Plans against each other, and against what happened."""

from collections.abc import Sequence
from dataclasses import replace

import pandas as pd

from dashboard.figures import series
from dashboard.figures.chart import BLUE, GREY, INK, TRIAL, Figure, Span, TimeChart, axis, figure, plain
from dashboard.figures.survival import survival_texts
from engine.assess.plan import Plan

QUANTITIES = {"load_kw": "Load", "grid_kw": "Grid", "pv_kw": "PV", "wind_kw": "Wind", "price_per_mwh": "Price"}


def unit_of(quantity: str, currency: str) -> str:
    return f"{currency}/MWh" if quantity == "price_per_mwh" else "kW"


def plans(named: Sequence[tuple[str, Plan]], span: Span) -> Figure:
    """One plan, or two over the same hours. The last is drawn as the trial."""
    span = replace(
        span,
        start=min(Span.of(plan).start for _, plan in named),
        end=max(Span.of(plan).end for _, plan in named),
        step=min(Span.of(plan).step for _, plan in named),
    )
    chart = TimeChart(span)
    looks = [(INK, "dot"), (TRIAL, "solid")] if len(named) > 1 else [(BLUE, "solid")]
    drawn = [(name, plan, *look) for (name, plan), look in zip(named, looks, strict=True)]
    has_grid = any(plan.site.has_grid for _, plan in named)
    for title, unit, kinds, column in (
        ("Bought from the grid: below zero, sold", "kW", ("grid",) * has_grid, "p_kw"),
        ("Generators", "kW", ("generator",), "p_kw"),
        ("Energy in storage", "kWh", series.STORES, "energy_kwh"),
        ("Its reserve", "kWh", series.STORES, "reserve_kwh"),
    ):
        totals = [series.total(series.of_kind(plan.tables["devices"], *kinds), column) for _, plan in named]
        if any(len(total) for total in totals):
            chart.panel(title, unit, 85, nticks=4)
            for (name, plan, colour, dash), total in zip(drawn, totals, strict=True):
                draw = chart.steps if unit == "kW" else chart.level
                draw(name, total, colour, dash=dash, step=Span.of(plan).step)
    lead = series.survival_class(named[-1][1])
    if assessed := [(*entry, table) for entry in drawn if len(table := series.survival(entry[1]))]:
        by_start = ": by the time at which the grid fails" * has_grid
        chart.panel(f"How long {lead} load lasts{by_start}", "h", 85, nticks=4)
        for name, plan, colour, dash, table in assessed:
            texts, step = survival_texts(table, lead), series.survival_step(plan)
            chart.steps(name, table[f"{lead}_hours"], colour, dash=dash, texts=texts, step=step)
    return chart.figure(most_ticks=8)


def against_actual(table: pd.DataFrame, span: Span, currency: str) -> Figure:
    chart = TimeChart(span)
    times = pd.date_range(span.start, span.end, freq=span.step, inclusive="left")
    for quantity, rows in table.groupby("quantity", sort=False):
        rows = rows.set_index("time").reindex(times)
        chart.panel(QUANTITIES.get(str(quantity), str(quantity)), unit_of(str(quantity), currency), 95, nticks=4)
        chart.steps("Planned", rows["planned"], INK, dash="dot")
        chart.steps("Actual", rows["actual"], BLUE)
    return chart.figure()


def forecast_error(rows: pd.DataFrame, unit: str) -> Figure:
    """One quantity, a day at a time."""
    days = [str(day)[:10] for day in rows["day"]]
    hover = {"x": days, "hovertemplate": f"%{{y:,.1f}} {plain(unit)}"}
    traces = [
        {"type": "bar", "name": "Mean error", "y": rows["mae"].tolist(), "marker": {"color": GREY}, **hover},
        {"name": "Bias", "y": rows["bias"].tolist(), "mode": "lines+markers", "line": {"color": BLUE}, **hover},
    ]
    x_axis = axis(type="category", nticks=5, showgrid=False, tickangle=0)
    return figure(traces, 210, xaxis=x_axis, yaxis=axis(unit, zeroline=True), hovermode="x unified", bargap=0.5)
