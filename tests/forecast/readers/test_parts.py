"""The parts of a load add up, what is passed over is named, and each suggested command leads on."""

import io
import json
import shlex

import numpy as np
import openpyxl
import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.readers import read_data, read_file

TIMES = pd.date_range("2025-06-01", periods=96, freq="h").strftime("%Y-%m-%dT%H:%M:%SZ")
KW = np.random.default_rng(3).uniform(40, 60, 96).round(1)
HOURS = np.arange(96) % 24


def table(columns, rows=96):
    return pd.DataFrame({"Time": TIMES} | columns).head(rows).to_csv(index=False)


def sensors(states, rows=6):
    lines = [f"sensor.{name},{own[n]},{TIMES[n]}" for name, own in states.items() for n in range(rows)]
    return "\n".join(["entity_id,state,last_changed", *lines])


def read(text, kind="load", **options):
    return read_data(kind, text.encode(), "f.csv", **options)


def warned(reading):
    return " ".join(reading.warnings)


@pytest.mark.parametrize("every", [2, 3, 24])
@pytest.mark.parametrize("unit", ["kWh total", "kWh per interval"])
def test_repeated_stalls_of_an_hour_are_spread_and_named(every, unit):
    total = 5000 + np.r_[0, KW.cumsum()]
    total[3:-2:every] = total[2:-3:every]
    reading = read(table({"kWh": (total[:-1] if "total" in unit else np.diff(total)).round(1)}), unit=unit)
    assert reading.frame["load_kw"].between(39.9, 60.1).all()
    assert "catches up from 2025-06-01T02:00Z" in warned(reading)


@pytest.mark.parametrize(
    ("columns", "said"),
    [
        ({"kW": KW * (HOURS != 9)}, "nothing or never changes from 2025-06-01T09:00Z"),
        ({"kW": np.where((HOURS > 8) & (HOURS < 18), 47.3, KW)}, "never changes from 2025-06-01T09:00Z"),
        ({"kW": np.where(np.arange(96) > 30, 47.3, KW)}, "never changes from 2025-06-02T07:00Z"),
        ({"Import T1 (kWh)": KW * (HOURS > 7)}, "named for a tariff"),
        ({"Power (kW)": KW * (np.arange(96) < 92)}, "stops counting"),
        ({"Power L1 (kW)": KW}, "all the phases"),
        ({"L1 (kW)": KW, "L2 (kW)": KW * (np.arange(96) < 50), "L3 (kW)": KW}, "'L2 (kW)' does not move"),
        ({"L1 (kW)": KW, "L2 (kW)": 0, "L3 (kW)": KW}, "'L2 (kW)' does not move"),
        ({"Import (kW)": KW, "Export (kW)": 7.5}, "export never changes"),
        ({"Import (kW)": KW * (abs(HOURS - 12) > 3), "Export (kW)": 0}, "never shows any export"),
        ({"L1 (kW)": KW, "L2 (kW)": -KW, "L3 (kW)": KW}, "wrong way round"),
        ({"Reading (kW)": 5000 + KW.cumsum()}, "only rises"),
        ({"kWh": KW * np.where(np.arange(96) < 60, 1, 1000)}, "the unit may change"),
        ({"Self consumption (kWh)": KW, "Production (kWh)": KW}, "one device's share"),
        ({"Clinic": KW, "Lighting (kW)": KW / 9}, "'Clinic' was not read"),
    ],
)
def test_what_may_be_a_dead_sensor_or_a_part_is_named(columns, said):
    assert said in warned(read(table(columns)))


