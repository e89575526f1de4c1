"""A solved case as the site would really run it: its set-points, put through an AC flow."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.model.assets.spring_load import slope
from engine.model.assets.vehicles import charger_kw, scheduled
from engine.model.build import Built
from engine.model.day import Setting
from engine.model.network import VOLT, column
from engine.physics.flow import Flow, ac_flow
from engine.site.equipment import Device, Generator
from engine.site.schema import GRID

NOTHING = 1e-6
MOST_FLOWS, SETTLED_PU = 6, 1e-4


@dataclass(frozen=True)
class Simulated:
    """By step: what only the simulator knows of an outage, in which things change inside a step."""

    lit: Array
    """By bus. So too the next: generation that is entered as a negative load, and is tripped."""
    tripped_kw: Array
    store_kwh: Array
    fuel_kwh: Array


@dataclass(frozen=True)
class Operation:
    """Arrays are by step. Devices are in the order of `devices`, with the grid last."""

    setting: Setting
    devices: tuple[Device, ...]
    p_kw: Array
    q_kvar: Array
    leads: Array
    on: Array
    """By generator: the share of the step for which it runs."""
    store_kwh: Array
    fuel_kwh: Array
    stay_kw: Array
    stay_kvar: Array
    stay_kwh: Array
    load_kw: Array
    load_kvar: Array
    critical_shed_kw: Array
    ordinary_shed_kw: Array
    shifted_kw: Array
    relief_kw: Array
    """By spring: how far its load is below nominal."""
    flow: Flow

    def span(self, group: tuple[Device, ...]) -> list[int]:
        names = {device.name: i for i, device in enumerate(self.devices)}
        return [names[device.name] for device in group]


def operate(built: Built, x: Array) -> Operation:
    return operate_on(built.setting, lambda name: built.program.read(x, name))


def operate_on(setting: Setting, values: Callable[[str], Array], simulated: Simulated | None = None) -> Operation:
    """`values` gives the set-points, by the name of the model's variable."""
    day = setting.day
    site, network, stays = day.site, day.network, day.stays

    def read(name: str) -> Array:
        found = values(name)
        return np.where(np.abs(found) < NOTHING, 0.0, found)

    def net(plus: str, minus: str) -> Array:
        return read(plus) - read(minus)

    def padded(values: Array, width: int) -> Array:
        return np.pad(values, ((0, 0), (0, width - values.shape[1])))

    # A lot's reactive power is shared among its chargers by the room that each has left.
    in_hub = (stays.hub[:, None] == np.arange(len(stays.hubs))).astype(float)
    stay_kw = net("stay_discharge_kw", "stay_charge_kw")
    stay_kwh = np.where(scheduled(setting), read("track_kwh")[:, stays.track], stay_start_kwh(setting))
    _follow_trips(setting, stay_kw, stay_kwh)
    room = np.maximum(charger_kw(setting) - np.abs(stay_kw), 0)
    hub_kvar = padded(net("lot_give_kvar", "lot_take_kvar"), len(stays.hubs))
    stay_kvar = room * (hub_kvar / np.maximum(room @ in_hub, NOTHING))[:, stays.hub]
    stay_kw = stay_kw - stays.loss_per_kvar * np.abs(stay_kvar)

    devices = (*site.generators, *site.storage, *stays.hubs, *site.renewables)
    grid = np.zeros((setting.case.steps, 1))
    store_kw, store_kvar = net("store_discharge_kw", "store_charge_kw"), net("store_give_kvar", "store_take_kvar")
    renewable_kvar = padded(net("pv_give_kvar", "pv_take_kvar"), len(site.renewables))
    p_kw = np.hstack([read("generator_kw"), store_kw, stay_kw @ in_hub, read("renewable_kw"), grid])
    q_kvar = np.hstack([read("generator_kvar"), store_kvar, stay_kvar @ in_hub, renewable_kvar, grid])
    bus_of = np.r_[network.buses_of(devices), network.root]
    at_bus = np.eye(len(site.buses))[bus_of]
    on = read("on") - read("failed")
    leads, source_pu = _leaders(setting, devices, on)
    lit, tripped_kw = (simulated.lit, simulated.tripped_kw) if simulated else (np.ones_like(source_pu, bool), 0.0)
    leads, source_pu = leads & lit[:, bus_of], np.where(lit, source_pu, np.nan)

    critical_shed, ordinary_shed = read("critical_shed_kw"), read("ordinary_shed_kw")
    shifts = np.eye(len(site.buses))[network.buses_of(site.shiftable_loads)]
    shifted = net("shift_up_kw", "shift_down_kw") @ shifts
    springs = network.buses_of(site.springs)
    ordinary_on = (setting.ordinary_kw - ordinary_shed + np.minimum(shifted, 0))[:, springs]
    series = _series_voltage(setting, net("spring_raise_kw", "spring_lower_kw"), ordinary_on, read("voltage2"))
    voltage = np.sqrt(read("voltage2") / VOLT)
    # The springs' loads depend on the voltage, and it on them.
    for _ in range(MOST_FLOWS):
        if simulated:
            # The simulator takes a spring's load as held at its usual voltage.
            series = _series_voltage(setting, 0 * ordinary_on, ordinary_on, VOLT * voltage**2)
        u = voltage[:, springs] + series
        drawn = column(site.springs, "z_share") * (u**2 - 1) + column(site.springs, "i_share") * (u - 1)
        relief = -drawn * column(site.springs, "load_share") * ordinary_on * setting.topology.live[:, springs]
        change = shifted - critical_shed - ordinary_shed - relief @ np.eye(len(site.buses))[springs]
        load_kw, load_kvar = setting.load_kw + change, setting.load_kvar + change * day.kvar_per_kw[setting.case.span]
        load_kw, load_kvar = load_kw + tripped_kw, load_kvar * lit
        flow = ac_flow(site, p_kw @ at_bus - load_kw, q_kvar @ at_bus - load_kvar, setting.topology.closed, source_pu)
        moved, voltage = np.abs(flow.voltage_pu - voltage)[:, springs], flow.voltage_pu
        if not (moved > SETTLED_PU).any():
            break

    p_kw, q_kvar = p_kw + leads * flow.source_kw[:, bus_of], q_kvar + leads * flow.source_kvar[:, bus_of]
    energies = (simulated.store_kwh, simulated.fuel_kwh) if simulated else _energies(setting, p_kw, q_kvar, on)
    return Operation(
        setting=setting,
        devices=devices,
        p_kw=p_kw,
        q_kvar=q_kvar,
        leads=leads,
        on=on,
        store_kwh=energies[0],
        fuel_kwh=energies[1],
        stay_kw=stay_kw,
        stay_kvar=stay_kvar,
        stay_kwh=stay_kwh,
        load_kw=load_kw,
        load_kvar=load_kvar,
        critical_shed_kw=critical_shed,
        ordinary_shed_kw=ordinary_shed,
        shifted_kw=shifted,
        relief_kw=relief,
        flow=flow,
    )


