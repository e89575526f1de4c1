"""Tanks in litres, and permitted hours, from one plan to the next."""

import pytest

from engine.errors import InputError
from engine.jobs.course import Course
from engine.jobs.starting import starting_state
from engine.site.state import State
from engine.store import Store
from tests.cases.checks import approx
from tests.cases.small import at, forecast, generator, make_plan, site

# 0.25 L for each kWh, and none for idling.
TANK = {"fuel_litres": 200, "tank_litres": 250, "full_load_litres_per_h": 25, "half_load_litres_per_h": 12.5}


def hour(hours):
    return at(hours).to_pydatetime()


def following(tmp_path, described, prices):
    store, made = Store(tmp_path), make_plan(described, forecast(prices), method="deterministic", now=hour(-1))
    store.save(made)
    store.approve(made.id, "ann", hour(-1))
    return store


def test_a_reading_in_litres_is_kept_in_kwh_and_must_fit_the_tank(tmp_path):
    units = [generator(**TANK), generator(name="second", shares_tank_with="diesel"), generator(name="gas")]
    store, described = Store(tmp_path), site(generators=units)
    assert store.save_state(State(fuel_litres={"second": 100}), "ann", described, hour(0)).energy_kwh == {"diesel": 400}
    assert store.state(hour(0)).energy_kwh == {"diesel": 400}
    for litres, said in (({"diesel": 300}, "at most 250 L, and not 300 L"), ({"gas": 5}, "in litres or gallons")):
        with pytest.raises(InputError, match=said):
            store.save_state(State(fuel_litres=litres), "ann", described, hour(0))


def test_the_level_follows_a_delivery_that_only_partly_fits(tmp_path):
    # 25 L an hour leave 150 L when 400 come, and an hour after that the tank is 25 L under full.
    described = site(
        generators=[generator(**TANK)], deliveries=[{"generator": "diesel", "time": at(2), "fuel_litres": 400}]
    )
    store = following(tmp_path, described, [500] * 4)
    assert Course(described, store, hour(1), hour(3)).levels()["diesel"].kwh == approx(4 * 225)
    # Once its time has passed with no reading, it is not counted at all.
    assert Course(described, store, hour(3), hour(3)).levels()["diesel"].kwh == approx(4 * 125)


def test_run_hours_are_counted_by_the_plan_and_corrected_by_a_reading(tmp_path):
    described = site(generators=[generator(permitted_hours_per_year=50, run_hours=10)])
    store, later = following(tmp_path, described, [500, 500, 500, 50]), forecast([50] * 4)

    def hours_at(step):
        shifted = later.series.shift(step, freq="h"), later.available_kw.shift(step, freq="h")
        return starting_state(described, store, type(later)(shifted[0], 4, 60, shifted[1]), hour(step)).run_hours

    assert hours_at(2) == {"diesel": 12} and hours_at(48) == {"diesel": 13}
    store.save_state(State(run_hours={"diesel": 30}), "ann", described, hour(1))
    assert hours_at(4) == {"diesel": 32}
