"""Where a window opens."""

import numpy as np

from engine.risk.rates import calm_rate, forecast_gust_rate
from engine.site.islanding import WINDOW_RATE, Islanding

_GUSTS_M_S = np.arange(0, 80, 0.05)


def opening_rate(rules: Islanding) -> float:
    """For gusts. By default also twice the calm rate, or a weak grid would be in one window for ever."""
    return max(WINDOW_RATE, 2 * calm_rate(rules)) if rules.window_rate == WINDOW_RATE else rules.window_rate


def window_gust_m_s(rules: Islanding) -> float | None:
    """The least forecast gust that opens one. None if none does."""
    opens = forecast_gust_rate(_GUSTS_M_S, rules) > opening_rate(rules)
    return float(_GUSTS_M_S[opens.argmax()]) if rules.use_weather and opens.any() else None
