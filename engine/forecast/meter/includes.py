"""The load in a meter's readings, by `sources.load.includes`, and what is said where that key is unset."""

from collections.abc import Callable
from functools import partial
from typing import get_args

import numpy as np
import pandas as pd

from engine.forecast.history.days import LEAST_DAYS, RECENT_DAYS, WINDOW_DAYS, day_and_minute, window
from engine.forecast.horizon import DAY, HOUR, QUARTER
from engine.forecast.meter import generation, sensors
from engine.forecast.meter.charging import charging_kw, past_stays, shows_arrivals
from engine.forecast.meter.sensors import assumed
from engine.forecast.readers import Reading
from engine.forecast.readers.registers import device
from engine.forecast.report import Report
from engine.site.schema import Site
from engine.site.sources import Metered
from engine.tables.table import quoted

_WORDS = {"pv": "PV", "wind": "wind power", "batteries": "batteries", "generators": "generators", "lots": "charging"}
# The usual capacity factor of a small turbine is lower, and too much wind errs towards too much load.
_WIND_CAPACITY_FACTOR = 0.3
_DENT = 0.15
_TROUGH = 0.7
# Even dull weeks have an hour with this share of a clear sky's peak. Energy per quarter hour, read as power, has 0.25.
_DULLEST_PEAK = 0.35
_OVER_RATING = 1.25
_TWICE = "If it does, they count twice: generation makes the load and its critical part too low, charging too high."


def without_devices(
    site: Site, known: pd.DataFrame, step: pd.Timedelta, weather: Reading | None, log: Reading | None, report: Report
) -> pd.Series:
    """The load for each quarter hour of `known`, which holds the readings in their plain layout."""
    includes = site.settings.sources.load.includes
    present = [kind for kind in get_args(Metered) if getattr(site, kind)]
    if not includes:
        if present and includes is None:
            _question(present, _marks(site, present, known, weather, log) + _columns(present, known, report), report)
        elif _exports(known):
            _doubt_omitted([kind for kind in present if kind != "lots"], ["it shows export"], report)
        return known["load_kw"]
    recent = known[_in_use(known["load_kw"], report)]
    sky = generation.past_weather(weather, pd.DatetimeIndex(recent.index))
    load_kw = recent["load_kw"]
    if set(includes) != {"lots"}:
        load_kw = load_kw - sensors.export_kw(site, recent, report)
    measured: dict[str, pd.Series] = {}
    # PV's share is read off what the others leave, and charging off what all generation leaves.
    for kind in (kind for kind in ("batteries", "generators", "wind", "pv", "lots") if kind in includes):
        estimate = partial(_estimated, kind, site, load_kw, step, sky, log, report)
        given_kw = _given(kind, site, recent, load_kw, estimate, report)
        if given_kw is not None:
            load_kw = load_kw - given_kw if kind == "lots" else load_kw + given_kw
            if f"{kind}_kw" in recent:
                measured[kind] = given_kw
    _doubt_columns(measured, load_kw, report)
    _doubt_sizes(site, recent, list(measured), sky, report)
    if (load_kw < -0.05 * load_kw.abs().max()).mean() > 0.01:
        cause = f"With what it includes taken out, {report.origin} still goes below zero, to {load_kw.min():,.0f} kW."
        action = "Check sources.load.includes, and the devices' sizes."
        assumed(cause, "More is generated behind the meter than is known, so the load is too low.", action, report)
    omitted = [kind for kind in present if kind not in includes]
    if omitted and load_kw.notna().any():
        rest = (
            recent.assign(load_kw=load_kw) if set(includes) == {"lots"} else load_kw.clip(lower=0).to_frame("load_kw")
        )
        marks = _marks(site, omitted, rest, weather, log) + _columns(omitted, recent, report)
        _doubt_omitted(omitted, marks, report)
    return load_kw.clip(lower=0).reindex(known.index)


