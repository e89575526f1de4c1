"""The indices of a schedule, and its table by step. Voltages and losses come from the AC flow."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Array, column
from engine.assess.operation import Operation
from engine.assess.peaks import target_by_step
from engine.assess.plan import Indices
from engine.assets.spring import reach
from engine.assets.storage import band_kwh, out_kw
from engine.assets.vehicles.equations import charger_kw
from engine.model.build import cash_terms
from engine.model.incentives import least_kwh
from engine.outage.exposure import Exposure
from engine.physics.schedule import Schedule
from engine.risk.windows import Risk
from engine.site.schema import GRID
from engine.solve.run import Dispatch, Solved


@dataclass(frozen=True)
class Flexibility:
    """What could be delivered for one step, by direction (up first), step, and device or spring."""

    device_kw: Array
    spring_load_kw: Array


def flexibility(operation: Operation) -> Flexibility:
    scenario, data = operation.scenario, operation.scenario.data
    site, stays = data.site, data.stays

    def room(p_kw: Array, gives: Array, takes: Array, spare_kwh: Array, space_kwh: Array) -> Array:
        up, down = np.minimum(gives - p_kw, spare_kwh / data.hours), np.minimum(takes + p_kw, space_kwh / data.hours)
        return np.maximum([up, down], 0)

    held = np.zeros((2, *operation.p_kw.shape))
    stores, (floor, ceiling), energy = operation.span(site.storage), band_kwh(data), operation.store_kwh
    most_out = out_kw(scenario, operation.p_kw[:, operation.span(site.pv)])
    untapered = (column(site.storage, "capacity_kwh") - energy) / column(site.storage, "taper_hours").clip(1e-9)
    most_in = scenario.usable(site.storage) * column(site.storage, "in_kw")
    most_in = np.where(column(site.storage, "taper_hours") > 0, np.minimum(most_in, untapered), most_in)
    into, out, _ = np.array([store.losses for store in site.storage]).reshape(-1, 3).T
    held[..., stores] = room(
        operation.p_kw[:, stores], most_out, most_in, (energy - floor) * out, (ceiling - energy) / into
    )

    chargers, energy = charger_kw(scenario), operation.stay_kwh
    spare = (energy - least_kwh(scenario)) * stays.discharge_efficiency
    space = (stays.capacity_kwh - energy) / stays.charge_efficiency
    by_stay = room(operation.stay_kw, chargers * stays.v2g, chargers, spare, space)
    lots, limit = operation.span(site.lots), np.minimum(column(site.lots, "limit_kw"), stays.at_once_kw)
    by_lot = by_stay @ (stays.hub[:, None] == np.arange(len(site.lots)))
    held[..., lots] = room(operation.p_kw[:, lots], limit, limit, *by_lot * data.hours)

    at, (lower, higher) = data.network.buses_of(site.springs), reach(data)
    on_kw = (scenario.ordinary_kw - operation.ordinary_shed_kw)[:, at] * scenario.usable(site.springs)
    up = np.clip(lower * on_kw - operation.relief_kw, 0, (lower + higher) * on_kw)
    return Flexibility(held, np.array([up, (lower + higher) * on_kw - up]))


def _flexible_kw(operation: Operation) -> Array:
    """By step: the power of each spring, lot and spring's load."""
    site = operation.scenario.data.site
    return np.hstack([operation.p_kw[:, operation.span((*site.springs, *site.lots))], operation.relief_kw])


def security_kw(operation: Operation) -> Array:
    renewables = operation.p_kw[:, operation.span(operation.scenario.data.site.renewables)]
    return renewables.sum(axis=1) + _flexible_kw(operation).sum(axis=1)


def stability(operation: Operation) -> tuple[Array, list[str]]:
    """By step: the lowest index and the bus behind that line. With no live line it is V⁴ at the connection."""
    site, flow = operation.scenario.data.site, operation.flow
    source = flow.voltage_pu.max(axis=1)
    index = np.c_[np.nan_to_num(flow.wsi, nan=np.inf), np.where(source > 0, source**4, np.inf)]
    index[np.isfinite(flow.wsi).any(axis=1), -1] = np.inf
    buses = np.c_[flow.far_bus, flow.voltage_pu.argmax(axis=1)][np.arange(len(index)), index.argmin(axis=1)]
    return np.where(source > 0, index.min(axis=1), np.nan), [site.buses[bus].bus for bus in buses]


