"""TMY3 and EPW files, through pvlib: a year stitched from the months of several, in standard time, hour ending."""

import calendar
import io
import re
from dataclasses import replace

import pandas as pd

from engine.forecast.readers.lengths import HOUR
from engine.forecast.readers.reading import Job, Reading
from engine.forecast.readers.timeline import Series
from engine.forecast.readers.weather import QUANTITIES
from engine.tables import limits

_COLUMNS = {"wind_speed": "wind_m_s", "ghi": "ghi_w_m2", "temp_air": "temperature_c"}
_MISSING = {"wind_m_s": (999, -9900), "ghi_w_m2": (9999, -9900), "temperature_c": (99.9, -9900)}


def typical_layout(head: str) -> str | None:
    if re.match(r'(?i)"?LOCATION"?[,;\t]', head) and "DESIGN CONDITIONS" in head.upper():
        return "EPW"
    return "TMY3" if re.search(r"(?i)Date \(MM/DD/YYYY\)\W+Time \(HH:MM\)\W+ETR", head) else None


def read_typical_year(text: str, layout: str, job: Job) -> Reading:
    from pvlib import iotools  # takes a second to import

    limits.check(text.count("\n"), limits.MAX_ROWS, "rows", job.name)
    stream = io.StringIO(re.sub(r"(?m)^[, \t]*\n", "", text))
    try:
        if layout == "EPW":
            data, place = iotools.read_epw(stream)
            days, hours = pd.to_datetime(data[["year", "month", "day"]]), data["hour"]
        else:
            data, place = iotools.read_tmy3(stream, map_variables=True)
            days = pd.to_datetime(data["Date (MM/DD/YYYY)"], format="%m/%d/%Y")
            hours = data["Time (HH:MM)"].str.partition(":")[0].astype(int)
        frame = data[list(_COLUMNS)].rename(columns=_COLUMNS).astype(float).reset_index(drop=True)
        wall = pd.Series(days.to_numpy() + (hours.to_numpy() - 1) * HOUR.to_timedelta64())
        offset = pd.Timedelta(hours=float(place["TZ"]))
    except (ValueError, KeyError, IndexError, TypeError, AttributeError, OverflowError) as error:
        cause = f"This starts like {layout} but does not keep to that format ({str(error).partition(chr(10))[0][:120]})"
        raise job.refuse(cause, "Use the file as it was downloaded, not saved again from a spreadsheet") from None
    for name in frame:
        frame[name] = frame[name].mask(frame[name].isin(_MISSING[name]))
        if (bad := frame[name].notna() & ~frame[name].between(QUANTITIES[name].low, QUANTITIES[name].high)).any():
            raise job.refuse(f"{name} is outside what weather can be", "Correct it", f"data row {bad.idxmax() + 1}")
    frame = frame.assign(time=wall)[["time", *frame]].dropna(how="all", subset=list(_COLUMNS.values()))
    job.timezone = f"UTC{offset / HOUR:+g}, standard time all year"
    reading = job.reading(layout, frame, unit="wind in m/s, ghi in W/m², temperature in °C")
    return as_typical_year(reading, job, offset)


def as_typical_year(reading: Reading, job: Job, offset: pd.Timedelta = 0 * HOUR) -> Reading:
    """The reading's times are those of a clock that is `offset` ahead of UTC."""
    frame = reading.frame.assign(time=reading.frame["time"].dt.tz_localize(None))
    if year := job.option("year") or job.options.usual_year:
        frame = _in_year(frame, year)
    if frame.empty or frame["time"].duplicated().any():
        cause = f"This {reading.layout} file does not have one row for each hour"
        raise job.refuse(cause, "Use an hourly file of one year")
    frame["time"] = (frame["time"] - offset).dt.tz_localize("UTC").dt.as_unit("us")
    frame = frame.sort_values("time", ignore_index=True)
    facts = Series(frame, pd.Series(HOUR, index=frame.index).astype("timedelta64[us]")).facts()
    # The years between two months are no gap in the data.
    facts["gaps"] = tuple(gap for gap in facts["gaps"] if year or gap[1] - gap[0] < 23 * HOUR)
    warning = "This is a typical year, not a forecast: it has no gusts and foresees no storm."
    note = () if year else ("Each month keeps the year that it was taken from; --year moves them all to one.",)
    facts |= {"notes": reading.notes + note, "warnings": (*reading.warnings, warning)}
    return replace(reading, frame=frame, typical_year=True, **facts)


def _in_year(frame: pd.DataFrame, year: int) -> pd.DataFrame:
    """The same days and hours in `year`. A leap day that the file lacks repeats the day before."""
    time = frame["time"].dt
    parts = pd.DataFrame({"year": year, "month": time.month, "day": time.day, "hour": time.hour, "minute": time.minute})
    moved = frame.assign(time=pd.to_datetime(parts, errors="coerce")).dropna(subset="time")
    day = moved["time"].dt.day_of_year
    if calendar.isleap(year) and not day.eq(60).any():
        moved = pd.concat([moved, moved[day.eq(59)].assign(time=lambda rows: rows["time"] + 24 * HOUR)])
    return moved.reset_index(drop=True)
