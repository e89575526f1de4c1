"""Names, the headline, the weather, a drill played through, and what-ifs that take one click."""

import shutil
from dataclasses import replace
from datetime import UTC, datetime, timedelta
from pathlib import Path
from types import SimpleNamespace
from urllib.parse import parse_qs, urlsplit

import numpy as np
import pandas as pd
import pytest

from dashboard.figures.chart import Span
from dashboard.figures.weather import weather
from dashboard.pages import PAGES, questions, what_if
from dashboard.pages.lasting import island_card
from dashboard.ui import shell
from engine.assess.glance import glance
from engine.assess.plan import Headline, IslandOutlook
from engine.jobs.variation import varied_site
from engine.records import Finding
from engine.risk.schema import Announced
from engine.site.overrides import apply_overrides
from engine.store import Store
from engine.store.exports.outdated import withheld
from tests.dashboard.screens import Screen, figures, links, of_type, text
from tests.dashboard.village import BATTERY, GENERATOR, plan_village, write_village

START = datetime(2021, 3, 1, tzinfo=UTC)  # a Monday, 01:00 in Amsterdam
METER = {
    "buses": "bus,kv,load_kw,critical_kw\nmeter,0.4,100,40\n",
    "batteries": "name,bus,capacity_kwh,power_kw,grid_forming\nstore,meter,400,200,true\n",
}


def varied(plan, **summary):
    return replace(plan, summary=plan.summary.model_copy(update=summary))


def finding(code, action="", **more):
    return Finding(code=code, severity="warning", cause="C.", consequence="Q.", action=action, **more)


@pytest.fixture(scope="module")
def meter(tmp_path_factory):
    folder = write_village(tmp_path_factory.mktemp("meter") / "site", START, METER)
    return folder, plan_village(folder, START, 4, {"islanding.windows": [], "islanding.repair_hours": None}, now=START)


def lasting(plan, hours, hours_90, after_break=None):
    worst = Headline(
        start=START,
        hours=hours,
        at_least=False,
        hours_90=hours_90,
        hours_without_largest=0,
        largest=None,
        break_seconds=300 if after_break else 0,
        hours_after_break=after_break or hours,
    )
    indices = plan.summary.indices.model_copy(update={"critical_survival_hours": hours})
    return varied(plan, survival=worst, indices=indices, findings=())


def islanded(plan, **outlook):
    end = START + timedelta(hours=30)
    unset = ("critical_until", "critical_until_90", "planned_until", "order_by", "order_lasts_until", "fuel_hours")
    plain = dict.fromkeys((*unset, "refill_by")) | {"shed_now_kw": {}, "order_kwh": {}, "chance": 0.95, "enough": True}
    island = IslandOutlook(**plain | outlook, under_way=True, followed_until=end, to_the_end=True)
    return varied(plan, island=island, announced=(Announced(start=None, end=end, reason=""),))


def test_the_headline_never_promises_more_than_the_plan(meter):
    plan, noon = meter[1], START + timedelta(hours=11)
    calm, out = "No storm is expected. Critical load ", "The site is islanded. Critical load "
    at_risk = varied(lasting(plan, 20, 19), findings=(finding("critical_at_risk"),))
    for shown, expected in (
        (lasting(plan, 20, 19), calm + "can last 20 h."),
        (lasting(plan, 20, 12), calm + "can last 20 h, but count on 12 h."),
        (lasting(plan, 20, 0), calm + "could be interrupted."),
        (lasting(plan, 0, 0, after_break=20), calm + "could be off for 5 min."),
        (at_risk, calm + "would not outlast an outage."),
        (
            varied(lasting(plan, 20, 19), storm_risk="unknown"),
            "The storm risk is unknown. Critical load can last 20 h.",
        ),
        (islanded(plan), out + "can last through it."),
        (islanded(plan, planned_chance=0.4), out + "is unlikely to last until Tue 07:00."),
        (islanded(plan, planned_until=noon, critical_until=noon + timedelta(hours=5)), out + "lasts until Mon 12:00."),
        (withheld(lasting(plan, 20, 19), "The tank is empty."), "This plan's survival figures no longer hold."),
    ):
        assert glance(shown)[0].replace("\xa0", " ") == expected


