"""What a file says of its status, its clock and its intervals is acted on, asked about or named."""

import json

import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.readers import read_data

T = pd.Timestamp
JULY = ["2025-07-14 06:00,1", "2025-07-14 07:00,2"]


def read(*lines, kind="load", **options):
    return read_data(kind, ("\n".join(lines) + "\n").encode(), "f.csv", **options)


def hourly(header, rows, **options):
    return read(f"time,{header}", *(f"2025-01-14T{hour:02}:00Z,{row}" for hour, row in enumerate(rows)), **options)


def assert_hours(reading, start, values):
    assert reading.frame.iloc[:, 1].tolist() == list(values)
    assert reading.frame["time"].tolist() == list(pd.date_range(start, periods=len(values), freq="h"))


@pytest.mark.parametrize(
    ("title", "good", "flag"),
    [
        ("Status", "Wahrer Wert", "Fehlender Wert"),
        ("Quality Flag", "A", "N"),
        ("Status", "{ok}", '"{down,stale}"'),
        ("Valid", "TRUE", "FALSE"),
        ("Is missing", "0", "1"),
        ("OPC quality", "192", "0"),
        ("Statuscode", "", "X7"),
        ("Status", "OK", "Estimated"),
        ("Remark", "", "Comm Fail"),
        ("Validated", "yes", "no"),
    ],
)
def test_a_flagged_zero_is_a_gap_and_a_measured_one_is_not(title, good, flag):
    reading = hourly(f"kW,{title}", [f"5,{good}", f"0,{flag}", f"0,{good}", f"7,{good}"])
    assert reading.frame["load_kw"].tolist() == [5, 0, 7]
    assert reading.gaps == ((T("2025-01-14T01:00Z"), T("2025-01-14T02:00Z")),)
    assert len(reading.warnings) == 1
    assert f"{title} says '{flag.strip(chr(34))}'" in reading.warnings[0]


def test_an_unknown_status_is_named_and_the_usual_one_keeps_its_zeros():
    reading = hourly("kW,Status", ["5,K1", "0,K1", "6,K1", "0,K9", "7,K2"])
    assert reading.frame["load_kw"].tolist() == [5, 0, 6, 7]
    assert "'K9'" in reading.warnings[0]
    assert "'K1', 'K2', which is not known" in reading.warnings[1]


def test_a_label_that_stands_only_beside_zeros_is_named():
    assert "Wherever Q says 'X' the value is zero" in hourly("kW,Q", ["5,A", "0,X", "0,A"]).warnings[0]


def test_a_meters_status_speaks_of_its_values():
    assert hourly("kW,Meter,Meter status", ["5,m1,OK", "0,m1,Fault", "6,m1,OK"]).frame["load_kw"].tolist() == [5, 6]


def test_a_columns_own_flag_leaves_the_others_alone():
    reading = hourly("Temp (C),Temp Flag,Wind Spd (m/s)", ["3,,4", "0,M,0", "2,,5"], kind="weather")
    assert reading.frame["wind_m_s"].tolist() == [4, 0, 5]
    assert reading.frame["temperature_c"].isna().tolist() == [False, True, False]


@pytest.mark.parametrize("shape", ["wide", "long", "newest first", "one column", "numbered"])
def test_a_midnight_that_closes_its_day_is_the_days_end(shape):
    clocks = [f"{hour % 12 or 12}:00 {'AM' if hour % 24 < 12 else 'PM'}" for hour in range(1, 25)]
    cells = [(f"2025-01-{14 + n // 24}", clocks[n % 24], n + 1) for n in range(48)]
    long = [f"{day},{clock},{kw}" for day, clock, kw in cells]
    days = [f"{cells[n][0]}," + ",".join(map(str, range(n + 1, n + 25))) for n in (0, 24)]
    lines = {
        "wide": ["Date," + ",".join(clocks), *days],
        "long": ["Date,Hour Ending,kW", *long],
        "newest first": ["Date,Time,kW", *long[::-1]],
        "one column": ["Time,kW", *(f"{day} {clock},{kw}" for day, clock, kw in cells)],
        "numbered": ["Date,Hour,kW", *(f"{day},{kw % 24},{kw}" for day, _, kw in cells)],
    }[shape]
    assert_hours(read(*lines, timezone="UTC", unit="kW"), "2025-01-14T00:00Z", range(1, 49))


