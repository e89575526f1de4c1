"""The loop on a fake clock, with real plans of a one-bus site."""

import shutil
from collections import Counter
from datetime import timedelta
from itertools import pairwise

import pandas as pd
import pytest

from engine.errors import DaybreakError
from engine.jobs import tasks
from engine.jobs.timetable import health
from engine.site.loading import load_site
from engine.site.state import State
from tests.jobs.world import ZONE, local, stored_kwh

HOUR = timedelta(hours=1)


def kinds(world):
    return Counter(notice.kind for notice in world.sent)


def test_a_month_over_a_clock_change_with_failing_feeds_and_restarts(world):
    world.prices_out_at = 99
    days = pd.date_range("2021-03-12", periods=30).strftime("%Y-%m-%d")
    # No outage is looked at here, and with nothing to lead an island there is little to simulate.
    quick = {"schedule.watch_minutes": 0, "islanding.survival_hours": 1, "batteries.store.grid_forming": False}
    quick |= {"buses.1.critical_kw": 0}
    loop, failed_days = world.loop(quick), 0
    buses = (world.site / "buses.csv").read_text()
    for number, day in enumerate(days):
        world.down = {"prices", "weather"} if number in (5, 6, 16) else set()
        if number % 3 == 0:
            loop = world.loop(quick)
        if number:
            assert not world.tick(loop, f"{day} 05:59")
        if number in (9, 20):
            (world.site / "buses.csv").write_text(buses.replace("100", "lots"))
            assert not world.tick(loop, f"{day} 06:00:01") and "buses.csv" in world.store.status().failure
            assert health(loop.settings, world.store, world.now).old
            (world.site / "buses.csv").write_text(buses)
            failed_days += 1
        # On some days the server is down until the afternoon. A run that is on the dot builds one forecast, not two.
        late = number in (0, 9, 14, 15, 16, 20)
        (plan,) = world.tick(loop, f"{day} {'15:20' if number % 7 == 3 else '06:00:31' if late else '06:00'}")
        assert not health(loop.settings, world.store, world.now).old
        assert ("stale" in {source.status for source in plan.summary.sources}) == bool(world.down)
        assert not world.tick(world.loop(quick)) and not world.tick(loop, f"{day} 23:59")

    entries = world.store.entries()[::-1]
    assert [(f"{pd.Timestamp(e.created).tz_convert(ZONE):%Y-%m-%d}", e.kind) for e in entries] == [
        (day, "morning") for day in days
    ]
    hours = {day: (entry.end - entry.start) / HOUR for day, entry in zip(days, entries, strict=True)}
    assert [hours[f"2021-03-{day}"] for day in (26, 27, 28)] == [41, 40, 41]
    levels = []
    for before, after in pairwise(world.store.load(entry.id) for entry in entries):
        level = stored_kwh(before)[after.summary.start]
        first_kw = after.tables["devices"].query("device == 'store'")["p_kw"].iloc[0]
        assert after.state.origin == "carried"
        assert stored_kwh(after).iloc[0] == pytest.approx(
            level - first_kw * (1 / 0.95 if first_kw > 0 else 0.95), abs=0.01
        )
        levels.append(level)
    assert max(levels) - min(levels) > 50
    assert kinds(world) == {"plan_ready": 30, "run_failed": failed_days}


