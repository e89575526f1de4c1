"""The feeder, solved by hand.

Behind r pu from a source at 1.0, a load P sits at the V with V·(1 − V) = r·P, and the line carries P / V.
"""

import pytest

from tests.cases.checks import approx, chain, finding
from tests.cases.small import battery, codes, forecast, generator, of, on_bus, plan, site

DIESEL = generator(bus="b")


def two_buses(settings=None, far=None, line=None, **tables):
    """r = 0.001 pu on 1 kVA."""
    return site(
        settings, **chain({}, {"load_kw": 100, "v_min_pu": 0.8} | (far or {}), r_ohm=100, **(line or {})), **tables
    )


def test_losses_are_bought_from_the_grid():
    result = plan(two_buses(), forecast([100], 90))
    assert on_bus(result, "b", "voltage_pu") == approx([0.9], 1e-6)
    assert of(result, "grid") == approx([100])
    assert result.schedule.lines["loss_kw"].tolist() == approx([10])
    assert result.summary.cash_cost == approx(10)
    assert result.summary.objective == approx(10, 0.01)


def test_a_generator_runs_until_the_marginal_loss_no_longer_pays_for_it():
    # One more kW at b takes 1 / (2V − 1) from the grid: 240 / 300 = 2V − 1, so V = 0.9 and P = 90.
    result = plan(two_buses(generators=[DIESEL]), forecast([240], 150))
    assert of(result, "diesel") == approx([60], 3)
    assert result.summary.cash_cost == approx(24 + 18, 0.01)


def test_a_rating_holds_at_the_end_that_carries_more():
    # 50 kW enter, and 47.5 arrive.
    result = plan(two_buses(line={"rating_kva": 50}, generators=[DIESEL]), forecast([50]))
    assert of(result, "diesel") == approx([52.5], 0.05)
    assert result.schedule.lines["loading"].tolist() == approx([1])


def test_a_rating_holds_against_the_lines_direction():
    exporter = two_buses(line={"rating_kva": 50}, pv=[{"name": "pv", "bus": "b", "peak_kw": 300}])
    assert of(plan(exporter, forecast([50], sell=50, available={"pv": 300})), "pv") == approx([150], 0.05)


def test_a_tight_band_starts_a_generator():
    # 0.95 × 0.05 = 47.5 kW may come from the grid.
    result = plan(two_buses(far={"v_min_pu": 0.95}, generators=[DIESEL]), forecast([50]))
    assert of(result, "diesel") == approx([52.5], 0.05)
    assert "voltage_band" not in codes(result)


def test_an_upper_band_curtails():
    # 1.05 × 0.05 = 52.5 kW may flow back.
    exporter = two_buses(far={"v_max_pu": 1.05}, pv=[{"name": "pv", "bus": "b", "peak_kw": 300}])
    result = plan(exporter, forecast([50], sell=50, available={"pv": 300}))
    assert of(result, "pv") == approx([152.5], 0.3)
    assert "voltage_band" not in codes(result)


def test_reactive_power_holds_a_band_on_a_reactance():
    # With x·P = 0.1 and V = 1 at both ends, sin δ = 0.1 and Q = (1 − cos δ) / x.
    feeder = chain({}, {"load_kw": 100, "v_min_pu": 1.0}, x_ohm=100)
    result = plan(site(**feeder, batteries=[battery(bus="b")]), forecast([50]))
    assert of(result, "battery", "q_kvar") == approx([1000 * (1 - 0.99**0.5)], 0.05)


def test_a_band_out_of_reach_is_a_finding_and_sheds_nothing():
    result = plan(two_buses(far={"v_min_pu": 0.95}), forecast([50], 90))
    assert on_bus(result, "b", "shed_kw") == [0]
    assert finding(result, "voltage_band").subjects == ("b",)
    assert "0.0500 pu" in finding(result, "voltage_band").cause


@pytest.mark.parametrize(("weight", "output"), [(50, 0), (400, 100)])
def test_a_weight_on_voltage_deviation_buys_support_once_it_pays(weight, output):
    # A kW of diesel costs about 0.25 more, and lifts the bus by 0.001 to 0.0013 pu.
    result = plan(two_buses({"security": {"voltage_deviation_weight": weight}}, generators=[DIESEL]), forecast([50]))
    assert of(result, "diesel") == approx([output], 0.05)


def test_a_floor_on_the_stability_index_limits_the_flow():
    # On a resistance the index is 1 − 4·r·P, so 0.8 allows 50 kW.
    result = plan(two_buses({"security": {"wsi_floor": 0.8}}, generators=[DIESEL]), forecast([50]))
    assert of(result, "diesel") == approx([50], 0.05)
    assert result.summary.indices.wsi == approx(0.8)
    assert "wsi_floor" not in codes(result)


def test_a_floor_out_of_reach_is_a_finding():
    result = plan(two_buses({"security": {"wsi_floor": 0.9}}), forecast([50], 47.5))
    assert on_bus(result, "b", "shed_kw") == [0]
    assert "0.810" in finding(result, "wsi_floor").cause


def test_a_floor_that_every_line_misses_sheds_no_load():
    feeder = chain({}, *[{"load_kw": 25}] * 4, r_ohm=10)
    assert {"wsi_floor", "load_shed"} & codes(
        plan(site({"security": {"wsi_floor": 0.97}}, **feeder), forecast([50]))
    ) == {"wsi_floor"}


def test_a_negative_price_invents_no_losses():
    result = plan(two_buses(), forecast([-100], 90, sell=-100))
    assert result.summary.cash_cost == approx(-10)
    assert result.summary.objective == approx(-10, 0.01)


def test_a_tap_and_a_shunt():
    # 1 / 0.98 pu across an admittance of 50 kW.
    result = plan(site(**chain({}, {"load_kw": 100, "shunt_kw": 50}, tap=0.98)), forecast([100]))
    assert of(result, "grid") == approx([100 + 50 / 0.98**2])
    assert result.summary.objective == approx(0.1 * (100 + 50 / 0.98**2))
