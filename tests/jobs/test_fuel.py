"""A delivery is counted once, on plans whose numbers are written down."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engine.assets.generator import Delivery
from engine.jobs import changes
from engine.jobs.fit import fit
from engine.jobs.fuel import still_to_come
from engine.jobs.remainder import catching_up, with_state
from engine.jobs.set_points import survival_now
from engine.site.state import State
from engine.store import Store
from tests.store.handmade import HOUR, START, plan, site


def hour(hours):
    return (START + hours * HOUR).to_pydatetime()


def ordering(*hours):
    rows = tuple(Delivery(generator="diesel", time=hour(at), fuel_kwh=300) for at in hours)
    return site().model_copy(update={"deliveries": rows})


def burning(described, first=0, kwh=500.0, name="p1", island=False, **options):
    """From hour `first`, it burns 10 kWh an hour. A delivery shows from the first step that begins with it."""
    made = plan(name, hour(first), windows=[], **options)
    devices = made.tables["devices"]
    tank = devices[devices["device"] == "store"].assign(device="diesel", reserve_kwh=0.0)
    came = sum(300 * (tank["time"] >= one.time) for one in described.deliveries if one.time >= hour(first))
    made.tables["devices"] = pd.concat([devices, tank.assign(energy_kwh=kwh - 10 * np.arange(1, 25) + came)])
    made.tables["steps"]["islanded"], made.tables["buses"]["shed_kw"] = island, 20.0 * island
    return replace(made, site=described, state=State(energy_kwh={"diesel": kwh}))


@pytest.fixture
def store(tmp_path, monkeypatch):
    # These plans have no vehicles' or generators' rows to carry.
    monkeypatch.setattr("engine.jobs.starting._carried", lambda *_: State(origin="carried"))
    return Store(tmp_path)


def follow(store, made, at=0):
    store.save(made)
    store.approve(made.id, "ann", hour(at))


def read(store, at, kwh):
    store.save_state(State(energy_kwh={"diesel": kwh}), "scada", site(), hour(at))


def replanned(store, described, now, first):
    """The fuel that a new plan starts with, what it adds to that, and its forecast."""
    forecast, state = with_state(described, store, plan(start=hour(first)).forecast, hour(now))
    added = sum(one.fuel_kwh for one in still_to_come(described, forecast).deliveries if one.time >= hour(first))
    return round(state.energy_kwh["diesel"], 6), added, forecast


@pytest.mark.parametrize(
    ("due", "reading", "now", "first", "fuel", "added", "warned"),
    [
        (2.5, None, 1.2, 2, 480, 300, None),
        (2.5, None, 2.2, 3, 770, 0, None),
        (2.5, None, 2.7, 2, 473, 0, "delivery_unconfirmed"),
        (2.5, None, 3.2, 4, 460, 0, "delivery_unconfirmed"),
        (3.0, None, 2.2, 3, 470, 300, None),
        (2.5, (2.2, 400), 2.2, 3, 692, 0, None),
        (2.5, (2.7, 773), 2.7, 2, 773, 0, None),
        (2.5, (2.7, 773), 3.2, 4, 760, 0, None),
        (2.5, (2.7, 473), 2.7, 2, 473, 0, None),
        (2.5, (2.7, 473), 3.2, 4, 460, 0, None),
        (3.0, (3.0, 770), 3.0, 3, 770, 0, None),
        (2.5, (1.2, 788), 1.2, 2, 780, 0, "delivery_early"),
        (2.5, (1.2, 788), 2.2, 3, 770, 0, "delivery_early"),
    ],
)
def test_a_delivery_is_counted_once(store, due, reading, now, first, fuel, added, warned):
    follow(store, burning(ordering(due)))
    if reading:
        read(store, *reading)
    *found, forecast = replanned(store, ordering(due), now, first)
    assert found == [fuel, added]
    assert [one.code for one in forecast.findings if one.severity == "warning"] == [warned] * bool(warned)


@pytest.mark.parametrize("again", [False, True])
def test_a_delivery_that_came_early_is_not_counted_by_later_plans_either(store, again):
    follow(store, burning(ordering(6.5)))
    read(store, 1.2, 788)
    forecast = replanned(store, ordering(6.5), 1.2, 2)[2]
    follow(store, replace(burning(ordering(), 2, 780.0, "p2"), forecast=forecast), 1.6)
    if again:
        read(store, 4.2, 758)
    assert replanned(store, ordering(6.5), 4.2, 5)[:2] == (750, 0)
    assert replanned(store, ordering(6.5), 7.2, 8)[:2] == (720, 0)


def test_a_delivery_entered_after_the_plan_counts_and_a_cancelled_one_does_not(store):
    follow(store, burning(ordering(2.5)))
    assert replanned(store, ordering(2.5, 2.75), 2.2, 3)[0] == 1070
    assert replanned(store, ordering(), 2.2, 3)[0] == 470
    assert replanned(store, ordering(), 5.2, 6)[0] == 440


@pytest.mark.parametrize(("hours", "fits"), [((), False), ((9,), False), ((4,), True), ((5, 9), True)])
def test_a_changed_order_is_planned_for_and_one_put_off_withdraws_survival(store, hours, fits):
    follow(store, made := burning(ordering(5)))
    calm = {"wind_m_s": 4.0, "weather_code": 0, "ghi_w_m2": 0.0, "temperature_c": 8.0, "load_kvar": 0.0}
    forecast = replace(made.forecast, series=made.forecast.series.assign(**calm, load_estimated=False))
    assert changes.reasons(made, ordering(5), forecast, State()) == []
    assert changes.reasons(made, ordering(*hours), forecast, State()) == ["The deliveries of fuel have changed."]
    found = fit(store, hour(1), ordering(*hours))
    assert [one.code for one in found.misfits] == ["deliveries"] * (not fits)
    assert survival_now(store, found, hour(1), ordering(*hours)) == (6 if fits else None)


@pytest.mark.parametrize(("island", "kwh", "again"), [(True, 900, True), (True, 500, False), (False, 900, False)])
def test_a_refill_ends_an_islands_shedding(store, island, kwh, again):
    follow(store, burning(site(), island=island))
    read(store, 1.5, kwh)
    said = "There is more fuel than the plan counts on. diesel holds 900 kWh, where plan p1 expects 490."
    assert catching_up(site(), store, hour(1.5)) == [said] * again