def test_a_failed_run_is_retried_ever_more_slowly_and_told_once(world):
    tries = []

    def failing(label, task, *arguments):
        tries.append((world.now - start) // timedelta(minutes=1))
        raise DaybreakError("The solver failed.")

    loop, start = world.loop(run=failing), world.now
    for minute in range(0, 200, 5):
        world.now = start + timedelta(minutes=minute)
        loop.tick()
    assert tries == [0, 5, 15, 35, 75, 135, 195]
    assert kinds(world) == {"run_failed": 1} and "The solver failed." in world.sent[0].body
    assert "The solver failed." in health(None, world.store, world.now).message
    assert len(world.tick(world.loop())) == 1 and world.store.status().failure is None


def test_a_second_copy_adds_no_plan_and_no_notice(world):
    def meddled_with(label, task, *arguments):
        assert not world.tick(world.loop())
        outcome = task(*arguments)
        assert task(*arguments).plan is None
        return outcome

    assert len(world.tick(world.loop(run=meddled_with))) == 1
    assert not world.tick(world.loop()) and kinds(world) == {"plan_ready": 1}


def test_a_start_before_the_run_time_plans_at_once_and_again_in_the_morning(world):
    loop = world.loop()
    made = [[plan.summary.kind for plan in world.tick(loop, f"2021-03-11 {at}")] for at in ("03:10", "05:00", "06:00")]
    assert made == [["manual"], [], ["morning"]]


def test_a_warning_after_the_morning_run_gives_one_replan_and_one_notice(world):
    loop = world.loop({"islanding.survival_hours": 8})
    (morning,) = world.tick(loop)
    world.store.approve(morning.id, "ann", world.now)
    assert not world.tick(loop, "2021-03-11 08:10")
    world.storms = [(local("2021-03-11 18:00"), local("2021-03-11 21:00"))]
    (warned,) = world.tick(loop, "2021-03-11 09:20")
    summary = warned.summary
    assert (summary.kind, summary.parent) == ("replan", morning.id)
    assert (summary.start, summary.end) == (local("2021-03-11 10:00"), morning.summary.end)
    assert summary.changes[0].startswith("A window has opened, Thu 18:00 to Thu 21:00")
    assert warned.state.energy_kwh["store"] == pytest.approx(stored_kwh(morning)[summary.start])
    assert world.store.operating(world.now).approval is None and world.store.approved(world.now).id == morning.id
    assert not world.tick(world.loop({"islanding.survival_hours": 8}), "2021-03-11 10:30")

    world.storms = [(local("2021-03-11 17:00"), local("2021-03-11 21:00"))]
    assert "has moved: it is now Thu 17:00" in world.tick(loop, "2021-03-11 11:40")[0].summary.changes[0]
    (priced,) = world.tick(loop, "2021-03-11 13:05")
    assert priced.summary.changes[0].startswith("Prices have arrived for Fri 00:00 to Sat 00:00: 74.00 EUR/MWh")
    # A window that is merely under way has not moved.
    assert not world.tick(loop, "2021-03-11 18:30")
    # 180 kWh cannot carry 30 kW through a storm of three hours and five of repair.
    # That is told again when the storm grows, and the outage with it.
    assert kinds(world) == {"plan_ready": 4, "window_opened": 1, "critical_at_risk": 2, "approval_needed": 1}


def test_a_silent_feed_is_not_taken_for_a_storm_that_has_passed(world):
    world.storms = [(local("2021-03-11 18:00"), local("2021-03-11 21:00"))]
    loop = world.loop()
    world.tick(loop)
    shutil.rmtree(world.store.cache)
    world.down, world.storms = {"weather"}, []
    assert not world.tick(loop, "2021-03-11 13:30")
    assert "weather" in world.store.status().watch_failure
    world.down = set()
    (plan,) = world.tick(loop, "2021-03-11 14:40")
    assert "has closed" in plan.summary.changes[0] and world.store.status().watch_failure is None


def test_an_approved_position_is_kept_and_an_unapproved_one_is_not(world):
    def position(plan):
        return plan.tables["steps"].set_index("time")["position_kw"]

    overrides = {"grid.trades": True}
    loop = world.loop(overrides)
    (morning,) = world.tick(loop)
    free = world.store.load(tasks.replan(world.site, world.store, overrides, "ann", world.now + HOUR))
    assert free.summary.changes[0] == "ann asked for a new plan."
    assert local("2021-03-12 12:00") not in free.state.position_kw
    world.store.approve(free.id, "ann", world.now + HOUR)
    (priced,) = world.tick(loop, "2021-03-11 13:05")
    assert position(priced).tolist() == pytest.approx(position(free)[priced.summary.start :].tolist(), abs=1e-3)
    assert morning.summary.start < priced.summary.start and "position is kept" in priced.summary.changes[-1]


def test_an_island_is_planned_at_once_from_the_step_under_way(world):
    def report(at, **fields):
        world.store.save_state(State(**fields), "scada", load_site(world.site), local(at))
        return world.tick(loop, at)

    loop = world.loop({"schedule.watch_minutes": 0, "islanding.repair_hours": 2, "islanding.repair_spread": 0})
    world.tick(loop)
    (island,) = report("2021-03-11 08:10", islanded=True, energy_kwh={"store": 28})
    assert (island.summary.start, island.summary.changes[0]) == (local("2021-03-11 08:00"), "The site is islanded.")
    assert (island.state.origin, island.state.energy_kwh["store"]) == ("measured", 28)
    assert island.tables["steps"]["islanded"].tolist()[:3] == [True, True, False]
    assert island.tables["devices"].query("kind == 'grid'")["p_kw"].tolist()[:2] == pytest.approx([0, 0])
    # 8 kWh above the floor give 7.6, which carry 30 kW for 15 minutes and leave 52.4 of two hours' 60 unserved.
    (both,) = (notice.body for notice in world.sent if notice.kind == "critical_at_risk")
    lost, shed = both.splitlines()
    assert "shed from Thu 08:00, critical load is lost at Thu 08:15" in lost
    assert "cannot serve 52.4 kWh" in shed
    # It is planned again after one of the two hours that were assumed.
    assert not world.tick(loop, "2021-03-11 08:50")
    assert world.tick(loop, "2021-03-11 09:01")[0].summary.changes[0] == "The site is still islanded."
    (back,) = report("2021-03-11 09:20", islanded=False)
    assert back.summary.changes[0] == "The grid is back." and not back.tables["steps"]["islanded"].any()


def test_an_adopted_what_if_keeps_its_assumptions_until_the_next_morning(world):
    loop = world.loop()
    (morning,) = world.tick(loop)
    window = {"start": local("2021-03-11 20:00"), "end": local("2021-03-11 22:00"), "probability": 0.3}
    overrides = {"adjust.load_scale": 1.5, "islanding.windows": [window]}
    idea = tasks.what_if(world.store, morning.id, overrides, "ann", world.now)
    assert world.store.operating(world.now).id == morning.id
    world.store.adopt(idea, "ann", world.now)
    assert not world.tick(loop, "2021-03-11 08:00")
    (priced,) = world.tick(loop, "2021-03-11 13:05")
    assert priced.site.settings.adjust.load_scale == 1.5 and priced.summary.windows[0].start == window["start"]
    (next_morning,) = world.tick(loop, "2021-03-12 06:00")
    assert "adjust.load_scale: 1.5 → 1." in next_morning.summary.changes


def test_a_planned_outage_entered_on_the_site_is_planned_for_at_once(world):
    loop = world.loop()
    world.tick(loop)
    (world.site / "outages.csv").write_text("what,start,end\ngrid,2021-03-11T10:00:00Z,2021-03-11T12:00:00Z\n")
    (plan,) = world.tick(loop, "2021-03-11 06:05")
    steps = plan.tables["steps"]
    assert steps.loc[steps["islanded"], "time"].tolist() == [local("2021-03-11 11:00"), local("2021-03-11 12:00")]
    assert plan.summary.changes[1:] == ("outages.grid: added.",)


def test_unreadable_readings_are_a_failure_that_is_told_and_not_a_silent_guess(world):
    loop = world.loop()
    world.store.note("ann", "began")
    (world.store.folder / "state.json").write_text('[{"islanded": ')
    assert not world.tick(loop) and not world.tick(loop) and world.store.status().failures == 1
    assert "state.json cannot be read" in world.sent[0].body
    (world.store.folder / "state.json").unlink()
    assert len(world.tick(loop)) == 1
