"""The branch flow model of Baran and Wu (DistFlow), with losses and voltage bands."""

from __future__ import annotations

from typing import TYPE_CHECKING

import numpy as np

from engine.arrays import column
from engine.assets.kind import Model
from engine.model.feeder.network import VOLT
from engine.model.program import Sheet

if TYPE_CHECKING:
    from engine.model.data import PlanData, Scenario

# Below this a feeder on the grid is near collapse, and load is shed whatever the bands say.
GRID_LIMITS_PU = (0.7, 1.3)
# In an island the tight bands are only a preference.
ISLAND_BAND_WEIGHT = 0.001
SLACKS = ("spill_kw", "lack_kw", "spill_kvar", "lack_kvar")


def variables(m: Model, data: PlanData) -> None:
    net, m.lines = data.network, m.indices(len(data.site.lines))
    m.decisions(
        m.buses, "voltage2", "under", "over", "far_under", "far_over", "above_nominal", "below_nominal", *SLACKS
    )
    # `loss_kva` is |z|·I². Tangent cuts hold it to its curve: see engine/model/feeder/cuts.py.
    m.decisions(m.lines, "line_kw", "line_kvar", "loss_kva", "overload_kva", "unstable")
    m.lost_kw = sum(float(net.r[i] / net.z[i]) * m.loss_kva[i] for i in m.lines if net.z[i])


def equations(m: Model, data: PlanData) -> None:
    net, buses, far_bus = data.network, data.site.buses, data.network.far_bus
    for i in m.lines:
        r, x = (net.r[i] / net.z[i], net.x[i] / net.z[i]) if net.z[i] else (0.0, 0.0)
        m.inject(net.from_bus[i], -m.line_kw[i], -m.line_kvar[i])
        m.inject(net.to_bus[i], m.line_kw[i] - r * m.loss_kva[i], m.line_kvar[i] - x * m.loss_kva[i])

    @m.Constraint(m.buses)
    def feeder_active_balance(m: Model, b: int) -> Model:
        """Active power balances at each bus."""
        return sum(m.p_kw[b]) + m.lack_kw[b] - m.spill_kw[b] == buses[b].shunt_kw / VOLT * m.voltage2[b]

    @m.Constraint(m.buses)
    def feeder_reactive_balance(m: Model, b: int) -> Model:
        """So does reactive power."""
        return sum(m.q_kvar[b]) + m.lack_kvar[b] - m.spill_kvar[b] == buses[b].shunt_kvar / VOLT * m.voltage2[b]

    @m.Constraint(m.lines)
    def feeder_voltage_drop(m: Model, i: int) -> Model:
        """Squared voltage falls along a line with the power that it carries."""
        drop = 2 * (net.r[i] * m.line_kw[i] + net.x[i] * m.line_kvar[i]) - net.z[i] * m.loss_kva[i]
        return m.voltage2[net.to_bus[i]] == m.voltage2[net.from_bus[i]] / net.tap2[i] - VOLT * drop

    @m.Constraint(m.buses)
    def feeder_voltage_band(m: Model, b: int) -> Model:
        """A bus keeps its band or pays, and pays far more beyond the emergency limits."""
        excused = m.voltage2[b] + m.under[b] + m.far_under[b] - m.over[b] - m.far_over[b]
        return (VOLT * buses[b].v_min_pu ** 2, excused, VOLT * buses[b].v_max_pu ** 2)

    @m.Constraint(m.buses)
    def feeder_voltage_deviation(m: Model, b: int) -> Model:
        """The distance from 1.0 pu, for the weight on it."""
        return m.voltage2[b] - m.above_nominal[b] + m.below_nominal[b] == VOLT

    @m.Constraint(m.lines)
    def feeder_stability_floor(m: Model, i: int) -> Model:
        """In branch-flow terms a line's stability index is (V² − |z|²·I²)² at its far end, so the floor is linear."""
        if not data.settings.security.wsi_floor:
            return m.SKIP
        root = m.voltage2[far_bus[i]] - VOLT * net.z[i] * m.loss_kva[i]
        return root + m.unstable[i] >= VOLT * data.settings.security.wsi_floor**0.5


def fill(sheet: Sheet, scenario: Scenario) -> None:
    data, topology, trunk = scenario.data, scenario.topology, not scenario.case.outage
    net, site, prices, security = data.network, data.site, data.penalties, data.settings.security
    sheet.only(topology.closed, "line_kw", "line_kvar", "loss_kva", "overload_kva", "feeder_voltage_drop")
    sheet.bound("line_kw", -np.inf)
    sheet.bound("line_kvar", -np.inf)
    sheet.bound("loss_kva", 0, np.where(net.z > 0, np.inf, 0))
    sheet.price("tie_break", "loss_kva", prices.tie_per_kwh * data.hours)
    heats = np.divide(net.r, net.z, out=np.zeros(len(net.z)), where=net.z > 0) * topology.on_grid[:, net.to_bus]
    sheet.price("heat", "loss_kva", heats * scenario.heat_per_kwh * data.hours)
    sheet.only(np.isfinite(net.rating_kva), "overload_kva")
    sheet.price("limits", "overload_kva", prices.last_per_kwh * data.hours)

    held = ~np.isnan(topology.source_pu)
    fixed = np.where(topology.live, VOLT * topology.source_pu**2, 0)
    free = topology.live & ~held
    sheet.bound("voltage2", np.where(free, 0.16 * VOLT, fixed), np.where(free, 4 * VOLT, fixed))

    rules = data.settings.islanding
    lowest = np.where(topology.on_grid, GRID_LIMITS_PU[0], rules.v_min_pu)
    highest = np.where(topology.on_grid, GRID_LIMITS_PU[1], rules.v_max_pu)
    sheet.bound("under", 0, VOLT * np.maximum(column(site.buses, "v_min_pu") ** 2 - lowest**2, 0))
    sheet.bound("over", 0, VOLT * np.maximum(highest**2 - column(site.buses, "v_max_pu") ** 2, 0))
    per_unit = prices.band_per_pu_h * data.hours / (2 * VOLT)
    weight = free * np.where(topology.on_grid, 1, ISLAND_BAND_WEIGHT)
    for name in ("under", "over"):
        sheet.price("bands", name, per_unit * weight)
        sheet.price("limits", f"far_{name}", free * 20 * per_unit * prices.last_per_kwh / prices.vehicle_per_kwh)

    # Whatever is committed or lost, a case has a solution. The audit stops a schedule that leans on these.
    sources = net.buses_of((*site.generators, *(unit for unit in site.storage if unit.grid_forming)))
    sheet.only(np.isin(np.arange(len(site.buses)), [net.root, *sources]), *SLACKS)
    for name in SLACKS:
        sheet.price("limits", name, 2 * prices.last_per_kwh * data.hours)

    weighted = trunk and security.voltage_deviation_weight > 0
    sheet.only(weighted, "above_nominal", "below_nominal", "feeder_voltage_deviation")
    for name in ("above_nominal", "below_nominal"):
        sheet.price(
            "voltage_deviation", name, topology.live * security.voltage_deviation_weight * data.hours / 2 / VOLT
        )
    floored = topology.closed & topology.on_grid[:, net.to_bus] & (trunk and security.wsi_floor > 0)
    sheet.only(floored, "unstable", "feeder_stability_floor")
    # Every line may be under the floor at once, and each moves twice as fast as a voltage: so this sheds no load.
    sheet.price("bands", "unstable", per_unit / (2 * max(len(site.lines), 1)))
