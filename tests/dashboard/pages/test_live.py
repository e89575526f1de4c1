"""Banners, the live link and measured against planned."""

from engine.link.bridge import Bridge
from engine.site.state import State

LINK = """
[mqtt]
host = "127.0.0.1"
inputs = [
    { topic = "meter", quantity = "grid_kw", scale = 0.001 },
    { topic = "<b>contact</b>", quantity = "islanded" },
]
"""


def test_today_sets_what_was_measured_beside_the_plan(screen):
    assert "Measured against planned" not in screen.says("/")
    site = screen.service.site()
    screen.store.save_state(State(energy_kwh={site.batteries[0].name: 12}), "scada", site, screen.now)
    said = screen.says("/")
    assert "Measured against planned" in said and "Short 12 kWh" in said and "Less energy than planned" in said


def test_the_site_page_shows_the_links_health_and_last_values(screen):
    assert "no live link" in screen.says("/site?tab=link")
    with (screen.folder / "site.toml").open("a") as file:
        file.write(LINK)
    bridge = screen.service.live.bridge = Bridge(screen.service.site(), screen.store, lambda: screen.now)
    bridge.inbox.receive("meter", b"77000", False, screen.now)
    bridge.inbox.receive("<b>contact</b>", b"maybe", False, screen.now)
    said = screen.says("/site?tab=link")
    assert "Not connected" in said and "Grid import meter 77 kW" in said and "neither true_values" in said
    assert "77 kW" in screen.says("/").split("Measured against planned")[1]


def test_an_island_can_be_reported_by_form_with_a_broken_site_and_a_slip(screen):
    (screen.folder / "site.toml").write_text("name = ")
    assert "last good site" in screen.says("/site?tab=state")
    assert "island is recorded" in screen.send("report_state", {"islanded": "yes", "peak": "lots"})["error"]
    said = screen.says("/")
    assert "The site is islanded." in said and "Act now" in said


def test_a_generator_that_did_not_start_is_shown_until_someone_says_that_it_works(screen):
    name = screen.service.site().generators[0].name
    screen.store.devices.keep_stopped({name: screen.now})
    assert "Not counted on" in screen.says("/site") and "Devices in doubt" in screen.says("/site?tab=outages")
    screen.send("device_works", {"device": name})
    assert "Devices in doubt" not in screen.says("/site?tab=outages")
