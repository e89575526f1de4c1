"""From a log, past weather and a utility's figures to new settings, with foreseen against seen."""

import datetime as dt
from dataclasses import dataclass
from itertools import pairwise

import numpy as np
import pandas as pd
from scipy.optimize import brentq
from scipy.special import ndtr, ndtri
from scipy.stats import poisson

from engine import words
from engine.arrays import Array
from engine.errors import refuse
from engine.forecast.horizon import HOUR, grid
from engine.risk import rates
from engine.risk.calibration.climate import Exposure, Weather
from engine.risk.calibration.fit import LEVELS, fit_rates, fit_repairs, waits_and_medians, with_rates
from engine.risk.calibration.log import OutageLog
from engine.risk.calibration.schema import Calibration, Comparison, Interval, Setting
from engine.risk.repairs import sites_own, sites_spread
from engine.site.islanding import Islanding

Span = tuple[pd.Timestamp, pd.Timestamp]
_BANDS_M_S = (0, 12, 18, 24, np.inf)
_MEANINGS = {
    "outages_per_year": "Outages a year in calm weather",
    "storm_scale": "Storms' rates, times the default",
    "repair_scale": "Repair times in calm weather, times the default",
    "storm_repair_scale": "Repair times after storms, times the default",
    "repair_hours": "Median repair time, in hours",
    "repair_spread": "Spread of repair times in calm weather",
    "storm_repair_spread": "Spread of repair times after storms",
}


@dataclass(frozen=True)
class Indices:
    """A utility's published averages, by IEEE 1366."""

    saifi: float | None = None
    caidi_minutes: float | None = None
    major_events: bool = True
    """Whether they count the days of major events."""

    def __post_init__(self) -> None:
        if self.saifi is not None and not 0.01 <= self.saifi <= 2000:
            raise refuse(f"A SAIFI of {self.saifi:g} cannot be right", "Give the outages per customer and year")
        if self.caidi_minutes is not None and not 10 <= self.caidi_minutes <= 10_000:
            raise refuse(f"A CAIDI of {self.caidi_minutes:g} minutes cannot be right", "Give it in minutes, not hours")


def calibrate(rules: Islanding, log: OutageLog, spans: list[Span], weather: Weather, indices: Indices) -> Calibration:
    """`spans` are the times in which every outage was logged. The fit starts from the defaults, never from an earlier
    fit, so that no outage counts twice."""
    fresh = Islanding()
    reset = set(_MEANINGS) - {"repair_hours"}
    prior = rules.model_copy(update={name: getattr(fresh, name) for name in reset})
    prior, comparisons, notes = _from_indices(rules, prior, weather, indices)
    hours = pd.DatetimeIndex([], tz="UTC").append([grid(a.floor("h"), b.ceil("h"), HOUR) for a, b in spans]).unique()
    exposure = Exposure(weather, hours.sort_values())
    inside = exposure.at(log.frame["start"]) >= 0
    frame, notes = log.frame[inside], [*log.notes, *weather.notes, *notes]
    if not inside.all():
        notes.append(f"Left out as outside the period: {words.count(int((~inside).sum()), 'outage')}.")
    hour, share = exposure.at(frame["start"]), frame["share"].to_numpy()
    length = ((frame["end"] - frame["start"]) / HOUR).to_numpy(float)

    found: dict[str, tuple[float, float, float]] = {}
    fitted, worth = prior, 1.0
    if len(hours) or indices.saifi:
        if (share == 1).all():
            _take_out_hours_without_grid(exposure, hour, length)
        posterior, worth = fit_rates(prior, exposure, hour, share)
        found["outages_per_year"] = posterior.quantiles(posterior.first)
        if indices.major_events or len(hours):
            found["storm_scale"] = posterior.quantiles(posterior.second)
        fitted = prior.model_copy(update={name: values[1] for name, values in found.items()})
    if len(hours):
        comparisons += _outages_by_weather(rules, fitted, exposure, hour, share, worth)
        notes += _about_weather(exposure)
    if (ended := ~np.isnan(length)).any() or indices.caidi_minutes:
        at, weight = hour[ended], share[ended] * worth
        wait, median = (each[at] for each in waits_and_medians(fitted, exposure))
        found |= _repairs(prior, wait, median, length[ended], weight, indices.major_events or bool(ended.any()))
        fitted = fitted.model_copy(update={name: values[1] for name, values in found.items()})
        for what, own in (("Outages", wait == 0), ("Outages in storms", wait > 0)):
            if own.any():
                comparisons += _lengths(what, rules, fitted, exposure, at[own], length[ended][own], weight[own])
    if len(hours):
        # The log has moved the fit on from the utility's figures.
        comparisons = [one for one in comparisons if one.what not in ("SAIFI", "CAIDI")]
    if any(one.what.startswith("Outages in storms") and one.seen < one.fitted.low for one in comparisons):
        notes.append("An outage in a storm is taken to last until the wind drops, so its foreseen length errs long.")
    if "repair_hours" in found:
        notes.append("repair_hours holds in a hurricane too. Remove it, and repairs take longer after worse weather.")
    now = {name: rules.repair_spread if (own := getattr(rules, name)) is None else own for name in found}
    settings = [
        Setting(key=f"islanding.{name}", meaning=_MEANINGS[name], now=now[name], fitted=_rounded(*values))
        for name, values in found.items()
    ]
    basis = _basis(len(frame), len(hours), indices)
    return Calibration(basis=basis, settings=settings, comparisons=comparisons, notes=notes)


