"""What must not be counted on while nobody is there: shedding, an approval, or a store that goes on selling."""

from dataclasses import replace
from datetime import timedelta

import pytest

from engine.jobs.concerns import concerns
from engine.jobs.notices import due_notices
from engine.jobs.set_points import set_points
from engine.jobs.standing import approve_standing
from engine.jobs.unshed import WHO
from engine.risk.schema import Window
from engine.site.operations import Approval
from engine.site.overrides import apply_overrides
from engine.store import Store
from tests.jobs.test_departures import OFF, island, levels, meter, published, say
from tests.jobs.test_fuel import hour
from tests.jobs.test_grid import known, told
from tests.jobs.test_standing import NOW, READINESS, costed
from tests.jobs.test_watch import DAY, follow, storm
from tests.jobs.world import local, stored_kwh
from tests.store.handmade import START, plan, site

HOUR = timedelta(hours=1)


@pytest.mark.parametrize("shown_by", [None, "meter", "level"])
def test_a_plan_that_approved_itself_sheds_no_load_until_something_shows_it(world, monkeypatch, shown_by):
    approve = Store.approve
    monkeypatch.setattr(Store, "approve", lambda store, plan_id, who, now: approve(store, plan_id, WHO, now))
    island(world, 0)
    if shown_by == "meter":
        meter(world, 0, 1, 38)
    if shown_by == "level":
        say(world, 0.9, energy_kwh={"store": 164})
    # The forecast is 100 kW, of which the plan serves 38.
    assert levels(world, 1) == (160 if shown_by else 200 - 100 / 0.95, 500)
    assert (published(world, 1)[1] is None) == (not shown_by)
    assert any("Nothing shows that load was shed" in body for body in told(world, 1, "reserve_short")) == (not shown_by)


@pytest.mark.parametrize(
    ("who", "metered_kw", "stopped", "said"),
    [
        (WHO, None, False, "Shed 62 kW now, unless that has been done."),
        ("ann", None, True, ""),
        ("ann", 100, False, "Shed 62 kW now. The plan serves 38 kW of the 100 kW metered"),
        (WHO, 45, True, "Shed 7 kW now."),
        (WHO, 39, True, ""),
    ],
)
def test_load_that_is_still_on_is_told_and_keeps_its_generator(world, monkeypatch, who, metered_kw, stopped, said):
    approve = Store.approve
    monkeypatch.setattr(Store, "approve", lambda store, plan_id, _, now: approve(store, plan_id, who, now))
    # The plan serves 38 kW from a battery that can give 50, and has the diesel off.
    described = apply_overrides(site(), {"batteries.store.power_kw": 50})
    island(world, 0, described)
    if metered_kw:
        meter(world, 0, 1 / 12, metered_kw)
    devices = set_points(world.store, hour(0.1), described)["devices"]
    assert devices["diesel"]["on"] is (False if stopped else None) and devices["store"]["p_kw"] is not None
    calls = [body for body in told(world, 0.1, "reserve_short", described) if body.startswith("Shed")]
    assert [body[: len(said)] for body in calls] == [said] * bool(said)


def test_an_outage_from_the_next_step_is_not_told_as_begun(world):
    loop = follow(world)
    start = local(f"{DAY} 12:00")
    (world.site / "outages.csv").write_text(f"what,start,end\ngrid,{start},{start + HOUR}\n")
    (made,) = world.tick(loop, f"{DAY} 11:06")
    assert made.summary.start == start - HOUR
    assert [one.title for one in world.sent if one.kind == "outage_announced"] == ["Clinic: an outage is announced"]


def test_a_battery_stops_selling_at_once_when_an_outage_is_announced(world):
    loop = follow(world)
    before = stored_kwh(world.store.load(now=world.now))
    selling = next(end for end, fall in before.diff().items() if fall < -20 and end > local(f"{DAY} 08:00"))
    (world.site / "outages.csv").write_text(f"what,start,end\ngrid,{selling + HOUR},{selling + 6 * HOUR}\n")
    world.now = selling - timedelta(minutes=55)
    (made,) = world.tick(loop)
    assert made.summary.start == selling - HOUR and stored_kwh(made)[selling] > before[selling] + 15


@pytest.mark.parametrize("window", [True, False])
def test_a_window_makes_an_approval_that_has_run_out_news_again(world, window):
    described = site().with_settings(approval=Approval(standing=["island"]))
    world.store.save(plan("calm", hours=6, windows=[]))
    world.store.approve("calm", "ann", hour(0))
    ahead = Window(start=hour(8), end=hour(10), probability=0.2, duration_hours=7, reason="Gusts")
    world.store.save(plan("next", created=START, windows=[ahead] * window))
    (found,) = (one for one in concerns(described, world.store, hour(6.1)) if one.kind == "approval_ending")
    assert found.key.endswith("window") == window == ("nothing makes ready" in found.text)
    assert "Standing approval does not apply" in found.text


@pytest.mark.parametrize(("kwh", "approved"), [(200, True), (100, False)])
def test_with_no_plan_in_force_charging_for_a_window_raises_readiness(world, kwh, approved):
    made = costed("new", kwh=kwh)
    same_as_blind = made.summary.readiness.model_copy(update={"eens_saved_kwh": 0.0})
    world.store.save(replace(made, summary=made.summary.model_copy(update={"readiness": same_as_blind})))
    assert bool(approve_standing(site().with_settings(approval=Approval(**READINESS)), world.store, NOW)) == approved


def test_survival_under_a_plan_that_waits_says_so(world):
    storm(world, "10:00", "14:00")
    loop = world.loop({"islanding.survival_hours": 12, "islanding.repair_hours": 8, "islanding.repair_spread": 0})
    (made,) = world.tick(loop)
    for waits in (True, False):
        (notice,) = (one for one in due_notices(loop.site.settings, world.store, world.now) if one.key == "window")
        assert notice.body.startswith("Until the new plan is approved") == waits
        world.store.approve(made.id, "ann", world.now)


def test_a_stuck_gauge_is_not_credited_with_shedding(world):
    island(world, 0)
    for tenth in range(16):
        say(world, tenth / 10, energy_kwh={"store": 200}, generators=OFF)
    # The plan serves 38 kW of the forecast's 100, and nothing shows that the rest went off.
    assert levels(world, 1.5) == (200 - 1.5 * 100 / 0.95, 500)


@pytest.mark.parametrize(("cost", "approved"), [(7, True), (9, False)])
def test_with_no_plan_in_force_an_announced_outage_is_held_against_resting(world, cost, approved):
    made = costed("new", cost, windows=[], announced=[known(2, 4)])
    steps = made.tables["steps"]
    made.tables["steps"] = steps.assign(sell_per_mwh=0.0, islanded=steps.index.isin([2, 3]))
    world.store.save(replace(made, summary=made.summary.model_copy(update={"readiness": None})))
    # It costs 120 and `cost`. At rest, 22 hours of 90 kW at 50 a MWh cost 99.
    rules = Approval(standing=["readiness"], max_extra_cost=29)
    assert bool(approve_standing(site().with_settings(approval=rules), world.store, NOW)) == approved
