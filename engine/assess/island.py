"""An outage that is announced or under way: how long critical load lasts in it, and the fuel that it needs."""

from collections.abc import Iterator
from datetime import datetime

import numpy as np
import pandas as pd

from engine import phrases
from engine.arrays import Array
from engine.assess import words
from engine.assess.plan import IslandOutlook
from engine.assess.simulation import samples_for, system_of
from engine.assess.survival import INSTANT_HOURS, SURE, Survival
from engine.outage.march import Outage, march
from engine.outage.runs import Runs
from engine.outage.survival import FIRST_LOSS, lasting, sampled_hours
from engine.outage.system import OPEN_ENDED_HOURS, System
from engine.physics.schedule import SHORT_KWH, switched_off
from engine.records import Finding
from engine.risk.announced import announced_outages
from engine.risk.schema import Announced
from engine.site.schema import GRID
from engine.site.settings import LONGEST_OUTAGE_HOURS

_AMPLE_KWH = 1e9
# An order is for this much more than the forecast needs.
ORDER_MARGIN = 0.1
# With no end known it is for a week, or for three days if the grid is being mended.
ORDER_HOURS = (168, 72)


def announced(survival: Survival) -> tuple[Announced, ...]:
    """Those that begin within the time that is simulated."""
    day, last = survival.timeline.day, survival.system.forecast.times[-1]
    return tuple(
        one for one in announced_outages(day.site, day.forecast, day.state) if not one.start or one.start < last
    )


def island_outlook(survival: Survival) -> IslandOutlook | None:
    """From the first known outage through all that follow, with the grid back between them."""
    system, day = survival.system, survival.timeline.day
    out = np.flatnonzero(system.known_out)
    if not len(out):
        return None
    first, known_end = int(out[0]), int(out[-1]) + 1
    guessed = any(one.end_estimated for one in announced(survival))
    open_ended, longest = guessed or bool(system.known_out[-1]), system.steps_in(LONGEST_OUTAGE_HOURS)
    last = min(first + longest, system.length if open_ended else known_end)

    def time(hours: float) -> datetime | None:
        return day.forecast.start + pd.Timedelta(hours=hours).round("s").floor("min") if np.isfinite(hours) else None

    # An estimated end is not counted on: the grid stays out.
    run = Runs.starting(system, first, LONGEST_OUTAGE_HOURS * guessed)
    run.rule[:], run.stop[:] = lasting(system, Runs.starting(system, first, 1)).rule, last
    until = float(march(system, run, FIRST_LOSS).cut[0])
    sampled = sampled_hours(system, run, samples_for(system, 8, 512))[0] + first * system.hours
    sure = min(float(np.quantile(sampled, 1 - SURE, method="lower")), until)
    planned = min(_as_planned(survival, run), until) if open_ended else until

    provided = int(system.protected_until[first]) if open_ended else last
    wanted = min(max(provided, first + system.steps_in(ORDER_HOURS[guessed])), last) if open_ended else last
    buses = survival.timeline.schedule.buses
    shed = switched_off(day.site, buses)
    now = shed[(shed["time"] == day.forecast.start) & (first == 0)]
    fuel_hours = refill_by = None
    if not day.site.has_grid and system.limited.any():
        everything = system_of(survival.timeline, all_critical=True)
        whole = Runs.starting(everything, 0, LONGEST_OUTAGE_HOURS)
        fuel_hours = min(float(march(everything, whole).dry[0]), LONGEST_OUTAGE_HOURS)
        refill_by = _refill_by(system, fuel_hours, shed["time"].min())
    order_kwh: dict[str, float] = {}
    order_by = order_until = None
    if min(until, planned) < wanted * system.hours - INSTANT_HOURS:
        # Fuel is burnt from the first step that begins with it there.
        due = (min(filter(None, (refill_by, time(min(sure, planned))))) - day.forecast.start) // day.forecast.step
        then = _as_planned_at(system, run, max(due, first) if open_ended else first)
        if order_kwh := _fuel_to_order(system, then, wanted):
            then.fuel_kwh[:, 0] += [order_kwh.get(unit.name, 0) for unit in system.generators]
            order_by = time(due * system.hours)
            order_until = time(min(float(march(system, then, FIRST_LOSS).cut[0]), wanted * system.hours))
    return IslandOutlook(
        under_way=first == 0,
        followed_until=day.forecast.start + last * day.forecast.step,
        critical_until=time(until),
        critical_until_90=time(sure),
        chance=float(np.isinf(sampled).mean()),
        enough=until >= provided * system.hours - INSTANT_HOURS,
        planned_until=time(planned) if planned < until - 0.1 else None,
        shed_now_kw=dict(zip(now["bus"], now["shed_kw"], strict=True)),
        order_kwh=order_kwh,
        order_by=order_by,
        order_lasts_until=order_until,
        fuel_hours=fuel_hours,
        refill_by=refill_by,
    )