def _energies(setting: Setting, p_kw: Array, q_kvar: Array, on: Array) -> tuple[Array, Array]:
    """What the stores and the tanks hold as each step ends."""
    day, start, units = setting.day, setting.start, setting.day.site.generators
    stores = slice(len(units), len(units) + len(day.site.storage))
    into, out, per_kvar = np.array([store.losses for store in day.site.storage]).reshape(-1, 3).T
    drawn = np.where(p_kw[:, stores] > 0, p_kw[:, stores] / out, p_kw[:, stores] * into)
    drawn += per_kvar * np.abs(q_kvar[:, stores])
    burn = (p_kw[:, : len(units)] + on * column(units, "idle_fuel_kwh_per_h")) * day.hours
    fuel_kwh = start.fuel_kwh + (day.delivered_kwh[setting.case.span] - burn).cumsum(axis=0)
    return start.store_kwh - drawn.cumsum(axis=0) * day.hours, fuel_kwh


def stay_start_kwh(setting: Setting) -> Array:
    """By stay: its energy when the case starts, or when it arrives."""
    stays = setting.day.stays
    return np.where(stays.first < setting.case.start, setting.start.track_kwh[stays.track], stays.start_kwh)


def returning(setting: Setting) -> list[int]:
    """The stays that begin during the case with a return from a trip."""
    stays, case = setting.day.stays, setting.case
    return np.flatnonzero(stays.linked & (stays.first >= case.start) & (stays.first < case.stop)).tolist()


