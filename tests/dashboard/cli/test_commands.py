"""The commands that need no solver, on a plan whose numbers are written down."""

import json
import re
import subprocess
import sys
from pathlib import Path
from typing import get_args

import pandas as pd
import pytest
from typer.main import get_command

from dashboard.cli import plans, sites
from dashboard.cli.app import app
from dashboard.cli.drills import start_in
from dashboard.server.accounts import Accounts
from engine.errors import InputError
from engine.forecast.readers import KINDS
from engine.site.settings import Method
from engine.store import Store
from engine.store.exports import FORMATS
from tests.dashboard.clinic import contents, write_site
from tests.store import handmade

DOCS = Path(__file__).parents[3] / "docs"


@pytest.fixture
def store(clinic, tmp_path):
    store = Store(tmp_path / "store")
    store.save(handmade.plan("p1"))
    return store


def test_help_imports_nothing_heavy():
    found = subprocess.run([sys.executable, "-X", "importtime", "-m", "dashboard", "--help"], capture_output=True)
    imported = set(re.findall(r"\| +(\w+)\n", found.stderr.decode()))
    assert found.returncode == 0 and b"serve" in found.stdout and "typer" in imported
    assert not imported & {"numpy", "pandas", "pydantic", "flask", "dash", "pyomo", "rich"}


def test_the_choices_spelled_out_for_speed_are_the_engines():
    assert get_args(plans.Method) == get_args(Method)
    assert get_args(plans.Format) == FORMATS
    assert get_args(sites.Kind) == (*KINDS, "network")


def test_check_names_a_column_that_is_passed_over_and_an_unlimited_tank(daybreak):
    daybreak("init hill --example clinic")
    Path("hill/generators.csv").write_text("name,bus,p_max_kw,cost_per_kwh,colour,notes\ndiesel,meter,90,0.4,red,old\n")
    said = daybreak("check --site hill").out
    assert "column colour of generators.csv" in said and "unlimited" in said and "notes" not in said
    found = daybreak("check --site hill --json").json["findings"]
    assert [one["code"] for one in found] == ["column_passed_over", "fuel_unlimited"]


def test_the_manual_has_every_command_and_flag(daybreak):
    manual = "".join(path.read_text() for name in ("commands", "studies") for path in DOCS.glob(f"{name}.md"))
    for name, command in get_command(app).commands.items():
        assert f"daybreak {name}" in manual
        assert "Usage:" in daybreak(f"{name} --help").out
        parts = getattr(command, "commands", {name: command}).values()
        flags = {flag for part in parts for option in part.params for flag in option.opts if flag.startswith("--")}
        assert {flag for flag in flags if flag not in manual} == set(), name


@pytest.mark.parametrize(
    ("line", "named"),
    [
        ("plan --site nowhere --out out", "nowhere"),
        ("plan --date 11.3.2021 --out out", "11.3.2021"),
        ("plan --method fastest --out out", "hsro"),
        ("plan --set grid.ratng_kva=5 --out out", "grid.rating_kva"),
        ("plan --set step_minutes=7 --out out", "step_minutes"),
        ("plan --set nonsense --out out", "KEY=VALUE"),
        ("plan --prices missing.csv --out out", "missing.csv"),
        ("plan --date 2021-03-11 --prices bad.csv --out out", "row 3"),
        ("plan --out bad.csv", "bad.csv"),
        ("plan --out clinic", "is a site"),
        ("plan --store bad.csv/store", "not a folder"),
        ("init clinic --single-bus", "clinic"),
        ("init new --single-bus --set timezone=Mars/Olympus", "timezone"),
        ("init new --network bad.csv", "MATPOWER"),
        ("inspect prices bad.csv", "row 3"),
        ("inspect network bad.csv --unit kW", "--unit"),
        ("inspect tides bad.csv", "prices"),
        ("drill --start 14:00 --hours 2", "no plan"),
        ("drill --start 14:00", "--hours"),
        ("drills --delete none", "none"),
        ("what-if", "--set"),
        ("approve", "no plan"),
        ("adopt --plan ../clinic", "../clinic"),
        ("export --format json --out out/plan.json", "no plan"),
        ("state bad.csv", "JSON"),
        ("actuals bad.csv", "row 3"),
        ("user add olga", "too short"),
        ("user remove olga", "olga"),
        ("token add 'two words'", "two words"),
        ("serve --site nowhere", "nowhere"),
        ("serve --port 70000", "--port"),
        ("fly", "fly"),
    ],
)
def test_bad_input_is_named_and_nothing_is_written(daybreak, clinic, tmp_path, line, named):
    (tmp_path / "bad.csv").write_text("time,price_per_mwh\n2021-03-11T00:00Z,40\n2021-03-11T01:00Z,cheap\n")
    before = contents(tmp_path)
    result = daybreak(line, 2)
    assert named in result.err
    assert result.out == ""
    assert contents(tmp_path) == before


