"""Between arrays by step and the tidy tables that are published."""

from collections.abc import Sequence

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike

from engine.arrays import Array
from engine.assess.operation import Operation, by_kind
from engine.assets.kind import Read
from engine.assets.vehicles.set_points import back_with_kwh, returning, stay_start_kwh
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


def tabulate(operation: Operation, reserves: Read | None = None) -> Schedule:
    scenario, flow = operation.scenario, operation.flow
    data, site, stays = scenario.data, scenario.data.site, scenario.data.stays
    times = data.forecast.times[scenario.case.span]

    energy = np.where(np.isfinite(operation.energy_kwh), operation.energy_kwh, np.nan)
    held, available = np.zeros_like(energy), np.full_like(energy, np.nan)
    for kind, at in by_kind(site):
        available[:, at] = kind.available_kw(scenario)
        held[:, at] = kind.reserve_kwh(scenario, reserves) if reserves else 0
    held[np.isnan(energy)] = np.nan
    plugged = (stays.share[scenario.case.span] > 0) & (stays.hub < len(site.lots))
    stay_reserve = reserves("track_kwh")[:, stays.track] if reserves else np.zeros(plugged.shape)

    bus_of = data.network.buses_of(operation.devices)
    on = np.c_[scenario.usable(operation.devices) & (flow.voltage_pu[:, bus_of] > 0), operation.leads[:, -1]]
    on[:, operation.span(site.generators)] = operation.on > (0 if scenario.case.outage else 0.5)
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
        demand_kw=scenario.load_kw,
        critical_kw=scenario.critical_kw,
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
        closed=scenario.topology.closed,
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
        data.hours, devices, buses, lines, vehicles, stay_results(operation)[plugged.any(axis=0)].reset_index(drop=True)
    )


def stay_results(operation: Operation) -> pd.DataFrame:
    """A row for every stay of the day, elastic loads too."""
    scenario, stays = operation.scenario, operation.scenario.data.stays
    case, each = scenario.case, np.arange(len(stays.hub))
    final = operation.stay_kwh[np.clip(stays.last - case.start, 0, case.steps - 1), each]
    start = stay_start_kwh(scenario)
    for stay in returning(scenario):
        start[stay] = back_with_kwh(scenario, operation.stay_kwh, stay)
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
