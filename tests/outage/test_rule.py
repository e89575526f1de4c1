"""The simulator's rule, and outages that are known, on sites solved by hand."""

import numpy as np
import pytest

from engine.assess.carry import state_at
from engine.assess.drill import run_drill
from engine.assess.event import Event
from engine.site.state import State
from tests.cases.checks import approx, chain, finding, out
from tests.cases.small import CERTAIN, at, battery, codes, forecast, generator, of, on_bus, plan, site, window

LONG = {"islanding": {"survival_hours": 100}, "uncertainty": CERTAIN}


def full(**fields):
    return battery(**{"grid_forming": True, "initial_soc": 1, "power_kw": 200} | fields)


def drill(result, hours, start=0, **event):
    return run_drill(result, Event(start=at(start), hours=hours, **event))


def delivery(hours, kwh):
    return {"generator": "diesel", "time": at(hours), "fuel_kwh": kwh}


def test_a_load_that_needs_both_runs_tank_and_battery_down_together():
    both = site(
        LONG, 100, generators=[generator(p_max_kw=80, fuel_kwh=600)], batteries=[full(capacity_kwh=400, power_kw=60)]
    )
    assert plan(both, forecast([50])).summary.survival.hours == approx(1000 / 100)


def test_two_batteries_empty_together():
    stores = [full(capacity_kwh=300, power_kw=80), full(name="small", capacity_kwh=100, power_kw=80)]
    assert plan(site(LONG, 100, batteries=stores), forecast([50])).summary.survival.hours == approx(4)


def test_a_generator_starts_at_most_twice_a_day():
    sun = np.tile(np.maximum(90 * np.sin((np.arange(24) - 6) * np.pi / 12), 0), 2)[:25]
    unit = generator(p_min_kw=25, fuel_kwh=3000, idle_fuel_kwh_per_h=15)
    sunny = site(LONG, 100, generators=[unit], batteries=[full(capacity_kwh=200)], pv=[{"name": "pv", "peak_kw": 100}])
    done = drill(plan(sunny, forecast([50], 30, available={"pv": sun})), 72)
    assert done.summary.survives
    assert 1 <= sum(step.text == "Start diesel." for step in done.summary.instructions) <= 6


def test_a_critical_block_that_does_not_fit_keeps_no_smaller_one_dark():
    loads = ({"load_kw": kw, "critical_kw": kw, "priority": rank} for kw, rank in ((60, 2), (50, 1), (5, 0)))
    done = drill(plan(site(**chain(*loads), generators=[generator()]), forecast([50], 115)), 1)
    assert done.schedule.buses["shed_kw"].tolist() == approx([0, 50, 0])


def test_ordinary_load_gets_what_the_protected_hours_leave_and_an_overdue_repair_needs_its_time_again():
    # 5 h of 20 kW leave 320 kWh: four hours of the other 80 kW. In the sixth hour nothing is left.
    done = drill(plan(site(LONG, 20, batteries=[full(capacity_kwh=420)]), forecast([50])), 6)
    assert of(done, "battery") == approx([100] * 4 + [20, 0])
    # With 700 kWh, 200 are left after 5 h. The next 5 h need 100, and the other 100 are too few to go on with.
    done = drill(plan(site(LONG, 20, batteries=[full(capacity_kwh=700)]), forecast([50])), 10)
    assert of(done, "battery") == approx([100] * 6 + [20] * 4)


def test_a_delivery_arrives_in_a_drill_but_survival_counts_on_none():
    result = plan(site(LONG, 100, generators=[generator(fuel_kwh=300)], deliveries=[delivery(2, 400)]), forecast([50]))
    assert result.summary.survival.hours == approx(3)
    sudden, announced = drill(result, 12).summary, drill(result, 12, announced=True).summary
    assert (sudden.critical_survival_hours, sudden.critical_hours_as_run) == approx((3, 7))
    assert announced.critical_survival_hours == approx(7)
    assert "counts on the fuel that is due at" in announced.verdict and "Without it" not in announced.verdict
    assert sudden.verdict.endswith("Without it, critical load lasts 3 h at most.")


def test_a_delivery_is_in_the_plan_and_is_carried_once():
    tables = {"generators": [generator(fuel_kwh=100)], "deliveries": [delivery(1.5, 400)]}
    result = plan(site(LONG, 100, **tables), forecast([50] * 3))
    assert of(result, "diesel", "energy_kwh") == approx([100, 100, 500])
    assert result.tables["survival"]["critical_hours"].tolist() == approx([1, 1, 5])
    assert [state_at(result, at(hour)).energy_kwh["diesel"] for hour in (1, 2, 3)] == approx([100, 500, 500])


