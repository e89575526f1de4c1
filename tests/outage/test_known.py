"""Outages that are known in advance, and lines that limit an island, on sites solved by hand.

Load is 100 kW, of which 40 are critical.
"""

import pytest

from engine.assess.drill import run_drill
from engine.assess.event import Event
from tests.cases.checks import approx, chain, finding, lot, out
from tests.cases.small import CERTAIN, at, battery, codes, forecast, generator, of, plan, site, stay, window

EXACT = {"uncertainty": CERTAIN}


def full(**fields):
    return battery(**{"grid_forming": True, "initial_soc": 1, "power_kw": 200} | fields)


def test_fuel_is_rationed_over_work_on_a_line():
    feeder = chain({}, {"load_kw": 100, "critical_kw": 40})
    small = site(EXACT, **feeder, generators=[generator(bus="b", fuel_kwh=2400)], outages=[out("ab", 6, 54)])
    result = plan(small, forecast([50] * 24))
    assert of(result, "diesel", "energy_kwh")[-1] == approx(30 * 40)
    assert result.summary.verdict.startswith("Work on line ab") and "lasts through it" in result.summary.verdict
    assert result.summary.announced == () and "planned_work" not in codes(result)


def test_a_storm_before_a_shutoff_counts_in_its_chance_and_its_order():
    # A storm outage of 6 h burns 600 of the 2,000 kWh unless it is rationed, and 240 if it is. The shutoff needs 1,920.
    settings = EXACT | {"islanding": {"windows": [window(2, 3, 0.8)]}}
    small = site(settings, 40, generators=[generator(fuel_kwh=2000)], outages=[out("grid", 20, 68)])
    island = plan(small, forecast([50] * 4)).summary.island
    assert island.storm_first and island.chance == approx(0.2, 0.02)
    assert island.order_kwh == approx({"diesel": 1.1 * 1920 - 1760}, 1)


@pytest.mark.parametrize("steps", [1, 24])
def test_each_slot_has_a_start_that_may_fail(steps):
    unit = generator(start_failure_share=0.1, running_cost_per_h=10, standby_only=True)
    small = site(EXACT, 40, generators=[unit], outages=[out("grid", h, h + 2) for h in (2, 8, 14, 20)])
    assert plan(small, forecast([50] * steps)).summary.island.chance == approx(0.9**4, 0.01)


def test_an_outage_longer_than_is_simulated_is_not_said_to_be_lasted():
    summary = plan(
        site(EXACT, 40, generators=[generator(fuel_kwh=15_000)], outages=[out("grid", 6, 504)]), forecast([50])
    ).summary
    followed = (summary.island.followed_until - at(6)).total_seconds() / 3600
    assert "lasts through" not in summary.verdict and "more fuel will be needed" in summary.verdict
    assert summary.island.later_order_kwh == approx(1.1 * 40 * (498 - followed) - (15_000 - 40 * followed), 1)


def test_the_order_is_for_what_the_plan_leaves():
    # The plan rations for the hour from 30:00, and not yet for what comes more than a week after its end.
    outages = [out("grid", 0, 24), out("grid", 30, 31), out("grid", 222, 270)]
    result = plan(site(EXACT, 40, generators=[generator(fuel_kwh=2400)], outages=outages), forecast([50] * 24))
    island = result.summary.island
    assert of(result, "diesel", "energy_kwh")[-1] == approx(40)
    assert (island.planned_until, island.order_by, island.enough) == (at(222), at(222), False)
    assert island.order_kwh == approx({"diesel": 1.1 * 49 * 40 - 40}, 1)


def test_a_plan_that_keeps_its_fuel_for_later_says_when_it_sheds_critical_load(monkeypatch):
    # As when no time is left to solve again.
    monkeypatch.setattr("engine.assess.tightening._for_critical_load_now", lambda appraisal: [])
    # Idling burns 40 kWh an hour. The 240 last four hours at 20 kW and serve 80 kWh, or two at 80 kW and serve 160.
    small = site(EXACT, 40, generators=[generator(fuel_kwh=240, idle_fuel_kwh_per_h=40)], outages=[out("grid", 0, 24)])
    result = plan(small, forecast([50] * 24, load=[50] * 4 + [200] * 20))
    island = result.summary.island
    assert sum(of(result, "diesel")[:4]) == 0
    assert (island.critical_until, island.planned_until, island.order_by) == (at(4), at(0), at(0))
    assert "As planned, it lasts only until" in result.summary.verdict


