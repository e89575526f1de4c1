"""EV lots, solved by hand. Chargers give 10 kW."""

from dataclasses import replace

import pytest

from engine.site.state import State
from tests.cases.checks import approx, finding, lot, of_vehicle, out
from tests.cases.small import at, codes, forecast, generator, of, on_bus, plan, site, stay


def run(prices, *stays, settings=None, method="deterministic", state=None, kvar=0, **fields):
    return plan(site(settings, lots=[lot(**fields)]), forecast(prices, kvar=kvar, stays=stays), method, state)


def test_a_vehicle_charges_in_its_cheapest_hours_and_pays_for_the_loss():
    # 12 kWh in the battery is 15 at the plug. The cheapest hour of all is after it has left.
    result = run([90, 20, 50, 10], stay(0, 3, 20, 32), charge_efficiency=0.8)
    assert of_vehicle(result, "car") == approx([0, -10, -5])
    assert of_vehicle(result, "car", "energy_kwh") == approx([20, 28, 32])
    assert of(result, "grid") == approx([100, 110, 105, 100])
    assert "vehicle_short" not in codes(result)


def test_part_of_a_step_on_the_charger_gives_part_of_the_power():
    assert of(run([10, 90, 20], stay(0.5, 2.25, 0, 9)), "lot") == approx([-5, -1.5, -2.5])


def test_v2g_sells_down_to_the_floor_and_buys_it_back():
    # 6 kWh above the floor give 5.4 kW, and take 7.5 kW to put back.
    car = stay(0, 2, 30, 30, v2g=True, min_kwh=24)
    result = run([200, 50], car, v2g=True, charge_efficiency=0.8, discharge_efficiency=0.9)
    assert of(result, "lot") == approx([5.4, -7.5])


@pytest.mark.parametrize(("in_lot", "by_driver"), [(True, False), (False, True)])
def test_v2g_needs_both_the_charger_and_the_driver(in_lot, by_driver):
    assert of(run([200, 50], stay(0, 2, 30, 30, v2g=by_driver), v2g=in_lot), "lot") == approx([0, 0])


@pytest.mark.parametrize(("wear", "kw"), [(0.14, 10), (0.16, 0)])
def test_wear_must_be_covered_by_the_spread(wear, kw):
    result = run([200, 50], stay(0, 2, 30, 30, v2g=True), v2g=True, wear_per_kwh=wear)
    assert of(result, "lot") == approx([kw, -kw])
    assert result.summary.cash_costs.get("wear", 0) == approx(wear * kw)


def test_a_charge_only_charger_gives_reactive_power_with_what_charging_leaves():
    priced = {"grid": {"reactive_price_per_mvarh": 30}}
    result = run([20, 100, 100], stay(0, 2, 0, 4), settings=priced, kvar=50, reactive=True, loss_per_kvar=0.05)
    assert of(result, "lot", "q_kvar") == approx([6, 10, 0])
    assert of(result, "lot") == approx([-4 - 0.05 * 6, -0.05 * 10, 0])
    assert of_vehicle(result, "car", "energy_kwh") == approx([4, 4])


def test_a_lot_is_no_single_battery():
    # As one battery of 20 kW, the lot would take all 20 kWh in the cheap hour.
    result = run([10, 100], stay(0, 2, 0, 20), stay(0, 2, 60, 60, vehicle="full"))
    assert of_vehicle(result, "car") == approx([-10, -10])
    assert of_vehicle(result, "full") == approx([0, 0])


def test_the_lots_limit_is_shared():
    result = run([10, 100], stay(0, 1, 0, 8), stay(0, 2, 0, 10, vehicle="van"), limit_kw=12)
    assert of_vehicle(result, "van") == approx([-4, -6])


def test_a_vehicle_charges_on_a_cheap_stay_for_the_one_after_its_trip():
    # 20 + 20 − 15 + 5 = 30.
    result = run([10, 20, 50, 100], stay(0, 2, 20, 25), stay(3, 4, 0, 30, trip_kwh=15))
    assert of(result, "lot") == approx([-10, -10, 0, -5])
    assert of_vehicle(result, "car", "energy_kwh") == approx([30, 40, 30])


def test_stays_with_no_trip_between_them_are_separate():
    assert of(run([10, 50, 100], stay(0, 1, 20, 25), stay(2, 3, 10, 18)), "lot") == approx([-5, 0, -8])


