"""How far an operator's set-up has come. Nothing of it is on the disk until the last step."""

from collections.abc import Mapping
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import Any

from dash import html

from dashboard.pages.site.held import Held
from dashboard.pages.site.uploads import kept_as
from dashboard.ui import forms, parts
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View, address
from engine.errors import InputError, refuse
from engine.forecast.readers import Reading, read_data
from engine.site.answers import Answers, staged
from engine.site.schema import Site

PATH = "/setup"
STEPS = {
    "place": "Place",
    "layout": "Layout",
    "equipment": "Equipment",
    "tariff": "Tariff",
    "load": "Meter",
    "weather": "Weather",
    "finish": "Finish",
}


@dataclass(frozen=True)
class File:
    name: str
    data: bytes
    options: Mapping[str, str] = field(default_factory=dict)
    _readings: dict[str, Reading | InputError] = field(default_factory=dict, init=False, repr=False, compare=False)

    @cached_property
    def path(self) -> str:
        return kept_as(self.name, self.data)

    def read(self, kind: str, zone: str) -> Reading | InputError:
        from engine.forecast.inputs import TYPICAL_YEAR

        if zone not in self._readings:
            year = TYPICAL_YEAR if kind == "weather" else None
            try:
                found = read_data(kind, self.data, self.name, site_timezone=zone, usual_year=year, **self.options)
                self._readings[zone] = found
            except InputError as error:
                self._readings[zone] = error
        return self._readings[zone]


@dataclass(frozen=True)
class Answer:
    """One step's."""

    typed: Mapping[str, str] = field(default_factory=dict)
    keys: Mapping[str, Any] = field(default_factory=dict)
    file: File | None = None
    done: bool = False


@dataclass(frozen=True)
class Progress:
    steps: Mapping[str, Answer] = field(default_factory=dict)
    devices: Mapping[str, tuple[Mapping[str, object], ...]] = field(default_factory=dict)

    def of(self, step: str) -> Answer:
        return self.steps.get(step, Answer())

    def answered(self, step: str, **changes: Any) -> "Progress":
        return replace(self, steps={**self.steps, step: replace(self.of(step), **changes)})

    @property
    def next_step(self) -> str:
        return next(step for step in STEPS if not self.of(step).done)

    @property
    def example(self) -> str | None:
        typed = self.of("layout").typed
        return typed["example"] if typed.get("layout") == "example" else None

    @property
    def answers(self) -> Answers:
        done = [answer for step in STEPS if (answer := self.of(step)).done]
        feeder = self.of("layout").file
        return Answers(
            {key: value for answer in done for key, value in answer.keys.items()},
            self.example,
            feeder.path if feeder else None,
            self.devices,
            {answer.file.path: answer.file.data for answer in done if answer.file},
        )

    @cached_property
    def site(self) -> Site:
        """As far as it has been answered. Its folder is gone."""
        with staged(self.answers) as site:
            return site


_held: Held[Progress] = Held(4)


def progress_of(view: View, step: str = "place") -> Progress:
    """For an action of this step, which must have been reached."""
    if not view.context.example:
        raise refuse("This server has its own site already", "Change it on the Site page")
    progress = _held.get(view.owner, str(view.store.folder)) or Progress()
    if list(STEPS).index(step) > list(STEPS).index(progress.next_step):
        raise refuse("The earlier steps are no longer held, as after a restart", "Reload the page")
    return progress


def keep(view: View, progress: Progress, step: str) -> Done:
    """Only what makes a valid site is kept."""
    progress.site  # noqa: B018
    _held.put(view.owner, progress, str(view.store.folder))
    return Done("", link(step))


def forget(owner: str, store_folder: str) -> None:
    _held.drop(owner, store_folder)


def link(step: str, **query: object) -> str:
    return address(PATH, step=step, **query)


def step_form(view: View, step: str, *children: Node, button: str = "Continue") -> Node:
    before = list(STEPS)[: list(STEPS).index(step)]
    back = parts.link_button("Back", link(before[-1])) if before else None
    return html.Div([forms.action_form(view, f"setup_{step}", button, *children), back], className="step-form")