def test_a_site_with_no_critical_load_is_told_when_it_goes_dark():
    small = site(EXACT, generators=[generator(fuel_kwh=2000)], outages=[out("grid", 2, 50)])
    summary = plan(small, forecast([50] * 4)).summary
    assert (summary.island.load_until, summary.island.enough) == (at(22), False)
    assert summary.island.order_kwh == approx({"diesel": 1.1 * 4800 - 2000}, 1)


def test_the_first_slot_is_rationed_where_the_connection_cannot_recharge_for_the_second():
    # The second needs 400 kWh, and 80 can be charged between them: the first may use 240 of the 560.
    outages = [out("grid", 16, 20), out("grid", 28, 38)]
    small = site(EXACT | {"grid": {"import_limit_kw": 110}}, 40, batteries=[full(capacity_kwh=560)], outages=outages)
    result = plan(small, forecast([50] * 24))
    assert of(result, "battery", "energy_kwh")[19] == approx(320, 0.1) and result.summary.island.enough


def test_a_battery_that_is_recharged_between_outages_spares_an_order():
    # 72 h of 40 kW are 2,880 kWh, and the battery gives 400 twice.
    tables = {"generators": [generator(fuel_kwh=2200)], "batteries": [full(capacity_kwh=400)]}
    small = site(EXACT, 40, **tables, outages=[out("grid", 6, 30), out("grid", 126, 174)])
    assert plan(small, forecast([50])).summary.island.order_kwh == {}


@pytest.fixture(scope="module")
def congested():
    """The diesel at c reaches the 30 kW of critical load at b through 25 kVA. The battery at a gives the other 5."""
    feeder = chain(
        {"load_kw": 50}, {"load_kw": 30, "critical_kw": 30, "priority": 2}, {"load_kw": 20, "critical_kw": 10}
    )
    feeder["lines"][1]["rating_kva"] = 25
    tables = {"generators": [generator(bus="c", fuel_kwh=3000)], "batteries": [full(capacity_kwh=200)]}
    return plan(site(EXACT | {"islanding": {"survival_hours": 60}}, **feeder, **tables), forecast([50]))


def test_a_store_makes_up_what_a_line_cannot_carry(congested):
    assert 39.5 <= congested.summary.survival.hours <= 200 / 5 and "island_limits" not in codes(congested)


def test_that_store_is_kept_for_critical_load_and_the_generators_own_bus_stays_lit(congested):
    done = run_drill(congested, Event(start=at(0), hours=48, announced=True))
    dark = done.dark.query("load_class == 'critical'")
    assert set(dark["bus"]) == {"b"} and len(dark) <= 2 and done.summary.critical_hours_as_run >= 39.5


def test_a_line_and_not_the_start_is_named_where_the_load_stays_dark():
    feeder = chain({"load_kw": 30, "critical_kw": 30}, {}, rating_kva=25)
    result = plan(site(**feeder, generators=[generator(bus="b", start_delay_minutes=0.17)]), forecast([50], 30))
    assert "the feeder's limits" in run_drill(result, Event(start=at(0), hours=2)).summary.ran_out


def test_an_order_is_for_the_rule_that_suits_enough_fuel():
    load = [64 if 17 <= hour % 24 < 21 else 32 for hour in range(60)]
    tables = {"generators": [generator(p_max_kw=50, fuel_kwh=1000)], "batteries": [full()]}
    small = site(EXACT, 100, **tables, outages=[out("grid", 0, 48)])
    island = plan(small, forecast([50], load, look_ahead=60)).summary.island
    # It needs 1,792 kWh, of which the battery gives at most 100.
    assert 1.1 * 1692 - 1001 <= island.order_kwh["diesel"] <= 1.1 * 1792 - 999 and island.order_lasts_until == at(48)


def test_fuel_that_ordinary_load_needs_tomorrow_is_not_burnt_for_a_saving_today():
    small = site(EXACT, 40, generators=[generator(fuel_kwh=4000)], outages=[out("grid", 30, 66)])
    assert of(plan(small, forecast([350] * 24)), "diesel", "energy_kwh")[-1] == approx(3600)


def test_a_tank_that_is_burnt_on_a_healthy_grid_is_told():
    result = plan(site(generators=[generator(fuel_kwh=300)]), forecast([350] * 4))
    assert "falls to 0 kWh" in finding(result, "tank_used").consequence


