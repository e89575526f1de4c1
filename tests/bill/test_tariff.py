"""The tariff's keys, OpenEI's files and the bill, by hand."""

import json

import pandas as pd
import pytest

from engine import InputError, load_site, make_bill, make_forecast
from engine.site.overrides import apply_overrides
from engine.site.schema import Site
from tests.cases.checks import approx
from tests.cases.small import site

HEAD = 'name = "Shop"\ntimezone = "Europe/Amsterdam"\nlatitude = 52\nlongitude = 5\n'
RATE = {
    "name": "Plain",
    "energyratestructure": [[{"rate": 0.1, "adj": 0.02}]],
    "energyweekdayschedule": [[0] * 24] * 12,
    "energyweekendschedule": [[0] * 24] * 12,
}


@pytest.fixture
def shop(tmp_path):
    def shop(toml, **files):
        (tmp_path / "site.toml").write_text(HEAD + toml)
        (tmp_path / "buses.csv").write_text("bus,kv,load_kw\nm,0.4,100\n")
        for name, content in files.items():
            if isinstance(content, pd.DataFrame):
                content.to_csv(tmp_path / f"{name}.csv")
            else:
                (tmp_path / f"{name}.json").write_text(content if isinstance(content, str) else json.dumps(content))
        return load_site(tmp_path)

    return shop


def quarters(first, last, **columns):
    times = pd.date_range(first, last, freq="15min", tz="Europe/Amsterdam", inclusive="left", name="time")
    return pd.DataFrame(columns, times, dtype=float)


def at_noon(one, date):
    return make_forecast(one, date).series["buy_per_mwh"].iloc[12]


def test_holidays_are_sundays_and_periods_may_have_dates(shop):
    one = shop("""[tariff]
price_per_mwh = 100
holidays = "NL"
holiday_dates = [2025-12-24]
[[tariff.periods]]
days = "12345"
price_per_mwh = 200
[[tariff.periods]]
first_date = 2025-12-29
last_date = "2025-12-30"
price_per_mwh = 300
[[tariff.periods]]
dates = ["2025-12-22"]
price_per_mwh = 400
""")
    assert [at_noon(one, f"2025-12-{day}") for day in (22, 23, 24, 25, 30, 31)] == [400, 200, 100, 100, 300, 200]


def test_export_earns_its_own_series(shop):
    export = quarters("2025-01-15", "2025-01-17", price_per_mwh=range(192))
    toml = '[tariff]\nprice_per_mwh = 100\nvat = 0.5\n[sources.export_prices]\nfile = "export.csv"'
    series = make_forecast(shop(toml, export=export), "2025-01-15").series
    assert (series["buy_per_mwh"].iloc[0], *series["sell_per_mwh"].iloc[:2]) == approx((150, 1.5, 5.5))


def test_a_bill_from_the_fifteenth_over_a_change_of_season_and_of_the_clocks(shop, tmp_path):
    meter = quarters("2025-03-01", "2025-05-01", load_kw=100)
    meter.loc[["2025-03-14 23:45+01:00", "2025-03-20 17:00+01:00", "2025-04-02 03:00+02:00"], "load_kw"] = 900, 160, 300
    meter.loc["2025-04-05 12:00+02:00", "load_kw"] = -40
    one = shop(
        """[grid]\ndemand_charge_per_kw = 2
[tariff]
price_per_mwh = 100
export_price_per_mwh = 50
vat = 0.2
fixed_per_day = 1
billing_day = 15
billing_minutes = 30
[[tariff.periods]]
months = [3]
start = "16:00"
end = "20:00"
demand_charge_per_kw = 31
""",
        meter=meter,
    )
    bill = make_bill(one, "2025-03", tmp_path / "meter.csv")
    # 743 hours. The half hours at the two peaks average 200 and 130 kW, and March has 17 of the 31 days.
    bought, demand = 0.1 * (74_300 + (60 + 200 - 100) / 4), 2 * 200 + 17 * 130
    assert (bill.energy, bill.demand, bill.fixed) == approx((1.2 * bought - 0.5, 1.2 * demand, 1.2 * 31))
    assert (bill.total, bill.vat) == approx((1.2 * (bought + demand + 31) - 0.5, 0.2 * (bought + demand + 31)))
    assert bill.missing_hours == 0

    partial = make_bill(one, "2025-04", tmp_path / "meter.csv")
    assert partial.missing_hours == 14 * 24 and "no reading" in partial.notes[0]
    with pytest.raises(InputError, match="has nothing of 2025-07"):
        make_bill(one, "2025-07", tmp_path / "meter.csv")
    with pytest.raises(InputError, match="is not a month"):
        make_bill(one, "2025-13", tmp_path / "meter.csv")


