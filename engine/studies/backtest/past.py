"""What really happened on each day, and what could be known of it beforehand."""

import datetime as dt
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from engine.arrays import Array
from engine.bill.calendar import Month
from engine.errors import refuse
from engine.forecast.build import Files, assemble, open_sources
from engine.forecast.example import example_load, example_prices
from engine.forecast.history.days import LEAST_DAYS, WINDOW_DAYS
from engine.forecast.horizon import DAY, QUARTER, Horizon, grid, horizon, midnight
from engine.forecast.inputs import Input
from engine.forecast.readers import Reading
from engine.forecast.report import Report
from engine.forecast.schema import Forecast
from engine.site.schema import Site
from engine.site.sources import KINDS, Kind
from engine.site.state import State
from engine.studies.backtest.weeks import PUBLISHED, Week

FROM_HISTORY: tuple[Kind, ...] = ("prices", "load")
# Shorter gaps in a day's record are filled and reported. With a longer one there is nothing to score against.
MOST_MISSING_HOURS = 6


@dataclass(frozen=True)
class Stretch:
    """Days in a row as they really came, through which a policy carries its state."""

    dates: Week
    days: tuple[Forecast, ...]
    actual: Forecast
    """All its days as one."""
    notes: tuple[str, ...] = ()


@dataclass(frozen=True)
class Past:
    """The sources, read once. It needs no files, so another machine can work from it."""

    site: Site
    inputs: dict[Kind, Input | None]
    seed: int
    notes: tuple[str, ...]
    published: dt.time
    """When the market publishes tomorrow's prices."""

    @staticmethod
    def read(site: Site, files: Files | None, weeks: list[Week], seed: int, published: dt.time = PUBLISHED) -> "Past":
        site, notes = _without_feeds(site, files or {})
        span = _span(site, weeks[0][0], weeks[-1][-1])
        reports = open_sources(site, span, span.start, files, None)
        inputs = {kind: report.source and replace(report.source, stale=False) for kind, report in reports.items()}
        inputs |= {kind: made for kind, made in _generated(site, span).items() if inputs[kind] is None}
        if site.settings.sources.example != "off":
            own_prices = {"prices"} if site.settings.tariff.sets_prices else set()
            made = [kind for kind in (*FROM_HISTORY, "weather") if not reports[kind].source and kind not in own_prices]
            if made:
                notes.append(f"These inputs are generated examples, so this proves nothing: {', '.join(made)}.")
        return Past(site, inputs, seed, tuple(notes), published)

    def stretch(self, dates: Week) -> Stretch:
        days = tuple(self._forecast(_span(self.site, date, date), self.inputs) for date in dates)
        notes = [note for actual, date in zip(days, dates, strict=True) for note in self._judge(actual, date)]
        start = days[0].start
        for kind in FROM_HISTORY:
            if not (reading := self._reading(kind)):
                continue
            if reading.durations[_over(reading, start)].sum() < DAY - QUARTER * 4:
                cause = f"It has less than a day of {kind} before {dates[0]}, so no forecast can be made for that day"
                raise refuse(cause, "Start later", reading.name)
            if start - reading.frame["time"].iloc[0] < LEAST_DAYS * DAY:
                notes.append(f"Some forecasts of {kind} rest on less than a week of history.")
        return Stretch(dates, days, self._forecast(_span(self.site, dates[0], dates[-1]), self.inputs), tuple(notes))

    def expected(self, span: Horizon, weather: pd.DataFrame, prices_until: pd.Timestamp) -> Forecast:
        """From the load so far, the prices that are published, and this forecast of the weather."""
        known: dict[Kind, Input | None] = {
            "load": self._until("load", span.start),
            "prices": self._until("prices", prices_until),
        }
        frame = weather.reset_index()
        durations = pd.Series(span.step, frame.index)
        # Load forecasts learn from the observations so far.
        if (seen := self._reading("weather")) and not seen.typical_year:
            over = _over(seen, span.start)
            frame = pd.concat([seen.frame[over], frame], ignore_index=True)
            durations = pd.concat([seen.durations[over], durations], ignore_index=True)
        return self._forecast(span, self.inputs | known | {"weather": _made("weather", frame, durations)})

    def _forecast(self, span: Horizon, inputs: dict[Kind, Input | None]) -> Forecast:
        made = assemble(self.site, {kind: Report(kind, span, span.start, inputs[kind]) for kind in KINDS})
        # Each policy sets its own peaks, and those on the real meter are none of them.
        return replace(made, quarters=made.quarters.loc[span.start :])

    def _reading(self, kind: Kind) -> Reading | None:
        source = self.inputs[kind]
        return source.reading if source else None

    def _until(self, kind: Kind, time: pd.Timestamp) -> Input | None:
        """A tariff has no source, and is known."""
        source, reading = self.inputs[kind], self._reading(kind)
        if source is None or reading is None:
            return None
        over = _over(reading, time)
        return replace(source, reading=replace(reading, frame=reading.frame[over], durations=reading.durations[over]))

    def _judge(self, actual: Forecast, date: dt.date) -> list[str]:
        """What a reader must know about the day's record."""
        notes = []
        for note in actual.sources:
            reading = self._reading(note.kind)
            if reading and note.kind != "sessions" and note.uncovered_hours > MOST_MISSING_HOURS:
                cause = f"It lacks {note.uncovered_hours:g} h of {date}, so that day cannot be scored"
                raise refuse(cause, "Leave the day out, or give a file that covers it", reading.name)
        notes += [
            f"{finding.cause} {finding.consequence}"
            for finding in actual.findings
            if finding.code != "example_data" and (finding.severity != "info" or finding.code.endswith("_estimated"))
        ]
        return notes


