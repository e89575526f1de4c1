"""Files that look ordinary, and hold something other than they seem to."""

import json

import pytest

from engine.errors import InputError
from engine.forecast.readers import read_data


def read(kind, header, rows, **options):
    lines = [f"2025-05-13T{hour:02}:00Z,{row}" for hour, row in enumerate(rows)]
    return read_data(kind, "\n".join([f"time,{header}", *lines]).encode(), "f.csv", **options)


@pytest.mark.parametrize(
    ("title", "beside"),
    [("Peak demand kW", (15, 18, 12)), ("Contracted power (kW)", (50, 50, 50)), ("Demand kW", (20, 24, 16))],
)
def test_a_peak_or_a_limit_is_not_taken_for_the_load(title, beside):
    reading = read("load", f"Usage kWh,{title}", [f"{a},{b}" for a, b in zip((10, 12, 8), beside, strict=True)])
    assert reading.frame["load_kw"].tolist() == [10, 12, 8]


def test_a_power_that_is_not_the_energy_beside_it_is_asked_about():
    with pytest.raises(InputError, match="2 columns could hold"):
        read("load", "Usage kWh,Power kW", ["10,50", "12,50", "8,50"])


def test_a_peak_alone_is_doubted():
    assert "may be a bound" in read("load", "Max demand kW", [3, 4]).warnings[0]


def test_heat_and_the_price_of_gas_are_not_electricity():
    with pytest.raises(InputError, match="does not look like the site's load"):
        read("load", "Heat (kWh)", [3, 4])
    with pytest.raises(InputError, match="price of electricity"):
        read("prices", "Gas price (EUR/MWh)", [3, 4])
    both = read("prices", "Gas price (EUR/MWh),Power (EUR/MWh)", ["3,80", "4,90"])
    assert both.frame["price_per_mwh"].tolist() == [80, 90]
    assert len(read("prices", "Gas price (EUR/MWh)", [3, 4], column="Gas price").frame) == 2


@pytest.mark.parametrize(
    ("title", "load_kw"),
    [("実績(万kW)", 30_000), ("電力量(千kWh)", 3000), ("Usage (x10 kWh)", 30), ("Load [0.1 kW]", 0.3)],
)
def test_a_multiple_of_a_unit_counts(title, load_kw):
    assert read("load", title, [3, 2]).frame["load_kw"][0] == pytest.approx(load_kw)


@pytest.mark.parametrize("unit", ["1000 kW", "mW", "MJ"])
def test_an_unclear_unit_is_refused_by_name(unit):
    with pytest.raises(InputError, match=f"The values are in '{unit}'"):
        read("load", f"Demand ({unit})", [3, 2])


def test_a_row_that_the_file_calls_missing_is_no_zero():
    reading = read("load", "kWh,Quality", ["10,Actual", "0,Missing", "12,Estimated", "999,INVALID", "8,Actual"])
    assert reading.frame["load_kw"].tolist() == [10, 12, 8]
    assert "Quality says 'Missing', 'INVALID'" in reading.warnings[0]
    assert any("1 values are estimates" in note for note in reading.notes)
    with pytest.raises(InputError, match="In every row, Status says 'error'"):
        read("prices", "EUR/MWh,Status", ["0,error", "0,error"])


def test_a_questionable_green_button_reading_is_left_out():
    readings = "".join(
        f"<IntervalReading><ReadingQuality><quality>{quality}</quality></ReadingQuality><value>{value}</value>"
        f"<timePeriod><duration>3600</duration><start>{1747094400 + 3600 * hour}</start></timePeriod></IntervalReading>"
        for hour, (value, quality) in enumerate([(1000, 0), (9000, 10), (2000, 8)])
    )
    text = f"<feed><ReadingType><uom>72</uom></ReadingType><IntervalBlock>{readings}</IntervalBlock></feed>"
    reading = read_data("load", text.encode(), "f.xml")
    assert reading.frame["load_kw"].tolist() == [1, 2]
    assert "questionable" in reading.warnings[0]


