"""Studies from start to result, in a real browser and through the real queue."""

import re

from playwright.sync_api import expect

from engine.words import money
from tests.browser.driving import TABLET, drawn, follow
from tests.browser.test_journeys import assert_sound, press
from tests.dashboard.village import BATTERY


def tab(page, name):
    link = page.get_by_role("navigation", name="Sections").get_by_role("link", name=name)
    link.click()
    expect(link).to_have_attribute("aria-current", "page")
    return drawn(page)


def test_stress_cancel_compare_sweep_and_rank(village, todays_village, visit):
    page = follow(visit(village), "Studies")
    expect(page.get_by_role("heading", name="Nothing has been run yet")).to_be_visible()
    days = page.get_by_role("spinbutton", name="Days")
    days.fill("1")
    press(page, "Run the stress test")
    expect(page.get_by_role("alert").filter(has_text="Days: A stress test has 2")).to_be_visible()

    days.fill("10000")
    press(page, "Run the stress test")
    expect(page.get_by_role("progressbar", name="Stress test")).to_be_visible()
    press(page, "Cancel")
    expect(page.get_by_role("heading", name="The study was cancelled")).to_be_visible()
    assert village.store.studies("stress") == []

    days.fill("10")
    press(page, "Run the stress test")
    expect(page.get_by_role("figure", name="Days by total cost")).to_be_visible()
    (study,) = village.store.studies("stress")
    mean = money(study.summary["plans"][0]["means"]["total_cost"]["mean"], "EUR")
    expect(page.get_by_role("heading", name=f"A day costs {mean} on average")).to_be_visible()
    assert_sound(drawn(page))

    page.set_viewport_size(TABLET)
    tab(page, "Compare methods")
    days.fill("10")
    press(page, "Compare them")
    expect(page.get_by_role("heading", name=re.compile(r"Against Hybrid \(hsro\).*Deterministic"))).to_be_visible()
    assert_sound(drawn(page))

    tab(page, "Sweep").get_by_role("combobox", name="Vary").select_option(label=f"{BATTERY}: capacity (kWh)")
    page.get_by_role("textbox", name="Values").fill("300, 600")
    press(page, "Run the sweep")
    expect(page.get_by_role("figure", name="Costs and indices")).to_contain_text(f"batteries.{BATTERY}.capacity_kwh")
    assert_sound(drawn(page))

    tab(page, "Worst case")
    press(page, "Rank the outages")
    expect(page.get_by_role("group", name="Contingency ranking")).to_contain_text("Critical unserved")
    assert_sound(drawn(page))
    assert village.store.operating().id == todays_village[1].id
