"""Times, amounts and lists as an operator reads them."""

from collections.abc import Iterable, Sequence
from datetime import datetime

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.model.day import Day


def clock(day: Day, time: datetime) -> str:
    """Local time, with the weekday unless the plan and the time lie within one day."""
    zone = day.settings.timezone
    local = pd.Timestamp(time).tz_convert(zone)
    days = {
        moment.tz_convert(zone).date() for moment in (day.forecast.start, day.forecast.end - day.forecast.step, local)
    }
    return f"{local:%H:%M}" if len(days) == 1 else f"{local:%a %H:%M}"


def runs(flags: Array) -> list[tuple[int, int]]:
    """Each unbroken stretch of true steps, as first and past-the-last."""
    return [(int(a), int(b)) for a, b in np.flatnonzero(np.diff(np.r_[False, flags, False])).reshape(-1, 2)]


def periods(day: Day, times: Iterable[datetime], length: pd.Timedelta | None = None) -> str:
    """Such as "07:00–09:00 and 18:00–19:00", for steps that start at these times."""
    length, spans = length or day.forecast.step, list[list[datetime]]()
    for time in sorted(times):
        if spans and spans[-1][1] >= time:
            spans[-1][1] = time + length
        else:
            spans.append([time, time + length])

    def until(start: datetime, end: datetime) -> str:
        first, last = (pd.Timestamp(time).tz_convert(day.settings.timezone) for time in (start, end))
        days = (last.date() - first.date()).days
        if days == 1 and last.hour == last.minute == 0:
            return "24:00"
        return f"{last:%a %H:%M}" if days else f"{last:%H:%M}"

    return listing([f"{clock(day, a)}–{until(a, b)}" for a, b in spans], "more periods")


def listing(names: Sequence[str], others: str = "more", most: int = 4) -> str:
    names = list(names) if len(names) <= most else [*names[: most - 1], f"{len(names) - most + 1} {others}"]
    return names[0] if len(names) == 1 else f"{', '.join(names[:-1])} and {names[-1]}"


def counted(count: int, one: str, many: str = "") -> str:
    return f"{count} {one if count == 1 else many or one + 's'}"


def buses(names: Sequence[str]) -> str:
    return f"{'bus' if len(names) == 1 else 'buses'} {listing(names, most=8)}"


def amount(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{round(value, 3):.3g} {unit}"


def percent(probability: float) -> str:
    if probability < 0.001:
        return "under 0.1%"
    return "over 99%" if probability > 0.99 else f"{100 * probability:.2g}%"
