"""How long an outage lasts: the wait for the storm's end, then a lognormal repair.

The medians are chosen so that wait and repair together match what customers have seen. BC Hydro's took a median 2.5 h
in calm weather and 5.5 h at gusts of 21 to 27 m/s. Half were back after 9 h in Nova Scotia's larger storms, after 20 to
23 h in storm Lee and Chicago's derecho of 2020, and after 50 to 62 h in hurricanes Ian and Irma. The gusts that go with
the last three are assumed.
"""

from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike
from scipy.special import log_ndtr, ndtr, ndtri, ndtri_exp

from engine.arrays import Array
from engine.risk.rates import CALM_HOURS, LIGHT_DAMAGE_HOURS
from engine.site.lost_load import LostLoad
from engine.site.settings import LONGEST_OUTAGE_HOURS, Islanding

# Where the weather says nothing of the damage: a window entered by hand, or a line or generator that fails.
ENTERED_WINDOW_HOURS = EQUIPMENT_HOURS = 5.0
_GREAT_STORM_HOURS = 14.0
# Crews do not go out in so short a lull between two windows that both do more than light damage.
_LULL_HOURS = 6.0
_INSTANT = 1e-9


def _lesser(median_hours: Array) -> Array:
    """From 1 for a calm day's damage to 0 for a great storm's."""
    return np.asarray((np.log(_GREAT_STORM_HOURS / median_hours) / np.log(_GREAT_STORM_HOURS / CALM_HOURS)).clip(0, 1))


def scaled(median_hours: Array, scale: Array | float) -> Array:
    """Quick repairs after lesser storms say nothing of a great one's, so a scale below 1 fades out by 14 h."""
    return np.asarray(median_hours * scale ** np.where(np.asarray(scale) < 1, _lesser(median_hours), 1))


def sites_own(median_hours: Array, in_window: Array, rules: Islanding) -> Array:
    own = scaled(median_hours, np.where(in_window, rules.storm_repair_scale, rules.repair_scale))
    return np.full(len(own), rules.repair_hours or own)


def sites_spread(median_hours: Array, in_window: Array, rules: Islanding) -> Array:
    """A storms' spread below 1 fades out as their scale does."""
    if (storms := rules.storm_repair_spread) is None:
        return np.full(len(median_hours), rules.repair_spread)
    return np.where(in_window, storms + max(1 - storms, 0) * (1 - _lesser(median_hours)), rules.repair_spread)


def protected_chance(value: LostLoad) -> float:
    """Critical load is provided for until the chance of still being out falls to this."""
    return min(0.1, value.ordinary_per_kwh / value.critical_per_kwh)


@dataclass(frozen=True)
class Repairs:
    """Arrays are by the step in which the outage starts."""

    wait_hours: Array
    """Nobody mends the grid while the storm lasts."""
    median_hours: Array
    spread: Array

    @staticmethod
    def of(rules: Islanding, median_hours: Array, spans: list[tuple[int, int]], step_hours: float) -> "Repairs":
        """Crews meet the damage of the whole storm, so its worst hour counts throughout a window."""
        wait, median = np.zeros(len(median_hours)), median_hours.copy()
        following = 0
        for first, last in reversed(spans):
            worst, end = median[first:last].max(), last
            lull = following and not rules.repair_hours and (following - last) * step_hours <= _LULL_HOURS
            if lull and min(worst, median[following]) > LIGHT_DAMAGE_HOURS:
                worst, end = max(worst, median[following]), following + round(wait[following] / step_hours)
            wait[first:last], median[first:last], following = (end - np.arange(first, last)) * step_hours, worst, first
        return Repairs(wait, sites_own(median, wait > 0, rules), sites_spread(median, wait > 0, rules))

    @staticmethod
    def of_equipment(rules: Islanding, steps: int) -> "Repairs":
        median = np.full(steps, rules.repair_hours or EQUIPMENT_HOURS)
        return Repairs(np.zeros(steps), median, np.full(steps, rules.repair_spread))

    @staticmethod
    def fixed(hours: float, steps: int) -> "Repairs":
        return Repairs(np.zeros(steps), np.full(steps, hours), np.zeros(steps))

    def hours(self, start: ArrayLike, chance: ArrayLike) -> Array:
        """The length that an outage passes with this chance."""
        at = np.asarray(start)
        repair = self.median_hours[at] * np.exp(-self.spread[at] * ndtri(chance))
        return np.asarray(np.minimum(self.wait_hours[at] + repair, LONGEST_OUTAGE_HOURS))

    def still_out(self, start: ArrayLike, hours: ArrayLike) -> Array:
        """The chance that an outage lasts longer than this."""
        return np.asarray(ndtr(self._score(np.asarray(start), np.asarray(hours))))

    def protected_hours(self, start: Array, elapsed: Array, chance: float) -> Array:
        """From its start: the length that an outage which has lasted so far passes with this chance.

        A repair that is overdue is taken to need its median again.
        """
        wait, median = self.wait_hours[start], self.median_hours[start]
        again = np.where(elapsed >= wait + median - _INSTANT, elapsed + median, 0)
        if not self.spread.any():
            return np.asarray(np.maximum(wait + median, again))
        score = ndtri_exp(log_ndtr(self._score(start, elapsed)) + np.log(chance))
        spread = self.spread[start]
        return np.asarray(np.maximum(wait + median * np.exp(-spread * np.where(spread > 0, score, 0)), again))

    def _score(self, start: Array, hours: Array) -> Array:
        share = np.maximum(hours - self.wait_hours[start], _INSTANT) / self.median_hours[start]
        spread, fixed = self.spread[start], np.where(share < 1 - _INSTANT, np.inf, -np.inf)
        return np.where(spread > 0, -np.log(share) / np.maximum(spread, _INSTANT), fixed)
