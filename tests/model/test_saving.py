"""The plain rule, and what a plan saves against it, on one bus with 100 kW of load. Each case is solved by hand."""

import pytest
from pytest import approx

from engine.assess.plain_rule import by_plain_rule
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.physics.audit import audit
from engine.site.state import State
from engine.words.saving import saving_line
from tests.cases import small
from tests.cases.seeded import random_day

LOT = {"name": "lot", **small.LOSSLESS}
ROOF = {"name": "roof", "peak_kw": 300}


def ruled(site, forecast):
    builder = Builder(PlanData(site, forecast, State()))
    return by_plain_rule(builder, builder.build(builder.data.base))


def test_a_battery_stores_the_surplus_and_keeps_its_reserve():
    store = small.battery(charge_efficiency=0.8, initial_soc=0.3)
    site = small.site({"grid": {"export_limit_kw": 20}}, batteries=[store], pv=[ROOF])
    rule = ruled(site, small.forecast([100] * 5, sell=10, available={"roof": [0, 200, 130, 0]}))
    # 10 kWh lie above the reserve of 20. Then 50 and 30 kW store 64 kWh, and 30 kW can go nowhere.
    assert small.of(rule, "battery") == approx([10, -50, -30, 50, 14])
    assert small.of(rule, "roof") == approx([0, 170, 130, 0, 0])
    assert rule.cash_cost == approx(0.1 * (90 + 50 + 86) - 0.01 * 20)


def test_the_grid_makes_up_only_what_leaks_from_the_reserve():
    site = small.site(batteries=[small.battery(initial_soc=0.1, self_discharge_per_day=0.2)])
    assert small.of(ruled(site, small.forecast([100] * 3)), "battery", "energy_kwh") == approx([10] * 3)


@pytest.mark.parametrize(
    ("lot", "grid", "drawn_kw"),
    [
        ({}, {}, [10, 15, 10, 0]),
        ({"chargers": 1}, {}, [10, 10, 10, 5]),
        ({"limit_kw": 12}, {}, [10, 12, 10, 3]),
        ({}, {"import_limit_kw": 108}, [8, 8, 8, 8]),
    ],
)
def test_vehicles_charge_on_arrival_within_the_limits(lot, grid, drawn_kw):
    stays = [small.stay(0, 4, 0, 15, vehicle="first"), small.stay(1, 4, 0, 20)]
    rule = ruled(small.site({"grid": grid}, lots=[LOT | lot]), small.forecast([100] * 4, stays=stays))
    assert small.of(rule, "lot") == approx([-kw for kw in drawn_kw])


def test_a_vehicle_comes_back_with_what_its_trip_left():
    stays = [small.stay(0, 1, 30, 35), small.stay(2, 4, 0, 35, trip_kwh=12)]
    assert small.of(ruled(small.site(lots=[LOT]), small.forecast([100] * 4, stays=stays)), "lot") == approx(
        [-5, 0, -10, -2]
    )


def test_the_audit_finds_no_fault_in_the_rule_on_random_feeders():
    rules = [(day, rule) for seed in range(8) if (rule := ruled(*(day := random_day(seed))))]
    assert len(rules) >= 4
    for (site, forecast), rule in rules:
        assert not [one.message for one in audit(site, forecast, State(), rule.schedule) if one.fatal]


def test_charging_later_saves_the_difference_in_price():
    plan = small.plan(small.site(lots=[LOT]), small.forecast([300, 100, 100], stays=[small.stay(0, 3, 0, 10)]))
    assert (plan.summary.saving.total, plan.summary.saving.rule_cash_cost) == approx((2, 53))
    assert saving_line(plan.summary) == "saves €2.00 against running without a plan, over 3 h."


def test_charging_left_until_after_the_plan_is_no_saving():
    forecast = small.forecast([100, 100], stays=[small.stay(0, 12, 0, 20)])
    forecast.series.iloc[2:, forecast.series.columns.get_loc("buy_per_mwh")] = 80
    saving = small.plan(small.site(lots=[LOT]), forecast).summary.saving
    # The plan's own hours are 2.00 cheaper, and the 20 kWh will then cost 1.60.
    assert (saving.total, saving.energy_left) == approx((0.4, -1.6))