def test_a_bill_at_market_prices_estimates_none(shop, tmp_path):
    files = {"meter": quarters("2025-02-01", "2025-03-02", load_kw=10)}
    one = shop("", prices=quarters("2025-02-01", "2025-03-01", price_per_mwh=[40, 60] * 1344), **files)
    assert make_bill(one, "2025-02", tmp_path / "meter.csv", prices=tmp_path / "prices.csv").total == approx(336)
    with pytest.raises(InputError, match="no price for 24 h"):
        make_bill(one, "2025-03", tmp_path / "meter.csv", prices=tmp_path / "prices.csv")


def test_what_an_imported_tariff_leaves_unused_is_named_and_a_stored_site_needs_no_file(shop, tmp_path):
    more = {"mincharge": 50, "lookbackpercent": 0.8, "newcharge": 3, "sector": "Commercial", "enddate": 1e9}
    one = shop('[tariff]\nurdb = "rate.json"', rate={"items": [RATE | more]})
    (tmp_path / "rate.json").unlink()
    one = apply_overrides(Site.model_validate_json(one.model_dump_json()), {"tariff.vat": 0.5})
    forecast = make_forecast(one, "2025-01-15")
    (said,) = (finding.cause for finding in forecast.findings if finding.code == "tariff_imported")
    assert all(part in said for part in ("minimum charge", "ratchet", "newcharge", "ended on 2001", "dollars"))
    assert "sector" not in said and "no price for export" in said
    assert forecast.series[["buy_per_mwh", "sell_per_mwh"]].iloc[0].tolist() == approx([180, 0])


@pytest.mark.parametrize(("edge", "price"), [(70_000, 60), (80_000, 100)])
def test_a_plan_pays_the_tier_in_which_the_month_will_end(shop, edge, price):
    one = shop(f"[[tariff.periods]]\nprice_per_mwh = 100\ntiers = [[{edge}, 60]]")
    assert at_noon(one, "2025-01-01") == price


@pytest.mark.parametrize(
    ("rate", "said"),
    [
        ("{", "not valid JSON"),
        ({"items": []}, "no tariff"),
        ({"items": [RATE, RATE]}, "2 tariffs"),
        ({"name": "x"}, "no OpenEI tariff"),
        (RATE | {"energyweekendschedule": None}, "energyweekendschedule: It has energy rates, but not"),
        (RATE | {"energyweekdayschedule": [[0] * 23] * 12}, "energyweekdayschedule.0"),
        (RATE | {"energyweekdayschedule": [[1] * 24] * 12}, "names period 1"),
        (RATE | {"energyratestructure": [[{"rate": "dear"}]]}, "energyratestructure.0.0.rate"),
        (RATE | {"energyratestructure": [[{"rate": 1}, {"rate": 2}]]}, "has no max"),
        (RATE | {"flatdemandstructure": [[{"rate": -1}]]}, "cannot be right"),
    ],
)
def test_a_broken_tariff_is_refused_with_its_place(shop, rate, said):
    with pytest.raises(InputError, match=f"rate.json.*{said}"):
        shop('[tariff]\nurdb = "rate.json"', rate=rate)


