"""The meter's export and the weather. A file is shown as it was read, with what it leaves open, before it counts."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

from dash import html

from dashboard.pages.setup.layout import CRITICAL, PEAK, meter_keys
from dashboard.pages.setup.progress import File, Progress, keep, progress_of, step_form
from dashboard.pages.site.controls import controls, file_field, includes_question, one_of, read_includes
from dashboard.pages.site.reading import OPTIONS, accepted, as_read, in_fields, open_options, option_fields, peak_beside
from dashboard.pages.site.uploads import sent_file
from dashboard.ui import forms, parts
from dashboard.ui.forms import Fields
from dashboard.ui.markup import Node
from dashboard.ui.view import Done, View
from engine.errors import InputError, Problem, refuse
from engine.forecast.build import check_sources
from engine.forecast.readers import Reading
from engine.site.answers import staged
from engine.site.schema import Site
from engine.words import Clock, capitalised, number

KINDS = ("load", "weather")


def render_load(view: View, progress: Progress) -> Node:
    answer, site = progress.of("load"), progress.site
    if answer.file:
        includes = answer.keys.get("sources.load.includes")
        question = includes_question(site, includes, answered=answer.done)
        return _preview(view, progress, "load", answer.file, question)
    flat = f"{number(sum(bus.load_kw for bus in site.buses), 'kW')} is taken for every hour"
    instead = "The example's load is generated" if progress.example else flat
    options: dict[str, Sequence[Node]] = {
        "file": (
            "My meter's export",
            "As you downloaded it: CSV, Excel, Green Button or NEM12. At least a week; the more recent the better.",
            file_field("The meter's file"),
        ),
        "none": ("Not now", f"{instead}, and every plan says so."),
    }
    choice = one_of("Forecast the load from", "source", options, "none" if answer.done else "file")
    return parts.card("What does the site use?", step_form(view, "load", choice))


def render_weather(view: View, progress: Progress) -> Node:
    answer = progress.of("weather")
    if answer.file:
        return _preview(view, progress, "weather", answer.file, None)
    alerts = forms.ticks("In the United States", "alerts", {"nws": "Official alerts too"}, list(answer.typed.values()))
    instead = "The example's weather is generated" if progress.example else "The storm risk is unknown"
    options: dict[str, Sequence[Node]] = {
        "feed": (
            "Open-Meteo's forecast",
            "Fetched for the site's coordinates all day. Free for non-commercial use; otherwise it needs a key.",
            alerts,
        ),
        "file": (
            "A file",
            "Gusts, sun and temperature for the coming days. You would have to renew it daily.",
            file_field("The weather's file"),
        ),
        "none": ("Not now", f"{instead}, and every plan says so."),
    }
    choice = one_of("Take the weather from", "source", options, answer.typed.get("source", "feed"))
    note = "The weather says when the grid may fail, and what PV and wind will give."
    return parts.card("Where does the weather come from?", step_form(view, "weather", choice), note=note)


def _preview(view: View, progress: Progress, kind: str, file: File, question: Node) -> Node:
    zone = progress.site.settings.timezone
    reading = file.read(kind, zone)
    another = forms.action_button(view, "setup_drop_file", "Choose another file", small=True, kind=kind)

    def again(*fields: Node, primary: bool) -> Node:
        own = forms.hidden([("kind", kind)])
        return forms.action_form(view, "setup_reading", "Read it again", own, *fields, primary=primary)

    def entries(keys: Sequence[str]) -> Node:
        return html.Div(option_fields(file.options, keys), className="entries")

    if isinstance(reading, InputError):
        asked = open_options(reading)
        rest = parts.more("Other ways to read it", entries([key for key in OPTIONS if key not in asked]))
        return parts.card(
            "The file leaves something open" if asked else "This file cannot be read",
            [
                parts.banner(capitalised(in_fields(str(replace(one, file="")))), "warning")
                for one in reading.problems[:10]
            ],
            again(entries(asked), rest, primary=True),
            note=file.name,
            tools=another,
        )
    peak = _peak(progress, reading) if kind == "load" else None
    return [
        parts.card(
            "The file, as it was read",
            as_read(reading, Clock(zone), progress.site.settings.wind_shown[0]),
            parts.more("Read it another way", again(entries(list(OPTIONS)), primary=False)),
            note=f"{file.name}. Times are shown in {zone}.",
            tools=another,
        ),
        html.Div(step_form(view, kind, peak, question, button="Use this file"), className="card"),
    ]


def _peak(progress: Progress, reading: Reading) -> Node:
    text, far = peak_beside(progress.site, reading)
    if not text:
        return None
    one_meter = progress.of("layout").typed.get("layout") == "meter"
    remedy = " Correct the two figures, or the file's unit." if one_meter else " Check the file's unit."
    return [
        parts.banner(text + remedy * far, "warning" if far else "normal"),
        controls([replace(PEAK, help=""), replace(CRITICAL, help="")], progress.of("layout").typed)
        if one_meter and far
        else None,
    ]


def _kind(fields: Fields) -> str:
    if fields.get("kind") not in KINDS:
        raise refuse("This form is out of date", "Reload the page")
    return fields["kind"]


def read_again(view: View, fields: Fields) -> Done:
    progress = progress_of(view, kind := _kind(fields))
    if not (file := progress.of(kind).file):
        raise refuse("The file is no longer held", "Reload the page")
    options = {key: text for key in OPTIONS if (text := fields.get(key, "").strip())}
    return keep(view, progress.answered(kind, file=replace(file, options=options), done=False), kind)


def drop_file(view: View, fields: Fields) -> Done:
    progress = progress_of(view, kind := _kind(fields))
    return keep(view, progress.answered(kind, file=None, keys={}, done=False), kind)


def answer_load(view: View, fields: Fields) -> Done:
    progress = progress_of(view, "load")
    if fields.get("source") == "none":
        return keep(view, progress.answered("load", file=None, keys={}, done=True), "weather")
    if fields.get("source") == "file" or not progress.of("load").file:
        return keep(view, progress.answered("load", file=File(*sent_file(fields)), done=False), "load")
    if PEAK.key in fields and (layout := progress.of("layout")).typed.get("layout") == "meter":
        typed = {**layout.typed, **{entry.key: fields.get(entry.key, "") for entry in (PEAK, CRITICAL)}}
        progress = progress.answered("layout", typed=typed, keys={**layout.keys, **meter_keys(fields)})
    keys = {"sources.load.includes": read_includes(progress.site, fields)}
    return keep(view, _with_file(view, progress, "load", keys), "weather")


def answer_weather(view: View, fields: Fields) -> Done:
    progress, source = progress_of(view, "weather"), fields.get("source")
    if source in ("feed", "none"):
        keys = {"sources.weather.feed": "open-meteo"} if source == "feed" else {}
        keys |= {"sources.alerts.feed": "nws"} if source == "feed" and fields.get("alerts") else {}
        typed = {key: fields[key] for key in ("source", "alerts") if key in fields}
        return keep(view, progress.answered("weather", typed=typed, file=None, keys=keys, done=True), "finish")
    if source == "file" or not progress.of("weather").file:
        file = File(*sent_file(fields))
        return keep(view, progress.answered("weather", typed={"source": "file"}, file=file, done=False), "weather")
    return keep(view, _with_file(view, progress, "weather", {}), "finish")


def _with_file(view: View, progress: Progress, kind: str, keys: dict[str, Any]) -> Progress:
    file = progress.of(kind).file
    if file is None or isinstance(reading := file.read(kind, progress.site.settings.timezone), InputError):
        raise refuse("The file cannot be read as it stands", "Reload the page")
    source = dict.fromkeys(OPTIONS) | {"file": file.path, **accepted(reading, file.options)}
    keys |= {f"sources.{kind}.{key}": value for key, value in source.items()}
    progress = progress.answered(kind, keys=keys, done=True)
    with staged(progress.answers) as site:
        require_plannable(view, site)
    return progress


def require_plannable(view: View, site: Site) -> None:
    """No feed is called."""
    if problems := check_sources(site, now=view.now):
        said = {
            "Set sources.load.unit or sources.load.scale, or correct load_kw and critical_kw in buses.csv": (
                "Correct the peak load, or the file's unit. If its readings need a meter's multiplier, apply that first"
            ),
            ", or plan another date": "",
        }
        for old, new in said.items():
            problems = [replace(one, remedy=one.remedy.replace(old, new)) for one in problems]
        raise InputError(*(Problem(one.cause, in_fields(one.remedy), one.file, one.place) for one in problems))
