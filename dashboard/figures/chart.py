"""The house style of figures, and the time chart that most of them are.

Figures are Plotly's plain dictionaries, which are many times quicker to build than its objects. Their colours read on
both light and dark ground; assets/parts.css adapts the text, the rules, INK and PAPER.
"""

import html
from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import dataclass, replace
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd

from dashboard.figures.lettering import LEFT_PX, heading, thinned
from engine.assess.plan import Plan
from engine.risk.schema import Window
from engine.words import Clock

Figure = dict[str, Any]
INK = "#263242"
PAPER = "#fefefe"
GREY = "#8794a6"
BLUE = "#4a86cf"
TRIAL = "#9470dc"
AMBER = "#dd9416"
RED = "#dc4640"
COLOURS = defaultdict(lambda: "#8a8fb5", grid="#9aa6b6", pv="#aab857", wind="#6cc0d8", generator="#8f7d6b")
COLOURS.update(battery="#2f9c8b", spring="#4f7fd0", ev_lot="#b480bd", elastic_load="#6c7f93", shiftable_load="#7fa58c")
HOUR = pd.Timedelta(hours=1)


def plain(text: object) -> str:
    """Text that Plotly shows as it is, and takes neither for markup nor for a template."""
    return html.escape(str(text), quote=False).replace("%", "&#37;").replace("$", "&#36;")


def tint(colour: str, opacity: float) -> str:
    return f"rgba({int(colour[1:3], 16)},{int(colour[3:5], 16)},{int(colour[5:], 16)},{opacity})"


def values(numbers: Any) -> list[Any]:
    """Plain lists for JSON, with None for what is unknown."""
    array = np.round(np.asarray(numbers, dtype=float), 5) + 0.0
    return np.where(np.isfinite(array), array, np.array(None)).tolist()


def axis(title: str = "", **settings: Any) -> dict[str, Any]:
    named = {"title": {"text": plain(title), "standoff": 8, "font": {"size": 12}}} if title else {}
    return {"fixedrange": True, "automargin": True, "zeroline": False, "ticklabelstandoff": 5, **named, **settings}


def figure(traces: Sequence[dict[str, Any]], height: int, **layout: Any) -> Figure:
    house = {
        "height": height,
        "margin": {"l": 8, "r": 12, "t": 8, "b": 8},
        "font": {"family": "Inter, system-ui, sans-serif", "size": 12},
        "paper_bgcolor": "rgba(0,0,0,0)",
        "plot_bgcolor": "rgba(0,0,0,0)",
        "legend": {
            "orientation": "h",
            "traceorder": "normal",
            "xref": "container",
            "x": 0,
            "yref": "container",
            "y": 1,
            "yanchor": "top",
        },
        "hoverlabel": {"namelength": -1, "align": "left", "bgcolor": PAPER, "font": {"size": 12}},
        "dragmode": False,
    }
    return {"data": list(traces), "layout": house | layout}


def note(text: str, **place: Any) -> dict[str, Any]:
    return {"text": text, "showarrow": False, **place}