@pytest.mark.parametrize(
    ("tariff", "said"),
    [
        ({"holidays": "Narnia"}, "ISO 3166"),
        ({"holidays": "US-XX"}, "ISO 3166"),
        ({"urdb": "rate.json"}, "A stored plan keeps the tariff"),
        ({"vat": 21}, "shares run from 0 to 1"),
        ({"holiday_dates": [20251225]}, "not a date"),
        ({"periods": [{"import_adder_per_mwh": 1, "tiers": [[5, 1]]}]}, "no first tier"),
        ({"periods": [{"name": "a", "demand_charge_per_kw": rate} for rate in (1, 2)]}, "differ in their demand"),
    ],
)
def test_slips_in_the_tariff_are_refused(tariff, said):
    with pytest.raises(InputError, match=said):
        apply_overrides(site(), {f"tariff.{key}": value for key, value in tariff.items()})


@pytest.mark.parametrize(
    ("overrides", "ordinary", "critical"),
    [
        ({}, 2, 20),
        ({"currency": "SEK"}, 20, 200),
        ({"currency": "shells", "tariff.price_per_mwh": 30_000}, 120, 1200),
        ({"currency": "JPY", "lost_load.ordinary_per_kwh": 100}, 100, 3000),
        ({"lost_load.ordinary_per_kwh": 300}, 300, 3000),
        ({"lost_load.critical_per_kwh": 1}, 0.1, 1),
    ],
)
def test_lost_load_follows_the_money_unless_it_is_set(overrides, ordinary, critical):
    in_won = apply_overrides(site(), {"currency": "KRW", "lost_load.shed_to_save": False})
    lost = apply_overrides(in_won, {"currency": "EUR"} | overrides).settings.lost_load
    assert (lost.ordinary_per_kwh, lost.critical_per_kwh) == approx((ordinary, critical))


@pytest.mark.parametrize(
    ("toml", "said"),
    [
        ("[tariff]\nprice_per_mwh = 0.15", "tariff.price_per_mwh is 0.15"),
        ("[tariff]\nprice_per_mwh = 90\nimport_adder_per_mwh = 0.09", "import_adder_per_mwh is 0.09"),
        ("[[tariff.periods]]\nprice_per_mwh = 90\ntiers = [[50, 0.06]]", "a tier of period 1 is 0.06"),
        ('currency = "JPY"\n[[tariff.periods]]\nprice_per_mwh = 25', "price_per_mwh of period 1 is 25"),
        ("[tariff]\nprice_per_mwh = 25\nimport_adder_per_mwh = 1\nexport_price_per_mwh = 0", None),
    ],
)
def test_a_price_per_kwh_is_questioned_once_by_the_plan_and_by_the_bill(shop, tmp_path, toml, said):
    one = shop(toml, meter=quarters("2025-03-01", "2025-03-03", load_kw=100))
    in_plan = [found.cause for found in make_forecast(one, "2025-03-03").findings if found.code == "prices_size"]
    in_bill = [note for note in make_bill(one, "2025-03", tmp_path / "meter.csv").notes if "per kWh" in note]
    assert [said in text for text in in_plan + in_bill] == [True, True] * bool(said)


def test_the_lines_of_a_bill_tell_seasons_and_like_charges_apart(shop, tmp_path):
    periods = ("months = [5]", "months = [6]", 'name = "wires"', 'months = [6]\nstart = "16:00"\nend = "21:00"')
    toml = "[grid]\ndemand_charge_per_kw = 1\n[tariff]\nprice_per_mwh = 100\nbilling_day = 15\n"
    toml += "".join(f"[[tariff.periods]]\ndemand_charge_per_kw = 5\n{period}\n" for period in periods)
    one = shop(toml, meter=quarters("2025-05-30", "2025-06-03", load_kw=100))
    assert [line.what for line in make_bill(one, "2025-05", tmp_path / "meter.csv").lines if line.part == "demand"] == [
        "Peak, all hours",
        "Peak, all hours, 15 May to 31 May",
        "Peak, all hours, 1 Jun to 14 Jun",
        "Peak, all hours, wires",
        "Peak, daily 16:00–21:00, 1 Jun to 14 Jun",
    ]
