from datetime import UTC, datetime, timedelta

import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.words import Clock, lasting, listed, money, number, percent, stamp

AMSTERDAM = Clock("Europe/Amsterdam")


@pytest.mark.parametrize(
    ("written", "expected"),
    [
        (number(1234.4, "kWh"), "1,234 kWh"),
        (number(-0.001), "0"),
        (number(9.96), "10"),
        (number(100.0), "100"),
        (number(0.95, digits=3), "0.950"),
        (number(float("nan"), "kW"), "–"),
        (money(-1500.2, "EUR"), "−€1,500"),
        (money(2.5, "CHF", signed=True), "+2.50 CHF"),
        (percent(0.998), "over 99%"),
        (lasting(2.999), "2.9 h"),
        (lasting(12, at_least=True), "at least 12 h"),
        (listed("abcdef"), "a, b, c and 3 more"),
    ],
)
def test_figures_have_sensible_digits(written, expected):
    assert written.replace("\xa0", " ") == expected


@pytest.mark.parametrize(
    ("start", "hours", "day"), [("2021-03-27T23:00Z", 23, "28 Mar"), ("2021-10-30T22:00Z", 25, "31 Oct")]
)
def test_a_day_with_a_clock_change_has_a_name_for_each_hour(start, hours, day):
    times = [datetime.fromisoformat(start) + timedelta(hours=hour) for hour in range(hours + 1)]
    assert len({AMSTERDAM.day_time(time) for time in times}) == hours + 1
    assert AMSTERDAM.span(times[0], times[-1], dated=True) == f"Sun {day} 2021 00:00–24:00"


@given(st.integers(0, 400 * 96), st.sampled_from(["Europe/Amsterdam", "America/St_Johns", "Australia/Lord_Howe"]))
def test_an_instant_survives_an_address_and_a_field(quarters, zone):
    time, clock = datetime(2021, 1, 1, tzinfo=UTC) + timedelta(minutes=15 * quarters), Clock(zone)
    assert clock.read(stamp(time), "time") == time
    assert time in (clock.read(clock.field(time), "time", later=later) for later in (False, True))
