"""The charging sessions to expect, from a charger log."""

import numpy as np
import pandas as pd

from engine.forecast.history.days import day_and_minute, weekday, window
from engine.forecast.horizon import DAY, from_wall_clock

_HALF_LIFE_DAYS = 14.0
_OTHER_WEEKDAY_WEIGHT = 0.3


def forecast_sessions(
    log: pd.DataFrame, start: pd.Timestamp, end: pd.Timestamp, timezone: str, *, before: pd.Timestamp | None = None
) -> pd.DataFrame:
    """Sessions expected to arrive from `start` until `end`, from those that had ended by `before` (default: `start`).

    Each day gets the usual number and energy of days like it, as real sessions drawn evenly over the arrival times.
    They keep the log's other columns.
    """
    before = start if before is None else before
    past = log[log["departure"] <= before].reset_index(drop=True)
    if past.empty:
        return past
    day, minute = day_and_minute(pd.DatetimeIndex(past["arrival"]), timezone)
    first, last, today = day_and_minute(pd.DatetimeIndex([start, end, before]), timezone)[0]
    chosen = window(day, int(first))
    # The latest day lacks the vehicles that were still plugged in, and would pull the count down.
    days = chosen.days[chosen.days < min(today - 1, day.max())]
    days = days if len(days) >= 7 else chosen.days
    recency = np.ones(len(days)) if chosen.seasonal else 0.5 ** ((days[-1] - days) / _HALF_LIFE_DAYS)
    expected = []
    for target in np.arange(first, last + 1):
        alike = (weekday(days) >= 5) == (weekday(target) >= 5)
        weights = recency * np.where(weekday(days) == weekday(target), 1, _OTHER_WEEKDAY_WEIGHT * alike)
        weights = weights if weights.any() else recency
        weight = pd.Series(weights / weights.sum(), days).reindex(day, fill_value=0).to_numpy()
        expected.append(_typical_day(past, minute, weight, int(target), timezone))
    sessions = pd.concat(expected)
    return sessions[(sessions["arrival"] >= start) & (sessions["arrival"] < end)].reset_index(drop=True)


def _typical_day(past: pd.DataFrame, minute: np.ndarray, weight: np.ndarray, day: int, timezone: str) -> pd.DataFrame:
    """`weight` is the number of times that each past session is expected on the day."""
    count = round(weight.sum())
    if not count:
        return past.iloc[:0]
    pool = np.flatnonzero(weight)
    pool = pool[np.argsort(minute[pool], kind="stable")]
    length = past["departure"] - past["arrival"]
    days_long = (length / DAY).to_numpy()
    position = (np.cumsum(weight[pool]) - weight[pool] / 2) / weight.sum()
    picks = []
    for number in range(count):
        group = pool[(position >= number / count) & (position < (number + 1) / count)]
        if not len(group):
            group = pool[[np.abs(position - (number + 0.5) / count).argmin()]]
        group = group[np.argsort(days_long[group], kind="stable")]
        # The golden ratio walks evenly over short and long stays; always the middle one would lose both.
        share = (0.5 + number * 0.618034) % 1
        picks.append(group[np.searchsorted(np.cumsum(weight[group]), share * weight[group].sum())])
    sessions = past.iloc[picks].reset_index(drop=True)
    arrival = pd.Series(from_wall_clock(pd.to_datetime(day * 1440 + minute[picks], unit="m"), timezone))
    drawn_kwh = sessions["energy_kwh"].sum()
    scale = np.nansum(weight * past["energy_kwh"].to_numpy(float)) / drawn_kwh if drawn_kwh else 1.0
    return sessions.assign(
        arrival=arrival, departure=arrival + length.to_numpy()[picks], energy_kwh=sessions["energy_kwh"] * scale
    )
