"""Edits that are checked whole, shown, saved and undone."""

from datetime import UTC, datetime

import pytest

from engine.errors import InputError
from engine.site.draft import site_tables
from engine.site.editing import Editor, Sheet, save
from engine.site.fields import columns, setting
from engine.site.loading import load_site
from engine.site.writing import init_site, set_keys
from engine.store import Store
from engine.store.revisions import revisions, save_revision
from tests.dashboard.clinic import contents, write_site

NOW = datetime(2026, 3, 11, tzinfo=UTC)
COMMENTED = """\
Batteries of the clinic;;;;
name;bus;capacity_kwh;power_kw;Note
# bought in 2019, "used"
old;1;100,5;50;"two
lines; and ""quotes\"\""
# the new one
new;1;200;100;
# checked in May
"""


@pytest.fixture
def folder(tmp_path):
    return write_site(tmp_path / "site")


def edited(editor, table, *added, row=0, **cells):
    sheet = editor.sheet(table)
    rows = [dict(one) | (cells if at == row else {}) for at, one in enumerate(sheet.rows)]
    return {table: Sheet([*rows, *added], sheet.version)}


@pytest.mark.parametrize("example", ["town", "depot"])
def test_a_table_that_is_sent_back_untouched_changes_nothing(tmp_path, example):
    init_site(tmp_path, example=example)
    editor = Editor(tmp_path)
    change = editor.with_sheets({table: editor.sheet(table) for table in site_tables()})
    assert (change.differences, change.after) == ((), {})


def test_comments_titles_and_own_columns_survive(folder):
    (folder / "batteries.csv").write_text(COMMENTED)
    editor = Editor(folder)
    change = editor.with_sheets(edited(editor, "batteries", name="first"))
    assert [str(one) for one in change.differences] == ["Batteries · old: Name old → first"]
    save(folder, change)
    set_keys(folder, {"batteries.new.power_kw": 90})
    lines = (folder / "batteries.csv").read_text().splitlines()
    assert [line if line[0] == "#" else line.split(",")[0] for line in lines] == [
        *("# Batteries of the clinic", "name", '# bought in 2019, "used"', "first"),
        *("# the new one", "new", "# checked in May"),
    ]
    assert Editor(folder).sheet("batteries").rows[0] == {
        **{"name": "first", "bus": "1", "capacity_kwh": "100.5", "power_kw": "50"},
        "own:Note": 'two lines; and "quotes"',
    }


def test_a_bus_needs_its_line_in_the_same_edit(folder):
    editor = Editor(folder)
    bus = edited(editor, "buses", {"bus": "2", "kv": "0.4"})
    with pytest.raises(InputError, match="row 2, column bus: No closed line"):
        editor.with_sheets(bus)
    line = edited(editor, "lines", {"line": "a", "from_bus": "1", "to_bus": "2", "r_ohm": "0,01", "x_ohm": "0"})
    save(folder, editor.with_sheets(bus | line))
    assert load_site(folder).lines[0].r_ohm == 0.01


@pytest.mark.parametrize(
    ("table", "cells", "expected"),
    [
        ("batteries", {"capacity_kwh": "1,200"}, "column capacity_kwh: '1,200' can be read in two ways"),
        ("batteries", {"capacity_kwh": "nan"}, "column capacity_kwh: 'nan' is not a number"),
        ("batteries", {"power_kw": "5 MW"}, "column power_kw: '5 MW' is not a number"),
        ("batteries", {"grid_forming": "maybe"}, "neither yes nor no"),
        ("batteries", {"power_kw": ""}, "column power_kw: A value is needed"),
        ("buses", {"bus": "renamed"}, "batteries.csv, row 1, column bus: There is no bus '1'"),
    ],
)
def test_a_bad_cell_is_named(folder, table, cells, expected):
    editor = Editor(folder)
    with pytest.raises(InputError, match=expected):
        editor.with_sheets(edited(editor, table, **cells))


def test_no_file_on_the_server_can_be_named_in_a_cell(folder):
    (folder / "pv.csv").write_text("name,bus,peak_kw,forecast_file\nroof,1,10,sun.csv\n")
    editor = Editor(folder)
    assert editor.with_sheets(edited(editor, "pv", peak_kw="20")).site.pv[0].forecast_file == "sun.csv"
    with pytest.raises(InputError, match="cannot be named from a browser"):
        editor.with_sheets(edited(editor, "pv", forecast_file="../other.csv"))


def test_an_edit_must_hold_under_the_servers_overrides(folder):
    editor = Editor(folder, {"batteries.store.power_kw": 5})
    with pytest.raises(InputError, match="has no row 'store'"):
        editor.with_sheets(edited(editor, "batteries", name="renamed"))


@pytest.mark.parametrize("file", ["batteries.csv", "site.toml"])
def test_an_edit_made_meanwhile_is_never_overwritten(folder, tmp_path, file):
    editor, store = Editor(folder), Store(tmp_path / "store")
    sheets = edited(editor, "batteries", power_kw="1")
    change = editor.with_sheets(sheets)
    (folder / file).write_text((folder / file).read_text() + "# theirs\n")
    before = contents(folder)
    with pytest.raises(InputError, match=f"{file}: It was changed by someone else"):
        save_revision(store, folder, change, "olga", NOW, None)
    assert contents(folder) == before and revisions(store) == [] and store.record() == []
    if file == "site.toml":
        assert Editor(folder).with_sheets(sheets).site.batteries[0].power_kw == 1
    with pytest.raises(InputError, match="changed by someone else"):
        Editor(folder).with_keys({}, editor.version(file)) if file == "site.toml" else Editor(folder).with_sheets(
            sheets
        )


def test_edits_are_undone_from_the_last_back_to_the_very_bytes(folder, tmp_path):
    store, before = Store(tmp_path / "store"), contents(folder)
    for power in ("1", "2"):
        editor = Editor(folder)
        save_revision(store, folder, editor.with_sheets(edited(editor, "batteries", power_kw=power)), "olga", NOW, None)
    last, first = revisions(store)
    with pytest.raises(InputError, match="Undo the later edits first"):
        first.undone(Editor(folder))
    for revision in (last, first):
        save_revision(store, folder, revision.undone(Editor(folder)), "olga", NOW, revision.id)
    assert contents(folder) == before
    assert "Batteries · store: Power (kW) 100 → 1" in [act.detail for act in store.record()]


def test_units_defaults_and_help_come_from_the_schema():
    unit = columns("generators", "KES")
    shown = {key: (unit[key].title, unit[key].default) for key in unit}
    assert shown["cost_per_kwh"] == ("Cost (KES/kWh)", "")
    assert shown["availability"] == ("Availability (0–1)", "0.995")
    assert shown["half_load_gallons_per_h"] == ("Half load (US gal/h)", "a typical diesel's")
    assert unit["tank_litres"].help == "The tank's size." and unit["start_cost"].help == ""
    assert setting("islanding.repair_hours", "EUR").default == "longer after worse weather"
    for table in site_tables():
        titles = [entry.title for entry in columns(table, "EUR").values()]
        assert len(set(titles)) == len(titles), table
