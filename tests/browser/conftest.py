import shutil
from contextlib import ExitStack

import pytest
from playwright.sync_api import expect

from engine.jobs.service import Service
from engine.store import Store
from tests.browser.driving import DESK, chromium, dashboard, drawn
from tests.dashboard.village import plan_village, this_hour, write_village

PATIENCE_MS = 180_000


@pytest.fixture(scope="module")
def browser():
    expect.set_options(timeout=PATIENCE_MS)
    with chromium() as browser:
        yield browser


@pytest.fixture(scope="session")
def todays_village(tmp_path_factory):
    start = this_hour()
    folder = write_village(tmp_path_factory.mktemp("village") / "site", start)
    return folder, plan_village(folder, start)


@pytest.fixture
def serve(tmp_path):
    """Serves a copy of a site, with a store that holds these plans. Gives the service, which has the `url`."""
    with ExitStack() as stack:

        def start(folder, *plans):
            service = Service(shutil.copytree(folder, tmp_path / "site"), Store(tmp_path / "store"))
            for plan in plans:
                service.store.save(plan)
            service.url = stack.enter_context(dashboard(service))
            return service

        yield start


@pytest.fixture
def village(serve, todays_village):
    return serve(*todays_village)


@pytest.fixture
def visit(browser, serve):
    """Opens an address in a new browser profile. Any console error or outside request then fails the test."""
    contexts, faults = [], []

    def open_page(service, path="/", **options):
        context = browser.new_context(**{"viewport": DESK, "base_url": service.url, **options})
        context.set_default_timeout(PATIENCE_MS)
        contexts.append(context)
        inside = (f"{service.url}/", "data:", "blob:")
        context.on("request", lambda request: request.url.startswith(inside) or faults.append(request.url))
        context.on("console", lambda message: message.type == "error" and faults.append(message.text))
        context.on("weberror", lambda error: faults.append(str(error.error)))
        page = context.new_page()
        page.goto(path)
        return drawn(page)

    yield open_page
    found = list(faults)
    for context in contexts:
        context.close()
    assert found == []
