import json
from dataclasses import replace
from functools import cache

import numpy as np
import pandas as pd
import pytest

from dashboard.cli import run as daybreak
from dashboard.cli.papers import NAMES
from engine.forecast.build import make_forecast
from engine.paths import resource_dir
from engine.site.loading import load_site
from engine.studies.papers import PAPERS, report, verdict
from engine.studies.papers.paper import Direction, Figure, falls, never_falls, rises, saturates
from engine.studies.papers.springs_hsro import FLEXIBILITY, FURTHER
from engine.studies.papers.trial import Measures, measure

SITES = resource_dir("data") / "studies"


@cache
def measured(name, run):
    return measure(PAPERS[name].trial(run))


def judged(name, *runs):
    """The verdicts on every direction that needs no other runs than these."""
    found = {run: measured(name, run) for run in runs}
    # Where a reward for renewables makes the relaxation invent losses, a study's very tight gap cannot be proven.
    assert all(one.status == "optimal" or (one.status == "unproven" and one.gap <= 0.002) for one in found.values())
    return [verdict(one, found) for one in PAPERS[name].directions if set(one.runs) <= set(runs)]


def made_up(**values):
    return Measures.model_validate(
        dict.fromkeys(Measures.model_fields, 1) | {"status": "optimal", "worst_element": None} | values
    )


def test_every_site_is_a_paper_that_the_help_names():
    assert {folder.name for folder in SITES.iterdir()} == set(PAPERS)
    assert all(name in NAMES for name in PAPERS)


@pytest.mark.parametrize("name", PAPERS)
def test_every_variant_loads_with_nothing_estimated(name):
    for variant in PAPERS[name].variants.values():
        site = load_site(SITES / name, variant.changes)
        assert all(getattr(site, table) for table in variant.without)
    assert make_forecast(load_site(SITES / name), "2021-06-15").findings == ()


@pytest.mark.parametrize("name", PAPERS)
def test_a_report_says_what_was_not_proven_and_why_a_direction_fails(name):
    paper = PAPERS[name]
    flat = report(paper, dict.fromkeys(paper.variants, made_up(status="time_limit")))
    assert flat.unproven == tuple(paper.variants)
    assert all(one.holds == (one.why_not is None) for one in flat.directions)


@pytest.mark.parametrize(
    ("judge", "values", "holds"),
    [
        (falls("objective"), (10, 8, 6), True),
        (falls("objective"), (10, 8, 9.5), False),
        (falls("objective"), (10, 9.5), False),
        (rises("objective"), (10, 10.5), False),
        (rises("objective"), (-10, -8), True),
        (never_falls("objective"), (10, 9.5, 12), True),
        (never_falls("objective"), (10, 8), False),
        (saturates("objective", (0, 10, 50)), (0, 100, 139), True),
        (saturates("objective", (0, 10, 50)), (0, 100, 141), False),
        (saturates("objective", (0, 10, 50)), (0, 100, 90), False),
        (saturates("objective", (0, 10, 50)), (5, 5, 5), False),
    ],
)
def test_a_change_counts_only_beyond_the_solvers_doubt(judge, values, holds):
    runs = {str(i): made_up(objective=value, doubt=1) for i, value in enumerate(values)}
    assert verdict(Direction("claim", tuple(runs), judge), runs).holds is holds


def test_a_figure_against_another_run_is_a_percentage():
    runs = {"with": made_up(reactive_cost=308), "without": made_up(reactive_cost=784)}
    assert Figure("", "with", "reactive_cost", None, against="without").ours(runs) == pytest.approx(-60.71, abs=0.005)


