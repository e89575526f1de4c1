"""The peak that a plan aims at, and what it reports. June 2021 begins on a Tuesday and has 22 weekdays."""

from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engine import Store, make_bill, make_forecast, make_plan
from engine.forecast.peaks import Peaks
from engine.jobs.starting import starting_state
from engine.jobs.tasks import what_if
from engine.model.data import PlanData
from engine.site.state import State
from tests.cases.checks import approx, chain, finding, lot
from tests.cases.small import START, at, battery, codes, forecast, generator, of, plan, site, stay

DAY = 96


def metered(tmp_path, kw, settings=None, charge=10, includes=None, columns=None, **tables):
    """A site whose file has these quarter hours from 1 June."""
    times = pd.date_range(START, periods=len(kw), freq="15min", name="time")
    pd.DataFrame({"load_kw": kw, **(columns or {})}, times).to_csv(tmp_path / "meter.csv")
    settings = {"tariff": {}} | (settings or {})
    settings["tariff"] = {"price_per_mwh": 100} | settings["tariff"]
    load = {"file": str(tmp_path / "meter.csv"), "includes": includes}
    return site({"grid": {"demand_charge_per_kw": charge}, "sources": {"load": load}} | settings, **tables)


def weekday_evenings(kw, days=31):
    """100 kW, but for two hours on weekdays."""
    times = pd.date_range(START, periods=days * DAY, freq="15min")
    return np.where((times.day_of_week < 5) & times.hour.isin([18, 19]), kw, 100.0)


def target_kw(one, date):
    return PlanData(one, make_forecast(one, date), State()).targets.kw.tolist()


def test_a_quiet_sunday_aims_at_what_the_weekdays_can_be_held_to(tmp_path):
    one = metered(tmp_path, weekday_evenings(200), includes=[], batteries=[battery(capacity_kwh=60, power_kw=200)])
    assert target_kw(one, "2021-06-06") == approx([170])


@pytest.mark.parametrize(("charge", "date", "kw"), [(8, "06-01", 200), (10, "06-01", 100), (8, "06-28", 100)])
def test_a_generator_shaves_only_if_that_pays_on_all_the_days_that_are_left(tmp_path, charge, date, kw):
    # A kW less takes 2 h on each weekday at 0.20 more: 8.80 for the whole month, and 1.20 for its last three days.
    one = metered(tmp_path, weekday_evenings(200), charge=charge, includes=[], generators=[generator()])
    assert target_kw(one, f"2021-{date}") == approx([kw])


def test_energy_that_the_ride_through_holds_shaves_no_peak(tmp_path):
    # An hour of critical load is 20 kWh after the peak, so 40 of the 60 kWh are free for its two hours.
    store, rule = battery(capacity_kwh=60, power_kw=200, initial_soc=1), {"islanding": {"ride_through_hours": 1}}
    one = metered(tmp_path, weekday_evenings(200), rule, includes=[], batteries=[store], critical_kw=20)
    assert target_kw(one, "2021-06-01") == approx([180])


def test_a_charge_whose_hours_are_over_keeps_its_peak(tmp_path):
    periods = [{"dates": ["2021-06-02"], "demand_charge_per_kw": 5}]
    one = metered(
        tmp_path, weekday_evenings(200), {"tariff": {"periods": periods}}, 0, ["batteries"], batteries=[battery()]
    )
    (peak,) = make_plan(one, make_forecast(one, "2021-06-30"), method="deterministic").summary.peaks
    assert (peak.target_kw, peak.planned_kw, peak.added_cost) == (200, None, 0)


def test_a_tank_is_spread_over_the_month(tmp_path):
    one = metered(tmp_path, weekday_evenings(200), charge=50, includes=[], generators=[generator(fuel_kwh=440)])
    assert target_kw(one, "2021-06-01") == approx([190])


def test_a_battery_is_left_with_what_the_next_morning_needs(tmp_path):
    kw = np.full(31 * DAY, 100.0)
    kw[DAY : DAY + 4] = 150
    one = metered(
        tmp_path, kw, {"tariff": {"billing_minutes": 60}}, includes=[], batteries=[battery(wear_per_kwh=0.05)]
    )
    result = make_plan(one, make_forecast(one, "2021-06-01"), method="deterministic")
    # 2 kW more for 24 h store the 48 kWh that bring 150 kW down to 102.
    assert of(result, "grid") == approx([102] * 24) and of(result, "battery", "energy_kwh")[-1] == approx(48)


