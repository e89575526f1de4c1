import datetime as dt
from types import SimpleNamespace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from engine.errors import InputError
from engine.risk.windows import assess_risk
from engine.studies.backtest.looks import looks_at
from engine.studies.backtest.past import Past
from engine.studies.backtest.weather_errors import forecast_weather
from engine.studies.backtest.weeks import by_billing_month, week_from, weeks_of
from tests.cases import farm, small


def one_day(files, date=farm.STORM, site=None, seed=0):
    weeks = weeks_of([(date, date)])
    past = Past.read(site or farm.site(), files, weeks, seed)
    stretch = past.stretch(weeks[0])
    looks = {look.time.hour: look for look in looks_at(past, stretch.days[0])}
    day = SimpleNamespace(actual=stretch.days[0], expected=looks[0].forecast, looks=looks)
    return day, [*past.notes, *stretch.notes]


def test_a_plan_sees_the_load_so_far_and_the_prices_that_are_published(tmp_path):
    tables = farm.past()
    day, notes = one_day(farm.files(tmp_path / "real", tables))
    assert not notes
    assert [(hour, look.morning) for hour, look in day.looks.items()] == [(h, h == 6) for h in (0, 6, 12, 13, 18)]
    morning, afternoon = day.looks[6].forecast, day.looks[13].forecast
    assert morning.series["price_estimated"][: morning.steps].tolist() == [False] * 18 + [True] * 24
    assert afternoon.series["price_estimated"].tolist() == [False] * 35 + [True] * 24
    assert afternoon.series["price_per_mwh"][:35].tolist() == approx(
        tables["prices"].loc[f"{farm.STORM} 13:00" :, "price_per_mwh"][:35].tolist()
    )
    tables["load"].loc[f"{farm.STORM} 06:00" :] *= 1.5
    tables["prices"].loc["2021-06-12":] *= 1.5
    other, _ = one_day(farm.files(tmp_path / "other", tables))
    pd.testing.assert_frame_equal(morning.series, other.looks[6].forecast.series)
    assert other.actual.series["load_kw"][6:].to_numpy() == approx(1.5 * day.actual.series["load_kw"][6:].to_numpy())


def test_the_quick_look_at_the_weather_agrees_with_the_whole_forecast(tmp_path):
    looks = one_day(farm.files(tmp_path), farm.FIRST)[0].looks
    for hour, stormy in ((0, False), (6, True)):
        assert looks[hour].stormy == bool(assess_risk(farm.site(), looks[hour].forecast).windows) == stormy


def test_the_seed_sets_the_weather_forecast_and_nothing_else(tmp_path):
    files = farm.files(tmp_path)
    first, again, other = (one_day(files, seed=seed)[0] for seed in (1, 1, 2))
    assert first.expected.series.equals(again.expected.series)
    assert first.actual.series.equals(other.actual.series)
    for different in (other.expected, first.actual):
        assert (first.expected.series["gust_m_s"] != different.series["gust_m_s"]).all()


def test_weather_errors_have_their_stated_sizes():
    steady = {"gust_m_s": 10.0, "wind_m_s": 6.0, "ghi_w_m2": 100.0, "temperature_c": 5.0, "weather_code": 0.0}
    calm = pd.DataFrame(steady, range(48))
    thundery = calm.assign(weather_code=np.where(calm.index == 36, 95.0, 0.0))
    rng = np.random.default_rng(0)
    made = [forecast_weather(thundery, 1, rng) for _ in range(500)]
    gusts, codes = (np.array([one[name] for one in made]) for name in ("gust_m_s", "weather_code"))
    assert gusts.mean() == approx(10, rel=0.02)
    assert np.log(gusts).std() == approx(0.15, rel=0.05)
    assert np.corrcoef(gusts[:, 5], gusts[:, 6])[0, 1] == approx(0.9, abs=0.03)
    assert codes[:, 24:].any(axis=1).mean() == approx(0.7, abs=0.06)
    assert codes[:, :24].any(axis=1).mean() == approx(0.05, abs=0.03)
    assert np.nonzero(codes[:, 24:])[1].std() == approx(1.5, abs=0.2)


