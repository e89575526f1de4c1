"""The audit catches a breach of each option, in the schedule that tests/physics/test_audit.py makes by hand."""

import pytest

from engine.physics.audit import audit
from engine.site.overrides import apply_overrides
from engine.site.state import State
from tests.cases.small import battery, forecast, generator, of, plan, site
from tests.physics.test_audit import SITE, TIMES, Case

SELLING = {"gen.p_kw": [0, 100, 500, 0], "gen.energy_kwh": [1000, 890, 380, 380]}
SECOND = {"name": "second", "bus": "b", "p_max_kw": 100, "cost_per_kwh": 1, "shares_tank_with": "gen"}
LATE = {"deliveries": [{"generator": "gen", "time": TIMES[3], "fuel_kwh": 500}]}
CASES = [
    Case("standby_only", site={"generators.gen.standby_only": True}),
    Case("", site={"generators.gen.permitted_start": "01:00", "generators.gen.permitted_end": "03:00"}),
    Case("permitted_time", site={"generators.gen.permitted_start": "01:00", "generators.gen.permitted_end": "02:45"}),
    Case("permitted_hours", site={"generators.gen.permitted_hours_per_year": 9}, state={"run_hours": {"gen": 7.5}}),
    Case("must_run?", site={"generators.gen.must_run_start": "23:00", "generators.gen.must_run_end": "00:15"}),
    Case("fuel_floor", site={"generators.gen.min_fuel_kwh": 700}),
    Case("", SELLING),
    Case("no_export?", SELLING, {"generators.gen.may_export": False}),
    Case("", {"gen.energy_kwh": [1000, 890, 680, 1000]}, {"generators.gen.tank_kwh": 1000}, tables=LATE),
    Case("fuel_balance", {"gen.energy_kwh": [1000, 890, 680, 1180]}, {"generators.gen.tank_kwh": 1000}, tables=LATE),
    Case("fuel_balance", {"second.p_kw": 10}, tables={"generators": [*SITE.generators, SECOND]}),
    Case("store_rating", site={"batteries.bat.charge_power_kw": 40}),
    Case("store_rating", site={"batteries.bat.discharge_power_kw": 30}),
    Case("store_balance end_target?", site={"batteries.bat.self_discharge_per_day": 0.2}),
    Case("store_taper", site={"batteries.bat.taper_soc": 0.5}),
    Case("grid_charging?", site={"batteries.bat.charge_from_grid": False}),
    Case(
        "no_export?",
        {"gen.p_kw": [0, 400, 200, 0], "gen.energy_kwh": [1000, 590, 380, 380]},
        {"batteries.bat.may_export": False, "generators.gen.may_export": False},
    ),
    Case(
        "shared_inverter", site={"pv.pv.bus": "b", "pv.pv.rating_kva": 80, "batteries.bat.shares_inverter_with": "pv"}
    ),
]


@pytest.mark.parametrize("case", CASES, ids=lambda case: case.codes or "sound")
def test_the_audit_reports_exactly_what_is_wrong(case):
    assert {found.code + "?" * (not found.fatal) for found in case.run()} == set(case.codes.split())


def test_the_audit_finds_a_generators_energy_resold():
    small = site(generators=[generator()], batteries=[battery()])
    day = forecast([600, 600, 0], 0, [0, 350, 0])
    made = plan(
        apply_overrides(
            small, {"generators.diesel.permitted_start": "00:00", "generators.diesel.permitted_end": "01:00"}
        ),
        day,
    )
    assert of(made, "grid")[:2] == pytest.approx([0, -50], abs=0.01)
    barred = apply_overrides(small, {"generators.diesel.may_export": False})
    assert [one.code for one in audit(barred, day, State(), made.schedule)] == ["resale"]
