"""Two plans side by side, differences first."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from functools import partial
from typing import Any

from dash import html

from dashboard.figures import compare, series
from dashboard.figures.chart import Span
from dashboard.pages.dispatch import energies
from dashboard.ui import parts, wording
from dashboard.ui.markup import Node
from dashboard.ui.tables import table
from dashboard.ui.view import View
from engine import words
from engine.assess.plan import Plan
from engine.physics.schedule import SHORT_KWH
from engine.site.draft import site_tables
from engine.site.fields import table_title
from engine.words import number


@dataclass(frozen=True)
class Measure:
    value: float | None
    text: str
    change: Callable[..., str] | None = None
    """Writes a difference. None where one would mislead, as with an "at least"."""


def measures(plan: Plan) -> dict[str, Measure]:
    summary, indices, devices, hours = (
        plan.summary,
        plan.summary.indices,
        plan.tables["devices"],
        plan.forecast.step_hours,
    )
    cash, kwh = partial(words.money, currency=summary.currency), partial(number, unit="kWh")

    def measure(value: float | None, write: Callable[..., str]) -> Measure:
        return Measure(value, write(value), write)

    assessed = summary.status != "draft"
    table, lead = series.survival(plan), series.survival_class(plan)
    lasts = rough = Measure(None, words.UNKNOWN)
    if len(table):
        least = table["hours"].min()
        at_least = bool(table.loc[table["hours"] <= least + 1e-9, "at_least"].all())
        lasts = Measure(least, words.lasting(least, at_least), None if at_least else partial(number, unit="h"))
        rough = measure(table["rough"].sum() * series.survival_step(plan).total_seconds() / 3600, number)
    stays, stores = plan.tables["stays"], series.of_kind(devices, *series.STORES)
    found = {
        "Cash cost": measure(summary.cash_cost, cash),
        f"Shortest time that {lead} load lasts": lasts,
        "Hours that need a black start": rough,
        "Unserved energy (EENS)": measure(indices.eens_kwh if assessed else None, kwh),
        "Critical unserved energy": measure(indices.critical_eens_kwh if assessed else None, kwh),
        "Load shed in the schedule": measure(plan.tables["buses"]["shed_kw"].sum() * hours, kwh),
        "Highest reserve in storage": measure(series.total(stores, "reserve_kwh").max() if len(stores) else 0, kwh),
        "Bought from the grid": measure(energies(series.of_kind(devices, "grid"), hours)[0], kwh),
        "Made by generators": measure(energies(series.of_kind(devices, "generator"), hours)[0], kwh),
        "Vehicles left short": measure(stays.loc[stays["short_kwh"] > SHORT_KWH, "vehicle"].nunique(), number),
        "Flexibility held": measure(indices.flexibility_held_kwh, kwh),
        "Security energy": measure(indices.security_energy_kwh, kwh),
    }
    applies = {
        "Hours that need a black start": plan.site.has_grid,
        "Bought from the grid": plan.site.has_grid,
        "Highest reserve in storage": bool(plan.site.storage),
        "Made by generators": bool(plan.site.generators),
        "Vehicles left short": bool(len(stays)),
        "Flexibility held": series.is_flexible(plan),
        "Security energy": series.finds_energy(plan),
    }
    found = {name: value for name, value in found.items() if applies.get(name, True)}
    if plan.site.lines:
        found["Lowest voltage"] = measure(indices.v_min_pu, partial(number, unit="pu", digits=3))
        found["Stability (WSI)"] = measure(indices.wsi, partial(number, digits=3))
        found["Losses"] = measure(indices.loss_kwh, kwh)
    return found | {"Objective (not cash)": measure(summary.objective, cash)}


def differences(first: Plan, second: Plan) -> tuple[list[list[str]], list[list[str]]]:
    """The rows that differ as written (name, first, second, change), and those that do not."""
    before, after, differing, same = measures(first), measures(second), [], []
    for name in {**before, **after}:
        old, new = (side.get(name, Measure(None, words.UNKNOWN)) for side in (before, after))
        if old.text == new.text:
            same.append([name, old.text])
        elif second.summary.status != "draft" or new.value is not None:
            change = ""
            if old.change and new.change and old.value is not None and new.value is not None:
                change = new.change(new.value - old.value, signed=True) if old.change(1) == new.change(1) else ""
            differing.append([name, old.text, new.text, change])
    return differing, same


def _flat(value: Any, key: str = "") -> Iterator[tuple[str, Any]]:
    if isinstance(value, dict):
        for name, inner in value.items():
            yield from _flat(inner, f"{key}.{name}" if key else name)
    else:
        yield key, value


def _written(value: Any) -> str:
    if isinstance(value, list):
        return (
            words.listed(map(str, value))
            if value and isinstance(value[0], str)
            else words.count(len(value), "entry", "entries")
            if value
            else "none"
        )
    return (
        "unset"
        if value is None
        else f"{value:g}"
        if isinstance(value, float)
        else str(value).lower()
        if isinstance(value, bool)
        else str(value)
    )


def assumptions(first: Plan, second: Plan) -> list[list[str]]:
    """Each setting and table in which the two plans' sites differ."""
    before, after = (dict(_flat(plan.site.model_dump(mode="json"))) for plan in (first, second))
    for side, plan in ((before, first), (after, second)):
        side["settings.solver.method"] = plan.summary.method
    rows = []
    for key in before:
        if before[key] != after.get(key):
            old, new = _written(before[key]), _written(after.get(key))
            name = wording.setting_title(key.removeprefix("settings."), second.summary.currency)
            rows.append(
                [table_title(key) if key in site_tables() else name, old, new + (", edited" if old == new else "")]
            )
    return rows


