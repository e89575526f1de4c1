"""No stretch of time and no column goes unused without a word, and export is never the load."""

import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.readers import read_data

START = pd.Timestamp("2025-06-01T00:00Z")
SENSORS = "entity_id,state,last_changed"


def at(hours):
    return f"{START + pd.Timedelta(hours=hours):%Y-%m-%dT%H:%M:%SZ}"


def read(*lines, **options):
    return read_data("load", "\n".join(lines).encode(), "f.csv", **options)


def rows(cells, count=4):
    return [f"{at(hour)},{cells.format(10 + hour % 3)}" for hour in range(count)]


def warned(reading):
    return " ".join(reading.warnings)


def tariffs(night_is_heard):
    """10 or 11 kW, on tariff 2 before 08:00."""
    totals, lines = {1: 1000, 2: 2000}, []
    for hour in range(121):
        lines += [f"sensor.import_tariff_{n},{totals[n]},{at(hour)}" for n in totals if n == 1 or night_is_heard(hour)]
        totals[2 if hour % 24 < 8 else 1] += 10 + hour % 2
    return read(SENSORS, *sorted(lines, key=lambda line: line[:22]), unit="kWh total")


@pytest.mark.parametrize(("heard", "lost"), [(lambda h: h <= 40, 24), (lambda h: not 40 < h < 90, 17)])
def test_a_silent_sensor_is_a_gap(heard, lost):
    reading = tariffs(heard)
    assert set(reading.frame["load_kw"]) == {10, 11}
    assert len(reading.frame) == 120 - lost
    assert "silent from 2025-06-03T00:00Z to 2025-06-03T08:00Z" in warned(reading)


def test_an_idle_tariff_is_no_gap():
    reading = tariffs(lambda hour: hour % 24 <= 8)
    assert reading.frame["load_kw"].tolist() == [10, 11] * 60


@pytest.mark.parametrize(
    ("filled", "named"),
    [(range(6, 13), "2025-06-01T00:00Z to 2025-06-01T06:00Z"), (range(7), "2025-06-01T06:00Z to 2025-06-01T12:00Z")],
)
def test_a_register_that_covers_part_of_the_file(filled, named):
    lines = [f"{at(hour)},{1000 + 10 * hour},{50 if hour in filled else ''}" for hour in range(13)]
    assert named in warned(read("time,Import T1 (kWh),Import T2 (kWh)", *lines, unit="kWh total"))


def test_empty_rows_at_the_end_are_named():
    assert "2025-06-01T04:00Z to 2025-06-01T05:00Z" in warned(read("time,kW", *rows("{}"), f"{at(4)},"))


@pytest.mark.parametrize("label", ["1-1:2.29.0", "1-0:2.8.0", "2.8.0", "A-", "Einspeisung"])
def test_export_is_known_wherever_it_is_said(label):
    for lines in (["Time,OBIS,kWh", *rows(label + ",{}")], [f"OBIS,{label}", "", "Time,kWh", *rows("{}")]):
        with pytest.raises(InputError, match="export"):
            read(*lines)
    assert label in warned(read(*lines, column="kWh"))


@pytest.mark.parametrize("remark", ["Exported on 2.8.2025", "Data export", "Version,2.8.0", "OBIS,1-1:1.29.0"])
def test_a_remark_on_the_file_is_not_export(remark):
    assert not read(remark, "", "Time,kWh", *rows("{}")).warnings


def test_the_chosen_import_keeps_its_export():
    reading = read("time,Delivered (kWh),Received (kWh),Net (kWh)", *rows("{},2,9"), select="Delivered (kWh)")
    assert reading.frame["export_kw"].tolist() == [2] * 4
    assert "Left out 'Net (kWh)'" in " ".join(reading.notes)


def test_export_that_is_left_out_is_named():
    assert "'Export (kW)'" in warned(read("time,Hall (kW),Shop (kW),Export (kW)", *rows("{},5,2"), select="Hall"))


