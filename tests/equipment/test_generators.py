"""Generators' rules and tanks, on sites solved by hand. Load is 100 kW; the diesel costs 0.3 and the dear hours 0.5."""

import pytest

from engine.assess.carry import state_at
from engine.assess.drill import run_drill
from engine.assess.event import Event
from engine.site.doubts import about_equipment
from engine.site.state import State
from tests.cases.checks import approx, finding, out
from tests.cases.small import CERTAIN, at, battery, codes, forecast, generator, of, plan, site

LONG = {"uncertainty": CERTAIN, "islanding": {"survival_hours": 100}}
# 5 L an hour, and 0.25 L for each kWh.
CURVE = {"full_load_litres_per_h": 30, "half_load_litres_per_h": 17.5}


def planned(prices, load=100, sell=0, state=None, method="deterministic", minutes=60, **unit):
    day = forecast(prices, load, sell, minutes=minutes)
    return plan(site(generators=[generator(**unit)]), day, method, state)


def test_a_step_is_permitted_only_if_all_of_it_is():
    result = planned([500] * 5, permitted_start="00:30", permitted_end="03:00")
    assert of(result, "diesel") == approx([0, 100, 100, 0, 0])
    assert "200 kWh in 2 h" in finding(result, "generator_on_grid").consequence
    assert of(planned([500] * 4, permitted_start="03:00", permitted_end="01:00"), "diesel") == approx([100, 0, 0, 100])


@pytest.mark.parametrize("method", ["deterministic", "hsro"])
def test_the_hours_left_go_to_the_dearest_steps_and_are_carried_on(method):
    result = planned([400, 600, 450, 500], method=method, permitted_hours_per_year=50, run_hours=47.5)
    assert of(result, "diesel") == approx([0, 100, 0, 100])
    carried = state_at(result, at(4))
    assert carried.run_hours == {"diesel": 49.5} and state_at(result, at(24 * 365)).run_hours == {"diesel": 0}
    after = planned([600], state=carried, permitted_hours_per_year=50, run_hours=47.5)
    assert of(after, "diesel") == [0] and "hours_used_up" in codes(after)


def test_no_rule_keeps_a_unit_from_an_island():
    rules = {"permitted_hours_per_year": 0, "permitted_start": "12:00", "permitted_end": "13:00", "min_fuel_kwh": 900}
    small = site(LONG, 100, generators=[generator(fuel_kwh=1000, **rules)], outages=[out("grid", 1, 3)])
    result = plan(small, forecast([500] * 4))
    assert of(result, "diesel") == approx([0, 100, 100, 0]) and "generator_on_grid" not in codes(result)
    assert result.tables["survival"]["critical_hours"].iloc[0] == approx(10)


def test_the_floor_is_kept_on_the_grid_also_after_an_outage_has_gone_below_it():
    assert of(planned([500, 600, 400], fuel_kwh=450, min_fuel_kwh=300), "diesel") == approx([50, 100, 0])
    small = site(generators=[generator(fuel_kwh=450, min_fuel_kwh=300)], outages=[out("grid", 0, 2)])
    assert of(plan(small, forecast([500] * 4)), "diesel", "energy_kwh") == approx([350, 250, 250, 250])


def test_a_unit_that_may_not_export_serves_only_the_load_while_pv_is_sold():
    small = site(generators=[generator(may_export=False)], pv=[{"name": "pv", "peak_kw": 50}])
    result = plan(small, forecast([500, 500], 40, 450, available={"pv": [0, 30]}))
    assert of(result, "diesel") == approx([40, 40]) and of(result, "grid") == approx([0, -30])


def test_must_run_hours_are_run_at_a_loss_and_a_miss_is_told():
    duty = {"must_run_start": "01:00", "must_run_end": "02:30", "must_run_kw": 60, "start_cost": 500}
    result = planned([50] * 4, **duty)
    assert of(result, "diesel") == approx([0, 60, 60, 0]) and not {"must_run", "generator_idling"} & codes(result)
    dry = planned([50] * 4, fuel_kwh=90, **duty)
    assert sum(of(dry, "diesel")) == approx(90) and "must_run" in codes(dry)


@pytest.mark.parametrize(
    ("tank", "hours"),
    [
        ({"fuel_litres": 300} | CURVE, 300 / 15),
        ({"fuel_gallons": 100} | CURVE, 378.5411784 / 15),
        # The figure at a quarter lies above the line through the other two, and so sets it: 7.5 + 0.225 a kWh.
        ({"fuel_litres": 330, "quarter_load_litres_per_h": 13.125} | CURVE, 330 / 16.5),
        ({"fuel_litres": 300}, 300 / (8.145 + 0.246 * 40)),
    ],
)
def test_survival_follows_the_makers_consumption(tank, hours):
    result = plan(site(LONG, 40, generators=[generator(**tank)]), forecast([50]))
    assert result.summary.survival.hours == approx(hours)
    assert ("consumption_assumed" in codes(result)) == (len(tank) == 1) and "fuel_unlimited" not in codes(result)


def sharing(litres, **more):
    """The second burns 2 L an hour and 0.5 L for each kWh."""
    second = {"name": "second", "p_max_kw": 40, "full_load_litres_per_h": 22, "half_load_litres_per_h": 12}
    return [generator(fuel_litres=litres, **CURVE, **more), generator(shares_tank_with="diesel", **second)]


