"""Stays that pass the plan's end, worked by hand. Chargers give 10 kW and lose nothing, and the site draws 100 kW."""

from dataclasses import replace

import pytest

from tests.cases.checks import approx, finding, lot
from tests.cases.small import battery, codes, forecast, generator, of, plan, site, stay

SHARED = [({"chargers": 1}, None), ({"limit_kw": 10}, None), ({}, {"grid": {"import_limit_kw": 110}})]


def two_hours(*stays, fields=None, settings=None, **tables):
    """The plan's hours are dear, so it charges only what it must."""
    day = forecast([200, 200] + [50] * 8, stays=[stay(*terms, vehicle=f"v{i}") for i, terms in enumerate(stays)])
    return plan(site(settings, lots=[lot(**fields or {})], **tables), replace(day, steps=2))


def short_kwh(result):
    return result.tables["stays"]["short_kwh"].sum()


@pytest.mark.parametrize(("fields", "settings"), SHARED)
def test_room_that_a_later_arrival_needs_is_not_counted_on(fields, settings):
    # The second takes all four later hours, so the first must be full by the plan's end.
    result = two_hours((0, 6, 0, 20), (2, 6, 0, 40), fields=fields, settings=settings)
    assert of(result, "lot") == approx([-10, -10])
    assert "vehicle_short" not in codes(result)


@pytest.mark.parametrize(("fields", "settings"), SHARED)
def test_a_fleet_that_just_fits_is_not_called_short(fields, settings):
    result = two_hours(*[(0, 8, 0, 10)] * 8, fields=fields, settings=settings)
    assert of(result, "lot") == approx([-10, -10])
    assert "vehicle_short" not in codes(result)


@pytest.mark.parametrize(("fields", "settings"), SHARED)
def test_the_first_to_leave_gets_the_first_later_hours(fields, settings):
    result = two_hours((0, 4, 0, 40), (0, 9, 0, 10), fields=fields, settings=settings)
    assert "vehicle_short" not in codes(result)


@pytest.mark.parametrize(("fields", "settings"), SHARED)
def test_a_true_shortfall_is_given_whole(fields, settings):
    # 90 kWh are needed, and six hours give 60.
    result = two_hours(*[(0, 6, 0, 30)] * 3, fields=fields, settings=settings)
    assert short_kwh(result) == approx(30)
    assert "too short" not in finding(result, "vehicle_short").cause


@pytest.mark.parametrize(("standby", "short"), [(False, 0), (True, 20)])
def test_a_generator_on_a_gas_main_is_counted_on(standby, short):
    unit, limit = generator(standby_only=standby), {"grid": {"import_limit_kw": 110}}
    assert short_kwh(two_hours(*[(0, 4, 0, 30)] * 2, settings=limit, generators=[unit])) == approx(short)


def test_a_stay_that_is_too_short_is_short_by_all_that_it_lacks():
    assert short_kwh(two_hours((1, 4, 0, 45))) == approx(15)


def test_a_part_of_a_turn_takes_a_whole_one():
    # Seven need 6 kWh each, and there are six turns.
    assert short_kwh(two_hours(*[(0, 6, 0, 6)] * 7, fields={"chargers": 1})) == approx(6)


def test_a_shortfall_that_a_battery_may_lessen_says_so():
    result = two_hours(
        *[(0, 4, 0, 40)] * 3, settings={"grid": {"import_limit_kw": 110}}, batteries=[battery(power_kw=2)]
    )
    assert "no battery, sun, wind or tank is counted on" in finding(result, "vehicle_short").consequence
