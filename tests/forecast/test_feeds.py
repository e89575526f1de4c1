"""Every request here goes to a server on the loopback interface that the test itself starts."""

import gzip
import json
import logging
import threading
import traceback
from http.server import BaseHTTPRequestHandler, ThreadingHTTPServer
from urllib.parse import parse_qsl, urlsplit

import pandas as pd
import pytest

from engine.errors import DaybreakError, InputError
from engine.forecast.build import check_sources, make_forecast, source_health
from engine.forecast.feeds import fetch
from engine.forecast.feeds.services import addresses, ensemble_address
from engine.forecast.horizon import horizon
from tests.forecast.builders import DAY, ZONE, codes, finding, note, small_site, utc

TOKEN = "s3cret/token+0123456789"
NOW = utc("2021-03-11 05:00")


def weather_reply(gust=12.0, start="2021-03-11"):
    times = pd.date_range(start, periods=96, freq="h", tz="UTC").as_unit("s").asi8.tolist()
    units = {"time": "unixtime", "wind_gusts_10m": "m/s"}
    hourly = {"time": times, "wind_gusts_10m": [gust] * 96}
    return json.dumps({"utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": units, "hourly": hourly}).encode()


class Handler(BaseHTTPRequestHandler):
    def do_GET(self):
        server = self.server
        server.requests.append(self)
        reply = server.replies.pop(0) if len(server.replies) > 1 else server.replies[0]
        if callable(reply) and (reply := reply(self)) is None:
            return
        status, body, headers = (200, reply, {}) if isinstance(reply, bytes) else reply
        self.send_response(status)
        for name, value in ({"Content-Length": len(body)} | headers).items():
            self.send_header(name, value)
        self.end_headers()
        self.wfile.write(body)

    @property
    def query(self):
        return dict(parse_qsl(urlsplit(self.path).query))

    def log_message(self, *_):
        pass


def hang(request):
    request.server.done.wait(10)


def trickle(request):
    request.wfile.write(b"HTTP/1.0 200 OK\r\n\r\n")
    while not request.server.done.wait(0.02):
        request.wfile.write(b" ")


@pytest.fixture
def server(monkeypatch):
    server = ThreadingHTTPServer(("127.0.0.1", 0), Handler)
    server.requests, server.replies, server.waits, server.done = [], [], [], threading.Event()
    server.url = f"http://127.0.0.1:{server.server_port}/data"
    server.handle_error = lambda *_: None
    monkeypatch.setattr(fetch, "sleep", server.waits.append)
    monkeypatch.setenv("no_proxy", "*")
    monkeypatch.delenv("DAYBREAK_OPEN_METEO_KEY", raising=False)
    threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
    yield server
    server.done.set()
    server.shutdown()
    server.server_close()


def weather_site(server, **options):
    return small_site(sources={"weather": {"feed": "open-meteo", "url": server.url}, **options})


def test_open_meteo(server, shared_data):
    server.replies = [(shared_data / "weather/open_meteo_json/inky_melbourne.json").read_bytes()]
    raw = json.loads(server.replies[0])["hourly"]
    start = utc(raw["time"][3])
    forecast = make_forecast(weather_site(server), now=start)
    # A gust is stamped at its hour's end, and this reply is in km/h.
    assert forecast.series["gust_m_s"].iloc[0] == pytest.approx(raw["wind_gusts_10m"][4] / 3.6, abs=0.01)
    query = server.requests[0].query
    assert (query["latitude"], query["timezone"], query["wind_speed_unit"]) == ("52.3180", "GMT", "ms")
    assert utc(query["start_date"]) <= start
    assert utc(query["end_date"]) + pd.Timedelta(hours=23) >= forecast.times[-1] + forecast.step
    assert (note(forecast, "weather").status, note(forecast, "weather").as_of) == ("ok", start)
    assert "Open-Meteo.com" in note(forecast, "weather").attribution


