"""From shares of plugs to whole ones, by a dive in the order of time that prefers unbroken sessions."""

from collections.abc import Callable
from contextlib import suppress

import numpy as np

from engine.arrays import Array
from engine.assets.vehicles.set_points import IDLE_KW
from engine.model.plugs import Plugs
from engine.solve.highs import InfeasibleError, Lp, Solution

# The most that a place in the queue adds to a step on a charger, as a share of its energy's mean price.
QUEUE_SHARE = 0.002
# After this many solves an hour's plugs are always fixed together.
PATIENT_SOLVES = 80

Fixing = tuple[Array, Array]
"""By plug: those that are given a charger, and those that are shut."""


def broken(plugs: Plugs, x: Array) -> Array:
    """By plug: it has power in a lot with no charger for it, under its least power, or both ways at once."""
    kw = x[plugs.power]
    active, group, cell = kw > IDLE_KW, plugs.group, plugs.cell
    crowded = np.bincount(group, active)[group] > plugs.chargers[group]
    return np.asarray(active & (crowded | (kw < plugs.least_kw - 1e-6) | (np.bincount(cell, active)[cell] > 1)))


class PlugDive:
    """It changes the program that it is given. `close` is a rise in cost that is not worth a second try."""

    def __init__(
        self, plugs: Plugs, lp: Lp, on: Array, per_kwh: float, close: float, worse: Callable[[Solution, Solution], bool]
    ) -> None:
        self.plugs, self.lp, self.on, self.worse, self.solves = plugs, lp, on, worse, 0
        # In units of the queue's prices, whose differences would else be under the solver's tolerance.
        scale = 1 / (QUEUE_SHARE * per_kwh * plugs.scenario.data.hours * float(plugs.most_kw.mean()))
        cost, (tied, prices) = lp.cost.copy(), plugs.program.terms["tie_break"]
        own = np.isin(tied, plugs.power[plugs.charging])
        cost[tied[own]] -= prices[own]
        cost, self.close = cost * scale, close * scale
        cost[on] = _queue_prices(plugs)
        lp.set_cost(cost)

    def solve(self) -> Solution:
        self.solves += 1
        return self.lp.solve()

    def run(self, solution: Solution) -> Solution:
        """An hour's plugs at once where that costs next to nothing, and else one by one, the cheaper way."""
        plugs = self.plugs
        while (wrong := broken(plugs, solution.x)).any():
            first = plugs.step[wrong].min()
            hour = wrong & (plugs.step < first + plugs.scenario.data.forecast.steps_per_hour)
            patient, together = self.solves < PATIENT_SOLVES, self._together(hour, solution.x)
            found = self._cheapest(together, solution)
            if patient and hour.sum() > 1 and not (found and self._is_close(found[0], solution)):
                found = self._cheapest(self._alone(wrong & (plugs.step == first), solution.x), solution) or found
            if not found:
                raise InfeasibleError("The dive found no whole plugs.")
            self._fix(found[1])
            solution = found[0]
        return solution

    def _together(self, wrong: Array, x: Array) -> list[Fixing]:
        """The largest shares keep the chargers. Those under their least power are all raised to it, or all shut."""
        plugs, kw, group = self.plugs, x[self.plugs.power], self.plugs.group
        active, kept = kw > IDLE_KW, np.zeros(len(plugs), bool)
        shut = kept.copy()
        for one in np.unique(group[wrong]):
            own = np.flatnonzero(active & (group == one))
            own = own[np.lexsort((-kw[own], -x[self.on[own]].round(4), self.lp.lower[self.on[own]] < 1))]
            stronger = np.sort(np.unique(plugs.stay[own], return_index=True)[1])
            shut[np.delete(own, stronger)] = True
            kept[own[stronger][: int(np.minimum(plugs.chargers[one], len(own)))]] = True
            if len(stronger) > plugs.chargers[one]:
                shut |= (group == one) & ~kept
        weak = kept & (kw < plugs.least_kw - 1e-6)
        return [(weak, shut), (np.zeros_like(weak), shut | weak)][: 1 + bool(weak.any())]

    def _alone(self, wrong: Array, x: Array) -> list[Fixing]:
        """The plug that is nearest to whole, either way."""
        is_open = (x[self.on] < 1 - 1e-6) | (x[self.plugs.power] < self.plugs.least_kw - 1e-6)
        share = np.where(wrong & is_open, x[self.on], -1)
        one = np.arange(len(share)) == share.argmax()
        return [(one, np.zeros_like(one)), (np.zeros_like(one), one)] if share.max() >= 0 else []

    def _cheapest(self, fixings: list[Fixing], before: Solution) -> tuple[Solution, Fixing] | None:
        tried, lp = [], self.lp
        columns = np.r_[self.on, self.plugs.power]
        lower, upper = lp.lower[columns], lp.upper[columns]
        for fixing in fixings:
            self._fix(fixing)
            with suppress(InfeasibleError):
                tried.append((self.solve(), fixing))
            lp.set_bounds(columns, lower, upper)
            if tried and self._is_close(tried[-1][0], before):
                return tried[-1]
        return min(tried, key=lambda pair: pair[0].value, default=None)

    def _is_close(self, found: Solution, before: Solution) -> bool:
        return found.value - before.value <= self.close and not self.worse(found, before)

    def _fix(self, fixing: Fixing) -> None:
        given, shut = fixing
        self.lp.set_bounds(self.on[given], 1, 1)
        self.lp.set_bounds(self.plugs.power[given], self.plugs.least_kw[given], self.plugs.most_kw[given])
        self.lp.set_bounds(np.r_[self.on[shut], self.plugs.power[shut]], 0, 0)


def _queue_prices(plugs: Plugs) -> Array:
    """Waiting costs a vehicle more, the earlier its stay. With such prices (a Monge array) the cheapest schedule
    serves a queue in order, each vehicle to its end."""
    stays = plugs.scenario.data.stays
    own, place = np.unique(plugs.stay, return_inverse=True)
    rank = np.argsort(np.argsort((stays.arrives + stays.leaves)[own], kind="stable"))
    return np.asarray(0.1 + (1 - rank / len(own))[place] * plugs.step / plugs.scenario.case.steps)