@pytest.mark.parametrize(
    ("kind", "text", "unit", "said"),
    [
        ("load", sensors({"em_phase_a_power": KW}), "kW", "all the phases"),
        ("load", sensors({"grid_power_w": KW}), "kW", "the file says 'sensor.grid_power_w'"),
        ("load", sensors({"tariff_1_power": KW * (HOURS > 2)}), "kW", "named for a tariff"),
        ("prices", sensors({"gas_price": KW}), "EUR/MWh", "buying electricity"),
        ("prices", table({"Export price": KW}, 4), "EUR/MWh", "buying electricity"),
        ("prices", table({"Price": KW}, 4), "EUR/kWh", "unit may be wrong"),
        ("prices", table({"Price": KW * (np.arange(96) < 72)}), "EUR/MWh", "zero for 24 h, first at 2025-06-04T00"),
        ("weather", table({"Gust": KW / 5, "Wind": KW / 2}, 6), "m/s", "below the mean wind"),
        ("weather", table({"GHI": (HOURS - 6).clip(0, 12) / 5}), "MJ/m2", "only rises"),
    ],
    ids=lambda value: value[:16],
)
def test_names_and_values_that_speak_against_the_reading(kind, text, unit, said):
    assert said in warned(read(text, kind, unit=unit))


def workbook(hidden="", **sheets):
    book = openpyxl.Workbook()
    book.remove(book.active)
    for name, rows in sheets.items():
        sheet = book.create_sheet(name)
        sheet.sheet_state = "hidden" if name == hidden else "visible"
        for row in rows:
            sheet.append(row)
    book.save(data := io.BytesIO())
    return read_data("load", data.getvalue(), "f.xlsx")


def test_what_a_workbook_says_outside_its_header():
    first, second = ([["Time", "kWh"], *zip(TIMES[n : n + 4], KW, strict=False)] for n in (0, 4))
    assert not workbook(Export=first, Export2=second).warnings
    assert "hidden sheet Feb" in warned(workbook("Feb", Jan=first, Feb=second))
    assert "'sheet Gas'" in warned(workbook(Gas=first))
    assert "sheet Feb differ" in warned(workbook(Jan=[["Meter 11"], *first], Feb=[["Meter 12"], *second]))
    merged = [[None, "Import", None, "Export", None], ["Time", *["Day kWh", "Night kWh"] * 2]]
    frame = workbook(Data=[*merged, [TIMES[0], 5, 0, 1, 0], [TIMES[1], 0, 7, 0, 2]]).frame
    assert frame[["load_kw", "export_kw"]].to_numpy().tolist() == [[5, 1], [7, 2]]


def test_a_controlled_load_is_import():
    columns = {"Peak (kWh)": KW * (HOURS > 7), "Off-Peak (kWh)": KW * (HOURS <= 7), "Hot Water (kWh)": 3 * (HOURS < 3)}
    reading = read(table(columns | {"Hot Water (m3)": 1}))
    assert reading.frame["load_kw"].tolist() == pytest.approx(KW + 3 * (HOURS < 3))
    assert "'Hot Water (kWh)' was counted as import" in warned(reading)


def test_consumption_that_rests_during_export_is_a_grid_meters():
    sunny = abs(HOURS - 12) < 3
    text = table({"Consumption (kW)": KW * ~sunny, "Production (kW)": 90 * sunny, "Export (kW)": 30 * sunny})
    assert read(text).frame["export_kw"].tolist() == list(30 * sunny)


@pytest.mark.parametrize(
    ("names", "select"),
    [(("em_phase_a_energy", "em_phase_b_energy", "em_phase_c_energy"), False), (("ward", "lab", "yard"), True)],
)
def test_sensors_add_up_if_they_are_phases_or_named_together(names, select):
    text = sensors({name: 900 + n * np.arange(6) for n, name in enumerate(names, 1)})
    reading = read(text, unit="kWh total", select=",".join(f"sensor.{name}" for name in names) if select else None)
    assert (reading.frame["load_kw"].tolist(), reading.warnings) == ([6] * 5, ())


def test_prices_and_weather_that_are_passed_over_are_named():
    reading = read(table({"Spot (EUR/MWh)": KW, "Total": KW + 90, "Volume": 7}, 6), "prices")
    assert "'Total' was not read" in warned(reading) and "Not read: 'Total', 'Volume'." in reading.notes
    columns = {"Gust (m/s)": KW / 5, "GHI (W/m2)": 300, "Rain": 1, "Weather": np.where(HOURS == 2, "Thunderstorms", "")}
    reading = read(table(columns, 4), "weather")
    assert "Not read: 'Rain'." in reading.notes
    assert reading.frame["weather_code"].fillna(0).tolist() == [0, 0, 95, 0]


