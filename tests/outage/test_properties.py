"""What must hold on any small site, against sums that share no code with the product."""

from functools import cache

import numpy as np
import pytest
from scipy.optimize import linprog

from engine.assess.drill import run_drill
from engine.assess.event import Event
from tests.cases.checks import approx
from tests.cases.small import CERTAIN, at, battery, codes, forecast, generator, of, plan, site, window

STEPS, AHEAD = 6, 24


def random_site(seed, minutes=60, **islanding):
    """One bus with a battery, PV and up to two generators; and its load, critical load and sun by step."""
    rng = np.random.default_rng(seed)
    length, share = STEPS + 24 * 60 // minutes, rng.choice([0.4, 1])
    load, sun = rng.uniform(40, 100, length), rng.uniform(0, rng.choice([0, 120]), length)
    units = [
        generator(name=f"unit {n}", p_max_kw=most, p_min_kw=most * rng.choice([0, 0.25]), cost_per_kwh=0.2)
        | {"fuel_kwh": rng.uniform(50, 500), "idle_fuel_kwh_per_h": rng.choice([0, 5])}
        for n, most in enumerate(rng.uniform(30, 120, rng.integers(3)))
    ]
    size = {"capacity_kwh": rng.uniform(80, 400), "power_kw": rng.uniform(50, 130), "initial_soc": rng.uniform(0.5, 1)}
    store = battery(grid_forming=True, end_soc=0, charge_efficiency=0.9, discharge_efficiency=0.95, **size)
    settings = {"step_minutes": minutes, "islanding": {"survival_hours": AHEAD, "repair_spread": 1} | islanding}
    one = site(settings, 100 * share, batteries=[store], generators=units, pv=[{"name": "pv", "peak_kw": 120}])
    prices = rng.uniform(50, 600, STEPS)
    return one, forecast(prices, load, 0.9 * prices, available={"pv": sun}, minutes=minutes), load * share, sun


@cache
def planned(seed, minutes=60, **islanding):
    one, day, critical, sun = random_site(seed, minutes, **islanding)
    return plan(one, day), critical, sun


def held_at(result, step):
    """The battery's energy and the tanks' fuel as the step begins."""
    site = result.site
    first = [
        site.batteries[0].initial_soc * site.batteries[0].capacity_kwh,
        *(unit.fuel_kwh for unit in site.generators),
    ]
    return (
        [of(result, one.name, "energy_kwh")[step - 1] for one in (*site.batteries, *site.generators)] if step else first
    )


def could_last(site, held, critical, sun, step_hours, hours):
    """With foresight, no idle fuel and no least output. Columns by step: charge, discharge, PV, each generator."""
    count, store, units = int(np.ceil(hours / step_hours - 1e-9)), site.batteries[0], site.generators
    lengths = np.minimum(hours - np.arange(count) * step_hours, step_hours)
    eye, so_far = np.eye(count), np.tri(count) * lengths
    drawn = np.hstack([-0.9 * so_far, so_far / 0.95, np.zeros((count, count * (1 + len(units))))])
    burnt = np.hstack([np.zeros((len(units), 3 * count)), np.kron(np.eye(len(units)), lengths)])
    limits = np.r_[np.full(count, held[0]), np.full(count, store.capacity_kwh - held[0]), held[1:]]
    most = np.r_[[store.power_kw] * 2 * count, sun[:count], np.repeat([unit.p_max_kw for unit in units], count)]
    balance = np.hstack([-eye, *[eye] * (2 + len(units))])
    rows = np.vstack([drawn, -drawn, burnt])
    return linprog(0 * most, rows, limits + 1e-4, balance, critical[:count], np.c_[0 * most, most]).status == 0


@pytest.mark.parametrize("seed", range(16))
def test_survival_never_exceeds_the_optimum_with_foresight(seed):
    result, critical, sun = planned(seed)
    for step, hours in enumerate(result.tables["survival"]["critical_hours"]):
        if hours:
            assert could_last(result.site, held_at(result, step), critical[step:], sun[step:], 1, hours - 1e-5)


@pytest.mark.parametrize(("seed", "minutes"), [(0, 60), (1, 15), (2, 60), (3, 30), (5, 60), (7, 60)])
def test_a_drill_at_any_step_agrees_with_the_survival_shown(seed, minutes):
    result = planned(seed, minutes)[0]
    for row in result.tables["survival"].iloc[::2].itertuples():
        done = run_drill(result, Event(start=row.time, hours=AHEAD))
        assert done.summary.critical_survival_hours == approx(row.critical_hours, 1e-5)
        served = done.schedule.buses["critical_shed_kw"].to_numpy() < 1e-6
        assert np.r_[served, False].argmin() == int(done.summary.critical_hours_as_run * 60 / minutes + 1e-6)


@pytest.mark.parametrize("seed", range(8))
def test_an_unannounced_short_drill_is_the_beginning_of_a_long_one(seed):
    short, long = (run_drill(planned(seed)[0], Event(start=at(1), hours=hours)) for hours in (3, 30))
    for table in ("devices", "buses"):
        begun = getattr(short.schedule, table)
        assert begun.equals(getattr(long.schedule, table).iloc[: len(begun)])


@pytest.mark.parametrize(("seed", "minutes"), [(seed, 15 if seed % 3 == 0 else 60) for seed in range(14)])
def test_a_ride_through_that_is_reported_as_held_holds_and_one_that_can_be_held_is(seed, minutes):
    result, critical, sun = planned(seed, minutes, ride_through_hours=3)
    if "ride_through" not in codes(result):
        for step in range(STEPS):
            assert could_last(result.site, held_at(result, step), critical[step:], sun[step:], minutes / 60, 3)
    # At a flat price under the fuel's, with the battery to end full, a plan spends nothing. That schedule is feasible.
    one, day, _, _ = random_site(seed, minutes)
    day.series[["buy_per_mwh", "sell_per_mwh"]] = 50, 0
    thrifty = one.model_copy(update={"batteries": (one.batteries[0].model_copy(update={"end_soc": 1}),)})
    can = plan(thrifty, day).tables["survival"]["critical_hours"] >= 3
    assert (result.tables["survival"]["critical_hours"][can] >= 3 - 1e-6).all()


@pytest.mark.parametrize("seed", range(3))
def test_a_wider_load_spread_never_lowers_the_reserve(seed):
    rng = np.random.default_rng(seed)
    day = forecast(rng.uniform(90, 110, 4), rng.uniform(20, 50, 12))
    reserves = []
    for spread in (0, 0.1, 0.3):
        settings = {"uncertainty": CERTAIN | {"load": spread}, "islanding": {"windows": [window(2, 3, 0.6)]}}
        store = battery(capacity_kwh=600, power_kw=300, grid_forming=True)
        reserves.append(of(plan(site(settings, 100, batteries=[store]), day, "hsro"), "battery", "reserve_kwh")[1])
    need = day.series["load_kw"].iloc[2:8].sum()
    assert reserves[0] == approx(need, 0.1) and reserves == sorted(reserves)
    assert reserves[2] >= need * (1 + 1.28155 * 0.3) - 0.1
