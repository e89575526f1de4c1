"""The instant at which the grid is lost. The load is 100 kW, 30 of it critical."""

import pytest

from tests.cases.checks import approx, finding, lot, out
from tests.cases.small import battery, codes, forecast, generator, plan, site, stay, window


def former(**fields):
    return battery(**{"grid_forming": True, "initial_soc": 0.5} | fields)


def run(day=None, islanding=None, **tables):
    return plan(site({"islanding": {"survival_hours": 1} | (islanding or {})}, 30, **tables), day or forecast([50]))


def short_kw(result):
    survival = result.tables["survival"]
    return [0 if smooth else kw for smooth, kw in zip(survival["smooth"], survival["changeover_short_kw"], strict=True)]


@pytest.mark.parametrize(("tripping", "short"), [(0, 50), (0.5, 15), (1, 0)])
def test_headroom_and_the_load_that_trips_must_cover_the_import(tripping, short):
    result = run(islanding={"instant_trip_share": tripping}, batteries=[former()])
    assert short_kw(result) == approx([short])
    assert ("black_start" in codes(result)) == bool(short)


def test_a_battery_that_swings_from_charging_covers_its_own_import():
    # Importing 150 with 100 kW of headroom, then importing 50 with none.
    assert short_kw(run(forecast([10, 100]), batteries=[former()])) == approx([50, 50])


@pytest.mark.parametrize(("store", "short"), [({}, 0), ({"initial_soc": 0}, 100)])
def test_an_empty_battery_has_no_headroom(store, short):
    assert short_kw(run(batteries=[former(power_kw=100, **store)])) == approx([short])


def test_only_grid_forming_units_that_run_count():
    units = [generator(p_max_kw=70, p_min_kw=10), generator(name="follower", p_max_kw=10, grid_forming=False)]
    result = run(forecast([50, 500]), generators=units)
    assert short_kw(result) == approx([100, 20])


def test_charging_trips_too():
    day, tables = forecast([50], stays=[stay(0, 1, 0, 10)]), {"batteries": [former(power_kw=30)], "lots": [lot()]}
    assert short_kw(run(day, {"instant_trip_share": 0.5}, **tables)) == approx([110 - 30 - 0.5 * 80])


@pytest.mark.parametrize(("soc", "short"), [(0.5, 30), (1, 80)])
def test_a_lost_export_must_be_absorbed(soc, short):
    day = forecast([50], sell=50, available={"pv": 180})
    assert short_kw(run(day, batteries=[former(initial_soc=soc)], pv=[{"name": "pv", "peak_kw": 200}])) == approx(
        [short]
    )


def test_a_black_start_is_critical_only_inside_a_window():
    calm, stormy = run(batteries=[former()]), run(islanding={"windows": [window(0, 1, 0.1)]}, batteries=[former()])
    assert [finding(one, "black_start").severity for one in (calm, stormy)] == ["warning", "critical"]
    assert "50 kW short" in finding(calm, "black_start").cause


def test_hours_with_no_unit_to_start_are_not_called_a_black_start():
    result = run(forecast([50] * 3), generators=[generator()], outages=[out("diesel", 1, 3)])
    assert "at 01:00–03:00" in finding(result, "no_grid_forming").cause
    assert "At 00:00–01:00 " in finding(result, "black_start").cause
    assert result.tables["survival"]["black_start"].tolist() == [True, False, False]


def test_a_generator_with_no_fuel_is_no_leader():
    assert "no_grid_forming" in codes(run(generators=[generator(fuel_kwh=0)]))