@dataclass(frozen=True)
class Span:
    """The stretch of time that a chart covers. Its axis counts real hours, so a clock change bends nothing."""

    start: pd.Timestamp
    end: pd.Timestamp
    step: pd.Timedelta
    clock: Clock
    windows: Sequence[Window] = ()
    now: datetime | None = None

    @classmethod
    def of(cls, plan: Plan, now: datetime | None = None) -> "Span":
        summary = plan.summary
        step = pd.Timedelta(minutes=summary.step_minutes)
        start, end = pd.Timestamp(summary.start).tz_convert("UTC"), pd.Timestamp(summary.end).tz_convert("UTC")
        return cls(start, end, step, Clock(summary.timezone), summary.windows, now)

    def over(self, times: Iterable[pd.Timestamp]) -> "Span":
        """The same clock and windows, over the steps that start at these times."""
        index = pd.DatetimeIndex(times)
        return replace(self, start=index.min(), end=index.max() + self.step)

    def x(self, times: Any) -> list[float]:
        return values((pd.to_datetime(pd.Index(times), utc=True) - self.start) / HOUR)

    def axis(self, most_ticks: int = 12) -> dict[str, Any]:
        hours = (self.end - self.start) / HOUR
        every = next((n for n in (1, 2, 3, 4, 6, 12) if hours / n <= most_ticks), 24)
        times = pd.date_range(self.start, self.end, freq=min(self.step, HOUR))
        local = [self.clock.local(time) for time in times]
        ticks = [(x, t) for x, t in zip(self.x(times), local, strict=True) if t.minute == local[0].minute]
        ticks = [(x, t) for x, t in ticks if t.hour % every == 0][:: max(1, round(hours / 24 / most_ticks))]
        dated = {x for x, t in ticks if t.hour == 0 and x < hours}
        # The first tick has its date too, unless that would run into the next day's.
        dated |= {x for x, _ in ticks[:1] if not any(0 < other - x < hours / 5 for other in dated)}
        texts = [self.clock.time(t) + (f"<br>{self.clock.date(t)}" if x in dated else "") for x, t in ticks]
        midnight = next((index for index, (x, t) in enumerate(ticks) if t.hour == 0 and x < hours), 0)
        return axis(
            range=[0, hours],
            # A hair off the hour, or Plotly would use the tick's short text in the hover too.
            tickvals=[x + (1e-3 if x < hours else -1e-3) for x, _ in ticks],
            ticktext=thinned(texts, every, midnight),
            tickangle=0,
            hoverformat=".2f",
            labelalias={f"{x:.2f}": self.clock.day_time(t) for x, t in zip(self.x(times), local, strict=True)},
            spikethickness=1,
            spikecolor=GREY,
            spikedash="solid",
        )

    def marks(self, top: float = 1.0) -> tuple[list[dict[str, Any]], list[dict[str, Any]]]:
        """The shapes and notes that shade the windows and mark now."""
        shapes: list[dict[str, Any]] = []
        notes = []
        tall = {"yref": "paper", "y0": 0, "y1": top}
        for window in self.windows:
            if window.start < self.end and window.end > self.start:
                x0, x1 = self.x([max(window.start, self.start), min(window.end, self.end)])
                shade = {"fillcolor": tint(AMBER, 0.13), "line": {"width": 0}, "layer": "below"}
                legend = {"name": "Outage window", "showlegend": not shapes}
                shapes.append({"type": "rect", "x0": x0, "x1": x1, **tall, **shade, **legend})
        if self.now and self.start <= self.now <= self.end:
            (x,) = self.x([self.now])
            shapes.append({"type": "line", "x0": x, "x1": x, **tall, "line": {"color": INK, "width": 1, "dash": "dot"}})
            edge = "left" if self.now - self.start < (self.end - self.start) / 2 else "right"
            tag = {"bgcolor": PAPER, "bordercolor": GREY, "borderpad": 1, "font": {"size": 11}}
            notes.append(note("now", x=x, y=0, yref="paper", xanchor=edge, yanchor="bottom", **tag))
        return shapes, notes


