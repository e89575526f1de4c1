"""The week's outlook: storm risk by day, since fuel is ordered days ahead."""

import datetime as dt
import math

import numpy as np

from engine.forecast.horizon import midnight
from engine.forecast.schema import Forecast
from engine.risk.rates import calm_rate
from engine.risk.schema import DayRisk
from engine.risk.windows import Risk, overlap
from engine.site.schema import Site

DAYS = 7
# A breeze lifts the failure rate a little on most days.
MUCH_RAISED = 3


def week_ahead(site: Site, forecast: Forecast, risk: Risk) -> tuple[DayRisk, ...]:
    """The first day counts from the plan's start."""
    if not site.has_grid:
        return ()
    whole, zone = forecast.whole, site.settings.timezone
    today, gust = forecast.start.tz_convert(zone).date(), whole.series["gust_m_s"].to_numpy(float)
    # A service stamps a gust at its hour's end, so the last day of its forecast may lack an hour.
    days, spared = [], forecast.steps_per_hour
    rules, alerted = site.settings.islanding, np.zeros(len(gust), bool)
    for alert in whole.alerts.itertuples() if rules.use_weather else ():
        alerted |= overlap(whole, alert.start, alert.end) > 0
    for number in range(DAYS):
        start, end = (midnight(today + dt.timedelta(days=number + more), zone) for more in (0, 1))
        steps = (whole.times >= start) & (whole.times < end)
        windows = [one for one in (*risk.windows, *risk.later_windows) if one.start < end and start < one.end]
        blind = np.isnan(gust[steps])
        days.append(
            DayRisk(
                start=max(start, forecast.start),
                end=end,
                probability=-math.expm1(-risk.rate[steps].sum() * forecast.step_hours),
                gust_m_s=None if blind.all() else float(np.nanmax(gust[steps])),
                reason=max(windows, key=lambda one: one.probability).reason if windows else "",
                window=bool(windows),
                known=rules.use_weather and not (blind.all() or blind.sum() > spared),
                raised=bool(alerted[steps].any() or (risk.rate[steps] - MUCH_RAISED * calm_rate(rules)).sum() > 0),
            )
        )
    return tuple(days)
