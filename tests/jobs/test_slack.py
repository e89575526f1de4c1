"""A large store or tank that is low is judged by what is left in it. Critical load is 30 kW."""

import pytest

from engine.jobs.set_points import set_points
from engine.jobs.slack import slack_kwh
from tests.jobs.test_departures import codes, island, levels, published, say
from tests.jobs.test_fuel import hour
from tests.jobs.test_grid import told
from tests.store.handmade import site


def large():
    units = tuple(one.model_copy(update={"tank_kwh": 10_000}) for one in site().generators)
    stores = tuple(one.model_copy(update={"capacity_kwh": 2000}) for one in site().batteries)
    return site().model_copy(update={"generators": units, "batteries": stores})


@pytest.mark.parametrize(
    ("name", "kwh", "slack"), [("diesel", 9000, 500), ("diesel", 500, 50), ("diesel", 40, 15), ("store", 500, 30)]
)
def test_the_slack_shrinks_with_the_level(name, kwh, slack):
    assert slack_kwh(large(), name, kwh) == pytest.approx(slack)


def test_a_large_tank_that_has_lost_most_of_its_little_fuel_is_short(world):
    island(world, 0, large())
    say(world, 0.1, energy_kwh={"diesel": 120})
    assert published(world, 0.1, large()) == (["reserve_short"], None)
    assert "diesel holds 120 kWh, where plan p1 expects 500" in told(world, 0.1, "reserve_short", large())[0]


def test_a_tank_is_given_no_target_above_its_fuel(world):
    island(world, 38, large())
    say(world, 0.1, energy_kwh={"diesel": 120})
    assert set_points(world.store, hour(0.1), large())["devices"]["diesel"]["target_kwh"] == 120


def test_the_gauge_of_a_large_tank_that_is_low_is_found_stuck(world):
    island(world, 38, large())
    for at in (0, 1, 2, 3):
        say(world, at, energy_kwh={"diesel": 500})
    # Nothing shows that the forecast 100 kW were shed to 38, so the diesel may have given all of its 50.
    assert codes(world, 3, large()) == ["level_stuck"] and levels(world, 3, large()) == (200, 500 - 3 * 50)
