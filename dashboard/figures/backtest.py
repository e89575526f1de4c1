"""What Daybreak saved, or lost, against the simple policies."""

from collections.abc import Mapping
from typing import Any

import pandas as pd

from dashboard.figures.chart import BLUE, COLOURS, GREY, INK, Figure, axis, figure, plain, values
from engine.studies.backtest.names import ASSUMED, DAYBREAK, FULL, NONE, PLAIN, POLICIES, RATES, RESERVE

LOOKS = {
    NONE: (INK, "circle", "solid"),
    RESERVE: (BLUE, "square", "dash"),
    FULL: (COLOURS["battery"], "diamond", "dot"),
    PLAIN: (GREY, "triangle-up", "dashdot"),
}


def by_rate(summary: Mapping[str, Any]) -> Figure:
    """Each difference in cash plus lost load with its interval, at each failure rate."""
    traces, currency = [], summary["currency"]
    rates = {rate: name for rate, name in RATES.items() if rate in summary["results"]}
    # A study of an earlier version has fewer policies.
    looks = {policy: look for policy, look in LOOKS.items() if policy in summary["results"][ASSUMED]["differences"]}
    for place, (policy, (colour, symbol, _)) in enumerate(looks.items()):
        found = pd.DataFrame(
            [summary["results"][rate]["differences"][policy]["total_cost"] for rate in rates], dtype=float
        )
        whiskers = {"array": values(found["high"] - found["mean"]), "color": colour, "thickness": 1.5, "width": 4}
        traces.append(
            {
                "name": POLICIES[policy],
                "mode": "markers",
                "x": values(found["mean"]),
                "y": [row + (place - (len(looks) - 1) / 2) / 5 for row in range(len(rates))],
                "error_x": whiskers,
                "marker": {"color": colour, "symbol": symbol, "size": 9},
                "hovertemplate": f"%{{x:+,.1f}} {plain(currency)}",
            }
        )
    rows: dict[str, Any] = {
        "tickvals": list(range(len(rates))),
        "ticktext": list(rates.values()),
        "range": [len(rates) - 0.5, -0.5],
    }
    x_axis = axis(f"Daybreak minus the policy, {currency} a day", zeroline=True, zerolinecolor=GREY, rangemode="tozero")
    return figure(traces, 80 + 75 * len(rates), xaxis=x_axis, yaxis=axis(showgrid=False, **rows), hovermode="closest")


def day_by_day(days: pd.DataFrame, rate: str, currency: str) -> Figure:
    """The same differences summed over the days, which shows on which of them a policy wins or loses."""
    totals = days[days["rate"] == rate].pivot(index="date", columns="policy", values="total_cost")
    traces = [
        {
            "name": POLICIES[policy],
            "mode": "lines+markers" if len(totals) <= 60 else "lines",
            "x": totals.index.tolist(),
            "y": values((totals[DAYBREAK] - totals[policy]).cumsum()),
            "line": {"color": colour, "dash": dash, "width": 2},
            "marker": {"color": colour, "symbol": symbol, "size": 6},
            "hovertemplate": f"%{{y:+,.0f}} {plain(currency)}",
        }
        for policy, (colour, symbol, dash) in LOOKS.items()
        if policy in totals
    ]
    weeks = days["week"].unique().tolist()
    ticks: dict[str, Any] = {"tickvals": weeks[:: -(-len(weeks) // 6)]} if len(weeks) > 2 else {"nticks": 5}
    x_axis = axis(type="category", tickangle=0, **ticks)
    y_axis = axis(f"{currency} so far", zeroline=True, zerolinecolor=GREY, rangemode="tozero", tickformat=",~r")
    return figure(traces, 290, xaxis=x_axis, yaxis=y_axis, hovermode="x unified")
