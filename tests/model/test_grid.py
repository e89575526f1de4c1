"""The connection and its tariff, solved by hand. The load is 100 kW."""

from dataclasses import replace

import pandas as pd
import pytest

from engine.site.state import State
from tests.cases.checks import approx, finding
from tests.cases.small import CERTAIN, at, battery, codes, forecast, generator, of, on_bus, plan, site

PV = {"name": "pv", "peak_kw": 300}


def test_an_import_limit_calls_on_the_generator_and_then_sheds():
    limited = site({"grid": {"import_limit_kw": 80}}, generators=[generator(p_max_kw=30)])
    result = plan(limited, forecast([50] * 3, [70, 100, 130]))
    assert of(result, "grid") == approx([70, 80, 80])
    assert of(result, "diesel") == approx([0, 20, 30])
    assert on_bus(result, "a", "shed_kw") == approx([0, 0, 20])


def test_an_export_limit_curtails_and_exports_earn_the_selling_price():
    result = plan(site({"grid": {"export_limit_kw": 60}}, pv=[PV]), forecast([90], sell=40, available={"pv": 250}))
    assert of(result, "pv") == approx([160])
    assert result.summary.cash_cost == approx(-2.4)


def test_the_stations_rating_is_a_circle_that_is_never_passed():
    # 120 kW at a power factor of 0.8 is 150 kVA, so 100 kVA carry 80 kW. The polygon gives up at most 0.5%.
    result = plan(site({"grid": {"rating_kva": 100}}), forecast([50], 120, kvar=90))
    assert 79.6 <= of(result, "grid")[0] <= 80
    assert of(result, "grid", "q_kvar")[0] == approx(0.75 * of(result, "grid")[0])


@pytest.mark.parametrize(("fuel", "output", "deviation"), [(0.11, 40, 0), (0.13, 0, 0.8)])
def test_above_a_fixed_position_the_price_is_a_fifth_higher(fuel, output, deviation):
    trader = site({"grid": {"trades": True}}, generators=[generator(cost_per_kwh=fuel)])
    result = plan(trader, forecast([100], sell=100), state=State(position_kw={at(0): 60}))
    assert of(result, "diesel") == approx([output])
    assert result.tables["steps"]["position_kw"].tolist() == [60]
    assert result.summary.cash_costs.get("deviation", 0) == approx(deviation)


@pytest.mark.parametrize("position", [60, 140])
def test_a_deviation_costs_at_a_negative_price_too(position):
    trader = site({"grid": {"trades": True}})
    result = plan(trader, forecast([-100], sell=-100), state=State(position_kw={at(0): position}))
    assert result.summary.cash_cost == approx(-10 + 0.2 * 0.1 * 40)


def test_a_free_position_is_the_median_flow_and_the_other_cases_pay_for_deviating():
    # Two cases of weight 1/12 lie √6 × 10 kW away, at 0.02 per kWh.
    trader = site({"grid": {"trades": True}, "uncertainty": CERTAIN | {"load": 0.1}})
    result = plan(trader, forecast([100], sell=100), "hsro")
    assert result.tables["steps"]["position_kw"].tolist() == approx([100])
    assert result.summary.cash_cost == approx(10)
    assert result.summary.objective == approx(10 + 2 / 12 * 6**0.5 * 10 * 0.02)


def test_a_site_that_does_not_trade_has_no_position():
    result = plan(site(), forecast([100]), state=State(position_kw={at(0): 60}))
    assert result.tables["steps"]["position_kw"].isna().all()
    assert result.summary.cash_cost == approx(10)


@pytest.mark.parametrize(("so_far", "imports", "charge"), [(100, [120, 120], 20), (150, [90, 150], 0)])
def test_the_demand_charge_is_paid_only_above_the_months_peak(so_far, imports, charge):
    charged = site({"grid": {"demand_charge_per_kw": 1, "month_peak_kw": 999}}, batteries=[battery()])
    result = plan(charged, forecast([60, 50], [80, 160]), state=State(month_peak_kw=so_far))
    assert of(result, "grid") == approx(imports)
    assert result.summary.cash_costs.get("demand_charge", 0) == approx(charge)


def test_a_new_month_starts_a_new_peak():
    day, early = forecast([0, 0], [130, 70]), pd.Timedelta(hours=-1)
    day = replace(day, series=day.series.shift(freq=early), available_kw=day.available_kw.shift(freq=early))
    result = plan(site({"grid": {"demand_charge_per_kw": 1, "month_peak_kw": 120}}), day)
    assert result.summary.cash_costs["demand_charge"] == approx(10 + 70)


def test_priced_reactive_power_is_made_on_site_within_the_converters_rating():
    priced = site({"grid": {"reactive_price_per_mvarh": 20}}, batteries=[battery()])
    result = plan(priced, forecast([50] * 3, kvar=[30, 80, -80]))
    assert of(result, "battery", "q_kvar") == approx([30, 50, -50])
    assert result.summary.cash_costs["reactive"] == approx(0.02 * 60)


def test_the_lowest_power_factor_asks_for_just_enough_support():
    # At 0.8, 100 kW may bring 75 kvar.
    result = plan(site({"grid": {"min_power_factor": 0.8}}, batteries=[battery()]), forecast([50], kvar=100))
    assert of(result, "battery", "q_kvar") == approx([25])
    assert "power_factor" not in codes(result)


def test_a_power_factor_out_of_reach_is_a_finding_and_is_not_met_by_buying_and_selling_at_once():
    result = plan(site({"grid": {"min_power_factor": 0.8}}), forecast([50], sell=50, kvar=100))
    assert of(result, "grid") == approx([100])
    assert "25.0 kvar" in finding(result, "power_factor").cause
    assert result.summary.objective > result.summary.cash_cost + 1


def test_where_selling_pays_more_than_buying_an_idle_site_earns_nothing():
    result = plan(site(), forecast([50, 50], sell=90))
    assert result.summary.cash_cost == approx(10)
    assert result.summary.objective == approx(10)
