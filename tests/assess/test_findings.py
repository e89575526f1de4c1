"""What an operator is told."""

import numpy as np
import pytest

from engine import words
from engine.assess.violations import AuditError
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.planning import make_plan
from engine.site.state import State
from tests.cases.checks import approx, chain, finding, lot, out
from tests.cases.small import LOSSLESS, at, battery, codes, forecast, generator, plan, site, window

MEASURED = State(origin="measured", energy_kwh={"battery": 100})


def ready(critical_kw=20, **islanding):
    return site({"islanding": islanding}, critical_kw, batteries=[battery(grid_forming=True, end_soc=1, power_kw=100)])


def test_a_calm_day_with_a_measured_state_has_no_finding():
    summary = plan(ready(), forecast([50, 50]), "hsro", MEASURED).summary
    assert summary.findings == ()
    assert (summary.storm_risk, summary.readiness) == ("none", None)
    # One time in ten the load is 1.28 × 5% higher: 5 / 1.064 = 4.7 h, rounded down.
    assert summary.survival.hours_90 == approx(5 / 1.064, 0.02)
    assert summary.verdict == (
        "No storm is expected. With other load shed, critical load lasts 5 h, and 4.6 h nine times in ten; "
        "0 h without battery."
    )


def test_survival_to_the_end_of_the_look_ahead_is_at_least():
    verdict = plan(ready(survival_hours=3), forecast([50]), state=MEASURED).summary.verdict
    assert "critical load lasts at least 3 h, and at least 3 h nine times in ten" in verdict


def test_a_storm_that_outlasts_the_battery_comes_first():
    result = plan(ready(), forecast([50] * 3, gust=[5, 26, 26, 5]), "hsro", MEASURED)
    risk, storm = result.summary.findings
    assert (risk.severity, risk.start, risk.end) == ("critical", at(1), at(3))
    assert risk.cause == "An outage that starts at 01:00–03:00 would cut off critical load."
    assert risk.consequence == "From 01:00 it lasts 5 h, against an expected outage of 7 h."
    assert storm.cause == "Gusts up to 26 m/s, from 01:00 to 03:00."
    assert "9.5% (a rough estimate)" in storm.consequence
    assert storm.action == "Keep the stores at or above their reserves."


def test_two_storms_are_one_finding():
    result = plan(ready(), forecast([50] * 4, gust=[5, 26, 5, 26, 5]), "hsro", MEASURED)
    (storm,) = [one for one in result.summary.findings if one.code in ("storm_window", "later_window")]
    assert storm.cause == "Gusts up to 26 m/s, from 01:00 to 02:00 and from 03:00 to 04:00."
    assert "each time" in storm.consequence and (storm.start, storm.end) == (at(1), at(4))


def test_a_shortfall_past_survivals_look_ahead_is_still_told():
    result = plan(ready(survival_hours=3, windows=[window(0, 1, 0.1)]), forecast([50]), "hsro", MEASURED)
    assert "lasts 5 h, against an expected outage of 6 h" in finding(result, "critical_at_risk").consequence


def test_a_plan_that_ignores_a_storm_says_so():
    result = plan(ready(), forecast([50], gust=[26, 5]), state=MEASURED)
    assert "does not prepare" in finding(result, "storm_window").action


def test_a_standby_generators_start_is_not_blamed_on_its_fuel():
    standby = site({"islanding": {"windows": [window(0, 1, 0.01)]}}, 20, generators=[generator(start_delay_minutes=6)])
    result = plan(standby, forecast([50]))
    wait = finding(result, "long_break")
    assert (wait.severity, wait.cause) == (
        "critical",
        "After an outage at 00:00–01:00, critical load would wait up to 6 min for a generator.",
    )
    assert "Keep a generator running" in wait.action and "critical_at_risk" not in codes(result)
    assert result.summary.verdict.endswith(
        "a break of 6 min, which is longer than accepted, and then lasts at least 12 h."
    )


@pytest.mark.parametrize(
    ("rules", "gust", "code"), [({}, [5, np.nan], "weather_missing"), ({"use_weather": False}, 40, "weather_ignored")]
)
def test_unknown_weather_is_never_called_calm(rules, gust, code):
    result = plan(ready(**rules), forecast([50, 50], gust=gust), state=MEASURED)
    assert codes(result) == {code}
    assert result.summary.storm_risk == "unknown"
    assert result.summary.verdict.startswith("The storm risk is unknown.")


def test_an_assumed_state_and_an_unknown_vehicle_are_named():
    one = site(batteries=[battery()], generators=[generator()], lots=[lot()])
    state = State(origin="carried", energy_kwh={"battery": 0}, vehicles={"guest": {"energy_kwh": 5}})
    result = plan(one, forecast([50]), state=state)
    assert "diesel from the site's tables; battery from the previous plan" in finding(result, "state_assumed").cause
    assert finding(result, "vehicle_unknown").subjects == ("guest",)


def test_dark_buses_are_one_finding_over_all_buses_and_hours():
    feeder = chain({}, {"load_kw": 60}, {"load_kw": 40, "critical_kw": 10})
    result = plan(site(**feeder, outages=[out("ab", 0, 1), out("ab", 2, 4)]), forecast([50] * 4))
    dark = finding(result, "dark_buses")
    assert dark.cause.endswith("reaches buses b and c at 00:00–01:00 and 02:00–04:00.")
    assert dark.consequence.endswith("300 kWh is not served, 30 kWh of it critical.")
    assert "load_shed" not in codes(result)
    assert result.summary.verdict.startswith("Work on line ab cuts critical load off")
    assert "No storm is expected, but the plan itself cannot serve 30 kWh of critical" in result.summary.verdict


