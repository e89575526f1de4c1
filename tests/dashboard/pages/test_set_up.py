"""Set-up's other paths and the settings, without a browser. No loop runs here, so no feed is called."""

import base64
import json
from datetime import UTC, datetime

import pytest

from dashboard.app import perform
from dashboard.cli.workspace import Workspace
from dashboard.pages import draw, page_at
from dashboard.server.accounts import Accounts
from dashboard.server.context import Context
from dashboard.server.web import create_server
from dashboard.ui.view import View
from engine.jobs.service import Service
from engine.paths import example_site_dir
from engine.site.loading import load_site
from tests.dashboard.clinic import contents, write_site
from tests.dashboard.screens import FAULT, OPERATOR, VIEWER, Screen, filled, of_type, text

NOW = datetime(2026, 3, 11, 9, tzinfo=UTC)
PLACE = {"name": "../Mine", "timezone": "Europe/Amsterdam", "latitude": "52,3", "longitude": "4.8"}
METER = {"layout": "meter", "buses.meter.load_kw": "120", "buses.meter.critical_kw": "40"}
BILL = {"tariff": "bill", "tariff.price_per_mwh": "0.18"}
FEEDER = """mpc.version = '2'; mpc.baseMVA = 1;
mpc.bus = [1 3 0 0 0 0 1 1 0 11 1 1.1 0.9; 2 1 0.2 0.05 0 0 1 1 0 11 1 1.1 0.9];
mpc.gen = [1 0 0 10 -10 1 1 1 10 0];
mpc.branch = [1 2 0.01 0.01 0 0 0 0 0 0 1 -360 360];
"""
PERIODS = """
[[tariff.periods]] # evenings
start = "5:00 pm"
end = "21:00"
months = [1, 2]
price_per_mwh = 300 # since May

[[tariff.periods]]
days = "67"
price_per_mwh = 100
"""


def sent(name, content):
    return {"file_name": name, "file": base64.b64encode(content.encode()).decode()}


class SetUp:
    def __init__(self, store=None):
        self.work = Workspace(store=store)
        self.context = Context(Service(self.work.site_dir, self.work.store), self.work.own_site_dir)

    def send(self, step, fields=None):
        view = View(self.context, OPERATOR, "/setup", "one", NOW)
        return perform(view, f"setup_{step}", [list(pair) for pair in (fields or {}).items()])

    def says(self, url="/setup", user=OPERATOR):
        said = text(draw(page_at("/setup"), View(self.context, user, url, "one", NOW)))
        assert FAULT not in said and "cannot be shown" not in said, said
        return said

    def through(self, **steps):
        for step, fields in steps.items():
            self.says()
            assert "error" not in (reply := self.send(step, fields)), reply

    def finish(self):
        self.through(load={"source": "none"}, weather={"source": "feed"}, finish={})
        return load_site(self.context.site_dir)


