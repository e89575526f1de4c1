"""Failure rates, windows and the weights of outages, worked by hand."""

import math
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engine.forecast.schema import ALERT_COLUMNS
from engine.risk.cases import forecast_case
from engine.risk.outages import Outages, robust_outages
from engine.risk.windows import assess_risk, first_failures
from engine.site.state import State
from tests.cases.checks import chain, out
from tests.cases.small import at, battery, forecast, generator, site, window

CALM = 1.5 / 8760


def weather(gust, minutes=60, alerts=(), **columns):
    """Hourly values, then a calm look-ahead."""
    steps = 60 // minutes
    day = forecast([50] * len(gust) * steps, gust=np.repeat([*gust, 5], steps), minutes=minutes)
    for name, values in columns.items():
        day.series.loc[: at(len(gust)) - day.step, name] = np.repeat(values, steps)
    return replace(day, alerts=pd.DataFrame(list(alerts), columns=ALERT_COLUMNS))


def risk_of(day, **islanding):
    return assess_risk(site({"islanding": islanding}), day)


def spans(risk):
    return [(one.start, one.end) for one in risk.windows]


def test_rates_follow_the_table_on_a_log_scale():
    rates = risk_of(weather([0, 15, 17.5, 20, 23, 26, 33, 60])).rate[:8]
    halfway = math.sqrt(CALM * 0.005), math.sqrt(0.005 * 0.05)
    assert rates == pytest.approx([CALM, CALM, halfway[0], 0.005, halfway[1], 0.05, 0.25, 0.25])


def test_wind_never_makes_a_weak_grid_safer():
    assert risk_of(weather([5, 20, 26]), outages_per_year=87.6).rate[:3] == pytest.approx([0.01, 0.01, 0.05])


def test_a_window_opens_where_the_rate_passes_a_hundredth():
    # 0.01 is reached at 20 + 6·log10(2) = 21.81 m/s.
    risk = risk_of(weather([21.8, 21.82, 5, 26, 33, 5]))
    assert spans(risk) == [(at(1), at(2)), (at(3), at(5))]
    storm = risk.windows[1]
    assert storm.probability == pytest.approx(1 - math.exp(-0.3))
    assert (storm.duration_hours, storm.reason) == (2 + 5, "Gusts up to 33 m/s")


def test_an_estimated_gust_is_labelled():
    (storm,) = risk_of(weather([27], gust_estimated=[True])).windows
    assert storm.reason == "Gusts up to 27 m/s (estimated from mean wind)"


def test_no_wind_is_unknown_and_never_zero():
    risk = risk_of(weather([5, np.nan]))
    assert risk.unknown.tolist() == [False, True]
    assert risk.rate[1] == CALM


def test_the_strongest_cause_counts():
    risk = risk_of(weather([5, 5, 33, 5], weather_code=[95, 67, 95, 61]))
    assert risk.rate[:4] == pytest.approx([0.02, 0.05, 0.25, CALM])
    assert risk.windows[0].reason == "Gusts up to 33 m/s; thunderstorms; freezing rain"


@pytest.mark.parametrize(("severity", "rate"), [("minor", 0.002), ("severe", 0.05), ("odd", 0.015)])
def test_an_alert_raises_the_rate_by_its_severity(severity, rate):
    risk = risk_of(weather([5] * 3, alerts=[(at(1), at(2), "High wind", severity)]))
    assert risk.rate[:3] == pytest.approx([CALM, rate, CALM])
    assert [one.reason for one in risk.windows] == ["Official alert (High wind)"] * (rate > 0.01)


def test_an_alert_with_no_end_lasts_as_far_as_outages_are_followed():
    assert spans(risk_of(weather([5] * 2, alerts=[(at(1), pd.NaT, "Ice", "severe")]))) == [(at(1), at(2 + 336))]


def test_a_window_entered_by_hand_keeps_its_probability_even_with_the_weather_off():
    risk = risk_of(weather([33] * 4), use_weather=False, windows=[window(1, 3, 0.01)])
    assert spans(risk) == [(at(1), at(3))]
    assert risk.windows[0].probability == pytest.approx(0.01)


def test_a_storm_after_the_plans_end_opens_a_later_window():
    risk = risk_of(forecast([50, 50], gust=[5, 5, 33, 5]))
    assert (risk.windows, [(one.start, one.end) for one in risk.later_windows]) == ((), [(at(2), at(3))])


