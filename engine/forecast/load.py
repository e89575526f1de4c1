"""The site's total load for every quarter hour."""

from functools import partial

import numpy as np
import pandas as pd

from engine.errors import refuse
from engine.forecast.example import example_load
from engine.forecast.gaps import Filled, fill, known_quarters
from engine.forecast.history import forecast_load
from engine.forecast.history.days import LEAST_DAYS, RECENT_DAYS, day_and_minute, window
from engine.forecast.horizon import DAY, HOUR, QUARTER
from engine.forecast.inputs import Input
from engine.forecast.load_doubts import doubt_load
from engine.forecast.meter.includes import without_devices
from engine.forecast.readers import Reading
from engine.forecast.readers.rhythms import dead_end, slumps
from engine.forecast.report import Report, age_text
from engine.forecast.resample import to_quarters
from engine.site.schema import Site

# Energy per quarter hour taken for power is off by 4, so the first limit lies below that.
_ODD_SIZE = 3.0
_ABSURD_SIZE = 30.0
_SPIKE = 10.0
_SLUMP = 0.5


def load_series(
    site: Site, report: Report, weather: Reading | None, sessions: Input | None = None
) -> tuple[pd.DataFrame, dict[str, float]]:
    """Also the measured errors of `load` and `reactive`, where they were forecast from history.

    `sessions` is the charger log, by which charging is taken out of readings that include it.
    """
    span, source = report.span, report.source
    nominal_kw, nominal_kvar = sum(bus.load_kw for bus in site.buses), sum(bus.load_kvar for bus in site.buses)
    errors: dict[str, float] = {}
    if source and source.reading:
        if nominal_kw <= 0:
            cause = "The nominal loads add up to nothing, so the readings cannot be spread over the buses"
            raise refuse(cause, "Give each bus its peak load", "buses.csv", "column load_kw")
        load, errors = _from_reading(
            site, source.reading, report, weather, sessions.reading if sessions else None, nominal_kw
        )
    elif source is None and site.settings.sources.example != "off":
        load = example_load(span.quarters, span.timezone, nominal_kw).assign(load_estimated=False)
        report.origin, report.status = "generated", "example"
    else:
        load = pd.DataFrame({"load_kw": float(nominal_kw), "load_estimated": True}, span.quarters)
        cause = f"There are no load readings, so the nominal {_kw(nominal_kw)} kW is taken for every hour."
        report.origin = source.origin if source else "nominal load in buses.csv"
        report.mark("missing", cause)
        action = "Give a meter export with --load, or name one under [sources.load] in site.toml."
        report.add("load_missing", "warning", cause, "Cost, reserves and survival are rough at best.", action)
    if "load_kvar" not in load:
        load["load_kvar"] = load["load_kw"] * nominal_kvar / nominal_kw if nominal_kw else float(nominal_kvar)
    report.uncovered_hours = report.hours(load["load_estimated"].to_numpy())
    return load[["load_kw", "load_kvar", "load_estimated"]], errors


def _from_reading(
    site: Site, reading: Reading, report: Report, weather: Reading | None, log: Reading | None, nominal_kw: float
) -> tuple[pd.DataFrame, dict[str, float]]:
    span, scale = report.span, site.settings.sources.load.scale
    known = known_quarters(reading, span) * scale
    if known["load_kw"].isna().all():
        raise refuse("It holds too few readings to fill a quarter of an hour", "Give a longer file", reading.name)
    if scale != 1:
        report.details.append(f"Multiplied by {scale:g}.")
    known = _without_spikes(known, nominal_kw, report)
    if reading.name != "generated":  # a backtest's example is the load itself
        known = _without_dead_end(known, report)
        known["load_kw"] = without_devices(site, known, reading.step or QUARTER, weather, log, report)
        known["load_kw"] = _without_slumps(known["load_kw"], report)
    _question_size(float(known["load_kw"].abs().quantile(0.99)), nominal_kw, report)
    forecast = partial(forecast_load, temperature_c=_temperatures(weather, known))
    active = fill(known["load_kw"], span, forecast)
    _describe(active, known["load_kw"].dropna(), report)
    if reading.name != "generated":
        doubt_load(active.values, known["load_kw"], nominal_kw, site.settings.longitude, report)
    load = pd.DataFrame({"load_kw": active.values, "load_estimated": active.estimated})
    errors = {"load": active.error}

    if "load_kvar" in known and known["load_kvar"].notna().any():
        reactive = fill(known["load_kvar"], span, forecast_load)
        load["load_kvar"], errors["reactive"] = reactive.values, reactive.error
        if (during := reactive.estimated & ~active.estimated & report.in_plan).any():
            cause = f"{report.origin} has no reactive load for {report.when(during)}, so it is forecast."
            report.mark("estimated", cause)
            report.add("reactive_estimated", "info", cause, "Voltages then are less sure.", "None needed.", during)
    else:
        report.details.append("Reactive load follows the power factor of buses.csv.")
        errors["reactive"] = active.error
    return load, {name: error for name, error in errors.items() if error is not None}


def is_spike(load_kw: pd.Series, nominal_kw: float) -> np.ndarray:
    return (load_kw.abs() > _SPIKE * max(nominal_kw, load_kw.abs().quantile(0.95))).to_numpy()