@pytest.mark.parametrize(
    ("now", "day", "last"),
    [
        ("2021-03-11T05:00Z", "2021-03-11", "2021-03-26"),
        ("2021-03-11T05:00Z", "2021-03-25", "2021-03-26"),
        # It may still be the 10th by the service's clock.
        ("2021-03-11T00:02Z", "2021-03-11", "2021-03-25"),
        # That day ends at 23:00 UTC. The last gust of 14 more days is stamped 15 March 23:00, and an hour is to spare.
        ("2021-03-11T05:00Z", "2021-03-01", "2021-03-16"),
    ],
)
def test_open_meteo_is_asked_for_the_later_days_but_never_past_its_sixteenth(now, day, last):
    settings = small_site(sources={"weather": {"feed": "open-meteo"}}).settings
    (url,) = addresses("weather", settings, horizon(ZONE, 60, day), pd.Timestamp(now))
    assert f"end_date={last}" in url


def test_a_customer_key_chooses_the_customer_host(monkeypatch):
    monkeypatch.setenv("DAYBREAK_OPEN_METEO_KEY", "customer-key-1")
    settings = small_site(sources={"weather": {"feed": "open-meteo"}}).settings
    (url,) = addresses("weather", settings, horizon(ZONE, 60, DAY))
    assert (urlsplit(url).hostname, url.split("&")[-1]) == ("customer-api.open-meteo.com", "apikey=customer-key-1")


def test_nws(server, shared_data):
    reply = json.loads((shared_data / "weather/nws/alerts_active_zone.json").read_bytes())
    alert = reply["features"][0]["properties"]
    alert["event"] = "High Wind Warning"
    server.replies = [json.dumps(reply).encode(), json.dumps(reply | {"features": []}).encode()]
    site = small_site(sources={"alerts": {"feed": "nws", "url": server.url}, "contact": "ops@example.org"})
    forecast, quiet = (make_forecast(site, now=pd.Timestamp(alert["onset"])) for _ in range(2))
    assert forecast.alerts[["start", "end"]].values.tolist() == [[pd.Timestamp(alert[k]) for k in ("onset", "ends")]]
    assert server.requests[0].headers["User-Agent"] == "Daybreak (ops@example.org)"
    assert server.requests[0].query == {"point": "52.3180,4.7900", "status": "actual"}
    assert (len(quiet.alerts), note(quiet, "alerts").status) == (0, "ok")


def test_entsoe(server, shared_data, monkeypatch):
    text = (shared_data / "prices/entsoe_xml/BE_60M.xml").read_text()
    start, price = (text.split(f"<{tag}>")[1].split("<")[0] for tag in ("start", "price.amount"))
    server.replies = [text.encode()]
    monkeypatch.setenv("DAYBREAK_ENTSOE_TOKEN", TOKEN)
    site = small_site(sources={"prices": {"feed": "entsoe", "zone": "BE", "url": server.url}})
    forecast = make_forecast(site, now=pd.Timestamp(start))
    assert forecast.series["price_per_mwh"].iloc[0] == float(price)
    query = server.requests[0].query
    assert (query["securityToken"], query["documentType"], query["in_Domain"]) == (TOKEN, "A44", "10YBE----------2")
    assert utc(query["periodEnd"]) == forecast.times[-1] + forecast.step

    server.replies = [
        b"<Acknowledgement_MarketDocument><Reason><code>999</code><text>No matching data found</text></Reason>"
        b"</Acknowledgement_MarketDocument>"
    ]
    assert "No matching data" in finding(make_forecast(site, now=NOW), "prices_feed_failed").cause


def test_energy_charts(server, shared_data):
    server.replies = [(shared_data / "prices/other/energycharts.json").read_bytes()]
    raw = json.loads(server.replies[0])
    site = small_site(sources={"prices": {"feed": "energy-charts", "zone": "DE-LU", "url": server.url}})
    forecast = make_forecast(site, now=pd.Timestamp(raw["unix_seconds"][0], unit="s", tz="UTC"))
    assert list(forecast.series["price_per_mwh"][:5]) == raw["price"][:5]
    assert server.requests[0].query["bzn"] == "DE-LU"


