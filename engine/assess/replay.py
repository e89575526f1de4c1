"""One simulated outage, step by step, as an operation with its AC flow."""

from collections.abc import Callable
from dataclasses import dataclass, replace

import numpy as np

from engine import words
from engine.arrays import Array, column
from engine.assess.operation import Operation, Simulated, operate_on
from engine.assets.storage import levels_kwh
from engine.assets.vehicles.set_points import stay_start_kwh
from engine.model.data import Scenario
from engine.model.feeder import VOLT
from engine.outage.march import Outage, Spell, march
from engine.outage.runs import Runs
from engine.outage.system import System

# What the simulator's flow may be off by before the AC flow is said to contradict it.
VOLTAGE_SLACK_PU, RATING_SLACK = 0.005, 0.02


@dataclass(frozen=True)
class Replay:
    ended: Runs
    spells: list[Spell]
    values: Callable[[str], Array]
    """Mean set-points by step, by the name of the model's variable."""
    operation: Operation


def replay(system: System, run: Runs, outage: Outage, scenario: Scenario) -> Replay:
    """`setting` describes the same outage, in whole steps."""
    spells: list[Spell] = []
    ended = march(system, run, replace(outage, spells=spells))
    values, simulated = _by_step(system, run, ended, spells, scenario)
    return Replay(ended, spells, values.__getitem__, operate_on(scenario, values.__getitem__, simulated))


def _by_step(
    system: System, run: Runs, ended: Runs, spells: list[Spell], scenario: Scenario
) -> tuple[dict[str, Array], Simulated]:
    site, case, stays, fleet = system.site, scenario.case, scenario.data.stays, system.fleet
    sizes = [len(system.generators), len(site.storage), len(fleet.pool_bus), len(system.free_bus)]
    edges = np.cumsum([0, *sizes])
    kw, kvar = np.zeros((2, case.steps, edges[-1]))
    on, lit = np.zeros((case.steps, sizes[0])), np.zeros((case.steps, len(site.buses)), bool)
    shed = np.array([scenario.critical_kw, scenario.ordinary_kw])
    drawn_kwh, stay_kw = np.zeros((case.steps, sizes[1])), np.zeros((case.steps, len(stays.hub)))
    for spell in spells:
        if spell.now["leader"] < 0:
            continue
        island, at, share = spell.island, spell.step - case.start, spell.hours / system.hours
        where = np.repeat(edges[:-1], np.diff(island.edges)) + spell.sources["at"]
        kw[at, where] += share * spell.sources["kw"]
        kvar[at, where] += share * spell.sources["kvar"]
        on[at, island.unit_at] += share * spell.of(0)["on"]
        lit[at, island.buses] = True
        held = spell.of(1)[:, None]
        drawn_kwh[at, island.store_at] += spell.hours * island.stores.drain_kw(held["kw"], held["kvar"])[:, 0]
        blocks = island.blocks
        kind, bus = (np.arange(blocks.count) >= blocks.critical).astype(int), blocks.bus
        wanted = np.where(kind, scenario.ordinary_kw[at, bus], scenario.critical_kw[at, bus])
        shed[kind, at, bus] -= share * blocks.served(spell.now) * wanted

    unit_kw, store_kw, pool_kw, free_kw = np.split(kw, edges[1:-1], axis=1)
    unit_kvar, store_kvar, _, free_kvar = np.split(kvar, edges[1:-1], axis=1)
    spare_kwh = fleet.spare_kwh[min(case.start, len(fleet.spare_kwh) - 1)]
    for at in np.flatnonzero(pool_kw.any(axis=1)).tolist():
        own = spare_kwh * (fleet.kw[case.start + at] > 0)
        stay_kw[at, fleet.stays] = own * (pool_kw[at] / np.maximum(np.bincount(fleet.pool, own), 1e-12))[fleet.pool]
    stay_kwh = stay_start_kwh(scenario) - (stay_kw / stays.discharge_efficiency).cumsum(axis=0) * system.hours
    track_kwh = np.zeros((case.steps, stays.tracks))
    track_kwh[:, stays.track[fleet.stays[spare_kwh > 0]]] = stay_kwh[:, fleet.stays[spare_kwh > 0]]
    unused = np.flatnonzero(~np.isin(stays.track, stays.track[fleet.stays[spare_kwh > 0]]) & (stays.last >= case.start))
    track_kwh[:, stays.track[unused[::-1]]] = stay_kwh[:, unused[::-1]]

    tripped_kw, count = np.zeros(lit.shape), len(system.free_devices)
    feeding = system.free_bus[count:]
    tripped_kw[:, feeding] = np.maximum(-scenario.load_kw[:, feeding] - free_kw[:, count:], 0)
    burnt_kwh = (unit_kw + on * system.units.idle_kw[:, 0])[:, :-1] @ site.tanks.draws * system.hours
    delivered_kwh = system.delivered_kwh[case.span] * (np.arange(case.steps) > 0)[:, None] * ended.deliveries[0]
    fuel_kwh = np.maximum(site.tanks.levels_kwh(run.fuel_kwh[:-1, 0], delivered_kwh[:, :-1], burnt_kwh), 0)

    def none(items: tuple) -> Array:
        return np.zeros((case.steps, len(items)))

    values = {
        **dict.fromkeys(("lot_give_kvar", "lot_take_kvar"), none(site.lots)),
        **dict.fromkeys(("shift_up_kw", "shift_down_kw"), none(site.shiftable_loads)),
        **dict.fromkeys(("spring_raise_kw", "spring_lower_kw"), none(site.springs)),
        "stay_discharge_kw": stay_kw,
        "stay_charge_kw": 0 * stay_kw,
        "track_kwh": track_kwh,
        "store_discharge_kw": np.maximum(store_kw, 0),
        "store_charge_kw": np.maximum(-store_kw, 0),
        "store_give_kvar": store_kvar,
        "store_take_kvar": none(site.storage),
        "store_kwh": levels_kwh(scenario.data, run.store_kwh[:, 0], drawn_kwh),
        "renewable_kw": free_kw[:, : len(site.renewables)],
        "pv_give_kvar": free_kvar[:, : len(site.pv)],
        "pv_take_kvar": none(site.pv),
        "generator_kw": unit_kw[:, :-1],
        "generator_give_kvar": unit_kvar[:, :-1],
        "generator_take_kvar": none(site.generators),
        "on": on[:, :-1],
        "failed": none(site.generators),
        "fuel_kwh": fuel_kwh,
        "critical_shed_kw": np.maximum(shed[0], 0),
        "ordinary_shed_kw": np.maximum(shed[1], 0),
        "voltage2": VOLT * lit,
    }
    return values, Simulated(lit, tripped_kw, values["store_kwh"], fuel_kwh, free_kw[:, len(site.renewables) : count])


