"""Tables that no layout describes, and the faults that they bring."""

import datetime as dt
import io
import json
import random
from zoneinfo import ZoneInfo

import openpyxl
import pandas as pd
import pytest
from hypothesis import given
from hypothesis import strategies as st

from engine.errors import InputError
from engine.forecast.readers import KINDS, Place, describe, read_data, to_csv

T = pd.Timestamp
BERLIN = {"timezone": "Europe/Berlin"}
UTC = {"timezone": "UTC"}


def read(kind, text, **options):
    return read_data(kind, (text if isinstance(text, str) else json.dumps(text)).encode(), "f.csv", **options)


def lines(header, rows):
    return "\n".join([header, *rows]) + "\n"


# Each holds 40 and then 60 (kW, or per MWh) from 23:00 UTC on 14 January 2024.
SAME = {
    "megawatts": ("load", "time,Load (MW)\n2024-01-14T23:00Z,0.04\n2024-01-15T00:00Z,0.06", {}),
    "watts": ("load", "ts,power_w\n1705273200,40000\n1705276800,60000", {}),
    "split prefix": ("load", "Time,Energy K Wh\n2024-01-14T23:00Z,20\n2024-01-14T23:30Z,30", {}),
    "kilowatts in words": ("load", "Time,Demand (kilo watts)\n2024-01-14T23:00Z,40\n2024-01-14T23:30Z,60", {}),
    "energy with start and end": (
        "load",
        "Consumption (kWh), Start, End\n20, 2024-01-14T23:00:00+00:00, 2024-01-14T23:30:00+00:00\n"
        "30, 2024-01-14T23:30:00+00:00, 2024-01-15T00:00:00+00:00",
        {},
    ),
    "utility portal": (
        "load",
        'Name,A CLINIC\nAddress,"1 MAIN ST, TOWN"\nAccount Number,123456\nService,Service 1\n\n'
        "TYPE,DATE,START TIME,END TIME,USAGE,UNITS,COST,NOTES\nElectric usage,2024-01-14,15:00,15:14,10,kWh,$0.05,\n"
        "Electric usage,2024-01-14,15:15,15:29,15,kWh,$0.06,\n",
        {"timezone": "America/Los_Angeles"},
    ),
    "units row and total": (
        "load",
        "Lastgang;;\nZähler;4711;\nVon;15.01.2024;\n\nDatum;Uhrzeit;Wirkleistung\n;;kW\n15.01.2024;00:00;40,0\n"
        ";00:15;60,0\nSumme;;100,0",
        BERLIN,
    ),
    "interval ending": ("load", "Interval End (UTC),kWh\n2024-01-14 23:15,10\n2024-01-14 23:30,15", {}),
    "hour ending": ("load", "Date,HE,MW\n1/15/2024,1,0.04\n1/15/2024,2,0.06", BERLIN),
    "clock range": ("load", "Date,Time,kWh\n15/01/2024,00:00-00:30,20\n15/01/2024,00:30-01:00,30", BERLIN),
    "parts": ("load", "Year,Month,Day,Hour,Minute,kW\n2024,1,15,0,0,40\n2024,1,15,0,30,60", BERLIN),
    "no header": ("load", "2024-01-14 23:00,40\n2024-01-15 00:00,60", UTC | {"unit": "kW"}),
    "index column": ("load", ",time,kW\n0,2024-01-14 23:00,40\n1,2024-01-15 00:00,60", UTC),
    "unnamed times": ("load", ",kW\n2024-01-14 23:00,40\n2024-01-15 00:00,60", UTC),
    "import beside export": ("load", "t,Export kWh,Import kWh\n2024-01-14 23:00,1,40\n2024-01-15 00:00,2,60", UTC),
    "power beside energy": ("load", "t,kWh,kW\n2024-01-14 23:00,10,40\n2024-01-14 23:15,15,60", UTC),
    "late logger": ("load", "time,kWh\n2024-01-14 23:00:03,10\n2024-01-14 23:14:59,15", UTC),
    "running total": (
        "load",
        "time,Register (kWh)\n2024-01-14 23:00,9000\n2024-01-14 23:30,9020\n2024-01-15 00:00,9050",
        UTC,
    ),
    "one of two meters": (
        "load",
        "Meter,time,kW\n17,2024-01-14 23:00,1\n18,2024-01-14 23:00,40\n17,2024-01-15 00:00,2\n18,2024-01-15 00:00,60",
        UTC | {"select": "18"},
    ),
    "zone above": (
        "load",
        "Time zone: Europe/Berlin\nUnit: kW\ntime,value\n2024-01-15 00:00,40\n2024-01-15 01:00,60",
        {},
    ),
    "zone column": ("load", "Time,Time Zone,kW\n01/14/2024 18:00,EST,40\n01/14/2024 19:00,EST,60", {}),
    "offset in header": ("load", "Time (UTC+1),kW\n2024-01-15 00:00,40\n2024-01-15 01:00,60", UTC),
    "hour ranges": ("load", "Date;Hour;kWh\n15/01/2024;00 - 01;40\n15/01/2024;01 - 02;60", BERLIN),
    "no cents in recent": ("prices", "time,Recent EUR/MWh\n2024-01-14T23:00Z,40\n2024-01-15T00:00Z,60", {}),
    "nyiso real time": (
        "prices",
        "Time Stamp,Name,LBMP ($/MWHr)\n01/14/2024 18:05:00,WEST,40\n01/14/2024 18:10:00,WEST,60",
        {},
    ),
    "old smard": (
        "prices",
        "Datum;Uhrzeit;Deutschland/Luxemburg[€/MWh]\n15.01.2024;00:00;40,00\n15.01.2024;01:00;60,00",
        {"site_timezone": "America/Denver"},
    ),
    "cents": ("prices", "Zeit;Preis (ct/kWh)\n15.01.2024 00:00;4,0\n15.01.2024 01:00;6,0", BERLIN),
    "per kWh": ("prices", "start,EUR_per_kWh\n2024-01-14T23:00Z,0.04\n2024-01-15T00:00Z,0.06", {}),
    "pence": ("prices", "from,Rate (p/kWh)\n2024-01-14T23:00Z,4\n2024-01-14T23:30Z,6", {}),
    "dollar signs": ("prices", "time,Price ($/kWh)\n2024-01-14T23:00Z,$0.04\n2024-01-15T00:00Z,$0.06", {}),
    "danish": (
        "prices",
        "HourUTC;HourDK;PriceArea;SpotPriceDKK;SpotPriceEUR\n2024-01-15 00:00;2024-01-15 01:00;DK1;447,1;60,0\n"
        "2024-01-14 23:00;2024-01-15 00:00;DK1;298,1;40,0",
        {"select": "DK1,SpotPriceEUR", "unit": "EUR/MWh"},
    ),
    "ercot daily": (
        "prices",
        "DeliveryDate,HourEnding,SettlementPoint,SettlementPointPrice,DSTFlag\n01/14/2024,18:00,HB_PAN, 40,N\n"
        "01/14/2024,19:00,HB_PAN, 60,N",
        {},
    ),
    "aemo": (
        "prices",
        "REGION,SETTLEMENTDATE,TOTALDEMAND,RRP,PERIODTYPE\nNSW1,2024/01/15 09:05:00,7000,40,TRADE\n"
        "NSW1,2024/01/15 09:10:00,7001,60,TRADE",
        {},
    ),
    "smard in english": (
        "prices",
        "Start date;End date;Germany/Luxembourg [€/MWh] Original resolutions;France [€/MWh] Original resolutions\n"
        "Jan 15, 2024 12:00 AM;Jan 15, 2024 1:00 AM;40.00;1.00\nJan 15, 2024 1:00 AM;Jan 15, 2024 2:00 AM;60.00;2.00",
        {"select": "DE-LU"},
    ),
    "second auction": (
        "prices",
        "MTU (UTC),Area,Sequence,Day-ahead Price (EUR/MWh)\n"
        "14/01/2024 23:00:00 - 14/01/2024 23:15:00,BZN|AT,Sequence Sequence 2,1\n"
        "14/01/2024 23:00:00 - 15/01/2024 00:00:00,BZN|AT,Sequence Sequence 1,40\n"
        "15/01/2024 00:00:00 - 15/01/2024 01:00:00,BZN|AT,Sequence Sequence 1,60",
        {},
    ),
    "json records": (
        "prices",
        {
            "unit": "EUR/kWh",
            "result": {"rows": [{"at": "2024-01-14T23:00Z", "v": 0.04}, {"at": "2024-01-15T00:00Z", "v": 0.06}]},
        },
        {},
    ),
}


