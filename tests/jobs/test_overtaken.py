"""No figure outlives the facts: levels that fall too fast, edits of the site, and the places that quote a plan."""

import re
from dataclasses import replace

import pytest

from engine.jobs import tasks
from engine.jobs.concerns import concerns
from engine.jobs.course import Course
from engine.jobs.departures import departures, vouch
from engine.jobs.edits import edits
from engine.jobs.fit import overtaken
from engine.jobs.set_points import set_points
from engine.jobs.shortfall import shortfalls
from engine.records import Finding
from engine.site.overrides import apply_overrides
from engine.site.state import State
from engine.store.exports import download
from engine.store.exports.outdated import withheld
from tests.jobs.test_departures import ON, island, levels, meter, published, say
from tests.jobs.test_fuel import burning, follow, hour, read
from tests.jobs.test_grid import told
from tests.jobs.world import local
from tests.store.handmade import plan, site


def falling(world, at, described=None):
    return [one for one in departures(described or site(), world.store, hour(at)) if one.code == "falling_fast"]


def dead_breaker(world):
    """The plan has the generator carry 19 of 38 kW, and the battery carries them all."""
    island(world, 19)
    for at, kwh in ((0, 200), (0.5, 180)):
        say(world, at, energy_kwh={"store": kwh}, generators=ON)


def test_an_islands_drain_ends_with_the_island(world):
    dead_breaker(world)
    assert falling(world, 0.5)
    say(world, 0.6, energy_kwh={"store": 176}, islanded=False)
    assert not falling(world, 0.61)


@pytest.mark.parametrize(
    ("load_kw", "suspect"),
    [(38, "that power really comes from diesel"), (57, "the load, which is metered at 57 kW"), (None, "that power")],
)
def test_a_fall_that_is_too_fast_is_told_with_its_end_and_its_likely_cause(world, load_kw, suspect):
    dead_breaker(world)
    if load_kw:
        meter(world, 0, 0.5, load_kw)
    # 160 kWh above the floor at 07:30, and 40 an hour.
    assert told(world, 0.5, "reserve_short")[0].startswith(
        f"store falls by 40 kWh an hour, not the 20 planned. At this rate it is empty at Thu 11:30. Check {suspect}"
    )
    reasons, survival = published(world, 0.5)
    assert "off_plan" in reasons and survival is None


@pytest.mark.parametrize("kwh", [180, 178.5, 176, 190])
def test_a_gauge_that_is_a_little_off_is_no_alarm(world, kwh):
    island(world, 19)
    for at, level in ((0, 200), (1, kwh)):
        say(world, at, energy_kwh={"store": level}, generators=ON)
    assert not falling(world, 1)


@pytest.mark.parametrize(("kwh", "over"), [(170, True), (160, False), (180, False)])
def test_only_a_level_that_keeps_to_the_plan_ends_it(world, kwh, over):
    dead_breaker(world)
    assert falling(world, 3), "silence ends nothing"
    say(world, 1, energy_kwh={"store": kwh}, generators=ON)
    assert bool(falling(world, 1)) != over


def test_a_battery_that_has_run_empty_does_not_end_it(world):
    island(world, 38)
    for at, kwh in ((0, 100), (1, 60), (2, 20), (2.5, 20), (3, 20), (5, 20)):
        say(world, at, energy_kwh={"store": kwh}, generators=ON)
    assert falling(world, 5)[0].consequence == "At this rate it has been empty since Thu 09:00."


def test_a_generator_that_reports_no_output_leaves_its_load_to_the_battery(world):
    island(world, 38)
    say(world, 0, generators={"diesel": {"on": True, "p_kw": 0}})
    assert levels(world, 0.5) == (180, 481) and published(world, 0.5)[1] is None


def test_so_does_word_that_it_is_mended_or_taking_the_generator_out(world):
    dead_breaker(world)
    assert not falling(world, 0.5, apply_overrides(site(), {"adjust.devices_out": ["diesel"]}))
    vouch(site(), world.store, "diesel", "ann", hour(0.5))
    assert not falling(world, 0.5)


def test_a_tank_that_leaks_on_the_grid(world):
    follow(world.store, burning(site()))
    read(world.store, 0, 500)
    read(world.store, 1, 400)
    (found,) = falling(world, 1)
    assert found.empty_at == hour(5) and "leak" in found.action


