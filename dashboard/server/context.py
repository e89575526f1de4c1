"""What a page or a route may ask of the server: the site, the store, the jobs, and who is calling."""

from __future__ import annotations

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from flask import current_app, g

from engine.paths import example_site_dir

if TYPE_CHECKING:
    from engine.jobs.service import Service
    from engine.store import Store

Role = Literal["viewer", "operator"]
Access = Literal["public", "viewer", "operator"]
Handler = TypeVar("Handler", bound=Callable[..., Any])

MAX_UPLOAD_BYTES = 48 * 2**20
"""The largest file that can be sent from a page. Its request, in base64, is a third larger."""


@dataclass(frozen=True)
class Context:
    service: Service
    """The job queue and the morning loop."""

    @property
    def store(self) -> Store:
        return self.service.store

    @property
    def site_dir(self) -> Path:
        return Path(self.service.site_folder)

    @property
    def example(self) -> bool:
        """The site is the bundled example, whose folder must not be written to."""
        return self.site_dir.resolve() == example_site_dir()


@dataclass(frozen=True)
class User:
    name: str
    role: Role
    signed_in: bool = False
    """By password, so that signing out means something."""

    @property
    def is_operator(self) -> bool:
        return self.role == "operator"


def current_context() -> Context:
    return current_app.extensions["daybreak"]


def current_user() -> User:
    """Who made this request. The guard has turned away everyone else before a page or callback runs."""
    return g.user


def _needs(access: Access) -> Callable[[Handler], Handler]:
    def declare(handler: Handler) -> Handler:
        handler.daybreak_access = access  # type: ignore[attr-defined]
        return handler

    return declare


# Each goes directly above the `def`, below `@app.callback` or `@server.route`. What is not declared is for operators.
public = _needs("public")
viewer_safe = _needs("viewer")
operator_only = _needs("operator")
