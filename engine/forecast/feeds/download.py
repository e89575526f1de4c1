"""A feed's fresh reply if it is good, else the last one that was."""

import json
import re
from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path
from urllib.parse import urlsplit

import pandas as pd

from engine.errors import InputError
from engine.forecast.feeds.cache import FeedCache
from engine.forecast.feeds.fetch import FeedError, fetch
from engine.forecast.feeds.secrets import redact
from engine.forecast.feeds.services import addresses
from engine.forecast.horizon import Horizon
from engine.forecast.readers import Reading
from engine.forecast.readers.weather import member_columns
from engine.site.settings import Settings
from engine.site.sources import Kind, Sources

_CLOCK_SKEW = pd.Timedelta(minutes=5)
_SERIES_A_PAGE, _MOST_PAGES = 100, 10


@dataclass(frozen=True)
class Download:
    reading: Reading | None
    fetched: pd.Timestamp | None
    failure: str = ""


def download(
    kind: Kind,
    settings: Settings,
    span: Horizon,
    now: pd.Timestamp,
    cache_folder: Path | None,
    read: Callable[[bytes], Reading],
) -> Download:
    """`read` raises InputError for a reply that is of no use, such as an error sent with status 200."""
    urls = addresses(kind, settings, span, now)
    cache = FeedCache(cache_folder, kind, settings) if cache_folder else None
    try:
        paged = settings.sources.of(kind).feed == "entsoe"
        body = _fetch_pages(urls[0], settings.sources) if paged else _fetch_parts(urls, settings.sources)
        if kind == "weather" and settings.sources.weather.feed == "nws" and "/gridpoints/" not in urls[0]:
            body = _fetch_parts([_gridpoint_address(body, urls[0])], settings.sources)
        reading = read(body)
    except FeedError as error:
        failure = str(error)
    except InputError as error:
        problem = error.problems[0]
        failure = redact(f"the reply was refused: {problem.cause.rstrip('.')}. {problem.remedy}".rstrip(". "))[:500]
    else:
        if cache:
            cache.keep(body, span.start, now)
        return Download(reading, now)

    if cache:
        cache.note_failure(failure)
        # A reply that a wrong clock dated in the future would pass for fresh.
        for reply in (reply for reply in cache.replies() if reply.fetched <= now + _CLOCK_SKEW):
            try:
                return Download(read(reply.path.read_bytes()), reply.fetched, failure)
            except (InputError, OSError):
                continue
    return Download(None, None, failure)


def download_ensemble(url: str, sources: Sources, read: Callable[[bytes], Reading]) -> Download:
    """No old reply stands in, since it could average a new storm away."""
    try:
        reading = read(_fetch_parts([url], sources.model_copy(update={"retries": 0})))
    except FeedError as error:
        return Download(None, None, str(error))
    except InputError:
        return Download(None, None, "the reply was refused")
    return Download(reading, None) if member_columns(reading.frame) else Download(None, None, "it has no members")


def _gridpoint_address(point: bytes, asked: str) -> str:
    """The NWS says which cell of its grid holds a place. Only the path is taken, so no reply picks the host."""
    try:
        about = json.loads(point)
        path = urlsplit(about.get("properties", about)["forecastGridData"]).path
    except (AttributeError, KeyError, RecursionError, TypeError, ValueError):
        path = ""
    if not (isinstance(path, str) and (cell := re.search(r"/gridpoints/\w+/\d+,\d+$", path))):
        raise FeedError("the service has no forecast for this place")
    return asked.rsplit("/", 2)[0] + cell[0]


def _fetch_pages(url: str, sources: Sources) -> bytes:
    """ENTSO-E sends a hundred series at a time. Those of later pages are put into the first page's document."""
    body = page = _fetch_parts([url], sources)
    for number in range(1, _MOST_PAGES + 1):
        if page.count(b"</TimeSeries>") < _SERIES_A_PAGE:
            return body
        page = _fetch_parts([f"{url}&offset={number * _SERIES_A_PAGE}"], sources)
        if b"</TimeSeries>" in page:
            more = page[page.find(b"<TimeSeries") : page.rfind(b"</TimeSeries>")]
            head, closing, tail = body.rpartition(b"</TimeSeries>")
            body = head + closing + more + closing + tail
    raise FeedError(f"the reply has more than {_MOST_PAGES} pages")


def _fetch_parts(urls: list[str], sources: Sources) -> bytes:
    agent = f"Daybreak ({sources.contact})" if sources.contact else "Daybreak"
    parts = []
    for url in urls:
        try:
            parts.append(fetch(url, user_agent=agent, timeout_seconds=sources.timeout_seconds, retries=sources.retries))
        except FeedError as error:
            # Among daily files, one that is not published yet is normal.
            if error.status != 404 or (url == urls[-1] and not parts):
                raise
    if len(parts) == 1:
        return parts[0]
    tables = [part.splitlines() for part in parts]
    if any(not lines or lines[0] != tables[0][0] for lines in tables):
        raise FeedError("the daily files do not have the same columns")
    return b"\n".join([tables[0][0], *(line for lines in tables for line in lines[1:])])
