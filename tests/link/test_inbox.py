"""Messages become readings. No broker is needed for that."""

import json
from datetime import timedelta

import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st
from pydantic import ValidationError

from engine.errors import DaybreakError
from engine.link.inbox import Inbox
from engine.link.meter import Meter
from engine.link.recording import Recorder
from engine.site.mqtt import Mqtt
from engine.site.state import State
from engine.store import Store, actuals
from tests.cases import small
from tests.store.faults import fault_at, full_disk
from tests.store.handmade import START, site

NOW = START.to_pydatetime()
SOC = {"topic": "soc", "quantity": "soc_percent", "device": "store"}
GRID = {"topic": "grid", "quantity": "islanded"}
DATED = {"path": "v", "time_path": "t"}


class Wired:
    def __init__(self, folder, *inputs, described=None):
        self.site = (described or site()).with_settings(mqtt=Mqtt(host="127.0.0.1", inputs=inputs))
        self.store = Store(folder)
        self.inbox = Inbox(self.site, ["own"])
        self.recorder = Recorder(self.site, self.store, self.inbox)

    def send(self, topic, payload, seconds=0, retained=False):
        payload = payload if isinstance(payload, bytes) else json.dumps(payload).encode()
        self.inbox.receive(topic, payload, retained, NOW + timedelta(seconds=seconds))
        return self

    def state(self, seconds=0):
        self.recorder.record(NOW + timedelta(seconds=seconds))
        return self.store.state() or State()


@pytest.mark.parametrize(
    ("rules", "payload", "kwh"),
    [
        ({}, b"42.5", 85),
        ({"path": "value"}, {"value": 50}, 100),
        ({"path": "packs.1.soc", "scale": 100}, {"packs": [{}, {"soc": "0.25"}]}, 50),
        ({"quantity": "energy_kwh", "scale": 0.001}, 120_000, 120),
        ({}, 100.4, 200),
        ({}, 0, 0),
        (DATED, {"v": 10, "t": "2021-03-11T06:59:00+01:00"}, 20),
        (DATED, {"v": 10, "t": NOW.timestamp() * 1000}, 20),
    ],
)
def test_a_path_and_a_scale_give_the_stored_energy(tmp_path, rules, payload, kwh):
    assert Wired(tmp_path, SOC | rules).send("soc", payload).state().energy_kwh == {"store": pytest.approx(kwh)}


@pytest.mark.parametrize(
    ("rules", "payload", "said"),
    [
        ({}, b"NaN", "not a number"),
        ({}, b"1e999", "not a number"),
        ({}, True, "not a number"),
        ({}, b"\xff\xfe", "not a number"),
        ({}, b"[" * 60_000, "not a number"),
        ({}, b"5" + b" " * 70_000, "over 64 kB"),
        ({}, 850, "check the scale"),
        ({}, -1, "check the scale"),
        ({}, {"value": 5}, "give the path"),
        ({}, b"unavailable", "no value"),
        ({"path": "value"}, {"value": None}, "no value"),
        ({"path": "value"}, b"", "no value"),
        ({"path": "value"}, {"valeu": 5}, "nothing at value"),
        (DATED, {"v": 50, "t": "2021-03-11T06:00:00"}, "offset"),
        (DATED, {"v": 50, "t": "2021-03-11T07:00:00Z"}, "future"),
        (DATED, {"v": 50, "t": "2021-03-11T05:54:00Z"}, "older than"),
        ({"device": "diesel"}, 50, "no battery or spring"),
        ({"topic": "own"}, 50, "no measurement"),
    ],
    ids=lambda value: str(value)[:20],
)
def test_what_cannot_be_true_is_named_and_not_kept(tmp_path, rules, payload, said):
    wired = Wired(tmp_path, SOC | rules).send((SOC | rules)["topic"], payload)
    assert not wired.state().energy_kwh and said in wired.inbox.heard()[0].fault


@pytest.mark.parametrize(("quantity", "value"), [("fuel_litres", 100), ("soc_percent", 40)])
def test_a_tanks_gauge_gives_its_fuel(tmp_path, quantity, value):
    # 0.25 L make a kWh.
    tank = {"fuel_litres": 200, "tank_litres": 250, "full_load_litres_per_h": 25, "half_load_litres_per_h": 12.5}
    gauge = {"topic": "tank", "quantity": quantity, "device": "diesel"}
    wired = Wired(tmp_path, gauge, described=small.site(generators=[small.generator(**tank)]))
    assert wired.send("tank", value).state().energy_kwh == {"diesel": pytest.approx(400)}


JSON = st.recursive(
    st.none() | st.booleans() | st.floats() | st.integers() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=2) | st.dictionaries(st.sampled_from("vt"), inner),
)


@given(st.lists(JSON.map(lambda sent: json.dumps(sent).encode()) | st.binary(), max_size=20), st.booleans())
def test_no_message_raises_or_gives_a_charge_out_of_range(payloads, retained):
    for rules in ({}, DATED):
        inputs = (SOC | rules, GRID | rules | {"topic": "soc"})
        inbox = Inbox(site().with_settings(mqtt=Mqtt(host="127.0.0.1", inputs=inputs)))
        for payload in payloads:
            inbox.receive("soc", payload, retained, NOW)
            assert 0 <= (inbox.heard()[0].value or 0) <= 105


def test_a_retained_message_is_fresh_only_by_its_own_time(tmp_path):
    assert not Wired(tmp_path / "a", SOC).send("soc", 90, retained=True).state().energy_kwh
    state = Wired(tmp_path / "b", SOC | DATED).send("soc", {"v": 90, "t": NOW.timestamp() - 60}, retained=True).state()
    assert (state.energy_kwh, state.time) == ({"store": 180}, NOW - timedelta(seconds=60))


