"""Budget sets: each hour is nominal or at a bound, and only so many hours may be at a bound."""

from dataclasses import dataclass, replace

import numpy as np

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.risk.cases import Case, renewable_limits_kw
from engine.site.schema import Site

QUANTITIES = ("load", "price", "renewable", "ev")


@dataclass(frozen=True)
class BudgetSet:
    """A member is an array of −1, 0 and 1, by QUANTITIES and hour of the forecast."""

    site: Site
    forecast: Forecast

    @property
    def budgets(self) -> Array:
        return np.array([getattr(self.site.settings.robust, f"{name}_budget") for name in QUANTITIES])

    @property
    def hour_of_step(self) -> Array:
        return np.arange(len(self.forecast.times)) // self.forecast.steps_per_hour

    def nominal(self) -> Array:
        return np.zeros((len(QUANTITIES), self.hour_of_step[-1] + 1), int)

    def moves(self) -> list[tuple[int, int]]:
        """Each quantity with a budget, and each way that can hurt. More sun or wind can always be curtailed."""
        ways = {"load": (1, -1), "price": (1, -1), "renewable": (-1,), "ev": (-1,)}
        return [(q, sign) for q, name in enumerate(QUANTITIES) if self.budgets[q] for sign in ways[name]]

    def apply(self, case: Case, member: Array) -> Case:
        rules = self.site.settings.robust
        load, price, renewable, ev = (
            member[q, self.hour_of_step] * getattr(rules, f"{name}_deviation") for q, name in enumerate(QUANTITIES)
        )
        return replace(
            case.with_prices_moved(price),
            load_scale=1 + load,
            kvar_scale=1 + load,
            available_kw=np.minimum(case.available_kw * (1 + renewable[:, None]), renewable_limits_kw(self.site)),
            charger_scale=1 + ev,
            arrival_scale=1 + ev,
        )
