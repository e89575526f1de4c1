import numpy as np
import pandas as pd
import pytest

from engine.errors import InputError
from engine.forecast.build import make_forecast
from tests.forecast.builders import DAY, codes, finding, note, small_site, utc

LOT = {"name": "yard", "bus": "1", "charger_kw": 7, "charge_efficiency": 0.9, "v2g": True}
CAR = {"vehicle": "car", "lot": "yard", "capacity_kwh": 50, "arrival_kwh": 20, "departure_kwh": 40}


def log(tmp_path, *rows):
    (tmp_path / "log.csv").write_text("\n".join(["arrival,departure,energy_kwh", *rows]))
    return {"sessions": tmp_path / "log.csv"}


def test_a_night_stay_is_uncut_and_follows_the_clock_change():
    site = small_site(tables={"lots": [LOT], "vehicles": [CAR | {"arrival": "18:00", "departure": "07:00"}]})
    stays = make_forecast(site, "2021-03-28").stays
    assert list(stays["arrival"]) == [utc("2021-03-27 17:00"), utc("2021-03-28 16:00"), utc("2021-03-29 16:00")]
    assert stays["departure"][0] == utc("2021-03-28 05:00")
    assert stays.loc[0, ["min_kwh", "charger_kw", "v2g"]].tolist() == [15, 7, True]


def test_a_trip_links_a_stay_only_to_one_that_is_there():
    home = CAR | {"arrival": "18:00", "departure": "07:00", "trip_kwh": 4}
    work = CAR | {"arrival": "08:00", "departure": "17:00", "trip_kwh": 6, "days": "5", "v2g": False}
    stays = make_forecast(small_site(tables={"lots": [LOT], "vehicles": [home, work]}), DAY).stays
    np.testing.assert_array_equal(stays["trip_kwh"], [np.nan, 4, 6, 4])
    assert list(stays["v2g"]) == [True, True, False, True]


def test_a_logged_session_draws_its_metered_energy(tmp_path):
    files = log(tmp_path, "2021-03-11T17:00Z,2021-03-12T06:00Z,20", "2021-03-11T17:00Z,2021-03-12T06:00Z,90")
    forecast = make_forecast(small_site(tables={"lots": [LOT]}), DAY, files=files)
    stays = forecast.stays
    assert sorted(stays["departure_kwh"] - stays["arrival_kwh"]) == pytest.approx([18, 81])
    assert (stays["min_kwh"] <= stays["arrival_kwh"]).all()
    assert (stays["departure_kwh"] <= stays["capacity_kwh"]).all()
    assert stays["vehicle"].is_unique
    assert not stays["v2g"].any()
    assert "60 kWh" in finding(forecast, "sessions_assumed_batteries").cause


def test_an_old_log_gives_expected_stays(tmp_path):
    days = pd.date_range("2021-02-01", "2021-03-09")
    files = log(tmp_path, *(f"{d:%F}T19:00Z,{d + pd.Timedelta(days=1):%F}T06:00Z,10" for d in days))
    forecast = make_forecast(small_site(tables={"lots": [LOT]}), DAY, files=files)
    assert list(forecast.stays["arrival"]) == [utc(f"2021-03-{day} 19:00") for day in (10, 11, 12)]
    assert note(forecast, "sessions").status == "estimated"
    assert "2 stays with 20 kWh" in finding(forecast, "sessions_estimated").cause


def test_the_lot_is_named_or_its_guess_is_said(tmp_path):
    files, lots = log(tmp_path, "2021-03-11T08:00Z,2021-03-11T16:00Z,20"), {"lots": [LOT, LOT | {"name": "street"}]}
    guessed = make_forecast(small_site(tables=lots), DAY, files=files)
    assert finding(guessed, "sessions_assumed_batteries").severity == "warning"
    named = make_forecast(small_site(tables=lots, sources={"sessions": {"lot": "street"}}), DAY, files=files)
    assert list(named.stays["lot"]) == ["street"]
    with pytest.raises(InputError, match="no lot named 'roof'"):
        make_forecast(small_site(tables=lots, sources={"sessions": {"lot": "roof"}}), DAY, files=files)
    with pytest.raises(InputError, match=r"lots\.csv"):
        make_forecast(small_site(), DAY, files=files)


def test_a_short_log_of_another_day_is_refused(tmp_path):
    files = log(tmp_path, "2021-03-09T08:00Z,2021-03-09T16:00Z,20")
    with pytest.raises(InputError, match="at least a week"):
        make_forecast(small_site(tables={"lots": [LOT]}), DAY, files=files)


def test_a_lot_that_nobody_uses_is_said():
    assert "sessions_missing" in codes(make_forecast(small_site(tables={"lots": [LOT]}), DAY))
