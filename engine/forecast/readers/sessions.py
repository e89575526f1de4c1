"""Charging logs: when each vehicle came and went, and what it took."""

import re

import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.choosing import asked_columns, numeric_columns
from engine.forecast.readers.intervals import day_and_month_swapped
from engine.forecast.readers.layouts import Layout, columns
from engine.forecast.readers.lengths import DAY, ZERO
from engine.forecast.readers.measures import measure
from engine.forecast.readers.reading import Job, Reading, listing
from engine.forecast.readers.time_columns import END, START, TimeColumns, clock_columns, date_columns, has_clock
from engine.forecast.readers.units import Unit
from engine.forecast.readers.zones import file_zone, with_zone_column
from engine.tables import Table
from engine.tables.stamps import Stamps, read_stamps
from engine.tables.times import instants

# The stay at the charger comes before the time spent charging, which may be shorter.
_ARRIVALS = (r"arriv|ankunft|plug(ged)?_?in|(?<!dis)connect(?!.*(end|stop))", f"(?!.*charg)(?:.*(?:{START}))", START)
_DEPARTURES = (
    r"depart|abfahrt|plug(ged)?_?out|unplug|disconnect",
    f"(?!.*charg)(?:.*(?:{END}|stop|finish))",
    f"{END}|stop",
)
_NOT_DELIVERED = r"request|capacity|arrival|departure|min_|max_|start|stop|(^|_)end|saving|price|cost|per_"
_LABELS = {
    "station": r"(station|charger|cp|evse|charge_?point)(_?(id|name))?",
    "site": r"(site|garage|location)(_?(id|name))?",
    "vehicle": r"(vehicle|user|driver|card)(_?id)?|rfid|id_?tag",
    "lot": "lot",
}
_KNOWN_NUMBERS = ("capacity_kwh", "arrival_kwh", "departure_kwh", "min_kwh", "charger_kw", "trip_kwh")
_LONG_STAY = 20 * DAY


def read_sessions(table: Table, names: list[str], layout: Layout, job: Job) -> Reading:
    if table.frame.empty and layout.plain:
        none = pd.Series(dtype="datetime64[us, UTC]")
        empty = pd.DataFrame({"arrival": none, "departure": none, "energy_kwh": pd.Series(dtype=float)})
        return job.reading(layout.name, empty, table, unit="kWh")
    key = _energy_column(table, names, layout, job)
    # A log may give each session a row with its energy, and further rows for the events within it.
    summaries = table.where(table.frame[key].ne("")) if table.frame[key].ne("").any() else table
    came, went = (TimeColumns("arrival"), TimeColumns("departure")) if layout.plain else _time_columns(summaries, job)
    first = _stamps(table, came, job)
    last = _stamps(table, went, job) if went else None
    if went and last and went.date == came.date:  # one date for both: an earlier clock time is the next day
        last = Stamps(last.wall.mask(last.wall < first.wall, last.wall + DAY), last.zone, True, False)
    elif last and not layout.plain and not job.options.date_order:
        first, last = _unswapped(first, last, job)
    zone = file_zone(table, came.keys, first, layout, job)
    arrival = instants(table, came.date, first, zone)
    if went and last:
        zone = file_zone(table, went.keys + came.keys, last, layout, job)
        departure = instants(table, went.date, last, zone)
        departure = departure.mask(departure <= arrival, instants(table, went.date, last, zone, last.wall.notna()))
    else:
        departure = arrival + _durations(table, layout, job)
    energy, unit = measure(table, key, _energy_unit, layout, job, given=job.options.unit, examples=("kWh", "Wh"))
    energy *= unit.factor
    frame = pd.DataFrame({"arrival": arrival, "departure": departure.dt.as_unit("us"), "energy_kwh": energy})
    for name, pattern in _LABELS.items():
        for column in columns(table, pattern)[:1]:
            cells = table.frame[column].mask(table.frame[column].str.lower().isin(layout.missing), "")
            if cells.ne("").any():
                frame[name] = cells
    for name in _KNOWN_NUMBERS:
        if layout.plain and name in table.titles:
            frame[name] = table.numbers(name)
    if layout.plain and "v2g" in table.titles:
        frame["v2g"] = table.flags("v2g")
    if layout.plain and (early := departure < arrival).any():
        raise table.refusal("departure", early, "is before the arrival", "Correct the row")
    if layout.plain and (negative := energy < 0).any():
        raise table.refusal(key, negative, "is negative", "Give the energy that the vehicle took")
    keep = pd.Series(True, index=frame.index)
    for bad, reason in (
        (arrival.isna() | departure.isna(), "no arrival or no departure, or one in the hour that the clocks skip"),
        (departure <= arrival, "the departure is not after the arrival"),
        (energy.isna(), "no energy"),
        (energy < 0, "negative energy"),
        (energy > 5000, "more energy than any vehicle holds"),
    ):
        job.drop(table, bad & keep, reason)
        keep &= ~bad
    if not keep.any():
        raise job.refuse("No session is usable. " + " ".join(job.warnings), "Check the file and the unit")
    if not layout.plain:
        used = [*came.keys, *(went.keys if went else ()), key]
        job.notes.append(f"Read the columns {', '.join(map(table.title, dict.fromkeys(used)))}.")
    job.drop(table, again := table.frame.duplicated() & keep & (not layout.plain), "an exact copy of an earlier row")
    frame = frame[keep & ~again].sort_values(["arrival", "departure", "energy_kwh"], kind="stable")
    return job.reading(layout.name, frame, table, unit=unit.label)