@pytest.mark.parametrize("name", SAME)
def test_any_table_with_a_time_and_a_value(name):
    kind, text, options = SAME[name]
    frame = read(kind, text, **options).frame
    assert frame["time"][0] == T("2024-01-14T23:00Z")
    assert frame.iloc[:, 1].tolist() == pytest.approx([40, 60])


HOURS = [f"2024-01-15 {hour:02}:00" for hour in range(24)]
REFUSED = {
    "no zone": ("load", "time,kW\n2024-01-15 00:00,1", {}, "--timezone"),
    "unknown zone": ("load", "time,kW\n2024-01-15 00:00,1", {"timezone": "Mars/Base"}, "not a time zone"),
    "no unit": ("prices", "time,Price (EUR)\n2024-01-15T00:00Z,1", {}, "--unit"),
    "two units": ("load", "time,kW\n2024-01-15T00:00Z,1", {"unit": "MW"}, "gives kW, but --unit says MW"),
    "meaningless unit": ("load", "time,Load (kW/h)\n2024-01-15T00:00Z,1", {}, "--unit"),
    "day or month": ("load", "time,kW\n01/02/2024 00:00,1\n01/02/2024 01:00,1", UTC, "--date-order"),
    "two columns": ("load", "time,East kW,West kW\n2024-01-15T00:00Z,1,2", {}, "--select: 'East kW', 'West kW'"),
    "two series": ("load", "time,wing,kW\n2024-01-15T00:00Z,a,1\n2024-01-15T00:00Z,b,2", {}, "--select: 'a', 'b'"),
    "clash": (
        "load",
        "time,load_kw\n2024-01-15T00:00Z,1\n2024-01-15T00:00Z,2",
        {},
        "row 3: This row and row 2 overlap",
    ),
    "overlap": (
        "prices",
        "start,end,EUR/MWh\n2024-01-15 00:00,2024-01-15 01:00,1\n2024-01-15 00:15,2024-01-15 00:30,2",
        UTC,
        "overlap .* 2024-01-15 00:15",
    ),
    "skipped hour": ("load", "time,kW\n2024-03-31 01:00,1\n2024-03-31 02:00,1", BERLIN, "row 3.*--timezone"),
    "maybe ending": ("load", lines("time,kW", [f"{t},5" for t in [*HOURS[1:], "2024-01-16 00:00"]]), UTC, "--stamps"),
    "only rising": ("load", lines("time,kWh", [f"{t},{900 + n}" for n, t in enumerate(HOURS)]), UTC, "kWh total"),
    "swapped days": (
        "load",
        lines("time,kW", [f"{day} {h}:00,5" for day in ("2024-11-03", "2024-12-03", "13/03/2024") for h in range(24)]),
        UTC,
        "swapped",
    ),
    "sentinel": ("load", "time,kW\n2024-01-15T00:00Z,-9999", {}, "missing value"),
    "no time": ("load", "time,load_kw\n2024-01-15T00:00Z,1\n,2", {}, "row 3, column time"),
    "bad time": (
        "load",
        lines("time,load_kw", [f"{HOURS[0]},1", "noon,2", f"{HOURS[2]},3"]),
        UTC,
        "row 3, column time",
    ),
    "text among rows": (
        "load",
        lines("time,kW", [f"{HOURS[0]},1", "a,b", *(f"{t},1" for t in HOURS[1:])]),
        UTC,
        "row 3",
    ),
    "unit elsewhere": ("load", "time,Consumption,Limit kW\n2024-01-15T00:00Z,1,2", {}, "--select"),
    "two units of load": ("load", "time,load_kw\n,MW\n2024-01-15T00:00Z,1.5", {}, "two units, kW and MW"),
    "two units of price": ("prices", "time,price_per_mwh [ct/kWh]\n2024-01-15T00:00Z,12", {}, "two units"),
    "two units of speed": ("weather", "time,gust_m_s (km/h)\n2024-01-15T00:00Z,72", {}, "two units"),
    "year one": ("load", "time,kW\n0001-01-01T00:00Z,1", {}, "not a date"),
    "daily": ("load", "date,kWh\n2024-01-15,1\n2024-01-16,1", UTC, "daily"),
    "load as prices": ("prices", "time,load_kw\n2024-01-15T00:00Z,1", {}, "holds load"),
    "prices as load": ("load", "time,Price EUR/MWh\n2024-01-15T00:00Z,1", {"unit": "kW"}, "does not look like"),
    "wind without unit": ("weather", "time,wind_speed\n2024-01-15T00:00Z,30", {}, "--unit"),
    "impossible gust": ("weather", "time,gust_m_s\n2024-01-15T00:00Z,999", {}, "row 2, column gust_m_s"),
    "error reply": ("weather", {"error": True, "reason": "Limit exceeded"}, {}, "Limit exceeded"),
    "uneven lists": ("prices", {"unix_seconds": [1705273200, 1705276800], "price": [1]}, {}, "differ in length"),
    "true in json": ("prices", {"unix_seconds": [1705273200], "price": [True], "unit": "EUR/MWh"}, {}, "not a number"),
    "web page": ("alerts", "<!DOCTYPE html><html><body>Busy</body></html>", {}, "web page"),
    "acknowledgement": (
        "prices",
        "<Acknowledgement_MarketDocument><Reason><text>No matching data</text></Reason>"
        "</Acknowledgement_MarketDocument>",
        {},
        "No matching data",
    ),
    "backward stay": ("sessions", f"arrival,departure,energy_kwh\n{HOURS[9]},{HOURS[8]},5", UTC, "before the arrival"),
}


