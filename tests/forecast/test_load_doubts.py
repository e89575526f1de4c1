"""A wrong load is mended or doubted by its values, in the reader and again in the forecast."""

import numpy as np
import pandas as pd
import pytest

from engine.forecast.build import make_forecast
from engine.forecast.readers import read_data
from tests.forecast.builders import DAY, codes, finding, note, plain_file, small_site
from tests.forecast.test_meter import day_of

HOUR = np.arange(24 * 14) % 24
LOAD = (60 + 20 * np.exp(-(((HOUR - 13) / 4) ** 2)) + np.random.default_rng(0).uniform(0, 6, len(HOUR))).round(1)
SUN = np.sin((HOUR - 6.5) / 12 * np.pi).clip(0).round(2)
NOON = (HOUR >= 10) & (HOUR < 15)


def written(folder, columns, drop=()):
    return plain_file(folder / "l.csv", "2021-02-24 23:00", len(HOUR), drop=drop, **columns)


def read(folder, columns, drop=(), above=""):
    return read_data("load", above.encode() + written(folder, columns, drop).read_bytes(), "l.csv")


@pytest.mark.parametrize(("hole", "at", "is_blank"), [(8, 100, True), (8, 335, False), (1, 50, False)])
def test_a_catch_up_after_a_hole_is_left_out(tmp_path, hole, at, is_blank):
    kwh = LOAD.copy()
    kwh[at - hole : at], kwh[at] = np.nan, LOAD[at - hole : at + 1].sum()
    reading = read(tmp_path, {"Usage (kWh)": kwh}, () if is_blank else range(at - hole, at))
    assert reading.frame["load_kw"].tolist() == np.delete(LOAD, range(at - hole, at + 1)).tolist()
    assert "catch up" in reading.warnings[0]


def test_a_plain_hole_costs_no_reading(tmp_path):
    reading = read(tmp_path, {"Usage (kWh)": LOAD}, range(97, 108))
    assert (len(reading.frame), reading.warnings) == (len(LOAD) - 11, ())


def test_a_register_that_fills_the_hole_is_added_and_export_is_not(tmp_path):
    tariffs = {"Peak (kWh)": LOAD * (HOUR >= 15), "Off Peak (kWh)": LOAD * (HOUR < 10), "Solar (kWh)": LOAD * NOON}
    assert read(tmp_path, tariffs).frame["load_kw"].tolist() == LOAD.tolist()
    net = (LOAD - 130 * SUN).round(1)
    reading = read(tmp_path, {"Usage (kWh)": net.clip(0), "Solar (kWh)": (-net).clip(0)})
    assert reading.frame["load_kw"].tolist() == net.clip(0).tolist()
    assert "'Solar (kWh)' counts only while the load is zero" in reading.warnings[0]


@pytest.mark.parametrize(
    ("columns", "above", "said"),
    [
        ({"kWh": LOAD * ~NOON}, "", "zero at the same hours every day"),
        ({"kWh": LOAD}, "Meter,120\nMnożna,40\n\n", "'Mnożna' is '40', and"),
        ({"kWh": LOAD, "K": 40}, "", "'K' is '40', and"),
        ({"Usage (kWh)": LOAD, "Stand": LOAD.cumsum().round(1)}, "", "ends of intervals"),
    ],
)
def test_the_reader_doubts(tmp_path, columns, above, said):
    assert said in " ".join(read(tmp_path, columns, above=above).warnings)


@pytest.mark.parametrize(
    ("load_kw", "said"),
    [
        (np.r_[LOAD[:-1], 600], "far above the readings"),
        (np.r_[LOAD[:-2], 1, 2], "far below the readings"),
        (LOAD * ~NOON, "next to nothing, or negative, for 5 h"),
        (LOAD / 20 + 80 * SUN, "with the sun"),
        (np.r_[LOAD[:168], LOAD[168:] / 4], "earlier weeks"),
    ],
)
def test_the_forecast_doubts(tmp_path, load_kw, said):
    forecast = make_forecast(small_site(), DAY, files={"load": written(tmp_path, {"load_kw": load_kw})})
    assert said in finding(forecast, "load_doubted").cause


def test_a_sound_load_is_not_doubted_and_what_was_left_out_is_said(tmp_path):
    path = written(tmp_path, {"Consumption (kWh)": LOAD, "Production (kWh)": 90 * SUN})
    forecast = make_forecast(small_site(), DAY, files={"load": path})
    assert not {"load_doubted", "load_assumed"} & codes(forecast)
    assert "Left out 'Production (kWh)'" in note(forecast, "load").detail
    netted = make_forecast(small_site(sources={"load": {"includes": ["pv"]}}), DAY, files={"load": path})
    assert "taken for the load itself" in finding(netted, "load_assumed").cause


def test_marks_coins_and_bare_dates():
    gusts = read_data("weather", b"time,Gust (m/s)\n2025-06-01T00:00Z,9\n2025-06-01T01:00Z,99.9", "w.csv").frame
    assert gusts["gust_m_s"].dropna().tolist() == [9]
    text = "Data;Ora;Price\n" + "\n".join(f"20250601;{hour};6.45¢" for hour in range(1, 25))
    prices = read_data("prices", text.encode(), "p.csv", unit="USD/kWh", timezone="UTC").frame
    assert prices.iloc[0].tolist() == [pd.Timestamp("2025-06-01T00:00Z"), pytest.approx(64.5)]


def test_a_plain_files_last_zeros_within_the_plan_are_a_shutdown(tmp_path):
    load_kw = np.r_[LOAD, LOAD[:19], np.zeros(5)]
    path = plain_file(tmp_path / "l.csv", "2021-02-24 23:00", len(load_kw), load_kw=load_kw)
    forecast = make_forecast(small_site(), DAY, files={"load": path})
    assert "load_slumps" not in codes(forecast)
    assert day_of(forecast) == pytest.approx(load_kw[-24:])