def breach(operation: Operation) -> str | None:
    """The limit that the AC flow of an island breaks."""
    site, flow = operation.scenario.data.site, operation.flow
    rules = site.settings.islanding
    if not flow.converged.all():
        return "its AC flow has no solution"
    lowest = np.minimum(column(site.buses, "v_min_pu"), rules.v_min_pu) - VOLTAGE_SLACK_PU
    highest = np.maximum(column(site.buses, "v_max_pu"), rules.v_max_pu) + VOLTAGE_SLACK_PU
    outside = (flow.voltage_pu > 0) & ((flow.voltage_pu < lowest) | (flow.voltage_pu > highest))
    if outside.any():
        return f"{words.bus(site, site.buses[outside.any(axis=0).argmax()].bus)} leaves its voltage limits"
    if (over := flow.loading > 1 + RATING_SLACK).any():
        return f"line {site.lines[over.any(axis=0).argmax()].line} is overloaded"
    for group, power, rating in (
        (site.generators, operation.p_kw, "p_max_kw"),
        (site.storage, operation.p_kw.clip(0), "out_kw"),
        (site.storage, (-operation.p_kw).clip(0), "in_kw"),
        (site.storage, np.hypot(operation.p_kw, operation.q_kvar), "kva"),
    ):
        over = np.abs(power[:, operation.span(group)]) > column(group, rating) * (1 + RATING_SLACK) + 0.5
        if over.any():
            return f"{group[over.any(axis=0).argmax()].name}, which leads it, passes its rating"
    return None