def test_two_units_burn_one_tank_each_by_its_own_figures():
    # 140 kW take both, at 30 + 22 L an hour.
    result = plan(site(LONG, 100, generators=sharing(520)), forecast([50], 140))
    assert result.summary.survival.hours == approx(10)
    done = run_drill(result, Event(start=at(0), hours=12))
    assert of(done, "diesel", "energy_kwh")[4] == approx(260 / 0.25)
    assert done.summary.critical_survival_hours == approx(10)
    running = plan(site(generators=sharing(520)), forecast([900] * 2, 140))
    assert of(running, "diesel", "energy_kwh") == approx([468 / 0.25, 416 / 0.25])


def test_a_shared_tank_outlives_the_unit_in_whose_row_it_stands():
    result = plan(site(LONG, 30, generators=sharing(170)), forecast([50]))
    assert run_drill(
        result, Event(start=at(0), hours=12, without=("diesel",))
    ).summary.critical_survival_hours == approx(10)


def test_a_delivery_fills_the_tank_at_most():
    # 150 L are left when 400 come, and then the tank's 300 L last for 20 h at 15 L an hour.
    unit = generator(fuel_litres=180, tank_litres=300, **CURVE)
    delivery = {"generator": "diesel", "time": at(2), "fuel_litres": 400}
    small = site(LONG | {"grid": {"connected": False}}, 100, generators=[unit], deliveries=[delivery])
    result = plan(small, forecast([0] * 4, 40))
    assert of(result, "diesel", "energy_kwh") == approx([4 * litres for litres in (165, 150, 285, 270)])
    assert result.summary.island.critical_until == at(22)
    assert "400 L" in (told := finding(result, "delivery_too_large").cause) and "room for 150 L" in told
    assert of(run_drill(result, Event(start=at(0), hours=4)), "diesel", "energy_kwh")[-1] == approx(4 * 270)


def test_an_order_is_in_litres_and_fits_the_tank():
    # 60 h at 15 L need 900 L, or 990 with the margin. The tank is dry after 20 h, and a refill lasts 20 more.
    unit = generator(fuel_litres=300, tank_litres=300, **CURVE)
    summary = plan(site(LONG, 100, generators=[unit], outages=[out("grid", 2, 62)]), forecast([50], 40)).summary
    island = summary.island
    assert (island.order_by, island.order_lasts_until) == (at(22), at(42))
    assert island.order_kwh == approx({"diesel": 4 * 300}, 1) and island.further_kwh == approx({"diesel": 4 * 390}, 2)
    assert "Order 300 L of fuel for diesel" in summary.verdict and "390 L more" in summary.verdict
    assert "not enough" not in summary.verdict


def test_a_state_may_be_in_gallons():
    state = State(fuel_gallons={"diesel": 10})
    result = plan(site(LONG, 40, generators=[generator(fuel_litres=300, **CURVE)]), forecast([50]), state=state)
    assert result.summary.survival.hours == approx(37.85411784 / 15)


@pytest.mark.parametrize("first", [0, 1])
def test_on_a_shared_tank_the_small_set_carries_a_small_load(first):
    # At 40 kW the small one burns 2 + 40 × 16/60 litres an hour, and the big one nearly twice that.
    big = generator(name="big", p_max_kw=300, fuel_litres=1000, full_load_litres_per_h=82, half_load_litres_per_h=48)
    small = generator(name="small", p_max_kw=60, full_load_litres_per_h=18, half_load_litres_per_h=10)
    units = [big, small | {"shares_tank_with": "big"}]
    result = plan(site(LONG, 40, generators=[units[first], units[1 - first]]), forecast([50]))
    assert result.summary.survival.hours == approx(1000 / (2 + 40 * 16 / 60))
    assert run_drill(result, Event(start=at(0), hours=60, announced=True)).summary.critical_unserved_kwh == approx(0)


@pytest.mark.parametrize("method", ["deterministic", "hsro"])
def test_a_battery_does_not_resell_a_unit_that_may_not_export(method):
    def run(prices, load, sell, **store):
        small = site({"uncertainty": CERTAIN}, generators=[generator(may_export=False)], batteries=[battery(**store)])
        result = plan(small, forecast(prices, load, sell), method)
        assert "resale" not in codes(result)
        return of(result, "grid"), of(result, "battery")

    # Diesel at 0.3 would sell for 0.5. Bought energy does too, if it is cheap.
    assert run([600, 600, 0], 0, [0, 500, 0])[0][:2] == approx([0, 0])
    assert run([400, 600, 0], 0, [0, 500, 0])[0][:2] == approx([50, -50])
    # What it starts with is not sold for the diesel to put back, but the diesel may fill it for the site's own use.
    assert run([600, 600], 0, [500, 0], initial_soc=0.5)[0] == approx([0, 0])
    assert run([600, 600, 0], [0, 150, 0], 0)[1][:2] == approx([-50, 50])


@pytest.mark.parametrize(
    ("unit", "said"),
    [
        ({"fuel_litres": 300, "full_load_litres_per_h": 7.4}, {"consumption_too_low"}),
        ({"fuel_litres": 300, "full_load_gallons_per_h": 7.4}, set()),
        ({"must_run_start": "00:00", "must_run_end": "06:00"}, {"must_run_unloaded"}),
        ({"must_run_start": "00:00", "must_run_end": "06:00", "p_min_kw": 20}, set()),
    ],
)
def test_figures_that_no_real_unit_has_are_questioned(unit, said):
    found = about_equipment(site(generators=[generator(**unit)]))
    assert {one.code for one in found if one.severity == "warning"} == said
