"""What no reserve answers, so that it does not pass without a word: mild alerts, and too little fuel for a storm."""

import math
from collections.abc import Iterator
from dataclasses import dataclass
from datetime import timedelta

import numpy as np

from engine import words
from engine.assess.fuel_orders import AMPLE_KWH, fuel_to_order
from engine.assess.grid_burn import forced_burn_kwh
from engine.assess.islanding import MOVE_WORK, RUNS_OUT
from engine.assess.simulation import system_of
from engine.assess.survival import INSTANT_HOURS, SURE, Survival
from engine.model.data import PlanData
from engine.outage.march import march
from engine.outage.runs import Runs
from engine.outage.survival import lasting
from engine.outage.system import System
from engine.records import Finding
from engine.risk.rates import alert_rate, calm_rate
from engine.risk.schema import Window
from engine.risk.threshold import alert_opens
from engine.risk.week import DAYS


def about_mild_alerts(data: PlanData) -> Iterator[Finding]:
    rules, forecast = data.settings.islanding, data.forecast
    if not (rules.use_weather and data.site.has_grid):
        return
    rates = {
        str(alert.event): alert_rate(alert.event, alert.severity, rules)
        for alert in forecast.alerts.itertuples()
        if not alert.start >= forecast.start + timedelta(days=DAYS)
        and not alert_opens(alert.event, alert.severity, rules)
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


@dataclass(frozen=True)
class _Short:
    """A window in which one outage in ten would outlast the site."""

    window: Window
    run: Runs
    outage_hours: float
    hours: float
    order_kwh: dict[str, float]
    """Empty where fuel does not help."""


def about_coming_storms(survival: Survival) -> Iterator[Finding]:
    """The first window that fuel can help sets an order's deadline, and the worst its amount."""
    data, risk = survival.timeline.data, survival.timeline.data.risk
    ahead = {
        first: window
        for (first, _), window in zip(risk.spans, (*risk.windows, *risk.later_windows), strict=True)
        if 0 < first <= data.steps_in(24 * DAYS) and not data.whole_known_out[first]
    }
    marked = bool(data.critical_share.any())
    if not (ahead and (data.site.tanks.named or marked)):
        return
    system = system_of(survival.timeline, all_critical=not marked)
    system.delivered_kwh = system.delivered_kwh - forced_burn_kwh(data, system, list(ahead))
    short = []
    for first, window in ahead.items():
        long_hours = float(risk.repairs.hours(first, 1 - SURE))
        run = _as_left(system, first, long_hours)
        if (hours := _hours(system, run, long_hours)) < long_hours - INSTANT_HOURS:
            short.append(_Short(window, run, long_hours, hours, _order_for(system, run, long_hours)))
    if fuelled := [one for one in short if one.order_kwh]:
        yield _about_fuel(data, system, fuelled)
    # The plan's own windows have findings of their own.
    rest = [one for one in short if one.window.start >= data.forecast.end and not one.order_kwh]
    if rest and marked:
        one = max(rest, key=lambda one: (bool(_work(data, one)), one.window.probability))
        yield (
            _told(data, "work_in_storm", one, "") if _work(data, one) else _told(data, "storm_outlasts", one, RUNS_OUT)
        )


def _about_fuel(data: PlanData, system: System, storms: list[_Short]) -> Finding:
    soonest, worst = storms[0], max(storms, key=lambda one: sum(one.order_kwh.values()))
    tanks = dict.fromkeys(name for one in storms for name in one.order_kwh)
    action = _to_order(data, soonest.run, {name: max(one.order_kwh.get(name, 0) for one in storms) for name in tanks})
    if sum(worst.order_kwh.values()) > 1.05 * sum(soonest.order_kwh.values()):
        action.append(f"That allows for the worse storm from {words.clock(data, worst.window.start)}.")
    if not _fuel_is_enough(system, worst):
        action.append("Fuel alone is not enough: run a drill to see what else runs out.")
    return _told(data, "fuel_for_storm", soonest, " ".join(action), tuple(tanks))


def _shrunk(system: System, run: Runs, hours: float) -> tuple[Runs, float]:
    """A long outage of a late storm outruns the simulator. It then gets that share of its energy, and of its hours."""
    share, part, floor = min(float(run.hours_to(system, np.inf)[0]) / hours, 1), run.take([0]), system.stores.floor_kwh
    part.fuel_kwh[:] *= share
    part.store_kwh[:] -= (1 - share) * (run.store_kwh - floor).clip(0)
    return part, share


def _hours(system: System, run: Runs, outage_hours: float) -> float:
    hours, (part, share) = float(lasting(system, run).hours_after_wait[0]), _shrunk(system, run, outage_hours)
    if share < 1 and hours >= share * outage_hours - INSTANT_HOURS:
        return max(hours, float(lasting(system, part).hours_after_wait[0]) / share)
    return hours


def _order_for(system: System, run: Runs, outage_hours: float) -> dict[str, float]:
    part, share = _shrunk(system, run, outage_hours)
    order = fuel_to_order(system, part, int(part.stop[0]), share == 1) if system.limited.any() else {}
    return {name: kwh / share for name, kwh in order.items()}


def _fuel_is_enough(system: System, short: _Short) -> bool:
    ample = short.run.take([0])
    ample.fuel_kwh[system.limited] = AMPLE_KWH
    return _hours(system, ample, short.outage_hours) >= short.outage_hours - INSTANT_HOURS


def _work(data: PlanData, short: _Short) -> str:
    return words.out_of_service(data, short.window.start + timedelta(hours=short.hours))


def _told(data: PlanData, code: str, short: _Short, action: str, tanks: tuple[str, ...] = ()) -> Finding:
    window, out = short.window, _work(data, short)
    load = "critical load" if data.critical_share.any() else "the load"
    return Finding(
        code=code,
        severity="warning",
        cause=f"The grid may fail from {words.clock(data, window.start)} ({words.chance(window.probability)}), "
        f"and one such outage in ten lasts {words.duration(short.outage_hours, up=True)} or more.{out}",
        consequence=f"On what is left by then, {load} would last {words.duration(short.hours)}.",
        action=(MOVE_WORK * bool(out) + action).strip(),
        start=window.start,
        end=window.end,
        subjects=tanks,
    )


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
    rest = [f"{tanks.told(name, kwh)} for {name}" for name in order if (kwh := order[name] - fits.get(name, 0)) >= 1]
    more = (
        [f"A full tank is not enough: arrange a further {words.listed(rest)}, to come in the outage."] if rest else []
    )
    return [f"Order {each}, to arrive before then."] * bool(fits) + more
