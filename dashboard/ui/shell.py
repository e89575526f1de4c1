"""The frame around every page: the navigation, and the strip that says which plan this is."""

from collections.abc import Sequence
from urllib.parse import quote

from dash import dcc, html

from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from dashboard.ui.view import Page, View
from engine import words
from engine.assess.plan import Plan
from engine.errors import DaybreakError
from engine.store import Entry

PLAN_KINDS = {"morning": "Morning plan", "replan": "Re-plan", "manual": "Manual plan", "what_if": "What-if"}
UNPROVEN = {"time_limit": "Stopped at the time limit", "unproven": "Not proven best", "draft": "Draft"}
EXPORTS = {
    "briefing": ("Morning briefing", "One page, to print"),
    "xlsx": ("Excel workbook", "Every table, formatted"),
    "csv": ("CSV", "A zip of the tables and the summary"),
    "parquet": ("Parquet", "The same, for data tools"),
    "json": ("JSON", "One document, with a published schema"),
    "ocpp": ("OCPP messages", "Each vehicle's charging profile"),
}


def frame(view: View, pages: Sequence[Page], page: Page | None, body: Node) -> tuple[Node, Node, Node]:
    """The rail, the strip and the page."""
    return _rail(view, pages, page), _strip(view, page), html.Main(body)


def part(content: Node) -> Node:
    """Marks what the page's slider redraws."""
    return html.Div([dcc.Store(id="part-address"), html.Div(content, id="part")])


def _rail(view: View, pages: Sequence[Page], current: Page | None) -> Node:
    try:
        site = view.plan.site if view.entry else view.site
        pages = [page for page in pages if page is current or page.applies(site)]
    except DaybreakError:
        pass  # the page itself says what is wrong
    links = [
        html.A(
            [parts.icon(page.icon), page.title],
            href=view.to(page.path) if page.needs_plan else page.path,
            **parts.attributes(aria_current="page" if page is current else None),
        )
        for page in pages
    ]
    try:
        name = view.operating.site if view.operating else view.site.settings.name
    except DaybreakError:
        name = ""
    logo = html.Img(src="/assets/logo.svg", alt="", width=28, height=28)
    leave = html.Form(
        html.Button([parts.icon("leave"), html.Span(f"Sign out {view.user.name}")]), action="/logout", method="POST"
    )
    foot = [
        html.P([html.Time(view.clock.time(view.now)), html.Span(view.clock.zone.replace("_", " "))]),
        html.Button([parts.icon("theme"), html.Span("Light or dark")], **parts.attributes(data_switch_theme="")),
        leave if view.user.signed_in else None,
    ]
    return html.Div(
        [
            html.Div([logo, html.Strong("Daybreak"), html.Span(name)], className="brand"),
            html.A("Set up my site", href="/setup", className="set-up")
            if view.context.example and view.user.is_operator and view.path != "/setup"
            else None,
            html.Nav(links, **parts.attributes(aria_label="Pages")),
            html.Div(foot, className="rail-foot"),
        ],
        className="rail-inner",
    )


def is_trial(entry: Entry) -> bool:
    return entry.kind == "what_if" and entry.adoption is None


def kind_of(entry: Entry) -> str:
    return "Adopted what-if" if entry.adoption and entry.kind == "what_if" else PLAN_KINDS[entry.kind]


def approval(view: View, entry: Entry) -> Node:
    if entry.approval:
        return parts.badge(f"Approved by {entry.approval.who}", "normal", view.clock.full(entry.approval.time))
    return parts.badge("Not approved")


