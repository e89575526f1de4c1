"""Signing in and out."""

import logging
import math
import re

from flask import Flask, make_response, redirect, render_template, request
from werkzeug.wrappers import Response

from dashboard.server.context import public
from dashboard.server.guard import cookie_name, current_guard
from dashboard.server.sessions import Attempts

log = logging.getLogger("daybreak.web")

# Browsers read "//host" and "/\host" as another site, and drop tabs and line breaks first.
OWN_PATH = re.compile(r"/(?![/\\])[^\x00-\x1f\x7f]*")
COOKIE_SECONDS = 365 * 86400


def _destination() -> str:
    asked = request.values.get("next", "/")
    return asked if OWN_PATH.fullmatch(asked) else "/"


def _form(status: int = 200, message: str = "", name: str = "") -> Response:
    has_users = any(account.kind == "user" for account in current_guard().accounts.all())
    page = render_template("login.html", message=message, name=name, next=_destination(), has_users=has_users)
    return make_response(page, status)


def add_login(server: Flask) -> None:
    attempts = Attempts()

    @server.get("/login")
    @public
    def login_form() -> Response:
        return redirect(_destination()) if current_guard().identify() else _form()

    @server.post("/login")
    @public
    def login() -> Response:
        request.max_content_length = 16384
        guard, address = current_guard(), request.remote_addr or ""
        name = request.form.get("name", "").strip()[:64]
        if wait := attempts.begin(address, name):
            response = _form(429, f"Too many attempts. Try again in {math.ceil(wait / 60)} min.", name)
            response.retry_after = math.ceil(wait)
            return response
        key = guard.sessions.open(name, request.form.get("password", ""))
        if key is None:
            # A name that is no user's may be a password typed in the wrong box.
            known = guard.accounts.find("user", name)
            log.warning("Failed sign-in from %s as %s", address, name if known else "an unknown user")
            return _form(401, "The name or password is wrong.", name)
        attempts.succeed(address, name)
        log.info("%s signed in from %s", name, address)
        response = redirect(_destination(), 303)
        secure = request.is_secure or (request.origin or "").startswith("https:")
        response.set_cookie(cookie_name(), key, max_age=COOKIE_SECONDS, httponly=True, samesite="Lax", secure=secure)
        return response

    @server.post("/logout")
    @public
    def logout() -> Response:
        current_guard().sessions.close(request.cookies.get(cookie_name(), ""))
        response = redirect("/login", 303)
        response.delete_cookie(cookie_name())
        return response
