"""The weather for every quarter hour, and the PV and wind power that it makes available."""

import numpy as np
import pandas as pd

from engine.forecast.example import example_weather
from engine.forecast.horizon import DAY, QUARTER
from engine.forecast.inputs import TYPICAL_YEAR, extent
from engine.forecast.production import given_kw
from engine.forecast.readers import Reading
from engine.forecast.readers.weather import CLOUD, member_columns
from engine.forecast.renewables import clear_sky_w_m2, pv_power_kw, sun_position, wind_power_kw
from engine.forecast.report import Report
from engine.forecast.resample import to_quarters
from engine.forecast.schema import OVERCAST_SHARE
from engine.site.schema import Site

COLUMNS = ("gust_m_s", "wind_m_s", "ghi_w_m2", "temperature_c", "weather_code")
_ASSUMED_TEMPERATURE_C = 20.0
_ASSUMED_COOLING_WIND_M_S = 1.0
_GET_WEATHER = "Give a forecast with --weather, or name one under [sources.weather] in site.toml."


def weather_series(site: Site, report: Report) -> tuple[pd.DataFrame, pd.DataFrame]:
    """The weather, NaN where unknown, and the available kW of each PV and wind device."""
    settings, span, source = site.settings, report.span, report.source
    if source and source.reading:
        weather = _from_reading(source.reading, report)
    elif source is None and settings.sources.example != "off":
        storm = settings.sources.example == "storm"
        weather = example_weather(span.quarters, span.timezone, settings.latitude, settings.longitude, storm=storm)
        report.origin, report.status = "generated", "example"
    else:
        weather = pd.DataFrame(index=span.quarters)
    given = given_kw(site, report)
    cloud, weather = weather.get(CLOUD), weather.reindex(columns=COLUMNS).astype(float)
    own = {}
    if site.pv:
        sun = sun_position(span.quarters + QUARTER / 2, settings.latitude, settings.longitude)
        if cloud is not None:
            weather["ghi_w_m2"] = _under_cloud(site, cloud.to_numpy(), sun[0], report, given)
        own = _pv_kw(site, weather, sun, report, given)
    own |= _wind_kw(site, weather, report, given)
    available = {name: np.where(np.isnan(given[name]), kw, given[name]) for name, kw in own.items()}
    return _with_gusts(weather, settings.islanding.gust_factor, report), pd.DataFrame(available, span.quarters)


def _from_reading(reading: Reading, report: Report) -> pd.DataFrame:
    quarters = report.span.quarters
    if not reading.typical_year:
        return to_quarters(reading.frame.drop(columns=member_columns(reading.frame)), reading.durations, quarters)
    cause = f"{report.origin} is a typical year, not a forecast; its values for this date are used."
    report.mark("estimated", cause)
    consequence = "A real storm would be missed, and one in the plan is not a real one."
    report.add("weather_typical", "warning", cause, consequence, _GET_WEATHER)
    first = extent(reading)[0]
    day = quarters.day_of_year - 1 - (quarters.is_leap_year & (quarters.day_of_year >= 60))
    same_date = pd.Timestamp(TYPICAL_YEAR, 1, 1, tz="UTC") + day * DAY + (quarters - quarters.normalize())
    wrapped = first + (same_date - first) % (365 * DAY)
    return to_quarters(reading.frame, reading.durations, wrapped).set_axis(quarters)


def _with_gusts(weather: pd.DataFrame, factor: float, report: Report) -> pd.DataFrame:
    gust = weather["gust_m_s"].fillna(factor * weather["wind_m_s"])
    estimated, unknown = (gust.notna() & weather["gust_m_s"].isna()).to_numpy(), gust.isna().to_numpy()
    if (during := estimated & report.in_plan).any():
        cause = f"Gusts for {report.when(during)} are estimated as {factor:g} times the mean wind."
        report.mark("estimated", cause)
        action = "Use a weather source with gusts."
        report.add(
            "gusts_estimated", "info", cause, "Squalls may be missed, so the storm risk is rough.", action, during
        )
    if (during := unknown & report.in_plan).any():
        source = report.source
        lacks = f"{report.origin} has no wind" if source else "There is no weather"
        cause = f"{lacks} for {report.when(during)}."
        report.uncovered_hours = report.hours(during)
        report.mark("missing", cause)
        consequence = "The storm risk then is unknown, and the forecast opens no window for it."
        report.add("weather_missing", "warning", cause, consequence, _GET_WEATHER, during)
    elif unknown.any():
        report.details.append(f"After the plan's end it has no wind for {report.when(unknown)}.")
    return weather.assign(gust_m_s=gust, gust_estimated=estimated)


