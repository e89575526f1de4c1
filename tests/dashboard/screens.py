"""The pages without a browser: draw an address, read what it says, and send its forms."""

from dash.development.base_component import Component

from dashboard.app import perform
from dashboard.pages import PAGES, draw, page_at
from dashboard.server.context import Context, User
from dashboard.ui import shell, status
from dashboard.ui.view import View
from engine.assess.drill import run_drill
from engine.jobs.service import Service
from engine.store import Store

OPERATOR, VIEWER = User("operator", "operator"), User("viewer", "viewer")
FAULT = "could not be drawn"


class Desk(Service):
    """Runs drills in the test's process, which spares it a worker."""

    def drill(self, plan_id, event):
        return run_drill(self.store.load(plan_id), event)

    def prepare_drills(self, plan_id):
        pass


class Screen:
    def __init__(self, site_folder, store_folder, now, *plans):
        self.folder, self.store, self.now = site_folder, Store(store_folder), now
        self.service = Desk(site_folder, self.store)
        for plan in plans:
            self.store.save(plan)

    def view(self, url="/", user=OPERATOR, browser="one"):
        return View(Context(self.service), user, url, browser, self.now)

    def open(self, url, **who):
        """The strip, the banners and the page."""
        view = self.view(url, **who)
        page = page_at(view.path)
        _, strip, body = shell.frame(view, PAGES, page, draw(page, view))
        drawn = [strip, status.banners(view, status.plan_shown(view)), body]
        assert FAULT not in text(drawn), url
        return drawn

    def says(self, url, **who):
        return text(self.open(url, **who))

    def send(self, action, fields, url="/", **who):
        pairs = fields.items() if isinstance(fields, dict) else fields
        return perform(self.view(url, **who), action, [list(pair) for pair in pairs])


def walk(node):
    if isinstance(node, list | tuple):
        for child in node:
            yield from walk(child)
    elif node is not None:
        yield node
        if isinstance(node, Component):
            yield from walk(getattr(node, "children", None))


def text(node):
    words = " ".join(str(item) for item in walk(node) if not isinstance(item, Component))
    return " ".join(words.split())


def of_type(node, name):
    return [item for item in walk(node) if isinstance(item, Component) and item._type == name]


def figures(node):
    return [graph.figure for graph in of_type(node, "Graph")]


def links(node):
    return [link.href for link in of_type(node, "A")]


def filled(node, action):
    """What a browser would send if this form were submitted untouched."""
    (form,) = [form for form in of_type(node, "Form") if getattr(form, "data-action", None) == action]
    pairs = []
    for control in (*of_type(form, "Input"), *of_type(form, "Select")):
        if getattr(control, "type", None) != "checkbox" or control.defaultChecked:
            pairs.append((control.name, getattr(control, "value", None) or getattr(control, "defaultValue", "")))
    return pairs
