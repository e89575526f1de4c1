"""From a source's own intervals to quarter hours, and from those to the plan's steps."""

import numpy as np
import pandas as pd

from engine.forecast.horizon import QUARTER, Horizon

_FREEZING_CODES = (56, 57, 66, 67)
_THUNDER_CODES = (95, 96, 99)
_PEAKS = ("gust_m_s", "weather_code")
_QUARTER_S = QUARTER.total_seconds()


def to_quarters(frame: pd.DataFrame, durations: pd.Series, quarters: pd.DatetimeIndex) -> pd.DataFrame:
    """Each quarter hour's time-weighted mean, or its worst gust and weather; NaN if under half of it is known.

    `frame` is in a plain layout, sorted by `time`.
    """
    begin = _seconds(frame["time"])
    finish = np.minimum(begin + durations.dt.total_seconds().to_numpy(), np.append(begin[1:], np.inf))
    wanted, places = np.unique(_seconds(quarters), return_inverse=True)
    # Pieces lie within one row and one quarter hour.
    edges = np.unique(np.concatenate([begin, finish, wanted, wanted + _QUARTER_S]))
    start, length = edges[:-1], np.diff(edges)
    row = np.searchsorted(begin, start, side="right") - 1
    quarter = np.searchsorted(wanted, start, side="right") - 1
    inside = (row >= 0) & (start < finish[row]) & (quarter >= 0) & (start < wanted[quarter] + _QUARTER_S)
    row, quarter, length = row[inside], quarter[inside], length[inside]

    columns = {}
    for name in frame.columns.drop("time"):
        values = frame[name].to_numpy(float, na_value=np.nan)[row]
        known = ~np.isnan(values)
        seconds = np.bincount(quarter[known], length[known], len(wanted))
        if name.startswith(_PEAKS):
            result = np.full(len(wanted), np.nan)
            np.fmax.at(result, quarter, _ranked(values) if name == "weather_code" else values)
            result = result % 100 if name == "weather_code" else result
        else:
            shares = length[known] / seconds[quarter[known]]
            result = np.bincount(quarter[known], values[known] * shares, len(wanted))
        columns[name] = np.where(seconds >= _QUARTER_S / 2, result, np.nan)[places]
    return pd.DataFrame(columns, quarters)


def to_steps(fine: pd.DataFrame, span: Horizon) -> pd.DataFrame:
    """A series by quarter hour as one by step. A flag holds for a step if it holds for any part of it."""
    steps = np.arange(len(fine)) // (span.step // QUARTER)
    if "weather_code" in fine:
        fine = fine.assign(weather_code=_ranked(fine["weather_code"].to_numpy()))
    how = {name: "max" if name in _PEAKS or fine[name].dtype == bool else "mean" for name in fine}
    coarse = fine.groupby(steps).agg(how).set_axis(span.times)
    return coarse.assign(weather_code=coarse["weather_code"] % 100) if "weather_code" in fine else coarse


def _ranked(codes: np.ndarray) -> np.ndarray:
    """WMO codes ordered by their threat to the grid: showers (80) must not hide freezing rain (66)."""
    return codes + 100 * np.isin(codes, _FREEZING_CODES) + 200 * np.isin(codes, _THUNDER_CODES)


def _seconds(times: pd.Series | pd.DatetimeIndex) -> np.ndarray:
    return pd.DatetimeIndex(times).as_unit("s").asi8.astype(float)
