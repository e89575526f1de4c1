"""The command's and the server's speed: --help, start-up with ten years of plans, and 20 readers during a solve.

python -m tests.benchmarks.bench_server [help] [start] [readers]
"""

import os
import statistics
import subprocess
import sys
import tempfile
import threading
import time
from collections import Counter
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from pathlib import Path

import httpx
import psutil

from engine.jobs.tasks import plan_now
from engine.site.loading import load_site
from engine.store import Store
from tests.benchmarks.bench_store import fill
from tests.dashboard.clinic import write_site

COMMAND = [sys.executable, "-m", "dashboard"]
PLANS = 3650
READERS = 20
PAUSE_SECONDS = 1.0
PAGES = ("/", "/network", "/dispatch", "/security", "/history")
ROUTES = ("/api/v1/plans", "/api/v1/plans/operating", "/api/v1/plans/operating/tables/devices", "/metrics")


@contextmanager
def server(*arguments):
    """The process, and a client for it, from the moment that it listens."""
    environment = {name: value for name, value in os.environ.items() if not name.startswith("DAYBREAK_")}
    line = [*COMMAND, "serve", "--port", "0", *map(str, arguments)]
    with subprocess.Popen(line, stdout=subprocess.PIPE, text=True, env=environment | {"DAYBREAK_LOG": "error"}) as run:
        try:
            with httpx.Client(base_url=run.stdout.readline().split()[-1], trust_env=False, timeout=120) as client:
                yield psutil.Process(run.pid), client
        finally:
            run.terminate()


def page_drawer(client):
    """A function that asks for a page as the browser does."""
    spec = next(one for one in client.get("/_dash-dependencies").json() if "page.children" in one["output"])
    names = (name.split(".") for name in spec["output"].strip(".").split("..."))
    outputs = [{"id": target, "property": part} for target, part in names]

    def draw(path):
        inputs = [spec["inputs"][0] | {"value": {"url": path, "browser": "benchmark"}}]
        return client.post(
            "/_dash-update-component", json={"output": spec["output"], "outputs": outputs, "inputs": inputs}
        )

    return draw


def timed(function, *arguments, **options):
    began = time.perf_counter()
    result = function(*arguments, **options)
    return time.perf_counter() - began, result


def bench_help(folder):
    runs = [timed(subprocess.run, [*COMMAND, "--help"], capture_output=True, check=True)[0] for _ in range(11)]
    print(f"--help: median {statistics.median(runs):.2f} s, best {min(runs):.2f} s")


def bench_start(folder):
    site, store = write_site(folder / "site"), Store(folder / "store")
    plan = plan_now(load_site(site), store)
    store.approve(plan.id, "operator")
    fill(store, plan, PLANS)
    for _ in range(3):
        began = time.perf_counter()
        with server("--site", site, "--store", store.folder) as (process, client):
            client.get("/health").raise_for_status()
            healthy, cpu = time.perf_counter() - began, sum(process.cpu_times()[:2])
            seconds, history = timed(page_drawer(client), "/history")
            assert plan.id in history.text
            assert client.get("/api/v1/plans").json()["total"] >= PLANS
            print(f"{PLANS} plans: /health passes after {healthy:.2f} s ({cpu:.2f} s of CPU); History {seconds:.2f} s")


def bench_readers(folder):
    with server("--store", folder / "example") as (_, client):
        while not (status := client.get("/api/v1/status").json())["healthy"] or status["planning"]:
            assert not status["runs"]["failure"], status["runs"]["failure"]
            time.sleep(1)
        draw, solved = page_drawer(client), threading.Event()
        visits = [(draw, path) for path in PAGES] + [(client.get, path) for path in ROUTES]

        def read(turn):
            found = []
            while not solved.wait(PAUSE_SECONDS):
                turn += 1
                try:
                    seconds, response = timed(*visits[turn % len(visits)])
                    found.append(
                        (
                            seconds,
                            "fault on the page" if "a fault in Daybreak" in response.text else response.status_code,
                        )
                    )
                except httpx.HTTPError as error:
                    found.append((0.0, type(error).__name__))
            return found

        began, run = time.perf_counter(), client.post("/api/v1/replans").json()
        with ThreadPoolExecutor(READERS) as pool:
            readers = pool.map(read, range(READERS))
            try:
                while run["status"] in ("queued", "running"):
                    time.sleep(0.5)
                    run = client.get(f"/api/v1/replans/{run['id']}").json()
            finally:
                solved.set()
        seconds, outcomes = zip(*(one for reader in readers for one in reader), strict=True)
        print(
            f"{READERS} readers during a re-plan ({run['status']}, {time.perf_counter() - began:.0f} s): "
            f"{dict(Counter(outcomes))}; median {statistics.median(seconds):.2f} s, "
            f"95% {statistics.quantiles(seconds, n=20)[-1]:.2f} s, slowest {max(seconds):.2f} s"
        )
        assert run["status"] == "done" and set(outcomes) == {200}


if __name__ == "__main__":
    benches = {"help": bench_help, "start": bench_start, "readers": bench_readers}
    print(f"Load average before: {psutil.getloadavg()[0]:.1f} on {os.cpu_count()} cores")
    for name in sys.argv[1:] or benches:
        with tempfile.TemporaryDirectory() as scratch:
            benches[name](Path(scratch))
