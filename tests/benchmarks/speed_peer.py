"""PyPSA's unit commitment over the eleven cases of `hsro`, on the same feeder and devices.

It has active power alone: no voltages, losses, islanding or springs' loads. Commitment is shared by the scenarios.
Vehicles are either a storage unit for each stay, as in Daybreak, or one store for each lot, which is quicker and
may promise what its vehicles cannot do. A stay after a trip starts with the energy that it is expected to have.
"""

import time

import numpy as np
import pandas as pd
import pypsa

from engine.arrays import column
from engine.assets.storage import band_kwh, end_target_kwh
from engine.model.data import PlanData
from engine.risk.unscented import unscented_cases
from engine.risk.windows import steps_in
from engine.site.state import State


def solve(site, forecast, vehicles, seconds):
    """Timed from the finished network to the solver's answer, without PyPSA's reading of the results."""
    day = PlanData(site, forecast, State())
    network = build(day, vehicles)
    started = time.perf_counter()
    model = network.optimize.create_model(include_objective_constant=False)
    if site.generators:
        status = model.variables["Generator-status"]
        model.add_constraints(status.isel(scenario=slice(1, None)) - status.isel(scenario=0, drop=True) == 0)
    options = {"mip_rel_gap": site.settings.solver.gap, "threads": site.settings.solver.threads, "time_limit": seconds}
    _, condition = model.solve("highs", io_api="direct", output_flag=False, **options)
    if condition not in ("optimal", "time_limit"):
        raise RuntimeError(f"PyPSA ended as {condition}")
    return {"seconds": time.perf_counter() - started, "status": condition, "objective": model.objective.value}


def build(day, vehicles):
    """In kW and kWh, which PyPSA's linear model does not tell from MW and MWh."""
    site, n, cases = day.site, pypsa.Network(), unscented_cases(day.site, day.forecast, day.base)
    n.set_snapshots(range(day.steps))
    n.snapshot_weightings.loc[:] = day.hours
    buses, lines = [bus.bus for bus in site.buses], [line for line in site.lines if not line.normally_open]
    n.add("Bus", buses, v_nom=column(site.buses, "kv"))
    ends = {"bus0": [line.from_bus for line in lines], "bus1": [line.to_bus for line in lines]}
    ratings = column(lines, "rating_kva", day.ceiling_kw)
    n.add("Line", [line.line for line in lines], x=column(lines, "x_ohm"), s_nom=ratings, **ends)
    n.add("Load", buses, bus=buses)
    shed, lost = [f"shed {bus}" for bus in buses], site.settings.lost_load.ordinary_per_kwh
    n.add("Generator", shed, bus=buses, p_nom=day.load_kw.max(axis=0).clip(0), marginal_cost=lost)
    station = {"bus": site.grid_bus, "p_nom": site.settings.grid.rating_kva or day.ceiling_kw}
    n.add("Generator", "import", **station)
    n.add("Generator", "export", p_min_pu=-1, p_max_pu=0, **station)
    renewables = [unit.name for unit in site.renewables]
    n.add("Generator", renewables, bus=[unit.bus for unit in site.renewables], p_nom=1)
    _add_generators(n, day)
    _add_stores(n, day)
    {"stays": _add_stays, "lots": _add_lots}[vehicles](n, day)

    n.set_scenarios({f"case {number}": weight for number, (weight, _) in enumerate(cases)})

    def by_case(names, values):
        frames = [pd.DataFrame(values(case)[: day.steps], n.snapshots, names) for _, case in cases]
        return pd.concat(frames, axis=1, keys=n.scenarios, names=["scenario", "name"])

    n.loads_t.p_set = by_case(buses, lambda case: day.load_kw * case.load_scale[:, None])
    n.generators_t.p_max_pu = by_case(renewables, lambda case: case.available_kw)
    n.generators_t.marginal_cost = by_case(["import", "export"], lambda c: np.c_[c.buy_per_kwh, c.sell_per_kwh])
    return n


def _add_generators(n, day):
    for unit in day.site.generators:
        before = steps_in(day.forecast, unit.initial_hours)
        ramp = unit.ramp_kw_per_h * day.hours / unit.p_max_kw if unit.ramp_kw_per_h else np.nan
        n.add(
            "Generator",
            unit.name,
            bus=unit.bus,
            committable=True,
            p_nom=unit.p_max_kw,
            p_min_pu=unit.p_min_kw / unit.p_max_kw,
            marginal_cost=unit.cost_per_kwh,
            stand_by_cost=unit.running_cost_per_h,
            start_up_cost=unit.start_cost,
            shut_down_cost=unit.stop_cost,
            min_up_time=steps_in(day.forecast, unit.min_up_hours),
            min_down_time=steps_in(day.forecast, unit.min_down_hours),
            up_time_before=before * unit.initially_on,
            down_time_before=before * (not unit.initially_on),
            ramp_limit_up=ramp,
            ramp_limit_down=ramp,
            e_sum_max=np.inf if unit.fuel_kwh is None else unit.fuel_kwh,
        )