def back_with_kwh(setting: Setting, stay_kwh: Array, stay: int) -> float:
    """The energy with which a vehicle returns from a trip during the case."""
    stays = setting.day.stays
    left_at = stays.last[stay - 1] - setting.case.start
    left_with = stay_kwh[left_at, stay - 1] if left_at >= 0 else setting.start.track_kwh[stays.track[stay]]
    return max(float(left_with - stays.trip_kwh[stay]), 0)


def _follow_trips(setting: Setting, stay_kw: Array, stay_kwh: Array) -> None:
    """Mend the stays of a vehicle that left with less than its trip needs, or in an outage.

    It comes back with what is left, if anything, and its charger stops at its floor and when it is full.
    """
    day, case, stays = setting.day, setting.case, setting.day.stays
    for s in returning(setting):
        first, last = stays.first[s] - case.start, min(stays.last[s], case.stop - 1) - case.start
        energy = back_with_kwh(setting, stay_kwh, s)
        per_kw = day.hours * np.where(stay_kw[:, s] < 0, stays.charge_efficiency[s], 1 / stays.discharge_efficiency[s])
        if abs(energy - stay_kw[first, s] * per_kw[first] - stay_kwh[first, s]) < 1e-4:
            continue
        for step in range(first, last + 1):
            planned = energy - stay_kw[step, s] * per_kw[step]
            stay_kwh[step, s] = np.clip(planned, min(energy, stays.floor_kwh[s]), stays.capacity_kwh[s])
            stay_kw[step, s], energy = (energy - stay_kwh[step, s]) / per_kw[step], stay_kwh[step, s]


def _leaders(setting: Setting, devices: tuple[Device, ...], on: Array) -> tuple[Array, Array]:
    """Who leads, by step and device, and the voltage held, by step and bus. A generator leads only while it runs."""
    day = setting.day
    place = {device.name: i for i, device in enumerate(devices)} | {GRID: len(devices)}
    leads = np.zeros((setting.case.steps, len(place)), bool)
    source_pu = np.full_like(setting.topology.source_pu, np.nan)
    for step, parts in enumerate(setting.topology.parts):
        for part in parts:
            able = [unit for unit in part.formers if not isinstance(unit, Generator) or on[step, place[unit.name]] > 0]
            if part.on_grid:
                leads[step, -1], source_pu[step, day.network.root] = True, day.settings.grid.voltage_pu
            elif able:
                leads[step, place[able[0].name]], source_pu[step, day.network.index[able[0].bus]] = True, 1.0
    return leads, source_pu


def _series_voltage(setting: Setting, moved_kw: Array, ordinary_on_kw: Array, voltage2: Array) -> Array:
    """The series voltage that moves each spring's load as planned, within what the spring can give."""
    day = setting.day
    at, most = day.network.buses_of(day.site.springs), column(day.site.springs, "series_voltage_pu")
    bus2 = voltage2[:, at] / VOLT
    wanted2 = np.where(setting.topology.on_grid[:, at], bus2, 1) + moved_kw / np.maximum(
        slope(day) * ordinary_on_kw, NOTHING
    )
    return np.clip(np.sqrt(np.maximum(wanted2, 0)) - np.sqrt(bus2), -most, most) * setting.usable(day.site.springs)
