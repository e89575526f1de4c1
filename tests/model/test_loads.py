"""Shifting, elastic loads and shedding, solved by hand."""

from dataclasses import replace

import pandas as pd
import pytest

from engine.site.state import State
from tests.cases.checks import approx, chain, finding, out
from tests.cases.small import codes, forecast, generator, of, on_bus, plan, site


def pump(**fields):
    return {"name": "pump", "energy_kwh": 50, "max_kw": 30, "start": "01:00", "end": "04:00"} | fields


def test_shifting_moves_ordinary_load_within_its_bounds_and_keeps_the_energy():
    # Of 50 ordinary kW, 15 may leave an hour and 10 may join one.
    shiftable = {"name": "cooling", "down_share": 0.3, "up_share": 0.2}
    result = plan(site(critical_kw=50, shiftable_loads=[shiftable]), forecast([20, 100, 50], kvar=50))
    assert on_bus(result, "a", "load_kw") == approx([110, 85, 105])
    assert on_bus(result, "a", "load_kvar") == approx([55, 42.5, 52.5])


@pytest.mark.parametrize(("cost", "moved"), [(0.07, 20), (0.09, 0)])
def test_shifting_must_pay_for_itself(cost, moved):
    result = plan(site(shiftable_loads=[{"name": "cooling", "cost_per_kwh": cost}]), forecast([100, 20]))
    assert on_bus(result, "a", "shifted_kw") == approx([-moved, moved])
    assert result.summary.cash_cost == approx(12 - moved * (0.08 - cost))


def test_load_is_shifted_out_of_a_planned_outage_before_any_is_shed():
    tables = {"generators": [generator(p_max_kw=70)], "outages": [out("grid", 0, 1)]}
    result = plan(site(shiftable_loads=[{"name": "cooling"}], **tables), forecast([50, 50]))
    assert on_bus(result, "a", "load_kw") == approx([70, 120])
    assert on_bus(result, "a", "shed_kw") == approx([10, 0])


def test_an_elastic_load_takes_the_cheapest_hours_of_its_window():
    assert of(plan(site(elastic_loads=[pump()]), forecast([1, 40, 90, 20, 1])), "pump") == approx([0, -20, 0, -30, 0])


def test_an_elastic_load_counts_what_it_has_had_since_last_night():
    overnight = site(elastic_loads=[pump(start="22:00", end="02:00")])
    result = plan(overnight, forecast([20, 40, 1]), state=State(delivered_kwh={"pump": 15}))
    assert of(result, "pump") == approx([-30, -5, 0])


@pytest.mark.parametrize(("midnight", "hours"), [("2021-03-27T23:00Z", 2), ("2021-10-30T22:00Z", 4)])
def test_an_elastic_loads_window_follows_the_clock_when_it_changes(midnight, hours):
    day = forecast([50] * 6)
    later = pd.Timestamp(midnight) - day.start
    day = replace(day, series=day.series.shift(freq=later), available_kw=day.available_kw.shift(freq=later))
    result = plan(site({"timezone": "Europe/Amsterdam"}, elastic_loads=[pump(energy_kwh=500)]), day)
    assert of(result, "pump") == approx([0] + [-30] * hours + [0] * (5 - hours))


def test_an_elastic_load_that_cannot_finish_says_by_how_much():
    result = plan(site(elastic_loads=[pump(energy_kwh=100)]), forecast([50] * 4))
    assert of(result, "pump") == approx([0, -30, -30, -30])
    assert "10.0 kWh" in finding(result, "elastic_short").cause


def test_ordinary_load_is_shed_before_critical_load_and_at_its_power_factor():
    result = plan(site({"grid": {"import_limit_kw": 60}}, critical_kw=50), forecast([50, 50], [100, 200], kvar=50))
    assert on_bus(result, "a", "shed_kw") == approx([40, 140])
    assert on_bus(result, "a", "critical_shed_kw") == approx([0, 40])
    assert on_bus(result, "a", "load_kvar") == approx([30, 15])
    assert result.summary.cash_cost == approx(6)
    assert result.summary.objective == approx(6 + 140 * 2 + 40 * 20)


@pytest.mark.parametrize(("fuel", "output"), [(1.9, 100), (2.1, 30), (21, 30), (500, 30)])
def test_in_an_outage_only_ordinary_load_is_shed_for_its_price_and_only_if_the_site_asks(fuel, output):
    for saving, expected in ((True, output), (False, 100)):
        tables = {"generators": [generator(cost_per_kwh=fuel)], "outages": [out("grid", 0, 1)]}
        island = site({"lost_load": {"shed_to_save": saving}}, 30, **tables)
        assert of(plan(island, forecast([50])), "diesel") == approx([expected])


def test_a_tight_band_does_not_make_a_bus_critical():
    feeder = chain({}, {"load_kw": 50, "v_min_pu": 0.99}, {"load_kw": 50, "critical_kw": 50})
    result = plan(site({"grid": {"import_limit_kw": 60}}, **feeder), forecast([50]))
    assert on_bus(result, "b", "shed_kw") + on_bus(result, "c", "shed_kw") == approx([40, 0])


def test_the_sites_load_is_spread_by_nominal_load_and_scaled_by_a_what_if():
    feeder = chain({"load_kw": 10, "load_kvar": 9}, {"load_kw": 30, "load_kvar": 1})
    result = plan(site({"adjust": {"load_scale": 2, "price_scale": 3}}, **feeder), forecast([50], kvar=20))
    assert on_bus(result, "b", "load_kw") + on_bus(result, "b", "load_kvar") == approx([150, 4])
    assert result.summary.cash_cost == approx(30)
    assert "load_shed" not in codes(result)
