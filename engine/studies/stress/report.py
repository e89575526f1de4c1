"""What a stress test's days say about each plan, and how far that can be trusted."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import TYPE_CHECKING, Any

import pandas as pd
from pydantic import AwareDatetime

from engine.assess.plan import Plan
from engine.records import Record
from engine.studies.statistics import Estimate, mean_interval, quantile_interval, share_interval

if TYPE_CHECKING:
    from engine.studies.stress.sampling import World

PERCENTILES = (5, 50, 95, 99)
SIGNED = ("total_cost", "cash_cost")
# A mean that rests on fewer days than this is too lopsided for its interval to hold.
FEW_DAYS = 20


class PlanResult(Record):
    plan: str
    method: str
    changes: tuple[str, ...]
    planned_cash_cost: float
    planned_eens_kwh: float
    means: dict[str, Estimate]
    """By column of the days' table. One that the site cannot have, such as loading with no ratings, is left out."""
    cost_percentiles: dict[str, Estimate]
    """Of `total_cost`, by PERCENTILES."""
    shares: dict[str, Estimate]
    """Of the days: with an outage, with unserved or critical unserved energy, outside a band, overloaded."""
    worst: dict[str, float]
    """The worst of any day, by column."""
    differences: dict[str, Estimate]
    """This plan's means less the first plan's, day by day. Empty for the first."""


class StressSummary(Record):
    format_version: int = 1
    id: str
    created: AwareDatetime
    site: str
    timezone: str
    currency: str
    start: AwareDatetime
    end: AwareDatetime
    days: int
    seed: int
    overrides: dict[str, Any]
    seconds: float
    plans: tuple[PlanResult, ...]
    notes: tuple[str, ...]


@dataclass(frozen=True)
class Stress:
    summary: StressSummary
    days: pd.DataFrame
    """A row for each plan and day: plan, day, total_cost, and what `day.measure` gives."""


def results(plans: Sequence[Plan], table: pd.DataFrame) -> tuple[PlanResult, ...]:
    by_plan = [table[table["plan"] == plan.id].drop(columns="plan").set_index("day") for plan in plans]
    return tuple(_result(plan, days, by_plan[0]) for plan, days in zip(plans, by_plan, strict=True))


def _result(plan: Plan, days: pd.DataFrame, first: pd.DataFrame) -> PlanResult:
    from engine.assess.replay import RATING_SLACK  # The pages read results without loading the solver.

    known = days.dropna(axis=1, how="all")
    flags = {name: days[name] > 0 for name in ("outage_hours", "unserved_kwh", "critical_unserved_kwh")}
    flags["outside_band_hours"] = days["outside_band_hours"] > 0
    if "loading" in known:
        flags["loading"] = days["loading"] > 1 + RATING_SLACK
    return PlanResult(
        plan=plan.id,
        method=plan.summary.method,
        changes=plan.summary.changes,
        planned_cash_cost=plan.summary.cash_cost,
        planned_eens_kwh=plan.summary.indices.eens_kwh,
        means={name: one if name in SIGNED else _not_negative(one) for name, one in _means(days).items()},
        cost_percentiles={str(p): quantile_interval(days["total_cost"], p / 100) for p in PERCENTILES},
        shares={name: share_interval(flag) for name, flag in flags.items()},
        worst={name: known[name].min() if name == "v_min_pu" else known[name].max() for name in known},
        differences={} if days is first else _means(days - first),
    )


def _means(days: pd.DataFrame) -> dict[str, Estimate]:
    return {name: mean_interval(days[name].dropna()) for name in days.dropna(axis=1, how="all")}


def _not_negative(estimate: Estimate) -> Estimate:
    return estimate if estimate.low is None else estimate.model_copy(update={"low": max(estimate.low, 0.0)})


def caveats(plans: Sequence[Plan], world: "World", table: pd.DataFrame) -> tuple[str, ...]:
    site, first = world.site, plans[0]
    notes = ["The outages are simulated, from failure rates that are not calibrated to this site."]
    if world.risk.unknown.any() or not site.settings.islanding.use_weather:
        why = "The weather is ignored" if not site.settings.islanding.use_weather else "For some hours no wind is known"
        notes.append(f"{why}, so these days may have fewer storm outages than the real one.")
    from engine.risk.outages import failure_rates

    if (rates := failure_rates(site)) and not any(rates.values()):
        notes.append("No line or generator has a failure rate (outages_per_year), so only the grid fails.")
    notes += source_caveats(first)
    shed_on = (table["unserved_kwh"] > 0).groupby(table["plan"]).sum()
    outages = int((table["outage_hours"][table["plan"] == first.id] > 0).sum())
    if outages < FEW_DAYS:
        notes.append(
            f"Only {outages} of the days had an outage: too few for the intervals of unserved energy and total cost to "
            "hold. A plan's own EENS weighs every outage, however rare."
        )
    elif (shed_on < FEW_DAYS).any():
        notes.append(
            f"Where load is shed on fewer than {FEW_DAYS} days, the interval of unserved energy is too narrow. "
            "That of the share of days holds."
        )
    if failed := int((table["no_flow_hours"] > 0).sum()):
        notes.append(
            f"On {failed} of the days the AC flow had no solution for some hours, which means voltage collapse. "
            "Those hours are missing from voltages and loading, and their unserved energy is understated."
        )
    if any(plan.site.settings.adjust != first.site.settings.adjust for plan in plans):
        notes.append("The plans differ in load, prices or devices out (adjust), and each keeps its own.")
    return tuple(notes)


def source_caveats(plan: Plan) -> list[str]:
    sources = plan.summary.sources
    return [
        f"The plan's forecast has {status} data: {', '.join(kinds)}."
        for status in ("missing", "stale", "estimated", "example")
        if (kinds := dict.fromkeys(source.kind for source in sources if source.status == status))
    ]
