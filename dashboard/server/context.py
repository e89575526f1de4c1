"""What a page or a route may ask of the server: the site, the store, the jobs, and who is calling."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from flask import current_app, g

if TYPE_CHECKING:
    from engine.jobs.loop import Loop
    from engine.jobs.queue import JobQueue
    from engine.site.schema import Site
    from engine.store import Store

Role = Literal["viewer", "operator"]
Access = Literal["public", "viewer", "operator"]
Handler = TypeVar("Handler", bound=Callable[..., Any])

MAX_UPLOAD_BYTES = 48 * 2**20
"""The largest file that can be sent from a page. Its request, in base64, is a third larger."""


@dataclass(frozen=True)
class Context:
    site_dir: Path
    store: Store
    queue: JobQueue
    loop: Loop
    overrides: Mapping[str, object] = field(default_factory=dict)
    """From `--set`."""
    example: bool = False
    """The site is the bundled example, whose folder must not be written to."""

    def load_site(self) -> Site:
        """The site as it is on disk now."""
        from engine.site.loading import load_site

        return load_site(self.site_dir, self.overrides)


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
