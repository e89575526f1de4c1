"""Forms of the browser's own controls. One kind leads to an address; the other asks the server to change something."""

import json
import math
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, TypeAlias

from dash import html
from werkzeug.datastructures import MultiDict

from dashboard.server.context import MAX_UPLOAD_BYTES
from dashboard.ui.markup import Input, Node, Select
from dashboard.ui.parts import attributes, hint, more
from dashboard.ui.view import View
from engine.errors import refuse
from engine.site.schema import Site

Fields: TypeAlias = "MultiDict[str, str]"


def address_form(path: str, *children: Node, inline: bool = False, instant: bool = False) -> Node:
    """Its fields become the query of `path`. An `instant` one needs no button."""
    marks = attributes(data_go=path, data_instant="" if instant else None)
    return html.Form(children, className="inline" if inline or instant else None, **marks)


def action_form(
    view: View,
    action: str,
    button: str,
    *children: Node,
    primary: bool = True,
    inline: bool = False,
    small: bool = False,
) -> Node:
    """Its fields go to the function that a page lists under `action`. For a viewer its button is off."""
    allowed = view.user.is_operator
    press = submit(button, primary=primary, small=small, why_not=None if allowed else "Only an operator can do this")
    error = html.Div(className="form-error", role="alert")
    body = [*children, press, error] if inline else [*children, error, html.Div(press)]
    return html.Form(body, className="inline" if inline else None, **attributes(data_action=action))


def action_button(
    view: View, action: str, text: str, *, primary: bool = False, small: bool = False, **values: str
) -> Node:
    return action_form(view, action, text, hidden(values.items()), primary=primary, inline=True, small=small)


def submit(text: str, *, primary: bool = True, small: bool = False, why_not: str | None = None) -> Node:
    style = f"button{' primary' * primary}{' small' * small}"
    return html.Button(text, type="submit", className=style, disabled=why_not is not None, title=why_not)


def hidden(pairs: Iterable[tuple[str, str]]) -> Node:
    return [Input(type="hidden", name=name, value=value) for name, value in pairs]


def keep(view: View, *names: str) -> Node:
    """Carries these parts of the address through a form."""
    return hidden((name, value) for name in names for value in view.query.getlist(name))


def group(title: str, *children: Node) -> Node:
    return html.Fieldset([html.Legend(title), fields(*children)])


def fields(*children: Node) -> Node:
    return html.Div(children, className="fields")


def _field(text: str, control: Node, explain: str = "", wide: bool = False) -> Node:
    caption = html.Span([text, hint(explain) if explain else None])
    return html.Label([caption, control], className="field wide" if wide else "field")


def entry(
    text: str, name: str, value: str = "", *, explain: str = "", wide: bool = False, **html_attributes: Any
) -> Node:
    """A text field, or another kind by `type`."""
    control = Input(name=name, defaultValue=value, autoComplete="off", **attributes(aria_label=text), **html_attributes)
    return _field(text, control, explain, wide)


def amount(text: str, name: str, value: float | str | None = None, **options: Any) -> Node:
    shown = "" if value is None else value if isinstance(value, str) else f"{value:.10g}"
    return entry(text, name, shown, **{"type": "number", "step": "any", "min": 0, **options})


def choice(
    text: str, name: str, options: Mapping[str, str], value: str = "", *, explain: str = "", wide: bool = False
) -> Node:
    items = [html.Option(shown, value=key) for key, shown in options.items()]
    control = Select(children=items, name=name, defaultValue=value, **attributes(aria_label=text))
    return _field(text, control, explain, wide)


def ticks(title: str, name: str, options: Mapping[str, str], ticked: Sequence[str] = ()) -> Node:
    """Any number of the options. Nothing if there are none."""
    boxes = [
        html.Label(
            [Input(type="checkbox", name=name, value=key, defaultChecked=key in ticked), shown], className="chip"
        )
        for key, shown in options.items()
    ]
    return html.Fieldset([html.Legend(title), html.Div(boxes, className="chips")]) if boxes else None


def device_ticks(site: Site, title: str, name: str, ticked: Sequence[str]) -> Node:
    """The large devices in sight; springs and lots, which come in dozens, folded away."""
    large = {device.name: device.name for device in (*site.generators, *site.batteries, *site.renewables)}
    small = {device.name: device.name for device in site.devices if device.name not in large}
    if len(small) <= 4:
        return ticks(title, name, large | small, ticked)
    rest = ticks(f"{title}: the rest", name, small, ticked)
    return [
        ticks(title, name, large, ticked),
        more("Springs, lots and loads", rest, shown=any(key in small for key in ticked)),
    ]


def upload(text: str, name: str) -> Node:
    """The action gets the content under `name`, in base64, and the file's name under `name_name`."""
    control = Input(type="file", name=name, required=True, **attributes(data_max_bytes=MAX_UPLOAD_BYTES))
    return _field(text, control, wide=True)


def slider(text: str, name: str, stops: Sequence[tuple[str, str]], index: int) -> Node:
    """Puts a stop's value in the address and redraws the page's `part`. Each stop is a value and its label."""
    marks = attributes(aria_label=text, aria_valuetext=stops[index][1], data_stops=json.dumps(stops))
    control = Input(type="range", name=name, min=0, max=len(stops) - 1, defaultValue=index, **marks)
    play = html.Button("Play", type="button", className="button", **attributes(data_play=""))
    return html.Div([play if len(stops) > 1 else None, html.Output(stops[index][1]), control], className="slider")


def shown_at(stop: str, *children: Node) -> Node:
    """What a slider has redrawn. Playing waits for each stop to arrive."""
    return html.Div([html.Span(hidden=True, **attributes(data_stop=stop)), *children], className="stack")


def read_number(values: Fields, name: str, place: str) -> float | None:
    """None if the field was left empty."""
    text = values.get(name, "").strip()
    if not text:
        return None
    try:
        if math.isfinite(value := float(text)):
            return value
    except ValueError:
        pass
    raise refuse(f"'{text}' is not a number", place=place)
