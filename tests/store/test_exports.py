import asyncio
import io
import itertools
import json
import re
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import jsonschema
import openpyxl
import pandas as pd
import pyarrow.parquet as pq
import pytest
from ocpp.messages import Call, validate_payload

from engine.errors import DaybreakError, InputError
from engine.records import Finding
from engine.store.exports import FORMATS, download, export_plan, json_schema
from engine.store.exports.briefing import briefing
from tests.store.faults import fault_at, full_disk
from tests.store.handmade import HOUR, START, plan

SCHEMA = Path(__file__).parents[2] / "docs" / "plan.schema.json"


def unzipped(store, format):
    archive = zipfile.ZipFile(io.BytesIO(download(store, None, format).data))
    return {name: archive.read(name) for name in archive.namelist()}


def sheets(store):
    return openpyxl.load_workbook(io.BytesIO(download(store, None, "xlsx").data))


def tree(folder):
    return {path.relative_to(folder): path.is_dir() or path.read_bytes() for path in folder.rglob("*")}


def test_the_csv_folder_has_the_promised_names(store, tmp_path):
    store.save(plan())
    export_plan(store, None, "csv", tmp_path / "out")
    summary = json.loads((tmp_path / "out/summary.json").read_text())
    keys = "format_version id start end method status gap seconds currency cash_cost objective indices windows findings"
    assert set(keys.split()) <= summary.keys()
    assert (summary["start"], summary["windows"][0]["end"]) == ("2021-03-11T06:00:00Z", "2021-03-11T11:00:00Z")
    lines = (tmp_path / "out/devices.csv").read_text().splitlines()
    assert lines[:2] == [
        "time,device,kind,bus,p_kw,q_kvar,energy_kwh,reserve_kwh,on",
        "2021-03-11T06:00:00Z,grid,grid,1,90.0,0.0,,,true",
    ]
    assert (tmp_path / "out/lines.csv").read_text() == "time,line,p_kw,q_kvar,loss_kw,loading\n"
    assert unzipped(store, "csv") == {path.name: path.read_bytes() for path in (tmp_path / "out").iterdir()}


@pytest.mark.parametrize(("start", "hours"), [("2021-03-27T23:00Z", 23), ("2021-10-30T22:00Z", 25)])
def test_every_export_reads_back_to_the_same_instants_on_a_clock_change(store, start, hours):
    store.save(plan(start=start, hours=hours))
    expected = [pd.Timestamp(start) + hour * HOUR for hour in range(hours)]
    found = {
        "csv": pd.read_csv(io.BytesIO(unzipped(store, "csv")["buses.csv"]))["time"],
        "parquet": pd.read_parquet(io.BytesIO(unzipped(store, "parquet")["buses.parquet"]))["time"],
        "json": [row["time"] for row in json.loads(download(store, None, "json").data)["tables"]["buses"]],
        "xlsx": [row[0] for row in sheets(store)["Buses"].iter_rows(3, values_only=True)],
    }
    assert {format: list(map(pd.Timestamp, times)) for format, times in found.items()} == dict.fromkeys(found, expected)


@pytest.mark.parametrize("approved", [False, True])
def test_each_says_which_plan_its_status_and_whether_approved(store, approved):
    store.save(plan("the-plan", status="time_limit"))
    if approved:
        store.approve("the-plan", "ann")
    parquet = pq.read_schema(io.BytesIO(unzipped(store, "parquet")["devices.parquet"]))
    documents = [unzipped(store, "csv")["summary.json"], parquet.metadata[b"daybreak"]]
    documents += [download(store, None, format).data for format in ("json", "ocpp")[: 1 + approved]]
    for document in map(json.loads, documents):
        assert (document["id"], document["status"], document["approved"]) == ("the-plan", "time_limit", approved)
    for text in [download(store, None, "briefing").data.decode(), *(sheet["A1"].value for sheet in sheets(store))]:
        assert "the-plan" in text and "time_limit" in text
        assert ("Approved by ann" in text, "Not approved" in text) == (approved, not approved)


@pytest.mark.parametrize(("risk", "words"), [("window", "not worked out"), ("unknown", "storm risk is unknown")])
def test_the_briefing_never_calls_readiness_free_for_want_of_a_figure(store, risk, words):
    store.save(plan(storm_risk=risk))
    page = download(store, None, "briefing").data.decode()
    assert words in page and "changes nothing" not in page


@pytest.mark.parametrize("name", ["=1+1", "<b>", "@SUM(A1)", "-2+3", "{=1+1}", "http://example.org", "'x", 'a,"b"\rc'])
def test_names_stay_text(store, name):
    store.save(plan(battery=name, vehicle=name, name=name, verdict=name))
    store.approve("p1", name)
    written = (
        pd.read_csv(io.BytesIO(unzipped(store, "csv")["devices.csv"])).query("kind == 'battery'")["device"].iloc[0]
    )
    assert written[0] not in "=+-@" and written.removeprefix("'") == name
    book = sheets(store)
    assert not [cell for sheet in book for row in sheet for cell in row if cell.data_type == "f" or cell.hyperlink]
    assert book["Vehicles"]["D3"].value.replace("_x000D_", "\r") == name
    if name == "<b>":
        page = download(store, None, "briefing").data.decode()
        assert page.count("<b>") + page.count("<b ") == page.count("</b>") and page.count("&lt;b&gt;") == 5


def test_json_follows_the_published_schema(store):
    published = json.loads(SCHEMA.read_text())
    assert published == json_schema(), "run: python -m engine.store.exports.document > docs/plan.schema.json"
    store.save(plan())
    document = json.loads(download(store, None, "json").data)
    jsonschema.validate(document, published)
    assert document["tables"]["devices"][0]["energy_kwh"] is None
    del document["tables"]["devices"][0]["p_kw"]
    with pytest.raises(jsonschema.ValidationError):
        jsonschema.validate(document, published)