def _left_to_us(given: dict[str, np.ndarray], names: tuple[str, ...]) -> np.ndarray:
    return np.asarray(np.isnan([given[name] for name in names]).any(axis=0))


def _under_cloud(
    site: Site, cloud_percent: np.ndarray, zenith: np.ndarray, report: Report, given: dict[str, np.ndarray]
) -> np.ndarray:
    """A straight line from a clear sky to a heavy overcast. Measured sunlight mostly lies above it."""
    names = tuple(array.name for array in site.pv)
    if (used := ~np.isnan(cloud_percent) & (zenith < 90) & _left_to_us(given, names)).any():
        cause = f"{report.origin} has no sunlight, so PV is estimated from its cloud cover."
        if (during := used & report.in_plan).any():
            report.mark("estimated", cause)
        action = "For a closer figure, use a weather source with sunlight."
        report.add("pv_from_cloud", "info", cause, "That is rough, and mostly a little low.", action, during, names)
    return np.asarray(clear_sky_w_m2(zenith) * (1 - (1 - OVERCAST_SHARE) * cloud_percent / 100))


def _pv_kw(
    site: Site, weather: pd.DataFrame, sun: tuple[np.ndarray, np.ndarray], report: Report, given: dict[str, np.ndarray]
) -> dict[str, np.ndarray]:
    quarters, names = report.span.quarters, tuple(array.name for array in site.pv)
    ghi, zenith = weather["ghi_w_m2"].to_numpy().clip(0), sun[0]
    if (unknown := np.isnan(ghi) & (zenith < 90) & _left_to_us(given, names)).any():
        consequence = f"PV is planned as under a heavy overcast, at {OVERCAST_SHARE:.0%} of a clear sky."
        _report_gap("pv_estimated", "sunlight", consequence, unknown, names, report)
    if (dark := (ghi > 50) & (zenith > 100)).sum() >= 4:
        report.add(
            "weather_misplaced",
            "warning",
            f"{report.origin} has sunlight for {report.when(dark)}, when it is night at the site.",
            "It is for another place or time zone, so PV output and the hours of a storm may be wrong.",
            "Check the site's latitude and longitude, and sources.weather.timezone.",
        )
    if (weather["temperature_c"].isna() & (ghi > 0)).any():
        report.details.append(f"Where it has no temperature, PV is planned at {_ASSUMED_TEMPERATURE_C:g} °C.")
    ghi = np.where(np.isnan(ghi), OVERCAST_SHARE * clear_sky_w_m2(zenith), ghi)
    temperature = weather["temperature_c"].fillna(_ASSUMED_TEMPERATURE_C).to_numpy()
    wind = weather["wind_m_s"].fillna(_ASSUMED_COOLING_WIND_M_S).to_numpy()
    return {array.name: pv_power_kw(array, quarters, sun, ghi, temperature, wind) for array in site.pv}


def _wind_kw(site: Site, weather: pd.DataFrame, report: Report, given: dict[str, np.ndarray]) -> dict[str, np.ndarray]:
    if not site.wind:
        return {}
    factor, names = site.settings.islanding.gust_factor, tuple(turbine.name for turbine in site.wind)
    wind = weather["wind_m_s"].fillna(weather["gust_m_s"] / factor).to_numpy()
    if (from_gusts := weather["wind_m_s"].isna().to_numpy() & ~np.isnan(wind) & _left_to_us(given, names)).any():
        consequence = f"Wind power is estimated from the gusts, divided by {factor:g}."
        _report_gap("wind_estimated", "mean wind", consequence, from_gusts, names, report)
    if (unknown := np.isnan(wind) & _left_to_us(given, names)).any():
        consequence = "Wind power then is unknown, and the plan does not count on any."
        _report_gap("wind_unknown", "wind", consequence, unknown, names, report)
    return {turbine.name: np.nan_to_num(wind_power_kw(turbine, wind)) for turbine in site.wind}


def _report_gap(
    code: str, what: str, consequence: str, unknown: np.ndarray, devices: tuple[str, ...], report: Report
) -> None:
    if (during := unknown & report.in_plan).any():
        cause = f"There is no forecast of {what} for {report.when(during)}."
        report.mark("estimated", f"{cause} {consequence}")
        report.add(code, "warning", cause, consequence, _GET_WEATHER, during, devices)
    else:
        cause = f"There is no forecast of {what} for {report.when(unknown)}, after the plan's end."
        consequence += " That bears only on outages that last so long."
        report.add(code, "info", cause, consequence, "Use a forecast that reaches a day further.", subjects=devices)
