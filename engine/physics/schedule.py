"""A schedule as it is published: the tables that the audit checks."""

from dataclasses import dataclass

import pandas as pd

from engine.site.schema import Site

# Less than this is the solver's noise: no load is shed, and no vehicle is short.
SHED_KW, SHORT_KWH = 1e-3, 0.01


def switched_off(site: Site, buses: pd.DataFrame) -> pd.DataFrame:
    """The rows that shed load, with ordinary load whole where the bus cannot be turned down."""
    rows = buses[buses["shed_kw"] > SHED_KW]
    whole = ~rows["bus"].isin([bus.bus for bus in site.buses if bus.continuous])
    ordinary = (rows["demand_kw"] - rows["critical_kw"]).where(whole, rows["shed_kw"] - rows["critical_shed_kw"])
    return rows.assign(shed_kw=ordinary + rows["critical_shed_kw"])


@dataclass(frozen=True)
class Schedule:
    """Tidy tables with a row for every step and name. Power is positive into the feeder; energy is at a step's end.

    devices: time, device, kind, bus, p_kw, q_kvar, energy_kwh, reserve_kwh, on, leads, available_kw.
        The connection is device `grid`. A generator's energy is its fuel (NaN if unlimited, or in
        another's tank) and `on` is its commitment;
        for the rest `on` says that it is in service on a live bus. `leads` marks the unit from which
        a live part takes its voltage. A lot is the sum of its vehicles. Shiftable loads are part of `buses`.
    buses: time, bus, voltage_pu, load_kw, load_kvar, shed_kw, critical_shed_kw, demand_kw, critical_kw, shifted_kw.
        `load_kw` is served, `demand_kw` was wanted, `shed_kw` includes the critical part. A dark bus is at 0 pu.
    lines: time, line, p_kw, q_kvar, loss_kw, loading, closed, wsi. Flows enter at `from_bus`; `loading` is a share
        of the rating, NaN without one.
    vehicles: time, vehicle, lot, p_kw, q_kvar, energy_kwh, reserve_kwh, stay. Only steps in which it is plugged
        in. `p_kw` includes the charger's loss on reactive power. `stay` is the row of `stays`.
    stays: stay, vehicle, lot, arrival, departure, capacity_kwh, min_kwh, charger_kw, v2g, start_kwh, target_kwh,
        final_kwh, short_kwh, leaves. `start_kwh` is at arrival or the schedule's start, whichever is later. If it
        `leaves` after the schedule's end, the target is the share due by then.
    """

    step_hours: float
    devices: pd.DataFrame
    buses: pd.DataFrame
    lines: pd.DataFrame
    vehicles: pd.DataFrame
    stays: pd.DataFrame
