"""Random sites with every option at once pass the audit, in the plan and in a drill."""

import numpy as np
import pytest

from engine.assess.drill import run_drill
from engine.assess.event import Event
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.model.later_days import RestOfMonth
from engine.site.state import State
from tests.cases.checks import chain, out
from tests.cases.small import at, battery, codes, forecast, generator, of, plan, site, window


@pytest.mark.parametrize("seed", range(4))
def test_no_mix_of_options_breaks_a_rule(seed):
    rng = np.random.default_rng(seed)

    def some(**options):
        return {name: value for name, value in options.items() if rng.random() < 0.6}

    tank = {"fuel_litres": rng.uniform(60, 200), "tank_litres": 200, "full_load_litres_per_h": 25}
    first = generator(p_max_kw=80, p_min_kw=10, **tank, **some(min_fuel_litres=50, may_export=False))
    second = generator(name="second", bus="b", p_max_kw=40, shares_tank_with="diesel", start_delay_minutes=10)
    second |= some(permitted_hours_per_year=2) | {"must_run_start": "02:00", "must_run_end": "03:00"}
    options = some(charge_power_kw=25, self_discharge_per_day=0.1, taper_soc=0.6, shares_inverter_with="pv")
    options |= some(charge_from_grid=False, may_export=False)
    store = battery(grid_forming=True, min_soc=0.2, initial_soc=rng.uniform(0.2, 1), charge_efficiency=0.9, **options)
    small = site(
        {"islanding": {"windows": [window(2, 4, 0.3)], "ride_through_hours": 2}},
        **chain({"load_kw": 40, "critical_kw": 20}, {"load_kw": 60, "critical_kw": 20}, r_ohm=5, x_ohm=5),
        generators=[first, second],
        batteries=[store],
        pv=[{"name": "pv", "peak_kw": 70, "rating_kva": 60}],
        deliveries=[{"generator": "second", "time": at(3), "fuel_litres": 150}],
        outages=[out("grid", 5, 8)] * (seed % 2),
    )
    prices = rng.uniform(20, 700, 6)
    day = forecast(prices, rng.uniform(30, 100, 6), 0.9 * prices, available={"pv": rng.uniform(0, 60, 6)})
    result = plan(small, day, "hsro" if seed == 3 else "deterministic")
    assert not {"no_export", "resale", "grid_charging", "shared_inverter", "store_taper", "fuel_floor"} & codes(result)
    done = run_drill(result, Event(start=at(1), hours=30))
    assert max(of(result, "diesel", "energy_kwh") + of(done, "diesel", "energy_kwh")) <= small.tanks.size_kwh[0] + 1e-6


def test_a_site_without_an_option_has_none_of_its_rows_or_columns():
    small = site(generators=[generator(fuel_kwh=500)], batteries=[battery()], pv=[{"name": "pv", "peak_kw": 10}])
    builder = Builder(PlanData(small, forecast([50] * 3, available={"pv": 5}), State()))
    program = builder.build(builder.data.base).program
    rows = ("generator_tank_size", "generator_fuel_floor", "store_taper", "store_recovery")
    assert all((program.rows_of(name) < 0).all() for name in rows) and (program.columns("turned_away_kwh") < 0).all()
    assert not {"generator_must_run", "inverter_rating", "grid_export_sources"} & set(program.template.rows)


def test_the_months_target_counts_only_on_what_the_equipment_may_give():
    units = [
        generator(fuel_kwh=900, min_fuel_kwh=300, permitted_start="01:00", permitted_end="02:00"),
        generator(name="second", p_max_kw=50, shares_tank_with="diesel", permitted_hours_per_year=2),
    ]
    store = battery(charge_from_grid=False, shares_inverter_with="pv")
    tables = {"generators": units, "batteries": [store], "pv": [{"name": "pv", "peak_kw": 60}]}
    small = site({"grid": {"demand_charge_per_kw": 20}}, **tables)
    month = RestOfMonth(PlanData(small, forecast([50] * 3, available={"pv": [0, 30, 0]}), State()))
    assert [(list(one.most_kw), one.fuel_kwh) for one in month.generators] == [([0, 100, 0], 400), ([0, 0, 0], 200)]
    assert (list(month.store.in_kw), list(month.store.out_kw)) == ([0, 30, 0], [50, 30, 50])
