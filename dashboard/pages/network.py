"""Network: the feeder at any hour, and each bus and line over the day."""

import pandas as pd
from dash import html

from dashboard.figures import network, series
from dashboard.figures.diagram import BAND_TOLERANCE_PU, Moment, one_line
from dashboard.figures.upright import scale_on_top, upright
from dashboard.ui import forms, parts, shell
from dashboard.ui.markup import Node
from dashboard.ui.view import Page, View
from engine import words
from engine.errors import refuse
from engine.site.equipment import Bus, Line
from engine.words import number

BANDS_SHOWN = 5


def render(view: View) -> Node:
    plan = view.plan
    if not plan.site.lines:
        lead = "This site is one bus behind its meter, so it has no lines, losses or voltage drop."
        return [parts.heading("Network", lead), _bus(view, plan.site.buses[0], closable=False)]
    times, heat = series.by_step(plan).index, network.heat_map(plan, view.span)
    return [
        parts.heading("Network", _lead(view), _picker(view)),
        _tiles(view),
        _detail(view),
        parts.card(
            "The feeder",
            shell.part(feeder(view)),
            note="Click a bus or a line to open it.",
            tools=time_slider(view, times, view.step(times)),
        ),
        parts.columns(
            parts.card(
                "Voltage by bus and hour",
                parts.chart(scale_on_top(heat) if view.narrow else heat, "Voltage by bus and hour", clicks="heat"),
            ),
            _bands(view),
        ),
        parts.card(
            "Losses and loading", parts.chart(network.losses(plan, view.span), "Losses and the highest loading")
        ),
    ]


def time_slider(view: View, times: pd.DatetimeIndex, index: int) -> Node:
    return forms.slider("Time", "time", [(words.stamp(time), view.clock.day_time(time)) for time in times], index)


def feeder(view: View) -> Node:
    plan = view.plan
    times, tables, indices = series.by_step(plan).index, plan.tables, plan.summary.indices
    time = times[view.step(times)]
    moment = Moment.at(time, tables["buses"], tables["lines"], tables["devices"])
    when = view.clock.day_time(time)
    reach = (min(indices.v_min_pu, 0.95), max(indices.v_max_pu, 1.05))
    diagram = one_line(plan.site, moment, chosen_bus=view.query.get("bus"), spread_pu=network.spread_pu(plan))
    return forms.shown_at(
        words.stamp(time),
        parts.chart(upright(diagram) if view.narrow else diagram, f"One-line diagram at {when}", clicks="diagram"),
        html.H3(f"Voltage along the feeder at {when}"),
        parts.chart(
            network.profile(plan.site, moment, reach), "Voltage against distance from the source", clicks="profile"
        ),
    )


def _lead(view: View) -> str:
    buses = view.plan.tables["buses"]
    outside = buses.loc[network.margins(view.plan) < -BAND_TOLERANCE_PU, "bus"].nunique()
    dark = buses.loc[~(buses["voltage_pu"] > 0), "bus"].nunique()
    shedding = buses.loc[buses["shed_kw"] > 0.05, "bus"].nunique()
    if not (outside or dark or shedding):
        return "Every bus stays live and inside its voltage band."
    faults = [
        f"{words.count(n, 'bus', 'buses')} {what}"
        for n, what in ((outside, "outside the voltage band"), (dark, "dark"), (shedding, "with load shed"))
        if n
    ]
    return f"At some time: {words.listed(faults)}."


def _tiles(view: View) -> Node:
    plan, clock = view.plan, view.clock
    buses, lines = plan.tables["buses"], plan.tables["lines"]
    live, margins, items = buses[buses["voltage_pu"] > 0], network.margins(plan), []
    titles = words.bus_titles(plan.site)
    for name, pick in (("Lowest voltage", "idxmin"), ("Highest voltage", "idxmax")) if len(live) else ():
        row = live.loc[getattr(live["voltage_pu"], pick)()]
        outside = margins[row.name] < -BAND_TOLERANCE_PU
        where = f"{titles[row['bus']]}, {clock.day_time(row['time'])}{', outside its band' if outside else ''}"
        items.append(
            parts.tile(name, number(row["voltage_pu"], "pu", 3), where, tone="warning" if outside else "normal")
        )
    if lines["loading"].notna().any():
        row = lines.loc[lines["loading"].idxmax()]
        where = f"Line {row['line']}, {clock.day_time(row['time'])}"
        tone: parts.Tone = "critical" if row["loading"] > 1.001 else "normal"
        items.append(parts.tile("Highest loading", f"{100 * row['loading']:.0f}%", where, tone=tone))
    else:
        items.append(parts.tile("Highest loading", words.UNKNOWN, "No line has a rating"))
    loss, served = plan.summary.indices.loss_kwh, buses["load_kw"].sum() * plan.forecast.step_hours
    share = f"{words.percent(loss / served)} of the load served" if served > 0 else ""
    return parts.tiles(*items, parts.tile("Losses", number(loss, "kWh"), share))