def test_an_airport_reports_thunder_and_its_peak_gust():
    rows = ["00:53,10,M,M,-RA BR", "01:53,20,30,50,+TSRA", "02:53,10,25,M,FZRA"]
    text = "\n".join(["station,valid,sknt,gust,peak_wind_gust,wxcodes", *(f"X,2025-05-13 {row}" for row in rows)])
    frame = read_data("weather", text.encode(), "f.csv", timezone="UTC").frame.fillna(0)
    assert frame["gust_m_s"].tolist() == pytest.approx([0, 25.72, 12.86], abs=0.01)
    assert frame["weather_code"].tolist() == [0, 95, 66]


def test_openweather_foresees_thunder():
    skies = [{"id": 500, "main": "Rain"}, {"id": 211, "main": "Thunderstorm"}, {"id": 511, "main": "Rain"}]
    hours = [{"dt": 1747094400 + 3600 * n, "wind_gust": 9, "weather": [sky]} for n, sky in enumerate(skies)]
    frame = read_data("weather", json.dumps({"hourly": hours}).encode(), "f.json", unit="m/s").frame
    assert frame["weather_code"].fillna(0).tolist() == [0, 95, 66]


def test_a_25th_hour_needs_a_day_that_has_one():
    def prices(day):
        rows = [f"{day},{hour},{hour + 50}" for hour in range(1, 26)]
        text = "\n".join(["date,hour,EUR/MWh", *rows])
        return read_data("prices", text.encode(), "f.csv", timezone="Europe/Madrid")

    assert len(prices("2025-10-26").frame) == 25
    with pytest.raises(InputError, match="'25' lies past the end of its day"):
        prices("2025-11-02")


def test_phases_add_up_and_the_question_for_other_parts_says_that_they_can():
    phases = ("load", "L1 (kW),L2 (kW),L3 (kW)", ["1,2,3", "2,3,4"])
    assert read(*phases).frame["load_kw"].tolist() == [6, 9]
    with pytest.raises(InputError, match="together with commas, and they add up"):
        read("load", "Ward (kW),Lab (kW)", ["1,2", "2,3"])
    assert read(*phases, select="L1,L2,L3").frame["load_kw"].tolist() == [6, 9]


@pytest.mark.parametrize(
    ("unit", "per_mwh"),
    [(f"{coin}/kWh", 50) for coin in ("paise", "cEUR", "GBp", "USc", "cts CHF", "hal", "Rp.")]
    + [(f"{money}/kWh", 5000) for money in ("GBP", "kr", "zł", "Kč", "R$", "£", "€", "₹", "円", "THB", "net, EUR")],
)
def test_coins_are_told_from_whole_money(unit, per_mwh):
    assert read("prices", f'"Price ({unit})"', [5, 6]).frame["price_per_mwh"][0] == per_mwh


@pytest.mark.parametrize(
    "unit", ["mills/kWh", "коп/kWh", "EUR/100 kWh", "0.01 EUR/kWh", "kEUR/MWh", "thousand HUF/MWh", "Rp/kWh"]
)
def test_money_of_an_unknown_size_is_asked_about(unit):
    for header, rows in ((f"Price ({unit})", [5, 6]), ("Price,Unit", [f"5,{unit}", f"6,{unit}"])):
        with pytest.raises(InputError, match="not clear what size"):
            read("prices", header, rows)
        reading = read("prices", header, rows, unit="ct/kWh")
        assert reading.frame["price_per_mwh"].tolist() == [50, 60]
        assert "as --unit says" in reading.warnings[0]


def test_energy_per_day_is_not_taken_for_an_hours_energy():
    with pytest.raises(InputError, match="'kWh/day'"):
        read("load", "Load (kWh/day)", [48, 24])


