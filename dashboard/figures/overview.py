"""The day at a glance."""

from dashboard.figures import series
from dashboard.figures.chart import BLUE, COLOURS, GREY, INK, Figure, Span, TimeChart
from engine.assess.plan import Plan


def price_panel(chart: TimeChart, plan: Plan, height: int = 90) -> None:
    chart.panel("Price", f"{plan.summary.currency}/MWh", height, nticks=4)
    price, estimated = series.by_step(plan)["buy_per_mwh"], series.prices_estimated(plan)
    for name, part, dash in (("Price", ~estimated, "solid"), ("Price, estimated", estimated, "dot")):
        if part.any():
            chart.steps(name, price.where(part), INK, dash=dash)


def peak_target(chart: TimeChart, plan: Plan) -> None:
    if plan.summary.peaks:
        chart.steps("Peak target", series.by_step(plan)["peak_target_kw"], GREY, dash="dash")


def day(plan: Plan, span: Span) -> Figure:
    chart = TimeChart(span)
    steps = series.by_step(plan)
    if not steps["islanded"].all():
        price_panel(chart, plan, 80)
        if plan.summary.peaks:
            chart.panel("Import: against the month's peak target", "kW", 100, nticks=4)
            grid_kw = series.total(series.of_kind(plan.tables["devices"], "grid"), "p_kw")
            chart.steps("Import", grid_kw.clip(lower=0), COLOURS["grid"], fill=True)
            peak_target(chart, plan)
    else:
        chart.panel("Load", "kW", 90, nticks=4)
        chart.steps("Served", series.total(plan.tables["buses"], "load_kw"), BLUE, fill=True)
        chart.steps("Wanted", series.total(plan.tables["buses"], "demand_kw"), GREY, dash="dot")
    tanks = series.of_kind(plan.tables["devices"], "generator").dropna(subset="energy_kwh")
    if len(tanks) and plan.summary.island:
        held, reserve, unit = series.fuel(plan.site, tanks)
        chart.panel("Fuel", unit, 90, nticks=4)
        chart.level("Fuel", held, COLOURS["generator"], fill=True)
        chart.level("Reserve", reserve, INK, dash="dash")
    stores = series.of_kind(plan.tables["devices"], *series.STORES)
    if len(stores):
        chart.panel("Energy in batteries" + " and springs" * bool(plan.site.springs), "kWh", 130)
        chart.level("Stored", series.stored_kwh(plan, stores), COLOURS["battery"], fill=True)
        chart.level("Reserve", series.total(stores, "reserve_kwh"), INK, dash="dash")
    return chart.figure(most_ticks=8)
