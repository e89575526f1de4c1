"""Sites with no grid, announced outages and islands with no known end, on plans whose numbers are written down."""

from dataclasses import replace

import pytest

from engine.jobs import changes
from engine.jobs.concerns import concerns
from engine.jobs.notices import Notifier
from engine.jobs.set_points import set_points
from engine.jobs.standing import approve_standing
from engine.jobs.starting import starting_state
from engine.records import Finding
from engine.site.equipment import PlannedOutage
from engine.site.operations import Approval
from engine.site.state import State
from tests.jobs.test_fuel import burning, follow, hour, read
from tests.jobs.test_standing import READINESS, costed
from tests.jobs.test_starting import level_kwh, ramp
from tests.store.handmade import plan, site

OFF_GRID = site().with_settings(grid=site().settings.grid.model_copy(update={"connected": False}))


def announcing(first, last):
    outage = PlannedOutage(what="grid", start=first and hour(first), end=hour(last))
    return site().model_copy(update={"outages": (outage,)})


def known(first, last, **more):
    return {"start": first and hour(first), "end": hour(last), "reason": "Works"} | more


def told(world, at, kind, described=None):
    world.sent.clear()
    Notifier(world.store, world.send).deliver(site().settings, hour(at), described or site())
    return [notice.body for notice in world.sent if notice.kind == kind]


def test_an_announced_outage_that_no_plan_covers_drains_the_store_and_withdraws_the_set_points(world):
    follow(world.store, ramp("calm", 20))
    assert set_points(world.store, hour(0.5), announcing(1, 3))["plan_id"] == "calm"
    assert level_kwh(world.store, 1.5, announcing(1, 3)) == pytest.approx(120 - 100 / 0.95 / 2)
    assert set_points(world.store, hour(1.5), announcing(1, 3))["plan_id"] is None
    world.store.save_state(State(islanded=False), "scada", site(), hour(1.25))
    assert level_kwh(world.store, 1.5, announcing(1, 3)) == pytest.approx(120 - 100 / 0.95 / 4 + 5)
    assert set_points(world.store, hour(1.5), announcing(1, 3))["plan_id"] == "calm"


def test_a_grid_that_is_there_during_its_announced_outage_is_told(world):
    def doubts(at):
        return [one.text for one in concerns(announcing(1, 3), world.store, hour(at)) if "outages.csv" in one.text]

    follow(world.store, plan())
    world.store.save_state(State(islanded=False), "scada", site(), hour(0.5))
    assert not doubts(1.5)
    world.store.save_state(State(islanded=False), "scada", site(), hour(2))
    assert doubts(2) and not doubts(3)


def test_an_outage_with_no_start_does_not_reach_back(world):
    follow(world.store, ramp("calm", 20))
    assert level_kwh(world.store, 2, announcing(None, 5)) == pytest.approx(140)


def test_a_site_with_no_grid_goes_on_burning_fuel_after_its_last_plan(world):
    follow(world.store, burning(OFF_GRID, island=True))
    # 24 hours at 10 kWh, then three at the generator's 50 kW.
    state = starting_state(OFF_GRID, world.store, plan(start=hour(27)).forecast, hour(27))
    assert state.energy_kwh["diesel"] == pytest.approx(110)


def test_a_site_with_no_grid_cannot_lose_it(world):
    follow(world.store, burning(OFF_GRID, island=True))
    assert set_points(world.store, hour(0.1), OFF_GRID)["islanded"]
    world.store.save_state(State(islanded=True), "scada", OFF_GRID, hour(0))
    assert not concerns(OFF_GRID, world.store, hour(0))
    assert not starting_state(OFF_GRID, world.store, plan().forecast, hour(0)).islanded


@pytest.mark.parametrize(("cost", "approved"), [(19, "new"), (21, "calm")])
def test_readiness_covers_an_announced_outage_within_its_cost(world, cost, approved):
    follow(world.store, costed("calm", windows=[]))
    made = costed("new", cost, windows=[], announced=[known(6, 8)])
    made.tables["steps"].loc[6:7, "islanded"] = True
    world.store.save(made)
    approve_standing(announcing(6, 8).with_settings(approval=Approval(**READINESS)), world.store, hour(0))
    assert world.store.approved(hour(0)).id == approved


