import numpy as np
import pytest

from engine.errors import InputError
from engine.forecast.build import make_forecast
from tests.forecast.builders import DAY, codes, finding, note, plain_file, small_site, utc

MIDNIGHT = "2021-03-10 23:00"


@pytest.mark.parametrize("plan_minutes", [60, 30, 15])
@pytest.mark.parametrize("file_minutes", [60, 15])
def test_energy_and_cost_do_not_depend_on_the_steps(tmp_path, file_minutes, plan_minutes):
    count = 24 * 60 // file_minutes
    prices = np.random.default_rng(0).uniform(-50, 200, count).round(2)
    files = {
        "prices": plain_file(tmp_path / "p.csv", MIDNIGHT, count, f"{file_minutes}min", price_per_mwh=prices),
        "load": plain_file(tmp_path / "l.csv", MIDNIGHT, 24, load_kw=np.arange(70, 94)),
    }
    forecast = make_forecast(small_site(step_minutes=plan_minutes), DAY, files=files)
    day = forecast.series[: forecast.steps]
    assert day["load_kw"].sum() * forecast.step_hours == pytest.approx(sum(range(70, 94)))
    cost = prices.reshape(24, -1).mean(axis=1) @ np.arange(70, 94)
    assert day["load_kw"] @ day["buy_per_mwh"] * forecast.step_hours == pytest.approx(cost)
    assert not day["price_estimated"].any()
    assert note(forecast, "prices").status == "ok"


def test_a_half_hour_zone_averages_the_two_hours_that_a_step_touches(tmp_path):
    path = plain_file(tmp_path / "p.csv", "2021-03-10 18:00", 50, price_per_mwh=10 * np.arange(1, 51))
    forecast = make_forecast(small_site(timezone="Asia/Kolkata"), DAY, files={"prices": path})
    assert list(forecast.series["price_per_mwh"][:3]) == [15, 25, 35]


def test_tomorrows_prices_are_estimated_labelled_and_given_their_measured_error(shared_data, tmp_path):
    lines = (shared_data / "year-2021/prices.csv").read_text().splitlines()
    (tmp_path / "p.csv").write_text("\n".join([lines[0], *(line for line in lines[1:] if line < "2021-03-11T23")]))
    forecast = make_forecast(small_site(), now=utc("2021-03-11 05:00"), files={"prices": tmp_path / "p.csv"})
    assert list(forecast.series["price_estimated"]) == [False] * 18 + [True] * 48
    recent = [float(line.split(",")[1]) for line in lines if "2021-02-11" < line < "2021-03-11T23"]
    assert list(forecast.series["price_per_mwh"][:18]) == recent[-18:]
    assert forecast.series["price_per_mwh"][18:].between(min(recent), max(recent)).all()
    told = finding(forecast, "prices_estimated")
    assert (told.severity, told.start, told.end) == ("info", utc("2021-03-11 23:00"), utc("2021-03-12 23:00"))
    assert (note(forecast, "prices").status, note(forecast, "prices").uncovered_hours) == ("estimated", 24)
    assert f"{2 * forecast.spreads['price']:.0%}" in told.consequence


def test_a_gap_in_todays_prices_is_named(tmp_path):
    path = plain_file(tmp_path / "p.csv", MIDNIGHT, 48, drop=[5, 6], price_per_mwh=80)
    forecast = make_forecast(small_site(), DAY, files={"prices": path})
    assert forecast.series["price_per_mwh"].to_numpy() == pytest.approx(80)
    assert finding(forecast, "prices_estimated").severity == "warning"
    assert "2 h (11 Mar 05:00 to 11 Mar 07:00)" in finding(forecast, "prices_estimated").cause


@pytest.mark.parametrize("date", ["2021-03-10", "2021-04-11"])
def test_prices_for_another_time_are_refused(tmp_path, date):
    path = plain_file(tmp_path / "p.csv", MIDNIGHT, 24 * 10, price_per_mwh=80)
    with pytest.raises(InputError, match=r"p\.csv: It runs from 2021-03-11 00:00 to 2021-03-21 00:00"):
        make_forecast(small_site(), date, files={"prices": path})


def test_another_currency_needs_a_rate(shared_data):
    files = {"prices": shared_data / "prices/nyiso/20170720damlbmp_zone.csv"}

    def first_price(currency, **source):
        sources = {"prices": {"select": "N.Y.C.", **source}}
        site = small_site(timezone="America/New_York", currency=currency, sources=sources)
        return make_forecast(site, "2017-07-20", files=files).series["price_per_mwh"].iloc[0]

    raw = next(float(line.split(",")[3]) for line in files["prices"].read_text().splitlines() if "N.Y.C." in line)
    assert first_price("USD") == first_price("$") == raw
    assert first_price("EUR", exchange_rate=0.9) == pytest.approx(0.9 * raw)
    with pytest.raises(InputError, match="in USD, but the site's currency is EUR"):
        first_price("EUR")


def test_a_site_without_prices_is_refused():
    with pytest.raises(InputError, match="no prices"):
        make_forecast(small_site(tariff={}), DAY)


def test_a_price_per_kwh_is_questioned():
    assert "prices_size" in codes(make_forecast(small_site(tariff={"price_per_mwh": 0.25}), DAY))
    assert "prices_size" not in codes(make_forecast(small_site(), DAY))


TIME_OF_USE = {
    "price_per_mwh": 100,
    "import_adder_per_mwh": 20,
    "export_adder_per_mwh": -5,
    "periods": [
        {"days": "5", "start": "22:00", "end": "06:00", "price_per_mwh": 40},
        {"months": [6, 7, 8], "days": "12345", "start": "17:20", "end": "21:00", "price_per_mwh": 400},
        {"start": "18:00", "end": "19:00", "import_adder_per_mwh": 70, "export_price_per_mwh": 33},
    ],
}


@pytest.mark.parametrize(
    ("date", "hour", "buy", "sell"),
    [
        ("2021-07-01", 12, 120, 95),
        ("2021-07-01", 17, 320, 295),  # 20 minutes at 100 and 40 at 400
        ("2021-07-01", 18, 470, 33),
        ("2021-07-01", 21, 120, 95),
        ("2021-07-03", 19, 120, 95),  # a Saturday
        ("2021-03-11", 19, 120, 95),  # out of season
        ("2021-07-02", 5, 120, 95),
        ("2021-07-02", 22, 60, 35),
        ("2021-07-03", 5, 60, 35),  # Friday's night goes on into Saturday
    ],
)
def test_time_of_use(date, hour, buy, sell):
    row = make_forecast(small_site(tariff=TIME_OF_USE), date).series.iloc[hour]
    assert (row["buy_per_mwh"], row["sell_per_mwh"]) == pytest.approx((buy, sell))


def test_adders_go_on_top_of_market_prices_and_unused_periods_are_named(tmp_path):
    path = plain_file(tmp_path / "p.csv", MIDNIGHT, 48, price_per_mwh=-10)
    forecast = make_forecast(small_site(tariff=TIME_OF_USE), DAY, files={"prices": path})
    assert list(forecast.series["buy_per_mwh"][17:20]) == [10, 60, 10]
    assert "tariff_unused" in codes(forecast)