def test_off_the_grid_a_blackout_during_a_service_is_a_finding_that_names_it():
    tables = {"generators": [generator(fuel_kwh=20_000)], "batteries": [full(capacity_kwh=80)]}
    service = out("diesel", 26, 38) | {"reason": "Service"}
    small = site(EXACT | {"grid": {"connected": False}}, 40, **tables, outages=[service])
    told = finding(plan(small, forecast([50] * 4)), "supply_runs_out")
    assert told.severity == "warning" and "diesel (Service)" in told.cause and at(26) <= told.start <= at(28)


def test_rationing_looks_past_a_small_delivery():
    # Critical load needs 72 × 40 = 2,880 kWh until the large one, and has 3,700.
    due = [{"generator": "diesel", "time": at(hours), "fuel_kwh": kwh} for hours, kwh in ((24, 700), (72, 20_000))]
    small = site(EXACT | {"grid": {"connected": False}}, 40, generators=[generator(fuel_kwh=3000)], deliveries=due)
    result = plan(small, forecast([50] * 24))
    assert of(result, "diesel", "energy_kwh")[-1] >= 48 * 40 - 700 - 1e-3
    assert run_drill(result, Event(start=at(0), hours=96)).summary.critical_unserved_kwh == approx(0)


def test_the_odds_that_the_plan_itself_leaves_are_told():
    # It keeps just what the forecast needs for after its end, so half of the load errors outlast that.
    small = site(
        {"uncertainty": CERTAIN | {"load": 0.1}}, 40, generators=[generator(fuel_kwh=800)], outages=[out("grid", 0, 14)]
    )
    island = plan(small, forecast([50] * 8)).summary.island
    assert island.chance > 0.99 and island.planned_chance == approx(0.5, 0.03)


def test_an_announced_drill_starts_the_generator_before_the_breaker_is_opened():
    result = plan(site(EXACT, 100, generators=[generator(start_delay_minutes=10)]), forecast([50] * 2))
    done = run_drill(result, Event(start=at(1), hours=2, announced=True)).summary
    assert done.smooth and [step.text for step in done.instructions[:2]] == ["Start diesel.", "Open the grid breaker."]


@pytest.mark.parametrize(("fuel_kwh", "lost"), [(400, "04:00"), (480, "06:00"), (680, None)])
def test_a_plan_that_depends_on_a_delivery_says_so(fuel_kwh, lost):
    # It serves all load until the fuel is due, and then the tank has the rest for 40 kW.
    due = [{"generator": "diesel", "time": at(4), "fuel_kwh": 2000}]
    small = site(EXACT, 40, generators=[generator(fuel_kwh=fuel_kwh)], deliveries=due, outages=[out("grid", 0, 12)])
    told = [
        one.consequence for one in plan(small, forecast([50] * 12)).summary.findings if one.code == "delivery_needed"
    ]
    assert told == ([f"If it is late, critical load is lost at {lost}."] if lost else [])


def test_load_that_the_generator_needs_as_ballast_is_not_told_to_be_shed():
    small = site(EXACT, 40, generators=[generator(p_min_kw=45, fuel_kwh=600)], outages=[out("grid", 0, 12)])
    result = plan(small, forecast([50] * 12))
    assert of(result, "diesel") == approx([100] * 6 + [0] * 6)
    assert result.summary.island.shed_now_kw == {} and result.summary.island.critical_until == at(6)


def test_fuel_that_a_storm_exhausts_is_due_before_the_storm_ends():
    # The storm's outage of 6 h needs 240 kWh and finds 160, which last 4 h. The shutoff needs 400.
    settings = EXACT | {"islanding": {"windows": [window(2, 3, 0.8)]}}
    small = site(settings, 40, generators=[generator(fuel_kwh=160)], outages=[out("grid", 100, 110)])
    island = plan(small, forecast([50] * 4)).summary.island
    assert island.order_by <= at(6) and island.order_kwh["diesel"] >= 400 + 40


def test_days_of_fuel_count_a_pump_that_the_plan_serves():
    # 40 kW and 600 kWh for the pump are 1,560 kWh a day.
    pump = {
        "name": "pump",
        "bus": site().buses[0].bus,
        "energy_kwh": 600,
        "max_kw": 50,
        "start": "06:00",
        "end": "20:00",
    }
    small = site(
        EXACT | {"grid": {"connected": False}}, 40, generators=[generator(fuel_kwh=4680)], elastic_loads=[pump]
    )
    island = plan(small, forecast([50] * 24, 40)).summary.island
    assert island.fuel_hours == approx(72, 0.1) and island.refill_by <= at(72) and island.planned_until < at(96)


