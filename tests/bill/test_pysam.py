"""The bill against NREL's PySAM, whose year starts on a Monday, as 2018 does, and has no summer time."""

import json

import numpy as np
import pandas as pd
import pytest
from PySAM import Utilityrate5
from PySAM.UtilityRateTools import URDBv8_to_ElectricityRates

from engine.bill.calendar import Month
from engine.bill.invoice import bill
from engine.site.overrides import apply_overrides
from tests.cases.small import site

TARIFFS = ("sce_tou8_d", "coned_sc9_tod", "ladwp_a3", "fpl_gsldt1", "dominion_gs3", "pge_e19_secondary", "multi_tier")
PARTS = ("ec", "dc_fixed", "dc_tou", "fixed")
YEAR = pd.date_range("2018-01-01", periods=35040, freq="15min", tz="UTC", unit="us")


def by_pysam(record, load_kw):
    """By month: energy, demand and fixed charges."""
    for kind in ("energy", "demand"):
        # PySAM wants the same tiers in every period, so a single rate is given once for each.
        periods = record.get(f"{kind}ratestructure", [[]])
        most = max(periods, key=len)
        for tiers in (tiers for tiers in periods if len(tiers) < len(most)):
            tiers[:] = [tier | {"rate": tiers[0]["rate"]} for tier in most]
    model = Utilityrate5.new()
    model.assign(
        {
            "Lifetime": {"analysis_period": 1, "inflation_rate": 0, "system_use_lifetime_output": 0},
            "SystemOutput": {"gen": [0] * len(load_kw), "degradation": [0]},
            "Load": {"load": load_kw.tolist()},
            "ElectricityRates": URDBv8_to_ElectricityRates(record) | {"rate_escalation": [0]},
        }
    )
    model.execute(0)
    parts = (np.array(getattr(model.Outputs, f"charge_w_sys_{name}_ym")[1]) for name in PARTS)
    energy, flat, by_period, fixed = parts
    if record.get("fixedchargeunits") == "$/day":
        # PySAM gives every month 365/12 days. An invoice counts them.
        fixed = fixed * YEAR.days_in_month[YEAR.is_month_start][::96].to_numpy() / (365 / 12)
    return np.c_[energy, flat + by_period, fixed]


def assert_same(path, load_kw):
    here = site().model_copy(update={"folder": path.parent})
    settings, record = apply_overrides(here, {"tariff.urdb": path.name}).settings, json.loads(path.read_text())
    for number, expected in enumerate(by_pysam(record.get("items", [record])[0], load_kw)):
        month = Month.at(settings, YEAR[0]).moved(number)
        kw = pd.Series(load_kw, YEAR)[month.quarters]
        ours = bill(settings, month, kw, 0 * kw)
        assert [ours.energy, ours.demand, ours.fixed] == pytest.approx(expected, rel=1e-6), month
        assert ours.total == pytest.approx(expected.sum(), rel=1e-6)


@pytest.mark.parametrize("name", TARIFFS)
def test_every_month_of_a_real_tariff(shared_data, name):
    folder = shared_data / "real-sites"
    hourly_kw = 1_565_008 * np.loadtxt(folder / "load" / "crb8760_norm_LosAngeles_Outpatient.dat")
    assert_same(
        folder / "urdb" / f"{name}.json", hourly_kw.repeat(4) * np.random.default_rng(0).uniform(0.8, 1.2, 35040)
    )


@pytest.mark.parametrize(("unit", "edge"), [("kWh", 30_000), ("kWh daily", 900), ("kWh/kW", 200)])
def test_tiers_are_shared_among_the_periods_of_a_month(tmp_path, unit, edge):
    hours = [[0] * 8 + [1] * 12 + [0] * 4] * 12
    record = {
        "energyratestructure": [
            [{"rate": first, "max": edge, "unit": unit}, {"rate": second, "unit": unit}]
            for first, second in ((0.1, 0.06), (0.2, 0.31))
        ],
        "energyweekdayschedule": hours,
        "energyweekendschedule": [[0] * 24] * 12,
        "flatdemandstructure": [[{"rate": 0, "max": 50}, {"rate": 9, "adj": 1}], [{"rate": 20}]],
        "flatdemandmonths": [0] * 6 + [1] * 6,
        "fixedchargefirstmeter": 1200,
        "fixedchargeunits": "$/year",
    }
    (path := tmp_path / "rate.json").write_text(json.dumps(record))
    assert_same(path, np.random.default_rng(1).uniform(20, 150, 35040))
