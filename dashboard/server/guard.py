"""The checks that every request passes before any page, route or callback runs."""

from collections.abc import Callable
from typing import Any
from urllib.parse import urlencode

from dash import Dash
from flask import Flask, abort, current_app, g, redirect, request
from werkzeug.wrappers import Response

from dashboard.server.accounts import Accounts
from dashboard.server.context import Access, User, current_user
from dashboard.server.exposure import Exposure
from dashboard.server.sessions import Sessions

LOCAL_OPERATOR = User("local", "operator")
CALLBACK_RULE = "/_dash-update-component"
READING = ("GET", "HEAD", "OPTIONS")
FORWARDING_HEADERS = ("Forwarded", "X-Forwarded-For", "X-Forwarded-Host", "X-Forwarded-Proto", "X-Real-IP")

# Dash's own routes cannot be decorated. One that a later Dash adds is for operators until it is listed here.
DASH_RULES: dict[str, Access] = {
    "/assets/<path:filename>": "public",
    "/_favicon.ico": "public",
    "/": "viewer",
    "/<path:path>": "viewer",
    "/_dash-layout": "viewer",
    "/_dash-dependencies": "viewer",
    "/_dash-component-suites/<string:package_name>/<path:fingerprinted_path>": "viewer",
    "/_reload-hash": "viewer",
    CALLBACK_RULE: "viewer",
}


def route_access(rule: str, view: Callable[..., Any]) -> Access | None:
    """What a route is declared to need."""
    return getattr(view, "daybreak_access", None) or DASH_RULES.get(rule)


def callback_access(app: Dash, output: str) -> Access | None:
    """What the callback of this output is declared to need."""
    function = app.callback_map.get(output, {}).get("callback")
    if output.startswith(".._pages_content.children") and getattr(function, "__module__", "") == "dash.dash":
        return "viewer"
    return getattr(function, "daybreak_access", None)


def cookie_name() -> str:
    # Browsers share cookies between ports, so two servers on one machine would sign each other's users out.
    return f"daybreak_{request.environ.get('SERVER_PORT', '')}"


class Guard:
    def __init__(self, accounts: Accounts, exposure: Exposure) -> None:
        self.accounts = accounts
        self.exposure = exposure
        self.sessions = Sessions(accounts)
        self._open = exposure.private and not accounts.all()

    @property
    def is_open(self) -> bool:
        """No credentials are asked for. Once shut it stays shut, so that losing the accounts lets nobody in."""
        self._open = self._open and not self.accounts.all()
        return self._open

    def watch_routes(self, server: Flask) -> None:
        """To be called before anything else is added to the server, so that these checks come first."""
        server.extensions["daybreak.guard"] = self
        server.before_request(self._check_source)
        server.before_request(self._check_caller)

    def watch_callbacks(self, server: Flask, app: Dash) -> None:
        @server.before_request
        def check_callback() -> None:
            if request.url_rule is None or request.url_rule.rule != CALLBACK_RULE or request.method != "POST":
                return
            # Dash would unpack such a body, and so read another than the one checked here.
            if request.headers.get("Content-Encoding"):
                abort(415, "Compressed callbacks are not accepted.")
            body = request.get_json()
            output = body.get("output") if isinstance(body, dict) else None
            if not isinstance(output, str):
                abort(400, "The request names no callback.")
            if not current_user().is_operator and callback_access(app, output) != "viewer":
                abort(403, "Only an operator may do this.")
            if "callback" not in app.callback_map.get(output, {}):
                abort(404, "There is no such callback. Reload the page.")

    def _check_source(self) -> None:
        host = request.headers.get("Host", "")
        if not self.exposure.accepts_host(host):
            abort(403, "This server does not answer to that name. To add one, start it with --public-url.")
        sender = request.headers.get("Origin")
        if sender is None and request.method not in READING:
            sender = request.headers.get("Referer")
        foreign = request.headers.get("Sec-Fetch-Site") in ("cross-site", "same-site")
        followed_link = request.method == "GET" and request.headers.get("Sec-Fetch-Dest") == "document"
        if (sender is not None and not self.exposure.accepts_origin(sender, host)) or (foreign and not followed_link):
            abort(403, "Requests from another site's pages are refused. Behind a proxy, start with --public-url.")

    def _check_caller(self) -> Response | None:
        rule = request.url_rule
        needs = route_access(rule.rule, current_app.view_functions[rule.endpoint]) if rule else "viewer"
        if needs == "public":
            return None
        user = self.identify()
        if user is None:
            for_people = request.method == "GET" and not request.path.startswith(("/_", "/api/", "/metrics"))
            if for_people or request.headers.get("Sec-Fetch-Dest") == "document":
                return redirect("/login?" + urlencode({"next": request.full_path.rstrip("?")}))
            abort(401, "Sign in, or send a token as `Authorization: Bearer TOKEN`.")
        g.user = user
        if needs != "viewer" and not user.is_operator:
            abort(403, "Only an operator may do this.")
        return None

    def identify(self) -> User | None:
        if self.is_open:
            if any(header in request.headers for header in FORWARDING_HEADERS):
                abort(403, "This request came through a proxy, but there are no accounts. Run `daybreak user add`.")
            return LOCAL_OPERATOR
        if request.authorization and request.authorization.type == "bearer":
            # A token that ends in "=" would be taken apart as parameters.
            return self.accounts.by_token(request.headers["Authorization"].partition(" ")[2].strip())
        return self.sessions.user(request.cookies.get(cookie_name(), ""))


def current_guard() -> Guard:
    return current_app.extensions["daybreak.guard"]
