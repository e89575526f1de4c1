import numpy as np
import pytest

from engine.errors import InputError
from engine.forecast.build import make_forecast
from tests.forecast.builders import DAY, codes, finding, note, plain_file, small_site

MIDNIGHT = "2021-03-10 23:00"


def test_with_no_readings_the_nominal_load_is_used_and_said():
    forecast = make_forecast(small_site(), DAY)
    assert forecast.series[["load_kw", "load_kvar", "load_estimated"]].drop_duplicates().values.tolist() == [
        [100, 30, True]
    ]
    assert (note(forecast, "load").status, finding(forecast, "load_missing").severity) == ("missing", "warning")


@pytest.mark.parametrize(("columns", "kvar"), [({}, 24), ({"load_kvar": 5}, 5)])
def test_reactive_load_is_read_or_follows_the_buses(tmp_path, columns, kvar):
    path = plain_file(tmp_path / "l.csv", MIDNIGHT, 48, load_kw=80, **columns)
    forecast = make_forecast(small_site(), DAY, files={"load": path})
    assert forecast.series["load_kvar"].to_numpy() == pytest.approx(kvar)
    assert (note(forecast, "load").status, forecast.spreads) == ("ok", {})


def test_history_gives_a_forecast_and_its_spread(tmp_path):
    readings = np.random.default_rng(0).normal(80, 4, 24 * 38)
    path = plain_file(tmp_path / "l.csv", "2021-01-31 23:00", len(readings), load_kw=readings.round(2))
    forecast = make_forecast(small_site(), DAY, files={"load": path})
    assert forecast.series["load_estimated"].all()
    assert forecast.series["load_kw"].mean() == pytest.approx(80, abs=2)
    assert forecast.spreads["load"] == pytest.approx(4 / 80, rel=0.3)
    assert (note(forecast, "load").status, finding(forecast, "load_estimated").severity) == ("estimated", "info")


def test_an_old_year_is_history_and_its_age_is_said(shared_data):
    site = small_site(sources={"load": {"scale": 0.03}})
    forecast = make_forecast(site, "2026-07-16", files={"load": shared_data / "year-2021/load.csv"})
    assert "this season in an earlier year" in finding(forecast, "load_estimated").cause
    assert (note(forecast, "load").status, forecast.spreads) == ("stale", {})
    assert "load_size" not in codes(forecast)


@pytest.mark.parametrize(("start", "hours"), [("2021-01-01", 48), ("2021-04-01", 24 * 30)])
def test_a_scrap_of_old_readings_or_later_ones_are_refused(tmp_path, start, hours):
    with pytest.raises(InputError, match="at least a week of history"):
        make_forecast(small_site(), DAY, files={"load": plain_file(tmp_path / "l.csv", start, hours, load_kw=80)})


@pytest.mark.parametrize(("kw", "severity"), [(25, "warning"), (0.1, "critical"), (1e5, "critical"), (0, "critical")])
def test_a_load_far_from_the_sites_size_is_questioned(tmp_path, kw, severity):
    path = plain_file(tmp_path / "l.csv", MIDNIGHT, 48, load_kw=kw)
    assert finding(make_forecast(small_site(), DAY, files={"load": path}), "load_size").severity == severity
