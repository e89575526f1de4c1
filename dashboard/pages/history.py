"""History: every plan, any two compared, plan against actual, and who did what."""

from dash import html

from dashboard.figures import compare
from dashboard.pages.comparison import side_by_side
from dashboard.ui import forms, parts, shell
from dashboard.ui.markup import Node
from dashboard.ui.tables import paged_table, table
from dashboard.ui.view import Page, View, address
from engine import words
from engine.assess.glance import glance
from engine.store import Act, Entry
from engine.words import Clock, number

PATH = "/history"
TABS = {"plans": "Plans", "actuals": "Plan against actual", "errors": "Forecast error", "record": "Record"}
SHOW = {
    "": "All plans",
    "approved": "Approved",
    "morning": "Morning plans",
    "replan": "Re-plans",
    "what_if": "What-ifs",
}
RECORD_LINES = 2000
ERROR_DAYS = 30


def render(view: View) -> Node:
    if "a" in view.query and "b" in view.query:
        return _compared(view)
    tab = view.query.get("tab", "plans")
    tab = tab if tab in TABS else "plans"
    links = {name: view.to(PATH, tab=None if key == "plans" else key) for key, name in TABS.items()}
    body = {"plans": _plans, "actuals": _actuals, "errors": _errors, "record": _record}[tab](view)
    return [
        parts.heading("History", "A stored plan never changes. Approvals are recorded beside it."),
        parts.tabs(links, TABS[tab]),
        body,
    ]


def _plans(view: View) -> Node:
    show, day, first = (view.query.get(key, "") for key in ("show", "day", "a"))
    entries = [e for e in view.store.entries() if not show or (e.approval if show == "approved" else e.kind == show)]
    if day:
        entries = [
            e
            for e in entries
            if Clock(e.timezone).field(e.start)[:10] <= day and f"{day}T00:00" < Clock(e.timezone).field(e.end)
        ]

    def cells(entry: Entry) -> list[Node]:
        clock = Clock(entry.timezone)
        operating = view.operating is not None and entry.id == view.operating.id
        status = [
            parts.badge("Operating", "normal") if operating else None,
            parts.badge("Not adopted", "trial") if shell.is_trial(entry) else None,
            parts.badge(shell.UNPROVEN[entry.status], "warning") if entry.status in shell.UNPROVEN else None,
        ]
        made = f"{shell.kind_of(entry)}, {entry.method} · made {clock.full(entry.created)}"
        if not first:
            pick = parts.link_button("Compare", view.link(a=entry.id), small=True)
        else:
            pick = (
                "Chosen"
                if entry.id == first
                else parts.link_button("With this", address(PATH, a=first, b=entry.id), small=True)
            )
        return [
            [
                html.A(
                    clock.span(entry.start, entry.end, dated=True),
                    href=address("/", plan=None if operating else entry.id),
                    title=entry.id,
                ),
                html.Small(made),
            ],
            parts.row(*status) if any(status) else "Audited",
            [entry.approval.who, html.Small(clock.full(entry.approval.time))] if entry.approval else words.UNKNOWN,
            entry.windows,
            words.money(entry.cash_cost, entry.currency),
            number(entry.eens_kwh),
            pick,
        ]

    filters = forms.address_form(
        PATH,
        forms.keep(view, "plan", "a"),
        forms.choice("Show", "show", SHOW, show),
        forms.entry("Covering the day", "day", day, type="date"),
        forms.submit("Find", primary=False),
        instant=True,
    )
    headers = ["Plan", "Status", "Approved by", ">Windows", ">Cash cost", ">EENS (kWh)", ""]
    listing = (
        paged_table(view, "Plans", headers, entries, cells, size=15)
        if entries
        else parts.muted("No plan matches." if show or day else "No plan has been made yet.")
    )
    damaged = view.store.damaged()
    return [
        parts.banner(
            [
                html.Strong(f"{words.count(len(damaged), 'plan')} cannot be opened. "),
                "\n".join(list(damaged.values())[:5]),
            ],
            "warning",
        )
        if damaged
        else None,
        parts.banner(
            f"Choose the plan to compare with {first}.",
            "normal",
            parts.link_button("Cancel", view.link(a=None), small=True),
        )
        if first
        else None,
        parts.card(words.count(len(entries), "plan"), listing, tools=filters, note="Newest first."),
    ]


