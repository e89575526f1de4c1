"""The sites in tests/cases/outages, each against sums done by hand.

Where a sum needs a sure repair time, sure equipment or an exact forecast, the test sets that.
"""

import math
from functools import cache
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

import engine
from engine.assess.carry import state_at
from tests.cases.checks import approx, finding
from tests.cases.small import codes, of

FOLDER = Path(__file__).parents[1] / "cases" / "outages"
FIXED = {"islanding.repair_hours": 5, "islanding.repair_spread": 0}
EXACT = {f"uncertainty.{name}": 0 for name in ("price", "load", "reactive", "pv", "wind")}
SURE_BATTERY = {"batteries.*.availability": 1}
SURE_UNIT = {f"generators.*.{name}": value for name, value in (("availability", 1), ("start_failure_share", 0))}
SURE_UNIT["generators.*.mean_hours_to_failure"] = 1e9


def site_of(name, changes):
    folder = FOLDER / name
    return engine.load_site(folder / "site" if (folder / "site").is_dir() else folder, changes)


def planned(name, changes=None, date=None, state=None, **islanding):
    site = site_of(name, changes or {})
    if islanding:
        rules = site.settings.islanding
        site = site.with_settings(islanding=type(rules).model_validate(dict(rules) | islanding))
    date = date or ("2023-08-15" if (FOLDER / name / "site").is_dir() else "2025-01-15")
    return engine.make_plan(site, engine.make_forecast(site, date), state)


@cache
def as_given(name):
    return planned(name)


def at(plan, hours):
    return plan.summary.start + pd.Timedelta(hours=hours)


def drill(plan, start, hours, **event):
    return engine.run_drill(plan, engine.Event(start=at(plan, start), hours=hours, **event))


def days(name, first, count):
    state = None
    for date in pd.date_range(first, periods=count).date:
        plan = planned(name, date=date, state=state)
        state = state_at(plan, plan.summary.end)
        yield plan


def critical_shed_kwh(plan):
    return plan.tables["buses"]["critical_shed_kw"].sum() * plan.forecast.step_hours


def test_at_once():
    plan = as_given("at-once")
    assert "Critical load lasts 54 min" in plan.summary.verdict
    summary = drill(plan, 12, 1).summary
    assert (summary.critical_survival_hours, summary.critical_unserved_kwh) == approx((0.9, 10))
    assert "lasts 54 min and loses 10 kWh" in summary.verdict


def test_between_hours():
    plan = as_given("between-hours")
    assert len(plan.tables["survival"]) == 96 and "ride_through" not in codes(plan)
    assert min(of(plan, "battery", "energy_kwh")) == approx(200)
    assert drill(plan, 18.5, 2).summary.critical_unserved_kwh == approx(0)


def test_changeover_kva():
    plan = as_given("changeover-kva")
    # Beside 75 kvar, a converter of 100 kVA has room for 66.1 of the 100 kW.
    assert plan.tables["survival"]["changeover_short_kw"].tolist() == approx(
        [100 - math.sqrt(100**2 - 75**2)] * 24, 0.01
    )
    assert "black_start" in codes(plan)
    done = drill(plan, 12, 2)
    assert not done.summary.smooth and done.schedule.buses["shed_kw"].tolist() == approx([60, 60])


def test_drill_ignores_later_data():
    summary = drill(as_given("drill-ignores-later-data"), 0, 96).summary
    assert summary.critical_survival_hours == approx(48 + 2700 / 180)


def test_ev_past_midnight():
    first, second = days("ev-past-midnight", "2025-01-15", 2)
    evening, night = (one.tables["vehicles"] for one in (first, second))
    assert evening["p_kw"][evening["time"] >= at(first, 12)].sum() == approx(0)
    night = night[night["time"] < at(second, 6)]
    assert -night["p_kw"].sum() == approx(39, 0.5) and "vehicle_short" not in codes(second)


