"""From a site and its sources to a Forecast."""

import datetime as dt
from collections.abc import Callable, Mapping
from pathlib import Path

import pandas as pd

from engine.errors import InputError, Problem, refuse
from engine.forecast.ensemble import gust_members
from engine.forecast.feeds.services import addresses
from engine.forecast.health import source_health
from engine.forecast.horizon import DAY, Horizon, grid, horizon, instant
from engine.forecast.inputs import obtain
from engine.forecast.load import load_series
from engine.forecast.meter.imports import past_imports
from engine.forecast.prices import expected_usage, own_prices, price_series
from engine.forecast.production import production_problems
from engine.forecast.report import Report
from engine.forecast.resample import to_steps
from engine.forecast.schema import ALERT_COLUMNS, Forecast
from engine.forecast.sessions import all_stays
from engine.forecast.weather import weather_series
from engine.records import Finding
from engine.site.doubts import about_columns
from engine.site.schema import Site
from engine.site.sources import KINDS, Kind

__all__ = ["check_sources", "make_forecast", "source_health"]

Files = Mapping[str, Path | str | None]


def make_forecast(
    site: Site,
    date: dt.date | str | None = None,
    *,
    start: dt.datetime | None = None,
    end: dt.datetime | None = None,
    now: dt.datetime | None = None,
    files: Files | None = None,
    cache: Path | None = None,
) -> Forecast:
    """The forecast for the local day `date`, or else from `start` (default: the next step) to the end of tomorrow.

    `files` replace the site's sources, by kind. `cache` is the folder for the last good replies of feeds.
    """
    settings = site.settings
    moment = instant(now, settings.timezone)
    span = horizon(settings.timezone, settings.step_minutes, date, start=start, end=end, now=moment)
    return assemble(site, open_sources(site, span, moment, files, cache))


def assemble(site: Site, reports: Mapping[Kind, Report]) -> Forecast:
    """The forecast that these sources give, one of each kind. Their reports are written to."""
    settings, span, sky = site.settings, reports["weather"].span, reports["weather"].source

    load, spreads = load_series(site, reports["load"], sky.reading if sky else None, reports["sessions"].source)
    weather, available_kw = weather_series(site, reports["weather"])
    members = gust_members(site, reports["weather"])
    stays = all_stays(site, reports["sessions"])
    alerts = _alerts(reports["alerts"])
    later, later_kw = _later_days(site, reports)
    ahead = pd.DataFrame(
        {
            "load_kw": pd.concat([load["load_kw"], later["load_kw"]]),
            "renewable_kw": pd.concat([available_kw, later_kw]).sum(axis=1),
        }
    )
    usage = expected_usage(ahead["load_kw"], available_kw, stays)
    prices, price_error = price_series(site, reports["prices"], usage)
    past = past_imports(site, reports["load"], sky.reading if sky else None)

    if price_error is not None:
        # Estimated hours get this spread times the factor, which makes it the error that was measured.
        spreads["price"] = price_error / settings.uncertainty.estimated_factor
    optional = {"sessions": bool(site.lots), "alerts": False}
    used = [report for report in reports.values() if report.source or optional.get(report.kind, True)]
    return Forecast(
        series=to_steps(pd.concat([prices, load, weather], axis=1), span),
        steps=span.steps,
        step_minutes=span.step_minutes,
        available_kw=to_steps(available_kw, span) if site.renewables else pd.DataFrame(index=span.times),
        stays=stays,
        alerts=alerts,
        spreads={name: min(error, 1.0) for name, error in spreads.items()},
        sources=tuple(report.note() for report in used),
        findings=(*_example_findings(used), *(one for report in used for one in report.findings), *about_columns(site)),
        later_series=to_steps(later, span.later),
        later_available_kw=to_steps(later_kw, span.later) if site.renewables else pd.DataFrame(index=span.later.times),
        quarters=pd.concat([past, ahead]).astype(float),
        gust_members=members,
    )


