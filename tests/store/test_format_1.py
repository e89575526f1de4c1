"""What format 1 wrote must open in every later release. Mend the code, never the files."""

import json
import shutil
from pathlib import Path

import pytest

from engine.assess.drill import run_drill
from engine.site.loading import load_site
from engine.store import Store
from engine.store.exports import FORMATS, download
from tests.cases.small import ROUND_RATES

FOLDER = Path(__file__).with_name("format-1")
EXPECTED = json.loads((FOLDER / "expected.json").read_text())


@pytest.fixture
def store(tmp_path):
    return Store(shutil.copytree(FOLDER / "store", tmp_path / "store"))


def assert_kept(found, written, place=""):
    """Everything that was written is there. A later release may know more."""
    if isinstance(written, dict):
        for key, value in written.items():
            assert_kept(found[key], value, f"{place}.{key}")
    elif isinstance(written, list):
        for one, value in zip(found, written, strict=True):
            assert_kept(one, value, place)
    else:
        assert found == written, place


def test_the_plan_and_its_site_open_whole(store):
    plan = store.load()
    assert plan.id == EXPECTED["id"] and not store.damaged()
    # The folder leaves these unset, and so follows today's defaults. The plan keeps those that it was made with.
    then = {"repair_hours": 5, "min_branch_probability": 0.002} | ROUND_RATES
    then = {f"islanding.{key}": value for key, value in then.items()}
    sites = [("site", plan.site), ("site", load_site(FOLDER / "site", then))]
    for name, record in [("summary", plan.summary), ("state", plan.state), *sites]:
        written = json.loads((store.folder / "plans" / plan.id / f"{name}.json").read_text())
        assert_kept(record.model_dump(mode="json"), written, name)
    assert len(plan.site.devices) == 8 and plan.state.energy_kwh == {"store": 120}
    for name, written in EXPECTED["tables"].items():
        table = plan.tables[name] if name in plan.tables else getattr(plan.forecast, name.removeprefix("forecast."))
        assert len(table) == written["rows"] > 0 and set(table) >= set(written["columns"])
        assert {column: table[column].sum() for column in written["sums"]} == pytest.approx(written["sums"])


def test_what_was_recorded_beside_it_opens_and_it_can_be_used(store):
    plan = store.load()
    assert store.approved().approval.who == "operator" and len(store.record()) == 4
    assert store.state().energy_kwh == {"store": 120}
    assert store.plan_against_actual(plan.id)["actual"].tolist() == [70, 65]
    assert store.load_study("sweep", "one").tables["points"]["value"].tolist() == [1, 1.1]
    assert run_drill(plan, store.drills(plan)["Afternoon"]).summary.event.hours == 3
    for format in FORMATS:
        assert plan.id in download(store, None, format).name
