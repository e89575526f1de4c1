"""An outage that is announced or under way: how long critical load lasts in it, and the fuel that it needs."""

from datetime import datetime

import numpy as np
import pandas as pd

from engine.assess.plan import IslandOutlook
from engine.assess.simulation import samples_for, system_of
from engine.assess.survival import INSTANT_HOURS, SURE, Survival
from engine.outage.march import Outage, march
from engine.outage.runs import Runs
from engine.outage.survival import lasting, sampled_hours
from engine.outage.system import OPEN_ENDED_HOURS, System
from engine.physics.schedule import SHED_KW
from engine.risk.announced import announced_outages
from engine.risk.schema import Announced
from engine.site.settings import LONGEST_OUTAGE_HOURS

_AMPLE_KWH = 1e9
# An order is for this much more than the forecast needs.
ORDER_MARGIN = 0.1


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
    first, open_ended = int(out[0]), bool(system.known_out[-1])
    last = min(int(out[-1]) + 1, first + system.steps_in(LONGEST_OUTAGE_HOURS))

    def time(hours: float) -> datetime | None:
        return day.forecast.start + pd.Timedelta(hours=hours).floor("min") if np.isfinite(hours) else None

    run = Runs.starting(system, first, 0)
    run.rule[:] = lasting(system, Runs.starting(system, first, 1)).rule
    run.stop[:] = last
    hours_of = first * system.hours
    until = float(march(system, run, Outage(to_first_loss=True)).cut[0])
    sampled = sampled_hours(system, run, samples_for(system, 8, 512))[0] + hours_of
    sure = float(np.quantile(sampled, 1 - SURE, method="lower"))
    # With no end in sight, fuel is wanted for a week.
    needed_until = min(first + system.steps_in(7 * 24), last) if open_ended else last
    order_kwh = _fuel_lacking(system, run, needed_until) if until < needed_until * system.hours - INSTANT_HOURS else 0.0

    fuel_hours = None
    if not day.site.has_grid and system.limited.any():
        everything = system_of(survival.timeline, all_critical=True)
        whole = Runs.starting(everything, 0, LONGEST_OUTAGE_HOURS)
        fuel_hours = min(float(march(everything, whole).dry[0]), LONGEST_OUTAGE_HOURS)
    buses = survival.timeline.schedule.buses
    shed = buses[buses["shed_kw"] > SHED_KW]
    now = shed[(shed["time"] == day.forecast.start) & (first == 0)]
    return IslandOutlook(
        under_way=first == 0,
        followed_until=day.forecast.start + last * day.forecast.step,
        critical_until=time(until),
        critical_until_90=time(min(sure, until)),
        chance=float(np.isinf(sampled).mean()),
        shed_now_kw=dict(zip(now["bus"], now["shed_kw"], strict=True)),
        order_kwh=order_kwh,
        order_lasts_until=day.forecast.start + needed_until * day.forecast.step if order_kwh else None,
        fuel_hours=fuel_hours,
        refill_by=None if fuel_hours is None else _refill_by(system, fuel_hours, shed["time"].min()),
    )


def _fuel_lacking(system: System, run: Runs, until: int) -> float:
    """What full enough tanks would give beyond what they have and will get. Nothing if more fuel would not help."""
    ample = run.take([0])
    ample.fuel_kwh[system.limited], ample.stop[:], ample.rule[:] = _AMPLE_KWH, until, 0
    ample.deliveries[:] = 0
    ended = march(system, ample)
    if np.isfinite(ended.cut[0]) or not system.limited.any():
        return 0.0
    burnt_kwh = float((_AMPLE_KWH - ended.fuel_kwh[system.limited]).sum())
    on_hand_kwh = run.fuel_kwh[system.limited].sum()
    in_time = slice(
        int(run.start[0]) + 1, int(march(system, run, Outage(to_first_loss=True)).cut[0] / system.hours) + 1
    )
    # A tank that is too far from the load to help leaves a need that the sum does not show.
    lacking = max(burnt_kwh - on_hand_kwh - system.delivered_kwh[in_time].sum(), ORDER_MARGIN * burnt_kwh * 0.1)
    return float(lacking + ORDER_MARGIN * burnt_kwh)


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
