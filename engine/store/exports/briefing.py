"""The morning briefing: one printed page, in one HTML file that needs nothing else."""

from datetime import datetime
from html import escape

from engine.assess.glance import glance
from engine.assess.plan import Plan
from engine.records import gravest_first
from engine.risk.schema import foremost
from engine.store.exports.charts import charts
from engine.store.exports.document import approval_words, local, outlook_words, status_words
from engine.store.exports.outdated import is_withheld
from engine.store.schema import Entry
from engine.words import chance, days, duration
from engine.words.saving import saving_line

# What fits on A4 and on US Letter, the charts shrinking if they must. Whatever is left out is counted.
MOST_FINDINGS, FINDING_CHARACTERS, MOST_ORDERS, MOST_WINDOWS = 5, 1250, 5, 3
_UNCOMPARED = {"unknown": "the storm risk is unknown", "window": "not worked out for this plan"}
_MARKS = {"critical": "■ Critical", "warning": "▲ Warning", "info": "● Note"}
_STYLE = """
@page { margin: 10mm }
* { box-sizing: border-box; print-color-adjust: exact; -webkit-print-color-adjust: exact }
body { font: 8.6pt/1.28 "Segoe UI", Roboto, Arial, sans-serif; color: #1c242d; background: #fff;
  max-width: 190mm; margin: 8mm auto; overflow-wrap: anywhere }
@media print {
  body { margin: 0 auto; max-height: 256mm } body, main { display: flex; flex-direction: column; min-height: 0 }
  svg { min-height: 0 }
}
header { display: flex; justify-content: space-between; gap: 6mm; align-items: start }
h1 { font-size: 14pt; margin: 0 } p { margin: 0 } ul { margin: 0; padding: 0; list-style: none } li { margin: .6mm 0 }
h2 { font-size: 8pt; letter-spacing: .06em; text-transform: uppercase; color: #4d5967; margin: 2.4mm 0 .8mm;
  border-bottom: 1px solid #ccd3db }
.stamp { border: 1.5px solid; padding: 1mm 2.5mm; font-weight: 700; flex: none; max-width: 65mm }
.verdict { margin: 2.4mm 0 } .verdict b { display: block; font-size: 12pt }
.figures, .pair { display: flex; gap: 3mm } .figures div, .pair section { flex: 1 }
.figures div { background: #f0f3f6; padding: 1.5mm 2.5mm } .figures b { display: block; font-size: 12pt }
.saving { margin-top: 1mm } .quiet { color: #4d5967 } .critical { color: #b3261e } .warning { color: #8a5300 }
@media screen and (max-width: 600px) {
  body { margin: 12px; font-size: 14px } header, .figures, .pair { flex-wrap: wrap; gap: 2mm }
  .figures div { flex: 1 1 40% } .pair section { flex-basis: 100% } li { margin: 2mm 0 }
}
svg { display: block; width: 100%; font-size: 10px } footer { margin-top: 2.4mm; font-size: 7.5pt }
"""


def briefing(plan: Plan, entry: Entry) -> str:
    summary, zone = plan.summary, entry.timezone
    kind = "What-if" if summary.kind == "what_if" and not entry.adoption else "Morning briefing"
    status = _text(status_words(entry, summary), 200)
    windows = _announced(plan) + [
        f"<b>{_span(window.start, window.end, zone)}</b>, {window.probability:.0%} chance: {_text(window.reason, 90)}"
        for window in (*summary.windows, *foremost(summary.later_windows, summary.windows))
    ]
    calm = '<b class="warning">▲ The storm risk is unknown.</b>' if summary.storm_risk == "unknown" else "No window."
    week = f'<p class="quiet">By day: {_text(outlook_words(summary), 200)}.</p>' if summary.outlook else ""
    outages = f"<section><h2>When the grid may fail</h2>{_list(windows, MOST_WINDOWS, calm)}{week}</section>"
    headline, rest = glance(plan)
    changes = f"<p><b>Changed:</b> {_text(' '.join(summary.changes), 240)}</p>" if summary.changes else ""
    saving = f'<p class="saving">This plan {_text(line, 260)}</p>' if (line := saving_line(summary)) else ""
    return f"""<!doctype html>
<html lang="en"><head><meta charset="utf-8"><meta name="viewport" content="width=device-width, initial-scale=1">
<link rel="icon" href="data:,"><title>{kind}: {_text(summary.site)}, plan {_text(plan.id)}</title>
<style>{_STYLE}</style></head><body>
<header><div><h1>{_text(summary.site, 50)}</h1>
<p class="quiet">{kind} · {local(summary.start, zone)} to {local(summary.end, zone)}</p></div>
<p class="stamp {"" if entry.approval else "warning"}">{_text(approval_words(entry), 90)}</p></header>
<main><p class="verdict"><b>{_text(headline, 300)}</b>{_text(rest, 1100)}</p>
<div class="figures">{_figures(plan)}</div>{saving}
<h2>What needs you</h2>{_findings(plan)}
<div class="pair">{outages if plan.site.has_grid else ""}
<section><h2>What to hold and run</h2>{_list(_orders(plan), MOST_ORDERS, "No reserve, no generator.")}</section></div>
<h2>The day</h2>{charts(plan)}</main>
<footer class="quiet">{changes}<p><b>Inputs:</b> {_inputs(plan)}</p>
<p><b>Plan {_text(plan.id)}</b>, made {local(summary.created, zone)} by the {summary.method} method.
<span class="{"" if summary.status == "optimal" else "warning"}">Status {status}.</span></p></footer>
</body></html>
"""


