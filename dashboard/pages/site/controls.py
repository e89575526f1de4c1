"""Fields for a site's keys and columns. One that is left empty shows the default that then holds."""

import re
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from datetime import time
from functools import cache
from typing import Any, get_args
from zoneinfo import available_timezones

from dash import html

from dashboard.server.context import MAX_UPLOAD_BYTES
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Input, Node, Select
from engine.errors import InputError, Problem, refuse
from engine.site.fields import Entry
from engine.site.schema import Site
from engine.site.sources import Metered

METERED = {"pv": "PV", "wind": "Wind", "batteries": "Batteries", "generators": "Generators", "lots": "EV charging"}
WEEKDAYS = {"12345": "Monday to Friday", "123456": "Monday to Saturday", "67": "Weekends", "1234567": "Every day"}
FITS_A_FIELD = 18


@cache
def _zones() -> dict[str, str]:
    return {zone: zone.replace("_", " ") for zone in sorted(available_timezones()) if "/" in zone or zone == "UTC"}


def control(entry: Entry, value: str = "", options: Mapping[str, str] | None = None) -> Node:
    known = {"timezone": _zones(), "days": WEEKDAYS}.get(entry.key.rpartition(".")[2])
    options = options or known or {choice: choice for choice in entry.choices}
    marks = parts.attributes(aria_label=entry.title, aria_required=None if entry.default else "true")
    in_sight = bool(options) or (len(entry.default) <= FITS_A_FIELD and entry.kind is not time)
    if options:
        unset = f"Default: {options.get(entry.default, entry.default)}" if entry.default else "Choose…"
        listed = {"": unset, **options} | ({value: value} if value and value not in options else {})
        items = [html.Option(text, value=key) for key, text in listed.items()]
        field: Node = Select(children=items, name=entry.key, defaultValue=value, **marks)
    else:
        default = entry.default and (f"Default: {entry.default}" if in_sight else "Default")
        # A phone's keypad for decimals has no minus.
        keys = "decimal" if entry.kind in (float, int) and entry.unit != "°" else None
        marks |= parts.attributes(type="time" if entry.kind is time else None, inputMode=keys)
        field = Input(name=entry.key, defaultValue=value, placeholder=default, autoComplete="off", **marks)
    text = entry.help + f" Default: {entry.default}." * (bool(entry.default) and not in_sight)
    return html.Label([html.Span(entry.title), field, html.Small(text) if text else None], className="field")


def controls(entries: Iterable[Entry], values: Mapping[str, str], *more: Node) -> Node:
    return html.Div([*(control(entry, values.get(entry.key, "")) for entry in entries), *more], className="entries")


def file_field(text: str, note: Node = None, name: str = "file") -> Node:
    """As `forms.upload`, but it may stay empty."""
    field = Input(type="file", name=name, **parts.attributes(data_max_bytes=MAX_UPLOAD_BYTES, aria_label=text))
    return html.Label([html.Span(text), field, html.Small(note) if note else None], className="field wide")


def one_of(title: str, name: str, options: Mapping[str, Sequence[Node]], chosen: str) -> Node:
    """Each option is a name, a sentence, and the fields that show while it is chosen."""
    items = []
    for key, (text, detail, *own) in options.items():
        radio = Input(type="radio", name=name, value=key, defaultChecked=key == chosen)
        label = html.Label([radio, html.Span([html.Strong(text), html.Small(detail)])])
        items.append(html.Div([label, html.Div(own, className="stack") if own else None], className="option"))
    return html.Fieldset([html.Legend(title), html.Div(items, className="options")])


def read(entries: Iterable[Entry], fields: Fields, *, required: bool = True) -> dict[str, Any]:
    values, problems = {}, list[Problem]()
    for entry in entries:
        try:
            values[entry.key] = entry.read(fields.get(entry.key, ""))
            if required and values[entry.key] is None and not entry.default:
                raise refuse("A value is needed here", "Fill it in")
        except InputError as error:
            problems += (Problem(one.cause, one.remedy, place=entry.title) for one in error.problems)
    if problems:
        raise InputError(*problems)
    return values


def in_labels(text: str, entries: Iterable[Entry]) -> str:
    """A message's keys, by the names that they have on screen."""
    labels = {entry.key.rpartition(".")[2]: entry.label for entry in entries}
    return re.sub(r"(?<![\w.'])[a-z]+(?:_[a-z]+)+(?![\w']|\.\w)", lambda key: labels.get(key[0], key[0]), text)


@contextmanager
def blaming(entries: Iterable[Entry]) -> Iterator[None]:
    """A problem with one of these starts with its field's title, by which the browser marks that field."""
    known = {entry.key: entry for entry in entries}

    def reworded(problem: Problem) -> Problem:
        entry = known.get(problem.place) or known.get(problem.place.rpartition("column ")[2])
        cause, remedy = (in_labels(text, known.values()) for text in (problem.cause, problem.remedy))
        if entry or problem.file == "--set" or re.fullmatch(r"row \d+", problem.place):
            return Problem(cause, remedy, place=entry.title if entry else "")
        return problem

    try:
        yield
    except InputError as error:
        raise InputError(*map(reworded, error.problems)) from None


def metered(site: Site) -> list[str]:
    return [kind for kind in get_args(Metered) if site.table(kind)]


def includes_question(site: Site, answer: Sequence[str] | None, *, answered: bool = True) -> Node:
    """Nothing at a site with no device that a meter could include."""
    if not (present := metered(site)):
        return None
    chosen = "unknown" if answer is None else "whole" if set(answer) == set(present) else "some" if answer else "load"
    ticks = forms.ticks("The readings include", "included", {key: METERED[key] for key in METERED}, answer or ())
    options: dict[str, Sequence[Node]] = {
        "whole": ("The whole site", "The utility's meter, with all the equipment behind it."),
        "load": ("The load alone", "A meter behind the equipment, or readings from before it was installed."),
        "some": ("The load and some of the equipment", "Say which.", ticks),
        "unknown": ("I do not know", "The readings are taken as the load, and every plan says so."),
    }
    return one_of("What does this meter measure?", "includes", options, chosen if answered else "")


def read_includes(site: Site, fields: Fields) -> list[str] | None:
    ticked = [kind for kind in METERED if kind in fields.getlist("included")]
    answers = {"whole": metered(site), "load": [], "some": ticked, "unknown": None}
    if metered(site) and fields.get("includes") not in answers:
        raise refuse("Say what this meter measures", "PV behind it, for one, hides part of the load")
    return answers.get(fields.get("includes", ""))
