import os

import numpy as np
import pandas as pd
import pytest
from pvlib.iotools import read_epw

from engine.assets.renewables import Pv, Wind
from engine.errors import InputError
from engine.forecast.build import make_forecast
from engine.forecast.renewables import pv_power_kw, wind_power_kw
from tests.forecast.builders import DAY, codes, finding, note, plain_file, small_site, utc

MIDNIGHT = "2021-03-10 23:00"
PV = {"name": "roof", "bus": "1", "peak_kw": 100}
WIND = {"name": "mill", "bus": "1", "rated_kw": 1701, "hub_height_m": 40, "shear_exponent": 0.5}
RENEWABLES = {"pv": [PV], "wind": [WIND]}


def test_the_power_curve_is_read_at_the_hub():
    # The hub's wind is twice that at 10 m, and 12³ − 3³ = 1701.
    power = wind_power_kw(Wind(**WIND), np.array([1, 3, 6, 12.4, 12.5, np.nan]))
    np.testing.assert_allclose(power, [0, 6**3 - 3**3, 1701, 1701, 0, np.nan])


@pytest.mark.parametrize(("rating", "expected"), [(None, 800 / 1000 * 100 * (1 - 0.004 * 27) * 0.86), (50, 50)])
def test_a_flat_array_by_hand(rating, expected):
    # With no wind the cell is 800 / 25 = 32 °C above the air's 20 °C.
    array, noon = Pv(**PV, tilt_deg=0, rating_kva=rating), pd.DatetimeIndex([utc("2021-06-21 12:00")])
    sun = np.array([30.0]), np.array([180.0])
    assert pv_power_kw(array, noon, sun, np.array([800.0]), np.array([20.0]), np.zeros(1)) == pytest.approx(expected)


def test_east_peaks_before_west_and_the_step_does_not_change_the_energy(shared_data):
    arrays = {"pv": [PV | {"name": "east", "azimuth_deg": 90}, PV | {"name": "west", "azimuth_deg": 270}]}
    files = {"weather": shared_data / "year-2021/weather.csv"}
    hourly, fine = (
        make_forecast(small_site(tables=arrays, step_minutes=minutes), "2021-06-14", files=files).available_kw
        for minutes in (60, 15)
    )
    assert hourly["east"][:24].idxmax() < utc("2021-06-14 11:00") < hourly["west"][:24].idxmax()
    pd.testing.assert_series_equal(hourly.sum(), fine.sum() / 4)


def test_no_weather_is_unknown_and_never_calm():
    forecast = make_forecast(small_site(tables=RENEWABLES), DAY)
    assert forecast.series[["gust_m_s", "wind_m_s", "ghi_w_m2", "weather_code"]].isna().all(axis=None)
    assert (note(forecast, "weather").status, note(forecast, "weather").uncovered_hours) == ("missing", 24)
    assert {"weather_missing", "pv_estimated", "wind_unknown"} <= codes(forecast)
    assert forecast.available_kw.notna().all(axis=None)
    assert forecast.available_kw["roof"].iloc[0] == 0 < forecast.available_kw["roof"].iloc[12] < 20


@pytest.mark.parametrize(
    ("title", "cover", "share"),
    [("cloud_cover (%)", 40, 0.7), ("Sky cover (percent)", 0, 1), ("cloud_cover", 4, None), ("clouds (%)", 0.9, None)],
)
def test_without_sunlight_a_stated_percentage_of_cloud_stands_in(tmp_path, title, cover, share):
    path = plain_file(tmp_path / "w.csv", MIDNIGHT, 48, gust_m_s=9, **{title: cover})
    forecast = make_forecast(small_site(tables={"pv": [PV]}), DAY, files={"weather": path})
    assert ("pv_from_cloud" if share else "pv_estimated") in codes(forecast)
    assert note(forecast, "weather").status == "estimated"
    # At noon the sun stands 34° high, for which Haurwitz gives 1098 · 0.559 · exp(−0.059 / 0.559) W/m².
    assert forecast.series["ghi_w_m2"].max() == pytest.approx(552 * (share or np.nan), rel=0.02, nan_ok=True)