def test_nyiso_joins_its_days_and_estimates_the_one_not_yet_published(server, shared_data):
    today = (shared_data / "prices/nyiso/20171105damlbmp_zone.csv").read_bytes()
    before = (shared_data / "prices/nyiso/20170720damlbmp_zone.csv").read_bytes().replace(b"07/20/", b"11/04/")
    days = {"/data/20171104damlbmp_zone.csv": before, "/data/20171105damlbmp_zone.csv": today}
    server.replies = [lambda request: days.get(request.path, (404, b"", {}))]
    sources = {"prices": {"feed": "nyiso", "zone": "N.Y.C.", "url": server.url}}
    site = small_site(timezone="America/New_York", currency="USD", sources=sources)
    series = make_forecast(site, now=utc("2017-11-05 04:00")).series
    raw = [float(line.split(b",")[3]) for line in today.splitlines() if b"N.Y.C." in line]
    assert list(series["price_per_mwh"][:25]) == raw
    assert list(series["price_estimated"]) == [False] * 25 + [True] * 48


FAILURES = {
    "hang": (hang, 3, "within 0.2 s"),
    "trickle": (trickle, 3, "within 0.2 s"),
    "dropped": (lambda request: None, 3, "request failed"),
    "cut short": ((200, b"{", {"Content-Length": 999}), 3, "request failed"),
    "429": ((429, b"", {}), 3, "429"),
    "429 for an hour": ((429, b"", {"Retry-After": 3600}), 1, "429"),
    "503": ((503, b"", {}), 3, "503"),
    "401": ((401, b"", {}), 1, "401"),
    "error with 200": (b'{"error": true, "reason": "Out of order"}', 1, "refused"),
    "web page": (b"<html><body>Sign in</body></html>", 1, "refused"),
    "empty": (b"", 1, "refused"),
    "only nulls": (weather_reply(None), 1, "refused"),
    "last week": (weather_reply(start="2021-03-04"), 1, "It runs from"),
    "too large": ((200, gzip.compress(b" " * 2**21), {"Content-Encoding": "gzip"}), 1, "larger than 1 MiB"),
    "redirect loop": ((302, b"", {"Location": "/data"}), 4, "too often"),
    "redirect away": (
        lambda request: (302, b"", {"Location": f"http://localhost:{request.server.server_port}/"}),
        1,
        "another host",
    ),
}


@pytest.mark.parametrize("failure", FAILURES)
def test_a_failure_falls_back_on_the_last_good_reply_with_its_age(server, tmp_path, monkeypatch, failure):
    reply, attempts, words = FAILURES[failure]
    monkeypatch.setattr(fetch, "MAX_REPLY_BYTES", 2**20)
    server.replies = [weather_reply(), reply]
    make_forecast(weather_site(server), now=NOW, cache=tmp_path)
    site = weather_site(server, timeout_seconds=0.2 if "within" in words else 30)
    later = NOW + pd.Timedelta(hours=7)
    forecast = make_forecast(site, now=later, cache=tmp_path)
    assert (forecast.series["gust_m_s"] == 12).all()
    assert (note(forecast, "weather").status, note(forecast, "weather").as_of) == ("stale", NOW)
    assert words in finding(forecast, "weather_feed_failed").cause
    assert "7 h old" in finding(forecast, "weather_feed_failed").cause
    # On a busy machine an attempt may time out before the server has seen it.
    assert (len(server.waits) + 1 if "within" in words else len(server.requests) - 1) == attempts
    health = source_health(site, now=later, cache=tmp_path)[2]
    assert (health.status, health.as_of, words in health.detail) == ("stale", NOW, True)


def test_a_retry_waits_as_asked_and_a_recovery_clears_the_failure(server, tmp_path):
    server.replies = [(400, b"", {}), (503, b"", {}), (429, b"", {"Retry-After": 5}), weather_reply()]
    site = weather_site(server)
    failed = make_forecast(site, now=NOW, cache=tmp_path)
    assert failed.series["gust_m_s"].isna().all()
    assert {"weather_feed_failed", "weather_missing"} <= codes(failed)
    assert note(make_forecast(site, now=NOW, cache=tmp_path), "weather").status == "ok"
    assert server.waits == [1, 5]
    assert source_health(site, now=NOW, cache=tmp_path)[2].status == "ok"


