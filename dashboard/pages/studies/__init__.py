"""Studies: work that takes minutes, and judges plans without changing them."""

from dashboard.pages.studies import backtest, methods, stress, sweep, worst_case
from dashboard.pages.studies.common import PATH, here
from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.view import Page, View

TABS = {
    "stress": ("Stress test", stress.render),
    "methods": ("Compare methods", methods.render),
    "sweep": ("Sweep", sweep.render),
    "worst": ("Worst case", worst_case.render),
    "backtest": ("Backtest", backtest.render),
}


def render(view: View) -> Node:
    name, body = TABS.get(view.query.get("tab", ""), TABS["stress"])
    return [
        parts.heading("Studies", "How a plan holds up, and what would be better. The operating plan stays as it is."),
        parts.tabs({title: here(view, tab) for tab, (title, _) in TABS.items()}, name),
        body(view),
    ]


ACTIONS = {"stress": stress.run, "sweep": sweep.run, "find_worst_case": worst_case.run}
PAGE = Page(PATH, "Studies", "studies", render, ACTIONS, needs_plan=False)
