"""What vehicles drew in the past, as far as the meter bears it out."""

import numpy as np
import pandas as pd

from engine.forecast.horizon import HOUR, QUARTER, Horizon
from engine.forecast.readers import Reading
from engine.forecast.stays import recurring_stays
from engine.site.schema import Site

_BASE_SHARE = 0.1
# Few vehicles draw their charger's whole rating, and the site's own load moves meanwhile.
_MATCH = 0.35
_HOURS = QUARTER / HOUR


def past_stays(site: Site, log: Reading | None, times: pd.DatetimeIndex) -> pd.DataFrame:
    """`arrival`, `departure`, `energy_kwh` at the charger and `charger_kw`, from vehicles.csv and the log."""
    stays = recurring_stays(site, Horizon(times[0], times[-1], 15, site.settings.timezone))
    efficiency = stays["lot"].map({lot.name: lot.charge_efficiency for lot in site.lots}).astype(float)
    stays["energy_kwh"] = (stays["departure_kwh"] - stays["arrival_kwh"]).clip(lower=0) / efficiency
    if log is not None and len(log.frame):
        named = [lot for lot in site.lots if lot.name == site.settings.sources.sessions.lot] or site.lots
        stays = pd.concat([stays, log.frame.assign(charger_kw=max(lot.charger_kw for lot in named))])
    stays = stays[(stays["departure"] > times[0]) & (stays["arrival"] <= times[-1])]
    return stays[["arrival", "departure", "energy_kwh", "charger_kw"]].sort_values("departure", ignore_index=True)


def charging_kw(load_kw: pd.Series, stays: pd.DataFrame) -> tuple[pd.Series, float]:
    """Also the share of the stays' energy that was found.

    Each stay takes what the meter shows above the site's base load, from its arrival on and within its charger's
    rating, until it has its energy. So charging that was put off is found too, and no hour falls below the base.
    """
    times = pd.DatetimeIndex(load_kw.index)
    first = times.searchsorted(pd.DatetimeIndex(stays["arrival"]).floor(QUARTER))
    stop = times.searchsorted(pd.DatetimeIndex(stays["departure"]))
    base = load_kw.quantile(_BASE_SHARE)
    above = (load_kw - base).clip(lower=0).to_numpy()
    room, wanted = np.nan_to_num(above), 0.0
    for a, b, energy, rating in zip(first, stop, stays["energy_kwh"], stays["charger_kw"], strict=True):
        if b > a:
            # Where the meter has a gap, the stay's share of it is taken to have been drawn then.
            energy *= np.mean(~np.isnan(above[a:b]))
            drawn = np.minimum(np.cumsum(np.minimum(room[a:b], rating)), energy / _HOURS)
            room[a:b] -= np.diff(drawn, prepend=0)
            wanted += energy
    found = pd.Series(np.nan_to_num(above) - room, times)
    return found, float(found.sum() * _HOURS / wanted) if wanted else 1.0


def shows_arrivals(load_kw: pd.Series, stays: pd.DataFrame) -> bool:
    """Whether the readings step up by half a charger when most vehicles arrive, and down when they are full."""
    hours = (stays["energy_kwh"] / stays["charger_kw"]).to_numpy()
    arrival = pd.DatetimeIndex(stays["arrival"]).ceil(QUARTER)

    def at(offset_hours: np.ndarray | float) -> np.ndarray:
        return load_kw.reindex((arrival + pd.to_timedelta(offset_hours, unit="h")).floor(QUARTER)).to_numpy()

    before, during, after = at(-1), at(np.minimum(hours / 2, 1)), at(hours + 1.25)
    half, rise = stays["charger_kw"].to_numpy() / 2, during - before
    # A rise that was under way before they came may be the site's own, going on. It is theirs all the same if it is
    # as large as their chargers, and the readings stay level until they are full.
    own = np.maximum(before - at(-2), 0)
    chargers_kw = _drawing_kw(stays, arrival + pd.to_timedelta(np.minimum(hours / 2, 1), unit="h"))
    chargers_kw -= _drawing_kw(stays, arrival - HOUR)
    is_theirs = (abs(rise - chargers_kw) < _MATCH * rise) & (abs(at(np.maximum(hours - 1, 0)) - during) < _MATCH * rise)
    step = np.minimum(rise - np.where(is_theirs, 0, own), during - after)
    shown = (step > half)[~np.isnan(step) & (hours > 0.5)]
    return len(shown) >= 5 and shown.mean() > 0.5


def _drawing_kw(stays: pd.DataFrame, times: pd.DatetimeIndex) -> np.ndarray:
    """What the vehicles draw at these times if each charges from its arrival on."""
    arrival, rating = pd.DatetimeIndex(stays["arrival"]), stays["charger_kw"].to_numpy(float)
    full = arrival + pd.to_timedelta((stays["energy_kwh"] / rating).to_numpy(float), unit="h")
    edges = np.asarray((arrival.append(full) - arrival[0]) / HOUR)
    order = np.argsort(edges)
    level = np.cumsum([0, *np.concatenate([rating, -rating])[order]])
    return level[np.searchsorted(edges[order], np.asarray((times - arrival[0]) / HOUR), side="right")]
