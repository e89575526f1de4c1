"""The pages, in the order of the navigation. To add one, give a module a `PAGE` and list it here."""

import logging

from dashboard.pages import dispatch, drills, history, network, security, setup, site, studies, today, what_if
from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from dashboard.ui.view import Page, View
from engine.errors import DaybreakError

log = logging.getLogger("daybreak.pages")

PAGES = (
    today.PAGE,
    network.PAGE,
    dispatch.PAGE,
    security.PAGE,
    drills.PAGE,
    what_if.PAGE,
    studies.PAGE,
    history.PAGE,
    site.PAGE,
)
UNLISTED = (setup.PAGE,)
"""Reached by a link, and not in the navigation."""
ACTIONS = {name: action for page in (*PAGES, *UNLISTED) for name, action in page.actions.items()}


def page_at(path: str) -> Page | None:
    return next((page for page in (*PAGES, *UNLISTED) if page.path == path), None)


def draw(page: Page | None, view: View, *, part: bool = False) -> Node:
    """The page, or why there is none and what to do next."""
    home = parts.link_button("Go to Today", "/")
    if page is None:
        return parts.empty(
            "There is no such page", "Check the address, or choose a page from the list.", home, first=True
        )
    try:
        if page.needs_plan and view.entry is None:
            return _no_plan(view)
        return page.part(view) if part and page.part else page.render(view)
    except DaybreakError as error:
        return parts.empty("This cannot be shown", str(error), home, symbol="warning", first=not part)
    except Exception:
        log.exception("Could not draw %r", view.url)
        advice = "This is a fault in Daybreak, and the server's log has the details. No plan has been changed."
        return parts.empty("This page could not be drawn", advice, home, symbol="critical", first=not part)


def _no_plan(view: View) -> Node:
    if view.service.planning():
        advice = "It appears here as soon as it has passed its audit. There is no need to reload."
        return parts.empty("The first plan is being made", advice, symbol="today", first=True)
    sources = parts.link_button("Check the sources", "/site?tab=sources")
    if damaged := view.store.damaged():
        advice = f"The stored plans cannot be opened. {next(iter(damaged.values()))}"
    elif view.store.status().failure:
        advice = "The run failed, for the reason above. Mend that, then plan again."
    else:
        advice = "Make one now, or wait for the morning run."
    plan_now = forms.action_button(view, "replan", "Plan now", primary=True)
    return parts.empty("There is no plan yet", advice, plan_now, sources, symbol="today", first=True)
