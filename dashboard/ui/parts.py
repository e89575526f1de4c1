"""The visible parts of a page. A state always has a shape and a word, never a colour alone."""

import re
from collections.abc import Callable, Iterable, Mapping, Sequence
from datetime import datetime
from typing import Any, Literal

from dash import dcc, html

from dashboard.ui import wording
from dashboard.ui.legend import legend
from dashboard.ui.markup import Node
from engine.records import Finding, gravest_first
from engine.words import Clock, listed

Tone = Literal["normal", "info", "warning", "critical", "trial"]
Split = Literal["even", "wide-first", "wide-last", "narrow-first", "answer-first"]
SEVERITIES = {"critical": "Act now", "warning": "Warning", "info": "Note"}
# Their subjects are ids, and their sentences name the same buses better.
ABOUT_BUSES = ("dark_buses", "black_start", "load_shed", "voltage_band")


def attributes(**values: object) -> dict[str, Any]:
    """`aria_label="x"` as `aria-label`. None leaves the attribute out."""
    return {name.replace("_", "-"): value for name, value in values.items() if value is not None}


def icon(name: str) -> Node:
    return html.Span(className=f"icon icon-{name}", **attributes(aria_hidden="true"))


def badge(text: str, tone: Tone = "info", title: str | None = None) -> Node:
    return html.Span([icon(tone), text], className=f"badge {tone}", title=title)


def swatch(colour: str) -> Node:
    return html.Span(className="swatch", style={"background": colour})


def hint(text: str) -> Node:
    """An explanation that shows on hover, touch or focus."""
    return html.Span(icon("info"), className="hint", tabIndex=0, role="note", **attributes(aria_label=text))


def muted(text: Node) -> Node:
    return html.P(text, className="muted")


def row(*children: Node) -> Node:
    return html.Div(children, className="row")


def stack(*children: Node) -> Node:
    return html.Div(children, className="stack")


def columns(*children: Node, split: Split = "even") -> Node:
    """Side by side on a desk, one above the other on a tablet. `answer-first` then puts the form below its answer."""
    return html.Div(children, className=f"columns {split}{' narrow-first' * (split == 'answer-first')}")


def link_button(text: Node, href: str, *, primary: bool = False, small: bool = False) -> Node:
    return html.A(text, href=href, className=f"button{' primary' * primary}{' small' * small}")


def heading(title: str, lead: str = "", *tools: Node) -> Node:
    text = html.Div([html.H1(title, tabIndex=-1), html.P(lead) if lead else None])
    return html.Div([text, row(*tools) if tools else None], className="heading")


def card(title: str, *children: Node, note: str = "", tools: Node = None, reveal: bool = False) -> Node:
    """`reveal` scrolls it into view when a link or form leads to it."""
    header = html.Header([html.Div([html.H2(title), html.P(note) if note else None]), tools])
    marks = attributes(aria_label=title, data_reveal="" if reveal else None)
    return html.Section([header, *children], className="card", **marks)


def verdict(kicker: Node, text: str, tone: Tone, *, rest: str = "", first: bool = False) -> Node:
    """The answer as a headline, with the `rest` beneath it. `first` makes it the page's title."""
    text, rest = (
        re.sub(r"(?<=\d) (?=(h|min|kWh?)\b)", "\N{NO-BREAK SPACE}", wording.changes(one)) for one in (text, rest)
    )
    words = html.H1(text, tabIndex=-1) if first else html.H2(text)
    body = [icon(tone), html.P(kicker, className="kicker"), words, html.P(rest, className="rest") if rest else None]
    return html.Div(body, className=f"verdict {tone}", **attributes(data_reveal=""))


def tile(name: str, value: str, *notes: Node, tone: Tone = "normal", explain: str = "", lead: bool = False) -> Node:
    """On a phone the `lead` tile comes first."""
    return html.Div(
        [
            html.Div([name, hint(explain) if explain else None], className="tile-label"),
            html.Div([icon(tone) if tone in ("warning", "critical") else None, value], className="tile-value"),
            *(html.P(note, className="tile-note") if isinstance(note, str) else note for note in notes if note),
        ],
        className=f"tile {tone}{' lead' * lead}",
    )


def tiles(*children: Node) -> Node:
    return html.Div(children, className="tiles")


def banner(text: Node, tone: Tone, *tools: Node, symbol: str | None = None, folds: bool = False) -> Node:
    """On a phone, one that `folds` shows its first line until it is touched."""
    marks = {"className": f"banner {tone} folds", "tabIndex": 0} if folds else {"className": f"banner {tone}"}
    return html.Div([icon(symbol or tone), html.P(text), *tools], **marks)


def empty(title: str, advice: str, *tools: Node, symbol: str = "info", first: bool = False) -> Node:
    """Nothing to show, and what to do about it."""
    words = html.H1(title, tabIndex=-1) if first else html.H2(title)
    return html.Div([icon(symbol), words, html.P(advice), row(*tools)], className="card empty")


