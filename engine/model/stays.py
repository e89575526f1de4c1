"""Vehicles' stays and elastic loads, laid on the time grid.

An elastic load is a stay on a charger that loses nothing. Stays joined by trips share one track of energy.
"""

from dataclasses import dataclass
from datetime import datetime, timedelta
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from engine.arrays import Array, column
from engine.assets.vehicles import ElasticLoad, Lot
from engine.bill.demand import has_demand_charges
from engine.forecast.schema import STAY_COLUMNS, Forecast
from engine.model.deferral import hubs_up, later_kw, mean_price, room_kw
from engine.model.handover import Limit, fitted_later_kwh
from engine.model.turns import at_once_kw, feeds_from, in_whole_turns
from engine.risk.cases import Case
from engine.site.schema import Site
from engine.site.state import State

FLOOR_SLACK_KWH = 0.01


@dataclass(frozen=True)
class Stays:
    """Arrays are by stay, and `share` by step and stay."""

    table: pd.DataFrame
    hubs: tuple[Lot | ElasticLoad, ...]
    hub: Array
    track: Array
    share: Array
    arrives: Array
    """In steps from the plan's start. So too `leaves`."""
    leaves: Array
    first: Array
    last: Array
    linked: Array
    """It arrives with what it last left with, less `trip_kwh`."""
    trip_kwh: Array
    capacity_kwh: Array
    floor_kwh: Array
    start_kwh: Array
    wanted_kwh: Array
    target_kwh: Array
    """Due when it leaves, or at the plan's end if that comes first."""
    later_kwh: Array
    """What may be left until after the plan's end, and what a kWh in the vehicle would then cost."""
    later_per_kwh: Array
    planned_kwh: Array
    """The target with the margin for σ and δ."""
    planned_kw: Array
    """The charger's rating, less that margin."""
    least_kw: Array
    takes_turns: Array
    """Its lot has a number of chargers, or a least power."""
    at_once_kw: Array
    """By lot: the most that its chargers can give together."""
    feeds_from: Array
    """The step from which it has a charger in an outage."""
    steady_kvar: Array
    """It gives reactive power only in steps that it is there throughout, since a limit must hold at every instant."""
    v2g: Array
    charge_efficiency: Array
    discharge_efficiency: Array
    loss_per_kvar: Array
    assumed: tuple[str, ...]
    """Vehicles already plugged in, whose energy nobody gave."""
    unplaced: tuple[str, ...]
    """Vehicles in the state that have no stay, and too little to make one."""

    @property
    def in_hub(self) -> Array:
        """By stay and hub."""
        return np.eye(len(self.hubs))[self.hub]

    @property
    def tracks(self) -> int:
        return int(self.track.max(initial=-1)) + 1

    @cached_property
    def part_time(self) -> Array:
        """By step and stay: a vehicle that comes or goes inside the step."""
        in_lot = np.array([isinstance(hub, Lot) for hub in self.hubs], bool)[self.hub]
        return np.asarray((self.share > 0) & (self.share < 1 - 1e-9) & in_lot)

    def moments(self, step: int, among: Array) -> tuple[Array, Array]:
        """Those of these stays that the step has; and by moment and those, the kW drawn for each kW of the mean."""
        own = np.flatnonzero(among & (self.share[step] > 0))
        come, go = (np.clip(times[own] - step, 0, 1) for times in (self.arrives, self.leaves))
        edges = np.unique(np.r_[0, come, go, 1].round(9))
        middles = (edges[1:] + edges[:-1])[:, None] / 2
        return own, ((come < middles) & (middles < go)) / self.share[step, own]


