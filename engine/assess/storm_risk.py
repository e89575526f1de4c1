"""Threats that hold no reserve in this plan, so that none passes without a word: mild alerts, and later storms."""

import math
from collections.abc import Iterator
from datetime import timedelta

import numpy as np

from engine import words
from engine.assess.fuel_orders import fuel_to_order
from engine.assess.grid_burn import forced_burn_kwh
from engine.assess.islanding import MOVE_WORK
from engine.assess.simulation import system_of
from engine.assess.survival import INSTANT_HOURS, SURE, Survival
from engine.model.data import PlanData
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.survival import lasting
from engine.outage.system import System
from engine.records import Finding
from engine.risk.rates import alert_rate, calm_rate
from engine.risk.week import DAYS


def about_mild_alerts(data: PlanData) -> Iterator[Finding]:
    rules, forecast = data.settings.islanding, data.forecast
    if not (rules.use_weather and data.site.has_grid):
        return
    rates = {
        str(alert.event): rate
        for alert in forecast.alerts.itertuples()
        if not alert.start >= forecast.end
        and (rate := alert_rate(alert.event, alert.severity, rules)) <= rules.window_rate
    }
    if rates:
        daily = -math.expm1(-24 * max(calm_rate(rules), *rates.values()))
        yield Finding(
            code="alert_mild",
            severity="info",
            cause=f"No window is opened for the official alert: {words.listed(list(rates))}.",
            consequence=f"The chance of losing the grid in a day of it is put at {words.chance(daily)}.",
            action="If such weather brings outages here, give it a rate under islanding.event_rates.",
        )


def about_later_storm(survival: Survival) -> Iterator[Finding]:
    """The likeliest window after the plan whose outage may well outlast the fuel, or meet a unit out of service."""
    data, risk = survival.timeline.data, survival.timeline.data.risk
    starts = (first for first, _ in risk.spans[len(risk.windows) :])
    ahead = dict(zip(starts, risk.later_windows, strict=True))
    steps = [first for first in ahead if first <= data.steps_in(24 * DAYS) and not data.whole_known_out[first]]
    if not (steps and data.critical_share.any() and (data.site.tanks.named or data.site.outages)):
        return
    system = system_of(survival.timeline)
    system.delivered_kwh = system.delivered_kwh - forced_burn_kwh(data, system, steps)
    for first in sorted(steps, key=lambda first: -ahead[first].probability):
        window, long_hours = ahead[first], float(risk.repairs.hours(first, 1 - SURE))
        run = _as_left(system, first, long_hours)
        hours = float(lasting(system, run).hours_after_wait[0])
        if hours >= long_hours - INSTANT_HOURS:
            continue
        order = fuel_to_order(system, run, int(run.stop[0])) if system.limited.any() else {}
        out = words.out_of_service(data, window.start + timedelta(hours=hours))
        if order or out:
            yield Finding(
                code="fuel_for_storm" if order else "work_in_storm",
                severity="warning",
                cause=f"The grid may fail from {words.clock(data, window.start)} ({words.chance(window.probability)}), "
                f"and one such outage in ten lasts {words.duration(long_hours, up=True)} or more.{out}",
                consequence=f"On what is left by then, critical load would last {words.duration(hours)}.",
                action=(MOVE_WORK * bool(out) + " ".join(_to_order(data, run, order))).strip(),
                start=window.start,
                end=window.end,
                subjects=tuple(order),
            )
            return


def _as_left(system: System, first: int, hours: float) -> Runs:
    """An outage from this step, with what the known ones between the plan's end and then have used."""
    run, known = Runs.starting(system, first, hours), np.flatnonzero(system.known_out[system.steps : first])
    if len(known):
        before = Runs.starting(system, system.steps + known[0], 1)
        before.rule[:], before.ordinary[:], before.stop[:] = lasting(system, before).rule, True, first
        left = march(system, before, stop=first)
        run.store_kwh[:] = np.minimum(run.store_kwh, left.store_kwh)
        run.fuel_kwh[:] = system.refilled(left.fuel_kwh, system.delivered_kwh[first, :, None])
    return run


def _to_order(data: PlanData, run: Runs, order: dict[str, float]) -> list[str]:
    tanks = data.site.tanks
    room_kwh = dict(zip(tanks.names, tanks.size_kwh - run.fuel_kwh[:-1, 0].clip(max=1e12), strict=True))
    fits = {name: kwh for name in order if (kwh := min(order[name], room_kwh[name])) >= 1}
    each = words.listed(f"{tanks.told(name, kwh)} for {name}" for name, kwh in fits.items())
    more = ["A full tank is not enough: arrange a refill for the outage."] * (fits != order)
    return [f"Order {each}, to arrive before then."] * bool(fits) + more
