"""Numbers and times as an operator reads them."""

import math
from dataclasses import dataclass
from datetime import UTC, datetime
from zoneinfo import ZoneInfo

import pandas as pd

from engine.assets import Device, asset_tables
from engine.errors import refuse
from engine.phrases import UNKNOWN, duration, money, number, percent

__all__ = ["UNKNOWN", "money", "number", "percent"]

# In the order in which they are stacked. The registry's other kinds follow.
KINDS = dict.fromkeys(("grid", "pv", "wind", "generator", "battery", "spring", "ev_lot", "elastic_load"), "Grid") | {
    row.kind: row.plural for row in asset_tables().values() if issubclass(row, Device)
}
METHODS = {
    "hsro": "Hybrid (hsro)",
    "deterministic": "Deterministic",
    "stochastic": "Stochastic",
    "robust": "Robust",
    "contingency": "Contingency",
}


def lasting(hours: float | None, at_least: bool = False) -> str:
    """A survival time. It is never rounded up."""
    if hours is None or not math.isfinite(hours):
        return UNKNOWN
    return "at least " * at_least + duration(hours).replace(" ", "\N{NO-BREAK SPACE}")


def sentence(text: str) -> str:
    """A capital first letter, and the rest untouched."""
    return text[:1].upper() + text[1:]


def label(key: str) -> str:
    """A key such as `lost_load` as a heading."""
    return sentence(key.replace("_", " "))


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