@pytest.mark.parametrize(
    ("header", "cells", "per_mwh", "currency"),
    [
        ("price,currency,unit", "EUR,MWh", 5, "EUR"),
        ("price,Einheit,Währung", "kWh,CHF", 5000, "CHF"),
        ("price,currency,unit", "GBp,kWh", 50, "GBP"),
        ("price (SEK),area,unit", "SE3,MWh", 5, "SEK"),
        ("price per kWh,area,currency", "SE3,öre", 50, None),
    ],
)
def test_money_and_energy_may_be_named_apart(header, cells, per_mwh, currency):
    reading = read("prices", header, [f"5,{cells}", f"6,{cells}"])
    assert (reading.frame["price_per_mwh"][0], reading.currency) == (per_mwh, currency)


def test_money_and_energy_may_be_named_above_the_prices():
    rows = [{"time": f"2025-05-13T0{hour}:00Z", "price": 5} for hour in range(2)]
    text = "Currency: DKK\nUnit: kWh\ntime,price\n" + "\n".join(f"{row['time']},5" for row in rows)
    for data in (text, json.dumps({"currency": "DKK", "unit": "kWh", "data": rows})):
        reading = read_data("prices", data.encode(), "f")
        assert (reading.frame["price_per_mwh"].tolist(), reading.currency) == ([5000, 5000], "DKK")


def test_a_unit_is_not_put_together_from_a_volumes_or_from_two_currencies():
    with pytest.raises(InputError, match="does not state"):
        read("prices", "price,currency,volume,unit", ["5,EUR,900,MWh", "6,EUR,800,MWh"])
    with pytest.raises(InputError, match="mixes currencies"):
        read("prices", "price,currency,unit", ["5,EUR,MWh", "60,SEK,MWh"])


def test_a_unit_in_the_one_registers_label_counts():
    rows = ["3000,Active Import Interval (W)", "2000,Active Import Interval (W)"]
    assert read("load", "Read Value,Read Type", rows).frame["load_kw"].tolist() == [3, 2]
    with pytest.raises(InputError, match="The file gives W"):
        read("load", "Read Value,Read Type", rows, unit="kWh per interval")


def test_a_meters_multiplier_is_named():
    assert "'Multiplier' is '40'" in read("load", "Usage (kWh),Multiplier", ["3,40", "2,40"]).warnings[0]
    assert not read("load", "Usage (kWh),Multiplier", ["3,1.0", "2,1.0"]).warnings
    text = "Meter constant: 40\ntime,Usage (kWh)\n2025-05-13T00:00Z,3\n2025-05-13T01:00Z,2"
    assert "sources.load.scale" in read_data("load", text.encode(), "f.csv").warnings[0]


@pytest.mark.parametrize(
    "title", ["Wind (Bft)", "Wind (ft/s)", "Wind speed 100m (m/s)", "wind_speed_80m", "Windstärke"]
)
def test_wind_that_is_passed_over_is_named(title):
    reading = read("weather", f"{title},Wind direction,Gust (m/s)", ["5,270,12", "6,280,14"])
    assert list(reading.frame) == ["time", "gust_m_s"]
    assert [warning.split(" was not read")[0] for warning in reading.warnings] == [repr(title)]


def test_gusts_that_are_passed_over_are_named():
    reading = read("weather", "Wind (m/s),Gust 100m (m/s)", ["5,12", "6,14"])
    assert "'Gust 100m (m/s)' was not read, so there is no gust_m_s" in reading.warnings[0]
    assert not read("weather", "Wind (m/s),Wind (Bft),Gust (m/s)", ["5,3,12", "6,4,14"]).warnings


def test_wind_from_another_height_is_doubted():
    assert "as if at 10 m" in read("weather", "Wind speed at 2 m (m/s)", [5, 6]).warnings[0]
    assert "as if at 10 m" in read("weather", "Wind speed 100m (m/s)", [5, 6], column="Wind speed 100m").warnings[-1]
    assert not read("weather", "Wind speed 10m (0.1 m/s)", [50, 60]).warnings


def test_a_file_of_unreadable_wind_is_refused_for_that():
    with pytest.raises(InputError, match="at a height and in a unit"):
        read("weather", "Wind (Bft)", [5, 6])