def test_the_feeders_losses_are_in_the_target_so_no_fuel_is_burnt_against_them():
    feeder = chain({}, {"load_kw": 100}, r_ohm=40)
    one = site({"grid": {"demand_charge_per_kw": 25}}, generators=[generator(bus="b", q_max_kvar=0)], **feeder)
    result = plan(one, forecast([100] * 24))
    assert of(result, "diesel") == approx([0] * 24)
    assert max(of(result, "grid")) <= result.summary.peaks[0].target_kw < 105


def test_a_vehicle_that_is_there_for_a_quarter_of_an_hour_is_charged_and_billed_for_that_quarter():
    one = site({"grid": {"demand_charge_per_kw": 50, "month_peak_kw": 100}}, lots=[lot()])
    result = plan(one, forecast([100] * 2, stays=[stay(0.75, 1, 0, 2)]))
    assert result.tables["stays"]["short_kwh"].sum() == 0 and "peak_unplanned" not in codes(result)
    assert result.summary.cash_costs["demand_charge"] == approx(50 * 8)


@pytest.mark.parametrize(
    ("includes", "columns", "state", "known"),
    [
        (["batteries"], None, State(month_peak_kw=120), (200, "meter")),
        (["batteries"], None, State(month_peak_kw=220), (220, "state")),
        ([], {"batteries_kw": 30}, State(), (170, "meter")),
        ([], None, State(), (150, "unknown")),
        (None, None, State(), (200, "readings")),
        (None, None, State(month_peak_kw=160), (160, "state")),
    ],
)
def test_the_loads_own_peak_is_not_taken_for_the_meters(tmp_path, includes, columns, state, known):
    one = metered(tmp_path, weekday_evenings(200, 9), includes=includes, columns=columns, batteries=[battery()])
    assert Peaks(one, make_forecast(one, "2021-06-09"), state).so_far == [known]


def test_the_billing_day_begins_a_new_peak(tmp_path):
    one = metered(tmp_path, weekday_evenings(200, 9), {"tariff": {"billing_day": 5}})
    assert Peaks(one, make_forecast(one, "2021-06-07"), State()).so_far == [(100, "meter")]


