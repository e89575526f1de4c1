"""Threats that hold no reserve in this plan, so that none passes without a word: mild alerts, and later storms."""

import math
from collections.abc import Iterator

from engine import words
from engine.assess.fuel_orders import fuel_to_order
from engine.assess.survival import INSTANT_HOURS, SURE, Survival
from engine.model.data import PlanData
from engine.outage.runs import Runs
from engine.outage.survival import lasting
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
    """The first window after the plan whose outage may well outlast the fuel, while there is time to order."""
    data, system = survival.timeline.data, survival.system
    if not (system.limited.any() and data.critical_share.any()):
        return
    risk, week = data.risk, system.steps_in(24 * DAYS)
    for (first, _), window in zip(risk.spans[len(risk.windows) :], risk.later_windows, strict=True):
        if first > week or system.known_out[first]:
            continue
        long_hours = float(risk.repairs.hours(first, 1 - SURE))
        run = Runs.starting(system, first, long_hours)
        hours = float(lasting(system, run).hours_after_wait[0])
        if hours < long_hours - INSTANT_HOURS and (order := fuel_to_order(system, run, int(run.stop[0]))):
            tanks = data.site.tanks
            room_kwh = dict(zip(tanks.names, tanks.size_kwh - run.fuel_kwh[:-1, 0].clip(max=1e12), strict=True))
            fits = {name: kwh for name in order if (kwh := min(order[name], room_kwh[name])) >= 1}
            each = words.listed(f"{tanks.told(name, kwh)} for {name}" for name, kwh in fits.items())
            action = f"Order {each}, to arrive before then. " * bool(fits)
            yield Finding(
                code="fuel_for_storm",
                severity="warning",
                cause=f"The grid may fail from {words.clock(data, window.start)} ({words.chance(window.probability)}), "
                f"and one such outage in ten lasts {words.duration(long_hours, up=True)} or more.",
                consequence=f"On the fuel that this plan leaves, critical load would last {words.duration(hours)}.",
                action=(
                    action + "A full tank is not enough: arrange a refill for the outage." * (fits != order)
                ).strip(),
                start=window.start,
                end=window.end,
                subjects=tuple(order),
            )
            return
