"""Voltages, flows and losses over the feeder and the day."""

from typing import Any

import pandas as pd

from dashboard.figures import series
from dashboard.figures.chart import (
    AMBER,
    BLUE,
    GREY,
    HOUR,
    INK,
    RED,
    Figure,
    Span,
    TimeChart,
    axis,
    figure,
    plain,
    tint,
    values,
)
from dashboard.figures.diagram import BAND_TOLERANCE_PU, SPREAD_PU, Moment, band, voltage_colours
from dashboard.figures.layout import lay_out
from engine import words
from engine.assess.plan import Plan
from engine.site.equipment import Bus, Line
from engine.site.schema import Site


def margins(plan: Plan) -> pd.Series:
    """For each row of `buses`, how far inside its band the voltage is: negative outside, unknown when dark."""
    buses = plan.tables["buses"]
    voltage = buses["voltage_pu"].where(buses["voltage_pu"] > 0)
    low = buses["bus"].map({bus.bus: bus.v_min_pu for bus in plan.site.buses}).astype(float)
    high = buses["bus"].map({bus.bus: bus.v_max_pu for bus in plan.site.buses}).astype(float)
    islanded, wide = buses["time"].map(series.by_step(plan)["islanded"]).astype(bool), plan.site.settings.islanding
    low, high = low.mask(islanded, low.clip(upper=wide.v_min_pu)), high.mask(islanded, high.clip(lower=wide.v_max_pu))
    return pd.concat([voltage - low, high - voltage], axis=1).min(axis=1)


def spread_pu(plan: Plan) -> float:
    """How far from 1 the colour scale must reach to hold every voltage of the plan."""
    indices = plan.summary.indices
    return max(SPREAD_PU, indices.v_max_pu - 1, 1 - indices.v_min_pu if indices.v_min_pu > 0 else 0)


def profile(site: Site, moment: Moment, voltage_range: tuple[float, float]) -> Figure:
    """Voltage against distance from the source. The range is the day's, so that the slider moves only the curve."""
    layout, titles = lay_out(site), words.bus_titles(site)
    live = [bus for bus in site.buses if moment.buses[bus.bus]["voltage_pu"] > 0]
    voltage = {bus.bus: moment.buses[bus.bus]["voltage_pu"] for bus in live}
    pairs = [(near, far) for far, near in layout.parent.items() if near in voltage and far in voltage]
    traces: list[dict[str, Any]] = [
        {
            "x": [x for near, far in pairs for x in (layout.ohm[near], layout.ohm[far], None)],
            "y": [y for near, far in pairs for y in (voltage[near], voltage[far], None)],
            "mode": "lines",
            "line": {"color": tint(BLUE, 0.6), "width": 1.5},
            "hoverinfo": "skip",
            "showlegend": False,
        },
        {
            "name": "Band",
            "x": [layout.ohm[bus.bus] for bus in live for _ in range(2)],
            "y": [limit for bus in live for limit in band(site, bus, moment.islanded)],
            "mode": "markers",
            "marker": {"symbol": "line-ew", "size": 9, "line": {"color": GREY, "width": 1.5}},
            "hoverinfo": "skip",
        },
    ]
    for name, critical, symbol, colour in (("Bus", False, "circle", BLUE), ("Critical load", True, "square", INK)):
        names = [bus.bus for bus in live if bool(bus.critical_kw) == critical]
        traces.append(
            {
                "name": name,
                "x": [layout.ohm[bus] for bus in names],
                "y": [voltage[bus] for bus in names],
                "mode": "markers",
                "marker": {"symbol": symbol, "color": colour, "size": 4 if len(live) > 80 else 7},
                "hovertext": [f"<b>{plain(titles[bus])}</b><br>{voltage[bus]:.3f} pu" for bus in names],
                "hoverinfo": "text",
                "meta": {"opens": "bus", "names": names},
            }
        )
    return figure(
        traces,
        250,
        xaxis=axis("Distance from the source (Ω)", showgrid=False),
        yaxis=axis("Voltage (pu)", tickformat=".2f", range=[voltage_range[0] - 0.01, voltage_range[1] + 0.01]),
        hovermode="closest",
        showlegend=True,
    )


