"""How long a page takes from the click until its last chart is drawn, in Chromium on the same machine.

    python -m tests.benchmarks.bench_pages [--store DIR] [--site DIR] [--repeats N]

Without a store the example is planned first. A store is copied, not changed.
"""

import argparse
import shutil
import tempfile
from datetime import timedelta
from pathlib import Path
from statistics import median

from dashboard.pages import PAGES
from dashboard.ui.view import address
from engine.jobs.service import Service
from engine.jobs.tasks import plan_now
from engine.paths import example_site_dir
from engine.store import Store
from engine.words import stamp
from tests.browser.driving import DESK, DRAWN, chromium, dashboard, drawn

# Timed in the browser, to the frame after the last chart, so that the driver's own delays do not count.
TIMED = f"""async (url) => {{
    const frame = () => new Promise(requestAnimationFrame), ready = {DRAWN};
    const link = Object.assign(document.createElement("a"), {{ href: url }});
    document.body.append(link);
    const began = performance.now();
    link.click();
    link.remove();
    do await frame(); while (!ready());
    await frame();
    const calls = performance.getEntriesByType("resource").filter((call) => call.startTime >= began);
    performance.clearResourceTimings();
    return [(performance.now() - began) / 1000, Math.max(...calls.map((call) => call.duration)) / 1000];
}}"""


def report(name, timings):
    whole, server = zip(*timings, strict=True)
    print(f"{name:<34} {median(whole):6.2f} {max(whole):7.2f} {median(server):7.2f}", flush=True)


def timed(page, url):
    result = page.evaluate(TIMED, url)
    if page.locator("main .icon-warning + h1, main .icon-critical + h1").count():
        raise SystemExit(f"{url}: {page.locator('main').inner_text()}")
    return result


def measure(page, service, repeats):
    plan = service.store.load()
    page.goto("/")
    print(f"First load, with every script: {drawn(page).evaluate('performance.now()') / 1000:.2f} s")
    print(f"{'Seconds':<34} {'median':>6} {'slowest':>7} {'server':>7}")
    for each in PAGES:
        report(each.title, [timed(page, each.path) for _ in range(repeats)])
    report("Dispatch, vehicles", [timed(page, "/dispatch?tab=vehicles") for _ in range(repeats)])

    # Each starts at another hour, since a drill's answer is kept.
    first = max(plan.summary.windows[0].start, plan.summary.start) if plan.summary.windows else plan.summary.start
    starts = [stamp(first + timedelta(hours=hour)) for hour in range(repeats + 1)]
    drills = [timed(page, address("/drills", start=start, hours=5)) for start in starts]
    report("The first drill of 5 h", drills[:1])
    report("A drill of 5 h, solved and drawn", drills[1:])

    def solving():
        return not service.queue.get(job.id, "").finished

    job, timings = service.what_if(plan.id, {"adjust.load_scale": 1.1}, "", "benchmark"), []
    while solving() and len(timings) < 3 * repeats:
        timings.append(timed(page, PAGES[len(timings) % 3].path))
    report("Pages while a plan is solved", timings)


def main():
    parser = argparse.ArgumentParser(description=__doc__, formatter_class=argparse.RawTextHelpFormatter)
    parser.add_argument("--store", type=Path)
    parser.add_argument("--site", type=Path, default=example_site_dir())
    parser.add_argument("--repeats", type=int, default=5)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch:
        folder = Path(scratch) / "store"
        service = Service(options.site, Store(shutil.copytree(options.store, folder) if options.store else folder))
        if not options.store:
            plan_now(service.site(), service.store)
        service.start(schedule=False)
        # Nothing is timed until the workers have started, as they have on a server that is up.
        for lane in ("what_if", "drill"):
            service.queue.result(service.queue.submit("os:getpid", owner="", lane=lane))
        with dashboard(service) as url, chromium() as browser:
            page = browser.new_page(base_url=url, viewport=DESK)
            page.set_default_timeout(300_000)
            measure(page, service, options.repeats)


if __name__ == "__main__":
    main()