def test_each_outage_is_told_and_so_is_each_that_critical_load_would_not_outlast(world):
    def announce(at, *spans):
        words = {"cause": "Off.", "consequence": "Lost.", "action": "Act."}
        grave = Finding(
            code="announced_outage", severity="critical", start=hour(spans[0][0]), end=hour(spans[-1][1]), **words
        )
        outages = [known(*span) for span in spans]
        island = endless(0, 1).summary.island.model_copy(update={"critical_until": hour(spans[0][1] - 0.5)})
        described = {"windows": [], "announced": outages, "findings": [grave], "island": island}
        world.store.save(plan(f"p{at}", created=hour(at), **described))
        return len(told(world, at, "outage_announced")), [one.kind for one in world.sent].count("critical_at_risk")

    assert announce(0, (20, 22)) == (1, 1)
    assert announce(1, (20, 22)) == (0, 0)
    assert announce(2, (5, 7), (20, 22)) == (1, 1)
    assert announce(3, (4, 7), (20, 22)) == (1, 0)
    assert announce(8, (20, 22)) == (0, 0)


def endless(at, hours):
    """An island from hour `at`, assumed to end eight hours later, in which critical load lasts for `hours`."""
    island = {"under_way": True, "followed_until": hour(at + 8), "chance": 1.0, "enough": True}
    island |= dict.fromkeys(("critical_until", "critical_until_90", "order_lasts_until", "fuel_hours", "refill_by"))
    island |= {"shed_now_kw": {}, "order_kwh": {}, "order_by": None, "planned_until": None}
    outages = [known(None, at + 8, end_estimated=True)]
    made = plan(f"p{at}", hour(at), created=hour(at), windows=[], announced=outages, island=island)
    made.tables["survival"]["critical_hours"] = hours
    made.tables["steps"].loc[:7, "islanded"] = True
    return replace(made, state=State(islanded=True))


def test_an_island_with_no_end_is_told_to_be_running_down_while_fuel_can_still_come(world):
    bodies = []
    for at, hours in ((0, 50), (4, 36), (8, 30), (12, 20)):
        world.store.save(endless(at, hours))
        bodies.append(told(world, at, "critical_at_risk"))
    assert list(map(len, bodies)) == [0, 1, 0, 1]
    # Thursday 11:00 and 36 hours.
    assert "lasts only until Fri 23:00" in bodies[1][0]


def test_an_island_with_no_end_is_planned_again_before_its_reserves_are_spent():
    said = [changes._island(endless(0, 50), State(islanded=True), hour(at), "UTC") for at in (3, 4)]
    assert said == [[], ["The site is still islanded."]]


def test_a_much_worse_shortfall_is_told_again(world):
    follow(world.store, burning(site()))
    counts = []
    for at, kwh in ((1, 450), (1.5, 440), (2, 100)):
        read(world.store, at, kwh)
        counts.append(len(said := told(world, at, "reserve_short")))
    # The last fall is also told as too fast.
    assert counts == [1, 0, 2] and "At this rate" in said[0] and "diesel holds 100 kWh" in said[1]


def losing(world, at, lost):
    """The notices after a plan of hour `at`, in which critical load is lost at hour `lost`, or never."""
    made = endless(at, 99)
    words = {"cause": "Off.", "consequence": "Lost.", "action": "Act.", "start": hour(at), "end": hour(at + 8)}
    grave = Finding(code="islanded_now", severity="critical" if lost else "warning", **words)
    island = made.summary.island.model_copy(update={"enough": not lost, "critical_until": lost and hour(lost)})
    world.store.save(replace(made, summary=made.summary.model_copy(update={"island": island, "findings": (grave,)})))
    return len(told(world, at, "critical_at_risk"))


def test_a_loss_of_critical_load_is_told_again_when_much_sooner_when_near_and_after_an_all_clear(world):
    assert [losing(world, at, lost) for at, lost in ((0, 22), (1, 21), (2, 15), (2.5, 16))] == [1, 0, 1, 0]
    # No new plan, but under 12 hours are left.
    assert [len(told(world, at, "critical_at_risk")) for at in (3.9, 4.1, 4.2)] == [0, 1, 0]
    assert [losing(world, 5, None), losing(world, 6, 16), losing(world, 7, 16)] == [0, 1, 0]


def test_a_window_is_told_again_when_much_likelier_and_when_it_reopens(world):
    def warn(at, probability):
        window = plan().summary.windows[0].model_copy(update={"probability": probability})
        world.store.save(plan(f"p{at}", created=hour(at), windows=[window] * bool(probability)))
        return len(told(world, at, "window_opened"))

    assert [warn(n / 10, chance) for n, chance in enumerate((0.2, 0.25, 0.6, 0.3, 0, 0.2))] == [1, 0, 1, 0, 0, 1]


def test_a_shortfall_against_the_next_plan_is_told_too(world):
    follow(world.store, burning(site()))
    read(world.store, 1, 450)
    assert told(world, 1, "reserve_short")
    follow(world.store, burning(site(), 1, 450.0, "p2", created=hour(1)), 1)
    assert not told(world, 1.1, "reserve_short")
    read(world.store, 2, 400)
    assert told(world, 2, "reserve_short")
