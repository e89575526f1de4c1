"""When a storm begins and ends, as the NWS and Open-Meteo mean it."""

import json

import pytest

from engine.forecast.build import make_forecast
from tests.forecast.builders import small_site, utc

NOW = utc("2021-03-11 05:00")


@pytest.mark.parametrize(
    ("event", "vtec_end", "end"),
    [
        ("Hurricane Warning", "000000T0000Z", "2021-03-13 13:00"),
        ("High Wind Warning", "000000T0000Z", "2021-03-12 13:00"),
        ("High Wind Warning", "210311T2200Z", "2021-03-11 22:00"),
        ("High Wind Warning", None, "2021-03-11 13:00"),
    ],
)
def test_a_warning_with_no_end_outlasts_its_bulletin(tmp_path, event, vtec_end, end):
    about = {"event": event, "severity": "Extreme", "status": "Actual", "messageType": "Alert", "ends": None}
    about |= {"onset": "2021-03-11T05:00:00Z", "expires": "2021-03-11T13:00:00Z"}
    about["parameters"] = {"VTEC": [f"/O.CON.KCRP.HU.W.1008.000000T0000Z-{vtec_end}/"]} if vtec_end else {}
    reply = {"type": "FeatureCollection", "features": [{"type": "Feature", "geometry": None, "properties": about}]}
    (tmp_path / "alerts.json").write_text(json.dumps(reply))
    forecast = make_forecast(small_site(), now=NOW, files={"alerts": tmp_path / "alerts.json"})
    assert forecast.alerts["end"].tolist() == [utc(end)]
    assert any("open-ended" in one.cause for one in forecast.findings) == (vtec_end == "000000T0000Z")


def test_open_meteos_weather_code_is_that_of_the_hour_before(tmp_path):
    hourly = {"time": [f"2021-03-11T{hour:02}:00" for hour in range(24)], "wind_gusts_10m": [5] * 24}
    hourly["weather_code"] = [95 if hour == 17 else 0 for hour in range(24)]
    units = {"time": "iso8601", "wind_gusts_10m": "m/s", "weather_code": "wmo code"}
    reply = {"utc_offset_seconds": 0, "timezone": "GMT", "hourly_units": units, "hourly": hourly}
    (tmp_path / "weather.json").write_text(json.dumps(reply))
    series = make_forecast(small_site(), now=NOW, files={"weather": tmp_path / "weather.json"}).series
    assert series.index[series["weather_code"] == 95].tolist() == [utc("2021-03-11 16:00")]