def _without_spikes(known: pd.DataFrame, nominal_kw: float, report: Report) -> pd.DataFrame:
    """One false reading, of the meter or of a device beside it, would lift the forecast of its hour for weeks."""
    spikes = np.logical_or.reduce([is_spike(known[name], nominal_kw) for name in known])
    if spikes.any():
        most_kw = known[spikes].abs().max().max()
        cause = (
            f"{report.origin} has {spikes.sum() * (QUARTER / HOUR):g} h with up to {_kw(most_kw)} kW, "
            f"first at {report.clock(known.index[spikes][0])}: over {_SPIKE:g} times the nominal and the usual load."
        )
        report.details.append(cause)
        report.add("load_spikes", "warning", cause, "They were left out as faults of the meter.", "Check the meter.")
    return known[~spikes].reindex(known.index)


def _without_dead_end(known: pd.DataFrame, report: Report) -> pd.DataFrame:
    """The reader keeps a plain file's last zeros, which may be a planned shutdown. Before the plan they are not."""
    exporting = known["export_kw"].gt(0).to_numpy() if "export_kw" in known else np.zeros(len(known), bool)
    dead = dead_end(known["load_kw"].to_numpy(), np.full(len(known), QUARTER / HOUR), exporting)
    if not dead.any() or known.index[dead][-1] >= report.span.start:
        return known
    cause = (
        f"{report.origin} ends with next to no load from {report.clock(known.index[dead][0])}, "
        "as in an outage or a fault of the meter."
    )
    report.details.append(cause)
    consequence = "The forecast does not learn from that time."
    report.add("load_slumps", "warning", cause, consequence, "If the site ran as usual then, check the meter.")
    return known[~dead].reindex(known.index)


def _without_slumps(load_kw: pd.Series, report: Report) -> pd.Series:
    """Days of an outage, a closure or a loose clamp would lower the forecast for weeks after they are over."""
    span = report.span
    past = load_kw[load_kw.index < span.start].dropna()
    if past.empty:
        return load_kw
    day = day_and_minute(past.index.append(span.quarters[:1]), span.timezone)[0]
    used = np.isin(day[:-1], window(day[:-1], day[-1]).days)
    low = slumps(past.where(used).to_numpy(), np.full(len(past), QUARTER / HOUR), day[:-1], _SLUMP)
    # One that lasts to the last reading may be the load now, and is left to `doubt_load`.
    low &= ~np.logical_and.accumulate(low[::-1])[::-1]
    if low.any():
        cause = (
            f"{report.origin} is below half its usual base load for {low.sum() * (QUARTER / HOUR):g} h, first at "
            f"{report.clock(past.index[low][0])}, as in an outage, a closure or a fault of the meter."
        )
        report.details.append(cause)
        consequence = "The forecast does not learn from that time."
        report.add("load_slumps", "warning", cause, consequence, "If the site ran as usual then, check the meter.")
    return load_kw.mask(load_kw.index.isin(past.index[low]))


def _unseen_hours(history: pd.Series, timezone: str) -> float:
    minute = day_and_minute(history.index, timezone)[1]
    return 24 - len(np.unique(minute // 60)) if history.index[-1] - history.index[0] > 2 * DAY else 0


def _temperatures(weather: Reading | None, known: pd.DataFrame) -> pd.Series | None:
    if weather is None or weather.typical_year or "temperature_c" not in weather.frame:
        return None
    return to_quarters(weather.frame[["time", "temperature_c"]], weather.durations, known.index)["temperature_c"]


def _describe(filled: Filled, history: pd.Series, report: Report) -> None:
    during, span = filled.estimated & report.in_plan, report.span
    if not during.any():
        return
    age = span.start - history.index[-1]
    cause = f"The load for {report.when(during)} is forecast from the readings in {report.origin}."
    doubt = ""
    if age > RECENT_DAYS * DAY:
        days = day_and_minute(history.index.append(span.quarters[:1]), span.timezone)[0]
        basis = "this season in an earlier year" if window(days[:-1], days[-1]).seasonal else "another season"
        doubt = f" They end {age_text(age)} before the plan, so it rests on {basis}."
        report.mark("stale")
    elif unseen := _unseen_hours(history, span.timezone):
        doubt = f" They never cover {unseen:g} h of the day, for which the mean of the others is taken."
    elif len(history) * QUARTER < LEAST_DAYS * DAY:
        doubt = " They hold less than a week, so working days and weekends cannot be told apart."
    error = (
        "Its error could not be measured."
        if filled.error is None
        else f"Such forecasts were lately off by about {filled.error:.0%}."
    )
    report.mark("estimated", f"{cause}{doubt} {error}")
    report.add(
        "load_estimated",
        "warning" if doubt else "info",
        cause + doubt,
        f"Holidays and special events are not foreseen. {error}",
        "Supply readings of the last few weeks." if doubt else "Try a what-if with more load if the day is unusual.",
        during,
    )


def _question_size(peak_kw: float, nominal_kw: float, report: Report) -> None:
    ratio = peak_kw / nominal_kw
    factor = max(ratio, 1 / ratio) if ratio else np.inf
    if factor > _ODD_SIZE:
        report.add(
            "load_size",
            "critical" if factor > _ABSURD_SIZE else "warning",
            f"The load in {report.origin} peaks near {_kw(peak_kw)} kW, but the nominal load in buses.csv is "
            f"{_kw(nominal_kw)} kW.",
            "Either a unit is wrong (W, MW, or kWh per interval) or buses.csv is. Critical load is scaled with the "
            "readings, so reserves and survival may be far off.",
            "Set sources.load.unit or sources.load.scale, or correct load_kw and critical_kw in buses.csv.",
        )


def _kw(value: float) -> str:
    return f"{value:,.0f}" if abs(value) >= 100 else f"{value:.3g}"
