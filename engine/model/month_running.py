"""What a generator's output in the month's linear program really takes: whole steps, its least output, and starts."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np

from engine.arrays import Array
from engine.model.later_days import RestOfMonth

IDLE_KW = 1e-6


@dataclass(frozen=True)
class Running:
    """One unit, by step."""

    month: RestOfMonth
    g: int
    asked_kw: Array

    @property
    def on(self) -> Array:
        """Each start keeps it on for its least up time."""
        data = self.month.data
        on, least = self.asked_kw > IDLE_KW, data.steps_in(data.site.generators[self.g].min_up_hours)
        for step in np.flatnonzero(on):
            if step == 0 or not on[step - 1]:
                on[step : step + least] = True
        return np.asarray(on & (self.month.generators[self.g].most_kw > 0))

    @property
    def kw(self) -> Array:
        return np.asarray(np.maximum(self.asked_kw, self.month.data.site.generators[self.g].p_min_kw) * self.on)

    @property
    def burnt_kwh(self) -> Array:
        data = self.month.data
        return np.asarray((self.kw + data.site.tanks.idle_kw[self.g] * self.on) * data.hours)

    @property
    def by_choice(self) -> Array:
        """The steps in which it need not run: the grid is there, and it has no duty."""
        return np.asarray(self.month.connected & (self.month.generators[self.g].duty_kw == 0))

    def hidden_cost(self, bought_kw: Array) -> float:
        """Of running by choice, beyond the price per kWh that the linear program pays."""
        month, on, free = self.month, self.on, self.by_choice
        unit, hours = month.data.site.generators[self.g], month.data.hours
        spare_kw = (self.kw - self.asked_kw).clip(0)
        used_kw = np.minimum(spare_kw, bought_kw)
        worth = used_kw * month.buy_per_kwh + (spare_kw - used_kw) * month.sell_per_kwh * unit.may_export
        per_h = spare_kw * unit.cost_per_kwh - worth + unit.running_cost_per_h * (on - self.asked_kw / unit.p_max_kw)
        starts = max(_starts(on) - _starts(on & ~free), 0)
        return max(float(per_h @ free) * hours + starts * (unit.start_cost + unit.stop_cost), 0.0)


def _starts(on: Array) -> int:
    return int((np.diff(on.astype(int), prepend=0) > 0).sum())
