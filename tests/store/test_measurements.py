import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.errors import InputError
from engine.site.state import State
from engine.store import measured
from engine.store.actuals import Metered, as_frame, read_actuals
from engine.store.screening import Report, parse_report
from tests.store.handmade import HOUR, START, plan, site


def test_partial_readings_merge_and_an_island_lasts_until_withdrawn(store):
    def report(minutes, **fields):
        store.save_state(State(**fields), "scada", site(), START + minutes * HOUR / 60)

    report(0, islanded=True, energy_kwh={"store": 50, "diesel": 400})
    for minute in range(1, 6):
        report(minute, energy_kwh={"store": 50 - minute})
    report(6, time=START, energy_kwh={"store": 199})
    state = store.state()
    assert (state.energy_kwh, state.islanded, state.origin) == ({"store": 45, "diesel": 400}, True, "measured")
    assert len(store.readings()) == 2
    report(7, islanded=False)
    assert not store.state().islanded and len(store.record()) == 8


@given(st.lists(st.tuples(st.integers(0, 5), st.dictionaries(st.sampled_from("abc"), st.integers(0, 9), min_size=1))))
def test_dropping_replaced_readings_never_changes_the_newest_values(reports):
    kept, newest = [], {}
    for hour, values in reports:
        kept = measured.still_counting([*kept, State(time=START + hour * HOUR, energy_kwh=values)])
        newest |= {name: (hour, kwh) for name, kwh in values.items() if hour >= newest.get(name, (0,))[0]}
    assert (measured.merged(kept) or State()).energy_kwh == {name: kwh for name, (_, kwh) in newest.items()}
    assert len(kept) <= 3


@pytest.mark.parametrize(
    ("text", "said"),
    [
        ('{"energy_kwh": {"stor": 1}}', "energy_kwh.stor.*It has: store, diesel"),
        ('{"energy_kwh": {"store": 201}}', "at most 200 kWh"),
        ('{"energy_kwh": {"store": true}}', "energy_kwh.store"),
        ('{"energy_kwh": {"store": NaN}}', "energy_kwh.store"),
        ('{"energy_kwh": {"store": -1}}', "energy_kwh.store"),
        ('{"generators": {"diesel": {"on": true, "p_kw": 50000}}}', "rated 50 kW"),
        ('{"vehicles": {"bus": {"energy_kwh": 5}}}', "visitor"),
        ('{"vehicles": {"van": {"energy_kwh": 61}}}', "at most 60 kWh"),
        ('{"islanded": false, "time": "2021-03-11T07:00:00Z"}', "future"),
        ('{"islanded": false, "time": "2021-03-11T06:00:00"}', "timezone"),
        ('{"islanded_until": "2021-03-12T00:00:00Z"}', "islanded to be true"),
        ("{}", "no value"),
        ("{", "Invalid JSON"),
    ],
)
def test_a_reading_that_cannot_be_true_is_refused(store, text, said):
    with pytest.raises(InputError, match=said):
        store.report(parse_report(text), "ann", site(), START)
    assert not store.folder.exists()


@pytest.mark.parametrize(
    ("beside", "kwh", "asked"),
    [
        ('"energy_kwh": {"store": 200.3}', {"store": 200}, 0),
        ('"energy_kwh": {"stor": 1, "diesel": 9}', {"diesel": 9}, 1),
        ('"energy_kwh": {"store": 200000, "diesel": "9"}', {}, 2),
        ('"time": "2021-03-12T06:00:00Z"', {}, 1),
        ('"time": "2021-03-11T06:00:00"', {}, 1),
        ('"islanded_until": "2021-03-11T05:00:00Z"', {}, 1),
        ('"soc": 4', {}, 1),
    ],
)
def test_word_of_an_island_is_kept_whatever_is_wrong_beside_it(store, beside, kwh, asked):
    kept = store.report(parse_report(f'{{"islanded": true, {beside}}}'), "scada", site(), START)
    assert measured.islanded(store.readings(START), START) == (True, None) and store.state().energy_kwh == kwh
    assert len(kept.questions) == len(store.measurements.questions(START)) == asked


