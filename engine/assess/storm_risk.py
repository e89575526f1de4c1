"""Official alerts that open no window, so that none passes without a word."""

import math
from collections.abc import Iterator

from engine import words
from engine.model.data import PlanData
from engine.records import Finding
from engine.risk.rates import alert_rate, calm_rate
from engine.risk.threshold import opening_rate


def about_mild_alerts(data: PlanData) -> Iterator[Finding]:
    rules, forecast = data.settings.islanding, data.forecast
    if not (rules.use_weather and data.site.has_grid):
        return
    rates = {
        str(alert.event): rate
        for alert in forecast.alerts.itertuples()
        if not alert.start >= forecast.end
        and (rate := alert_rate(alert.event, alert.severity, rules)) <= opening_rate(rules)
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
