"""The indices, worked by hand."""

import math

import numpy as np
import pytest

from tests.cases.checks import approx, chain, lot, out
from tests.cases.small import CERTAIN, battery, forecast, generator, of, plan, site, stay, window

SPRING = {"name": "spring", "capacity_kwh": 100, "power_kw": 50, "min_soc": 0, "loss_per_kw": 0}


def test_eens_counts_every_start_hour_however_unlikely():
    # With no source, each outage loses five hours of the load that it meets.
    result = plan(site({"uncertainty": CERTAIN}, 30), forecast([50, 50], [100, 200]), "hsro")
    first = 1 - math.exp(-1.5 / 8760)
    by_hour = [first * 900, (1 - first) * first * 1000]
    assert result.tables["steps"]["eens_kwh"].tolist() == pytest.approx(by_hour)
    indices = result.summary.indices
    assert (indices.eens_kwh, indices.critical_eens_kwh) == pytest.approx((sum(by_hour), 0.3 * sum(by_hour)))
    assert result.summary.other_costs["lost_load"] == pytest.approx(sum(by_hour) * (0.3 * 20 + 0.7 * 2))


def test_eens_counts_what_the_schedule_sheds_once():
    # The outage from 00:00 lasts 1 + 2 hours, and one of them is lost anyway.
    rules = {"islanding": {"windows": [window(0, 1, 0.1)], "repair_hours": 2}, "uncertainty": CERTAIN}
    result = plan(site(rules, outages=[out("grid", 1, 2)]), forecast([50, 50]))
    assert result.summary.indices.eens_kwh == approx(100 + 0.1 * 200)
    assert result.tables["steps"]["outage_probability"].tolist() == approx([0.1, 0])


def test_eens_counts_forced_outages_of_lines():
    feeder = chain({"load_kw": 60}, {"load_kw": 40}, outages_per_year=87.6)
    result = plan(site({"islanding": {"outages_per_year": 1e-9}}, **feeder), forecast([50]))
    assert result.summary.indices.eens_kwh == approx((1 - math.exp(-0.01)) * 5 * 40)


def test_readiness_is_measured_against_a_plan_that_ignores_the_weather():
    # 50 kWh are bought at 0.10, and held to the window's end. One time in five they are needed.
    rules = {"windows": [window(1, 2, 0.2)], "repair_hours": 1, "outages_per_year": 1e-9}
    ready = site({"islanding": rules, "uncertainty": CERTAIN}, 100, batteries=[battery(grid_forming=True)])
    readiness = plan(ready, forecast([100, 50], 25), "hsro").summary.readiness
    assert (readiness.cash_cost, readiness.eens_saved_kwh, readiness.lost_load_saved) == approx((5, 10, 200))


@pytest.mark.parametrize("minutes", [60, 30])
def test_the_stability_index_and_the_losses_of_one_line(minutes):
    # r = 0.001 and x = 0.0005. The index is the discriminant of the far end's squared voltage.
    kw, kvar, steps = np.array([40, 100]), np.array([10, 50]), 60 // minutes
    along, across = 0.001 * kw + 0.0005 * kvar, 0.0005 * kw - 0.001 * kvar
    wsi = 1 - 4 * along - 4 * across**2
    voltage2 = (1 - 2 * along + np.sqrt(wsi)) / 2
    feeder = chain({}, {"load_kw": 100, "v_min_pu": 0.8}, r_ohm=100, x_ohm=50)
    result = plan(
        site(**feeder), forecast([50] * 2 * steps, kw.repeat(steps), kvar=kvar.repeat(steps), minutes=minutes)
    )
    indices = result.summary.indices
    assert result.tables["steps"]["wsi"].tolist() == approx(wsi.repeat(steps), 1e-6)
    assert (indices.wsi, indices.wsi_mean, indices.v_min_pu) == approx((0.5, wsi.mean(), voltage2[1] ** 0.5), 1e-6)
    assert indices.loss_kwh == approx((0.001 * (kw**2 + kvar**2) / voltage2).sum())
    assert indices.voltage_deviation_pu == approx((1 - np.sqrt(voltage2)).sum() / 4, 1e-6)


def test_the_weakest_bus_is_found_and_need_not_have_the_lowest_voltage():
    # Into b the index is 1 − 4 × 0.05 = 0.8. Into c it is nearly V⁴ at b: 0.947⁴ = 0.805.
    feeder = chain({}, {"load_kw": 99}, {"load_kw": 1}, r_ohm=50)
    assert plan(site(**feeder), forecast([50])).summary.indices.weakest_bus == "b"


