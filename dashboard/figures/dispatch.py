"""Who makes and takes the power."""

import math

import pandas as pd

from dashboard.figures import series
from dashboard.figures.chart import BLUE, COLOURS, GREY, INK, RED, Figure, Span, TimeChart
from dashboard.figures.overview import peak_target, price_panel
from dashboard.figures.series import KINDS
from engine.assess.plan import Plan
from engine.assets.generator import Generator
from engine.assets.kind import Device
from engine.assets.storage import Storage
from engine.assets.vehicles import Lot
from engine.physics.schedule import Schedule
from engine.site.schema import Site


def _balance_panel(chart: TimeChart, devices: pd.DataFrame, buses: pd.DataFrame, height: int) -> None:
    chart.panel("Power supplied: below zero, charging and export", "kW", height, nticks=8)
    for kind, name in KINDS.items():
        chart.stacked(name, series.total(series.of_kind(devices, kind), "p_kw"), COLOURS[kind])
    chart.stacked("Load shed", series.total(buses, "shed_kw"), RED, hatched=True)
    chart.steps("Load served", series.total(buses, "load_kw"), INK)


def balance(plan: Plan, span: Span) -> Figure:
    chart = TimeChart(span)
    steps = series.by_step(plan)
    _balance_panel(chart, plan.tables["devices"], plan.tables["buses"], 270)
    if steps["position_kw"].notna().any():
        chart.steps("Day-ahead position", steps["position_kw"], GREY, dash="dash")
    shifted = series.total(plan.tables["buses"], "shifted_kw")
    if (shifted.abs() > 0.5).any():
        chart.panel("Load moved in time", "kW", 60, nticks=3)
        chart.stacked("Load shifted", shifted, COLOURS["shiftable_load"], legend=False)
    if plan.site.has_grid:
        price_panel(chart, plan, 110)
    else:
        chart.panel("Marginal price", f"{plan.summary.currency}/MWh", 110, nticks=4)
    chart.steps("Marginal price", steps["marginal_per_mwh"], BLUE, dash="dash")
    return chart.figure()


def island(schedule: Schedule, site: Site, span: Span) -> Figure:
    """A drill's dispatch, what is left in its stores, and its voltages."""
    chart = TimeChart(span)
    _balance_panel(chart, schedule.devices, schedule.buses, 200)
    critical = series.total(schedule.buses, "critical_kw")
    if critical.any():
        chart.steps("Critical load", critical, INK, dash="dot")
    stocks = {
        kind: series.total(series.of_kind(schedule.devices, kind), "energy_kwh")
        for kind in ("generator", *series.STORES, "ev_lot")
    }
    tanks = series.of_kind(schedule.devices, "generator").dropna(subset="energy_kwh")
    held, _, unit = series.fuel(site, tanks)
    if unit != "kWh":
        del stocks["generator"]
        chart.panel("Fuel left", unit, 90)
        chart.level(KINDS["generator"], held, COLOURS["generator"], legend=False)
    if stocks := {kind: energy for kind, energy in stocks.items() if energy.notna().any()}:
        chart.panel("Energy and fuel left" if "generator" in stocks else "Energy left", "kWh", 110)
        for kind, energy in stocks.items():
            chart.level(KINDS[kind], energy, COLOURS[kind])
    if not site.lines:
        return chart.figure(most_ticks=8)
    voltage, limits = series.live_voltages(schedule.buses), site.settings.islanding
    chart.panel("Highest and lowest voltage: of live buses", "pu", 100, rangemode="normal", tickformat=".2f")
    chart.steps("Highest voltage", voltage["max"], GREY, digits=3, legend=False)
    chart.steps("Lowest voltage", voltage["min"], BLUE, digits=3, legend=False)
    chart.limit("Island's band", limits.v_min_pu, limits.v_max_pu)
    return chart.figure(most_ticks=8)


def _power_limits(members: list[Device]) -> tuple[float, ...]:
    if all(isinstance(device, Storage) for device in members):
        powers = [device.powers_kw for device in members if isinstance(device, Storage)]
        return (sum(out for _, out in powers), -sum(into for into, _ in powers))
    if all(isinstance(device, Generator) for device in members):
        return (sum(device.p_max_kw for device in members if isinstance(device, Generator)),)
    only = members[0]
    if len(members) == 1 and isinstance(only, Lot) and only.limit_kw:
        return (only.limit_kw, -only.limit_kw)
    return ()


