import itertools
import json
import os
import shutil
import subprocess
import sys
from contextlib import suppress
from pathlib import Path

import pytest

from engine.errors import DaybreakError
from engine.store import DamagedPlan, NewerFormat, Store, format
from tests.store.faults import fault_at, full_disk
from tests.store.handmade import START, assert_same_plan, plan


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


@pytest.mark.skipif(os.name != "posix", reason="needs fork and SIGKILL")
def test_a_kill_at_any_point_leaves_old_plans_whole_and_no_half_plan(store, tmp_path):
    store.save(plan("old"))
    store.approve("old", "bo")
    old = contents(store.folder / "plans" / "old")
    command = [sys.executable, "-m", "tests.store.faults", store.folder, tmp_path / "killed"]
    subprocess.run(command, check=True, cwd=Path(__file__).parents[2])
    outcomes = []
    for folder in sorted((tmp_path / "killed").iterdir()):
        left = Store(folder)
        ids = [entry.id for entry in left.entries()]
        assert ids in (["old"], ["new", "old"])
        assert all(map(left.is_whole, ids)) and not left.damaged()
        assert contents(folder / "plans" / "old") == old
        outcomes.append((len(ids), left.entries()[0].approval is not None))
        # The dead writer's lock and leftovers hinder nobody, and a torn line swallows no later one.
        left.adopt("old", "cy")
        assert Store(folder).entry("old").adoption.who == "cy" and left.entry("old").approval.who == "bo"
        assert not list(folder.glob("staging/*"))
    assert len(outcomes) > 30
    assert list(dict.fromkeys(outcomes)) == [(1, True), (2, False), (2, True)]
    assert_same_plan(Store(folder).load("new"), plan("new", created=START))


def test_a_full_disk_at_any_point_is_said_and_harms_nothing(store, monkeypatch):
    store.save(plan("old"))
    new = plan("new")
    files = format.encode(new, {})
    monkeypatch.setattr(format, "encode", lambda *_: files)
    failures = 0
    for point in itertools.count():
        with fault_at(point, full_disk) as struck:
            try:
                store.save(new)
            except DaybreakError as error:
                assert "No space left on device" in str(error)
                failures += 1
        reopened = Store(store.folder)
        ids = {entry.id for entry in reopened.entries()}
        assert ids >= {"old"} and all(map(reopened.is_whole, ids)) and not reopened.damaged()
        assert not list(store.folder.glob("staging/*"))
        if not struck:
            break
        shutil.rmtree(store.folder / "plans" / "new", ignore_errors=True)
    assert failures > 30 and "new" in ids


def test_an_approval_that_failed_did_not_happen(store):
    store.save(plan())
    for point in itertools.count():
        shutil.rmtree(store.folder / "record", ignore_errors=True)
        act = None
        with fault_at(point, full_disk) as struck, suppress(DaybreakError):
            act = Store(store.folder).approve("p1", "ann")
        assert Store(store.folder).entry("p1").approval == act
        if not struck:
            break
    assert point > 4 and [act.who for act in store.record()] == ["ann"]


def test_a_failure_is_shown_even_when_it_cannot_be_written(store):
    store.set_status(failures=0, failure="earlier")
    with fault_at(2, full_disk) as struck:
        store.set_status(failure="The disk is full")
    assert struck and store.status().failure == "The disk is full"
    assert Store(store.folder).status().failure == "earlier"
    store.set_status()
    assert Store(store.folder).status().failure == "The disk is full"


def flip(path):
    data = bytearray(path.read_bytes())
    data[len(data) // 2] ^= 1
    path.write_bytes(data)


@pytest.mark.parametrize(
    ("name", "harm"),
    [
        ("devices.parquet", flip),
        ("site.json", Path.unlink),
        ("summary.json", lambda path: path.write_bytes(b"")),
        ("manifest.json", Path.unlink),
        ("manifest.json", lambda path: path.write_text("[1]")),
        ("manifest.json", lambda path: path.write_bytes(b"\xff{")),
    ],
)
@pytest.mark.parametrize("restarted", [False, True])
def test_a_damaged_plan_is_named_and_passed_over_until_it_is_restored(store, name, harm, restarted):
    store.save(plan("good"))
    store.save(plan("bad", created=START))
    assert store.operating(START).id == "bad"
    path = store.folder / "plans" / "bad" / name
    backup = path.read_bytes()
    harm(path)
    store = Store(store.folder) if restarted else store
    assert store.load(now=START).id == "good"
    assert list(store.damaged()) == ["bad"]
    for use in (store.load, lambda plan_id: store.approve(plan_id, "ann")):
        with pytest.raises(DamagedPlan, match="bad is damaged"):
            use("bad")
    path.write_bytes(backup)
    assert not store.damaged() and store.operating(START).id == "bad"


def test_a_newer_store_is_refused_and_left_alone(store):
    store.save(plan())
    (store.folder / "store.json").write_text('{"format_version": 2}')
    for use in (lambda: Store(store.folder), lambda: store.approve("p1", "ann")):
        with pytest.raises(NewerFormat, match=r"format 2.*up to 1.*Upgrade"):
            use()
    assert not store.record()


def test_a_newer_plan_is_refused_and_an_older_one_migrated_in_memory(store, monkeypatch):
    store.save(plan())
    folder = store.folder / "plans" / "p1"
    before = contents(folder)
    with monkeypatch.context() as later_release:
        later_release.setattr(format, "FORMAT", 2)
        reword = {1: lambda files: files | {"summary.json": files["summary.json"].replace(b"Ready", b"Set")}}
        later_release.setattr(format, "MIGRATIONS", reword)
        assert Store(store.folder).load("p1").summary.verdict == "Set for the storm."
    assert contents(folder) == before
    (folder / "manifest.json").write_text(json.dumps(json.loads(before["manifest.json"]) | {"format_version": 2}))
    with pytest.raises(NewerFormat, match="Upgrade"):
        Store(store.folder).load("p1")
    assert "format 2" in Store(store.folder).damaged()["p1"]
