"""Plans, drills and what-ifs from the command line, and the manual's own examples."""

import json
import re
import subprocess
from pathlib import Path

import pandas as pd
import pytest

import engine
from tests.dashboard.clinic import contents

DOCS = Path(__file__).parents[3] / "docs"
# 24 h of 100 kW at 0.20 a kWh. At a flat price the battery has nothing to earn.
DAY_COST = 480


def test_a_plan_is_stored_printed_and_written(daybreak, clinic):
    result = daybreak("plan --date 2021-03-11 --method deterministic --out out --json")
    summary = result.json
    assert (summary["start"], summary["method"]) == ("2021-03-10T23:00:00Z", "deterministic")
    assert summary["cash_cost"] == pytest.approx(DAY_COST, abs=0.01)
    assert "%" in result.err
    assert summary.items() <= json.loads(Path("out/summary.json").read_text()).items()
    assert daybreak("show --json").json == summary
    assert re.search(r"Storm risk +unknown", daybreak("show").out)


def test_files_and_settings_reach_the_plan(daybreak, clinic):
    times = pd.date_range("2021-03-10T23:00Z", periods=48, freq="h", name="time")
    pd.DataFrame({"price_per_mwh": 50}, times).to_csv("prices.csv")
    pd.DataFrame({"load_kw": 80}, times).to_csv("load.csv")
    line = "plan --date 2021-03-11 --prices prices.csv --load load.csv --set tariff.import_adder_per_mwh=25 --json"
    assert daybreak(line).json["cash_cost"] == pytest.approx(24 * 80 * 0.075, abs=0.01)
    assert "adder" not in (clinic / "site.toml").read_text()


def test_a_saved_drill_meets_a_later_plan(daybreak, clinic, tmp_path):
    daybreak("plan --date 2021-03-11")
    before = contents(tmp_path)
    for flags, named in (("--hours 0", "--hours"), ("--hours 2 --without ghost", "ghost"), ("--hours nan", "--hours")):
        assert named in daybreak(f"drill --start 14:00 {flags} --save bad", 2).err
    assert contents(tmp_path) == before

    first = daybreak("drill --start 14:00 --hours 2 --without store --save 'All [out]' --json").json
    assert (first["unserved_kwh"], first["critical_unserved_kwh"]) == pytest.approx((200, 60))
    assert first["critical_survival_hours"] == 0

    later = daybreak("plan --date 2021-07-01 --json").json
    again = daybreak("drill --saved 'All [out]' --hours 3 --load-scale 2 --json").json
    assert (again["plan"], again["event"]["start"]) == (later["id"], "2021-07-01T12:00:00Z")
    assert again["unserved_kwh"] == pytest.approx(600)
    assert "200 kWh, of which critical 60 kWh" in daybreak("drill --saved 'All [out]'").out
    assert re.search(r"All \[out\] +14:00 +2 +store", daybreak("drills").out)
    assert daybreak("drills --delete 'All [out]' --json").json == {}


def test_a_setting_either_acts_on_a_drill_or_is_refused(daybreak, clinic):
    plan_id = daybreak("plan --date 2021-03-11 --json").json["id"]
    line = "drill --start 14:00 --hours 1 --json"
    assert daybreak(line).json["critical_unserved_kwh"] == 0
    dark = daybreak(f"{line} --set batteries.store.grid_forming=false --set tariff.price_per_mwh=200").json
    assert (dark["plan"], dark["critical_unserved_kwh"]) == (plan_id, pytest.approx(30))
    for setting in ("batteries.store.capacity_kwh=5", "tariff.price_per_mwh=1", "adjust.devices_out=store"):
        assert "what-if" in daybreak(f"{line} --set {setting}", 2).err


def test_a_what_if_leaves_the_operating_plan_alone(daybreak, clinic):
    operating = daybreak("plan --date 2021-03-11 --json").json["id"]
    assert re.search(r"Cash cost +€480 +€720", daybreak("what-if --set adjust.load_scale=1.5").out)
    assert daybreak("show --json").json["id"] == operating


def test_the_tutorial(daybreak, monkeypatch):
    """Its `daybreak` lines run in this process, for speed, and the rest in a shell."""
    script = "".join(re.findall(r"```sh\n(.*?)```", (DOCS / "tutorial.md").read_text(), re.DOTALL))
    printed = {}
    for part in re.split(r"^((?:daybreak|cd) .*)\n", script.replace("\\\n", ""), flags=re.MULTILINE):
        if part.startswith("daybreak "):
            printed.setdefault(part.split()[1], []).append(daybreak(part.removeprefix("daybreak ")).out)
        elif part.startswith("cd "):
            monkeypatch.chdir(part.removeprefix("cd "))
        else:
            subprocess.run(["sh", "-ec", part], check=True)

    assert "2025-01-01T07:00:00Z,120.0" in printed["inspect"][0]
    summary = json.loads(Path("storm-plan/summary.json").read_text())
    (window,) = summary["windows"]
    assert (window["start"], window["end"]) == ("2025-01-15T14:00:00Z", "2025-01-15T18:00:00Z")
    assert {source["kind"]: source["status"] for source in summary["sources"]}["load"] == "estimated"
    battery = pd.read_csv("storm-plan/devices.csv", index_col="time").query("device == 'battery'")
    assert battery.loc["2025-01-15T13:00:00Z", "reserve_kwh"] > 200
    assert re.search(r"Critical load lasts +to the end", printed["drill"][0])
    assert "Shed, ordinary" in printed["drill"][1]
    assert summary["id"] in printed["approve"][0]
    assert Path("storm-plan.xlsx").is_file()
    assert "Open-Meteo" in printed["check"][1]


def test_the_python_example(daybreak, clinic):
    manual = (DOCS / "api.md").read_text()
    names = {}
    exec(re.search(r"```python\n(.*?)```", manual, re.DOTALL)[1], names)
    assert names["plan"].summary.cash_cost == pytest.approx(DAY_COST, abs=0.01)
    assert names["store"].entries()[0].approval.who == "night shift"
    assert Path("plan.xlsx").is_file()

    documented = re.findall(r"^\| `(\w+)", manual.partition("## REST")[0], re.MULTILINE)
    assert sorted(documented) == sorted(engine.__all__)
    assert all(getattr(engine, name).__name__ == name for name in documented)
    assert not hasattr(engine, "no_such_name")