def _strip(view: View, page: Page | None) -> Node:
    back, trial = parts.link_button("Back to the operating plan", "/"), page and page.trial(view)
    if page and trial and not page.needs_plan:
        return _bar("trial", f"{trial}: not the operating plan", "", [], [back])
    try:
        entry, plan = view.entry, view.plan
    except DaybreakError:
        entry = None
    if entry is None:
        return _bar("", "No plan on screen", "", [], [])
    operating = view.operating is not None and entry.id == view.operating.id
    detail = f"{kind_of(entry)} {entry.id} · made {words.age(entry.created, view.now)}"
    covers = view.clock.span(entry.start, entry.end, dated=True)
    flags = caveats(view, plan, operating)
    if trial:
        return _bar(
            "trial", f"{trial}: not the operating plan", f"Based on {detail[:1].lower()}{detail[1:]}", flags, [back]
        )
    if is_trial(entry):
        adopt = adopt_menu(view, entry.id)
        return _bar(
            "trial", f"What-if, not the operating plan · {covers}", detail, flags, [back, adopt, _exports(entry)]
        )
    flags = [approval(view, entry), *flags]
    if not operating:
        return _bar("other", f"Not the operating plan · {covers}", detail, flags, [back, _exports(entry)])
    approve = None if entry.approval else _approve_menu(view, plan)
    return _bar("", f"Operating plan · {covers}", detail, flags, [approve, _exports(entry)])


def _bar(style: str, title: str, detail: str, flags: list[Node], tools: list[Node]) -> Node:
    name = html.P([html.Strong(title), html.Small(detail)], className="strip-name")
    marks = parts.attributes(aria_label="The plan on screen")
    return html.Section(
        [name, html.Div(flags, className="row strip-flags"), html.Div(tools, className="row strip-tools")],
        className=f"strip {style}",
        **marks,
    )


def caveats(view: View, plan: Plan, operating: bool = False) -> list[Node]:
    """Every reason to trust the plan less."""
    summary, flags = plan.summary, []
    if operating and view.service.health(view.now).old:
        flags.append(parts.badge("Old plan", "warning"))
    if operating and any(concern.kind == "reserve_short" for concern in view.concerns):
        flags.append(parts.badge("Less energy than planned", "warning"))
    if summary.status in UNPROVEN:
        flags.append(parts.badge(UNPROVEN[summary.status], "warning"))
    for status in ("missing", "stale", "estimated", "example"):
        sources = [source for source in summary.sources if source.status == status]
        if sources:
            kinds = words.listed(dict.fromkeys(source.kind for source in sources), 5)
            text = "Example data" if status == "example" else f"{words.capitalised(kinds)} {status}"
            why = " ".join(source.detail for source in sources)
            flags.append(parts.badge(text, "warning" if status in ("missing", "stale") else "info", why or kinds))
    return flags


def _approve_menu(view: View, plan: Plan) -> Node:
    grave = sum(finding.severity != "info" for finding in plan.summary.findings)
    return parts.menu(
        "Approve",
        html.P(["Approve plan ", html.Code(plan.id), "? Devices and other systems can then fetch it."]),
        parts.badge(f"{words.count(grave, 'finding')} to read first", parts.worst(plan.summary.findings))
        if grave
        else None,
        forms.action_button(view, "approve", "Approve this plan", primary=True, plan=plan.id),
        primary=True,
    )


def adopt_menu(view: View, plan_id: str) -> Node:
    return parts.menu(
        "Adopt",
        html.P("This what-if becomes the operating plan, with its changed assumptions. It then needs approval."),
        forms.action_button(view, "adopt", "Adopt this what-if", primary=True, plan=plan_id),
        primary=True,
    )


def _exports(entry: Entry) -> Node:
    items = []
    for name, (title, detail) in EXPORTS.items():
        href = f"/api/v1/plans/{quote(entry.id)}/export/{name}"
        if name == "ocpp" and not entry.approval:
            item: Node = html.Span([title, html.Small("Only for an approved plan")])
        elif name == "briefing":
            item = html.A([title, html.Small(detail)], href=href, target="_blank")
        else:
            item = html.A([title, html.Small(detail)], href=href, download="")
        items.append(html.Li(item))
    return parts.menu([parts.icon("download"), html.Span("Export", className="spared")], html.Ul(items))
