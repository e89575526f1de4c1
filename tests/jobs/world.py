"""A one-bus site whose prices and weather come from a loopback server, on a clock that the test moves."""

import threading
from contextlib import contextmanager
from http.server import BaseHTTPRequestHandler, HTTPServer

import pandas as pd

from engine.jobs.loop import Loop
from engine.store import Store

ZONE = "Europe/Amsterdam"
SITE = """name = "Clinic"
timezone = "Europe/Amsterdam"
latitude = 52.0
longitude = 5.0
[solver]
method = "deterministic"
threads = 1
[islanding]
survival_hours = 3
[schedule]
watch_minutes = 60
[sources]
retries = 0
prices = {{ url = "{address}/prices" }}
weather = {{ url = "{address}/weather" }}
"""
TABLES = {
    "buses": "bus,kv,load_kw,critical_kw\n1,0.4,100,30\n",
    "batteries": "name,bus,capacity_kwh,power_kw,grid_forming\nstore,1,200,50,true\n",
}


def local(text):
    return pd.Timestamp(text, tz=ZONE).tz_convert("UTC").to_pydatetime()


def stored_kwh(plan):
    """By the end of each step."""
    rows = plan.tables["devices"].query("device == 'store'")
    return pd.Series(rows["energy_kwh"].to_numpy(), rows["time"] + plan.forecast.step)


class World:
    def __init__(self, folder, address):
        self.address, self.site, self.store = address, folder / "site", Store(folder / "store")
        self.now = local("2021-03-11 06:00:01")
        self.storms, self.down, self.prices_out_at = [], set(), 13
        self.sent, self.posts, self.alerts = [], [], ""
        self.site.mkdir()
        (self.site / "site.toml").write_text(SITE.format(address=address))
        for name, text in TABLES.items():
            (self.site / f"{name}.csv").write_text(text)

    def loop(self, overrides=None, **options):
        """As a new process would make it, with nothing in memory."""
        options = {"clock": lambda: self.now, "send": self.send} | options
        return Loop(self.site, Store(self.store.folder), overrides, **options)

    def send(self, url, notice):
        self.sent.append(notice)
        return True

    def tick(self, loop, at=None):
        """The plans that this tick adds."""
        self.now = local(at) if at else self.now
        before = {entry.id for entry in self.store.entries()}
        loop.tick()
        return [self.store.load(entry.id) for entry in self.store.entries() if entry.id not in before]

    def feed(self, kind):
        if kind == "alerts":
            return f"start,end,event,severity\n2021-03-01T00:00:00Z,2021-03-01T01:00:00Z,Gale,severe\n{self.alerts}"
        here = pd.Timestamp(self.now).tz_convert(ZONE)
        days = 3 if kind == "weather" else 1 + (here.hour >= self.prices_out_at)
        first, last = (here.normalize() + pd.DateOffset(days=shift) for shift in (-2 * (kind == "prices"), days))
        times = pd.date_range(first, last, freq="h", inclusive="left")
        table = pd.DataFrame(index=pd.Index(times.tz_convert("UTC").strftime("%Y-%m-%dT%H:%M:%SZ"), name="time"))
        if kind == "prices":
            # The cheap hour moves from day to day, so the battery is at another level each morning.
            return table.assign(price_per_mwh=30 + 8 * ((times.hour + 5 * times.day) % 12)).to_csv()
        gusts = [30 if any(start <= time < end for start, end in self.storms) else 5 for time in times]
        return table.assign(gust_m_s=gusts, wind_m_s=4, ghi_w_m2=0, temperature_c=8).to_csv()


@contextmanager
def open_world(folder):
    class Handler(BaseHTTPRequestHandler):
        def do_GET(self):
            self.answer(world.feed(self.path[1:]).encode())

        def do_POST(self):
            body = self.rfile.read(int(self.headers["Content-Length"]))
            if self.path[1:] not in world.down:
                world.posts.append((self.path[1:], body))
            self.answer(b"")

        def answer(self, body):
            self.send_response(503 if self.path[1:] in world.down else 200)
            self.send_header("Content-Length", str(len(body)))
            self.end_headers()
            self.wfile.write(body)

        def log_message(self, *_):
            pass

    with HTTPServer(("127.0.0.1", 0), Handler) as server:
        world = World(folder, f"http://127.0.0.1:{server.server_port}")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        try:
            yield world
        finally:
            server.shutdown()
