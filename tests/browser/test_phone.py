"""A phone in a storm."""

from playwright.sync_api import expect

from dashboard.pages import PAGES
from engine.words import stamp
from tests.browser.driving import PHONE, assert_sound, drawn, follow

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