def _add_stores(n, day):
    last = np.arange(day.steps) == day.steps - 1
    energies = zip(day.site.storage, *band_kwh(day), day.start.store_kwh, end_target_kwh(day), strict=True)
    for store, floor, ceiling, start, end in energies:
        n.add(
            "StorageUnit",
            store.name,
            bus=store.bus,
            p_nom=store.power_kw,
            max_hours=(ceiling - floor) / store.power_kw,
            efficiency_store=store.losses[0],
            efficiency_dispatch=store.losses[1],
            marginal_cost=store.wear_per_kwh,
            state_of_charge_initial=start - floor,
            state_of_charge_set=np.where(last, end - floor, np.nan),
        )
    for load in day.site.shiftable_loads:
        bus = day.network.index[load.bus]
        movable = day.load_kw[: day.steps, bus] * (1 - day.critical_share[bus])
        limits = {"p_max_pu": load.down_share * movable, "p_min_pu": -load.up_share * movable}
        cycle = {"max_hours": movable.sum() * day.hours, "cyclic_state_of_charge": True}
        n.add("StorageUnit", load.name, bus=load.bus, p_nom=1, marginal_cost=load.cost_per_kwh, **limits, **cycle)


def _fleet(day):
    """By step and stay, the charger's power; by stay, the step of its target and the energy gained by then."""
    stays = day.stays
    power = stays.share[: day.steps] * stays.planned_kw
    reach = power.sum(axis=0) * stays.charge_efficiency * day.hours
    return power, np.minimum(stays.last, day.steps - 1), np.clip(stays.planned_kwh - stays.start_kwh, 0, reach)


def _add_stays(n, day):
    stays, (power, due, gain) = day.stays, _fleet(day)
    there = np.flatnonzero(power.any(axis=0))
    names, above_floor = [f"stay {stay}" for stay in there], stays.start_kwh - stays.floor_kwh

    def by_step(values):
        return pd.DataFrame(values[:, there], n.snapshots, names)

    n.add(
        "StorageUnit",
        names,
        bus=[stays.hubs[hub].bus for hub in stays.hub[there]],
        p_nom=1,
        max_hours=(stays.capacity_kwh - stays.floor_kwh)[there],
        p_min_pu=by_step(-power),
        p_max_pu=by_step(power * stays.v2g),
        efficiency_store=stays.charge_efficiency[there],
        efficiency_dispatch=stays.discharge_efficiency[there],
        marginal_cost=[getattr(stays.hubs[hub], "wear_per_kwh", 0) for hub in stays.hub[there]],
        state_of_charge_initial=above_floor[there],
        state_of_charge_set=by_step(np.where(np.arange(day.steps)[:, None] == due, above_floor + gain, np.nan)),
    )


def _add_lots(n, day):
    """A lot's store holds what its vehicles have gained since they came."""
    stays, (power, due, gain) = day.stays, _fleet(day)
    step, names = np.arange(day.steps)[:, None], [f"hub {hub.name}" for hub in stays.hubs]
    member = stays.hub[:, None] == np.arange(len(names))

    def summed(values, suffix=""):
        return pd.DataFrame(values @ member, n.snapshots, [name + suffix for name in names])

    def gained(kwh):
        return summed(np.where(step >= due, gain, kwh - stays.start_kwh) * (step >= stays.first))

    n.add("Bus", names)
    n.add("Store", names, bus=names, e_nom=1, e_min_pu=gained(stays.floor_kwh), e_max_pu=gained(stays.capacity_kwh))
    at, wear = [hub.bus for hub in stays.hubs], [getattr(hub, "wear_per_kwh", 0) for hub in stays.hubs]
    into, out = (
        np.array([getattr(hub, f"{way}_efficiency", 1) for hub in stays.hubs]) for way in ("charge", "discharge")
    )
    charge, discharge = summed(power, " in"), summed(power * stays.v2g, " out") / out
    n.add("Link", charge.columns, bus0=at, bus1=names, p_nom=1, p_max_pu=charge, efficiency=into)
    n.add(
        "Link",
        discharge.columns,
        bus0=names,
        bus1=at,
        p_nom=1,
        p_max_pu=discharge,
        efficiency=out,
        marginal_cost=wear * out,
    )
