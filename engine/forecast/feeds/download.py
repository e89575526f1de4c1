"""A feed's fresh reply if it is good, else the last one that was."""

from collections.abc import Callable
from dataclasses import dataclass
from pathlib import Path

import pandas as pd

from engine.errors import InputError
from engine.forecast.feeds.cache import FeedCache
from engine.forecast.feeds.fetch import FeedError, fetch
from engine.forecast.feeds.secrets import redact
from engine.forecast.feeds.services import addresses
from engine.forecast.horizon import Horizon
from engine.forecast.readers import Reading
from engine.site.settings import Settings
from engine.site.sources import Kind, Sources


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
    urls = addresses(kind, settings, span)
    cache = FeedCache(cache_folder, kind, settings) if cache_folder else None
    try:
        body = _fetch_parts(urls, settings.sources)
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
        for reply in cache.replies():
            try:
                return Download(read(reply.path.read_bytes()), reply.fetched, failure)
            except (InputError, OSError):
                continue
    return Download(None, None, failure)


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
