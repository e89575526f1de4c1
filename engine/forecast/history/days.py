"""Which past days a forecast learns from. Days are counted on the local clock from 1970-01-01."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from engine.forecast.horizon import wall_clock

WINDOW_DAYS = 56
RECENT_DAYS = 14
LEAST_DAYS = 7
_YEAR_DAYS = 365.25


@dataclass(frozen=True)
class Window:
    first: int
    last: int
    seasonal: bool
    """Whether it is the same season of an earlier year, and not the history's last weeks."""

    @property
    def days(self) -> np.ndarray:
        return np.arange(self.first, self.last + 1)


def window(known_days: np.ndarray, target_day: int) -> Window:
    """The last eight weeks. If those are old or nearly empty: the eight around this date in an earlier year."""
    days = np.unique(known_days)
    chosen = days[days > days[-1] - WINDOW_DAYS]
    if target_day - days[-1] > RECENT_DAYS or len(chosen) < LEAST_DAYS:
        for years in range(1, int((target_day - days[0]) / _YEAR_DAYS) + 2):
            season = days[np.abs(days - (target_day - years * _YEAR_DAYS)) <= WINDOW_DAYS / 2]
            if len(season) >= LEAST_DAYS:
                return Window(int(season[0]), int(season[-1]), seasonal=True)
    return Window(int(chosen[0]), int(chosen[-1]), seasonal=False)


def day_and_minute(times: pd.DatetimeIndex, timezone: str) -> tuple[np.ndarray, np.ndarray]:
    return np.divmod(wall_clock(times, timezone).as_unit("s").asi8 // 60, 1440)


def weekday(days: np.ndarray) -> np.ndarray:
    """0 is Monday."""
    return (days + 3) % 7