def test_days_of_fuel_do_not_grow_with_a_peak_above_the_generator():
    # Ten hours of 110 kW and fourteen of 40 are 1,660 kWh a day, of which the generator can give 1,560.
    unit = generator(p_max_kw=100, fuel_kwh=4680)
    small = site(EXACT | {"grid": {"connected": False}}, 40, generators=[unit])
    day = [40] * 8 + [110] * 10 + [40] * 6
    assert (
        24 * 4680 / 1660 - 0.5
        <= plan(small, forecast([50] * 48, day * 2, look_ahead=0)).summary.island.fuel_hours
        <= 72
    )


def test_the_fuel_left_for_the_rest_of_a_shutoff_covers_the_idling():
    # With a store, a relaxed branch runs the diesel at full output for 40% of the time, which no rule does.
    unit = generator(p_max_kw=100, fuel_kwh=4500, idle_fuel_kwh_per_h=30)
    small = site(EXACT, 40, generators=[unit], batteries=[full(capacity_kwh=20)], outages=[out("grid", 0, 60)])
    island = plan(small, forecast([50] * 6)).summary.island
    assert island.critical_until is None and island.planned_until is None


CHP = {"must_run_start": "06:00", "must_run_end": "18:00", "must_run_kw": 20}


@pytest.mark.parametrize(
    ("unit", "grid", "due", "left_kwh"),
    [
        (CHP, {}, [], 2000 - 3 * 240 - 40),
        ({}, {"import_limit_kw": 90}, [], 2000 - 76 * 10),
        (CHP | {"min_fuel_kwh": 1500}, {}, [], 1500),
        # Only the 480 kWh of two days fit.
        (CHP | {"tank_kwh": 2000}, {}, [{"generator": "diesel", "time": at(48), "fuel_kwh": 1000}], 2000 - 240 - 40),
    ],
)
def test_fuel_that_must_be_burnt_before_a_shutoff_is_not_counted_on(unit, grid, due, left_kwh):
    tables = {"generators": [generator(fuel_kwh=2000, **unit)], "outages": [out("grid", 80, 128)], "deliveries": due}
    day = forecast([50] * 4, load=[90] * 4 + [100])
    island = plan(site(EXACT | {"grid": grid}, 40, **tables), day).summary.island
    assert island.critical_until == at(80 + left_kwh / 40)
    assert sum(island.order_kwh.values()) >= 48 * 40 - left_kwh


def test_and_nor_is_fuel_that_must_be_burnt_between_two():
    slots = [out("grid", 0, 4), out("grid", 48, 72)]
    small = site(EXACT, 100, generators=[generator(fuel_kwh=2000, **CHP)], outages=slots)
    assert plan(small, forecast([50] * 4)).summary.island.critical_until == at(48 + (2000 - 400 - 480) / 100)


def test_an_outage_beyond_the_simulated_days_is_named():
    small = site(EXACT, 40, generators=[generator(fuel_kwh=100)], outages=[out("grid", 400, 456)])
    assert finding(plan(small, forecast([50])), "outage_far_ahead").start == at(400)


def test_a_least_output_above_the_load_is_named_as_the_cause():
    small = site(EXACT, 40, generators=[generator(p_max_kw=300, p_min_kw=150)])
    assert "emergency_min_kw" in finding(plan(small, forecast([50])), "least_output_above_load").action


@pytest.mark.parametrize(
    ("critical_kw", "continuous", "lost_kwh"), [(40, False, (180, 0)), (40, True, (6, 0)), (99, False, (300, 297))]
)
def test_a_block_that_is_a_little_too_big_is_lost_whole(critical_kw, continuous, lost_kwh):
    bus = {"bus": "a", "kv": 10, "load_kw": 100, "critical_kw": critical_kw, "continuous": continuous}
    settings = EXACT | {"islanding": {"outages_per_year": 1e-9}}
    small = site(settings, buses=[bus], generators=[generator(p_max_kw=98)], outages=[out("grid", 1, 4)])
    result = plan(small, forecast([50] * 5))
    indices = result.summary.indices
    assert (indices.eens_kwh, indices.critical_eens_kwh) == approx(lost_kwh)
    assert result.tables["steps"]["eens_kwh"].sum() == approx(lost_kwh[0])
    assert f"{lost_kwh[1] or lost_kwh[0]} kWh" in result.summary.verdict
    drill = run_drill(result, Event(start=at(1), hours=3)).summary
    assert drill.critical_unserved_kwh == approx(lost_kwh[1])


