"""Sensors that fail without reading exactly zero, and columns that do not fit their meter."""

import numpy as np
import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.readers import read_data
from engine.forecast.readers.registers import likeliest_load
from tests.forecast.builders import codes, finding
from tests.forecast.test_meter import HOURS, LOT, OFFICE, PV, day_of, forecast, no_trial_forecasts  # noqa: F401

RANDOM = np.random.default_rng(0)
LOAD = (OFFICE + RANDOM.uniform(-1, 1, len(HOURS))).round(2)
DAYS = np.arange(len(HOURS)) // 24
CLEAR = np.sin((HOURS - 6) / 12 * np.pi).clip(0).round(3)
SUN = (CLEAR * RANDOM.uniform(30, 70, len(HOURS))).round(2)


def read(kind, columns, time="time", **options):
    frame = pd.DataFrame(columns)
    frame.insert(0, time, pd.date_range("2021-06-01", periods=len(frame), freq="h").strftime("%Y-%m-%dT%H:%MZ"))
    return read_data(kind, frame.to_csv(index=False).encode(), "file.csv", **options)


@pytest.mark.parametrize("share", [0.03, 0.2])
def test_a_slump_that_is_over_does_not_lower_the_forecast(tmp_path, share):
    result = forecast(tmp_path, {}, [], load_kw=np.where((DAYS >= 22) & (DAYS < 26), share * LOAD, LOAD))
    assert day_of(result) == pytest.approx(OFFICE[:24], abs=2)
    assert "for 96 h, first at 23 Jun 00:00" in finding(result, "load_slumps").cause


def test_a_weekly_closure_is_learnt_and_a_slump_that_lasts_is_doubted(tmp_path):
    closed = forecast(tmp_path, {}, [], load_kw=np.where(DAYS % 7 == 0, LOAD / 10, LOAD))
    assert "load_slumps" not in codes(closed)
    assert day_of(closed).max() < 20
    lasting = codes(forecast(tmp_path, {}, [], load_kw=np.where(DAYS >= 24, LOAD / 10, LOAD)))
    assert lasting & {"load_slumps", "load_doubted"} == {"load_doubted"}


@pytest.mark.parametrize("factor", [0.001, -1])
def test_a_clamp_that_comes_off_or_is_turned(factor):
    phases = {"L1 (kW)": LOAD, "L2 (kW)": LOAD + 1, "L3 (kW)": np.where(DAYS >= 23, factor * LOAD, LOAD)}
    assert "'L3 (kW)' is far below its usual lowest from 2021-06-24T00:00Z" in read("load", phases).warnings[0]


def test_a_total_that_is_renewed_less_often_than_it_is_logged():
    total = 5000 + np.r_[0, LOAD.cumsum()[:-1]]
    reading = read("load", {"kWh": total[::6].repeat(6)}, unit="kWh total")
    means = LOAD.reshape(-1, 6).mean(axis=1).repeat(6)
    assert reading.frame["load_kw"].to_numpy() == pytest.approx(means[:-6])
    assert "spread evenly" in reading.warnings[0]
    with pytest.raises(InputError, match="moves too seldom"):
        read("load", {"kWh": total[::24].repeat(24)}, unit="kWh total")


@pytest.mark.parametrize(
    ("meter_kw", "column", "is_doubted"),
    [
        (LOAD - SUN, {"pv_kw": SUN}, False),
        (LOAD - SUN, {"pv_kw": SUN / 2}, True),
        (LOAD - SUN, {"pv_kw": np.roll(SUN, 2)}, True),
        (LOAD + SUN / 2, {"lots_kw": SUN / 2}, False),
        (LOAD, {"lots_kw": SUN / 2}, True),
        (LOAD + 25 * (OFFICE == 60), {"lots_kw": 25 * (OFFICE == 60)}, False),
        (LOAD - 80 * CLEAR, {"pv_kw": 20 * CLEAR}, True),
    ],
)
def test_a_column_that_does_not_fit_its_meter(tmp_path, meter_kw, column, is_doubted):
    kind = next(iter(column)).removesuffix("_kw")
    result = forecast(tmp_path, PV if kind == "pv" else LOT, [kind], load_kw=meter_kw, **column)
    assert any("in step with" in found.cause for found in result.findings) == is_doubted


@pytest.mark.parametrize(("factor", "words"), [(1, None), (0.25, "a clear sky gives"), (4, "has only 100.0 kW")])
def test_a_column_that_does_not_fit_its_array(tmp_path, factor, words):
    result = forecast(tmp_path, PV, ["pv"], load_kw=LOAD - 70 * CLEAR, pv_kw=factor * 70 * CLEAR)
    causes = [found.cause for found in result.findings if "pv_kw of meter.csv peaks" in found.cause]
    assert [words in cause for cause in causes] == [True] * bool(words)


@pytest.mark.parametrize("title", ["Wind speed SD", "WindSpeed StdDev", "Wind speed min", "Gust spread"])
def test_the_scatter_of_the_wind_is_not_the_wind(title):
    reading = read("weather", {f"{title} (m/s)": LOAD / 100, "Temperature (C)": LOAD / 10})
    assert list(reading.frame) == ["time", "temperature_c"]
    assert title in reading.warnings[0]


def test_a_stuck_anemometer():
    gusts = np.r_[LOAD[:48], [50] * 48] / 10
    assert "never changes for 48 h" in read("weather", {"Gust (m/s)": gusts}).warnings[0]


