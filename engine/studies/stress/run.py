"""A stress test: fixed plans met by the same fresh sampled days."""

import secrets
import threading
import time
from collections.abc import Mapping, Sequence
from datetime import UTC, datetime
from functools import partial

import pandas as pd

from engine.assess.plan import Plan, Progress
from engine.errors import DaybreakError, InputError, Problem, refuse
from engine.site.overrides import apply_overrides, first_beyond
from engine.site.schema import Site
from engine.solve.highs import SolverError
from engine.studies.stress.day import live, measure
from engine.studies.stress.dispatch import Dispatcher
from engine.studies.stress.report import Stress, StressSummary, caveats, results
from engine.studies.stress.sampling import World
from engine.studies.workers import map_tasks

FEWEST_DAYS, MOST_DAYS, MOST_SEED, MOST_PLANS = 2, 100_000, 2**32 - 1, 8
# Each batch carries its plan to a worker.
BATCH_DAYS, MOST_BATCHES = 10, 200
# What may be assumed differently while the plans stay as they are: how days are drawn, and what lost load is worth.
WORLD_KEYS = (
    *(
        f"uncertainty.{name}"
        for name in ("price", "load", "reactive", "pv", "wind", "estimated_factor", "correlations")
    ),
    *(f"islanding.{name}" for name in ("use_weather", "calm_gust_m_s", "*_rate", "*_rates*", "repair_*", "windows")),
    *("islanding.gust_error", "islanding.storm_*"),
    "*.outages_per_year",
    "lost_load.*",
)

_kept = threading.local()


def run_stress(
    plans: Sequence[Plan],
    days: int = 1000,
    seed: int = 0,
    overrides: Mapping[str, object] | None = None,
    *,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> Stress:
    """The first plan's site, with `overrides`, says what days come, and the other plans are compared with that plan."""
    started, first, overrides = time.monotonic(), plans[0], dict(overrides or {})
    check_stress(plans, days, seed, overrides)
    world = World(world_site(first, overrides), first.forecast, seed)
    study_id = f"{first.id[:10]}-{secrets.token_hex(4)}"
    size = max(BATCH_DAYS, days // MOST_BATCHES)
    batches = [(plan, range(days)[at : at + size]) for plan in plans for at in range(0, days, size)]

    def report(done: int, _: int) -> None:
        if progress:
            met = sum(len(numbers) for _, numbers in batches[:done])
            progress(done / len(batches), f"{met:,} of {days * len(plans):,} days met")

    report(0, 0)
    try:
        rows = map_tasks(partial(_meet, study_id, world), batches, workers=workers, cluster=cluster, progress=report)
    finally:
        vars(_kept).clear()
    table, lost = pd.DataFrame([row for batch in rows for row in batch]), world.site.settings.lost_load
    critical_kwh = table["critical_unserved_kwh"]
    value = critical_kwh * lost.critical_per_kwh + (table["unserved_kwh"] - critical_kwh) * lost.ordinary_per_kwh
    table.insert(2, "total_cost", table["cash_cost"] + table["refill_cost"] + value)
    table.insert(5, "lost_load_cost", value)
    summary = StressSummary(
        id=study_id,
        created=datetime.now(UTC),
        **first.summary.model_dump(include={"site", "timezone", "currency", "start", "end"}),
        days=days,
        seed=seed,
        overrides=overrides,
        seconds=time.monotonic() - started,
        plans=results(plans, table),
        notes=caveats(plans, world, table),
    )
    return Stress(summary, table)


def check_stress(plans: Sequence[Plan], days: int, seed: int, overrides: Mapping[str, object]) -> None:
    """Everything that can be refused before any work is done."""
    first, problems = plans[0], []
    if not FEWEST_DAYS <= days <= MOST_DAYS:
        problems.append(Problem(f"A stress test has {FEWEST_DAYS} to {MOST_DAYS:,} days", place="days"))
    if not 0 <= seed <= MOST_SEED:
        problems.append(Problem(f"A seed is a whole number from 0 to {MOST_SEED}", place="seed"))
    if len(plans) > MOST_PLANS or len({plan.id for plan in plans}) < len(plans):
        problems.append(Problem(f"A stress test compares up to {MOST_PLANS} plans, each of them once"))
    for plan in plans[1:]:
        if not _same_forecast(first, plan):
            cause = f"Plan {plan.id} was made for other hours, load or weather than {first.id}, so no day fits both"
            problems.append(Problem(cause, "Compare a plan with its own what-ifs, or with other methods"))
    if problems:
        raise InputError(*problems)
    world_site(first, overrides)


def world_site(plan: Plan, overrides: Mapping[str, object]) -> Site:
    site = apply_overrides(plan.site, overrides)
    if key := first_beyond(plan.site, overrides, WORLD_KEYS):
        remedy = "Run `daybreak what-if` with it, and test that plan"
        raise refuse("A stress test meets a fixed plan, which was not made with this", remedy, "--set", key)
    return site


def _same_forecast(first: Plan, other: Plan) -> bool:
    shared = ["load_kw", "gust_m_s", "ghi_w_m2", "wind_m_s"]
    same_hours = first.forecast.steps == other.forecast.steps
    return same_hours and first.forecast.series[shared].equals(other.forecast.series[shared])


def _meet(study_id: str, world: World, batch: tuple[Plan, range]) -> list[dict[str, object]]:
    plan, numbers = batch
    # A worker meets many batches of one plan, and its model takes as long to prepare as several days do.
    if getattr(_kept, "key", None) != (study_id, plan.id):
        _kept.dispatcher, _kept.key = Dispatcher(plan), (study_id, plan.id)
    dispatcher, rows = _kept.dispatcher, []
    for number in numbers:
        try:
            stretches = live(dispatcher, world.weather(number, dispatcher.data), world.failures(number))
        except SolverError as error:
            raise DaybreakError(
                f"Day {number} of seed {world.seed} could not be dispatched under plan {plan.id}. Leaving it out "
                "would flatter the plan, so there is no result. `daybreak check` looks for sizes out of scale."
            ) from error
        rows.append({"plan": plan.id, "day": number, **measure(dispatcher, stretches)})
    return rows
