"""Finding a table's times: one column, or a date beside a clock or an hour's number."""

import re
from dataclasses import dataclass, replace

import pandas as pd

from engine.errors import InputError
from engine.forecast.readers.layouts import MISSING, Layout, columns
from engine.forecast.readers.reading import Job, listing
from engine.tables import Table
from engine.tables.grids import is_number
from engine.tables.stamps import looks_like_date, read_stamps

END_WORDS = (
    r"(^|_)(ends?|ended|fin|fine|hasta|koniec|konec|stop)(_|$)|(?<![a-z])(?:eind|slut|loppu)|"
    r"einde?(_|$)|(?<!wochen)(?<!leg)ende(_|$)|(?<!s)end(e?zeit|time|dat[eu]|s?at(_|$))|"
    r"(?<!week)(?<!leg)(?<!tr)end(_|$)|(?<!p)(?<!sc)ending"
)
END = (
    rf"{END_WORDS}|(^|_)(to|bis|until|till|til|tot|au|he|eoi)(_|$)|(period|valid|time|date|interval)to$|^to(date|time)"
)
START = r"start|begin|(^|_)(from|von|van|ab|debut)(_|$)|from$|^from"
_TIMELY = r"time|dat[eu]|zeit|tijd|stamp|epoch|unix|yyyy|day|hour|fecha|mtu|^(ts|dt|t)$|period|arrival|departure"
OTHER_TIMES = (
    r"updat|creat|publi|issue|modif|export|sunrise|sunset|retriev|generat|revis|regist|process|insert|bill|invoic"
)
ZONED = r"utc|gmt|local|(^|_)([a-z]{1,2}[sdp]t|cet|zone)(_|$)"
_OWN_TIMES = r"deliver|liefer|lever|livraison|valid(?!at)|target|forecast_(time|date)|reading|measur|meter"
_CLOCK = (
    r"(?:1(?:899|900)-\d\d-\d\d[ t])?\d{1,2}(?:[:h]\d\d(?::\d\d(?:\.\d+)?)?(?: ?[ap]m)?| ?[ap]m)"
    r"(?: ?[-–] ?\d{1,2}:\d\d.*| ?[a-z+].{0,8})?|\d\d? ?- ?\d\d?"
)
_MIDNIGHT = r"(?i)[ t](0?0:00(:00(\.0+)?)?|12:00(:00)? am)$"
_TIME_OF_DAY = r"(?i)\d[:h]\d\d|\d{10}|\d ?[ap]m|\dt\d|^\d{5}[.,]\d|[./-]\d+ \d\d?(?:\.\d\d)?$"
_COUNTS = (
    r"hh?|he|hr|(opr|delivery|trading|settlement)?_?(hour|hr|period|interval)(_?(ending|beginning|end|start))?"
    r"(_(no|number|of_day|utc|[a-z]{3}))?|stunde|uur|heure|hora|ora|period[eo]?|time"
)


@dataclass(frozen=True)
class TimeColumns:
    date: str
    clock: str | None = None
    count: str | None = None
    """A column that numbers the day's hours or periods."""
    end: "TimeColumns | None" = None

    @property
    def keys(self) -> list[str]:
        return [key for key in (self.date, self.clock, self.count) if key]


def _sample(table: Table, key: str) -> list[str]:
    return [cell for cell in table.sample(key) if cell.lower() not in MISSING]


def date_columns(table: Table) -> list[str]:
    """Columns of dates. Bare numbers count only under a name that speaks of time, or in an unnamed first column."""
    found = []
    for at, key in enumerate(table.titles):
        sample = _sample(table, key)
        named = re.search(f"{_TIMELY}|{START}|{END}", key) or (at == 0 and not table.titles[key])
        named = named and not re.search(r"(^|_)(id|[km]?wh?)(_|$)|duration|meter", key)
        dated = [
            bool(named and (looks_like_date(cell) or re.fullmatch(r"[345]\d{4}([.,]\d+)?", cell)))
            if is_number(cell) and len(re.findall(r"\d\.\d", cell)) < 2 and not re.fullmatch(r"\d+\.\d\.\d+", cell)
            else looks_like_date(cell)
            for cell in sample
        ]
        if sample and sum(dated) >= len(sample) / 2:
            found.append(key)
    return found


def clock_columns(table: Table) -> list[str]:
    found = []
    for key in table.titles:
        sample = [cell.lower() for cell in _sample(table, key)]
        pattern = _CLOCK + (r"|\d\d?\.[0-5]\d" if re.fullmatch("time|(uhr)?zeit|tijd|klo", key) else "")
        clocks = sum(bool(re.fullmatch(pattern, cell)) for cell in sample)
        if sample and clocks >= len(sample) / 2 and not re.search("duration|dauer|hh_mm_ss|charging_time", key):
            found.append(key)
    return found


def has_clock(table: Table, key: str) -> bool:
    """Whether the dates bring their own time of day, other than the midnight that exports add to a bare date."""
    if any(re.search(_TIME_OF_DAY, re.sub(_MIDNIGHT, "", cell)) for cell in table.sample(key)):
        return True
    return bool(table.frame[key].str.replace(_MIDNIGHT, "", regex=True).str.contains(_TIME_OF_DAY).any())


