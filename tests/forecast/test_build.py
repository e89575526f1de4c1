import os

import pandas as pd
import pytest
from pydantic import ValidationError

from engine.errors import InputError
from engine.forecast.build import check_sources, make_forecast, source_health
from engine.paths import example_site_dir
from engine.site.loading import load_site
from engine.site.sources import Sources
from tests.forecast.builders import DAY, codes, note, plain_file, small_site, utc


@pytest.fixture(scope="module")
def example():
    return load_site(example_site_dir())


@pytest.mark.parametrize("now", ["2026-12-21 05:00", "2027-03-27 18:20", "2027-07-01 21:59", "2027-10-30 22:01"])
def test_the_example_has_a_whole_labelled_storm_at_any_first_start(example, now):
    forecast = make_forecast(example, now=utc(now))
    last_day = forecast.series[: forecast.steps][-23:]
    assert 29 < last_day["gust_m_s"].max() < 31
    assert last_day["gust_m_s"].iloc[[0, -1]].max() < 15
    assert forecast.available_kw.loc[last_day["gust_m_s"].idxmax(), ["wind-10", "wind-14"]].tolist() == [0, 0]
    assert forecast.series.notna().all(axis=None)
    assert {note(forecast, kind).status for kind in ("prices", "load", "weather")} == {"example"}
    assert codes(forecast) == {"example_data"}
    assert forecast.stays["vehicle"].nunique() > 250


def test_every_plan_sees_the_same_example_day(example):
    morning, later = (make_forecast(example, now=utc(f"{DAY} {clock}")) for clock in ("05:00", "15:00"))
    pd.testing.assert_frame_equal(morning.series[10:], later.series, check_freq=False)


def test_the_calm_example_has_no_storm():
    assert make_forecast(small_site(sources={"example": "calm"}), DAY).series["gust_m_s"].max() < 10


@pytest.mark.parametrize(("date", "hours"), [(DAY, 24), ("2021-03-28", 23), ("2021-10-31", 25)])
def test_given_files_replace_the_example(example, shared_data, date, hours):
    files = {kind: shared_data / f"year-2021/{kind}.csv" for kind in ("prices", "load", "weather")}
    forecast = make_forecast(example, date, files=files)
    raw = pd.concat(
        [pd.read_csv(path, index_col="time", parse_dates=True) for path in files.values()], axis=1, sort=True
    )
    assert forecast.series[raw.columns].to_numpy() == pytest.approx(raw.loc[forecast.times].to_numpy())
    assert forecast.steps == hours
    assert [(item.code, item.severity) for item in forecast.findings] == [("load_includes_unset", "info")]
    assert {source.status for source in forecast.sources} == {"ok"}


def test_a_changed_file_is_read_again(tmp_path):
    site = small_site(tmp_path, sources={"prices": {"file": "p.csv"}})
    for price in (50, 60):
        plain_file(tmp_path / "p.csv", "2021-03-10", 96, price_per_mwh=price)
        assert make_forecast(site, DAY).series["price_per_mwh"].iloc[0] == price


def test_a_sources_unit_does_not_rescale_another_file(tmp_path):
    site = small_site(tmp_path, sources={"load": {"file": "meter.csv", "unit": "MW"}})
    path = plain_file(tmp_path / "other.csv", "2021-03-10", 96, load_kw=80)
    assert make_forecast(site, DAY, files={"load": path}).series["load_kw"].iloc[0] == 80


def test_only_threats_within_the_horizon_are_alerts(tmp_path):
    (tmp_path / "a.csv").write_text(
        "start,end,event,severity\n"
        "2021-03-11T06:00:00Z,2021-03-11T12:00:00Z,High Wind Warning,Severe\n"
        "2021-03-11T06:00:00Z,2021-03-11T12:00:00Z,Heat Advisory,Moderate\n"
        "2021-03-01T06:00:00Z,2021-03-01T12:00:00Z,High Wind Warning,Severe\n"
    )
    alerts = make_forecast(small_site(), DAY, files={"alerts": tmp_path / "a.csv"}).alerts
    assert alerts.values.tolist() == [[utc("2021-03-11 06:00"), utc("2021-03-11 12:00"), "High Wind Warning", "severe"]]


def test_check_lists_every_problem_at_once(tmp_path, monkeypatch):
    monkeypatch.delenv("DAYBREAK_FEED_KEY", raising=False)
    plain_file(tmp_path / "l.csv", "2021-03-10", 96, load_kw=1e5)
    plain_file(tmp_path / "w.csv", "2021-03-10", 3, gust_m_s=[4, "true", 5])
    sources = {
        "load": {"file": "l.csv"},
        "weather": {"file": "w.csv"},
        "sessions": {"file": "gone.csv"},
        "alerts": {"url": "http://127.0.0.1/?key=${DAYBREAK_FEED_KEY}"},
    }
    site = small_site(tmp_path, sources=sources, tariff={"periods": [{"months": [3], "price_per_mwh": 90}]})
    problems = [str(problem) for problem in check_sources(site, DAY)]
    expected = ["Thursday in April", "100,000 kW", "row 3, column gust_m_s", "gone.csv", "DAYBREAK_FEED_KEY"]
    assert len(problems) == len(expected)
    assert all(words in problem for words, problem in zip(expected, problems, strict=True)), problems
    with pytest.raises(InputError) as refusal:
        make_forecast(site, DAY)
    assert len(refusal.value.problems) == 3


def test_the_example_passes_its_check(example):
    assert check_sources(example) == []


def test_health_goes_by_the_files_date(tmp_path):
    (tmp_path / "w.csv").write_text("not read")
    os.utime(tmp_path / "w.csv", (0, utc(DAY).timestamp()))
    site = small_site(tmp_path, sources={"weather": {"file": "w.csv"}, "load": {"file": "gone.csv"}})
    assert [n.status for n in source_health(site, now=utc("2021-03-11 06:00"))] == ["ok", "missing", "ok"]
    weather = source_health(site, now=utc("2021-03-12 06:00"))[2]
    assert (weather.status, weather.as_of, weather.detail) == ("stale", utc(DAY), "30 h old.")


@pytest.mark.parametrize(
    ("source", "words"),
    [
        ({"file": "a.csv", "url": "https://example.org/"}, "not both"),
        ({"feed": "open-meteo"}, "gives weather"),
        ({"feed": "entsoe"}, "needs a zone"),
        ({"url": "file:///prices.csv"}, "starts with https"),
        ({"url": "https://example.org/?apikey=abc"}, "holds a secret"),
        ({"url": "https://me:abc@example.org/"}, "holds a secret"),
        ({"url": "https://example.org/?x=${HOME}"}, "DAYBREAK_FEED_"),
    ],
)
def test_impossible_sources_are_refused(source, words):
    with pytest.raises(ValidationError, match=words):
        Sources(prices=source)
