"""No value takes another series' time, and no numbers vanish for want of a title."""

import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.readers import read_data

START = pd.Timestamp("2025-06-01T00:00Z")


def at(minutes):
    return f"{START + pd.Timedelta(minutes=minutes):%Y-%m-%d %H:%M}"


def read(header, row, kind="load", **options):
    text = "\n".join([header, *map(row, range(8))])
    return read_data(kind, text.encode(), "f.csv", timezone="UTC", **options)


def trend(n):
    return f"{at(60 * n)},{230 + n}.5,{at(15 * n)},{10 + n % 3}"


@pytest.mark.parametrize("header", ["Time,Voltage (V),Time,Energy (kWh)", "U Time,Voltage (V),E Time,Energy (kWh)"])
def test_a_series_keeps_its_own_times(header):
    with pytest.raises(InputError, match="2 series side by side"):
        read(header, trend)
    reading = read(header, trend, select="Energy (kWh)")
    assert reading.frame["load_kw"].tolist() == [40, 44, 48, 40, 44, 48, 40, 44]
    assert reading.warnings == ("'Voltage (V)' has times of its own, and was not read.",)


def test_dates_and_clocks_apart_and_a_shorter_first_series():
    def row(n):
        first = f"{at(60 * n).replace(' ', ',')},{n % 2 + 5}" if n < 5 else ",,"
        return f"{first},{at(1440 + 60 * n).replace(' ', ',')},{10 + n % 3}"

    header = "Date,Time,Ward (kW),Date,Time,Kitchen (kW)"
    kitchen, ward = (read(header, row, select=name).frame for name in ("Kitchen", "Ward"))
    assert (kitchen["time"].iloc[0], len(kitchen)) == (START + pd.Timedelta(days=1), 8)
    assert (ward["time"].iloc[0], len(ward)) == (START, 5)


def test_columns_on_different_times_are_not_joined():
    with pytest.raises(InputError, match="one column of times"):
        read("Time,Wind (m/s),Time,Gust (m/s)", trend, "weather", select="Wind,Gust")


@pytest.mark.parametrize(("title", "minutes"), [("Time", 0), ("Time", 1), ("Peak time", 300), ("Local time", 120)])
def test_a_second_time_of_the_same_row_is_no_series(title, minutes):
    def row(n):
        return f"{at(60 * n)},{10 + n % 3},{at(60 * n + minutes)},{230 + n}.5"

    reading = read(f"Time,Load (kW),{title},Voltage (V)", row)
    assert (reading.frame["time"].iloc[0], reading.frame["load_kw"].iloc[0]) == (START, 10)
    assert not reading.warnings


@pytest.mark.parametrize(
    ("kind", "title"), [("load", "Power (kW)"), ("prices", "Price (ct/kWh)"), ("weather", "Wind (m/s)")]
)
def test_numbers_under_no_title_are_named(kind, title):
    reading = read(f"Time,{title},", lambda n: f"{at(60 * n)},{10 + n % 3},{20 + n % 5}", kind)
    assert "'column_3' holds numbers under no title" in " ".join(reading.warnings)


def test_row_numbers_need_no_title():
    assert not read(",Time,Load (kW)", lambda n: f"{n},{at(60 * n)},{10 + n % 3}").warnings


@pytest.mark.parametrize(
    ("kind", "header", "first"),
    [
        ("load", "Upload time,Reading time,Load (kW)", 0),
        ("weather", "time,valid_time,Wind gust (m/s)", 0),
        ("weather", "time,valid_time,gust_m_s", -1440),  # the plain layout names its time
        ("weather", "Model run,Forecast time,Gust (m/s)", 0),
        ("prices", "Timestamp,Delivery,Price (EUR/MWh)", 0),
        ("load", "Time A,Time B,Load (kW)", -1440),
    ],
)
def test_two_times_for_one_value(kind, header, first):
    reading = read(header, lambda n: f"{at(60 * n - 1440)},{at(60 * n)},{10 + n % 3}", kind)
    assert reading.frame["time"].iloc[0] == START + pd.Timedelta(minutes=first)
    assert "about 24 h from them" in reading.warnings[0]


def test_the_day_of_delivery_is_not_that_of_the_trade():
    header = "Trade date,Delivery date,Hour,Price (EUR/MWh)"
    reading = read(header, lambda n: f"2025-05-31,2025-06-01,{n},{50 + n % 3}", "prices")
    assert reading.frame["time"].iloc[0] == START
    assert "'Trade date' is about 24 h" in reading.warnings[0]


def test_one_time_in_two_zones_is_no_rival():
    assert not read("Local time,UTC,Load (kW)", lambda n: f"{at(60 * n - 300)},{at(60 * n)},{10 + n % 3}").warnings
