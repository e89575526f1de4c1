"""Real exports, against values that were worked out from the raw files."""

import csv
import io

import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.readers import read_data, read_file

LCD = {"select": "HourlyWindSpeed,HourlyDryBulbTemperature", "unit": "mph,F", "timezone": "UTC-05:00"}
LCD_STORM = {"2020-01-11T22:52": {"gust_m_s": 16.54, "wind_m_s": 9.835}}
SUNNY = {"2025-09-19T11:00": {"ghi_w_m2": 506}, "2025-09-18T14:00": {"ghi_w_m2": 144, "gust_m_s": 8.222}}
TYPICAL = {"2026-01-01T12:00": {"ghi_w_m2": 133}, "2026-02-01T12:00": {"ghi_w_m2": 454}}
CHICAGO = {"timezone": "America/Chicago"}
RIGHT = [
    ("brightsky_hourly.json", "weather", {"unit": "km/h,C"}, SUNNY),
    (
        "dsmr_reader.csv",
        "load",
        {"unit": "kWh per interval"},
        {"2023-12-31T23:00": 0.196, "2024-01-02T09:00": 0.11, "2024-10-27T00:00": 0.207, "2024-10-27T01:00": 0.515},
    ),
    (
        "home_assistant_history.csv",
        "load",
        {"unit": "kWh total"},
        {"2024-09-26T16:00": 1.027, "2024-09-26T17:00": 0.854, "2024-09-27T05:00:28": 3.6 / 11},
    ),
    ("pvgis_tmy.csv", "weather", {"unit": "m/s,C", "year": 2026}, TYPICAL),
    ("pvgis_tmy.csv", "weather", {"column": "G(h)", "year": 2026}, TYPICAL),
    ("fluvius_nl.csv", "load", {"timezone": "Europe/Brussels"}, {"2021-10-26T04:45": 0.072, "2021-10-26T10:00": 0.084}),
    (
        "smart_meter_texas.csv",
        "load",
        CHICAGO,
        {"2022-03-01T06:00": 0.58, "2022-03-13T08:00": 0.596}
        | {"2022-11-06T06:00": 0.164, "2022-11-06T07:00": 0.136, "2022-11-06T08:00": 0.14},
    ),
    ("noaa_lcd_atlanta.csv", "weather", LCD, LCD_STORM),
    ("nem12_solar.csv", "load", {}, {"2023-02-28T14:00": 0.576, "2023-03-01T09:00": 0.384}),
    ("green_button.xml", "load", {}, {"2011-01-01T08:00": 0.45, "2011-01-01T09:00": 0.43}),
    ("../real-sites/green_button/hourly_nine_days.xml", "load", {}, {"2014-01-01T05:00": 0.273}),
    (
        "jepx_spot_sjis.csv",
        "prices",
        {"select": "エリアプライス東京(円/kWh)", "timezone": "Asia/Tokyo"},
        {"2023-03-31T15:00": 14680, "2023-04-01T09:00": 14590},
    ),
    (
        "omie_2022-10-30.txt",
        "prices",
        {"select": "ES", "timezone": "Europe/Madrid"},
        {"2022-10-29T22:00": 139.17, "2022-10-30T00:00": 100.25, "2022-10-30T01:00": 100.90},
    ),
    ("omie_2022-10-30.txt", "prices", {"select": "PT"}, {"2022-10-30T00:00": 105.05}),
    (
        "nws_gridpoint.json",
        "weather",
        {},
        {"2022-02-03T21:00": 8.231, "2022-02-03T22:00": {"wind_m_s": 5.659}, "2022-02-03T23:00": 7.202},
    ),
    ("nws_hourly.json", "weather", {}, {"2019-10-15T00:00": {"wind_m_s": 0, "temperature_c": 25.556}}),
    (
        "iowa_asos_nl.txt",
        "weather",
        {"select": "EHAM", "timezone": "UTC", "unit": "knots,F"},
        {"2020-05-23T14:25": {"gust_m_s": 18.006, "wind_m_s": 11.318, "temperature_c": 18}},
    ),
    (
        "openweather_onecall.json",
        "weather",
        {"unit": "m/s,C"},
        {"2021-12-02T03:00": {"gust_m_s": 10.45, "wind_m_s": 6.98, "temperature_c": 4.98}},
    ),
    ("openweather_onecall.json", "weather", {"unit": "m/s,C", "select": "hourly"}, {"2021-12-02T03:00": 10.45}),
    (
        "united_power.csv",
        "load",
        {"timezone": "America/Denver", "select": "block 2"},
        {"2025-10-19T17:00": 0.10, "2025-10-19T18:00": 0.59},
    ),
    ("ameren.csv", "load", CHICAGO, {"2024-03-30T05:00": 2.24, "2024-03-30T05:15": 2.04}),
]


