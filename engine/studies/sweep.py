"""A sweep: the same day planned again for each value of one setting."""

import math
import secrets
import time
from collections.abc import Sequence
from dataclasses import dataclass
from datetime import UTC, datetime
from decimal import Decimal, InvalidOperation
from typing import Any

import pandas as pd
from pydantic import AwareDatetime

from engine.assess.plan import Plan, Progress
from engine.errors import DaybreakError, refuse
from engine.forecast.schema import Forecast
from engine.records import Record
from engine.site.overrides import parse_overrides
from engine.site.schema import Site
from engine.site.state import State
from engine.studies.stress.report import source_caveats
from engine.studies.workers import map_tasks

MOST_POINTS = 50
Value = bool | int | float | str


@dataclass(frozen=True)
class Variant:
    value: Value
    site: Site
    forecast: Forecast
    state: State


class Point(Record):
    value: Value
    method: str
    status: str
    """As a plan's, or `failed`."""
    gap: float | None = None
    figures: dict[str, float | None] = {}  # noqa: RUF012
    """cash_cost, lost_load_cost, objective and the plan's numeric indices."""
    failure: str | None = None


class SweepSummary(Record):
    format_version: int = 1
    id: str
    created: AwareDatetime
    plan: str
    site: str
    timezone: str
    currency: str
    start: AwareDatetime
    end: AwareDatetime
    key: str
    overrides: dict[str, Any]
    """What else differs from the plan, at every point."""
    seconds: float
    points: tuple[Point, ...]
    notes: tuple[str, ...]

    @property
    def table(self) -> pd.DataFrame:
        return pd.DataFrame([point.model_dump(exclude={"figures"}) | point.figures for point in self.points])


def read_values(key: str, text: str) -> list[Value]:
    """A list such as `0,10,25`, or a range `FIRST:LAST:STEP`. Each is read as --set would read it."""
    remedy = f"Give 2 to {MOST_POINTS}, as a list such as 0,10,25 or as FIRST:LAST:STEP such as 0:40:10"
    if not key:
        raise refuse("Name the key to vary", "Such as lost_load.critical_per_kwh", place="key")
    texts = [part.strip() for part in text.split(",")]
    if len(texts) == 1 and text.count(":") == 2:
        try:
            first, last, step = map(Decimal, text.split(":"))
            count = min(math.floor((last - first) / step) + 1, MOST_POINTS + 1)
            texts = [f"{first + step * i:f}" for i in range(count)]
        except (InvalidOperation, ArithmeticError, ValueError):
            raise refuse(f"{text!r} is not a range of numbers", remedy, place="values") from None
    if not all(texts):
        raise refuse("One of the values is empty", remedy, place="values")
    # The key only says how to read a value here, and a device's name may hold any sign.
    values = [value for one in texts for value in parse_overrides([f"{key.replace('=', '_')}={one}"]).values()]
    simple = [value for value in values if isinstance(value, bool | int | float | str)]
    if len(simple) < len(values):
        raise refuse("A sweep varies a single number, word or switch", "Try others with what-ifs", place=key)
    distinct = list(dict.fromkeys(simple))
    if not 2 <= len(distinct) <= MOST_POINTS:
        raise refuse(f"There are too {'few' if len(distinct) < 2 else 'many'} values", remedy, place="values")
    return distinct if any(isinstance(value, str) for value in distinct) else sorted(distinct)


def run_sweep(
    plan: Plan,
    key: str,
    variants: Sequence[Variant],
    overrides: dict[str, object],
    *,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> SweepSummary:
    """A point that cannot be planned is reported as failed, and the others stand."""
    started = time.monotonic()

    def report(done: int, total: int) -> None:
        if progress:
            progress(done / total, f"{done} of {total} plans made")

    report(0, len(variants))
    points = map_tasks(_point, variants, workers=workers, cluster=cluster, progress=report)
    if all(point.failure for point in points):
        raise DaybreakError(f"No value gave a plan. With {key} = {points[0].value}: {points[0].failure}")
    return SweepSummary(
        id=f"{plan.id[:10]}-{secrets.token_hex(4)}",
        created=datetime.now(UTC),
        plan=plan.id,
        **plan.summary.model_dump(include={"site", "timezone", "currency", "start", "end"}),
        key=key,
        overrides=overrides,
        seconds=time.monotonic() - started,
        points=tuple(points),
        notes=_caveats(plan, key, points),
    )


def _point(variant: Variant) -> Point:
    from engine.planning import make_plan  # The pages read a sweep without loading the solver.

    solver = variant.site.settings.solver
    # The points share the cores between them.
    site = variant.site.with_settings(solver=solver.model_copy(update={"threads": 1}))
    try:
        summary = make_plan(site, variant.forecast, variant.state).summary
    except DaybreakError as error:
        return Point(value=variant.value, method=solver.method, status="failed", failure=str(error))
    costs = {"cash_cost": summary.cash_cost, "lost_load_cost": summary.other_costs["lost_load"]}
    figures = costs | {"objective": summary.objective} | summary.indices.model_dump(exclude={"weakest_bus"})
    return Point(value=variant.value, method=summary.method, status=summary.status, gap=summary.gap, figures=figures)


def _caveats(plan: Plan, key: str, points: list[Point]) -> tuple[str, ...]:
    solved = [point for point in points if not point.failure]
    notes = [f"With {point.value} there is no plan. {point.failure}" for point in points if point.failure]
    if unproven := [str(point.value) for point in solved if point.status != "optimal"]:
        notes.append(f"With {', '.join(unproven)} the plan is not proven best, so that point may lie off the curve.")
    if len(solved) > 1 and all(point.figures == solved[0].figures for point in solved):
        notes.append(
            f"Every value gives the same plan: {key} has no effect on this day with method {solved[0].method}."
        )
    elif (gap := max(point.gap or 0 for point in solved)) > 1e-4:
        notes.append(f"Each plan is within {gap:.2%} of the best. Differences in cost below that may be the solver's.")
    ahead = plan.site.settings.islanding.survival_hours
    if any(point.figures["critical_survival_hours"] == ahead for point in solved):
        notes.append(f"Survival looks {ahead} h ahead, so critical load that lasts {ahead} h lasts at least that.")
    if key.startswith("buses.") and key.endswith((".load_kw", ".load_kvar")):
        notes.append("A bus's load sets only its share of the forecast total; adjust.load_scale changes the total.")
    if key.endswith(".capacity_kwh"):
        notes.append("A store starts and ends at a share of its capacity, unless its energy was measured or carried.")
    return (*notes, *source_caveats(plan))
