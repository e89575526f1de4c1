"""Small random feeders with every kind of asset, for properties that must hold on any site."""

import numpy as np

from tests.cases.checks import lot
from tests.cases.small import battery, forecast, generator, site, stay, window

HOURS = 4


def random_day(seed, continuous=False, minutes=60):
    """A site of four buses and its forecast, with a window in the second hour."""
    rng = np.random.default_rng(seed)
    names, steps = list("abcd"), HOURS * 60 // minutes

    def between(low, high):
        return round(rng.uniform(low, high), 2)

    def one_of(*choices):
        return choices[rng.integers(len(choices))]

    def unit(name):
        most = between(30, 120)
        times = {
            "min_up_hours": one_of(0, 2),
            "min_down_hours": one_of(0, 2),
            "start_delay_minutes": one_of(0, 0, 10, 75),
        }
        limits = {"p_max_kw": most, "p_min_kw": most * one_of(0, 0.3), "ramp_kw_per_h": one_of(None, most / 2)}
        fuel = {"fuel_kwh": one_of(None, between(50, 300)), "idle_fuel_kwh_per_h": one_of(0, 4), "start_cost": 2}
        return generator(name=name, bus=one_of(*names), initially_on=one_of(True, False), **times, **limits, **fuel)

    buses = [
        {"bus": name, "kv": 10, "load_kw": kw, "load_kvar": kw / 3, "critical_kw": kw * share, "continuous": continuous}
        | {"priority": one_of(0, 1)}
        for name, share in zip(names, (0, 0.5, one_of(0, 1), 0), strict=True)
        for kw in [between(10, 50)]
    ]
    lines = [
        {
            "line": f"to_{name}",
            "from_bus": one_of(*names[:i]),
            "to_bus": name,
            "r_ohm": between(2, 25),
            "x_ohm": between(2, 25),
        }
        | {"rating_kva": one_of(None, between(70, 200))}
        for i, name in enumerate(names[1:], 1)
    ]
    size = {
        "capacity_kwh": between(20, 200),
        "power_kw": between(20, 100),
        "initial_soc": between(0.1, 1),
        "min_soc": 0.1,
    }
    losses = {"charge_efficiency": 0.9, "discharge_efficiency": 0.9}
    rules = {"windows": [window(1, 2, 0.2)], "repair_hours": 2, "survival_hours": 4}
    one = site(
        {"islanding": rules, "step_minutes": minutes},
        buses=buses,
        lines=lines,
        generators=[unit("first"), unit("second")],
        batteries=[battery(bus=one_of(*names), grid_forming=one_of(True, True, False), **size, **losses)],
        springs=[
            {"name": "spring", "bus": "d", "capacity_kwh": 20, "power_kw": 10, "series_voltage_pu": one_of(0, 0.05)}
        ],
        lots=[lot(bus=one_of(*names), v2g=True, reactive=one_of(True, False), loss_per_kvar=0.05, **losses)],
        pv=[{"name": "pv", "bus": one_of(*names), "peak_kw": 150, "reactive": one_of(True, False)}],
        shiftable_loads=[{"name": "cooling", "bus": one_of(*names)}],
    )
    stays = [
        stay(between(-1, 1), between(1.5, 6), 30, between(20, 50), v2g=True, min_kwh=15),
        stay(0, 1.5, between(5, 30), 30, vehicle="van", min_kwh=15, v2g=one_of(True, False)),
        stay(2.5, 5, 0, 25, vehicle="van", trip_kwh=between(5, 25), min_kwh=15),
    ]
    price, load = rng.uniform(-50, 400, steps), rng.uniform(50, 150, 2 * steps)
    sun = rng.uniform(0, one_of(0, 50, 150), 2 * steps)
    return one, forecast(price, load, price - 20, load / 3, available={"pv": sun}, stays=stays, minutes=minutes)
