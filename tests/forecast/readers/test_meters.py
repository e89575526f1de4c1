"""Registers, counters, sensors and the meter standards, on files whose true load is known."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st

from engine.errors import InputError
from engine.forecast.readers import read_data, to_csv
from engine.tables import limits

T = pd.Timestamp
TOTAL = {"unit": "kWh total"}
# A working day's shape, which never repeats from one hour to the next.
SHAPE = np.tile(40 + 20 * np.sin(np.arange(24) / 24 * 2 * np.pi - 2).round(2), 6)


def read(text, **options):
    return read_data("load", text.encode(), "m.csv", **options)


def hourly(columns, freq="h"):
    frame = pd.DataFrame(columns)
    times = pd.date_range("2024-01-15", periods=len(frame), freq=freq).strftime("%Y-%m-%dT%H:%MZ")
    return frame.set_index(times.rename("time")).to_csv()


def by_hour(reading):
    """The load in each hour from the first, NaN in gaps."""
    result = np.full(len(SHAPE), np.nan)
    starts = (reading.frame["time"] - T("2024-01-15T00:00Z")) // pd.Timedelta(hours=1)
    for start, length, value in zip(starts, reading.durations, reading.frame["load_kw"], strict=True):
        result[start : start + length // pd.Timedelta(hours=1)] = value
    return result


@pytest.mark.parametrize(
    "titles",
    [
        ("Import T1 kWh", "Import T2 kWh", "Export T1 kWh", "Gas m3"),
        ("Tariff 1 (kWh)", "Tariff 2 (kWh)", "Returned (kWh)", "Gas (kWh)"),
        ("Import day (kWh)", "Import night (kWh)", "Feed-in (kWh)", "Cost (EUR)"),
        ("Bezug HT (kWh)", "Bezug NT (kWh)", "Einspeisung (kWh)", "Temperatur"),
        ("1.8.1 [kWh]", "1.8.2 [kWh]", "2.8.0 [kWh]", "Voltage"),
        ("Levering normaal (kWh)", "Levering dal (kWh)", "Teruglevering (kWh)", "Aardgas"),
        ("Day", "Night", "Export", "Gas"),
        ("Peak kWh", "Off-peak kWh", "Received kWh", "Water"),
        ("Import 1 (kWh)", "Import 2 (kWh)", "Export (kWh)", "Solar (kWh)"),
    ],
)
@pytest.mark.parametrize("shape", ["columns", "rows", "totals"])
def test_import_registers_add_up_and_export_stays_apart(titles, shape):
    columns = pd.DataFrame(dict(zip(titles, ([3, 0, 0, 2], [0, 5, 4, 0], [0, 0, 1, 0], [7, 8, 9, 6]), strict=True)))
    if shape == "totals":
        reading = read(hourly(pd.concat([columns * 0 + 900, columns.cumsum() + 900]).iloc[3:]), **TOTAL)
    elif shape == "rows":
        rows = [f"2024-01-15T0{n}:00Z,{title},{columns[title][n]}" for n in range(4) for title in titles]
        reading = read("\n".join(["time,Register,Volume (kWh)", *rows]))
    else:
        reading = read(hourly(columns), unit="kWh")
    assert reading.frame.iloc[:, 1:].to_dict("list") == {"load_kw": [3, 5, 4, 2], "export_kw": [0, 0, 1, 0]}
    if titles[0] == "Day":  # the others give the same rows
        assert read(to_csv(reading)).frame.equals(reading.frame)


def test_a_total_beside_its_registers_is_not_added_to_them():
    text = hourly({"Peak kWh": [3, 0], "Off-peak kWh": [0, 5], "Total kWh": [3, 5]})
    assert read(text).frame["load_kw"].tolist() == [3, 5]


def test_one_register_alone_is_said_to_be_a_part():
    reading = read(hourly({"Day kWh": [3, 0], "Night kWh": [0, 5]}), select="Day")
    assert "only part of the import" in reading.warnings[0]
    reading = read(hourly({"Register": ["Day", "Day", "Night"], "kWh": [3, 4, 5]}), select="Day")
    assert "only part of the import" in reading.warnings[0]


def test_columns_that_the_user_names_add_up():
    text = hourly({"East kW": [3, 1], "West kW": [2, 5], "North kW": [9, 9]})
    assert read(text, select="East,West").frame["load_kw"].tolist() == [5, 6]


def test_a_missing_register_is_a_gap_and_not_a_zero():
    reading = read(hourly({"General kWh": [3, 3, 4, 3], "Controlled load kWh": [1, None, 1, 2]}))
    assert reading.frame["load_kw"].tolist() == [4, 5, 5]
    assert "no value from 2024-01-15T01:00Z to 2024-01-15T02:00Z" in reading.warnings[0]


def test_a_label_for_the_hours_tariff_does_not_split_one_counter():
    text = hourly({"Tariff": ["Night", "Night", "Day", "Day", "Night"], "Reading": [900, 902, 905, 909, 910]})
    assert read(text, **TOTAL).frame["load_kw"].tolist() == [2, 3, 4, 1]


def test_sensors_of_two_tariffs_each_with_its_own_rows():
    rows = [("1", 100, 0), ("1", 102, 1), ("1", 105, 2), ("2", 700, 0), ("2", 704, 3), ("2", 705, 4)]
    lines = [f"sensor.energy_tariff_{n},{kwh},2024-01-15T0{hour}:00:00.000Z" for n, kwh, hour in rows]
    reading = read("\n".join(["entity_id,state,last_changed", *lines]), **TOTAL)
    assert reading.frame["load_kw"].tolist() == [2, 3, 4, 1]


@pytest.mark.parametrize(
    ("text", "options", "cause"),
    [
        (hourly({"Gas": [1, 2]}), {"unit": "kWh"}, "does not look like"),
        (hourly({"Gas (m³)": [1, 2]}), {"unit": "kWh", "column": "Gas"}, "not electricity"),
        (hourly({"Usage": [1, 2], "Unit": "therms"}), {"unit": "kWh"}, "'therms'"),
        (hourly({"Type": "Natural gas usage", "Usage (kWh)": [1, 2]}), {}, "Natural gas"),
        ("Commodity,Gas\n\n" + hourly({"Usage (kWh)": [1, 2]}), {}, "'Gas'"),
        (hourly({"Register": "Injection Day", "kWh": [1, 2]}), {}, "Injection Day"),
        (hourly({"Meter 1 kWh": [1, 0], "Meter 2 kWh": [0, 2]}), {}, "2 columns"),
        (hourly({"High Street kWh": [1, 2], "General Hospital kWh": [4, 2]}), {}, "2 columns"),
        (hourly({"Water pump kW": [1, 2], "Lights kW": [4, 2]}), {}, "2 columns"),
        (hourly({"Heat pump kWh": [1, 2], "Value": [4, 2]}), {"unit": "kWh"}, "2 columns"),
        (hourly({"Load (A)": [1, 2]}), {"unit": "kW"}, "in 'A'"),
        ("All values in MW\n\n" + hourly({"Value": [1, 2]}), {"unit": "kW"}, "gives MW"),
        (hourly({"kWh": [0 if n % 4 == 1 else 9000 + 50 * n for n in range(40)]}), {}, "running total"),
        ("\n".join(["time,kWh", *(f"{1705276800 + 13 * n**2},{n % 3}" for n in range(30))]), {}, "uneven times"),
        (hourly({"High kW": [5, 6], "Low kW": [1, 2]}), {}, "2 columns"),
        (hourly({"Meter": [40123456] * 2, "A": [5, 6], "B": [1, 2]}), {}, "--select: 'A', 'B'"),
        (hourly({"kWh": np.tile(np.arange(24) * 2, 3)}), {}, "running total"),
        (hourly({"kWh": [120000, 120050, 120090, 120150]}), {}, "running total"),
        (hourly({"kWh": SHAPE}), TOTAL, "no running total"),
        (hourly({"kW": [1, 2]}), {"unit": "kW total"}, "is energy"),
        ("entity_id,state,last_changed\ns.a,1,2024-01-15T00:00Z\ns.b,9,2024-01-15T00:07Z", {"unit": "W"}, "2 series"),
    ],
)
def test_what_is_not_surely_the_load_is_not_taken(text, options, cause):
    with pytest.raises(InputError, match=cause):
        read(text, **options)


@settings(max_examples=30)
@given(
    st.sampled_from(["zero", "dip", "spike", "freeze", "hole", "reset", "exchange"]),
    st.integers(2, 120),
    st.integers(1, 20),
)
def test_a_faulty_counter_is_mended_or_left_out_and_named(fault, at, length):
    total, rows = 120_000 + np.r_[0, SHAPE.cumsum()], slice(at, at + length)
    if fault in ("reset", "exchange"):
        total[at:] += -total[at] if fault == "reset" else 500_000
    else:
        total[rows] = {"zero": 0, "dip": 6553.5, "spike": 999_999, "freeze": total[at - 1], "hole": np.nan}[fault]
    reading = read(hourly({"Reading": total}), **TOTAL)
    load, touched = by_hour(reading), np.isin(np.arange(len(SHAPE)), np.arange(at - 1, at + length))
    assert load[~touched] == pytest.approx(SHAPE[~touched])
    assert np.nan_to_num(np.abs(load - SHAPE)).max() < 6  # the shape changes by up to 5.2 kW an hour
    assert f"{T('2024-01-15') + pd.Timedelta(hours=at - 1):%Y-%m-%dT%H:%MZ}" in " ".join(reading.warnings)


@pytest.mark.parametrize("rows", [slice(0, 1), slice(0, 9), slice(-1, None), slice(-9, None)])
def test_zeros_at_either_end_of_a_counter(rows):
    total = 120_000 + 50.0 * np.arange(100)
    total[rows] = 0
    reading = read(hourly({"Reading": total}), **TOTAL)
    assert (set(reading.frame["load_kw"]), len(reading.warnings)) == ({50}, 1)


def test_a_total_that_is_called_per_interval_is_questioned():
    reading = read(hourly({"Reading": 9000 + SHAPE.cumsum()}), unit="kWh per interval")
    assert "only rise" in reading.warnings[0]


def test_a_counter_that_starts_again_each_day():
    load = by_hour(read(hourly({"Today": np.r_[0, SHAPE.reshape(-1, 24).cumsum(axis=1).ravel()]}), **TOTAL))
    assert np.isnan(load).sum() == 5
    assert load[~np.isnan(load)] == pytest.approx(SHAPE[~np.isnan(load)])


def test_a_load_that_is_often_off_is_left_alone():
    pulses = np.tile([0] * 17 + [11, 11, 4, 0, 0, 7, 0], 6)
    reading = read(hourly({"Reading": np.r_[0, pulses.cumsum()]}), **TOTAL)
    assert reading.frame["load_kw"].tolist() == pulses.tolist()
    assert ["zero at the same hours every day" in text for text in reading.warnings] == [True]


@pytest.mark.parametrize(("title", "fault"), [("kW", [47.31] * 30), ("kW", [0] * 30), ("kWh", [-135_000, 135_100])])
def test_a_stuck_sensor_and_a_counters_fault_in_intervals(title, fault):
    true = SHAPE + np.arange(len(SHAPE)) / 100
    reading = read(hourly({title: np.r_[true[:48], fault, true[48 + len(fault) :]]}))
    assert reading.gaps == ((T("2024-01-17T00:00Z"), T("2024-01-17T00:00Z") + pd.Timedelta(hours=len(fault))),)
    assert "from 2024-01-17T00:00Z" in reading.warnings[0]


def test_a_remark_on_a_row_does_not_make_it_another_register():
    text = hourly({"Source": ["Grid import", "Generator", "Grid import", "Solar"], "kW": [1, 2, 3, 4]})
    assert read(text).frame["load_kw"].tolist() == [1, 2, 3, 4]


def test_intervals_that_catch_up():
    reading = read(hourly({"kWh": [50] * 30 + [0, 0, 150] + [50] * 30}))
    assert set(reading.frame["load_kw"]) == {50}
    assert "catches up from 2024-01-16T06:00Z to 2024-01-16T09:00Z" in reading.warnings[0]


@pytest.mark.parametrize("header", ["entity_id,state,last_changed", "name,Power,time"])
def test_a_sensor_that_logs_on_change_holds_its_value(header):
    minutes = [(hour, minute) for hour in range(12) for minute in range(11)]
    rows = [f"house,{300 if m == 10 else 3000},2024-01-15T{h:02}:{m:02}:00Z" for h, m in minutes]
    reading = read("\n".join([header, *rows, "house,3000,2024-01-15T12:00:00Z"]), unit="W")
    energy = reading.frame["load_kw"] * reading.durations.dt.total_seconds() / 3600
    assert energy.iloc[:-1].sum() == pytest.approx(12 * (10 * 3 + 50 * 0.3) / 60)


def test_an_unavailable_sensor_holds_nothing():
    states = [
        "500,2024-01-15T00:00Z",
        "unavailable,2024-01-15T00:07Z",
        "900,2024-01-15T03:00Z",
        "800,2024-01-15T03:02Z",
    ]
    reading = read("\n".join(["entity_id,state,last_changed", *(f"sensor.house,{s}" for s in states)]), unit="W")
    assert reading.gaps == ((T("2024-01-15T00:07Z"), T("2024-01-15T03:00Z")),)


def test_two_columns_of_one_name_each_keep_their_own_length():
    rows = [
        f"2024-01-15T0{n // 4}:{n % 4 * 15:02}Z,{'8,kwh,60min' if n % 4 == 0 else '-,-,-'},{n % 4 + 0.5},kwh,15min"
        for n in range(8)
    ]
    text = "\n".join(["Start,Usage,Units,Interval,Usage,Units,Interval", *rows])
    assert read(text).frame["load_kw"].tolist() == [2, 6, 10, 14] * 2
    assert read(text, select="Usage #1").frame["load_kw"].tolist() == [8, 8]


def nem_day(day, value, count=48, quality="A", updated="20240201000000"):
    return f"300,202401{day},{','.join([str(value)] * count)},{quality},,,{updated},"


def nem_channel(suffix, unit="kWh", minutes=30, nmi="NMI0000001"):
    return f"200,{nmi},E1E2B1,1,{suffix},N1,M1,{unit},{minutes},"


def test_nem12_from_a_retailer():
    rows = [nem_channel("B1"), nem_day(15, 0.25), nem_day(16, 0.25), nem_channel("E1"), nem_day(15, 9)]
    rows += [nem_channel("E2", "WH", 15), nem_day(15, 250, 96), nem_day(16, 250, 96)]
    rows += [nem_channel("E1"), nem_day(16, 2, quality="V"), "400,1,46,A,,", "400,47,48,N,,", "500,O,S1,20240117,"]
    reading = read("\n".join([*rows, nem_day(15, 1, updated="20240202000000"), "900"]))
    assert reading.frame["time"][0] == T("2024-01-14T14:00Z")
    assert reading.frame["load_kw"].tolist() == [3] * 48 + [5] * 46
    assert set(reading.frame["export_kw"]) == {0.5}
    assert "later revision" in reading.warnings[0]


@pytest.mark.parametrize(
    ("rows", "cause"),
    [
        ([nem_channel("E1"), nem_day(15, 1), nem_day(16, 1, 47)], "row 3: This day has 47 cells"),
        ([nem_channel("E1"), nem_day(15, "x")], "'x' is not a number"),
        ([nem_channel("E1"), nem_day(45, 1)], "date"),
        ([nem_channel("E1", "m3"), nem_day(15, 1)], "'m3'"),
        ([nem_channel("B1"), nem_day(15, 1)], "no day of import"),
        ([nem_channel("E1"), nem_day(15, 1), nem_channel("E1", nmi="NMI2"), nem_day(16, 2)], "'NMI0000001', 'NMI2'"),
        (["100,NEM13,200401101030,A,B", "250,NMI1,11,1,11,11,M1,E,000021.2"], "NEM13"),
    ],
)
def test_a_faulty_nem12_file_loses_no_day_in_silence(rows, cause):
    with pytest.raises(InputError, match=cause):
        read("\n".join(rows))


def espi(*channels):
    """Each channel is a usage point, its kind of service, a reading type, the seconds of a reading, and values."""

    def entry(links, content, title=""):
        links = "".join(f'<link rel="{rel}" href="https://u.example/{href}"/>' for rel, href in links)
        return f"<entry>{links}<title>{title}</title><content>{content}</content></entry>"

    entries = {}
    for n, (point, service, about, seconds, values) in enumerate(channels):
        home, category = f"UsagePoint/{point}", f"<ServiceCategory><kind>{service}</kind></ServiceCategory>"
        entries[point] = entry([("self", home)], f"<UsagePoint>{category}</UsagePoint>", point)
        own = f"{home}/MeterReading/{n}"
        entries[own] = entry([("self", own), ("related", f"ReadingType/{n}")], "<MeterReading/>")
        fields = "".join(f"<{key}>{value}</{key}>" for key, value in about.items())
        entries[n] = entry([("self", f"ReadingType/{n}")], f"<ReadingType>{fields}</ReadingType>")
        readings = "".join(
            f"<IntervalReading><timePeriod><duration>{seconds}</duration><start>{1705276800 + at * seconds}</start>"
            f"</timePeriod><value>{value}</value></IntervalReading>"
            for at, value in enumerate(values)
        )
        entries[n, 0] = entry([("self", f"{own}/IntervalBlock/1")], f"<IntervalBlock>{readings}</IntervalBlock>")
    return f'<feed xmlns="http://www.w3.org/2005/Atom">{"".join(reversed(entries.values()))}</feed>'


DELIVERED = {"uom": 72, "flowDirection": 1}


def test_green_button_with_gas_export_and_daily_sums():
    reading = read(
        espi(
            ("Gas", 1, DELIVERED, 900, [7, 7]),
            ("Clinic", 0, {"uom": 72, "flowDirection": 19}, 900, [0, 250]),
            ("Clinic", 0, DELIVERED, 86400, [99000]),
            ("Clinic", 0, DELIVERED | {"powerOfTenMultiplier": -3}, 900, [1_000_000, 500_000]),
        )
    )
    assert reading.frame.to_numpy().tolist() == [[T("2024-01-15T00:00Z"), 4, 0], [T("2024-01-15T00:15Z"), 2, 1]]


def test_green_button_with_two_meters():
    text = espi(("Clinic", 0, DELIVERED, 3600, [1000, 2000]), ("Store", 0, DELIVERED, 3600, [5000, 6000]))
    assert read(text, select="Store").frame["load_kw"].tolist() == [5, 6]
    with pytest.raises(InputError, match=r"2 series.*'Clinic'"):
        read(text)


@pytest.mark.parametrize(
    ("text", "cause"),
    [
        (espi(("Home", 1, {"uom": 169}, 3600, [1])), "no readings of electricity.*gas"),
        (espi(("Home", 0, {"flowDirection": 1}, 3600, [1])), "uom ''"),
        (espi(("Home", 0, DELIVERED, 3600, ["lots"])), "'lots' is not a number"),
        ('<!DOCTYPE feed [<!ENTITY a "1">]>' + espi(("Home", 0, DELIVERED, 3600, ["&a;"])), "entities"),
        (espi(("Home", 0, DELIVERED, 3600, ["<a>" * 70 + "</a>" * 70])), "levels of nesting"),
    ],
    ids=["gas", "no unit", "text", "entity", "nesting"],
)
def test_green_button_refusals(text, cause):
    with pytest.raises(InputError, match=cause):
        read(text)


@pytest.mark.parametrize(
    "text",
    [espi(("Home", 0, DELIVERED, 900, [1] * 48)), f"{nem_channel('E1')}\n{nem_day(15, 1)}"],
    ids=["Green Button", "NEM12"],
)
@pytest.mark.parametrize(("limit", "value"), [("MAX_ROWS", 40), ("MAX_BYTES", 100)])
def test_the_limits_hold_for_the_standards(monkeypatch, text, limit, value):
    assert len(read(text).frame) == 48
    monkeypatch.setattr(limits, limit, value)
    with pytest.raises(InputError, match="past the limit"):
        read(text)
