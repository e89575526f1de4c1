"""Planned outages, and devices out of service."""

import threading

from dashboard.pages.site import edits
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.tables import paged_table
from dashboard.ui.view import Done, View
from engine import words
from engine.errors import refuse
from engine.jobs.departures import Departure, departures, vouch
from engine.site.equipment import PlannedOutage
from engine.site.loading import load_site
from engine.site.schema import GRID
from engine.site.writing import save_table

# Two operators who each add a row must not lose each other's.
_editing = threading.Lock()
_DOUBTS = ("generator_stopped", "level_stuck")


def render(view: View) -> Node:
    site = view.site
    things = {GRID: "The grid connection"} | {device.name: device.name for device in site.devices}
    things |= {key: f"Line {title}" for key, title in words.line_titles(site).items()}

    def cells(outage: PlannedOutage) -> list[Node]:
        over, begun = outage.end and outage.end <= view.now, not outage.start or outage.start <= view.now
        return [
            things.get(outage.what, outage.what),
            _when(view, outage),
            outage.reason,
            "Over" if over else parts.badge("Out now", "warning") if begun else "To come",
            forms.action_button(view, "remove_outage", "Remove", small=True, outage=outage.model_dump_json()),
        ]

    adding = forms.fields(
        forms.choice("What", "what", things),
        forms.entry("From (empty: now)", "start", type="datetime-local"),
        forms.entry("Until (empty: further notice)", "end", type="datetime-local"),
        forms.entry("Reason", "reason", maxLength=200),
    )
    out = site.settings.adjust.devices_out
    doubted = [one for one in departures(site, view.store, view.now) if one.code in _DOUBTS]

    def doubt(one: Departure) -> list[Node]:
        button = forms.action_button(view, "device_works", "It works", small=True, device=one.name)
        return [one.name, f"{one.cause} {one.consequence}", button]

    return [
        parts.card("Devices in doubt", paged_table(view, "Devices in doubt", ["Device", "Why", ""], doubted, doubt))
        if doubted
        else None,
        parts.card(
            "Planned outages",
            paged_table(view, "Planned outages", ["What", "When", "Reason", "Status", ""], site.outages, cells)
            if site.outages
            else parts.muted("None."),
            note="While the grid is out, the site is planned as an island.",
        ),
        parts.card(
            "Add an outage",
            forms.action_form(view, "add_outage", "Add the outage", adding),
            note=f"Times are in {site.settings.timezone}.",
        ),
        parts.card(
            "Devices out of service",
            forms.action_form(
                view,
                "devices_out",
                "Save the list",
                forms.device_ticks(site, "Out until further notice", "out", out),
                primary=False,
            ),
        )
        if site.devices
        else None,
    ]


def _when(view: View, outage: PlannedOutage) -> str:
    clock = words.Clock(view.site.settings.timezone)
    start = clock.full(outage.start) if outage.start else "Already out,"
    return f"{start} until {clock.full(outage.end) if outage.end else 'further notice'}"


def add(view: View, fields: Fields) -> Done:
    clock = words.Clock(view.site.settings.timezone)
    # Where an hour comes twice, the outage takes in both.
    start = clock.read(fields["start"], "From") if fields.get("start") else None
    end = clock.read(fields["end"], "Until", later=True) if fields.get("end") else None
    if end and end <= (start or view.now):
        raise refuse("The end must come after the start", place="Until")
    if not 0 < len(fields.get("what", "")) <= 100:
        raise refuse("Choose what is out", place="What")
    outage = PlannedOutage(what=fields["what"], start=start, end=end, reason=fields.get("reason", "").strip())
    with _editing:
        save_table(view.context.site_dir, "outages", [*load_site(view.context.site_dir).outages, outage])
    return _changed(view, "added an outage", outage.what, _when(view, outage))


def remove(view: View, fields: Fields) -> Done:
    with _editing:
        outages = list(load_site(view.context.site_dir).outages)
        outage = next((row for row in outages if row.model_dump_json() == fields["outage"]), None)
        if outage is None:
            raise refuse("That outage is no longer in the site's table", "Reload the page")
        outages.remove(outage)
        save_table(view.context.site_dir, "outages", outages)
    return _changed(view, "removed an outage", outage.what, _when(view, outage))


def set_devices_out(view: View, fields: Fields) -> Done:
    # The key may also name lines, which this form does not show.
    lines = {line.line for line in view.site.lines}
    out = [*fields.getlist("out"), *(name for name in view.site.settings.adjust.devices_out if name in lines)]
    edits.set_at_once(view, {"adjust.devices_out": out or None})
    return _changed(view, "set the devices out of service", ", ".join(out) or "none", "")


def device_works(view: View, fields: Fields) -> Done:
    vouch(view.site, view.store, fields.get("device", ""), view.user.name, view.now)
    view.service.wake()
    return Done("Recorded. The next plan counts on it again.")


def _changed(view: View, action: str, subject: str, detail: str) -> Done:
    view.store.note(view.user.name, action, subject, detail)
    view.service.wake()
    return Done("Saved. It takes effect in the next plan.")
