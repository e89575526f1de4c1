"""Kinds of layout that the general reader knows, its questions, and flags that have no say."""

import json
import shlex

import pandas as pd
import pytest

from dashboard.cli import run
from engine.errors import InputError
from engine.forecast.readers import read_data

T = pd.Timestamp
A, B = "2024-01-15T00:00Z", "2024-01-15T01:00Z"
UTC = {"timezone": "UTC"}


def read(kind, text, encoding="utf-8", **options):
    return read_data(kind, (text if isinstance(text, str) else json.dumps(text)).encode(encoding), "f", **options)


def records(key, *values):
    return [{"time": time, key: value} for time, value in zip((A, B), values, strict=True)]


# Each holds 40 and then 60 from midnight UTC on 15 January 2024.
SAME = {
    "bookkeeping date": (
        "load",
        "Booked,Day,From,kW\n2024-01-17 06:18,2024-01-15,00:00,40\n2024-01-17 06:18,2024-01-15,01:00,60",
        UTC,
    ),
    "unit in the cell": ("load", f"time,Power\n{A},40000 W\n{B},60 kW", {}),
    "price unit in the cell": ("prices", f"time,Price\n{A},$0.04/kWh\n{B},$0.06/kWh", {}),
    "unit column": ("load", f"time,Cost,Cost unit,Amount,Unit\n{A},3,EUR,40,kWh\n{B},4,EUR,0.06,MWh", {}),
    "unit in a legend": ("load", f"time,P,V\n{A},0.04,\n{B},0.06,\n\nP: mean power (MW)", {}),
    "letters": ("load", f"time,kW\n{A},40\n{B},60\n2024-01-15T02:00Z,M\n2024-01-15T03:00Z,*", {}),
    "meter number": ("load", f"Zähler,time,Wert\n4711000123,{A},40\n4711000123,{B},60", {"unit": "kW"}),
    "titled blocks": (
        "load",
        f"Workshop\ntime,kW\n{A},1\n{B},2\n\nClinic wing\ntime,kW\n{A},40\n{B},60",
        {"select": "clinic"},
    ),
    "list by its name": (
        "prices",
        {"DK1": records("EUR/MWh", 1, 2), "DK2": records("EUR/MWh", 40, 60)},
        {"select": "DK2"},
    ),
    "list by its kind": ("prices", {"co2": records("grams", 1, 2) * 2, "spot": records("price EUR/MWh", 40, 60)}, {}),
    "lists in a list": (
        "load",
        [
            {"name": name, "unit": "kW", "data": records("v", *values)}
            for name, values in (("a", (1, 2)), ("b", (40, 60)))
        ],
        {"select": "b"},
    ),
    "import and export lists": ("load", {"export": records("kWh", 1, 2), "import": records("kWh", 40, 60)}, {}),
    "value with its unit": (
        "weather",
        records("windGust", *({"unitCode": "wmoUnit:km_h-1", "value": v} for v in (144, 216))),
        {},
    ),
    "range of speeds": ("weather", records("windSpeed", "30 to 40 m/s", "60 m/s"), {}),
    "described variables": ("weather", {"meta": {"units": {"gust": "km/h"}}, "data": records("gust", 144, 216)}, {}),
    "column named by the user": ("weather", f"time,Pyr 1 (kW/m2)\n{A},0.04\n{B},0.06", {"column": "Pyr 1"}),
}


@pytest.mark.parametrize("name", SAME)
def test_a_kind_of_layout(name):
    kind, text, options = SAME[name]
    frame = read(kind, text, **options).frame
    assert frame["time"].tolist() == [T(A), T(B)]
    assert frame.iloc[:, 1].tolist() == pytest.approx([40, 60])


@pytest.mark.parametrize(
    ("encoding", "title"),
    [
        ("cp932", "電力使用量"),
        ("cp1251", "Потребление"),
        ("cp1250", "Zużycie energii łącznie"),
        ("cp1253", "Κατανάλωση"),
        ("gbk", "用电量合计"),
        ("cp1252", "Consommation réelle"),
    ],
)
def test_code_pages(encoding, title):
    reading = read("load", f"time,{title} (kW),Other (kW)\n{A},40,1\n{B},60,2", encoding, select=title)
    assert reading.frame["load_kw"].tolist() == [40, 60]


@pytest.mark.parametrize(("day", "first", "count"), [("26/03/2023", "03-25T23", 23), ("01/02/2023", "01-31T23", 24)])
def test_a_row_for_each_zone(day, first, count):
    cells = [
        [""],
        ["Precio marginal en el sistema español (EUR/MWh)"],
        ["Precio marginal en el sistema portugués (EUR/MWh)"],
    ]
    rows = [
        ";".join([*row, *(f"{n + 1}" + ["", ",50", ",75"][at] for n in range(count)), ""])
        for at, row in enumerate(cells)
    ]
    text = "\n".join([f"OMIE;Fecha Emisión :25/01/2023 - 13:25;;{day};Precio del mercado diario;;", "", *rows])
    frame = read("prices", text, "cp1252", select="PT").frame
    assert frame["time"].tolist() == list(pd.date_range(f"2023-{first}:00Z", periods=count, freq="h"))
    assert frame["price_per_mwh"].tolist() == [n + 1.75 for n in range(count)]