def heat_map(plan: Plan, span: Span) -> Figure:
    buses, names = plan.tables["buses"], [bus.bus for bus in plan.site.buses]
    grid = buses.pivot(index="bus", columns="time", values="voltage_pu").reindex(names)
    called = words.bus_names(plan.site)
    labels = {name: plain(called.get(name, f"Bus {name}")) for name in names}
    traces: list[dict[str, Any]] = [
        {
            "type": "heatmap",
            "x": span.x([*grid.columns, span.end]),
            "y": list(labels.values()),
            "z": values(grid.where(grid > 0).round(3)),
            "coloraxis": "coloraxis",
            "hoverongaps": False,
            "hovertemplate": "<b>%{y}</b>, %{x}<br>%{z:.3f} pu<extra></extra>",
            "meta": {"opens": "bus", "names": names},
        }
    ]
    for name, rows, colour, symbol in (
        ("Outside its band", buses[margins(plan) < -BAND_TOLERANCE_PU], AMBER, "diamond"),
        ("Dark", buses[~(buses["voltage_pu"] > 0)], RED, "x"),
    ):
        if len(rows):
            place = {"x": span.x(rows["time"] + span.step / 2), "y": rows["bus"].map(labels).tolist()}
            marker = {"color": colour, "symbol": symbol, "size": 7 if len(names) <= 80 else 3}
            kind = {"mode": "markers", "hoverinfo": "skip", "showlegend": True}
            traces.append({"name": name, "marker": marker, **kind, **place})
    shapes, notes = span.marks()
    outline = {"layer": "above", "fillcolor": "rgba(0,0,0,0)", "line": {"color": AMBER, "width": 1.5}}
    time_axis = span.axis(7) | {"showgrid": False}
    middles = [x + span.step / HOUR / 2 for x in span.x(grid.columns)]
    time_axis["labelalias"] = {f"{x:.2f}": span.clock.day_time(t) for x, t in zip(middles, grid.columns, strict=True)}
    return figure(
        traces,
        min(620, max(220, 110 + 14 * len(names))),
        xaxis=time_axis,
        yaxis=axis(type="category", range=[len(names) - 0.5, -0.5], showgrid=False),
        coloraxis=voltage_colours(spread_pu(plan)),
        shapes=[shape | outline if shape["type"] == "rect" else shape for shape in shapes],
        annotations=notes,
        showlegend=True,
    )


def _voltage_panel(chart: TimeChart, plan: Plan, bus: Bus, title: str, height: int) -> pd.DataFrame:
    table = plan.tables["buses"]
    rows = table[table["bus"] == bus.bus].set_index("time")
    live = rows["voltage_pu"] > 0
    chart.panel(title, "pu", height, rangemode="normal", tickformat=".2f", nticks=4)
    if "voltage_low_pu" in rows:
        low, high = (rows[edge].where(live & (rows[edge] > 0)) for edge in ("voltage_low_pu", "voltage_high_pu"))
        chart.band("Spread over the cases", low, high, BLUE)
    chart.steps("Voltage", rows["voltage_pu"].where(live), BLUE, digits=3)
    chart.limit("Band", bus.v_min_pu, bus.v_max_pu)
    chart.points("Dark", pd.Series(bus.v_min_pu, rows.index[~live]), RED, "x")
    return rows


def against_bands(plan: Plan, span: Span, buses: list[Bus]) -> Figure:
    chart, titles = TimeChart(span), words.bus_titles(plan.site)
    for bus in buses:
        _voltage_panel(chart, plan, bus, titles[bus.bus], max(70, 200 // len(buses)))
    return chart.figure(most_ticks=7)


def losses(plan: Plan, span: Span) -> Figure:
    chart = TimeChart(span)
    chart.panel("Lost in the lines", "kW", 90)
    chart.steps("Losses", series.by_step(plan)["loss_kw"], GREY, fill=True, digits=1)
    loading = plan.tables["lines"].groupby("time")["loading"].max()
    if loading.notna().any():
        chart.panel("Most loaded line", "%", 90)
        chart.steps("Loading", 100 * loading, BLUE)
        chart.limit("Rating", 100)
    return chart.figure()


def bus_detail(plan: Plan, span: Span, bus: Bus) -> Figure:
    chart = TimeChart(span)
    rows = _voltage_panel(chart, plan, bus, "Voltage", 120)
    chart.panel("Load", "kW", 90)
    chart.stacked("Served", rows["load_kw"], tint(GREY, 0.6))
    chart.stacked("Shed", rows["shed_kw"], RED, hatched=True)
    if bus.critical_kw:
        chart.steps("Critical load", rows["critical_kw"], INK, dash="dot")
    return chart.figure()


def line_detail(plan: Plan, span: Span, line: Line) -> Figure:
    table = plan.tables["lines"]
    rows = table[table["line"] == line.line].set_index("time")
    chart = TimeChart(span)
    chart.panel(f"Flow from {words.bus(plan.site, line.from_bus)}", "kW, kvar", 120)
    chart.steps("Active power (kW)", rows["p_kw"], BLUE, fill=True, unit="")
    chart.steps("Reactive power (kvar)", rows["q_kvar"], INK, dash="dot", unit="")
    if line.rating_kva:
        chart.panel("Loading", "%", 80)
        chart.steps("Loading", 100 * rows["loading"], BLUE, legend=False)
        chart.limit("Rating", 100)
    chart.panel("Loss", "kW", 60, nticks=3)
    chart.steps("Loss", rows["loss_kw"], GREY, digits=2, legend=False)
    return chart.figure()
