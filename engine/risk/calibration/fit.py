"""Bayesian fits on a grid. The defaults are the prior, so a few outages move them a little and many move them far."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.arrays import Array, runs
from engine.risk import rates
from engine.risk.calibration.climate import DAY_SHAPE, Exposure
from engine.risk.repairs import scaled
from engine.risk.threshold import gravity, gusts_open, opening_rate
from engine.site.islanding import Islanding

# Standard deviations of the logarithm. The calm rate's 90% range is that of utilities, from the Netherlands to Maine.
# The storms' spans Taiwan, Vancouver and Cook County. A grid that is weak in calm weather tends to be so in storms too.
CALM_PRIOR, STORM_PRIOR, PRIOR_CORRELATION = 0.6, 0.8, 0.5
REPAIR_PRIOR, SPREAD_PRIOR = 0.4, 0.2
# Lengths that are more alike than this were rounded, or entered by rule.
LEAST_SPREAD = 0.3
# Student's t, so that a long log from a very weak grid is believed.
_FREEDOM = 4
_POINTS, _ZOOMS, _NEGLIGIBLE = 41, 3, 9.0
LEVELS = (0.05, 0.5, 0.95)


@dataclass(frozen=True)
class Posterior:
    """Over a grid of two factors."""

    first: Array
    second: Array
    weight: Array

    def quantiles(self, values: Array) -> tuple[float, float, float]:
        """At LEVELS, of anything that is known at each point."""
        distinct, at = np.unique(values, return_inverse=True)
        weight = np.bincount(at, self.weight)
        low, middle, high = np.interp(LEVELS, np.cumsum(weight) - weight / 2, distinct)
        return float(low), float(middle), float(high)


def _posterior(log_density: Callable[[float, float], float], ranges: list[tuple[float, float]]) -> Posterior:
    """`ranges` are of the factors' logarithms. Each pass narrows the grid to where the weight lies."""
    for _ in range(_ZOOMS):
        axes = [np.linspace(low, high, _POINTS) for low, high in ranges]
        density = np.array([[log_density(a, b) for b in axes[1]] for a in axes[0]])
        inside = np.nonzero(density > density.max() - _NEGLIGIBLE)
        ranges = [
            (axis[max(at.min() - 1, 0)], axis[min(at.max() + 1, _POINTS - 1)])
            for axis, at in zip(axes, inside, strict=True)
        ]
    first, second = (np.exp(each).ravel() for each in np.meshgrid(*axes, indexing="ij"))
    weight = np.exp(density - density.max()).ravel()
    return Posterior(first, second, weight / weight.sum())


def _log_prior(a: float, b: float, correlation: float = 0.0) -> float:
    distance = (a * a - 2 * correlation * a * b + b * b) / (1 - correlation**2)
    return float(-(_FREEDOM + 2) / 2 * np.log1p(distance / _FREEDOM))


def with_rates(rules: Islanding, outages_per_year: float, storm_scale: float) -> Islanding:
    return rules.model_copy(update={"outages_per_year": outages_per_year, "storm_scale": storm_scale})


def fit_rates(prior: Islanding, exposure: Exposure, hour: Array, share: Array) -> tuple[Posterior, float]:
    """Of `outages_per_year` and `storm_scale`, by a Poisson likelihood; and what one whole outage counts for.

    A utility's customers fail together, so its log counts by how much its weeks scatter (quasi-likelihood).
    """
    seen = np.bincount(exposure.kind[hour], share, len(exposure.hours))
    calm, storm = np.log(prior.outages_per_year), np.log(prior.storm_scale)

    def fitted(worth: float) -> Posterior:
        def log_density(a: float, b: float) -> float:
            rate = exposure.rates(with_rates(prior, np.exp(a), np.exp(b)))
            likelihood = worth * (seen @ np.log(rate) - exposure.hours @ rate)
            return likelihood + _log_prior((a - calm) / CALM_PRIOR, (b - storm) / STORM_PRIOR, PRIOR_CORRELATION)

        return _posterior(log_density, [(calm - 4, min(calm + 8, np.log(8760))), (storm - 4, min(storm + 5, 6.9))])

    first, worth = fitted(1.0), 1.0
    if (share < 1).any():
        rate = exposure.rates(with_rates(prior, first.quantiles(first.first)[1], first.quantiles(first.second)[1]))
        week = np.arange(len(exposure.kind)) // 168
        foreseen = np.bincount(week, rate[exposure.kind])
        scatter = ((np.bincount(week[hour], share, len(foreseen)) - foreseen) ** 2 / foreseen).sum()
        worth = float(np.clip((len(foreseen) - 2) / scatter, 1.0, share.sum() / (share**2).sum()))
        first = fitted(worth)
    return first, worth


def waits_and_medians(rules: Islanding, exposure: Exposure) -> tuple[Array, Array]:
    """By hour: as a plan would take them for an outage that starts in it, before the site's scales."""
    gust, code = exposure.gust_m_s[exposure.kind], exposure.code[exposure.kind]
    median = np.maximum(rates.after_gusts(gust), np.isin(code, rates.FREEZING_RAIN_CODES) * rates.FREEZING_RAIN_HOURS)
    if rules.repair_hours:
        median = np.full(len(gust), rates.CALM_HOURS)
    if exposure.daily:
        rate = rates.forecast_gust_rate(gust[:, None] * DAY_SHAPE, rules)
        inside = gusts_open(rate, gust[:, None] * DAY_SHAPE, rules)
        likely = (rate * inside).sum(axis=1) > rate.sum(axis=1) / 2
        return np.asarray(likely * inside.sum(axis=1) / 2), median
    thunder, ice = rates.code_rate(code, rules)
    opens = np.maximum(thunder, ice * gravity(rates.FREEZING_RAIN_HOURS, rules)) > opening_rate(rules)
    wait = np.zeros(len(gust))
    for first, last in runs(opens | gusts_open(rates.forecast_gust_rate(gust, rules), gust, rules)):
        wait[first:last], median[first:last] = np.arange(last - first, 0, -1) - 0.5, median[first:last].max()
    return wait, median


def fit_repairs(scale: float, wait: Array, median: Array, hours: Array, weight: Array) -> Posterior:
    """Of a scale on the medians, and of their spread. Wait and repair together are taken as lognormal."""
    sums = pd.DataFrame({"wait": wait.round(1), "median": median.round(1), "n": weight})
    sums = sums.assign(x=weight * np.log(hours), xx=weight * np.log(hours) ** 2).groupby(["wait", "median"]).sum()
    wait, median, n, x, xx = sums.reset_index().to_numpy(float).T

    def log_density(a: float, b: float) -> float:
        mean = np.log(wait + scaled(median, np.exp(a)))
        likelihood = -n.sum() * b - (xx - 2 * mean * x + n * mean**2).sum() / (2 * np.exp(2 * b))
        return likelihood + _log_prior((a - np.log(scale)) / REPAIR_PRIOR, b / SPREAD_PRIOR)

    return _posterior(log_density, [(np.log(0.02), np.log(100)), (np.log(LEAST_SPREAD), np.log(2))])
