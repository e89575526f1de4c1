"""Misreadings that the values and the rows' order give away, whatever the file calls them."""

import numpy as np
import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.readers import read_data

TIMES = pd.date_range("2024-06-10", periods=72, freq="h", tz="America/New_York")
HOURS = TIMES.hour.to_numpy()
LOAD = (20 + 4 * np.random.default_rng(1).random(72)).round(1)
SUN = (45 * np.sin((HOURS - 6) / 12 * np.pi).clip(0)).round(1)
NET = (LOAD - SUN).round(1)
IMPORT, EXPORT = NET.clip(0), (-NET).clip(0)


def read(header, *columns, times=TIMES, kind="load", **options):
    rows = [",".join(map(str, (time.isoformat(), *cells))) for time, *cells in zip(times, *columns, strict=True)]
    return read_data(kind, "\n".join([f"Time,{header}", *rows, ""]).encode(), "f.csv", **options)


def warns(reading, words):
    return any(words in text for text in reading.warnings)


@pytest.mark.parametrize(("values", "is_net"), [(NET, True), (IMPORT, False)])
def test_export_is_set_off_once(values, is_net):
    reading = read("Mains (kW),Export (kW)", values, EXPORT)
    assert reading.frame["load_kw"].tolist() == pytest.approx(IMPORT)
    assert len(reading.warnings) == warns(reading, "taken as net") == is_net


@pytest.mark.parametrize("zone", ["America/New_York", "UTC"])
@pytest.mark.parametrize(("values", "is_doubted"), [(SUN, True), (EXPORT, True), (IMPORT, False), (LOAD + SUN, False)])
def test_a_load_that_follows_the_sun_is_doubted(values, is_doubted, zone):
    assert warns(read("kW", values, times=TIMES.tz_convert(zone)), "may not be the load at all") == is_doubted


@pytest.mark.parametrize("labels", [("D", "R"), ("1", "-1"), ("", "x")])
def test_labels_that_alternate_are_warned_of(labels):
    assert warns(read("Way,kW", np.where(NET > 0, *labels), abs(NET)), "(Way) alternate in time")


def test_labels_and_blocks_that_follow_one_another_are_named():
    reading = read("Batch,kW", ["old"] * 36 + ["new"] * 36, LOAD)
    assert reading.joined == ("The rows of 'old', 'new' (Batch) follow one another and were joined.",)
    assert not reading.warnings
    for hours, is_doubted in (((0, 1, 2, 3), False), ((0, 2, 1, 3), True)):
        text = "Time,kW\n2024-06-10T0{}:00Z,1\n2024-06-10T0{}:00Z,2\n\n" * 2
        reading = read_data("load", text.format(*hours).encode(), "f.csv")
        assert "'block at row 2', 'block at row 6'" in (reading.warnings if is_doubted else reading.joined)[0]


def test_export_under_an_unknown_label_is_not_left_out_in_silence():
    reading = read("Way,kW", ["D"] * 72 + ["R"] * 72, [*IMPORT, *EXPORT], times=TIMES.append(TIMES), select="D")
    assert warns(reading, "If the file has export")


@pytest.mark.parametrize("beat", [2, 3, 6])
def test_a_counter_that_is_often_reset_is_asked_about(beat):
    times = pd.date_range("2024-06-10", periods=72, freq="5min", tz="UTC")
    counts = (LOAD / 12).reshape(-1, beat).cumsum(axis=1).ravel().round(4)
    with pytest.raises(InputError, match="fixed beat"):
        read("kWh", counts, times=times)
    frame = read("kWh", counts, times=times, unit="kWh total").frame
    assert frame["load_kw"].tolist() == pytest.approx(LOAD.reshape(-1, beat)[:, 1:].ravel(), abs=0.01)


@pytest.mark.parametrize("start", [300, 20000])
def test_a_net_register_runs_backwards(start):
    counts = (start + NET.cumsum()).round(1)
    with pytest.raises(InputError, match="running total"):
        read("kWh", counts)
    assert read("kWh", counts, unit="kWh total").frame["load_kw"].tolist() == pytest.approx(NET[1:])


def test_a_smooth_load_is_no_register():
    smooth = (900 + 100 * np.sin(HOURS / 12 * np.pi)).round(1)
    assert read("kWh", smooth).frame["load_kw"].tolist() == pytest.approx(smooth)


def test_the_highest_gust_counts():
    text = "station,valid,sknt,gust,peak_wind_gust_mph\nDSM,2024-06-10 00:00,5,20,60\nDSM,2024-06-10 01:00,5,20,M\n"
    reading = read_data("weather", text.encode(), "f.csv", timezone="UTC")
    assert reading.frame["gust_m_s"].tolist() == pytest.approx([26.82, 10.29], abs=0.01)


@pytest.mark.parametrize(
    ("header", "cells"),
    [
        ("Time", ["１３：００～１４：００", "14:00～15:00"]),
        ("Time,AM/PM", ["01:00,PM", "02:00,PM"]),
        ("Time", ["0.541666667", "0.583333333"]),
        ("Time", ["13:00", "14:00", "Total"]),
    ],
)
def test_further_ways_to_write_the_clock(header, cells):
    text = f"Date,{header},kWh\n" + "".join(f"2024-06-10,{cell},{kwh}\n" for kwh, cell in enumerate(cells, 1))
    frame = read_data("load", text.encode(), "f.csv", timezone="UTC").frame
    assert list(zip(frame["time"].dt.hour, frame["load_kw"], strict=True)) == [(13, 1), (14, 2)]


def test_cents_in_the_cells():
    reading = read("Price (per kWh)", ["13.0¢", "9.5¢"], times=TIMES[:2], kind="prices")
    assert reading.frame["price_per_mwh"].tolist() == [130, 95]
