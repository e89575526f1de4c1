"""Real sockets and a real process, on loopback."""

import os
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import httpx
import psutil
import pytest

from dashboard.server.exposure import Exposure
from dashboard.server.running import listen, serving
from dashboard.server.web import create_server
from engine.errors import DaybreakError

ROOT = Path(__file__).parents[3]


def test_a_taken_port_is_named():
    with listen("127.0.0.1", 0) as first, pytest.raises(DaybreakError, match=r"is taken.*--port"):
        listen(*first.getsockname())


def test_the_port_is_free_again_after_serving(server):
    with serving(server) as url, httpx.Client(base_url=url, trust_env=False) as client:
        assert client.get("/login").status_code == 200
    listen("127.0.0.1", httpx.URL(url).port).close()


@pytest.mark.parametrize(("proxy", "status"), [("127.0.0.1", 303), (None, 429)])
def test_only_a_trusted_proxy_says_who_is_calling(context, accounts, proxy, status):
    server = create_server(context, Exposure(trusted_proxy=proxy))
    with serving(server) as url, httpx.Client(base_url=url, trust_env=False) as client:

        def attempt(claimed, password):
            form = {"name": "olga", "password": password}
            return client.post("/login", data=form, headers={"X-Forwarded-For": claimed}).status_code

        assert [attempt("192.0.2.1", "a guess") for _ in range(6)] == [401] * 5 + [429]
        assert attempt("192.0.2.2", "olga's password") == status


def test_the_procfile_plans_serves_and_stops_cleanly(context, store, tmp_path):
    """As written, but on loopback."""
    kind, _, command = (ROOT / "Procfile").read_text().strip().partition(": ")
    assert kind == "web" and "--host 0.0.0.0 " in command
    python, *arguments = shlex.split(command.replace("0.0.0.0", "127.0.0.1").replace("$PORT", "0"))
    assert python == "python"
    given = {"SITE": context.site_dir, "STORE": store.folder, "OPERATOR_PASSWORD": "from the host"}
    environment = os.environ | {f"DAYBREAK_{name}": str(value) for name, value in given.items()}
    log = tmp_path / "log"
    with (
        log.open("w") as stderr,
        subprocess.Popen(
            [sys.executable, *arguments], cwd=ROOT, env=environment, stdout=subprocess.PIPE, stderr=stderr, text=True
        ) as process,
    ):
        try:
            announced = process.stdout.readline()
            assert announced.startswith("Daybreak is at http://127.0.0.1:"), log.read_text()
            with httpx.Client(base_url=announced.split()[-1], trust_env=False, timeout=60) as client:
                deadline = time.monotonic() + 240
                while client.get("/health").status_code != 200:
                    assert time.monotonic() < deadline and not store.status().failure, log.read_text()
                    time.sleep(0.3)
                assert client.get("/api/v1/plans").status_code == 401
                client.post("/login", data={"name": "operator", "password": "from the host"})
                assert client.get("/api/v1/plans").json()["total"] == 1
            workers = psutil.Process(process.pid).children(recursive=True)
            process.send_signal(signal.SIGTERM)
            assert process.wait(60) == 0
        finally:
            process.kill()
    _, alive = psutil.wait_procs(workers, timeout=10)
    assert workers and not [worker for worker in alive if worker.status() != psutil.STATUS_ZOMBIE]
    assert "Traceback" not in log.read_text() and "from the host" not in log.read_text()


def test_the_server_starts_without_the_solvers_libraries():
    code = "import sys, dashboard.server.running; print(*sys.modules)"
    loaded = subprocess.run([sys.executable, "-c", code], cwd=ROOT, capture_output=True, text=True, check=True).stdout
    assert "dash" in loaded.split()
    assert not {"scipy", "pyomo", "highspy", "pvlib", "power_grid_model"} & set(loaded.split())