def test_an_outage_that_outlasts_the_fuel_says_how_much_to_order_and_by_when():
    shutoff = out("grid", 2, 22) | {"reason": "Line work"}
    result = plan(site(LONG, 40, generators=[generator(fuel_kwh=400)], outages=[shutoff]), forecast([50] * 4))
    island = result.summary.island
    # 20 h of 40 kW, and a tenth more, less the 400 kWh on hand.
    assert (island.critical_until, island.order_kwh, island.order_by) == (at(12), {"diesel": 480}, at(12))
    assert result.summary.verdict.startswith("The grid will be off (Line work) from 02:00 until 22:00.")
    assert "Order 480 kWh of fuel" in result.summary.verdict
    assert finding(result, "announced_outage").severity == "critical"
    assert on_bus(result, "a", "shed_kw") == approx([0, 0, 60, 60])


def test_an_island_with_no_known_end_is_provided_for_through_a_long_repair():
    rules = {"islanding": {"repair_spread": 1}, "uncertainty": CERTAIN}
    result = plan(site(rules, 40, generators=[generator(fuel_kwh=600)]), forecast([50] * 2), state=State(islanded=True))
    # One repair in ten takes over 5·exp(1.28) = 18 h, and the fuel lasts 15.
    assert result.summary.island.critical_until == at(15)
    assert result.summary.island.shed_now_kw == {"a": approx(60)}
    assert "with no end known" in result.summary.verdict and "Shed 60 kW now" in finding(result, "islanded_now").action


def test_a_site_with_no_grid_needs_no_window_and_runs_to_its_next_delivery():
    tables = {"generators": [generator(fuel_kwh=1000)], "deliveries": [delivery(40, 2000)]}
    result = plan(site({"grid": {"connected": False}} | LONG, 20, **tables), forecast([0] * 4, gust=40))
    assert not result.summary.windows and of(result, "grid") == [0] * 4
    # 40 h of 20 kW leave 200 kWh for other load.
    assert of(result, "diesel", "energy_kwh")[-1] == approx(36 * 20)


def test_a_standby_generator_runs_only_without_the_grid():
    result = plan(site(generators=[generator(standby_only=True)], outages=[out("grid", 1, 2)]), forecast([900] * 3))
    assert of(result, "diesel") == approx([0, 100, 0])


@pytest.mark.parametrize(("change_over", "on"), [("any", [0, 0, 0]), ("windows", [0, 1, 0]), ("always", [1, 1, 1])])
def test_a_change_over_that_is_asked_for_is_kept_and_its_cost_shown(change_over, on):
    rules = {"islanding": {"change_over": change_over, "windows": [window(1, 2, 0.1)]}}
    result = plan(site(rules, 40, generators=[generator(p_max_kw=120, running_cost_per_h=7)]), forecast([50] * 3))
    assert of(result, "diesel", "on") == result.tables["survival"]["smooth"].tolist() == on
    assert result.summary.change_over_cash_cost == (approx(7 * sum(on)) if any(on) else None)


@pytest.mark.parametrize(("accepted", "hours"), [(60, 0), (300, 100)])
def test_the_accepted_break_decides_whether_a_wait_ends_survival(accepted, hours):
    rules = {"islanding": {"accepted_break_seconds": accepted, "survival_hours": 100}}
    result = plan(site(rules, 40, generators=[generator(start_delay_minutes=5)]), forecast([50]))
    assert (result.summary.survival.hours, result.summary.survival.break_seconds) == approx((hours, 300))
    assert ("black_start" in codes(result)) == (not hours)


def test_two_generators_that_can_fail_give_the_binomial_chance():
    units = [generator(name=name, availability=0.9, start_failure_share=0.2) for name in ("one", "two")]
    result = plan(site(LONG, 100, generators=units), forecast([50]))
    assert drill(result, 5).summary.chance_served == approx(1 - (1 - 0.9 * 0.8) ** 2, 0.005)
    assert result.tables["chances"]["chance_worst_start"].tolist()[-1] == approx(0.9216, 0.02)


def test_the_simulator_tightens_a_ride_through_that_the_branches_think_held():
    # Relaxed, the branch runs the unit flat out for a part of each hour. The rule burns its idle fuel throughout.
    unit = generator(p_max_kw=200, fuel_kwh=400, idle_fuel_kwh_per_h=30, cost_per_kwh=0.1)
    rules = {"islanding": {"ride_through_hours": 4}, "uncertainty": CERTAIN}
    result = plan(
        site(rules, 20, generators=[unit], batteries=[full(capacity_kwh=0)]), forecast([900, 900, 900, 50], sell=800)
    )
    assert of(result, "diesel", "energy_kwh")[2] == approx(4 * 50, 1) and "ride_through" not in codes(result)
    assert result.summary.tightening_cash_cost > 0 and of(result, "diesel", "reserve_kwh")[2] == approx(200, 1)