@pytest.mark.parametrize("flags", ["--host 0.0.0.0", "--host ::", "--host ''", "--public-url https://grid.example"])
def test_serve_refuses_other_addresses_before_it_opens_a_socket(daybreak, clinic, tmp_path, monkeypatch, flags):
    monkeypatch.setattr("socket.create_server", lambda *_, **__: pytest.fail("It tried to listen"))
    assert "no credentials" in daybreak(f"serve {flags}", 2).err
    assert not (tmp_path / "store").exists()


@pytest.mark.parametrize(
    ("error", "said"),
    [
        (KeyError("bus"), "failed unexpectedly (KeyError: 'bus')"),
        (PermissionError(13, "Permission denied", "store"), "store: Permission denied."),
        (KeyboardInterrupt(), "Interrupted."),
    ],
)
def test_any_other_failure_is_one_line_and_status_1(daybreak, clinic, monkeypatch, error, said):
    def fail(*_):
        raise error

    monkeypatch.setattr(Store, "entries", fail)
    (line,) = daybreak("plans", 1).err.strip().splitlines()
    assert said in line


def test_each_site_has_a_store_of_its_own_by_default(daybreak, tmp_path, monkeypatch):
    write_site(tmp_path / "clinic")
    assert str(tmp_path / "daybreak-store") in daybreak("plans").err
    assert str(tmp_path / "clinic" / "daybreak-store") in daybreak("plans --site clinic").err
    assert "example" in daybreak("check").err
    monkeypatch.chdir("clinic")
    assert daybreak("check --json").json["name"] == "Clinic"
    assert str(tmp_path / "clinic" / "daybreak-store") in daybreak("plans").err
    assert not list(tmp_path.rglob("daybreak-store"))


def test_init_writes_what_is_set(daybreak):
    made = daybreak("init depot --single-bus --set timezone=Asia/Tokyo --set tariff.price_per_mwh=90")
    assert "latitude, longitude" in made.err and "timezone" not in made.err
    assert 'timezone = "Asia/Tokyo"' in Path("depot/site.toml").read_text()
    assert daybreak("check --site depot --json").json["ok"]
    assert daybreak("init copy --json").json["buses"] == 33


def test_a_new_site_without_prices_passes_the_check_and_is_told(daybreak):
    daybreak("init depot --single-bus")
    result = daybreak("check --site depot")
    assert re.search(r"prices +none +missing", result.out) and "no prices yet" in result.err
    assert "no prices" in daybreak("plan --site depot", 2).err


def test_a_readers_flag_is_explained_for_the_command_in_use(daybreak, clinic):
    (clinic / "meter.csv").write_text("time,value\n2021-03-11T00:00Z,40\n2021-03-11T01:00Z,41\n")
    for line in ("plan --load clinic/meter.csv", "check --set sources.load.file=meter.csv"):
        assert "--set sources.load.unit=" in daybreak(f"{line} --date 2021-03-11", 2).err
    assert daybreak("check --date 2021-03-11 --set sources.load.file=meter.csv --set sources.load.unit=kW").out


def test_check_lists_the_tables_problems_and_the_sources_at_once(daybreak, clinic):
    (clinic / "batteries.csv").write_text("name,bus,capacity_kwh,power_kw\na,1,-5,10\nb,9,5,10\n")
    result = daybreak("check --set sources.load.file=meter.csv --json", 2)
    assert result.json["ok"] is False
    found = [(Path(problem["file"]).name, problem["place"][:5]) for problem in result.json["problems"]]
    assert found == [("batteries.csv", "row 2"), ("batteries.csv", "row 3"), ("meter.csv", "")]
    assert len(result.err.splitlines()) == 3


def test_inspect_keeps_the_rows_apart_from_how_they_were_read(daybreak):
    Path("meter.csv").write_text("Zeit;Wert\n13.03.2021 07:00;2,5\n13.03.2021 07:15;3,0\n")
    assert "--unit" in daybreak("inspect load meter.csv --timezone Europe/Berlin", 2).err
    result = daybreak("inspect load meter.csv --timezone Europe/Berlin --unit kWh")
    assert result.out == "time,load_kw\n2021-03-13T06:00:00Z,10.0\n2021-03-13T06:15:00Z,12.0\n"
    assert "Europe/Berlin" in result.err
    write_site(Path("clinic"))
    rows = daybreak("inspect load meter.csv --site clinic --unit kW --json").json["rows"]
    assert rows[0] == {"time": "2021-03-13T06:00:00Z", "load_kw": 2.5}


def test_inspect_network(daybreak, shared_data):
    flow = daybreak(f"inspect network {shared_data}/feeders/matpower/case33bw.m").json
    assert (flow["buses"], flow["load_kw"]) == (33, 3715)
    assert (round(flow["loss_kw"], 2), round(flow["v_min_pu"], 5)) == (202.68, 0.91309)


def test_approve_export_and_the_record(daybreak, store):
    assert "approve" in daybreak("export --format ocpp --out chargers.json", 2).err
    assert not Path("chargers.json").exists()
    assert "Approved by Ada (via shift)" in daybreak("approve --by Ada").out
    assert daybreak("approve --json").json["approval"]["who"] == "Ada (via shift)"
    for format in FORMATS:
        assert daybreak(f"export --format {format} --out out/{format} --json").json["approved"]
        assert Path("out", format).exists()
    assert json.loads(Path("out/csv/summary.json").read_text())["approved"]
    assert [(act["action"], act["subject"]) for act in daybreak("record --json").json] == [("approved", "p1")]
    assert "Ada (via shift)" in daybreak("record").out


