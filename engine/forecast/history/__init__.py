"""Forecasts from a site's own past. Each function sees only what came before the time that it is given."""

from engine.forecast.history.profiles import forecast_load, forecast_prices, relative_error
from engine.forecast.history.sessions import forecast_sessions

__all__ = ["forecast_load", "forecast_prices", "forecast_sessions", "relative_error"]
