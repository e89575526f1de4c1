"""What must hold of drills and survival on any site, on seeded random feeders."""

from functools import cache

import numpy as np
import pypsa
import pytest

from engine.assess.drill import run_drill
from engine.assess.event import Event
from tests.cases.checks import approx
from tests.cases.seeded import HOURS, random_day
from tests.cases.small import at, plan


@cache
def planned(seed):
    """Even seeds shed continuously."""
    return plan(*random_day(seed, continuous=seed % 2 == 0, minutes=30 if seed % 5 == 4 else 60))


@cache
def drill(seed, start, hours=4, **event):
    return run_drill(planned(seed), Event(start=at(start), hours=hours, **event))


@pytest.mark.parametrize("seed", [1, 4, 11, 16, 22])
def test_survival_agrees_with_a_drill_at_each_step(seed):
    survival = planned(seed).tables["survival"]
    drills = [drill(seed, hour).summary for hour in np.arange(0, HOURS, planned(seed).forecast.step_hours)]
    assert survival["critical_hours"].tolist() == approx([one.critical_survival_hours for one in drills], 1e-5)
    assert survival["critical_at_least"].tolist() == [one.critical_survival_hours == 4 for one in drills]
    assert survival["smooth"].tolist() == [one.smooth for one in drills]


@pytest.mark.parametrize("seed", [6, 16, 22])
def test_a_longer_outage_or_a_generator_fewer_never_lowers_the_loss(seed):
    worse = [(2, ()), (4, ()), (4, ("first",)), (6, ("first",)), (6, ("first", "second"))]
    losses = [drill(seed, 1, hours, without=without).summary.weighted_loss for hours, without in worse]
    assert losses == approx(sorted(losses), 0.1)
    assert losses[-1] > losses[0] + 1


@pytest.mark.filterwarnings("ignore::FutureWarning:pypsa")
@pytest.mark.parametrize(("seed", "opened"), [(22, ()), (11, ("to_b",)), (16, ("to_d",))])
def test_another_tools_ac_flow_gives_each_islands_voltages_and_its_leaders_power(seed, opened):
    site, schedule = planned(seed).site, drill(seed, 1, open_lines=opened).schedule
    # One network holds every step, as islands of their own.
    buses, devices, lines = schedule.buses, schedule.devices, schedule.lines
    buses = buses[buses["voltage_pu"] > 0]
    leaders, followers = devices[devices["leads"]], devices[~devices["leads"] & devices["on"]]
    ends = {line.line: line for line in site.lines}
    lines = lines[lines["closed"] & lines["wsi"].notna()]

    def named(table, buses=None):
        pairs = zip(table["bus"] if buses is None else buses, table["time"], strict=True)
        return [f"{bus} {time}" for bus, time in pairs]

    def column(name):
        return [getattr(ends[line], name) for line in lines["line"]]

    network = pypsa.Network()
    network.add("Bus", named(buses), v_nom=10)
    joined = {"bus0": named(lines, column("from_bus")), "bus1": named(lines, column("to_bus"))}
    network.add("Line", named(lines, lines["line"]), **joined, r=column("r_ohm"), x=column("x_ohm"))
    network.add("Generator", named(leaders), bus=named(leaders), control="Slack", p_set=0)
    for table, key, kw, kvar, sign in (
        (buses, "bus", "load_kw", "load_kvar", 1),
        (followers, "device", "p_kw", "q_kvar", -1),
    ):
        p_set, q_set = (sign * table[name].to_numpy() / 1000 for name in (kw, kvar))
        network.add("Load", named(table, table[key]), bus=named(table), p_set=p_set, q_set=q_set)
    network.pf(x_tol=1e-10)

    assert len(leaders) >= 4 and abs(buses["voltage_pu"] - 1).max() > 0.002
    assert buses["voltage_pu"].tolist() == approx(network.buses_t.v_mag_pu[named(buses)].iloc[0].tolist(), 1e-5)
    for own, theirs in (("p_kw", network.generators_t.p), ("q_kvar", network.generators_t.q)):
        assert leaders[own].tolist() == approx((1000 * theirs[named(leaders)].iloc[0]).tolist(), 0.01)
