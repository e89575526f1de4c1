"""A kind that one file adds is read, planned, drilled, stored and exported."""

import pandas as pd
import pytest

import engine
from engine.assess.carry import state_at
from engine.assets import KINDS
from tests.assets.hydro import Hydro
from tests.cases.checks import approx
from tests.cases.small import at, forecast, of

FILES = {
    "site.toml": 'name = "Mill"\ntimezone = "UTC"\nlatitude = 50\nlongitude = 5\n',
    "buses.csv": "bus,kv,load_kw,critical_kw\nmill,0.4,100,50\n",
    "batteries.csv": "name,bus,capacity_kwh,power_kw,min_soc,initial_soc,discharge_efficiency,grid_forming,"
    "wear_per_kwh\nbattery,mill,120,100,0,1,1,true,1\n",
    "hydro.csv": "name,bus,rated_kw,stream_kw,pond_kwh,fee_per_kwh\nwheel,mill,50,10,45,0.01\n",
}


@pytest.fixture
def folder(tmp_path):
    for name, text in FILES.items():
        (tmp_path / name).write_text(text)
    KINDS.append(Hydro())
    yield tmp_path
    KINDS.pop()


def test_a_kind_from_one_file(folder):
    plan = engine.make_plan(engine.load_site(folder), forecast([50, 300, 200]), method="deterministic")
    # 75 kWh of water in all: 50 in the dearest hour and the rest in the next.
    assert of(plan, "wheel") == approx([0, 50, 25]) and of(plan, "wheel", "energy_kwh") == approx([55, 15, 0])
    assert plan.summary.cash_costs == approx({"import": 5 + 15 + 15, "water": 0.75})
    assert state_at(plan, at(2)).energy_kwh["wheel"] == approx(15)

    # The stream gives 10 of the 50 critical kW, and the battery the rest.
    drill = engine.run_drill(plan, engine.Event(start=at(0), hours=4))
    assert drill.summary.critical_survival_hours == approx(3) and of(drill, "wheel")[:3] == approx([10] * 3)
    without = engine.run_drill(plan, engine.Event(start=at(0), hours=4, without=("wheel",)))
    assert without.summary.critical_survival_hours == approx(2.4)

    store = engine.Store(folder / "daybreak-store")
    store.save(plan)
    assert engine.Store(store.folder).load(plan.id).site.table("hydro") == plan.site.table("hydro")
    for kind, name in (("csv", "out"), ("xlsx", "plan.xlsx"), ("briefing", "plan.html")):
        engine.export_plan(store, plan.id, kind, folder / name)
    devices = pd.read_csv(folder / "out" / "devices.csv")
    assert devices.query("kind == 'hydro'")["p_kw"].tolist() == approx([0, 50, 25])


def test_its_table_is_checked_like_any_other(folder):
    (folder / "hydro.csv").write_text("name,bus,rated_kw,stream_kw,pond_kwh\nbattery,mil,-5,10,45\n")
    with pytest.raises(engine.InputError) as refused:
        engine.load_site(folder)
    places = {problem.place for problem in refused.value.problems if problem.file == "hydro.csv"}
    assert places == {f"row 2, column {name}" for name in ("name", "bus", "rated_kw")}
