"""100 readings a second through a real broker: `python -m tests.benchmarks.bench_link [SECONDS]`.

The service runs in this process, on the real clock, with an approved plan of a one-bus site.
"""

import sys
import tempfile
import time
from pathlib import Path

import psutil

from engine.jobs.service import Service
from engine.jobs.tasks import plan_now
from engine.site.loading import load_site
from engine.store import Store
from tests.dashboard.clinic import write_site
from tests.jobs.waiting import eventually
from tests.link.broker import Broker, peer_of

RATE = 100
LINK = """
[mqtt]
host = "127.0.0.1"
port = {port}
inputs = [
    {{ topic = "site", path = "soc", quantity = "soc_percent", device = "store" }},
    {{ topic = "site", path = "island", quantity = "islanded" }},
    {{ topic = "site", path = "number", quantity = "grid_kw", scale = 0.001 }},
]
"""


def size_bytes(folder):
    return sum(path.stat().st_size for path in folder.rglob("*") if path.is_file())


def main(seconds=60):
    with tempfile.TemporaryDirectory() as scratch, Broker(Path(scratch)) as broker, peer_of(broker) as peer:
        folder, store = write_site(Path(scratch) / "site"), Store(Path(scratch) / "store")
        with (folder / "site.toml").open("a") as file:
            file.write(LINK.format(port=broker.port))
        store.approve(plan_now(load_site(folder), store).id, "ann")
        peer.client.unsubscribe("#")
        service, process = Service(folder, store), psutil.Process()
        service.start()
        try:
            eventually(lambda: (health := service.live.health()) and health.published)
            peer.send("site", {"soc": 90, "island": False, "number": 0})
            eventually(lambda: store.status().watched_at)
            began, busy = time.monotonic(), time.process_time()
            for number in range(seconds * RATE + 1):
                time.sleep(max(began + number / RATE - time.monotonic(), 0))
                peer.client.publish("site", f'{{"soc": {90 + number % 7}, "island": false, "number": {number}}}')
                if number % (seconds * RATE // 6) == 0:
                    print(
                        f"{number:6} readings  {process.memory_info().rss / 2**20:6.1f} MB  "
                        f"record {size_bytes(store.folder / 'record')} B  store {size_bytes(store.folder)} B"
                    )
            sent = time.monotonic()
            eventually(lambda: round(service.live.health().inputs[2].value * 1000) == number)
            share = (time.process_time() - busy) / (time.monotonic() - began)
            print(f"The last was heard after {time.monotonic() - sent:.2f} s. With the sender: {share:.0%} of a core.")
        finally:
            service.stop()


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