def _fuel_panel(chart: TimeChart, plan: Plan, names: list[str]) -> None:
    """Of the tanks that these generators draw on. One on a gas main has none."""
    tanks = {tank.name: tank for tank in map(plan.site.tanks.of, names) if tank}
    if not tanks:
        return
    held, reserve, unit = series.fuel(plan.site, plan.tables["devices"][plan.tables["devices"]["device"].isin(tanks)])
    chart.panel("Fuel on hand", unit, 140)
    chart.level("Fuel", held, COLOURS["generator"], fill=True)
    chart.level("Reserve", reserve, INK, dash="dash")
    size, floor = (
        sum(getattr(tank, limit) / (1 if unit == "kWh" else tank.kwh_per_unit) for tank in tanks.values())
        for limit in ("size_kwh", "floor_kwh")
    )
    chart.limit("Limit", size if math.isfinite(size) else None, floor or None)


def devices(plan: Plan, span: Span, kind: str, name: str | None = None) -> Figure:
    """Every device of a kind together, or the one named."""
    rows = series.of_kind(plan.tables["devices"], kind)
    rows = rows[rows["device"] == name] if name else rows
    members = [device for device in plan.site.devices if device.kind == kind and name in (None, device.name)]
    chart, colour = TimeChart(span), COLOURS[kind]
    chart.panel("Active power supplied", "kW", 140)
    chart.steps("Active power", series.total(rows, "p_kw"), colour, fill=True)
    if kind in ("pv", "wind"):
        chart.steps("Available", series.total(rows, "available_kw"), INK, dash="dot")
    if kind == "grid":
        peak_target(chart, plan)
    grid = plan.site.settings.grid
    export = None if grid.export_limit_kw is None else -grid.export_limit_kw
    chart.limit("Limit", *(_power_limits(members) if members else (grid.import_limit_kw, export)))
    chart.panel("Reactive power supplied", "kvar", 80, nticks=4)
    chart.steps("Reactive power", series.total(rows, "q_kvar"), colour, legend=False)
    stocked = rows[rows["energy_kwh"].notna()]
    if kind == "generator":
        _fuel_panel(chart, plan, [device.name for device in members])
    elif len(stocked) and kind in ("ev_lot", *series.STORES):
        chart.panel("Energy in vehicles plugged in" if kind == "ev_lot" else "Energy stored", "kWh", 140)
        energy = series.stored_kwh(plan, stocked) if kind in series.STORES else series.total(stocked, "energy_kwh")
        chart.level("Energy", energy, colour, fill=True)
        chart.level("Reserve", series.total(stocked, "reserve_kwh"), INK, dash="dash")
        capacity = sum(device.capacity_kwh * device.max_soc for device in members if isinstance(device, Storage))
        chart.limit("Limit", capacity or None)
    return chart.figure()


def vehicle(plan: Plan, span: Span, name: str) -> Figure:
    rows, stays = plan.tables["vehicles"], plan.tables["stays"]
    rows, stays = rows[rows["vehicle"] == name], stays[stays["vehicle"] == name]
    times = series.by_step(plan).index
    chart, colour = TimeChart(span), COLOURS["ev_lot"]
    chart.panel("Power supplied: below zero, charging", "kW", 90)
    chart.steps("Power", series.total(rows, "p_kw").reindex(times), colour, fill=True, digits=1)
    chart.panel("Energy", "kWh", 120)
    chart.level("Energy", series.total(rows, "energy_kwh").reindex(times), colour, digits=1)
    chart.level("Reserve", series.total(rows, "reserve_kwh").reindex(times), INK, dash="dash", digits=1)
    due = pd.Series(stays["target_kwh"].to_numpy(), pd.DatetimeIndex(stays["departure"].clip(upper=span.end)))
    chart.points("Due", due.set_axis(due.index - span.step / 2), INK, "diamond")
    chart.limit("Capacity", stays["capacity_kwh"].max())
    return chart.figure()
