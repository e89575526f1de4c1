"""Retakes the pictures in docs/images: the example, ten minutes after today's morning run.

    python -m tests.browser.screenshots [--store DIR] [--out DIR]

It makes the morning plan and a what-if, unless the store has them from an earlier run on the same day.
"""

import argparse
import io
import tempfile
from datetime import UTC, datetime, timedelta
from pathlib import Path

from PIL import Image

from dashboard.pages.drill_form import query_of
from dashboard.ui.view import address
from engine.assess.event import Event
from engine.jobs.service import Service
from engine.jobs.tasks import morning
from engine.jobs.timetable import run_time
from engine.paths import example_site_dir
from engine.site.loading import load_site
from engine.store import Store
from tests.browser.driving import chromium, dashboard, drawn

IMAGES = Path(__file__).resolve().parents[2] / "docs" / "images"
PATIENCE_MS = 900_000


def views(service):
    """By file name: the address, the picture's width and height, and the theme."""
    plan = service.store.load(now=service.now())
    start = plan.summary.windows[0].start if plan.summary.windows else plan.summary.start
    largest = max(plan.site.generators, key=lambda unit: unit.p_max_kw, default=None)
    event = Event(start=max(start, plan.summary.start), hours=10, without=(largest.name,) if largest else ())
    trials = [entry.id for entry in service.store.entries() if entry.kind == "what_if" and entry.parent == plan.id]
    trial = (
        trials[0] if trials else service.queue.result(service.what_if(plan.id, {"adjust.load_scale": 1.2}, "", "local"))
    )
    return {
        "today": ("/", 1280, 1730, "light"),
        "phone": ("/", 390, 844, "light"),
        "network": (address("/network", time=event.start.isoformat()), 1280, 760, "dark"),
        "dispatch": ("/dispatch", 1280, 860, "light"),
        "security": ("/security", 1280, 860, "light"),
        "drill": (address("/drills", **query_of(event)), 1280, 1930, "light"),
        "what-if": (address("/history", a=plan.id, b=trial), 1280, 828, "light"),
        "site": ("/site", 1280, 760, "light"),
    }


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--store", type=Path)
    parser.add_argument("--out", type=Path, default=IMAGES)
    options = parser.parse_args()
    options.out.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory() as scratch:
        site, store = example_site_dir(), Store(options.store or scratch)
        run_at = run_time(load_site(site).settings, datetime.now(UTC))
        morning(site, store, {}, run_at)
        service = Service(site, store, clock=lambda: run_at + timedelta(minutes=10))
        with dashboard(service) as url, chromium() as browser:
            page = browser.new_page(base_url=url)
            page.set_default_timeout(PATIENCE_MS)
            for name, (path, width, height, theme) in views(service).items():
                page.set_viewport_size({"width": width, "height": height})
                page.emulate_media(color_scheme=theme)
                page.goto(path)
                drawn(page).wait_for_timeout(1000)
                picture = Image.open(io.BytesIO(page.screenshot())).convert("RGB")
                picture.quantize(256, Image.Quantize.FASTOCTREE).save(options.out / f"{name}.png", optimize=True)
                print(options.out / f"{name}.png")


if __name__ == "__main__":
    main()
