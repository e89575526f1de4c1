"""The default rates, against sums by hand and against real storms."""

import json
import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from scipy.stats import norm

from engine.assess.glance import glance
from engine.forecast.build import make_forecast
from engine.forecast.hourly import by_the_hour
from engine.planning import make_plan
from engine.risk import rates
from engine.risk.threshold import window_gust_m_s
from engine.risk.week import week_ahead
from engine.risk.windows import assess_risk
from engine.site.islanding import Islanding
from engine.store import Store
from tests.cases.small import at, site
from tests.risk.test_windows import CALM, weather


def plain(**islanding):
    return site().with_settings(islanding=Islanding(**islanding))


def under(event, severity="severe", **islanding):
    return assess_risk(plain(**islanding), weather([5, 5], alerts=[(at(0), at(1), event, severity)]))


def test_one_forecast_is_averaged_over_its_error():
    gusts, errors = np.array([14.0, 18, 22, 26, 30, 38]), norm.ppf((np.arange(4000) + 0.5) / 4000)
    curve = ([12, 20, 26, 33, 45], np.log([CALM, 0.002, 0.01, 0.04, 0.2]))
    exact = [np.exp(np.interp(gust * np.exp(0.15 * errors), *curve)).mean() for gust in gusts]
    assert assess_risk(plain(), weather(gusts)).rate[:6] == pytest.approx(exact, rel=0.05)
    assert assess_risk(plain(gust_error=0), weather([26])).rate[0] == pytest.approx(0.01)


def test_the_threshold_that_is_drawn_is_the_one_that_opens_a_window():
    gust = window_gust_m_s(Islanding())
    assert [bool(assess_risk(plain(), weather([g])).windows) for g in (gust - 0.06, gust)] == [False, True]
    assert 19 < gust < 20  # as docs/risk.md says
    assert window_gust_m_s(Islanding(use_weather=False)) is None


def test_a_weak_grid_is_not_in_a_window_for_ever():
    assert not assess_risk(plain(outages_per_year=100), weather([5, 15])).windows
    assert assess_risk(plain(outages_per_year=100), weather([5, 35])).windows
    assert under("Hurricane Warning", outages_per_year=200).windows


@pytest.mark.parametrize(
    ("event", "severity", "opens"),
    [
        ("Flood Watch", "severe", False),
        ("Flash Flood Warning", "severe", False),
        ("Flood Warning", "extreme", True),
        ("Winter Storm Warning", "severe", False),
        ("Wind Advisory", "moderate", False),
        ("Hurricane Local Statement", "moderate", False),
        ("Tornado Watch", "extreme", False),
        ("High Wind Warning", "severe", True),
        ("Severe Thunderstorm Warning", "severe", True),
        ("Ice Storm Warning", "severe", True),
        ("Hurricane Watch", "extreme", True),
        ("Typhoon Warning", "unknown", True),
        ("Orkanböen", "severe", True),
        ("Wind and flood", "severe", True),
    ],
)
def test_alerts_go_by_their_event(event, severity, opens):
    assert bool(under(event, severity).windows) == opens


@pytest.mark.parametrize("event", ["Hurricane Watch", "Ice Storm Warning", "Tropical Storm Warning"])
def test_a_sturdy_grid_still_prepares_for_what_takes_days_to_mend(event):
    assert under(event, storm_scale=0.11).windows and not under("High Wind Warning", storm_scale=0.11).windows
    assert not under(event, storm_scale=0.11, window_rate=0.002).windows, "a site's own threshold is kept"


def test_a_great_storm_of_uncertain_timing_opens_one_window():
    # In each of eight hours one member in fifty has 40 m/s, and so a mean rate of about 0.1 / 50.
    day = weather([5] * 12)
    members = pd.DataFrame(5.0, day.times[:12], ["gust_m_s", *(f"gust_m_s_member{n}" for n in range(49))])
    for hour in range(2, 10):
        members.iloc[hour, hour] = 40
    risk = assess_risk(plain(), replace(day, gust_members=members))
    assert risk.rate.max() < 0.0025 and [(one.start, one.end) for one in risk.windows] == [(at(2), at(10))]


def test_nobody_mends_the_grid_in_the_eye_of_a_hurricane():
    def met(gust):
        return assess_risk(plain(gust_error=0), weather([gust] * 2 + [5] * 3 + [gust] * 8 + [5]))

    assert met(45).repairs.wait_hours[:7].tolist() == [13, 12, 0, 0, 0, 8, 7]
    assert met(22).repairs.wait_hours[:7].tolist() == [2, 1, 0, 0, 0, 8, 7]


def test_a_storm_that_outlasts_its_forecast_says_so():
    for after, told in ((np.nan, True), (5, False)):
        (window,) = assess_risk(plain(), weather([5, 30, after])).windows
        assert ("the forecast ends there" in window.reason) == told


def test_a_sites_own_rates_go_first():
    assert under("Flood Watch", event_rates={"flood": 0.1, "flood watch": 0.02}).rate[0] == pytest.approx(0.02)
    assert under("Flood Watch", alert_rates={"severe": 0.05}).rate[0] == pytest.approx(0.05)
    own = assess_risk(plain(gust_rates=[[20, 0.1]]), weather([15, 17.5, 20])).rate[:3]
    assert own == pytest.approx([CALM, math.sqrt(CALM * 0.1), 0.1])


