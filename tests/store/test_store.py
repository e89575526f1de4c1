import pickle
from concurrent.futures import ThreadPoolExecutor
from dataclasses import replace

import numpy as np
import pandas as pd
import pytest

from engine.assess.event import Event
from engine.assess.plan import PLAN_FORMAT
from engine.errors import DaybreakError, InputError
from engine.paths import example_site_dir
from engine.site.loading import load_site
from engine.site.state import State
from engine.store import Store, UnknownPlan, format
from tests.store.handmade import HOUR, START, assert_same_plan, at, plan


def test_reading_creates_nothing(store):
    assert (store.entries(), store.operating(), store.record(), store.state(), store.drills()) == (
        [],
        None,
        [],
        None,
        {},
    )
    assert store.forecast_errors().empty and store.studies("sweep") == [] and store.status().failure is None
    with pytest.raises(UnknownPlan, match="no plan yet"):
        store.load()
    assert not store.folder.exists()


def test_a_plan_reopens_as_it_was_with_the_whole_example_site(store):
    state = State(origin="measured", time=START, energy_kwh={"store": 0.1 + 0.2}, position_kw={START: -3.5})
    made = replace(plan(), site=load_site(example_site_dir()), state=state)
    made = replace(made, forecast=replace(made.forecast, available_kw=made.forecast.available_kw.assign(time=1.0)))
    store.save(made)
    assert_same_plan(pickle.loads(pickle.dumps(store)).load("p1"), made)
    assert pd.read_parquet(store.folder / "plans/p1/devices.parquet")["p_kw"].iloc[1] == 97.4
    assert format.FORMAT == PLAN_FORMAT


def test_a_stored_plan_never_changes_and_a_draft_is_not_stored(store):
    store.save(plan())
    with pytest.raises(DaybreakError, match="never changes"):
        store.save(plan(verdict="Other"))
    with pytest.raises(DaybreakError, match="draft"):
        store.save(plan("p2", status="draft"))
    assert [entry.verdict for entry in Store(store.folder).entries()] == ["Ready for the storm."]


@pytest.mark.parametrize("plan_id", ["../plans/p1", "", ".", "p1/", "p1\n", "a\0", "x" * 5000, "p2"])
def test_an_id_that_names_no_plan_is_unknown(store, plan_id):
    store.save(plan())
    with pytest.raises(UnknownPlan):
        store.load(plan_id)


def test_the_operating_plan_is_the_newest_that_covers_now_else_the_newest(store):
    store.save(plan("today", created=START - HOUR / 2))
    store.save(plan("tomorrow", START + 24 * HOUR, created=START))
    store.save(plan("past", START - 240 * HOUR, created=START + HOUR))
    store.save(plan("idea", created=START + 2 * HOUR, kind="what_if"))
    found = [store.operating(START + hours * HOUR).id for hours in (3, 23.9, 24, 48)]
    assert found == ["today", "today", "tomorrow", "past"]
    with pytest.raises(InputError, match="has ended"):
        store.adopt("past", "ann", START + 3 * HOUR)


def test_a_plan_for_the_next_step_is_under_review_while_devices_follow_the_old_one(store):
    store.save(plan("old", START - 23 * HOUR, hours=41))
    store.save(plan("new", created=START - 0.99 * HOUR))
    now = START - HOUR / 2
    assert store.operating(now).id == "new" and store.approved(now) is None
    for plan_id in ("old", "new"):
        store.approve(plan_id, "ann", now)
    assert (store.approved(now).id, store.approved(START).id) == ("old", "new")


def test_a_what_if_operates_only_once_adopted_and_needs_its_own_approval(store):
    store.save(plan("idea", kind="what_if"))
    assert store.operating(START) is None
    store.save(plan("base", created=START))
    store.approve("base", "ann", START)
    with pytest.raises(InputError, match="Adopt it first"):
        store.approve("idea", "ann")
    store.adopt("idea", "bo", START + HOUR)
    other = Store(store.folder)
    assert (other.operating(START + HOUR).id, other.approved(START + HOUR).id) == ("idea", "base")
    store.approve("idea", "cy", START + 2 * HOUR)
    assert other.approved(START + 2 * HOUR).approval.who == "cy"
    store.save(plan("later", created=START + 3 * HOUR))
    assert other.operating(START + 3 * HOUR).id == "later"


def test_one_morning_plan_for_each_local_day(store):
    store.save(plan("a", kind="morning", created=at("2021-03-10 23:30")))
    with pytest.raises(DaybreakError, match="2021-03-11 already has its morning plan, a"):
        store.save(plan("b", kind="morning", created=at("2021-03-11 22:30")))
    store.save(plan("c", kind="morning", created=at("2021-03-11 23:30")))
    store.save(plan("d", kind="morning", created=at("2021-03-11 23:30"), name="Port"))
    assert [entry.id for entry in store.entries()] == ["d", "c", "a"]


def test_many_approving_at_once_leave_one_approval(store):
    store.save(plan())
    with ThreadPoolExecutor(6) as pool:
        acts = list(pool.map(lambda who: Store(store.folder).approve("p1", who), "abcdef"))
    assert len(set(acts)) == 1 and store.record() == acts[:1]


def test_the_record_only_grows_and_keeps_text_as_it_is(store):
    store.save(plan())
    store.note("a\nb", "uploaded", "=1+1", now=at("2021-02-28 10:00"))
    before = (store.folder / "record/2021-02.jsonl").read_bytes()
    store.note("cy", "changed", now=at("2021-02-28 11:00"))
    store.approve("p1", "ann", at("2021-03-01 10:00"))
    store.note("bo", "changed", now=at("2021-03-02 10:00"))
    assert (store.folder / "record/2021-02.jsonl").read_bytes().startswith(before)
    assert [act.who for act in store.record()] == ["bo", "ann", "cy", "a\nb"]
    assert [act.who for act in store.record(2)] == ["bo", "ann"]


def test_a_named_drill_keeps_its_clock_time_on_a_later_plan(store):
    event = Event(start=at("2021-03-11 14:00"), hours=5, without=("diesel",))
    store.save_drill(" ../<b> ", event, "ann", "Europe/Amsterdam")
    assert store.drills(plan()) == store.drills() == {"../<b>": event}
    # 15:00 in Amsterdam is 13:00 UTC in summer, and this plan starts after that day's.
    summer = plan(start="2021-07-01T16:00Z")
    assert store.drills(summer)["../<b>"] == event.model_copy(update={"start": at("2021-07-02 13:00")})
    store.delete_drill("../<b>", "bo")
    assert store.drills() == {} and [act.action for act in store.record()] == ["deleted drill", "saved drill"]
    with pytest.raises(InputError):
        store.save_drill(" ", event, "ann", "UTC")


def test_studies_are_replaced_whole_and_a_damaged_one_is_passed_over(store):
    table = pd.DataFrame({"x": [1.5]})
    store.save_study("sweep", "a", {"n": 1}, {"old": table})
    store.save_study("sweep", "a", {"n": np.int64(2), "gap": float("nan")}, {"new": table})
    study = store.load_study("sweep", "a")
    assert (
        study.summary == {"n": 2, "gap": None} and list(study.tables) == ["new"] and study.tables["new"].equals(table)
    )
    (store.folder / "studies/sweep/b.zip").write_text("torn")
    assert [study.id for study in store.studies("sweep")] == ["a"]
    with pytest.raises(InputError):
        store.save_study("..", "a", {})
