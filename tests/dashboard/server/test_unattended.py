"""What a controller, a monitor and a passer-by are told when nobody has looked for a while."""

import mimetypes
from datetime import timedelta

import pytest

from dashboard.server.web import create_server
from tests.store import handmade


@pytest.fixture
def followed(store, today):
    store.approve("today", "olga", today.start)
    return today


def metrics(client):
    lines = client.get("/metrics").text.splitlines()
    return dict(line.removeprefix("daybreak_").rsplit(" ", 1) for line in lines if line.startswith("daybreak_"))


def test_the_schedule_says_that_it_no_longer_fits_and_why(operator, followed):
    before = operator.get("/api/v1/schedule").json
    assert (before["fits"], before["reasons"], before["islanded"]) == (True, [], False)
    assert (metrics(operator)["schedule_fits"], metrics(operator)["survival_hours"]) == ("1.0", "6.0")

    reply = operator.post("/api/v1/state", json={"islanded": True, "energy_kwh": {"store": 30, "stor": 1}})
    assert reply.status_code == 200 and [one["place"] for one in reply.json["questions"]] == ["energy_kwh.stor"]
    after, measured = operator.get("/api/v1/schedule").json, metrics(operator)
    assert (after["fits"], after["islanded"]) == (False, True)
    assert [reason["code"] for reason in after["reasons"]] == ["islanded", "reserve_short"]
    kinds = [one["kind"] for one in operator.get("/api/v1/status").json["concerns"]]
    assert kinds == ["islanded", "reserve_short", "reading_questioned"]
    assert all(measured[f'concern{{kind="{kind}"}}'] == "1.0" for kind in kinds)
    assert measured['concern{kind="site_broken"}'] == "0.0" and "survival_hours" not in measured


def test_a_broken_site_loses_no_island(operator, context, store):
    (context.site_dir / "site.toml").write_text("name = ")
    assert operator.post("/api/v1/state", json={"energy_kwh": {"store": 50}}).status_code == 503
    assert operator.post("/api/v1/state", json={"islanded": True, "energy_kwh": {"store": 50}}).status_code == 200
    assert store.state().islanded and not store.state().energy_kwh
    store.save(handmade.plan())
    assert operator.post("/api/v1/state", json={"energy_kwh": {"store": 50}}).json["energy_kwh"] == {"store": 50}


def test_approving_a_superseded_plan_warns(operator, store, today):
    store.save(handmade.plan("newer", today.start, created=today.start))
    assert "superseded by newer" in operator.post("/api/v1/plans/today/approve").json["warning"]
    assert operator.get("/api/v1/schedule").json["superseded_by"] == "newer"
    assert operator.post("/api/v1/plans/newer/approve").json["warning"] is None


def test_a_monitor_can_see_that_the_watch_is_blind(server, context, store, today):
    def seen():
        plain, strict = (server.test_client().get(path) for path in ("/health", "/health?watch"))
        return plain.status_code, plain.json["watching"], strict.status_code

    context.service.loop.read_settings()
    store.set_status(watch_failure="No reply.", blind_since=context.service.now() - timedelta(minutes=5))
    assert seen() == (200, True, 200)
    store.set_status(blind_since=context.service.now() - timedelta(minutes=31))
    assert seen() == (200, False, 503)
    store.set_status(watch_failure=None, notice_failure="Address 1 did not take a notice.")
    assert seen() == (200, False, 503)


def test_the_schedule_names_the_plan_that_comes_next(operator, store, followed):
    assert operator.get("/api/v1/schedule").json["next_plan"] is None
    store.save(handmade.plan("tomorrow", followed.end, created=followed.start))
    store.approve("tomorrow", "olga")
    schedule = operator.get("/api/v1/schedule").json
    assert (schedule["plan"]["id"], schedule["next_plan"]["id"]) == ("today", "tomorrow")


def test_an_operator_says_that_a_device_works(operator, store):
    assert "It has: store" in operator.post("/api/v1/devices/stor/works").json["error"]
    assert operator.post("/api/v1/devices/store/works").status_code == 204
    assert "store" in store.devices.read().vouched and store.record()[0].who == "olga"


def test_scripts_are_scripts_whatever_the_system_calls_them(context):
    mimetypes.add_type("text/plain", ".js")
    assert create_server(context).test_client().get("/assets/daybreak.js").mimetype == "text/javascript"
