"""The unscented transform: 2n + 1 weighted points with a given mean and covariance."""

import numpy as np

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.risk.cases import Case, Weighted
from engine.risk.spreads import correlation_root, spreads, with_errors
from engine.site.schema import Site

# Any positive value gives the centre a positive weight. With five dimensions, 1 gives it a sixth.
KAPPA = 1.0


def sigma_points(root: Array) -> tuple[Array, Array]:
    """Weights and points with mean zero and covariance `root @ root.T`. The centre comes first."""
    n = len(root)
    steps = np.sqrt(n + KAPPA) * root.T
    return np.r_[KAPPA, np.full(2 * n, 0.5)] / (n + KAPPA), np.vstack([np.zeros(n), steps, -steps])


def unscented_cases(site: Site, forecast: Forecast, base: Case) -> Weighted:
    weights, points = sigma_points(spreads(site, forecast)[:, None] * correlation_root(site))
    cases = [base, *(with_errors(site, forecast, base, point) for point in points[1:])]
    return list(zip(weights.tolist(), cases, strict=True))
