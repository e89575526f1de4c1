"""What a page is, and what it is given."""

from __future__ import annotations

from collections.abc import Callable, Mapping
from dataclasses import dataclass, field
from datetime import UTC, datetime
from functools import cached_property
from typing import TYPE_CHECKING
from urllib.parse import parse_qsl, urlencode, urlsplit

import pandas as pd
from werkzeug.datastructures import MultiDict

from dashboard.figures.chart import Span
from dashboard.server.context import Context, User
from dashboard.ui.markup import Node
from engine.assess.plan import Plan
from engine.errors import DaybreakError
from engine.site.schema import Site
from engine.words import Clock

if TYPE_CHECKING:
    from engine.jobs.concerns import Concern
    from engine.jobs.service import Service
    from engine.store import Entry, Store


def address(path: str, **query: object) -> str:
    """A list repeats its key; None and empty text are left out."""
    given = {key: value for key, value in query.items() if value is not None and value != ""}
    text = urlencode(given, doseq=True, safe=":")
    return f"{path}?{text}" if text else path


@dataclass
class View:
    """One request for one address. The address alone says what is shown."""

    context: Context
    user: User
    url: str
    browser: str = ""
    now: datetime = field(default_factory=lambda: datetime.now(UTC))
    narrow: bool = False
    """On a phone or a small tablet, where the feeder is drawn upright."""

    @property
    def path(self) -> str:
        return urlsplit(self.url).path.rstrip("/") or "/"

    @cached_property
    def query(self) -> MultiDict[str, str]:
        return MultiDict(parse_qsl(urlsplit(self.url).query))

    @property
    def store(self) -> Store:
        return self.context.store

    @property
    def service(self) -> Service:
        return self.context.service

    @property
    def owner(self) -> str:
        """Whose jobs these are: this user's, in this browser."""
        return f"{self.user.name}@{self.browser}"

    @cached_property
    def operating(self) -> Entry | None:
        return self.store.operating(self.now)

    @cached_property
    def entry(self) -> Entry | None:
        """The plan that the address names, else the operating plan."""
        return self.store.entry(self.query["plan"]) if "plan" in self.query else self.operating

    @cached_property
    def plan(self) -> Plan:
        """Without its survival, once that no longer holds."""
        if self.entry is None:
            raise DaybreakError("There is no plan yet.")
        return self.shown(self.entry)

    def shown(self, entry: Entry) -> Plan:
        from engine.store.exports.outdated import withheld

        return withheld(self.store.load(entry.id), self.service.overtaken(entry, self.now))

    @cached_property
    def site(self) -> Site:
        """As it is on disk now. A plan carries the site that it was made from."""
        return self.service.site()

    @cached_property
    def concerns(self) -> list[Concern]:
        """What needs a person now, whichever plan is on screen."""
        return self.service.concerns(self.now)

    @cached_property
    def clock(self) -> Clock:
        try:
            return Clock(self.entry.timezone if self.entry else self.site.settings.timezone)
        except DaybreakError:
            return Clock(self.operating.timezone if self.operating else "UTC")

    @property
    def span(self) -> Span:
        return Span.of(self.plan, self.now)

    def link(self, **changes: object) -> str:
        """This address with some of its query changed."""
        return address(self.path, **{**self.query.to_dict(flat=False), **changes})

    def to(self, path: str, **query: object) -> str:
        """Another view of the same plan."""
        return address(path, **{"plan": self.query.get("plan"), **query})

    def step(self, times: pd.DatetimeIndex, default: datetime | None = None) -> int:
        """Which of `times` holds the address's `time`; without one, `default` or now. Outside them, the first."""
        wanted = self.clock.read(self.query["time"], "time") if "time" in self.query else default or self.now
        inside = times[0] <= wanted < times[-1] + self.span.step
        return int((times <= wanted).sum()) - 1 if inside else 0


@dataclass(frozen=True)
class Done:
    """What an action tells the operator, and where it leads. Without a `url` the page is drawn again."""

    message: str
    url: str = ""


Action = Callable[[View, "MultiDict[str, str]"], Done]


@dataclass(frozen=True)
class Page:
    path: str
    title: str
    icon: str
    render: Callable[[View], Node]
    """May raise DaybreakError, whose message is shown in the page's place."""
    actions: Mapping[str, Action] = field(default_factory=dict)
    """By the name given to `forms.action_form`. Only operators reach them. A DaybreakError shows in the form."""
    needs_plan: bool = True
    part: Callable[[View], Node] | None = None
    """What a slider redraws, placed with `shell.part`."""
    trial: Callable[[View], str | None] = lambda view: None
    """The name of the exercise on screen, if there is one, so that nobody takes it for the operating plan."""
    applies: Callable[[Site], bool] = lambda site: True
    """Whether the navigation offers it to this site."""
