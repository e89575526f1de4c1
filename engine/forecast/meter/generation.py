"""What PV and wind gave in the past: from the weather where that is known, else from the meter's own dent."""

import numpy as np
import pandas as pd

from engine.forecast.history.days import day_and_minute, weekday
from engine.forecast.horizon import QUARTER
from engine.forecast.readers import Reading
from engine.forecast.renewables import clear_sky_w_m2, pv_power_kw, sun_position, wind_power_kw
from engine.forecast.resample import to_quarters
from engine.site.schema import Site

_COLUMNS = ["ghi_w_m2", "temperature_c", "wind_m_s", "gust_m_s"]
# With no weather at all the panels are taken to have been cool, since more PV errs towards more load.
_NO_WEATHER = {"air_c": 15.0, "cooling_m_s": 4.0}
_STILL_M_S = 1.0
_NEARBY_DAYS = 21
_CLEAREST_SHARE = 0.1
_DULLEST = 0.1


def past_weather(weather: Reading | None, times: pd.DatetimeIndex) -> pd.DataFrame:
    """NaN where it is not known. A typical year says nothing of these days.

    `air_c` and `cooling_m_s` are always given: where unknown, as in the forecast, so that their errors cancel.
    """
    if weather is None or weather.typical_year:
        return pd.DataFrame(np.nan, times, _COLUMNS).assign(**_NO_WEATHER)
    past = to_quarters(weather.frame, weather.durations, times).reindex(columns=_COLUMNS)
    usual = weather.frame.reindex(columns=_COLUMNS).mean()
    return past.assign(
        air_c=past["temperature_c"].fillna(usual["temperature_c"]).fillna(_NO_WEATHER["air_c"]),
        cooling_m_s=past["wind_m_s"].fillna(usual["wind_m_s"]).fillna(_STILL_M_S),
    )


def pv_kw(site: Site, weather: pd.DataFrame) -> tuple[pd.Series, pd.Series]:
    """All arrays together: in this weather (NaN by day where it is unknown), and under a clear sky."""
    times = pd.DatetimeIndex(weather.index)
    sun = sun_position(times + QUARTER / 2, site.settings.latitude, site.settings.longitude)
    air = weather["air_c"].to_numpy(), weather["cooling_m_s"].to_numpy()

    def total(ghi: np.ndarray) -> pd.Series:
        return pd.Series(sum(pv_power_kw(array, times, sun, ghi, *air) for array in site.pv), times)

    clear, ghi = total(clear_sky_w_m2(sun[0])), weather["ghi_w_m2"]
    return total(ghi.fillna(0).to_numpy().clip(0)).where(ghi.notna() | clear.eq(0)), clear


def pv_from_dent(net_kw: pd.Series, clear_kw: pd.Series, timezone: str) -> pd.Series:
    """A clear sky's output, times each day's clearness.

    A day's readings are regressed on the clear-sky curve, and the deepest dents among like days nearby are taken for
    a clear sky. If none was clear, PV and so the load come out too high, which is the safe side.
    """
    day, minute = day_and_minute(pd.DatetimeIndex(net_kw.index), timezone)
    weekend = weekday(day) >= 5
    # Against the usual shape, so that a day with missing hours compares with the others.
    departure = net_kw - net_kw.groupby([weekend, minute]).transform("median")
    curve = clear_kw.where(departure.notna())
    curve = curve - curve.groupby(day).transform("mean")
    spread = (curve**2).groupby(day).sum()
    slope = ((curve * departure).groupby(day).sum() / spread).where(spread > spread.max() / 20).dropna()
    days = slope.index.to_numpy()
    clearness = {}
    for one in days:
        alike = (np.abs(days - one) <= _NEARBY_DAYS) & ((weekday(days) >= 5) == (weekday(one) >= 5))
        clearness[one] = np.clip(1 - slope[one] + np.quantile(slope.to_numpy()[alike], _CLEAREST_SHARE), _DULLEST, 1)
    return clear_kw * pd.Series(clearness, dtype=float).reindex(day).fillna(1).to_numpy()


def wind_kw(site: Site, weather: pd.DataFrame) -> pd.Series:
    """All turbines together, NaN where the wind is unknown."""
    wind = weather["wind_m_s"].fillna(weather["gust_m_s"] / site.settings.islanding.gust_factor).to_numpy()
    return pd.Series(sum(wind_power_kw(turbine, wind) for turbine in site.wind), weather.index)