def test_a_grid_meters_production_is_export():
    lines = [
        f"sensor.electricity_meter_energy_{way}_tarif_{n},{1000 + kw * hour * (n == 1)},{at(hour)}"
        for way, kw in (("consumption", 10), ("production", 3))
        for n in (1, 2)
        for hour in range(5)
    ]
    frame = read(SENSORS, *lines, unit="kWh total").frame
    assert frame[["load_kw", "export_kw"]].to_numpy().tolist() == [[10, 3]] * 4


def test_uneven_readings_keep_their_seconds():
    seconds = [0, 284, 611, 1050, 1334, 1900, 2489, 2790]
    lines = [f"sensor.energy,{1000 + s / 360},{at(s / 3600 + 1e-6)}" for s in seconds]
    assert read(SENSORS, *lines, unit="kWh total").frame["load_kw"].tolist() == pytest.approx([10] * 7)


def test_a_total_that_creeps_and_catches_up():
    lines = [f"{at(h)},{5000 + (100 + (h - 10) / 100 if h in (11, 12) else 10 * h)}" for h in range(30)]
    assert read("time,kWh", *lines, unit="kWh total").frame["load_kw"].tolist() == pytest.approx([10] * 29)


def test_joined_meters_are_named():
    lines = rows("{}", 8)
    assert "'Meter 2222'" in warned(
        read("Meter 1111", "Time,kWh", *lines[:4], "", "Meter 2222", "Time,kWh", *lines[4:])
    )


def test_abbreviations_in_a_values_title():
    lines = ["2025-07-14 06:00,1", "2025-07-14 07:00,2"]
    assert "kW (UTC)" in warned(read("time,kW (UTC)", *lines, site_timezone="Europe/London"))
    assert not read("time,kW (UTC)", *lines, timezone="UTC").warnings
    with pytest.raises(InputError, match="--stamps"):
        read("time,kW (HE)", *lines, timezone="UTC")


def test_a_total_is_not_added_to_its_own_tariffs():
    lines = [
        f"sensor.p1_meter_energy_import{name},{total},{at(hour)}"
        for hour in range(24)
        for name, total in (
            ("", 3000 + 2 * hour),
            ("_tariff_1", 1000 + 2 * min(hour, 8)),
            ("_tariff_2", 2000 + 2 * max(hour - 8, 0)),
        )
    ]
    assert set(read(SENSORS, *lines, unit="kWh total").frame["load_kw"]) == {2}


@pytest.mark.parametrize("third", ["Weekend", "Import weekend"])
def test_a_weekend_register_is_added_to_day_and_night(third):
    lines = [f"{at(hour)}," + ",".join(str((5 + hour % 2) * (hour // 8 == n)) for n in range(3)) for hour in range(24)]
    reading = read(f"Time,Import day (kWh),Import night (kWh),{third} (kWh)", *lines)
    assert reading.frame["load_kw"].tolist() == [5, 6] * 12


def test_a_counter_that_freezes_for_hours_and_catches_up_is_a_gap():
    totals = [1000 + 1.5 * n + 0.1 * (n % 3) for n in range(672)]
    totals[300:320] = [totals[300]] * 20
    reading = read("time,kWh", *(f"{at(n / 4)},{kwh}" for n, kwh in enumerate(totals)), unit="kWh total")
    assert reading.frame["load_kw"].between(5, 7).all() and "catches up" in warned(reading)


@pytest.mark.parametrize(("readings", "beside"), [(1, True), (2, False), (3, False)])
def test_a_freeze_is_found_beside_another_register_and_with_a_slow_catch_up(readings, beside):
    totals = [1000 + 50 * hour + hour % 3 for hour in range(120)]
    totals[60:66] = [totals[60]] * 6
    for n in range(1, readings):
        totals[65 + n] -= 250 * (1 - n / readings)
    lines = [f"{at(hour)},{kwh}" + f",{500 + 10 * hour}" * beside for hour, kwh in enumerate(totals)]
    reading = read("time,Peak (kWh)" + ",Controlled load (kWh)" * beside, *lines, unit="kWh total")
    assert (reading.frame["load_kw"] - 10 * beside).between(47, 53).all() and "catches up" in warned(reading)
