"""Where a published schedule has the equipment at each step."""

from collections.abc import Collection
from copy import copy
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.assess.tables import by_step
from engine.assets.kind import Device
from engine.model.data import PlanData, Scenario, Start
from engine.model.feeder import topology
from engine.physics.schedule import Schedule
from engine.site.schema import GRID
from engine.site.state import GeneratorState, State


class Timeline:
    """Energies are by step boundary, from the plan's start to its end."""

    def __init__(self, data: PlanData, schedule: Schedule) -> None:
        self.data, self.schedule = data, schedule
        self.times = data.forecast.times[: data.steps]
        site, start, stays = data.site, data.start, data.stays
        self.store_kwh = np.vstack([start.store_kwh, self.devices(site.storage, "energy_kwh")])
        fuel = np.nan_to_num(self.devices(site.generators, "energy_kwh"), nan=np.inf)
        self.fuel_kwh = np.maximum(np.vstack([start.fuel_kwh, fuel]), 0)
        self.on, self.generator_kw = (self.devices(site.generators, name) for name in ("on", "p_kw"))
        plugged = by_step(schedule.vehicles, "stay", range(len(stays.hub)), "energy_kwh", self.times)
        self.stay_kwh = np.vstack([np.where(stays.first == 0, stays.start_kwh, np.nan), plugged])
        tracks = np.full((stays.tracks, len(self.stay_kwh)), np.nan)
        np.fmax.at(tracks, stays.track, self.stay_kwh.T)
        # A vehicle that is away keeps the energy with which it left; its trip is taken off when it returns.
        self.track_kwh = pd.DataFrame(tracks.T).ffill().fillna(0).to_numpy(float)

    def devices(self, group: tuple[Device, ...], value: str) -> Array:
        return by_step(self.schedule.devices, "device", [device.name for device in group], value, self.times)

    def buses(self, value: str) -> Array:
        return by_step(self.schedule.buses, "bus", list(self.data.network.index), value, self.times)

    def hours_in(self, on: Array, step: int) -> Array:
        """For how long each generator has had this status when `step` begins."""
        start = self.data.start
        same = np.cumprod(self.on[:step][::-1] == on, axis=0).sum(axis=0)
        return same * self.data.hours + np.where((same == step) & (start.on == on), start.hours, 0)

    def at(self, step: int) -> Start:
        """As an outage in that step finds it: a generator scheduled for the step is running."""
        on, track_kwh = self.on[step], np.maximum(self.track_kwh[step], 0)
        return Start(
            self.store_kwh[step], self.fuel_kwh[step], on, self.hours_in(on, step), self.generator_kw[step], track_kwh
        )

    def outage(
        self,
        step: int,
        steps: int,
        lost: Collection[str] = (GRID,),
        ties: Collection[str] = (),
        load_scale: float = 1.0,
    ) -> Scenario:
        data = self.data.whole
        scale = data.base.load_scale * load_scale
        case = replace(data.base, load_scale=scale, kvar_scale=scale, closed_ties=frozenset(ties)).branch(
            step, steps, lost
        )
        return Scenario(data, case, topology(data.network, case), self.at(step))

    def under(self, data: PlanData) -> "Timeline":
        """The same schedule, for the same site with other risks."""
        other = copy(self)
        other.data = data
        return other


def as_state(data: PlanData, start: Start) -> State:
    site = data.site
    energies = zip((*site.storage, *site.generators), np.r_[start.store_kwh, start.fuel_kwh], strict=True)
    return State(
        origin="carried",
        energy_kwh={device.name: max(float(kwh), 0) for device, kwh in energies if np.isfinite(kwh)},
        generators={
            unit.name: GeneratorState(on=bool(on), hours=float(hours), p_kw=None if np.isnan(kw) else max(float(kw), 0))
            for unit, on, hours, kw in zip(site.generators, start.on, start.hours, start.generator_kw, strict=True)
        },
    )
