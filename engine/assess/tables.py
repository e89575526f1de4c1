"""Between arrays by step and the tidy tables that are published."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from engine.arrays import Array
from engine.assess.operation import Operation, back_with_kwh, returning, stay_start_kwh
from engine.model.program import Program
from engine.physics.schedule import Schedule
from engine.site.schema import GRID


def tidy(times: pd.DatetimeIndex, key: str, names: Sequence[object], **values: ArrayLike) -> pd.DataFrame:
    shape = (len(times), len(names))
    columns = {name: np.broadcast_to(value, shape).ravel() for name, value in values.items()}
    return pd.DataFrame({"time": times.repeat(len(names)), key: list(names) * len(times), **columns})


def by_step(table: pd.DataFrame, key: str, names: Sequence[object], value: str, times: pd.DatetimeIndex) -> Array:
    """NaN where the table has no row."""
    values = np.full((len(times), len(names)), np.nan)
    rows, columns = times.get_indexer(table["time"]), pd.Index(names).get_indexer(table[key])
    there = (rows >= 0) & (columns >= 0)
    values[rows[there], columns[there]] = table[value].to_numpy(float)[there]
    return values


def tabulate(operation: Operation, reserves: tuple[Program, Array] | None = None) -> Schedule:
    """`reserves` are by column of a program."""
    setting, flow = operation.setting, operation.flow
    day, site, stays = setting.day, setting.day.site, setting.day.stays
    times = day.forecast.times[setting.case.span]

    def reserve(name: str, energy_kwh: Array, items: Array | slice = slice(None)) -> Array:
        return reserves[0].read(reserves[1], name)[:, items] if reserves else np.zeros_like(energy_kwh)

    plugged = (stays.share[setting.case.span] > 0) & (stays.hub < len(site.lots))
    stay_reserve = reserve("track_kwh", operation.stay_kwh, stays.track) * plugged
    in_lot = (stays.hub[:, None] == np.arange(len(site.lots))).astype(float)
    energy, held, available = (np.full_like(operation.p_kw, np.nan) for _ in range(3))
    stores, units, lots = (operation.span(group) for group in (site.storage, site.generators, site.lots))
    energy[:, stores], held[:, stores] = operation.store_kwh, reserve("store_kwh", operation.store_kwh)
    energy[:, lots], held[:, lots] = (operation.stay_kwh * plugged) @ in_lot, stay_reserve @ in_lot
    limited = np.isfinite(operation.fuel_kwh)
    energy[:, units] = np.where(limited, operation.fuel_kwh, np.nan)
    held[:, units] = np.where(limited, reserve("fuel_kwh", operation.fuel_kwh), np.nan)
    available[:, operation.span(site.renewables)] = setting.case.available_kw[setting.case.span]

    bus_of = day.network.buses_of(operation.devices)
    on = np.c_[setting.usable(operation.devices) & (flow.voltage_pu[:, bus_of] > 0), operation.leads[:, -1]]
    on[:, units] = operation.on > (0 if setting.case.outage else 0.5)
    devices = tidy(
        times,
        "device",
        [*(device.name for device in operation.devices), GRID],
        kind=[*(device.kind for device in operation.devices), GRID],
        bus=[*(device.bus for device in operation.devices), site.grid_bus],
        p_kw=operation.p_kw,
        q_kvar=operation.q_kvar,
        energy_kwh=energy,
        reserve_kwh=held,
        on=on,
        leads=operation.leads,
        available_kw=available,
    )
    buses = tidy(
        times,
        "bus",
        [bus.bus for bus in site.buses],
        voltage_pu=flow.voltage_pu,
        load_kw=operation.load_kw,
        load_kvar=operation.load_kvar,
        shed_kw=operation.critical_shed_kw + operation.ordinary_shed_kw,
        critical_shed_kw=operation.critical_shed_kw,
        demand_kw=setting.load_kw,
        critical_kw=setting.critical_kw,
        shifted_kw=operation.shifted_kw,
    )
    lines = tidy(
        times,
        "line",
        [line.line for line in site.lines],
        p_kw=flow.p_kw,
        q_kvar=flow.q_kvar,
        loss_kw=flow.loss_kw,
        loading=flow.loading,
        closed=setting.topology.closed,
        wsi=flow.wsi,
    )
    step, stay = np.nonzero(plugged)
    vehicles = pd.DataFrame(
        {
            "time": times[step],
            "vehicle": stays.table["vehicle"].to_numpy(str)[stay],
            "lot": stays.table["lot"].to_numpy(str)[stay],
            "p_kw": operation.stay_kw[plugged],
            "q_kvar": operation.stay_kvar[plugged],
            "energy_kwh": operation.stay_kwh[plugged],
            "reserve_kwh": stay_reserve[plugged],
            "stay": stay,
        }
    )
    return Schedule(
        day.hours, devices, buses, lines, vehicles, stay_results(operation)[plugged.any(axis=0)].reset_index(drop=True)
    )


def stay_results(operation: Operation) -> pd.DataFrame:
    """A row for every stay of the day, elastic loads too."""
    setting, stays = operation.setting, operation.setting.day.stays
    case, each = setting.case, np.arange(len(stays.hub))
    final = operation.stay_kwh[np.clip(stays.last - case.start, 0, case.steps - 1), each]
    start = stay_start_kwh(setting)
    for stay in returning(setting):
        start[stay] = back_with_kwh(setting, operation.stay_kwh, stay)
    leaves = stays.last < case.stop
    target = stays.wanted_kwh if case.outage else stays.target_kwh
    due = (stays.first < case.stop) & (stays.last >= case.start) & (leaves | (not case.outage))
    short = np.where(due & (target - final > 1e-3), target - final, 0.0)
    table = stays.table[["vehicle", "lot", "arrival", "departure"]].astype({"vehicle": str, "lot": str})
    table.insert(0, "stay", each)
    return table.assign(
        capacity_kwh=stays.capacity_kwh,
        min_kwh=stays.table["min_kwh"].to_numpy(float),
        charger_kw=stays.table["charger_kw"].to_numpy(float),
        v2g=stays.v2g,
        start_kwh=start,
        target_kwh=target,
        final_kwh=final,
        short_kwh=short,
        leaves=leaves,
    )
