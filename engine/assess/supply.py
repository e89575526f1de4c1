"""Load that the plan itself does not serve, and why."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine import words
from engine.assess.whole_blocks import AT_LIMIT
from engine.assets.generator import DRY_KWH
from engine.model.data import PlanData
from engine.model.feeder import topology
from engine.physics.schedule import SHED_KW, Schedule
from engine.records import Finding
from engine.site.schema import GRID

MORE_SUPPLY = "Warn those affected, or bring more supply into service."


def about_supply(data: PlanData, schedule: Schedule, trimmed: Schedule) -> Iterator[Finding]:
    """`schedule` has whole blocks shed where they must be, and `trimmed` is as it was solved."""
    shed = schedule.buses[schedule.buses["shed_kw"] > SHED_KW]
    is_dark = shed["voltage_pu"] == 0
    # Load that is shed to save fuel leaves a generator nothing to do, which is no fault of the island's.
    can_be_lit = topology(data.network, data.base).live
    at = data.forecast.times.get_indexer(shed["time"]), shed["bus"].map(data.network.index).to_numpy(int)
    fuel_kwh = data.start.fuel_kwh[data.site.tanks.at]
    fuelled = [unit for unit, kwh in zip(data.site.generators, fuel_kwh, strict=True) if kwh > DRY_KWH]
    is_dark &= ~(
        can_be_lit[at]
        & any([unit.grid_forming for unit in data.site.storage] + [unit.grid_forming for unit in fuelled])
    )
    if len(dark := shed[is_dark]):
        where = words.buses(data.site, dark["bus"]) if data.site.lines else "the site"
        when = words.periods(data, dark["time"].unique())
        yield _finding(
            data,
            dark,
            code="dark_buses",
            cause=f"{'No grid and no' if data.site.has_grid else 'No'} grid-forming source reaches {where} at {when}.",
            consequence=f"Whatever PV or wind there is, {_lost(data, dark, 'is not served')}.",
            action="Bring a grid-forming unit into service there, or move the outage.",
        )
    if len(lit := shed[~is_dark]):
        on_grid = topology(data.network, data.base).on_grid
        times: dict[tuple[str, str], list[pd.Timestamp]] = {}
        for time, rows in lit.groupby("time"):
            step = data.forecast.times.get_loc(time)
            islanded = not on_grid[step, data.network.index[rows["bus"][rows["shed_kw"].idxmax()]]]
            short = "The site's own supply cannot meet all load"
            if data.critical_share.any() and not (rows["critical_shed_kw"] > SHED_KW).any():
                short += " and keep what critical load needs"
            why = (short, MORE_SUPPLY) if islanded else _why(data, schedule, step)
            times.setdefault(why, []).append(time)
        lacking_kw = trimmed.buses["shed_kw"][lit.index].groupby(lit["time"]).sum()
        whole = (
            f" Supply is at most {words.amount(lacking_kw.max(), 'kW')} short, as the charts show, but the load "
            "can only be switched off whole. If it can be turned down in part, mark its bus as `continuous`."
        ) * bool(lit["shed_kw"].sum() > lacking_kw.sum() + SHED_KW)
        yield _finding(
            data,
            lit,
            code="load_shed",
            cause=" ".join(f"{cause} at {words.periods(data, when)}." for (cause, _), when in times.items()),
            consequence=words.sentence(_lost(data, lit, f"is shed{words.at_buses(data.site, lit['bus'])}")) + whole,
            action=" ".join(dict.fromkeys(action for _, action in times)),
        )


def _why(data: PlanData, schedule: Schedule, step: int) -> tuple[str, str]:
    """The cause and the remedy of shedding on the grid, where the plan may also shed because it pays."""
    time, grid, devices = data.forecast.times[step], data.settings.grid, schedule.devices
    now = devices[(devices["device"] == GRID) & (devices["time"] == time)].iloc[0]
    lines = schedule.lines[schedule.lines["time"] == time]
    worth = "If that load is worth more, raise lost_load.ordinary_per_kwh."
    flows = ((now["p_kw"], grid.import_limit_kw), (np.hypot(now["p_kw"], now["q_kvar"]), grid.rating_kva))
    if any(limit is not None and flow >= AT_LIMIT * limit - SHED_KW for flow, limit in flows):
        stores = devices[(devices["time"] == time) & devices["device"].isin([one.name for one in data.site.storage])]
        charging = " while the stores are charged for later hours" * bool(stores["p_kw"].sum() < -SHED_KW)
        return f"The connection is at its limit{charging}", MORE_SUPPLY
    if len(full := lines[lines["loading"] >= AT_LIMIT]):
        return f"Line {full['line'].iloc[0]} is at its rating", MORE_SUPPLY
    saving = data.settings.lost_load.shed_to_save
    if saving and data.base.buy_per_kwh[step] >= data.settings.lost_load.ordinary_per_kwh:
        return "Power costs more than the load is said to be worth", worth
    if (floor := data.settings.security.wsi_floor) and lines["wsi"].min() < floor + 0.002:
        return "The stability index is at its floor", "Add support near the weakest bus, or lower security.wsi_floor."
    if saving and data.peaks.charges:
        remedy = f"Check the month's peak so far. {worth}"
        return "A higher monthly peak would cost more than the load is said to be worth", remedy
    if not data.site.lines:
        return "The plan puts its reserves and limits before this load", MORE_SUPPLY
    return "The feeder cannot carry the load at an acceptable voltage", MORE_SUPPLY


def _lost(data: PlanData, rows: pd.DataFrame, fate: str) -> str:
    total, critical = (rows[name].sum() * data.hours for name in ("shed_kw", "critical_shed_kw"))
    share = words.amount(critical, "kWh") if critical > SHED_KW else "none"
    return f"{words.amount(total, 'kWh')} {fate}, {share} of it critical"


def _finding(data: PlanData, rows: pd.DataFrame, code: str, cause: str, consequence: str, action: str) -> Finding:
    return Finding(
        code=code,
        severity="critical" if (rows["critical_shed_kw"] > SHED_KW).any() else "warning",
        cause=cause,
        consequence=consequence,
        action=action,
        start=rows["time"].min(),
        end=rows["time"].max() + data.forecast.step,
        subjects=tuple(rows["bus"].unique()),
    )
