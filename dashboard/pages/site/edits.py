"""An edit is shown as a difference before it is saved. Saved ones are listed, and can be undone."""

from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field

from dash import html

from dashboard.pages.site import knock_on
from dashboard.pages.site.held import Held
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.tables import page_of
from dashboard.ui.view import Done, View, address
from engine import words
from engine.bill.invoice import tariff_notes
from engine.errors import refuse
from engine.site.differences import Difference
from engine.site.doubts import about_equipment, about_tariff
from engine.site.draft import SETTINGS_FILE
from engine.site.editing import Change, Editor
from engine.store.revisions import MOST_KEPT, Revision, revisions, save_revision

EDITS = address("/site", tab="edits")
EXAMPLE_IS_FIXED = "This is the bundled example, which cannot be changed."
LISTED = 6


@dataclass(frozen=True)
class Offer:
    change: Change
    back: str
    sheets: tuple[str, ...] = ()
    """The tables whose edits the browser holds, and may forget once this is saved."""
    typed: Mapping[str, str] = field(default_factory=dict)
    undoes: str | None = None


held: Held[Offer] = Held(16)


def may_edit(view: View) -> bool:
    return view.user.is_operator and not view.context.example


def editor(view: View) -> Editor:
    if view.context.example:
        raise refuse(EXAMPLE_IS_FIXED)
    return Editor(view.context.site_dir, view.service.overrides)


def set_at_once(view: View, keys: Mapping[str, object]) -> None:
    """For a form that needs no review, and records its own act. It is listed and undone like any other edit."""
    now = editor(view)
    if (change := now.with_keys(keys, now.version(SETTINGS_FILE))).differences:
        save_revision(view.store, view.context.site_dir, change, view.user.name, view.now, None, noted=False)


def offer(
    view: View,
    change: Change,
    back: str,
    sheets: tuple[str, ...] = (),
    typed: Mapping[str, str] | None = None,
    undoes: str | None = None,
) -> Done:
    if not change.differences:
        raise refuse("Nothing has been changed")
    token = held.put(view.owner, Offer(change, back, sheets, typed or {}, undoes))
    return Done("", address("/site", tab="edits", review=token))


def render(view: View) -> Node:
    if "review" not in view.query:
        return _history(view)
    if (found := held.get(view.owner, view.query["review"])) is None:
        return [parts.banner("This change has been saved, or is no longer held.", "info"), _history(view)]
    change, today = found.change, view.clock.local(view.now).date()
    shown, pager = page_of(view, change.differences, size=50)
    known, raised = ([*about_tariff(site.settings), *about_equipment(site)] for site in (view.site, change.site))
    doubts = [one for one in raised if one not in known]
    doubts += knock_on.about_critical_share(view.site, change.site)
    notes = [n for n in tariff_notes(change.site.settings, today) if n not in tariff_notes(view.site.settings, today)]
    back = found.back + f"&resume={view.query['review']}" * bool(found.typed)
    button = "Undo it" if found.undoes else "Save the changes"
    levels = knock_on.level_fields(knock_on.lost_levels(view, change.site))
    saving = forms.action_form(view, "save_edit", button, forms.keep(view, "review"), *levels, inline=True)
    count = words.count(len(change.differences), "change")
    return parts.card(
        "Review the undoing" if found.undoes else "Review the changes",
        _differences(shown),
        pager,
        parts.findings(doubts, view.clock) if doubts else None,
        [parts.banner(note, "info") for note in notes],
        html.Div(
            [saving, parts.link_button("Back", back)],
            className="row sheet-foot",
            **parts.attributes(data_saves=",".join(found.sheets)),
        ),
        note=f"Not saved yet: {count} to {words.listed(change.after)}. The whole site has been checked with them.",
    )


def _differences(found: Sequence[Difference]) -> Node:
    items = []
    for at, one in enumerate(found):
        values = [
            html.Del([html.Span("was ", className="unseen"), one.before]) if one.before else None,
            html.Span("→", **parts.attributes(aria_hidden="true")) if one.before and one.after else None,
            html.Ins([html.Span("now ", className="unseen"), one.after]) if one.after else None,
        ]
        again = "again" if at and one.subject == found[at - 1].subject else None
        items.append(html.Li([html.Strong(one.subject, className=again), html.Span(one.what), html.P(values)]))
    return html.Ul(items, className="differences")


def _history(view: View) -> Node:
    if not (kept := revisions(view.store)):
        advice = "Changes to the tables, the settings and the sources are listed here, and can be undone."
        return parts.empty("Nothing has been edited here yet", advice, symbol="history")
    now, undone = Editor(view.context.site_dir), {revision.undoes for revision in kept}
    shown, pager = page_of(view, kept, size=10)

    def item(revision: Revision) -> Node:
        if not (moved := revision.moved_on(now)):
            tool = forms.action_button(view, "undo_edit", "Undo", small=True, edit=revision.id)
        else:
            tool = parts.badge("Undone" if revision.id in undone else f"{moved[0]} has changed since")
        did = "undid an edit" if revision.undoes else "edited the site"
        title = html.H3(f"{revision.who} {did} · {view.clock.full(revision.time)}")
        rest = revision.differences[LISTED:]
        more = parts.more(f"{len(rest):,} more", _differences(rest[:200])) if rest else None
        return html.Li([html.Header([title, tool]), _differences(revision.differences[:LISTED]), more])

    return parts.card(
        "Saved edits",
        html.Ol([item(revision) for revision in shown], className="revisions"),
        pager,
        note=f"The last {MOST_KEPT} can be undone, while their files have not changed since.",
    )


def save(view: View, fields: Fields) -> Done:
    if (found := held.get(view.owner, fields.get("review", ""))) is None:
        raise refuse("This change is no longer held", "Go back, and review it again")
    levels = knock_on.read_levels(view, found.change.site, fields)
    save_revision(view.store, view.context.site_dir, found.change, view.user.name, view.now, found.undoes)
    if levels:
        view.store.report(levels, view.user.name, found.change.site, view.now)
    held.drop(view.owner, fields["review"])
    view.service.wake()
    return Done(f"{'Undone' if found.undoes else 'Saved'}. It takes effect in the next plan.", EDITS)


def undo(view: View, fields: Fields) -> Done:
    revision = next((one for one in revisions(view.store) if one.id == fields.get("edit")), None)
    if revision is None:
        raise refuse("That edit is no longer kept", "Reload the page")
    return offer(view, revision.undone(editor(view)), EDITS, undoes=revision.id)