def local(title, *times, value="1.5"):
    return "\n".join([title, *(f"{time},{value}" for time in times)])


def by_label(title, column, *labels):
    return "\n".join([f"Time,{title},{column}", *(f"{t},{label},{len(label)}" for t in TIMES[:3] for label in labels)])


BARE = ("2025-06-01 03:00", "2025-06-01 04:00")
ROWS = [{"time": time, "price": 5} for time in TIMES[:3]]
PLACE = {"utc_offset_seconds": 0, "hourly": {"time": list(BARE), "shortwave_radiation": [5, 6]}}
MIXED = {"em_voltage": KW} | {f"em_l{n}_{what}": KW for what in ("power", "energy") for n in (1, 2, 3)}
QUESTIONS = {
    "unit": ("load", table({"Load": KW}, 4), {}),
    "unclear unit": ("load", table({"Import (kWh/day)": KW, "Export (kWh/day)": KW}, 4), {}),
    "total": ("load", table({"kWh": 9000 + KW.cumsum()}, 30), {"unit": "kWh"}),
    "zone": ("load", local("Time,kW", *BARE), {}),
    "loose zone": ("load", local("Time (AEST),kW", *BARE), {}),
    "standard time": ("load", local("Time (LST),kW", *BARE), {}),
    "date order": ("load", local("Time,kW", "01/02/2025 03:00", "01/02/2025 04:00"), {}),
    "decimal": ("load", f"Time;kW\n{TIMES[0]};1.234\n{TIMES[1]};2.345", {}),
    "stamps": ("load", local("Time,kW (HE)", *BARE), {}),
    "hour numbers": ("load", local("Date,Hour,kW", "2025-06-01,3", "2025-06-01,4"), {}),
    "blocks": ("load", table({"kW": KW}, 3) + "\n" + table({"kW": KW + 1}, 3), {}),
    "columns": ("load", table({"East kW": KW, "West kW": KW}, 3), {}),
    "sensors": ("load", sensors(MIXED), {}),
    "a word for many sensors": ("load", sensors(MIXED), {"select": "em"}),
    "meters": ("load", by_label("Meter", "kW", "A", "BB"), {}),
    "units in rows": ("load", by_label("Unit", "Usage", "kWh", "m3"), {}),
    "two zones": ("prices", by_label("Zone", "EUR/MWh", "North", "East"), {"select": "North,East"}),
    "alike titles": ("prices", table({"Price [EUR/MWh]": KW, "Price [ct/kWh]": KW / 10}, 3), {}),
    "currencies": ("prices", by_label("Currency", "Price per MWh", "EUR", "NOK"), {}),
    "lists": ("prices", json.dumps({"a": ROWS, "b": [row | {"tax": 1} for row in ROWS]}), {"unit": "EUR/MWh"}),
    "places": ("weather", json.dumps([PLACE, PLACE]), {}),
    "weather": ("weather", table({"Gust A": KW, "Gust B": KW, "Temp": 5}, 3), {}),
    "energy": ("sessions", f"Plug in,Plug out,AC (kWh),DC (kWh)\n{TIMES[0]},{TIMES[3]},5,4", {}),
}


@pytest.mark.parametrize(("kind", "text", "options"), QUESTIONS.values(), ids=QUESTIONS)
def test_the_suggested_command_reads_the_file(tmp_path, kind, text, options):
    (path := tmp_path / "f.csv").write_text(text)
    with pytest.raises(InputError, match="daybreak inspect") as asked:
        read_file(kind, path, **options)
    words = shlex.split(str(asked.value).splitlines()[-1])[4:]
    answers = {flag[2:].replace("-", "_"): value for flag, value in zip(words[::2], words[1::2], strict=True)}
    assert len(read_file(kind, path, **answers).frame)