def test_a_retained_island_with_no_time_is_put_to_the_operator(tmp_path):
    wired = Wired(tmp_path, GRID).send("grid", b"ON", retained=True)
    assert not wired.state().islanded and "islanded" in wired.store.measurements.questions(NOW)[0].text
    assert not wired.send("grid", b"OFF", 40).state(40).islanded and not wired.store.measurements.questions(NOW)


@pytest.mark.parametrize("stamp", [{}, {"t": "soon"}, {"t": "2031-01-01T00:00:00Z"}, {"t": 0}])
def test_an_island_is_kept_at_once_whatever_else_is_wrong(tmp_path, stamp):
    victron = {"topic": "soc", "true_values": ["240"], "false_values": ["1", "2"]}
    wired = Wired(tmp_path, GRID | DATED | victron, SOC | {"path": "soc"})
    assert "islanded" in wired.send("soc", {"v": 1, "t": NOW.timestamp(), "soc": 50}).state().model_fields_set
    state = wired.send("soc", {"v": 240.0, "soc": "full"} | stamp, 2).state(3)
    assert state.islanded and state.energy_kwh == {"store": 100}


def test_an_island_outlives_a_full_disk_and_keeps_the_end_that_the_operator_gave(tmp_path):
    wired = Wired(tmp_path, GRID).send("grid", 1)
    with fault_at(0, full_disk), pytest.raises(DaybreakError):
        wired.state()
    assert wired.state(1).islanded
    until = NOW + timedelta(hours=9)
    wired.store.save_state(State(islanded=True, islanded_until=until), "ann", wired.site, NOW + timedelta(seconds=5))
    assert wired.send("grid", 1, 40).state(40).islanded_until == until


def test_a_contact_that_has_not_moved_does_not_overrule_the_operator(tmp_path):
    wired = Wired(tmp_path, GRID)
    wired.send("grid", 0).state()
    wired.store.save_state(State(islanded=True), "ann", wired.site, NOW + timedelta(seconds=5))
    assert wired.send("grid", 0, 40).state(40).islanded and wired.store.measurements.questions(NOW)
    assert not wired.send("grid", 1, 50).send("grid", 0, 80).state(80).islanded


def test_a_flapping_contact_is_seen_and_writes_little(tmp_path):
    wired = Wired(tmp_path, GRID)
    seen = [wired.send("grid", 1, second).send("grid", 0, second + 0.5).state(second + 0.9) for second in range(60)]
    assert seen[0].islanded and len(wired.store.record()) <= 4 and not wired.state(100).islanded


def test_a_generator_is_timed_from_the_last_change_seen(tmp_path):
    wired = Wired(tmp_path, {"topic": "run", "quantity": "running", "device": "diesel"})
    words = [(0, b"off"), (600, b"ON"), (2400, b"ON")]
    seen = [wired.send("run", word, second).state(second).generators["diesel"] for second, word in words]
    assert [(one.on, one.hours) for one in seen] == [(False, 48), (True, 0), (True, 0.5)]


def test_phases_add_up_by_time_and_a_gap_is_not_filled(tmp_path):
    phases = [{"topic": name, "quantity": "grid_kw", "scale": 0.001, "max_age_seconds": 200} for name in "ab"]
    wired = Wired(tmp_path, *phases)
    for topic, watts, second in [("a", 10e3, 0), ("b", 5e3, 0), ("a", 40e3, 100), ("b", 5e3, 150), ("a", 1e3, 300)]:
        wired.send(topic, watts, second)
    wired.send("a", 1e3, 450).state(600)
    rows = actuals.between(wired.store.disk, START, START + pd.Timedelta(hours=1))
    # (10 x 100 + 40 x 200) / 300 + 5. Phase b is too old for most of the second interval.
    assert rows[["time", "value", "minutes"]].values.tolist() == [[START, pytest.approx(35), 5]]
    assert not wired.store.record()


@given(st.lists(st.tuples(st.integers(1, 200), st.integers(-50, 50)), min_size=1, max_size=15))
def test_a_mean_is_that_of_the_seconds(steps):
    meter, seconds, found = Meter(), [], {}
    for length, value in steps:
        meter.hold(value, len(seconds), len(seconds) + 1000)
        seconds += [value] * length
        found |= meter.means(len(seconds))
    whole = range(0, len(seconds) - 299, 300)
    assert found == pytest.approx({start: sum(seconds[start : start + 300]) / 300 for start in whole})


@pytest.mark.parametrize(
    ("table", "said"),
    [
        ({"host": "mqtt://ann:pw@broker"}, "only a name"),
        ({"host": "a..b"}, "dots"),
        ({"inputs": [SOC]}, "give its host"),
        ({"host": "b", "ca_file": "ca.pem"}, "tls = true"),
        ({"host": "b", "inputs": [SOC | {"topic": "N/+/soc"}]}, "one topic"),
        ({"host": "b", "inputs": [SOC, SOC | {"quantity": "energy_kwh"}]}, "keep one"),
        ({"host": "b", "inputs": [GRID | {"true_values": ["0"]}]}, "share a value"),
    ],
)
def test_settings_that_cannot_work_are_refused(table, said):
    with pytest.raises(ValidationError, match=said):
        Mqtt.model_validate(table)


def test_a_meters_code_for_no_value_costs_no_other_reading(tmp_path):
    wired = Wired(tmp_path, SOC, {"topic": "tank", "quantity": "energy_kwh", "device": "diesel"})
    assert wired.send("tank", 2**32 - 1).send("soc", 50).state().energy_kwh == {"store": 100}
    assert "too large" in wired.inbox.heard()[1].fault
