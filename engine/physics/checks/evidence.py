"""A schedule's tables as arrays of [step, name], and the list of what is wrong with them."""

from collections.abc import Iterable, Sequence
from dataclasses import dataclass
from datetime import datetime
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import ArrayLike, NDArray

from engine.assets.kind import Device
from engine.forecast.schema import Forecast
from engine.physics.schedule import Schedule
from engine.risk.announced import announced_outages
from engine.site.schema import GRID, Site
from engine.site.state import State

Array = NDArray[Any]
_EPOCH = pd.Timestamp(0, tz="UTC")


@dataclass(frozen=True)
class Violation:
    code: str
    message: str
    subjects: tuple[str, ...]
    """The buses, lines, devices or vehicles concerned, the worst first."""
    times: tuple[pd.Timestamp, ...]
    """The starts of the steps concerned."""
    worst: float
    """By how much the limit is passed, in `unit`."""
    unit: str
    fatal: bool
    """True: it can never be published. False: a soft limit, which becomes a finding."""


class Malformed(Exception):
    """The tables are not a whole schedule of this site and forecast, so nothing else can be checked."""


def tolerance(size: ArrayLike) -> Array:
    """In kW or kWh."""
    return 0.5 + 0.002 * np.abs(size)


def outside(value: ArrayLike, low: ArrayLike, high: ArrayLike) -> Array:
    return np.maximum(np.subtract(low, value), np.subtract(value, high))


def column(records: Iterable[object], name: str) -> Array:
    """One attribute of each record; None is NaN, which passes every limit."""
    return np.array([getattr(record, name) for record in records], dtype=float)


def hours_since_epoch(times: Any) -> Array:
    return ((pd.DatetimeIndex(pd.to_datetime(times, utc=True)) - _EPOCH) / pd.Timedelta(hours=1)).to_numpy()


class Sheet:
    """One tidy table. Unless it is `sparse`, it must have exactly one row for each step and name."""

    def __init__(self, frame: pd.DataFrame, key: str, names: Sequence[Any], starts: Array, sparse: bool = False):
        self.frame, self.key, self.names = frame, key, list(names)
        self.shape = len(starts), len(names)
        self.steps = self.members = np.zeros(0, dtype=int)
        if len(frame):
            self.steps = pd.Index(starts).get_indexer(hours_since_epoch(self.cells("time")))
            self.members = pd.Index(self.names).get_indexer(self.cells(key))
        if (self.steps < 0).any() or (self.members < 0).any():
            row = frame.iloc[int(np.argmin(np.minimum(self.steps, self.members)))]
            raise Malformed(f"The schedule has a row for {key} {row[key]} at {row['time']}, which is not in the plan.")
        count = np.zeros(self.shape, dtype=int)
        np.add.at(count, (self.steps, self.members), 1)
        self.present = count > 0
        if len(wrong := np.argwhere(count > 1 if sparse else count != 1)):
            step, member = wrong[0]
            raise Malformed(
                f"The schedule has {count[step, member]} rows for {key} {names[member]} in step {step + 1}."
            )

    def cells(self, name: str) -> pd.Series:
        if name not in self.frame:
            raise Malformed(f"The schedule's rows by {self.key} lack the column {name}.")
        return self.frame[name]

    def optional(self, name: str) -> Array:
        values = np.full(self.shape, np.nan)
        if len(self.frame):
            values[self.steps, self.members] = self.cells(name).to_numpy(dtype=float, na_value=np.nan)
        return values

    def numbers(self, name: str) -> Array:
        values = np.where(self.present, self.optional(name), 0)
        if len(wrong := np.argwhere(~np.isfinite(values))):
            raise Malformed(f"The schedule has no {name} for {self.key} {self.names[wrong[0][1]]}.")
        return values

    def flags(self, name: str) -> Array:
        return self.numbers(name) > 0.5