@pytest.mark.parametrize("minutes", [60, 30, 15])
def test_first_failures_do_not_depend_on_the_step(minutes):
    # The alert's 0.25 replaces the gusts' 0.05 for half of the second hour.
    alert = (at(1.25), at(1.75), "Hurricane", "extreme")
    risk = risk_of(weather([26, 26, 33], minutes, [alert]))
    none_by = np.exp([0, -0.05, -0.2, -0.45])
    by_hour = first_failures(risk.rate[: 180 // minutes], minutes / 60).reshape(3, -1).sum(axis=1)
    assert by_hour == pytest.approx(-np.diff(none_by))
    assert risk.windows[0].probability == pytest.approx(1 - none_by[-1])


@pytest.mark.parametrize("minutes", [60, 15])
def test_repair_counts_from_the_windows_end(minutes):
    risk = risk_of(weather([5, 26, 26, 26, 5], minutes))
    assert risk.repairs.hours(np.arange(5) * 60 // minutes, 0.5).tolist() == [5, 8, 7, 6, 5]


def outages_of(one, day, state=None):
    risk, base = assess_risk(one, day), forecast_case(one, day.whole, state or State())
    return risk, base, Outages(one, day.whole, risk, base).likely()


@pytest.mark.parametrize(
    ("tables", "state"), [({"outages": [out("grid", 0, 2)]}, None), ({}, State(islanded=True, islanded_until=at(2)))]
)
def test_hours_without_a_grid_are_no_branch_and_use_up_no_probability(tables, state):
    _, _, ((weight, case),) = outages_of(site(**tables), weather([33] * 3), state)
    assert (case.start, case.stop) == (2, 8)
    assert weight == pytest.approx(1 - math.exp(-0.25))


def test_unlikely_branches_are_left_out_but_never_inside_a_window():
    one, day = site({"islanding": {"windows": [window(2, 3, 0.001)]}}), weather([5, 20, 5, 5])
    assert sorted(case.start for _, case in outages_of(one, day)[2]) == [1, 2]


@pytest.mark.parametrize(("critical_per_kwh", "starts"), [(20, 4), (0.02, 0)])
def test_by_default_a_start_is_left_out_by_its_expected_loss(critical_per_kwh, starts):
    # A calm hour has 1.5 / 8760 × 500 kWh at stake, against 0.02% of a day's 120: 0.024.
    values = {"critical_per_kwh": critical_per_kwh, "ordinary_per_kwh": 0.01}
    one = site({"islanding": {"min_branch_probability": None}, "lost_load": values}, 100, batteries=[battery()])
    assert sum(case.held_steps for _, case in outages_of(one, weather([5] * 4))[2]) == starts


@pytest.mark.parametrize(("gust", "median"), [(5, 2.5), (30, 1 + 6.5), (45, 1 + 45)])
def test_repairs_take_longer_after_worse_weather_and_are_lognormal(gust, median):
    repairs = risk_of(weather([gust]), repair_hours=None, repair_spread=1).repairs
    wait = float(gust > 5)
    assert repairs.hours(0, 0.5) == pytest.approx(median)
    assert repairs.hours(0, 0.1) == pytest.approx(wait + (median - wait) * math.exp(1.28155), rel=1e-4)
    assert repairs.still_out(0, wait + (median - wait) * math.e) == pytest.approx(0.15866, abs=1e-4)


def test_lines_and_generators_fail_at_their_own_rates():
    tables = chain({}, {"load_kw": 100}, outages_per_year=87.6) | {"generators": [generator(outages_per_year=876)]}
    one, day = site(**tables, outages=[out("diesel", 0, 1)]), weather([5, 5])
    found = {
        (name, case.start): p
        for p, case in outages_of(one, day)[2]
        for name in ("ab", "diesel")
        if not case.up([name]).any()
    }
    assert found == pytest.approx(
        {
            ("ab", 0): 1 - math.exp(-0.01),
            ("ab", 1): math.exp(-0.01) - math.exp(-0.02),
            ("diesel", 1): 1 - math.exp(-0.1),
        }
    )


@pytest.mark.parametrize(
    ("rules", "expected"),
    [
        ({"islanding": "weather", "extension_hours": 1}, [(0, 2), (1, 2), (1, 3)]),
        ({"islanding": "reliability", "outage_hours": 2}, [(0, 1), (0, 2), (1, 2), (1, 3), (2, 3), (2, 4)]),
        ({"islanding": "none"}, []),
    ],
)
def test_the_robust_islanding_sets(rules, expected):
    one, day = site({"robust": rules}), weather([5, 33, 5])
    risk, base, _ = outages_of(one, day)
    assert [(case.start, case.stop) for case in robust_outages(one, day, risk, base)] == expected
