"""`stress` and `sweep` on a clinic that draws 100 kW at 0.20 a kWh."""

import pandas as pd
import pytest

from tests.dashboard.clinic import contents

CERTAIN = "--set uncertainty.load=0 --set uncertainty.price=0"
STRESS = "stress --workers 1"


@pytest.fixture
def plan_id(daybreak, clinic):
    return daybreak("plan --date 2021-06-01 --method deterministic --json").json["id"]


def test_stress_reports_stores_and_writes_its_days(daybreak, plan_id, tmp_path):
    result = daybreak(f"{STRESS} --days 5 {CERTAIN} --json --out days.csv")
    (found,) = result.json["plans"]
    assert found["plan"] == plan_id
    assert found["means"]["total_cost"] == pytest.approx({"mean": 480, "low": 480, "high": 480})
    assert pd.read_csv(tmp_path / "days.csv")["cash_cost"].tolist() == pytest.approx([480] * 5)
    assert (tmp_path / "store/studies/stress" / f"{result.json['id']}.zip").is_file()

    said = daybreak(f"{STRESS} --days 8 --set islanding.outages_per_year=2000 --out chart.html").out
    assert said.startswith("Critical load is shed on")
    assert "with islanding.outages_per_year = 2,000" in said and "simulated" in said
    assert "Plotly.newPlot" in (tmp_path / "chart.html").read_text()


def test_a_method_is_planned_once_and_compared_without_becoming_the_operating_plan(daybreak, plan_id):
    first = daybreak(f"{STRESS} --days 3 --method hsro --method deterministic --json").json
    assert [one["method"] for one in first["plans"]] == ["deterministic", "hsro"]
    again = daybreak(f"{STRESS} --days 3 --method hsro").out
    assert "Hybrid (hsro) cannot be told apart" in again and first["plans"][1]["plan"] in again
    assert [one["operating"] for one in daybreak("plans --json").json] == [False, True]


def test_sweep_prints_a_table_and_writes_a_chart(daybreak, plan_id, tmp_path):
    lines = daybreak("sweep adjust.load_scale --values 1:2:0.5 --workers 1 --out chart.html").out.splitlines()
    assert lines[0].startswith("With adjust.load_scale from 1 to 2, the cash cost goes from €480 to €960")
    assert ["Cash", "cost", "€480", "€720", "€960"] in [line.split() for line in lines]
    assert "adjust.load_scale" in (tmp_path / "chart.html").read_text()
    found = daybreak("sweep adjust.price_scale --values 0.5,1 --workers 1 --json --out table.csv").json
    assert [point["figures"]["cash_cost"] for point in found["points"]] == pytest.approx([240, 480])
    assert pd.read_csv(tmp_path / "table.csv")["value"].tolist() == [0.5, 1]


def test_bad_input_is_named_and_nothing_is_written(daybreak, plan_id, tmp_path):
    (tmp_path / "folder.html").mkdir()
    before = contents(tmp_path)
    for line, named in {
        "stress --days 1": "--days",
        "stress --seed -1": "--seed",
        "stress --method best": "--method",
        "stress --against nothing": "nothing",
        f"stress --against {plan_id}": "each of them once",
        "stress --method hsro --set batteries.store.power_kw=5": "fixed plan",
        "stress --out chart.png": ".html",
        "stress --out folder.html": "one file",
        "stress --store empty": "no plan",
        "sweep adjust.load_scale --values 1": "--values",
        "sweep adjust.load_scale --values 1,99": "adjust.load_scale = 99",
        "sweep adjust.load_scale --values 1,2 --set adjust.load_scale=3": "both varied and set",
        "sweep solver.method --values hsro,robust --method hsro": "both varied and set",
    }.items():
        assert named in daybreak(line, status=2).err, line
    assert contents(tmp_path) == before
