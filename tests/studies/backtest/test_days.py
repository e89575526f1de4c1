"""Single days on one bus with 100 kW of load, each solved by hand."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest
from pytest import approx

from engine.studies.backtest.scoring import score
from tests.cases import replays, small

NEVER = {"islanding": {"outages_per_year": 1e-9}}


def replay(site, policy, expected, actual=None, later=(), **scoring):
    day = replays.day(site, policy, expected, actual, later)
    scores = score(day.ran, **scoring)
    return scores["assumed"] | {"by_rate": scores, "state": day.carried.state, "plans": day.plans}


def from_hour(hour, forecast):
    series, available_kw = forecast.series.iloc[hour:], forecast.available_kw.iloc[hour:]
    return replace(forecast, series=series, available_kw=available_kw, steps=forecast.steps - hour)


@pytest.mark.parametrize("policy", ["none", "reserve", "full", "daybreak"])
def test_a_plan_gains_nothing_from_the_actual_prices(policy):
    site = small.site(NEVER, batteries=[small.battery()])
    found = replay(site, policy, small.forecast([10, 10, 100, 100]), small.forecast([100, 100, 10, 10], load=110))
    # It charges 50 kW in the two hours that turned out dear. The rule of 50% gives back only half.
    given_back = 50 if policy == "reserve" else 100
    assert found["cash_cost"] == approx(0.1 * (220 + 100) + 0.01 * (220 - given_back))
    assert found["state"].energy_kwh["battery"] == approx(100 - given_back, abs=1e-6)


def test_charging_gives_way_to_load_at_the_import_limit_and_is_made_up():
    site = small.site(NEVER | {"grid": {"import_limit_kw": 150}}, batteries=[small.battery(capacity_kwh=50)])
    prices = [10, 20, 100]
    found = replay(site, "none", small.forecast(prices), small.forecast(prices, load=[130, 100, 100]))
    assert found["unserved_kwh"] == approx(0, abs=1e-6)
    assert found["cash_cost"] == approx(0.01 * 150 + 0.02 * 130 + 0.1 * 50)


def test_a_position_taken_on_the_forecast_pays_for_the_deviation():
    site = small.site(NEVER | {"grid": {"trades": True, "deviation_factor": 0.2}})
    found = replay(site, "none", small.forecast([100, 100]), small.forecast([100, 100], load=[120, 90]))
    assert found["cash_cost"] == approx(0.1 * 210 + 0.02 * 30)


def test_the_window_rule_fills_stores_and_vehicles_for_the_forecast_window_only():
    lot = {"name": "lot", "charger_kw": 10, "v2g": True, **small.LOSSLESS}
    site = small.site(NEVER, batteries=[small.battery()], lots=[lot])
    stays = [small.stay(0, 3, 30, 30, v2g=True), small.stay(0, 3, 30, 30, vehicle="no-v2g")]
    calm, gale = (small.forecast([100] * 3, gust=gust, stays=stays) for gust in (5, [5, 5, 30, 5]))
    # Full at 02:00: 100 kWh in the battery and 20 in the car, of which 50 and 10 come back in the last hour.
    assert replay(site, "full", gale, calm)["cash_cost"] == approx(
        0.1 * (300 + 120 - 60) + 10 * site.lots[0].wear_per_kwh
    )
    assert replay(site, "full", calm, gale)["cash_cost"] == approx(0.1 * 300)


def test_a_rule_sheds_no_load_to_fill_a_store():
    site = small.site(NEVER | {"grid": {"import_limit_kw": 110}}, batteries=[small.battery()])
    found = replay(site, "full", small.forecast([100] * 6, gust=[5, 5, 30, 30, 30, 30, 5]), small.forecast([100] * 6))
    assert found["unserved_kwh"] == approx(0, abs=1e-6)


def test_outages_are_weighted_by_the_actual_weather_at_three_rates():
    store = small.battery(grid_forming=True, power_kw=100, initial_soc=1)
    site = small.site(NEVER | {"uncertainty": small.CERTAIN}, critical_kw=40, batteries=[store])
    found = replay(site, "none", small.forecast([100] * 2), small.forecast([100] * 2, gust=[5, 26, 5]))
    # The window's hour and a repair of 5: 600 kWh, 40% critical, against 100 in the battery.
    for rate, per_hour in (("third", 0.05 / 3), ("assumed", 0.05), ("triple", 0.15)):
        chance, scores = 1 - math.exp(-per_hour), found["by_rate"][rate]
        assert scores["unserved_kwh"] == approx(chance * 500)
        assert scores["critical_unserved_kwh"] == approx(chance * 140)
        assert scores["total_cost"] == approx(20 + chance * (140 * 20 + 360 * 2))


def test_every_start_counts_in_full_however_unlikely():
    day = small.forecast([100] * 24, gust=[5] * 20 + [26, 5])
    found, rate = replay(small.site(), "none", day)["by_rate"], 23 * 1.5 / 8760 + 0.05
    assert [one["outage_probability"] for one in found.values()] == approx(1 - np.exp(-rate * np.array([1 / 3, 1, 3])))


def test_vehicles_left_short_by_the_day_and_by_outages():
    unsure = {"islanding": NEVER["islanding"] | {"repair_hours": 4, "repair_spread": 1}}
    site = small.site(unsure, lots=[{"name": "lot", "charger_kw": 10, **small.LOSSLESS}])
    stays = [
        small.stay(0, 2, 0, 50, vehicle="hopeless"),
        small.stay(0, 6, 0, 20),
        small.stay(0, 1, 0, 5, vehicle="gone"),
    ]
    found = replay(site, "none", *(small.forecast([100] * 6, gust=g, stays=stays) for g in (5, [5, 26, 5])))
    # The car has 10 kWh at 01:00. Repairs of 1.5, 4 and 10.5 h from 02:00 are met, and only the first is in time.
    assert found["vehicles_short"] == approx(1 + (1 - math.exp(-0.05)) * 2 / 3)


def test_hours_outside_the_band_are_those_of_the_actual_load():
    buses = [{"bus": "a", "kv": 1, "load_kw": 0}, {"bus": "b", "kv": 1, "load_kw": 100, "v_min_pu": 0.95}]
    site = small.site(
        NEVER, buses=buses, lines=[{"line": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 0.3, "x_ohm": 0}]
    )
    # V·(1 − V) = P·R: 100 kW leaves 0.969 pu, and 200 kW 0.936.
    found = replay(site, "none", small.forecast([100] * 3), small.forecast([100] * 3, load=[200, 100, 200]))
    assert found["voltage_hours"] == 2


def test_foresight_has_the_least_cash_and_meets_an_outage_full():
    site = small.site(
        NEVER | {"uncertainty": small.CERTAIN}, batteries=[small.battery(grid_forming=True, power_kw=100)]
    )
    actual = small.forecast([100, 10, 100], gust=[26, 5])
    scores = replays.bound(site, actual)
    assert scores["assumed"]["cash_cost"] == approx(0.1 * 100 + 0.01 * 200)
    assert scores["assumed"]["unserved_kwh"] == approx((1 - math.exp(-0.05)) * 500)


def test_published_prices_call_for_a_new_plan_from_the_state_that_the_first_has_left():
    real = small.forecast([10, 20, 300, 100, 5])
    guess = small.forecast([10, 20, 100, 300, 5])
    guess = replace(guess, series=guess.series.assign(price_estimated=guess.times >= small.at(2)))
    news = [replays.look(from_hour(1, guess), new_prices=True), replays.look(from_hour(2, real), new_prices=True)]
    site = small.site(NEVER, batteries=[small.battery(capacity_kwh=50)])
    found = replay(site, "daybreak", guess, real, news)
    # 50 kWh are bought at 10. The first plan would have used them at 100, and the second does at 300.
    assert (found["plans"], found["cash_cost"]) == approx((2, 43.5 + 0.5 - 15))


def test_a_window_that_opens_during_the_day_is_prepared_for():
    site = small.site(NEVER, batteries=[small.battery()])
    calm, gale = small.forecast([100] * 4), small.forecast([100] * 4, gust=[5, 5, 5, 30, 30, 5])
    found = replay(site, "full", calm, gale, [replays.look(from_hour(2, gale), stormy=True)])
    assert (found["plans"], found["state"].energy_kwh["battery"]) == approx((2, 100))


def test_a_charger_stops_for_a_vehicle_that_came_fuller_than_expected():
    site = small.site(NEVER, lots=[{"name": "lot", **small.LOSSLESS}])
    expected, actual = (small.forecast([100] * 2, stays=[small.stay(0, 2, kwh, 60)]) for kwh in (40, 55))
    assert replay(site, "none", expected, actual)["cash_cost"] == approx(0.1 * 205)


def test_a_stretch_pays_for_what_it_leaves_undone():
    site = small.site(NEVER, batteries=[small.battery(initial_soc=0.5)], lots=[{"name": "lot", **small.LOSSLESS}])
    day = small.forecast([100] * 2, stays=[small.stay(0, 9, 0, 50)])
    # The battery gives 30 kWh, and the car takes 20 of its 50.
    assert replay(site, "plain", day)["cash_cost"] == approx(0.1 * 190)
    assert replay(site, "plain", day, last=True)["cash_cost"] == approx(0.1 * 250)


def test_a_plan_stands_in_where_the_plain_rule_has_no_answer():
    site = small.site(NEVER | {"grid": {"import_limit_kw": 80}}, generators=[small.generator()])
    found = replay(site, "plain", small.forecast([100]))
    assert (found["plans"], found["cash_cost"]) == approx((1, 8 + 6))


def test_logged_outages_count_by_their_share_and_only_on_their_own_day():
    store = small.battery(grid_forming=True, power_kw=100, initial_soc=1)
    site = small.site(NEVER | {"uncertainty": small.CERTAIN}, critical_kw=100, batteries=[store])
    rows = [(-3, 1, 1.0), (0.5, 3, 0.5), (1, 1.5, 1.0), (1, 31, 0.01), (2, 9, 1.0), (0, np.nan, 0.1)]
    log = pd.DataFrame([{"start": small.at(a), "end": small.at(b), "share": share} for a, b, share in rows])
    found = replay(site, "none", small.forecast([100] * 2), log=log)["by_rate"]["logged"]
    # The battery carries the first hour of each. One with no end takes the 5 h of a repair.
    assert found["critical_unserved_kwh"] == approx(0.5 * 150 + 0.01 * 2900 + 0.1 * 400)
    assert found["outage_probability"] == approx(1.61)
