"""The weather that opens the windows, in the site's own units."""

import pandas as pd

from dashboard.figures import series
from dashboard.figures.chart import AMBER, BLUE, COLOURS, GREY, Figure, Span, TimeChart
from engine.assess.plan import Plan
from engine.risk.threshold import window_gust_m_s


def shows_wind(plan: Plan) -> bool:
    """With no grid to bring down and no turbine, wind changes nothing."""
    return plan.site.has_grid or bool(plan.site.wind)


def weather(plan: Plan, span: Span) -> Figure | None:
    """None where nothing is known that matters to this site."""
    chart, steps = TimeChart(span), series.by_step(plan)
    forecast = plan.forecast.series.iloc[: plan.forecast.steps]
    windy, sunny = shows_wind(plan) and forecast["gust_m_s"].notna().any(), forecast["ghi_w_m2"].notna().any()
    connected = not steps["islanded"].all()
    if windy:
        _gusts(chart, plan, forecast)
    if connected:
        chance = 100 * steps["outage_probability"]
        unknown = " (storms unknown)" if plan.summary.storm_risk == "unknown" else ""
        top = max(1, 1.1 * chance.max())
        chart.panel(f"Chance of an outage{unknown}: that one starts in each step", "%", 55, nticks=3, range=[0, top])
        chart.stacked("Chance of an outage", chance, GREY, digits=2, legend=False)
        chart.points("Off the grid", chance[steps["islanded"].astype(bool)] * 0, AMBER, "square")
    if sunny:
        chart.panel("Sun", "W/m²", 55, nticks=3)
        chart.steps("Sun", forecast["ghi_w_m2"], COLOURS["pv"], fill=True, legend=False)
    return chart.figure(most_ticks=8) if windy or connected or sunny else None


def _gusts(chart: TimeChart, plan: Plan, forecast: pd.DataFrame) -> None:
    unit, scale = plan.site.settings.wind_shown
    gust, estimated = scale * forecast["gust_m_s"], forecast["gust_estimated"].astype(bool)
    members = scale * plan.forecast.gust_members.reindex(forecast.index)
    threshold = window_gust_m_s(plan.site.settings.islanding) if plan.site.has_grid else None
    top = 1.15 * max(pd.concat([gust, members], axis=1).max(axis=1).max(), scale * (threshold or 1))
    chart.panel("Gusts", unit, 130, range=[0, top], nticks=5)
    if members.notna().any(axis=None):
        chart.band("Range of the ensemble", members.min(axis=1), members.max(axis=1), BLUE)
    for name, part, dash in (("Gusts", ~estimated, "solid"), ("Gusts, estimated from mean wind", estimated, "dot")):
        if gust[part].notna().any():
            chart.steps(name, gust.where(part), BLUE, dash=dash)
    if threshold is not None:
        chart.limit(f"A window opens at {scale * threshold:.0f} {unit}", scale * threshold)
    chart.points("No forecast of wind", pd.Series(0.05 * top, gust.index[gust.isna()]), AMBER, "x")
    warned = pd.Series(False, gust.index)
    for alert in plan.forecast.alerts.itertuples():
        # A comparison with a missing time is false, so an alert with no start or end is open on that side.
        warned |= ~((gust.index >= alert.end) | (gust.index + plan.forecast.step <= alert.start))
    chart.points("Official alert", pd.Series(0.96 * top, gust.index[warned]), AMBER, "triangle-up")
