"""The state that a plan hands to the next."""

from dataclasses import replace

import pytest

from engine.assess.carry import state_at
from tests.cases.checks import approx, lot
from tests.cases.small import at, battery, forecast, generator, of, plan, site, stay

SITE = site(
    {"grid": {"demand_charge_per_kw": 0.001, "month_peak_kw": 120}, "islanding": {"survival_hours": 1}},
    batteries=[battery(charge_efficiency=0.8, power_kw=40)],
    generators=[generator(p_min_kw=20, p_max_kw=50, min_up_hours=3, fuel_kwh=500, ramp_kw_per_h=30)],
    lots=[lot()],
    elastic_loads=[{"name": "pump", "energy_kwh": 12, "max_kw": 5, "start": "00:00", "end": "04:00"}],
)
DAY = forecast([20, 900, 200, 100, 50], stays=[stay(0, 4, 10, 35)])


@pytest.fixture(scope="module")
def first():
    return plan(SITE, DAY)


def test_the_state_after_two_hours(first):
    assert of(first, "diesel") == approx([20, 50, 20, 0, 0])
    state = state_at(first, at(2))
    assert (state.origin, state.time) == ("carried", at(2))
    assert state.energy_kwh == approx({"battery": 0, "diesel": 430})
    assert state.generators["diesel"].model_dump() == approx({"on": True, "hours": 2, "p_kw": 50})
    assert state.vehicles["car"].energy_kwh == approx(20)
    assert state.delivered_kwh == approx({"pump": 5})
    assert state.month_peak_kw == approx(100 + 40 + 10 + 5 - 20)


def test_at_its_start_a_plan_hands_on_what_it_was_given(first):
    state = state_at(first, at(0))
    assert state.energy_kwh == {"battery": 0, "diesel": 500}
    assert (state.generators["diesel"].on, state.generators["diesel"].hours, state.month_peak_kw) == (False, 48, 120)


def test_within_a_step_and_past_the_end_the_last_boundary_counts(first):
    assert state_at(first, at(1.5)).energy_kwh == approx({"battery": 32, "diesel": 480})
    late = state_at(first, at(24 * 30 + 1))
    assert (late.energy_kwh["diesel"], late.vehicles, late.month_peak_kw) == (approx(410), {}, 0)


@pytest.mark.parametrize("hour", [1, 2, 3])
def test_a_plan_made_from_the_carried_state_goes_on_without_a_jump(first, hour):
    rest = replace(DAY, series=DAY.series[hour:], available_kw=DAY.available_kw[hour:], steps=DAY.steps - hour)
    second = plan(SITE, rest, state=state_at(first, at(hour)))
    for device in ("battery", "diesel", "lot", "pump", "grid"):
        assert of(second, device) == approx(of(first, device)[hour:])
    for device in ("battery", "diesel", "lot"):
        assert of(second, device, "energy_kwh") == approx(of(first, device, "energy_kwh")[hour:])
