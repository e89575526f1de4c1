"""The AC flow against closed forms, and against the bus equations on random trees."""

import math

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.errors import InputError
from engine.physics.flow import ac_flow, nominal_flow
from engine.site.schema import Site

NAN = math.nan
SETTINGS = {"name": "Test", "timezone": "UTC", "latitude": 0, "longitude": 0}


def feeder(buses, lines=()):
    return Site(
        settings=SETTINGS,
        buses=[{"bus": str(i), "kv": 10} | bus for i, bus in enumerate(buses)],
        lines=[
            {"line": f"L{i}", "from_bus": str(a), "to_bus": str(b), "r_ohm": 2, "x_ohm": 1} | more
            for i, (a, b, more) in enumerate(lines)
        ],
    )


def far_voltage(v, p, q, r, x):
    half = v**2 / 2 - (p * r + q * x)
    return math.sqrt(half + math.sqrt(half**2 - (p**2 + q**2) * (r**2 + x**2)))


@pytest.mark.parametrize("ends", [(0, 1), (1, 0)])
def test_two_buses_match_the_closed_form_whichever_way_the_row_runs(ends):
    site = feeder([{}, {}], [(*ends, {"rating_kva": 2000})])
    flow = ac_flow(site, [[-50, -1000]], [[0, -400]], [[True]], [[1.02, NAN]])
    v = far_voltage(1.02, 1, 0.4, 0.02, 0.01)
    loss = 1000 * 0.02 * 1.16 / v**2
    assert flow.voltage_pu[0] == pytest.approx([1.02, v], abs=1e-9)
    assert flow.source_kw[0] == pytest.approx([1050 + loss, 0])
    assert flow.source_kvar[0] == pytest.approx([400 + loss / 2, 0])
    assert flow.p_kw[0, 0] == pytest.approx(1000 + loss if ends == (0, 1) else -1000)
    assert flow.loss_kw[0, 0] == pytest.approx(loss)
    assert flow.loading[0, 0] == pytest.approx(math.hypot(1000 + loss, 400 + loss / 2) / 2000)
    assert flow.wsi[0, 0] == pytest.approx(1.02**4 - 4 * 1.02**2 * 0.024 - 4 * 0.002**2)
    assert flow.far_bus[0, 0] == 1


def test_a_transformer_is_referred_to_its_to_bus_behind_the_tap():
    site = feeder([{"kv": 110}, {}], [(0, 1, {"tap": 0.95})])
    flow = ac_flow(site, [[0, -1000], [-1000, 0]], [[0, 0]] * 2, [[True]] * 2, [[1, NAN], [NAN, 1]])
    assert flow.voltage_pu[0, 1] == pytest.approx(far_voltage(1 / 0.95, 1, 0, 0.02, 0.01))
    assert flow.voltage_pu[1, 0] == pytest.approx(0.95 * far_voltage(1, 1, 0, 0.02, 0.01))
    assert flow.far_bus[:, 0].tolist() == [1, 0]


def test_one_bus_with_a_shunt():
    flow = ac_flow(feeder([{"shunt_kw": 10, "shunt_kvar": -100}]), [[-5], [-5]], [[0], [0]], [[], []], [[1.1], [NAN]])
    assert flow.voltage_pu[:, 0].tolist() == [1.1, 0]
    assert flow.source_kw[:, 0] == pytest.approx([17.1, 0])
    assert flow.source_kvar[:, 0] == pytest.approx([-121, 0])
    assert flow.converged.all()


def test_islands_dark_parts_and_a_switch():
    site = feeder([{}] * 5, [(0, 1, {}), (1, 2, {}), (2, 3, {"r_ohm": 0, "x_ohm": 0}), (3, 4, {})])
    flow = ac_flow(site, [[-10, -20, -30, 0, -40]], [[0] * 5], [[True, False, True, False]], [[NAN, NAN, NAN, 1, 1.01]])
    assert flow.voltage_pu[0] == pytest.approx([0, 0, 1, 1, 1.01])
    assert flow.source_kw[0] == pytest.approx([0, 0, 0, 30, 40], abs=1e-4)
    assert flow.far_bus[0].tolist() == [-1, -1, 2, -1]
    assert np.isnan(flow.wsi[0]).tolist() == [True, True, False, True]


@pytest.mark.parametrize("load", [-1e6, NAN])
def test_a_step_without_a_solution_spoils_no_other(load):
    flow = ac_flow(feeder([{}, {}], [(0, 1, {})]), [[0, load], [0, -10]], [[0, 0]] * 2, [[True]] * 2, [[1, NAN]] * 2)
    assert flow.converged.tolist() == [False, True]
    assert np.isnan(flow.voltage_pu[0]).all()
    assert flow.source_kw[1, 0] == pytest.approx(10, abs=0.01)


def test_two_sources_in_one_part_are_refused():
    with pytest.raises(ValueError, match="L0"):
        ac_flow(feeder([{}, {}], [(0, 1, {})]), [[0, 0]], [[0, 0]], [[True]], [[1, 1]])


def test_a_feeder_that_cannot_carry_its_load_is_bad_input():
    with pytest.raises(InputError, match="kW"):
        nominal_flow(feeder([{}, {"load_kw": 1e6}], [(0, 1, {})]))


@given(st.integers(0, 10**6), st.integers(2, 40))
def test_random_trees_agree_with_a_backward_forward_sweep(seed, count):
    rng = np.random.default_rng(seed)
    parent = [0] + [int(rng.integers(i)) for i in range(1, count)]
    z = (rng.uniform(0, 0.5, count) + 1j * rng.uniform(0, 0.5, count)) * (rng.random(count) > 0.3)
    shunt = rng.uniform(0, 2, count) + 1j * rng.uniform(-30, 30, count)
    load = rng.uniform(-100, 300, count) + 1j * rng.uniform(-50, 100, count)
    site = feeder(
        [{"shunt_kw": s.real, "shunt_kvar": s.imag} for s in shunt],
        [(*rng.permutation([parent[i], i]), {"r_ohm": z[i].real, "x_ohm": z[i].imag}) for i in range(1, count)],
    )
    v = np.ones(count, dtype=complex)
    for _ in range(60):
        current = ((load + shunt * abs(v) ** 2) / 1000 / v).conj()
        for i in range(count - 1, 0, -1):
            current[parent[i]] += current[i]
        for i in range(1, count):
            v[i] = v[parent[i]] - z[i] / 100 * current[i]
    flow = ac_flow(site, [-load.real], [-load.imag], [[True] * (count - 1)], [[1] + [NAN] * (count - 1)])
    assert flow.voltage_pu[0] == pytest.approx(abs(v), abs=2e-6)
    assert flow.source_kw[0, 0] == pytest.approx(1000 * current[0].real, abs=0.01)
    assert flow.far_bus[0].tolist() == list(range(1, count))
