"""The flexibility and security incentives, solved by hand."""

import pytest

from tests.cases.checks import approx, lot
from tests.cases.small import battery, forecast, of, on_bus, plan, site, stay

SPRING = {"name": "spring", "capacity_kwh": 100, "power_kw": 50, "min_soc": 0, "loss_per_kw": 0}


def test_a_new_site_has_none():
    summary = plan(site(springs=[SPRING]), forecast([50])).summary
    assert summary.incentive_cash_cost is None
    assert summary.other_costs["flexibility_incentive"] == summary.other_costs["security_incentive"] == 0


def test_flexibility_is_bounded_and_earned_by_holding_energy():
    # Charging c holds c up and 50 − c down in that hour, then c up and 50 down. So a kWh costs 0.02 and earns 0.03.
    empty = SPRING | {"initial_soc": 0, "wear_per_kwh": 0.025}
    result = plan(site({"incentives": {"flexibility_per_mwh": 30}}, springs=[empty]), forecast([20, 20]))
    assert of(result, "spring") == approx([-50, 0])
    assert result.summary.indices.flexibility_held_kwh == approx(150)
    assert result.summary.cash_cost == approx(5)
    assert result.summary.incentive_cash_cost == approx(1)
    assert result.summary.other_costs["flexibility_incentive"] == approx(-4.5)
    assert result.summary.objective == approx(5 - 4.5)


def test_what_is_rewarded_is_what_is_reported():
    spring = SPRING | {"series_voltage_pu": 0.05, "loss_per_kw": 0.09, "z_share": 1, "i_share": 0}
    cars = [stay(0, 3, 20, 35, v2g=True, min_kwh=15), stay(1, 3, 50, 58, vehicle="van")]
    lots = [lot(v2g=True, limit_kw=12, charge_efficiency=0.9, discharge_efficiency=0.8)]
    rewarded = site({"incentives": {"flexibility_per_mwh": 30, "security_per_mwh": 10}}, springs=[spring], lots=lots)
    summary = plan(rewarded, forecast([20, 90, 50], stays=cars)).summary
    earned = summary.other_costs["flexibility_incentive"] + summary.other_costs["security_incentive"]
    assert summary.objective == approx(summary.cash_cost + earned, 0.01)


def test_a_plain_battery_earns_nothing():
    result = plan(site({"incentives": {"flexibility_per_mwh": 300}}, batteries=[battery()]), forecast([20, 20]))
    assert of(result, "battery") == approx([0, 0])
    assert result.summary.objective == approx(4)


@pytest.mark.parametrize(("incentive", "output"), [(9, 0), (11, 60)])
def test_the_security_incentive_keeps_pv_running_against_a_negative_price(incentive, output):
    sunny = site({"incentives": {"security_per_mwh": incentive}}, pv=[{"name": "pv", "peak_kw": 100}])
    result = plan(sunny, forecast([-10], sell=-10, available={"pv": 60}))
    assert of(result, "pv") == approx([output])
    assert result.summary.incentive_cash_cost == approx(0.01 * output)


def test_the_security_incentive_pays_for_relief_of_a_springs_load():
    # 0.05 saved and 0.04 earned outweigh 0.08 of comfort.
    spring = SPRING | {"power_kw": 0, "series_voltage_pu": 0.1, "z_share": 1, "i_share": 0, "comfort_per_kwh": 0.08}
    result = plan(site({"incentives": {"security_per_mwh": 40}}, springs=[spring]), forecast([50]))
    assert on_bus(result, "a", "load_kw") == approx([81])
    assert result.summary.other_costs["security_incentive"] == approx(-0.04 * 19)
