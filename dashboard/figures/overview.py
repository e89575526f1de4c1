"""The day at a glance, and how long the site lasts without the grid."""

from dataclasses import replace

import pandas as pd

from dashboard.figures import series
from dashboard.figures.chart import AMBER, BLUE, COLOURS, GREY, HOUR, INK, Figure, Span, TimeChart, tint
from dashboard.ui.words import lasting
from engine.assess.plan import Plan


def price_panel(chart: TimeChart, plan: Plan, height: int = 90) -> None:
    chart.panel("Price", f"{plan.summary.currency}/MWh", height, nticks=4)
    price, estimated = series.by_step(plan)["buy_per_mwh"], series.prices_estimated(plan)
    for name, part, dash in (("Price", ~estimated, "solid"), ("Price, estimated", estimated, "dot")):
        if part.any():
            chart.steps(name, price.where(part), INK, dash=dash)


def day(plan: Plan, span: Span) -> Figure:
    chart = TimeChart(span)
    steps = series.by_step(plan)
    price_panel(chart, plan, 80)
    chance = 100 * steps["outage_probability"]
    unknown = " (storm risk unknown)" if plan.summary.storm_risk == "unknown" else ""
    chart.panel(f"Chance that an outage starts{unknown}", "%", 60, nticks=3, range=[0, max(1, 1.1 * chance.max())])
    chart.stacked("Chance of an outage", chance, GREY, digits=2, legend=False)
    if steps["islanded"].any():
        chart.points("Off the grid", chance[steps["islanded"].astype(bool)] * 0, AMBER, "square")
    stores = series.of_kind(plan.tables["devices"], *series.STORES)
    if len(stores):
        chart.panel("Energy in batteries and springs", "kWh", 130)
        chart.level("Stored", series.stored_kwh(plan, stores), COLOURS["battery"], fill=True)
        chart.level("Reserve", series.total(stores, "reserve_kwh"), INK, dash="dash")
    return chart.figure(most_ticks=8)


def survival_texts(table: pd.DataFrame, lead: str) -> list[str]:
    return [
        lasting(hours, bool(at_least)) + ("" if smooth or not hours else ", after a black start")
        for hours, at_least, smooth in zip(
            table[f"{lead}_hours"], table[f"{lead}_at_least"], table["smooth"], strict=True
        )
    ]


def survival(plan: Plan, span: Span) -> Figure:
    table, lead = series.survival(plan), series.survival_class(plan)
    chart = TimeChart(replace(span, step=HOUR))
    top = max(table["hours"].max(), table["outage_hours"].max(), 1)
    chart.panel("Hours without the grid, by the time at which it fails", "h", 170, range=[0, top * 1.12])
    name = "Critical load" if lead == "critical" else "All load"
    for text, rows, colour in (
        (name, table[~table["short"]], tint(BLUE, 0.3)),
        (f"{name}, too short", table[table["short"]], AMBER),
    ):
        if len(rows):
            marker = {"color": colour} | ({"pattern": {"shape": "/", "solidity": 0.6}} if colour == AMBER else {})
            bars = {"type": "bar", "x": span.x(rows.index), "y": rows["hours"].tolist(), "offset": 0.08, "width": 0.84}
            hover = {"customdata": survival_texts(rows, lead), "hovertemplate": "%{customdata}"}
            chart.add(text, {**bars, **hover, "marker": marker})
    if lead == "critical":
        chart.steps("All load", table["all_hours"], BLUE, texts=survival_texts(table, "all"))
    chart.steps("Expected outage", table["outage_hours"], INK, dash="dash", digits=1)
    chart.points("At least this long", table.loc[table["at_least"], "hours"] + top * 0.04, BLUE, "triangle-up")
    rough = table.loc[~table["smooth"] & (table["hours"] > 0), "hours"]
    chart.points("Needs a black start", rough * 0 + top * 0.06, AMBER, "x")
    return chart.figure(most_ticks=8)