def test_a_plan_for_another_date_does_not_displace_todays_reply(server, tmp_path):
    server.replies = [weather_reply(), weather_reply(30, "2020-01-01"), (400, b"", {})]
    site = weather_site(server)
    make_forecast(site, now=NOW, cache=tmp_path)
    make_forecast(site, "2020-01-02", now=NOW + pd.Timedelta(minutes=1), cache=tmp_path)
    assert make_forecast(site, now=NOW, cache=tmp_path).series["gust_m_s"].max() == 12


def test_the_cache_is_bounded_and_may_be_damaged_or_unwritable(server, tmp_path):
    site = weather_site(server)
    for day in pd.date_range(NOW, periods=10):
        server.replies = [weather_reply(start=f"{day:%F}")]
        make_forecast(site, now=day, cache=tmp_path)
    replies = list(tmp_path.rglob("*.reply"))
    assert len(replies) == 8
    assert note(make_forecast(site, now=day, cache=replies[0]), "weather").status == "ok"
    for path in replies:
        path.write_bytes(b"\0junk")
    server.replies = [(400, b"", {})]
    assert note(make_forecast(site, now=day, cache=tmp_path), "weather").status == "missing"


def test_without_prices_the_tariff_stands_in_or_there_is_no_plan(server):
    server.replies = [(400, b"", {})]
    sources = {"prices": {"url": server.url}}
    forecast = make_forecast(small_site(sources=sources), now=NOW)
    assert forecast.series["price_estimated"].all()
    assert {"prices_feed_failed", "prices_estimated"} <= codes(forecast)
    with pytest.raises(DaybreakError, match="400") as failure:
        make_forecast(small_site(sources=sources, tariff={}), now=NOW)
    assert not isinstance(failure.value, InputError)


def test_check_calls_a_feed_only_when_asked(server):
    server.replies = [(401, b"", {})]
    assert (check_sources(weather_site(server)), server.requests) == ([], [])
    (problem,) = check_sources(weather_site(server), fetch=True)
    assert "401" in problem.cause


def test_a_token_appears_nowhere(server, tmp_path, monkeypatch, caplog):
    monkeypatch.setenv("DAYBREAK_FEED_KEY", TOKEN)
    caplog.set_level(logging.DEBUG)
    prices = {"unix_seconds": [1615438800, 1615442400], "price": [50, 60], "unit": "EUR/MWh"}
    server.replies = [
        lambda request: json.dumps(prices | {"license_info": request.path}).encode(),
        lambda request: json.dumps({"error": True, "reason": f"Bad key {request.query['key']}"}).encode(),
        lambda request: (302, b"", {"Location": request.path}),
        lambda request: (401, request.path.encode(), {"X-Asked": request.path}),
    ]
    site = small_site(tariff={}, sources={"prices": {"url": server.url + "?key=${DAYBREAK_FEED_KEY}"}})
    shown = [site.model_dump_json()]
    for _ in range(3):
        forecast = make_forecast(site, now=NOW, cache=tmp_path)
        shown += [repr((forecast.sources, forecast.findings, source_health(site, cache=tmp_path)))]
        shown += [f"{path} {path.read_text()}" for path in tmp_path.rglob("*.*")]
    with pytest.raises(DaybreakError) as failure:
        make_forecast(site, now=NOW)
    shown += [*traceback.format_exception(failure.value), caplog.text]
    assert server.requests[0].query["key"] == TOKEN
    assert "key=***" in caplog.text
    assert "s3cret" not in "".join(shown)


