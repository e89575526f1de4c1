"""The one-line diagram: of a site alone, or of one step of a schedule."""

from collections import defaultdict
from dataclasses import dataclass
from textwrap import wrap
from typing import Any

import pandas as pd

from dashboard.figures.chart import (
    AMBER,
    COLOURS,
    GREY,
    INK,
    PAPER,
    RED,
    TRIAL,
    Figure,
    figure,
    plain,
    tint,
)
from dashboard.figures.layout import Layout, lay_out
from dashboard.figures.series import KINDS
from engine.site.equipment import Bus, Line
from engine.site.schema import GRID, Site
from engine.words import bus_names, bus_titles, number, percent

BAND_TOLERANCE_PU = 0.001
SPREAD_PU = 0.06
VOLTAGE_SCALE = [[0, "#5b3fa8"], [0.25, "#7d8fdb"], [0.5, "#cfd8e3"], [0.75, "#6dbfae"], [1, "#14705f"]]
SYMBOLS = {
    "grid": "square-x",
    "pv": "star-diamond",
    "wind": "star-triangle-up",
    "generator": "hexagon",
    "battery": "pentagon",
    "spring": "bowtie",
    "ev_lot": "triangle-down",
    "elastic_load": "hourglass",
    "shiftable_load": "diamond-wide",
}
LINE_STYLES = {
    "Line": {"color": GREY, "width": 2},
    "Loaded over 50%": {"color": GREY, "width": 5},
    "Loaded over 90%": {"color": INK, "width": 5},
    "Overloaded": {"color": RED, "width": 7},
    "Open": {"color": tint(GREY, 0.55), "width": 1.2, "dash": "dot", "shape": "spline"},
}


@dataclass(frozen=True)
class Moment:
    """The rows of one step, by name. All are empty for a site without a schedule."""

    buses: dict[str, dict[str, Any]]
    lines: dict[str, dict[str, Any]]
    devices: dict[str, dict[str, Any]]

    @classmethod
    def at(cls, time: pd.Timestamp, buses: pd.DataFrame, lines: pd.DataFrame, devices: pd.DataFrame) -> "Moment":
        def rows(table: pd.DataFrame, key: str) -> dict[str, dict[str, Any]]:
            return {row[key]: row for row in table[table["time"] == time].to_dict("records")} if len(table) else {}

        return cls(rows(buses, "bus"), rows(lines, "line"), rows(devices, "device"))

    @property
    def islanded(self) -> bool:
        return GRID in self.devices and not self.devices[GRID]["on"]


def band(site: Site, bus: Bus, islanded: bool = False) -> tuple[float, float]:
    wide = site.settings.islanding
    if islanded:
        return min(bus.v_min_pu, wide.v_min_pu), max(bus.v_max_pu, wide.v_max_pu)
    return bus.v_min_pu, bus.v_max_pu


def voltage_colours(spread_pu: float) -> dict[str, Any]:
    bar = {"title": {"text": "pu", "side": "top"}, "thickness": 10, "outlinewidth": 0, "tickformat": ".2f", "len": 0.85}
    return {"colorscale": VOLTAGE_SCALE, "cmin": 1 - spread_pu, "cmax": 1 + spread_pu, "colorbar": bar}


def one_line(
    site: Site, moment: Moment | None = None, *, chosen_bus: str | None = None, spread_pu: float = SPREAD_PU
) -> Figure:
    layout = lay_out(site)
    moment = moment or Moment({}, {}, {})
    columns, rows = zip(*layout.place.values(), strict=True)
    dense = len(site.buses) > 80
    traces = [
        *_lines(site, layout, moment),
        *_buses(site, layout, moment, dense),
        *_devices(site, layout, moment, dense),
    ]
    if chosen_bus in layout.place:
        x, y = layout.place[chosen_bus]
        ring = {"symbol": "circle-open", "size": 28, "color": TRIAL, "line": {"width": 2}}
        traces.append({"x": [x], "y": [y], "mode": "markers", "marker": ring, "hoverinfo": "skip", "showlegend": False})
    hidden = {"visible": False, "fixedrange": not dense}
    margin = max(0.0, (8 - max(columns)) / 2)
    return figure(
        traces,
        min(900, 50 + (max(rows) - min(rows) + 1) * (18 if dense else 80)),
        xaxis=hidden | {"range": [-0.5 - margin, max(columns) + 0.9 + margin]},
        yaxis=hidden | {"range": [min(rows) - 0.7, max(rows) + 0.7]},
        coloraxis=voltage_colours(spread_pu) | {"showscale": len(site.buses) > 1},
        hovermode="closest",
        showlegend=True,
        dragmode="pan" if dense else False,
        uirevision="kept",
    )


