"""The real scheduler and real workers."""

from datetime import timedelta

import pytest

from engine.assess.event import Event
from engine.errors import InputError
from engine.jobs.service import Service
from tests.jobs.waiting import eventually
from tests.link.broker import Broker, needs_broker, peer_of


def test_it_plans_at_once_and_serves_what_ifs_and_drills(world, monkeypatch):
    monkeypatch.delenv("DAYBREAK_NOTIFY")
    store = world.store
    service = Service(world.site, store, clock=lambda: world.now)
    service.start()
    try:
        assert eventually(service.planning).label == "Planning the day"
        eventually(lambda: store.status().last_success or store.status().failure)
        (morning,) = store.entries()
        assert morning.kind == "morning" and service.health().ok and service.planning() is None
        trigger = eventually(lambda: service._scheduler.get_job("morning")).trigger
        assert str(trigger.timezone) == "Europe/Amsterdam"

        with pytest.raises(InputError, match="no such key"):
            service.what_if(morning.id, {"adjust.lode_scale": 2}, "a", "ann")
        scales = {"a": 1.2, "b": 0.8}
        jobs = {who: service.what_if(morning.id, {"adjust.load_scale": scales[who]}, who, who) for who in scales}
        start = morning.start + timedelta(hours=2)
        drill = service.drill(morning.id, Event(start=start, hours=2, without=("store",)))
        assert drill.summary.unserved_kwh == pytest.approx(200)
        for who, job in jobs.items():
            assert store.load(service.queue.result(job)).site.settings.adjust.load_scale == scales[who]
        assert store.operating(world.now).id == morning.id
    finally:
        service.stop()


@needs_broker
def test_an_island_heard_on_the_link_is_told_while_a_plan_is_still_being_made(world, tmp_path, monkeypatch):
    monkeypatch.setenv("DAYBREAK_NOTIFY", world.address.replace("http", "json") + "/chat")
    monkeypatch.setattr("engine.jobs.service.URGENT_SECONDS", 0.1)
    monkeypatch.setattr("engine.jobs.service.BEAT_SECONDS", 0.05)
    monkeypatch.setattr("engine.jobs.service.WARM_UP_AFTER", timedelta(hours=1))
    with Broker(tmp_path) as broker, peer_of(broker) as peer, world.store.disk.lock("planning", 0):
        inputs = [{"topic": "contact", "quantity": "islanded"}]
        link = {"mqtt.host": "127.0.0.1", "mqtt.port": broker.port, "mqtt.inputs": inputs}
        service = Service(world.site, world.store, link, clock=lambda: world.now)
        service.start()
        try:
            eventually(lambda: peer.on("daybreak/clinic/now"))
            peer.send("contact", "off")
            eventually(service.planning)
            peer.send("contact", "on")
            assert b"islanded" in eventually(lambda: world.posts)[0][1] and not world.store.entries()
        finally:
            service.stop()
        eventually(lambda: peer.on("daybreak/clinic/status")[-1] == b"offline")