def test_security_energy_counts_renewables_springs_and_vehicles_but_no_battery():
    stores = {"springs": [SPRING | {"end_soc": 0.2}], "batteries": [battery(initial_soc=1, end_soc=0)]}
    one = site(pv=[{"name": "pv", "peak_kw": 50}], lots=[lot()], **stores)
    result = plan(one, forecast([50], 200, available={"pv": 25}, stays=[stay(0, 1, 0, 8)]))
    assert result.summary.indices.security_energy_kwh == approx(25 + 30 - 8)


def test_flexibility_held_is_limited_by_both_power_and_energy():
    # Up, 21.8 kWh above the floor give 20 kW. The load can go 100 × (1.1² − 0.9²) from end to end.
    spring = SPRING | {"loss_per_kw": 0.09, "min_soc": 0.1, "initial_soc": 0.318, "comfort_per_kwh": 1}
    result = plan(site(springs=[spring | {"series_voltage_pu": 0.1, "z_share": 1, "i_share": 0}]), forecast([50]))
    assert of(result, "spring", "flex_up_kw") + of(result, "spring", "flex_down_kw") == approx([20, 50])
    assert result.tables["steps"][["spring_load_up_kw", "spring_load_down_kw"]].iloc[0].tolist() == approx([19, 21])
    assert result.summary.indices.flexibility_held_kwh == approx(110)


def test_a_vehicle_holds_only_what_still_lets_it_reach_its_target():
    # Charging 10 then 4: the first hour can give up 6, which the second can take.
    result = plan(site(lots=[lot()]), forecast([10, 50], stays=[stay(0, 2, 40, 54)]))
    assert of(result, "lot", "flex_up_kw") == approx([6, 0])
    assert of(result, "lot", "flex_down_kw") == approx([0, 6])


def test_a_lot_holds_no_more_than_its_connection_can_carry():
    cars = [stay(0, 1, 40, 20, vehicle=name, v2g=True) for name in "abc"]
    result = plan(site(lots=[lot(v2g=True, limit_kw=12, wear_per_kwh=1)]), forecast([50], stays=cars))
    assert of(result, "lot", "flex_up_kw") + of(result, "lot", "flex_down_kw") == approx([12, 12])


def test_flexibility_used_is_the_mean_distance_from_the_forecast_case():
    # At the import limit the spring covers 30 kW, and √6 × 5 more or less in two cases of weight 1/12.
    settings = {"grid": {"import_limit_kw": 70}, "uncertainty": CERTAIN | {"load": 0.05}}
    limited = site(settings, springs=[SPRING | {"end_soc": 0, "wear_per_kwh": 0.1}])
    assert plan(limited, forecast([50]), "hsro").summary.indices.flexibility_used_kwh == approx(2 / 12 * 6**0.5 * 5)
    assert plan(limited, forecast([50])).summary.indices.flexibility_used_kwh == 0


@pytest.mark.parametrize("minutes", [60, 15])
def test_the_marginal_price_is_that_of_whatever_would_serve_one_more_kwh(minutes):
    one = site(
        {"grid": {"import_limit_kw": 80}}, generators=[generator(p_max_kw=30)], pv=[{"name": "pv", "peak_kw": 99}]
    )
    day = forecast([50] * 4, [70, 100, 130, 10], sell=20, available={"pv": [0, 0, 0, 50]}, minutes=minutes)
    assert plan(one, day).tables["steps"]["marginal_per_mwh"].tolist() == approx([50, 300, 2000, 20], 0.1)


def test_the_cash_cost_is_its_parts_and_its_steps_and_holds_no_lost_load():
    grid = {"import_limit_kw": 80, "demand_charge_per_kw": 0.1, "month_peak_kw": 50, "reactive_price_per_mvarh": 10}
    one = site({"grid": grid}, generators=[generator(p_max_kw=10, start_cost=2, q_max_kvar=0)])
    result = plan(one, forecast([50, 100], [60, 100], kvar=[30, 0]))
    parts = {"import": 3 + 8, "demand_charge": 3, "reactive": 0.3, "fuel": 3, "starts": 2}
    assert result.summary.cash_costs == approx(parts)
    assert result.summary.cash_cost == approx(19.3) == result.tables["steps"]["cash_cost"].sum()
    assert result.summary.objective == approx(19.3 + 10 * 2)
