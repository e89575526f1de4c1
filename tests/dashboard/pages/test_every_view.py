"""Every view that links lead to, on sites of every shape."""

import json
import re
from datetime import UTC, datetime, timedelta
from urllib.parse import parse_qs, urlsplit

import plotly.graph_objects as go
import pytest

from dashboard.pages import PAGES, draw, page_at
from dashboard.ui.markup import compact
from tests.dashboard.screens import VIEWER, Screen, figures, links, of_type, text
from tests.dashboard.village import BATTERY, FAR_BUS, TABLES, VEHICLE, plan_village, write_village

START = datetime(2021, 3, 27, 23, tzinfo=UTC)
ONE_BUS = {"buses": "bus,kv,load_kw,load_kvar,critical_kw\nmeter,0.4,100,0,0\n"}
GRID_OUT = "what,start,end\ngrid,2021-03-28T01:00Z,2021-03-28T03:00Z\nc,2021-03-28T03:00Z,2021-03-28T04:00Z\n"
MARKUP = re.compile(r"<(b>store|i>far|u>Village|s>Gale|s>Mill)|%\{x\} van")


def crawl(screen, **who):
    """Follows one link of each shape, and gives what each address drew."""
    waiting, shapes, drawn = [page.path for page in PAGES], set(), {}
    while waiting:
        url = waiting.pop(0)
        query = parse_qs(urlsplit(url).query)
        shape = (urlsplit(url).path, str(query.get("tab")), *sorted(query))
        if shape not in shapes and url.startswith("/") and not url.startswith("/api/"):
            shapes.add(shape)
            drawn[url] = screen.open(url, **who)
            assert "This cannot be shown" not in text(drawn[url]), url
            waiting += links(drawn[url])
    return drawn


def shown_in(figure):
    """A figure as JSON, without the names that only a click uses."""
    traces = [{key: value for key, value in trace.items() if key != "meta"} for trace in figure["data"]]
    return json.dumps([traces, figure["layout"]], allow_nan=False)


def test_names_stay_text_in_every_figure(screen):
    drawn = crawl(screen) | {"more": [screen.open("/network?line=c"), screen.open(f"/network?bus={FAR_BUS}")]}
    found = figures(list(drawn.values()))
    for figure in found:
        go.Figure(figure)
        assert not MARKUP.search(shown_in(figure))
    assert any("&lt;b&gt;store" in shown_in(figure) for figure in found)
    assert all(name in text(list(drawn.values())) for name in (BATTERY, FAR_BUS, VEHICLE))


def test_a_viewer_sees_every_page_and_can_press_nothing_that_changes_anything(screen):
    forms = of_type(list(crawl(screen, user=VIEWER).values()), "Form")
    acting = [form for form in forms if hasattr(form, "data-action")]
    assert {"approve", "what_if", "add_outage", "save_drill"} <= {getattr(form, "data-action") for form in acting}
    assert all(button.disabled for button in of_type(acting, "Button"))


@pytest.mark.parametrize(
    ("tables", "overrides", "url", "expected"),
    [
        (ONE_BUS, {}, "/network", "one bus behind its meter"),
        (ONE_BUS, {"step_minutes": 15}, "/", "No load is marked as critical"),
        (TABLES | {"outages": GRID_OUT}, {"solver.method": "deterministic"}, "/network", "1 bus dark"),
        (TABLES, {"solver.method": "robust"}, "/security", "The worst case"),
        (TABLES, {"solver.method": "contingency"}, "/security", "Contingency ranking"),
    ],
    ids=["one bus", "quarter hours", "islanded", "robust", "contingency"],
)
def test_other_sites_and_methods_draw(tmp_path, tables, overrides, url, expected):
    folder = write_village(tmp_path / "site", START, tables)
    plan = plan_village(folder, START, 7, overrides, now=START)
    drawn = crawl(Screen(folder, tmp_path / "store", START + timedelta(hours=2), plan))
    assert expected in text(drawn[url])
    for figure in figures(list(drawn.values())):
        assert figure["data"] or figure["layout"]["annotations"]
        assert not MARKUP.search(shown_in(figure))


@pytest.mark.parametrize(
    ("url", "expected"),
    [
        ("/nowhere", "There is no such page"),
        ("/?plan=../../x", "This cannot be shown"),
        ("/network?bus=99", "no bus or line named '99'"),
        ("/network?time=noon", "'noon' is not a date and time"),
        ("/dispatch?tab=vehicles&page=-4&find=(", "No vehicle matches"),
        ("/dispatch?tab=battery&device=x", "no device named 'x'"),
        ("/drills?start=2021-10-31T03:00Z&hours=nan", "'nan' is not a number"),
        ("/drills?start=2021-10-31T03:00Z&hours=500", "up to 336 hours"),
        ("/drills?start=2020-01-01T00:00Z&hours=2", "starts outside the plan"),
        ("/drills?start=2021-10-31T03:00Z&hours=2&close=tie", "makes a loop"),
        ("/what-if?job=someone-elses", "not yours to follow"),
        ("/history?a=x&b=y", "This cannot be shown"),
        ("/site?tab=sources&upload=gone", "no longer held"),
    ],
)
def test_a_bad_address_says_what_is_wrong(screen, url, expected):
    assert expected in screen.says(url)


def test_a_broken_site_file_spoils_only_the_site_page(screen):
    (screen.folder / "buses.csv").write_text("bus,kv\n1,high\n")
    assert "buses.csv, row 2" in screen.says("/site")
    assert "Cash cost" in screen.says("/")


def test_plain_html_is_folded_and_charts_are_kept(screen):
    view = screen.view("/network")
    folded = compact(of_type(draw(page_at("/network"), view), "Section")[0])
    assert len(of_type(folded, "Graph")) == 2
    assert of_type(folded, "Markup") and not of_type(folded, "Input")