def test_a_what_if_is_never_the_default_until_adopted(daybreak, store):
    store.save(handmade.plan("trial", created=handmade.START, kind="what_if"))
    assert [(p["id"], p["operating"]) for p in daybreak("plans --json").json] == [("trial", False), ("p1", True)]
    assert daybreak("show --json").json["id"] == "p1"
    assert "What-if, not adopted" in daybreak("show --plan trial").out
    daybreak("approve --plan trial", 2)
    daybreak("adopt --plan trial")
    assert daybreak("approve --json").json["id"] == "trial"
    assert "what-if, operating" in daybreak("plans").out


def test_a_plan_that_stands_in_for_a_damaged_one_says_so(daybreak, store):
    store.save(handmade.plan("p2", created=handmade.START))
    next((store.folder / "plans" / "p2").glob("devices*")).write_bytes(b"torn")
    result = daybreak("show --json")
    assert result.json["id"] == "p1" and "p2" in result.err
    daybreak("show --plan p2", 1)
    assert "p2" in daybreak("approve", 1).err
    assert store.entry("p1").approval is None


def test_the_report_has_the_verdict_first_and_leaves_names_as_text(daybreak, store):
    store.save(handmade.plan("p2", created=handmade.START, battery="[/red]x[b]", name="[bold]A\x1b[2J"))
    text = daybreak("show").out
    assert text.startswith("Ready for the storm.\n")
    assert "[/red]x[b] It is low. Look." in text and "[bold]A?[2J" in text
    assert "Thu 10:00–12:00, 20% risk" in text and "€109" in text and "prices.csv (estimated)" in text


def test_state_comes_in_by_file_or_pipe_and_is_merged(daybreak, clinic):
    Path("now.json").write_text('{"energy_kwh": {"store": 28}}')
    daybreak("state now.json")
    assert re.search(r"store +28 kWh.*\nIslanded +yes", daybreak("state -", stdin='{"islanded": true}').out)
    assert daybreak("state --json").json["energy_kwh"] == {"store": 28}
    Path("now.json").write_text('{"energy_kwh": {"store": 2800}}')
    assert "now.json, energy_kwh.store" in daybreak("state now.json", 2).err


def test_actuals_are_read_in_the_sites_zone_and_compared(daybreak, store):
    assert "No whole step" in daybreak("actuals").out
    Path("meter.csv").write_text("time,load_kw\n2021-03-11 07:00,90\n2021-03-11 08:00,120\n")
    assert daybreak("actuals meter.csv --json").json == {"intervals": 2}
    rows = daybreak("actuals --json").json
    assert [(row["time"][11:], row["error"]) for row in rows] == [("06:00:00Z", -10), ("07:00:00Z", 20)]
    assert re.search(r"load_kw +2 +100 +105 +15\n", daybreak("actuals").out)


def test_users_and_tokens(daybreak, clinic, tmp_path):
    daybreak("user add olga --role operator", stdin="correct horse\n")
    token = daybreak("token add scada").out.strip()
    accounts = Accounts(tmp_path / "store")
    assert accounts.by_password("olga", "correct horse").role == "operator"
    assert accounts.by_token(token).role == "viewer"
    daybreak("token add scada", 2)
    assert [set(user) for user in daybreak("user list --json").json] == [{"name", "role", "created"}]
    daybreak("token remove scada")
    assert accounts.by_token(token) is None
    assert [act["action"] for act in daybreak("record --json").json] == ["removed token", "added token", "set user"]


@pytest.mark.parametrize(
    ("plan_start", "hours", "text", "expected"),
    [
        ("2021-03-11T06:00Z", 41, "14:30", "2021-03-11T13:30Z"),
        ("2021-03-11T06:00Z", 41, "3:00", "2021-03-12T02:00Z"),
        ("2021-03-11T06:00Z", 41, "2021-03-12T14:00", "2021-03-12T13:00Z"),
        ("2021-10-30T22:00Z", 25, "02:00", "2021-10-31T00:00Z"),
        ("2021-10-30T22:00Z", 25, "2021-10-31T02:00+01:00", "2021-10-31T01:00Z"),
        ("2021-10-30T22:00Z", 25, "23:00", "2021-10-31T22:00Z"),
        ("2021-03-27T23:00Z", 23, "02:30", None),
        ("2021-03-11T06:00Z", 8, "20:00", None),
        ("2021-03-11T06:00Z", 24, "25:00", None),
    ],
)
def test_a_drills_start_is_on_the_sites_clock(plan_start, hours, text, expected):
    summary = handmade.plan(start=plan_start, hours=hours).summary
    if expected:
        assert start_in(summary, text) == pd.Timestamp(expected)
    else:
        with pytest.raises(InputError, match="--start"):
            start_in(summary, text)