def test_a_slip_of_the_unit_is_questioned_and_never_counted_as_more(store):
    sent = State(energy_kwh={"diesel": 100_000, "store": 0.8}, month_peak_kw=135_000)
    store.save_state(sent, "scada", site(), START)
    assert (store.state().energy_kwh, store.state().month_peak_kw) == ({"store": 0.8}, None)
    places = {"energy_kwh.diesel", "energy_kwh.store", "month_peak_kw"}
    assert {question.place for question in store.measurements.questions(START)} == places
    store.save_state(State(energy_kwh={"diesel": 100, "store": 160}, month_peak_kw=135), "scada", site(), START)
    assert not store.measurements.questions(START)


def test_a_reading_from_a_clock_that_jumped_outranks_nothing(store):
    store.save_state(State(islanded=False, energy_kwh={"store": 190}), "scada", site(), START + 24 * HOUR)
    store.save_state(State(islanded=True, energy_kwh={"store": 40}), "scada", site(), START)
    for now in (START, START + 25 * HOUR):
        assert (store.state(now).islanded, store.state(now).energy_kwh) == (True, {"store": 40})
    assert "future" in store.measurements.questions(START)[0].text


def test_readings_crowd_neither_the_record_nor_the_state(store):
    store.save(plan())
    store.approve("p1", "ann", START)
    for number in range(40):
        now = START + number * HOUR / 6
        visitor = {"energy_kwh": 5, "lot": "yard", "departure": now + HOUR / 2, "departure_kwh": 9, "capacity_kwh": 50}
        store.save_state(State(vehicles={f"car {number}": visitor}), "scada", site(), now)
    assert sorted(store.state().vehicles) == ["car 37", "car 38", "car 39"]
    assert "approved" in [act.action for act in store.record(20)]


def test_a_file_that_a_reader_holds_open_is_replaced_a_moment_later(store, monkeypatch):
    store.save_state(State(islanded=False), "scada", site(), START)
    refusals, replace = [PermissionError(13, "Access is denied")] * 2, os.replace

    def as_on_windows(*paths):
        if refusals:
            raise refusals.pop()
        replace(*paths)

    monkeypatch.setattr(os, "replace", as_on_windows)
    store.save_state(State(islanded=True), "scada", site(), START)
    assert store.state().islanded and not refusals


def metered(start, step, **columns):
    count = len(next(iter(columns.values())))
    return pd.DataFrame({"time": pd.date_range(start, periods=count, freq=step), **columns})


def test_plan_against_actual_averages_whole_steps_only(store):
    store.save(plan())
    load = [100, 110, 120, 130, 80, 80, np.nan, 80, 90, 90, 90, 90]
    price = [60, *[np.nan] * 3, 40, *[np.nan] * 7]
    assert store.save_actuals(metered(START, "15min", load_kw=load, price_per_mwh=price), "meter") == 11
    store.save_actuals(metered(START + HOUR, "h", grid_kw=[1.0]), "meter")
    store.save_actuals(metered(START + HOUR, "h", grid_kw=[100.0]), "meter")
    table = store.plan_against_actual("p1")
    found = [((row.time - START) / HOUR, row.quantity, row.planned, row.actual) for row in table.itertuples()]
    assert found == [
        (1, "grid_kw", 97.4, 100),
        (0, "load_kw", 100, 115),
        (2, "load_kw", 100, 90),
        (0, "price_per_mwh", 50, 60),
        (1, "price_per_mwh", 50, 40),
    ]
    assert table["error"].tolist() == pytest.approx([2.6, 15, -10, 10, -10])


def test_lone_readings_add_up_to_a_step(store):
    store.save(plan())
    for quarter, kw in enumerate([100.0, 100, 100, 140]):
        store.save_actuals(metered(START + quarter * HOUR / 4, "h", load_kw=[kw]), "meter")
    assert store.plan_against_actual("p1")["actual"].tolist() == [110]


