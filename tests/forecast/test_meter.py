"""From a meter's readings to the load: faults of the meter, and the devices behind it."""

import shutil
from pathlib import Path

import numpy as np
import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.build import make_forecast
from engine.site.loading import load_site
from engine.site.overrides import apply_overrides
from tests.forecast.builders import codes, finding, plain_file, small_site

SITES = Path(__file__).parent / "meter_sites"
START, DAYS, DAY = "2021-06-01", 28, "2021-06-29"
HOURS = np.arange(24 * DAYS) % 24
OFFICE = 60 + 30 * ((HOURS >= 7) & (HOURS < 17))
PV = {"pv": [{"name": "roof", "bus": "1", "peak_kw": 100}]}
WIND = {"wind": [{"name": "mill", "bus": "1", "rated_kw": 50}]}
LOT = {"lots": [{"name": "yard", "bus": "1", "charger_kw": 20, "charge_efficiency": 1}]}
VAN = {"vehicle": "van", "lot": "yard", "arrival": "18:00", "departure": "06:00", "days": "1234567"}
VANS = LOT | {"vehicles": [VAN | {"capacity_kwh": 100, "arrival_kwh": 30, "departure_kwh": 90}]}


@pytest.fixture(scope="module", autouse=True)
def no_trial_forecasts():
    """Measuring a forecast's error takes fourteen more, and is tested elsewhere."""
    with pytest.MonkeyPatch.context() as patch:
        patch.setattr("engine.forecast.gaps.relative_error", lambda *_: None)
        yield


def forecast(folder, tables, includes, files=None, **columns):
    site = small_site(tables=tables, timezone="UTC", sources={"load": {"includes": includes}})
    load = plain_file(folder / "meter.csv", START, 24 * DAYS, **columns)
    return make_forecast(site, DAY, files={"load": load} | (files or {}))


def day_of(result):
    return result.series["load_kw"].to_numpy()[:24]


def test_one_zero_in_a_counter():
    result = make_forecast(load_site(SITES / "meter-zero-blip"), "2025-01-15")
    assert result.series["load_kw"].to_numpy() == pytest.approx(50)
    assert "drop to zero" in finding(result, "load_assumed").cause


def test_a_sensor_that_logs_on_change(tmp_path):
    shutil.copytree(SITES / "uneven-samples", tmp_path, dirs_exist_ok=True)
    times = pd.date_range("2025-01-01", "2025-01-14 23:10", freq="min")
    rows = [f"sensor.house,{300 if t.minute == 10 else 3000},{t:%Y-%m-%dT%H:%M:%SZ}" for t in times[times.minute <= 10]]
    (tmp_path / "meter.csv").write_text("\n".join(["entity_id,state,last_changed", *rows]))
    result = make_forecast(load_site(tmp_path), "2025-01-15")
    assert result.series["load_kw"].to_numpy() == pytest.approx(0.75, abs=0.01)


def test_overlapping_prices_are_refused():
    with pytest.raises(InputError, match="row 3: This row and row 2 overlap"):
        make_forecast(load_site(SITES / "overlapping-prices"), "2025-01-15")


def test_a_grid_meter_behind_pv():
    site = load_site(SITES / "meter-behind-pv")
    unset = finding(make_forecast(site, "2025-06-15"), "load_includes_unset")
    assert (unset.severity, "dips when the sun is high" in unset.cause) == ("warning", True)
    result = make_forecast(apply_overrides(site, {"sources.load.includes": ["pv"]}), "2025-06-15")
    imported = day_of(result) - result.available_kw["pv"].to_numpy()[:24]
    assert day_of(result) == pytest.approx(100, abs=4)
    assert (imported[12], imported.sum()) == (pytest.approx(20, abs=3), pytest.approx(1696, rel=0.02))


@pytest.mark.parametrize(("includes", "said"), [(None, ["info"]), ([], [])])
def test_a_true_load_is_left_alone(tmp_path, includes, said):
    result = forecast(tmp_path, PV | VANS, includes, load_kw=OFFICE)
    assert day_of(result) == pytest.approx(OFFICE[:24])
    assert [item.severity for item in result.findings if item.code.startswith("load_includes")] == said


