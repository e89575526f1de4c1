"""Drills on small sites, solved by hand."""

import pandas as pd
import pytest

from engine.assess.drill import run_drill
from engine.assess.event import Event
from engine.errors import InputError
from engine.site.state import State
from tests.cases.checks import approx, chain, finding, lot, of_vehicle
from tests.cases.small import at, battery, codes, forecast, generator, of, on_bus, plan, site, stay

BRIEF = {"islanding": {"survival_hours": 1}}


def full(**fields):
    return battery(**{"grid_forming": True, "initial_soc": 1, "power_kw": 200} | fields)


def drill(result, hours, start=0, **event):
    return run_drill(result, Event(start=at(start), hours=hours, **event))


def steps(done):
    return [(step.time.hour, step.text) for step in done.summary.instructions]


def clinic(load=100, critical_kw=30, state=None, **tables):
    return plan(site(BRIEF, critical_kw, **tables), forecast([50], load), state=state)


def test_critical_load_comes_first_for_as_long_as_it_can_last():
    done = drill(clinic(batteries=[full()]), 5)
    # 100 kWh carry 30 kW for 3 h 20 min.
    assert of(done, "battery") == approx([30, 30, 30, 10, 0])
    summary = done.summary
    assert (summary.critical_survival_hours, summary.survives, summary.smooth) == (approx(10 / 3), False, True)
    assert (summary.critical_unserved_kwh, summary.unserved_kwh) == approx((50, 400))
    assert summary.weighted_loss == approx(50 * 20 + 350 * 2)
    assert summary.ran_out == "Critical load is first shed at 03:20: energy runs out (the charge of battery)."
    assert summary.verdict == (
        "The change-over is smooth; critical load lasts 3.3 h and loses 50 kWh, and 350 kWh of other load is shed."
    )
    lost = [
        ["a", "critical", at(3) + pd.Timedelta(minutes=20), at(5), approx(50)],
        ["a", "ordinary", at(0), at(5), 350],
    ]
    assert done.dark.to_numpy().tolist() == lost
    assert steps(done)[:-1] == [
        (0, "Open the grid breaker."),
        (0, "Shed ordinary load."),
        (0, "Let battery lead the island."),
        (3, "Shed critical load."),
    ]


def test_unbroken_hours_come_before_the_least_loss():
    # 90 kW in the first hour keeps an hour unbroken. The 50 kW of the next two would have lost less.
    result = plan(site(BRIEF, 100, batteries=[full()]), forecast([50], [90, 50]))
    done = drill(result, 3)
    assert of(done, "battery") == approx([90, 10, 0])
    assert done.summary.critical_survival_hours == approx(1.2)


@pytest.mark.parametrize(("continuous", "shed"), [(False, 70), (True, 20)])
def test_load_is_shed_whole_unless_it_is_continuous(continuous, shed):
    buses = [{"bus": "a", "kv": 10, "load_kw": 100, "critical_kw": 30, "continuous": continuous}]
    done = drill(clinic(buses=buses, generators=[generator(p_max_kw=80)]), 1)
    assert on_bus(done, "a", "shed_kw") == approx([shed])
    assert done.summary.ran_out == "Other load is first shed at 00:00: power runs out, with 80 kW for 100 kW of load."


@pytest.mark.parametrize(
    ("priorities", "shed"), [((0, 0, 0), [50, 0, 0]), ((1, 2, 0), [50, 0, 0]), ((2, 1, 0), [0, 30, 0])]
)
def test_blocks_go_in_order_of_priority(priorities, shed):
    # At equal priority the small go first. One that does not fit keeps no smaller one off.
    feeder = chain(*({"load_kw": kw, "priority": rank} for kw, rank in zip((50, 30, 20), priorities, strict=True)))
    done = drill(clinic(**feeder, generators=[generator(p_max_kw=75)]), 1)
    assert done.schedule.buses["shed_kw"].tolist() == approx(shed)


def test_a_drill_starts_from_the_scheduled_energy_and_runs_past_the_plans_end():
    result = plan(site(BRIEF, 100, batteries=[full(end_soc=0)]), forecast([200, 100], 40))
    assert of(drill(result, 3, start=1), "battery", "energy_kwh") == approx([20, 0, 0])


def test_devices_out_and_load_raised():
    result = clinic(batteries=[full()], generators=[generator(p_max_kw=200)])
    assert drill(result, 2).summary.unserved_kwh == 0
    assert drill(result, 2, without=("diesel",)).summary.unserved_kwh == approx(140)
    raised = drill(result, 2, without=("diesel",), load_scale=2).summary
    assert (raised.critical_survival_hours, raised.critical_unserved_kwh) == approx((100 / 60, 20))
    nothing = drill(result, 2, without=("diesel", "battery")).summary
    assert (nothing.unserved_kwh, nothing.critical_survival_hours) == approx((200, 0))
    assert "whole site is dark" in nothing.verdict