def find_times(table: Table, layout: Layout, job: Job) -> TimeColumns:
    dates = columns(table, layout.time)
    if not dates or dates[0] in clock_columns(replace(table, titles={dates[0]: ""})):
        dates = date_columns(table)
    if not dates:  # under any name, since nothing else can be the date
        dates = [key for key in table.titles if table.frame[key].str.fullmatch(r"20\d\d[01]\d[0-3]\d").all()][:1]
    if not dates:
        dates = columns(table, "time|date|date_?time|time_?stamp")  # so that its first bad cell is named
    if not dates:
        cause = f"No column holds dates and times. The columns are {listing(map(table.title, table.titles))}"
        raise job.refuse(cause, "Give the table a time column, with times such as 2024-03-31 14:00")

    dates = _without_bookkeeping(table, dates)

    def rank(key: str) -> tuple[bool, ...]:
        is_other, is_own = bool(re.search(OTHER_TIMES, key)), re.search(_OWN_TIMES, key)
        return is_other, not has_clock(table, key), is_end(key), not _is_exact(table, key), not is_own

    date = min(dates, key=rank)
    ends = [key for key in dates if key != date and is_end(key) and rank(key)[3] == rank(date)[3]]
    if has_clock(table, date):
        return TimeColumns(date, end=TimeColumns(ends[0]) if ends and has_clock(table, ends[0]) else None)
    if clocks := sorted(clock_columns(table), key=is_end):
        closing = [key for key in clocks[1:] if is_end(key) and not is_end(clocks[0])]
        return TimeColumns(date, clocks[0], end=TimeColumns((ends or [date])[0], closing[0]) if closing else None)
    for key in sorted(columns(table, _COUNTS), key=lambda key: table.frame[key].nunique() < 46):  # the finest first
        sample = _sample(table, key)
        if key != date and sample and all(re.fullmatch(r"\d{1,4}([.,]0+)?", cell) for cell in sample):
            is_military = table.frame[key].str.fullmatch(r"(?:1[1-9]|2\d)[0-5]\d|0\d{3}").any()
            return TimeColumns(date, key) if is_military else TimeColumns(date, count=key)
    if counting := [key for key in table.titles if key != date and _counts_periods(table, date, key)]:
        return TimeColumns(date, count=counting[0])
    if not read_stamps(table, date, order=job.options.date_order, usual_order="dmy").has_clock:
        raise daily(job)
    return TimeColumns(date)


def doubt_rivals(table: Table, when: TimeColumns, job: Job) -> None:
    """Names any other column that dates each row differently, since only the titles say which is the values' own."""
    dates = _without_bookkeeping(table, date_columns(table))
    for key in dates:
        if key == when.date or is_end(key) or re.search(f"{OTHER_TIMES}|peak|max|min|gust", key):
            continue
        pair = when.date, key
        try:
            one, other = (read_stamps(table, k, order=job.options.date_order, usual_order="dmy").wall for k in pair)
        except InputError:  # a column that is not read need not hold times, and one that is read is refused later
            continue
        if not all(has_clock(table, k) for k in pair):
            one, other = one.dt.normalize(), other.dt.normalize()
        # One may be the interval's end under no such title, or the same time in another zone.
        is_zoned = any(re.search(ZONED, k) or _is_exact(table, k) for k in pair)
        if (apart := (other - one).abs().median() / pd.Timedelta(hours=1)) > (14 if is_zoned else 1):
            job.warnings.append(
                f"The times are those of {listing([table.title(when.date)])}, but {listing([table.title(key)])} is "
                f"about {apart:,.0f} h from them. If the values belong to the second, delete the first column."
            )


def _is_exact(table: Table, key: str) -> bool:
    first = "".join(_sample(table, key)[:1])
    return bool(re.search("utc|gmt", key) or re.search(r"(?i)\d(z|:\d\d[+-]\d\d:?\d*)$", first))


def _without_bookkeeping(table: Table, dates: list[str]) -> list[str]:
    """A date of revision, or of a month's record, tells far fewer rows apart than the real one."""
    if len(dates) < 2:
        return dates
    beside = clock_columns(table) or columns(table, _COUNTS)

    def distinct(key: str) -> int:
        keys = [key] if has_clock(table, key) else list(dict.fromkeys([key, *beside[:1]]))
        return len(table.frame.loc[table.frame[key].ne(""), keys].drop_duplicates())

    counts = {key: distinct(key) for key in dates}
    return [key for key in dates if counts[key] > max(counts.values()) / 2]


def _counts_periods(table: Table, date: str, key: str) -> bool:
    """Whether, under any name, the column numbers the hours, half hours or quarters of each day."""
    labels = table.frame[key].unique()
    if len(labels) not in (23, 24, 25, 46, 48, 50, 92, 96, 100) or not all(
        re.fullmatch(r"[0-9]{1,3}(\.0+)?", n) for n in labels
    ):
        return False
    in_a_row = sorted(int(float(label)) for label in labels) in (
        list(range(first, first + len(labels))) for first in (0, 1)
    )
    return in_a_row and table.frame[date].nunique() < len(table.frame) / 10


def daily(job: Job) -> Exception:
    cause = "The file has only daily values, or fewer, which say nothing of the hours within a day"
    return job.refuse(cause, "Download hourly or finer data")


def is_end(key: str) -> bool:
    return bool(re.search(END, key)) and not re.search(START, key)