def test_an_alert_that_opens_no_window_is_still_told():
    day = weather([5, 5], alerts=[(at(0), at(1), "Flood Watch", "severe")])
    plan = make_plan(plain(), day)
    (told,) = [one for one in plan.summary.findings if one.code == "alert_mild"]
    assert all(text.startswith("The storm risk is somewhat raised") for text in (plan.summary.verdict, glance(plan)[0]))
    assert [one.raised for one in plan.summary.outlook[:2]] == [True, False]
    assert "Flood Watch" in told.cause and "0.41%" in told.consequence  # 1.5 / 365


def test_the_outlook_is_by_local_day_and_unknown_beyond_the_forecast():
    one, day = plain(gust_error=0), weather([5] * 30 + [33, 33] + [5] * 16)
    week = week_ahead(one, day, assess_risk(one, day))
    assert [(each.known, each.window) for each in week] == [(1, 0), (1, 1), (1, 0)] + [(0, 0)] * 4
    assert week[1].probability == pytest.approx(1 - math.exp(-0.08 - 22 * CALM))
    assert (week[1].start, week[1].gust_m_s, week[3].gust_m_s) == (at(24), 33, None)


def ensemble_reply(control, *members):
    times = pd.date_range("2021-06-01", periods=72, freq="h", tz="UTC").as_unit("s").asi8.tolist()
    names = ["wind_gusts_10m", *(f"wind_gusts_10m_member{n:02}" for n in range(1, len(members) + 1))]
    # Calm, but for the hour that ends at 03:00.
    hourly = {name: [18, 18, 18, 3.6 * gust] + [18] * 68 for name, gust in zip(names, (control, *members), strict=True)}
    units = {"time": "unixtime"} | dict.fromkeys(names, "km/h")
    return json.dumps({"utc_offset_seconds": 0, "hourly_units": units, "hourly": {"time": times} | hourly}).encode()


@pytest.mark.parametrize("minutes", [60, 15])
def test_an_ensemble_averages_rates_and_not_gusts(tmp_path, minutes):
    (path := tmp_path / "ensemble.json").write_bytes(ensemble_reply(5, 5, 5, 45))
    one = site({"step_minutes": minutes, "tariff": {"price_per_mwh": 100}}).with_settings(islanding=Islanding())
    day = make_forecast(one, "2021-06-01", files={"weather": path})
    store = Store(tmp_path / "store")
    stored = store.load(store.save(make_plan(one, day)).id).forecast
    for forecast in (day, by_the_hour(day), stored):
        (storm,) = assess_risk(one, forecast).windows
        assert (storm.start, storm.end) == (at(2), at(3))
        assert storm.probability == pytest.approx(1 - math.exp(-(0.2 + 3 * CALM) / 4))
        assert storm.duration_hours > 40  # An outage would come from the hurricane, not from the mean of 15 m/s.
        assert storm.reason == "Gusts up to 5 m/s, and 45 m/s in the ensemble's worst member"
    beside = replace(day, gust_members=day.gust_members.rename(columns={"gust_m_s": "control"}))
    assert assess_risk(one, beside).rate.max() == pytest.approx((0.2 + 7 * CALM) / 8)


def log_loss(seen, foreseen):
    foreseen = np.clip(foreseen, 1e-6, 1 - 1e-6)
    return -(seen * np.log(foreseen) + (1 - seen) * np.log1p(-foreseen)).mean()


@pytest.mark.parametrize("curve", [rates.gust_rate, rates.forecast_gust_rate])
def test_on_the_last_two_typhoons_the_default_beats_a_constant_rate(shared_data, curve):
    gusts = pd.read_csv(shared_data / "outages/taiwan_typhoon_gusts.csv")
    cases = pd.read_csv(shared_data / "outages/taiwan_typhoon_outages.csv").set_index(["storm", "station"])
    gusts["rate"] = curve(gusts["gust_m_s"].to_numpy(), Islanding())
    cases = cases.join(gusts.groupby(["storm", "station"])["rate"].agg(["sum", "size"]), how="inner")
    seen = (cases["customers_interrupted"] / cases["customers_served"]).clip(upper=1)
    later = cases.index.isin(gusts.groupby("storm")["time_local"].min().sort_values().index[-2:], level="storm")
    constants = np.geomspace(1e-4, 0.1, 500)
    constant = min(constants, key=lambda rate: log_loss(seen[~later], -np.expm1(-rate * cases["size"][~later])))
    ours, theirs = (log_loss(seen[later], -np.expm1(-x[later])) for x in (cases["sum"], constant * cases["size"]))
    assert later.sum() == 42 and 1 - ours / theirs >= 0.3


def test_alerts_are_within_a_factor_of_three_of_cook_countys_outages(shared_data):
    hours = pd.read_csv(shared_data / "outages/cook_county_hourly.csv", parse_dates=["time"])
    warnings = pd.read_csv(shared_data / "outages/cook_county_nws_warnings.csv", parse_dates=["start", "end"])
    for event in ("High Wind", "Winter Storm", "Severe Thunderstorm", "Tornado", "Flood"):
        spans = warnings[warnings["event"] == f"{event} Warning"]
        minutes = {m for one in spans.itertuples() for m in pd.date_range(one.start, one.end, freq="min")}
        touched = {minute.floor("h") + pd.Timedelta(hours=later) for minute in minutes for later in (0, 1)}
        seen = hours["rises"][hours["time"].isin(touched)].sum() / 2_162_007 / (len(minutes) / 60)
        assert 1 / 3 < under(f"{event} Warning").rate[0] / seen < 3, event


def test_quick_repairs_in_calm_weather_do_not_shorten_a_hurricanes():
    for scale, hours in ((0.4, [45, 1]), (2, [90, 5])):
        assert under("Hurricane Warning", repair_scale=scale, storm_repair_scale=scale).repairs.median_hours[
            :2
        ] == pytest.approx(hours)
