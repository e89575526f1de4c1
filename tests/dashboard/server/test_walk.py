"""Every route and every callback, found in the app itself, as nobody and as a viewer."""

import re

import pytest
from dash import Input, Output

from dashboard.pages import ACTIONS, PAGES
from dashboard.server.guard import callback_access, route_access
from tests.dashboard.clinic import contents

# Written out, so that opening one more door takes a change here too.
PUBLIC = {"/login", "/logout", "/health", "/assets/<path:filename>", "/_favicon.ico"}
VIEWERS_MAY_SEND = PUBLIC | {"/_dash-update-component", "/api/v1/plans/<plan_id>/drills", "/api/<path:rest>"}
SAMPLES = {"plan_id": "today", "table": "devices", "format": "csv", "filename": "base.css", "package_name": "dash"}


def requests_of(server):
    found = [
        (rule.rule, method, re.sub(r"<(?:\w+:)?(\w+)>", lambda name: SAMPLES.get(name[1], "x"), rule.rule))
        for rule in server.url_map.iter_rules()
        for method in sorted(rule.methods)
    ]
    assert {"/", "/metrics", "/api/v1/plans/<plan_id>/approve"} < {rule for rule, _, _ in found}
    return found


def callbacks_of(server):
    app = server.extensions["daybreak.dash"]
    server.test_client().get("/health")
    found = {output: spec for output, spec in app.callback_map.items() if "callback" in spec}
    assert found
    return app, found


def call(client, output, spec, value):
    """As the browser would, with `value` for every input."""
    targets = spec["output"] if isinstance(spec["output"], list) else [spec["output"]]
    outputs = [{"id": target.component_id, "property": target.component_property} for target in targets]
    body = {
        "output": output,
        "outputs": outputs if output.startswith("..") else outputs[0],
        "inputs": [given | {"value": value} for given in spec["inputs"]],
        "state": [given | {"value": value} for given in spec["state"]],
        "changedPropIds": [],
    }
    return client.post("/_dash-update-component", json=body)


def visit(path, action=""):
    return {"url": path, "browser": "one", "action": action, "fields": [["plan", "today"]]}


def test_everything_says_whom_it_is_for(server):
    rules = server.url_map.iter_rules()
    assert [rule.rule for rule in rules if not route_access(rule.rule, server.view_functions[rule.endpoint])] == []
    app, callbacks = callbacks_of(server)
    assert [output for output in callbacks if callback_access(app, output) not in ("viewer", "operator")] == []


@pytest.mark.parametrize("headers", [{}, {"Authorization": "Bearer dbk_unknown"}, {"Cookie": "daybreak_80=unknown"}])
def test_nobody_gets_past_any_route(server, today, tmp_path, headers):
    before, client = contents(tmp_path), server.test_client(use_cookies=False)
    for rule, method, url in requests_of(server):
        response = client.open(url, method=method, json={}, headers=headers)
        if rule not in PUBLIC:
            sent_to_login = response.status_code == 302 and response.location.startswith("/login?")
            assert response.status_code == 401 or sent_to_login, (method, url)
        assert b"Clinic" not in response.data, (method, url)
    assert contents(tmp_path) == before


def test_nobody_gets_past_any_callback(server, today):
    for output, spec in callbacks_of(server)[1].items():
        assert call(server.test_client(), output, spec, visit("/")).status_code == 401, output


def test_a_viewer_reads_every_route_and_changes_nothing(server, viewer, today, tmp_path):
    before = contents(tmp_path)
    for rule, method, url in requests_of(server):
        if rule in ("/login", "/logout") or "_dash-component-suites" in rule:
            continue
        status = viewer.open(url, method=method, json={}).status_code
        if method in ("POST", "PUT", "PATCH", "DELETE") and rule not in VIEWERS_MAY_SEND:
            assert status == 403, (method, url)
        elif method == "GET":
            assert status in (200, 404), (method, url)
    assert contents(tmp_path) == before
    assert server.extensions["daybreak"].service.queue.depth() == 0


def test_a_viewer_changes_nothing_through_any_callback(server, viewer, operator, today, store, tmp_path, monkeypatch):
    monkeypatch.setattr(server.extensions["daybreak"].service, "prepare_drills", lambda plan_id: None)
    app, callbacks = callbacks_of(server)
    before, for_operators = contents(tmp_path), []
    for output, spec in callbacks.items():
        if callback_access(app, output) == "viewer":
            for page in PAGES:
                assert call(viewer, output, spec, visit(page.path, "approve")).status_code in (200, 204), output
        else:
            for_operators.append(output)
            for action in ACTIONS:
                assert call(viewer, output, spec, visit("/", action)).status_code == 403, output
    assert contents(tmp_path) == before
    assert server.extensions["daybreak"].service.queue.depth() == 0

    # The same request from an operator does approve, so the viewer's were refused for who sent them.
    for output in for_operators:
        call(operator, output, callbacks[output], visit("/", "approve"))
    assert store.entry("today").approval.who == "olga"


def test_what_is_not_declared_is_for_operators(server, sign_in):
    app = server.extensions["daybreak.dash"]
    server.add_url_rule("/new", "new", lambda: "reached")
    app.callback(Output("new", "children"), Input("new", "id"))(lambda _: "reached")
    for name, status in (("vic", 403), ("olga", 200)):
        client = sign_in(name)
        assert client.get("/new").status_code == status
        assert call(client, "new.children", app.callback_map["new.children"], "x").status_code == status


@pytest.mark.parametrize(
    ("request_", "status"),
    [
        ({"json": []}, 400),
        ({"json": {"output": ["a"]}}, 400),
        ({"json": {"output": "gone.children"}}, 404),
        ({"data": "{", "content_type": "application/json"}, 400),
        ({"json": {"output": "part.children"}, "headers": {"Content-Encoding": "gzip"}}, 415),
    ],
)
def test_a_malformed_callback_is_refused(operator, request_, status):
    assert operator.post("/_dash-update-component", **request_).status_code == status