@pytest.fixture
def set_up(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return SetUp()


def test_a_bill_in_kwh_and_a_tank_in_gallons(set_up, tmp_path):
    diesel = {"table": "generators", "name": "g", "p_max_kw": "50", "cost_per_kwh": "0.4", "fuel_litres": "90"}
    peak = {f"tariff.periods.1.{k}": v for k, v in {"price_per_mwh": "0.3", "start": "17:00", "end": "21:00"}.items()}
    set_up.through(
        place=PLACE, layout=METER, device=diesel | {"fuel_unit": "gallons"}, equipment={}, tariff=BILL | peak
    )
    assert "Change g" in set_up.says("/setup?step=equipment&add=generators&name=g")
    set_up.through(device=diesel | {"fuel_unit": "gallons", "replaces": "g", "p_max_kw": "60"})
    assert list(tmp_path.iterdir()) == []
    site = set_up.finish()
    assert set_up.context.site_dir == tmp_path / "daybreak-site" == set_up.context.store.folder.parent
    assert (site.settings.name, site.settings.latitude) == ("../Mine", 52.3)
    assert (site.settings.tariff.price_per_mwh, site.settings.tariff.periods[0].price_per_mwh) == (180, 300)
    assert [(one.p_max_kw, one.fuel_gallons, one.fuel_litres) for one in site.generators] == [(60, 90, None)]
    assert site.settings.sources.weather.feed == "open-meteo"
    assert "placeholder" not in (site.folder / "site.toml").read_text()
    assert "has its own site" in set_up.says() and "its own site" in set_up.send("finish")["error"]


def test_a_feeder_with_a_critical_bus(set_up):
    pv = {"table": "pv", "name": "roof", "bus": "2", "peak_kw": "30"}
    feeder = {"layout": "feeder", **sent("../../two.m", FEEDER)}
    set_up.through(place=PLACE, layout=feeder, device=pv, equipment={"critical": "2"}, tariff=BILL)
    site = set_up.finish()
    assert [(bus.load_kw, bus.critical_kw) for bus in site.buses] == [(0, 0), (200, 200)]
    assert site.pv[0].bus == "2" and len(list((site.folder / "uploads").iterdir())) == 1


@pytest.mark.parametrize(("example", "tariff", "price"), [("clinic", BILL, 180), ("village", {}, None)])
def test_a_copy_of_an_example_with_ones_own_prices(set_up, example, tariff, price):
    set_up.through(place=PLACE, layout={"layout": "example", "example": example}, equipment={}, tariff=tariff)
    settings = set_up.finish().settings
    assert (settings.tariff.price_per_mwh, settings.tariff.periods, settings.grid.demand_charge_per_kw) == (
        price,
        (),
        0,
    )


@pytest.mark.parametrize(
    ("step", "fields", "expected"),
    [
        ("place", PLACE | {"longitude": "-97"}, "Longitude (°): The sun there is 7 hours from"),
        ("place", PLACE | {"timezone": "Africa/Johannesburg"}, "Latitude (°): That is north of the equator"),
        ("place", PLACE | {"latitude": "52.3 S"}, "Latitude (°): That is south of the equator"),
        ("place", PLACE | {"timezone": "Australia/NSW", "longitude": "151° E"}, "Latitude (°): That is north of"),
        ("place", PLACE | {"latitude": "152"}, "Latitude (°): 152 is out of range"),
        ("layout", METER | {"buses.meter.critical_kw": "130"}, "Critical load (kW): It is part of the peak"),
        ("layout", {"layout": "example", "example": "../studies"}, "Example: Choose one"),
        ("layout", {"layout": "feeder", **sent("a.m", "hello")}, "neither a MATPOWER case"),
        ("device", {"table": "pv", "name": "grid", "peak_kw": "1"}, "Name: The name grid is kept"),
        ("tariff", BILL | {"tariff.price_per_mwh": "18"}, "looks like cents"),
        ("tariff", {"tariff": "urdb", **sent("t.json", "{}")}, "no OpenEI tariff"),
        ("finish", {}, "earlier steps"),
    ],
)
def test_a_bad_answer_is_refused_by_its_field_and_loses_nothing(set_up, step, fields, expected):
    set_up.through(place=PLACE, layout=METER, equipment={})
    error = set_up.send(step, fields)["error"]
    assert expected in error and "daybreak-" not in error
    assert "What does electricity cost?" in set_up.says()


def test_an_accepted_file_keeps_its_zone_until_the_place_changes(set_up):
    hours = "".join(f"2026-03-{11 + hour // 24} {hour % 24:02}:00,5\n" for hour in range(72))
    bill = BILL | {"grid.demand_charge_per_kw": "14"}
    steps = {"place": PLACE, "layout": METER, "equipment": {}, "tariff": bill, "load": {"source": "none"}}
    set_up.through(**steps, weather={"source": "file", **sent("w.csv", f"time,gust_m_s\n{hours}")})
    set_up.through(weather={})
    assert "14 EUR/kW" in set_up.says() and "Export price the energy price" in set_up.says()
    set_up.through(place=PLACE | {"timezone": "Europe/London", "longitude": "0.1 W"})
    assert "The file, as it was read" in set_up.says()
    set_up.through(weather={}, finish={})
    settings = load_site(set_up.context.site_dir).settings
    assert (settings.sources.weather.timezone, settings.longitude) == ("Europe/London", -0.1)


def test_weather_of_another_time_is_refused_before_the_first_plan(set_up):
    old = sent("old.csv", "time,gust_m_s\n2020-01-01T00:00Z,5\n2020-01-01T01:00Z,6\n")
    steps = {"place": PLACE, "layout": METER, "equipment": {}, "tariff": BILL, "load": {"source": "none"}}
    set_up.through(**steps, weather={"source": "file", **old})
    assert "It runs from 2020-01-01" in set_up.send("weather")["error"]


def test_accounts_and_sessions_go_along_and_the_same_command_finds_the_site(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    set_up = SetUp(store := tmp_path / "volume")
    set_up.work.accounts.set_user("olga", "operator", "olga's password")
    server = create_server(set_up.context, accounts=set_up.work.accounts)
    olga = server.test_client()
    olga.post("/login", data={"name": "olga", "password": "olga's password"})
    assert "Only an operator" in set_up.says(user=VIEWER)
    set_up.through(place=PLACE, layout=METER, equipment={}, tariff=BILL)
    set_up.finish()

    again = Workspace(store=store)
    assert again.site_dir == store / "daybreak-site" and again.store.folder == set_up.context.store.folder
    assert [account.name for account in Accounts(again.store.folder).all()] == ["olga"]
    assert olga.get("/api/v1/record").json[0]["action"] == "set up the site"
    assert server.test_client().get("/api/v1/record").status_code == 401
    again.accounts.remove("user", "olga")
    assert olga.get("/api/v1/record").status_code == 401
    assert Workspace(example_site_dir(), store).store.folder == store


@pytest.fixture
def clinic(tmp_path):
    folder = write_site(tmp_path / "site")
    (folder / "site.toml").write_text((folder / "site.toml").read_text().replace("\n[isl", f"{PERIODS}\n[isl"))
    return Screen(folder, tmp_path / "store", NOW)


def review(screen, **changes):
    form = dict(filled(screen.open("/site?tab=settings"), "review_settings"))
    return screen.send("review_settings", form | changes)


def saved(screen, reply):
    assert "message" in screen.send("save_edit", filled(screen.open(reply["url"]), "save_edit"))
    return load_site(screen.folder).settings


def test_settings_change_only_what_was_changed(clinic):
    assert review(clinic) == {"error": "Nothing has been changed."}
    assert "error" in review(clinic, **{"sources.load.file": "other.csv", "tariff.urdb": "other.json"})
    assert review(clinic, **{"tariff.vat": "21"})["error"].startswith("VAT (0–1): 21 is out of range")
    assert "looks like EUR per kWh" in clinic.says(review(clinic, **{"tariff.price_per_mwh": "0.18"})["url"])
    dropped = clinic.says(review(clinic, drop_period="1")["url"])
    assert "Tariff period 1 Removed" in dropped and "period 2" not in dropped
    changes = {"tariff.periods.1.price_per_mwh": "310", "tariff.periods.3.price_per_mwh": "50", "drop_period": "2"}
    reply = review(clinic, **changes, **{"islanding.survival_hours": "", "step_minutes": "30"})
    assert "Survival looks ahead (h) was 24 → now default (168)" in clinic.says(reply["url"])
    assert "no longer held" in clinic.says(reply["url"], browser="two")
    settings = saved(clinic, reply)
    assert [(one.price_per_mwh, len(one.months)) for one in settings.tariff.periods] == [(310, 2), (50, 12)]
    assert (settings.islanding.survival_hours, settings.step_minutes) == (168, 30)
    written = (clinic.folder / "site.toml").read_text()
    assert all(kept in written for kept in ("# evenings", "# since May", '"5:00 pm"', "# no reserve in calm weather"))


def test_an_upload_is_compared_settled_listed_and_undone(clinic):
    before = (clinic.folder / "site.toml").read_text()
    url = clinic.send(
        "upload", {"kind": "load", **sent("m.csv", "time,load_kw\n2026-03-10 00:00,25\n2026-03-10 01:00,25\n")}
    )["url"]
    assert "it would peak near 7.5 kW, not 30 kW" in clinic.says(url)
    clinic.send("accept_upload", filled(clinic.open(url), "accept_upload"))
    assert load_site(clinic.folder).settings.sources.load.timezone == "Europe/Amsterdam"
    assert "Source of load Time zone was Europe/Amsterdam" in clinic.says(
        review(clinic, timezone="Europe/Paris")["url"]
    )
    saved(clinic, clinic.send("undo_edit", filled(clinic.open("/site?tab=edits"), "undo_edit")))
    assert (clinic.folder / "site.toml").read_text() == before


def test_one_meter_is_offered_no_lines(clinic):
    hidden = [text(link) for link in of_type(clinic.open("/site?tab=tables"), "A") if getattr(link, "hidden", False)]
    assert hidden == ["Lines"] and "Bus" not in clinic.says("/site")


def test_an_openei_tariff_is_written_only_when_saved(clinic):
    hours = [[0] * 24] * 12
    tariff = {"name": "Flat", "energyratestructure": [[{"rate": 0.1}]]}
    tariff |= {"energyweekdayschedule": hours, "energyweekendschedule": hours}
    before = contents(clinic.folder)
    assert "no OpenEI tariff" in review(clinic, **sent("t.json", "{}"))["error"]
    reply = review(clinic, **sent("t.json", json.dumps(tariff)))
    assert "is in dollars, which are taken as EUR" in clinic.says(reply["url"]) and contents(clinic.folder) == before
    assert saved(clinic, reply).tariff.imported.periods[0].price_per_mwh == 100


def test_a_calibration_is_shown_before_it_is_saved(clinic):
    before = contents(clinic.folder)
    assert "nothing to fit" in clinic.send("calibrate", filled(clinic.open("/site?tab=rates"), "calibrate"))["error"]
    rows = "".join(f"2025-{month:02}-03 10:00,2025-{month:02}-03 19:00\n" for month in range(1, 13))
    log = base64.b64encode(f"start,end\n{rows}".encode()).decode()
    shown = clinic.send("calibrate", {"log_name": "log.csv", "log": log, "first": "2025-01-01", "last": "2025-12-31"})[
        "url"
    ]
    assert "Fitted to 12 outages in 1.0 years" in clinic.says(shown)
    reply = clinic.send("accept_calibration", filled(clinic.open(shown), "accept_calibration"))
    assert contents(clinic.folder) == before
    assert 4 < saved(clinic, reply).islanding.outages_per_year < 12
