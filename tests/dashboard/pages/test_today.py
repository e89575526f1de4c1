from dataclasses import replace
from datetime import timedelta

import numpy as np
import pandas as pd
import pytest

from dashboard.pages import today
from dashboard.pages.agenda import agenda
from dashboard.pages.comparison import differences
from dashboard.pages.saving import saving_tile
from dashboard.ui import status
from engine.assess.plan import Saving
from engine.words import Clock
from tests.dashboard.screens import figures, text
from tests.dashboard.village import BATTERY, GENERATOR


def varied(plan, tables=None, **summary):
    return replace(plan, summary=plan.summary.model_copy(update=summary), tables=plan.tables | (tables or {}))


def surviving(plan, hours, at_least, smooth):
    table = plan.tables["survival"].iloc[: len(hours)]
    return varied(
        plan,
        {"survival": table.assign(critical_hours=hours, critical_at_least=at_least, black_start=~np.array(smooth))},
    )


@pytest.mark.parametrize(
    ("hours", "at_least", "smooth", "said", "unsaid"),
    [
        ([6.0, 6.0], True, True, "at least 6 h Whenever the grid fails", "Black start at"),
        ([6.0, 6.0], [True, False], True, "6 h", "at least"),
        ([6.0, 2.75], [True, False], [False, True], "2.75 h Black start at 1 of 2 starts At worst", "at least"),
        ([0.0, 0.0], False, False, "0 h", "Black start at"),
    ],
)
def test_survival_says_at_least_and_black_start_only_where_they_hold(village, hours, at_least, smooth, said, unsaid):
    words = text(today.survival_tile(surviving(village[1], hours, at_least, smooth), Clock("Europe/Amsterdam")))
    assert said in words and unsaid not in words


def test_a_loss_is_no_saving_and_a_months_peak_stays_apart(village):
    def tile(**figures):
        saving = Saving(rule_cash_cost=100, energy_left=0, reserve_soc=0.2, **figures)
        return text(saving_tile(varied(village[1], saving=saving)))

    assert "The plan saves" in tile(total=12, peaks=300) and "€12 " in tile(total=12, peaks=300)
    assert "Not counted: lower peaks, worth €300 once" in tile(total=12, peaks=300)
    assert "The plan costs more" in tile(total=-12, peaks=None) and "saves" not in tile(total=-12, peaks=None)
    assert saving_tile(varied(village[1], saving=None)) is None


def test_an_unknown_storm_risk_is_not_shown_as_free(village):
    words = text(today.readiness_tile(varied(village[1], readiness=None, storm_risk="unknown")))
    assert "Unknown" in words and "Nothing" not in words


def test_the_agenda_reads_the_turning_points_from_the_schedule(village):
    plan = village[1]
    times = plan.tables["steps"]["time"]
    store = {
        "p_kw": [0, 0, -200, -200, 0, 0, 0, 100, 0, 0],
        "energy_kwh": [100, 100, 300, 500, 500, 500, 500, 400, 400, 400],
        "reserve_kwh": [0, 0, 0, 0, 500, 300, 0, 0, 0, 0],
    }
    running = [False] * 3 + [True] * 2 + [False] * 5
    devices = pd.concat(
        [
            pd.DataFrame({"time": times, "device": BATTERY, "kind": "battery", "on": True, **store}),
            pd.DataFrame({"time": times, "device": GENERATOR, "kind": "generator", "on": running}),
        ]
    )
    items = {words.replace("\xa0", " "): time for time, words, _ in agenda(varied(plan, {"devices": devices}))}
    assert items["Start charging for the outage window."] == times[2]
    assert items["Hold 500 kWh in storage, and keep a reserve until Sun 05:00."] == times[5]
    assert items[f"Run {GENERATOR} until Sun 04:00."] == times[3]


def test_a_reserve_that_dips_for_an_hour_is_one_entry(village):
    plan = village[1]
    times = plan.tables["steps"]["time"]
    store = {"p_kw": 0, "energy_kwh": 500, "reserve_kwh": [0, 0, 0, 0, 500, 0, 500, 0, 0, 0]}
    devices = pd.DataFrame({"time": times, "device": BATTERY, "kind": "battery", "on": True, **store})
    held = [words for _, words, _ in agenda(varied(plan, {"devices": devices})) if "kWh" in words]
    assert held == ["Hold 500\xa0kWh in storage, and keep a reserve until Sun 06:00."]


