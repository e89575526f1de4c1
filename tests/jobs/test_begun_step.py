"""A plan that is made inside its first step gives no vehicle charge in the part that is past."""

import pytest

from engine import load_site
from engine.site.state import State
from tests.jobs.test_watch import DAY, follow
from tests.jobs.world import local


@pytest.fixture
def loop(world):
    """The van needs its charger's full power for both hours: 2 h x 20 kW x 0.91."""
    (world.site / "lots.csv").write_text("name,bus,charger_kw\nyard,1,20\n")
    (world.site / "vehicles.csv").write_text(
        "vehicle,lot,arrival,departure,capacity_kwh,arrival_kwh,departure_kwh\nvan,yard,08:00,10:00,80,20,56.4\n"
    )
    return follow(world)


def replanned(world, loop, at, **fields):
    world.store.save_state(State(**fields), "scada", load_site(world.site), local(f"{DAY} {at}"))
    (made,) = world.tick(loop, f"{DAY} {at}")
    world.store.approve(made.id, "ann", world.now)
    return made


def test_a_grid_that_is_back_late_in_a_step_has_charged_no_vehicle(world, loop):
    replanned(world, loop, "07:50", islanded=True, energy_kwh={"store": 30})
    made = replanned(world, loop, "08:55", islanded=False)
    stay = made.tables["stays"].iloc[0]
    assert made.summary.start == local(f"{DAY} 08:00")
    assert (stay["final_kwh"], stay["short_kwh"]) == pytest.approx((20 + 18.2, 18.2), abs=0.01)
    causes = {finding.code: finding.cause for finding in made.summary.findings}
    assert "step_begun" in causes and causes["vehicle_short"].endswith("first step was already past.")


def test_a_vehicle_goes_on_charging_and_its_reading_is_not_counted_twice(world, loop):
    world.storms = [(local(f"{DAY} 08:00"), local(f"{DAY} 11:00"))]
    made = replanned(world, loop, "08:30", vehicles={"van": {"energy_kwh": 20 + 9.1}})
    stay = made.tables["stays"].iloc[0]
    assert made.summary.start == local(f"{DAY} 08:00")
    assert (stay["start_kwh"], stay["final_kwh"]) == pytest.approx((20, 56.4), abs=0.01)