@pytest.fixture(scope="module")
def changeable(tmp_path_factory):
    """Four weeks of weather, a third of them clear, and what the devices give in it when it is a forecast."""
    from pvlib.location import Location

    times = pd.date_range(START, periods=24 * DAYS, freq="h", tz="UTC") + pd.Timedelta(minutes=30)
    clear = Location(52.318, 4.79).get_clearsky(times, model="haurwitz")["ghi"].to_numpy()
    chance = np.random.default_rng(1)
    ghi = clear * np.repeat(chance.choice([0.2, 0.6, 1], DAYS), 24)
    wind = np.repeat(chance.uniform(0, 10, DAYS), 24)
    path = plain_file(
        tmp_path_factory.mktemp("weather") / "w.csv", START, 24 * DAYS, ghi_w_m2=ghi, wind_m_s=wind, temperature_c=15
    )
    site = small_site(tables=PV | WIND, timezone="UTC")
    days = [make_forecast(site, day.date(), files={"weather": path}).available_kw[:48] for day in times[::48]]
    return {"weather": path}, pd.concat(days).reset_index(drop=True)


def test_generation_is_added_back_from_past_weather_with_export_apart(tmp_path, changeable):
    files, given = changeable
    net = OFFICE - given.sum(axis=1)
    meter = {"load_kw": net.clip(lower=0), "export_kw": (-net).clip(lower=0)}
    result = forecast(tmp_path, PV | WIND, ["pv", "wind"], files, **meter)
    assert day_of(result) == pytest.approx(OFFICE[:24], abs=0.1)
    assert not {code for code in codes(result) if code.startswith("load_includes")}
    marks = finding(forecast(tmp_path, PV | WIND, None, files, **meter), "load_includes_unset").cause
    assert "shows export" in marks and "wind rises" in marks


def test_pv_is_estimated_from_the_dent_and_said(tmp_path, changeable):
    result = forecast(tmp_path, PV, ["pv"], load_kw=OFFICE - changeable[1]["roof"])
    assert day_of(result) == pytest.approx(OFFICE[:24], rel=0.06)
    assert "estimated from the readings" in finding(result, "load_includes_estimated").cause


@pytest.mark.parametrize("charging", [(18, 19, 20), (1, 2, 3)], ids=["on arrival", "put off"])
def test_the_charging_of_listed_vehicles_is_taken_out(tmp_path, charging):
    result = forecast(tmp_path, VANS, ["lots"], load_kw=OFFICE + 20 * np.isin(HOURS, charging))
    assert day_of(result) == pytest.approx(OFFICE[:24], abs=0.1)


def test_the_charging_of_a_log_is_taken_out_or_its_mark_is_named(tmp_path):
    days = pd.date_range(START, periods=DAYS).strftime("%Y-%m-%d")
    log = tmp_path / "log.csv"
    log.write_text("\n".join(["arrival,departure,energy_kwh", *(f"{day}T19:00Z,{day}T23:00Z,40" for day in days)]))
    meter = OFFICE + 20 * np.isin(HOURS, (19, 20))
    assert day_of(forecast(tmp_path, LOT, ["lots"], {"sessions": log}, load_kw=meter)) == pytest.approx(OFFICE[:24])
    unset = finding(forecast(tmp_path, LOT, None, {"sessions": log}, load_kw=meter), "load_includes_unset")
    assert (unset.severity, "vehicles arrive" in unset.cause) == ("warning", True)


def test_a_battery_is_taken_out_by_its_own_column_or_said_to_stay(tmp_path):
    given = 10 * (HOURS == 12) - 10 * (HOURS == 3)
    result = forecast(tmp_path, None, ["batteries"], load_kw=OFFICE - given, batteries_kw=given)
    assert day_of(result) == pytest.approx(OFFICE[:24])
    assert finding(forecast(tmp_path, None, ["batteries"], load_kw=OFFICE - given), "load_includes_left")


def test_one_absurd_reading_does_not_reach_the_forecast(tmp_path):
    result = forecast(tmp_path, None, None, load_kw=np.where(np.arange(24 * DAYS) == 600, 135_050, 50))
    assert day_of(result) == pytest.approx(50)
    assert "135,050 kW" in finding(result, "load_spikes").cause


def test_hours_that_the_history_never_covers_are_named(tmp_path):
    result = forecast(tmp_path, None, None, load_kw=np.where(OFFICE > 60, 80 + HOURS % 2, np.nan))
    assert "never cover 14 h of the day" in finding(result, "load_estimated").cause


