"""Stress tests and sweeps."""

import html
import math
from collections.abc import Sequence
from itertools import pairwise
from typing import Any

import numpy as np
import pandas as pd

from dashboard.figures.chart import BLUE, COLOURS, GREY, INK, TRIAL, Figure, axis, figure, note, plain, values
from dashboard.reports.studies import MONEY, SHARE, STRESSED, Quantity, plan_names, swept_quantities, value_words
from engine.studies.stress.report import StressSummary
from engine.studies.sweep import SweepSummary

BINS = 40
MOST_CURVE_POINTS = 500
PENS = (
    (INK, "solid"),
    (BLUE, "dash"),
    (COLOURS["battery"], "dot"),
    (TRIAL, "dashdot"),
    (COLOURS["generator"], "longdash"),
    (COLOURS["pv"], "solid"),
    (COLOURS["wind"], "dot"),
    (GREY, "longdashdot"),
)


def _unit(quantity: Quantity, currency: str) -> str:
    return currency if quantity.unit == MONEY else quantity.unit


def _title(quantity: Quantity, currency: str) -> str:
    return f"{quantity.label} ({_unit(quantity, currency)})"


def histogram(days: pd.DataFrame, name: str, currency: str, height: int = 220) -> Figure:
    """One plan's days, those with an outage apart from those without."""
    quantity, days = STRESSED[name], days.dropna(subset=name)
    sample = days[name].to_numpy(float) * (100 if quantity.unit == SHARE else 1)
    # Days that differ by rounding alone belong in one bar.
    least_width = max(np.abs(sample).max() * 1e-3, 10.0 ** -(quantity.digits or 2))
    edges = np.linspace(sample.min(), max(sample.max(), sample.min() + least_width), BINS + 1)
    ranges = [
        plain(f"{low:,.{quantity.digits or 0}f} to {high:,.{quantity.digits or 0}f} {_unit(quantity, currency)}")
        for low, high in pairwise(edges)
    ]
    struck = days["outage_hours"].to_numpy() > 0
    traces = [
        {
            "type": "bar",
            "name": label,
            "x": ((edges[1:] + edges[:-1]) / 2).tolist(),
            "y": np.histogram(sample[chosen], edges)[0].tolist(),
            "marker": {"color": colour, "pattern": {"shape": pattern, "size": 5, "solidity": 0.75}},
            "customdata": ranges,
            "hovertemplate": "%{y:,} days at %{customdata}",
        }
        for label, chosen, colour, pattern in (("No outage", ~struck, GREY, ""), ("With an outage", struck, BLUE, "/"))
        if chosen.any()
    ]
    x_axis = axis(_title(quantity, currency), tickformat=",~r", showgrid=False, nticks=7)
    return figure(
        traces, height, xaxis=x_axis, yaxis=axis("Days", nticks=5), barmode="stack", bargap=0.08, showlegend=True
    )


def exceedance(curves: Sequence[tuple[str, pd.Series]], title: str, height: int = 260) -> Figure:
    """For each amount, the share of days that reach it. The scale is logarithmic, so that rare days show."""
    traces = []
    for (name, sample), (colour, dash) in zip(curves, PENS, strict=False):
        ordered = np.sort(sample.to_numpy(float))[::-1]
        ranks = np.unique(np.geomspace(1, len(ordered), MOST_CURVE_POINTS).round().astype(int))
        line = {"color": colour, "dash": dash, "width": 2, "shape": "hv"}
        points = {"x": values(ordered[ranks - 1]), "y": values(100 * ranks / len(ordered))}
        hover = "%{y:.3~r}&#37; of days reach %{x:,.0f}"
        traces.append(
            {"type": "scatter", "mode": "lines", "name": plain(name), "line": line, "hovertemplate": hover} | points
        )
    ticks = [0.001, 0.01, 0.1, 1, 10, 100]
    y_axis = axis("Days that reach it", type="log", tickvals=ticks, ticktext=[f"{tick:g}&#37;" for tick in ticks])
    return figure(traces, height, xaxis=axis(title, tickformat=",~r"), yaxis=y_axis, showlegend=True)


def cost_curves(summary: StressSummary, days: pd.DataFrame) -> Figure:
    costs = [days.loc[days["plan"] == result.plan, "total_cost"] for result in summary.plans]
    title = _title(STRESSED["total_cost"], summary.currency)
    return exceedance(list(zip(plan_names(summary), costs, strict=True)), title, 320)


def unserved_curves(days: pd.DataFrame) -> Figure:
    curves = [("All load", days["unserved_kwh"]), ("Critical load", days["critical_unserved_kwh"])]
    return exceedance(curves, "Unserved energy (kWh)", 220)


