"""The feeder and the devices, as the site's tables have them."""

from dash import html

from dashboard.figures.chart import COLOURS
from dashboard.figures.diagram import one_line
from dashboard.figures.series import KINDS
from dashboard.figures.upright import upright
from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.tables import paged_table
from dashboard.ui.view import View
from engine import words
from engine.assets import Device
from engine.jobs.departures import departures
from engine.site.doubts import about_columns, about_equipment
from engine.words import number


def render(view: View) -> Node:
    site = view.site
    load, critical = (sum(getattr(bus, column) for bus in site.buses) for column in ("load_kw", "critical_kw"))
    renewable = sum(unit.peak_kw for unit in site.pv) + sum(unit.rated_kw for unit in site.wind)
    vehicles = len({stay.vehicle for stay in site.vehicles})
    out = set(site.settings.adjust.devices_out) | {
        outage.what
        for outage in site.outages
        if (outage.start or view.now) <= view.now and not (outage.end and outage.end <= view.now)
    }

    names = words.bus_names(site)
    stopped = {one.name for one in departures(site, view.store, view.now) if one.code == "generator_stopped"}

    def cells(device: Device) -> list[Node]:
        status = parts.badge("Out of service", "warning") if device.name in out else "In service"
        status = parts.badge("Not counted on", "warning") if device.name in stopped else status
        kind = [parts.swatch(COLOURS[device.kind]), _kind(device)]
        bus = names.get(device.bus, device.bus)
        return [
            *([device.name, kind, bus] if site.lines else [[device.name, html.Small(kind)]]),
            device.nameplate,
            status,
        ]

    devices = sorted(site.devices, key=lambda device: (device.name not in out, device.kind in ("spring", "ev_lot")))
    doubts = [*about_columns(site), *about_equipment(site)]
    feeder = f"{words.count(len(site.buses), 'bus', 'buses')} and {words.count(len(site.lines), 'line')}."
    return [
        parts.tiles(
            parts.tile("Nominal load", number(load, "kW"), f"Of which critical: {number(critical, 'kW')}"),
            parts.tile(
                "Generators",
                number(sum(unit.p_max_kw for unit in site.generators), "kW"),
                words.count(len(site.generators), "unit"),
            ),
            parts.tile(
                "Batteries and springs" if site.springs else "Batteries",
                number(sum(unit.capacity_kwh for unit in site.storage), "kWh"),
                words.count(len(site.storage), "unit"),
            ),
            parts.tile("PV and wind", number(renewable, "kW"), words.count(len(site.renewables), "unit")),
            parts.tile("Vehicles listed", number(vehicles), f"In {words.count(len(site.lots), 'lot')}")
            if site.lots
            else None,
        ),
        parts.card("Worth a look", parts.findings(doubts, view.clock)) if doubts else None,
        parts.card(
            "The feeder",
            parts.chart(upright(one_line(site)) if view.narrow else one_line(site), "One-line diagram of the site"),
            note=feeder,
        )
        if site.lines
        else None,
        parts.card(
            "Devices",
            paged_table(
                view,
                "Devices",
                ["Device", *["Kind", "Bus"] * bool(site.lines), "Size", "Status"],
                devices,
                cells,
                size=15,
            )
            if devices
            else parts.muted("None yet. Add them under Tables."),
        ),
    ]


def _kind(device: Device) -> str:
    return "Battery" if device.kind == "battery" else KINDS[device.kind].removesuffix("s")
