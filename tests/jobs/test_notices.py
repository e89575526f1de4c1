import json
import logging
from datetime import timedelta

from engine.jobs.delivery import shortened
from engine.jobs.notices import Notifier
from engine.site.overrides import apply_overrides
from engine.store import Store
from tests.store.faults import fault_at, full_disk
from tests.store.handmade import START, plan, site


def test_apprise_delivers_once_to_each_address_and_retries_only_the_one_that_failed(world, monkeypatch, caplog):
    host = world.address.removeprefix("http://")
    monkeypatch.setenv("DAYBREAK_NOTIFY", f"json://{host}/chat json://ann:hunter2@{host}/mail nonsense://hunter2")
    caplog.set_level(logging.DEBUG)
    store, settings = world.store, apply_overrides(site(), {"notices.link": "https://plans.example"}).settings
    store.save(plan())
    world.down = {"mail"}
    notifier = Notifier(store)
    notifier.deliver(settings, START)
    assert [path for path, _ in world.posts] == ["chat", "chat"]
    first, second = (json.loads(body) for _, body in world.posts)
    assert (first["title"], second["title"]) == ("Clinic: a window has opened", "Clinic: a plan is ready")
    assert second["message"].splitlines() == ["Ready for the storm.", "Plan p1. Not approved.", "https://plans.example"]
    assert "Address 2" in store.status().notice_failure and "Address 3" in store.status().notice_failure

    world.down = set()
    notifier.deliver(settings, START + timedelta(minutes=1))
    assert len(world.posts) == 2
    for later in (notifier, Notifier(Store(store.folder))):
        later.deliver(settings, START + timedelta(minutes=6))
    assert [path for path, _ in world.posts] == ["chat", "chat", "mail", "mail"]
    assert "Address 2" not in store.status().notice_failure
    kept = b"".join(path.read_bytes() for path in store.folder.glob("*.json*"))
    assert b"hunter2" not in kept and "hunter2" not in caplog.text


def test_a_notice_that_is_cut_short_keeps_its_link():
    assert (
        shortened("one two three four five six seven\nhttps://a.example", 36) == "one two three...\nhttps://a.example"
    )


def test_a_full_disk_does_not_repeat_a_notice_and_kinds_can_be_switched_off(world):
    world.store.save(plan())
    notifier, settings = (
        Notifier(world.store, world.send),
        apply_overrides(site(), {"notices.send": ["window_opened"]}).settings,
    )
    with fault_at(1, full_disk) as struck:
        notifier.deliver(settings, START)
    notifier.deliver(settings, START)
    assert struck == ["write"] and [notice.kind for notice in world.sent] == ["window_opened"]


def test_a_channel_that_takes_160_characters_gets_every_notice_and_a_refusal_blocks_no_other(world):
    def text_message(url, notice):
        fits = len(notice.title) + 2 + len(notice.body) <= 160
        return fits and notice.kind not in refused and world.send(url, notice)

    made, refused = plan(verdict="A long verdict. " * 20), {"critical_at_risk"}
    made.tables["survival"]["critical_hours"] = 2.0
    world.store.save(made)
    notifier = Notifier(world.store, text_message)
    notifier.deliver(site().settings, START)
    assert [notice.kind for notice in world.sent] == ["window_opened", "plan_ready"]
    assert world.sent[1].body.startswith("A long verdict.") and world.store.status().notice_failure
    refused.clear()
    notifier.deliver(site().settings, START + timedelta(minutes=6))
    assert "lasts 2 h" in world.sent[2].body and world.store.status().notice_failure is None
