"""Calibration on generated logs whose rates are known, on sums by hand, and on BC Hydro's outages."""

import json

import numpy as np
import pandas as pd
import pytest
from typer.testing import CliRunner

from dashboard.cli.app import app
from engine.errors import InputError
from engine.risk.calibration.climate import Weather
from engine.risk.calibration.log import OutageLog, read_log
from engine.risk.calibration.report import Indices, calibrate
from engine.risk.repairs import Repairs
from engine.site.islanding import Islanding
from engine.site.loading import load_site
from engine.site.state import State
from engine.site.writing import init_site
from engine.store import Store
from engine.studies.calibration import Records, calibrate_site
from tests.cases.small import site
from tests.risk.test_defaults import log_loss

NOW = pd.Timestamp("2025-01-01", tz="UTC")
HOUR = pd.Timedelta(hours=1)


def curve(gust, per_year, scale):
    rates = np.log([per_year / 8760, *(scale * np.array([0.002, 0.01, 0.04, 0.2]))])
    return np.maximum(np.exp(np.interp(gust, [12, 20, 26, 33, 45], rates)), per_year / 8760)


def generated(seed, years, per_year, scale, median_hours=2.5, spread=1.0):
    random = np.random.default_rng(seed)
    hours = pd.date_range("2000-01-01", periods=8760 * years, freq="h", tz="UTC", unit="us")
    gust = 9 * random.weibull(2, len(hours))
    rows, back = [], 0.0
    for hour in np.flatnonzero(random.random(len(hours)) < curve(gust, per_year, scale)):
        if hour >= back:
            back = hour + 0.5 + median_hours * np.exp(spread * random.normal())
            rows.append((hours[hour] + HOUR / 2, hours[0] + back * HOUR, 1.0))
    log = OutageLog(pd.DataFrame(rows, columns=["start", "end", "share"]))
    weather = Weather(pd.DataFrame({"gust_m_s": gust, "weather_code": np.nan}, hours))
    return calibrate(Islanding(), log, [(hours[0], hours[-1] + HOUR)], weather, Indices())


def fitted(found):
    return {one.key.removeprefix("islanding."): one.fitted for one in found.settings}


def of(tmp_path, log=None, one=None, **given):
    one = one or site().with_settings(islanding=Islanding())
    return calibrate_site(one, Store(tmp_path), Records(log and ("log.csv", log.encode()), **given), NOW)


def test_many_outages_give_back_the_rates_that_made_them():
    found = fitted(generated(1, 20, 20, 8, median_hours=8, spread=0.6))
    truth = {"outages_per_year": 20, "storm_scale": 8, "repair_scale": 8 / 2.5, "repair_spread": 0.6}
    assert {name: found[name].value for name in truth} == pytest.approx(truth, rel=0.2)


def test_the_ranges_hold_the_truth_about_nine_times_in_ten():
    held = []
    for seed in range(8):
        found = fitted(generated(seed, 6, 3, 2))
        held += [found[name].low <= x <= found[name].high for name, x in (("outages_per_year", 3), ("storm_scale", 2))]
    assert sum(held) >= 13


def test_a_few_outages_move_the_default_a_little(tmp_path):
    rows = "".join(f"2024-0{month}-03 10:00,2024-0{month}-03 12:30\n" for month in (1, 2, 3))
    found = of(tmp_path, "start,end\n" + rows, first_day="2024-01-01", last_day="2024-03-31")
    # Taken at its word, the log says 12 a year.
    assert 1.5 < fitted(found)["outages_per_year"].value < 5
    assert (found.comparisons[0].seen, found.basis) == (3, "Fitted to 3 outages in 91 days.")


def test_even_repairs_in_calm_weather_do_not_shorten_a_hurricanes_long_outage(tmp_path):
    rows = "".join(f"2024-0{month}-03 10:00,2024-0{month}-03 13:00\n" for month in range(1, 10))
    found = of(tmp_path, "start,end\n" + rows, first_day="2024-01-01", last_day="2031-01-01")
    assert any("period ends today" in note for note in found.notes)
    rules = Islanding(**{name: one.value for name, one in fitted(found).items()})
    # A calm hour and a hurricane's, then a gale's, for which logged storms have given a small spread.
    repairs = Repairs.of(rules, np.array([2.5, 45]), [(1, 2)], 1)
    assert 0.3 <= rules.repair_spread < 0.4 and repairs.hours(0, 0.1) < 5
    # Crews that take 3 h for the default's 2.5 are as slow after storms.
    assert repairs.hours(1, 0.1) == pytest.approx(1 + 45 * 3 / 2.5 * np.exp(1.2816), rel=0.03)
    narrow = Repairs.of(Islanding(storm_repair_spread=0.5), np.array([2.5, 2.5, 45]), [(0, 1), (2, 3)], 1)
    assert narrow.spread.tolist() == [0.5, 1, 1]


