"""Titles and ticks that fit a phone too. What is marked as spared, assets/parts.css hides in a narrow chart."""

from collections.abc import Sequence
from itertools import count
from typing import Any

LEFT_PX = 48
NARROW_TICKS = 4


def spared(text: str) -> str:
    return "<br>".join(f'<span style="opacity:0.99">{line}</span>' for line in text.split("<br>"))


def thinned(texts: Sequence[str], every_hours: int, midnight: int) -> list[str]:
    """The ticks that stay are evenly spread from the one at `midnight`, so that it keeps its date."""
    stride = next(
        n
        for n in count(1)
        if len(texts) <= NARROW_TICKS * n + 1 and (24 % (n * every_hours) == 0 or n * every_hours % 24 == 0)
    )
    return [spared(text) if (index - midnight) % stride else text for index, text in enumerate(texts)]


def heading(title: str, unit: str, y: float = 1.0) -> dict[str, Any]:
    """Above a plot, from the figure's left edge. What follows a colon is spared. Both texts must be `plain` already."""
    main, *aside = title.split(": ", 1)
    text = f"<b>{main}</b>  {unit}" + "".join(spared(f"  ·  {more}") for more in aside)
    left = {"xref": "paper", "x": 0, "xshift": 2 - LEFT_PX, "xanchor": "left", "align": "left"}
    return {"text": text, "showarrow": False, **left, "yref": "paper", "y": y, "yshift": 5, "yanchor": "bottom"}
