import numpy as np
import pandas as pd
import pytest

from engine.forecast.history import forecast_load, forecast_prices, forecast_sessions, relative_error
from engine.forecast.horizon import DAY, horizon
from tests.forecast.builders import ZONE, utc

HOURS = pd.date_range("2021-01-01", "2021-12-31", freq="h", tz="UTC")
LOCAL = HOURS.tz_convert(ZONE)
# A shop that is open from 9 to 18, and shut on Sundays and Mondays.
SHOP = pd.Series(20.0 + 80 * ((LOCAL.hour >= 9) & (LOCAL.hour < 18) & ~LOCAL.day_of_week.isin([6, 0])), HOURS)


def day(date):
    span = horizon(ZONE, 60, date)
    return span.times[: span.steps]


@pytest.mark.parametrize("date", ["2021-03-11", "2021-03-15", "2021-03-28", "2021-03-30", "2021-10-31"])
def test_a_weekly_pattern_goes_on_by_the_local_clock(date):
    np.testing.assert_allclose(forecast_load(SHOP, day(date), ZONE), SHOP[day(date)], atol=1e-6)


def test_hourly_history_fills_each_quarter_of_its_hour():
    quarters = horizon(ZONE, 15, "2021-03-11").times[:96]
    np.testing.assert_allclose(forecast_load(SHOP, quarters, ZONE), np.repeat(SHOP[day("2021-03-11")], 4), atol=1e-6)


@pytest.mark.parametrize("forecast", [forecast_load, forecast_prices])
def test_the_future_is_not_seen(forecast):
    noisy = SHOP + np.random.default_rng(0).normal(0, 5, len(SHOP))
    times = day("2021-06-10")
    spoiled = noisy.where(noisy.index < times[0], 1e6)
    pd.testing.assert_series_equal(forecast(noisy, times, ZONE), forecast(spoiled, times, ZONE))
    assert relative_error(forecast, noisy, times, ZONE) == relative_error(forecast, spoiled, times, ZONE)


def test_a_cold_day_raises_a_heated_load():
    temperature = pd.Series(np.repeat(np.random.default_rng(1).uniform(2, 12, 365), 24)[: len(HOURS)], HOURS)
    times = day("2021-03-11")
    temperature[times] = -10.0
    load = SHOP + 3 * (15 - temperature)
    np.testing.assert_allclose(forecast_load(load, times, ZONE, temperature_c=temperature), load[times], atol=1.5)
    assert (load[times] - forecast_load(load, times, ZONE)).mean() > 40


def test_old_history_gives_the_same_season_and_weekday():
    summer = SHOP * np.where(LOCAL.month.isin([6, 7, 8]), 2, 1)
    thursday = forecast_load(summer, day("2026-07-16"), ZONE)
    np.testing.assert_allclose(thursday, 2 * SHOP[day("2021-07-15")], atol=1e-6)
    assert relative_error(forecast_load, summer, day("2026-07-16"), ZONE) is None


def test_the_measured_error_is_the_noise_that_cannot_be_foreseen():
    noisy = pd.Series(np.random.default_rng(2).normal(200, 20, len(HOURS)), HOURS)
    assert 0.1 * 0.9 < relative_error(forecast_load, noisy, day("2021-06-10"), ZONE) < 0.1 * 1.25


def test_one_spike_does_not_come_back_tomorrow():
    prices = SHOP.copy()
    prices[utc("2021-06-09 16:00")] = 4000
    assert forecast_prices(prices, day("2021-06-10"), ZONE).max() < 130


def test_load_beats_the_same_day_last_week(shared_data):
    load = pd.read_csv(shared_data / "year-2021/load.csv", index_col="time", parse_dates=True)["load_kw"]
    days = [day(date) for date in pd.date_range("2021-02-01", "2021-12-30", freq="11D").date]
    ours = np.mean([(forecast_load(load, times, ZONE) - load[times]).abs().mean() for times in days])
    naive = np.mean([np.abs(load[times - 7 * DAY].to_numpy() - load[times].to_numpy()).mean() for times in days])
    assert ours < naive


def test_commuters_are_expected_on_working_days_only():
    days = pd.bdate_range("2021-02-01", "2021-04-30")
    arrival = pd.DatetimeIndex([d + pd.Timedelta(hours=h) for d in days for h in (8, 9)]).tz_localize(ZONE)
    log = pd.DataFrame({"arrival": arrival.tz_convert("UTC"), "energy_kwh": 10.0})
    log["departure"] = log["arrival"] + pd.Timedelta(hours=8)
    log.loc[log["arrival"] > utc("2021-03-26 23:00"), "energy_kwh"] = 999.0
    expected = forecast_sessions(log, utc("2021-03-26 23:00"), utc("2021-03-29 22:00"), ZONE)
    # The clocks went forward in between.
    assert list(expected["arrival"]) == [utc("2021-03-29 06:00"), utc("2021-03-29 07:00")]
    assert list(expected["departure"]) == [utc("2021-03-29 14:00"), utc("2021-03-29 15:00")]
    assert list(expected["energy_kwh"]) == pytest.approx([10, 10])
