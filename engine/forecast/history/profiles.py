"""Load and prices: a daily shape, plus the weekday's difference, the temperature's effect and the latest departure."""

from collections.abc import Callable

import numpy as np
import pandas as pd

from engine.forecast.history.days import LEAST_DAYS, RECENT_DAYS, Window, day_and_minute, weekday, window
from engine.forecast.horizon import DAY, HOUR

_SLOTS = 96
_HALF_LIFE_DAYS = 7.0
_SURPRISE_SLOTS = 8
_SURPRISE_HALF_LIFE_HOURS = 6.0
_HEATING_BELOW_C = 15.0
_COOLING_ABOVE_C = 20.0
_TRIAL_DAYS = 14


def forecast_load(
    history: pd.Series,
    times: pd.DatetimeIndex,
    timezone: str,
    *,
    temperature_c: pd.Series | None = None,
    before: pd.Timestamp | None = None,
) -> pd.Series:
    """The load at `times`, from the values of `history` stamped before `before` (default: the first of `times`).

    Series are indexed by interval start, at steps of an hour or less. `temperature_c` covers the past and `times`.
    """
    past = _past(history, times, before)
    return _project(past, times, timezone, temperature_c).clip(lower=min(past.min(), 0.0))


def forecast_prices(
    history: pd.Series, times: pd.DatetimeIndex, timezone: str, *, before: pd.Timestamp | None = None
) -> pd.Series:
    """As `forecast_load`. The rarest spikes are cut first, since they seldom return the next day."""
    past = _past(history, times, before)
    low, high = past[past.index > past.index[-1] - 56 * DAY].quantile([0.01, 0.99])
    return _project(past.clip(low, high), times, timezone, None)


def relative_error(
    forecast: Callable[..., pd.Series], history: pd.Series, times: pd.DatetimeIndex, timezone: str
) -> float | None:
    """The root-mean-square error over the mean size, had `forecast` been asked as far ahead on 14 earlier days.

    None where the history is too short to tell, or ends so long before `times` that no such trial can be made.
    """
    past = history[history.index < times[0]].dropna().sort_index()
    if past.empty or times[0] - past.index[-1] > RECENT_DAYS * DAY:
        return None
    last = past.index[-1]
    nearest = (times[-1] - last) // DAY + 1
    past = past[past.index > last - 100 * DAY]
    misses, sizes = [], []
    for days in range(nearest, nearest + _TRIAL_DAYS):
        before = last - days * DAY + pd.Timedelta(seconds=1)
        actual = past.reindex(times - days * DAY).dropna()
        if len(actual) and before - past.index[0] >= LEAST_DAYS * DAY:
            misses.append((forecast(past, actual.index, timezone, before=before) - actual).to_numpy())
            sizes.append(actual.abs().to_numpy())
    if len(misses) < 3 or not (size := np.concatenate(sizes).mean()):
        return None
    return float(np.sqrt(np.mean(np.concatenate(misses) ** 2)) / size)


def _past(history: pd.Series, times: pd.DatetimeIndex, before: pd.Timestamp | None) -> pd.Series:
    past = history[history.index < (times[0] if before is None else before)].dropna().sort_index()
    if past.empty:
        raise ValueError("the history holds no value from before the forecast")
    return past


def _project(past: pd.Series, times: pd.DatetimeIndex, timezone: str, temperature_c: pd.Series | None) -> pd.Series:
    day, minute = day_and_minute(times, timezone)
    slot = minute // 15
    chosen = window(day_and_minute(past.index, timezone)[0], int(day[0]))
    values = _by_day(past, timezone, chosen)
    expected = np.zeros(len(times))

    if temperature_c is not None:
        degrees = _degrees(_by_day(temperature_c.dropna(), timezone, chosen))
        response = _temperature_response(values, degrees)
        # Where the temperature is unknown it is taken to be the usual one, and so has no effect.
        usual = np.stack([_mean(part) for part in degrees])
        values = values - np.tensordot(response, np.nan_to_num(degrees - usual[:, None]), 1)
        expected += response @ np.nan_to_num(_degrees(temperature_c.reindex(times).to_numpy(float)) - usual[:, slot])

    effects = _weekday_effects(values, chosen)
    values = values - effects[weekday(chosen.days)]
    weights = None if chosen.seasonal else 0.5 ** ((chosen.last - chosen.days) / _HALF_LIFE_DAYS)
    shape = _mean(values, weights)
    expected += np.where(np.isnan(shape), np.nanmean(shape), shape)[slot] + effects[weekday(day), slot]
    if not chosen.seasonal:
        hours_ahead = ((times - past.index[-1]) / HOUR).to_numpy()
        expected += _carry_over(values - shape, day - chosen.first, slot, hours_ahead)
    return pd.Series(expected, times)