def test_a_start_that_is_only_planned_can_fail():
    unit = generator(availability=0.7, start_failure_share=0.2)
    summary = plan(site(LONG, 40, generators=[unit], outages=[out("grid", 1, 5)]), forecast([50] * 6)).summary
    assert summary.island.chance == approx(0.7 * 0.8, 0.01)
    assert summary.indices.critical_eens_kwh == approx(0.44 * 160, 2)


def test_with_too_little_fuel_the_plan_serves_critical_load_first_and_not_last():
    short = site(LONG, 40, generators=[generator(fuel_kwh=200)], outages=[out("grid", 0, 30)])
    assert of(plan(short, forecast([50] * 8), "hsro"), "diesel") == approx([40] * 5 + [0] * 3)


def test_the_stores_are_kept_for_critical_load_while_a_generator_rests():
    unit = generator(p_max_kw=200, p_min_kw=120, min_down_hours=2)
    result = plan(site(LONG, 40, generators=[unit], batteries=[full(capacity_kwh=120)]), forecast([50]))
    assert drill(result, 24).summary.critical_unserved_kwh == approx(0)


def test_a_small_tank_that_critical_load_needs_is_kept_and_gets_the_order():
    units = [generator(name=name, p_max_kw=30, fuel_kwh=kwh) for name, kwh in (("big", 3000), ("small", 100))]
    result = plan(site(LONG, 80, generators=units, outages=[out("grid", 1, 45)]), forecast([50], 50))
    # Critical load takes 10 kW from the small one for 44 h. With a tenth more, that is 484 kWh.
    assert result.summary.island.order_kwh == {"small": approx(384, 1)}
    assert drill(result, 10, announced=True).summary.survives


def test_fuel_is_ordered_though_it_cannot_cure_every_gap():
    outages = [out("grid", 0, 30), out("diesel", 20, 25)]
    result = plan(site(LONG, 40, generators=[generator(fuel_kwh=400)], outages=outages), forecast([50]))
    assert result.summary.island.order_kwh == {"diesel": approx(1.1 * 25 * 40 - 400, 1)}


def test_the_ride_through_is_still_held_when_the_plan_ends():
    store = full(capacity_kwh=400, end_soc=0)
    result = plan(
        site({"islanding": {"ride_through_hours": 8}}, 40, batteries=[store]), forecast([50, 900, 10], sell=40)
    )
    assert of(result, "battery", "energy_kwh")[-1] == approx(320)


def test_no_generator_is_kept_running_for_the_calm_rate():
    rules = {"islanding": {"min_branch_probability": None}}
    result = plan(site(rules, 100, generators=[generator(start_delay_minutes=10)]), forecast([50] * 2), "hsro")
    assert of(result, "diesel", "on") == [False, False] and "long_break" in codes(result)


def test_a_store_is_recharged_for_tomorrows_outage_only_as_fast_as_the_connection_allows():
    settings = LONG | {"grid": {"import_limit_kw": 42}}
    store = full(capacity_kwh=400, initial_soc=0)
    result = plan(site(settings, 100, batteries=[store], outages=[out("grid", 20, 26)]), forecast([50], 40))
    # At most 2 kW for 20 h.
    assert at(20.9) < result.summary.island.critical_until <= at(21)


def test_critical_load_is_not_shed_on_the_grid_to_charge_for_a_later_outage():
    settings, store = {"grid": {"import_limit_kw": 50}}, full(capacity_kwh=400, initial_soc=0)
    result = plan(site(settings, 100, batteries=[store], outages=[out("grid", 4, 8)]), forecast([50] * 8, 40))
    assert on_bus(result, "a", "critical_shed_kw") == approx([0] * 5 + [40] * 3)


@pytest.mark.parametrize(("hours", "code"), [(12, "load_shed"), (1, "announced_outage")])
def test_work_on_a_line_that_outlasts_the_battery_behind_it_is_told(hours, code):
    feeder = chain({}, {"load_kw": 40, "critical_kw": 40})
    cut_off = site(**feeder, batteries=[full(bus="b", capacity_kwh=120)], outages=[out("ab", 2, 10)])
    told = finding(plan(cut_off, forecast([50] * hours, 40)), code)
    assert told.severity == "critical" and "05:00" in told.cause + told.consequence


def test_work_on_the_only_generator_of_a_weak_connection_is_told():
    weak = site({"grid": {"import_limit_kw": 30}}, 100, generators=[generator()], outages=[out("diesel", 5, 10)])
    told = finding(plan(weak, forecast([50], 40)), "planned_work")
    assert (told.severity, told.start) == ("critical", at(5))


def test_an_order_promises_no_more_than_fuel_can_do():
    outages = [out("grid", 0, 30), out("diesel", 20, 25)]
    result = plan(site(LONG, 40, generators=[generator(fuel_kwh=420)], outages=outages), forecast([50]))
    assert (result.summary.island.order_by, result.summary.island.order_lasts_until) == (at(10), at(20))
    assert "Fuel alone is not enough" in finding(result, "islanded_now").action