@pytest.mark.parametrize("name", REFUSED)
def test_what_is_ambiguous_or_wrong_is_refused_with_its_cause(name):
    kind, text, options, message = REFUSED[name]
    with pytest.raises(InputError, match=message):
        read(kind, text, **options)


@pytest.mark.parametrize("cell", ["NaN", "inf", "true", "n/a", "high"])
@pytest.mark.parametrize(
    ("kind", "column"), [("prices", "price_per_mwh"), ("load", "load_kw"), ("weather", "gust_m_s")]
)
def test_a_plain_number_column_holds_only_numbers(kind, column, cell):
    with pytest.raises(InputError, match=rf"f.csv, row 3, column {column}: '{cell}' is not a number"):
        read(kind, f"time,{column}\n2024-01-15T00:00Z,1\n2024-01-15T01:00Z,{cell}\n")


def test_the_sites_zone_is_a_stated_fallback_and_the_files_own_word_wins():
    naive = "time,load_kw\n2024-01-15 00:00,1\n2024-01-15 01:00,1"
    assumed = read("load", naive, site_timezone="Asia/Tokyo")
    assert assumed.frame["time"][0] == T("2024-01-14T15:00Z")
    assert "Warning: The file names no time zone, so the site's was assumed: Asia/Tokyo" in describe(assumed)
    told = read("load", naive, site_timezone="Asia/Tokyo", **UTC)
    assert (told.frame["time"][0], told.warnings) == (T("2024-01-15T00:00Z"), ())
    stated = read("load", naive.replace("time", "time_utc"), **BERLIN)
    assert stated.frame["time"][0] == T("2024-01-15T00:00Z")
    assert "was not used" in stated.warnings[0]


