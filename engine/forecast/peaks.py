"""The demand charges that a plan meets, their peaks so far, and what a schedule adds to them.

It works from the published tables and the bill's own arithmetic, and shares nothing with the optimisation's rows.
"""

from functools import cached_property

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.bill.calendar import Month, by_interval
from engine.bill.demand import Charge, demand_charges
from engine.bill.origins import Origin
from engine.forecast.horizon import QUARTER, grid
from engine.forecast.meter.imports import COLUMNS
from engine.forecast.schema import Forecast
from engine.site.schema import Site
from engine.site.state import State

# A meter that has read less of the month than this may have missed its peak.
ENOUGH_READ = 0.9
# Coarse readings can show a peak this much under the utility's.
SAME_PEAK = 1.1


class Peaks:
    def __init__(self, site: Site, forecast: Forecast, state: State) -> None:
        self.site, self.forecast, self.state, self.settings = site, forecast, state, site.settings
        self.month = Month.at(site.settings, forecast.start)
        months = dict.fromkeys((self.month, Month.at(site.settings, forecast.end - QUARTER)))
        self.charges = [one for month in months if site.has_grid for one in demand_charges(site.settings, month)]

    @cached_property
    def so_far(self) -> list[tuple[float, Origin]]:
        """By charge: the highest that is known to have been set, and what says so."""
        return [max(known, key=lambda pair: pair[0]) for known in self._known]

    @property
    def overstated(self) -> list[bool]:
        """By charge: site.toml gives the peak so far, though the month is new or its meter has read less."""
        return [
            origin == "site" and known[0][1] in ("meter", "new month") and kw > SAME_PEAK * known[0][0]
            for (kw, origin), known in zip(self.so_far, self._known, strict=True)
        ]

    @cached_property
    def _known(self) -> list[list[tuple[float, Origin]]]:
        past = self.forecast.quarters.reindex(grid(self.month.start, self.forecast.start), columns=COLUMNS)
        read = [by_interval(self.settings, past[name].astype(float)) for name in COLUMNS] if self.charges else []
        return [self._candidates(charge, *read) for charge in self.charges]

    @property
    def so_far_kw(self) -> Array:
        return np.array([kw for kw, _ in self.so_far])

    def _candidates(
        self, charge: Charge, metered: pd.Series, least: pd.Series, read: pd.Series
    ) -> list[tuple[float, Origin]]:
        if charge.month != self.month:
            return [(0.0, "new month")]
        given = self.state.month_peak_kw if charge.all_hours else self.state.period_peaks_kw.get(charge.name)
        seen = metered[charge.covers(metered.index)].notna()
        known: list[tuple[float, Origin]] = []
        if seen.empty or seen.mean() >= ENOUGH_READ:
            known.append((charge.peak_kw(metered), "meter" if len(seen) else "new month"))
        if given is not None:
            known.append((given, "state"))
        elif charge.stated_kw:
            known.append((charge.stated_kw, "site"))
        elif kw := charge.peak_kw(read):
            known.append((kw, "readings"))
        known.append((max(charge.peak_kw(metered), charge.peak_kw(least)), "meter" if known else "unknown"))
        return known

    def swing_kw(self, quarters: pd.DatetimeIndex) -> Array:
        """By quarter hour of whole steps: by how much load less sun and wind lies above its step's mean."""
        fine = self.forecast.quarters.reindex(quarters, columns=["load_kw", "renewable_kw"]).to_numpy(float)
        net_kw = (fine @ [self.settings.adjust.load_scale, -1]).reshape(-1, self.forecast.step // QUARTER)
        return np.nan_to_num(net_kw - net_kw.mean(axis=1, keepdims=True)).ravel()

    def metered_kw(self, grid_kw: Array, connected: Array, vehicles: pd.DataFrame, stays: pd.DataFrame) -> pd.Series:
        """By billing interval, for the first steps. Set-points hold through a step, so the grid takes every swing."""
        forecast, per_step = self.forecast, self.forecast.step // QUARTER
        quarters = grid(forecast.start, forecast.start + len(grid_kw) * forecast.step)
        kw = grid_kw[:, None] + self.swing_kw(quarters).reshape(-1, per_step)
        rows = vehicles[vehicles["time"] < forecast.start + len(grid_kw) * forecast.step]
        if len(rows) and per_step > 1:
            # A vehicle draws its step's energy in the minutes for which it is plugged in.
            stay = stays.set_index("stay").loc[rows["stay"]]
            begun, came, left = (
                ((times - forecast.start) / QUARTER).to_numpy(float)[:, None]
                for times in (rows["time"], stay["arrival"], stay["departure"])
            )
            edges = begun + np.arange(per_step)
            plugged = np.clip(np.minimum(edges + 1, left) - np.maximum(edges, came), 0, 1)
            uneven = plugged / np.maximum(plugged.mean(axis=1, keepdims=True), 1e-9) - 1
            np.add.at(kw, (begun[:, 0] // per_step).astype(int), -rows["p_kw"].to_numpy(float)[:, None] * uneven)
        return by_interval(self.settings, pd.Series((kw * connected[:, None]).clip(0).ravel(), quarters))

    def peaks_kw(self, metered_kw: pd.Series) -> Array:
        """By charge, in these intervals alone."""
        return np.array([charge.peak_kw(metered_kw) for charge in self.charges])

    def added_cost(self, peaks_kw: Array, above_kw: Array | None = None) -> Array:
        """By charge: what these peaks add to the bill, above those so far."""
        before = self.so_far_kw if above_kw is None else above_kw
        each = zip(self.charges, before, np.maximum(peaks_kw, before), strict=True)
        return np.array([charge.tiers.cost(new) - charge.tiers.cost(old) for charge, old, new in each])

    def cost_by_step(self, metered_kw: pd.Series) -> Array:
        """Each step pays for the kW by which it raises a peak."""
        forecast, cost = self.forecast, np.zeros(self.forecast.steps)
        step = np.maximum((metered_kw.index - forecast.start) // forecast.step, 0)
        for charge, before in zip(self.charges, self.so_far_kw, strict=True):
            highest = np.maximum.accumulate(np.r_[before, metered_kw.to_numpy() * charge.covers(metered_kw.index)])
            np.add.at(cost, step, np.diff([charge.tiers.cost(kw) for kw in highest]))
        return cost
