"""Real downloads, against what the standard library reads from the same bytes."""

import csv
import json
import re
from datetime import datetime, timedelta
from email.utils import parsedate_to_datetime
from zoneinfo import ZoneInfo

import numpy as np
import pandas as pd
import pytest
from python_calamine import CalamineWorkbook

from engine.errors import InputError
from engine.forecast.readers import Place, read_file

T = pd.Timestamp
HOUR = pd.Timedelta(hours=1)


def rows(path, delimiter=","):
    with path.open(encoding="utf-8-sig", newline="") as stream:
        return list(csv.reader(stream, delimiter=delimiter))


def one(folder, pattern):
    (path,) = folder.glob(pattern)
    return path


def assert_series(reading, start, minutes, values):
    """The values in this order, one each step from `start`, with nothing skipped or repeated."""
    np.testing.assert_allclose(reading.frame.iloc[:, 1], values, rtol=1e-12)
    assert (reading.frame["time"] == pd.date_range(start, periods=len(values), freq=f"{minutes}min")).all()
    assert reading.durations.eq(pd.Timedelta(minutes=minutes)).all()
    assert reading.gaps == ()


@pytest.mark.parametrize(
    ("pattern", "column", "start", "minutes", "options"),
    [
        ("entsoe_csv/DE-LU*", 1, "2022-12-31T23:00Z", 15, {}),
        ("entsoe_csv/DE-AT*", 1, "2017-12-31T23:00Z", 60, {}),
        ("entsoe_csv/DK1*", 1, "2022-12-31T23:00Z", 60, {"select": "DK1"}),
        ("entsoe_csv/nozone*", 1, "2020-12-31T23:00Z", 60, {}),
        ("entsoe_csv/GUI*_2023*", 3, "2023-12-31T23:00Z", 60, {"select": "FI"}),
        ("entsoe_csv/GUI*_2025*", 3, "2025-09-11T22:00Z", 60, {}),
        ("entsoe_csv/GUI*_2026*", 3, "2026-03-11T23:00Z", 60, {}),
        ("entsoe_csv/GUI*DK*", 3, "2024-12-31T23:00Z", 60, {}),
        ("other/NL*", 3, "2020-12-31T23:00Z", 60, {}),
        ("pjm/*", 9, "2025-01-01T05:00Z", 60, {}),
        ("smard/Gro*", 2, "2023-12-31T23:00Z", 60, {"select": "DE-LU"}),
        ("smard/Viertel*", 10, "2024-10-20T22:00Z", 60, {"select": "österreich"}),
        ("smard/Viertel*", 16, "2024-10-20T22:00Z", 15, {"select": "Italien"}),
        ("../year-2021/prices.csv", 1, "2020-12-31T23:00Z", 60, {}),
    ],
)
def test_price_tables(shared_data, pattern, column, start, minutes, options):
    path = one(shared_data / "prices", pattern)
    cells = [row[column] for row in rows(path, ";" if "smard" in pattern else ",")[1:]]
    values = [
        float(cell.replace(".", "").replace(",", ".") if "smard" in pattern else cell)
        for cell in cells
        if re.search(r"\d", cell)
    ]
    assert_series(read_file("prices", path, **options), start, minutes, values)


@pytest.mark.parametrize(
    ("day", "start", "hours"), [("0720", "2017-07-20T04:00Z", 24), ("1105", "2017-11-05T04:00Z", 25)]
)
def test_nyiso(shared_data, day, start, hours):
    path = one(shared_data, f"prices/nyiso/2017{day}*")
    reading = read_file("prices", path, select="N.Y.C.", site_timezone="Europe/Berlin")
    assert_series(reading, start, 60, [float(row[3]) for row in rows(path) if row[1] == "N.Y.C."])
    assert (len(reading.frame), reading.currency) == (hours, "USD")


def test_caiso(shared_data):
    path = one(shared_data, "prices/caiso/*")
    raw = sorted((row[0], float(row[14])) for row in rows(path) if row[7] == "SP26SLAK_5_N001" and row[9] == "LMP")
    assert_series(read_file("prices", path, select="SP26SLAK_5_N001"), raw[0][0], 60, [value for _, value in raw])


