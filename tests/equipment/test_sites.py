"""Sites as their owners wrote them, from the files to the plan."""

import shutil
from pathlib import Path

import pandas as pd
import pytest

from engine.assess.carry import state_at
from engine.errors import InputError
from engine.forecast.build import check_sources, make_forecast
from engine.paths import examples
from engine.planning import make_plan
from engine.site.loading import load_site
from engine.site.overrides import apply_overrides
from engine.site.schema import Site
from engine.site.writing import init_site, set_keys
from tests.cases.checks import approx, finding
from tests.cases.small import codes, of

SITES = Path(__file__).with_name("sites")


def planned(folder, date, overrides=None, state=None, method="deterministic"):
    site = load_site(SITES / folder, {"islanding.survival_hours": 12} | (overrides or {}))
    return make_plan(site, make_forecast(site, date), state, method=method)


def edited(tmp_path, name, **tables):
    folder = shutil.copytree(SITES / name, tmp_path / name, dirs_exist_ok=True)
    for table, text in tables.items():
        (folder / f"{table}.csv").write_text(text)
    return folder


def refusal(folder):
    with pytest.raises(InputError) as caught:
        load_site(folder)
    return str(caught.value)


@pytest.mark.parametrize("rule", ["may_export", "charge_from_grid"])
def test_battery_options_sells_nothing_that_was_bought(rule):
    result = planned("battery-options", "2025-01-15", {f"batteries.b.{rule}": False})
    assert min(of(result, "grid")) == approx(0) if rule == "may_export" else min(of(result, "b")) == approx(0)


def test_hybrid_inverter_gives_at_most_its_rating():
    result = planned("hybrid-inverter", "2025-06-15", {"batteries.b.shares_inverter_with": "pv"})
    assert max(map(sum, zip(of(result, "b"), of(result, "pv"), strict=True))) == approx(10)


def test_south_azimuth_faces_north_and_a_stored_site_keeps_its_own():
    site = load_site(SITES / "south-azimuth")
    assert make_forecast(site, "2025-06-15").available_kw["pv"][:24].sum() == approx(446, 5)
    assert apply_overrides(site, {"latitude": 34}).pv[0].azimuth_deg == 180
    stored = site.model_dump_json().replace('"azimuth_deg":0.0', '"azimuth_deg":180.0')
    assert Site.model_validate_json(stored).pv[0].azimuth_deg == 180
    assert "pv_faces_pole" in codes(planned("south-azimuth", "2025-06-15", {"pv.pv.azimuth_deg": 180}))


def test_standby_diesel_arbitrage_is_told_and_each_rule_stops_its_part():
    def diesel(state=None, date="2023-08-15", **rules):
        changes = {f"generators.diesel.{column}": value for column, value in rules.items()}
        return planned("standby-diesel-arbitrage", date, changes, state)

    assert "500 kWh in 5 h from 500 kWh of fuel, of which 300 kWh are exported" in (
        finding(diesel(), "generator_on_grid").consequence
    )
    assert max(of(diesel(standby_only=True), "diesel")) == 0
    assert sum(of(diesel(may_export=False), "diesel")) == approx(5 * 40)
    assert sum(of(diesel(permitted_hours_per_year=2), "diesel")) == approx(2 * 100)
    first = diesel(min_fuel_kwh=600)
    second = diesel(state_at(first, first.summary.end), "2023-08-16", min_fuel_kwh=600)
    assert of(first, "diesel", "energy_kwh")[-1] == approx(600) and max(of(second, "diesel")) == 0


def test_tank_in_gallons_is_never_ignored(tmp_path):
    name, head = "tank-in-gallons-ignored", "name,bus,p_max_kw,cost_per_kwh"
    assert "column emergency_only: Daybreak does not read this column. Did you mean standby_only?" in refusal(
        SITES / name
    )
    only_tank = edited(tmp_path, name, generators=f"{head},tank_gallons\ndiesel,meter,120,0.35,5\n")
    assert "give fuel_gallons too" in refusal(only_tank).lower()
    mended = edited(tmp_path, name, generators=f"{head},tank_gallons,fuel_gallons\ndiesel,meter,120,0.35,5,5\n")
    result = planned(mended, "2023-08-15")
    assert 0.4 < result.summary.survival.hours < 1 and "gal an hour" in finding(result, "consumption_assumed").cause
    endless = edited(tmp_path, name, generators=f"{head},fuel_type,notes\ndiesel,meter,120,0.35,diesel,old\n")
    result = planned(endless, "2023-08-15")
    assert finding(result, "fuel_unlimited").subjects == ("diesel",)
    passed = finding(result, "column_passed_over")
    assert passed.subjects == ("generators.csv", "fuel_type") and "nearest that it reads is fuel_" in passed.action


