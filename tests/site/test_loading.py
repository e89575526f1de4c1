from datetime import UTC, datetime, time

import pytest

from engine.site.loading import load_site

STAYS = "vehicle,lot,arrival,departure,capacity_kwh,arrival_kwh,departure_kwh,days\n"


def utc(*parts):
    return datetime(*parts, tzinfo=UTC)


def test_empty_cells_take_the_defaults(depot):
    site = load_site(depot())
    assert [(bus.bus, bus.load_kw, bus.critical_kw, bus.v_min_pu) for bus in site.buses] == [
        ("1", 0, 0, 0.9),
        ("2", 100.5, 40, 0.9),
        ("3", 50, 0, 0.9),
    ]
    assert [line.normally_open for line in site.lines] == [False, False, True]
    assert site.generators == ()


def test_one_bus_needs_two_files(depot):
    site = load_site(depot(buses_csv="bus,kv\n007,0.4\n", lines_csv=None, batteries_csv=None, lots_csv=None))
    assert site.grid_bus == "007"


@pytest.mark.parametrize("encoding", ["utf-8-sig", "utf-16", "cp1252"])
def test_a_table_as_a_german_spreadsheet_saves_it(depot, encoding):
    text = "Übersicht;;;\r\n\r\nBus;kV;Load (kW);Critical kW\r\n1;10;;\r\n;;;\r\n2;10;100,5;40\r\n 3 ;10;50;\r\n"
    assert load_site(depot()).buses == load_site(depot(buses_csv=text.encode(encoding))).buses


def test_names_and_weekdays_survive_a_spreadsheet(depot):
    stay = "van,Cafe\u0301\xa0 yard,18:00,07:00,60,20,50,12345.0\n"
    (van,) = load_site(depot(lots_csv="name,bus\nCaf\xe9 yard,3\n", vehicles_csv=STAYS + stay)).vehicles
    assert (van.lot, van.days) == ("Caf\xe9 yard", "12345")


def test_every_problem_is_listed_at_once(depot, refusals):
    folder = depot(
        site_toml=depot.files["site.toml"] + "[grid]\nrating_kwa = 5\nimport_limit_kw = true\nbus = 1\n",
        buses_csv="bus,kv,load_kw,critical_kw\n1,10,lots,5\n\n2,-1,100,\n3,10,50,60\n",
        batteries_csv="name,bus,capacity_kwh,power_kw,min_soc\nstore,9,inf,50,10\na,2,-5,,\n",
    )
    found = refusals(load_site, folder)
    assert {text.partition(": ")[0] for text in found} == {
        "site.toml, grid.rating_kwa",
        "site.toml, grid.import_limit_kw",
        "buses.csv, row 2, column load_kw",
        "buses.csv, row 4, column kv",
        "buses.csv, row 5",
        *(f"batteries.csv, row 2, column {column}" for column in ("bus", "capacity_kwh", "min_soc")),
        *(f"batteries.csv, row 3, column {column}" for column in ("name", "capacity_kwh", "power_kw")),
    }
    assert len(found) == 11
    assert any("Did you mean rating_kva?" in text for text in found)


@pytest.mark.parametrize("cell", ["NaN", "inf", "true", "12 kW", "1e999"])
def test_only_numbers_in_a_number_column(depot, refusals, cell):
    (found,) = refusals(load_site, depot(buses_csv=f"bus,kv,load_kw\n1,10,0\n2,10,{cell}\n3,10,0\n"))
    assert found.startswith("buses.csv, row 3, column load_kw")


@pytest.mark.parametrize(
    ("title", "meant"),
    [("critcal_kw", "critical_kw"), ("load_mw", "load_kw"), ("critical", "critical_kw"), ("min_v", "v_min_pu")],
)
def test_a_misspelt_column_is_not_taken_for_a_note(depot, refusals, title, meant):
    (found,) = refusals(load_site, depot(buses_csv=f"bus,kv,{title},notes\n1,10,0,\n2,10,0,x\n3,10,0,\n"))
    assert f"Did you mean {meant}?" in found


