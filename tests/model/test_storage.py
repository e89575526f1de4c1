"""Batteries and springs, solved by hand."""

import pytest

from tests.cases.small import battery, codes, forecast, of, on_bus, plan, site


def approx(values):
    return pytest.approx(values, abs=1e-3)


def test_a_battery_buys_cheap_and_gives_back_what_its_efficiencies_leave():
    # 50 kW in stores 45 kWh, which gives 36 kW out.
    result = plan(site(batteries=[battery(charge_efficiency=0.9, discharge_efficiency=0.8)]), forecast([10, 100]))
    assert of(result, "battery") == approx([-50, 36])
    assert of(result, "battery", "energy_kwh") == approx([45, 0])
    assert of(result, "grid") == approx([150, 64])
    assert result.summary.cash_cost == approx(1.5 + 6.4)
    assert result.tables["steps"]["marginal_per_mwh"].tolist() == approx([10, 100])


def test_wear_stops_a_trade_that_does_not_cover_it():
    result = plan(site(batteries=[battery(wear_per_kwh=0.05)]), forecast([10, 50, 10, 70]))
    assert of(result, "battery")[1] == approx(0)
    assert of(result, "battery")[3] == approx(50)
    assert result.summary.cash_costs["wear"] == approx(2.5)


def test_a_flat_tariff_cycles_nothing_even_without_losses():
    result = plan(site(batteries=[battery(initial_soc=0.5)]), forecast([80] * 6, sell=80), "hsro")
    assert of(result, "battery") == approx([0] * 6)


def test_a_battery_under_its_floor_keeps_its_true_state_and_recovers():
    low = battery(initial_soc=0.14, min_soc=0.15, power_kw=0.4, capacity_kwh=200)
    result = plan(site(batteries=[low]), forecast([500, 400, 300, 200, 100, 10]))
    assert of(result, "battery", "energy_kwh") == approx([28.4, 28.8, 29.2, 29.6, 30, 30])
    assert "store_recovering" in codes(result)


def test_an_end_target_out_of_reach_gets_the_best_effort_and_a_finding():
    result = plan(site(batteries=[battery(power_kw=20, end_soc=1)]), forecast([50, 50]))
    assert of(result, "battery") == approx([-20, -20])
    (finding,) = (finding for finding in result.summary.findings if finding.code == "end_target")
    assert "60" in finding.cause


def test_at_negative_prices_a_full_battery_takes_turns_and_burns_nothing():
    # Charging 50 kW stores 25 kWh. Making that room first costs 12.5 kW of paid import.
    lossy = battery(initial_soc=1, charge_efficiency=0.5, discharge_efficiency=0.5)
    result = plan(site(batteries=[lossy]), forecast([-100, -100], sell=-100))
    assert of(result, "battery") == approx([12.5, -50])
    assert of(result, "battery", "energy_kwh") == approx([75, 100])


def test_nothing_is_bought_and_sold_at_once_where_selling_pays_more():
    result = plan(site(batteries=[battery(initial_soc=1, end_soc=0, power_kw=100)]), forecast([50, 60], 20, [90, 70]))
    assert of(result, "grid") == approx([-80, 20])
    assert result.summary.cash_cost == approx(-7.2 + 1.2)


SPRING = {"name": "spring", "capacity_kwh": 100, "power_kw": 50, "min_soc": 0, "initial_soc": 0}


def test_a_spring_loses_nine_percent_each_way():
    result = plan(site(springs=[SPRING]), forecast([10, 100]))
    assert of(result, "spring") == approx([-50, 45.5 / 1.09])
    assert of(result, "spring", "energy_kwh") == approx([45.5, 0])


def test_a_spring_pays_for_reactive_power_from_its_battery():
    spring = SPRING | {"initial_soc": 0.5, "end_soc": 0, "power_kw": 0, "rating_kva": 50}
    result = plan(site({"grid": {"reactive_price_per_mvarh": 30}}, springs=[spring]), forecast([50], kvar=40))
    assert of(result, "spring", "q_kvar") == approx([40])
    assert of(result, "spring", "energy_kwh") == approx([50 - 0.0475 * 40])


def test_a_springs_series_voltage_lowers_its_zip_load_when_the_price_outweighs_comfort():
    spring = SPRING | {"power_kw": 0, "series_voltage_pu": 0.1, "z_share": 0.5, "i_share": 0.3, "comfort_per_kwh": 0.08}
    result = plan(site(critical_kw=40, springs=[spring]), forecast([50, 100]))
    assert on_bus(result, "a", "load_kw") == approx([100, 40 + 60 * (0.5 * 0.81 + 0.3 * 0.9 + 0.2)])
    assert result.summary.indices.security_energy_kwh == approx(60 * 0.125)


def test_with_no_series_voltage_a_zip_load_follows_its_bus():
    # A pure 1,000 Ω load behind 100 Ω: a voltage divider.
    buses = [{"bus": "a", "kv": 10}, {"bus": "b", "kv": 10, "load_kw": 100}]
    line = {"line": "ab", "from_bus": "a", "to_bus": "b", "r_ohm": 100, "x_ohm": 0}
    spring = SPRING | {"bus": "b", "power_kw": 0, "z_share": 1, "i_share": 0}
    result = plan(site(buses=buses, lines=[line], springs=[spring]), forecast([50]))
    assert on_bus(result, "b", "voltage_pu") == pytest.approx([10 / 11], abs=1e-4)
    assert of(result, "grid") == pytest.approx([100 / 1.1], abs=0.02)