@given(
    st.sampled_from(
        [
            ("Europe/Berlin", "2024-03-31"),
            ("Europe/Berlin", "2024-10-27"),
            ("America/Chicago", "2024-03-10"),
            ("America/Chicago", "2024-11-03"),
            ("Australia/Adelaide", "2024-04-07"),
        ]
    ),
    st.sampled_from([15, 30, 60]),
    st.sampled_from(["start", "end by its own clock", "end by the new clock", "number"]),
    st.sampled_from(["oldest first", "newest first"]),
)
def test_days_with_a_clock_change_read_back_to_the_same_instants(day, minutes, label, order):
    zone, step = ZoneInfo(day[0]), dt.timedelta(minutes=minutes)
    edges = [T(day[1]).tz_localize(zone), (T(day[1]) + dt.timedelta(days=1)).tz_localize(zone)]
    starts = pd.date_range(*edges, freq=step, inclusive="left")
    header, cells = {
        "start": ("time", starts.strftime("%Y-%m-%d %H:%M")),
        "end by its own clock": ("end", (starts.tz_localize(None) + step).strftime("%Y-%m-%d %H:%M")),
        "end by the new clock": ("end", (starts + step).strftime("%Y-%m-%d %H:%M")),
        "number": ("date,period", [f"{day[1]},{n + 1}" for n in range(len(starts))]),
    }[label]
    rows = [f"{cell},{n + 1}" for n, cell in enumerate(cells)][:: 1 if order == "oldest first" else -1]
    reading = read("load", lines(f"{header},kW", rows), timezone=day[0])
    assert reading.frame["time"].tolist() == list(starts)
    assert reading.frame["load_kw"].tolist() == list(range(1, len(starts) + 1))
    assert read("load", to_csv(reading)).frame.equals(reading.frame)


