"""Small sites on which money once gave bad advice. The sums are by hand."""

from pathlib import Path

import pytest

from engine import load_site, make_forecast, make_plan
from engine.assess.carry import state_at
from tests.cases.checks import approx, finding
from tests.cases.small import codes, of

SITES = Path(__file__).with_name("sites")
EVENING = {"start": "16:00", "end": "21:00", "price_per_mwh": 152, "demand_charge_per_kw": 29.54}


def planned(name, date, overrides=None, state=None):
    site = load_site(SITES / name, {"islanding.survival_hours": 2} | (overrides or {}))
    return make_plan(site, make_forecast(site, date), state)


def shed_kwh(plan):
    return plan.tables["buses"]["shed_kw"].sum()


@pytest.mark.parametrize("asked", [False, True])
def test_a_peak_that_the_meter_already_shows_is_paid_for(asked):
    plan = planned("demand-charge-sheds", "2025-01-15", {"lost_load.shed_to_save": asked})
    (peak,) = plan.summary.peaks
    assert (shed_kwh(plan), plan.summary.cash_cost) == approx((0, 140))
    assert (peak.so_far_kw, peak.so_far_origin, peak.target_kw) == (150, "meter", approx(150))
    assert state_at(plan, plan.summary.end).month_peak_kw == approx(150)


def test_even_a_site_that_may_shed_weighs_the_charge_against_the_whole_month():
    # Shedding 100 kW for 2 h loses 400 a day, to save 1,000 once.
    plan = planned("demand-charge-sheds", "2025-01-01", {"lost_load.shed_to_save": True})
    assert (shed_kwh(plan), plan.summary.cash_cost) == approx((0, 140 + 1500))


def test_critical_load_is_served_and_the_new_peak_is_reported():
    plan = planned("demand-charge-sheds-critical", "2023-08-15")
    assert (shed_kwh(plan), plan.summary.cash_costs["demand_charge"]) == approx((0, 60 * 25.36))
    assert "from 100 kW to 160 kW" in finding(plan, "new_peak").cause


def test_buses_are_charged_at_an_even_pace():
    plan = planned("demand-charge-strands-buses", "2023-08-01")
    assert plan.tables["stays"]["short_kwh"].sum() == 0
    assert max(of(plan, "grid")) == approx(20 + 3 * 250 / 0.91 / 6, 0.01) == plan.summary.peaks[0].target_kw


def test_buses_that_the_site_lets_go_short_are_in_the_verdict_with_the_cause():
    cheap = {"lost_load.shed_to_save": True, "lost_load.ordinary_per_kwh": 0.2, "grid.demand_charge_per_kw": 200}
    plan = planned("demand-charge-strands-buses", "2023-08-01", cheap)
    assert "3 vehicles will be 750 kWh short" in plan.summary.verdict
    assert "demand charge" in finding(plan, "vehicle_short").cause


@pytest.mark.parametrize(
    ("step", "billed", "charge"), [(60, 15, 600), (15, 15, 600), (60, 30, 100), (15, 30, 100), (15, 60, 0)]
)
def test_a_peak_is_measured_over_the_billing_interval_whatever_the_step(step, billed, charge):
    # From 10:00 the quarter hours have 160, 60, 60 and 60 kW.
    overrides = {"step_minutes": step, "tariff.billing_minutes": billed, "solver.method": "deterministic"}
    plan = planned("demand-quarter-hour", "2025-01-15", overrides)
    assert plan.summary.cash_costs.get("demand_charge", 0) == approx(charge)
    assert plan.summary.peaks[0].target_kw == approx(100 + charge / 10)


def test_no_fuel_is_burnt_against_a_peak_that_the_month_will_reach_anyway():
    first = planned("month-start-empties-tank", "2023-08-01", {"uncertainty.load": 0.05})
    second = planned("month-start-empties-tank", "2023-08-02", state=state_at(first, first.summary.end))
    for plan in (first, second):
        assert of(plan, "grid") == approx([100] * 24) and of(plan, "diesel", "energy_kwh")[-1] == approx(3000)
        assert not {"generator_idling", "peak_over_target"} & codes(plan)
    assert (first.summary.cash_cost, second.summary.cash_cost) == approx((288 + 2536, 288))
    assert (first.summary.peaks[0].target_kw, first.summary.peaks[0].margin_kw) == approx((110, 10))


def test_the_battery_is_spread_over_the_hours_of_a_period_charge():
    plan = planned("period-demand-charge", "2023-08-15", {"tariff.periods": [EVENING]})
    assert of(plan, "grid")[16:21] == approx([100] * 5)
    assert plan.tables["steps"]["peak_target_kw"].tolist() == approx([250] * 16 + [100] * 5 + [250] * 3)
    assert plan.summary.cash_costs["demand_charge"] == approx(2954)
    assert state_at(plan, plan.summary.end).period_peaks_kw == approx({"period 1": 100})


def test_vat_is_paid_on_imports_alone():
    series = make_forecast(load_site(SITES / "tariff-options", {"tariff.vat": 0.21}), "2025-01-15").series
    assert series[["buy_per_mwh", "sell_per_mwh"]].iloc[0].tolist() == approx([242, 100])


def test_a_site_in_yen_needs_no_setting():
    plan = planned("yen-sheds-all", "2025-01-15")
    lost = plan.site.settings.lost_load
    assert (shed_kwh(plan), plan.summary.cash_cost) == approx((0, 72_000))
    assert (lost.ordinary_per_kwh, lost.critical_per_kwh) == (300, 3000) and "lost_load_low" not in codes(plan)


def test_values_of_lost_load_in_another_currency_shed_nothing_and_are_questioned():
    plan = planned("yen-sheds-all", "2025-01-15", {"lost_load.ordinary_per_kwh": 2, "lost_load.critical_per_kwh": 20})
    assert shed_kwh(plan) == approx(0) and "lost_load_low" in codes(plan)