def _repairs(
    prior: Islanding, wait: Array, median: Array, hours: Array, weight: Array, of_storms: bool
) -> dict[str, tuple[float, float, float]]:
    """Storms are fitted apart, or many short outages in calm weather would hide a few long ones in gales."""
    stormy = (wait > 0) & (not prior.repair_hours)
    # An outage that was mended while the wind still blew did not wait. Counting the wait would blow up the spread.
    wait = np.where(hours > wait, wait, 0)
    calm = fit_repairs(prior.repair_scale, *(each[~stormy] for each in (wait, median, hours, weight)))
    found = {"repair_scale": calm.quantiles(calm.first)}
    if prior.repair_hours:
        found = {"repair_hours": calm.quantiles(calm.first * rates.CALM_HOURS)}
    if (~stormy).any():
        found["repair_spread"] = calm.quantiles(calm.second)
    if of_storms:
        # Crews that are slow in calm weather are slow after storms too. Quick ones need not be quick.
        expected = max(calm.quantiles(calm.first)[1], 1.0)
        storm = fit_repairs(expected, *(each[stormy] for each in (wait, median, hours, weight)))
        if not prior.repair_hours:
            found["storm_repair_scale"] = storm.quantiles(storm.first)
        if len(hours):
            found["storm_repair_spread"] = storm.quantiles(storm.second)
    return found


def _take_out_hours_without_grid(exposure: Exposure, hour: Array, length: Array) -> None:
    """A grid that is out cannot fail, and counting those hours would make storms look milder."""
    for first, hours in zip(hour, np.nan_to_num(length), strict=True):
        np.subtract.at(exposure.hours, exposure.kind[first + 1 : first + 1 + round(hours)], 1.0)
    np.maximum(exposure.hours, 0, out=exposure.hours)


def _from_indices(
    rules: Islanding, prior: Islanding, weather: Weather, indices: Indices
) -> tuple[Islanding, list[Comparison], list[str]]:
    """The prior, moved so that a year gives the utility's figures."""
    if not (indices.saifi or indices.caidi_minutes):
        return prior, [], []
    year = Exposure(weather, weather.hours.dropna(subset="gust_m_s").index)
    if not (year.own_climate and indices.major_events):
        year = Exposure(Weather.unknown(), pd.date_range(dt.date(2021, 1, 1), periods=1, tz="UTC"))

    def saifi(one: Islanding) -> float:
        if not indices.major_events:
            return one.outages_per_year
        return float(year.rates(one)[year.kind].mean() * rates.HOURS_PER_YEAR)

    def caidi(one: Islanding) -> float:
        wait, median = waits_and_medians(one, year)
        mean = wait + sites_own(median, wait > 0, one) * np.exp(sites_spread(median, wait > 0, one) ** 2 / 2)
        return float(60 * np.average(mean, weights=year.rates(one)[year.kind]))

    def with_repairs(scale: float) -> Islanding:
        hours = prior.repair_hours and scale * rates.CALM_HOURS
        return prior.model_copy(
            update={"repair_scale": scale, "storm_repair_scale": max(scale, 1.0), "repair_hours": hours}
        )

    rows, notes = [], ["A utility's figures are means over all its customers. A long rural line fails more often."]
    if indices.saifi:
        factor = indices.saifi / saifi(prior)
        storms = min(factor, 900.0) if indices.major_events else rules.storm_scale
        prior = with_rates(prior, prior.outages_per_year * factor, storms)
        rows.append(_exact("SAIFI", "a year", indices.saifi, saifi(rules), saifi(prior)))
    if target := indices.caidi_minutes:
        low, high = 0.03, 60.0
        within = np.clip(target, caidi(with_repairs(low)), caidi(with_repairs(high)))
        prior = with_repairs(brentq(lambda scale: caidi(with_repairs(scale)) - within, low, high))
        rows.append(_exact("CAIDI", "min", target, caidi(rules), caidi(prior)))
    if not indices.major_events:
        notes.append("Without major events they say nothing of storms, whose rates stay.")
    else:
        notes.append("They are taken to count major events. If they do not, say so, or storms will be underrated.")
    if indices.major_events and not year.own_climate:
        notes.append("With less than half a year of past weather, a usual temperate wind is assumed.")
    return prior, rows, notes


