"""Sampled days, and backward reduction to a few of them."""

import numpy as np
from scipy.optimize import brentq
from scipy.spatial.distance import cdist
from scipy.special import gamma, log_ndtr, ndtr, ndtri

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.risk.cases import Case, Weighted
from engine.risk.rates import HOURS_PER_YEAR
from engine.risk.spreads import DIMENSIONS, correlation_root, spreads, with_errors
from engine.site.schema import Site

# Assumed: forecast errors an hour apart are this alike.
HOURLY_PERSISTENCE = 0.9
INSOLATION_LEVELS = 7
PV, WIND = DIMENSIONS.index("pv"), DIMENSIONS.index("wind")


def sample_days(site: Site, forecast: Forecast, base: Case, count: int, rng: np.random.Generator) -> list[Case]:
    """Normal errors of price and load, Weibull errors of wind power and levels of insolation, all persistent."""
    spread = spreads(site, forecast)
    keep = HOURLY_PERSISTENCE**forecast.step_hours
    normal = rng.standard_normal((count, len(forecast.times), len(DIMENSIONS))) @ correlation_root(site).T
    for step in range(1, normal.shape[1]):
        normal[:, step] = keep * normal[:, step - 1] + np.sqrt(1 - keep**2) * normal[:, step]
    errors = normal * spread
    errors[..., PV] = _levels(normal[..., PV]) * spread[PV]
    errors[..., WIND] = _weibull(normal[..., WIND], spread[WIND]) - 1
    return [with_errors(site, forecast, base, day) for day in errors]


def with_generator_failures(site: Site, forecast: Forecast, case: Case, rng: np.random.Generator) -> Case:
    """A unit that fails stays out for the rest of the plan."""
    for unit in site.generators:
        if unit.outages_per_year > 0:
            step = int(rng.exponential(HOURS_PER_YEAR / unit.outages_per_year) / forecast.step_hours)
            if step < forecast.steps:
                case = case.losing([unit.name], step, len(forecast.times))
    return case


def _levels(normal: Array) -> Array:
    """Equally likely levels with mean 0 and variance 1."""
    levels = ndtri((np.arange(INSOLATION_LEVELS) + 0.5) / INSOLATION_LEVELS)
    return (levels / levels.std())[np.minimum((ndtr(normal) * INSOLATION_LEVELS).astype(int), INSOLATION_LEVELS - 1)]


def _weibull(normal: Array, spread: float) -> Array:
    """Weibull factors with mean 1 and the given standard deviation."""
    if spread < 1e-3:
        return np.ones_like(normal)
    shape = brentq(lambda k: gamma(1 + 2 / k) / gamma(1 + 1 / k) ** 2 - 1 - spread**2, 0.1, 5000)
    return (-log_ndtr(-normal)) ** (1 / shape) / gamma(1 + 1 / shape)


def reduce_backward(points: Array, weights: Array, keep: int) -> tuple[Array, Array]:
    """The indices kept and their weights.

    Each round drops the point whose loss adds least to the Kantorovich distance from the full set. In the end a
    dropped point's weight goes to the nearest one kept.
    """
    distance = cdist(points, points)
    everyone = np.arange(len(points))
    kept = np.ones(len(points), bool)
    nearest = np.zeros((len(points), 2), int)
    stale = everyone
    while kept.sum() > keep:
        nearest[stale] = np.argpartition(distance[stale], 1, axis=1)[:, :2]
        detour = distance[everyone, nearest[:, 1]] - distance[everyone, nearest[:, 0]]
        added = np.bincount(nearest[:, 0], weights * detour, len(points))
        dropped = int(np.argmin(np.where(kept, added, np.inf)))
        kept[dropped] = False
        distance[:, dropped] = np.inf
        stale = np.flatnonzero((nearest == dropped).any(axis=1))
    return np.flatnonzero(kept), np.bincount(distance.argmin(axis=1), weights, len(points))[kept]


def reduced_cases(site: Site, forecast: Forecast, base: Case, load_kw: Array) -> Weighted:
    """The forecast is one of the samples' peers and always comes first, since its dispatch is published."""
    rules = site.settings.uncertainty
    rng = np.random.default_rng(rules.seed)
    days = sample_days(site, forecast, base, rules.samples, rng)
    days = [with_generator_failures(site, forecast, day, rng) for day in days]
    horizon, price = base.span, float(np.abs(base.buy_per_kwh).mean()) or 1.0
    names, sizes = [unit.name for unit in site.generators], np.array([unit.p_max_kw for unit in site.generators])

    def in_kw(day: Case) -> Array:
        # A price error counts as the power that would cost as much.
        parts = (day.load_scale * load_kw, day.available_kw.sum(axis=1), day.buy_per_kwh / price * load_kw)
        return np.concatenate([*(part[horizon] for part in parts), day.up(names) @ sizes])

    kept, weights = reduce_backward(np.array([in_kw(day) for day in days]), np.ones(len(days)), rules.kept)
    share = 1 / (len(days) + 1)
    return [(share, base), *((weight * share, days[i]) for i, weight in zip(kept, weights, strict=True) if weight)]
