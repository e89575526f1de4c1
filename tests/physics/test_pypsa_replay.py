"""The exported devices.csv and buses.csv are enough for another tool's AC flow to give the published result."""

import pandas as pd
import pypsa
import pytest

from engine.store import Store
from engine.store.exports import export_plan


@pytest.fixture(scope="module")
def exported(storm_plan, tmp_path_factory):
    folder = tmp_path_factory.mktemp("replay")
    store = Store(folder / "store")
    store.save(storm_plan)
    export_plan(store, storm_plan.id, "csv", folder / "out")
    return {name: pd.read_csv(folder / "out" / f"{name}.csv", dtype={"bus": str}) for name in ("devices", "buses")}


@pytest.fixture(scope="module")
def replayed(storm_plan, exported):
    site, buses = storm_plan.site, exported["buses"]
    devices = exported["devices"].query("kind != 'grid'")
    assert not any(bus.shunt_kw or bus.shunt_kvar for bus in site.buses) and all(line.tap == 1 for line in site.lines)
    names, lines = [bus.bus for bus in site.buses], [line for line in site.lines if not line.normally_open]
    network = pypsa.Network()
    network.set_snapshots(range(buses["time"].nunique()))

    def drawn_mw(load, fed):
        net = buses.groupby(["time", "bus"])[load].sum().sub(devices.groupby(["time", "bus"])[fed].sum(), fill_value=0)
        return net.unstack()[names].set_axis(network.snapshots) / 1000

    network.add("Bus", names, v_nom=[bus.kv for bus in site.buses], v_mag_pu_set=site.settings.grid.voltage_pu)
    network.add(
        "Line",
        [line.line for line in lines],
        bus0=[line.from_bus for line in lines],
        bus1=[line.to_bus for line in lines],
        r=[line.r_ohm for line in lines],
        x=[line.x_ohm for line in lines],
    )
    network.add("Generator", "grid", bus=site.grid_bus, control="Slack", p_set=0.0)
    network.add("Load", names, bus=names, p_set=drawn_mw("load_kw", "p_kw"), q_set=drawn_mw("load_kvar", "q_kvar"))
    assert network.pf(x_tol=1e-9)["converged"].all(axis=None)
    return network


def test_voltages_are_reproduced(exported, replayed):
    published = exported["buses"].pivot(index="time", columns="bus", values="voltage_pu")
    assert published.min(axis=None) < 0.99
    assert replayed.buses_t.v_mag_pu[published.columns].to_numpy() == pytest.approx(published.to_numpy(), abs=1e-4)


def test_grid_power_is_reproduced(exported, replayed):
    grid = exported["devices"].query("kind == 'grid'").sort_values("time")
    assert 1000 * replayed.generators_t.p["grid"].to_numpy() == pytest.approx(grid["p_kw"].to_numpy(), abs=1)
    assert 1000 * replayed.generators_t.q["grid"].to_numpy() == pytest.approx(grid["q_kvar"].to_numpy(), abs=1)


def test_no_band_is_passed_without_a_finding(storm_plan, replayed):
    voltage = replayed.buses_t.v_mag_pu
    outside = {
        bus.bus
        for bus in storm_plan.site.buses
        if not voltage[bus.bus].between(bus.v_min_pu - 0.001, bus.v_max_pu + 0.001).all()
    }
    told = {
        bus for finding in storm_plan.summary.findings if finding.code == "voltage_band" for bus in finding.subjects
    }
    assert outside <= told
