"""A dashboard on a free loopback port, and a Chromium that looks at it."""

import shutil
from contextlib import contextmanager

from axe_playwright_python.sync_playwright import Axe
from playwright.sync_api import sync_playwright

from dashboard.server.context import Context
from dashboard.server.running import serving
from dashboard.server.web import create_server

DESK, TABLET = {"width": 1280, "height": 800}, {"width": 820, "height": 1180}
PHONE = {"width": 390, "height": 844}
DRAWN = """() => document.querySelector("main h1") && !("busy" in document.body.dataset)
    && [...document.querySelectorAll(".chart")].every((chart) => chart.querySelector(".cartesianlayer .subplot"))"""


@contextmanager
def chromium():
    """The system's, else the one that `playwright install chromium` fetched."""
    with sync_playwright() as playwright:
        browser = playwright.chromium.launch(
            executable_path=shutil.which("chromium") or shutil.which("chromium-browser")
        )
        try:
            yield browser
        finally:
            browser.close()


@contextmanager
def dashboard(service):
    """Gives the address. The morning loop is not started."""
    try:
        with serving(create_server(Context(service))) as url:
            yield url
    finally:
        service.stop()


def drawn(page):
    """Waits until the page and all its charts are on screen."""
    page.wait_for_function(DRAWN)
    return page


def follow(page, name):
    page.get_by_role("navigation", name="Pages").get_by_role("link", name=name).click()
    return drawn(page)


def assert_sound(page):
    """No serious accessibility fault, nothing wider than the screen, and no name taken for markup."""
    violations = Axe().run(page, options={"resultTypes": ["violations"]}).response["violations"]
    grave = [(v["id"], v["nodes"][0]["html"]) for v in violations if v["impact"] in ("serious", "critical")]
    assert grave == [], page.url
    assert page.evaluate("document.documentElement.scrollWidth <= innerWidth"), page.url
    assert page.locator("u, s, i").count() == 0