def periods(message):
    payload = message["payload"]
    if "csChargingProfiles" in payload:
        return payload["csChargingProfiles"]["chargingSchedule"]["chargingSchedulePeriod"]
    return payload["chargingProfile"]["chargingSchedule"][0]["chargingSchedulePeriod"]


def test_ocpp_is_valid_and_says_what_a_version_leaves_out(store, tmp_path):
    store.save(plan())
    with pytest.raises(InputError, match="not approved"):
        export_plan(store, None, "ocpp", tmp_path / "new" / "ocpp.json")
    assert not (tmp_path / "new").exists()
    store.approve("p1", "ann")
    versions = json.loads(download(store, None, "ocpp").data)["versions"]
    assert list(versions) == ["1.6", "2.0.1", "2.1"]
    for version, part in versions.items():
        (message,) = part["messages"]
        asyncio.run(validate_payload(Call("1", message["action"], message["payload"]), version))
        if version != "2.1":
            assert periods(message) == [{"startPeriod": 0, "limit": 7400}, {"startPeriod": 7200, "limit": 0}]
            assert message["discharge_left_out_kwh"] == 3 and "discharge: 3.00 kWh" in part["notes"][0]
    assert "CentralSetpoint" in versions["2.1"]["notes"][0] and periods(message) == [
        {"startPeriod": 0, "limit": 7400},
        {"startPeriod": 7200, "operationMode": "CentralSetpoint", "setpoint": -3000},
        {"startPeriod": 10800, "operationMode": "CentralSetpoint", "setpoint": 0, "setpointReactive": -2000},
    ]
    assert "2.00 kvarh" in export_plan(store, None, "ocpp", tmp_path / "ocpp.json", ocpp_version="1.6")[1]


@pytest.mark.parametrize(
    ("arrival_minutes", "expected"),
    [(75, [(0, 9867), (2700, 7400), (6300, 0)]), (40, [(0, 0), (1200, 7400), (8400, 0)])],
)
def test_ocpp_keeps_the_energy_of_a_stay_that_starts_inside_a_step(store, arrival_minutes, expected):
    made = plan()
    made.tables["stays"]["arrival"] = START + pd.Timedelta(minutes=arrival_minutes)
    store.save(made)
    store.approve("p1", "ann")
    (message,) = json.loads(download(store, None, "ocpp").data)["versions"]["1.6"]["messages"]
    assert [(period["startPeriod"], period["limit"]) for period in periods(message)] == expected


@pytest.mark.parametrize(("format", "earlier"), [("csv", False), ("csv", True), ("json", True)])
def test_a_failed_export_leaves_nothing_half_written(store, tmp_path, format, earlier, monkeypatch):
    from engine.store import exports

    store.save(plan("old", hours=6))
    store.save(plan("new"))
    folder = tmp_path / "exports"
    export_plan(store, "new", format, folder / "out")
    whole = tree(folder)
    rendered = {plan_id: exports._render(store, plan_id, format, None, "") for plan_id in ("old", "new")}
    monkeypatch.setattr(exports, "_render", lambda _, plan_id, *__: rendered[plan_id])
    for point in itertools.count():
        shutil.rmtree(folder)
        folder.mkdir()
        if earlier:
            export_plan(store, "old", format, folder / "out")
        before = tree(folder)
        with fault_at(point, full_disk):
            try:
                export_plan(store, "new", format, folder / "out")
                break
            except DaybreakError as error:
                assert "No space left" in str(error)
        assert tree(folder) in (before, whole)
    assert point > 3 and tree(folder) == whole


def test_an_export_replaces_only_an_earlier_export(store, tmp_path):
    first = plan("first")
    store.save(replace(first, tables=first.tables | {"worst_case": first.tables["steps"]}))
    store.save(plan("second"))
    out = tmp_path / "out"
    out.mkdir()
    (out / "notes.csv").write_text("mine")
    for plan_id in ("first", "second"):
        export_plan(store, plan_id, "csv", out)
    assert (out / "notes.csv").read_text() == "mine" and not (out / "worst_case.csv").exists()
    (out / "summary.json").unlink()
    before = tree(tmp_path)
    places = [out, out / "notes.csv", out / "notes.csv" / "x", store.folder / "plans" / "x"]
    for format, place in [*(("csv", place) for place in places), ("xlsx", out), ("pdf", out / "x")]:
        with pytest.raises(InputError):
            export_plan(store, None, format, place)
    assert tree(tmp_path) == before and "pdf" not in FORMATS


@pytest.mark.skipif(not shutil.which("chromium"), reason="needs Chromium")
def test_the_fullest_briefing_prints_on_one_page_and_counts_what_it_leaves_out(store):
    from playwright.sync_api import sync_playwright

    words = "The battery at the clinic runs low. " * 4
    finding = Finding(code="x", severity="critical", cause=words[:90], consequence=words[:80], action=words[:75])
    base = plan().summary
    fields = {"verdict": words * 3, "changes": [words] * 3, "name": words, "sources": base.sources * 5, "hours": 41}
    window = base.windows[0].model_copy(update={"reason": words})
    made = plan(findings=[finding] * 9, windows=[window] * 5, status="time_limit", **fields)
    page_text = briefing(made, store.save(made))
    assert "And 4 more (4 critical)" in page_text and "And 3 more:" in page_text
    with sync_playwright() as playwright:
        page = playwright.chromium.launch(executable_path=shutil.which("chromium")).new_page()
        page.set_content(page_text)
        assert [len(re.findall(rb"/Type\s*/Page\b", page.pdf(format=paper))) for paper in ("A4", "Letter")] == [1, 1]
