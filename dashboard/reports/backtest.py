"""A backtest's summary as rows of text, the first being the header, for the terminal and the dashboard alike."""

from collections.abc import Mapping
from typing import Any

from engine.studies.backtest.names import ASSUMED, LOGGED, MEASURES, POLICIES, RATES

Summary = Mapping[str, Any]
MEANS = "Mean a day"
DIFFERENCES = "Daybreak minus each policy, a day, with the 95% interval. Below zero, Daybreak does better"
BY_RATE = "The same for cash plus lost load, had the grid failed less or more often than the plans assumed"
UNITS = {"unserved_kwh": "kWh", "critical_unserved_kwh": "kWh", "voltage_hours": "h", "vehicles_short": ""}
NAMED_WEEKS = 6


def rates(summary: Summary) -> dict[str, str]:
    """Those at which this study was scored."""
    return {rate: name for rate, name in RATES.items() if rate in summary["results"]}


def heading(summary: Summary, measure: str) -> str:
    unit = UNITS.get(measure, summary["currency"])
    return f"{MEASURES[measure]} ({unit})" if unit else MEASURES[measure]


def days_named(summary: Summary) -> str:
    weeks = summary["weeks"]
    spans = [week["first"] if week["first"] == week["last"] else f"{week['first']} to {week['last']}" for week in weeks]
    if len(weeks) > NAMED_WEEKS:
        spans = [f"{len(weeks)} weeks between {weeks[0]['first']} and {weeks[-1]['last']}"]
    return f"{summary['days']} {'day' if summary['days'] == 1 else 'days'} ({', '.join(spans)})"


def scope(summary: Summary, rate: str = ASSUMED) -> str:
    outages = summary["results"][rate]["expected_outages"]
    logged = summary["results"].get(LOGGED)
    return (
        f"{summary['site']}, {days_named(summary)}, method {summary['method']}, seed {summary['seed']}. "
        f"Simulated outages to expect in these days: {outages:.2g}."
    ) + (f" Logged ones, for each customer: {logged['expected_outages']:.2g}." if logged else "")


def means(summary: Summary, rate: str) -> list[list[str]]:
    found = summary["results"][rate]["means"]
    rows = [
        [POLICIES[policy], *(_number(own[name]) if name in own else "–" for name in MEASURES)]
        for policy, own in found.items()
    ]
    return [["Policy", *(heading(summary, name) for name in MEASURES)], *rows]


def differences(summary: Summary, rate: str) -> list[list[str]]:
    """A row for each measure, since the intervals are long."""
    found = summary["results"][rate]["differences"]
    rows = [[heading(summary, name), *(_estimate(own.get(name)) for own in found.values())] for name in MEASURES]
    return [["Measure", *(POLICIES[policy] for policy in found)], *rows]


def by_rate(summary: Summary) -> list[list[str]]:
    results = summary["results"]
    rows = [
        [name, *(_estimate(own["total_cost"]) for own in results[rate]["differences"].values())]
        for rate, name in rates(summary).items()
    ]
    others = (POLICIES[policy] for policy in results[ASSUMED]["differences"])
    return [[heading(summary, "total_cost"), *others], *rows]


def _number(value: float, sign: str = "", size: float | None = None) -> str:
    size = abs(value) if size is None else size
    digits = 0 if size >= 100 else 1 if size >= 1 else 2 if size >= 0.1 else 3
    return f"{value:{sign},.{digits}f}".replace("-", "−") if round(value, digits) else "0"


def _estimate(estimate: Mapping[str, Any] | None) -> str:
    if estimate is None:
        return "–"
    if estimate["low"] is None:
        return _number(estimate["mean"], "+")
    size = max(abs(estimate["low"]), abs(estimate["high"]))
    mean, low, high = (_number(estimate[end], "+", size) for end in ("mean", "low", "high"))
    return f"{mean} ({low} to {high})"
