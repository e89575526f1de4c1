"""The Dash app: an address becomes a page, and a form becomes an action. assets/daybreak.js is its other half."""

import logging
from typing import Any

from dash import ClientsideFunction, Dash, Input, Output, dcc, html, remount
from flask import Flask
from werkzeug.datastructures import MultiDict

from dashboard.pages import ACTIONS, PAGES, draw, page_at
from dashboard.server.context import Context, current_user, operator_only, viewer_safe
from dashboard.ui import parts, shell, status
from dashboard.ui.markup import Node, compact
from dashboard.ui.view import View
from engine.errors import DaybreakError
from engine.paths import resource_dir

log = logging.getLogger("daybreak.pages")

INDEX = """<!DOCTYPE html>
<html lang="en">
<head>{%metas%}<title>{%title%}</title><link rel="icon" href="/assets/logo.svg">{%css%}</head>
<body>{%app_entry%}{%config%}{%scripts%}{%renderer%}</body>
</html>"""


def create_app(server: Flask, context: Context) -> Dash:
    app = Dash(
        __name__,
        server=server,  # type: ignore[arg-type]  # Dash takes a Flask app, whatever its annotation says
        assets_folder=str(resource_dir("assets")),
        title="Daybreak",
        update_title="",
        index_string=INDEX,
        suppress_callback_exceptions=True,
    )
    app.layout = _layout()

    def view_of(visit: dict[str, Any]) -> View:
        url, browser, narrow = str(visit["url"]), str(visit["browser"])[:64], bool(visit.get("narrow"))
        return View(context, current_user(), url, browser, context.service.now(), narrow)

    @app.callback(
        Output("rail", "children"),
        Output("strip", "children"),
        Output("page", "children"),
        Output("banners", "children"),
        Output("shown", "data"),
        Input("address", "data"),
    )
    @viewer_safe
    def show(visit: dict[str, Any]) -> tuple[Node, ...]:
        view = view_of(visit)
        page = page_at(view.path)
        # The stamp is taken first: if a job ends while the page is drawn, the next pulse draws it again.
        shown = status.pulse(view) | {"plan": status.plan_shown(view), "n": visit.get("n")}
        shown["title"] = f"{page.title if page else 'Not found'} · Daybreak"
        rail, strip, body = map(compact, shell.frame(view, PAGES, page, draw(page, view)))
        return rail, remount(strip), remount(body), _banners(view, shown["plan"]), shown

    @app.callback(
        Output("banners", "children", allow_duplicate=True),
        Output("pulsed", "data"),
        Input("pulse", "data"),
        prevent_initial_call=True,
    )
    @viewer_safe
    def pulse(visit: dict[str, Any]) -> tuple[Node, dict[str, Any]]:
        view = view_of(visit)
        return _banners(view, visit.get("plan")), status.pulse(view) | {"n": visit.get("n")}

    @app.callback(Output("part", "children"), Input("part-address", "data"), prevent_initial_call=True)
    @viewer_safe
    def slide(visit: dict[str, Any]) -> Node:
        view = view_of(visit)
        return compact(draw(page_at(view.path), view, part=True))

    @app.callback(Output("reply", "data"), Input("request", "data"), prevent_initial_call=True)
    @operator_only
    def act(request: dict[str, Any]) -> dict[str, Any]:
        return perform(view_of(request), request["action"], request["fields"]) | {"n": request.get("n")}

    def in_browser(function: str, *dependencies: Any, at_start: bool = False) -> None:
        app.clientside_callback(
            ClientsideFunction("daybreak", function), *dependencies, prevent_initial_call=not at_start
        )

    in_browser("visit", Output("address", "data"), Input("address", "id"), at_start=True)
    in_browser("arrived", Input("shown", "data"))
    in_browser("pulsed", Input("pulsed", "data"))
    in_browser("answered", Input("reply", "data"))
    return app


def perform(view: View, action: str, fields: list[list[str]]) -> dict[str, str]:
    """Runs a form's action, and says what came of it."""
    try:
        if action not in ACTIONS:
            raise DaybreakError("This form is out of date. Reload the page.")
        done = ACTIONS[action](view, MultiDict((str(name), str(value)) for name, value in fields))
    except DaybreakError as error:
        return {"error": str(error)}
    except Exception:
        log.exception("The action %s failed", action)
        return {"error": "That did not work, through a fault in Daybreak. The server's log has the details."}
    return {"message": done.message, "url": done.url}


def _banners(view: View, shown: str | None) -> Node:
    items, marks = status.banners(view, shown), parts.attributes(aria_label="Notices")
    return compact(html.Section(items, className="banners", **marks)) if items else []


def _layout() -> Node:
    stores = [dcc.Store(id=name) for name in ("address", "shown", "pulse", "pulsed", "request", "reply")]
    content = [
        html.Div(id="strip", style={"display": "contents"}),
        html.Div(id="banners"),
        html.Div(html.P("Loading…", className="loading"), id="page", tabIndex=-1),
    ]
    return html.Div(
        [
            *stores,
            html.A("Skip to the page", href="#page", className="skip"),
            html.Div([html.Header(id="rail", className="rail"), html.Div(content)], className="frame"),
            html.Div(className="toast", role="status"),
            html.Div(className="offline", role="alert"),
        ]
    )