def test_a_sites_own_tables_in_another_code_page(tmp_path):
    (tmp_path / "site.toml").write_text('name = "Clinic"\ntimezone = "Asia/Tokyo"\nlatitude = 35\nlongitude = 139\n')
    (tmp_path / "buses.csv").write_bytes("bus,kv,load_kw\n本館,0.4,50\n".encode("cp932"))
    assert load_site(tmp_path).buses[0].bus == "本館"


def test_devices_that_includes_omits_are_named_if_the_meter_shows_them(tmp_path, changeable):
    files, given = changeable
    vans = 20 * np.isin(HOURS, (18, 19, 20))
    result = forecast(tmp_path, PV | VANS, ["lots"], files, load_kw=OFFICE + 40 + vans - given["roof"])
    assert "does not include its PV" in finding(result, "load_includes_doubted").cause
    assert "load_includes_doubted" not in codes(forecast(tmp_path, PV | VANS, ["lots"], files, load_kw=OFFICE + vans))
    net = 40 - given["roof"]
    result = forecast(tmp_path, PV, [], load_kw=net.clip(lower=0), export_kw=(-net).clip(lower=0))
    assert "shows export" in finding(result, "load_includes_doubted").cause


def test_pv_that_is_logged_as_negative_is_still_added_back(tmp_path):
    given = 20 * np.isin(HOURS, (11, 12, 13))
    result = forecast(tmp_path, PV, ["pv"], load_kw=OFFICE - given, pv_kw=-given)
    assert day_of(result) == pytest.approx(OFFICE[:24])
    assert any("sign was turned" in one.cause for one in result.findings if one.code == "load_includes_estimated")


@pytest.mark.parametrize(("includes", "doubted"), [(None, True), (["pv"], False)])
def test_negative_readings_are_doubted_until_the_site_explains_them(tmp_path, includes, doubted):
    given = 95 * (HOURS == 12)
    result = forecast(tmp_path, PV, includes, load_kw=OFFICE - given, pv_kw=given)
    assert ("load_assumed" in codes(result)) == doubted


@pytest.mark.parametrize(
    ("added_kw", "severity"),
    [
        ({8: 44, 9: 44, 10: 44}, "warning"),
        (dict.fromkeys(range(8, 17), 44), "info"),  # the site's own rise goes on, and lasts the day
        ({8: 25, 9: 50, 10: 25}, "info"),  # its own peak, as high as the chargers but not level
        ({}, "info"),
    ],
)
def test_cars_that_arrive_an_hour_after_the_sites_own_rise(tmp_path, added_kw, severity):
    car = VAN | {"arrival": "08:00", "departure": "17:00", "capacity_kwh": 60, "arrival_kwh": 17, "departure_kwh": 50}
    tables = {"lots": [LOT["lots"][0] | {"charger_kw": 11}], "vehicles": [car | {"vehicle": name} for name in "abcd"]}
    meter = 50 + 50 * ((HOURS >= 7) & (HOURS < 17)) + np.array([added_kw.get(hour, 0) for hour in HOURS])
    assert finding(forecast(tmp_path, tables, None, load_kw=meter), "load_includes_unset").severity == severity


SUN = (80 * np.sin((HOURS - 3.5) / 16 * np.pi).clip(0) * (HOURS < 20)).round(2)
LATE = np.arange(24 * DAYS) >= 24 * (DAYS - 4)
BUSY = OFFICE - 20 + HOURS % 2


def causes(result):
    return " ".join(item.cause for item in result.findings if item.code.startswith("load_includes"))


def grid(net_kw):
    return {"load_kw": net_kw.clip(0), "export_kw": (-net_kw).clip(0)}


@pytest.mark.parametrize("pv_kw", [np.where(LATE, 0, SUN), np.where(LATE, 31.5, SUN)], ids=["zero", "frozen"])
def test_days_with_a_dead_pv_sensor_are_left_out(tmp_path, pv_kw):
    result = forecast(tmp_path, PV, ["pv"], **grid(BUSY - SUN), pv_kw=pv_kw)
    assert day_of(result) == pytest.approx(BUSY[:24], abs=0.1)
    assert "pv_kw of meter.csv never changes" in causes(result)


def test_pv_is_estimated_if_its_sensor_never_worked(tmp_path, changeable):
    files, given = changeable
    result = forecast(tmp_path, PV, ["pv"], files, **grid(BUSY - given["roof"].to_numpy()), pv_kw=0)
    assert day_of(result) == pytest.approx(BUSY[:24], abs=0.1)
    assert "never changes" in causes(result)


