"""The forecast for a plan made now: from which step it starts, and what stands in for a source that cannot be read."""

import datetime as dt
from collections.abc import Mapping
from dataclasses import replace
from pathlib import Path

import pandas as pd

from engine.assess.plan import Plan
from engine.errors import InputError
from engine.forecast.horizon import Horizon, horizon, instant
from engine.forecast.inputs import Input, obtain
from engine.forecast.report import Report
from engine.forecast.schema import Forecast
from engine.jobs.track import Track, track
from engine.records import Finding
from engine.site.schema import GRID, Site
from engine.site.sources import KINDS, Kind, PriceSource
from engine.store import Store
from engine.store.measured import islanded

_NEAR = dt.timedelta(hours=3)
"""A window or an outage so soon may leave too little time to fill a store again."""
_COLUMNS = {
    "prices": ("price_per_mwh", "buy_per_mwh", "sell_per_mwh", "price_estimated"),
    "load": ("load_kw", "load_kvar", "load_estimated"),
    "weather": ("gust_m_s", "wind_m_s", "ghi_w_m2", "temperature_c", "weather_code", "gust_estimated"),
}


def outlook(
    site: Site,
    store: Store,
    now: dt.datetime,
    *,
    end: dt.datetime | None = None,
    files: Mapping[str, Path] | None = None,
    parent: Plan | None = None,
) -> Forecast:
    """From the next step, or from the one under way if the grid is gone, just back or threatened in it.

    What `parent` knew stands in for a source that gives nothing now.
    """
    from engine.forecast.build import open_sources
    from engine.risk.windows import assess_risk

    zone, minutes = site.settings.timezone, site.settings.step_minutes
    moment, begun = instant(now, zone), horizon(zone, minutes, start=now, end=end)
    faults: dict[Kind, str] = {}
    if parent and parent.forecast.step_minutes == minutes and parent.forecast.end == begun.end:
        sources = _each_source(site, store, begun, moment, parent, faults)
    else:
        parent, reports = None, open_sources(site, begun, moment, files, store.cache)
        sources = {kind: report.source for kind, report in reports.items()}

    def from_start(span: Horizon) -> Forecast:
        try:
            return _assembled(site, span, moment, sources, parent, faults)
        except InputError as error:
            if parent is None:
                raise
            # It does not say which input is at fault. Only the weather and the alerts must stay alive.
            others: dict[Kind, str] = dict.fromkeys(("prices", "load", "sessions"), str(error))
            return _assembled(site, span, moment, sources, parent, others | faults)

    following = begun.start + begun.step
    if begun.start == moment or following >= begun.end or _grid_has_news(site, store, now, following):
        return from_start(begun)
    try:
        under_way = from_start(begun)
        if _sells_before_outage(site, store, now, following + _NEAR):
            return under_way
        near = following + _NEAR if parent and _sells_unaware(site, store, now) else following
        if any(window.start < near for window in assess_risk(site, under_way).windows):
            return under_way
    except InputError:
        pass  # a source may begin with the next step
    return from_start(replace(begun, start=following))


def _grid_has_news(site: Site, store: Store, now: dt.datetime, following: dt.datetime) -> bool:
    if islanded(store.readings(now), now)[0]:
        return True
    for outage in site.outages:
        if outage.what == GRID and (outage.start or now) <= following and (outage.end or following) > now:
            return True
    plans = (store.operating(now, site.settings.name), store.approved(now))
    tracks = (track(store, entry.id) for entry in plans if entry and entry.start <= now < entry.end)
    return any(planned.islanded[planned.step(now)] for planned in tracks)


def _sells_unaware(site: Site, store: Store, now: dt.datetime) -> bool:
    """The plan in force empties a store in this step and knows of no window, so waiting for the next would cost."""
    entry = store.approved(now)
    if entry is None or not entry.start <= now < entry.end:
        return False
    if any(one.end > now and one.start < now + 2 * _NEAR for one in store.load(entry.id).summary.windows):
        return False
    return _empties_a_store(site, track(store, entry.id), now)


def _sells_before_outage(site: Site, store: Store, now: dt.datetime, near: dt.datetime) -> bool:
    """Likewise, where it counts on the grid in an outage that has been announced since."""
    entry = store.approved(now)
    if entry is None or not entry.start <= now < entry.end:
        return False
    planned = track(store, entry.id)
    starts = (one.start for one in site.outages if one.what == GRID and one.start and now < one.start < near)
    return any(not planned.islanded[planned.step(time)] for time in starts) and _empties_a_store(site, planned, now)