def side_by_side(view: View, first: Plan, second: Plan, names: tuple[str, str]) -> Node:
    differing, same = differences(first, second)
    rows = [[name, old, new, html.Strong(change)] for name, old, new, change in differing]
    headers = ["Measure", f">{names[0]}", f">{names[1]}", ">Change"]
    spans = [(plan.summary.start, plan.summary.end) for plan in (first, second)]
    changed = assumptions(first, second)
    return [
        parts.banner("These plans cover different hours, so their totals are not like for like.", "info")
        if spans[0] != spans[1]
        else None,
        parts.card(
            "Differences",
            table("Differences", headers, rows) if rows else parts.muted("No measure differs."),
            parts.more(f"{words.count(len(same), 'measure')} the same", table("The same", ["Measure", ">Both"], same))
            if same
            else None,
        ),
        parts.card("Assumptions that differ", table("Assumptions", ["Setting", *names], changed)) if changed else None,
        _findings(view, first, second, names),
        _charts(view, first, second, names),
    ]


def _findings(view: View, first: Plan, second: Plan, names: tuple[str, str]) -> Node:
    if second.summary.status == "draft":
        return None
    cards = []
    for name, own, other in ((names[1], second, first), (names[0], first, second)):
        known = {(finding.code, finding.severity, finding.subjects) for finding in other.summary.findings}
        if only := [f for f in own.summary.findings if (f.code, f.severity, f.subjects) not in known]:
            cards.append(parts.card(f"Findings only in: {name}", parts.findings(only, view.clock)))
    return cards


def _charts(view: View, first: Plan, second: Plan, names: tuple[str, str]) -> Node:
    named = list(zip(names, (first, second), strict=True))
    if first.summary.start < second.summary.end and second.summary.start < first.summary.end:
        return parts.card(
            "Hour by hour", parts.chart(compare.plans(named, Span.of(second, view.now)), "Both plans, hour by hour")
        )
    return parts.columns(
        *(
            parts.card(
                name, parts.chart(compare.plans([(name, plan)], Span.of(plan, view.now)), f"{name}, hour by hour")
            )
            for name, plan in named
        )
    )
