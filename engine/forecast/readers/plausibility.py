"""What the values themselves say against a reading, whatever the layout and whichever guess went wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine.forecast.readers.counters import looks_like_total, unchanged
from engine.forecast.readers.reading import Reading

_DAY_HOURS = 22
_UNIT_STEP = 100
_LEAST_ROWS = 8
# Above the price caps of the markets that trade in these.
_DEAREST_PER_MWH = 5000
_DEAR_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD")


def _spans_units(load_kw: np.ndarray) -> bool:
    return bool(load_kw.max() > _UNIT_STEP * load_kw[load_kw > 0].min(initial=np.inf))


def doubts(reading: Reading) -> Iterator[str]:
    frame, hours = reading.frame, reading.durations.to_numpy() / np.timedelta64(1, "h")

    def since(rows: np.ndarray | pd.Series) -> str:
        return f"for {hours[rows].sum():,.0f} h, first at {frame['time'][rows].iloc[0]:%Y-%m-%dT%H:%MZ}"

    for name in ("load_kw", "ghi_w_m2"):
        values = frame[name].dropna().to_numpy() if name in frame else np.zeros(0)
        was_asked = name == "load_kw" and "Wh" in reading.unit
        if len(values) > 24 and not was_asked and looks_like_total(values):
            yield f"{name} only rises, like a running total, but each value was read as its own interval's."
    for name in ("price_per_mwh", "gust_m_s", "wind_m_s", "ghi_w_m2"):
        if name in frame and frame[name].nunique() > 10:
            dead = unchanged(frame[name].to_numpy(), hours, _DAY_HOURS) & frame[name].eq(0).to_numpy()
            if dead.any():
                yield f"{name} is zero {since(dead)}. That was kept; if it stands for no value, empty those cells."
    # Most files are spared the grouping by day.
    if "load_kw" in frame and len(kw := frame["load_kw"].to_numpy()) >= 2 * _LEAST_ROWS and _spans_units(kw):
        used = frame[frame["load_kw"] > 0]
        days = used["load_kw"].groupby(used["time"].dt.floor("D")).agg(["median", "max", "size"])
        days = days[days["size"] >= _LEAST_ROWS]
        if days["median"].max() > _UNIT_STEP * days["max"].min():
            high, low = days["median"].idxmax(), days["max"].idxmin()
            yield f"The load of {high:%Y-%m-%d} is over {_UNIT_STEP} times that of {low:%Y-%m-%d}: the unit may change."
    if reading.currency in _DEAR_CURRENCIES and (usual := frame["price_per_mwh"].median()) > _DEAREST_PER_MWH:
        yield f"The usual price is {usual:,.0f} {reading.currency} per MWh, so its unit may be wrong."
    if "gust_m_s" in frame and "wind_m_s" in frame:
        weaker = frame["gust_m_s"] < 0.8 * frame["wind_m_s"] - 0.5
        if weaker.sum() > max(2, 0.1 * frame["gust_m_s"].count()):
            yield f"The gusts are below the mean wind {since(weaker)}, so a column, a unit or a sensor is wrong."
