"""A stored plan's site and forecast under changed assumptions. No source is read again."""

from collections.abc import Mapping
from dataclasses import replace

import numpy as np
import pandas as pd

from engine.assess.plan import Plan
from engine.assets.renewables import Pv, Wind
from engine.bill.energy import buy_and_sell, tariff_prices
from engine.errors import InputError, Problem, refuse
from engine.forecast.horizon import QUARTER, Horizon
from engine.forecast.prices import expected_usage, own_prices
from engine.forecast.renewables import pv_power_kw, sun_position, wind_power_kw
from engine.forecast.schema import Forecast
from engine.forecast.stays import recurring_stays
from engine.site.overrides import apply_overrides
from engine.site.schema import Site

_FIXED = ("sources", "name", "timezone", "latitude", "longitude", "currency", "step_minutes", "schedule", "notices")
_KEEPS = "A what-if keeps its plan's forecast"


def varied_site(plan: Plan, overrides: Mapping[str, object]) -> Site:
    remedy = "Change it in the site's folder, then plan again"
    fixed = [key for key in overrides if key.partition(".")[0] in _FIXED or key.endswith((".name", ".vehicle"))]
    if fixed:
        raise InputError(*(Problem(f"{_KEEPS}, so this cannot change", remedy, "", key) for key in fixed))
    return apply_overrides(plan.site, overrides)


def varied_forecast(plan: Plan, site: Site) -> Forecast:
    """What the forecast derives from the site is derived again, so that no change is silently without effect."""
    forecast, before = plan.forecast, plan.site
    span = Horizon(forecast.start, forecast.end, forecast.step_minutes, site.settings.timezone)
    if site.settings.tariff != before.settings.tariff:
        forecast = replace(forecast, series=forecast.series.assign(**_prices(forecast, before, site, span)))
    for old, new in zip(before.renewables, site.renewables, strict=True):
        if old != new:
            available_kw = forecast.available_kw.copy()
            available_kw[new.name] = _available_kw(forecast, old, new, site, span)
            later_kw = forecast.later_available_kw.copy()
            if len(later_kw):
                later = replace(forecast, series=forecast.later_series, available_kw=later_kw)
                later_kw[new.name] = _later_kw(later, old, new, site, span.later)
            forecast = replace(forecast, available_kw=available_kw, later_available_kw=later_kw)
    if _shapes_stays(site) != _shapes_stays(before):
        if not recurring_stays(before, span).equals(forecast.stays):
            raise refuse(f"{_KEEPS}, whose stays come from a charger log", "Change the site's folder, then plan again")
        forecast = replace(forecast, stays=recurring_stays(site, span))
    return forecast


def _shapes_stays(site: Site) -> object:
    return site.vehicles, [(lot.charger_kw, lot.v2g) for lot in site.lots]


def _prices(forecast: Forecast, before: Site, site: Site, span: Horizon) -> pd.DataFrame:
    def by_step(fine: pd.DataFrame | pd.Series) -> pd.DataFrame | pd.Series:
        return fine.resample(span.step, origin=span.start).mean()

    stored, sold = (forecast.series[name] for name in ("price_per_mwh", "sell_per_mwh"))
    load_kw = forecast.quarters.get("load_kw", forecast.series["load_kw"]).dropna()
    usage, old = expected_usage(load_kw, forecast.available_kw, forecast.stays), before.settings.tariff
    if np.allclose(by_step(tariff_prices(old, span.quarters, span.timezone, usage.last_price)), stored):
        price = own_prices(site.settings, span.quarters, usage)
    else:
        price = stored.reindex(span.quarters, method="ffill")
    export = sold.reindex(span.quarters, method="ffill") - old.export_adder_per_mwh
    has_series = site.settings.sources.export_prices.file
    return by_step(buy_and_sell(site.settings.tariff, price, span.timezone, export if has_series else None))


def _later_kw(later: Forecast, old: Pv | Wind, new: Pv | Wind, site: Site, span: Horizon) -> np.ndarray:
    """The later days often have no weather. Then no more is counted on than before, or than the new size allows."""
    try:
        return _available_kw(later, old, new, site, span)
    except InputError:
        was, now = (unit.peak_kw if isinstance(unit, Pv) else unit.rated_kw for unit in (old, new))
        return np.asarray(later.available_kw[old.name].to_numpy(float) * min(now / max(was, 1e-9), 1))


def _available_kw(forecast: Forecast, old: Pv | Wind, new: Pv | Wind, site: Site, span: Horizon) -> np.ndarray:
    """The stored output, moved by what the change does under the stored weather."""
    weather = forecast.series.reindex(span.quarters, method="ffill")
    ghi, temperature, wind = (weather[name].to_numpy(float) for name in ("ghi_w_m2", "temperature_c", "wind_m_s"))

    def power_kw(unit: Pv | Wind) -> np.ndarray:
        if isinstance(unit, Wind):
            fine = wind_power_kw(unit, wind)
        else:
            sun = sun_position(span.quarters + QUARTER / 2, site.settings.latitude, site.settings.longitude)
            fine = pv_power_kw(unit, span.quarters, sun, ghi, temperature, wind)
        return fine.reshape(len(forecast.times), -1).mean(axis=1)

    stored = forecast.available_kw[old.name].to_numpy(float)
    size = "peak_kw" if isinstance(old, Pv) else "rated_kw"
    changed = {name for name, value in old if value != getattr(new, name)} - {"bus", "reactive", "var_mode"}
    if not changed:
        return stored
    if "forecast_file" in changed:
        raise refuse(
            f"{_KEEPS}, so the forecast_file of {old.name} cannot change", "Change the site's folder, then plan again"
        )
    if changed == {size} and getattr(old, size) > 0 and getattr(old, "rating_kva", None) is None:
        return stored * getattr(new, size) / getattr(old, size)
    if np.isnan(ghi if isinstance(old, Pv) else wind).any():
        cause = f"{_KEEPS}, which lacks the weather that this change to {old.name} needs"
        raise refuse(cause, "Change the site's folder, then plan again")
    most = new.kva if isinstance(new, Pv) else new.rated_kw
    return np.clip(stored + power_kw(new) - power_kw(old), 0, most)
