"""The Studies page, with its work done in the test's own process."""

import pkgutil
import re

import plotly.graph_objects as go
import pytest

from engine.jobs.queue import Job, QueueFull
from tests.dashboard.screens import VIEWER, figures, filled, of_type, text
from tests.dashboard.village import BATTERY, GENERATOR


@pytest.fixture
def started(screen, monkeypatch):
    """The jobs that were asked for. Each is done at once."""
    jobs = {}

    def submit(function, *args, owner, label, lane):
        options = {"workers": 1} if "studies" in function else {}
        result = pkgutil.resolve_name(function)(*args, **options)
        jobs[label] = Job(label, owner, label, lane, "done", result=result)
        return jobs[label]

    monkeypatch.setattr(screen.service.queue, "submit", submit)
    monkeypatch.setattr(screen.service.queue, "get", lambda job_id, owner: jobs.get(job_id))
    return jobs


def send(screen, url, action, **changes):
    fields = [pair for pair in filled(screen.open(url), action) if pair[0] not in changes]
    return screen.send(action, [*fields, *changes.items()], url)


def sound(drawn):
    for figure in figures(drawn):
        go.Figure(figure)
    return text(drawn)


def test_a_stress_test_is_shown_to_everyone_and_only_beside_its_own_plan(screen, started):
    assert "Nothing has been run yet" in screen.says("/studies")
    drawn = screen.open(send(screen, "/studies", "stress", days="8", seed="2")["url"])
    job = started["Stress test"]
    days = screen.store.load_study("stress", job.result).tables["days"]
    assert job.lane == "study" and "8 sampled days" in sound(drawn)
    assert f"Total cost €{days['total_cost'].mean():,.0f}" in text(drawn)
    assert sum(sum(bars["y"]) for bars in figures(drawn)[0]["data"]) == 8
    assert "8 sampled days" in screen.says("/studies", user=VIEWER, browser="other")

    url = send(screen, "/studies?tab=methods", "stress", days="8", seed="2")["url"]
    assert "Against Hybrid (hsro)" in sound(screen.open(url))
    other = screen.store.entries()[0].id
    assert "Nothing has been run yet" in screen.says(f"/studies?plan={other}")
    assert "This is about another plan" in screen.says(f"/studies?plan={other}&study={job.result}")


def test_a_sweep_of_a_device_keeps_its_name_as_text(screen, started):
    key = f"batteries.{BATTERY}.capacity_kwh"
    url = send(screen, "/studies?tab=sweep", "sweep", key=key, values="300, 600", method="deterministic")["url"]
    drawn = screen.open(url)
    assert f"With {key} from 300 to 600" in sound(drawn)
    assert figures(drawn)[0]["data"][0]["x"] == [300, 600]
    assert BATTERY not in str(figures(drawn))
    assert ("key", key) in filled(drawn, "sweep")


def test_the_ranking_is_made_on_request_and_says_whose_it_is(screen, started, village):
    assert "Rank the outages" in screen.says("/studies?tab=worst")
    said = screen.says(screen.send("find_worst_case", {"plan": village[1].id, "method": "contingency"})["url"])
    assert "Rank the outages" not in said and "not of the plan above" in said and "Critical unserved" in said
    assert screen.store.operating(screen.now).id == village[1].id


@pytest.mark.parametrize(
    ("tab", "action", "changes", "said"),
    [
        ("stress", "stress", {"days": "2.5"}, "Days: Give a whole number"),
        ("stress", "stress", {"days": "1"}, "Days: A stress test has 2"),
        ("stress", "stress", {"days": "1e9"}, "up to 10,000"),
        ("stress", "stress", {"seed": "-1"}, "Seed: "),
        ("stress", "stress", {"plan": "gone"}, "no plan 'gone'"),
        ("methods", "stress", {"method": "hsro"}, "nothing to compare"),
        ("methods", "stress", {"method": "best"}, "no method 'best'"),
        ("sweep", "sweep", {"key": "solver.time_limit_seconds"}, "cannot be varied from a page"),
        ("sweep", "sweep", {"values": "1"}, "Values: There are too few"),
        ("sweep", "sweep", {"key": f"generators.{GENERATOR}.p_max_kw", "values": "5,-5"}, "= -5"),
        ("sweep", "sweep", {"method": "best"}, "solver.method"),
    ],
)
def test_a_bad_form_starts_nothing(screen, started, tab, action, changes, said):
    assert said in send(screen, f"/studies?tab={tab}", action, **changes)["error"]
    assert not started


def test_a_full_queue_says_so_in_the_form(screen, monkeypatch):
    def full(*args, **options):
        raise QueueFull("4 jobs of this kind are already waiting.")

    monkeypatch.setattr(screen.service.queue, "submit", full)
    assert "already waiting" in send(screen, "/studies", "stress")["error"]


def test_a_viewer_can_start_nothing(screen):
    for tab in ("stress", "methods", "sweep", "worst"):
        forms = of_type(screen.open(f"/studies?tab={tab}", user=VIEWER)[-1], "Form")
        buttons = of_type([form for form in forms if hasattr(form, "data-action")], "Button")
        assert buttons and all(button.disabled for button in buttons)


def test_what_cannot_be_shown_says_why(screen):
    screen.store.save_study("sweep", "old", {"key": 5})
    for query, said in {
        "tab=sweep": "Nothing has been run yet",
        "tab=sweep&study=old": "Another version",
        "study=missing": "There is no stress 'missing'",
        "job=elsewhere": "not yours to follow",
    }.items():
        assert re.search(said, screen.says(f"/studies?{query}")), query
