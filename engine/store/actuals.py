"""Metered values, and how plans and forecasts compare with them."""

from collections.abc import Sequence
from contextlib import suppress
from datetime import date, datetime, timedelta
from functools import lru_cache
from pathlib import Path
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
from pydantic import AwareDatetime

from engine.errors import DaybreakError, refuse
from engine.records import Record
from engine.store.disk import Disk, signature
from engine.store.format import from_parquet, to_parquet
from engine.store.plans import Plans
from engine.store.schema import Entry

QUANTITIES = ("load_kw", "grid_kw", "pv_kw", "wind_kw", "price_per_mwh")
COMPARISON_COLUMNS = ["time", "quantity", "planned", "actual", "error"]
ERROR_COLUMNS = ["day", "plan", "quantity", "hours", "mean_actual", "bias", "mae"]
MINUTE = pd.Timedelta(minutes=1)
LONGEST_MINUTES = 60
_WANTED = f"Give time and any of {', '.join(QUANTITIES)}"


class Metered(Record):
    """Means over the interval that starts at `time`. Import from the grid is positive."""

    time: AwareDatetime
    load_kw: float | None = None
    grid_kw: float | None = None
    pv_kw: float | None = None
    wind_kw: float | None = None
    price_per_mwh: float | None = None


def as_frame(rows: Sequence[Metered]) -> pd.DataFrame:
    frame = pd.DataFrame([dict(row) for row in rows], columns=["time", *QUANTITIES])
    return frame.astype(dict.fromkeys(QUANTITIES, float)).assign(time=pd.to_datetime(frame["time"], utc=True))


def read_actuals(path: Path, timezone: str | None = None) -> pd.DataFrame:
    """A CSV or Excel file. Stamps without an offset are in `timezone`."""
    from engine.tables import read_table
    from engine.tables.grids import is_number
    from engine.tables.times import read_times

    table = read_table(path, expect=("time", *QUANTITIES))
    # A column of remarks is passed over. One of numbers may be a misspelt quantity.
    columns = [
        name
        for name, cells in table.frame.items()
        if name in QUANTITIES or (name != "time" and any(map(is_number, cells)))
    ]
    if table.find("time") is None or not columns:
        raise refuse("It needs a time column and a value column", _WANTED, table.name)
    if unknown := [table.titles[name] for name in columns if name not in QUANTITIES]:
        raise refuse(f"Unknown columns: {', '.join(unknown)}", _WANTED, table.name)
    times = read_times(table, "time", timezone=timezone)
    if times.isna().any():
        raise refuse("The time is empty", "", table.name, table.place(times.index[times.isna()][0], "time"))
    return pd.DataFrame({"time": times} | {name: table.numbers(name) for name in columns}).reset_index(drop=True)


def tidy(frame: pd.DataFrame, minutes: int | None, step_minutes: int, now: datetime) -> pd.DataFrame:
    """time, quantity, value, minutes. Rows last for their least spacing, and a lone row for one step."""
    names = [name for name in frame.columns if name != "time"]
    if "time" not in frame or set(names) - set(QUANTITIES):
        raise refuse(f"These columns cannot be read: {', '.join(map(str, frame.columns))}", _WANTED, "actuals")
    if not isinstance(frame["time"].dtype, pd.DatetimeTZDtype) or frame["time"].isna().any():
        raise refuse("Every row needs a time with a zone", "Write it as 2021-03-11T06:00:00Z", "actuals")
    for name in names:
        if frame[name].dtype.kind not in "fiu" or np.isinf(frame[name]).any():
            raise refuse("Every value must be a finite number", "", "actuals", f"column {name}")
    frame = frame.assign(time=frame["time"].dt.tz_convert("UTC").dt.as_unit("us").dt.round("min"))
    rows = frame.melt("time", names, "quantity").dropna().drop_duplicates().astype({"value": float})
    if rows.empty:
        raise refuse("There is no value to keep", _WANTED, "actuals")
    twice = rows[rows.duplicated(["time", "quantity"])]
    if len(twice):
        raise refuse(f"{twice['time'].iloc[0]:%Y-%m-%dT%H:%M:%SZ} has two different values", "Keep one", "actuals")
    if rows["time"].max() > now + 5 * MINUTE:
        cause = f"{rows['time'].max():%Y-%m-%dT%H:%M:%SZ} is in the future, so it cannot have been metered"
        raise refuse(cause, "Check the time zone", "actuals")
    if minutes is None:
        # By quantity, since hourly prices often sit beside quarter-hourly power.
        gaps = rows.sort_values("time").groupby("quantity")["time"].diff() / MINUTE
        lengths = gaps.groupby(rows["quantity"]).transform("min").fillna(step_minutes)
        return rows.assign(minutes=lengths.clip(upper=LONGEST_MINUTES).astype(int))
    if not 1 <= minutes <= LONGEST_MINUTES:
        raise refuse(f"An interval must last from 1 to {LONGEST_MINUTES} minutes", "", "actuals", "minutes")
    return rows.assign(minutes=minutes)


def add(disk: Disk, rows: pd.DataFrame) -> None:
    """Inside `writing`. A value sent again replaces the earlier one."""
    for month, new in rows.groupby(rows["time"].dt.strftime("%Y-%m")):
        path = disk.folder / "actuals" / f"{month}.parquet"
        both = pd.concat([_month(path), new]) if path.exists() else new
        disk.put(path, to_parquet(both.drop_duplicates(["time", "quantity"], keep="last").reset_index(drop=True)))


