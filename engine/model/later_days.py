"""The site as one bus, from the plan's start to the end of its billing month."""

from __future__ import annotations

from dataclasses import dataclass
from functools import cached_property
from typing import TYPE_CHECKING

import numpy as np
import pandas as pd
from scipy import sparse

from engine.arrays import Array, column
from engine.assets.generator.duties import must_run_on_grid, permitted_on_grid, steps_left
from engine.assets.storage import band_kwh, end_target_kwh
from engine.bill.calendar import interval_starts
from engine.bill.demand import Charge
from engine.forecast.horizon import DAY, HOUR, QUARTER, Horizon, grid, wall_clock
from engine.forecast.stays import recurring_stays
from engine.risk.spreads import DIMENSIONS, spreads
from engine.site.schema import GRID

if TYPE_CHECKING:
    from engine.model.data import PlanData


def _like(data: PlanData, steps: Array) -> Array:
    """The step of the whole forecast that stands for each: past its end, the same hour of its last week."""
    length, week = len(data.forecast.whole.times), data.steps_in(7 * 24)
    return np.where(steps < length, steps, length - week + (steps - length) % week)


def stays_until(data: PlanData, end: pd.Timestamp) -> pd.DataFrame:
    """The plan's own; then those of vehicles.csv, and the others of its first day again each day.

    `kwh` is what each draws.
    """
    forecast, known = data.forecast, data.stays
    kwh = (known.wanted_kwh - known.start_kwh) / known.charge_efficiency
    parts = [known.table.assign(kwh=kwh * (1 + max(data.ev_margin, 0)))]
    seen = forecast.times[-1] + forecast.step
    if len(known.hubs) and end > seen:
        listed = {row.vehicle for row in data.site.vehicles}
        arrival, later = parts[0]["arrival"], []
        daily = parts[0][~parts[0]["vehicle"].isin(listed) & (arrival >= seen - DAY)]
        for days in range(1, (end - seen) // DAY + 2):
            later.append(daily.assign(**{name: daily[name] + days * DAY for name in ("arrival", "departure")}))
        rows = recurring_stays(data.site, Horizon(seen, end, forecast.step_minutes, data.settings.timezone, 0))
        rows = rows[rows["arrival"] >= seen]
        into = rows["lot"].map({lot.name: lot.charge_efficiency for lot in data.site.lots}).astype(float)
        kwh = rows["trip_kwh"].fillna(rows["departure_kwh"] - rows["arrival_kwh"]) / into
        parts += [*later, rows.assign(kwh=kwh * (1 + max(data.ev_margin, 0)))]
    return pd.concat([part for part in parts if len(part)] or parts[:1], ignore_index=True)


class Intervals:
    """The billing intervals of a run of steps, as means over those steps and over their quarter hours."""

    def __init__(self, data: PlanData, first: int, stop: int) -> None:
        forecast, per_step = data.forecast, data.forecast.step // QUARTER
        self.quarters = grid(forecast.start + first * forecast.step, forecast.start + stop * forecast.step)
        interval, self.starts = interval_starts(data.settings, self.quarters).factorize()
        quarter, weight = np.arange(len(interval)), 1 / np.bincount(interval)[interval]
        self.of_quarters = sparse.csr_array((weight, (interval, quarter)))
        self.of_steps = sparse.csr_array((weight, (interval, quarter // per_step)))
        self._first_step = np.unique(interval, return_index=True)[1] // per_step
        known = grid(forecast.start, forecast.whole.times[-1] + forecast.step)
        self._swing_kw = data.peaks.swing_kw(known).reshape(-1, per_step)[_like(data, np.arange(first, stop))].ravel()

    def extra_kw(self, margin_kw: Array) -> Array:
        """By interval: what the meter may show beyond the steps' own import."""
        return np.asarray(self.of_quarters @ self._swing_kw + self.of_steps @ margin_kw)

    def binding(self, charge: Charge, extra_kw: Array, unlike: Array | bool = False) -> Array:
        """Those in the charge's hours that can set its peak: each step's highest, and any that is `unlike` the rest."""
        at = np.flatnonzero(charge.covers(self.starts))
        at = at[np.argsort(-extra_kw[at], kind="stable")]
        group = np.where(unlike, -1 - np.arange(len(self.starts)), self._first_step)
        return np.sort(at[np.unique(group[at], return_index=True)[1]])


@dataclass(frozen=True)
class Unit:
    """A generator. Its cost, and the energy that its fuel gives in the month, are those at full output."""

    per_kwh: float
    duty_kw: Array
    """What it gives in its must-run hours, while its fuel lasts."""
    most_kw: Array
    fuel_kwh: float


@dataclass(frozen=True)
class Store:
    """All stores as one. Energies count from the floor of their bands."""

    in_kw: Array
    out_kw: Array
    usable_kwh: float
    start_kwh: float
    end_kwh: float
    reserve_kwh: Array
    into: float
    out: float
    wear_per_kwh: float


@dataclass(frozen=True)
class Fleet:
    """All stays as one: by each step's end, the energy drawn if all charge at once, and if all wait to the last."""

    most_kw: Array
    soonest_kwh: Array
    latest_kwh: Array


class RestOfMonth:
    """Arrays are by step."""

    def __init__(self, data: PlanData) -> None:
        forecast, whole = data.forecast, data.whole
        # Some hours alone, with no days around them, say nothing of the month.
        alone = forecast.quarters.empty and forecast.end - forecast.start < DAY
        self.data, self.end = data, forecast.end if alone else max(one.month.end for one in data.peaks.charges)
        self.steps = max(-((forecast.start - self.end) // forecast.step), data.steps)
        step = np.arange(self.steps)
        self._like = like = _like(data, step)
        # An outage is followed as far as it is known, and does not come again.
        self._down = {name: out[np.minimum(step, len(out) - 1)] for name, out in whole.base.down.items()}
        self.connected = self._up(GRID)
        self.buy_per_kwh = whole.base.buy_per_kwh[like].clip(0)
        self.sell_per_kwh = whole.base.sell_per_kwh[like].clip(0, self.buy_per_kwh)
        ends = wall_clock(forecast.start + pd.Index(step + 1) * forecast.step, data.settings.timezone)
        self.day_ends = np.asarray(ends == ends.normalize()) | (step == data.steps - 1)

        by_bus, renewable_kw = whole.load_kw[like], self._renewable_kw()
        self._available_kw = renewable_kw
        self._ordinary_kw = by_bus.clip(0) * (1 - data.critical_share)
        self.ordinary_kw, self._critical_kw = self._ordinary_kw.sum(axis=1), by_bus.clip(0) @ data.critical_share
        self.net_kw = by_bus.sum(axis=1) + self._loss_kw() - renewable_kw.sum(axis=1)
        self.margin_kw = self._margin_kw(by_bus.sum(axis=1), renewable_kw)

    def _up(self, name: str) -> Array:
        return ~self._down.get(name, np.zeros(self.steps, bool))

    def _renewable_kw(self) -> Array:
        """By step and device. Later days with no weather are like those that have it, and not the gloom of a drill."""
        data, whole, site = self.data, self.data.whole, self.data.site
        series, kw = whole.forecast.series, whole.base.available_kw.copy()
        of_day = np.arange(len(kw)) % data.steps_in(24)
        for device in range(len(site.renewables)):
            known = series[["ghi_w_m2"] if device < len(site.pv) else ["wind_m_s", "gust_m_s"]].notna().any(axis=1)
            usual = pd.Series(kw[:, device]).where(known.to_numpy()).groupby(of_day).transform("mean").to_numpy()
            guessed = ~known.to_numpy() & ~np.isnan(usual) & (np.arange(len(kw)) >= data.steps)
            kw[guessed, device] = usual[guessed]
        up = np.array([self._up(unit.name) for unit in site.renewables]).reshape(-1, self.steps).T
        return np.asarray(kw[self._like] * up)

    def _loss_kw(self) -> Array:
        """The feeder's, with all load carried from the grid at the lowest voltage of the step."""
        network, whole = self.data.network, self.data.whole
        shunt_kw, shunt_kvar = (column(network.site.buses, name) for name in ("shunt_kw", "shunt_kvar"))
        kw, kvar = (whole.load_kw + shunt_kw) @ network.path, (whole.load_kvar + shunt_kvar) @ network.path
        drop = ((kw * network.r + kvar * network.x) @ network.path.T).max(axis=1)
        voltage2 = np.maximum(self.data.settings.grid.voltage_pu**2 - 2.2 * drop, 0.5)
        return np.asarray((kw**2 + kvar**2) @ network.r / voltage2 + shunt_kw.sum())[self._like]

    def _margin_kw(self, load_kw: Array, renewable_kw: Array) -> Array:
        """Load that a file gives for the hours ahead is taken at its word, unless the site states its error."""
        data, settings = self.data, self.data.settings
        spread = dict(zip(DIMENSIONS, spreads(data.site, data.forecast), strict=True))
        estimated = data.forecast.series["load_estimated"].iloc[: data.steps].any()
        pv_kw, wind_kw = (part.sum(axis=1) for part in np.hsplit(renewable_kw, [len(data.site.pv)]))
        errors = [
            spread["load"] * load_kw * (estimated or settings.uncertainty.load is not None),
            spread["pv"] * pv_kw,
            spread["wind"] * wind_kw,
        ]
        deviations = settings.tariff.peak_margin * (settings.solver.method != "deterministic")
        return np.asarray(deviations * np.linalg.norm(errors, axis=0) * self.connected)

    @cached_property
    def generators(self) -> list[Unit]:
        data, tanks = self.data, self.data.site.tanks
        delivered_kwh = np.minimum(data.whole.delivered_kwh[: self.steps], tanks.size_kwh - tanks.floor_kwh).sum(axis=0)
        fuel_kwh = self._shared_out((data.start.fuel_kwh + delivered_kwh - tanks.floor_kwh).clip(0))
        times = pd.date_range(data.forecast.start, periods=self.steps, freq=data.forecast.step)
        may = permitted_on_grid(data, times)
        # Hours that may run out before the month does cannot be counted on to hold its peak.
        may &= steps_left(data) >= may.sum(axis=0)
        # Nor can a unit whose least output has nowhere to go.
        least_kw = column(data.site.generators, "p_min_kw") * (column(data.site.generators, "may_export") == 0)
        may = (may & (least_kw <= self.net_kw.clip(0)[:, None])) | ~self.connected[:, None]
        must, units = must_run_on_grid(data, times) & self.connected[:, None], []
        for g, unit in enumerate(data.site.generators):
            most_kw = unit.p_max_kw * self._up(unit.name) * may[:, g]
            duty_kw = np.minimum(unit.duty_kw * must[:, g], most_kw)
            duty_kw *= (duty_kw + tanks.idle_kw[g] * (duty_kw > 0)).cumsum() * data.hours <= fuel_kwh[g]
            per_kwh = unit.cost_per_kwh + unit.running_cost_per_h / unit.p_max_kw
            made_kwh = fuel_kwh[g] * unit.p_max_kw / (unit.p_max_kw + tanks.idle_kw[g])
            units.append(Unit(per_kwh, duty_kw, most_kw, made_kwh))
        return units

    def _shared_out(self, fuel_kwh: Array) -> Array:
        """By generator: its part of its tank, by rating."""
        tanks, rated_kw = self.data.site.tanks, column(self.data.site.generators, "p_max_kw")
        return np.asarray(fuel_kwh[tanks.at] * rated_kw / (rated_kw @ tanks.draws)[tanks.at])

    @cached_property
    def store(self) -> Store | None:
        data, stores = self.data, self.data.site.storage
        floor, ceiling = band_kwh(data)
        up = np.array([self._up(store.name) for store in stores]).reshape(-1, self.steps).T
        usable = (ceiling - floor) * (up.any(axis=0) & (column(stores, "out_kw") > 0))
        if not usable.any():
            return None
        into, out, wear = np.average([(*one.losses[:2], one.wear_per_kwh) for one in stores], axis=0, weights=usable)
        # The ride-through falls to the stores as far as the generators cannot carry it.
        hours = data.settings.islanding.ride_through_hours
        made_kwh = np.minimum(
            self._shared_out(data.start.fuel_kwh), column(data.site.generators, "p_max_kw") * hours
        ).sum()
        ahead = max(data.steps_in(hours), 1)
        after_kw = np.r_[self._critical_kw[1:], self._critical_kw[-1]]
        critical_kwh = pd.Series(after_kw[::-1]).rolling(ahead, min_periods=1).mean().to_numpy()[::-1] * hours
        in_kw, out_kw = (up * column(stores, way) * (usable > 0) for way in ("in_kw", "out_kw"))
        for i, pv in data.site.shared_inverters.items():
            out_kw[:, i] = np.clip(data.site.pv[pv].kva - self._available_kw[:, pv], 0, out_kw[:, i])
        from_grid = np.array([getattr(store, "charge_from_grid", True) for store in stores])
        return Store(
            in_kw=in_kw @ from_grid + np.minimum(in_kw @ ~from_grid, self._available_kw.sum(axis=1)),
            out_kw=out_kw.sum(axis=1),
            usable_kwh=float(usable.sum()),
            start_kwh=float((data.start.store_kwh - floor).clip(0, usable).sum()),
            end_kwh=float((end_target_kwh(data) - floor).clip(0, usable).sum()),
            reserve_kwh=((critical_kwh - made_kwh) / out).clip(0, usable.sum()) * self.connected,
            into=into,
            out=out,
            wear_per_kwh=wear,
        )

    @cached_property
    def fleet(self) -> Fleet | None:
        stays = stays_until(self.data, self.end)
        if stays.empty:
            return None
        start, hours, edges = self.data.forecast.start, self.data.hours, np.arange(self.steps + 1) * self.data.hours
        came, left = (((stays[name] - start) / HOUR).to_numpy(float).clip(0) for name in ("arrival", "departure"))
        kw = stays["charger_kw"].to_numpy(float)
        busy = np.minimum(stays["kwh"].to_numpy(float).clip(0) / kw, left - came)

        def drawn_kwh(since: Array, until: Array, among: Array | slice = slice(None)) -> Array:
            times, rises = np.r_[since[among], until[among]], np.r_[kw[among], -kw[among]]
            order = np.argsort(times)
            total = np.r_[0, (rises[order].cumsum()[:-1] * np.diff(times[order])).cumsum()]
            return np.asarray(np.interp(edges, times[order], total))

        most_kw = np.zeros(self.steps)
        at_once_kw = np.r_[self.data.stays.at_once_kw, np.full(len(self.data.site.elastic_loads), np.inf)]
        for hub, chargers_kw in zip(self.data.stays.hubs, at_once_kw, strict=True):
            if (own := (stays["lot"] == hub.name).to_numpy()).any():
                plugged_kw = (np.diff(drawn_kwh(came, left, own)) / hours).clip(0, chargers_kw or np.inf)
                most_kw += np.minimum(plugged_kw, getattr(hub, "limit_kw", None) or np.inf) * self._up(hub.name)
        # Sums of floats must not leave the later curve above the sooner.
        soonest = np.maximum.accumulate(drawn_kwh(came, came + busy)[1:].clip(0))
        return Fleet(most_kw, soonest, np.minimum(drawn_kwh(left - busy, left)[1:], soonest))

    @property
    def shifting(self) -> tuple[Array, Array, float]:
        """How far the load may fall and rise, and the highest cost of that."""
        loads = self.data.site.shiftable_loads
        movable = self._ordinary_kw[:, self.data.network.buses_of(loads)]
        per_kwh = float(column(loads, "cost_per_kwh").max())
        return movable @ column(loads, "down_share"), movable @ column(loads, "up_share"), per_kwh