def test_ercot(shared_data):
    path = one(shared_data, "prices/ercot/*")
    book = CalamineWorkbook.from_path(path)
    raw = [
        row[4] for name in book.sheet_names for row in book.get_sheet_by_name(name).to_python() if row[3] == "LZ_WEST"
    ]
    assert_series(read_file("prices", path, select="LZ_WEST"), "2025-01-01T06:00Z", 60, raw)


def test_price_json(shared_data):
    folder = shared_data / "prices"
    for name, area, currency in (("DayAheadPrices", "UK", "GBP"), ("delivery_period", "SE3", "EUR")):
        entries = json.loads((path := folder / f"nordpool/{name}.json").read_text())["multiAreaEntries"]
        reading = read_file("prices", path, select=area)
        assert_series(reading, entries[0]["deliveryStart"], 60, [entry["entryPerArea"][area] for entry in entries])
        assert reading.currency == currency
    raw = json.loads((path := folder / "awattar/marketdata.json").read_text())["data"]
    assert_series(read_file("prices", path), "2023-07-02T10:00Z", 60, [row["marketprice"] for row in raw])
    raw = json.loads((path := folder / "other/energycharts.json").read_text())
    assert_series(read_file("prices", path), "2024-12-09T23:00Z", 60, raw["price"])