@pytest.mark.parametrize(("seed", "step", "billed"), [(0, 60, 15), (1, 15, 60), (2, 30, 30)])
def test_a_plan_costs_what_it_adds_to_the_bill(tmp_path, seed, step, billed):
    rng = np.random.default_rng(seed)
    kw = rng.uniform(80, 120, 4 * DAY) + np.repeat([0, 0, 60, 0], DAY)
    evening = {"start": "17:00", "end": "21:00", "price_per_mwh": 180, "demand_charge_per_kw": 20}
    tariff = {"vat": 0.2, "billing_minutes": billed, "periods": [evening | {"demand_tiers": [[125, 12]]}]}
    settings = {"step_minutes": step, "tariff": tariff}
    one = metered(tmp_path, kw, settings, includes=["batteries"], batteries=[battery(power_kw=20)])
    result = make_plan(one, make_forecast(one, "2021-06-03"), method="deterministic")
    assert "peak_unplanned" not in codes(result) and result.summary.cash_costs["demand_charge"] > 0

    def total(kw):
        return make_bill(metered(tmp_path, kw, settings), "2021-06").total

    drawn_kw = kw[2 * DAY : 3 * DAY] - np.repeat(of(result, "battery"), step // 15)
    assert result.summary.cash_cost == approx(total(np.r_[kw[: 2 * DAY], drawn_kw]) - total(kw[: 2 * DAY]))


def test_peaks_outlive_the_store_and_a_report_raises_them(tmp_path):
    periods = [{"name": "evening", "start": "18:00", "end": "20:00", "demand_charge_per_kw": 5}]
    one = metered(tmp_path, weekday_evenings(200, 9), {"tariff": {"periods": periods}})
    store, first = Store(tmp_path / "store"), make_plan(one, make_forecast(one, "2021-06-02"), now=at(24))
    store.save(first)
    dearer = store.load(what_if(store, first.id, {"adjust.load_scale": 1.1}, "me", at(25)))
    assert dearer.summary.cash_costs["demand_charge"] == approx(20 * 15)

    store.save_state(State(time=at(47), period_peaks_kw={"evening": 230}), "meter", one, at(47))
    blind = replace(make_forecast(one, "2021-06-03"), quarters=pd.DataFrame())
    state = starting_state(one, store, blind, at(48))
    assert (state.month_peak_kw, state.period_peaks_kw) == (approx(200), {"evening": 230})


@pytest.mark.parametrize(("fuel_kwh", "kw"), [(2000, 200), (4500, 100)])
def test_a_generator_is_not_counted_on_for_a_peak_that_its_fuel_cannot_hold(tmp_path, fuel_kwh, kw):
    # Any shaving takes 44 h at 60 kW or more, which is 2,640 kWh. All of it takes 4,400.
    unit = generator(p_min_kw=60, fuel_kwh=fuel_kwh)
    one = metered(tmp_path, weekday_evenings(200), charge=20, includes=[], generators=[unit])
    assert target_kw(one, "2021-06-01") == approx([kw])


@pytest.mark.parametrize(
    ("fields", "kw"),
    [
        ({"start_cost": 5}, 100),
        ({"start_cost": 6}, 200),
        ({"stop_cost": 6}, 200),
        ({"p_min_kw": 20, "min_up_hours": 3}, 100),
        ({"p_min_kw": 20, "min_up_hours": 4}, 200),
        ({"p_max_kw": 400, "p_min_kw": 120}, 200),
        ({"p_max_kw": 400, "running_cost_per_h": 3}, 200),
    ],
)
def test_a_peak_must_pay_for_all_that_running_a_generator_takes(tmp_path, fields, kw):
    # 100 kW less saves 1,000 and its energy costs 880 more, which leaves 5.45 for each of the 22 evenings.
    # Another hour at 20 kW costs 4, and two hours of 20 kW too many cost 8.
    one = metered(tmp_path, weekday_evenings(200), includes=[], generators=[generator(**fields)])
    assert target_kw(one, "2021-06-01") == approx([kw])


def test_a_generator_with_dear_starts_still_shaves_the_one_evening_that_stands_out(tmp_path):
    kw = weekday_evenings(150)
    kw[:DAY] = weekday_evenings(200, 1)
    one = metered(tmp_path, kw, includes=[], generators=[generator(start_cost=10)])
    assert target_kw(one, "2021-06-01") == approx([150])


@pytest.mark.parametrize(("fuel_kwh", "kw"), [(None, 140), (1000, 200)])
def test_hours_in_which_a_unit_must_run_lower_the_target_while_its_fuel_lasts(tmp_path, fuel_kwh, kw):
    unit = generator(must_run_start="17:00", must_run_end="21:00", must_run_kw=60, fuel_kwh=fuel_kwh)
    one = metered(tmp_path, weekday_evenings(200), charge=1, includes=[], generators=[unit])
    assert target_kw(one, "2021-06-01") == approx([kw])


@pytest.mark.parametrize(("fuel_kwh", "warned"), [(5000, True), (20000, False)])
def test_a_target_that_takes_much_of_a_tank_is_a_warning(tmp_path, fuel_kwh, warned):
    one = metered(tmp_path, weekday_evenings(200), charge=20, includes=[], generators=[generator(fuel_kwh=fuel_kwh)])
    result = make_plan(one, make_forecast(one, "2021-06-01"), method="deterministic")
    assert ("peak_needs_fuel" in codes(result)) == warned
    if warned:
        found = finding(result, "peak_needs_fuel")
        assert found.severity == "warning" and "4,400 kWh" in found.cause


@pytest.mark.parametrize(
    ("date", "includes", "stated_kw", "warned"),
    [
        ("01", [], 150, True),
        ("03", ["batteries"], 300, True),
        ("03", ["batteries"], 205, False),
        ("03", [], 300, False),
    ],
)
def test_a_stated_peak_that_the_month_has_not_reached_is_a_warning(tmp_path, date, includes, stated_kw, warned):
    grid = {"grid": {"demand_charge_per_kw": 10, "month_peak_kw": stated_kw}}
    one = metered(tmp_path, weekday_evenings(200), grid, includes=includes, batteries=[battery()])
    result = make_plan(one, make_forecast(one, f"2021-06-{date}"), method="deterministic")
    assert ("peak_overstated" in codes(result)) == warned