def test_the_repeated_hour_has_two_places_and_two_names_on_the_time_axis(screen):
    axis = figures(screen.open("/dispatch"))[0]["layout"]["xaxis"]
    assert axis["range"] == [0, 10]
    names = [axis["labelalias"][x] for x in ("1.00", "2.00", "3.00", "4.00")]
    assert names == ["Sun 01:00", "Sun 02:00 CEST", "Sun 02:00 CET", "Sun 03:00"]


def test_the_drawn_balance_adds_up_to_load_and_losses(screen, village):
    traces = figures(screen.open("/dispatch"))[0]["data"]
    supplied = pd.DataFrame([trace["y"] for trace in traces if trace["type"] == "bar" and trace["yaxis"] == "y"]).sum()
    tables = village[1].tables
    taken = tables["buses"].groupby("time")["load_kw"].sum() + tables["lines"].groupby("time")["loss_kw"].sum()
    assert list(supplied) == pytest.approx(list(taken), abs=0.01)


def test_a_what_if_or_drill_is_never_offered_for_approval(screen, village):
    screen.store.save(varied(village[1], id="trial", kind="what_if", parent=village[1].id))
    assert "Approve this plan" in screen.says("/")
    for url in ("/?plan=trial", "/dispatch?plan=trial", "/drills?start=2021-10-31T03:00Z&hours=2"):
        words = screen.says(url)
        assert "not the operating plan" in words and "Approve this plan" not in words
    assert "Adopt it first" in screen.send("approve", {"plan": "trial"})["error"]


def test_a_comparison_marks_each_plan_and_names_no_other(screen, village):
    for name, status_ in (("one", "optimal"), ("two", "time_limit")):
        screen.store.save(varied(village[1], id=name, kind="what_if", status=status_))
    words = screen.says("/history?a=one&b=two")
    assert village[1].id not in words
    assert words.index("Plan B") < words.index("Stopped at the time limit")


def test_approval_goes_to_the_plan_that_was_on_screen(screen, village):
    seen = village[1]
    changes = ("A window opened.",)
    screen.store.save(varied(seen, id="newer", created=screen.now, kind="replan", parent=seen.id, changes=changes))
    assert "There is a newer operating plan" in text(status.banners(screen.view(), seen.id))
    screen.send("approve", {"plan": seen.id})
    assert [entry.id for entry in screen.store.entries() if entry.approval] == [seen.id]
    words = screen.says("/")
    assert "Not approved" in words and "What changed, and why Compare A window opened." in words
    assert "Not the operating plan" in screen.says(f"/?plan={seen.id}")


def test_an_old_plan_and_a_plan_cut_short_are_marked_on_every_page(screen, village):
    assert "Old plan" not in screen.says("/")
    screen.store.save(varied(village[1], id="cut", created=screen.now, status="time_limit"))
    screen.now += timedelta(days=2)
    for url in ("/", "/network", "/history", "/site"):
        words = screen.says(url)
        assert "Old plan" in words and "Stopped at the time limit" in words


def test_a_comparison_puts_no_figure_on_the_gap_to_an_at_least(village):
    first = varied(surviving(village[1], [6.0], True, True), cash_cost=100.0)
    second = varied(surviving(village[1], [4.0], False, True), cash_cost=87.0)
    differing, same = differences(first, second)
    assert differing == [
        ["Cash cost", "€100", "€87", "−€13"],
        ["Shortest time that critical load lasts", "at least 6\xa0h", "4\xa0h", ""],
    ]
    assert "Losses" in [name for name, _ in same]


def test_survival_is_on_no_page_once_the_site_has_been_edited(screen):
    verdict = screen.store.load().summary.verdict
    screen.service.loop.read_settings()
    assert verdict in screen.says("/")
    site = screen.service.loop.site
    halved = tuple(one.model_copy(update={"capacity_kwh": one.capacity_kwh / 2}) for one in site.batteries)
    screen.service.loop.site = site.model_copy(update={"batteries": halved})
    said, plan_id = screen.says("/"), screen.store.load().id
    assert "The site has been edited since this plan was made" in said and "Not known" in said
    assert verdict not in said and "ine times in ten" not in said
    for url in ("/dispatch", "/security", "/drills", "/what-if", f"/history?a={plan_id}&b={plan_id}"):
        assert verdict not in screen.says(url)