def _compared(view: View) -> Node:
    entries = [view.store.entry(view.query[key]) for key in "ab"]
    first, second = plans = [view.shown(entry) for entry in entries]
    cards = [
        parts.card(
            f"{name}: {Clock(entry.timezone).span(entry.start, entry.end, dated=True)}",
            html.P([html.Strong(headline), " ", rest]),
            parts.row(
                parts.badge("What-if, not adopted", "trial") if shell.is_trial(entry) else shell.approval(view, entry),
                *shell.caveats(view, plan),
                html.A("Open", href=address("/", plan=entry.id)),
            ),
            note=f"{shell.kind_of(entry)} {entry.id}",
        )
        for name, entry, plan in zip(("Plan A", "Plan B"), entries, plans, strict=True)
        for headline, rest in [glance(plan)]
    ]
    return [
        parts.heading("Two plans compared", "", parts.link_button("All plans", PATH)),
        parts.columns(*cards),
        side_by_side(view, first, second, ("Plan A", "Plan B")),
    ]


def _no_actuals(title: str) -> Node:
    advice = "Metered values come in through the API, or as a file on the Site page."
    return parts.empty(title, advice, parts.link_button("Send metered values", "/site?tab=state"))


def _actuals(view: View) -> Node:
    if view.entry is None:
        return _no_actuals("There is no plan to compare yet")
    recent = {entry.id: entry for entry in [*view.store.contenders()[:60], view.entry]}
    options = {key: f"{view.clock.span(e.start, e.end, dated=True)} · {shell.kind_of(e)}" for key, e in recent.items()}
    picker = forms.address_form(
        PATH, forms.keep(view, "tab"), forms.choice("Plan", "plan", options, view.entry.id), instant=True
    )
    pairs, currency = view.store.plan_against_actual(view.entry.id), view.entry.currency
    if pairs.empty:
        return [parts.row(picker), _no_actuals("Nothing is metered for this plan's hours")]
    rows = [
        [
            f"{compare.QUANTITIES[str(quantity)]} ({compare.unit_of(str(quantity), currency)})",
            number(len(part) * view.entry.step_minutes / 60),
            *(number(mean) for mean in (part["planned"].mean(), part["actual"].mean(), part["error"].abs().mean())),
        ]
        for quantity, part in pairs.groupby("quantity", sort=False)
    ]
    return parts.card(
        "Plan against actual",
        table("Means", ["Quantity", ">Hours metered", ">Mean planned", ">Mean actual", ">Mean error"], rows),
        parts.chart(compare.against_actual(pairs, view.span, currency), "Planned and metered values"),
        tools=picker,
    )


def _errors(view: View) -> Node:
    errors = view.store.forecast_errors(ERROR_DAYS)
    if errors.empty or view.entry is None:
        return _no_actuals("No forecast has been checked against a meter yet")
    cards = []
    for quantity, rows in errors.groupby("quantity", sort=False):
        name, unit = compare.QUANTITIES[str(quantity)], compare.unit_of(str(quantity), view.entry.currency)
        mean = (rows["mae"] * rows["hours"]).sum() / rows["hours"].sum()
        note = f"Mean error {number(mean, unit)} over {words.count(len(rows), 'day')}. Bias is actual less forecast."
        cards.append(
            parts.card(
                name, parts.chart(compare.forecast_error(rows, unit), f"{name}: forecast error by day"), note=note
            )
        )
    return parts.columns(*cards)


def _record(view: View) -> Node:
    acts = view.store.record(RECORD_LINES)
    if not acts:
        return parts.empty("Nothing is recorded yet", "Approvals, adoptions, uploads and changes are listed here.")
    known = {entry.id for entry in view.store.entries()}

    def cells(act: Act) -> list[Node]:
        subject = html.A(act.subject, href=address("/", plan=act.subject)) if act.subject in known else act.subject
        return [html.Time(view.clock.full(act.time)), act.who, words.capitalised(act.action), subject, act.detail]

    note = "Newest first. Lines are only ever added." + (
        f" The last {RECORD_LINES:,} are shown." if len(acts) == RECORD_LINES else ""
    )
    return parts.card(
        "Who did what", paged_table(view, "The record", ["When", "Who", "Did", "To", "Detail"], acts, cells), note=note
    )


def _trial(view: View) -> str | None:
    return "Comparison" if "a" in view.query and "b" in view.query else None


PAGE = Page(PATH, "History", "history", render, needs_plan=False, trial=_trial)
