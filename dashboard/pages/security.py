"""Security and flexibility: the indices, the costs, and the worst case of a method that looks for one."""

from collections.abc import Iterator
from typing import Any

from dash import html

from dashboard.figures import security, series
from dashboard.figures.chart import Span
from dashboard.ui import parts
from dashboard.ui.markup import Node
from dashboard.ui.tables import paged_table, table
from dashboard.ui.view import Page, View
from engine import words
from engine.assess.plan import Plan
from engine.words import money, number

EXPLAIN = {
    "eens": "Expected energy not served: the load that each possible outage would shed, weighted by its chance.",
    "wsi": "The voltage stability index of the weakest line, at its lowest. 1 is an unloaded feeder; 0 is collapse.",
    "security": "Energy found on site: renewables, net discharge of springs and EVs, and relief of non-critical load.",
    "held": "The power, up and down, that springs, their loads and EVs could really deliver, summed over the plan.",
    "used": "How far they move from this schedule, on average, when the day differs from the forecast.",
}


def render(view: View) -> Node:
    plan, flexible = view.plan, series.is_flexible(view.plan)
    title = "Security and flexibility" if flexible else "Security"
    return [
        parts.heading(title, "How much margin the plan keeps, and where its cost comes from."),
        parts.tiles(*_indices(view)),
        worst_case(view, plan),
        parts.card("Security by hour", parts.chart(security.security(plan, view.span), "Each index, hour by hour")),
        parts.card(
            "Flexibility held, by resource",
            parts.chart(security.flexibility(plan, view.span), "Power that could be raised or lowered"),
        )
        if flexible
        else None,
        _costs(plan),
    ]


def _indices(view: View) -> Iterator[Node]:
    """Those that mean something on this site."""
    plan, indices = view.plan, view.plan.summary.indices
    ordinary = indices.eens_kwh - indices.critical_eens_kwh
    classes = f"Critical {number(indices.critical_eens_kwh, 'kWh')}, ordinary {number(ordinary, 'kWh')}"
    yield parts.tile("Unserved energy (EENS)", number(indices.eens_kwh, "kWh"), classes, explain=EXPLAIN["eens"])
    if plan.site.lines:
        bus = html.A(words.bus(plan.site, indices.weakest_bus), href=view.to("/network", bus=indices.weakest_bus))
        weakest = html.P(["Weakest at ", bus, f"; mean {number(indices.wsi_mean, digits=3)}"], className="tile-note")
        yield parts.tile("Stability (WSI)", number(indices.wsi, digits=3), weakest, explain=EXPLAIN["wsi"])
    if series.finds_energy(plan):
        found = number(indices.security_energy_kwh, "kWh")
        yield parts.tile("Security energy", found, "Found on site, not bought", explain=EXPLAIN["security"])
    if series.is_flexible(plan):
        held, used = (number(kwh, "kWh") for kwh in (indices.flexibility_held_kwh, indices.flexibility_used_kwh))
        yield parts.tile("Flexibility held", held, "Up and down, by springs and EVs", explain=EXPLAIN["held"])
        yield parts.tile("Flexibility used", used, "To meet forecast errors", explain=EXPLAIN["used"])


def _costs(plan: Plan) -> Node:
    summary = plan.summary
    largest = max([abs(cost) for cost in (*summary.cash_costs.values(), *summary.other_costs.values())] + [1e-9])

    def breakdown(name: str, costs: dict[str, float], *totals: tuple[str, float]) -> Node:
        rows: list[list[Node]] = [
            [
                words.label(part),
                html.Span(html.Span(style={"width": f"{abs(cost) / largest:.1%}"}), className="track"),
                money(cost, summary.currency),
            ]
            for part, cost in sorted(costs.items(), key=lambda item: -abs(item[1]))
            if abs(cost) >= 0.005
        ]
        rows += [[html.Strong(text), None, html.Strong(money(cost, summary.currency))] for text, cost in totals]
        return table(name, ["Part", "Size", ">Amount"], rows)

    following = summary.incentive_cash_cost
    return parts.columns(
        parts.card(
            "Cash cost",
            breakdown("Cash cost by part", summary.cash_costs, ("Cash cost", summary.cash_cost)),
            None
            if following is None
            else parts.muted(f"Following the incentives adds {money(following, summary.currency)} to it."),
            note=f"Of this schedule{series.grid_proviso(plan)}. Below zero is income.",
        ),
        parts.card(
            "Not cash",
            breakdown("Other costs by part", summary.other_costs, ("Objective", summary.objective)),
            note="The objective weighs these and the cash cost over all the method's cases, so it is not their sum.",
        ),
    )


def worst_case(view: View, plan: Plan) -> Node:
    """What `robust` or `contingency` planned against. Nothing for the other methods."""
    summary, tables, body = plan.summary, plan.tables, []
    if len(tables.get("worst_case", ())):
        body.append(parts.chart(security.worst_case(plan, Span.of(plan, view.now)), "The worst case, hour by hour"))
    if summary.iterations and summary.method == "robust":
        body.append(parts.chart(security.bounds(plan), "Bounds on the objective, by iteration"))
    ranking = None
    if len(tables.get("contingencies", ())):
        headers = [
            ">Rank",
            "Outage",
            "From",
            ">Hours",
            ">Critical unserved (kWh)",
            ">Unserved (kWh)",
            ">Voltage deviation (pu)",
            ">Loading",
            ">Cost",
        ]

        def cells(row: dict[Any, Any]) -> list[Node]:
            return [
                int(row["rank"]),
                f"{words.label(row['kind'])} {row['element']}",
                html.Time(view.clock.day_time(row["time"])),
                *(number(row[column]) for column in ("hours", "critical_unserved_kwh", "unserved_kwh")),
                number(row["voltage_deviation_pu"], digits=4),
                words.percent(row["loading"]),
                money(row["cost"], summary.currency),
            ]

        rows = tables["contingencies"].sort_values("rank").to_dict("records")
        ranking = paged_table(view, "Contingency ranking", headers, rows, cells, key="ranks", size=10)
    if not (body or ranking or summary.worst_case):
        return None
    title = "Contingency ranking" if ranking else "The worst case"
    return parts.card(
        title,
        html.P(summary.worst_case) if summary.worst_case else None,
        parts.columns(*body) if body else None,
        ranking,
    )


PAGE = Page("/security", "Security", "security", render)
