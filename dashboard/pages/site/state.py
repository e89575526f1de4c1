"""Measured state and metered values, by form or by file."""

import tempfile
from pathlib import Path
from typing import Any

from pydantic import ValidationError

from dashboard.pages.site.uploads import sent_file, stored_name
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine import words
from engine.errors import DaybreakError, InputError, Problem, refuse
from engine.site.schema import Site
from engine.site.state import State
from engine.store.actuals import read_actuals
from engine.store.screening import Report, parse_report
from engine.words import number

UNREPORTED = {"": "Not reported"}
_FUEL = {"kwh": "Fuel (kWh it can make)", "litres": "Fuel (litres)", "gallons": "Fuel (US gallons)"}


def good_site(view: View) -> Site:
    """With no good site at all, the folder's fault is raised."""
    return view.service.good_site() or view.site


def render(view: View) -> Node:
    site = good_site(view)
    tanks = site.tanks.named
    charge = [forms.amount(f"{store.name} (%)", f"charge.{store.name}", max=100) for store in site.storage]
    batteries, springs = charge[: len(site.batteries)], charge[len(site.batteries) :]
    generators = [
        forms.group(
            unit.name,
            forms.choice("Status", f"on.{unit.name}", UNREPORTED | {"on": "Running", "off": "Stopped"}),
            forms.amount("For (hours)", f"hours.{unit.name}"),
            forms.amount(_FUEL[tanks[unit.name].unit], f"fuel.{unit.name}") if unit.name in tanks else None,
            forms.amount("On the grid this year (hours)", f"run_hours.{unit.name}")
            if unit.permitted_hours_per_year is not None
            else None,
        )
        for unit in site.generators
    ]
    grid = forms.group(
        "The grid",
        forms.choice("Connection", "islanded", UNREPORTED | {"no": "Connected", "yes": "Islanded now"}),
        forms.entry("Islanded until (if known)", "until", type="datetime-local"),
        forms.amount("The month's peak (kW)", "peak"),
    )
    vehicle = forms.fields(forms.entry("Vehicle", "vehicle"), forms.amount("Its energy (kWh)", "vehicle_kwh"))
    report = forms.action_form(
        view,
        "report_state",
        "Report the state",
        grid,
        forms.group("Batteries' state of charge", *batteries) if batteries else None,
        generators,
        parts.more("Springs' state of charge", forms.fields(*springs)) if springs else None,
        parts.more("A vehicle that is plugged in", vehicle) if site.lots else None,
    )
    kinds = {"actuals": "Metered values (CSV or Excel)", "state": "Measured state (JSON)"}
    by_file = forms.action_form(
        view,
        "upload_state",
        "Send the file",
        forms.choice("What it holds", "kind", kinds),
        forms.upload("File", "file"),
        primary=False,
    )
    columns = "Metered values have the column time and any of load_kw, grid_kw, pv_kw, wind_kw and price_per_mwh."
    return parts.columns(
        parts.card(
            "Report what you measure now",
            report,
            note="What you leave empty is carried along the approved plan, and labelled as assumed.",
        ),
        parts.stack(_latest(view), parts.card("From a file", by_file, note=columns)),
        split="wide-first",
    )


def _latest(view: View) -> Node:
    readings = view.store.readings(view.now)[::-1]
    items = [
        f"{words.capitalised(words.age(r.time, view.now))}: {words.listed(_described(good_site(view), r), 8)}."
        for r in readings[:8]
        if r.time
    ]
    return parts.card(
        "Latest readings", parts.bullets(items) if items else parts.muted("Nothing has been reported yet.")
    )