@pytest.mark.parametrize(("fuel_kwh", "order"), [(200, "Order 328 kWh"), (500, None)])
def test_fuel_is_ordered_for_a_storm_in_three_days(fuel_kwh, order):
    # Seven hours of window and five of repair need 480 kWh, and an order is for a tenth more.
    settings = EXACT | {"islanding": {"windows": [window(72, 79, 0.3)]}}
    findings = plan(site(settings, 40, generators=[generator(fuel_kwh=fuel_kwh)]), forecast([50])).summary.findings
    assert [one.action[:13] for one in findings if one.code == "fuel_for_storm"] == [order] * bool(order)


def storms(*windows, critical_kw=40, **tables):
    return plan(site(EXACT | {"islanding": {"windows": windows}}, critical_kw, **tables), forecast([50] * 4))


@pytest.mark.parametrize("first", [2, 30])
def test_the_first_storm_sets_the_deadline_for_fuel_and_the_worst_the_amount(first):
    # With five hours of repair, the first needs 280 kWh and the second 600.
    result = storms(window(first, first + 2, 0.2), window(72, 82, 0.6), generators=[generator(fuel_kwh=200)])
    told = finding(result, "fuel_for_storm")
    assert told.start == at(first) and told.action.startswith("Order 460 kWh") and "worse storm" in told.action
    assert "not enough" not in told.action and "storm_outlasts" not in codes(result)


@pytest.mark.parametrize(("fuel_kwh", "hours"), [(2000, 50), (10_000, 250), (12_100, None)])
def test_fuel_for_a_late_storm_covers_an_outage_longer_than_is_simulated(fuel_kwh, hours):
    # 300 h of 40 kW, from 150 h ahead.
    settings = EXACT | {"islanding": {"windows": [window(150, 160, 0.5)], "repair_hours": 290}}
    result = plan(site(settings, 40, generators=[generator(fuel_kwh=fuel_kwh)]), forecast([50]))
    assert codes(result) & {"fuel_for_storm", "storm_outlasts"} == ({"fuel_for_storm"} if hours else set())
    if hours:
        told = finding(result, "fuel_for_storm")
        assert f"would last {hours} h" in told.consequence and "not enough" not in told.action
        assert float(told.action.split()[1].replace(",", "")) == approx(1.1 * 12_000 - fuel_kwh, 2)


def test_what_does_not_fit_one_tank_is_ordered_for_another():
    units = [generator(name="big", fuel_kwh=50, tank_kwh=100), generator(name="small", p_max_kw=50, fuel_kwh=50)]
    action = finding(storms(window(72, 79, 0.3), generators=units), "fuel_for_storm").action
    # 480 kWh are needed, and the one tank holds 100.
    assert action == "Order 50 kWh for big and 368 kWh for small, to arrive before then."
    alone = finding(storms(window(72, 79, 0.3), generators=units[:1]), "fuel_for_storm").action
    assert "a further 428 kWh for big" in alone


@pytest.mark.parametrize(("floor_kwh", "hours"), [(0, 10), (440, 11)])
def test_fuel_that_is_burnt_to_save_money_is_not_there_for_the_storm(floor_kwh, hours):
    # It burns 50 kWh in the plan's four hours, and 100 in the eight until the storm is three days off.
    unit = generator(p_max_kw=50, fuel_kwh=550, min_fuel_kwh=floor_kwh)
    small = site(EXACT | {"islanding": {"windows": [window(84, 91, 0.3)]}}, 40, generators=[unit])
    assert f"would last {hours} h" in finding(plan(small, forecast([900, 50, 50, 50])), "fuel_for_storm").consequence


def test_with_no_load_marked_as_critical_fuel_is_ordered_for_all():
    result = storms(window(72, 79, 0.3), critical_kw=0, generators=[generator(fuel_kwh=200)])
    assert finding(result, "fuel_for_storm").action.startswith("Order 1,120 kWh")


def test_a_storm_that_fuel_cannot_answer_is_told_with_an_order_and_without():
    # The battery makes up the 20 kW that the generator lacks for five of the twelve hours.
    def met(fuel_kwh):
        return storms(window(72, 79, 0.3), generators=[generator(p_max_kw=20, fuel_kwh=fuel_kwh)], batteries=[full()])

    assert "Fuel alone is not enough" in finding(met(20), "fuel_for_storm").action
    assert "would last 5 h" in finding(met(2000), "storm_outlasts").consequence
    assert "would last 2.5 h" in finding(storms(window(72, 79, 0.3), batteries=[full()]), "storm_outlasts").consequence


