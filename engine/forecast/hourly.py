"""A forecast with shorter steps, as hours from its start."""

from dataclasses import replace

import numpy as np
import pandas as pd

from engine.forecast.schema import Forecast

# A threat in any part of an hour is that hour's. So is an estimate.
WORST = ("gust_m_s", "weather_code")


def by_the_hour(forecast: Forecast) -> Forecast:
    """Its plan ends with the hour in which the given one ends."""
    whole, per_hour = forecast.whole, forecast.steps_per_hour
    steps = -(-forecast.steps // per_hour)
    known = max(len(forecast.times) // per_hour, steps)

    def merged(table: pd.DataFrame) -> pd.DataFrame:
        hours = table.groupby(np.arange(len(table)) // per_hour)
        worst = [name for name in table if name in WORST or table[name].dtype == bool]
        return hours.mean().assign(**hours[worst].max()).set_axis(table.index[::per_hour])

    series, available = merged(whole.series), merged(whole.available_kw)
    members = forecast.gust_members
    return replace(
        forecast,
        series=series[:known],
        available_kw=available[:known],
        later_series=series[known:],
        later_available_kw=available[known:],
        gust_members=members.resample("h", origin=forecast.start).max() if len(members) else members,
        steps=steps,
        step_minutes=60,
    )
