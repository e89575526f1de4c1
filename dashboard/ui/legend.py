"""A figure's legend as HTML. Plotly's own takes its room from the plot, and on a phone leaves little of it."""

from html import unescape
from typing import Any

from dash import html

from dashboard.figures.chart import GREY, INK, PAPER, Figure
from dashboard.ui.markup import Node

THEMED = {INK: "var(--ink)", PAPER: "var(--surface)"}


def legend(figure: Figure) -> Node:
    """The keys that Plotly would show. That of a time chart's series hides and shows it."""
    traces, layout = figure["data"], figure["layout"]
    if not layout.get("showlegend", len(traces) > 1):
        return None
    keys: list[Node] = []
    for trace in traces:
        if trace.get("showlegend", trace.get("type") != "heatmap") and trace.get("name"):
            content = [_sample(trace), unescape(trace["name"])]
            if group := trace.get("legendgroup"):
                members = [index for index, other in enumerate(traces) if other.get("legendgroup") == group]
                marks: dict[str, Any] = {"aria-pressed": "true", "data-traces": str(members)}
                keys.append(html.Button(content, type="button", **marks))
            else:
                keys.append(html.Span(content))
    for shape in (shape for shape in layout.get("shapes", ()) if shape.get("showlegend")):
        edge = shape.get("line", {})
        sample = _key("area open", edge["color"]) if edge.get("width") else _key("area", shape["fillcolor"])
        keys.append(html.Span([sample, unescape(shape["name"])]))
    return html.Div(keys, className="keys") if keys else None


def _sample(trace: dict[str, Any]) -> Node:
    marker, line = trace.get("marker", {}), trace.get("line", {})
    if trace.get("type") in ("bar", "histogram"):
        return _key("hatched" if "pattern" in marker else "area", marker.get("color"))
    if "lines" in trace.get("mode", "lines"):
        if line.get("width") == 0:
            return _key("area", trace.get("fillcolor"))
        return _key(f"stroke {line.get('dash', 'solid')}", line.get("color"), max(round(line.get("width", 2)), 2))
    edge = marker.get("line", {}).get("color")
    shape = marker.get("symbol", "circle").replace("-open", " open") + " edged" * (edge == INK)
    return _key(shape, marker.get("color", edge))


def _key(shape: str, colour: object, width: int = 2) -> Node:
    paint = THEMED.get(colour, colour) if isinstance(colour, str) else GREY
    return html.Span(className=f"key {shape}", style={"--key": paint, "--width": f"{width}px"})
