"""Each source with its age and health, and the way in for a file."""

from dash import html

from dashboard.pages.site import uploads
from dashboard.ui import parts, wording
from dashboard.ui.markup import Node
from dashboard.ui.tables import table
from dashboard.ui.view import View
from engine import words
from engine.forecast.build import source_health
from engine.forecast.schema import SourceNote


def render(view: View) -> Node:
    if "upload" in view.query:
        return uploads.preview(view)
    notes = source_health(view.site, now=view.now, cache=view.store.cache)
    used = {note.kind: note for note in view.store.load(view.operating.id).summary.sources} if view.operating else {}
    rows = [
        [
            uploads.KINDS[note.kind],
            [note.origin, html.Small(parts.linked(note.attribution)) if note.attribution else None],
            html.Time(words.age(note.as_of, view.now), title=view.clock.full(note.as_of))
            if note.as_of
            else words.UNKNOWN,
            _health(note),
            _health(used[note.kind]) if note.kind in used else words.UNKNOWN,
        ]
        for note in notes
    ]
    headers = ["Input", "From", "Updated", "Health now", "In the operating plan"]
    return [parts.card("Sources", table("Sources", headers, rows)), uploads.form(view)]


def _health(note: SourceNote) -> Node:
    tone: parts.Tone = "normal" if note.status == "ok" else "warning" if note.status in ("stale", "missing") else "info"
    uncovered = (
        f" No value for {note.uncovered_hours:g} h." if note.uncovered_hours and note.status != "estimated" else ""
    )
    name = "Good" if note.status == "ok" else words.label(note.status)
    return [parts.badge(name, tone), html.Small(wording.tables(note.detail) + uncovered)]
