"""One declaration gives a route its access, its validation and its entry in the OpenAPI document.

A handler's `query` and `body` parameters are validated against their annotations. The rest come from the path.
A handler that reads the body itself takes `raw: Annotated[bytes, TheDocumentedType]`.
"""

from collections.abc import Callable
from dataclasses import dataclass
from functools import cached_property, partialmethod
from typing import Any, get_type_hints

from flask import request
from pydantic import TypeAdapter, ValidationError
from pydantic_core import to_json
from werkzeug.wrappers import Response

from dashboard.server.context import Handler, Role, operator_only, viewer_safe
from engine.errors import InputError, Problem

PREFIX = "/api/v1"
# A year of metered quarter hours is 5 MB.
MAX_BODY_BYTES = 16 * 2**20
MOST_PROBLEMS = 20


@dataclass(frozen=True)
class Route:
    method: str
    path: str
    role: Role
    status: int
    tag: str
    handler: Callable[..., Any]

    @property
    def name(self) -> str:
        return self.handler.__name__

    @cached_property
    def types(self) -> dict[str, Any]:
        hints = get_type_hints(self.handler, include_extras=True)
        return hints | ({"body": hints["raw"].__metadata__[0]} if "raw" in hints else {})

    def view(self) -> Callable[..., Response]:
        def answer(**arguments: Any) -> Response:
            request.max_content_length = MAX_BODY_BYTES
            if "query" in self.types:
                arguments["query"] = _checked("query", self.types["query"].model_validate, request.args.to_dict())
            if "raw" in self.types:
                arguments["raw"] = request.get_data()
            elif "body" in self.types:
                # Strictly, so that `true` or "14" is not taken for a number.
                validate = TypeAdapter(self.types["body"]).validate_json
                arguments["body"] = _checked("body", lambda data: validate(data, strict=True), request.get_data())
            result = self.handler(**arguments)
            if isinstance(result, Response):
                return result
            if self.status == 204:
                return Response(status=204)
            return Response(to_json(result, inf_nan_mode="null"), self.status, mimetype="application/json")

        return viewer_safe(answer) if self.role == "viewer" else operator_only(answer)


class Routes:
    def __init__(self, tag: str) -> None:
        self.tag = tag
        self.routes: list[Route] = []

    def add(self, method: str, path: str, role: Role, status: int = 200) -> Callable[[Handler], Handler]:
        def declare(handler: Handler) -> Handler:
            self.routes.append(Route(method, path, role, status, self.tag, handler))
            return handler

        return declare

    get = partialmethod(add, "GET")
    post = partialmethod(add, "POST")
    put = partialmethod(add, "PUT")
    delete = partialmethod(add, "DELETE")


def _checked(part: str, validate: Callable[[Any], Any], data: Any) -> Any:
    try:
        return validate(data)
    except ValidationError as error:
        faults = error.errors()[:MOST_PROBLEMS]
        raise InputError(*(Problem(f["msg"], "", part, ".".join(map(str, f["loc"]))) for f in faults)) from None