def survival_words(plan: Plan) -> str:
    summary, table = plan.summary, plan.tables.get("survival")
    if is_withheld(plan):
        return "Not known"
    if (hours := summary.indices.critical_survival_hours) is None:
        return "No critical load"
    if (island := summary.island) and island.under_way:
        until = local(island.critical_until or island.followed_until, summary.timezone, "%a %d %b %H:%M")
        return f"Until {until}" if island.critical_until else f"At least until {until}"
    if headline := summary.survival:
        return "At least " * headline.at_least + duration(headline.hours)
    worst = None if table is None or table.empty else table[table["critical_hours"] <= hours + 1e-9]
    return f"{'At least ' if worst is not None and len(worst) and worst['critical_at_least'].all() else ''}{hours:g} h"


def survival_note(plan: Plan) -> str:
    summary = plan.summary
    if is_withheld(plan):
        return "the plan's figure no longer holds"
    if summary.island and summary.island.under_way:
        odds = f"; {chance(summary.island.chance)} chance" * (summary.island.critical_until is None)
        return f"with other load shed from {local(summary.start, summary.timezone, '%a %H:%M')}{odds}"
    sure = f"; {duration(summary.survival.hours_90)} nine times in ten" if summary.survival else ""
    return f"if the grid fails at the worst time{sure}"


def _announced(plan: Plan) -> list[str]:
    summary, zone, items = plan.summary, plan.summary.timezone, []
    for outage in summary.announced:
        start = max(outage.start or summary.start, summary.start)
        when = _span(start, outage.end, zone) if outage.end else f"From {local(start, zone, '%a %H:%M')}"
        kind = "under way, end estimated" if outage.end_estimated else "announced"
        items.append(f"<b>{when}</b>, {kind}{outage.reason and f': {_text(outage.reason, 90)}'}")
    return items


def _kwh(energy: float) -> str:
    return f"{energy:,.{0 if energy >= 10 or energy < 0.05 else 1}f} kWh"


def _figures(plan: Plan) -> str:
    summary, ready = plan.summary, plan.summary.readiness
    off = plan.tables["steps"]["islanded"].all()
    figures = [
        ("Critical load lasts", survival_words(plan), survival_note(plan)),
        ("Cash cost", f"{summary.cash_cost:,.0f} {summary.currency}", "as an island" if off else "with no outage"),
        (
            "Being ready costs",
            f"{round(ready.cash_cost):,} {summary.currency}" if ready else "–",
            f"and {'saves' if ready.eens_saved_kwh >= 0 else 'adds'} {_kwh(abs(ready.eens_saved_kwh))} of EENS"
            if ready
            else _UNCOMPARED.get(summary.storm_risk, "the weather changes nothing"),
        ),
        (
            "Unserved energy (EENS)",
            _kwh(summary.indices.eens_kwh),
            f"{_kwh(summary.indices.critical_eens_kwh)} of it critical",
        ),
    ]
    if peaks := [peak for peak in summary.peaks if peak.planned_kw is not None]:
        others = (f"{peak.target_kw:,.0f} kW {peak.hours}" for peak in peaks[1:])
        figures.append(("Peak target", f"{peaks[0].target_kw:,.0f} kW", "; ".join((peaks[0].hours, *others))))
    if not plan.site.has_grid:
        fuel_hours = summary.island.fuel_hours if summary.island else None
        figures[2] = ("Fuel lasts", days(fuel_hours) if fuel_hours is not None else "–", "at full load")
    elif off:
        figures = [figure for figure in figures if figure[0] not in ("Being ready costs", "Peak target")]
    return "".join(
        f'<div>{name}<b>{_text(value)}</b><span class="quiet">{note}</span></div>' for name, value, note in figures
    )


