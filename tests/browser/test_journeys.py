"""What an operator does, in a real browser, against the real engine and its worker processes."""

import io
import json
import re
import zipfile
from datetime import UTC, datetime

from playwright.sync_api import expect

from dashboard.pages import PAGES
from engine.assess.drill import run_drill
from engine.assess.event import Event
from engine.assess.glance import glance
from engine.paths import example_site_dir
from engine.site.loading import load_site
from tests.browser.driving import TABLET, assert_sound, drawn, follow
from tests.dashboard.village import BATTERY, FAR_BUS, GENERATOR

# In one go, since a redraw replaces the element.
LAST_POINT = """bus => [...[...document.querySelectorAll("[data-clicks=diagram] .scatterlayer .trace")]
    .findLast(trace => trace.textContent.includes(bus)).querySelectorAll(".point")]
    .at(-1).getBoundingClientRect().toJSON()"""


def strip(page):
    return page.get_by_role("region", name="The plan on screen")


def press(page, name):
    page.get_by_role("button", name=name, exact=True).click()


def open_menu(within, name):
    within.locator("summary", has_text=name).click()


def test_morning_review(village, todays_village, visit):
    summary = todays_village[1].summary
    page = visit(village)
    expect(page.get_by_role("heading", level=1)).to_have_text(glance(todays_village[1])[0])
    expect(page.locator(".verdict")).to_contain_text(summary.verdict)
    expect(strip(page)).to_contain_text(re.compile(f"Operating plan.*{summary.id}.*Not approved.*Example data"))
    expect(page.get_by_role("region", name="What happens when")).to_contain_text("<s>Gale")
    assert_sound(page)

    follow(page, "Network")
    diagram = page.get_by_role("figure", name="One-line diagram")
    expect(diagram).to_contain_text(FAR_BUS)
    slider = page.get_by_role("slider", name="Time")
    slider.press("End")
    expect(page.get_by_role("heading", name=f"at {slider.get_attribute('aria-valuetext')}")).to_be_visible()
    box = drawn(page).evaluate(LAST_POINT, FAR_BUS)
    page.mouse.move(box["x"] + box["width"] / 2, box["y"] + box["height"] / 2)
    page.mouse.down()
    diagram.locator(".js-plotly-plot").evaluate("plot => Plotly.redraw(plot).then(() => Plotly.Fx.unhover(plot))")
    page.mouse.up()
    expect(page.get_by_role("region", name=f"Bus {FAR_BUS}")).to_be_visible()
    assert_sound(drawn(page))
    assert "time=" in page.url and "bus=" in page.url
    page.go_back()
    expect(page.get_by_role("region", name=f"Bus {FAR_BUS}")).to_have_count(0)

    follow(page, "Dispatch").get_by_role("navigation", name="Sections").get_by_role("link", name="Batteries").press(
        "Enter"
    )
    expect(page.get_by_role("heading", name=BATTERY)).to_be_visible()
    expect(page.get_by_role("link", name="Batteries")).to_be_focused()
    assert_sound(drawn(page))


def test_the_example_on_a_dark_tablet(serve, storm_plan, visit):
    page = visit(serve(example_site_dir(), storm_plan), viewport=TABLET, color_scheme="dark", has_touch=True)
    expect(page.get_by_role("heading", level=1)).to_have_text(glance(storm_plan)[0])
    expect(page.get_by_role("region", name="What happens when")).to_contain_text("Window")
    for each in PAGES:
        assert_sound(follow(page, each.title))
        expect(page).to_have_title(f"{each.title} · Daybreak")
    expect(page.locator("body")).to_have_css("background-color", "rgb(14, 19, 25)")
    press(page, "Light or dark")
    expect(page.locator("body")).to_have_css("background-color", "rgb(239, 242, 245)")


def test_a_drill_is_run_saved_and_run_again(village, todays_village, visit):
    plan = todays_village[1]
    page = visit(village, "/drills")
    page.get_by_label("For (hours)").fill("6")
    page.get_by_role("checkbox", name=GENERATOR).check()
    open_menu(page, "Lines to open")
    page.get_by_role("checkbox", name="c (<s>Mill to bus <i>far)", exact=True).check()
    press(page, "Run the drill")
    event = Event(start=plan.summary.windows[0].start, hours=6, without=(GENERATOR,), open_lines=("c",))
    verdict = page.get_by_text(run_drill(plan, event).summary.verdict)
    expect(verdict).to_be_visible()
    expect(strip(page)).to_contain_text("Drill: not the operating plan")
    expect(page.get_by_role("region", name="Who goes dark, and when")).to_contain_text(FAR_BUS)
    assert_sound(drawn(page))

    page.get_by_label("Name", exact=True).fill("<b>Gale drill")
    press(page, "Save this drill")
    expect(page.get_by_role("link", name="<b>Gale drill")).to_be_visible()
    assert village.store.drills() == {"<b>Gale drill": event}
    follow(page, "Drills")
    expect(verdict).to_have_count(0)
    page.get_by_role("link", name="<b>Gale drill").click()
    expect(verdict).to_be_visible()


