"""What one plan expects at any moment, also between the starts of its steps."""

from collections import defaultdict
from dataclasses import dataclass
from datetime import datetime
from functools import lru_cache

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.assess.plan import Plan
from engine.assets.generator import Refill
from engine.store import Store


@dataclass(frozen=True)
class Track:
    edges: Array
    """The steps' bounds, in seconds since 1970."""
    levels_kwh: dict[str, Array]
    """By store or tank, at each edge."""
    reserves_kwh: dict[str, Array]
    """Likewise, at each step's end."""
    charge_kw: dict[str, Array]
    islanded: Array
    load_kw: Array
    deliveries: tuple[Refill, ...]
    """Those that the levels count."""
    served_kw: Array
    running: dict[str, Array]
    """By generator."""
    output_kw: dict[str, Array]
    taken_kwh: tuple[float, ...]
    """By delivery: as much of it as fits."""
    renewable_kw: dict[str, Array]
    """By kind: the output that the plan uses."""

    @classmethod
    def of(cls, plan: Plan) -> "Track":
        site, forecast = plan.site, plan.forecast
        first = {store.name: store.initial_soc * store.capacity_kwh for store in site.storage}
        first |= {name: tank.on_hand_kwh for name, tank in site.tanks.named.items()}
        levels, reserves, charge = {}, {}, {}
        devices = plan.tables["devices"]
        for name, rows in devices[devices["device"].isin(first)].sort_values("time").groupby("device"):
            levels[name] = np.r_[plan.state.energy_kwh.get(name, first[name]), rows["energy_kwh"]]
            reserves[name] = rows["reserve_kwh"].fillna(0).to_numpy(float)
            charge[name] = np.maximum(-rows["p_kw"].to_numpy(float), 0)
        edges = forecast.start.timestamp() + 60.0 * forecast.step_minutes * np.arange(forecast.steps + 1)
        load_kw = forecast.series["load_kw"].to_numpy(float) * site.settings.adjust.load_scale
        islanded = plan.tables["steps"]["islanded"].to_numpy(bool)
        deliveries = tuple(one for one in site.refills if forecast.start <= one.time < forecast.end)
        served_kw = plan.tables["buses"].groupby("time")["load_kw"].sum().to_numpy(float)
        units = devices[devices["kind"] == "generator"].sort_values("time").groupby("device")
        running = {name: rows["on"].to_numpy(bool) for name, rows in units}
        output = {name: rows["p_kw"].to_numpy(float) for name, rows in units}
        taken, filled = [], defaultdict[tuple[str, int], float](float)
        for one in deliveries:
            at, room_kwh = (one.generator, int(np.searchsorted(edges, one.time.timestamp()))), np.inf
            if one.generator in levels:
                room_kwh = site.tanks.named[one.generator].size_kwh - levels[one.generator][at[1]] - filled[at]
            taken.append(float(np.clip(room_kwh, 0, one.fuel_kwh)))
            filled[at] = filled[at] + taken[-1]
        known = (edges, levels, reserves, charge, islanded, load_kw, deliveries, served_kw, running, output)
        kinds = devices[devices["kind"].isin(("pv", "wind"))].groupby("kind")
        renewable = {kind: rows.groupby("time")["p_kw"].sum().to_numpy(float) for kind, rows in kinds}
        return cls(*known, tuple(taken), renewable)

    def step(self, time: datetime) -> int:
        """The one that holds this time, else the nearest."""
        return int(np.clip(np.searchsorted(self.edges, time.timestamp(), "right") - 1, 0, len(self.edges) - 2))

    def level_kwh(self, name: str, time: datetime) -> float:
        return self.undelivered_kwh(name, time) + sum(kwh for due, kwh in self._refills(name) if due < time)

    def _refills(self, name: str) -> list[tuple[datetime, float]]:
        return [
            (one.time, kwh) for one, kwh in zip(self.deliveries, self.taken_kwh, strict=True) if one.generator == name
        ]

    def undelivered_kwh(self, name: str, time: datetime) -> float:
        """The level without deliveries. The tables show one from the end of the first step that begins with it."""
        levels = self.levels_kwh[name]
        for due, kwh in self._refills(name):
            levels = levels - kwh * np.r_[False, self.edges[:-1] >= due.timestamp()]
        return float(np.interp(time.timestamp(), self.edges, levels))

    def time(self, edge: int) -> datetime:
        return pd.Timestamp(self.edges[edge], unit="s", tz="UTC").to_pydatetime()


@lru_cache(maxsize=32)
def track(store: Store, plan_id: str) -> Track:
    """Plans never change, and every open page asks for these every few seconds."""
    return Track.of(store.load(plan_id))
