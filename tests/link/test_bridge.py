"""The link against a real Mosquitto, on a clock that the test moves."""

import json
import logging
import shutil
import socket
import subprocess
import time
from contextlib import suppress
from datetime import timedelta
from types import SimpleNamespace

import pytest
from jinja2.sandbox import ImmutableSandboxedEnvironment

from engine.jobs.concerns import concerns
from engine.jobs.live import Live
from engine.jobs.set_points import set_points
from engine.link.discovery import config
from engine.site.mqtt import Mqtt
from engine.store import Store
from tests.jobs.waiting import eventually
from tests.link.broker import Broker, needs_broker, peer_of
from tests.store.handmade import HOUR, START, plan, site

NOW, STATUS = "daybreak/clinic/now", "daybreak/clinic/status"
CONFIG = "homeassistant/device/daybreak_clinic/config"
SOC = {"topic": "N/id/system/0/Dc/Battery/Soc", "path": "value", "quantity": "soc_percent", "device": "store"}


class Rig:
    def __init__(self, folder):
        self.store, self.now = Store(folder / "store"), START.to_pydatetime() + timedelta(minutes=70)
        self.live = Live(self.store, lambda: self.now)

    def wire(self, broker, **rules):
        self.site = site().with_settings(mqtt=Mqtt(**{"host": "127.0.0.1", "port": broker.port} | rules))

    def until(self, look, seconds=0):
        """Beats, that much later, until `look` finds something."""
        self.now += timedelta(seconds=seconds)
        return eventually(lambda: self.live.beat(self.site) or look(), 30)


@pytest.fixture
def rig(tmp_path, monkeypatch):
    for name in ("DAYBREAK_MQTT_USERNAME", "DAYBREAK_MQTT_PASSWORD"):
        monkeypatch.delenv(name, raising=False)
    rig = Rig(tmp_path)
    yield rig
    rig.live.close()


@needs_broker
def test_only_an_approved_plan_goes_out_and_it_is_withdrawn_at_its_end(rig, tmp_path):
    rig.store.save(plan(hours=6))
    with Broker(tmp_path) as broker, peer_of(broker) as peer:
        rig.wire(broker, inputs=[SOC])
        first = rig.until(lambda: peer.last(NOW))
        assert first["plan_id"] is None and first["devices"]["store"]["p_kw"] is None

        files = {path: path.read_bytes() for path in (rig.store.folder / "plans").rglob("*.json")}
        for topic in (NOW, STATUS, "daybreak/clinic/approve", "homeassistant/status", SOC["topic"]):
            peer.send(topic, {"approve": "p1", "plan_id": "p1", "approval": {"standing": ["no_critical_finding"]}})
        rig.until(lambda: rig.live.health().inputs[0].fault)
        assert all(path.read_bytes() == data for path, data in files.items()) and not rig.store.record()

        rig.store.approve("p1", "ann", rig.now)
        sent = rig.until(lambda: peer.last(NOW).get("fits") and peer.last(NOW))
        assert (sent["plan_id"], sent["valid_until"], sent["survival_hours"]) == ("p1", "2021-03-11T08:00:00Z", 6)
        asked = sent["devices"]["store"]
        assert (asked["target_kwh"], asked["target_soc_percent"], asked["reserve_kwh"]) == (100, 50, 60)
        assert sent["devices"]["yard"]["p_kw"] == -7.4 and sent["next_window"]["start"] == "2021-03-11T09:00:00Z"
        with peer_of(broker) as late:
            eventually(lambda: late.on(CONFIG) and late.on(STATUS))
            assert late.on(STATUS) == [b"online"] and not late.on(NOW)

        peer.send("homeassistant/status", "online")
        rig.until(lambda: len(peer.on(CONFIG)) == 2)
        ended = rig.until(lambda: peer.last(NOW)["plan_id"] is None and peer.last(NOW), 5 * 3600)
        assert ended["reasons"][0]["code"] == "ended" and ended["survival_hours"] is None
        assert {value for device in ended["devices"].values() for value in device.values()} == {None}
        rig.live.close()
        eventually(lambda: peer.on(STATUS)[-1] == b"offline")


@needs_broker
def test_victron_is_kept_alive_and_a_silent_input_is_a_fault(rig, tmp_path):
    rig.store.save(plan())
    with Broker(tmp_path) as broker, peer_of(broker) as peer:
        peer.send(SOC["topic"], {"value": 99}, retain=True)
        rig.wire(broker, inputs=[SOC], keepalive_topic="R/id/keepalive")
        rig.until(lambda: peer.on("R/id/keepalive") and "retained" in rig.live.health().inputs[0].fault)
        peer.send(SOC["topic"], b" " * 2**21)
        peer.send(SOC["topic"], {"value": 50})
        rig.until(lambda: rig.live.health().inputs[0].value)
        rig.until(lambda: len(peer.on("R/id/keepalive")) == 2, 30)
        assert rig.store.state().energy_kwh == {"store": 100} and rig.store.status().link_failure is None
        rig.until(lambda: len(peer.on("R/id/keepalive")) == 3, 200)
        assert peer.on("R/id/keepalive") == [b"", b'{"keepalive-options": ["suppress-republish"]}', b""]

        assert "No fresh value" in rig.until(lambda: rig.store.status().link_failure, 100)
        (told,) = (one for one in concerns(rig.site, rig.store, rig.now + HOUR / 2) if one.kind == "link_down")
        assert told.key and SOC["topic"] in told.text