def lay_stays(site: Site, forecast: Forecast, state: State, margin: float, base: Case, threatened: Array) -> Stays:
    """`margin` is the share by which chargers are taken as weaker, and needs as greater. No charging is left to steps
    that are `threatened`."""
    hubs: tuple[Lot | ElasticLoad, ...] = (*site.lots, *site.elastic_loads)
    rows, assumed, unplaced = _with_state(forecast.stays.to_dict("records"), site, forecast, state)
    table = pd.DataFrame([*rows, *_elastic_stays(site, forecast, state)], columns=[*STAY_COLUMNS, "start_kwh"])
    for name in ("arrival", "departure"):
        table[name] = pd.to_datetime(table[name], utc=True)
    grid_end = forecast.times[-1] + forecast.step
    inside = table["departure"].clip(upper=grid_end) > table["arrival"].clip(lower=forecast.start)
    table = table[inside].sort_values(["vehicle", "arrival"]).reset_index(drop=True)

    def numbers(name: str) -> Array:
        return table[name].to_numpy(float, na_value=np.nan, copy=True)

    arrives, leaves = (((table[n] - forecast.start) / forecast.step).to_numpy(float) for n in ("arrival", "departure"))
    same_vehicle = (table["vehicle"] == table["vehicle"].shift()).to_numpy(bool)
    # A vehicle that is back within the step in which it left plugs in at the next, if it stays that long.
    next_step = np.ceil(np.roll(leaves, 1))
    back_soon = same_vehicle & (arrives < next_step)
    too_short = back_soon & (np.minimum(leaves, len(forecast.times)) <= next_step)
    arrives = np.where(back_soon & ~too_short, next_step, arrives)
    edges = np.arange(len(forecast.times))[:, None]
    share = np.clip(np.minimum(edges + 1, leaves) - np.maximum(edges, arrives), 0, 1)

    linked = same_vehicle & ~np.isnan(numbers("trip_kwh")) & ~too_short
    trip = np.where(linked, numbers("trip_kwh"), 0.0)
    start = numbers("start_kwh")
    capacity = np.maximum(numbers("capacity_kwh"), start)
    wanted = np.minimum(np.maximum(numbers("departure_kwh"), np.roll(trip, -1)), capacity)
    start = np.where(linked, np.maximum(np.roll(wanted, 1) - trip, 0), start)
    plugged = share[: forecast.steps].sum(axis=0)

    names = [hub.name for hub in hubs]
    hub = np.array([names.index(name) for name in table["lot"]], int)
    lossless = np.ones(len(site.elastic_loads))
    into, out = (np.r_[column(site.lots, f"{way}_efficiency"), lossless][hub] for way in ("charge", "discharge"))
    # The margin never costs a vehicle energy that its real charger could give.
    margins = np.where(hub < len(site.lots), margin, 0.0)
    charger, after = numbers("charger_kw"), slice(forecast.steps, None)
    least = np.r_[column(site.lots, "min_kw"), 0 * lossless][hub]
    usable_kw = share * charger * (charger >= least)
    later_by_step = later_kw(site, forecast, base, threatened, hub, usable_kw)[after] * into * forecast.step_hours
    evenly = np.maximum(wanted - start, 0) * (1 - np.minimum(plugged / (leaves - np.maximum(arrives, 0)), 1))
    # A stay that outlasts the look-ahead has time. A demand charge favours an even pace.
    later = later_by_step.sum(axis=0) * (1 - np.maximum(margins, 0))
    later *= in_whole_turns(site.lots, hub, share[after])
    later = np.maximum(later, evenly * (leaves > len(share)))
    later = np.minimum(later, evenly if has_demand_charges(site.settings) else np.maximum(wanted - start, 0))
    # What cannot be charged by the plan's end is not yet missing.
    beyond_reach = np.minimum(wanted - start - charger * into * plugged * forecast.step_hours, evenly)
    beyond_reach *= later_by_step.any(axis=0)
    later = np.maximum(later, beyond_reach)
    most_kwh = usable_kw * hubs_up(site, forecast, base)[:, hub] * into * forecast.step_hours
    most_kwh[after] *= ~threatened[after, None]
    due_kwh, kw_per_kwh = np.maximum(wanted - start, 0) * (leaves <= len(share)), 1 / (into * forecast.step_hours)
    later = fitted_later_kwh(later, due_kwh, most_kwh, kw_per_kwh, _limits(site, forecast, base, hub), forecast.steps)
    # Threatened hours are not counted on, but may well serve.
    later = np.maximum(later, beyond_reach * (share[after] * threatened[after, None]).any(axis=0))
    target = wanted - later
    need = np.maximum(target - start, 0)
    reach = charger * into * plugged * forecast.step_hours
    strength = np.maximum(1 - margins, np.minimum(need / np.maximum(reach, 1e-9), 1))
    extra = np.minimum(need * margins, np.maximum(reach * strength - need, 0))
    # A linear model cannot let a vehicle pass its floor upwards only, so one that comes in below it just charges.
    v2g = table["v2g"].to_numpy(bool) & (start >= numbers("min_kwh") - FLOOR_SLACK_KWH)
    floor = np.minimum(numbers("min_kwh"), start) * v2g
    planned_kw = np.maximum(charger * strength, least * (charger >= least))
    grid, turns = site.settings.grid, np.r_[column(site.lots, "takes_turns"), 0 * lossless][hub] > 0
    limited = np.isfinite(np.r_[column(site.lots, "limit_kw"), np.inf * lossless][hub])
    return Stays(
        table=table,
        hubs=hubs,
        hub=hub,
        track=np.cumsum(~linked) - 1,
        share=share,
        arrives=arrives,
        leaves=leaves,
        first=(share > 0).argmax(axis=0),
        last=len(share) - 1 - (share[::-1] > 0).argmax(axis=0),
        linked=linked,
        trip_kwh=trip,
        capacity_kwh=capacity,
        floor_kwh=floor,
        start_kwh=start,
        wanted_kwh=wanted,
        target_kwh=target,
        later_kwh=later,
        later_per_kwh=mean_price(later, later_by_step, base.buy_per_kwh[after]) / into,
        planned_kwh=np.minimum(target + extra, capacity),
        planned_kw=planned_kw,
        least_kw=least,
        takes_turns=turns,
        at_once_kw=at_once_kw(site.lots, hub, planned_kw),
        feeds_from=feeds_from(
            site.lots, hub, share, ((start + wanted) / 2 * ~linked + wanted / 2 * linked - floor), v2g
        ),
        steady_kvar=turns | limited | (grid.import_limit_kw is not None or grid.export_limit_kw is not None),
        v2g=v2g,
        charge_efficiency=into,
        discharge_efficiency=out,
        loss_per_kvar=np.r_[column(site.lots, "loss_per_kvar"), 0 * lossless][hub],
        assumed=tuple(assumed),
        unplaced=tuple(unplaced),
    )


