"""Where the site is."""

from dataclasses import replace

from dashboard.pages.setup.progress import Progress, keep, progress_of, step_form
from dashboard.pages.site.controls import blaming, controls, read
from dashboard.ui import parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine.site.answers import check_place
from engine.site.fields import setting

_HELP = {
    "name": "Shown on every page and export.",
    "timezone": "The site's own. It starts as this browser's.",
    "currency": "Its code, such as USD, GBP or KES.",
    "latitude": "Such as 52.37, or 33.92 S: south has a minus or an S.",
    "longitude": "Such as 4.89, or 80.19 W: west has a minus or a W.",
}
ENTRIES = [replace(setting(key, ""), help=text) for key, text in _HELP.items()]


def render(view: View, progress: Progress) -> Node:
    return parts.card(
        "Where is your site?",
        step_form(view, "place", controls(ENTRIES, progress.of("place").typed)),
        note="The sun and the weather go by the place. A map gives its two numbers if you press and hold on it.",
    )


def answer(view: View, fields: Fields) -> Done:
    keys = read(ENTRIES, fields)
    keys["currency"] = (keys["currency"] or setting("currency", "").default).upper()
    progress = progress_of(view)
    if keys["currency"] != progress.of("place").keys.get("currency"):
        progress = progress.answered("tariff", done=False)
    if keys["timezone"] != progress.of("place").keys.get("timezone"):
        # They were accepted as read in the old zone.
        for kind in ("load", "weather"):
            progress = progress.answered(kind, done=False) if progress.of(kind).file else progress
    progress = progress.answered("place", typed=fields.to_dict(), keys=keys, done=True)
    with blaming(ENTRIES):
        check_place(progress.site)
    return keep(view, progress, "layout")
