"""The command, and the tab that shows what it stored."""

from datetime import UTC, datetime

import plotly.graph_objects as go
import pytest
from pytest import approx

from tests.cases import farm
from tests.dashboard.screens import Screen, figures, text

TAB = "/studies?tab=backtest"


@pytest.fixture
def command(clinic, tmp_path):
    files = " ".join(f"--{kind} {path}" for kind, path in farm.files(tmp_path / "past").items())
    return f"backtest --from {farm.STORM} --to {farm.STORM} {files} --workers 1"


@pytest.fixture
def screen(clinic, tmp_path):
    screen = Screen(clinic, tmp_path / "store", datetime(2021, 7, 1, tzinfo=UTC))
    yield screen
    screen.service.stop()


def test_the_table_the_json_and_the_tab_agree(daybreak, command, screen, tmp_path):
    assert "daybreak backtest" in screen.says(TAB)
    rows = f"2021-01-01T00:00Z,{farm.STORM}T12:00Z,0.5\n{farm.STORM}T19:00Z,{farm.STORM}T23:00Z,0.25\n"
    (tmp_path / "log.csv").write_text(f"start,end,share\n{rows}")
    command += f" --outages {tmp_path / 'log.csv'}"
    printed, found = daybreak(command), daybreak(f"{command} --json").json
    assert "100%" in printed.err
    assert "outages are simulated" in printed.out
    assert "Logged ones, for each customer: 0.25." in " ".join(printed.out.split())
    assert any("1 outage under way as a range begins" in note for note in found["notes"])
    row = next(line for line in printed.out.splitlines() if line.startswith("| Daybreak "))
    cash = float(row.split("|")[3].replace(",", ""))
    assert cash == approx(found["results"]["assumed"]["means"]["daybreak"]["cash_cost"], abs=0.5)

    page = screen.open(f"{TAB}&rate=triple")
    assert found["verdict"] in text(page)
    over_rates, over_days = map(go.Figure, figures(page))
    against_none = [result["differences"]["none"]["total_cost"]["mean"] for result in found["results"].values()]
    assert over_rates.data[0].x == approx(against_none, abs=1e-4)
    assert over_days.data[0].y == approx(against_none[2:3], abs=1e-4)

    # As the first release stored it: with neither the plain rule nor a log.
    study = screen.store.load_study("backtest", found["id"])
    results = {rate: result for rate, result in study.summary["results"].items() if rate != "logged"}
    for result in results.values():
        del result["means"]["plain"], result["differences"]["plain"]
    days = study.tables["days"].query("policy != 'plain' and rate != 'logged'").drop(columns="demand_cost")
    screen.store.save_study("backtest", "first", study.summary | {"results": results}, {"days": days})
    assert [len(one["data"]) for one in figures(screen.open(f"{TAB}&study=first&rate=logged"))] == [3, 3]


def test_an_interrupted_backtest_shows_no_result(daybreak, command, screen, monkeypatch):
    def interrupt(*given):
        raise KeyboardInterrupt

    monkeypatch.setattr("engine.studies.backtest.replay.foresee", interrupt)
    assert "Interrupted" in daybreak(command, status=1).err
    assert "This backtest is 83% done" in screen.says(TAB)


def test_a_study_in_another_layout_is_not_misread(screen):
    screen.store.save_study("backtest", "old", {"share_done": 1, "results": None})
    assert "Another version" in screen.says(TAB)


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ("", "No days were named"),
        ("--from 2021-06-10", "needs a --to"),
        ("--week soon", "not a date"),
        ("--week 2021-06-10 --published noon", "not a time of day"),
        ("--week 2021-06-10 --customers 5", "Give --outages"),
    ],
)
def test_bad_days(daybreak, clinic, arguments, message):
    assert message in daybreak(f"backtest {arguments}", status=2).err