def test_cloud_cover_errs_low_against_a_year_of_measured_sunlight(tmp_path, shared_data):
    year, place = read_epw(shared_data / "weather" / "typical_year" / "NLD_Amsterdam062400_IWEC.epw", coerce_year=2021)
    june = year.loc["2021-06-01":"2021-06-14"]
    path = plain_file(
        tmp_path / "w.csv", "2021-05-31 23:00", 336, gust_m_s=9, cloud_percent=10 * june["total_sky_cover"].to_numpy()
    )
    site = small_site(tables={"pv": [PV]}, latitude=place["latitude"], longitude=place["longitude"])
    estimate = make_forecast(site, "2021-06-01", files={"weather": path}).whole.series["ghi_w_m2"]
    assert 0.75 < estimate.loc[june.index.tz_convert("UTC")].sum() / june["ghi"].sum() < 1


def test_a_short_and_old_file_shows_its_age_and_uncovered_hours(tmp_path):
    path = plain_file(tmp_path / "w.csv", MIDNIGHT, 10, gust_m_s=9)
    os.utime(path, (0, utc("2021-03-09 17:00").timestamp()))
    forecast = make_forecast(small_site(), DAY, now=utc(MIDNIGHT), files={"weather": path})
    np.testing.assert_array_equal(forecast.series["gust_m_s"], [9] * 10 + [np.nan] * 38)
    assert (note(forecast, "weather").uncovered_hours, note(forecast, "weather").as_of) == (14, utc("2021-03-09 17:00"))
    assert "30 h old" in finding(forecast, "weather_stale").cause
    assert finding(forecast, "weather_missing").start == utc("2021-03-11 09:00")


def test_weather_for_another_time_is_refused(tmp_path):
    with pytest.raises(InputError, match="It runs from 2020-03-11"):
        make_forecast(
            small_site(), DAY, files={"weather": plain_file(tmp_path / "w.csv", "2020-03-11", 48, gust_m_s=9)}
        )


def test_gusts_and_mean_wind_stand_in_for_each_other_and_say_so(tmp_path):
    path = plain_file(tmp_path / "w.csv", MIDNIGHT, 48, gust_m_s=[None, 6] * 24, wind_m_s=[10, None] * 24)
    site = small_site(tables={"wind": [WIND]}, islanding={"gust_factor": 2})
    forecast = make_forecast(site, DAY, files={"weather": path})
    assert forecast.series[["gust_m_s", "gust_estimated"]][:2].values.tolist() == [[20, True], [6, False]]
    assert list(forecast.available_kw["mill"][:2]) == pytest.approx([1701, 6**3 - 3**3])
    assert {"gusts_estimated", "wind_estimated"} <= codes(forecast)


def test_sunshine_at_night_is_questioned(shared_data):
    files = {"weather": shared_data / "year-2021/weather.csv"}
    assert "weather_misplaced" in codes(make_forecast(small_site(tables=RENEWABLES, longitude=-100), DAY, files=files))
    assert note(make_forecast(small_site(tables=RENEWABLES), DAY, files=files), "weather").status == "ok"


@pytest.mark.parametrize(
    ("date", "month_day"),
    [("2027-03-11", "3,11"), ("2028-03-11", "3,11"), ("2028-02-29", "2,28"), ("2026-12-31", "12,31")],
)
def test_a_typical_year_is_mapped_to_the_date(shared_data, date, month_day):
    path = shared_data / "weather/typical_year/NLD_Amsterdam062400_IWEC.epw"
    rows = [line.split(",") for line in path.read_text("latin-1").splitlines()[8:]]
    sunlight = [float(row[13]) for row in rows if ",".join(row[1:3]) == month_day]
    forecast = make_forecast(small_site(), date, files={"weather": path})
    assert list(forecast.series["ghi_w_m2"][:24]) == sunlight
    assert forecast.series["gust_m_s"].notna().all()
    assert forecast.series["gust_estimated"].all()
    assert note(forecast, "weather").status == "estimated"
    assert "weather_typical" in codes(forecast)
