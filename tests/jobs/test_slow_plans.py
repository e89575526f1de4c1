"""The site moves on while a plan waits for its turn, its sources or the solver."""

import pytest

from engine import load_site
from engine.jobs import remainder
from engine.jobs.standing import approve_standing
from engine.site.operations import Approval
from engine.site.state import State
from tests.jobs import test_watch
from tests.jobs.test_departures import say
from tests.jobs.test_fuel import follow, hour
from tests.jobs.test_grid import told
from tests.jobs.test_nights import with_diesel
from tests.jobs.world import local
from tests.store.handmade import site


@pytest.mark.parametrize("covered", [False, True])
def test_an_islands_first_plan_approves_itself_although_the_battery_has_fallen_meanwhile(world, covered):
    follow(world.store, with_diesel("before", 38 * covered, covered))
    say(world, 1, islanded=True, energy_kwh={"store": 100})
    world.store.save(with_diesel("island", 38, True, created=hour(1)))
    say(world, 1.2, energy_kwh={"store": 80})
    described = site().with_settings(approval=Approval(standing=["island"]))
    assert bool(approve_standing(described, world.store, hour(1.2))) != covered


def test_nobody_is_asked_to_approve_a_plan_for_a_grid_that_has_gone(world):
    follow(world.store, with_diesel("calm", 0, False))
    world.store.save(with_diesel("late", 0, False, created=hour(0.9)))
    say(world, 1, islanded=True, energy_kwh={"store": 100})
    assert not told(world, 1, "approval_needed")
    world.store.save(with_diesel("island", 38, True, created=hour(1)))
    assert told(world, 1.1, "approval_needed")[0].startswith("Approve plan island")


def test_nor_to_check_a_grid_that_is_known_to_be_gone(world):
    follow(world.store, with_diesel("calm", 0, False))
    for at, kwh in ((0.9, 100), (1.1, 80)):
        say(world, at, islanded=True, energy_kwh={"store": kwh})
    assert "Check what it carries" in told(world, 1.1, "reserve_short")[0]


def test_a_reading_that_comes_while_the_sources_are_read_does_not_cost_the_one_before(world, monkeypatch):
    def report(at, **fields):
        world.store.save_state(State(**fields), "scada", load_site(world.site), local(f"{test_watch.DAY} {at}"))

    def slowly(*args, **options):
        report("08:07", energy_kwh={"store": 29})
        return outlook(*args, **options)

    loop, outlook = test_watch.follow(world), remainder.outlook
    monkeypatch.setattr(remainder, "outlook", slowly)
    report("08:00", islanded=True, energy_kwh={"store": 30})
    (made,) = world.tick(loop, f"{test_watch.DAY} 08:00")
    assert made.state.energy_kwh == {"store": 30}
    assert "reading_questioned" not in {finding.code for finding in made.summary.findings}
    # Its finding and its shedding are one piece of news.
    (body,) = test_watch.told(world, "critical_at_risk")
    assert "The site is islanded" in body and "The plan cannot serve" in body
