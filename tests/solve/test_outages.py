"""Resting voltages, against hand-solved islands and the program with every row."""

import numpy as np
import pytest

from engine.model.build import Builder
from engine.model.data import PlanData
from engine.model.feeder import VOLT
from engine.site.state import State
from engine.solve.losses import ROUGH
from engine.solve.outage import OutageSubproblem
from engine.solve.subproblem import Subproblem
from tests.cases.small import battery, forecast, generator, plan, site

BUSES = 26


def long_line(load_kw, capacity_kwh):
    """A battery at one end of 100 Ω at 10 kV, which is 0.001 pu on 1 kVA, and all load at the other."""
    buses = [{"bus": str(n), "kv": 10, "load_kw": load_kw * (n == BUSES - 1), "continuous": True} for n in range(BUSES)]
    lines = [
        {"line": f"to {n}", "from_bus": str(n - 1), "to_bus": str(n), "r_ohm": 100 / (BUSES - 1), "x_ohm": 0}
        for n in range(1, BUSES)
    ]
    store = battery(capacity_kwh=capacity_kwh, power_kw=400, initial_soc=1, grid_forming=True)
    return site(buses=buses, lines=lines, batteries=[store]), forecast([100] * 3, load_kw)


def tree(seed):
    """A weak feeder with sources here and there, and too little energy for its load."""
    rng = np.random.default_rng(seed)
    loads = rng.uniform(5, 30, BUSES)
    buses = [
        {"bus": str(n), "kv": 10, "load_kw": kw, "load_kvar": 0.4 * kw, "critical_kw": kw * (n % 4 == 0)}
        for n, kw in enumerate(loads)
    ]
    lines = [
        {"line": f"to {n}", "from_bus": str(rng.integers(max(n - 3, 0), n)), "to_bus": str(n)}
        | {"r_ohm": rng.uniform(2, 12), "x_ohm": rng.uniform(1, 6)}
        for n in range(1, BUSES)
    ]
    stores = [
        battery(name=f"store {n}", bus=str(at), capacity_kwh=400, power_kw=200, initial_soc=0.8, grid_forming=True)
        for n, at in enumerate(rng.choice(BUSES, 2))
    ]
    small = site(buses=buses, lines=lines, batteries=stores, generators=[generator(bus=str(rng.integers(BUSES)))])
    kw = loads.sum() * rng.uniform(0.6, 1, 8)
    return Builder(PlanData(small, forecast([100] * 8, kw, kvar=0.4 * kw), State()))


def test_a_resting_voltage_wakes_at_the_islands_limit():
    # At 0.9 pu the far end takes 0.9 × (1 − 0.9) / 0.001 = 90 kW.
    builder = Builder(PlanData(*long_line(200, 2000), State()))
    sub = OutageSubproblem(builder.build(builder.data.base.branch(0, 2)))
    x = sub.refine(ROUGH, physical=False).x
    assert sub.program.read(x, "ordinary_shed_kw").sum(axis=1) == pytest.approx([110, 110], abs=0.1)
    assert sub.program.read(x, "voltage2")[:, -1] / VOLT == pytest.approx([0.81, 0.81], abs=1e-4)


def test_survival_counts_the_losses_at_the_true_voltages():
    # 80 kW arrive when P − 0.001 P² = 80, so 87.69 kW leave: 350.8 kWh in four hours. At 1.0 pu it would be 347.9.
    assert plan(*long_line(80, 350.8)).tables["survival"]["all_hours"][0] == pytest.approx(4, abs=0.003)


@pytest.mark.parametrize("seed", range(6))
def test_shortcuts_give_what_the_program_with_every_row_gives(seed):
    builder = tree(seed)
    day = builder.data
    for start, steps, lost in [(0, 3, ()), (1, 4, ()), (2, 2, ()), (3, 3, ("to 12",)), (4, 3, ())]:
        built = builder.build(day.base.branch(start, steps, ["grid", *lost]))
        sub = OutageSubproblem(built)
        x, whole = (one.refine(ROUGH, physical=False).x for one in (sub, Subproblem(built)))
        for name in ("critical_shed_kw", "ordinary_shed_kw"):
            shed = [built.program.read(one, name).sum() for one in (x, whole)]
            assert shed[0] == pytest.approx(shed[1], abs=0.002 * day.size_kw * steps)
        voltage2 = built.program.read(x, "voltage2")[built.scenario.topology.live] / VOLT
        assert voltage2.min() >= 0.81 - 1e-5 and voltage2.max() <= 1.21 + 1e-5