def test_a_row_of_totals_is_not_one_more_generator(depot, refusals):
    table = "name,bus,p_max_kw,cost_per_kwh\ng1,1,60,0.4\ng2,2,40,0.3\n"
    (found,) = refusals(load_site, depot(generators_csv=f"{table}Total,3,100,0.7\n"))
    assert found.startswith("generators.csv, row 4: This row is the total")
    assert len(load_site(depot(generators_csv=f"{table}Total,3,25,0.5\n")).generators) == 3


def test_columns_of_the_users_own_are_welcome(depot):
    assert len(load_site(depot(buses_csv="id,bus,kv,name,owner,note_kw\n1,1,10,a,b,3\n2,2,10\n3,3,10\n")).buses) == 3


@pytest.mark.parametrize("name", ["generator_csv", "Generators_CSV", "generators_xlsx", "diesel_csv", "battery_csv"])
def test_a_misnamed_table_is_not_ignored(depot, refusals, name):
    (found,) = refusals(load_site, depot(**{name: "name,bus,p_max_kw,cost_per_kwh\ng,1,5,1\n"}))
    assert found.startswith(name.replace("_", "."))


def test_data_files_and_copies_may_lie_beside_the_tables(depot):
    series = "time,load_kw\n2021-01-01T00:00Z,5\n"
    folder = depot(load_csv=series, pv_2021_csv=series, batteries_old_csv=depot.files["batteries.csv"], README_md="x")
    (folder / "daybreak-store").mkdir()
    assert len(load_site(folder).batteries) == 1


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        (
            {"lines_csv": "line,from_bus,to_bus,r_ohm,x_ohm\na,1,2,1,1\nb,2,3,1,1\nc,3,1,1,1\n"},
            "c closes a loop with b, a",
        ),
        ({"lines_csv": "line,from_bus,to_bus,r_ohm,x_ohm\na,1,2,1,1\n"}, "from the grid at bus 1 to bus 3"),
        ({"lines_csv": "line,from_bus,to_bus,r_ohm,x_ohm\na,1,2,1,1\nb,2,33,1,1\n"}, "no bus '33'"),
        ({"lines_csv": "line,from_bus,to_bus,r_ohm,x_ohm\na,1,2,1,1\nb,2,3,1,1\nc,3,3,1,1\n"}, "to itself"),
        ({"lines_csv": "line,from_bus,to_bus,r_ohm\na,1,2,1\nb,2,3,1\n"}, "x_ohm is missing"),
        ({"buses_csv": "bus,kv\n1,10\n2,10\n3,10\n2,10\n"}, "already used in buses.csv, row 3"),
        ({"buses_csv": "bus,kv\n"}, "has no bus"),
        ({"buses_csv": None}, "no such file"),
        ({"buses_csv": b"\x00\x01\x02" * 50}, "not a text file"),
        ({"outages_csv": ""}, "is empty"),
        ({"lots_csv": "yard,3\n"}, "no header"),
        ({"lots_csv": "name,bus\nstore,3\n"}, "already used in batteries.csv"),
        ({"lots_csv": "name,bus\nGrid,3\n"}, "kept for the grid"),
        ({"springs_csv": "name,bus,capacity_kwh,power_kw\ns,2,1,1\nt,2,1,1\n"}, "already has the spring s"),
        ({"shiftable_loads_csv": "name,bus\ns,2\nt,2\n"}, "already has the shiftable load s"),
        ({"outages_csv": "what\nstor\n"}, "Did you mean store?"),
        ({"outages_csv": "what,start\ngrid,2021-10-31 02:30\n"}, "comes twice"),
        ({"outages_csv": "what,start\ngrid,31.10.2021 02:30\n"}, "comes twice"),
        ({"outages_csv": "what,start\ngrid,2021-03-28 02:30\n"}, "skip"),
        ({"outages_csv": "what,start\ngrid,03/04/2021 02:30\n"}, "Write it as 2026-03-11"),
        ({"outages_csv": "what,start,end\ngrid,2021-03-02,2021-03-01\n"}, "after the start"),
        ({"vehicles_csv": STAYS + "van,garage,18:00,07:00,60,20,50,\n"}, "no lot 'garage'"),
        ({"vehicles_csv": STAYS + "van,yard,18,07:00,60,20,50,\n"}, "not a time of day"),
        ({"vehicles_csv": STAYS + "van,yard,18:00,07:00,60,20,50,Mon\n"}, "weekdays"),
        ({"vehicles_csv": STAYS + "van,yard,18:00,07:00,60,20,50,7\nvan,yard,06:00,09:00,60,20,50,1\n"}, "On Monday"),
        ({"vehicles_csv": STAYS + "van,yard,18:00,07:00,60,20,50,\nvan,yard,08:00,09:00,70,20,50,\n"}, "capacity"),
        ({"site_toml": "name = Depot\n"}, "line 1"),
        ({"site_toml": "a = " + "[" * 5000}, "site.toml"),
        ({"site_toml": None}, "daybreak init"),
        ({"site_toml": "format_version = 2\nnew_key = 1\n"}, "Upgrade Daybreak"),
    ],
)
def test_one_fault_gives_one_problem(depot, refusals, changes, words):
    (found,) = refusals(load_site, depot(**changes))
    assert words in found