def _picker(view: View) -> Node:
    site = view.plan.site
    choices = {"bus": words.bus_titles(site), "line": {line.line: line.line for line in site.lines}}
    return [
        forms.address_form(
            view.path,
            forms.keep(view, "plan", "time"),
            forms.choice(f"Open a {key}", key, {"": "Choose…"} | names, view.query.get(key, "")),
            instant=True,
        )
        for key, names in choices.items()
    ]


def _detail(view: View) -> Node:
    site = view.plan.site
    if name := view.query.get("bus"):
        if bus := next((bus for bus in site.buses if bus.bus == name), None):
            return _bus(view, bus)
    elif name := view.query.get("line"):
        if line := next((line for line in site.lines if line.line == name), None):
            return _line(view, line)
    else:
        return None
    raise refuse(f"This plan has no bus or line named '{name}'")


def _close(view: View) -> Node:
    return parts.link_button("Close", view.link(bus=None, line=None), small=True)


def _bus(view: View, bus: Bus, closable: bool = True) -> Node:
    devices = [
        html.A(device.name, href=view.to("/dispatch", tab=device.kind, device=device.name))
        if device.kind != "shiftable_load"
        else html.Span(device.name)
        for device in view.plan.site.devices
        if device.bus == bus.bus
    ]
    facts = {
        "Nominal voltage": f"{bus.kv:g} kV",
        "Band": f"{bus.v_min_pu:g} to {bus.v_max_pu:g} pu",
        "Nominal load": number(bus.load_kw, "kW"),
        "Of which critical": number(bus.critical_kw, "kW"),
        "Devices": parts.row(*devices) if devices else "None",
    }
    title = words.bus_titles(view.plan.site)[bus.bus]
    chart = parts.chart(network.bus_detail(view.plan, view.span, bus), f"{title}: voltage and load")
    return parts.card(title, parts.facts(facts), chart, tools=_close(view) if closable else None, reveal=True)


def _line(view: View, line: Line) -> Node:
    titles = words.bus_titles(view.plan.site)
    facts = {
        "From": html.A(titles[line.from_bus], href=view.link(bus=line.from_bus, line=None)),
        "To": html.A(titles[line.to_bus], href=view.link(bus=line.to_bus, line=None)),
        "Impedance": f"{line.r_ohm:.4g} + j{line.x_ohm:.4g} Ω",
        "Rating": number(line.rating_kva, "kVA") if line.rating_kva else "Not given",
        "Normally": "Open" if line.normally_open else "Closed",
    }
    chart = parts.chart(network.line_detail(view.plan, view.span, line), f"Flow and loss on line {line.line}")
    return parts.card(f"Line {line.line}", parts.facts(facts), chart, tools=_close(view), reveal=True)


def _bands(view: View) -> Node:
    """Those with a tighter band than the rest, or else any; of many, the closest to a limit."""
    plan = view.plan
    widest = max(bus.v_max_pu - bus.v_min_pu for bus in plan.site.buses)
    marked = [bus for bus in plan.site.buses if 0 < bus.v_max_pu - bus.v_min_pu < widest - 1e-9]
    margin = network.margins(plan).groupby(plan.tables["buses"]["bus"]).min().fillna(-1)
    # An imported feeder pins its source's voltage, which is then always at its limit.
    free = [bus for bus in plan.site.buses if bus.v_max_pu > bus.v_min_pu]
    ranked = sorted(marked or free or plan.site.buses, key=lambda bus: margin[bus.bus])[:BANDS_SHOWN]
    title = "Buses with a tight voltage band" if marked else "Buses against their voltage band"
    note = f"The {len(ranked)} closest to a limit." if len(ranked) < len(marked or plan.site.buses) else ""
    return parts.card(title, parts.chart(network.against_bands(plan, view.span, ranked), title), note=note)


PAGE = Page("/network", "Network", "network", render, part=feeder, applies=lambda site: bool(site.lines))
