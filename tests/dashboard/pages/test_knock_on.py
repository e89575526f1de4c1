"""An edit must not quietly fill a tank, or thin the critical load."""

import json
from dataclasses import replace
from datetime import UTC, datetime

import pytest

from engine.jobs.course import Course
from engine.site.editing import Editor
from engine.site.loading import load_site
from engine.site.state import State
from tests.dashboard.clinic import contents, write_site
from tests.dashboard.screens import Screen, filled
from tests.dashboard.village import BATTERY, GENERATOR

NOW = datetime(2026, 3, 11, 9, tzinfo=UTC)
GENERATORS = (
    "name,bus,p_max_kw,cost_per_kwh,fuel_gallons,tank_gallons,full_load_gallons_per_h,half_load_gallons_per_h\n"
    "g,1,60,0.4,180,200,5,3\n"
)


@pytest.fixture
def clinic(tmp_path):
    folder = write_site(tmp_path / "site")
    (folder / "generators.csv").write_text(GENERATORS)
    return Screen(folder, tmp_path / "store", NOW)


def reviewed(screen, table, **cells):
    sheet = Editor(screen.folder).sheet(table)
    sheets = {table: {"rows": [sheet.rows[0] | cells], "version": sheet.version}}
    return screen.send("review_sheets", {"sheets": json.dumps(sheets)})["url"]


def saving(screen, url):
    return dict(filled(screen.open(url), "save_edit"))


@pytest.mark.parametrize(
    ("table", "cells", "name", "kwh"),
    [
        # 2 gal/h more make 30 kW more, so 12 gal are 180 kWh. At twice the thirst they are 90.
        ("generators", {"name": "Diesel"}, "Diesel", 180),
        ("generators", {"full_load_gallons_per_h": "10", "half_load_gallons_per_h": "6"}, "g", 90),
        ("batteries", {"name": "Rack"}, "Rack", 60),
    ],
)
def test_a_known_level_outlives_a_new_name_or_consumption(clinic, table, cells, name, kwh):
    clinic.send("report_state", {"fuel.g": "12", "charge.store": "30"})
    form, before = saving(clinic, reviewed(clinic, table, **cells)), contents(clinic.folder)
    for bad in ("", "900"):
        assert "error" in clinic.send("save_edit", form | {f"level.{name}": bad})
    assert contents(clinic.folder) == before
    assert "message" in clinic.send("save_edit", form)
    assert Course(load_site(clinic.folder), clinic.store, NOW, NOW).levels()[name].kwh == pytest.approx(kwh)


def test_no_level_is_asked_for_where_none_is_lost(clinic):
    assert list(saving(clinic, reviewed(clinic, "generators", name="Diesel"))) == ["review"]
    clinic.send("report_state", {"fuel.g": "12"})
    assert list(saving(clinic, reviewed(clinic, "generators", cost_per_kwh="0.5"))) == ["review"]


def test_a_higher_peak_is_said_to_thin_critical_load_only_with_a_meter(clinic):
    assert "adds no load" not in clinic.says(reviewed(clinic, "buses", load_kw="150"))
    with (clinic.folder / "site.toml").open("a") as file:
        file.write('\n[sources.load]\nfile = "meter.csv"\n')
    (clinic.folder / "meter.csv").write_text("time,load_kw\n2026-03-10T00:00Z,100\n2026-03-10T01:00Z,100\n")
    assert "20% of the readings, where it was 30%" in clinic.says(reviewed(clinic, "buses", load_kw="150"))
    assert "adds no load" not in clinic.says(reviewed(clinic, "buses", critical_kw="20"))


def test_a_start_is_not_called_measured_while_a_tank_is_from_the_tables(village, tmp_path):
    folder, plan = village
    plan = replace(plan, state=State(origin="measured", energy_kwh={BATTERY: 120, "spring": 20}))
    said = Screen(folder, tmp_path, plan.summary.start, plan).says("/")
    assert "Starting state partly assumed" in said and f"Measured, except {GENERATOR}" in said