def differences(summary: StressSummary, name: str) -> Figure:
    """Each plan's mean less the first's, with its interval."""
    quantity, (base, *names) = STRESSED[name], plan_names(summary)
    traces = []
    for row, (result, (colour, _)) in enumerate(zip(summary.plans[1:], PENS[1:], strict=False)):
        one = result.differences[name]
        half = 0.0 if one.high is None else one.high - one.mean
        traces.append(
            {
                "type": "scatter",
                "mode": "markers",
                "name": plain(names[row]),
                "x": [one.mean],
                "y": [row],
                "marker": {"color": colour, "size": 10},
                "error_x": {"type": "data", "array": [half], "color": colour, "thickness": 2, "width": 5},
                "hovertemplate": plain(quantity.estimate(one, summary.currency, signed=True)),
            }
        )
    title = f"{_title(quantity, summary.currency)}, minus {base}"
    x_axis = axis(title, tickformat=",~r", rangemode="tozero", nticks=6)
    rows: dict[str, Any] = {"tickvals": list(range(len(names))), "ticktext": [plain(text) for text in names]}
    y_axis = axis(range=[len(names) - 0.5, -0.5], showgrid=False, **rows)
    zero = {"type": "line", "x0": 0, "x1": 0, "yref": "paper", "y0": 0, "y1": 1, "line": {"color": INK, "width": 1}}
    return figure(traces, 80 + 36 * len(names), xaxis=x_axis, yaxis=y_axis, shapes=[zero], showlegend=False)


def sweep_curves(summary: SweepSummary, columns: int = 3) -> Figure:
    """A small panel for each figure, over the values."""
    quantities, points = swept_quantities(summary), summary.points
    numeric = not any(isinstance(point.value, bool | str) for point in points)
    labels = [plain(value_words(point.value)) for point in points]
    rows, traces, notes = math.ceil(len(quantities) / columns), [], []
    axes: dict[str, Any] = {}
    for index, (name, quantity) in enumerate(quantities.items()):
        (row, column), n = divmod(index, columns), str(index + 1) if index else ""
        ys = [point.figures.get(name) for point in points]
        traces.append(
            {
                "type": "scatter",
                "mode": "lines+markers" if numeric else "markers",
                "name": "",
                "x": [point.value for point in points] if numeric else labels,
                "y": ys,
                "xaxis": f"x{n}",
                "yaxis": f"y{n}",
                "line": {"color": BLUE, "width": 2},
                "marker": {"size": 7, "symbol": ["circle" if p.status == "optimal" else "circle-open" for p in points]},
                "text": [
                    f"{label}: {plain(quantity.words(y, summary.currency))}"
                    for label, y in zip(labels, ys, strict=True)
                ],
                "hovertemplate": "%{text}",
            }
        )
        left, top = (column + 0.23) / columns, 1 - (row + 0.16) / rows
        kind = {"tickformat": ",~r", "nticks": 5} if numeric else {"type": "category"}
        fixed: dict[str, Any] = {"automargin": False}
        across, up = [left, (column + 0.96) / columns], [1 - (row + 0.8) / rows, top]
        axes[f"xaxis{n}"] = axis(domain=across, anchor=f"y{n}", showgrid=False, **kind, **fixed)
        axes[f"yaxis{n}"] = axis(domain=up, anchor=f"x{n}", tickformat=",~r", nticks=5, range=_range(ys), **fixed)
        text = f"<b>{plain(quantity.label)}</b>  {plain(_unit(quantity, summary.currency))}"
        notes.append(
            note(
                text,
                xref="paper",
                x=(column + 0.03) / columns,
                yref="paper",
                y=top,
                xanchor="left",
                yanchor="bottom",
                yshift=4,
            )
        )
    notes.append(note(f"Across: {plain(summary.key)}", xref="paper", x=0.5, yref="paper", y=0, yanchor="top"))
    margin = {"l": 8, "r": 8, "t": 8, "b": 28}
    return figure(traces, 170 * rows + 36, annotations=notes, showlegend=False, margin=margin, **axes)


def _range(ys: Sequence[float | None]) -> list[float]:
    """At least 2% of the size, so that the solver's noise does not look like a trend."""
    known = [y for y in ys if y is not None]
    low, high = min(known), max(known)
    half = 0.58 * max(high - low, 0.02 * max(abs(low), abs(high))) or 1.0
    bottom = (low + high) / 2 - half
    return [bottom if low < 0 else max(bottom, -0.15 * half), (low + high) / 2 + half]


def as_page(chart: Figure, title: str, notes: Sequence[str]) -> str:
    """A file that draws the chart with no network."""
    from plotly.io import to_html

    drawn = to_html(chart, {"displayModeBar": False}, include_plotlyjs=True, full_html=False, validate=False)
    said = "".join(f"<p>{html.escape(text)}</p>" for text in notes)
    return (
        f'<!DOCTYPE html><html lang="en"><head><meta charset="utf-8"><title>{html.escape(title)}</title></head>'
        f'<body style="max-width:1000px;margin:2em auto;font-family:system-ui,sans-serif;color:{INK}">'
        f'<h1 style="font-size:1.2em">{html.escape(title)}</h1>{drawn}{said}</body></html>'
    )