def _doubt_columns(measured: dict[str, pd.Series], load_kw: pd.Series, report: Report) -> None:
    """A column that was rightly taken out leaves no trace in the load. Batteries and generators do follow the load."""
    minute = day_and_minute(pd.DatetimeIndex(load_kw.index), report.span.timezone)[1]
    for kind in (kind for kind in ("pv", "wind", "lots") if kind in measured):
        # From step to step, since a sunny day as a whole may well need more cooling.
        follows = any(_falls_with(load_kw.diff(), sign * measured[kind].diff(), minute) for sign in (1, -1))
        if follows or (kind == "pv" and _sinks_by_day(load_kw, measured[kind], minute)):
            cause = f"With its column {kind}_kw taken out, {report.origin} still moves in step with that column."
            consequence = "Unless the devices follow the load, the load is wrong in the hours in which they run."
            action = "Check that the column has all the devices behind this meter, no others, and the meter's clock."
            assumed(cause, consequence, action, report)


def _doubt_sizes(site: Site, recent: pd.DataFrame, kinds: list[str], sky: pd.DataFrame, report: Report) -> None:
    """A column in another unit, or of other devices, may leave a load that looks like any other."""
    ratings = {"pv": sum(array.peak_kw for array in site.pv), "wind": sum(turbine.rated_kw for turbine in site.wind)}
    for kind in (kind for kind in kinds if ratings.get(kind)):
        peak_kw = recent[f"{kind}_kw"].abs().quantile(0.995)
        if peak_kw > _OVER_RATING * ratings[kind]:
            against, way = f"{kind}.csv has only {ratings[kind]:,.1f} kW", "high"
        elif kind == "pv" and 0 < peak_kw < _DULLEST_PEAK * (clear_kw := generation.pv_kw(site, sky)[1].max()):
            against, way = f"a clear sky gives {clear_kw:,.1f} kW", "low"
        else:
            continue
        cause = f"The column {kind}_kw of {report.origin} peaks near {peak_kw:,.1f} kW, but {against}."
        action = f"Check that it is in kW and has all the devices behind this meter, and their sizes in {kind}.csv."
        assumed(cause, f"If the column is wrong, the load is too {way} in the hours in which they run.", action, report)