def cash_by_step(published: Dispatch, operation: Operation) -> dict[str, Array]:
    """The model's own prices, on the connection's power as the AC flow found it. Demand charges are the bill's."""
    program, x = published.built.program, published.x.copy()
    for flows, plus, minus in (
        (operation.p_kw, "import_kw", "export_kw"),
        (operation.q_kvar, "import_kvar", "export_kvar"),
    ):
        for name, sign in ((plus, 1), (minus, -1)):
            at = program.columns(name)[:, 0]
            x[at[at >= 0]] = np.maximum(sign * flows[at >= 0, -1], 0)
    costs = {}
    for name in (name for name in cash_terms() if name != "demand_charge"):
        columns, prices = program.terms.get(name, (np.zeros(0, int), np.zeros(0)))
        costs[name] = np.bincount(program.step_of[columns], prices * x[columns], len(flows)).astype(float)
    return costs


def flexibility_used_kwh(operation: Operation, cases: list[tuple[float, Operation]]) -> float:
    moved_kw = sum(weight * np.abs(_flexible_kw(case) - _flexible_kw(operation)).sum() for weight, case in cases)
    return float(moved_kw * operation.scenario.data.hours)


def indices(operation: Operation, used_kwh: float, eens: tuple[float, float], survival: pd.DataFrame) -> Indices:
    data, voltage = operation.scenario.data, operation.flow.voltage_pu
    live = voltage[voltage > 0] if voltage.any() else np.zeros(1)
    held, (wsi, weakest) = flexibility(operation), stability(operation)
    counted = operation.span((*data.site.springs, *data.site.lots))
    lit = wsi[~np.isnan(wsi)] if voltage.any() else np.zeros(1)
    shortest = survival["critical_hours"].min()
    return Indices(
        eens_kwh=eens[0],
        critical_eens_kwh=eens[1],
        wsi=lit.min(),
        wsi_mean=lit.mean(),
        weakest_bus=weakest[np.nan_to_num(wsi, nan=np.inf).argmin()],
        security_energy_kwh=security_kw(operation).sum() * data.hours,
        flexibility_held_kwh=(held.device_kw[..., counted].sum() + held.spring_load_kw.sum()) * data.hours,
        flexibility_used_kwh=used_kwh,
        loss_kwh=operation.flow.loss_kw.sum() * data.hours,
        v_min_pu=live.min(),
        v_max_pu=live.max(),
        voltage_deviation_pu=np.abs(live - 1).mean(),
        critical_survival_hours=None if pd.isna(shortest) else shortest,
    )


def step_table(
    solved: Solved, operation: Operation, switched: Schedule, risk: Risk, exposure: Exposure | None, cash: Array
) -> pd.DataFrame:
    data, program = operation.scenario.data, solved.published.built.program
    horizon, connected = data.base.span, data.base.up([GRID])[:, 0]
    probability, hours = (
        risk.failures(connected, data.hours),
        risk.repairs.hours(np.arange(data.steps), 0.5) * connected,
    )
    eens, critical = switched.buses.groupby("time")[["shed_kw", "critical_shed_kw"]].sum().to_numpy().T * data.hours
    if exposure:
        eens, critical = eens + exposure.critical_kwh + exposure.ordinary_kwh, critical + exposure.critical_kwh
    (wsi, weakest), load_room = stability(operation), flexibility(operation).spring_load_kw.sum(axis=2)
    position = program.read(solved.published.x, "position_kw")[:, 0]
    lit = operation.flow.voltage_pu[:, data.network.root] > 0
    return pd.DataFrame(
        {
            "time": data.forecast.times[horizon],
            "buy_per_mwh": 1000 * data.base.buy_per_kwh[horizon],
            "sell_per_mwh": 1000 * data.base.sell_per_kwh[horizon],
            "marginal_per_mwh": np.where(lit, 1000 * solved.marginal_per_kwh, np.nan),
            "position_kw": position if data.settings.grid.trades else np.nan,
            "cash_cost": cash,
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
            "peak_target_kw": target_by_step(data),
        }
    )
