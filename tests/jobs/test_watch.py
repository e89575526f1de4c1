"""Silence is never good news. Real plans of a one-bus site, on a fake clock."""

from datetime import timedelta

import pytest

from engine.jobs.concerns import concerns
from engine.jobs.fit import fit
from engine.jobs.tasks import plan_now
from engine.jobs.timetable import health
from engine.site.loading import load_site
from engine.site.state import State
from tests.jobs.world import local, stored_kwh

DAY, HOUR = "2021-03-11", timedelta(hours=1)


def told(world, kind):
    return [notice.body for notice in world.sent if notice.kind == kind]


def raised(world, loop):
    return {concern.kind for concern in concerns(loop.site, world.store, world.now)}


def storm(world, start, end):
    world.storms = [(local(f"{DAY} {start}"), local(f"{DAY} {end}"))]


def follow(world, overrides=None, at=None):
    """A plan of this day alone, which is quick to make again, approved. Gives the loop."""
    world.now = local(f"{DAY} {at}") if at else world.now
    world.prices_out_at, loop = 99, world.loop(overrides)
    plan = plan_now(load_site(world.site, overrides), world.store, date=DAY, now=world.now)
    world.store.approve(plan.id, "ann", world.now)
    loop.tick()
    world.sent.clear()
    return loop


@pytest.fixture
def approved(world):
    return follow(world)


def report(world, at, **fields):
    world.store.save_state(State(**fields), "scada", load_site(world.site), local(f"{DAY} {at}"))


def test_a_dead_feed_with_a_cached_reply_is_told_and_so_is_the_forecasts_age(world, approved):
    world.down = {"weather"}
    world.tick(approved, f"{DAY} 08:00")
    assert "watch_blind" in raised(world, approved) and not world.sent
    assert "current" not in health(approved.settings, world.store, world.now).message
    world.tick(approved, f"{DAY} 08:31")
    assert len(told(world, "watch_blind")) == 1
    world.tick(approved, "2021-03-12 06:00")
    assert told(world, "plan_ready")[0].startswith("Made from weather 24 h old")


def test_a_typo_is_told_and_the_storm_is_still_planned_for_after_a_restart(world, approved):
    with (world.site / "site.toml").open("a") as file:
        file.write("[schedul")
    storm(world, "22:00", "23:00")
    (plan,) = world.tick(loop := world.loop(), f"{DAY} 15:00")
    assert plan.summary.windows and told(world, "window_opened") and "site.toml" in told(world, "site_broken")[0]
    assert {"site_broken", "approval_needed"} <= raised(world, loop)


def test_a_warning_that_ends_inside_the_step_under_way_counts_from_now(world):
    alerts = world.site / "alerts.csv"
    alerts.write_text("start,end,event,severity\n2021-03-01T00:00:00Z,2021-03-01T01:00:00Z,High Wind Warning,severe\n")
    loop = follow(world, {"sources.alerts.file": "alerts.csv"})
    alerts.write_text(f"start,end,event,severity\n{DAY}T13:05:00Z,{DAY}T13:50:00Z,Tornado Warning,extreme\n")
    (plan,) = world.tick(loop, f"{DAY} 14:06")
    assert plan.summary.start == plan.summary.windows[0].start == local(f"{DAY} 14:00")
    assert "Tornado Warning, Thu 14:05 to Thu 14:50" in told(world, "window_opened")[0]
    assert not world.tick(loop, f"{DAY} 14:30")


def test_a_warning_that_comes_and_goes_between_two_watches_is_not_missed(world):
    loop = follow(world, {"sources.alerts.url": f"{world.address}/alerts"}, "20:00")
    assert not world.tick(loop, f"{DAY} 20:02")
    world.alerts = f"{DAY}T19:03:00Z,{DAY}T19:12:00Z,Tornado Warning,extreme\n"
    assert world.tick(loop, f"{DAY} 20:04") and "Tornado Warning" in told(world, "window_opened")[0]