def _sinks_by_day(load_kw: pd.Series, pv_kw: pd.Series, minute: np.ndarray) -> bool:
    """Whether the mean day falls far below its night, which is the only trace that clear weeks leave."""
    usual_kw, own_kw = (kw.groupby(minute // 60).mean() for kw in (load_kw, pv_kw))
    # With two hours on each side, for a column that keeps another clock.
    lit = own_kw.rolling(5, center=True, min_periods=1).max() > 0.1 * own_kw.max()
    return bool(usual_kw[lit].min() < _TROUGH * usual_kw[~lit].min())


def _in_use(load_kw: pd.Series, report: Report) -> np.ndarray:
    """The quarter hours that forecasts and their trials learn from, since the sun of years takes long to work out."""
    span = report.span
    day = day_and_minute(pd.DatetimeIndex(load_kw.index).append(span.quarters[:1]), span.timezone)[0]
    day, today = day[:-1], day[-1]
    read = day[load_kw.notna().to_numpy()]
    chosen = window(read, today)
    recent = day > min(read[-1], today) - WINDOW_DAYS - 2 * RECENT_DAYS
    return (recent | ((day >= chosen.first) & (day <= chosen.last))) & (day >= read[0]) & (day <= read[-1])


def _given(
    kind: str,
    site: Site,
    recent: pd.DataFrame,
    load_kw: pd.Series,
    estimate: Callable[[], pd.Series | None],
    report: Report,
) -> pd.Series | None:
    """What was measured, and an estimate for the rest if too little was."""
    own = sensors.measured_kw(kind, site, recent, report)
    if own is not None and _is_enough(own, load_kw):
        return own
    if own is not None and (kind in ("batteries", "generators") or not getattr(site, kind)):
        cause = f"The column {kind}_kw of {report.origin} often has no usable value, which was taken as idle."
        assumed(cause, "If the devices ran then, the load is wrong.", "Fill it in, with 0 where they rested.", report)
        return own.fillna(0)
    if not getattr(site, kind):
        _left_in(kind, f"the site has no {kind}.csv", f"Describe the {_WORDS[kind]} there", report)
        return None
    estimated = estimate()
    return estimated if own is None else own.fillna(0 if estimated is None else estimated)


def _is_enough(values: pd.Series, load_kw: pd.Series) -> bool:
    """Whether a forecast can do without the readings for which these values are unknown."""
    both = (values.notna() & load_kw.notna()).to_numpy()
    lately = load_kw.index > load_kw.last_valid_index() - RECENT_DAYS * DAY
    return bool(both.sum() >= 0.9 * load_kw.count() or both[lately].sum() * QUARTER >= LEAST_DAYS * DAY)


def _estimated(
    kind: str,
    site: Site,
    load_kw: pd.Series,
    step: pd.Timedelta,
    sky: pd.DataFrame,
    log: Reading | None,
    report: Report,
) -> pd.Series | None:
    """What the devices gave, or for lots what they drew. Readings for which it is NaN are not used."""
    weather_too = f"Give weather that covers the past weeks, or a column {kind}_kw beside the readings."
    if kind == "pv":
        modelled, clear = (_by_step(kw, step) for kw in generation.pv_kw(site, sky))
        unknown = modelled.isna() & load_kw.notna()
        report.details.append("PV was added back to the readings.")
        if unknown.sum() > 0.1 * (clear.gt(0) & load_kw.notna()).sum():
            cause = (
                f"The sunlight is not known for {unknown.sum() * (QUARTER / HOUR):,.0f} h of {report.origin}, so PV "
                "was estimated from the readings, with their sunniest days taken as clear."
            )
            assumed(cause, "After weeks without a clear day, the load by day comes out too high.", weather_too, report)
        return modelled.fillna(generation.pv_from_dent(load_kw, clear, report.span.timezone))
    if kind == "wind":
        modelled = _by_step(generation.wind_kw(site, sky), step)
        report.details.append("Wind power was added back to the readings.")
        if _is_enough(modelled, load_kw):
            return modelled
        cause = (
            f"Past wind is not known, so turbines are taken to have given {_WIND_CAPACITY_FACTOR:.0%} of their rating."
        )
        assumed(cause, "The load is too low after windy weeks, and too high after calm ones.", weather_too, report)
        return modelled.fillna(_WIND_CAPACITY_FACTOR * sum(turbine.rated_kw for turbine in site.wind))
    if kind == "lots":
        return _charging(site, load_kw, log, report)
    _left_in(
        kind, "nothing says how they ran", f"Add a column {kind}_kw to the readings, positive when they give", report
    )
    return None


def _charging(site: Site, load_kw: pd.Series, log: Reading | None, report: Report) -> pd.Series | None:
    stays = past_stays(site, log, pd.DatetimeIndex(load_kw.index))
    action = "Give a charger log of the same weeks, or a column lots_kw beside the readings"
    if stays.empty:
        _left_in("lots", "no stay is known for that time", action, report)
        return None
    drawn_kw, share = charging_kw(load_kw, stays)
    report.details.append(f"Charging was taken out of the readings, which show {share:.0%} of the stays' energy.")
    if share < 0.7:
        cause = f"{report.origin} shows only {share:.0%} of the energy that vehicles are said to have drawn."
        assumed(cause, "The meter may not include them, and then the load is too low.", f"{action}.", report)
    if log is not None and len(log.frame):
        first, last = log.frame["arrival"].min() - DAY, log.frame["departure"].max() + DAY
        logged = drawn_kw.where((drawn_kw.index >= first) & (drawn_kw.index <= last))
        if _is_enough(logged, load_kw):
            return logged
        cause = f"The charger log covers too little of {report.origin}, so some charging stays in the load."
        assumed(cause, "It counts twice.", f"{action}.", report)
    return drawn_kw


def _by_step(kw: pd.Series, step: pd.Timedelta) -> pd.Series:
    """As coarse as the meter, or an hourly reading would gain a ripple."""
    if step <= QUARTER:
        return kw
    return kw.groupby(pd.DatetimeIndex(kw.index).floor(min(step, HOUR))).transform("mean").where(kw.notna())


def _left_in(kind: str, reason: str, action: str, report: Report) -> None:
    cause = f"{report.origin} includes {_WORDS[kind]}, which could not be taken out: {reason}."
    report.mark("estimated", cause)
    consequence = "Their past running counts as load, so the load and its critical part are off in those hours."
    report.add("load_includes_left", "warning", cause, consequence, f"{action}.")


def _exports(known: pd.DataFrame) -> bool:
    """Whether more went out than came in. Beside a true load, export proves nothing."""
    last = known["load_kw"].last_valid_index()
    recent = known.loc[last - RECENT_DAYS * DAY : last]
    export_kw = recent["export_kw"].fillna(0) if "export_kw" in recent else 0
    return bool((recent["load_kw"].le(0) & (recent["load_kw"] < export_kw)).sum() >= 4)


def _doubt_omitted(omitted: list[str], marks: list[str], report: Report) -> None:
    if omitted and marks:
        devices = ", ".join(_WORDS[kind] for kind in omitted)
        report.add(
            "load_includes_doubted",
            "warning",
            f"The site says that {report.origin} does not include its {devices}, but {'; '.join(marks)}.",
            _TWICE,
            "If the meter is that of the whole site, name every kind of device in sources.load.includes.",
        )


def _question(present: list[str], marks: list[str], report: Report) -> None:
    devices = ", ".join(_WORDS[kind] for kind in present)
    cause = f"The site does not say whether the meter of {report.origin} includes its {devices}. It is taken not to."
    listed = ", ".join(f'"{kind}"' for kind in present)
    report.add(
        "load_includes_unset",
        "warning" if marks else "info",
        cause + (f" But it looks like a grid meter: {'; '.join(marks)}." if marks else ""),
        _TWICE,
        f"Set sources.load.includes to [{listed}] for a meter of the whole site, or to [] for the load alone.",
    )


def _marks(
    site: Site, kinds: list[str], known: pd.DataFrame, weather: Reading | None, log: Reading | None
) -> list[str]:
    """What in the last weeks' readings points to devices of these kinds."""
    last = known["load_kw"].last_valid_index()
    recent = known.loc[last - RECENT_DAYS * DAY : last]
    sky = generation.past_weather(weather, pd.DatetimeIndex(recent.index))
    net_kw = recent["load_kw"] - (recent["export_kw"].fillna(0) if "export_kw" in recent else 0)
    marks = ["it shows export"] if (net_kw < 0).sum() >= 4 else []
    minute = day_and_minute(pd.DatetimeIndex(net_kw.index), site.settings.timezone)[1]
    if "pv" in kinds:
        modelled, clear = generation.pv_kw(site, sky)
        sunny, dark = clear > clear.max() / 2, clear.eq(0)
        # Against the night, or against the hours on both sides of it, since many sites use more by day.
        flanks = (clear > 0) & (clear < clear.max() / 4)
        forenoon = minute < np.median(minute[sunny.to_numpy()]) if sunny.any() else flanks
        level = np.fmax(
            net_kw[dark].mean(), np.fmin(net_kw[flanks & forenoon].mean(), net_kw[flanks & ~forenoon].mean())
        )
        if level - net_kw[sunny].mean() > max(_DENT * clear[sunny].mean(), 0.03 * level):
            marks.append("it dips when the sun is high")
        elif _falls_with(net_kw, modelled.where(sunny), minute):
            marks.append("it is lower on sunny days")
    if "wind" in kinds:
        marks += ["it falls when the wind rises"] * _falls_with(net_kw, generation.wind_kw(site, sky), minute)
    if "lots" in kinds and len(stays := past_stays(site, log, pd.DatetimeIndex(net_kw.index))):
        marks += ["it steps up when vehicles arrive"] * bool(shows_arrivals(net_kw, stays))
    return marks


def _columns(kinds: list[str], known: pd.DataFrame, report: Report) -> list[str]:
    unread = report.source.reading.beside if report.source and report.source.reading else ()
    titles = [f"{kind}_kw" for kind in kinds if f"{kind}_kw" in known]
    titles += [quoted(title) for title in unread if device(title) in kinds]
    return [f"it has a column {title}" for title in titles[:3]]


def _falls_with(net_kw: pd.Series, given_kw: pd.Series, minute: np.ndarray) -> bool:
    """Whether, at the same time of day, the readings fall by at least half of what the devices give."""
    both = pd.DataFrame({"net": net_kw, "given": given_kw}).where(net_kw.notna() & given_kw.notna())
    both = (both - both.groupby(minute).transform("mean")).dropna()
    if len(both) < 100 or not (both.std() > 1e-9).all():
        return False
    return bool(both["net"].corr(both["given"]) < -0.4 and both["net"].cov(both["given"]) < -0.5 * both["given"].var())
