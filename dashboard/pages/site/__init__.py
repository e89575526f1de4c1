"""Site: what the microgrid is now, where its inputs come from, and what the operator reports."""

from dashboard.pages.site import calibration, edits, equipment, link, outages, settings, sheets, sources, state, uploads
from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from dashboard.ui.view import Page, View, address
from engine.errors import InputError

PATH = "/site"
TABS = {
    "equipment": ("Overview", equipment.render),
    "tables": ("Tables", sheets.render),
    "settings": ("Settings", settings.render),
    "edits": ("Edits", edits.render),
    "sources": ("Sources and uploads", sources.render),
    "outages": ("Outages", outages.render),
    "rates": ("Outage rates", calibration.render),
    "state": ("Measured state", state.render),
    "link": ("Live link", link.render),
}


def render(view: View) -> Node:
    name, body = TABS.get(view.query.get("tab", ""), TABS["equipment"])
    links = {title: address(PATH, tab=key) for key, (title, _) in TABS.items()}
    try:
        lead = f"{view.site.settings.name}, as its folder describes it now. A change takes effect in the next plan."
    except InputError:
        # An island can be reported, and the link looked at, while the folder is being mended.
        if body not in (state.render, link.render):
            raise
        lead = "Its folder cannot be read now, so this is the last good site."
    fixed = view.context.example and body not in (state.render, link.render)
    set_up = parts.link_button("Set up my site", "/setup", primary=True) if view.user.is_operator else None
    read_only = not view.user.is_operator and body in (sheets.render, settings.render)
    return [
        parts.heading("Site", lead, forms.action_button(view, "replan", "Re-plan now")),
        parts.tabs(links, name),
        parts.banner(edits.EXAMPLE_IS_FIXED, "info", set_up) if fixed else None,
        parts.banner("Only an operator can change these.", "info") if read_only and not fixed else None,
        body(view),
    ]


ACTIONS = {
    "review_sheets": sheets.review,
    "review_settings": settings.review,
    "save_edit": edits.save,
    "undo_edit": edits.undo,
    "calibrate": calibration.fit,
    "accept_calibration": calibration.accept,
    "upload": uploads.hold,
    "accept_upload": uploads.accept,
    "add_outage": outages.add,
    "remove_outage": outages.remove,
    "devices_out": outages.set_devices_out,
    "device_works": outages.device_works,
    "report_state": state.report,
    "upload_state": state.report_file,
}
PAGE = Page(PATH, "Site", "site", render, ACTIONS, needs_plan=False)
