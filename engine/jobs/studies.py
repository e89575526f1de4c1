"""Stress tests and sweeps of stored plans. Each is a plain function that stores its study and returns the id.

The solver is imported inside them, so that a server can list studies without it.
"""

from collections.abc import Mapping, Sequence
from typing import get_args

from engine.assess.plan import Plan, Progress
from engine.errors import InputError, Problem, refuse
from engine.jobs import tasks
from engine.jobs.starting import fitted, yielding_to
from engine.site.settings import Method
from engine.store import Store
from engine.studies.sweep import Variant, read_values, run_sweep

# Of a comparison's time, roughly, for each plan that has to be made first.
PLANNING_SHARE = 0.05


def stress(
    store: Store,
    plan_ids: Sequence[str],
    methods: Sequence[str],
    days: int,
    seed: int,
    who: str,
    overrides: Mapping[str, object] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> str:
    """Each of `methods` plans the first plan's day too, as a stored what-if, and joins the comparison."""
    from engine.studies.stress.run import run_stress

    say = progress or (lambda share, message: None)
    plans = stress_plans(store, plan_ids, methods, days, seed, overrides or {})
    others = [method for method in dict.fromkeys(methods) if method != plans[0].summary.method]
    for done, method in enumerate(others):
        say(done * PLANNING_SHARE, f"Planning by the {method} method")
        made = by_method(store, plans[0].id, method) or tasks.what_if(
            store, plans[0].id, {"solver.method": method}, who
        )
        plans += [] if made in plan_ids else [store.load(made)]
    before = len(others) * PLANNING_SHARE

    def later(share: float, message: str) -> None:
        say(before + share * (1 - before), message)

    result = run_stress(plans, days, seed, overrides, workers=workers, cluster=cluster, progress=later)
    store.save_study("stress", result.summary.id, result.summary.model_dump(mode="json"), {"days": result.days})
    store.note(who, "ran stress test", plans[0].id, f"{result.summary.id}: {days} days, seed {seed}")
    return result.summary.id


def stress_plans(
    store: Store, plan_ids: Sequence[str], methods: Sequence[str], days: int, seed: int, overrides: Mapping[str, object]
) -> list[Plan]:
    """The stored plans to test. Bad input is refused here, before anything is planned or queued."""
    from engine.studies.stress.run import MOST_PLANS, check_stress

    for method in methods:
        if method not in get_args(Method):
            raise refuse(f"There is no method {method!r}", f"Choose from {', '.join(get_args(Method))}", place="method")
    plans = [store.load(plan_id) for plan_id in plan_ids]
    check_stress(plans, days, seed, overrides)
    if len(plans) + len(set(methods) - {plans[0].summary.method}) > MOST_PLANS:
        raise refuse(f"A stress test compares up to {MOST_PLANS} plans")
    return plans


def by_method(store: Store, plan_id: str, method: str) -> str | None:
    """The newest stored what-if of a plan that changes nothing but the method."""
    wanted = store.entry(plan_id).overrides | {"solver.method": method}
    entries = (one for one in store.entries() if one.kind == "what_if" and one.parent == plan_id)
    return next((one.id for one in entries if one.overrides == wanted and one.id not in store.damaged()), None)


def sweep(
    store: Store,
    plan_id: str,
    key: str,
    values: str,
    who: str,
    overrides: Mapping[str, object] | None = None,
    workers: int | None = None,
    cluster: str | None = None,
    progress: Progress | None = None,
) -> str:
    """Its plans are not stored, only their indices."""
    plan, key, others = store.load(plan_id), key.strip(), dict(overrides or {})
    variants = sweep_variants(plan, key, values, others)
    result = run_sweep(plan, key, variants, others, workers=workers, cluster=cluster, progress=progress)
    store.save_study("sweep", result.id, result.model_dump(mode="json"))
    store.note(who, "ran sweep", plan.id, f"{result.id}: {key} = {values}")
    return result.id


def sweep_variants(plan: Plan, key: str, values: str, overrides: Mapping[str, object]) -> list[Variant]:
    """Every value is checked before any is planned."""
    from engine.jobs.variation import varied_forecast, varied_site

    if key in overrides:
        raise refuse("This key is both varied and set", "Leave one out", place=key)
    variants = []
    for value in read_values(key, values):
        changed = {**overrides, key: value}
        try:
            site = varied_site(plan, changed)
            forecast = varied_forecast(plan, site)
        except InputError as error:
            raise InputError(*(_about(problem, key, value) for problem in error.problems)) from None
        variants.append(Variant(value, site, forecast, fitted(yielding_to(plan.state, site, changed), site, forecast)))
    return variants


def _about(problem: Problem, key: str, value: object) -> Problem:
    cause = problem.cause.replace("A what-if", "A sweep")
    if problem.place == key:
        return Problem(cause, problem.remedy, place=f"{key} = {value}")
    return Problem(cause, problem.remedy, problem.file, problem.place)
