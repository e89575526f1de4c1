"""What the values themselves say against a reading, whatever the layout and whichever guess went wrong."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine.arrays import runs
from engine.forecast.readers.counters import looks_like_total, unchanged
from engine.forecast.readers.lengths import ZERO
from engine.forecast.readers.reading import Job, Reading
from engine.tables.times import zone_of

LIKE_THE_SUN = (
    "This may not be the load at all: it is nothing or negative every night, and rises and falls with the sun. "
    "If it is generation, export, or a net with its sign turned, do not plan on it."
)
_DAY_HOURS = 22
_UNIT_STEP = 100
_DARK_SHARE = 0.02
_LEAST_ROWS = 8
# Above the price caps of the markets that trade in these.
_DEAREST_PER_MWH = 5000
_DEAR_CURRENCIES = ("EUR", "USD", "GBP", "CHF", "AUD", "CAD", "NZD")


def _spans_units(load_kw: np.ndarray) -> bool:
    return bool(load_kw.max() > _UNIT_STEP * load_kw[load_kw > 0].min(initial=np.inf))


def _follows_sun(frame: pd.DataFrame, job: Job) -> bool:
    """Whether the mean day is one hump, with nothing drawn in the night around it."""
    times, zone = frame["time"], job.options.site_timezone
    if times.iloc[-1] - times.iloc[0] < pd.Timedelta(hours=_DAY_HOURS):
        return False
    hour = (times.dt.tz_convert(zone_of(zone)) if zone else times + (job.clock_offset or ZERO)).dt.hour.to_numpy()
    # An inverter writes no rows at night, so an hour without any counts as nothing.
    day = np.bincount(hour, frame["load_kw"].clip(lower=0), 24) / np.bincount(hour, minlength=24).clip(1)
    # Times in UTC do not tell night from noon, at which the import beside PV rests. That import is long and flat.
    is_local = zone or abs(job.clock_offset or ZERO) > ZERO
    if (not 8 <= day.argmax() <= 16) if is_local else "export_kw" in frame:
        return False
    day = np.roll(day, -day.argmin())
    lit = runs(day > _DARK_SHARE * day.max())
    if len(lit) != 1 or not 3 <= len(hump := day[slice(*lit[0])] / day.max()) <= 19:
        return False
    return bool(max(hump[0], hump[-1]) < 0.7 and (is_local or (len(hump) <= 15 and hump.mean() < 0.75)))


def doubts(reading: Reading, job: Job) -> Iterator[str]:
    frame, hours = reading.frame, reading.durations.to_numpy() / np.timedelta64(1, "h")

    def since(rows: np.ndarray | pd.Series) -> str:
        return f"for {hours[rows].sum():,.0f} h, first at {frame['time'][rows].iloc[0]:%Y-%m-%dT%H:%MZ}"

    if "load_kw" in frame and _follows_sun(frame, job):
        yield LIKE_THE_SUN
    elif "load_kw" in frame and "export_kw" not in frame and (job.options.select or job.options.column):
        idle = frame["load_kw"].eq(0)
        if idle.mean() > 0.01 and not any("export" in text for text in reading.warnings):
            yield f"The chosen load is zero {since(idle)}. If the file has export for that time, it was left out."
    elif list(frame.columns.drop("load_kvar", errors="ignore")) == ["time", "load_kw"] and frame["load_kw"].eq(0).any():
        zero, times = frame["load_kw"].eq(0), frame["time"]
        slots = zero.groupby(times - times.dt.floor("D")).agg(["mean", "size"])
        if 0 < ((slots["mean"] > 0.9) & (slots["size"] >= 3)).sum() < len(slots):
            yield f"The load is zero at the same hours every day, {since(zero)}. A register or export may be absent."
    for name in ("load_kw", "ghi_w_m2"):
        values = frame[name].dropna().to_numpy() if name in frame else np.zeros(0)
        was_asked = name == "load_kw" and "Wh" in reading.unit
        if len(values) > 24 and not was_asked and looks_like_total(values):
            yield f"{name} only rises, like a running total, but each value was read as its own interval's."
    for name in ("price_per_mwh", "gust_m_s", "wind_m_s", "ghi_w_m2"):
        if name in frame and frame[name].nunique() > 10:
            still, zero = unchanged(frame[name].to_numpy(), hours, _DAY_HOURS), frame[name].eq(0).to_numpy()
            if (dead := still & zero).any():
                yield f"{name} is zero {since(dead)}. That was kept; if it stands for no value, empty those cells."
            # A tariff may be flat, and a coarse forecast repeats itself throughout.
            is_lively = name != "price_per_mwh" and frame[name][~still & ~zero].diff().eq(0).mean() < 0.5
            if is_lively and (stuck := still & ~zero).any():
                yield f"{name} never changes {since(stuck)}. That was kept; if the sensor was stuck, empty those cells."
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