@pytest.mark.parametrize(
    ("time", "gust", "first"),
    [
        ("period_end", "wind_gust", "2021-05-31T23:00Z"),
        ("time_end", "wind_gusts_10m", "2021-05-31T23:00Z"),
        ("period_start", "wind_gusts_10m", "2021-06-01T00:00Z"),
        ("time", "wind_gust", "2021-06-01T00:00Z"),
    ],
)
def test_only_open_meteos_own_gusts_move_back(time, gust, first):
    frame = read("weather", {gust: [9, 8, 7], "wind_speed_10m": [3, 2, 1]}, time, unit="m/s").frame
    assert frame.iloc[0].tolist() == [pd.Timestamp(first), 9, 3]


def test_what_is_no_load_is_not_offered():
    assert list(read("load", {"Grid (kW)": LOAD, "lots_kw": SUN}).frame) == ["time", "load_kw", "lots_kw"]
    assert read("load", {"table": 0, "_value": LOAD}, unit="kW").frame["load_kw"].tolist() == LOAD.tolist()
    assert likeliest_load(["L1 (kW)", "L2 (kW)"]) == "L1 (kW),L2 (kW)"


@pytest.mark.parametrize("mark", "/.")
def test_a_short_year_before_the_month_and_day(mark):
    def first(times, form):
        rows = [f"{time:{form.replace('/', mark)} %H:%M},{kw}" for time, kw in zip(times, LOAD, strict=False)]
        return read_data("load", "\n".join(["Time,kW", *rows]).encode(), "file.csv", timezone="UTC").frame["time"][0]

    times = pd.date_range("2025-06-13", periods=24 * 7, freq="h", tz="UTC")
    assert first(times, "%y/%m/%d") == first(times, "%d/%m/%y") == times[0]
    with pytest.raises(InputError, match=r"2025-06-13 \(--date-order ymd"):
        first(times[times.day != 15], "%y/%m/%d")


@pytest.mark.parametrize("is_dead", [np.random.default_rng(1).random(len(LOAD)) < 0.3, DAYS % 4 == 1])
def test_a_sensor_that_often_drops_to_zero(is_dead):
    assert "may be a fault" in " ".join(read("load", {"kW": np.where(is_dead, 0, LOAD)}).warnings)


@pytest.mark.parametrize(
    ("meter", "beside", "severity"),
    [
        ("Grid (kW)", "Solar (kW)", "warning"),
        ("Grid (kW)", "Production (kW)", "warning"),
        ("Grid (kW)", "Solar radiation (W/m2)", "info"),
        ("Consumption (kW)", "Solar (kW)", "info"),
    ],
)
def test_a_devices_column_marks_a_grid_meter_under_any_name(tmp_path, meter, beside, severity):
    result = forecast(tmp_path, PV, None, **{meter: LOAD, beside: SUN / 10})
    assert finding(result, "load_includes_unset").severity == severity


def test_a_spike_in_a_devices_column(tmp_path):
    pv_kw = np.where(np.arange(len(SUN)) == len(SUN) - 12, 6553.5, SUN)
    result = forecast(tmp_path, PV, ["pv"], load_kw=LOAD - SUN, pv_kw=pv_kw)
    assert day_of(result) == pytest.approx(OFFICE[:24], abs=2)
    assert "1 h with up to 6,554 kW" in finding(result, "load_spikes").cause


def test_a_gust_factor_and_the_least_wind_are_passed_over():
    columns = {"Min wind speed (m/s)": [1, 2], "Avg wind speed (m/s)": [5, 6], "Gust factor": [1.5, 1.6]}
    assert read("weather", columns).frame.drop(columns="time").to_dict("list") == {"wind_m_s": [5, 6]}


@pytest.mark.parametrize("hours", [1, 3, 5])
def test_a_meter_that_stops_in_its_last_hours_is_left_out(hours):
    used = np.r_[LOAD[: -hours - 1], LOAD[-hours - 1] / 3, np.zeros(hours)]
    total, whole = 5000 + np.r_[0, used.cumsum()], 5000 + np.r_[0, LOAD.cumsum()]
    for columns, unit, times in [
        ({"Meter": total}, "kWh total", 1),
        ({"Meter": used}, "kWh per interval", 1),
        ({"Meter": used}, "kW", 1),
        ({"L1": total, "L2": whole, "L3": whole}, "kWh total", 3),
    ]:
        reading = read("load", columns, unit=unit)
        assert reading.frame["load_kw"].to_numpy() == pytest.approx(times * LOAD[: -hours - 1])
        assert "stops counting" in reading.warnings[0]
        assert "kept" not in " ".join(reading.warnings)


def test_last_zeros_are_kept_where_the_site_often_rests_or_exports():
    shop = np.where(OFFICE == 60, LOAD, 0)
    assert read("load", {"Power": shop}, unit="kW").frame["load_kw"].to_numpy() == pytest.approx(shop)
    is_last = np.arange(len(LOAD)) >= len(LOAD) - 3
    reading = read("load", {"Import (kW)": LOAD * ~is_last, "Export (kW)": LOAD * is_last})
    assert reading.frame["load_kw"].to_numpy() == pytest.approx(LOAD * ~is_last)


def test_a_plain_files_last_zeros_do_not_lower_the_next_night(tmp_path):
    result = forecast(tmp_path, {}, [], load_kw=np.r_[LOAD[:-5], np.zeros(5)])
    assert day_of(result) == pytest.approx(OFFICE[:24], abs=2)
    assert codes(result) & {"load_slumps", "load_doubted"} == {"load_slumps"}
