"""Devices from their nameplates, and on a feeder which buses are critical."""

from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

from dash import html

from dashboard.pages.setup.progress import Progress, keep, link, progress_of, step_form
from dashboard.pages.site.controls import blaming, control, controls, read
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine.errors import refuse
from engine.site.answers import NAMEPLATES, staged
from engine.site.fields import Entry, as_text, columns
from engine.site.importers import import_network
from engine.site.schema import Site
from engine.words import count, number

NOUNS = {"batteries": "a battery", "generators": "a generator", "pv": "PV", "wind": "a wind turbine"}
FUEL_UNIT = Entry("fuel_unit", "Fuel is measured in", "", "", "litres", str)
FUEL_UNITS = {"litres": "litres", "gallons": "US gallons"}
# One field serves litres and gallons.
FUEL = {
    "fuel_litres": "Fuel in the tank now",
    "tank_litres": "The tank holds",
    "full_load_litres_per_h": "Burnt an hour at full load",
    "half_load_litres_per_h": "Burnt an hour at half load",
}


def _entries(table: str, site: Site) -> list[Entry]:
    known = columns(table, site.settings.currency)
    found = [known[key] for key in ("name", *NAMEPLATES[table])]
    return [replace(one, label=FUEL[one.key], unit="", help="") if one.key in FUEL else one for one in found]


def render(view: View, progress: Progress) -> Node:
    site = progress.site
    if (table := view.query.get("add", "")) in NAMEPLATES:
        rows = (row for row in progress.devices.get(table, ()) if row["name"] == view.query.get("name"))
        return _nameplate(view, site, table, next(rows, {}))
    own = {str(row["name"]): table for table, rows in progress.devices.items() for row in rows}
    devices = sorted(site.devices, key=lambda device: device.name not in own)
    items = [
        html.Li(
            [
                html.Div(
                    [
                        html.Strong(device.name),
                        html.Small(device.nameplate + f" · bus {device.bus}" * bool(site.lines)),
                    ]
                ),
                parts.row(
                    parts.link_button("Change", link("equipment", add=own[device.name], name=device.name), small=True),
                    forms.action_button(view, "setup_drop_device", "Remove", small=True, name=device.name),
                )
                if device.name in own
                else parts.badge("From the example"),
            ]
        )
        for device in devices[: len(own) + 8]
    ]
    rest = len(devices) - len(items)
    alone = not any(getattr(device, "grid_forming", False) for device in devices)
    return parts.card(
        "What equipment is there?",
        html.Ul(items, className="listing") if items else None,
        parts.muted(f"And {count(rest, 'more device')} of the example.") if rest else None,
        html.Div(
            [parts.link_button(f"Add {noun}", link("equipment", add=key)) for key, noun in NOUNS.items()],
            className="row additions",
        ),
        parts.banner("Nothing here is grid-forming, so an outage would leave the site dark.", "warning")
        if alone and devices
        else None,
        step_form(view, "equipment", _feeder(progress), button="Continue" if devices else "Continue with none"),
        note="Chargers, vehicles and flexible loads can be added afterwards, on the Site page.",
    )


def _feeder(progress: Progress) -> Node:
    if not (file := progress.of("layout").file):
        return None
    site = progress.site
    with staged(replace(progress.answers, devices={})) as bare:
        notes = import_network((bare.folder or Path()) / file.path).notes
    loaded = {bus.bus: f"{bus.bus} · {number(bus.load_kw, 'kW')}" for bus in site.buses if bus.load_kw > 0}
    load = number(sum(bus.load_kw for bus in site.buses), "kW")
    size = f"{count(len(site.buses), 'bus', 'buses')}, {count(len(site.lines), 'line')} and {load} of load"
    critical = [bus.bus for bus in site.buses if bus.critical_kw]
    return [
        parts.banner("\n".join([f"{file.name} has {size}.", *notes]), "info"),
        forms.ticks("The buses whose load must stay on in an outage", "critical", loaded, critical),
    ]


def _nameplate(view: View, site: Site, table: str, row: Mapping[str, object]) -> Node:
    """`row` is empty for a new device."""
    entries = _entries(table, site)
    fuel = [entry for entry in entries if "litres" in entry.key]
    buses = {bus.bus: bus.bus for bus in site.buses}
    bus = str(row["bus"]) if row.get("bus") in buses else site.grid_bus
    at = control(columns(table, "")["bus"], bus, buses) if site.lines else None
    stem, taken = NOUNS[table].split()[-1].lower(), {device.name for device in site.devices}
    name = next(name for n in range(1, len(taken) + 2) if (name := f"{stem}-{n}" if n > 1 else stem) not in taken)
    typed = {"name": name} | {key.replace("gallons", "litres"): as_text(value) for key, value in row.items()}
    unit = control(FUEL_UNIT, "gallons" * ("fuel_gallons" in row), FUEL_UNITS)
    body = [
        forms.hidden([("table", table), ("replaces", as_text(row.get("name")))]),
        controls([entry for entry in entries if entry not in fuel], typed, at),
        html.Fieldset(
            [
                html.Legend("Its fuel"),
                html.Div([unit, *(control(one, typed.get(one.key, "")) for one in fuel)], className="entries"),
            ]
        )
        if fuel
        else None,
    ]
    form = forms.action_form(view, "setup_device", "Keep it" if row else "Add it", *body)
    return parts.card(
        f"Change {row['name']}" if row else f"Add {NOUNS[table]}",
        html.Div([form, parts.link_button("Cancel", link("equipment"))], className="step-form"),
        note="From its nameplate or data sheet. An empty field takes the default that it shows.",
    )


def add(view: View, fields: Fields) -> Done:
    progress, table = progress_of(view, "equipment"), fields.get("table", "")
    if table not in NAMEPLATES:
        raise refuse("Choose a kind of equipment")
    unit = "gallons" if fields.get(FUEL_UNIT.key) == "gallons" else "litres"
    entries = _entries(table, progress.site)
    row = {key.replace("litres", unit): value for key, value in read(entries, fields).items()}
    others = (one for one in progress.devices.get(table, ()) if one["name"] != fields.get("replaces"))
    rows = (*others, row | {"bus": fields.get("bus", "")})
    progress = replace(progress, devices={**progress.devices, table: rows})
    with blaming(replace(entry, key=entry.key.replace("litres", unit)) for entry in entries):
        return keep(view, _meter_asked_again(progress), "equipment")


def remove(view: View, fields: Fields) -> Done:
    progress = progress_of(view, "equipment")
    left = {
        table: tuple(row for row in rows if row["name"] != fields.get("name"))
        for table, rows in progress.devices.items()
    }
    return keep(view, _meter_asked_again(replace(progress, devices=left)), "equipment")


def _meter_asked_again(progress: Progress) -> Progress:
    """What the meter includes was said of other equipment."""
    return progress.answered("load", done=False) if progress.of("load").file else progress


def answer(view: View, fields: Fields) -> Done:
    progress, ticked = progress_of(view, "equipment"), set(fields.getlist("critical"))
    buses = progress.site.buses if progress.of("layout").file else ()
    keys = {f"buses.{bus.bus}.critical_kw": bus.load_kw for bus in buses if bus.bus in ticked and bus.load_kw > 0}
    return keep(view, progress.answered("equipment", keys=keys, done=True), "tariff")