def test_every_sentence_of_the_verdict_is_shown_once_in_plans_of_any_release(meter, tmp_path):
    first = Store(shutil.copytree(Path(__file__).parents[2] / "store" / "format-1" / "store", tmp_path / "store"))
    for plan in (meter[1], *(first.load(entry.id) for entry in first.entries())):
        headline, rest = glance(plan)
        assert 0 < len(headline.split()) <= 20
        assert all(f"{headline} {rest}".count(sentence) == 1 for sentence in plan.summary.verdict.split(". "))


def test_today_knows_of_fitted_rates_and_of_fuel_beyond_the_look_ahead(meter, tmp_path):
    plan = islanded(meter[1], fuel_hours=336, refill_by=START + timedelta(days=12))
    fitted = replace(plan, site=apply_overrides(plan.site, {"islanding.outages_per_year": 3}))
    before, after = (
        text(Screen(meter[0], tmp_path / name, START, one).open("/")) for name, one in (("a", plan), ("b", fitted))
    )
    assert "Calibrate them" in before and "Calibrate them" not in after
    assert "14 days or more" in before.replace("\xa0", " ")


@pytest.mark.parametrize("grid_hours", [(), (12,)])
def test_the_card_has_load_shed_from_the_first_outage_of_the_grid_or_a_line(meter, tmp_path, grid_hours):
    def outage(hours, **more):
        return Announced(start=START + timedelta(hours=hours), end=START + timedelta(hours=20), reason="", **more)

    plan = islanded(meter[1], work=(outage(8, line="b"),))
    coming = plan.summary.island.model_copy(update={"under_way": False})
    plan = varied(plan, island=coming, announced=tuple(map(outage, grid_hours)))
    assert "with other load shed from Mon 09:00" in text(island_card(Screen(meter[0], tmp_path, START, plan).view()))


def test_devices_and_lines_are_placed_by_the_names_of_their_buses(screen):
    assert f"{GENERATOR} Generator Clinic 50" in screen.says("/site")
    assert "Line a (bus 1 to <s>Mill)" in screen.says("/site?tab=outages")
    drills = screen.says("/drills")
    assert "b (<s>Mill to Clinic)" in drills and "tie (Clinic to bus <i>far)" in drills


def test_one_meter_sees_nothing_of_a_feeder(meter, tmp_path):
    screen = Screen(meter[0], tmp_path / "store", START, meter[1])
    assert "/network" not in links(shell.frame(screen.view(), PAGES, PAGES[0], None)[0])
    urls = ("/", "/dispatch?tab=battery", "/security", "/what-if", "/drills?start=2021-03-01T01:00Z&hours=8")
    drawn = [screen.open(url) for url in urls]
    said = (text(drawn) + str([figure["layout"].get("annotations") for figure in figures(drawn)])).lower()
    assert "who is lit" in said
    assert [word for word in ("bus ", "feeder", "voltage", "wsi", "flexibility", "springs", "σ") if word in said] == []


def test_a_site_with_no_grid_sees_nothing_of_one(tmp_path):
    folder = write_village(tmp_path / "site", START, METER)
    screen = Screen(folder, tmp_path / "store", START, plan_village(folder, START, 2, {"grid.connected": False}))
    said = " ".join(screen.says(url) for url in ("/dispatch", "/security", "/what-if", "/drills"))
    assert [word for word in ("Grid", "buys", "Prices", "window", "Repair", "grid holds") if word in said] == []