def test_generated_inputs_are_forecast_too_and_said_to_prove_nothing():
    day, notes = one_day({}, site=farm.site(sources={"example": "storm"}))
    for name in ("price_per_mwh", "load_kw"):
        assert 0 < (day.expected.series[name] / day.actual.series[name] - 1).abs().mean() < 0.2
    assert notes == ["These inputs are generated examples, so this proves nothing: prices, load, weather."]


def test_a_tariff_is_known_and_missing_inputs_are_said():
    day, notes = one_day({}, site=farm.site(tariff={"price_per_mwh": 80}))
    assert (day.expected.series["buy_per_mwh"] == 80).all()
    assert day.expected.series["gust_m_s"].isna().all()
    assert "no load readings" in notes[0]
    assert "no weather" in notes[1]


def test_a_short_gap_is_reported_and_a_long_one_refused(tmp_path):
    tables = farm.past()
    hours = tables["load"].loc[farm.STORM].index
    _, notes = one_day(farm.files(tmp_path, tables | {"load": tables["load"].drop(hours[3:6])}))
    assert any("is forecast from the readings in load.csv" in note for note in notes)
    with pytest.raises(InputError, match=r"weather\.csv: It lacks 12 h of 2021-06-11"):
        one_day(farm.files(tmp_path, tables | {"weather": tables["weather"].drop(hours[:12])}))


@pytest.mark.parametrize(
    ("date", "message"), [("2021-06-01", "less than a day of prices before"), ("2021-06-18", "lacks 24 h")]
)
def test_a_day_at_the_edge_of_the_record_is_refused(tmp_path, date, message):
    with pytest.raises(InputError, match=message):
        one_day(farm.files(tmp_path), date)


def test_no_feed_is_called(tmp_path, monkeypatch):
    monkeypatch.setattr("engine.forecast.inputs._from_feed", lambda *given: pytest.fail("a feed was called"))
    site, files = (
        farm.site(sources={"weather": {"feed": "open-meteo"}, "alerts": {"feed": "nws"}}),
        farm.files(tmp_path),
    )
    assert "feed of alerts" in one_day(files, site=site)[1][0]
    with pytest.raises(InputError, match="Give a file with --weather"):
        one_day(files | {"weather": None}, site=site)


def test_ranges_are_cut_into_weeks():
    weeks = weeks_of([week_from("2021-09-01"), ("2021-06-01", "2021-06-09")])
    assert [(week[0], len(week)) for week in weeks] == [
        (small.START.date(), 7),
        (dt.date(2021, 6, 8), 2),
        (dt.date(2021, 9, 1), 7),
    ]


def test_a_billing_month_is_kept_whole():
    months = by_billing_month(weeks_of([("2021-06-01", "2021-07-20"), week_from("2021-07-25")]), 15)
    assert [len(days) for days in months] == [14, 30, 6, 7]


@pytest.mark.parametrize(
    ("ranges", "message"),
    [
        ([], "No days"),
        ([("2021-06-02", "2021-06-01")], "ends before"),
        ([("2021-06-01", "2021-06-03"), ("2021-06-03", "2021-06-04")], "count twice"),
        ([("June", "July")], "not a date"),
        ([("2001-06-01", "2021-06-01")], "ten years"),
    ],
)
def test_bad_ranges(ranges, message):
    with pytest.raises(InputError, match=message):
        weeks_of(ranges)


def test_a_week_with_a_change_of_clock_is_the_sum_of_its_days():
    site = farm.site(sources={"example": "calm"}, timezone="Europe/Amsterdam", step_minutes=15)
    weeks = weeks_of([("2021-10-30", "2021-10-31")])
    past = Past.read(site, {}, weeks, 0)
    week = past.stretch(weeks[0])
    assert [look.forecast.steps for look in looks_at(past, week.days[0]) if look.morning] == [72 + 100]
    assert [day.steps for day in week.days] == [96, 100]
    by_day = np.concatenate([day.series["load_kw"][: day.steps] for day in week.days])
    assert week.actual.series["load_kw"][: week.actual.steps].to_numpy() == approx(by_day)
