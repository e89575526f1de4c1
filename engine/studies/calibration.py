"""A site's calibration: its log, the outages that were reported to Daybreak, and the period that they cover."""

import datetime as dt
from dataclasses import dataclass

import pandas as pd

from engine import words
from engine.errors import refuse
from engine.forecast.horizon import DAY, instant, midnight, parse_day
from engine.risk.calibration.climate import Weather, read_weather
from engine.risk.calibration.log import OutageLog, no_outages, read_log, sustained
from engine.risk.calibration.report import Indices, Span, calibrate
from engine.risk.calibration.schema import Calibration
from engine.site.schema import GRID, Site
from engine.store import Store

File = tuple[str, bytes]
"""A name, and the content."""
_LONGEST = 100 * 366 * DAY


@dataclass(frozen=True)
class Records:
    """What the operator brings. Any part may be missing."""

    log: File | None = None
    weather: File | None = None
    first_day: dt.date | str | None = None
    last_day: dt.date | str | None = None
    """Between these two days, every outage is in the log or was reported."""
    customers: int | None = None
    saifi: float | None = None
    caidi_minutes: float | None = None
    major_events: bool = True
    date_order: str | None = None
    unit: str | None = None
    """Of the weather's wind, where it states none."""


def calibrate_site(site: Site, store: Store, records: Records, now: dt.datetime | None = None) -> Calibration:
    rules, zone = site.settings.islanding, site.settings.timezone
    if not site.has_grid:
        raise refuse("This site has no grid, so there is no outage rate to fit")
    moment, indices = instant(now, zone), Indices(records.saifi, records.caidi_minutes, records.major_events)
    log, weather = OutageLog(no_outages()), Weather.unknown()
    if records.customers is not None and records.customers < 1:
        raise refuse("A utility serves at least one customer")
    if records.log:
        log = read_log(records.log[1], records.log[0], zone, records.customers, records.date_order)
        if (log.frame["start"] > moment).any():
            raise refuse(
                "An outage starts in the future", "Check its date, and the order of day and month", records.log[0]
            )
    if records.weather:
        options = {"unit": records.unit, "date_order": records.date_order}
        given = {key: value for key, value in options.items() if value}
        weather = read_weather(records.weather[1], records.weather[0], zone, rules.gust_factor, **given)
    notes, reported = list(log.notes), _reported(site, store, moment)
    frames = [log.frame, reported]
    if (log.frame["share"] < 1).any():
        notes += ["The site's own reports are left out, since this is a utility's log."] * bool(len(reported))
        frames = [log.frame]
    elif len(reported):
        notes.append(f"Reported to Daybreak, and counted too: {words.count(len(reported), 'outage')}.")
        log = sustained(pd.concat(frames), [], own=True)
        notes += [note for note in log.notes if not note.startswith("Joined")]
    spans = _period(records, frames, zone, moment, notes, needed=not (indices.saifi or indices.caidi_minutes))
    return calibrate(rules, OutageLog(log.frame, tuple(notes)), spans, weather, indices)


def _reported(site: Site, store: Store, now: pd.Timestamp) -> pd.DataFrame:
    """The islands that were not announced."""
    known = [one for one in site.outages if one.what == GRID and one.start and one.end]
    rows = [
        {"start": start, "end": end, "share": 1.0}
        for start, end in store.measurements.islands(store.readings(now))
        if not any(one.start - DAY / 24 <= start < one.end for one in known if one.start and one.end)
    ]
    frame = pd.DataFrame(rows, columns=["start", "end", "share"]).astype({"share": float})
    return frame.assign(**{name: pd.to_datetime(frame[name], utc=True).dt.as_unit("us") for name in ("start", "end")})


def _period(
    records: Records, frames: list[pd.DataFrame], zone: str, now: pd.Timestamp, notes: list[str], needed: bool
) -> list[Span]:
    """Unless it is given: from each source's first outage to its last. Years without a log must not pass for calm."""
    first = midnight(parse_day(records.first_day), zone) if records.first_day else None
    last = min(midnight(parse_day(records.last_day) + dt.timedelta(days=1), zone), now) if records.last_day else None
    seen = [(frame["start"].min(), frame["start"].max() + DAY / 24) for frame in frames if len(frame)]
    if first is not None and (last is not None or seen):
        spans = [(first, last if last is not None else max(end for _, end in seen))]
    elif last is not None and seen:
        spans = [(min(start for start, _ in seen), last)]
    else:
        spans = [(start, end) for start, end in seen if end - start >= 28 * DAY]
    if any(not start < end < start + _LONGEST for start, end in spans):
        raise refuse("The period must end after it begins, and lie in the past", "Check its first and last day")
    if not spans and (needed or records.log):
        if seen or records.log:
            cause = "So few outages do not show for how long the log was kept"
            raise refuse(cause, "Give its first and last day")
        raise refuse("There is nothing to fit to", "Give a log of outages, or the utility's SAIFI and CAIDI")
    if spans and last == now and parse_day(records.last_day or "") > now.tz_convert(zone).date():
        notes.append(
            "The last day lies ahead, so the period ends today. If the log ended sooner, the rates are too low."
        )
    if spans and (first is None or last is None):
        notes.append(
            "The period is taken to begin or end with an outage, so the rates err high. "
            "Give the first and last day on which the log was kept."
        )
    return spans
