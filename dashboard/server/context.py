"""What a page or a route may ask of the server: the site, the store, the jobs, and who is calling."""

from __future__ import annotations

import threading
from collections.abc import Callable
from dataclasses import dataclass, field
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, TypeVar

from flask import current_app, g

from engine.errors import refuse
from engine.paths import OWN_SITE_NAME, STORE_NAME, is_example

if TYPE_CHECKING:
    from dashboard.server.accounts import Accounts
    from engine.jobs.service import Service
    from engine.store import Store

Role = Literal["viewer", "operator"]
Access = Literal["public", "viewer", "operator"]
Handler = TypeVar("Handler", bound=Callable[..., Any])

MAX_UPLOAD_BYTES = 48 * 2**20
"""The largest file that can be sent from a page. Its request, in base64, is a third larger."""


@dataclass
class Context:
    service: Service
    """The job queue and the morning loop. Another takes its place when the server turns to a new site."""
    own_site_dir: Path | None = None
    """Where the command that started the server looks for a site that was set up in the browser, if it does."""
    accounts: Accounts | None = None
    _turning: threading.Lock = field(default_factory=threading.Lock, repr=False, compare=False)

    @property
    def store(self) -> Store:
        return self.service.store

    @property
    def site_dir(self) -> Path:
        return Path(self.service.site_folder)

    @property
    def example(self) -> bool:
        """The site is a bundled example, whose folder must not be written to."""
        return is_example(self.site_dir)

    @property
    def new_site_dir(self) -> Path:
        """The one folder in which a browser can have a site written."""
        return (self.own_site_dir or self.store.folder / OWN_SITE_NAME).absolute()

    def turn(self, write: Callable[[Path], None]) -> None:
        """Leave the example for the site that `write` puts in `new_site_dir`, with a store of its own."""
        from engine.store import Store

        with self._turning:
            folder, old = self.new_site_dir, self.service
            if not self.example:
                raise refuse("This server has been given its own site meanwhile", "Change it on the Site page")
            if (folder / "site.toml").exists():
                raise refuse("It holds a site already, and nothing is overwritten", "Move it away first", folder)
            # The accounts go first: a site without them would let everyone in after a restart.
            if self.accounts:
                self.accounts.copy_to(folder / STORE_NAME)
            write(folder)
            if self.accounts:
                self.accounts.use(folder / STORE_NAME)
            self.service = old.successor(folder.resolve(), Store(folder / STORE_NAME))
            old.stop()

    def stop(self) -> None:
        with self._turning:
            self.service.stop()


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