@pytest.mark.parametrize(("name", "kind", "options", "right"), RIGHT, ids=[row[0] for row in RIGHT])
def test_an_export_is_read_as_downloaded(shared_data, name, kind, options, right):
    reading = read_file(kind, shared_data / "exports" / name, **options)
    frame = reading.frame.set_index("time")
    for time, values in right.items():
        values = values if isinstance(values, dict) else {frame.columns[0]: values}
        assert frame.loc[pd.Timestamp(f"{time}Z"), list(values)].to_dict() == pytest.approx(values, abs=6e-4)
    assert not [warning for warning in reading.warnings if "was not used" in warning]


@pytest.mark.parametrize(
    ("name", "kind", "options", "cause"),
    [
        ("united_power.csv", "load", {"timezone": "America/Denver"}, "3 blocks.*--select.*'block 2' .from row 75"),
        ("mosmix.kmz", "weather", {}, "DWD MOSMIX"),
        ("green_button.xml", "prices", {}, "Green Button"),
        ("nem12_solar.csv", "weather", {}, "NEM12"),
        ("brightsky_hourly.json", "weather", {"unit": "W/m2"}, "gives kWh/m², but --unit says W/m²"),
    ],
)
def test_a_refusal_names_its_true_cause(shared_data, name, kind, options, cause):
    with pytest.raises(InputError, match=cause):
        read_file(kind, shared_data / "exports" / name, **options)


def test_no_energy_of_a_running_total_vanishes_unnamed(shared_data):
    path = shared_data / "exports/home_assistant_history.csv"
    reading = read_file("load", path, unit="kWh total")
    total = pd.read_csv(path, parse_dates=["last_changed"]).set_index("last_changed")["state"]
    in_gaps = sum(total[end] - total[start] for start, end in reading.gaps)
    kept = (reading.frame["load_kw"] * reading.durations.dt.total_seconds() / 3600).sum()
    assert kept + in_gaps == pytest.approx(total.iloc[-1] - total.iloc[0])
    assert in_gaps < 0.02 * kept


def test_a_session_among_the_rows_of_its_events(shared_data):
    path = shared_data / "exports/chargepoint_meter_with_summary.csv"
    for column in ("Energy (kWh)", None):
        frame = read_file("sessions", path, date_order="mdy", timezone="America/Denver", column=column).frame
        times = [pd.Timestamp("2018-05-08T17:34Z"), pd.Timestamp("2018-05-08T20:37Z")]
        assert frame.iloc[:, :3].to_numpy().tolist() == [[*times, 3.066414]]


def test_canadian_alerts(shared_data):
    first = read_file("alerts", shared_data / "exports/eccc_alerts.json").frame.iloc[0].tolist()
    assert first[:3] == [pd.Timestamp("2025-02-05T20:00Z"), pd.Timestamp("2025-02-06T12:00Z"), "Winter Storm Warning"]


def test_each_whole_row_inside_quotes(shared_data):
    (path,) = (shared_data / "prices/entsoe_csv").glob("DK1*")
    csv.writer(saved := io.StringIO()).writerows([line] for line in path.read_text("utf-8-sig").splitlines())
    assert read_data("prices", saved.getvalue().encode(), "f.csv").frame.equals(read_file("prices", path).frame)