class TimeChart:
    """Panels above each other on one time axis. Call `panel`, then draw into it. Series are indexed by step start."""

    TITLE_PX = 36

    def __init__(self, span: Span) -> None:
        self.span = span
        self._panels: list[tuple[str, str, int, dict[str, Any]]] = []
        self._traces: list[dict[str, Any]] = []
        self._named: set[str] = set()

    def panel(self, title: str, unit: str, height: int = 130, **y_axis: Any) -> None:
        self._panels.append((title, unit, height, {"rangemode": "tozero", "zeroline": True, "nticks": 6} | y_axis))

    def add(
        self, name: str, trace: dict[str, Any], *, digits: int = 0, legend: bool = True, unit: str | None = None
    ) -> None:
        shown = legend and name not in self._named
        self._named |= {name} if legend else set()
        number = len(self._panels)
        common = {
            "type": "scatter",
            "name": plain(name),
            "legendgroup": plain(name),
            "showlegend": shown,
            "yaxis": f"y{number if number > 1 else ''}",
            "hovertemplate": f"%{{y:,.{digits}f}} {plain(self._panels[-1][1] if unit is None else unit)}",
        }
        self._traces.append(common | trace)

    def _held(self, series: pd.Series, step: pd.Timedelta | None = None, texts: Sequence[str] = ()) -> dict[str, Any]:
        """Each value lasts for its whole step, so a point is added wherever a run of values ends."""
        hours = (step or self.span.step) / HOUR
        ys = values(series)
        points = []
        for index, (x, y) in enumerate(zip(self.span.x(series.index), ys, strict=True)):
            points.append((x, y, texts[index] if texts else None))
            if y is not None and (index + 1 == len(ys) or ys[index + 1] is None):
                points.append((x + hours - 1e-3, *points[-1][1:]))
        trace = {"x": [x for x, _, _ in points], "y": [y for _, y, _ in points], "mode": "lines"}
        return trace | (
            {"customdata": [text for *_, text in points], "hovertemplate": "%{customdata}"} if texts else {}
        )

    def steps(
        self,
        name: str,
        series: pd.Series,
        colour: str,
        *,
        dash: str = "solid",
        fill: bool = False,
        step: pd.Timedelta | None = None,
        texts: Sequence[str] = (),
        **options: Any,
    ) -> None:
        """A rate, such as power, that holds through each step. `texts` replace the values in the hover."""
        line = {"line": {"shape": "hv", "color": colour, "width": 1.8, "dash": dash}}
        area = {"fill": "tozeroy", "fillcolor": tint(colour, 0.22)} if fill and series.notna().all() else {}
        self.add(name, self._held(series, step, texts) | line | area, **options)

    def stacked(self, name: str, series: pd.Series, colour: str, *, hatched: bool = False, **options: Any) -> None:
        """What is positive piles up from zero, and what is negative down."""
        if not (series.abs() > 1e-6).any():
            return
        hours = self.span.step / HOUR
        marker = {"color": colour, "line": {"width": 0}} | ({"pattern": {"shape": "/"}} if hatched else {})
        bars = {"type": "bar", "x": self.span.x(series.index), "y": values(series), "marker": marker}
        self.add(name, bars | {"offset": 0.04 * hours, "width": 0.92 * hours}, **options)

    def level(
        self,
        name: str,
        series: pd.Series,
        colour: str,
        *,
        dash: str = "solid",
        fill: bool = False,
        step: pd.Timedelta | None = None,
        **options: Any,
    ) -> None:
        """A stock, such as energy, known at each step's end."""
        hours = (step or self.span.step) / HOUR
        trace = {"x": [x + hours for x in self.span.x(series.index)], "y": values(series)}
        trace_mode = {
            "mode": "lines" if series.count() > 6 else "lines+markers",
            "marker": {"color": colour, "size": 5},
        }
        area = {"fill": "tozeroy", "fillcolor": tint(colour, 0.16)} if fill and series.notna().all() else {}
        self.add(name, {**trace, **trace_mode, **area, "line": {"color": colour, "width": 2, "dash": dash}}, **options)

    def band(self, name: str, low: pd.Series, high: pd.Series, colour: str) -> None:
        edge = {"line": {"shape": "hv", "width": 0}, "hoverinfo": "skip", "hovertemplate": None}
        self.add(name, self._held(low) | edge, legend=False)
        self.add(name, self._held(high) | edge | {"fill": "tonexty", "fillcolor": tint(colour, 0.22)})

    def limit(self, name: str, *levels: float | None) -> None:
        for level in levels:
            if level is not None:
                line = {"mode": "lines", "line": {"color": GREY, "width": 1.2, "dash": "dash"}}
                ends = {"x": self.span.x([self.span.start, self.span.end]), "y": [level, level]}
                self.add(name, ends | line | {"hoverinfo": "skip", "hovertemplate": None})

    def points(self, name: str, series: pd.Series, colour: str, symbol: str, **options: Any) -> None:
        """A mark in the middle of each step that `series` has."""
        if len(series):
            marker = {"color": colour, "symbol": symbol, "size": 9, "line": {"color": PAPER, "width": 1}}
            place = {"x": self.span.x(series.index + self.span.step / 2), "y": values(series), "cliponaxis": False}
            quiet = {"hoverinfo": "skip", "hovertemplate": None}
            self.add(name, {"mode": "markers", "marker": marker, **place, **quiet}, **options)

    def figure(self, most_ticks: int = 12) -> Figure:
        total = sum(height + self.TITLE_PX for _, _, height, _ in self._panels)
        shapes, notes = self.span.marks(1 - self.TITLE_PX / total)
        axes, top = {}, total
        for number, (title, unit, height, settings) in enumerate(self._panels, 1):
            top -= self.TITLE_PX
            domain = [(top - height) / total, top / total]
            axes[f"yaxis{number if number > 1 else ''}"] = axis(**{"tickformat": ",~r", **settings}, domain=domain)
            notes.append(heading(plain(title), plain(unit), domain[1]))
            top -= height
        # The line that marks now leaves the panels' titles clear.
        domains = [settings["domain"] for settings in axes.values()]
        cut = [shape | {"y0": y0, "y1": y1} for shape in shapes if shape["type"] == "line" for y0, y1 in domains]
        shapes = [shape for shape in shapes if shape["type"] != "line"] + cut
        last = len(self._panels)
        return figure(
            self._traces,
            total + 42,
            xaxis=self.span.axis(most_ticks) | {"anchor": f"y{last if last > 1 else ''}"},
            shapes=shapes,
            annotations=notes,
            barmode="relative",
            hovermode="x unified",
            hoversubplots="axis",
            showlegend=True,
            # Fixed margins line up the time axes of a page, and spare Plotly a second pass.
            margin={"l": LEFT_PX, "r": 20, "t": 2, "b": 40},
            **axes,
        )
