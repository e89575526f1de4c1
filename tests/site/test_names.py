"""What buses are called, and the unit of wind."""

import pytest

from engine import words
from engine.site.equipment import Bus
from engine.site.loading import load_site
from engine.site.schema import Site
from engine.site.settings import Settings
from tests.dashboard.clinic import write_site

SETTINGS = Settings(name="Town", timezone="UTC", latitude=0, longitude=0)
NAMES = {"7": "Water works", "12": "Clinic", "13": "Pump", "14": "Pump", "15": "2"}
TOWN = Site(
    settings=SETTINGS,
    buses=[Bus(bus=str(n), kv=11, name=NAMES.get(str(n), ""), priority=n == 12) for n in range(1, 31)],
)


@pytest.mark.parametrize(
    ("keys", "most", "expected"),
    [
        ([3], 8, "bus 3"),
        ([7, 12], 8, "Clinic and Water works"),
        ([2, 3, 4, 5, 7, 9, 10], 8, "Water works and buses 2–5, 9 and 10"),
        ([13, 15], 8, "Pump (bus 13) and 2 (bus 15)"),
        ([1, 3, 5, 20, 21, 22], 3, "buses 1, 3 and 4 more"),
        ([1, 3, 5, 12], 3, "Clinic and 3 other buses"),
        (range(1, 31), 8, "all buses"),
        ([n for n in range(2, 31) if n != 12], 8, "all buses but Clinic and bus 1"),
    ],
)
def test_buses_are_told_by_name_and_in_groups(keys, most, expected):
    assert words.buses(TOWN, map(str, keys), most) == expected


@pytest.mark.parametrize(
    ("title", "cell", "name"),
    [("Name", "x" * 300, "x" * 300), ("name", "007", "007"), ("names", "A", ""), ("bus_name", "A", "")],
)
def test_a_column_of_the_sites_own_is_never_refused(tmp_path, title, cell, name):
    folder = write_site(tmp_path / "site")
    (folder / "buses.csv").write_text(f"bus,{title},kv,load_kw\n1,{cell},0.4,100\n")
    site = load_site(folder)
    assert (site.buses[0].name, len(site.passed_over)) == (name, 0 if name else 1)


@pytest.mark.parametrize(
    ("zone", "unit"),
    [("America/Indiana/Knox", "mph"), ("America/Toronto", "km/h"), ("Europe/London", "mph"), ("Europe/Oslo", "m/s")],
)
def test_the_unit_of_wind_follows_the_place(zone, unit):
    assert SETTINGS.model_copy(update={"timezone": zone}).wind_shown[0] == unit