def _empties_a_store(site: Site, planned: Track, now: dt.datetime) -> bool:
    step, levels = planned.step(now), (planned.levels_kwh.get(one.name) for one in site.storage)
    return any(kwh is not None and kwh[step + 1] < kwh[step] - 1e-3 for kwh in levels)


def _each_source(
    site: Site, store: Store, span: Horizon, now: pd.Timestamp, parent: Plan, faults: dict[Kind, str]
) -> dict[Kind, Input | None]:
    sources: dict[Kind, Input | None] = {}
    had = {note.kind for note in parent.forecast.sources if note.status != "missing"}
    for kind in KINDS:
        try:
            source = sources[kind] = obtain(kind, site, span, now, None, store.cache)
            if source and source.reading is None and kind in had:
                faults[kind] = f"Nothing came from {source.origin}: {source.failure}."
        except InputError as error:
            faults[kind] = str(error)
    return sources


def _assembled(
    site: Site,
    span: Horizon,
    now: pd.Timestamp,
    sources: Mapping[Kind, Input | None],
    parent: Plan | None,
    faults: Mapping[Kind, str],
) -> Forecast:
    from engine.forecast.build import assemble

    reports = {kind: Report(kind, span, now, None if kind in faults else sources[kind]) for kind in KINDS}
    if parent is None or not faults:
        forecast = assemble(site, reports)
    else:
        # Generated values hold the places of what is borrowed. A source that the site never had must stay absent.
        unread = {"export_prices": PriceSource()} if "prices" in faults else {}
        filler = site.with_settings(sources=site.settings.sources.model_copy(update={"example": "calm", **unread}))
        forecast = _borrowing(assemble(filler, reports), parent, faults)
    return replace(forecast, alerts=forecast.alerts[forecast.alerts["end"] > now].reset_index(drop=True))


def _borrowing(forecast: Forecast, parent: Plan, faults: Mapping[Kind, str]) -> Forecast:
    old, times = parent.forecast, forecast.times
    kinds = {*faults, *(note.kind for note in forecast.sources if note.status == "example")}
    # The step under way may lie just before the parent's first.
    known = old.series.reindex(times, method="nearest")
    series = forecast.series.assign(**{name: known[name] for kind in kinds for name in _COLUMNS.get(kind, ())})
    available = forecast.available_kw
    if "weather" in kinds:
        available = old.available_kw.reindex(times, method="nearest").reindex(columns=available.columns, fill_value=0.0)
    later, later_kw = forecast.later_series, forecast.later_available_kw
    if old.later_series.index.equals(later.index):
        borrowed = [name for kind in kinds for name in _COLUMNS.get(kind, ()) if name in later]
        later = later.assign(**old.later_series[borrowed])
        later_kw = (
            old.later_available_kw.reindex(columns=later_kw.columns, fill_value=0.0) if "weather" in kinds else later_kw
        )
    elif kinds & {"load", "weather"}:
        later = later_kw = pd.DataFrame()  # Generated days must not stay, and the forecast has a cautious stand-in.
    notes = [note for note in forecast.sources if note.kind not in kinds]
    notes += [
        note.model_copy(update={"status": "stale", "detail": faults[note.kind]}) if note.kind in faults else note
        for note in old.sources
        if note.kind in kinds
    ]
    prefixes = ("example_", *(f"{kind.removesuffix('s')}" for kind in kinds))
    findings = [finding for finding in forecast.findings if not finding.code.startswith(prefixes)]
    findings += [
        finding
        for finding in old.findings
        if finding.code.startswith(prefixes) and not finding.code.endswith("_carried")
    ]
    findings += [
        Finding(
            code=f"{kind}_carried",
            severity="warning",
            cause=f"The {kind} cannot be read now. {fault}",
            consequence="What the plan before knew is used, and any change since is missed.",
            action=f"Mend [sources.{kind}] or its file, then plan again.",
        )
        for kind, fault in faults.items()
    ]
    return replace(
        forecast,
        series=series,
        available_kw=available,
        later_series=later,
        later_available_kw=later_kw,
        quarters=old.quarters if kinds & {"load", "weather"} else forecast.quarters,
        gust_members=old.gust_members if "weather" in kinds else forecast.gust_members,
        stays=old.stays if "sessions" in faults else forecast.stays,
        alerts=old.alerts if "alerts" in faults else forecast.alerts,
        spreads=forecast.spreads | old.spreads,
        sources=tuple(notes),
        findings=tuple(findings),
    )
