"""Dispatch: the power balance, each kind of device, each device and each vehicle."""

from typing import Any

import pandas as pd
from dash import html

from dashboard.figures import dispatch, series
from dashboard.figures.chart import COLOURS
from dashboard.figures.series import KINDS
from dashboard.pages.peaks import peaks_card
from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from dashboard.ui.tables import paged_table, table
from dashboard.ui.view import Page, View
from engine import words
from engine.arrays import runs
from engine.assess.plan import Plan
from engine.assets.vehicles import Lot
from engine.errors import refuse
from engine.physics.schedule import SHED_KW, SHORT_KWH
from engine.words import number


def render(view: View) -> Node:
    plan = view.plan
    present = _kinds(plan)
    names = {"balance": "Balance"} | {kind: name for kind, name in KINDS.items() if kind in present}
    if len(plan.tables["stays"]):
        names["vehicles"] = "Vehicles"
    tab = view.query.get("tab", "balance")
    tab = tab if tab in names else "balance"
    links = {name: view.to(view.path, tab=None if key == "balance" else key) for key, name in names.items()}
    body = _balance(view) if tab == "balance" else _vehicles(view) if tab == "vehicles" else _kind(view, tab)
    return [parts.heading("Dispatch", _lead(plan)), parts.tabs(links, names[tab]), body]


def _kinds(plan: Plan) -> set[str]:
    """The tables hold a row for the connection even where there is none."""
    return set(plan.tables["devices"]["kind"]) - (set() if plan.site.has_grid else {"grid"})


def energies(rows: pd.DataFrame, step_hours: float) -> tuple[float, float]:
    """Given to the feeder and taken from it, in kWh."""
    return rows["p_kw"].clip(lower=0).sum() * step_hours, -rows["p_kw"].clip(upper=0).sum() * step_hours


def _lead(plan: Plan) -> str:
    hours, stays = plan.forecast.step_hours, plan.tables["stays"]
    bought, sold = energies(series.of_kind(plan.tables["devices"], "grid"), hours)
    served, shed = (plan.tables["buses"][column].sum() * hours for column in ("load_kw", "shed_kw"))
    trade = f", buys {number(bought, 'kWh')} and sells {number(sold, 'kWh')}" * plan.site.has_grid
    text = f"The site serves {number(served, 'kWh')}{trade}."
    if shed > SHORT_KWH:
        text += f" It sheds {number(shed, 'kWh')}."
    if len(stays):
        short = stays.loc[stays["short_kwh"] > SHORT_KWH, "vehicle"].nunique()
        text += f" Vehicles left short: {short}." if short else " Every vehicle gets its energy."
    return text


def _balance(view: View) -> Node:
    plan = view.plan
    rows = []
    for kind, name in KINDS.items():
        if kind in _kinds(plan):
            devices = series.of_kind(plan.tables["devices"], kind)
            power = series.total(devices, "p_kw")
            amounts = (*energies(devices, plan.forecast.step_hours), max(power.max(), 0), max(-power.min(), 0))
            link = [parts.swatch(COLOURS[kind]), html.A(name, href=view.to(view.path, tab=kind))]
            rows.append([link, devices["device"].nunique(), *map(number, amounts)])
    headers = ["Kind", ">Devices", ">Gives (kWh)", ">Takes (kWh)", ">Most given (kW)", ">Most taken (kW)"]
    return [
        parts.card(
            "Power balance and prices",
            parts.chart(
                dispatch.balance(plan, view.span), "Power by kind of device, with the price and the marginal price"
            ),
            note="The marginal price is what one more MWh of load would cost at that time.",
        ),
        parts.card("By kind", table("Energy by kind of device", headers, rows)),
    ]


def _kind(view: View, kind: str) -> Node:
    plan, name = view.plan, view.query.get("device")
    groups = dict(list(series.of_kind(plan.tables["devices"], kind).groupby("device", sort=False)))
    if name and name not in groups:
        raise refuse(f"This plan has no device named '{name}' among its {KINDS[kind]}")
    options = {"": f"All {len(groups)} together"} | {device: device for device in groups}
    picker = forms.address_form(
        view.path, forms.keep(view, "plan", "tab"), forms.choice("Show", "device", options, name or ""), instant=True
    )
    title = name or (KINDS[kind] if len(groups) > 1 or kind == "grid" else next(iter(groups)))
    chart = parts.chart(dispatch.devices(plan, view.span, kind, name), f"Power and energy of {title}")
    vehicles = kind == "ev_lot" and len(plan.tables["stays"]) > 0

    names, lined = words.bus_names(plan.site), bool(plan.site.lines)

    def cells(device: str) -> list[Node]:
        rows = groups[device]
        bus = rows["bus"].iloc[0]
        amounts = (*energies(rows, plan.forecast.step_hours), rows["q_kvar"].abs().max())
        stock, (per_unit, symbol) = rows["energy_kwh"].notna(), plan.site.tanks.measure(device)
        return [
            html.A(device, href=view.link(device=device)),
            *[html.A(names.get(bus, bus), href=view.to("/network", bus=bus))] * lined,
            *map(number, amounts),
            number(rows["reserve_kwh"].where(stock).max() / per_unit, symbol * (kind == "generator")),
        ]

    reserve = ">Highest reserve" + " (kWh)" * (kind != "generator")
    headers = ["Device", *["Bus"] * lined, ">Gives (kWh)", ">Takes (kWh)", ">Most reactive (kvar)", reserve]
    inside = parts.link_button("Its vehicles" if name else "Vehicles", view.to(view.path, tab="vehicles", lot=name))
    return [
        parts.card(
            title,
            chart,
            tools=html.Div([inside if vehicles else None, picker if len(groups) > 1 else None], className="row low"),
            reveal=bool(name),
        ),
        peaks_card(view) if kind == "grid" else None,
        parts.card(
            "One by one" if len(groups) > 1 else "In total",
            paged_table(view, KINDS[kind], headers, list(groups), cells, size=12),
        ),
    ]


