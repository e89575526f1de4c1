"""NREL's REopt as a peer: the figures that its own tests publish, on its own data."""

import numpy as np
import pytest

from engine.outage.fleet import Fleet
from engine.outage.march import Outage, march
from engine.outage.rule.records import Rule
from engine.outage.runs import Runs
from engine.outage.survival import lasting
from engine.outage.system import Course, System
from engine.risk.windows import assess_risk
from engine.site.state import State
from tests.cases.small import battery, forecast, generator, site

YEAR, PER_KWH = 8760, 0.0648
DIESEL = generator(p_max_kw=200, fuel_kwh=200 / PER_KWH, idle_fuel_kwh_per_h=0.0067 / PER_KWH)


@pytest.fixture(scope="module")
def starts(shared_data):
    """An outage in each hour of the year, from that hour's stored energy."""
    folder = shared_data / "real-sites" / "outage_peer"
    load, stored, sun = (
        np.loadtxt(folder / f"{name}.txt") for name in ("Load", "StoredEnergy", "offline_pv_prod_factor")
    )
    wrapped = {"load": np.r_[load, load[:336]], "available": {"pv": 408.129 * np.r_[sun, sun[:336]]}}
    year = forecast([50] * YEAR, **wrapped, look_ahead=336)
    store = battery(capacity_kwh=616.119, power_kw=101.605, charge_efficiency=0.829, grid_forming=True)

    def with_units(*units):
        peer = site(critical_kw=100, batteries=[store], pv=[{"name": "pv", "peak_kw": 500}], generators=units)
        off, fuel = np.zeros((YEAR, len(units))), np.full((YEAR + 1, len(units)), DIESEL["fuel_kwh"])
        course = Course(np.r_[stored, 0][:, None], fuel, off, off + 48, off)
        system = System(peer, year, State(), assess_risk(peer, year), course, Fleet.none())
        return system, Runs.starting(system, np.arange(YEAR), 336)

    return with_units


@pytest.mark.parametrize(("units", "published"), [((), (0, 78, 10.23)), ((DIESEL,), (30, 154, 82.1))])
def test_its_rule_gives_its_figures(starts, units, published):
    system, runs = starts(*units)
    runs.rule[:] = Rule.LOAD_FOLLOWING
    ended = march(system, runs, Outage(to_first_loss=True))
    hours = np.floor(ended.hours_to(system, ended.cut) + 1e-9)
    assert (hours.min(), hours.max(), hours.mean()) == pytest.approx(published, abs=0.05)


def test_our_own_rule_lasts_far_longer(starts):
    system, runs = starts(DIESEL)
    # Every seventh hour meets each hour of the day equally often.
    hours = lasting(system, runs.take([6940, 100, *range(0, YEAR, 7)])).hours
    assert hours[2:].mean() >= 130
    # The optimum with foresight, from a linear program, is 38 and 98 whole hours at the first two.
    assert 37 <= hours[0] < 39 and 97 <= hours[1] < 99
