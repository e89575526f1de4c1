"""How far the forecast may be off, and the case that a given error makes."""

from dataclasses import replace
from typing import get_args

import numpy as np

from engine.arrays import Array
from engine.errors import refuse
from engine.forecast.schema import Forecast
from engine.risk.cases import Case, renewable_limits_kw
from engine.site.schema import Site
from engine.site.settings import Dimension

DIMENSIONS: tuple[str, ...] = get_args(Dimension)
# Assumed day-ahead errors, for a site that has stated and measured none.
DEFAULT_SPREADS = {"price": 0.10, "load": 0.05, "reactive": 0.05, "pv": 0.15, "wind": 0.20}


def spreads(site: Site, forecast: Forecast) -> Array:
    """Relative standard deviations, by DIMENSIONS: as stated, else as measured, else assumed."""
    stated = {name: getattr(site.settings.uncertainty, name) for name in DIMENSIONS}
    known = DEFAULT_SPREADS | forecast.spreads | {name: value for name, value in stated.items() if value is not None}
    return np.array([known[name] for name in DIMENSIONS])


def correlation_root(site: Site) -> Array:
    """The lower Cholesky factor of the correlations between DIMENSIONS."""
    matrix = np.eye(len(DIMENSIONS))
    for correlation in site.settings.uncertainty.correlations:
        first, second = (DIMENSIONS.index(name) for name in correlation.between)
        matrix[first, second] = matrix[second, first] = correlation.value if first != second else 1
    try:
        return np.linalg.cholesky(matrix)
    except np.linalg.LinAlgError:
        raise refuse(
            "These correlations cannot all hold at once", "Weaken them", "site.toml", "uncertainty.correlations"
        ) from None


def with_errors(site: Site, forecast: Forecast, base: Case, errors: Array) -> Case:
    """`errors` are relative, by DIMENSIONS, or by step and DIMENSIONS. What they make is clipped to the possible."""
    price, load, reactive, pv, wind = np.broadcast_to(errors, (len(forecast.times), len(DIMENSIONS))).T
    widening = np.where(forecast.series["price_estimated"], site.settings.uncertainty.estimated_factor, 1.0)
    is_pv = np.arange(len(site.renewables)) < len(site.pv)
    available = base.available_kw * (1 + np.where(is_pv, pv[:, None], wind[:, None]))
    return replace(
        base.with_prices_moved(price * widening),
        load_scale=np.maximum(1 + load, 0),
        kvar_scale=np.maximum(1 + reactive, 0),
        available_kw=np.clip(available, 0, renewable_limits_kw(site)),
    )