def first_state(site: Site) -> State:
    """That of the site's tables, in a month with no peaks yet."""
    return State(month_peak_kw=0, period_peaks_kw=dict.fromkeys(site.settings.tariff.demand_periods, 0))


def month_days(site: Site, date: dt.date) -> int:
    """The length of the billing month."""
    return len(Month.at(site.settings, midnight(date, site.settings.timezone)).dates)


def _over(reading: Reading, time: pd.Timestamp) -> Array:
    return np.asarray(reading.frame["time"] + reading.durations <= time)


def _span(site: Site, first: dt.date, last: dt.date) -> Horizon:
    zone, minutes = site.settings.timezone, site.settings.step_minutes
    return replace(horizon(zone, minutes, first), end=horizon(zone, minutes, last).end)


def _without_feeds(site: Site, files: Files) -> tuple[Site, list[str]]:
    """A feed tells of today, so none is called."""
    sources, notes = site.settings.sources, []
    for kind in KINDS:
        source = sources.of(kind)
        if source.is_set and not source.file and not files.get(kind):
            if kind in (*FROM_HISTORY, "weather"):
                cause = f"The site takes its {kind} from a feed, and a backtest needs a record of the past"
                raise refuse(cause, f"Give a file with --{kind}")
            sources = sources.model_copy(update={kind: type(source)()})
            notes.append(f"The feed of {kind} has no record of the past, and is left out.")
    return site.with_settings(sources=sources), notes


def _generated(site: Site, span: Horizon) -> dict[Kind, Input]:
    """The example's prices and load as files with a past, so that they too have to be forecast."""
    settings = site.settings
    if settings.sources.example == "off":
        return {}
    first = midnight(span.start.tz_convert(span.timezone).date() - dt.timedelta(days=WINDOW_DAYS), span.timezone)
    quarters = grid(first, span.far_end + DAY)
    # What is generated is already in the site's own size and money.
    nominal_kw = sum(bus.load_kw for bus in site.buses) / settings.sources.load.scale
    frames: dict[Kind, pd.DataFrame] = {"load": example_load(quarters, span.timezone, nominal_kw)}
    if not settings.tariff.sets_prices:
        frames["prices"] = example_prices(quarters, span.timezone)
    durations = pd.Series(QUARTER, range(len(quarters)))
    return {kind: _made(kind, frame.reset_index(), durations, settings.currency) for kind, frame in frames.items()}


def _made(kind: Kind, frame: pd.DataFrame, durations: pd.Series, currency: str = "") -> Input:
    reading = Reading(kind, "generated", "plain", frame, currency=currency.upper() or None, durations=durations)
    return Input(reading.name, reading, None)
