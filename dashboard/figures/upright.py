"""The feeder's figures on a phone. The diagram is turned: the source at the top, and the laterals side by side."""

import math
from typing import Any

from dashboard.figures.chart import Figure

PX_A_LINE, MOST_PX = 38, 900


def upright(diagram: Figure) -> Figure:
    """Names then stand on the outer side of their bus, and devices on the inner."""
    layout = diagram["layout"]
    along = [x for trace in diagram["data"] for x in trace["x"] if x is not None]
    low, high = layout["yaxis"]["range"]
    turned = {
        "height": min(MOST_PX, round(PX_A_LINE * (max(along) + 1.2)) + 56),
        "xaxis": layout["yaxis"] | {"range": [low, high + 0.4]},
        "yaxis": layout["xaxis"] | {"range": [max(along) + 0.6, -0.6]},
    }
    return scale_on_top({"data": [_turned(trace) for trace in diagram["data"]], "layout": layout | turned})


def scale_on_top(figure: Figure) -> Figure:
    """Its colour scale then takes none of the width."""
    colours = figure["layout"]["coloraxis"]
    lying = {"orientation": "h", "y": 1, "yanchor": "bottom", "len": 1, "title": {"text": ""}, "ticksuffix": " pu"}
    bar = colours["colorbar"] | lying | {"nticks": 4, "tickangle": 0}
    return figure | {"layout": figure["layout"] | {"coloraxis": colours | {"colorbar": bar}}}


def _turned(trace: dict[str, Any]) -> dict[str, Any]:
    across = trace["y"]
    if trace.get("meta", {}).get("opens") == "bus":
        # A device hangs a little under its bus's row. Left of the main line it changes sides.
        across = [2 * math.ceil(y) - y if y <= -1 else y for y in across]
    turned = trace | {"x": across, "y": trace["x"]}
    if "text" in trace:
        turned["textposition"] = [
            f"{'top' if side == 'top right' else 'middle'} {'left' if y < 0 else 'right'}"
            for side, y in zip(trace["textposition"], across, strict=True)
        ]
    return turned
