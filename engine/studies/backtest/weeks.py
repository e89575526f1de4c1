"""Which days are replayed: stretches of up to a week or a billing month, each independent of the others."""

import datetime as dt
from collections.abc import Sequence
from itertools import pairwise

from engine.errors import refuse
from engine.forecast.horizon import parse_day

Week = tuple[dt.date, ...]
WEEK_DAYS = 7
MOST_DAYS = 3660
# Europe's coupled markets publish tomorrow's prices shortly before this.
PUBLISHED = dt.time(13)


def weeks_of(ranges: Sequence[tuple[dt.date | str, dt.date | str]]) -> list[Week]:
    """Each range has its first and last day, and is cut after every seventh."""
    spans = sorted((parse_day(first), parse_day(last)) for first, last in ranges)
    if not spans:
        raise refuse("No days were named", "Give --from and --to, or --week")
    for first, last in spans:
        if last < first:
            raise refuse(f"The range from {first} to {last} ends before it starts", "Swap the two dates")
    for (_, last), (first, _) in pairwise(spans):
        if first <= last:
            raise refuse(f"{first} lies in two ranges, and would count twice", "Give ranges that do not overlap")
    if sum((last - first).days + 1 for first, last in spans) > MOST_DAYS:
        raise refuse("That is more than ten years of days", "Check the years of the dates")
    days = [[first + dt.timedelta(days=n) for n in range((last - first).days + 1)] for first, last in spans]
    return [tuple(run[at : at + WEEK_DAYS]) for run in days for at in range(0, len(run), WEEK_DAYS)]


def by_billing_month(weeks: list[Week], billing_day: int) -> list[Week]:
    """The same days, cut only where they break off and where a billing month begins."""
    months: list[list[dt.date]] = []
    for day in (day for week in weeks for day in week):
        if not months or day.day == billing_day or (day - months[-1][-1]).days > 1:
            months.append([])
        months[-1].append(day)
    return [tuple(days) for days in months]


def week_from(first: dt.date | str) -> tuple[dt.date, dt.date]:
    day = parse_day(first)
    return day, day + dt.timedelta(days=WEEK_DAYS - 1)
