"""The example site on real days."""

import numpy as np
import pandas as pd
import pytest

from engine.assess.appraisal import Appraisal
from engine.model.build import Builder
from engine.model.data import PlanData
from engine.risk.windows import assess_risk
from engine.site.state import State
from engine.solve.methods import METHODS
from engine.solve.run import Run


@pytest.fixture
def solved(example_site, real_day):
    """The audited schedule of a day, without the survival table that takes most of a plan's time."""

    def solve(date, method="hsro"):
        builder = Builder(PlanData(example_site, real_day(date), State()))
        risk = assess_risk(example_site, builder.data.forecast)
        return Appraisal.of(builder, risk, METHODS[method](builder, risk, Run(1, 300)))

    return solve


def test_11_march_opens_a_window_over_the_storm_and_raises_reserves(storm_plan):
    first = storm_plan.summary.windows[0]
    assert first.start <= pd.Timestamp("2021-03-11 06:00Z") and first.end >= pd.Timestamp("2021-03-11 12:00Z")
    stores = storm_plan.tables["devices"].query("kind in ('battery', 'spring')")
    reserve = stores.groupby("time")["reserve_kwh"].sum()
    assert reserve[first.start] > 0.5 * sum(store.capacity_kwh for store in storm_plan.site.storage)
    assert reserve.iloc[-1] == 0 and (stores["energy_kwh"] >= stores["reserve_kwh"] - 1e-3).all()
    assert storm_plan.summary.status == "optimal" and storm_plan.summary.gap <= 0.005


def test_11_march_loses_less_than_a_plan_that_ignores_the_weather(storm_plan, solved):
    blind = solved("2021-03-11", "deterministic")
    saved = blind.eens_kwh[0] - storm_plan.summary.indices.eens_kwh
    assert saved > 10
    assert storm_plan.summary.readiness.eens_saved_kwh == pytest.approx(saved, rel=0.1)


def test_every_vehicle_leaves_with_its_energy(storm_plan):
    stays = storm_plan.tables["stays"]
    assert len(stays) > 300 and stays["short_kwh"].max() < 0.01


def test_2_march_opens_no_window_and_keeps_every_band(solved, example_site):
    calm = solved("2021-03-02")
    assert not calm.risk.windows and not calm.schedule.devices.query("kind == 'generator'")["on"].any()
    bands = pd.DataFrame([bus.model_dump() for bus in example_site.buses])[["bus", "v_min_pu", "v_max_pu"]]
    buses = calm.schedule.buses.merge(bands)
    assert buses["voltage_pu"].between(buses["v_min_pu"] - 0.001, buses["v_max_pu"] + 0.001).all()


@pytest.mark.parametrize(("date", "hours"), [("2021-03-28", 23), ("2021-10-31", 25)])
def test_the_days_on_which_the_clocks_change(solved, date, hours):
    times = solved(date, "deterministic").schedule.buses["time"].drop_duplicates()
    assert len(times) == hours and (times.dt.tz_convert("Europe/Amsterdam").dt.strftime("%F") == date).all()


def test_on_8_august_nothing_charges_and_discharges_at_once_and_no_loss_is_invented(solved):
    day = solved("2021-08-08")
    program, x = day.solved.published.built.program, day.solved.published.x
    assert (day.builder.data.forecast.series["price_per_mwh"].iloc[:24] < 0).sum() == 9
    for kind in ("store", "stay"):
        assert np.minimum(program.read(x, f"{kind}_charge_kw"), program.read(x, f"{kind}_discharge_kw")).max() < 0.01
    planned_kw = (program.read(x, "import_kw") - program.read(x, "export_kw")).ravel()
    assert planned_kw == pytest.approx(day.operation.p_kw[:, -1], abs=2)
    assert day.solved.status == "optimal"
