import os
import tomllib
from datetime import UTC, datetime

import pytest
from hypothesis import HealthCheck, given, settings
from hypothesis import strategies as st

from engine.errors import DaybreakError
from engine.paths import example_site_dir
from engine.site.equipment import PlannedOutage
from engine.site.loading import load_site
from engine.site.writing import init_site, save_table, set_keys


def contents(folder):
    return {path.name: path.read_bytes() for path in folder.iterdir()}


def test_the_example_is_copied_with_overrides_written_in(tmp_path):
    changes = {"name": "Mine", "solver.gap": 0.02, "buses.2.load_kw": 123.5}
    site = init_site(tmp_path / "a" / "b", overrides=changes)
    assert site == load_site(tmp_path / "a" / "b")
    assert site.model_dump() == load_site(example_site_dir(), changes).model_dump()


def test_one_meter_keeps_the_files_that_were_there(tmp_path):
    (tmp_path / "meter.csv").write_text("mine")
    site = init_site(tmp_path, single_bus=True, overrides={"timezone": "Asia/Tokyo", "sources.load.file": "meter.csv"})
    assert site == load_site(tmp_path)
    assert (len(site.buses), site.lines, site.devices, site.settings.timezone) == (1, (), (), "Asia/Tokyo")
    assert (tmp_path / "meter.csv").read_text() == "mine"
    assert (tmp_path / "batteries.csv").read_text().startswith("name,bus,capacity_kwh")


def test_every_commented_example_of_a_new_site_is_valid(tmp_path):
    init_site(tmp_path, single_bus=True, overrides={"latitude": 50})
    lines = (tmp_path / "site.toml").read_text().splitlines()
    text = "\n".join(line.removeprefix("# ") if " = " in line or "[[" in line else line for line in lines)
    (tmp_path / "site.toml").write_text(text)
    assert load_site(tmp_path).settings.tariff.periods[0].price_per_mwh == 260


@pytest.mark.parametrize(
    "options",
    [{"overrides": {"nothing": 1}}, {"network": "absent.m"}, {"network": "a.m", "single_bus": True}],
)
def test_a_failed_init_writes_nothing(tmp_path, refusals, options):
    refusals(init_site, tmp_path / "new", **options)
    assert not list(tmp_path.iterdir())


def test_init_never_overwrites(depot, refusals):
    before = contents(folder := depot(site_toml=None))
    assert "nothing is overwritten" in refusals(init_site, folder, single_bus=True)[0]
    assert contents(folder) == before


def test_keys_are_set_and_comments_kept(depot):
    start = datetime(2021, 3, 11, 6, tzinfo=UTC)
    window = {"start": start, "end": "2021-03-11 12:00", "probability": 0.5}
    folder = depot(site_toml=depot.files["site.toml"] + "[grid]\nrating_kva = 5\n\n# [solver]\n# gap = 0.1\n")
    changes = {"timezone": "UTC", "grid.rating_kva": None, "grid.trades": True, "islanding.windows": [window]}
    assert set_keys(folder, changes | {"batteries.store.power_kw": 60}) == load_site(folder)
    text = (folder / "site.toml").read_text()
    assert text.startswith('# Mine\nname = "Depot"\ntimezone = "UTC" # here\n')
    assert tomllib.loads(text.replace("# [solver]\n# gap", "[solver]\ngap"))["grid"] == {"trades": True}
    assert load_site(folder).batteries[0].power_kw == 60
    assert "by the gate" in (folder / "batteries.csv").read_text()


def test_a_refused_edit_changes_nothing(depot, refusals):
    before = contents(folder := depot())
    refusals(set_keys, folder, {"name": "New", "solver.gap": 7})
    assert refusals(save_table, folder, "outages", [{"what": "nobody"}])[0].startswith("outages.csv, row 2")
    refusals(save_table, folder, "buses", [{"bus": "1", "kv": 10}])
    refusals(save_table, folder, "../x", [])
    assert contents(folder) == before


def test_a_full_disk_changes_nothing(depot, monkeypatch):
    def full(_):
        raise OSError(28, "No space left on device")

    before = contents(folder := depot())
    monkeypatch.setattr(os, "fsync", full)
    with pytest.raises(DaybreakError, match="No space"):
        set_keys(folder, {"name": "New"})
    assert contents(folder) == before


def test_outages_read_back_to_the_same_instants_and_keep_their_notes(depot):
    folder = depot(outages_csv="what,start,notes\ngrid,2021-05-01 10:00,first\ngrid,2021-06-01 10:00,second\n")
    late = PlannedOutage(what="a", start=datetime(2021, 10, 31, 1, 30, tzinfo=UTC), reason='=SUM(A1), "Ünï"')
    kept = load_site(folder).outages[1]
    save_table(folder, "outages", [late, kept])
    assert load_site(folder).outages == (late, kept)
    assert (folder / "outages.csv").read_text("utf-8-sig").splitlines()[1:] == [
        'a,2021-10-31 02:30+01:00,,"\'=SUM(A1), ""Ünï""",',
        "grid,2021-06-01 10:00+02:00,,,second",
    ]


@settings(suppress_health_check=[HealthCheck.function_scoped_fixture], max_examples=15)
@given(st.text("xyzé,;\"'=#-.019 ", min_size=1, max_size=8).filter(str.strip), st.floats(0, 1e9))
def test_any_row_reads_back_as_it_was_saved(depot, name, size):
    folder = depot()
    saved = save_table(folder, "batteries", [{"name": name, "bus": 2, "capacity_kwh": size, "power_kw": 1.234}])
    assert load_site(folder) == saved
    assert (saved.batteries[0].name, saved.batteries[0].capacity_kwh) == (" ".join(name.split()), size)