@pytest.fixture(scope="module")
def ring():
    feeder = chain({}, {"load_kw": 60}, {"load_kw": 40, "critical_kw": 40})
    feeder["lines"].append(feeder["lines"][0] | {"line": "tie", "to_bus": "c", "normally_open": True})
    return clinic(**feeder, batteries=[full(bus="b", capacity_kwh=500)], pv=[])


def test_an_open_line_leaves_a_part_dark_until_a_tie_is_closed(ring):
    cut = drill(ring, 2, open_lines=("bc",))
    assert [(island.buses, island.leader) for island in cut.summary.islands] == [
        (("a", "b"), "battery"),
        (("c",), None),
    ]
    assert (cut.summary.unserved_kwh, cut.summary.critical_unserved_kwh) == approx((80, 80))
    assert cut.summary.ran_out == "Critical load is first shed at 00:00: it has no grid-forming source."
    assert finding(cut, "dark_buses").severity == "critical"

    mended = drill(ring, 2, open_lines=("bc",), close_lines=("tie",))
    assert mended.summary.unserved_kwh == 0
    assert mended.schedule.lines["p_kw"].tolist()[:3] == approx([-40, 0, 40])
    assert [text for _, text in steps(mended)[1:3]] == ["Isolate line bc.", "Close tie line tie."]


def test_a_dark_bus_with_no_load_is_no_finding(ring):
    assert codes(drill(ring, 1, open_lines=("ab",))) == set()


@pytest.mark.parametrize(
    ("event", "message"),
    [
        ({"close_lines": ("tie",)}, "makes a loop"),
        ({"without": ("batery",)}, "no device named 'batery'"),
        ({"open_lines": ("tie",), "close_lines": ("tie",)}, "both opened and closed"),
        ({"start": 1}, "outside the plan"),
    ],
)
def test_an_event_that_cannot_happen_is_refused(ring, event, message):
    with pytest.raises(InputError, match=message):
        drill(ring, 1, **event)


def test_an_event_off_the_steps_or_past_the_forecast_says_so(ring):
    assert finding(drill(ring, 1.5, start=0.5), "drill_rounded").consequence == "The drill runs for 2 h from 00:00."
    long = drill(ring, 26)
    assert finding(long, "drill_past_forecast").start == at(25)
    assert long.summary.critical_survival_hours == approx(500 / 40)


def test_the_generator_named_for_the_black_start_is_the_one_that_runs():
    units = [generator(name="big", p_max_kw=500, p_min_kw=200), generator(name="small")]
    done = drill(clinic(generators=units), 1)
    assert of(done, "small") == approx([100])
    assert done.summary.islands[0].leader == "small"
    assert steps(done)[1:-1] == [(0, "Black-start small, then pick up the island in steps.")]


def test_the_lead_is_handed_over_before_a_generator_stops():
    first = generator(name="first", p_max_kw=150, p_min_kw=100, fuel_kwh=100, cost_per_kwh=0.01, initially_on=True)
    done = drill(clinic(generators=[first, generator(name="second", p_min_kw=100, fuel_kwh=500)]), 2)
    assert steps(done)[1:-1] == [
        (0, "Let first lead the island."),
        (1, "Start second."),
        (1, "Let second take over the lead from first."),
        (1, "Stop first: its tank is empty."),
    ]


def test_fuel_runs_out():
    done = drill(clinic(critical_kw=100, generators=[generator(fuel_kwh=250, idle_fuel_kwh_per_h=20)]), 3)
    assert of(done, "diesel", "energy_kwh") == approx([130, 10, 0])
    assert done.summary.ran_out == "Critical load is first shed at 02:05: energy runs out (the fuel of diesel)."


def test_a_generator_cannot_run_below_its_least_output():
    # Relaxed, 60% of a running unit would serve the load.
    done = drill(clinic(30, generators=[generator(p_min_kw=50)]), 1)
    assert done.summary.unserved_kwh == approx(30)
    assert "least output" in done.summary.ran_out
    assert "whole site is dark" in done.summary.verdict


def test_a_resting_generator_is_waited_for():
    state = State(generators={"diesel": {"on": False, "hours": 1}})
    done = drill(clinic(state=state, generators=[generator(min_down_hours=2)]), 2)
    assert of(done, "diesel") == approx([0, 100])
    assert done.summary.ran_out == "Critical load is first shed at 00:00: diesel is still within the least down time."
    assert (1, "Black-start diesel, then pick up the island in steps.") in steps(done)


def test_with_only_a_generator_the_site_is_dark_while_it_starts():
    done = drill(clinic(generators=[generator(start_delay_minutes=15, p_max_kw=400)]), 2)
    assert (done.summary.unserved_kwh, done.summary.critical_unserved_kwh) == approx((25, 7.5))
    assert done.summary.ran_out == "Critical load is first shed at 00:00: diesel is too slow to start."


