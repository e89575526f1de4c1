"""What the hours after the plan's end are worth: to a vehicle that is still plugged in, and to a store."""

import numpy as np

from engine.arrays import Array
from engine.forecast.schema import Forecast
from engine.risk.cases import Case
from engine.site.schema import Site

# The next plan is left this share of the charging that the later hours could just hold.
LATER_SHARE = 0.9


def later_price_per_kwh(forecast: Forecast, base: Case, net_kw: Array) -> float:
    """The least that a kWh is worth in the look-ahead. An estimated price is trusted no further than today's lowest."""
    marginal = np.where(net_kw > 0, base.buy_per_kwh, np.minimum(base.sell_per_kwh, base.buy_per_kwh))
    estimated = forecast.series["price_estimated"].iloc[forecast.steps :].any()
    later = marginal[0 if estimated else forecast.steps :]
    return max(float(later.min()), 0.0) if len(later) else 0.0


def later_kw(site: Site, forecast: Forecast, base: Case, threatened: Array, hub: Array, chargers_kw: Array) -> Array:
    """By step and stay: the charging that can be counted on. `chargers_kw` is likewise, at full power."""
    hubs, whole, up = (*site.lots, *site.elastic_loads), len(forecast.times), hubs_up(site, forecast, base)
    limit = np.array([getattr(one, "limit_kw", None) or np.inf for one in hubs])
    member, chargers = hub[:, None] == np.arange(len(hubs)), [getattr(one, "chargers", None) or np.inf for one in hubs]
    waiting = (chargers_kw > 0).astype(float) @ member
    chargers_kw = chargers_kw * np.minimum(np.array(chargers) / np.maximum(waiting, 1), 1)[:, hub]
    in_hub = chargers_kw @ member
    kw = chargers_kw * (up * np.minimum(limit / np.maximum(in_hub, 1e-9), 1))[:, hub] * ~threatened[:whole, None]
    fits = np.minimum(room_kw(site, forecast) / np.maximum(kw.sum(axis=1), 1e-9), 1)
    return np.asarray(kw * fits[:, None] * LATER_SHARE)


def hubs_up(site: Site, forecast: Forecast, base: Case) -> Array:
    """By step, and lot or elastic load: whether it is in service."""
    hubs, whole = (*site.lots, *site.elastic_loads), len(forecast.times)
    return ~np.array([base.down.get(one.name, np.zeros(whole, bool)) for one in hubs], bool).reshape(-1, whole).T


def room_kw(site: Site, forecast: Forecast) -> Array:
    """By step: what the connection has left beside the load."""
    grid = site.settings.grid
    most_kw = min((kw for kw in (grid.import_limit_kw, grid.rating_kva) if kw is not None), default=np.inf)
    return np.maximum(most_kw - forecast.series["load_kw"].to_numpy(float) * site.settings.adjust.load_scale, 0)


def mean_price(need_kwh: Array, by_step_kwh: Array, price: Array) -> Array:
    """By stay: of the cheapest steps that give its need."""
    order = np.argsort(price, kind="stable")
    taken = np.diff(np.minimum(by_step_kwh[order].cumsum(axis=0), need_kwh), axis=0, prepend=0)
    return np.asarray(price[order] @ taken / np.maximum(taken.sum(axis=0), 1e-9))