def test_a_vehicle_that_left_short_comes_back_with_what_is_left():
    # It leaves with 20 of 50 kWh, and is back with 5: far below its floor.
    first, second = stay(0, 1, 10, 50, min_kwh=18), stay(2, 4, 0, 30, trip_kwh=15, min_kwh=18)
    result = run([50] * 4, first, second)
    assert of_vehicle(result, "car", "energy_kwh") == approx([20, 15, 25])
    assert result.schedule.stays["short_kwh"].tolist() == approx([30, 5])


def test_critical_load_is_not_shed_to_charge_for_a_trip():
    island = site(critical_kw=100, lots=[lot()], generators=[generator()], outages=[out("grid", 0, 2)])
    result = plan(island, forecast([50] * 4, stays=[stay(0, 2, 0, 20), stay(3, 4, 0, 0, trip_kwh=20)]))
    assert on_bus(result, "a", "critical_shed_kw") == approx([0, 0, 0, 0])
    assert "20 kWh" in finding(result, "vehicle_short").consequence


def test_a_target_out_of_reach_gets_the_best_effort_and_the_missing_energy():
    result = run([500, 900], stay(0, 2, 10, 40), charge_efficiency=0.9)
    assert of(result, "lot") == approx([-10, -10])
    short = finding(result, "vehicle_short")
    assert short.consequence == "12 kWh will be missing: car (12 kWh)."
    assert short.subjects == ("car",)


def test_a_vehicle_is_planned_across_midnight():
    result = run([100] * 24 + [30, 10, 20, 100], stay(22, 28, 10, 35))
    assert of_vehicle(result, "car") == approx([0, 0, -5, -10, -10, 0])


@pytest.mark.parametrize(
    ("prices", "departure", "charged"),
    [([100, 50, 20], 8, [0, 0]), ([100, 50, 80], 8, [0, -10]), ([100, 50, 20], 5, [0, -5])],
)
def test_a_stay_past_the_plans_end_is_charged_when_that_is_cheapest(prices, departure, charged):
    # It needs 32 kWh. Three later hours are counted on for 90% of their 30 kWh.
    day = forecast(prices, stays=[stay(0, departure, 10, 42)])
    result = plan(site(lots=[lot()]), replace(day, steps=2))
    assert of(result, "lot") == approx(charged)
    assert "vehicle_short" not in codes(result)


def test_a_measured_energy_replaces_the_expected_one():
    result = run([10, 100], stay(-2, 2, 10, 40), state=State(vehicles={"car": {"energy_kwh": 28}}))
    assert of(result, "lot") == approx([-10, -2])


def test_an_unexpected_vehicle_is_charged_and_never_discharged():
    guest = {"energy_kwh": 20, "lot": "lot", "departure": at(2), "departure_kwh": 25, "capacity_kwh": 50}
    assert of(run([200, 10], state=State(vehicles={"guest": guest}), v2g=True), "lot") == approx([0, -5])


@pytest.mark.parametrize(
    ("method", "sigma", "delta", "kw"),
    [
        ("hsro", 0.2, 0, [-8, -8, -2]),  # 8 kW chargers, and 15 × 1.2 kWh
        ("hsro", 0.2, 0.1, [-9, -7.5, 0]),
        ("hsro", 0.1, 0.3, [-10, -5, 0]),  # δ gives back no more than σ took
        ("deterministic", 0.2, 0, [-10, -5, 0]),
    ],
)
def test_sigma_tightens_and_delta_gives_back(method, sigma, delta, kw):
    settings = {"uncertainty": {"ev_sigma": sigma, "ev_delta": delta}}
    assert of(run([10, 20, 30], stay(0, 3, 20, 35), settings=settings, method=method), "lot") == approx(kw)


@pytest.mark.parametrize(("car", "kw"), [(stay(0, 3, 45, 60), [-8, -7, 0]), (stay(0, 3, 0, 30), [-10, -10, -10])])
def test_sigma_neither_overfills_a_battery_nor_costs_a_vehicle_its_target(car, kw):
    result = run([10, 20, 30], car, settings={"uncertainty": {"ev_sigma": 0.2}}, method="hsro")
    assert of(result, "lot") == approx(kw)
    assert "vehicle_short" not in codes(result)


def test_at_negative_prices_a_full_vehicle_burns_nothing():
    car = stay(0, 1, 60, 60, v2g=True)
    result = run([-500], car, v2g=True, reactive=True, charge_efficiency=0.5, loss_per_kvar=0.1)
    assert of(result, "lot") + of(result, "lot", "q_kvar") == approx([0, 0])


def test_a_vehicle_that_comes_in_below_its_floor_is_never_discharged():
    result = run([10, 500, 10], stay(0, 3, 10, 20, v2g=True, min_kwh=18), v2g=True)
    assert of(result, "lot") == approx([-10, 0, 0])