@pytest.mark.parametrize(("kwh", "kw", "survives"), [(10, 30, True), (9, 30, False), (100, 29, False)])
def test_a_battery_must_have_the_energy_and_the_power_to_bridge_a_start(kwh, kw, survives):
    late = generator(start_delay_minutes=20, p_max_kw=400)
    done = drill(clinic(30, 100, batteries=[full(capacity_kwh=kwh, power_kw=kw)], generators=[late]), 2)
    assert done.summary.survives == survives
    assert survives or done.summary.ran_out.endswith("diesel is too slow to start.")


def test_vehicles_stop_charging_and_those_that_may_feed_back_down_to_their_floor():
    stays = [stay(0, 3, 40, 40, v2g=True, min_kwh=24), stay(0, 3, 10, 30, vehicle="van")]
    depot = site(BRIEF, 100, batteries=[full(capacity_kwh=0)], lots=[lot(v2g=True)])
    done = drill(plan(depot, forecast([50] * 3, 8, stays=stays)), 3)
    assert of_vehicle(done, "car") + of_vehicle(done, "van") == approx([8, 8, 0, 0, 0, 0])
    assert "what the vehicles can spare" in done.summary.ran_out
    assert finding(done, "vehicle_short").consequence == "36 kWh will be missing: van (20 kWh) and car (16 kWh)."


def test_a_lines_rating_and_the_islands_voltage_limit_bind():
    def served(**line):
        feeder = chain({}, {"load_kw": 100, "continuous": True}, **line)
        return on_bus(drill(clinic(**feeder, generators=[generator(p_max_kw=200)]), 1), "b", "load_kw")

    assert served(rating_kva=60) == approx([60], 0.1)
    # At 0.9 pu behind 0.002 pu: 0.9 × 0.1 / 0.002.
    assert served(r_ohm=200) == approx([45], 0.1)


def test_a_storm_takes_the_wind_away():
    windy = site(BRIEF, 100, batteries=[full()], wind=[{"name": "wind", "rated_kw": 100}])
    result = plan(windy, forecast([50], 50, available={"wind": [80, 80, 0]}))
    assert drill(result, 6).summary.critical_survival_hours == 4


def test_a_vehicle_that_missed_its_charge_returns_from_its_trip_with_less():
    stays = [stay(0, 2, 20, 40), stay(3, 4, 0, 30, trip_kwh=15)]
    result = plan(site(BRIEF, batteries=[full()], lots=[lot()]), forecast([50] * 4, 10, stays=stays))
    assert of_vehicle(drill(result, 3, start=1), "car", "energy_kwh") == approx([30, 15])
    assert of_vehicle(drill(result, 2, start=2), "car", "energy_kwh") == approx([25])


def test_a_late_generator_ramps_from_the_moment_that_it_runs():
    feeder = chain({"load_kw": 100, "continuous": True})
    late = generator(start_delay_minutes=15, p_min_kw=20, ramp_kw_per_h=40)
    done = drill(clinic(**feeder, batteries=[full(capacity_kwh=0)], generators=[late]), 3)
    assert of(done, "diesel") == approx([0.75 * 40, 80, 100])


def test_a_springs_load_that_sags_in_an_island_does_not_stop_the_drill():
    # A 1,000 Ω load behind 50 Ω draws 100 / 1.05 kW in all, which is under the generator's least output.
    spring = {"name": "spring", "bus": "b", "capacity_kwh": 0, "power_kw": 0, "z_share": 1, "i_share": 0}
    feeder = chain({}, {"load_kw": 100}, r_ohm=50)
    done = drill(clinic(**feeder, springs=[spring], generators=[generator(p_max_kw=200, p_min_kw=100)]), 1)
    assert of(done, "diesel") == approx([100 / 1.05], 0.02)
    assert "least_output" in codes(done)


def test_a_unit_whose_output_has_nowhere_to_go_stops_within_its_least_up_time():
    state = State(generators={"diesel": {"on": True, "hours": 0}})
    trapped = generator(p_min_kw=50, p_max_kw=200, min_up_hours=4)
    done = drill(clinic(30, state=state, generators=[trapped], batteries=[full()]), 1)
    assert of(done, "diesel") + of(done, "battery") == approx([0, 30])
    assert "min_up" in codes(done)


@pytest.mark.parametrize(("emergency_min_kw", "output"), [(None, 0), (100, 100)])
def test_a_generator_runs_under_its_least_output_only_if_the_site_says_so(emergency_min_kw, output):
    unit = generator(p_min_kw=106, p_max_kw=200, emergency_min_kw=emergency_min_kw)
    assert of(drill(clinic(100, 100, generators=[unit]), 1), "diesel") == approx([output])