def test_short_outages_in_long_storms_do_not_lengthen_the_fitted_ones():
    hours = pd.date_range("2020-01-01", periods=8760, freq="h", tz="UTC", unit="us")
    gust = np.where(np.arange(8760) % 219 < 18, 26.0, 5)
    starts = hours[::219] + HOUR
    lengths = 2 * np.exp(0.5 * np.random.default_rng(0).normal(size=len(starts)))
    log = OutageLog(pd.DataFrame({"start": starts, "end": starts + pd.to_timedelta(lengths, "h"), "share": 1.0}))
    weather = Weather(pd.DataFrame({"gust_m_s": gust, "weather_code": np.nan}, hours))
    found = calibrate(Islanding(), log, [(hours[0], hours[-1] + HOUR)], weather, Indices())
    assert fitted(found)["storm_repair_scale"].value < 1 and fitted(found)["storm_repair_spread"].value < 0.7
    assert any("until the wind drops" in note for note in found.notes)


def test_a_utilitys_figures_are_met(tmp_path):
    found = fitted(of(tmp_path, saifi=0.3, caidi_minutes=85, major_events=False))
    assert set(found) == {"outages_per_year", "repair_scale"}
    assert found["outages_per_year"].value == pytest.approx(0.3, rel=0.02)
    # A lognormal's mean is its median times exp(1/2).
    assert found["repair_scale"].value * 2.5 * np.exp(0.5) * 60 == pytest.approx(85, rel=0.02)

    gust = 9 * np.random.default_rng(0).weibull(2, 8760)
    weather = pd.DataFrame({"time": pd.date_range("2023-01-01", periods=8760, freq="h", tz="UTC"), "gust_m_s": gust})
    found = fitted(of(tmp_path, saifi=3.3, weather=("past.csv", weather.to_csv(index=False).encode())))
    assert curve(gust, found["outages_per_year"].value, found["storm_scale"].value).sum() == pytest.approx(
        3.3, rel=0.03
    )


@pytest.mark.parametrize(
    "text",
    [
        "start,end\n2024-03-13 23:00,2024-03-14 01:30\n",
        "Date;Power off;Power on\n13.03.2024;23:00;01:30\n",
        "date,start,end\n2024-03-13,23:00,01:30\n",
        "date,start,end,duration_hours\n2024-03-13,23:00,02:00,2.5\n",
        "start,end,planned\n2024-03-13 23:00,2024-03-14 01:30,\n2024-04-13 08:00,2024-04-13 09:00,x\n",
        "start,end,cause\n2024-03-13 23:00,2024-03-14 01:30,Lack of maintenance; not planned\n",
        "Began,Duration (minutes),Cause\n2024-03-13T22:00Z,150,Unplanned\n2024-04-01T08:00Z,60,Planned work\n",
        "start,restored\n2024-03-13 23:00,2024-03-14 01:00\n2024-03-13 23:30,2024-03-14 01:30\n"
        "2024-05-01 10:00,2024-05-01 10:02\n",
    ],
)
def test_logs_as_people_keep_them(text):
    start = pd.Timestamp("2024-03-13 22:00Z")
    assert read_log(text.encode(), "log.csv", "Europe/Berlin").frame.to_numpy().tolist() == [
        [start, start + 2.5 * HOUR, 1]
    ]


@pytest.mark.parametrize(
    ("log", "given", "cause"),
    [
        (None, {}, "nothing to fit"),
        (None, {"caidi_minutes": 4.5}, "in minutes, not hours"),
        ("start,end\n2024-03-13 23:00,2024-03-13 22:00\n", {}, "before the start"),
        ("start,end\n2023-03-13 23:00,2024-03-14 01:00\n", {}, "half a year"),
        ("start,duration\n2024-03-13 23:00,5\n", {}, "states no unit"),
        ("start,customers\n2024-03-13 23:00,5\n", {}, "--customers"),
        ("start\n2024-03-13\n", {}, "no time of day"),
        ("start\n2024-03-13 23:00\n", {}, "how long the log was kept"),
        ("start\n2026-03-13 23:00\n", {}, "in the future"),
        ("start\n2024-03-13 23:00\n", {"first_day": "2024-05-01", "last_day": "2024-01-01"}, "end after it begins"),
    ],
)
def test_what_cannot_be_fitted_is_refused(tmp_path, log, given, cause):
    with pytest.raises(InputError, match=cause):
        of(tmp_path, log, **given)