def _vehicles(view: View) -> Node:
    plan, lot, name = view.plan, view.query.get("lot"), view.query.get("vehicle")
    stays = plan.tables["stays"]
    if name and not (stays["vehicle"] == name).any():
        raise refuse(f"This plan has no vehicle named '{name}'")
    lots = {"": "All lots"} | {key: key for key in stays["lot"].unique()}
    stays = stays[stays["lot"] == lot] if lot else stays
    if search := view.query.get("find"):
        stays = stays[stays["vehicle"].str.contains(search, case=False, regex=False)]
    short = stays["short_kwh"].where(stays["short_kwh"] > SHORT_KWH, 0)
    ranked = stays.assign(short_kwh=short).sort_values(["short_kwh", "arrival"], ascending=[False, True])
    finder = forms.address_form(
        view.path,
        forms.keep(view, "plan", "tab"),
        forms.entry("Find a vehicle", "find", search or "", type="search"),
        forms.choice("Lot", "lot", lots, lot or ""),
        instant=True,
    )
    headers = ["Vehicle", "Lot", "Plugged in", "Over the plan", "Charges"]
    headers += [">Has (kWh)", ">Due (kWh)", ">Gets (kWh)", "Outcome"]
    listing = paged_table(view, "Stays", headers, ranked.to_dict("records"), lambda stay: _stay(view, stay))
    lacking = f"{(short > 0).sum()} short, listed first" if short.any() else "none short"
    note = f"{words.count(len(stays), 'stay')}; {lacking}."
    note += "".join(_turns(plan, one) for one in plan.site.lots if one.chargers and one.name in set(stays["lot"]))
    close = parts.link_button("Close", view.link(vehicle=None), small=True)
    return [
        parts.card(
            name,
            parts.chart(dispatch.vehicle(plan, view.span, name), f"Power and energy of {name}"),
            tools=close,
            reveal=True,
        )
        if name
        else None,
        parts.card("Stays", listing if len(stays) else parts.muted("No vehicle matches."), note=note, tools=finder),
    ]


def _turns(plan: Plan, lot: Lot) -> str:
    rows = plan.tables["vehicles"]
    most = ((rows["lot"] == lot.name) & (rows["p_kw"].abs() > SHED_KW)).groupby(rows["time"]).sum().max()
    return f" Chargers in use at {lot.name}: up to {most} of {lot.chargers}."


def _sessions(plan: Plan, stay: dict[Any, Any]) -> list[tuple[pd.Timestamp, pd.Timestamp]]:
    """Each unbroken stretch of charging."""
    rows = plan.tables["vehicles"]
    rows = rows[rows["stay"] == stay["stay"]]
    times, step = rows["time"].tolist(), plan.forecast.step
    return [
        (max(times[first], stay["arrival"]), min(times[stop - 1] + step, stay["departure"]))
        for first, stop in runs(rows["p_kw"] < -SHED_KW)
    ]


def _stay(view: View, stay: dict[Any, Any]) -> list[Node]:
    span, sessions = view.span, _sessions(view.plan, stay)

    def bar(start: pd.Timestamp, end: pd.Timestamp, **style: str) -> Node:
        first, last = (min(max((time - span.start) / (span.end - span.start), 0), 1) for time in (start, end))
        return html.Span(style={"left": f"{first:.1%}", "width": f"{last - first:.1%}", **style})

    bars = [bar(stay["arrival"], stay["departure"], opacity="0.3")]
    bars += [bar(*one, background=COLOURS["ev_lot"]) for one in sessions]
    when = [html.Div(html.Time(view.clock.span(*one))) for one in sessions]
    if stay["short_kwh"]:
        outcome = parts.badge(f"{number(stay['short_kwh'], 'kWh')} short", "warning")
    else:
        outcome = "Leaves charged" if stay["departure"] <= span.end else "On course; stays on"
    return [
        html.A(stay["vehicle"], href=view.link(vehicle=stay["vehicle"])),
        stay["lot"],
        html.Time(view.clock.span(stay["arrival"], stay["departure"])),
        html.Span(bars, className="track"),
        when if 0 < len(when) <= 3 else f"{len(when)} times" if when else "No",
        *(number(stay[column], digits=1) for column in ("start_kwh", "target_kwh", "final_kwh")),
        outcome,
    ]


PAGE = Page("/dispatch", "Dispatch", "dispatch", render)
