"""The starting state follows the plan that was in force."""

from pathlib import Path

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.assets.generator import Generator
from engine.jobs.course import Course
from engine.jobs.fit import fit
from engine.jobs.notices import due_notices
from engine.jobs.set_points import survival_now
from engine.jobs.tasks import plan_now
from engine.site.loading import load_site
from engine.site.mqtt import Mqtt
from engine.site.overrides import apply_overrides
from engine.site.state import State
from engine.store import Store
from engine.store.screening import Report
from tests.store.handmade import HOUR, START, at, plan, site


def ramp(plan_id, kwh_an_hour, **options):
    """A plan whose battery starts at 100 kWh, and moves at this rate between 20 and 200."""
    made = plan(plan_id, **options)
    rows = made.tables["devices"]["device"] == "store"
    made.tables["devices"].loc[rows, "energy_kwh"] = np.clip(100 + kwh_an_hour * np.arange(1, rows.sum() + 1), 20, 200)
    return made


def level_kwh(store, hours, described=None):
    now = (START + hours * HOUR).to_pydatetime()
    return Course(described or site(), store, now, now).levels()["store"].kwh


def test_a_reading_is_moved_on_to_the_plans_start(tmp_path):
    described, store = load_site(Path(__file__).with_name("reading-before-step")), Store(tmp_path)
    first = plan_now(described, store, date="2025-01-15")
    assert first.tables["devices"].query("device == 'b'")["p_kw"].iloc[-1] == pytest.approx(80, abs=0.1)
    store.approve(first.id, "ann")
    store.save_state(State(time=at("2025-01-15 23:05"), energy_kwh={"b": 93}), "ann", described)
    second = plan_now(described, store, date="2025-01-16")
    assert second.state.energy_kwh["b"] == pytest.approx(93 - 80 / 0.95 * 55 / 60, abs=0.1)
    assert second.tables["survival"]["critical_hours"].iloc[0] <= 0.56


@pytest.mark.parametrize("read", [True, False])
def test_a_corrected_consumption_adds_no_fuel_to_the_tank(tmp_path, read):
    described, store = load_site(Path(__file__).with_name("reading-before-step")), Store(tmp_path)

    def burning(litres_per_h):
        unit = {"name": "diesel", "bus": described.grid_bus, "p_max_kw": 50, "cost_per_kwh": 1, "fuel_litres": 900}
        unit |= {"full_load_litres_per_h": litres_per_h, "half_load_litres_per_h": litres_per_h / 2}
        return described.model_copy(update={"generators": (Generator(**unit),)})

    store.report(Report(State(fuel_litres={"diesel": 40})), "ann", burning(10), at("2025-01-14 23:30"))
    store.approve(plan_now(burning(10), store, date="2025-01-15").id, "ann")
    now = at("2025-01-15 09:00")
    if read:
        store.report(Report(State(fuel_litres={"diesel": 40})), "ann", burning(10), now)
    # 40 L make 200 kWh at 0.2 L each, and 100 at 0.4.
    levels = [Course(burning(rate), store, now, now).levels()["diesel"].kwh for rate in (10, 20)]
    assert levels == pytest.approx([200, 100])


def test_a_plan_counts_only_from_its_approval(tmp_path):
    store = Store(tmp_path)
    store.save(ramp("calm", -10))
    store.approve("calm", "ann", START)
    store.save(ramp("storm", 20, created=START))
    assert level_kwh(store, 3) == pytest.approx(70)
    store.approve("storm", "ann", START + 3 * HOUR)
    assert level_kwh(store, 4) == pytest.approx(90)


def test_an_island_that_no_plan_covers_is_taken_to_drain_the_store(tmp_path):
    store = Store(tmp_path)
    store.save(ramp("calm", 20))
    store.approve("calm", "ann", START)
    store.save_state(State(islanded=True), "scada", site(), START + HOUR)
    assert level_kwh(store, 1.5) == pytest.approx(120 - 100 / 0.95 / 2)


def test_charging_is_not_counted_while_the_link_carries_no_set_points(tmp_path):
    store = Store(tmp_path)
    store.save(ramp("storm", 20))
    store.approve("storm", "ann", START)
    store.set_status(link_gaps=((START + HOUR, START + 2.5 * HOUR),))
    assert level_kwh(store, 4, site().with_settings(mqtt=Mqtt(host="broker"))) == pytest.approx(150)
    assert level_kwh(store, 4) == pytest.approx(180)


def test_missing_fuel_is_a_shortfall_even_on_a_calm_day(tmp_path):
    store, made = Store(tmp_path), plan(windows=[])
    devices = made.tables["devices"]
    tank = devices[devices["device"] == "store"].assign(device="diesel", energy_kwh=500.0, reserve_kwh=0.0)
    made.tables["devices"] = pd.concat([devices, tank], ignore_index=True)
    store.save(made)
    store.approve("p1", "ann", START)
    store.save_state(State(energy_kwh={"diesel": 50}), "scada", site(), START + HOUR)
    (told,) = (one for one in due_notices(site().settings, store, START + HOUR) if one.kind == "reserve_short")
    assert told.body.startswith("diesel holds 50 kWh, where plan p1 expects 500.")


@settings(max_examples=10)
@given(kwh=st.floats(20, 200), rate=st.integers(-30, 30), minutes=st.integers(1, 55))
def test_survival_shown_never_exceeds_the_plans_in_proportion_to_the_charge(tmp_path_factory, kwh, rate, minutes):
    store, now = Store(tmp_path_factory.mktemp("store")), (START + minutes * HOUR / 60).to_pydatetime()
    store.save(ramp("p1", rate, hours=6))
    store.approve("p1", "ann", START)
    store.save_state(State(energy_kwh={"store": kwh}), "scada", site(), now)
    hours, usable_kwh = survival_now(store, fit(store, now), now), 80 + rate * minutes / 60
    assert hours <= 6 * min((kwh - 20) / usable_kwh, 1) + 0.002 if hours is not None else kwh - 20 < usable_kwh


@pytest.mark.parametrize(("read_kwh", "counts"), [(25, True), (90, False)])
def test_an_old_reading_with_no_plan_counts_where_it_is_under_the_sites_tables(tmp_path, read_kwh, counts):
    described, store = load_site(Path(__file__).with_name("reading-before-step")), Store(tmp_path)
    described = apply_overrides(described, {"batteries.b.initial_soc": 0.5})
    store.save_state(State(time=at("2025-01-15 20:00"), energy_kwh={"b": read_kwh}), "ann", described)
    made = plan_now(described, store, date="2025-01-16")
    assert made.state.energy_kwh == ({"b": read_kwh} if counts else {})
    assert ("state_old" in {finding.code for finding in made.summary.findings}) == counts
