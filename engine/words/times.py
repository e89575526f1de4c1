"""Local times: on a page, and in the sentences of a plan."""

from __future__ import annotations

from collections.abc import Iterable
from dataclasses import dataclass
from datetime import UTC, datetime
from typing import TYPE_CHECKING
from zoneinfo import ZoneInfo

import pandas as pd

from engine.errors import refuse
from engine.words.sentences import listed

if TYPE_CHECKING:
    from engine.model.data import PlanData


def age(then: datetime, now: datetime) -> str:
    minutes = (now - then).total_seconds() / 60
    if minutes < 1:
        return "just now"
    if minutes < 90:
        return f"{minutes:.0f} min ago"
    return f"{minutes / 60:.0f} h ago" if minutes < 48 * 60 else f"{minutes / 1440:,.0f} days ago"


def stamp(time: datetime) -> str:
    """An instant for an address."""
    return time.astimezone(UTC).strftime("%Y-%m-%dT%H:%MZ")


@dataclass(frozen=True)
class Clock:
    """The site's wall clock. The hour that comes twice in autumn carries its zone's name."""

    zone: str

    def local(self, time: datetime) -> datetime:
        return datetime.fromtimestamp(time.timestamp(), ZoneInfo(self.zone))

    def time(self, time: datetime) -> str:
        local = self.local(time)
        twice = local.replace(fold=0).utcoffset() != local.replace(fold=1).utcoffset()
        return f"{local:%H:%M %Z}" if twice else f"{local:%H:%M}"

    def day_time(self, time: datetime) -> str:
        return f"{self.local(time):%a} {self.time(time)}"

    def date(self, time: datetime) -> str:
        local = self.local(time)
        return f"{local:%a} {local.day} {local:%b}"

    def full(self, time: datetime) -> str:
        return f"{self.date(time)} {self.local(time).year}, {self.time(time)}"

    def span(self, start: datetime, end: datetime, *, dated: bool = False) -> str:
        """Dates outside this year carry theirs."""

        def day(time: datetime) -> str:
            local = self.local(time)
            if not dated:
                return f"{local:%a}"
            return self.date(time) + ("" if local.year == datetime.now(local.tzinfo).year else f" {local.year}")

        last = end - pd.Timedelta(seconds=1)
        until = "24:00" if self.time(end) == "00:00" else self.time(end)
        if self.local(last).date() <= self.local(start).date():
            return f"{day(start)} {self.time(start)}–{until}"
        return f"{day(start)} {self.time(start)} – {day(last if until == '24:00' else end)} {until}"

    def field(self, time: datetime) -> str:
        """The value of a date-and-time field."""
        return f"{self.local(time):%Y-%m-%dT%H:%M}"

    def read(self, text: str, place: str, *, later: bool = False) -> datetime:
        """The instant that a field or an address means. Of an hour that comes twice: the first, or the `later`."""
        try:
            time = datetime.fromisoformat(text)
            if not 1970 <= time.year <= 2200:
                raise ValueError
        except ValueError:
            raise refuse(f"'{text}' is not a date and time", "Write it like 2026-03-11T14:00", place=place) from None
        if time.tzinfo is None:
            wall, time = time, time.replace(tzinfo=ZoneInfo(self.zone), fold=int(later))
            if self.local(time).replace(tzinfo=None) != wall.replace(microsecond=self.local(time).microsecond):
                raise refuse(f"The clocks skip {wall:%H:%M} on that day", "Choose another time", place=place)
        return time.astimezone(UTC)


def is_far(data: PlanData, time: datetime) -> bool:
    """So far off that a weekday alone could be taken for the wrong week."""
    zone = data.settings.timezone
    return abs((pd.Timestamp(time).tz_convert(zone).date() - data.forecast.start.tz_convert(zone).date()).days) > 5


def clock(data: PlanData, time: datetime, dated: bool = False) -> str:
    """Local time, with the weekday unless the plan and the time lie within one day."""
    forecast, local = data.forecast, pd.Timestamp(time).tz_convert(data.settings.timezone)
    if dated or is_far(data, time):
        return f"{local:%a} {local.day} {local:%b %H:%M}"
    days = {moment.tz_convert(local.tz).date() for moment in (forecast.start, forecast.end - forecast.step, local)}
    return f"{local:%H:%M}" if len(days) == 1 else f"{local:%a %H:%M}"


def periods(data: PlanData, times: Iterable[datetime], length: pd.Timedelta | None = None) -> str:
    """Such as "07:00–09:00 and 18:00–19:00", for steps that start at these times."""
    length, spans = length or data.forecast.step, list[list[datetime]]()
    for time in sorted(times):
        if spans and spans[-1][1] >= time:
            spans[-1][1] = time + length
        else:
            spans.append([time, time + length])

    def until(start: datetime, end: datetime) -> str:
        first, last = (pd.Timestamp(time).tz_convert(data.settings.timezone) for time in (start, end))
        days = (last.date() - first.date()).days
        if days == 1 and last.hour == last.minute == 0:
            return "24:00"
        return f"{last:%a %H:%M}" if days else f"{last:%H:%M}"

    return listed([f"{clock(data, a)}–{until(a, b)}" for a, b in spans], others="more periods")


def out_of_service(data: PlanData, time: datetime) -> str:
    """A sentence that follows another, on the devices that are to be out at this time."""
    devices, soon = {device.name for device in data.site.devices}, time + data.forecast.step
    out = [
        one.what + f" ({one.reason})" * bool(one.reason)
        for one in data.site.outages
        if one.what in devices and (one.start is None or one.start < soon) and (one.end is None or one.end > time)
    ]
    return f" Out of service then: {listed(out)}." * bool(out)
