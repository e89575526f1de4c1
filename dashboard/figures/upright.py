"""The one-line diagram turned for a phone: the source at the top, and the laterals side by side."""

from typing import Any

from dashboard.figures.chart import Figure

PX_A_LINE, MOST_PX = 38, 900


def upright(diagram: Figure) -> Figure:
    """Names then stand to the right of their bus, and devices to its left."""
    layout = diagram["layout"]
    along = [x for trace in diagram["data"] for x in trace["x"] if x is not None]
    low, high = layout["yaxis"]["range"]
    turned = {
        "height": min(MOST_PX, round(PX_A_LINE * (max(along) + 1.2)) + 56),
        "xaxis": layout["yaxis"] | {"range": [low, high + 0.4]},
        "yaxis": layout["xaxis"] | {"range": [max(along) + 0.6, -0.6]},
        "annotations": [
            one | {"x": one["y"], "y": one["x"], "xanchor": "left", "xshift": 9, "yanchor": "top", "yshift": -8}
            for one in layout["annotations"]
        ],
        "coloraxis": layout["coloraxis"] | {"colorbar": _lying(layout["coloraxis"]["colorbar"])},
    }
    return {"data": [_turned(trace) for trace in diagram["data"]], "layout": layout | turned}


def _turned(trace: dict[str, Any]) -> dict[str, Any]:
    if "text" not in trace:
        return trace | {"x": trace["y"], "y": trace["x"]}
    sides = ["top right" if side == "top right" else "middle right" for side in trace["textposition"]]
    return trace | {"x": trace["y"], "y": trace["x"], "textposition": sides}


def _lying(bar: dict[str, Any]) -> dict[str, Any]:
    return bar | {"orientation": "h", "y": 0, "yanchor": "top", "title": bar["title"] | {"side": "right"}}
