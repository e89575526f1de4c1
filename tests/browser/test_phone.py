"""A phone in a storm."""

from datetime import UTC, datetime

from playwright.sync_api import expect

from dashboard.pages import PAGES
from engine.site.state import State
from engine.words import stamp
from tests.browser.driving import PHONE, assert_sound, drawn, follow
from tests.dashboard.village import BATTERY, GENERATOR

CUT = """() => [...document.querySelectorAll(".chart .annotation-text")].filter((title) => {
    const [text, chart] = [title, title.closest(".chart")].map((node) => node.getBoundingClientRect());
    return text.left < chart.left - 1 || text.right > chart.right + 1;
}).map((title) => title.textContent)"""


def test_the_answers_are_on_the_first_screen_and_every_page_fits(village, todays_village, visit):
    page = visit(village, viewport=PHONE, has_touch=True)
    for part in (".verdict", ".tile.lead", ".strip summary.primary"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    for each in PAGES:
        assert_sound(follow(page, each.title))
        assert page.evaluate(CUT) == []

    follow(page, "Today").get_by_role("link", name="Drill an outage at").first.click()
    card = drawn(page).get_by_role("region", name="Play it through")
    card.get_by_role("button", name="Play").click()
    expect(card.get_by_role("button", name="Pause")).to_be_visible()
    expect(card).to_contain_text("When the grid is back")
    expect(card.get_by_role("button", name="Play")).to_be_visible()
    assert f"start={stamp(todays_village[1].summary.windows[0].start)}" in page.url.replace("%3A", ":")
    assert_sound(page)

    key = page.get_by_role("button", name="Load served")
    lines = page.get_by_role("figure", name="The drill, hour by hour").locator(".scatterlayer .trace")
    before = lines.count()
    key.click()
    expect(lines).to_have_count(before - 1)


def test_an_islands_notices_leave_the_first_screen_to_the_answers(village, todays_village, visit):
    plan, now = todays_village[1], datetime.now(UTC)
    village.store.approve(plan.id, "ann", now)
    village.store.save_state(State(islanded=True, energy_kwh={BATTERY: 0, GENERATOR: 0}), "ann", plan.site, now)
    page = visit(village, viewport=PHONE, has_touch=True)
    notices = page.get_by_role("region", name="Notices").locator(".banner")
    heights = [one.bounding_box()["height"] for one in notices.all()]
    assert len(heights) >= 2 and max(heights) < 40
    for part in (".verdict", ".tile.lead"):
        expect(page.locator(part)).to_be_in_viewport(ratio=1)
    assert_sound(page)
    short = notices.filter(has_text="The reserve is short")
    short.tap()
    assert short.locator("p").evaluate("text => text.scrollWidth <= text.clientWidth && text.clientHeight > 40")