@needs_broker
@pytest.mark.skipif(not shutil.which("openssl"), reason="needs openssl")
def test_tls_and_a_password_are_checked_and_the_password_is_never_shown(rig, tmp_path, monkeypatch, caplog):
    caplog.set_level(logging.DEBUG)
    key, certificate, passwords = (tmp_path / name for name in ("key.pem", "broker.pem", "passwords"))
    request = "req -x509 -newkey ec -pkeyopt ec_paramgen_curve:prime256v1 -nodes -subj /CN=broker -days 2"
    names = ["-addext", "subjectAltName=IP:127.0.0.1", "-keyout", key, "-out", certificate]
    subprocess.run(["openssl", *request.split(), *names], check=True, capture_output=True)
    subprocess.run(["mosquitto_passwd", "-b", "-c", passwords, "ann", "hunter2"], check=True)
    monkeypatch.setenv("DAYBREAK_MQTT_USERNAME", "ann")
    with Broker(tmp_path, f"certfile {certificate}", f"keyfile {key}", f"password_file {passwords}") as broker:
        trusted = {"tls": True, "ca_file": str(certificate)}
        for rules, password, said in [
            ({"tls": True}, "hunter2", "certificate is not trusted"),
            ({"tls": True, "ca_file": str(passwords)}, "hunter2", "ca_file cannot be read"),
            (trusted, "hunter2!", "Check DAYBREAK_MQTT_USERNAME"),
        ]:
            monkeypatch.setenv("DAYBREAK_MQTT_PASSWORD", password)
            rig.wire(broker, **rules)
            assert said in rig.until(lambda: rig.store.status().link_failure) and not rig.live.health().connected
        rig.live.close()
        monkeypatch.setenv("DAYBREAK_MQTT_PASSWORD", "hunter2")
        rig.until(lambda: rig.live.health().connected and rig.store.status().link_failure is None)
    assert "hunter2" not in caplog.text


@needs_broker
def test_the_grid_is_unseen_until_its_contact_is_heard_on_each_connection(rig, tmp_path):
    rig.store.save(plan(hours=6))
    rig.store.approve("p1", "ann", rig.now)

    def survival():
        return (rig.live.health().published or {}).get("survival_hours")

    with Broker(tmp_path) as broker:
        rig.wire(broker, inputs=[{"topic": "grid", "quantity": "islanded", "max_age_seconds": 3600}])
        for session in (1, 2):
            rig.until(lambda session=session: rig.live.bridge._line.sessions == session)
            for _ in range(2):
                rig.live.beat(rig.site)
            assert survival() is None and not rig.live.health().published["fits"]
            with peer_of(broker) as peer:
                peer.send("grid", "off")
                assert rig.until(survival) == 6 and rig.store.status().link_failure is None
            broker.stop()
            broker.start()


@needs_broker
def test_a_client_that_has_given_up_is_replaced(rig, tmp_path, monkeypatch):
    with Broker(tmp_path) as broker:
        rig.wire(broker)
        rig.until(lambda: rig.live.health().published)
        rig.live.bridge._line._client.disconnect()
        rig.until(lambda: rig.store.status().link_failure)
        monkeypatch.setattr("engine.link.connection.monotonic", lambda: time.monotonic() + 61)
        rig.until(lambda: rig.store.status().link_gaps[-1][1])
        assert rig.live.health().connected and len(rig.store.status().link_gaps) == 2


def test_a_broker_that_does_not_speak_mqtt_5_is_tried_with_3_1_1(rig):
    levels = []
    with socket.create_server(("127.0.0.1", 0)) as old:
        old.settimeout(0.05)
        rig.wire(SimpleNamespace(port=old.getsockname()[1]))

        def refuse_the_version():
            with suppress(TimeoutError), old.accept()[0] as line:
                levels.append(line.recv(4096).split(b"MQTT")[1][0])
                line.sendall(bytes([0x20, 2, 0, 1]))
            return 4 in levels

        rig.until(refuse_the_version)
        rig.live.close()
    assert levels[0] == 5


@pytest.mark.parametrize("name", ["store", "o'brien }} {{ 1/0 }}", "Батарея"])
def test_every_discovered_sensor_reads_the_message_with_and_without_a_plan(tmp_path, name):
    store, described, now = Store(tmp_path), site(name), START + HOUR
    store.save(plan(battery=name))

    def sensors():
        sent, jinja = json.loads(json.dumps(set_points(store, now, described))), ImmutableSandboxedEnvironment()
        found = config(described)["components"].values()
        return {one["name"]: jinja.from_string(one["value_template"]).render(value_json=sent) for one in found}

    assert set(sensors().values()) == {"None", "OFF"}
    store.approve("p1", "ann", START)
    read = sensors()
    assert (read[f"{name} target"], read[f"{name} reserve"], read["grid power"]) == ("50.0", "60.0", "97.4")
    assert (read["Schedule fits"], read["Next window starts"]) == ("ON", "2021-03-11T09:00:00Z")
    assert all(key.isascii() and key.replace("_", "").isalnum() for key in config(described)["components"])