def test_a_battery_that_drains_while_the_grid_is_reported(world):
    follow(world.store, plan(windows=[]))
    for at, kwh in ((0, 100), (0.5, 80)):
        say(world, at, energy_kwh={"store": kwh}, islanded=False)
    (found,) = falling(world, 0.5)
    assert found.empty_at == hour(2) and "whether the grid is really there" in found.action


@pytest.mark.parametrize("standing", [True, False])
def test_new_plans_do_not_hide_a_generator_that_delivers_nothing(world, standing):
    (world.site / "batteries.csv").write_text("name,bus,capacity_kwh,power_kw,grid_forming\nstore,1,400,150,true\n")
    (world.site / "generators.csv").write_text("name,bus,p_max_kw,cost_per_kwh,fuel_kwh\ndg,1,50,0.45,600\n")
    rules = {"islanding.repair_hours": 4, "islanding.repair_spread": 0, "approval.standing": ["island"] * standing}
    loop = world.loop(rules)
    loop.read_settings()
    for time, kwh in (("19:00", 400), ("19:30", 347.5), ("20:00", 295)):
        world.now = local(f"2021-03-11 {time}")
        reading = State(islanded=True, energy_kwh={"store": kwh}, generators={"dg": {"on": True}})
        world.store.save_state(reading, "scada", loop.site, world.now)
        world.sent.clear()
        world.tick(loop)
        if kwh < 400:
            # 360 kWh above the floor, at 105 an hour.
            end = "At this rate it is empty at Thu 22:25."
            assert any(one.critical and end in one.text for one in concerns(loop.site, world.store, world.now))
            assert end in overtaken(world.store, world.store.operating(world.now), world.now, loop.site)
            assert not any(re.search("lasts|is lost at", notice.body) for notice in world.sent)
            document = set_points(world.store, world.now, loop.site)
            assert not document["fits"] and document["survival_hours"] is None
    assert len(world.store.entries()) > 1


@pytest.mark.parametrize(
    ("key", "value", "matters"),
    [
        ("batteries.store.capacity_kwh", 100, True),
        ("batteries.store.min_soc", 0.4, True),
        ("batteries.store.grid_forming", False, True),
        ("buses.1.critical_kw", 60, True),
        ("generators.diesel.fuel_kwh", 50, True),
        ("pv.roof.peak_kw", 4, True),
        ("grid.import_limit_kw", 80, True),
        ("adjust.load_scale", 1.1, True),
        ("generators.diesel.cost_per_kwh", 0.9, False),
        ("schedule.watch_minutes", 5, False),
        ("solver.gap", 0.1, False),
    ],
)
def test_an_edit_that_may_matter_withdraws_survival(world, key, value, matters):
    follow(world.store, plan(windows=[]))
    edited = apply_overrides(site(), {key: value})
    reasons, survival = published(world, 1, edited)
    assert ("site_edited" in reasons, survival) == ((True, None) if matters else (False, 6))
    assert (key in overtaken(world.store, world.store.entry("p1"), hour(1), edited)) == matters


def test_a_removed_device_is_an_edit_and_a_plans_own_assumptions_are_none(world):
    assumed = {"batteries.store.power_kw": 10}
    entry = world.store.save(replace(plan(), site=apply_overrides(site(), assumed)), assumed)
    assert edits(site(), world.store, entry) == []
    assert edits(site().model_copy(update={"generators": ()}), world.store, entry) == ["generators.diesel: removed."]


def test_what_was_taken_out_of_a_store_or_tank_is_not_carried(world):
    follow(world.store, burning(site()))
    edited = apply_overrides(site(), {"batteries.store.capacity_kwh": 100, "generators.diesel.fuel_kwh": 50})
    levels = Course(edited, world.store, hour(1), hour(1)).levels()
    assert (levels["store"].kwh, levels["diesel"].kwh) == (50, 50)