def _by_day(series: pd.Series, timezone: str, chosen: Window) -> np.ndarray:
    """Days by quarter hours of the local clock. An hourly value fills its hour."""
    day, minute = day_and_minute(series.index, timezone)
    inside = (day >= chosen.first) & (day <= chosen.last)
    cell = (day[inside] - chosen.first) * _SLOTS + minute[inside] // 15
    size = len(chosen.days) * _SLOTS
    count = np.bincount(cell, minlength=size)
    means = np.bincount(cell, series.to_numpy(float)[inside], size) / np.where(count, count, np.nan)
    slots_per_value = int(np.median(np.diff(np.flatnonzero(count)))) if np.count_nonzero(count) > 1 else 1
    if slots_per_value > 1:
        means = pd.Series(means).ffill(limit=min(slots_per_value, 4) - 1).to_numpy()
    # Beside a column that is logged more coarsely, some quarters are never known. The rest of their hour stands in.
    quarters = means.reshape(-1, 4).T
    by_hour = np.repeat(_mean(quarters), 4).reshape(-1, _SLOTS)
    means = means.reshape(-1, _SLOTS)
    return np.where(np.isnan(means).all(axis=0), by_hour, means)


def _mean(values: np.ndarray, weights: np.ndarray | None = None) -> np.ndarray:
    """Over days, of what is known."""
    weight = ~np.isnan(values) * (1.0 if weights is None else weights[:, None])
    total = weight.sum(axis=0)
    return (np.nan_to_num(values) * weight).sum(axis=0) / np.where(total > 0, total, np.nan)


def _weekday_effects(values: np.ndarray, chosen: Window) -> np.ndarray:
    """Seven days by slots: working days against the weekend, then each day's own difference if it beats noise."""
    starts = np.clip(np.arange(len(values)) - 3, 0, max(len(values) - 7, 0))
    departure = values - np.stack([_mean(values[start : start + 7]) for start in starts])
    days = weekday(chosen.days)
    effects = np.zeros((7, _SLOTS))
    for group in ((0, 1, 2, 3, 4), (5, 6)):
        common = np.nan_to_num(_mean(departure[np.isin(days, group)]))
        for day in group:
            own = departure[days == day] - common
            own = own[~np.isnan(own).all(axis=1)]
            effects[day] = common
            if len(own) > 1:
                mean = _mean(own)
                signal, noise = np.nanmean(mean**2), np.nanmean((own - mean) ** 2) / (len(own) - 1)
                effects[day] += np.nan_to_num(mean) * (1 - noise / signal if signal > noise else 0)
    return effects


def _degrees(temperature_c: np.ndarray) -> np.ndarray:
    return np.maximum(np.stack([_HEATING_BELOW_C - temperature_c, temperature_c - _COOLING_ABOVE_C]), 0)


def _temperature_response(values: np.ndarray, degrees: np.ndarray) -> np.ndarray:
    """Load per degree of heating and of cooling, from week-to-week changes, which hold no weekday and little season."""
    change = (values[7:] - values[:-7]).ravel()
    causes = (degrees[:, 7:] - degrees[:, :-7]).reshape(2, -1)
    known = ~np.isnan(change + causes.sum(axis=0))
    if known.sum() < LEAST_DAYS * _SLOTS:
        return np.zeros(2)
    change, causes = change[known], causes[:, known]
    # The ridge keeps a few barely warm hours from setting the response to a heat wave.
    response = np.linalg.solve(causes @ causes.T + 0.1 * len(change) * np.eye(2), causes @ change).clip(0)
    explained = 1 - np.sum((change - response @ causes) ** 2) / max(np.sum(change**2), 1e-12)
    return response if explained > 0.2 else np.zeros(2)


def _carry_over(departure: np.ndarray, day: np.ndarray, slot: np.ndarray, hours_ahead: np.ndarray) -> np.ndarray:
    """What is left of the last day's departure from the shape, and of the last two hours' surprise on top of that."""
    earlier, later = departure[:-1], departure[1:]
    persistence = float(np.clip(np.nansum(earlier * later) / max(np.nansum(earlier**2), 1e-12), 0, 0.95))
    latest = len(departure) - 1 - np.argmax(~np.isnan(departure[::-1]), axis=0)
    carried = np.nan_to_num(departure[latest, np.arange(_SLOTS)])[slot] * persistence ** np.abs(day - latest[slot])
    surprises = (later - persistence * earlier).ravel()
    last = np.flatnonzero(~np.isnan(later.ravel()))[-_SURPRISE_SLOTS:]
    surprise = np.nan_to_num(surprises[last]).sum() / _SURPRISE_SLOTS
    return carried + surprise * 0.5 ** (np.abs(hours_ahead) / _SURPRISE_HALF_LIFE_HOURS)