def _as_planned(survival: Survival, run: Runs) -> float:
    """When critical load is lost if other load is served: by the plan while it has no grid, and by the rule."""
    system, as_run = survival.system, run.take([0])
    as_run.ordinary[:] = True
    hours, steps = survival.lasting.hours, np.arange(system.steps)
    ran_out = hours < survival.starts.hours_to(system, np.inf) - INSTANT_HOURS
    by_plan = (steps * system.hours + hours)[(steps >= run.start[0]) & (steps <= system.known_end.max()) & ran_out]
    return min(float(march(system, as_run, FIRST_LOSS).cut[0]), by_plan.min(initial=np.inf))


def _as_planned_at(system: System, run: Runs, step: int) -> Runs:
    """From this step on, with what serving other load until then has left."""
    so_far, then = run.take([0]), run.take([0])
    so_far.ordinary[:], so_far.stop[:] = True, step
    left = march(system, so_far)
    if step > run.start[0]:
        then.start[:] = step
        then.begin(system, np.array([step]))
        then.ready[:], then.store_kwh[:], then.fuel_kwh[:] = 0, left.store_kwh, left.fuel_kwh
        if step <= system.steps:
            then.fuel_kwh[:-1, 0] = np.minimum(then.fuel_kwh[:-1, 0], system.course.fuel_kwh[step])
        then.fuel_kwh[:, 0] += system.delivered_kwh[step]
    return then


def _fuel_to_order(system: System, run: Runs, until: int) -> dict[str, float]:
    """The least that saves all the critical load that fuel can save, with every tank filled for equally long."""
    rated_kw = system.units.most_kw[system.limited]

    def lost_kwh(hours: Array) -> Array:
        filled = run.take(np.zeros(len(hours), int))
        filled.fuel_kwh[system.limited] = np.maximum(filled.fuel_kwh[system.limited], rated_kw * hours)
        filled.stop[:] = until
        return march(system, filled).critical_kwh

    low, high = 0.0, 4.0 * LONGEST_OUTAGE_HOURS
    now, least = lost_kwh(np.array([low, high]))
    if now <= least + SHORT_KWH:
        return {}
    for _ in range(5):
        hours = np.linspace(low, high, 17)
        enough = max(int(np.r_[lost_kwh(hours[:-1]) <= least + SHORT_KWH, True].argmax()), 1)
        low, high = hours[enough - 1], hours[enough]
    lacking = ((1 + ORDER_MARGIN) * high * rated_kw - run.fuel_kwh[system.limited])[:, 0]
    names = [system.generators[g].name for g in np.flatnonzero(system.limited)]
    return {name: float(np.ceil(kwh - 0.5)) for name, kwh in zip(names, lacking, strict=True) if kwh > 0.5}


def _refill_by(system: System, fuel_hours: float, plan_sheds: pd.Timestamp) -> datetime | None:
    """Before ordinary load has to give way to the fuel that is kept for critical load."""
    run = Runs.starting(system, 0, min(fuel_hours + OPEN_ENDED_HOURS, LONGEST_OUTAGE_HOURS))
    run.ordinary[:] = 1
    ample = run.take([0])
    ample.fuel_kwh[system.limited] = _AMPLE_KWH
    short, anyway = march(system, run.joined(ample)).all_lasted
    start, hours = system.forecast.start, fuel_hours
    if short < anyway:
        # The plan keeps a margin for errors, so it may shed a little sooner than the rule.
        hours = min(short, fuel_hours, np.inf if pd.isna(plan_sheds) else (plan_sheds - start) / pd.Timedelta(hours=1))
    return start + pd.Timedelta(hours=hours).floor("min") if hours < LONGEST_OUTAGE_HOURS else None


def about_planned_work(survival: Survival, island: IslandOutlook | None) -> Iterator[Finding]:
    """Lines and devices that are to be out after the plan's end, where that alone cuts off critical load."""
    system, day = survival.system, survival.timeline.day
    works = [one for one in day.site.outages if one.what != GRID and (one.end is None or one.end > day.forecast.end)]
    out = np.flatnonzero(
        (~system.up([one.what for one in works])).any(axis=1) & (np.arange(system.length) >= day.steps)
    )
    if not (len(out) and day.critical_share.any()):
        return
    run = Runs.starting(system, out[0], (out[-1] + 1 - out[0]) * system.hours)
    run.announce(system)
    lost = float(march(system, run, Outage(lost=(), to_first_loss=True)).cut[0])
    step = int(min(lost / system.hours + 1e-9, system.length - 1))
    names = [name for name in dict.fromkeys(one.what for one in works) if not system.up([name])[step, 0]]
    if np.isinf(lost) or not names:
        return
    time = day.forecast.start + pd.Timedelta(hours=lost).floor("min")
    if not (island and island.critical_until and island.critical_until < time - day.forecast.step):
        reasons = phrases.listed(dict.fromkeys(one.reason for one in works if one.what in names and one.reason))
        yield Finding(
            code="planned_work",
            severity="critical",
            cause=f"{phrases.listed(names)} will be out of service{reasons and f' ({reasons})'}.",
            consequence=f"Even with other load shed, critical load is lost at {words.clock(day, time)}.",
            action="Move or shorten the work, or bring in supply or fuel for it.",
            start=time,
            subjects=tuple(names),
        )
