"""Fits the outage rates to the site's own records, and shows foreseen against seen before anything is saved."""

from dashboard.pages.site import edits
from dashboard.pages.site.controls import file_field
from dashboard.pages.site.held import Held
from dashboard.pages.site.uploads import sent_file
from dashboard.reports.calibration import RANGES, Table, comparison_table, settings_table
from dashboard.ui import forms, parts, tables
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View, address
from engine.errors import refuse
from engine.risk.calibration.schema import Calibration
from engine.site.draft import SETTINGS_FILE

_ORDERS = {"": "As the file shows", "dmy": "Day first", "mdy": "Month first", "ymd": "Year first"}
_UNITS = {"": "As the file states", "m/s": "m/s", "km/h": "km/h", "mph": "mph", "knots": "knots"}
_EVENTS = {"yes": "Counted", "no": "Left out"}

held: Held[Calibration] = Held(16)


def render(view: View) -> Node:
    if not view.site.has_grid:
        return parts.empty("This site has no grid", "So it has no outage rate to fit.")
    if found := held.get(view.owner, view.query.get("fit", "")):
        return _result(view, found)
    own = forms.group(
        "Your own outages",
        file_field("Log of outages", "A row for each, with its start and end. Reported islands join it.", "log"),
        file_field("Weather of that time", "Gusts by hour or by day. It tells storms from calm weather.", "weather"),
        forms.entry("The log's first day", "first", type="date"),
        forms.entry("Its last day", "last", type="date"),
    )
    utility = forms.group(
        "Or your utility's figures",
        forms.amount("SAIFI (outages a year)", "saifi"),
        forms.amount("CAIDI (minutes)", "caidi"),
        forms.choice("Major events", "major_events", _EVENTS),
    )
    rarer = forms.fields(
        forms.choice("Dates", "date_order", _ORDERS),
        forms.choice("Unit of the wind", "unit", _UNITS),
        forms.amount("Customers served", "customers", step=1, explain="For a utility's log that counts customers."),
    )
    return parts.card(
        "Fit the outage rates to your records",
        forms.action_form(view, "calibrate", "Show the fit", own, utility, parts.more("How the files are read", rarer)),
        note="The defaults come from other utilities, and a region can differ tenfold. Nothing changes until you save.",
    )


def _result(view: View, found: Calibration) -> Node:
    def shown(name: str, table: Table) -> Node:
        header, rows = table
        return tables.table(name, [header[0] or name, *(f">{title}" for title in header[1:])], rows)

    accept = forms.action_form(view, "accept_calibration", "Use these values", forms.keep(view, "fit"), inline=True)
    return parts.card(
        "Foreseen against seen",
        shown("Outages", comparison_table(found)),
        shown("Settings", settings_table(found, keys=False)),
        parts.muted(RANGES),
        parts.bullets(found.notes) if found.notes else None,
        parts.row(accept if edits.may_edit(view) else None, parts.link_button("Back", view.link(fit=None))),
        note=found.basis,
    )


def fit(view: View, fields: Fields) -> Done:
    from engine.studies.calibration import Records, calibrate_site  # SciPy is slow to import.

    log, weather = (sent_file(fields, name) if fields.get(f"{name}_name") else None for name in ("log", "weather"))
    customers = forms.read_number(fields, "customers", "Customers served")
    records = Records(
        log,
        weather,
        fields.get("first") or None,
        fields.get("last") or None,
        None if customers is None else int(customers),
        forms.read_number(fields, "saifi", "SAIFI"),
        forms.read_number(fields, "caidi", "CAIDI"),
        fields.get("major_events") != "no",
        fields.get("date_order") or None,
        fields.get("unit") or None,
    )
    token = held.put(view.owner, calibrate_site(view.site, view.store, records, view.now))
    return Done("", address("/site", tab="rates", fit=token))


def accept(view: View, fields: Fields) -> Done:
    if (found := held.get(view.owner, fields.get("fit", ""))) is None:
        raise refuse("This fit is no longer held", "Go back, and fit again")
    editor = edits.editor(view)
    change = editor.with_keys(found.overrides, editor.version(SETTINGS_FILE))
    return edits.offer(view, change, address("/site", tab="rates", fit=fields["fit"]))
