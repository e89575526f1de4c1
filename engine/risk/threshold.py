"""Where a window opens."""

import numpy as np

from engine.arrays import Array
from engine.risk.rates import (
    LIGHT_DAMAGE_HOURS,
    after_gusts,
    alert_rate,
    alert_repair_hours,
    calm_rate,
    forecast_gust_rate,
)
from engine.site.islanding import WINDOW_RATE, Islanding

_GUSTS_M_S = np.arange(0, 80, 0.05)


def opening_rate(rules: Islanding) -> float:
    """For gusts. By default also twice the calm rate, or a weak grid would be in one window for ever."""
    return max(WINDOW_RATE, 2 * calm_rate(rules)) if rules.window_rate == WINDOW_RATE else rules.window_rate


def gravity(repair_hours: Array | float, rules: Islanding) -> Array:
    """What an outage counts for against the default threshold. A sturdy grid must still prepare for a hurricane."""
    return np.maximum(np.asarray(repair_hours) / LIGHT_DAMAGE_HOURS * (rules.window_rate == WINDOW_RATE), 1)


def gusts_open(rate: Array, gust_m_s: Array, rules: Islanding) -> Array:
    """The calm rate's outages are short in any wind."""
    calm = calm_rate(rules)
    return np.asarray(calm + (rate - calm) * gravity(after_gusts(gust_m_s), rules) > opening_rate(rules))


def alert_opens(event: str, severity: str, rules: Islanding) -> bool:
    """Its gravity only makes up for a calibration, or every tornado watch would open one."""
    weight = min(float(gravity(alert_repair_hours(event, severity), rules)), max(1 / rules.storm_scale, 1))
    return alert_rate(event, severity, rules) * weight > rules.window_rate


def window_gust_m_s(rules: Islanding) -> float | None:
    """The least forecast gust that opens one. None if none does."""
    opens = gusts_open(forecast_gust_rate(_GUSTS_M_S, rules), _GUSTS_M_S, rules)
    return float(_GUSTS_M_S[opens.argmax()]) if rules.use_weather and opens.any() else None
