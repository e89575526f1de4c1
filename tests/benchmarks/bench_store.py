"""Ten years of plans: `python -m tests.benchmarks.bench_store [PLANS]`.

Every plan is a copy of one real plan of the example site, with its own id and dates in the listing.
"""

import json
import os
import subprocess
import sys
import tempfile
import time
from datetime import timedelta
from pathlib import Path

from engine.jobs.tasks import plan_now
from engine.paths import example_site_dir
from engine.site.loading import load_site
from engine.store import Store
from engine.store.exports import FORMATS, download

MEASURE = """
import sys, time
def timed(what, work):
    wall, cpu = time.perf_counter(), time.process_time()
    result = work()
    print(f"{what:<44}{time.perf_counter() - wall:7.3f} s  ({time.process_time() - cpu:.3f} s of CPU)")
    return result
store = timed("Import the store and open it", lambda: __import__("engine.store").store.Store(sys.argv[1]))
print(len(timed("First listing in a new process", store.entries)), "plans")
timed("Later listing", store.entries)
timed("Find the operating plan", store.operating)
timed("Read the record", store.record)
"""


def fill(store, plan, count):
    """Hard links, so that the copies need no room."""
    original = store.folder / "plans" / plan.id
    manifest = json.loads((original / "manifest.json").read_text())
    for days in range(1, count):
        folder = original.with_name(f"copy-{days}")
        folder.mkdir()
        for name in manifest["sha256"]:
            os.link(original / name, folder / name)
        dates = {
            name: (getattr(plan.summary, name) - timedelta(days)).isoformat() for name in ("created", "start", "end")
        }
        entry = manifest["entry"] | dates | {"id": folder.name}
        (folder / "manifest.json").write_text(json.dumps(manifest | {"entry": entry}, indent=1))
    with (store.folder / "record" / "decisions.jsonl").open("a") as record:
        for days in range(1, count):
            act = {"time": plan.summary.created.isoformat(), "who": "operator", "action": "approved"}
            record.write(json.dumps(act | {"subject": f"copy-{days}"}) + "\n")


def main(count=3650):
    with tempfile.TemporaryDirectory() as folder:
        store = Store(folder)
        plan = plan_now(load_site(example_site_dir()), store)
        store.approve(plan.id, "operator")
        size = sum(path.stat().st_size for path in Path(folder, "plans", plan.id).iterdir())
        print(f"One plan of {plan.forecast.steps} steps: {size / 1e3:.0f} kB")
        for format in ("open", *FORMATS):
            started = time.process_time()
            download(store, plan.id, format) if format in FORMATS else Store(folder).load(plan.id)
            print(f"{format:<44}{time.process_time() - started:7.3f} s of CPU", flush=True)
        fill(store, plan, count)
        subprocess.run([sys.executable, "-c", MEASURE, folder], check=True)


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