@pytest.mark.parametrize("name", ["BE_60M", "BE_60M_15M_mix", "DE_60M_15M_overlap", "FR_prices"])
def test_entsoe_xml(shared_data, name):
    path = shared_data / f"prices/entsoe_xml/{name}.xml"
    expected = []
    for period in re.findall(r"(?s)<Period>.*?</Period>", path.read_text())[: 2 if "overlap" in name else None]:
        start, minutes = T(re.search("<start>(.*?)<", period)[1]), int(re.search(r"PT(\d+)M", period)[1])
        points, price = dict(re.findall(r"<position>(\d+)</position>\s*<price.amount>(.*?)<", period)), None
        for slot in range(24 * 60 // minutes):
            price = points.get(str(slot + 1), price)
            expected.append((start + timedelta(minutes=slot * minutes), float(price), timedelta(minutes=minutes)))
    reading = read_file("prices", path)
    assert list(zip(reading.frame["time"], reading.frame["price_per_mwh"], reading.durations, strict=True)) == expected


def test_load(shared_data):
    path = one(shared_data, "load/ucsd*")
    reading, raw = read_file("load", path, unit="kW", timezone="America/Los_Angeles"), rows(path)[:0:-1]
    assert_series(reading, "2019-01-01T08:00Z", 15, [float(row[1]) for row in raw])
    assert reading.frame["load_kvar"].tolist() == [float(row[2]) for row in raw]
    path = one(shared_data, "load/pjm*")
    assert_series(read_file("load", path), "2025-01-01T05:00Z", 60, [float(row[6]) * 1000 for row in rows(path)[1:]])
    path = shared_data / "year-2021/load.csv"
    assert_series(read_file("load", path), "2020-12-31T23:00Z", 60, [float(row[1]) for row in rows(path)[1:]])


def assert_open_meteo(reading, columns, units, offset_seconds):
    frame = reading.frame.set_index("time")
    times = pd.to_datetime(columns["time"], utc=True) - timedelta(seconds=offset_seconds)
    expected = {}
    for theirs, ours, back in (
        ("wind_gusts_10m", "gust_m_s", 1),
        ("wind_speed_10m", "wind_m_s", 0),
        ("shortwave_radiation", "ghi_w_m2", 1),
        ("shortwave_radiation_instant", "ghi_w_m2", 0),
        ("temperature_2m", "temperature_c", 0),
        ("weather_code", "weather_code", 1),
        ("cloud_cover", "cloud_percent", 0),
    ):
        # Cloud is read only in place of sunlight.
        if theirs in columns and not (ours == "cloud_percent" and "ghi_w_m2" in expected):
            values = pd.Series(np.array(columns[theirs], float), times - back * HOUR)
            expected[ours] = (values / (3.6 if units.get(theirs) == "km/h" else 1)).dropna()
    assert set(frame) == set(expected)
    for name, values in expected.items():
        assert frame[name].dropna().index.equals(values.index)
        np.testing.assert_allclose(frame[name].dropna(), values, rtol=1e-12)


@pytest.mark.parametrize("name", ["eos", "inky_melbourne", "vinea", "emhass"])
def test_open_meteo_json(shared_data, name):
    raw = json.loads((path := one(shared_data, f"weather/open_meteo_json/{name}*")).read_text())
    block = "hourly" if "hourly" in raw else "minutely_15"
    assert_open_meteo(read_file("weather", path), raw[block], raw[f"{block}_units"], raw["utc_offset_seconds"])


@pytest.mark.parametrize("name", ["berlin_2024", "berlin_forecast", "berlin_temp", "ind320"])
def test_open_meteo_csv(shared_data, name):
    raw = rows(path := one(shared_data, f"weather/open_meteo_csv/{name}*"))
    titles = [title.rstrip(")").partition(" (") for title in next(row for row in raw if row[:1] == ["time"])]
    data = [row for row in raw if row and "T" in row[0]]
    columns = {title[0]: [row[at] for row in data] for at, title in enumerate(titles)}
    reading = read_file("weather", path, timezone="UTC" if name == "ind320" else None)
    assert_open_meteo(reading, columns, {title[0]: title[2] for title in titles}, 0)


def test_knmi_equals_the_year_that_was_made_from_it(shared_data):
    expected = pd.read_csv(shared_data / "year-2021/weather.csv", parse_dates=["time"])
    for path in (one(shared_data, "weather/observations/*"), shared_data / "year-2021/weather.csv"):
        frame = read_file("weather", path).frame.round({"ghi_w_m2": 0})  # that year keeps whole watts
        pd.testing.assert_frame_equal(frame, expected, check_dtype=False)


@pytest.mark.parametrize(
    ("pattern", "skip", "columns", "start"),
    [("*.CSV", 2, (46, 4, 31), "2021-01-01T05:00Z"), ("*.epw", 8, (21, 13, 6), "2020-12-31T23:00Z")],
)
def test_typical_years(shared_data, pattern, skip, columns, start):
    raw = rows(path := one(shared_data, f"weather/typical_year/{pattern}"))[skip:]
    reading = read_file("weather", path, year=2021)
    assert_series(reading, start, 60, [float(row[columns[0]]) for row in raw])
    assert reading.frame.iloc[:, 1:].to_numpy().tolist() == [[float(row[at]) for at in columns] for row in raw]
    assert reading.typical_year
    leap = read_file("weather", path, year=2024)
    assert (len(leap.frame), leap.gaps) == (8784, ())


def assert_sessions(reading, raw):
    usable = sorted(row for row in raw if row[1] > row[0] and row[2] >= 0)
    assert list(reading.frame.iloc[:, :3].itertuples(index=False, name=None)) == usable


def test_charging_logs(shared_data):
    def utc(text, form, zone):
        return T(datetime.strptime(text, form).replace(tzinfo=ZoneInfo(zone))).tz_convert("UTC")

    items = json.loads((path := shared_data / "ev/acn_office1.json").read_text())["_items"]
    raw = [
        (*(parsedate_to_datetime(i[k]) for k in ("connectionTime", "disconnectTime")), i["kWhDelivered"]) for i in items
    ]
    assert_sessions(read_file("sessions", path), raw)

    path = one(shared_data, "ev/boulder*")  # +00 is true: read as UTC, the chargers are idle at night
    raw = [(*(utc(r[at], "%Y/%m/%d %H:%M:%S+00", "UTC") for at in (5, 7)), float(r[11])) for r in rows(path)[1:]]
    assert_sessions(read_file("sessions", path), raw)

    path, form = one(shared_data, "ev/norway*"), "%d.%m.%Y %H:%M"
    whole = [row for row in rows(path, ";")[1:] if row[7] != "NA"]
    raw = [(*(utc(r[at], form, "Europe/Oslo") for at in (5, 7)), float(r[9].replace(",", "."))) for r in whole]
    assert_sessions(reading := read_file("sessions", path, timezone="Europe/Oslo"), raw)
    assert "Left out 34 rows" in reading.warnings[0]

    def unswapped(day, clock):  # the log runs from 22 February to 6 March
        return utc(f"{day[:10]} {clock}", "%Y-%d-%m %H:%M" if day[8:10] == "03" else "%Y-%m-%d %H:%M", "Europe/London")

    path = one(shared_data, "ev/dundee*")
    raw = [(unswapped(*r[4:6]), unswapped(*r[6:8]), float(r[8])) for r in rows(path)[1:] if r[6]]
    assert_sessions(reading := read_file("sessions", path, timezone="Europe/London"), raw)
    assert "Day and month are swapped" in reading.warnings[0]


@pytest.mark.parametrize(
    ("pattern", "count", "threats", "first"),
    [
        ("nws/*zone.json", 1, 1, ("2019-12-20T13:34-08:00", "2019-12-22T10:00-08:00", "Flood Watch", "severe")),
        ("nws/*second*", 2, 2, ("2019-12-20T13:34-08:00", "2019-12-22T10:00-08:00", "Flood Watch", "severe")),
        ("nws/*heat*", 2, 0, ("2024-07-18T08:13-07:00", "2024-07-19T21:00-07:00", "Air Quality Alert", "unknown")),
        ("cap/aus*", 1, 1, ("2019-01-16T03:15:52Z", "2019-01-16T06:15:52Z", "Thunderstorm", "unknown")),
        ("cap/dwd_g*", 1, 1, ("2023-06-23T08:00+02:00", "2023-06-23T16:00+02:00", "wind gusts", "minor")),
        ("cap/dwd_h*", 1, 0, ("2023-06-23T11:14+02:00", "2023-06-23T15:00+02:00", "heavy rain", "moderate")),
        ("cap/ice*", 1, 1, ("2021-09-12T18:00Z", "2021-09-13T10:00Z", "Weather Warning: Wind", "moderate")),
        ("cap/smhi*", 17, 8, ("2019-03-12T14:51:46+01:00", "2020-03-11T14:22+01:00", "alpine weather", "moderate")),
        ("cap/weather*", 1, 1, ("2014-05-10T22:00-06:00", "2014-05-11T19:00-06:00", "Wind Advisory", "minor")),
    ],
)
def test_alerts(shared_data, pattern, count, threats, first):
    path = one(shared_data / "weather", pattern)
    frame = read_file("alerts", path, all_alerts=True).frame
    assert (len(frame), len(read_file("alerts", path).frame)) == (count, threats)
    assert tuple(frame.iloc[0]) == (T(first[0]), T(first[1]), *first[2:])


@pytest.mark.parametrize(
    ("pattern", "here", "elsewhere"),
    [
        ("cap/ice*", Place(64.13, -21.9), Place(65.68, -18.09)),
        ("cap/dwd_g*", Place(51.59, 9.92), Place(48.14, 11.58)),
        ("nws/*zone.json", Place(45.5, -122.7, ("orz006",)), Place(33.4, -112.1, ("AZZ543",))),
    ],
)
def test_alerts_by_place(shared_data, pattern, here, elsewhere):
    path = one(shared_data / "weather", pattern)
    assert [len(read_file("alerts", path, place=place).frame) for place in (here, elsewhere)] == [1, 0]


@pytest.mark.parametrize(
    ("kind", "pattern", "options", "reason"),
    [
        ("weather", "weather/*/inky_daily*", {}, "only daily"),
        ("weather", "weather/*/berlin_daily*", {}, "only daily"),
        ("weather", "weather/*/ind320*", {}, "--timezone"),
        ("load", "load/ucsd*", {}, "--unit"),
        ("sessions", "ev/dundee*", {}, "--timezone"),
        ("prices", "prices/nyiso/*0720*", {}, "--select: 'CAPITL'"),
        ("prices", "prices/nyiso/*0720*", {"select": "Ohio"}, "no 'Ohio'"),
        ("prices", "prices/smard/V*", {}, "--select: 'Deutschland/Luxemburg'"),
        ("prices", "prices/smard/V*", {"select": "Dänemark"}, "fits 2"),
        ("prices", "prices/smard/V*", {"select": "DE/AT/LU"}, "no values"),
        ("prices", "prices/nordpool/Day*", {}, "--select: 'NO2', 'UK'"),
        ("prices", "prices/nordpool/deliv*", {"select": "SE4"}, "no 'SE4'"),
        ("prices", "prices/entsoe_xml/FR*", {"select": "BE"}, "no 'BE'"),
        ("load", "prices/entsoe_csv/GUI*_2026*", {}, "holds prices"),
        ("prices", "weather/cap/ice*", {}, "not one that holds prices"),
    ],
)
def test_refusals_name_their_reason(shared_data, kind, pattern, options, reason):
    with pytest.raises(InputError, match=reason):
        read_file(kind, one(shared_data, pattern), **options)