class Evidence:
    def __init__(self, site: Site, forecast: Forecast, state: State, schedule: Schedule, outage: bool) -> None:
        self.site, self.forecast, self.state, self.schedule, self.outage = site, forecast, state, schedule, outage
        self.violations: list[Violation] = []
        self.hours = forecast.step_hours
        self.rows = self._forecast_rows()
        self.times = forecast.times[self.rows]
        self.starts = hours_since_epoch(self.times)
        self.steps = len(self.times)

        self.bus_names = [bus.bus for bus in site.buses]
        self.bus_index = {name: i for i, name in enumerate(self.bus_names)}
        shifters = [load.name for load in site.shiftable_loads]
        at = {GRID: site.grid_bus} | {device.name: device.bus for device in site.devices if device.name not in shifters}
        self.device_names = list(at)
        self.device_index = {name: i for i, name in enumerate(at)}
        self.device_bus = np.array([self.bus_index[bus] for bus in at.values()])
        self.buses = Sheet(schedule.buses, "bus", self.bus_names, self.starts)
        self.lines = Sheet(schedule.lines, "line", [line.line for line in site.lines], self.starts)
        self.devices = Sheet(schedule.devices, "device", self.device_names, self.starts)
        if (moved := self.devices.cells("bus") != self.devices.cells("device").map(at)).any():
            raise Malformed(f"The schedule has {schedule.devices['device'][moved].iloc[0]} at the wrong bus.")

        self.p_kw, self.q_kvar = self.devices.numbers("p_kw"), self.devices.numbers("q_kvar")
        self.on, self.leads = self.devices.flags("on"), self.devices.flags("leads")
        self.energy_kwh = self.devices.optional("energy_kwh")
        self.voltage_pu = self.buses.numbers("voltage_pu")
        # Both are filled in by the check of the network.
        self.on_grid = np.zeros(self.buses.shape, dtype=bool)
        self.mismatch_kw = np.zeros(self.devices.shape)
        """What an island's leader may have to give beyond the plan, since the plan's losses are approximate."""

    def _forecast_rows(self) -> slice:
        if abs(self.schedule.step_hours - self.hours) > 1e-9:
            raise Malformed("The schedule and the forecast have steps of different lengths.")
        if not self.outage:
            return slice(0, self.forecast.steps)
        times = self.schedule.buses["time"]
        first, last = self.forecast.times.get_indexer([times.min(), times.max()]) if len(times) else (-1, -1)
        if min(first, last) < 0:
            raise Malformed("The outage does not lie on the forecast's steps.")
        return slice(first, last + 1)

    def of(self, devices: Iterable[Device]) -> list[int]:
        return [self.device_index[device.name] for device in devices]

    def share(self, start: ArrayLike, end: ArrayLike) -> Array:
        """The share of each step that lies in each span, given in hours since the epoch."""
        starts = self.starts[:, None]
        return np.clip(np.minimum(end, starts + self.hours) - np.maximum(start, starts), 0, None) / self.hours

    def touched(self, start: datetime | None, end: datetime | None) -> Array:
        span = start.timestamp() / 3600 if start else -np.inf, end.timestamp() / 3600 if end else np.inf
        return self.share(*span)[:, 0] > 1e-6

    def out(self, names: Sequence[str]) -> Array:
        """Where each is out of service. An outage takes every step that it touches."""
        out = np.zeros((self.steps, len(names)), dtype=bool)
        index = {name: i for i, name in enumerate(names)}
        for planned in self.site.outages:
            if planned.what in index:
                out[:, index[planned.what]] |= self.touched(planned.start, planned.end)
        out[:, [index[name] for name in self.site.settings.adjust.devices_out if name in index]] = True
        if GRID in index and self.outage:
            out[:, index[GRID]] = True
        elif GRID in index:
            for known in announced_outages(self.site, self.forecast, self.state):
                out[:, index[GRID]] |= self.touched(known.start, known.end)
        return out

    def claimed_beyond(self, claimed: Array, derived: Array) -> Array:
        """In an outage power changes inside a step, which loses more than its mean would. So there less may be left."""
        return np.asarray(claimed - derived if self.outage else abs(claimed - derived))

    def forbid(self, code: str, text: str, names: Sequence[str], where: Array, *, fatal: bool = True) -> None:
        self.limit(code, text, names, where.astype(float), 0.5, "", fatal=fatal)

    def limit(
        self,
        code: str,
        text: str,
        names: Sequence[str],
        excess: Array,
        allowed: ArrayLike,
        unit: str,
        *,
        fatal: bool = True,
        excused: ArrayLike = 0.0,
    ) -> None:
        """Note each [step, name] whose excess is above `allowed`. Up to `excused` more is never fatal."""
        passed = excess > allowed
        grave = (excess > np.add(allowed, excused)) & fatal
        for where, is_fatal in ((grave, True), (passed & ~grave, False)):
            if where.any():
                amounts = np.where(where, excess, 0)
                by_name = amounts.max(axis=0)
                order = np.argsort(-by_name, kind="stable")[: np.count_nonzero(by_name)]
                worst, subjects = float(by_name.max()), tuple(dict.fromkeys(names[i] for i in order))
                when = self.times[int(amounts[:, order[0]].argmax())].tz_convert(self.site.settings.timezone)
                amount = f"by {worst:,.{4 if unit == 'pu' else 1}f} {unit} " if unit else ""
                others = f" (and {len(subjects) - 1} more)" if len(subjects) > 1 else ""
                message = f"{text}: {subjects[0]}{others}, {amount}at {when:%H:%M on %d %b}."
                times = tuple(self.times[where.any(axis=1)])
                self.violations.append(Violation(code, message, subjects, times, worst, unit, is_fatal))

    def at_end(self, amounts: Array) -> Array:
        """An amount for each name, as an excess in the last step."""
        excess = np.zeros((self.steps, len(amounts)))
        excess[-1] = amounts
        return excess