def test_what_a_van_feeds_after_the_plans_end_counts_against_its_departure():
    # It carries 40 kW from 02:00 to 06:00, and has an hour at 50 kW to make up for that.
    tables = {"batteries": [full(capacity_kwh=0)], "lots": [lot(v2g=True)], "outages": [out("grid", 2, 6)]}
    van = stay(0, 7, 200, 200, capacity_kwh=200, charger_kw=50, v2g=True)
    result = plan(site(EXACT, 100, **tables), forecast([50] * 3, 40, stays=[van]))
    short = finding(result, "vehicle_short")
    assert "110 kWh" in short.consequence and "the grid is out" in short.cause and "110 kWh" in result.summary.verdict


def test_fuel_is_not_burnt_for_money_nine_days_before_a_shutoff():
    unit, day = generator(fuel_kwh=2000, cost_per_kwh=0.01), forecast([200] * 4 + [5] * 20)
    for outages, left_kwh in (([], 1600), ([out("grid", 216, 266)], 50 * 40)):
        result = plan(site(EXACT, 40, generators=[unit], outages=outages), day)
        assert of(result, "diesel", "energy_kwh")[-1] == approx(left_kwh)


@pytest.mark.parametrize("peak_kw", [100, 300])
def test_days_of_fuel_leave_out_a_tank_whose_generator_cannot_carry_the_load(peak_kw):
    # The main set must give at least 50 kW, so its tank lasts 48 h at best, and 24 h if it runs alone.
    units = [generator(p_max_kw=120, fuel_kwh=2400), generator(name="backup", p_max_kw=50, fuel_kwh=30_000)]
    day = forecast([50] * 4, [100, peak_kw, 100])
    summary = plan(site(EXACT | {"grid": {"connected": False}}, 40, generators=units), day).summary
    assert 18 <= summary.island.fuel_hours <= 48 + 1e-6 and "fuel_low" in {one.code for one in summary.findings}


def test_an_order_that_must_wait_for_room_is_still_due_before_the_fuel_may_run_out():
    # 4,000 kWh last 100 h. One time in ten the load is 12.8% higher, and they last 88.6 h.
    unit, later = generator(fuel_kwh=4000, tank_kwh=5000), {"generator": "diesel", "time": at(168), "fuel_kwh": 4000}
    settings = {"uncertainty": CERTAIN | {"load": 0.1}, "grid": {"connected": False}}
    island = plan(site(settings, 40, generators=[unit], deliveries=[later]), forecast([50] * 4)).summary.island
    assert island.order_kwh and island.order_by <= at(89)


def test_a_small_blow_does_not_hide_the_storm_after_it():
    settings = EXACT | {"islanding": {"windows": [window(30, 32, 0.01), window(72, 80, 0.9)]}}
    result = plan(site(settings, 40, batteries=[full()]), forecast([50]))
    assert "(90% chance)" in result.summary.verdict and "90%" in finding(result, "later_window").consequence


@pytest.mark.parametrize(
    ("unit", "outages", "code", "hours"),
    [
        ({}, [out("grid", 24, 36)], "fuel_for_storm", (1500 - 12 * 100) / 100),
        (CHP, [], "fuel_for_storm", (1500 - 3 * 240) / 100),
        ({}, [out("diesel", 60, 120)], "work_in_storm", 0),
    ],
)
def test_a_later_storm_meets_what_is_scheduled_before_it(unit, outages, code, hours):
    settings = EXACT | {"islanding": {"windows": [window(72, 79, 0.3)]}}
    small = site(settings, 100, generators=[generator(fuel_kwh=1500, **unit)], outages=outages)
    assert f"would last {hours:g} h" in finding(plan(small, forecast([50])), code).consequence


def test_critical_load_does_not_go_dark_early_to_get_more_from_the_fuel():
    # At 10 kW an hour takes 30 kWh of the tank's 120, so four hours are lasted. At 60 kW the fuel would give more.
    unit = generator(fuel_kwh=120, idle_fuel_kwh_per_h=20)
    small = site(EXACT, 100, generators=[unit], outages=[out("grid", 0, 8)])
    shed = plan(small, forecast([50] * 8, [10] * 5 + [60] * 3)).tables["buses"]["critical_shed_kw"]
    assert shed.tolist() == approx([0, 0, 0, 0, 10, 60, 60, 60])
