"""Times and amounts as an operator reads them."""

from collections.abc import Iterable
from datetime import datetime

import pandas as pd

from engine.model.data import PlanData
from engine.phrases import listed

# Assumed: what a black start by hand takes.
BLACK_START_SECONDS = 900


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


def out_of_service(data: PlanData, time: datetime) -> str:
    """A sentence that follows another, on the devices that are to be out at this time."""
    devices, soon = {device.name for device in data.site.devices}, time + data.forecast.step
    out = [
        one.what + f" ({one.reason})" * bool(one.reason)
        for one in data.site.outages
        if one.what in devices and (one.start is None or one.start < soon) and (one.end is None or one.end > time)
    ]
    return f" Out of service then: {listed(out)}." * bool(out)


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


def back_in_time(data: PlanData, leader: str | None) -> bool:
    """Whether an island that goes dark is lit again by this unit within the accepted break."""
    rules = data.settings.islanding
    delay = next((unit.start_delay_minutes for unit in data.site.generators if unit.name == leader), 0.0)
    return rules.starts_in_time(delay) or rules.accepted_break_seconds >= BLACK_START_SECONDS + 60 * delay


def amount(value: float, unit: str) -> str:
    return f"{value:,.0f} {unit}" if abs(value) >= 100 else f"{round(value, 3):.3g} {unit}"


def percent(probability: float) -> str:
    if probability < 0.001:
        return "under 0.1%"
    return "over 99%" if probability > 0.99 else f"{100 * probability:.2g}%"