def test_rows_in_no_order_and_repeated_rows():
    rows = [f"{time},{hour}" for hour, time in enumerate(HOURS)] * 2
    random.Random(1).shuffle(rows)
    assert read("load", lines("time,kW", rows), **UTC).frame["load_kw"].tolist() == list(range(24))


def test_a_change_of_resolution_keeps_the_energy_and_gaps_are_named():
    clocks = [
        "00:00",
        "01:00",
        "02:00",
        "03:00",
        "04:00",
        "04:15",
        "04:30",
        "04:45",
        "05:00",
        "05:15",
        "06:00",
        "06:15",
    ]
    reading = read("load", lines("time,kWh", [f"2024-01-15 {clock},10" for clock in clocks]), **UTC)
    assert reading.frame["load_kw"].tolist() == [10] * 4 + [40] * 8
    assert reading.gaps == ((T("2024-01-15T05:30Z"), T("2024-01-15T06:00Z")),)
    assert "Gaps: 1, 0.5 h in all: 2024-01-15T05:30:00Z to 2024-01-15T06:00:00Z" in describe(reading)


@pytest.mark.parametrize(
    "slots", [[f"{n // 2:02}:{n % 2 * 30:02}" for n in [*range(1, 48), 48]], [str(n) for n in range(1, 49)]]
)
def test_a_row_for_each_day(slots):
    days = [",".join([f"{day}/01/2024", *(str(day + n) for n in range(48)), "999"]) for day in (15, 16)]
    frame = read("load", lines(",".join(["Date", *slots, "Total"]), days), unit="kWh per interval", **UTC).frame
    assert frame["time"].tolist() == list(pd.date_range("2024-01-15", periods=96, freq="30min", tz="UTC"))
    assert frame["load_kw"].tolist() == [2 * (day + n) for day in (15, 16) for n in range(48)]


def test_every_other_row_missing_for_a_while_does_not_halve_the_load():
    times = pd.date_range("2024-01-15", periods=24, freq="15min").delete([9, 11, 13, 15])
    reading = read("load", lines("time,kWh", [f"{time},10" for time in times]), **UTC)
    assert (set(reading.frame["load_kw"]), len(reading.gaps)) == ({40}, 4)


def test_a_meter_workbook():
    book = openpyxl.Workbook()
    book.active.append(["Read me first"])
    sheet = book.create_sheet("Data")
    for row in (["Main meter"], [], ["Date", "Time", "kWh", "kvarh"]):
        sheet.append(row)
    for minute, energy in ((15, 2.5), (0, 1.234)):
        sheet.append([dt.datetime(2024, 2, 1), dt.time(0, minute), energy, 1])
    book.save(saved := io.BytesIO())
    frame = read_data("load", saved.getvalue(), "m.xlsx", **BERLIN).frame
    assert frame.to_numpy().tolist() == [[T("2024-01-31T23:00Z"), 4.936, 4], [T("2024-01-31T23:15Z"), 10, 4]]


@pytest.mark.parametrize(
    ("titles", "cells", "options"),
    [
        ("Wind Gust (km/h),Temp (°C)", "72,10", {}),
        ("gust_mph,temp_f", "44.73873,50", {}),
        ("Gusts [kn],Air temperature [K],Wind direction,Dew point temp (C)", "38.87689,283.15,270,3", {}),
        ("gust,temperature", "72,50", {"unit": "km/h,F"}),
    ],
)
def test_weather_in_any_units(titles, cells, options):
    frame = read("weather", f"time,{titles}\n2024-01-15T00:00Z,{cells}", **options).frame
    assert frame.iloc[0, 1:].to_dict() == pytest.approx({"gust_m_s": 20, "temperature_c": 10})


@pytest.mark.parametrize(
    "titles",
    [
        "time,gust_m_s,wind_m_s,temperature_c\nUTC,m/s,m/s,C",
        "time,Max wind (m/s),Avg wind (m/s),Temp C",
        "time,Peak wind speed (m/s),Wind speed (m/s),Temp C",
    ],
)
def test_neither_wind_column_is_lost(titles):
    frame = read("weather", f"{titles}\n2024-01-15T00:00Z,20,12,10").frame
    assert frame.iloc[0, 1:].to_dict() == {"gust_m_s": 20, "wind_m_s": 12, "temperature_c": 10}