def test_forecast_error_is_that_of_each_morning_plan_across_a_month_end(store):
    first = pd.Timestamp("2021-03-31T06:00Z")
    store.save(plan("early", first - HOUR, hours=40))
    store.save(plan("day1", first, hours=40, kind="morning"))
    store.save(plan("day2", first + 24 * HOUR, hours=40, kind="morning"))
    store.save_actuals(metered(first, "h", load_kw=[110.0, 94] * 12 + [70] * 2, pv_kw=[10.0] * 26), "meter")
    errors = store.forecast_errors().set_index(["plan", "quantity"])[["hours", "mean_actual", "bias", "mae"]]
    assert {key: list(row) for key, row in errors.iterrows()} == {
        ("day1", "load_kw"): [24, 102, 2, 8],
        ("day1", "pv_kw"): [24, 10, 0, 0],
        ("day2", "load_kw"): [2, 70, -30, 30],
        ("day2", "pv_kw"): [2, 10, 0, 0],
    }


@pytest.mark.parametrize(
    ("rows", "said"),
    [
        ([{"time": "2021-03-11T06:00:00Z", "load_kw": kw} for kw in (1, 2)], "two different values"),
        ([{"time": "2121-03-11T06:00:00Z", "load_kw": 1}], "future"),
        ([], "no value"),
    ],
)
def test_bad_actuals_are_refused(store, rows, said):
    with pytest.raises(InputError, match=said):
        store.save_actuals(as_frame([Metered(**row) for row in rows]), "meter")
    assert not store.folder.exists()


def test_actuals_from_a_spreadsheets_csv(tmp_path):
    path = tmp_path / "meter.csv"
    path.write_text("Time;Load (kW);Remarks\n2021-03-11 07:00;1,5;read at 7\n2021-03-11 08:00;2,5;\n")
    assert read_actuals(path, "Europe/Amsterdam").values.tolist() == [[START, 1.5], [START + HOUR, 2.5]]
    path.write_text("time,load_mw\n2021-03-11 07:00,1\n")
    with pytest.raises(InputError, match="load_mw"):
        read_actuals(path, "UTC")


@pytest.mark.parametrize(("kwh", "questioned"), [(109, False), (111, True)])
def test_a_level_that_leaps_on_the_link_is_questioned_until_someone_reports_it(store, kwh, questioned):
    def asked(hours, level, unattended=True):
        now = START + hours * HOUR
        store.report(Report(State(energy_kwh={"store": level})), "someone", site(), now, unattended)
        return ["faster than it can charge" in one.text for one in store.measurements.questions(now)]

    # 60 kWh, a tenth of an hour at 100 kW, and a fifth of 200 kWh make 110.
    assert not asked(0, 60)
    assert asked(0.1, kwh) == asked(0.2, kwh - 5) == [True] * questioned
    assert not asked(0.3, 50, unattended=False)


@pytest.mark.parametrize(
    ("sent", "counted"),
    [
        ({0: 40, 0.01: 190, 0.2: 180}, 30),
        ({0: 40, 0.01: 190, 0.02: 40}, 40),
        ({0: 100, 0.01: 0, 0.02: 100}, 100),
        ({0: 100, 0.01: 0, 0.02: 200}, 100),
        ({0: 100, 0.01: 0, 0.3: 0, 0.31: 100}, 0),
        ({0: 40, 0.01: 190, 0.02: "works", 0.03: 190}, 190),
        ({0: 40, 0.01: 190, 25: 190}, 190),
        ({0: 40, 0.01: 190, 0.02: "island", 25: 190}, 40),
    ],
)
def test_what_a_battery_gains_by_a_leap_is_not_counted_but_a_tank_may_be_refilled(store, sent, counted):
    for hours, kwh in sent.items():
        now = START + hours * HOUR
        if kwh == "works":
            store.devices.vouch("store", now)
        else:
            levels = {"store": kwh, "diesel": 500 if hours else 50}
            reading = State(islanded=True) if kwh == "island" else State(energy_kwh=levels)
            store.report(Report(reading), "link", site(), now, True)
    assert store.state(now).energy_kwh == {"store": counted, "diesel": 500}
    assert bool(store.measurements.questions(now)) == (counted < kwh)