def _described(site: Site, reading: State) -> list[str]:
    said = ["islanded" if reading.islanded else "connected"] if "islanded" in reading.model_fields_set else []
    for name, kwh in reading.energy_kwh.items():
        per_unit, symbol = site.tanks.measure(name)
        said.append(f"{name} holds {number(kwh / per_unit, symbol)}")
    said += [f"{name} has run for {number(hours, 'h')} this year" for name, hours in reading.run_hours.items()]
    said += [f"{name} {'running' if unit.on else 'stopped'}" for name, unit in reading.generators.items()]
    said += [f"{name} has had {number(kwh, 'kWh')}" for name, kwh in reading.delivered_kwh.items()]
    said += [f"{words.count(len(reading.vehicles), 'vehicle')} plugged in"] if reading.vehicles else []
    said += ["the grid position"] if reading.position_kw else []
    said += [f"the peak in {name} {number(kw, 'kW')}" for name, kw in reading.period_peaks_kw.items()]
    return said + ([] if reading.month_peak_kw is None else [f"the month's peak {number(reading.month_peak_kw, 'kW')}"])


def read(site: Site, fields: Fields) -> State:
    """Only what was filled in is set, since only that may replace an earlier reading."""
    energy, generators, run_hours = {}, {}, {}
    for store in site.storage:
        if (percent := forms.read_number(fields, f"charge.{store.name}", store.name)) is not None:
            if not 0 <= percent <= 100:
                raise refuse("A state of charge lies between 0% and 100%", place=store.name)
            energy[store.name] = min(store.capacity_kwh * percent / 100, store.capacity_kwh)
    for unit in site.generators:
        if (fuel := forms.read_number(fields, f"fuel.{unit.name}", unit.name)) is not None:
            energy[unit.name] = fuel * site.tanks.measure(unit.name)[0]
        if (used := forms.read_number(fields, f"run_hours.{unit.name}", unit.name)) is not None:
            run_hours[unit.name] = used
        status, hours = fields.get(f"on.{unit.name}"), forms.read_number(fields, f"hours.{unit.name}", unit.name)
        if bool(status) != (hours is not None):
            raise refuse("Give both its status and for how many hours it has been so", place=unit.name)
        if status:
            generators[unit.name] = {"on": status == "on", "hours": hours}
    vehicle, vehicle_kwh = fields.get("vehicle", "").strip(), forms.read_number(fields, "vehicle_kwh", "Vehicle")
    if bool(vehicle) != (vehicle_kwh is not None):
        raise refuse("Give both its name and its energy", place="Vehicle")
    clock = words.Clock(site.settings.timezone)
    given: dict[str, Any] = {
        "energy_kwh": energy or None,
        "generators": generators or None,
        "run_hours": run_hours or None,
        "vehicles": {vehicle: {"energy_kwh": vehicle_kwh}} if vehicle else None,
        "month_peak_kw": forms.read_number(fields, "peak", "The month's peak"),
        "islanded": fields["islanded"] == "yes" if fields.get("islanded") else None,
        "islanded_until": clock.read(fields["until"], "Islanded until", later=True) if fields.get("until") else None,
    }
    try:
        return State.model_validate({key: value for key, value in given.items() if value is not None})
    except ValidationError as error:
        raise InputError(
            *(Problem(fault["msg"], place=" ".join(map(str, fault["loc"]))) for fault in error.errors())
        ) from None


def report(view: View, fields: Fields) -> Done:
    try:
        return _keep(view, Report(read(good_site(view), fields)))
    except InputError as error:
        if fields.get("islanded") != "yes":
            raise
        _keep(view, Report(State(islanded=True)))
        raise DaybreakError(f"The island is recorded, and nothing else. {error}") from None


def _keep(view: View, sent: Report) -> Done:
    kept = view.store.report(sent, view.user.name, view.service.good_site(), view.now)
    view.service.wake()
    doubts = " ".join(str(question) for question in kept.questions[:3])
    return Done(f"The state is recorded. {doubts or 'The next plan starts from it.'}")


def report_file(view: View, fields: Fields) -> Done:
    name, data = sent_file(fields)
    if fields.get("kind") == "state":
        return _keep(view, parse_report(data, name))
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / stored_name(name, data)
        path.write_bytes(data)
        try:
            frame = read_actuals(path, view.site.settings.timezone)
        except InputError as error:
            raise InputError(*(Problem(p.cause, p.remedy, name, p.place) for p in error.problems)) from None
    kept = view.store.save_actuals(frame, view.user.name)
    return Done(f"Metered values for {words.count(kept, 'interval')} are recorded.", "/history?tab=actuals")