@pytest.mark.parametrize(
    ("settings", "tables", "price", "cause"),
    [
        ({}, {"generators": [generator(p_max_kw=60)], "outages": [out("grid", 0, 1)]}, 50, "The site's own supply"),
        ({"grid": {"import_limit_kw": 60}}, {}, 50, "The connection is at its limit"),
        ({}, chain({}, {"load_kw": 100}, rating_kva=60), 50, "Line ab is at its rating"),
        ({}, chain({}, {"load_kw": 100}, r_ohm=400), 50, "The feeder cannot carry"),
        ({"lost_load": {"shed_to_save": True}}, {}, 3000, "Power costs more"),
        (
            {"grid": {"demand_charge_per_kw": 10, "month_peak_kw": 60}, "lost_load": {"shed_to_save": True}},
            {},
            50,
            "A higher monthly peak",
        ),
    ],
)
def test_shedding_names_its_cause(settings, tables, price, cause):
    shed = finding(plan(site(settings, **tables), forecast([price])), "load_shed")
    assert shed.cause.startswith(cause)
    assert shed.severity == "warning"


@pytest.mark.parametrize(
    ("plan_hours", "first", "last", "text"),
    [(24, 0, 24, "00:00–24:00"), (48, 6, 48, "Tue 06:00–Thu 00:00"), (48, 22, 26, "Tue 22:00–Wed 02:00")],
)
def test_a_period_that_passes_midnight_says_so(plan_hours, first, last, text):
    day = PlanData(site(), forecast([50] * plan_hours), State())
    assert words.periods(day, [at(hour) for hour in range(first, last)]) == text


def test_the_verdict_names_the_first_window_and_the_likeliest():
    windows = [window(0, 1, 0.2), window(2, 3, 0.1), window(4, 5, 0.6)]
    verdict = plan(ready(windows=windows), forecast([50] * 5), state=MEASURED).summary.verdict
    assert verdict.startswith(
        "The grid may fail between 00:00 and 01:00 (20% chance), between 04:00 and 05:00 (60% chance) and in 1 other"
    )


@pytest.mark.parametrize("search", ["local", "exact"])
def test_a_local_search_for_the_worst_day_is_owned_up_to(search):
    robust = {"search": search, "load_budget": 1, "price_budget": 0, "renewable_budget": 0}
    result = plan(site({"robust": robust}), forecast([50, 60]), "robust")
    assert ("local_search" in codes(result)) == (search == "local")


def test_a_schedule_from_a_stale_model_is_never_published(monkeypatch):
    stale = Builder(PlanData(site(batteries=[battery(capacity_kwh=100)]), forecast([10, 100]), State()))
    monkeypatch.setattr(stale.data, "site", site(batteries=[battery(charge_efficiency=0.5)]))
    monkeypatch.setattr("engine.planning.Builder", lambda day: stale)
    with pytest.raises(AuditError, match="A store leaves its band"):
        plan(stale.data.site, stale.data.forecast)


def test_the_verdict_owns_up_to_shedding():
    verdict = plan(site({"grid": {"import_limit_kw": 60}}), forecast([50])).summary.verdict
    assert verdict.startswith("No storm is expected, but the plan sheds 40 kWh of ordinary load.")


@pytest.mark.parametrize("z_share", [0, 1])
def test_an_island_that_fails_its_ac_flow_is_told(z_share):
    # PV lifts bus b to about 1.035 pu, where 100 kW of constant impedance draws 7 kW more than at 1.0 pu.
    # With the line's 7 kW of loss, the battery of 10 kW has just enough without that.
    spring = battery(name="spring", bus="b", capacity_kwh=1, power_kw=1, z_share=z_share, i_share=0)
    stretched = site(
        {"islanding": {"windows": [window(0, 1, 0.5)], "repair_hours": 1}},
        **chain({"load_kw": 200}, {"load_kw": 100}, r_ohm=20),
        batteries=[battery(grid_forming=True, power_kw=10, initial_soc=1)],
        springs=[{key: value for key, value in spring.items() if key not in (*LOSSLESS, "availability")}],
        pv=[{"name": "pv", "bus": "b", "peak_kw": 300}],
    )
    result = plan(stretched, forecast([50], load=300, available={"pv": 298}), "hsro")
    told = [one.cause for one in result.summary.findings if one.code == "island_limits"]
    cause = "The island for an outage at 00:00 fails its AC check: battery, which leads it, passes its rating."
    assert told == [cause] * z_share


@pytest.mark.parametrize(
    ("trades", "now", "held", "unknown"),
    [
        (True, -12.5, [], None),
        (True, -12, [], (0, 24)),
        (True, 11, range(20), (20, 24)),
        (True, 11, range(24), None),
        (True, 12, range(24), (24, 26)),
        (True, 26, [], None),
        (False, 12, [], None),
    ],
)
def test_a_position_that_the_market_has_fixed_and_nobody_reported_is_told(trades, now, held, unknown):
    state = State(position_kw={at(hour): 100 for hour in held})
    result = make_plan(
        site({"grid": {"trades": trades}}), forecast([50] * 26), state, method="deterministic", now=at(now)
    )
    told = [(one.start, one.end) for one in result.summary.findings if one.code == "position_unknown"]
    assert told == ([tuple(map(at, unknown))] if unknown else [])