def test_an_island_is_planned_again_without_a_generator_that_did_not_start(world):
    (world.site / "generators.csv").write_text("name,bus,p_max_kw,cost_per_kwh,fuel_kwh\ndg,1,50,0.3,600\n")
    rules = {"approval.standing": ["island"], "islanding.repair_hours": 8, "islanding.repair_spread": 0}
    loop, off = follow(world, rules | {"notices.send": ["critical_at_risk"]}, "20:00"), {"on": False, "hours": 9}
    report(world, "20:00:30", islanded=True, energy_kwh={"store": 80})
    (hopeful,) = world.tick(loop, f"{DAY} 20:00:30")
    assert hopeful.tables["devices"].query("device == 'dg'")["on"].iloc[0] and not told(world, "reserve_short")
    report(world, "20:10", generators={"dg": off}, energy_kwh={"store": 80})
    (without,) = world.tick(loop, f"{DAY} 20:10")
    assert (
        "dg should have run" in without.summary.changes[0] and "dg should have run" in told(world, "reserve_short")[0]
    )
    # 60 kWh above the floor give 57, which carry 30 kW for 1.9 h.
    assert without.tables["survival"]["critical_hours"].iloc[0] == pytest.approx(1.9, abs=0.02)
    assert "critical load is lost at 21:54" in told(world, "critical_at_risk")[0]
    found = fit(world.store, world.now, loop.site)
    assert found.approved.id == without.id and not found.misfits and not world.tick(loop, f"{DAY} 20:11")
    report(world, "20:12", generators={"dg": {"on": True}})
    assert world.tick(loop, f"{DAY} 20:12")[0].site.settings.adjust.devices_out == ()


def test_a_battery_stops_selling_at_once_when_a_storm_is_near(world):
    loop = follow(world, {"solver.method": "hsro"})
    levels = stored_kwh(world.store.load(now=world.now))
    selling = next(end for end, fall in levels.diff().items() if fall < -20 and end > local(f"{DAY} 08:00"))
    world.now, world.storms = selling - timedelta(minutes=55), [(selling + HOUR, selling + 4 * HOUR)]
    (plan,) = world.tick(loop)
    assert plan.summary.start == selling - HOUR and stored_kwh(plan)[selling] > levels[selling] + 15


def test_a_measured_shortfall_is_told_and_planned_for_at_once(world):
    storm(world, "10:00", "12:00")
    loop = follow(world, {"solver.method": "hsro", "schedule.watch_minutes": 0})
    report(world, "09:30", energy_kwh={"store": 45})
    (plan,) = world.tick(loop, f"{DAY} 09:30")
    assert "store holds 45 kWh" in told(world, "reserve_short")[0] and plan.state.energy_kwh["store"] <= 45
    assert fit(world.store, world.now).has("reserve_short")
    assert not world.tick(loop, f"{DAY} 09:31") and len(told(world, "reserve_short")) == 1


def test_the_next_morning_does_not_start_from_a_storm_plan_that_nobody_approved(world):
    flat = {"solver.method": "hsro", "batteries.store.initial_soc": 0.2, "batteries.store.end_soc": 0.2}
    world.now = local(f"{DAY} 00:00")
    loop, calm = follow(world, flat), world.store.load(now=world.now)
    storm(world, "05:00", "10:00")
    (warned,), (morning,) = (world.tick(loop, f"{DAY} {at}") for at in ("02:00", "06:00"))
    followed, hoped = (stored_kwh(plan)[morning.summary.start] for plan in (calm, warned))
    assert morning.state.energy_kwh["store"] == pytest.approx(followed, abs=0.01) and hoped > followed + 50


def test_the_plan_for_the_grids_return_starts_in_the_step_under_way(world, approved):
    report(world, "08:20", islanded=True, islanded_until=local(f"{DAY} 08:45"))
    (island,) = world.tick(approved, f"{DAY} 08:20")
    assert fit(world.store, world.now).has("islanded")
    world.store.approve(island.id, "ann", world.now)
    assert not fit(world.store, world.now).misfits
    (longer,) = world.tick(approved, f"{DAY} 08:46")
    assert longer.summary.changes[0] == "The grid was expected back at Thu 08:45, and no end is known now."
    world.store.approve(longer.id, "ann", world.now)
    report(world, "09:13", islanded=False)
    (back,) = world.tick(approved, f"{DAY} 09:13")
    assert fit(world.store, world.now).has("grid_back")
    world.store.approve(back.id, "ann", world.now)
    found = fit(world.store, world.now)
    assert (found.approved.id, found.in_force, found.misfits) == (back.id, True, ())


def test_a_clock_that_jumped_a_day_ahead_costs_neither_a_storm_plan_nor_the_morning_run(world):
    loop = follow(world)
    (future,) = world.tick(loop, "2021-03-12 12:00")
    world.tick(loop, f"{DAY} 12:05")
    assert future.id in told(world, "clock_wrong")[0]
    (morning,) = world.tick(loop, "2021-03-12 06:00")
    assert morning.summary.kind == "morning"
    assert world.store.operating(local("2021-03-12 12:00") + timedelta(minutes=1)).id == morning.id