@pytest.mark.parametrize(("end_soc", "left"), [(0, -2), (1, 8)])
def test_at_one_price_neither_emptying_nor_filling_a_battery_saves_anything(end_soc, left):
    site = small.site(batteries=[small.battery(initial_soc=0.6, end_soc=end_soc)])
    saving = small.plan(site, small.forecast([100] * 3)).summary.saving
    assert (saving.total, saving.energy_left) == approx((0, left), abs=1e-6)


@pytest.mark.parametrize(("dark_hours", "left"), [(6, 4), (1, 10 * 0.1 + 30 * 0.01), (0, 0.4)])
def test_energy_left_replaces_imports_until_the_sun_is_back(dark_hours, left):
    site = small.site(batteries=[small.battery(initial_soc=0.6)], pv=[ROOF])
    sun = [0] * (5 + dark_hours) + [50]
    saving = small.plan(site, small.forecast([100] * 5, load=10, sell=10, available={"roof": sun})).summary.saving
    # The rule has used the 40 kWh above its reserve, and the plan has kept them.
    assert (saving.total, saving.energy_left) == approx((left - 4, left), abs=1e-6)


def test_a_loss_is_shown_as_a_loss():
    store = small.battery(initial_soc=0.2, end_soc=0.6, charge_efficiency=0.8)
    summary = small.plan(small.site(batteries=[store]), small.forecast([100] * 2)).summary
    # 50 kWh are bought, and 40 are there to replace later ones.
    assert summary.saving.total == approx(-1)
    assert saving_line(summary).startswith("costs €1.00 more than running without a plan")


def test_idle_fuel_that_the_cash_cost_lacks_is_charged():
    unit = small.generator(cost_per_kwh=0.1, fuel_kwh=1000, idle_fuel_kwh_per_h=20)
    saving = small.plan(small.site(generators=[unit]), small.forecast([300])).summary.saving
    assert (saving.total, saving.energy_left) == approx((30 - 10 - 2, -2))


def test_a_lower_peak_is_named_and_not_counted():
    site = small.site({"grid": {"demand_charge_per_kw": 10}}, lots=[LOT])
    summary = small.plan(site, small.forecast([100] * 3, stays=[small.stay(1, 3, 0, 10)])).summary
    assert (summary.saving.total, summary.saving.peaks) == approx((0, 50), abs=1e-4)
    assert saving_line(summary).endswith("Not counted: lower peaks, worth €50 once if they hold all month.")
    there = small.plan(site, small.forecast([100] * 2, stays=[small.stay(-1, 2, 10, 25)])).summary.saving
    assert there.peaks == approx(0, abs=1e-4), "what is already plugged in sets no peak for the rule"


def test_a_higher_peak_is_counted_and_named():
    settings = {"grid": {"demand_charge_per_kw": 10}, "islanding": {"ride_through_hours": 1}}
    store = small.battery(initial_soc=0.2, grid_forming=True, charge_efficiency=1)
    summary = small.plan(small.site(settings, 50, batteries=[store]), small.forecast([100] * 2)).summary
    planned_kw = summary.peaks[0].planned_kw
    # The ride-through wants 30 kWh more at once, where the rule would stay at 100 kW.
    assert planned_kw == approx(130, abs=0.5)
    assert summary.saving.total == approx(summary.saving.peaks, abs=1e-4)
    assert summary.saving.peaks == approx(-10 * (planned_kw - 100), abs=1e-3)
    assert "for higher peaks, paid once for the month" in saving_line(summary)


@pytest.mark.parametrize(
    ("settings", "tables"),
    [
        ({}, {"pv": [ROOF], "generators": [small.generator(standby_only=True)]}),
        ({"grid": {"connected": False}}, {"generators": [small.generator()]}),
        ({"grid": {"import_limit_kw": 80}}, {"generators": [small.generator()]}),
        ({}, {"generators": [small.generator()], "outages": [{"what": "grid", "start": small.at(1)}]}),
    ],
)
def test_nothing_is_shown_where_it_means_nothing(settings, tables):
    forecast = small.forecast([100] * 2, available={"roof": 0} if "pv" in tables else None)
    assert saving_line(small.plan(small.site(settings, **tables), forecast).summary) is None
