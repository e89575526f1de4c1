"""What the `contingency` and `robust` methods find worst about a plan's day."""

from dash import html

from dashboard.pages.security import worst_case
from dashboard.pages.studies import common
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View, address
from engine import words
from engine.errors import refuse
from engine.jobs.studies import by_method
from engine.store import Entry

SEARCHES = {
    "contingency": (
        "Contingency ranking",
        "Which single loss of the grid, a line or a generator hurts most, and at what hour?",
        "Rank the outages",
    ),
    "robust": (
        "The worst case",
        "Which hours of high load, high prices, little sun and wind, and islanding cost most within the budgets?",
        "Find the worst case",
    ),
}


def render(view: View) -> Node:
    if (entry := view.entry) is None:
        return common.no_plan()
    found = (_search(view, entry, method) for method in SEARCHES)
    return [common.plan_picker(view, "worst"), common.unfinished(view), *found]


def _search(view: View, entry: Entry, method: str) -> Node:
    title, question, button = SEARCHES[method]
    plan_id = entry.id if entry.method == method else by_method(view.store, entry.id, method)
    if plan_id is None:
        ask = forms.action_button(view, "find_worst_case", button, plan=entry.id, method=method)
        how = parts.muted(f"This plans the same day by the {method} method, and stores that as a what-if.")
        return parts.card(title, how, ask, note=question)
    link = html.A(plan_id, href=address("/", plan=plan_id))
    other = [
        html.Strong(f"{title}: not of the plan above, "),
        f"but of its day planned by the {method} method, ",
        link,
        ".",
    ]
    return [None if plan_id == entry.id else parts.banner(other, "trial"), worst_case(view, view.store.load(plan_id))]


def run(view: View, fields: Fields) -> Done:
    method, plan_id = fields.get("method", ""), view.store.entry(fields.get("plan", "")).id
    if method not in SEARCHES:
        raise refuse(f"Only the {words.listed(SEARCHES)} methods look for a worst case")
    arguments = (view.store, plan_id, {"solver.method": method}, view.user.name)
    return common.start(view, "worst", SEARCHES[method][0], "engine.jobs.tasks:what_if", *arguments)
