"""Stability, flexibility, expected loss, and what a robust search found."""

from dashboard.figures import series
from dashboard.figures.chart import BLUE, COLOURS, GREY, INK, Figure, Span, TimeChart, axis, figure, plain, tint
from dashboard.figures.series import KINDS
from engine import words
from engine.assess.plan import Plan

DIMENSIONS = {"load": "Load", "price": "Price", "renewable": "Renewables", "ev": "EV parameters"}


def security(plan: Plan, span: Span) -> Figure:
    steps, chart = series.by_step(plan), TimeChart(span)
    if plan.site.lines:
        chart.panel(
            "Stability index (WSI): 1 is unloaded, 0 is collapse", "", 120, rangemode="normal", tickformat=".2f"
        )
        weakest = {key: plain(words.bus(plan.site, key)) for key in steps["weakest_bus"].unique()}
        texts = [f"{wsi:.3f} at {weakest[key]}" for wsi, key in zip(steps["wsi"], steps["weakest_bus"], strict=True)]
        chart.steps("WSI", steps["wsi"], BLUE, texts=texts)
        chart.limit("Floor", plan.site.settings.security.wsi_floor or None)
    if series.finds_energy(plan):
        chart.panel("Security power", "kW", 100)
        chart.steps("Security power", steps["security_kw"], GREY, fill=True, legend=False)
    by_start = ": by the step in which the outage starts" * plan.site.has_grid
    chart.panel(f"Expected unserved energy{by_start}", "kWh", 110)
    critical = steps["critical_eens_kwh"]
    chart.stacked("Critical load", critical, INK, digits=2)
    chart.stacked("Ordinary load", steps["eens_kwh"] - critical, tint(GREY, 0.7), digits=2)
    return chart.figure()


def flexibility(plan: Plan, span: Span) -> Figure:
    steps, chart = series.by_step(plan), TimeChart(span)
    chart.panel("Power that could change: more into the feeder above zero, less below", "kW", 220, nticks=8)
    for way, sign in (("up", 1), ("down", -1)):
        for kind in ("spring", "ev_lot"):
            held = series.total(series.of_kind(plan.tables["devices"], kind), f"flex_{way}_kw")
            chart.stacked(KINDS[kind], sign * held, COLOURS[kind])
        chart.stacked("Springs' loads", sign * steps[f"spring_load_{way}_kw"], tint(COLOURS["spring"], 0.45))
    return chart.figure()


def bounds(plan: Plan) -> Figure:
    """The lower and upper bound on the objective, which meet when the worst case is found."""
    iterations, currency = plan.summary.iterations, plain(plan.summary.currency)
    traces = [
        {
            "name": name,
            "x": list(range(1, len(iterations) + 1)),
            "y": [getattr(iteration, bound) for iteration in iterations],
            "mode": "lines+markers",
            "line": {"color": colour, "width": 2},
            "marker": {"symbol": symbol, "size": 9},
            "hovertemplate": f"%{{y:,.0f}} {currency}",
        }
        for name, bound, colour, symbol in (
            ("Upper bound", "upper", INK, "triangle-down"),
            ("Lower bound", "lower", BLUE, "triangle-up"),
        )
    ]
    x_axis = axis("Iteration", dtick=max(1, len(iterations) // 10), showgrid=False, range=[0.5, len(iterations) + 0.5])
    y_axis = axis(f"Objective ({plan.summary.currency})", tickformat=",~r")
    return figure(traces, 260, xaxis=x_axis, yaxis=y_axis, hovermode="x unified")


def worst_case(plan: Plan, span: Span) -> Figure:
    table, chart = plan.tables["worst_case"].set_index("time"), TimeChart(span)
    rows = [*DIMENSIONS.values(), "Grid lost"]
    ticks = {"tickvals": list(range(len(rows))), "ticktext": rows, "range": [len(rows) - 0.5, -0.5], "zeroline": False}
    chart.panel("Hours at a bound", "", 160, **ticks)
    for row, column in enumerate(DIMENSIONS):
        chart.points("Above forecast", table.loc[table[column] > 0, column] * 0 + row, INK, "triangle-up")
        chart.points("Below forecast", table.loc[table[column] < 0, column] * 0 + row, BLUE, "triangle-down")
    lost = table.loc[table["islanded"].astype(bool), "load"]
    chart.points("Islanded", lost * 0 + len(DIMENSIONS), GREY, "square")
    return chart.figure(most_ticks=6)
