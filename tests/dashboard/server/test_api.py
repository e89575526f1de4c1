import io
import re
import time
import zipfile
from datetime import timedelta
from pathlib import Path

import jsonschema
import pytest
from prometheus_client.parser import text_string_to_metric_families

from engine.jobs.queue import QueueFull
from tests.dashboard.clinic import contents
from tests.store import handmade

V1 = "/api/v1"


@pytest.fixture
def api(server, accounts):
    """An operator's program, which holds every answer to the OpenAPI document."""
    client = server.test_client()
    client.environ_base["HTTP_AUTHORIZATION"] = f"Bearer {accounts.add_token('scada', 'operator')}"
    document = client.get(f"{V1}/openapi.json").json

    def call(method, path, expect=200, **more):
        response = client.open(V1 + path, method=method, **more)
        assert response.status_code == expect, response.text
        rule, _ = server.url_map.bind("").match(V1 + path.partition("?")[0], method, return_rule=True)
        answers = document["paths"][re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", rule.rule)][method.lower()]["responses"]
        described = answers[str(expect) if expect < 400 else "default"].get("content", {}).get("application/json")
        if described:
            jsonschema.validate(response.json, described["schema"] | {"components": document["components"]})
        return response.json if described else response

    return call


def metrics(client):
    families = text_string_to_metric_families(client.get("/metrics").text)
    return {(s.name, *s.labels.values()) if s.labels else s.name: s.value for f in families for s in f.samples}


def test_the_document_and_the_manual_list_exactly_the_routes(server, viewer):
    document = viewer.get(f"{V1}/openapi.json").json
    served = {
        (method, re.sub(r"<(?:\w+:)?(\w+)>", r"{\1}", rule.rule))
        for rule in server.url_map.iter_rules()
        for method in rule.methods - {"HEAD", "OPTIONS"}
        if rule.rule.startswith((V1, "/health", "/metrics"))
    }
    assert {(method.upper(), path) for path, methods in document["paths"].items() for method in methods} == served
    manual = (Path(__file__).parents[3] / "docs" / "api.md").read_text()
    assert set(re.findall(r"^\| `([A-Z]+) (/\S+)`", manual, re.MULTILINE)) == served
    referred = set(re.findall(r"#/components/schemas/(\w+)", str(document)))
    assert referred <= document["components"]["schemas"].keys()
    assert "#/$defs" not in str(document)


def test_plans_are_listed_and_read(api, store, today):
    store.save(handmade.plan("old"))
    store.save(handmade.plan("trial", today.start, created=today.start, kind="what_if"))
    listed = api("GET", "/plans")
    assert [plan["id"] for plan in listed["plans"]] == ["trial", "today", "old"]
    assert (listed["operating"], listed["total"]) == ("today", 3)
    assert [plan["id"] for plan in api("GET", "/plans?kind=manual&offset=1&limit=1")["plans"]] == ["old"]
    summary = api("GET", "/plans/operating")
    assert (summary["id"], summary["cash_cost"], summary["approved"]) == ("today", 108.59, False)
    rows = api("GET", "/plans/old/tables/vehicles")
    assert ([row["p_kw"] for row in rows], rows[0]["time"]) == (handmade.CAR_KW, "2021-03-11T07:00:00Z")
    assert api("GET", "/plans/old/tables/devices")[0]["energy_kwh"] is None


def test_devices_get_only_what_was_approved(api, store, today):
    api("GET", "/schedule", 404)
    api("GET", "/plans/today/export/ocpp", 409)
    api("POST", "/plans/operating/approve", 400)
    assert api("POST", "/plans/today/approve")["approval"]["who"] == "token:scada"
    assert api("GET", "/plans/today/export/ocpp?ocpp_version=1.6").json["versions"].keys() == {"1.6"}

    store.save(handmade.plan("newer", today.start, created=today.start))
    schedule = api("GET", "/schedule")
    assert (schedule["plan"]["id"], schedule["in_force"], schedule["awaiting_approval"]) == ("today", True, "newer")
    assert [row["p_kw"] for row in schedule["vehicles"]] == handmade.CAR_KW
    assert [(act["who"], act["subject"]) for act in api("GET", "/record")] == [("token:scada", "today")]


def test_an_approved_plan_that_has_ended_is_not_in_force(api, store):
    store.save(handmade.plan("old"))
    api("POST", "/plans/old/approve")
    assert api("GET", "/schedule")["in_force"] is False


def test_a_what_if_is_adopted_before_it_is_approved(api, store, today):
    store.save(handmade.plan("trial", today.start, kind="what_if"))
    api("POST", "/plans/trial/approve", 400)
    assert api("POST", "/plans/trial/adopt")["adoption"]["who"] == "token:scada"
    assert api("GET", "/plans")["operating"] == "trial"


def test_exports_are_downloads_and_the_briefing_runs_no_script(api, today):
    tables = api("GET", "/plans/today/export/csv")
    assert tables.headers["Content-Disposition"].startswith("attachment")
    assert {"summary.json", "devices.csv"} <= set(zipfile.ZipFile(io.BytesIO(tables.data)).namelist())
    briefing = api("GET", "/plans/operating/export/briefing")
    assert briefing.headers["Content-Disposition"].startswith("inline")
    assert briefing.headers["Content-Security-Policy"].startswith("default-src 'none'")
    assert briefing.content_type == "text/html; charset=utf-8"


def test_state_and_actuals_come_in(api, today):
    api("GET", "/state", 404)
    api("POST", "/state", json={"energy_kwh": {"store": 28}, "islanded": True})
    api("POST", "/state", json={"month_peak_kw": 140})
    state = api("GET", "/state")
    assert (state["energy_kwh"], state["month_peak_kw"], state["islanded"]) == ({"store": 28}, 140, True)

    halves = [{"time": (today.start + timedelta(minutes=m)).isoformat(), "load_kw": 110 + m} for m in (0, 30)]
    assert api("POST", "/actuals", json=halves) == {"intervals": 2}
    (row,) = api("GET", "/plans/today/actuals")
    assert (row["planned"], row["actual"], row["error"]) == (100, 125, 25)
    assert [(row["quantity"], row["mae"]) for row in api("GET", "/forecast-errors")] == [("load_kw", 25)]


def test_drills_are_saved_and_deleted(api, today):
    api("PUT", "/drills/Storm 1/2 <b>", json={"start": "2021-03-11T14:00:00Z", "hours": 4, "without": ["store"]})
    assert api("GET", "/drills")["Storm 1/2 <b>"]["without"] == ["store"]
    api("DELETE", "/drills/Storm 1/2 <b>", 204)
    assert api("GET", "/drills") == {}


def test_bad_input_is_named_and_changes_nothing(api, today, tmp_path):
    before, then = contents(tmp_path), "2021-03-11T14:00:00Z"
    for method, path, body, status, named in [
        ("GET", "/plans/missing", None, 404, "missing"),
        ("POST", "/plans/missing/approve", None, 404, "missing"),
        ("GET", "/plans/today/tables/missing", None, 404, "devices"),
        ("GET", "/plans/today/export/pdf", None, 400, "xlsx"),
        ("GET", "/plans/today/drills/missing", None, 404, "missing"),
        ("DELETE", "/drills/missing", None, 404, "missing"),
        ("GET", "/replans/missing", None, 404, "re-plan"),
        ("GET", "/plans?limit=-1", None, 400, "limit"),
        ("GET", "/plans?limti=1", None, 400, "limti"),
        ("POST", "/state", "{", 400, "JSON"),
        ("POST", "/state", "[" * 100000, 400, "JSON"),
        ("POST", "/state", b"\xff\xfe", 400, "JSON"),
        ("POST", "/state", '{"energy_kwh": {"store": true}}', 400, "energy_kwh.store"),
        ("POST", "/state", '{"energy_kwh": {"store": NaN}}', 400, "energy_kwh.store"),
        ("POST", "/state", '{"energy_kwh": {"store": 201}}', 400, "200 kWh"),
        ("POST", "/state", '{"energy_kwh": {"stor": 20}}', 400, "store"),
        ("POST", "/actuals", "[]", 400, "no value"),
        ("POST", "/actuals", '[{"time": "2021-03-11T14:00:00", "load_kw": 1}]', 400, "timezone"),
        ("POST", "/actuals", f'[{{"time": "{then}", "load_mw": 1}}]', 400, "load_mw"),
        ("POST", "/actuals", f'[{{"time": "{then}", "load_kw": true}}]', 400, "load_kw"),
        ("POST", "/plans/today/drills", f'{{"start": "{then}", "hours": 0}}', 400, "hours"),
    ]:
        assert named in api(method, path, status, data=body)["error"], (path, body)
    assert contents(tmp_path) == before


def test_a_mistyped_route_is_not_answered_with_a_page(viewer):
    for response in (viewer.get("/api/v2/plans"), viewer.get(f"{V1}/actuals"), viewer.delete(f"{V1}/plans")):
        assert response.status_code == 404
        assert "openapi.json" in response.json["error"]


def test_a_full_queue_and_a_fault_are_told_apart(api, context, monkeypatch, caplog):
    def failing(error):
        def fail(who):
            raise error

        monkeypatch.setattr(context.service, "replan", fail)

    failing(QueueFull("Too many jobs are waiting."))
    assert api("POST", "/replans", 503)["error"] == "Too many jobs are waiting."
    failing(KeyError("inner detail"))
    assert "inner detail" not in api("POST", "/replans", 500)["error"]
    assert "inner detail" in caplog.text


def test_health_fails_without_a_plan_and_with_an_old_one(server, store, request):
    client = server.test_client()
    assert client.get("/health").status_code == 503
    store.save(handmade.plan("old"))
    assert (client.get("/health").status_code, client.get("/health").json["status"]) == (503, "failing")
    request.getfixturevalue("today")
    assert client.get("/health").status_code == 200
    assert 2.5 <= client.get("/health").json["plan_age_hours"] <= 3.6


def test_metrics(viewer, store, request):
    empty = metrics(viewer)
    assert (empty["daybreak_healthy"], empty["daybreak_plans"]) == (0, 0)
    assert "daybreak_last_success_timestamp_seconds" not in empty
    today = request.getfixturevalue("today")
    viewer.get(f"{V1}/plans/missing")
    found = metrics(viewer)
    assert (found["daybreak_healthy"], found["daybreak_plan_approved"]) == (1, 0)
    assert found["daybreak_plan_critical_survival_hours"] == 6
    assert found["daybreak_plan_end_timestamp_seconds"] == today.end.timestamp()
    assert found["daybreak_http_requests_total", f"{V1}/plans/<plan_id>", "404"] == 1


def test_the_log_says_who_changed_what(operator, today, caplog):
    with caplog.at_level("INFO", "daybreak.web"):
        operator.get(f"{V1}/plans")
        operator.post(f"{V1}/plans/today/approve")
        operator.get("/api/a%0Ab")
    lines = [record.getMessage() for record in caplog.records if record.name == "daybreak.web"]
    assert lines[0].startswith("127.0.0.1 olga POST '/api/v1/plans/today/approve' 200")
    assert not any("\n" in line for line in lines)


def test_a_replan_and_drills_run_in_the_workers(api):
    run, deadline = api("POST", "/replans", 202), time.monotonic() + 180
    while run["status"] in ("queued", "running") and time.monotonic() < deadline:
        time.sleep(0.3)
        run = api("GET", f"/replans/{run['id']}")
    assert (run["status"], run["error"]) == ("done", None)
    status = api("GET", "/status")
    assert (status["healthy"], status["operating"]) == (True, run["plan"])

    # With its only source out the site is dark: 2 h of 100 kW, 30 of them critical.
    event = {"start": api("GET", "/plans/operating")["start"], "hours": 2, "without": ["store"]}
    api("PUT", "/drills/dark", json=event)
    for result in (api("POST", "/plans/operating/drills", json=event), api("GET", "/plans/operating/drills/dark")):
        assert (result["unserved_kwh"], result["critical_unserved_kwh"]) == pytest.approx((200, 60))
    assert "ghost" in api("POST", "/plans/operating/drills", 400, json=event | {"without": ["ghost"]})["error"]