def between(disk: Disk, start: datetime, end: datetime) -> pd.DataFrame | None:
    """The rows that may touch this span, in the order in which they came."""
    first = start - LONGEST_MINUTES * MINUTE
    paths = sorted((disk.folder / "actuals").glob("*.parquet"))
    months = [_month(path) for path in paths if f"{first:%Y-%m}" <= path.stem <= f"{end:%Y-%m}"]
    return pd.concat(months, ignore_index=True) if months else None


def metered_power(disk: Disk, quantity: str, start: datetime, end: datetime) -> pd.DataFrame:
    """start, end, kw: the months that touch this span, oldest first. It is shared: do not change it."""
    paths = (disk.folder / "actuals" / f"{month}.parquet" for month in sorted({f"{start:%Y-%m}", f"{end:%Y-%m}"}))
    return _power_in(quantity, tuple((path, seen) for path in paths if (seen := signature(path))))


@lru_cache(maxsize=6)
def _power_in(quantity: str, files: tuple[tuple[Path, object], ...]) -> pd.DataFrame:
    """A damaged month must not stop the plans. The pages that show it say so."""
    months = []
    for path, _ in files:
        with suppress(DaybreakError):
            months.append(_month(path))
    if not months:
        return pd.DataFrame(columns=["start", "end", "kw"])
    rows = pd.concat(months, ignore_index=True)
    rows = rows[rows["quantity"] == quantity].sort_values("time")
    ends = rows["time"] + pd.to_timedelta(rows["minutes"], unit="min")
    return pd.DataFrame({"start": rows["time"], "end": ends, "kw": rows["value"]})


def planned_values(devices: pd.DataFrame, buses: pd.DataFrame, series: pd.DataFrame) -> pd.DataFrame:
    """What the meters would read if the plan were followed."""
    values = pd.DataFrame({"load_kw": buses.groupby("time")["load_kw"].sum()})
    for kind in ("grid", "pv", "wind"):
        if (devices["kind"] == kind).any():
            values[f"{kind}_kw"] = devices[devices["kind"] == kind].groupby("time")["p_kw"].sum()
    return values.assign(price_per_mwh=series["price_per_mwh"])


def forecast_values(devices: pd.DataFrame, series: pd.DataFrame, available_kw: pd.DataFrame) -> pd.DataFrame:
    values = series[["load_kw", "price_per_mwh"]].copy()
    for kind in ("pv", "wind"):
        names = devices.loc[devices["kind"] == kind, "device"].unique()
        if len(names):
            values[f"{kind}_kw"] = available_kw[list(names)].sum(axis=1)
    return values


def compare(expected: pd.DataFrame, step_minutes: int, rows: pd.DataFrame | None) -> pd.DataFrame:
    """A row for each step and quantity that was metered throughout. The error is actual less planned."""
    parts = []
    if rows is not None:
        length = len(expected) * step_minutes
        offsets = (rows["time"] - expected.index[0]) // MINUTE
        near = rows.assign(offset=offsets)[(offsets > -rows["minutes"]) & (offsets < length)]
        for quantity, metered in near[near["quantity"].isin(expected.columns)].groupby("quantity"):
            by_minute = np.full(length, np.nan)
            for offset, minutes, value in zip(metered["offset"], metered["minutes"], metered["value"], strict=True):
                by_minute[max(offset, 0) : offset + minutes] = value
            actual, planned = by_minute.reshape(-1, step_minutes).mean(axis=1), expected[quantity].to_numpy()
            columns = (expected.index, quantity, planned, actual, actual - planned)
            parts.append(pd.DataFrame(dict(zip(COMPARISON_COLUMNS, columns, strict=True))).dropna())
    return pd.concat(parts, ignore_index=True) if parts else pd.DataFrame(columns=COMPARISON_COLUMNS)


def forecast_errors(disk: Disk, plans: Plans, days: int) -> pd.DataFrame:
    by_day: dict[date, Entry] = {}
    for entry in sorted(plans.entries(), key=lambda entry: (entry.kind != "morning", entry.created)):
        if entry.kind != "what_if":
            by_day.setdefault(entry.start.astimezone(ZoneInfo(entry.timezone)).date(), entry)
    chosen = sorted(by_day.items())[-days:]
    metered = between(disk, chosen[0][1].start, chosen[-1][1].end) if chosen else None
    rows = []
    for day, entry in chosen if metered is not None else ():
        try:
            tables = plans.tables(entry.id, "devices", "forecast.series", "forecast.available_kw")
        except DaybreakError:
            continue
        forecast = forecast_values(*tables)
        forecast = forecast[forecast.index < min(entry.end, entry.start + timedelta(days=1))]
        for quantity, pairs in compare(forecast, entry.step_minutes, metered).groupby("quantity"):
            hours, error = len(pairs) * entry.step_minutes / 60, pairs["error"]
            rows.append((day, entry.id, quantity, hours, pairs["actual"].mean(), error.mean(), error.abs().mean()))
    return pd.DataFrame(rows, columns=ERROR_COLUMNS)


def _month(path: Path) -> pd.DataFrame:
    try:
        return from_parquet(path.read_bytes())
    except (OSError, ValueError) as error:
        raise DaybreakError(f"{path} cannot be read. Restore it from a backup, or delete it.") from error