def test_reported_islands_join_the_log_once(tmp_path):
    one, store = site(), Store(tmp_path)
    for day in ("2024-02-03", "2024-06-01"):
        for islanded, clock in ((True, "10:10"), (False, "12:00")):
            store.save_state(State(islanded=islanded), "ann", one, pd.Timestamp(f"{day} {clock}Z").to_pydatetime())
    log = "start,end\n2024-02-03 10:00,2024-02-03 12:00\n"
    assert of(tmp_path, log, first_day="2024-01-01", last_day="2024-12-30").comparisons[0].seen == 2


def test_nothing_is_written_until_it_is_accepted_and_a_second_fit_counts_nothing_twice(tmp_path):
    init_site(tmp_path / "site", single_bus=True)
    command = ["calibrate", "--site", str(tmp_path / "site"), "--saifi", "4", "--caidi-minutes", "300"]
    shown = CliRunner().invoke(app, command)
    assert "Foreseen after the fit" in shown.stdout and load_site(tmp_path / "site").settings.islanding == Islanding()
    first, second = (json.loads(CliRunner().invoke(app, [*command, "--accept", "--json"]).stdout) for _ in range(2))
    assert [one["fitted"] for one in first["settings"]] == [one["fitted"] for one in second["settings"]]
    assert [one["now"]["value"] for one in second["comparisons"]] == pytest.approx([4, 300], rel=0.03)
    assert Store(tmp_path / "site" / "daybreak-store").record()[0].action == "calibrated"


def test_fitted_on_bc_hydros_earlier_years_it_beats_a_constant_rate_on_the_later_ones(shared_data, tmp_path):
    outages = pd.read_csv(shared_data / "outages/bc_lower_mainland_outages.csv").query("split == 0")
    # The station reports no gust under about 8 m/s.
    days = pd.read_csv(shared_data / "outages/vancouver_daily_weather.csv").fillna({"max_gust_m_s": 8})
    days = days[days["date"].between("2020-10-24", "2024-06-29")]
    one = site({"timezone": "Etc/GMT+8"}).with_settings(islanding=Islanding())
    given = {"weather": ("gusts.csv", days.to_csv(index=False).encode()), "customers": 1_250_000}
    found = of(tmp_path, outages.to_csv(index=False), one, first_day="2020-10-24", last_day="2023-04-30", **given)
    rules = fitted(found)

    day = (pd.to_datetime(outages["start"]) - 8 * HOUR).dt.strftime("%Y-%m-%d")
    seen = outages.groupby(day)["customers"].sum().reindex(days["date"], fill_value=0).to_numpy() / 1_250_000
    gusts = days[["max_gust_m_s"]].to_numpy() * np.linspace(1, 0.4, 24) ** 1.15
    foreseen = -np.expm1(-curve(gusts, rules["outages_per_year"].value, rules["storm_scale"].value).sum(axis=1))
    later = (days["date"] > "2023-04-30").to_numpy()
    skill = 1 - log_loss(seen[later], foreseen[later]) / log_loss(seen[later], seen[~later].mean())
    assert skill > 0
    half = next(one for one in found.comparisons if "half" in one.what)
    assert half.fitted.value == pytest.approx(half.seen, rel=0.15)


def test_many_short_outages_in_calm_weather_do_not_hide_a_few_long_ones_in_gales():
    hours = pd.date_range("2020-01-01", periods=5 * 8760, freq="h", tz="UTC", unit="us")
    gust = np.where(np.arange(len(hours)) % 2190 < 8, 26.0, 5.0)
    lengths = {500 + 1000 * n: 1 for n in range(40)} | {2190 * n + 3: 18 + 4 * n for n in range(1, 5)}
    rows = sorted((hours[at], hours[at + length], 1.0) for at, length in lengths.items())
    log, weather = pd.DataFrame(rows, columns=["start", "end", "share"]), pd.DataFrame({"gust_m_s": gust}, hours)
    weather = Weather(weather.assign(weather_code=np.nan))
    found = calibrate(Islanding(), OutageLog(log), [(hours[0], hours[-1])], weather, Indices())
    assert fitted(found)["repair_scale"].value < 0.5 and fitted(found)["storm_repair_scale"].value > 1.5
    assert next(one.seen for one in found.comparisons if one.what.startswith("Outages in storms")) == 26
