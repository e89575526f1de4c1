"""What speaks against the load that a plan rests on, whichever reader or estimate went wrong on the way."""

from collections.abc import Iterator

import numpy as np
import pandas as pd

from engine.forecast.history.days import day_and_minute, window
from engine.forecast.horizon import HOUR, QUARTER
from engine.forecast.report import Report

_NOTHING = 0.02
_FAR = 1.5
_LEAST_DAYS = 3
# A quiet day may stay well below the nominal load, which is a peak.
_OF_NOMINAL = (0.1, 3.0)


def doubt_load(load_kw: pd.Series, known_kw: pd.Series, nominal_kw: float, longitude: float, report: Report) -> None:
    """`load_kw` covers the horizon, and `known_kw` holds the readings that it came from."""
    history = known_kw[known_kw.index < report.span.start].dropna()
    doubts = [*_of_shape(load_kw, history, longitude, report), *_of_level(load_kw, history, report)]
    peak_kw, (least, most) = load_kw.max(), _OF_NOMINAL
    is_said = any(finding.code == "load_size" for finding in report.findings)
    if not (is_said or least * nominal_kw <= peak_kw <= most * nominal_kw):
        doubts.append(f"It peaks at {peak_kw:,.1f} kW, but the nominal load is {nominal_kw:,.1f} kW.")
    if doubts:
        cause = f"The load from {report.origin} may be wrong. {' '.join(doubts)}"
        report.details.append(cause)
        consequence = "It was used all the same. If it is wrong, so are cost, reserves and survival."
        action = "Compare it with what the site draws, and check the file with `daybreak inspect load`."
        report.add("load_doubted", "warning", cause, consequence, action)


def _of_shape(load_kw: pd.Series, history: pd.Series, longitude: float, report: Report) -> Iterator[str]:
    times, kw, zone = pd.DatetimeIndex(load_kw.index), load_kw.to_numpy(), report.span.timezone
    idle = kw <= _NOTHING * np.quantile(kw, 0.9)
    # The latest readings may lift a forecast a little above hours that are always zero.
    if len(lately := history.iloc[-14 * 96 :]) >= _LEAST_DAYS * 96:
        rests = lately.le(0).groupby(day_and_minute(lately.index, zone)[1]).mean()
        always = np.isin(day_and_minute(times, zone)[1], rests.index[rests > 0.9])
        idle |= always & (kw < kw.mean() / 4)
    if report.hours(idle) >= 1:
        yield (
            f"It is next to nothing, or negative, for {report.when(idle & report.in_plan)}, as when a register is "
            "missing or generation hides the load."
        )
    solar_hour = times.tz_convert("UTC").hour.to_numpy() + times.minute.to_numpy() / 60 + longitude / 15
    sun = -np.cos(solar_hour * np.pi / 12)
    is_dark = kw.max() > 0 and np.ptp(kw) > 0 and np.median(kw[sun < -0.3]) < 0.07 * kw.max()
    if is_dark and np.corrcoef(kw, sun.clip(0))[0, 1] > 0.9:
        yield "It rises and falls with the sun, as generation does."


def _of_level(load_kw: pd.Series, history: pd.Series, report: Report) -> Iterator[str]:
    """Against quantiles, which a few false readings cannot move as they move the forecast."""
    if history.empty:
        return
    zone = report.span.timezone
    (day, minute), (days, minutes) = day_and_minute(history.index, zone), day_and_minute(load_kw.index, zone)
    chosen = window(day, int(days[0]))
    used = (day >= chosen.first) & (day <= chosen.last)
    history, day, minute = history[used], day[used], minute[used]
    if len(history) * (QUARTER / HOUR) < _LEAST_DAYS * 24:
        return
    kw, by_hour, noise_kw = load_kw.to_numpy(), history.groupby(minute // 60), 0.1 * history.abs().mean()
    low, high = (by_hour.quantile(share).reindex(minutes // 60).to_numpy() for share in (0.1, 0.9))
    means = history.groupby(day).mean()
    older = means.iloc[: len(means) // 2]
    for word, far in (("above", kw > _FAR * high.clip(0) + noise_kw), ("below", kw < low / _FAR - noise_kw)):
        if report.hours(far := far & report.in_plan & (low >= 0)) >= 1:
            yield (
                f"It is far {word} the readings of the same hours for {report.when(far)}: {kw[far].mean():,.1f} kW, "
                f"where they are mostly {low[far].mean():,.1f} to {high[far].mean():,.1f} kW."
            )
    # The forecast follows a lost phase or a changed unit within days, and so do the quantiles of all readings.
    if len(older) >= 2 * _LEAST_DAYS:
        least, most = older.quantile([0.1, 0.9])
        if least > 0 and not least / _FAR <= kw.mean() <= most * _FAR:
            yield f"Its mean is {kw.mean():,.1f} kW, but days of earlier weeks had {least:,.1f} to {most:,.1f} kW."
