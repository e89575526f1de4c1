"""Writes tests/store/format-1: a site and a store that every later release must open.

Run as `python -m tests.store.make_format_1`. Once format 1 is released, never again: the files are the promise.
"""

import json
import shutil
from datetime import UTC, datetime
from pathlib import Path

import pandas as pd

from engine.assess.event import Event
from engine.jobs.tasks import plan_now
from engine.site.loading import load_site
from engine.site.state import State
from engine.store import Store
from engine.store.format import FORMAT

FOLDER = Path(__file__).with_name("format-1")
NOW = datetime(2021, 3, 10, 22, 50, tzinfo=UTC)
SITE = {
    "site.toml": """format_version = 1
name = "Format 1"
timezone = "Europe/Amsterdam"
latitude = 52.0
longitude = 5.0

[grid]
trades = true
import_limit_kw = 400

[sources]
example = "storm"

[[tariff.periods]]
start = 17:00:00
end = 21:00:00
import_adder_per_mwh = 40

[islanding]
survival_hours = 6

[schedule]
run_at = 05:30:00
""",
    "buses.csv": "bus,kv,load_kw,load_kvar,critical_kw\n1,11,0,0,0\n2,11,80,20,30\n3,11,40,10,0\n",
    "lines.csv": "line,from_bus,to_bus,r_ohm,x_ohm,rating_kva,normally_open\na,1,2,1,0.8,500,false\nb,2,3,2,1,,false\n",
    "generators.csv": "name,bus,p_max_kw,p_min_kw,cost_per_kwh,fuel_kwh\ndiesel,2,60,15,0.4,300\n",
    "batteries.csv": "name,bus,capacity_kwh,power_kw,grid_forming\nstore,2,200,80,true\n",
    "springs.csv": "name,bus,capacity_kwh,power_kw,series_voltage_pu\nspring,3,20,10,0.05\n",
    "lots.csv": "name,bus,v2g\nyard,3,true\n",
    "vehicles.csv": "vehicle,lot,arrival,departure,capacity_kwh,arrival_kwh,departure_kwh\n"
    "van,yard,08:00,17:00,60,20,45\n",
    "pv.csv": "name,bus,peak_kw\nroof,3,40\n",
    "wind.csv": "name,bus,rated_kw\nmill,3,20\n",
    "shiftable_loads.csv": "name,bus\ncooling,2\n",
    "elastic_loads.csv": "name,bus,energy_kwh,max_kw,start,end\npump,2,20,10,01:00,06:00\n",
    "outages.csv": "what,start,end,reason\nmill,2021-03-11T08:00:00Z,2021-03-11T10:00:00Z,Service\n",
}


def digest(table):
    """A table's columns, rows and sums, taken from the plan in memory and not from what was stored."""
    sums = table.select_dtypes(["number", "bool"]).sum()
    return {"columns": list(table), "rows": len(table), "sums": {name: float(total) for name, total in sums.items()}}


def main():
    assert FORMAT == 1, "this release no longer writes format 1"
    shutil.rmtree(FOLDER, ignore_errors=True)
    (FOLDER / "site").mkdir(parents=True)
    # Git must not change line endings, which would break the digests.
    (FOLDER / ".gitattributes").write_text("* -text\n")
    for name, text in SITE.items():
        (FOLDER / "site" / name).write_text(text)
    site, store = load_site(FOLDER / "site"), Store(FOLDER / "store")
    store.save_state(State(energy_kwh={"store": 120.0}), "meter", site, NOW)
    plan = plan_now(site, store, date="2021-03-11", now=NOW)
    store.approve(plan.id, "operator", NOW)
    store.save_drill("Afternoon", Event(start=datetime(2021, 3, 11, 14, tzinfo=UTC), hours=3), "operator", "UTC")
    store.save_actuals(pd.DataFrame({"time": plan.forecast.times[:2], "load_kw": [70.0, 65.0]}), "meter")
    store.save_study("sweep", "one", {"key": "adjust.load_scale"}, {"points": pd.DataFrame({"value": [1.0, 1.1]})})
    for transient in ("locks", "staging", "feeds"):
        shutil.rmtree(store.folder / transient, ignore_errors=True)
    inputs = {f"forecast.{name}": getattr(plan.forecast, name) for name in ("series", "available_kw", "stays")}
    expected = {"id": plan.id, "tables": {name: digest(table) for name, table in (plan.tables | inputs).items()}}
    (FOLDER / "expected.json").write_text(json.dumps(expected, indent=1) + "\n")


if __name__ == "__main__":
    main()