def _path(line: Line, layout: Layout) -> tuple[list[float], list[float]]:
    """Four points, of which the third carries the hover."""
    near, far = line.from_bus, line.to_bus
    if layout.parent.get(near) == far:
        near, far = far, near
    (x0, y0), (x1, y1) = layout.place[near], layout.place[far]
    if line.line in layout.tree:
        return [x0, x0, (x0 + x1) / 2, x1], [y0, y1, y1, y1]
    bow = (y0 + y1) / 2 + (0.62 if y0 == y1 else 0)
    return [x0, x0, (x0 + x1) / 2, x1], [y0, y0, bow, y1]


def _lines(site: Site, layout: Layout, moment: Moment) -> list[dict[str, Any]]:
    paths: dict[str, tuple[list[float | None], list[float | None]]] = defaultdict(lambda: ([], []))
    middles, texts = [], []
    for line in site.lines:
        row = moment.lines.get(line.line)
        text = f"<b>Line {plain(line.line)}</b>"
        style = "Line" if (row["closed"] if row else not line.normally_open) else "Open"
        if style == "Open":
            text += "<br>Open"
        elif row:
            levels = ((1.001, "Overloaded"), (0.9, "Loaded over 90%"), (0.5, "Loaded over 50%"))
            style = next((name for level, name in levels if row["loading"] > level), style)
            rated = f"{percent(row['loading'])} of its rating" if line.rating_kva else "No rating given"
            text += f"<br>{number(row['p_kw'], 'kW')}, {number(row['q_kvar'], 'kvar')}<br>{rated}"
        xs, ys = _path(line, layout)
        corners = list(dict.fromkeys(zip(xs, ys, strict=True)))
        paths[style][0].extend([*(x for x, _ in corners), None])
        paths[style][1].extend([*(y for _, y in corners), None])
        middles.append((xs[2], ys[2]))
        texts.append(text)
    drawn = [
        {"name": name, "x": paths[name][0], "y": paths[name][1], "mode": "lines", "line": style, "hoverinfo": "skip"}
        | {"showlegend": name != "Line"}
        for name, style in LINE_STYLES.items()
        if name in paths
    ]
    handles = _markers("Lines", middles, texts, {"size": 8, "opacity": 0, "color": GREY})
    return [*drawn, handles | {"showlegend": False, "meta": {"opens": "line", "names": [x.line for x in site.lines]}}]


def _markers(name: str, places: list[Any], texts: list[str], marker: dict[str, Any]) -> dict[str, Any]:
    xs, ys = [x for x, _ in places], [y for _, y in places]
    return {
        "name": name,
        "x": xs,
        "y": ys,
        "mode": "markers",
        "marker": marker,
        "hovertext": texts,
        "hoverinfo": "text",
    }


def _condition(site: Site, bus: Bus, moment: Moment) -> str | None:
    if not (row := moment.buses.get(bus.bus)):
        return None
    low, high = band(site, bus, moment.islanded)
    if not row["voltage_pu"] > 0:
        return "Dark"
    if row["critical_shed_kw"] > 0.05:
        return "Critical load shed"
    if not low - BAND_TOLERANCE_PU <= row["voltage_pu"] <= high + BAND_TOLERANCE_PU:
        return "Outside its band"
    if row["shed_kw"] <= 0.05:
        return None
    return "Some load shed" if row["load_kw"] > 0.05 else "Switched off"


def _label(bus: Bus, name: str | None, leads: bool) -> str:
    """A name takes two short lines, so that it clears its neighbours."""
    first, *rest = wrap(name or bus.bus, 8, break_long_words=False) or [""]
    lines = [plain(line if len(line) <= 10 else f"{line[:9]}…") for line in (first, " ".join(rest)) if line]
    lines = [f"<b>{line}</b>" if name else line for line in lines]
    return "<br>".join(["<i>leads</i>"] * leads + lines)


def _bus_text(bus: Bus, title: str, row: dict[str, Any] | None) -> str:
    title = f"<b>{plain(title)}</b>{', with critical load' if bus.critical_kw else ''}"
    if not row:
        return f"{title}<br>{bus.kv:g} kV, nominal load {number(bus.load_kw, 'kW')}"
    voltage = number(row["voltage_pu"], "pu", 3) if row["voltage_pu"] > 0 else "Dark"
    shed = f", {number(row['shed_kw'], 'kW')} shed" if row["shed_kw"] > 0.05 else ""
    return f"{title}<br>{voltage}<br>{number(row['load_kw'], 'kW')} served{shed}"