@pytest.mark.parametrize(
    ("cells", "said"),
    [
        ({"fuel_litres": 5, "tank_gallons": 9}, "keep to one unit"),
        ({"fuel_litres": 10, "tank_litres": 9}, "fuel_litres is above tank_litres"),
        ({"fuel_kwh": 10, "full_load_litres_per_h": 9}, "litres or gallons"),
        ({"fuel_litres": 10, "half_load_litres_per_h": 9}, "needs that at full load"),
        ({"fuel_litres": 10, "half_load_litres_per_h": 9, "full_load_litres_per_h": 8}, "must rise"),
        ({"shares_tank_with": "diesel"}, "no fuel in its own row"),
        ({"shares_tank_with": "disel"}, "did you mean diesel?"),
        ({"permitted_start": "08:00"}, "go together"),
        ({"must_run_kw": 10}, "has no hours"),
    ],
)
def test_a_generator_that_makes_no_sense_is_refused(tmp_path, cells, said):
    row = {"name": "diesel", "bus": "m", "p_max_kw": 100, "cost_per_kwh": 1} | cells
    assert (
        said in refusal(edited(tmp_path, "south-azimuth", generators=pd.DataFrame([row]).to_csv(index=False))).lower()
    )


def test_what_refers_to_the_wrong_thing_is_refused(tmp_path):
    tables = {
        "generators": "name,bus,p_max_kw,cost_per_kwh,fuel_kwh\ndiesel,m,9,1,9\n",
        "deliveries": "generator,time,fuel_litres\ndiesel,2025-06-15 08:00,100\n",
        "batteries": "name,bus,capacity_kwh,power_kw,shares_inverter_with\na,m,1,1,pv\nb,m,1,1,pv\nc,m,1,1,roof\n",
    }
    said = refusal(edited(tmp_path, "south-azimuth", **tables))
    assert all(part in said for part in ("not given in litres", "on that inverter already", "no PV array 'roof'"))


@pytest.mark.parametrize(
    ("text", "at_ten", "code"),
    [
        ("time,power_kw\n2025-06-15 10:00,12\n2025-06-15 11:00,20\n", 12, "production_gap"),
        ("period_end,pv_estimate\n2025-06-15T00:30Z,10\n2025-06-15T01:00Z,20\n", 15, "production_gap"),
        ("time;Power (W)\n15.06.2025 10:00;12000\n15.06.2025 11:00;20000\n", 12, "production_gap"),
        ("time,power_kw\n2025-06-15 10:00,12000\n2025-06-15 11:00,20000\n", None, "production_unread"),
        ("time,power_kw\n2025-06-15T11:00Z,50\n2025-06-15T12:00Z,50\n", None, "production_unread"),
        ("time,energy\n2025-06-15 10:00,12\n2025-06-15 11:00,20\n", None, "production_unread"),
    ],
)
def test_a_production_forecast_stands_in_where_it_reaches(tmp_path, text, at_ten, code):
    folder = edited(tmp_path, "south-azimuth", solar=text)
    own = make_forecast(load_site(folder), "2025-06-15").available_kw["pv"]
    site = set_keys(folder, {"pv.pv.forecast_file": "solar.csv"})
    found = make_forecast(site, "2025-06-15")
    assert found.available_kw["pv"].iloc[[10, 13]].tolist() == approx([at_ten or own.iloc[10], own.iloc[13]])
    assert [one.code for one in found.findings if one.code.startswith("production")] == [code]
    assert bool(check_sources(site, "2025-06-15")) == (at_ten is None and "Z," not in text)


@pytest.mark.parametrize("name", sorted(set(examples()) - {"town"}))
def test_each_small_example_plans_offline_with_nothing_to_warn_of(tmp_path, name):
    site = init_site(tmp_path, example=name)
    result = make_plan(site, make_forecast(site, "2025-06-16"))
    assert [one.cause for one in result.summary.findings if one.severity != "info"] == []
    assert result.tables["buses"]["shed_kw"].max() == approx(0)


def test_an_unknown_example_names_the_known(tmp_path):
    with pytest.raises(InputError, match=r"town, .*clinic"):
        init_site(tmp_path, example="castle")


def test_the_clinic_says_why_its_battery_ends_low_and_warns_only_if_the_peak_is_not_why(tmp_path):
    def ending(changes):
        site = apply_overrides(clinic, {"islanding.survival_hours": 12} | changes)
        return finding(make_plan(site, make_forecast(site, "2026-12-24")), "end_target")

    clinic = init_site(tmp_path, example="clinic")
    held = ending({})
    assert held.severity == "info" and "would pass the month's peak target" in held.cause
    slow = {"batteries.battery.charge_power_kw": 1, "batteries.battery.end_soc": 0.9}
    assert ending(slow).severity == "warning"