@pytest.mark.parametrize(
    ("text", "words"),
    [
        ('[adjust]\ndevices_out = ["nobody"]', "no device or line 'nobody'"),
        ('[grid]\nbus = "9"', "no bus '9'"),
        ('[sources.sessions]\nlot = "x"', "no lot 'x'"),
        ("[schedule]\nrun_at = 6", "not a time of day"),
        ("step_minutes = 20", "60, 30 or 15"),
        ("grid = 5", "a table of keys"),
        ("[grid]\nvoltage_pu = nan", "finite"),
    ],
)
def test_faults_in_the_settings(depot, refusals, text, words):
    (found,) = refusals(load_site, depot(site_toml=depot.files["site.toml"] + text))
    assert found.startswith("site.toml")
    assert words in found


def test_a_refused_address_is_not_repeated(depot, refusals):
    text = depot.files["site.toml"] + '[sources.prices]\nurl = "https://example.org/?token=hunter2"'
    assert "hunter2" not in refusals(load_site, depot(site_toml=text))[0]


def test_pv_needs_a_real_place(depot, refusals):
    text = 'name = "x"\ntimezone = "UTC"\nlatitude = 0\nlongitude = 0'
    assert "placeholder" in refusals(load_site, depot(site_toml=text, pv_csv="name,bus,peak_kw\np,1,5\n"))[0]


def test_times_without_an_offset_are_local(depot):
    window = '[[islanding.windows]]\nstart = 2021-07-01T14:00:00\nend = "2021-07-01T18:00Z"\nprobability = 0.3\n'
    site = load_site(
        depot(
            site_toml=depot.files["site.toml"] + window,
            outages_csv="what,start,end\ngrid,2021-01-05 14:00,2021-10-31T02:30+01:00\na,25.07.2021 14:00,\n",
            vehicles_csv=STAYS + "van,yard,6:30 PM,7:05,60,20,50,12345\nvan,yard,07:05,09:00,60,20,50,\n",
        )
    )
    assert [(w.start, w.end) for w in site.settings.islanding.windows] == [(utc(2021, 7, 1, 12), utc(2021, 7, 1, 18))]
    assert [(o.start, o.end) for o in site.outages] == [
        (utc(2021, 1, 5, 13), utc(2021, 10, 31, 1, 30)),
        (utc(2021, 7, 25, 12), None),
    ]
    assert (site.vehicles[0].arrival, site.vehicles[0].departure) == (time(18, 30), time(7, 5))
