"""PV that is metered far below the plan. The plans are written down."""

import pandas as pd
import pytest

from engine.site.settings import Adjust
from tests.jobs.test_departures import codes, meter, published, say
from tests.jobs.test_fuel import follow, hour
from tests.jobs.test_grid import told
from tests.store.handmade import plan, site


def sunny(world):
    """20 kW for three hours, and then dusk."""
    made = plan(windows=[])
    devices = made.tables["devices"]
    devices.loc[devices["kind"] == "pv", "p_kw"] = [20.0] * 3 + [1.0] * 21
    follow(world.store, made)


def panels(world, first, last, kw):
    times = pd.date_range(hour(first), hour(last), freq="5min", inclusive="left")
    world.store.save_actuals(pd.DataFrame({"time": times, "pv_kw": float(kw)}), "scada", 5, hour(last))


@pytest.mark.parametrize(("minutes", "kw", "low"), [(30, 0, True), (30, 4, True), (20, 0, False), (30, 6, False)])
def test_survival_is_withheld_while_the_panels_give_next_to_nothing(world, minutes, kw, low):
    sunny(world)
    panels(world, 0, 1, 20)
    panels(world, 1 - minutes / 60, 1, kw)
    assert published(world, 1) == ((["off_plan"], None) if low else ([], 6))
    assert [f"PV was metered at {kw} kW, where 20" in text for text in told(world, 1, "reserve_short")] == [True] * low
    panels(world, 1, 1.25, 20)
    assert published(world, 1.25) == ([], 6)


@pytest.mark.parametrize(("first_hour_kw", "expected"), [(0, ["output_low"]), (20, [])])
def test_only_panels_that_were_dead_all_day_stay_in_doubt_after_dusk(world, first_hour_kw, expected):
    sunny(world)
    panels(world, 0, 6, 0)
    panels(world, 0, 1, first_hour_kw)
    assert codes(world, 6) == expected
    assert codes(world, 6, site().with_settings(adjust=Adjust(devices_out=("roof",)))) == []


@pytest.mark.parametrize(("load_kw", "low"), [(4, False), (38, True)])
def test_panels_that_carry_all_of_an_island_may_only_be_curtailed(world, load_kw, low):
    sunny(world)
    say(world, 0, islanded=True)
    panels(world, 0, 1, 4)
    meter(world, 0, 1, load_kw)
    assert ("output_low" in codes(world, 1)) == low