def test_generator_always_starts():
    unsure = {"generators.*.availability": 0.98, "generators.*.start_failure_share": 0.1}
    plan = planned("generator-always-starts", EXACT | SURE_BATTERY | unsure | {"islanding.repair_spread": 0})
    # The generator must run for 20 h, and fails once in 100.
    assert drill(plan, 0, 24).summary.chance_served == approx(0.99**20 * 0.9 * 0.98, 0.005)
    assert plan.summary.verdict.endswith("4 h nine times in ten; 4 h if diesel does not start.")
    assert plan.summary.indices.critical_eens_kwh > 0.99 * (1 - 0.9 * 0.98) * 2100


def test_generator_turndown():
    assert as_given("generator-turndown").summary.survival.hours == 0
    plan = planned("generator-turndown", {"generators.g.emergency_min_kw": 0})
    assert plan.summary.survival.hours == approx(1000 / 10)
    assert drill(plan, 10, 4).summary.survives


def test_hurricane_window_cut_short():
    plan = planned("hurricane-window-cut-short", FIXED)
    (window,) = plan.summary.windows
    assert (window.end, window.probability, window.duration_hours) == (at(plan, 108), approx(0.95), 101)
    assert "lasts 45 h, against an expected outage of 101 h" in finding(plan, "critical_at_risk").consequence


def test_idle_fuel_reserve():
    plan = planned("idle-fuel-reserve", EXACT | FIXED)
    assert min(of(plan, "g", "energy_kwh")) == approx(5 * 55, 0.1) and "ride_through" not in codes(plan)
    window = {"start": at(plan, 15), "end": at(plan, 16), "probability": 0.8}
    plan = planned("idle-fuel-reserve", EXACT | FIXED | SURE_UNIT, ride_through_hours=0, windows=[window])
    assert of(plan, "g", "reserve_kwh")[14] == approx(6 * 55, 0.1)
    assert drill(plan, 15, 6).summary.critical_unserved_kwh == approx(0, 0.1)


def test_knows_the_end():
    plan = as_given("knows-the-end")
    short, long = drill(plan, 18, 6), drill(plan, 18, 16)
    assert of(short, "battery") == of(long, "battery")[:6] == approx([40] * 6)
    assert long.summary.critical_hours_as_run == approx(12)
    # Announced, the same 6 h leave 240 kWh for four hours of other load.
    assert of(drill(plan, 18, 6, announced=True), "battery") == approx([100] * 4 + [40] * 2)
    sure = drill(planned("knows-the-end", FIXED), 18, 10).summary
    assert (sure.critical_hours_as_run, sure.critical_survival_hours, sure.critical_unserved_kwh) == approx(
        (6, 10, 160)
    )


def test_late_refill():
    hours = as_given("late-refill").tables["survival"]["critical_hours"]
    assert hours[20:].min() >= 40 * 0.95 / 10 - 1e-6


def test_min_down():
    plan = planned("min-down", FIXED | SURE_UNIT)
    assert not any(of(plan, "diesel", "on")[:18]) and plan.summary.cash_cost == approx(290)
    assert plan.summary.indices.critical_eens_kwh == approx(0, 0.5)


def test_off_grid_talks_of_grid():
    first, second = days("off-grid-talks-of-grid", "2023-08-15", 2)
    for plan in (first, second):
        said = [plan.summary.verdict, *(f"{f.cause} {f.consequence} {f.action}" for f in plan.summary.findings)]
        assert not plan.summary.windows and "grid" not in " ".join(said).lower()
        assert critical_shed_kwh(plan) == approx(0)
    # 900 kWh at 30 kW; other load gives way when 24 h of 10 kW, and 6.4% more, are left: after 21.5 h.
    # The plan may shed sooner by what it keeps for its high-load case, but never later.
    assert first.summary.verdict.startswith("At full load the fuel lasts 1.2 days; refill by 2")
    assert at(first, 20) <= first.summary.island.refill_by <= at(first, 21.5)
    assert "fuel_low" in codes(first)


def test_outage_cut_short():
    plan = planned("outage-cut-short", EXACT | SURE_BATTERY | {"islanding.repair_spread": 0})
    last = plan.tables["steps"].iloc[-1]
    assert last["outage_hours"] == 37
    assert last["critical_eens_kwh"] == approx((3700 - 2600) * (1 - 0.1 ** (1 / 13)), 2)
    assert finding(plan, "critical_at_risk").severity == "critical"