def _limits(site: Site, forecast: Forecast, base: Case, hub: Array) -> list[Limit]:
    whole = len(forecast.times)
    own_kw = base.available_kw.sum(axis=1) * (np.arange(whole) < forecast.steps)
    lots = (
        Limit(hub == i, np.full(whole, lot.limit_kw or np.inf), lot.chargers or np.inf)
        for i, lot in enumerate(site.lots)
    )
    spare_kw = np.zeros(whole)
    for unit, fuel_kwh in zip(site.generators, site.tanks.on_hand_kwh[site.tanks.at], strict=True):
        restricted = unit.standby_only or unit.permitted_start is not None or unit.permitted_hours_per_year is not None
        if np.isinf(fuel_kwh) and not restricted:
            spare_kw += unit.p_max_kw * ~base.down.get(unit.name, np.zeros(whole, bool))[:whole]
    return [Limit(hub >= 0, room_kw(site, forecast) + own_kw, spare_kw=spare_kw), *lots]


def _evenly(stay: dict[str, Any], now: pd.Timestamp) -> float:
    """The energy by now, had it charged evenly since it arrived."""
    done = (now - stay["arrival"]) / (stay["departure"] - stay["arrival"]) if stay["arrival"] < now else 0.0
    return float(stay["arrival_kwh"] + max(stay["departure_kwh"] - stay["arrival_kwh"], 0) * min(done, 1))


def _with_state(
    rows: list[dict[str, Any]], site: Site, forecast: Forecast, state: State
) -> tuple[list[dict[str, Any]], list[str], list[str]]:
    now, lots = forecast.start, {lot.name: lot for lot in site.lots}
    rows = [row for row in rows if row["lot"] in lots and row["departure"] > now]
    waiting = dict(state.vehicles)
    assumed, unplaced = [], []
    for row in sorted(rows, key=lambda row: row["arrival"]):
        row["start_kwh"] = _evenly(row, now)
        row["v2g"] = bool(row["v2g"]) and lots[row["lot"]].v2g
        if row["vehicle"] in waiting:
            # It is plugged in now, even if it was expected later.
            seen = waiting.pop(row["vehicle"])
            told = seen.model_dump(exclude_none=True, exclude={"energy_kwh"} | (set() if seen.lot in lots else {"lot"}))
            row.update(told, start_kwh=seen.energy_kwh, arrival=min(row["arrival"], now), trip_kwh=np.nan)
        elif row["arrival"] < now:
            assumed.append(row["vehicle"])
    for name, seen in waiting.items():
        if seen.lot not in lots or None in (seen.departure, seen.departure_kwh, seen.capacity_kwh):
            unplaced.append(name)
            continue
        # Nobody has asked this driver, so the vehicle is only charged.
        rows.append(
            seen.model_dump(exclude={"energy_kwh"})
            | {"vehicle": name, "arrival": now, "arrival_kwh": seen.energy_kwh, "start_kwh": seen.energy_kwh}
            | {"min_kwh": 0.0, "charger_kw": lots[seen.lot].charger_kw, "v2g": False}
        )
    return rows, assumed, unplaced


def _elastic_stays(site: Site, forecast: Forecast, state: State) -> list[dict[str, Any]]:
    zone = site.settings.timezone
    first, last = (time.tz_convert(zone).date() for time in (forecast.start, forecast.times[-1]))

    def local(moment: datetime) -> pd.Timestamp:
        return pd.Timestamp(moment).tz_localize(zone, ambiguous=True, nonexistent="shift_forward").tz_convert("UTC")

    rows = []
    for load in site.elastic_loads:
        for offset in range(-1, (last - first).days + 1):
            data = first + timedelta(days=offset)
            row: dict[str, Any] = {
                "vehicle": load.name,
                "lot": load.name,
                "arrival": local(datetime.combine(data, load.start)),
                "departure": local(datetime.combine(data + timedelta(days=load.end <= load.start), load.end)),
                "capacity_kwh": load.energy_kwh,
                "arrival_kwh": 0.0,
                "departure_kwh": load.energy_kwh,
                "min_kwh": 0.0,
                "charger_kw": load.max_kw,
                "v2g": False,
            }
            begun = row["arrival"] < forecast.start
            row["start_kwh"] = state.delivered_kwh.get(load.name, _evenly(row, forecast.start)) if begun else 0.0
            rows.append(row)
    return rows
