from datetime import timedelta

import pandas as pd
import pytest

from engine.jobs.service import morning_trigger
from engine.jobs.timetable import due, health
from engine.site.overrides import apply_overrides
from engine.store import Store
from tests.jobs.world import local
from tests.store.handmade import at, plan, site


@pytest.mark.parametrize(
    ("run_at", "day", "expected"),
    [
        ("06:00", "2021-03-28", "04:00"),
        ("02:30", "2021-03-28", "01:30"),
        ("06:00", "2021-10-31", "05:00"),
        ("02:30", "2021-10-31", "00:30"),
    ],
)
def test_one_morning_run_when_the_clock_skips_or_repeats_its_time(tmp_path, run_at, day, expected):
    store, settings = Store(tmp_path), apply_overrides(site(), {"schedule.run_at": run_at}).settings
    midnight, runs = local(day), []
    store.save(plan("yesterday", midnight - timedelta(hours=17), hours=42, kind="morning"))
    for now in pd.date_range(midnight, periods=40, freq="30min").to_pydatetime():
        if kind := due(settings, store, now):
            runs.append(now)
            store.save(plan(f"p{len(runs)}", now, kind=kind, created=now))
    assert runs == [at(f"{day} {expected}")]
    assert morning_trigger(settings).get_next_fire_time(None, midnight).timestamp() == runs[0].timestamp()


def test_a_plan_made_by_hand_since_the_run_time_stands_and_a_what_if_does_not(tmp_path):
    store, now = Store(tmp_path), local("2021-03-11 09:00")
    store.save(plan("idea", kind="what_if"))
    store.save(plan("elsewhere", kind="morning", name="Port"))
    store.save(plan("early", created=local("2021-03-11 05:00")))
    assert due(site().settings, store, now) == "morning"
    store.save(plan("mine", created=local("2021-03-11 06:30")))
    assert due(site().settings, store, now) is None


def test_health_marks_a_plan_old_before_it_fails(tmp_path):
    store = Store(tmp_path)
    assert not health(None, store, local("2021-03-11 06:30")).ok
    store.save(plan(hours=41, kind="morning", created=local("2021-03-11 06:00")))
    found = [health(None, store, local(f"2021-03-{when}")) for when in ("12 05:59", "12 06:01", "12 08:01", "13 00:00")]
    assert [(one.ok, one.old) for one in found] == [(True, False), (True, True), (False, True), (False, True)]
