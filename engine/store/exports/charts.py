"""The briefing's strips, as SVG on one time axis. Lines differ by dash too, for black-and-white printers."""

from dataclasses import dataclass
from html import escape

import numpy as np
import pandas as pd

from engine.assess.plan import Plan

WIDTH, LEFT, RIGHT, STRIP, TITLE, AXIS = 720, 46, 6, 86, 20, 16
_PENS = (("#2f5d8a", ""), ("#1c242d", "5 3"), ("#4f7f5b", "1.5 2"))


@dataclass(frozen=True)
class _Strip:
    title: str
    lines: dict[str, pd.Series]
    at_end: bool = False
    """Values hold at each step's end, not through it."""


def charts(plan: Plan) -> str:
    strips = _strips(plan)
    height = len(strips) * STRIP
    start, end = plan.forecast.start, plan.forecast.end

    def x(moment: object) -> float:
        return LEFT + (WIDTH - LEFT - RIGHT) * min(max((pd.Timestamp(moment) - start) / (end - start), 0), 1)

    parts = []
    for index, strip in enumerate(strips):
        top = index * STRIP + TITLE
        for window in plan.summary.windows:
            box = f'x="{x(window.start):.1f}" width="{x(window.end) - x(window.start):.1f}"'
            parts.append(f'<rect {box} y="{top}" height="{STRIP - TITLE}" fill="#f6e3bd"/>')
        parts += _draw(strip, top, plan.forecast.steps)
    every = 3 if end - start <= pd.Timedelta(hours=54) else 24
    for moment in pd.date_range(start, end, freq="15min", inclusive="left").tz_convert(plan.summary.timezone):
        if moment.minute == 0 and moment.hour % every == 0:
            at, label = f"{x(moment):.1f}", f"{moment:%a %d}" if moment.hour == 0 else f"{moment:%H:%M}"
            parts.append(f'<path d="M{at} {height}v3" stroke="#4d5967"/>')
            parts.append(f'<text x="{at}" y="{height + 13}" text-anchor="middle">{label}</text>')
    label = "; ".join(strip.title for strip in strips)
    shaded = '<p class="quiet">Shaded hours are windows.</p>' if plan.summary.windows else ""
    frame = f'viewBox="0 0 {WIDTH} {height + AXIS}" role="img" aria-label="{escape(label)}"'
    return f"<svg {frame}>{''.join(parts)}</svg>{shaded}"


def _strips(plan: Plan) -> list[_Strip]:
    devices, times = plan.tables["devices"], plan.forecast.times[: plan.forecast.steps]

    def total(column: str, *kinds: str) -> pd.Series:
        return devices[devices["kind"].isin(kinds)].groupby("time")[column].sum().reindex(times)

    strips = []
    survival = plan.tables.get("survival")
    if survival is not None and len(survival):
        hours = survival.set_index("time").reindex(times, method="ffill")
        lines = {"critical load": hours["critical_hours"], "all load": hours["all_hours"]}
        if plan.summary.indices.critical_survival_hours is None:
            del lines["critical load"]
        elif "critical_hours_90" in hours:
            lines["9 in 10"] = hours["critical_hours_90"]
        ahead, when = plan.site.settings.islanding.survival_hours, "if the grid fails" if plan.site.has_grid else "from"
        strips.append(_Strip(f"Hours of supply {when} then (up to {ahead})", lines))
    if plan.site.storage:
        held = {name: total(f"{name}_kwh", "battery", "spring") for name in ("energy", "reserve")}
        strips.append(_Strip(f"Batteries{' and springs' * bool(plan.site.springs)} (kWh)", held, at_end=True))
    load = plan.tables["buses"].groupby("time")["load_kw"].sum().reindex(times)
    bought = total("p_kw", "grid").where([plan.site.has_grid] * len(times))
    strips.append(_Strip("Power (kW)", {"import": bought, "load": load, "generators": total("p_kw", "generator")}))
    price = plan.tables["steps"].set_index("time")["buy_per_mwh"].reindex(times)
    estimated = plan.forecast.series.loc[times, "price_estimated"].astype(bool)
    prices = {"price": price.where(~estimated), "estimated": price.where(estimated)}
    return strips + plan.site.has_grid * [_Strip(f"Price of buying ({plan.summary.currency}/MWh)", prices)]


def _draw(strip: _Strip, top: int, steps: int) -> list[str]:
    values = np.concatenate([line.to_numpy(float) for line in strip.lines.values()])
    known = values[np.isfinite(values)]
    low, high = float(np.floor(known.min(initial=0) + 1e-6)), float(np.ceil(known.max(initial=1) - 1e-6))
    width = (WIDTH - LEFT - RIGHT) / steps

    def y(value: float) -> float:
        return top + (STRIP - TITLE) * (high - value) / (high - low)

    parts = [f'<text x="{LEFT}" y="{top - 5}" font-weight="700">{escape(strip.title)}</text>']
    for level in {low, 0.0, high}:
        parts.append(f'<path d="M{LEFT} {y(level):.1f}H{WIDTH - RIGHT}" stroke="#ccd3db" stroke-width=".7"/>')
        if level == 0 or abs(y(level) - y(0)) > 10:
            parts.append(f'<text x="{LEFT - 4}" y="{y(level) + 3:.1f}" text-anchor="end">{level + 0:,.0f}</text>')
    key = WIDTH - 96 * sum(line.notna().any() for line in strip.lines.values())
    for (name, line), (colour, dash) in zip(strip.lines.items(), _PENS, strict=False):
        path, joined = "", False
        for step, value in enumerate(line.to_numpy(float)):
            if np.isfinite(value):
                left, right = LEFT + step * width, LEFT + (step + 1) * width
                path += f"{'L' if joined else 'M'}{right if strip.at_end else left:.1f} {y(value):.1f}H{right:.1f}"
            joined = np.isfinite(value)
        if path:
            pen = f'fill="none" stroke="{colour}" stroke-width="1.5" stroke-dasharray="{dash or "none"}"'
            parts.append(f'<path d="{path}M{key} {top - 8}h20" {pen}/><text x="{key + 24}" y="{top - 5}">{name}</text>')
            key += 96
    return parts
