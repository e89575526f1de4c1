"""The time grid of a plan."""

import datetime as dt
from dataclasses import dataclass, replace
from functools import cached_property

import pandas as pd

from engine.errors import refuse
from engine.forecast.schema import LOOK_AHEAD_HOURS
from engine.site.settings import LONGEST_OUTAGE_HOURS

# Every step and every zone's offset is a multiple of this. Inputs are put on it first and averaged last,
# so that energy and cost do not depend on the plan's step.
QUARTER = pd.Timedelta(minutes=15)
HOUR = pd.Timedelta(hours=1)
DAY = pd.Timedelta(days=1)
MAX_DAYS = 14
YEARS = range(1980, 2200)


@dataclass(frozen=True)
class Horizon:
    """The plan from `start` to `end`, in UTC, and a look-ahead after it."""

    start: pd.Timestamp
    end: pd.Timestamp
    step_minutes: int
    timezone: str
    look_ahead_hours: int = LOOK_AHEAD_HOURS

    @property
    def step(self) -> pd.Timedelta:
        return pd.Timedelta(minutes=self.step_minutes)

    @property
    def steps(self) -> int:
        return (self.end - self.start) // self.step

    @property
    def far_end(self) -> pd.Timestamp:
        return self.end + self.look_ahead_hours * HOUR

    @property
    def later(self) -> "Horizon":
        """The days after the look-ahead, as far as an outage is followed."""
        hours = LONGEST_OUTAGE_HOURS - self.look_ahead_hours
        return replace(self, start=self.far_end, end=self.far_end, look_ahead_hours=hours)

    @cached_property
    def times(self) -> pd.DatetimeIndex:
        return grid(self.start, self.far_end, self.step)

    @cached_property
    def quarters(self) -> pd.DatetimeIndex:
        return grid(self.start, self.far_end)


def horizon(
    timezone: str,
    step_minutes: int,
    date: dt.date | str | None = None,
    *,
    start: dt.datetime | None = None,
    end: dt.datetime | None = None,
    now: dt.datetime | None = None,
) -> Horizon:
    """The local day `date`, or else from `start` to the end of the day after it.

    `start` defaults to the next step after `now`; one inside a step moves back to that step's start. `end` replaces
    the end. Times without a zone are the site's.
    """
    step = pd.Timedelta(minutes=step_minutes)
    if date is not None and start is not None:
        raise refuse("Both a date and a start were given", "Give one of them")
    if date is not None:
        day = parse_day(date)
        first, last = midnight(day, timezone), midnight(day + dt.timedelta(days=1), timezone)
    else:
        moment = instant(start or now, timezone)
        day = parse_day(moment.tz_convert(timezone).date())
        first = moment - (moment - midnight(day, timezone)) % step
        if start is None and first < moment:
            first += step
        last = midnight(day + dt.timedelta(days=2), timezone)
    if end is not None:
        last = instant(end, timezone)
    if not first < last <= first + MAX_DAYS * DAY:
        raise refuse(f"A plan must end after its start, and within {MAX_DAYS} days of it", "Give another end")
    return Horizon(first, last + (first - last) % step, step_minutes, timezone)


def grid(start: pd.Timestamp, end: pd.Timestamp, step: pd.Timedelta = QUARTER) -> pd.DatetimeIndex:
    return pd.date_range(start, end - step, freq=step, name="time", unit="us")


def instant(moment: dt.datetime | None, timezone: str) -> pd.Timestamp:
    """In UTC; the present if None. A repeated clock time is its first, and a skipped one the moment of the change."""
    stamp = pd.Timestamp.now("UTC") if moment is None else pd.Timestamp(moment)
    if stamp.tzinfo is None:
        stamp = stamp.tz_localize(timezone, ambiguous=True, nonexistent="shift_forward")
    return stamp.tz_convert("UTC").as_unit("us")


def midnight(day: dt.date, timezone: str) -> pd.Timestamp:
    return instant(dt.datetime.combine(day, dt.time()), timezone)


def wall_clock(times: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    return pd.DatetimeIndex(times).tz_convert(timezone).tz_localize(None)


def from_wall_clock(clock: pd.DatetimeIndex, timezone: str) -> pd.DatetimeIndex:
    """`instant`, for many."""
    local = pd.DatetimeIndex(clock).tz_localize(timezone, ambiguous=[True] * len(clock), nonexistent="shift_forward")
    return local.tz_convert("UTC").as_unit("us")


def parse_day(date: dt.date | str) -> dt.date:
    if isinstance(date, str):
        try:
            date = dt.date.fromisoformat(date)
        except ValueError:
            raise refuse(f"{date!r} is not a date", "Write it as 2021-03-11") from None
    if date.year not in YEARS:
        raise refuse(f"The year {date.year} cannot be planned", f"Give a date from {YEARS[0]} to {YEARS[-1]}")
    return dt.date(date.year, date.month, date.day)