def test_planned_after_storm():
    plan = planned("planned-after-storm", EXACT | FIXED | SURE_BATTERY)
    assert plan.tables["steps"]["critical_eens_kwh"][6] == approx(0.5 * 400, 1)


def test_pruned_branches():
    plan = planned("pruned-branches", EXACT | FIXED | SURE_BATTERY)
    assert (plan.summary.cash_cost, plan.summary.other_costs["lost_load"]) == approx((242, 0), 1)


def test_pv_spilled():
    energy = of(planned("pv-spilled", date="2025-06-15"), "b", "energy_kwh")
    assert max(energy) == approx(100) and 85 < energy[-1] < 95


def test_ready_cost():
    summary = as_given("ready-cost").summary
    assert (summary.cash_cost, summary.readiness.cash_cost) == approx((360, 0))


def test_relaxed_generator():
    plan = planned("relaxed-generator", EXACT | FIXED)
    assert plan.tables["steps"]["critical_eens_kwh"][18] == approx(0.5 * 600, 2)


def test_reserve_ignores_uncertainty():
    wide = {"uncertainty.load": 0.3, "uncertainty.pv": 0.4}
    exact, unsure = (
        np.array(of(planned("reserve-ignores-uncertainty", s, min_branch_probability=1), "battery", "reserve_kwh"))
        for s in (EXACT, wide)
    )
    assert exact[0] == approx(400, 0.1) and unsure[0] >= 400 * (1 + 1.28155 * 0.3) - 0.1
    assert (unsure >= exact - 1e-3).all() and (unsure[exact == 0] > 0).any()


def test_ride_through_blacks_out_critical():
    plan = as_given("ride-through-blacks-out-critical")
    assert critical_shed_kwh(plan) == approx(0) and of(plan, "diesel")[:12] == approx([40] * 12)
    assert "ride_through" in codes(plan) and "Announced shutoff" in plan.summary.verdict


def test_second_storm():
    plan = planned("second-storm", EXACT | SURE_BATTERY | {"islanding.repair_spread": 0})
    assert of(plan, "battery", "reserve_kwh")[17] == approx(300)
    assert plan.tables["steps"]["outage_probability"][18] == approx(0.5, 0.01)
    assert drill(plan, 18, 3).summary.unserved_kwh == approx(0)


def test_shutoff_fuel_not_rationed():
    plans = list(days("shutoff-fuel-not-rationed", "2023-08-15", 4))
    assert plans[0].summary.verdict.startswith(
        "The grid will be off (Announced shutoff) from Wed 00:00 until Sat 00:00."
    )
    assert all(one.summary.verdict.startswith("The site is islanded (Announced shutoff) until") for one in plans[1:])
    assert list(map(critical_shed_kwh, plans)) == approx([0] * 4)
    # Other load gets most of the 4,800 − 72 × 40 kWh that can be spared.
    served_kwh = sum(sum(of(one, "diesel")) for one in plans)
    assert 4600 < served_kwh <= 4800 + 1e-3


def test_storm_after_midnight():
    plan = planned("storm-after-midnight", EXACT | FIXED | {"islanding.gust_rates": [[33, 0.25]]})
    assert "later the grid may fail between Thu 00:00 and Thu 04:00 (63% chance)" in plan.summary.verdict
    assert of(plan, "diesel", "energy_kwh")[-1] == approx(900, 1)


@pytest.mark.parametrize("ride_through", [0, 12])
def test_ten_second_start(ride_through):
    plan = planned("ten-second-start", {"islanding.ride_through_hours": ride_through})
    assert "has a break of 10 s, then lasts at least 168 h" in plan.summary.verdict
    assert not any(of(plan, "diesel", "on")) and not {"black_start", "ride_through"} & codes(plan)
    summary = drill(plan, 12, 4).summary
    assert summary.survives and summary.critical_unserved_kwh == approx(40 * 10 / 3600)
