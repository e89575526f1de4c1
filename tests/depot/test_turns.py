"""Lots with few chargers or a least power, solved by hand. Chargers give 10 kW, and the site draws 100 kW."""

from dataclasses import replace

import pytest

from engine.assess.drill import run_drill
from engine.assess.event import Event
from engine.model import data
from engine.physics.audit import audit
from engine.site.overrides import apply_overrides
from tests.cases.checks import approx, chain, finding, lot, of_vehicle, out
from tests.cases.depots import most_at_once, profiles, starts
from tests.cases.small import at, battery, codes, forecast, of, plan, site, stay


def run(prices, *stays, settings=None, tables=None, kvar=0, **fields):
    return plan(site(settings, lots=[lot(**fields)], **tables or {}), forecast(prices, kvar=kvar, stays=stays))


def van(*terms, **fields):
    return stay(*terms, vehicle="van", **fields)


def test_one_charger_goes_to_the_greater_need_in_the_cheap_hour():
    result = run([10, 100], stay(0, 2, 0, 4), van(0, 2, 0, 6), chargers=1)
    assert (of_vehicle(result, "car"), of_vehicle(result, "van")) == (approx([0, -4]), approx([-6, 0]))
    assert result.summary.status == "optimal"


def test_the_least_power_takes_from_the_cheap_hour():
    assert of(run([10, 100], stay(0, 2, 0, 11), min_kw=4), "lot") == approx([-7, -4])


def test_a_session_is_not_broken_for_next_to_nothing_but_is_for_money():
    assert starts(run([50, 50.5, 50, 50.5, 50], stay(0, 5, 0, 30), chargers=1)).tolist() == [1]
    assert starts(run([50, 500, 50, 500, 50], stay(0, 5, 0, 30), chargers=1)).tolist() == [3]


def test_only_a_vehicle_on_a_charger_gives_reactive_power():
    priced = {"grid": {"reactive_price_per_mvarh": 30}}
    result = run([20, 100], stay(0, 2, 0, 4), van(0, 2, 0, 0), settings=priced, kvar=50, reactive=True, chargers=1)
    assert of(result, "lot", "q_kvar") == approx([6, 10])
    assert most_at_once(result) == 1


def test_vehicles_that_miss_each_other_in_a_step_each_get_the_whole_limit():
    result = run([50], stay(0, 0.5, 0, 5), van(0.5, 1, 0, 5), limit_kw=10)
    assert of(result, "lot") == approx([-10])


@pytest.mark.parametrize("large", [False, True])
def test_the_stations_rating_holds_at_every_instant(large, monkeypatch):
    monkeypatch.setattr(data, "SMALL_SIZE", 0 if large else data.SMALL_SIZE)
    feeder, rated = chain({}, {"load_kw": 100}), {"grid": {"rating_kva": 112}}
    result = run([10, 50], stay(0.5, 2, 0, 8), van(0.5, 2, 0, 8), settings=rated, tables=feeder)
    assert profiles(result)[1].sum(axis=1).iloc[0] == pytest.approx(12_000, rel=0.01)
    assert not codes(result) & {"station_rating", "vehicle_short"}


def test_charging_is_not_left_to_later_hours_that_have_no_charger_for_it():
    # One charger has four hours for 40 kWh, so both dear hours of the plan are needed.
    day = forecast([100, 100, 10], stays=[stay(0, 4, 0, 20), van(0, 4, 0, 20)])
    assert of(plan(site(lots=[lot(chargers=1)]), replace(day, steps=2)), "lot") == approx([-10, -10])


PAIR = (stay(0, 2, 0, 15), van(0, 2, 0, 15))


@pytest.mark.parametrize(
    ("stays", "given", "cause"),
    [
        (PAIR, {"chargers": 1}, "every charger is taken"),
        (PAIR, {"chargers": 2, "limit_kw": 12}, "the lot is at its limit"),
        (PAIR, {"settings": {"grid": {"import_limit_kw": 112}}}, "the connection is at its limit"),
        (PAIR, {"tables": {"outages": [out("lot", 0, 1)]}}, "the lot is out of service"),
        ([stay(0, 2, 0, 25)], {"chargers": 1}, "the stay is too short for the vehicle's charging power"),
        ([stay(0, 2, 58, 60)], {"min_kw": 4}, "what it could still take is under the lot's least power"),
        ([stay(0, 2, 0, 9, charger_kw=3)], {"min_kw": 4}, "what it could still take is under the lot's least power"),
    ],
)
def test_a_missed_departure_names_its_cause_and_no_other(stays, given, cause):
    assert finding(run([50, 50], *stays, **given), "vehicle_short").cause.endswith(f"since {cause}.")


def test_no_more_vehicles_feed_an_island_than_there_are_chargers():
    fleet = [stay(0, 6, 50 - n, 0, vehicle=f"car {n}", v2g=True) for n in range(3)]
    leader = battery(grid_forming=True, capacity_kwh=1, initial_soc=1)

    def drilled(chargers):
        lots = [lot(v2g=True, wear_per_kwh=1, chargers=chargers)]
        made = plan(site(critical_kw=100, lots=lots, batteries=[leader]), forecast([50] * 2, 25, stays=fleet))
        return run_drill(made, Event(start=at(0), hours=2)).summary

    # Two give 20 of the 25 kW, and the leader's 1 kWh covers the rest for 12 minutes.
    assert drilled(2).critical_survival_hours == approx(0.2, 0.01)
    assert "Connect car 0 and car 1 at lot, to feed the island." in [step.text for step in drilled(2).instructions]
    assert drilled(3).critical_survival_hours >= 2


def test_the_audit_catches_a_schedule_that_was_made_without_each_rule():
    # Both draw 5 kW from half past, which is 2.5 kW over the hour.
    free = run([50], stay(0.5, 1, 0, 2.5), van(0.5, 1, 0, 2.5))
    for key, holds, breaks, code in (
        ("lots.lot.chargers", 2, 1, "lot_chargers"),
        ("lots.lot.min_kw", 5, 6, "charger_least"),
        ("lots.lot.limit_kw", 10, 8, "lot_limit"),
        ("grid.import_limit_kw", 110, 108, "import_limit"),
        ("grid.rating_kva", 110, 108, "station_rating"),
    ):
        for value, expected in ((holds, []), (breaks, [code])):
            found = audit(apply_overrides(free.site, {key: value}), free.forecast, None, free.schedule)
            assert [one.code for one in found] == expected


def test_the_night_after_the_plan_counts_where_the_connection_is_weaker_than_a_charger():
    # Six buses need 900 kWh, and eight hours of 140 kW give 1,120.
    small = site({"grid": {"import_limit_kw": 160}}, lots=[lot(charger_kw=150, chargers=3)])
    buses = [stay(0, 8, 0, 150, vehicle=f"bus {n}", capacity_kwh=300, charger_kw=150) for n in range(6)]
    assert plan(small, forecast([50] * 2, 20, stays=buses)).tables["stays"]["short_kwh"].sum() == approx(0)


@pytest.mark.parametrize(("limit_kw", "short_kwh"), [(103, 16), (107, 2)])
def test_no_load_is_shed_to_reach_the_least_power(limit_kw, short_kwh):
    # There is room for no vehicle at 4 kW, or for one at a time.
    settings = {"grid": {"import_limit_kw": limit_kw}}
    result = run([100, 100], stay(0, 2, 0, 8), van(0, 2, 0, 8), settings=settings, min_kw=4)
    assert "load_shed" not in codes(result) and result.tables["stays"]["short_kwh"].sum() == approx(short_kwh)
