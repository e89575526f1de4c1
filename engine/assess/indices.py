"""The indices of a schedule, and its table by step. Voltages and losses come from the AC flow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.assess.operation import Operation
from engine.assess.plan import Indices
from engine.model.assets.incentives import least_kwh
from engine.model.assets.spring_load import reach
from engine.model.assets.storage import band_kwh, rated_kw
from engine.model.assets.vehicles import charger_kw
from engine.model.build import CASH_TERMS
from engine.model.network import column
from engine.outage.exposure import Exposure
from engine.risk.windows import Risk
from engine.site.schema import GRID
from engine.solve.problem import Dispatch, Solved


@dataclass(frozen=True)
class Flexibility:
    """What could be delivered for one step, by direction (up first), step, and device or spring."""

    device_kw: Array
    spring_load_kw: Array


def flexibility(operation: Operation) -> Flexibility:
    setting, day = operation.setting, operation.setting.day
    site, stays = day.site, day.stays

    def room(p_kw: Array, out_kw: Array, in_kw: Array, spare_kwh: Array, space_kwh: Array) -> Array:
        up, down = np.minimum(out_kw - p_kw, spare_kwh / day.hours), np.minimum(in_kw + p_kw, space_kwh / day.hours)
        return np.maximum([up, down], 0)

    held = np.zeros((2, *operation.p_kw.shape))
    stores, (floor, ceiling), energy = operation.span(site.storage), band_kwh(day), operation.store_kwh
    power = setting.usable(site.storage) * rated_kw(day)
    into, out, _ = np.array([store.losses for store in site.storage]).reshape(-1, 3).T
    held[..., stores] = room(operation.p_kw[:, stores], power, power, (energy - floor) * out, (ceiling - energy) / into)

    chargers, energy = charger_kw(setting), operation.stay_kwh
    spare = (energy - least_kwh(setting)) * stays.discharge_efficiency
    space = (stays.capacity_kwh - energy) / stays.charge_efficiency
    by_stay = room(operation.stay_kw, chargers * stays.v2g, chargers, spare, space)
    lots, limit = operation.span(site.lots), column(site.lots, "limit_kw")
    by_lot = by_stay @ (stays.hub[:, None] == np.arange(len(site.lots)))
    held[..., lots] = room(operation.p_kw[:, lots], limit, limit, *by_lot * day.hours)

    at, (lower, higher) = day.network.buses_of(site.springs), reach(day)
    on_kw = (setting.ordinary_kw - operation.ordinary_shed_kw)[:, at] * setting.usable(site.springs)
    up = np.clip(lower * on_kw - operation.relief_kw, 0, (lower + higher) * on_kw)
    return Flexibility(held, np.array([up, (lower + higher) * on_kw - up]))


def _flexible_kw(operation: Operation) -> Array:
    """By step: the power of each spring, lot and spring's load."""
    site = operation.setting.day.site
    return np.hstack([operation.p_kw[:, operation.span((*site.springs, *site.lots))], operation.relief_kw])


def security_kw(operation: Operation) -> Array:
    renewables = operation.p_kw[:, operation.span(operation.setting.day.site.renewables)]
    return renewables.sum(axis=1) + _flexible_kw(operation).sum(axis=1)


def stability(operation: Operation) -> tuple[Array, list[str]]:
    """By step: the lowest index and the bus behind that line. With no live line it is V⁴ at the connection."""
    site, flow = operation.setting.day.site, operation.flow
    source = flow.voltage_pu.max(axis=1)
    index = np.c_[np.nan_to_num(flow.wsi, nan=np.inf), np.where(source > 0, source**4, np.inf)]
    index[np.isfinite(flow.wsi).any(axis=1), -1] = np.inf
    buses = np.c_[flow.far_bus, flow.voltage_pu.argmax(axis=1)][np.arange(len(index)), index.argmin(axis=1)]
    return np.where(source > 0, index.min(axis=1), np.nan), [site.buses[bus].bus for bus in buses]


