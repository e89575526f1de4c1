"""Memory over many runs: `python -m tests.benchmarks.bench_memory [RUNS]`.

Each run is a day of a one-bus site on a fake clock, with real workers: a morning plan, a what-if and a drill.
"""

import contextlib
import os
import sys
import tempfile
from datetime import timedelta
from pathlib import Path

import psutil

from engine.assess.event import Event
from engine.jobs.service import Service
from tests.jobs.world import open_world


def workers_mb():
    total = 0
    for child in psutil.Process().children():
        with contextlib.suppress(psutil.Error):
            total += child.memory_info().rss
    return total / 1e6


def main(runs=100):
    os.environ.pop("DAYBREAK_NOTIFY", None)
    with tempfile.TemporaryDirectory() as folder, open_world(Path(folder)) as world:
        store, peak_mb = world.store, 0.0
        service = Service(world.site, store, clock=lambda: world.now)
        service.start(schedule=False)
        print("runs  server MB  workers' peak MB  open files  threads")
        try:
            for run in range(1, runs + 1):
                service.loop.tick()
                plan = store.load(now=world.now)
                assert plan.summary.created == world.now, store.status().failure
                store.load(service.queue.result(service.what_if(plan.id, {"adjust.load_scale": 1.1}, "a", "a")))
                service.drill(plan.id, Event(start=plan.summary.start, hours=3))
                world.now += timedelta(days=1)
                peak_mb = max(peak_mb, workers_mb())
                if run == 1 or run % 10 == 0:
                    me = psutil.Process()
                    counts = f"{me.num_fds():11} {me.num_threads():8}"
                    print(f"{run:4} {me.memory_info().rss / 1e6:10.1f} {peak_mb:17.1f} {counts}", flush=True)
                    peak_mb = 0.0
        finally:
            service.stop()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