def _buses(site: Site, layout: Layout, moment: Moment, dense: bool) -> list[dict[str, Any]]:
    size = 7 if dense else 15
    edge = {"color": INK, "width": 0.5 if dense else 1}
    looks: dict[str, dict[str, Any]] = {
        "Bus": {"symbol": "circle", "size": size, "line": edge},
        "Critical load": {"symbol": "square", "size": size + 1, "line": {"color": INK, "width": 2}},
        "Dark": {"symbol": "x", "size": size + 1, "color": RED, "line": {"color": PAPER, "width": 1}},
        "Critical load shed": {"symbol": "square-open", "size": size * 1.7, "color": RED, "line": {"width": 3}},
        "Outside its band": {"symbol": "diamond-open", "size": size * 1.6, "color": AMBER, "line": {"width": 3}},
        "Switched off": {"symbol": "circle", "size": size * 0.6, "color": AMBER, "line": {"width": 0}},
        "Some load shed": {"symbol": "circle-open", "size": size * 1.7, "color": AMBER, "line": {"width": 1.5}},
    }
    groups: dict[str, list[Bus]] = defaultdict(list)
    for bus in site.buses:
        condition = _condition(site, bus, moment)
        if condition not in ("Dark", "Switched off"):
            groups["Critical load" if bus.critical_kw else "Bus"].append(bus)
        if condition:
            groups[condition].append(bus)
    titles, called = bus_titles(site), bus_names(site)
    # A large feeder has room only for the names, and only if they are few.
    leading = {row["bus"] for name, row in moment.devices.items() if row["leads"] and name != GRID}
    shown = leading.union(titles if not dense else called if len(called) <= 20 else ())
    labelled = {bus.bus: name for name in looks for bus in groups.get(name, ()) if bus.bus in shown}
    rising = {near for far, near in layout.parent.items() if layout.place[far][1] > layout.place[near][1]}
    traces = []
    for name, marker in looks.items():
        if not (buses := groups.get(name)):
            continue
        if "color" not in marker:
            voltages = [moment.buses[bus.bus]["voltage_pu"] for bus in buses] if moment.buses else None
            # Plotly would draw the key of a trace with many colours in black.
            neutral = marker | {"color": VOLTAGE_SCALE[2][1]}
            traces.append({"name": name, "x": [None], "y": [None], "mode": "markers", "marker": neutral})
            marker = marker | {"color": voltages, "coloraxis": "coloraxis"} if voltages else neutral
        texts = [_bus_text(bus, titles[bus.bus], moment.buses.get(bus.bus)) for bus in buses]
        trace = _markers(name, [layout.place[bus.bus] for bus in buses], texts, marker)
        trace["showlegend"] = name not in ("Bus", "Critical load")
        if labelled:
            # A name goes on the bus's largest mark, and so clears it.
            names = [
                _label(bus, called.get(bus.bus), bus.bus in leading) if labelled.get(bus.bus) == name else ""
                for bus in buses
            ]
            trace |= {
                "mode": "markers+text",
                "text": names,
                "textfont": {"size": 11},
                "cliponaxis": False,
                "textposition": ["top right" if bus.bus in rising else "top center" for bus in buses],
            }
        traces.append(trace | {"meta": {"opens": "bus", "names": [bus.bus for bus in buses]}})
    return traces


def _devices(site: Site, layout: Layout, moment: Moment, dense: bool) -> list[dict[str, Any]]:
    at_bus: dict[str, dict[str, list[str]]] = defaultdict(lambda: defaultdict(list))
    if site.has_grid:
        at_bus[site.grid_bus]["grid"].append(GRID)
    for device in site.devices:
        at_bus[device.bus][device.kind].append(device.name)
    # About 14 pixels, however many columns share the width.
    pitch = min(0.27, max(9, *(x for x, _ in layout.place.values())) / 62)
    forks = {near for far, near in layout.parent.items() if layout.place[far][1] < layout.place[near][1]}
    traces = []
    for kind, title in KINDS.items():
        buses = [bus for bus, kinds in at_bus.items() if kind in kinds]
        places, texts, strength = [], [], []
        for bus in buses:
            (x, y), slot, names = layout.place[bus], list(at_bus[bus]).index(kind), at_bus[bus][kind]
            # Centred under their bus, unless a lateral leaves it there.
            first = 0.9 if bus in forks else -(min(len(at_bus[bus]), 3) - 1) / 2
            places.append((x + pitch * (first + slot % 3), y - (0.4 if dense else 0.27) - 0.21 * (slot // 3)))
            rows = {name: moment.devices.get(name) for name in names[:12]}
            texts.append("<br>".join(f"<b>{plain(name)}</b> {_doing(row)}" for name, row in rows.items()))
            strength.append(1 if any(row is None or row["on"] for row in rows.values()) else 0.45)
        if buses:
            size = (5 if dense else 9) + (0 if kind in ("ev_lot", "spring") else 4)
            marker = {"symbol": SYMBOLS.get(kind, "circle"), "size": size, "color": COLOURS[kind], "opacity": strength}
            traces.append(_markers(title, places, texts, marker) | {"meta": {"opens": "bus", "names": buses}})
    return traces


def _doing(row: dict[str, Any] | None) -> str:
    return (
        "" if row is None else f"{number(row['p_kw'], 'kW')}, {number(row['q_kvar'], 'kvar')}" if row["on"] else "off"
    )