def _findings(plan: Plan) -> str:
    findings = gravest_first(plan.summary.findings)
    items: list[str] = []
    room = FINDING_CHARACTERS
    for finding in findings[:MOST_FINDINGS]:
        what, action = _text(f"{finding.cause} {finding.consequence}", 800), _text(finding.action, 400)
        room -= len(what) + len(action)
        if room < 0 and items:
            break
        items.append(f'<b class="{finding.severity}">{_MARKS[finding.severity]}</b> {what} <b>{action}</b>')
    if rest := [finding.severity for finding in findings[len(items) :]]:
        counts = ", ".join(f"{rest.count(severity)} {severity}" for severity in _MARKS if severity in rest)
        items.append(f"<b>And {len(rest)} more ({counts}): see the dashboard.</b>")
    return _list(items, len(items), "Nothing.")


def _orders(plan: Plan) -> list[str]:
    devices, step, zone = plan.tables["devices"], plan.forecast.step, plan.summary.timezone
    orders = []
    for kind, name in (("battery", "Batteries"), ("spring", "Springs"), ("ev_lot", "Vehicles")):
        held = devices[devices["kind"] == kind].groupby("time")["reserve_kwh"].sum()
        # A reserve that never moves and equals the floor is no order.
        floor_kwh = sum(unit.min_soc * unit.capacity_kwh for unit in plan.site.storage if unit.kind == kind)
        if len(held) and held.max() > floor_kwh + 0.5:
            when = local(held.round().idxmax() + step, zone, "%a %H:%M")
            orders.append(f"<b>{name}</b>: the reserve peaks at {held.max():,.0f} kWh, by {when}")
    for name, rows in devices[(devices["kind"] == "generator") & devices["on"].astype(bool)].groupby("device"):
        times = rows["time"].sort_values()
        runs = [
            _span(run.iloc[0], run.iloc[-1] + step, zone) for _, run in times.groupby((times.diff() != step).cumsum())
        ]
        more = f" and {len(runs) - 2} more" if len(runs) > 2 else ""
        orders.append(f"<b>{_text(name, 30)}</b> runs {', '.join(runs[:2])}{more}")
    return orders


def _inputs(plan: Plan) -> str:
    parts = []
    for source in plan.summary.sources:
        words = f"{source.kind}: {_text(source.origin, 40)}"
        gap = f", {source.uncovered_hours:g} h not covered" if source.uncovered_hours else ""
        parts.append(words if source.status == "ok" and not gap else f"{words} <b>({source.status}{gap})</b>")
    state = {
        "measured": "measured",
        "carried": "<b>assumed</b>, from the previous plan",
        "site": "<b>assumed</b>, from the site's tables",
    }
    partly = ", <b>partly assumed</b>" if plan.unmeasured else ""
    credits = " ".join(dict.fromkeys(source.attribution for source in plan.summary.sources if source.attribution))
    return "; ".join([*parts, f"starting state {state[plan.state.origin]}{partly}"]) + f". {_text(credits)}"


def _list(items: list[str], most: int, empty: str) -> str:
    shown = (
        items if len(items) <= most else [*items[: most - 1], f"And {len(items) - most + 1} more: see the dashboard."]
    )
    return "<ul>" + "".join(f"<li>{item}</li>" for item in shown or [empty]) + "</ul>"


def _span(start: datetime, end: datetime, zone: str) -> str:
    same_day = local(start, zone, "%F") == local(end, zone, "%F")
    return f"{local(start, zone, '%a %H:%M')}–{local(end, zone, '%H:%M' if same_day else '%a %H:%M')}"


def _text(value: object, most: int = 200) -> str:
    text = str(value)
    return escape(text if len(text) <= most else text[: most - 1] + "…")