def test_gusts_are_drawn_in_the_sites_unit_with_alerts_and_gaps(meter):
    plan = meter[1]
    series = plan.forecast.series.assign(gust_m_s=np.resize([10, 20, np.nan, 10], len(plan.forecast.series)))
    alerts = pd.DataFrame({"start": [START + timedelta(minutes=90)], "end": [START + timedelta(hours=3)]})
    plan = replace(plan, forecast=replace(plan.forecast, series=series, alerts=alerts))
    for unit, gust in (("auto", 72), ("mph", 44.74), ("kn", 38.88)):
        shown = replace(plan, site=plan.site.with_settings(wind_unit=unit))
        traces = {trace["name"]: trace for trace in weather(shown, Span.of(plan))["data"]}
        assert traces["Gusts"]["y"][1] == pytest.approx(gust, abs=0.01)
        (threshold,) = [trace["y"][0] for name, trace in traces.items() if name.startswith("A window opens")]
        assert threshold == pytest.approx(gust * 19.5 / 20, rel=0.01)  # docs/risk.md
    assert (traces["Official alert"]["x"], traces["No forecast of wind"]["x"]) == ([1.5, 2.5], [2.5])


def test_a_day_without_a_forecast_is_not_shown_as_calm(meter, tmp_path):
    day = meter[1].summary.outlook[0].model_copy(update={"known": False, "gust_m_s": None})
    screen = Screen(meter[0], tmp_path / "store", START, varied(meter[1], outlook=(day,)))
    assert "Mon 1 ? – Not known" in screen.says("/")


def test_a_drill_shows_who_is_lit_and_what_is_left_at_each_step(screen):
    url = f"/drills?start=2021-10-31T03:00Z&hours=2&open=b&without={GENERATOR.replace('+', '%2B')}"
    first, second = (screen.says(f"{url}&time=2021-10-31T0{hour}:00Z") for hour in (3, 4))
    assert (
        "Who is lit, Sun 04:00–05:00 Clinic Dark" in first
        and f"Left at 06:00 {GENERATOR} (failed): fuel 100 kWh" in second
    )
    assert "No grid-forming source reaches Clinic." in first
    assert "To do then 04:00 Open the grid breaker." in first and "To do then 04:00" not in second


def test_every_question_is_one_that_the_engine_takes(village, meter):
    codes = ("black_start", "critical_at_risk", "weather_ignored", "not_proven")
    found = (*map(finding, codes), finding("tank_used", "Set standby_only.", subjects=(GENERATOR,)))
    troubled = varied(village[1], findings=found, status="time_limit")
    assert len(questions._known(troubled)) == len(list(questions._usual(troubled))) + len(found)
    for plan in (varied(troubled, findings=found[:2] + found[3:]), meter[1]):
        assert all(varied_site(plan, one.overrides) != plan.site for one in questions._known(plan).values())


def test_one_click_asks_and_only_listed_questions_can_be_asked(screen, village, monkeypatch):
    started = []
    monkeypatch.setattr(screen.service, "what_if", lambda *given: started.append(given) or SimpleNamespace(id="j"))
    (form,) = [form for form in of_type(screen.open("/what-if"), "Form") if f"What if {BATTERY} is" in text(form)]
    reply = screen.send("ask", [(field.name, field.value) for field in of_type(form, "Input")])
    assert started[0][:2] == (village[1].id, {"adjust.devices_out": [BATTERY]})
    assert parse_qs(urlsplit(reply["url"]).query)["out"] == [BATTERY]
    assert "no such question" in screen.send("ask", {"plan": village[1].id, "question": "anything"})["error"]


def test_a_remedy_that_leaves_its_finding_is_said_not_to_settle_it(screen, village, monkeypatch):
    base = varied(village[1], findings=(finding("black_start"),))
    monkeypatch.setattr(screen.store, "load", lambda plan_id: base)
    view = screen.view("/what-if?asked=we+always+keep+headroom+to+take+over")
    assert "does not settle it" in text(what_if._result(view, base))
    assert "does not settle it" not in text(what_if._result(view, varied(base, findings=())))
    assert "does not settle it" not in text(what_if._result(screen.view("/what-if"), base))