def test_springs_cases():
    verdicts = judged("springs-hsro", "I", "II", "III", "IV")
    assert [one.holds for one in verdicts] == [True, True, False, True]

    # With nothing to form a grid, each outage costs all the load behind it for five hours. Every start counts here.
    site = load_site(SITES / "springs-hsro")
    behind = {bus.bus: bus.load_kw for bus in site.buses}
    for line in reversed(site.lines):
        behind[line.from_bus] += behind[line.to_bus]
    shape = pd.read_csv(SITES / "springs-hsro" / "load.csv")["load_kw"].to_numpy() / 3715
    rate = 17.7 / 8760
    hours = sum(np.exp(-rate * start) * -np.expm1(-rate) * shape[start : start + 5].sum() for start in range(24))
    for case in ("I", "II", "III"):
        assert measured("springs-hsro", case).eens_kwh == pytest.approx(sum(behind.values()) * hours, rel=0.01)


def test_springs_incentives_saturate():
    # Security energy does so only beyond the paper's 50 $/MWh, which the report gives as a failure.
    assert [one.holds for one in judged("springs-hsro", *FURTHER, *FLEXIBILITY)] == [True, True]


def test_springs_cost_more_with_sigma_and_less_with_delta():
    # Without the outages, which take most of the time.
    trials = [PAPERS["springs-hsro"].trial(run) for run in ("IV, δ", "IV, σ")]
    less, more = (measure(replace(trial, variant=replace(trial.variant, outages=False))) for trial in trials)
    plain = measured("springs-hsro", "IV")
    plain = plain.model_copy(update={"total_cost": plain.total_cost - plain.lost_load_cost})
    assert rises("total_cost")([less, plain, more])[0]


def test_var_mode_and_the_station_line():
    runs = ("unprepared", "unity", "VAR mode", "PV alone, unity", "PV alone, VAR mode")
    assert [one.holds for one in judged("contingency-var-mode", *runs)] == [True, False, True, True]
    # The stated cause: next to nothing is bought, even without VAR mode.
    assert measured("contingency-var-mode", "unity").reactive_cost < 1


@pytest.mark.parametrize(("name", "count"), [("stochastic-resilient", 4), ("robust-ev-reactive", 2)])
def test_every_direction_holds(name, count):
    assert [one.holds for one in judged(name, *PAPERS[name].variants)] == [True] * count


def test_the_command_on_the_islanding_paper(capsys):
    assert daybreak(["papers", "robust-islanding", "--json"]) == 0
    (found,) = json.loads(capsys.readouterr().out)
    assert found["unproven"] == [] and found["assumed"]
    assert [one["holds"] for one in found["directions"]][:6] == [True] * 6
    # By hand: 120 kW in each hour, and each elastic load's 400 kWh in the two cheapest hours of its window.
    prices = np.array([34.248, 24.928, 30.83, 30.15, 29.8, 34.9])
    nominal = 0.12 * prices.sum() + 0.2 * (4 * (24.928 + 29.8) + 30.15 + 29.8)
    assert found["figures"][0] == {
        "label": "Objective ($), no uncertainty",
        "ours": pytest.approx(nominal, abs=0.01),
        "published": None,
    }


def test_the_command_prints_figures_verdicts_and_assumptions(capsys, monkeypatch):
    monkeypatch.setattr("engine.studies.papers.map_tasks", lambda _, trials, progress: [made_up()] * len(trials))
    assert daybreak(["papers"]) == 0
    text = capsys.readouterr().out
    assert all(note in text for paper in PAPERS.values() for note in (*paper.assumed, *paper.differs))
    assert "5,632.70" in text
    assert "FAILS  Shifting lowers it with islanding: 1.00 → 1.00. The cause is not known." in text


def test_an_unknown_paper_is_refused(capsys):
    assert daybreak(["papers", "../example"]) == 2
    assert "Choose one of springs-hsro, " in capsys.readouterr().err


def test_a_study_is_an_ordinary_site(tmp_path, capsys):
    site = SITES / "robust-islanding"
    assert daybreak(["plan", "--site", str(site), "--store", str(tmp_path), "--date", "2021-06-15", "--json"]) == 0
    summary = json.loads(capsys.readouterr().out)
    assert (summary["method"], summary["status"], len(summary["windows"])) == ("robust", "optimal", 1)
