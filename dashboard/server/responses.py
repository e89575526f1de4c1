"""What every response gets: security headers, a line in the log, and a readable form if it is an error."""

import logging
import mimetypes
import time
from dataclasses import asdict
from functools import cache
from http import HTTPStatus

from dash import Dash
from flask import Flask, g, jsonify, make_response, render_template, request
from werkzeug.exceptions import HTTPException
from werkzeug.wrappers import Response

from dashboard.server.guard import CALLBACK_RULE, READING, current_guard
from engine.errors import DaybreakError, InputError, Problem
from engine.jobs.queue import QueueFull
from engine.store import UnknownPlan

log = logging.getLogger("daybreak.web")

HEADERS = {
    "X-Content-Type-Options": "nosniff",
    "X-Frame-Options": "DENY",
    # With no-referrer, browsers would send our own forms with "Origin: null".
    "Referrer-Policy": "same-origin",
    "Cross-Origin-Opener-Policy": "same-origin",
    "Cross-Origin-Resource-Policy": "same-origin",
}
# Plotly and AG Grid write styles inline, and draw with data: and blob: addresses.
CONTENT_POLICY = (
    "default-src 'self'; script-src 'self' {hashes}; style-src 'self' 'unsafe-inline'; img-src 'self' data: blob:; "
    "font-src 'self' data:; object-src 'none'; base-uri 'none'; form-action 'self'; frame-ancestors 'none'"
)
MEDIA_TYPES = {".js": "text/javascript", ".css": "text/css", ".svg": "image/svg+xml", ".woff2": "font/woff2"}
STATIC_PATHS = ("/assets/", "/_dash-component-suites/", "/_favicon.ico")


def add_headers(server: Flask, app: Dash) -> None:
    # Windows' registry often calls a script text/plain, which a browser that is told `nosniff` will not run.
    for ending, media_type in MEDIA_TYPES.items():
        mimetypes.add_type(media_type, ending)

    @cache
    def content_policy() -> str:
        return CONTENT_POLICY.format(hashes=" ".join(app.csp_hashes()))

    @server.after_request
    def secure(response: Response) -> Response:
        response.headers.update(HEADERS)
        response.headers.setdefault("Content-Security-Policy", content_policy())
        if not request.path.startswith(STATIC_PATHS):
            response.headers["Cache-Control"] = "no-store"
        if request.is_secure or current_guard().exposure.uses_tls(request.headers.get("Host", "")):
            response.headers["Strict-Transport-Security"] = "max-age=31536000"
        return response


def add_request_log(server: Flask) -> None:
    """Changes and refusals are logged. Reads, which a wall screen makes all day, only at the debug level."""

    @server.before_request
    def start_clock() -> None:
        g.started = time.perf_counter()

    @server.after_request
    def write_line(response: Response) -> Response:
        g.seconds = time.perf_counter() - g.started
        changes = request.method not in READING and request.path != CALLBACK_RULE
        refused = response.status_code >= 400 and request.path != "/health"
        log.log(
            logging.INFO if changes or refused else logging.DEBUG,
            "%s %s %s %r %d %.0f ms",
            request.remote_addr,
            g.user.name if "user" in g else "-",
            request.method,
            request.path[:200],
            response.status_code,
            g.seconds * 1000,
        )
        return response


def _failure(status: int, message: str, problems: tuple[Problem, ...] = ()) -> Response:
    if request.accept_mimetypes.best == "text/html":
        return make_response(render_template("error.html", title=HTTPStatus(status).phrase, message=message), status)
    response = make_response(jsonify(error=message, problems=[asdict(problem) for problem in problems]), status)
    if status == 401:
        response.headers["WWW-Authenticate"] = "Bearer"
    return response


def add_error_handlers(server: Flask) -> None:
    @server.errorhandler(HTTPException)
    def refused(error: HTTPException) -> Response:
        response = _failure(error.code or 500, error.description or error.name)
        response.headers.extend(header for header in error.get_headers() if header[0] != "Content-Type")
        return response

    @server.errorhandler(InputError)
    def bad_input(error: InputError) -> Response:
        return _failure(404 if isinstance(error, UnknownPlan) else 400, str(error), error.problems)

    @server.errorhandler(QueueFull)
    def busy(error: QueueFull) -> Response:
        response = _failure(503, str(error))
        response.headers["Retry-After"] = "10"
        return response

    @server.errorhandler(DaybreakError)
    def failed(error: DaybreakError) -> Response:
        log.error("%s", error)
        return _failure(500, str(error) if "user" in g else "The server has a fault. Its log says which.")

    @server.errorhandler(Exception)
    def crashed(error: Exception) -> Response:
        log.error("Unexpected failure in %s %r", request.method, request.path[:200], exc_info=error)
        return _failure(500, "Daybreak failed unexpectedly. The server's log has the details.")
