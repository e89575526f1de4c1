"""Setting a site up and editing it, in a real browser."""

import json
from datetime import UTC, datetime, timedelta

import pytest
from playwright.sync_api import expect

from dashboard.cli.workspace import Workspace
from dashboard.server.accounts import Accounts
from dashboard.server.context import Context
from dashboard.server.running import serving
from dashboard.server.web import create_server
from engine.jobs.service import Service
from engine.paths import examples
from engine.site.loading import load_site
from tests.browser.driving import drawn
from tests.browser.test_journeys import assert_sound, open_menu, press, strip
from tests.dashboard.clinic import contents, write_site

BATTERIES = "# From the installer's list\nname,bus,capacity_kwh,power_kw,note\nstore,1,200,100,<i>by the door</i>\n"
PASTE = """(text) => {
    const clipboardData = new DataTransfer();
    clipboardData.setData("text/plain", text);
    document.activeElement.dispatchEvent(new ClipboardEvent("paste", { clipboardData, bubbles: true }));
}"""


def fill(page, **values):
    for name, value in values.items():
        page.locator(f"[name$='{name}']:visible").fill(value)


def heading(page, name):
    expect(page.get_by_role("heading", name=name)).to_be_visible()
    return drawn(page)


def cell(page, row, column):
    return page.locator(f".sheet[data-ready] [row-index='{row}'] [col-id='{column}']")


def type_in(page, row, column, text):
    cell(page, row, column).click()
    page.keyboard.press("Enter")
    cell(page, row, column).locator("input").fill(text)
    page.keyboard.press("Enter")


def stormy_days(path):
    """Gusts of 30 m/s for four hours, from twelve hours ahead."""
    start = datetime.now(UTC).replace(minute=0, second=0, microsecond=0)
    rows = (f"{start + timedelta(hours=h):%FT%H:%MZ},{30 if 12 <= h < 16 else 6},0,15\n" for h in range(96))
    path.write_text("time,gust_m_s,ghi_w_m2,temperature_c\n" + "".join(rows))
    return path


@pytest.fixture
def first_start(tmp_path, monkeypatch):
    """As `daybreak serve` in an empty folder, but on an example of one meter, whose own plan costs little."""
    monkeypatch.chdir(tmp_path)
    work = Workspace()
    context = Context(Service(examples()["clinic"], work.store), work.own_site_dir)
    with serving(create_server(context)) as context.url:
        yield context
        context.stop()


@pytest.fixture
def clinic(serve, tmp_path):
    folder = write_site(tmp_path / "original")
    (folder / "batteries.csv").write_text(BATTERIES)
    return serve(folder)


def test_from_a_first_start_to_an_approved_plan(first_start, visit, shared_data, tmp_path):
    page = visit(first_start, timezone_id="America/Los_Angeles")
    page.get_by_role("link", name="Set up my site").click()
    heading(page, "Where is your site?")
    fill(page, name="Hill Clinic", latitude="32.88", longitude="117.24", currency="usd")
    press(page, "Continue")
    expect(page.locator("[name=longitude]")).to_have_attribute("aria-invalid", "true")
    fill(page, longitude="-117.24")
    press(page, "Continue")

    heading(page, "How is it laid out?")
    fill(page, load_kw="300", critical_kw="150")
    press(page, "Continue")
    page.get_by_role("link", name="Add a battery").click()
    expect(page.locator("[name=min_soc]")).to_have_attribute("placeholder", "Default: 0.1")
    fill(page, capacity_kwh="1000", power_kw="300")
    page.get_by_label("Grid forming").select_option("yes")
    press(page, "Add it")
    press(page, "Continue")

    page.get_by_role("radio", name="A tariff from OpenEI").check()
    page.get_by_label("The tariff's file").set_input_files(tariff := shared_data / "real-sites/urdb/ladwp_a3.json")
    press(page, "Continue")
    heading(page, "The tariff, as it was read")
    press(page, "Continue")

    page.get_by_label("The meter's file").set_input_files(shared_data / "load/ucsd_GeiselLibrary_2019.csv")
    press(page, "Continue")
    heading(page, "The file leaves something open")
    page.get_by_label("Unit").fill("kW")
    press(page, "Read it again")
    heading(page, "The file, as it was read")
    expect(page.get_by_text("Critical load is 50% of the readings")).to_be_visible()
    assert_sound(page)
    fill(page, load_kw="650")
    press(page, "Use this file")
    expect(page.get_by_role("alert").filter(has_text="Say what this meter measures")).to_be_visible()
    page.get_by_role("radio", name="The load alone").check()
    press(page, "Use this file")

    page.get_by_role("radio", name="A file").check()
    page.get_by_label("The weather's file").set_input_files(stormy_days(tmp_path / "storm.csv"))
    press(page, "Continue")
    heading(page, "The file, as it was read")
    press(page, "Use this file")
    heading(page, "Is this your site?")
    assert not (tmp_path / "daybreak-site").exists()
    example = first_start.service
    example.start()  # only now, so that little is spent on the example's own plan
    press(page, "Make my site and its first plan")

    open_menu(strip(page).filter(has_not_text="Example data"), "Approve")
    press(page, "Approve this plan")
    expect(strip(page)).to_contain_text("Approved by local")

    restarted = Workspace()
    site, (entry,) = restarted.site, restarted.store.entries()
    assert (entry.site, entry.kind, entry.approval.who, entry.windows) == ("Hill Clinic", "morning", "local", 1)
    assert (site.settings.timezone, site.settings.currency) == ("America/Los_Angeles", "USD")
    assert (site.buses[0].load_kw, site.buses[0].critical_kw, site.batteries[0].grid_forming) == (650, 150, True)
    assert (site.settings.sources.load.unit, site.settings.sources.load.includes) == ("kW", ())
    assert json.loads(tariff.read_text())["items"][0]["name"] in site.settings.tariff.imported.name
    assert not example._thread.is_alive()