def test_what_ifs_are_cancelled_kept_apart_and_adopted(village, todays_village, visit):
    first, second = visit(village, "/what-if"), visit(village, "/what-if")
    # With the worker held up, the what-if cannot finish before it is cancelled.
    blocker = village.queue.submit("time:sleep", 600, owner="test", lane="what_if")
    first.get_by_label("Load (%)").fill("150")
    press(first, "Run the what-if")
    expect(first.get_by_role("progressbar")).to_be_visible()
    press(first, "Cancel")
    expect(first.get_by_role("heading", name="The what-if was cancelled")).to_be_visible()
    assert len(village.store.entries()) == 1

    press(first, "Run the what-if")
    second.get_by_label("Prices (%)").fill("300")
    press(second, "Run the what-if")
    expect(second.get_by_role("progressbar")).to_have_count(1)
    village.queue.cancel(blocker.id, "test")
    for page, own, other in ((first, "Load scale", "Price scale"), (second, "Price scale", "Load scale")):
        expect(page.get_by_role("link", name="Open it in full")).to_be_visible()
        expect(strip(page)).to_contain_text("What-if: not the operating plan")
        changed = page.get_by_role("region", name="Assumptions that differ").inner_text()
        assert own in changed and other not in changed
    assert_sound(drawn(first))
    second.goto(first.url)
    expect(second.get_by_role("heading", name="not yours to follow")).to_be_visible()
    assert village.store.operating().id == todays_village[1].id

    open_menu(first, "Adopt")
    press(first, "Adopt this what-if")
    expect(strip(first)).to_contain_text(re.compile("Operating plan.*Adopted what-if.*Not approved"))
    assert village.store.load().site.settings.adjust.load_scale == 1.5


def test_approve_and_export(village, todays_village, visit):
    page = visit(village, "/history")
    open_menu(strip(page), "Export")
    expect(page.get_by_role("link", name="OCPP")).to_have_count(0)
    open_menu(strip(page), "Approve")
    assert_sound(page)
    press(page, "Approve this plan")
    expect(strip(page)).to_contain_text("Approved by local")

    open_menu(strip(page), "Export")
    expect(page.get_by_role("link", name="OCPP")).to_be_visible()
    with page.expect_download() as download:
        page.get_by_role("link", name="CSV").click()
    archive = zipfile.ZipFile(io.BytesIO(download.value.path().read_bytes()))
    summary = json.loads(archive.read(next(name for name in archive.namelist() if name.endswith("summary.json"))))
    assert (summary["id"], summary["approved"]) == (todays_village[1].id, True)
    page.get_by_role("link", name="Record").click()
    expect(page.get_by_role("row", name=re.compile(f"local Approved {summary['id']}"))).to_be_visible()


def test_an_upload_is_previewed_then_accepted(village, visit):
    page = visit(village, "/site?tab=sources")
    page.get_by_label("What it holds").select_option("Load")
    content = "Zeit;Last (MW)\n13.04.2021 00:00;0,2\n13.04.2021 01:00;0,25\n13.04.2021 02:00;0,21\n"
    page.get_by_label("File", exact=True).set_input_files(
        {"name": "<i>.csv", "mimeType": "text/csv", "buffer": content.encode()}
    )
    press(page, "Show how it is read")
    expect(page.get_by_role("region", name="Load in <i>.csv")).to_contain_text(
        re.compile("MW.*Europe/Amsterdam.*60 min")
    )
    assert_sound(drawn(page))
    assert not load_site(village.site_folder).settings.sources.load.is_set
    press(page, "Accept this file")
    expect(page.get_by_role("row", name=re.compile(r"^Load .*\.csv just now"))).to_be_visible()
    assert (village.site_folder / load_site(village.site_folder).settings.sources.load.file).read_text() == content


def test_an_empty_store_then_a_failed_run_then_a_plan(serve, todays_village, visit):
    service = serve(todays_village[0])
    for table in ("lines", "generators", "batteries", "springs", "pv", "lots", "vehicles"):
        (service.site_folder / f"{table}.csv").unlink()
    buses = service.site_folder / "buses.csv"
    buses.write_text("bus,kv,load_kw\n1,0.4,plenty\n")
    page = visit(service)
    expect(page.get_by_role("heading", name="There is no plan yet")).to_be_visible()
    notices = page.get_by_role("region", name="Notices")
    press(page, "Plan now")
    expect(notices).to_contain_text(re.compile("The re-plan failed.*buses.csv, row 2"))
    assert_sound(page)

    buses.write_text("bus,kv,load_kw\n1,0.4,100\n")
    press(page, "Try again now")
    expect(strip(page)).to_contain_text("Operating plan")
    expect(notices).to_have_count(0)

    service.store.set_status(failure="The price feed gave no answer.", failed_at=datetime.now(UTC), failures=1)
    expect(notices).to_contain_text(re.compile("The last run failed.*price feed.*last good plan stays", re.DOTALL))
    expect(strip(page)).to_contain_text("Old plan")
    expect(page.get_by_role("heading", level=1)).to_have_text(glance(service.store.load())[0])
