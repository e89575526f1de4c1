"""The REST API under /api/v1."""

from typing import Any, NoReturn

from flask import Flask, abort

from dashboard.server.api import measurements, plans, status
from dashboard.server.api.openapi import openapi_document
from dashboard.server.api.routing import PREFIX, Routes
from dashboard.server.context import viewer_safe

about = Routes("About")


@about.get("/openapi.json", "viewer")
def get_openapi() -> dict[str, Any]:
    """This document."""
    return openapi_document(ROUTES)


ROUTES = [route for group in (plans.api, measurements.api, status.api, about) for route in group.routes]


def add_api(server: Flask) -> None:
    for route in ROUTES:
        server.add_url_rule(PREFIX + route.path, f"api_{route.name}", route.view(), methods=[route.method])

    # Without this, Dash would answer a mistyped address with a page and status 200.
    @server.route("/api/<path:rest>", methods=["GET", "POST", "PUT", "PATCH", "DELETE"])
    @viewer_safe
    def unknown_route(rest: str) -> NoReturn:
        abort(404, f"There is no such route, or it takes another method. {PREFIX}/openapi.json lists them.")