def test_a_table_is_pasted_into_reviewed_saved_and_undone(clinic, visit):
    page, file = visit(clinic, "/site?tab=tables&table=batteries"), clinic.site_folder / "batteries.csv"
    expect(cell(page, 0, "min_soc")).to_have_text("0.1")
    cell(page, 0, "name").click()
    page.evaluate(PASTE, "Power (kW)\tname\tcapacity_kwh\tColour\r\n50\tsecond\t80,5\tred\r\n100\tstore\t250\t\r\n")
    cell(page, 1, "name").click()  # what was left out stays on screen
    expect(page.locator("[col-id=bus]")).to_have_count(0)
    expect(page.get_by_text("Pasted 2 rows. Left out, as no one column here has that name: Colour.")).to_be_visible()
    page.get_by_role("navigation", name="Tables").get_by_role("link", name="Buses").click()
    cell(page, 0, "load_kw").click()
    page.keyboard.type("110")
    page.keyboard.press("Tab")
    page.keyboard.press("Tab")
    page.keyboard.type("40.5", delay=150)  # across the check of the first cell, and not ended by Enter
    press(page, "Review the changes")
    changes = heading(page, "Review the changes").locator(".differences li")
    expect(changes).to_contain_text(["was 100→now 110", "was 30→now 40.5", "was 200→now 250", "second"])
    assert file.read_text() == BATTERIES

    press(page, "Save the changes")
    heading(page, "Saved edits")
    site = load_site(clinic.site_folder)
    assert [(one.name, one.bus, one.capacity_kwh) for one in site.batteries] == [
        ("store", "1", 250),
        ("second", "1", 80.5),
    ]
    assert "# From the installer's list" in file.read_text() and "<i>by the door</i>" in file.read_text()
    assert page.evaluate("sessionStorage.sheets") == "{}"

    press(page, "Undo")
    press(page, "Undo it")
    expect(page.get_by_text("Undone", exact=True)).to_be_visible()
    assert file.read_text() == BATTERIES
    assert [act.action for act in clinic.store.record()] == ["undid an edit of the site", "edited the site"]


def test_a_bad_cell_is_refused_and_so_is_an_edit_over_someone_elses(clinic, visit):
    page, file = visit(clinic, "/site?tab=tables&table=batteries"), clinic.site_folder / "batteries.csv"
    type_in(page, 0, "min_soc", "20")
    expect(cell(page, 0, "min_soc")).to_contain_class("is-wrong")
    expect(page.get_by_role("list", name="Problems")).to_contain_text("row 1, Lowest charge: 20 is out of range")
    press(page, "Review the changes")
    expect(page.get_by_text("Nothing was saved")).to_be_visible()
    assert_sound(page)

    type_in(page, 0, "min_soc", "20%")
    press(page, "Review the changes")
    heading(page, "Review the changes")
    file.write_text(theirs := BATTERIES.replace("200", "300"))
    press(page, "Save the changes")
    expect(page.get_by_text("changed by someone else")).to_be_visible()
    page.get_by_role("link", name="Back").click()
    expect(cell(page, 0, "min_soc")).to_have_text("20%")
    press(page, "Discard my edits")
    expect(cell(page, 0, "capacity_kwh")).to_have_text("300")
    assert file.read_text() == theirs


def test_fuel_in_gallons_or_in_anothers_tank_is_not_shown_as_unlimited(clinic, visit):
    rows = ("name,bus,p_max_kw,cost_per_kwh,fuel_gallons,shares_tank_with", "a,1,50,1,90,", "b,1,50,1,,a")
    (clinic.site_folder / "generators.csv").write_text("\n".join((*rows, "gas,1,50,1,,")))
    page = visit(clinic, "/site?tab=tables&table=generators", viewport={"width": 2400, "height": 800})
    expect(cell(page, 2, "fuel_gallons")).to_have_text("unlimited")
    expect(cell(page, 2, "fuel_litres")).to_have_count(0)
    press(page, "All columns")
    grid = json.loads(page.locator("[data-sheet]").get_attribute("data-sheet"))["grid"]
    page.evaluate("id => dash_ag_grid.getApi(id).ensureColumnVisible('fuel_litres')", grid)
    expect(cell(page, 2, "fuel_litres")).to_have_text("unlimited")
    assert [cell(page, row, "fuel_litres").inner_text() for row in (0, 1)] == ["", ""]


def test_a_viewer_reads_the_tables_and_cannot_edit(clinic, visit):
    token = Accounts(clinic.store.folder).add_token("wall", "viewer")
    before = contents(clinic.site_folder)
    page = visit(clinic, "/site?tab=tables&table=batteries", extra_http_headers={"Authorization": f"Bearer {token}"})
    cell(page, 0, "capacity_kwh").dblclick()
    page.evaluate(PASTE, "1\t2")
    expect(page.get_by_text("Its energy when full")).to_be_visible()
    expect(cell(page, 0, "capacity_kwh")).to_have_text("200")
    assert page.locator(".sheet input:visible").count() == page.get_by_role("button", name="Review").count() == 0
    page.get_by_role("link", name="Settings").click()
    expect(page.get_by_label("Latitude")).to_be_disabled()
    assert page.request.post("/_site/check", data="{}").status == 403
    assert contents(clinic.site_folder) == before