def tabs(links: Mapping[str, str], current: str) -> Node:
    """`links` maps each tab's name to its address."""
    items = [
        html.A(name, href=href, **attributes(aria_current="page" if name == current else None))
        for name, href in links.items()
    ]
    return html.Nav(items, className="tabs", **attributes(aria_label="Sections"))


def more(summary: str, *children: Node, shown: bool = False) -> Node:
    return html.Details([html.Summary(summary), stack(*children)], className="more", open=shown)


def menu(name: Node, *children: Node, primary: bool = False) -> Node:
    button = html.Summary(name, className="button primary" if primary else "button")
    return html.Details([button, html.Div(children)], className="menu")


def facts(pairs: Mapping[str, Node]) -> Node:
    return html.Dl([html.Div([html.Dt(name), html.Dd(value)]) for name, value in pairs.items()], className="facts")


def bullets(items: Iterable[Node]) -> Node:
    return html.Ul([html.Li(item) for item in items], className="bullets")


def doors(links: Mapping[str, str], *buttons: Node) -> Node:
    """Places to go next, by description, and then any forms that lead somewhere."""
    items = [*(html.A(text, href=href) for text, href in links.items()), *buttons]
    return html.Ul([html.Li(item) for item in items], className="doors")


def gauge(share: float, colour: str) -> Node:
    """How full something is. The figure must stand beside it."""
    filled = html.Span(style={"width": f"{min(max(share, 0), 1):.1%}", "background": colour})
    return html.Span(filled, className="track")


def agenda(entries: Iterable[tuple[datetime, str, str | None]], clock: Clock, now: datetime | None = None) -> Node:
    """Times, what happens then, and the colour of what it happens to."""
    entries = list(entries)
    items = [
        html.Li(
            [
                html.Time(clock.day_time(time), className="again" if at and time == entries[at - 1][0] else None),
                html.Span(text),
            ],
            className="past" if now and time < now else None,
            style={"--dot": colour} if colour else None,
        )
        for at, (time, text, colour) in enumerate(entries)
    ]
    return html.Ol(items, className="agenda")


def worst(found: Iterable[Finding]) -> Tone:
    severities = {finding.severity for finding in found}
    return "critical" if "critical" in severities else "warning" if "warning" in severities else "normal"


def findings(found: Sequence[Finding], clock: Clock, tools: Callable[[Finding], Node] = lambda finding: None) -> Node:
    """The gravest first, each as cause, consequence and action. `tools` gives what can be tried from there."""
    return html.Ul([_finding(finding, clock, tools(finding)) for finding in gravest_first(found)])


def _finding(finding: Finding, clock: Clock, tools: Node) -> Node:
    when = clock.span(finding.start, finding.end) if finding.start and finding.end else ""
    named = finding.code in ABOUT_BUSES or any(
        one in finding.cause + finding.consequence for one in finding.subjects[:1]
    )
    about = "".join(f" · {part}" for part in (when, "" if named else listed(finding.subjects)) if part)
    body = [
        html.Small([html.B(SEVERITIES[finding.severity]), about]),
        html.P([html.Strong(wording.changes(finding.cause)), " ", wording.tables(finding.consequence)]),
        html.P([html.B("Do: "), wording.advice(finding.action)], className="action") if finding.action else None,
        row(*tools) if tools else None,
    ]
    return html.Li([icon(finding.severity), html.Div(body)], className=f"finding {finding.severity}")


def chart(figure: dict[str, Any], description: str, *, clicks: str = "") -> Node:
    """`description` is for those who cannot see it. A chart whose points open something needs a name in `clicks`."""
    layout = figure["layout"]
    config: Any = {
        "displayModeBar": layout["dragmode"] is not False,
        "modeBarButtons": [["zoomIn2d", "zoomOut2d", "resetScale2d"]],
        "displaylogo": False,
        "showSendToCloud": False,
        "showTips": False,
    }
    size = {"height": f"{layout['height']}px"}
    named: dict[str, Any] = {"id": f"chart-{clicks}"} if clicks else {}
    bare = figure | {"layout": layout | {"showlegend": False}}
    graph = dcc.Graph(figure=bare, config=config, responsive=True, style=size, **named)
    plot = html.Div(graph, style=size)
    return html.Figure(
        [legend(figure), plot], className="chart", **attributes(aria_label=description, data_clicks=clicks or None)
    )


def linked(credit: str) -> Node:
    """A source's attribution, with its web address as a link, as its licence may ask."""
    pieces = re.split(r"(https://[\w./-]*[\w/])", credit)
    return [
        html.A(text, href=text, rel="noreferrer", target="_blank") if i % 2 else text for i, text in enumerate(pieces)
    ]