def _exact(what: str, unit: str, seen: float, *foreseen: float) -> Comparison:
    now, fitted = (Interval(value=one, low=one, high=one) for one in foreseen)
    return Comparison(what=what, unit=unit, seen=seen, now=now, fitted=fitted)


def _outages_by_weather(
    rules: Islanding, fitted: Islanding, exposure: Exposure, hour: Array, share: Array, worth: float
) -> list[Comparison]:
    gust, other = exposure.gust_m_s, exposure.code > 0
    name = "The day's top gust" if exposure.daily else "Gusts"
    kinds = {
        f"{name} {f'over {low}' if high == np.inf else f'{low} to {high}'} m/s": (gust >= low) & (gust < high) & ~other
        for low, high in pairwise(_BANDS_M_S)
    }
    kinds |= {"Thunder or freezing rain": other, "Weather not known": np.isnan(gust)}
    kinds = {
        what: inside
        for what, inside in kinds.items()
        if exposure.hours[inside].sum() or inside[exposure.kind[hour]].any()
    }
    kinds = {"All outages": np.ones(len(gust), bool)} | (kinds if len(kinds) > 1 else {})

    def foreseen(one: Islanding, inside: Array) -> Interval:
        mean = float((exposure.rates(one) * exposure.hours)[inside].sum())
        low, _, high = poisson.ppf(LEVELS, max(mean, 1e-12) * worth) / worth
        return Interval(value=mean, low=low, high=high)

    return [
        Comparison(
            what=what,
            unit="",
            hours=exposure.hours[inside].sum(),
            seen=share[inside[exposure.kind[hour]]].sum(),
            now=foreseen(rules, inside),
            fitted=foreseen(fitted, inside),
        )
        for what, inside in kinds.items()
    ]


def _lengths(
    which: str, rules: Islanding, fitted: Islanding, exposure: Exposure, hour: Array, hours: Array, weight: Array
) -> list[Comparison]:
    def foreseen(one: Islanding, level: float) -> Interval:
        wait, median = (each[hour] for each in waits_and_medians(one, exposure))
        repair, spread = sites_own(median, wait > 0, one), sites_spread(median, wait > 0, one).clip(1e-3)

        def length(share: float) -> float:
            def over(log_hours: float) -> float:
                score = np.log(np.maximum(np.exp(log_hours) - wait, 1e-12) / repair) / spread
                return float(np.average(ndtr(score), weights=weight) - share)

            return float(np.exp(brentq(over, -25, 25)))

        # How far a sample's quantile strays, on the normal scale.
        score, count = ndtri(level), weight.sum()
        error = np.sqrt(2 * np.pi * level * (1 - level) * np.exp(score**2) / count)
        low, value, high = (length(float(np.clip(ndtr(score + ndtri(q) * error), 1e-4, 1 - 1e-4))) for q in LEVELS)
        return Interval(value=value, low=low, high=high)

    levels = {"half are over within": 0.5} | ({"nine in ten are over within": 0.9} if len(hours) >= 10 else {})
    return [
        Comparison(
            what=f"{which}: {what}",
            unit="h",
            seen=np.quantile(hours, level, weights=weight, method="inverted_cdf"),
            now=foreseen(rules, level),
            fitted=foreseen(fitted, level),
        )
        for what, level in levels.items()
    ]


def _about_weather(exposure: Exposure) -> list[str]:
    notes, blind = [], exposure.hours[-1] / max(exposure.hours.sum(), 1)
    if blind > 0.01:
        climate = "the mean of the weather given" if exposure.own_climate else "a usual temperate wind"
        notes.append(f"No weather is known for {blind:.0%} of the period, which is taken to have had {climate}.")
    if blind > 0.5:
        notes.append("So storms cannot be told from calm weather, and their rate is mostly a guess.")
    elif not exposure.hours[exposure.gust_m_s >= 20].sum():
        notes.append("The period had no gust of 20 m/s, so it says little about storms.")
    if exposure.daily:
        notes.append("Only each day's highest gust is known. Its hours are assumed to be those of a usual windy day.")
    return notes


def _basis(outages: int, hours: int, indices: Indices) -> str:
    period = f"{hours / rates.HOURS_PER_YEAR:.1f} years" if hours >= 8760 else words.count(round(hours / 24), "day")
    parts = [f"{words.count(outages, 'outage')} in {period}"] if hours else []
    parts += ["the utility's figures"] if indices.saifi or indices.caidi_minutes else []
    return f"Fitted to {' and '.join(parts)}."


def _rounded(low: float, value: float, high: float) -> Interval:
    return Interval(**{name: float(f"{x:.3g}") for name, x in {"value": value, "low": low, "high": high}.items()})