@pytest.mark.parametrize(("stuck_kw", "said"), [(0, "has no export"), (np.nan, "has no export"), (25, "never changes")])
def test_a_dead_export_sensor_is_named_and_never_lowers_the_load(tmp_path, stuck_kw, said):
    meter = grid(BUSY - SUN)
    meter["export_kw"] = np.where(LATE, stuck_kw, meter["export_kw"])
    result = forecast(tmp_path, PV, ["pv"], **meter, pv_kw=SUN)
    assert (day_of(result) > BUSY[:24] - 0.5).all() and said in causes(result)


def test_every_kind_of_device_by_its_own_column_in_a_workbook(tmp_path):
    given = {
        "pv_kw": SUN,
        "wind_kw": np.random.default_rng(2).uniform(0, 30, len(HOURS)),
        "batteries_kw": 18 * (HOURS == 19) - 20 * (HOURS == 12),
        "generators_kw": 35 * (np.arange(len(HOURS)) % 168 == 10),
    }
    lots_kw = 20 * np.isin(HOURS, (18, 19, 20))
    columns = grid(BUSY + lots_kw - sum(given.values())) | given | {"lots_kw": lots_kw}
    columns["pv_kw"] = np.where(SUN > 0, SUN, np.nan)  # the inverter sleeps
    times = pd.date_range(START, periods=len(HOURS), freq="h", name="time")
    pd.DataFrame(columns, times).to_excel(path := tmp_path / "meter.xlsx")
    source = {"includes": ["pv", "wind", "batteries", "generators", "lots"]}
    site = small_site(tables=PV | WIND | VANS, timezone="UTC", sources={"load": source})
    result = make_forecast(site, DAY, files={"load": path})
    assert (day_of(result), causes(result)) == (pytest.approx(BUSY[:24], abs=0.01), "")


def test_a_battery_with_the_wrong_sign_and_a_column_that_includes_omits(tmp_path):
    given = 18 * (HOURS == 19) - 20 * (HOURS == 12)
    said = causes(forecast(tmp_path, LOT, ["batteries"], load_kw=OFFICE - given, batteries_kw=-given, lots_kw=HOURS))
    assert "more energy than it takes" in said and "has a column lots_kw" in said


def test_wind_by_the_cube_of_its_speed_and_a_generator_that_logs_only_its_runs(tmp_path):
    speed = np.repeat(np.random.default_rng(1).uniform(0, 12, DAYS * 4), 6)
    mill = WIND["wind"][0] | {"hub_height_m": 10, "cut_in_m_s": 3, "rated_m_s": 11}
    wind_kw, runs = 50 * np.clip((speed**3 - 3**3) / (11**3 - 3**3), 0, 1), np.arange(len(HOURS)) % 168 == 10
    files = {"weather": plain_file(tmp_path / "w.csv", START, len(HOURS), wind_m_s=speed)}
    columns = grid(BUSY - wind_kw - 35 * runs) | {"generators_kw": np.where(runs, 35, np.nan)}
    result = forecast(tmp_path, {"wind": [mill]}, ["wind", "generators"], files, **columns)
    assert day_of(result) == pytest.approx(BUSY[:24]) and "taken as idle" in causes(result)


def test_a_column_that_stays_high_beside_export_is_no_import(tmp_path):
    pv_kw = 150 * np.sin((HOURS - 6) / 12 * np.pi).clip(0)
    result = forecast(tmp_path, PV, ["pv"], load_kw=OFFICE, export_kw=(pv_kw - OFFICE).clip(0), pv_kw=pv_kw)
    assert any("stays high while its export" in found.cause for found in result.findings)


@pytest.mark.parametrize("every", [2, 4])
def test_pv_that_is_logged_more_coarsely_than_the_meter(tmp_path, every):
    quarters = np.arange(96 * DAYS)
    pv_kw = np.repeat(np.clip(40 - 6 * np.abs(HOURS - 12), 0, None), 4)
    columns = {"load_kw": np.repeat(OFFICE, 4) - pv_kw, "pv_kw": np.where(quarters % every, np.nan, pv_kw)}
    load = plain_file(tmp_path / "meter.csv", START, len(quarters), step="15min", **columns)
    site = small_site(tables=PV, timezone="UTC", sources={"load": {"includes": ["pv"]}})
    assert day_of(make_forecast(site, DAY, files={"load": load})) == pytest.approx(OFFICE[:24], abs=1)
