"""Each source's age and health, without reading or fetching it."""

import datetime as dt
from pathlib import Path

import pandas as pd

from engine.forecast.feeds.cache import FeedCache
from engine.forecast.feeds.services import ATTRIBUTIONS, service_name
from engine.forecast.horizon import instant
from engine.forecast.inputs import is_stale, modified, source_path
from engine.forecast.report import Status, age_text
from engine.forecast.schema import SourceNote
from engine.site.schema import Site
from engine.site.sources import KINDS, Kind


def source_health(site: Site, *, now: dt.datetime | None = None, cache: Path | None = None) -> tuple[SourceNote, ...]:
    """A note for prices, load and weather, and for sessions and alerts if they have a source.

    It goes by file dates and the feeds' cache. What a source covered is in the notes of a plan's forecast.
    """
    moment, sources = instant(now, site.settings.timezone), site.settings.sources
    return tuple(
        _health(kind, site, moment, cache) if sources.of(kind).is_set else _without_source(kind, site)
        for kind in KINDS
        if sources.of(kind).is_set or kind in ("prices", "load", "weather")
    )


def _without_source(kind: Kind, site: Site) -> SourceNote:
    if kind == "prices" and site.settings.tariff.sets_prices:
        return SourceNote(kind=kind, origin=site.settings.tariff.origin, status="ok")
    if site.settings.sources.example != "off":
        return SourceNote(kind=kind, origin="generated", status="example")
    return SourceNote(kind=kind, origin="none", status="missing", detail="No source is named in site.toml.")


def _health(kind: Kind, site: Site, now: pd.Timestamp, cache: Path | None) -> SourceNote:
    source, failure = site.settings.sources.of(kind), ""
    if path := source_path(site, source):
        origin, absent = path.name, "The file is not there."
        try:
            as_of = modified(path) if path.is_file() else None
        except OSError:
            as_of = None
    else:
        kept = FeedCache(cache, kind, site.settings) if cache else None
        replies, failure = (kept.replies(), kept.failure()) if kept else ([], "")
        origin, absent, as_of = service_name(source), "No good reply yet.", replies[0].fetched if replies else None
    status: Status = "missing" if as_of is None else "stale" if failure or is_stale(kind, source, now - as_of) else "ok"
    detail = absent if as_of is None else f"{age_text(now - as_of)} old."
    return SourceNote(
        kind=kind,
        origin=origin,
        status=status,
        as_of=None if as_of is None else as_of.to_pydatetime(),
        detail=detail + (f" The latest fetch failed: {failure}." if failure else ""),
        attribution=ATTRIBUTIONS.get(source.feed, ""),
    )
