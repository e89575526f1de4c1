import datetime as dt

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.errors import InputError
from engine.forecast.horizon import horizon
from tests.forecast.builders import ZONE, utc


@pytest.mark.parametrize("minutes", [60, 30, 15])
@pytest.mark.parametrize(
    ("zone", "date", "start", "hours"),
    [
        (ZONE, "2021-03-11", "2021-03-10 23:00", 24),
        (ZONE, "2021-03-28", "2021-03-27 23:00", 23),
        (ZONE, "2021-10-31", "2021-10-30 22:00", 25),
        ("Asia/Kolkata", "2021-03-11", "2021-03-10 18:30", 24),
        ("Asia/Kathmandu", "2021-03-11", "2021-03-10 18:15", 24),
        ("America/Santiago", "2021-09-05", "2021-09-05 04:00", 23),  # Its midnight is skipped.
        ("America/Havana", "2021-11-07", "2021-11-07 04:00", 25),  # Its midnight comes twice.
    ],
)
def test_a_date_is_its_local_day(zone, date, start, hours, minutes):
    span = horizon(zone, minutes, date)
    assert (span.start, span.steps) == (utc(start), hours * 60 // minutes)
    assert len(span.times) == (hours + 24) * 60 // minutes


@pytest.mark.parametrize(
    ("zone", "now", "start", "end"),
    [
        (ZONE, "2021-03-11 05:00:01", "2021-03-11 06:00", "2021-03-12 23:00"),
        (ZONE, "2021-03-11 05:00", "2021-03-11 05:00", "2021-03-12 23:00"),
        (ZONE, "2021-03-27 05:10", "2021-03-27 06:00", "2021-03-28 22:00"),
        (ZONE, "2021-03-11 22:40", "2021-03-11 23:00", "2021-03-12 23:00"),
        ("Asia/Kolkata", "2021-03-11 00:40", "2021-03-11 01:30", "2021-03-12 18:30"),
    ],
)
def test_the_morning_plan_runs_from_the_next_step_to_the_end_of_tomorrow(zone, now, start, end):
    span = horizon(zone, 60, now=utc(now))
    assert (span.start, span.end) == (utc(start), utc(end))


def test_a_start_and_end_inside_steps_are_widened_to_them():
    span = horizon(ZONE, 30, start=dt.datetime(2021, 3, 11, 9, 40), end=utc("2021-03-11 12:05"))
    assert (span.start, span.end) == (utc("2021-03-11 08:30"), utc("2021-03-11 12:30"))


@pytest.mark.parametrize(
    "arguments",
    [
        {"date": "11/03/2021"},
        {"date": "0001-01-01"},
        {"date": "2021-03-11", "start": utc("2021-03-11")},
        {"start": utc("2021-03-11"), "end": utc("2021-03-11")},
        {"start": utc("2021-03-11"), "end": utc("2022-03-11")},
    ],
)
def test_impossible_horizons_are_refused(arguments):
    with pytest.raises(InputError):
        horizon(ZONE, 60, **arguments)


@given(
    st.datetimes(dt.datetime(2020, 1, 1), dt.datetime(2030, 1, 1), timezones=st.just(dt.UTC)),
    st.sampled_from([ZONE, "Australia/Lord_Howe", "America/St_Johns", "Asia/Kathmandu"]),
    st.sampled_from([60, 30, 15]),
)
def test_the_morning_plan_starts_within_a_step_and_holds_tomorrow(now, zone, minutes):
    span = horizon(zone, minutes, now=now)
    assert now <= span.start < now + span.step
    assert span.times[span.steps] == span.end
    assert span.end.tz_convert(zone).date() == pd.Timestamp(now).tz_convert(zone).date() + dt.timedelta(days=2)