def test_open_meteo_keeps_one_offset_across_a_clock_change_and_missing_is_not_zero():
    hourly = {"time": [f"2024-03-31T0{hour}:00" for hour in (1, 2, 3)], "wind_gusts_10m": [36, None, 72]}
    reply = {"utc_offset_seconds": 3600, "timezone": "Europe/Berlin", "hourly_units": {"wind_gusts_10m": "km/h"}}
    reading = read("weather", reply | {"hourly": hourly})
    assert reading.frame.to_numpy().tolist() == [[T("2024-03-30T23:00Z"), 10], [T("2024-03-31T01:00Z"), 20]]
    assert reading.gaps == ((T("2024-03-31T00:00Z"), T("2024-03-31T01:00Z")),)


@pytest.mark.parametrize(
    "text",
    [
        "Date,Start Time,End Time,Energy (Wh)\n2024-01-15,22:00,06:30,12500",
        "Plug in,Charge start,Charge end,Plug out,kWh requested,kWh\n"
        "2024-01-15 22:00,2024-01-15 23:00,2024-01-16 01:00,2024-01-16 06:30,30,12.5",
        "Started;Duration (min);Energy kWh;Cost\n15.01.2024 22:00;510;12,5;3,10",
        "Start Date,Total Duration (hh:mm:ss),Charging Time (hh:mm:ss),Energy (kWh)\n"
        "1/15/2024 22:00,8:30:00,2:00:00,12.5",
    ],
)
def test_charging_logs(text):
    assert read("sessions", text, **UTC).frame.to_numpy().tolist() == [
        [T("2024-01-15T22:00Z"), T("2024-01-16T06:30Z"), 12.5]
    ]


def feature(event, geometry=None, **properties):
    times = {"effective": "2024-01-15T00:00:00-05:00", "onset": None, "expires": "2024-01-15T06:00:00-05:00"}
    about = {"id": event, "event": event, "severity": "Severe", "status": "Actual", "messageType": "Alert"}
    return {"geometry": geometry, "properties": about | times | properties}


def test_alerts_are_filtered_by_status_kind_and_place():
    def square(west):
        return {
            "type": "Polygon",
            "coordinates": [[[west, 40], [west + 1, 40], [west + 1, 41], [west, 41], [west, 40]]],
        }

    features = [
        feature("High Wind Warning", square(-75)),
        feature("Tornado Warning", square(-80)),
        feature("Heat Advisory"),
        feature("Wind Chill Advisory"),
        feature("Hurricane Warning", status="Test"),
        feature("Blizzard Warning"),
        feature("Lifted", messageType="Cancel", references=[{"identifier": "Blizzard Warning"}]),
        feature("Ice Storm Warning"),
    ]
    reading = read("alerts", {"features": features}, place=Place(40.5, -74.5))
    assert reading.frame["event"].tolist() == ["High Wind Warning", "Ice Storm Warning"]
    assert ["Ice Storm" in warning for warning in reading.warnings] == [True]
    assert to_csv(read("alerts", {"features": []})) == "start,end,event,severity\n"


def test_a_cap_circle_and_an_open_end():
    cap = (
        "<alert><sent>2024-01-15T00:00:00+00:00</sent><status>Actual</status><info><event>=Gale</event>"
        "<severity>Severe</severity><area><circle>52,5 20</circle></area></info></alert>"
    )
    near = read("alerts", cap, place=Place(52.17, 5))  # 18.9 km north
    assert to_csv(near).splitlines()[1] == "2024-01-15T00:00:00Z,2024-01-16T00:00:00Z,'=Gale,severe"
    assert "24 hours" in near.warnings[0]
    assert read("alerts", cap, place=Place(52.19, 5)).frame.empty


@given(st.sampled_from(sorted(SAME)), st.sampled_from(KINDS), st.randoms(use_true_random=False))
def test_a_damaged_file_is_read_or_refused_but_never_crashes(name, other_kind, chance):
    kind, text, options = SAME[name]
    text = text if isinstance(text, str) else json.dumps(text)
    at = chance.randrange(len(text))
    text = text[:at] + chance.choice(["", ",", "\n", '"', "9", "x", "-"]) + text[at + chance.randrange(12) :]
    try:
        reading = read(chance.choice([kind, kind, other_kind]), text, **options)
    except InputError as error:
        assert error.problems[0].file == "f.csv"
    else:
        assert reading.frame.iloc[:, 0].is_monotonic_increasing