def test_a_trading_day_that_runs_past_midnight_is_refused():
    with pytest.raises(InputError, match="passes midnight but the date stays"):
        read("Date,Time,kW", *(f"2025-01-14,{(6 + n) % 24}:00,{n}" for n in range(24)), timezone="UTC")


@pytest.mark.parametrize(
    "title", ["Intervallende", "Eindtijd", "Sluttid", "Date de fin", "Endzeitpunkt", "endsAt", "ValidTo"]
)
def test_a_title_that_says_end(title):
    assert_hours(read(f"{title},kW", *JULY, timezone="UTC"), "2025-07-14T05:00Z", [1, 2])


@pytest.mark.parametrize(
    "lines",
    [
        ["Timestamps mark the end of each interval", "Time,kW", *JULY],
        ["# Mean of the preceding hour", "Time,kW", *JULY],
        ["Time,kW", *JULY, "Zeitstempel am Intervallende"],
        ["Time,kW (hour ending)", *JULY],
        ["Time,kW,Convention", *(f"{row},Interval end" for row in JULY)],
    ],
)
def test_any_other_hint_of_an_end_is_asked_about(lines):
    with pytest.raises(InputError, match="--stamps end"):
        read(*lines, timezone="UTC")
    assert_hours(read(*lines, timezone="UTC", stamps="end"), "2025-07-14T05:00Z", [1, 2])


def test_the_end_of_the_export_is_no_hint_but_a_late_opening_is():
    assert not read("End time: 2025-07-14 08:00", "Time,kW", *JULY, timezone="UTC").warnings
    assert "--stamps end" in read("Time,kW", "2025-07-14 00:15,1", "2025-07-14 00:30,2", timezone="UTC").warnings[0]


@pytest.mark.parametrize(
    "head",
    [
        'Time zone,"(UTC-05:00) Eastern Time (US & Canada)"\nTime,kW',
        "Time (UTC-5/-4),kW",
        "Local time (GMT-5),kW",
        "All times are Eastern Standard Time\nTime,kW",
        "Time zone: Mountain Standard Time\nTime,kW",
    ],
)
def test_a_loosely_named_zone_is_asked_about(head):
    with pytest.raises(InputError, match="does not settle its zone"):
        read(head, *JULY, site_timezone="Europe/Berlin")
    assert_hours(read(head, *JULY, timezone="America/New_York"), "2025-07-14T10:00Z", [1, 2])


@pytest.mark.parametrize(
    ("head", "cell", "hour", "warning"),
    [
        ("Date/Time (LST),kW", "", 11, "all year"),
        ("Timestamps in UTC\nTime,kW", "", 6, "was not used"),
        ("Times are in UTC, values in kW\nTime,kW", "", 6, "was not used"),
        ("Time zone: UTC-06:00 (no DST)\nTime,kW", "", 12, "was not used"),
        ("Time (UTC − 3),kW", "", 9, "was not used"),
        ("von,kW,Zeitzone von", ",UTC", 6, ""),
        ("Time,kW,UTC offset", ",-300", 10, "says '-300'"),
        ("Time,kW,Offset", ",+02:00", 4, ""),
        ("Time (ET),kW", "", 10, ""),
        ("Time (PT),kW", "", 10, "says 'Time (PT)'"),
        ("Not adjusted for daylight saving\nTime,kW", "", 11, "all year"),
        ("Time (AEST),kW", "", 10, "says 'Time (AEST)'"),
        ("Time,kW,TZ", ",EST", 11, "read as winter time"),
        ("Exported 2025-07-15 10:00 UTC\nTime,kW", "", 10, ""),
    ],
)
def test_what_a_file_says_of_its_zone_is_used_or_named(head, cell, hour, warning):
    reading = read(head, *(row + cell for row in JULY), timezone="America/Toronto")
    assert_hours(reading, f"2025-07-14T{hour:02}:00Z", [1, 2])
    assert warning in reading.warnings[0] if warning else not reading.warnings


def test_a_home_assistant_price_holds_until_the_next():
    rows = [f"sensor.price,0.{hour + 1},2025-01-14T0{hour}:00:00Z" for hour in (0, 1, 2, 5, 6)]
    reading = read("entity_id,state,last_changed", *rows, kind="prices", unit="EUR/kWh")
    assert (reading.durations / pd.Timedelta(hours=1)).tolist() == [1, 1, 3, 1, 1]


