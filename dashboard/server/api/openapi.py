"""The OpenAPI document, made from the routes themselves."""

import inspect
import re
from collections.abc import Sequence
from importlib.metadata import version
from typing import Any

from pydantic import TypeAdapter
from pydantic.json_schema import JsonSchemaMode
from werkzeug.wrappers import Response

from dashboard.documents import Document
from dashboard.server.api.routing import PREFIX, Route
from engine.errors import Problem

PATH_PARAMETER = re.compile(r"<(?:\w+:)?(\w+)>")
MODES: dict[str, JsonSchemaMode] = {"body": "validation", "return": "serialization"}


class Failure(Document):
    error: str
    problems: list[Problem]
    """For bad input: each fault, with its place."""


def openapi_document(routes: Sequence[Route]) -> dict[str, Any]:
    typed: list[Any] = [("failure", "serialization", TypeAdapter(Failure))]
    for route in routes:
        for part, mode in MODES.items():
            if route.types.get(part, Response) not in (Response, type(None)):
                typed.append(((route.name, part), mode, TypeAdapter(route.types[part])))
    by_key, shared = TypeAdapter.json_schemas(typed, ref_template="#/components/schemas/{model}")
    schemas = {key: schema for (key, _), schema in by_key.items()}
    for schema in shared["$defs"].values():
        # A client built on this must survive added keys.
        if schema.get("additionalProperties") is False:
            del schema["additionalProperties"]

    paths: dict[str, dict[str, Any]] = {}
    for route in routes:
        path = PREFIX + PATH_PARAMETER.sub(r"{\1}", route.path)
        paths.setdefault(path, {})[route.method.lower()] = _operation(route, schemas)
    paths["/health"] = {"get": _HEALTH}
    paths["/metrics"] = {"get": _METRICS}
    return {
        "openapi": "3.1.0",
        "info": {
            "title": "Daybreak",
            "version": version("daybreak"),
            "description": "Times are UTC and mark an interval's start. Power is positive into the feeder.",
        },
        "security": [{"token": []}],
        "paths": paths,
        "components": {"schemas": shared["$defs"], "securitySchemes": {"token": {"type": "http", "scheme": "bearer"}}},
    }


def _json(schema: Any) -> dict[str, Any]:
    return {"content": {"application/json": {"schema": schema}}}


def _operation(route: Route, schemas: dict[Any, Any]) -> dict[str, Any]:
    summary, _, more = inspect.cleandoc(route.handler.__doc__ or "").partition("\n\n")
    parameters = [
        {"name": name, "in": "path", "required": True, "schema": TypeAdapter(route.types[name]).json_schema()}
        for name in PATH_PARAMETER.findall(route.path)
    ]
    if "query" in route.types:
        fields = route.types["query"].model_json_schema()["properties"]
        parameters += [{"name": name, "in": "query", "schema": schema} for name, schema in fields.items()]
    done: dict[str, Any] = {"description": "Accepted." if route.status == 202 else "Done."}
    if (route.name, "return") in schemas:
        done |= _json(schemas[route.name, "return"])
    elif route.status != 204:
        done["content"] = {"*/*": {}}
    failed = "400 bad input, 401 no credentials, 403 not allowed, 404 no such thing, 409 not approved, 503 busy."
    operation = {
        "operationId": route.name,
        "tags": [route.tag],
        "summary": summary,
        "description": f"{more}\n\nRole needed: {route.role}.".strip(),
        "parameters": parameters,
        "responses": {str(route.status): done, "default": {"description": failed, **_json(schemas["failure"])}},
    }
    if "body" in route.types:
        operation["requestBody"] = {"required": True, **_json(schemas[route.name, "body"])}
    return operation


_HEALTH = {
    "operationId": "get_health",
    "tags": ["Status"],
    "summary": "Whether there is a plan that is fresh enough.",
    "security": [],
    "parameters": [
        {
            "name": "watch",
            "in": "query",
            "schema": {"type": "string"},
            "description": "Fail too if `watching` is false.",
        }
    ],
    "responses": {"200": {"description": "There is."}, "503": {"description": "There is none, or it is too old."}},
}
_METRICS = {
    "operationId": "get_metrics",
    "tags": ["Status"],
    "summary": "Metrics for Prometheus.",
    "responses": {"200": {"description": "Done.", "content": {"text/plain": {}}}},
}