def test_a_start_that_is_raised_in_the_tables_counts_until_the_approved_plan_begins(world):
    tables = {
        "generators": "name,bus,p_max_kw,cost_per_kwh,standby_only,fuel_kwh\ndiesel,1,50,0.5,true,{fuel}\n",
        "batteries": "name,bus,capacity_kwh,power_kw,grid_forming,initial_soc\nstore,1,200,50,true,{soc}\n",
    }
    loop, made = world.loop({"schedule.watch_minutes": 0}), []
    for at, values in (("20:10", {"fuel": 100, "soc": 0.5}), ("20:20", {"fuel": 250, "soc": 0.9})):
        for name, text in tables.items():
            (world.site / f"{name}.csv").write_text(text.format(**values))
        made += world.tick(loop, f"2021-03-11 {at}")
        if len(made) == 1:
            world.store.approve(made[0].id, "ann", world.now)
    _, second = made
    assert overtaken(world.store, world.store.entry(second.id), world.now) == ""
    before, after = (
        Course(second.site, world.store, now, now) for now in (second.summary.start, local("2021-03-11 22:00"))
    )
    assert {name: level.kwh for name, level in before.levels().items()} == pytest.approx({"diesel": 250, "store": 180})
    assert after.levels()["diesel"].kwh == pytest.approx(100)


def test_a_level_that_is_only_foreseen_is_not_told_as_held(world):
    world.store.save(plan())
    say(world, -0.5, energy_kwh={"store": 60}, islanded=True)
    world.store.approve("p1", "ann", hour(-0.6))
    (short,) = shortfalls(site(), world.store, world.store.entry("p1"), hour(-0.5))
    assert short.kwh < 59 and re.match(r"store may be down to \d+ kWh by \w+ \d\d:00, where", short.text)


def test_withholding_keeps_advice_that_says_nothing_of_how_long():
    advice = "Supply readings of the last few weeks."
    stale = Finding(code="stale", severity="warning", cause="Old.", consequence="It lasts 3 h.", action=advice)
    made = plan()
    kept = withheld(replace(made, summary=made.summary.model_copy(update={"findings": (stale,)})), "Why.")
    assert kept.summary.findings[1].action == advice and "3 h" not in kept.summary.findings[1].consequence


def test_an_edit_is_planned_for_at_once_and_only_once(world):
    loop = world.loop({"schedule.watch_minutes": 0})
    (first,) = world.tick(loop, "2021-03-11 20:00")
    world.store.approve(first.id, "ann", world.now)
    table = world.site / "batteries.csv"
    table.write_text(table.read_text().replace("200", "100"))
    (second,) = world.tick(loop, "2021-03-11 20:10")
    assert second.summary.changes[0] == "The site has been edited."
    assert "batteries.store.capacity_kwh: 200 → 100." in second.summary.changes
    assert "approval_needed" in [notice.kind for notice in world.sent]
    overrides = {"schedule.watch_minutes": 0}
    assert tasks.watch(world.site, world.store, overrides, local("2021-03-11 20:20")).plan is None


@pytest.mark.parametrize("out", [False, True])
def test_the_approved_plan_is_quoted_only_while_it_holds(world, out):
    described = apply_overrides(site(), {"adjust.devices_out": ["store"] * out})
    for made in (plan(), replace(plan("p2", created=hour(0.5)), site=described)):
        made.tables["survival"]["critical_hours"] = 4.0 if made.id == "p1" else 0.0
        world.store.save(made)
    world.store.approve("p1", "ann", hour(0))
    (body,) = told(world, 1, "critical_at_risk", described)
    assert "lasts 0 h" in body and ("lasts 4 h" in body) != out
    assert (set_points(world.store, hour(1), described)["devices"]["store"]["p_kw"] is None) == out


def test_a_withheld_plan_says_why_and_nothing_of_how_long(world):
    world.store.save(made := plan())
    why = "store is gone."
    lost = {"code": "islanded_now", "severity": "critical", "consequence": "Critical load is lost at Thu 19:00."}
    summary = made.summary.model_copy(update={"findings": (made.summary.findings[0].model_copy(update=lost),)})
    shown = withheld(replace(made, summary=summary), why)
    assert "19:00" not in shown.summary.model_dump_json() and shown.summary.findings[1].severity == "critical"
    assert shown.tables["survival"].empty and len(made.tables["survival"]) == 24
    page = download(world.store, "p1", "briefing", outdated=why).data.decode()
    assert why in page and "Not known" in page and "Ready for the storm" not in page
    for kind in ("xlsx", "csv", "json"):
        assert download(world.store, "p1", kind, outdated=why).data