def _later_days(site: Site, reports: Mapping[Kind, Report]) -> tuple[pd.DataFrame, pd.DataFrame]:
    """Load and weather as far as outages are followed. Their flags say what is estimated, so no report is kept."""
    span, sky = reports["weather"].span.later, reports["weather"].source
    of_load, of_weather = (Report(kind, span, span.start, reports[kind].source) for kind in ("load", "weather"))
    load = load_series(site, of_load, sky.reading if sky else None, reports["sessions"].source)[0]
    weather, available_kw = weather_series(site, of_weather)
    return pd.concat([load, weather], axis=1), available_kw


def check_sources(
    site: Site,
    date: dt.date | str | None = None,
    *,
    now: dt.datetime | None = None,
    files: Files | None = None,
    cache: Path | None = None,
    fetch: bool = False,
) -> list[Problem]:
    """All that would stop or ruin the forecast for `date`, or this morning's. Feeds are called only if `fetch`."""
    settings, given = site.settings, _given(files)
    moment = instant(now, settings.timezone)
    span = horizon(settings.timezone, settings.step_minutes, date, now=moment)
    builders: dict[Kind, Callable[[Report], object]] = {
        "prices": lambda report: price_series(site, report),
        "load": lambda report: load_series(site, report, None),
        "sessions": lambda report: all_stays(site, report),
    }
    problems: list[Problem] = []
    for kind in KINDS:
        source = settings.sources.of(kind)
        try:
            if source.is_set and not (source.file or kind in given or fetch):
                addresses(kind, settings, span)
                continue
            if kind == "prices" and settings.tariff.sets_prices and not (source.is_set or kind in given):
                own_prices(settings, grid(span.start, span.start + 366 * DAY))
            report = Report(kind, span, moment, obtain(kind, site, span, moment, given.get(kind), cache))
            if report.source and report.source.failure:
                cause = f"Nothing came from {report.origin}: {report.source.failure}"
                raise refuse(cause, "Check the connection and this source", "site.toml", f"sources.{kind}")
            if kind in builders:
                builders[kind](report)
            problems += [Problem(f.cause, f.action, report.origin) for f in report.findings if f.severity == "critical"]
        except InputError as error:
            problems += error.problems
    return problems + production_problems(site, span.quarters)


def _given(files: Files | None) -> dict[str, Path]:
    given = {kind: Path(path) for kind, path in (files or {}).items() if path is not None}
    if unknown := sorted(set(given) - set(KINDS)):
        raise refuse(f"{unknown[0]!r} is not a kind of input", f"Use one of {', '.join(KINDS)}")
    return given


def open_sources(
    site: Site, span: Horizon, now: pd.Timestamp, files: Files | None, cache: Path | None
) -> dict[Kind, Report]:
    given = _given(files)
    reports: dict[Kind, Report] = {}
    problems: list[Problem] = []
    for kind in KINDS:
        try:
            reports[kind] = Report(kind, span, now, obtain(kind, site, span, now, given.get(kind), cache))
        except InputError as error:
            problems += error.problems
    if problems:
        raise InputError(*problems)
    return reports


def _alerts(report: Report) -> pd.DataFrame:
    span, source = report.span, report.source
    alerts = (source.reading.frame if source and source.reading else pd.DataFrame()).reindex(columns=ALERT_COLUMNS)
    # An alert with no start is in force, and one with no end stays so.
    for column, default in (("start", span.start), ("end", span.far_end)):
        alerts[column] = pd.to_datetime(alerts[column], utc=True).dt.as_unit("us").fillna(default)
    alerts = alerts[(alerts["end"] > span.start) & (alerts["start"] < span.later.far_end)]
    if source and source.reading:
        report.details.append(f"Alerts that threaten the grid here in these hours: {len(alerts)}.")
    return alerts.astype({"event": "str", "severity": "str"}).reset_index(drop=True)


def _example_findings(reports: list[Report]) -> list[Finding]:
    kinds = [report.kind for report in reports if report.status == "example"]
    if not kinds:
        return []
    return [
        Finding(
            code="example_data",
            severity="info",
            cause=f"These inputs are generated examples: {', '.join(kinds)}.",
            consequence="The plan does not describe a real day.",
            action="Name your own files or feeds under [sources] in site.toml.",
        )
    ]
