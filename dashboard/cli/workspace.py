"""The site and the store that a command works on."""

from __future__ import annotations

import getpass
import os
from functools import cached_property
from pathlib import Path
from typing import TYPE_CHECKING

from dashboard.cli.output import say
from engine.errors import InputError, refuse
from engine.paths import OWN_SITE_NAME, STORE_NAME, example_site_dir

if TYPE_CHECKING:
    from dashboard.server.accounts import Accounts
    from engine.assess.plan import Plan
    from engine.site.schema import Site
    from engine.store import Entry, Store


def login_name(by: str | None = None) -> str:
    """Who to record. --by is only a claim, so the login stands beside it."""
    try:
        login = getpass.getuser()
    except (KeyError, OSError):
        login = "command line"
    if by is not None and not (by.strip() and by.isprintable() and len(by) <= 100):
        raise refuse("A name is one line of up to 100 characters", place="--by")
    return login if by in (None, login) else f"{by} (via {login})"


class Workspace:
    """From the options --site, --store and --set. Nothing is read until it is asked for, and nothing is written."""

    def __init__(self, site: Path | None = None, store: Path | None = None, settings: list[str] | None = None) -> None:
        self._named_site = site is not None
        self._settings = settings
        self.site_dir = site.expanduser() if site else Path() if Path("site.toml").is_file() else example_site_dir()
        # Set-up in the browser writes here, so that the same command finds the site again. A named store may be the
        # only folder that lasts, or that can be written to.
        self.own_site_dir = None if site else (store.expanduser() if store else Path()) / OWN_SITE_NAME
        if self.own_site_dir and self.site_dir != Path() and os.path.isfile(self.own_site_dir / "site.toml"):
            self.site_dir, store = self.own_site_dir, None
        self.example = self.site_dir.resolve() == example_site_dir()
        # Beside its site, so that one site's plan is never taken for another's.
        self.store_dir = store.expanduser() if store else (Path() if self.example else self.site_dir) / STORE_NAME
        if not self.site_dir.is_dir():
            cause = "This is a file, and a site is a folder" if self.site_dir.exists() else "There is no such folder"
            raise refuse(cause, "Name the folder that holds site.toml, or make one with `daybreak init`", self.site_dir)

    @cached_property
    def overrides(self) -> dict[str, object]:
        if not self._settings:
            return {}
        from engine.site.overrides import parse_overrides

        return parse_overrides(self._settings)

    @cached_property
    def site(self) -> Site:
        from engine.site.loading import load_site

        if self.example and not self._named_site:
            say("Using the example site. Name your own with --site DIR.")
        elif self.site_dir == self.own_site_dir:
            say(f"Using the site in {self.site_dir}.")
        return load_site(self.site_dir, self.overrides)

    def good_site(self) -> Site:
        """While the folder is broken, the last good one: a restart in the night must not end the watch."""
        from engine.jobs.good_site import usable_site

        try:
            return self.site
        except InputError:
            # With sound files the fault is in --set, and whoever typed that is there to mend it.
            if usable_site(self.site_dir, self.store, {})[1] is None:
                raise
            return usable_site(self.site_dir, self.store, self.overrides)[0]

    @cached_property
    def store(self) -> Store:
        from engine.store import Store

        folder = self.store_dir.absolute()
        nearest = next(path for path in (folder, *folder.parents) if os.path.exists(path))
        if not nearest.is_dir():
            raise refuse(f"{nearest.name} is a file, not a folder", "Name a folder with --store", self.store_dir)
        return Store(folder)

    @cached_property
    def accounts(self) -> Accounts:
        from dashboard.server.accounts import Accounts

        return Accounts(self.store.folder)

    def overtaken(self, entry: Entry) -> str:
        """Why this plan's survival no longer holds, by the readings and by the site that a server watches."""
        from engine.store.schema import utc

        if not entry.covers(now := utc()):
            return ""
        from engine.jobs.fit import overtaken
        from engine.jobs.good_site import watched_site

        return overtaken(self.store, entry, now, watched_site(self.store, entry))

    def plan(self, plan_id: str | None) -> Plan:
        """By default the operating plan, with a word on any damaged plan that was passed over."""
        plan = self.store.load(plan_id)
        if plan_id is None:
            for reason in self.store.damaged().values():
                say(f"Passed over: {reason}")
        return plan