def test_entsoe_is_asked_for_the_series_after_its_first_hundred(server, monkeypatch):
    def page(hours):
        stamps = ([f"{NOW + pd.Timedelta(hours=hour + end):%Y-%m-%dT%H:%MZ}" for end in (0, 1)] for hour in hours)
        series = "".join(
            "<TimeSeries><currency_Unit.name>EUR</currency_Unit.name><curveType>A01</curveType>"
            "<price_Measure_Unit.name>MWH</price_Measure_Unit.name>"
            f"<Period><timeInterval><start>{start}</start><end>{end}</end></timeInterval><resolution>PT60M</resolution>"
            f"<Point><position>1</position><price.amount>{hour + 200}</price.amount></Point></Period></TimeSeries>"
            for hour, (start, end) in zip(hours, stamps, strict=True)
        )
        return f"<Publication_MarketDocument><type>A44</type>{series}</Publication_MarketDocument>".encode()

    server.replies = [page(range(-99, 1)), page(range(1, 5))]
    monkeypatch.setenv("DAYBREAK_ENTSOE_TOKEN", TOKEN)
    site = small_site(sources={"prices": {"feed": "entsoe", "zone": "BE", "url": server.url}})
    assert make_forecast(site, now=NOW).series["price_per_mwh"].iloc[:5].tolist() == [200, 201, 202, 203, 204]
    assert [request.query.get("offset") for request in server.requests] == [None, "100"]


def test_open_meteos_ensemble_is_fetched_beside_it_and_its_failure_is_told(server):
    site = small_site(sources={"weather": {"feed": "open-meteo", "url": f"{server.url}/forecast", "ensemble": True}})
    members = json.loads(weather_reply(10))
    members["hourly"]["wind_gusts_10m_member01"] = [30.0] * 96
    members["hourly_units"]["wind_gusts_10m_member01"] = "m/s"
    server.replies = [weather_reply(), json.dumps(members).encode()]
    forecast = make_forecast(site, now=NOW)
    assert urlsplit(server.requests[1].path).path == "/data/ensemble"
    assert (forecast.series["gust_m_s"].iloc[0], forecast.gust_members.iloc[0].tolist()) == (12, [10, 30])

    server.replies = [weather_reply(), (403, b"", {})]
    forecast = make_forecast(site, now=NOW)
    assert forecast.gust_members.empty and note(forecast, "weather").status == "ok"
    assert "15%" in finding(forecast, "weather_no_ensemble").consequence


@pytest.mark.parametrize(
    ("key", "ensemble", "host"),
    [
        ("", None, "ensemble-api.open-meteo.com"),
        ("", False, None),
        ("customer-key-1", None, None),
        ("customer-key-1", True, "customer-ensemble-api.open-meteo.com"),
    ],
)
def test_the_ensemble_is_asked_for_only_where_the_site_may(monkeypatch, key, ensemble, host):
    monkeypatch.setenv("DAYBREAK_OPEN_METEO_KEY", key)
    settings = small_site(sources={"weather": {"feed": "open-meteo", "ensemble": ensemble}}).settings
    url = urlsplit(ensemble_address(settings, horizon(ZONE, 60, DAY), NOW) or "")
    assert (url.hostname, url.path) == (host, "/v1/ensemble" if host else "")


def test_the_nws_gridpoint_is_found_by_the_sites_place_on_the_same_host(server):
    gusts = {"uom": "wmoUnit:km_h-1", "values": [{"validTime": "2021-03-11T00:00:00+00:00/P5D", "value": 90}]}
    point = {"properties": {"forecastGridData": "https://elsewhere.invalid/gridpoints/LOT/76,73"}}
    server.replies = [json.dumps(one).encode() for one in (point, {"properties": {"windGust": gusts}})]
    site = small_site(sources={"weather": {"feed": "nws", "url": server.url.replace("/data", "/points")}})
    assert make_forecast(site, now=NOW).series["gust_m_s"].iloc[0] == pytest.approx(25)
    assert [one.path for one in server.requests] == ["/points/52.318,4.79", "/gridpoints/LOT/76,73"]

    old = {"properties": {"windGust": gusts, "updateTime": "2021-03-07T00:00:00+00:00"}}
    server.replies = [json.dumps(one).encode() for one in (point, old)]
    assert "was issued 4" in finding(make_forecast(site, now=NOW), "weather_stale").cause

    server.replies = [b'{"properties": {"forecastGridData": null}}']
    assert "no forecast for this place" in finding(make_forecast(site, now=NOW), "weather_feed_failed").cause