def _time_columns(table: Table, job: Job) -> tuple[TimeColumns, TimeColumns | None]:
    dates, clocks = date_columns(table), clock_columns(table)

    def find(patterns: tuple[str, ...]) -> TimeColumns | None:
        for pattern in patterns:
            own = [key for key in dates if re.search(pattern, key) and not re.search("request|done", key)]
            clock = next((key for key in clocks if re.search(pattern, key)), None)
            if timed := [key for key in own if has_clock(table, key)]:
                return TimeColumns(min(timed, key=lambda key: "utc" not in key))
            if clock and (days := own or [key for key in dates if not has_clock(table, key)]):
                return TimeColumns(days[0], clock)
        return None

    came = find(_ARRIVALS)
    if not came:
        cause = f"No column gives the date and time of arrival. There are {listing(table.titles.values())}"
        raise job.refuse(cause, "Name the columns arrival, departure and energy_kwh")
    return came, find(_DEPARTURES)


def _stamps(table: Table, when: TimeColumns, job: Job) -> Stamps:
    stamps = read_stamps(table, when.date, when.clock, order=job.option("date_order"))
    if not stamps.has_clock and stamps.wall.notna().any():
        raise job.refuse("These dates have no time of day", "Export the log with times", f"column {when.date}")
    return with_zone_column(table, stamps, when.date)


def _unswapped(first: Stamps, last: Stamps, job: Job) -> tuple[Stamps, Stamps]:
    """Undoes a spreadsheet's swap of day and month on days 1 to 12, where the stays prove that it happened."""

    def swapped(stamps: Stamps) -> Stamps:
        return Stamps(day_and_month_swapped(stamps.wall), stamps.zone, True, False)

    def absurd(start: Stamps, end: Stamps) -> int:
        stay = end.wall - start.wall
        return int(((stay < ZERO - DAY) | (stay > _LONG_STAY)).sum())

    if (before := absurd(first, last)) < 3 or absurd(swapped(first), swapped(last)) > before / 10:
        return first, last
    job.warnings.append(
        f"Day and month are swapped on days 1 to 12: as written, {before:,} stays end before they start or last for "
        "weeks. They were swapped back; --date-order keeps the dates as written."
    )
    return swapped(first), swapped(last)


def _durations(table: Table, layout: Layout, job: Job) -> pd.Series:
    for key in sorted(table.matching("duration|dauer|connected_?time|dwell"), key=lambda key: "charg" in key):
        cells = table.frame[key]
        if cells.str.fullmatch(r"(?:\d{1,4}:\d\d:\d\d)?").all():
            return pd.to_timedelta(cells.mask(cells.eq("")))
        for pattern, seconds in (("h|hrs?|hours?", 3600), ("mins?|minutes?", 60), ("s|secs?|seconds?", 1)):
            if re.search(f"_({pattern})$", key):
                length = (table.numbers(key, layout.missing) * seconds).round()
                return pd.to_timedelta(length.where(length.abs() < 1e8), unit="s")
    cause = "No column gives the time of departure, or the length of the stay with its unit"
    raise job.refuse(cause, "Name the columns arrival, departure and energy_kwh")


def _energy_unit(text: str) -> Unit | None:
    unit = units.power(text)
    return unit if unit and unit.per_interval else None


def _energy_column(table: Table, names: list[str], layout: Layout, job: Job) -> str:
    found = asked_columns(table, names, job) or (["energy_kwh"] if layout.plain else [])
    if not found:
        keys = [key for key in table.titles if not re.search(_NOT_DELIVERED, key)]
        found = [key for key in keys if _energy_unit(table.title(key))]
        found = found or [key for key in numeric_columns(table) if key in keys and re.search("energ|consum|verbr", key)]
        plugged = table.frame[[key for key in date_columns(table) if re.search(_ARRIVALS[0], key)]].ne("").any(axis=1)
        found = [key for key in found if table.frame.loc[plugged, key].ne("").any()] or found
    if len(found) == 1:
        return found[0]
    _time_columns(table, job)  # a file that is no charging log at all is told so first
    cause = f"{len(found) or 'No'} columns give the energy"
    remedy = f"Name one with --column: {listing(map(table.title, found or table.titles))}"
    raise job.ask(cause, remedy, column=table.title(found[0])) if found else job.refuse(cause, remedy)