def cash_by_step(published: Dispatch, operation: Operation) -> dict[str, Array]:
    """The model's own prices, on the connection's power as the AC flow found it."""
    program, x = published.built.program, published.x.copy()
    for flows, plus, minus in (
        (operation.p_kw, "import_kw", "export_kw"),
        (operation.q_kvar, "import_kvar", "export_kvar"),
    ):
        for name, sign in ((plus, 1), (minus, -1)):
            at = program.columns(name)[:, 0]
            x[at[at >= 0]] = np.maximum(sign * flows[at >= 0, -1], 0)
    costs = {}
    for name in CASH_TERMS:
        columns, prices = program.terms.get(name, (np.zeros(0, int), np.zeros(0)))
        costs[name] = np.bincount(program.step_of[columns], prices * x[columns], len(flows)).astype(float)
        if name in program.constants:
            costs[name][program.step_of[columns].min()] += program.constants[name]
    return costs


def indices(
    operation: Operation, cases: list[tuple[float, Operation]], eens: tuple[float, float], survival: pd.DataFrame
) -> Indices:
    day, voltage = operation.setting.day, operation.flow.voltage_pu
    live = voltage[voltage > 0] if voltage.any() else np.zeros(1)
    held, (wsi, weakest) = flexibility(operation), stability(operation)
    counted = operation.span((*day.site.springs, *day.site.lots))
    used = sum(weight * np.abs(_flexible_kw(case) - _flexible_kw(operation)).sum() for weight, case in cases)
    lit = wsi[~np.isnan(wsi)] if voltage.any() else np.zeros(1)
    shortest = survival["critical_hours"].min()
    return Indices(
        eens_kwh=eens[0],
        critical_eens_kwh=eens[1],
        wsi=lit.min(),
        wsi_mean=lit.mean(),
        weakest_bus=weakest[np.nan_to_num(wsi, nan=np.inf).argmin()],
        security_energy_kwh=security_kw(operation).sum() * day.hours,
        flexibility_held_kwh=(held.device_kw[..., counted].sum() + held.spring_load_kw.sum()) * day.hours,
        flexibility_used_kwh=used * day.hours,
        loss_kwh=operation.flow.loss_kw.sum() * day.hours,
        v_min_pu=live.min(),
        v_max_pu=live.max(),
        voltage_deviation_pu=np.abs(live - 1).mean(),
        critical_survival_hours=None if pd.isna(shortest) else shortest,
    )


def step_table(solved: Solved, operation: Operation, risk: Risk, exposure: Exposure | None) -> pd.DataFrame:
    day, program = operation.setting.day, solved.published.built.program
    horizon, connected = day.base.span, day.base.up([GRID])[:, 0]
    probability, hours = risk.failures(connected, day.hours), risk.repairs.hours(np.arange(day.steps), 0.5) * connected
    critical = operation.critical_shed_kw.sum(axis=1) * day.hours
    eens = critical + operation.ordinary_shed_kw.sum(axis=1) * day.hours
    if exposure:
        eens, critical = eens + exposure.critical_kwh + exposure.ordinary_kwh, critical + exposure.critical_kwh
    (wsi, weakest), load_room = stability(operation), flexibility(operation).spring_load_kw.sum(axis=2)
    position = program.read(solved.published.x, "position_kw")[:, 0]
    lit = operation.flow.voltage_pu[:, day.network.root] > 0
    return pd.DataFrame(
        {
            "time": day.forecast.times[horizon],
            "buy_per_mwh": 1000 * day.base.buy_per_kwh[horizon],
            "sell_per_mwh": 1000 * day.base.sell_per_kwh[horizon],
            "marginal_per_mwh": np.where(lit, 1000 * solved.marginal_per_kwh, np.nan),
            "position_kw": position if day.settings.grid.trades else np.nan,
            "cash_cost": sum(cash_by_step(solved.published, operation).values()),
            "failure_rate": risk.rate[horizon],
            "outage_probability": probability,
            "outage_hours": hours,
            "eens_kwh": eens,
            "critical_eens_kwh": critical,
            "islanded": ~connected,
            "wsi": wsi,
            "weakest_bus": weakest,
            "loss_kw": operation.flow.loss_kw.sum(axis=1),
            "security_kw": security_kw(operation),
            "spring_load_up_kw": load_room[0],
            "spring_load_down_kw": load_room[1],
        }
    )