@pytest.mark.parametrize("title", ["wpgt", "Windspitze", "High Wind Speed"])
def test_gusts_by_other_names(title):
    reading = hourly(f"Avg Wind Speed,{title}", ["36,90"] * 2, kind="weather", unit="km/h")
    assert reading.frame.iloc[0, 1:].to_dict() == pytest.approx({"gust_m_s": 25, "wind_m_s": 10})


def test_a_second_speed_is_named_and_a_direction_is_no_speed():
    reading = hourly("Wind,Speed (m/s),FX (m/s)", ["WSW,10,25"] * 2, kind="weather")
    assert reading.frame["wind_m_s"].tolist() == [10, 10]
    assert "'FX (m/s)' was not read. If it holds gusts" in reading.warnings[0]


def test_kilowatt_hours_among_cubic_metres_may_be_gas():
    rows = [f"2025-01-14T0{hour}:00Z,{cell}" for hour in (0, 1) for cell in ("0.9,m³", "10,kWh")]
    with pytest.raises(InputError, match="may be gas"):
        read("time,Volume,Eenheid", *rows)
    assert "may be gas" in read("time,Volume,Eenheid", *rows, select="kWh").warnings[0]


@pytest.mark.parametrize(("title", "cell"), [("Code EAN", '="5400"'), ("AccountNumber", "1"), ("Kohde", "6430")])
def test_a_meters_number_is_not_offered(title, cell):
    reading = hourly(f"{title},Määrä", [f"{cell},{n % 5}" for n in range(15)], unit="kW")
    assert reading.frame["load_kw"].tolist() == [0, 1, 2, 3, 4] * 3


def test_a_stated_unit_is_not_asked_for():
    facts = ["PRM;Date de debut;Date de fin;Grandeur;Unite", "123;14/01/2025;16/01/2025;Energie active;W"]
    assert read(*facts, "Horodate;Valeur", *(f"2025-01-14T0{n}:00Z;1000" for n in range(5))).unit == "W"
    assert hourly("Abrechnungsmaßeinheit,Verbrauch", ["KWH,4", "KWH,3"]).unit == "kWh per interval"
    legend = "WS10M   MERRA-2 Wind Speed at 10 Meters (m/s)"
    assert read(legend, "time,WS10M", *JULY, kind="weather", timezone="UTC").unit == "wind in m/s"


def test_hours_3a_and_3b():
    header = ",".join(f"Hour {hour}" for hour in (1, 2, "3A", "3B", *range(4, 25)))
    days = [("27/10/2024", range(25, 50)), ("26/10/2024", [1, 2, 3, "", *range(4, 25)])]
    rows = [",".join(map(str, (day, *prices, 99))) for day, prices in days]
    reading = read(f"Delivery day,{header},Baseload", *rows, kind="prices", timezone="Europe/Berlin", unit="EUR/MWh")
    assert_hours(reading, "2024-10-25T22:00Z", range(1, 50))


def test_quarters_beside_hours_and_a_list_deep_in_a_reply():
    rows = [f"14/01/2025;{n // 4 + 1};{n + 1};{n}" for n in range(96)]
    reading = read("Data;Ora;Periodo;€/MWh", *rows, kind="prices", timezone="UTC")
    assert (reading.frame["price_per_mwh"].tolist(), reading.step) == (list(range(96)), pd.Timedelta(minutes=15))
    today = [{"total": n + 1, "startsAt": f"2025-01-14T0{n}:00:00Z"} for n in range(3)]
    reply = json.dumps({"data": {"homes": [{"subscription": {"today": today}}]}})
    assert_hours(read(reply, kind="prices", unit="EUR/MWh"), "2025-01-14T00:00Z", [1, 2, 3])


def test_choices_are_offered_without_their_bracketed_units():
    with pytest.raises(InputError, match="--select: 'Verbrauch Haus', 'Verbrauch Hof'"):
        read("Zeit,Verbrauch Haus,Verbrauch Hof", "[dd.MM.yyyy],[Wh],[Wh]", *(f"{row},9" for row in JULY))