@pytest.mark.parametrize("times", [[f"H{n + 1}" for n in range(24)], [f"2024-01-15 {n:02}:00" for n in range(24)]])
def test_a_row_for_each_zone_in_any_table(times):
    title = "Prices for 2024-01-15\n" if times[0] == "H1" else ""
    rows = [["Zone", *times], ["DK1", *"9" * 24], ["DK2", *map(str, range(24))]]
    frame = read("prices", title + "\n".join(map(",".join, rows)), select="DK2", unit="EUR/MWh", **UTC).frame
    assert (frame["time"][0], frame["price_per_mwh"].tolist()) == (T(A), list(range(24)))


def test_two_gust_columns_of_one_name_are_a_question():
    with pytest.raises(InputError, match="2 columns could hold gust"):
        read("weather", f"time,Gust (m/s),Gust (m/s)\n{A},4,14\n{B},6,16")


def test_sunlight_with_no_unit_is_asked_for():
    with pytest.raises(InputError, match=r"does not state this column's unit.*kWh/m2"):
        read("weather", f"time,solar\n{A},0.4\n{B},0.6")


def test_pvgis_as_json_moves_to_one_year():
    hours = [
        {"time(UTC)": time, "T2m": 2, "G(h)": 100, "WS10m": 3}
        for time in ("20180131:2300", "20070201:0000", "20070201:0100")
    ]
    reading = read(
        "weather", {"outputs": {"months_selected": [{"month": 1, "year": 2018}], "tmy_hourly": hours}}, year=2026
    )
    assert reading.typical_year
    assert reading.frame["time"].tolist() == list(pd.date_range("2026-01-31T23:00Z", periods=3, freq="h"))


def test_bright_sky_in_si_units_with_fallback_sources():
    hour = {"source_id": 1, "temperature": 283.15, "wind_gust_speed": 20, "solar": 1_800_000}
    hours = [hour | {"timestamp": time, "fallback_source_ids": {"wind_gust_speed": 7, "solar": 7}} for time in (A, B)]
    row = read("weather", {"weather": hours}).frame.set_index("time").loc[T(A)]
    assert row.to_dict() == pytest.approx({"gust_m_s": 20, "ghi_w_m2": 500, "temperature_c": 10})


def test_lcd_keeps_standard_time_and_its_doubted_values():
    text = "STATION,DATE,REPORT_TYPE,HourlyWindSpeed\n1,2020-07-01T00:52:00,FM-15,9s\n1,2020-07-01T01:52:00,FM-15,7"
    frame = read("weather", text, unit="m/s", site_timezone="America/New_York").frame
    assert frame.iloc[0].tolist() == [T("2020-07-01T05:52Z"), 9]


def gridpoint(valid_time, coverage="likely"):
    storm = [{"validTime": valid_time, "value": [{"coverage": coverage, "weather": "thunderstorms"}]}]
    gusts = {"uom": "wmoUnit:km_h-1", "values": [{"validTime": valid_time, "value": 72}]}
    return {"properties": {"windGust": gusts, "weather": {"values": storm}}}


def test_a_gridpoint_value_holds_for_its_duration():
    frame = read("weather", gridpoint("2024-01-15T00:00:00+00:00/P1DT2H")).frame
    assert frame.iloc[:, 1:].to_numpy().tolist() == [[20, 95]] * 26
    assert "weather_code" not in read("weather", gridpoint(f"{A}/PT1H", "slight_chance")).frame


@pytest.mark.parametrize(("duration", "cause"), [("P9999D", "past the limit"), ("soon", "windGust, entry 1")])
def test_a_gridpoint_with_an_absurd_duration(duration, cause):
    with pytest.raises(InputError, match=cause):
        read("weather", gridpoint(f"{A}/{duration}"))


@pytest.mark.parametrize(
    ("kind", "text", "options"),
    [
        ("weather", f"time,gust_m_s\n{A},4\n{B},6", {"year": 2026}),
        ("weather", f"time,gust_m_s\n{A},4\n{B},6", {"unit": "F"}),
        ("load", f"start,end,kW\n{A},{B},4", {"stamps": "end"}),
        ("alerts", {"features": []}, {"select": "Ottawa"}),
    ],
)
def test_a_flag_that_has_no_say_is_named(kind, text, options):
    (flag,) = options
    assert [warning for warning in read(kind, text, **options).warnings if f"--{flag}" in warning]


def test_all_questions_come_at_once_with_a_command_that_runs(tmp_path, capsys):
    path = tmp_path / "my meter.csv"
    path.write_text("time,East,West\n01/02/2024 00:00,1,2\n01/02/2024 01:00,3,4\n")
    assert run(["inspect", "load", str(path)]) == 2
    *questions, command = capsys.readouterr().err.splitlines()
    assert all(flag in " ".join(questions[:4]) for flag in ("--select", "--unit", "--date-order", "--timezone"))
    assert run(shlex.split(command)[1:]) == 0
    assert "2024-02-01T01:00:00Z,3" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("text", "name"),
    [("UNA:+.? 'UNB+UNOC:3+1'", "EDIFACT"), ("<dwml><head/></dwml>", "DWML"), ("EHAM 230025Z 24014KT 9999", "METAR")],
)
def test_a_known_format_is_refused_by_name(text, name):
    with pytest.raises(InputError, match=name):
        read("weather", text)
