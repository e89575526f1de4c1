"""Depots as their owners wrote them, from the files to the chargers' profiles."""

from pathlib import Path

import pytest

from engine.forecast.build import make_forecast
from engine.planning import make_plan
from engine.site.loading import load_site
from tests.cases.checks import approx, finding
from tests.cases.depots import most_at_once, profiles, starts
from tests.cases.small import codes


def planned(folder, date="2025-01-15", overrides=None):
    site = load_site(Path(__file__).with_name("sites") / folder, {"islanding.survival_hours": 2} | (overrides or {}))
    return make_plan(site, make_forecast(site, date))


def test_charger_minimum_gives_nothing_or_six_amperes():
    result = planned("charger-minimum")
    part, watts = profiles(result)
    assert watts["van"][watts["van"] > 0].min() >= 6 * 230 * 3
    assert part["messages"][0]["payload"]["csChargingProfiles"]["chargingSchedule"]["minChargingRate"] == 4140
    assert result.tables["stays"]["final_kwh"].iloc[0] >= 45 - 1e-3
    assert starts(result).tolist() == [1]


@pytest.mark.parametrize(
    "overrides",
    [{}, {"lots.lot.limit_kw": None}, {"grid.import_limit_kw": None}, {"step_minutes": 30}],
)
def test_midstep_overload_keeps_11_kw_at_every_instant(overrides):
    result = planned("midstep-overload", overrides=overrides)
    assert 10_900 < profiles(result)[1].sum(axis=1).max() <= 11_000
    assert not codes(result) & {"vehicle_short", "import_limit"}


def test_more_vehicles_than_chargers_get_what_two_plugs_give():
    result = planned("more-vehicles-than-chargers", "2023-08-15")
    assert most_at_once(result) == 2
    assert result.tables["stays"]["short_kwh"].sum() == approx(1200 - 2 * 50 * 6)
    assert finding(result, "vehicle_short").cause.endswith("since every charger is taken.")
    assert starts(result).max() <= 2
    assert "2 chargers" in profiles(result)[0]["notes"][0]
