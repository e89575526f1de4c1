"""From a source in site.toml, or a file given in its place, to what was read and how old it is."""

import hashlib
import threading
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

import pandas as pd

from engine.errors import InputError, refuse
from engine.forecast.feeds.services import ATTRIBUTIONS, ensemble_address, service_name
from engine.forecast.history.days import LEAST_DAYS
from engine.forecast.horizon import DAY, HOUR, Horizon
from engine.forecast.readers import Place, Reading, read_data
from engine.forecast.readers.load import NET_OF_GENERATION
from engine.forecast.readers.load_columns import IS_GROSS
from engine.forecast.readers.questions import with_command
from engine.site.schema import Site
from engine.site.sources import Kind, Source
from engine.tables import read_bytes
from engine.tables.questions import Question

# Typical-year weather is read into one fixed year without a leap day, and mapped from there.
TYPICAL_YEAR = 2021
NEAR = 7 * DAY
_READER_OPTIONS = ("select", "column", "timezone", "unit", "date_order", "decimal", "stamps")
_STALE_HOURS: dict[Kind, float] = {"weather": 24, "alerts": 24}
_REMEMBERED = 7
_readings: dict[tuple, Reading] = {}
_readings_lock = threading.Lock()


@dataclass(frozen=True)
class Input:
    origin: str
    reading: Reading | None
    """None if a feed failed and no earlier reply is of use."""
    as_of: pd.Timestamp | None
    failure: str = ""
    """Why the feed gave nothing new."""
    stale: bool = False
    attribution: str = ""
    ensemble: Reading | None = None
    """Fetched beside the weather."""
    ensemble_failure: str = ""
    is_feed: bool = False


def obtain(
    kind: Kind, site: Site, span: Horizon, now: pd.Timestamp, given: Path | None, cache: Path | None, near: bool = True
) -> Input | None:
    """None if there is no source of this kind. If `near`, a file of another time is refused."""
    source = site.settings.sources.of(kind)
    path = Path(given) if given else source_path(site, source)
    if not (path or source.is_set):
        return None
    found = _from_file(kind, site, path, span, now, near) if path else _from_feed(kind, site, span, now, cache)
    if kind == "load" and found.reading and set(site.settings.sources.load.includes or ()) - {"lots"}:
        # The site has said that its meter is net of generation.
        warnings = tuple(text for text in found.reading.warnings if not text.endswith(NET_OF_GENERATION))
        twice = "But sources.load.includes says otherwise, so generation is added to it and the load may be too high."
        warnings += tuple(f"{text} {twice}" for text in found.reading.joined if text.endswith(IS_GROSS))
        return replace(found, reading=replace(found.reading, warnings=warnings))
    return found


def source_path(site: Site, source: Source) -> Path | None:
    return (site.folder or Path()) / source.file if source.file else None


def modified(path: Path) -> pd.Timestamp:
    return pd.Timestamp(int(path.stat().st_mtime), unit="s", tz="UTC")


def is_stale(kind: Kind, source: Source, age: pd.Timedelta) -> bool:
    """Published prices and past readings do not spoil, so they have no limit unless the site sets one."""
    limit = source.stale_hours or _STALE_HOURS.get(kind)
    return limit is not None and age / HOUR > limit


def extent(reading: Reading) -> tuple[pd.Timestamp, pd.Timestamp]:
    frame = reading.frame
    if reading.kind == "sessions":
        return frame["arrival"].min(), frame["departure"].max()
    return frame["time"].iloc[0], frame["time"].iloc[-1] + reading.durations.iloc[-1]


def _from_file(kind: Kind, site: Site, path: Path, span: Horizon, now: pd.Timestamp, near: bool) -> Input:
    source = site.settings.sources.of(kind)
    data = read_bytes(path)
    own = source_path(site, source)
    if not source.is_set or (own and own.resolve() == path.resolve()):
        try:
            reading = _read(kind, site, data, str(path), _options(source))
        except Question as question:
            raise with_command(question, kind, str(path), _options(source)) from None
    else:
        reading = _read_stand_in(kind, site, data, str(path))
    if near:
        _require_near(reading, span, str(path))
    written = modified(path)
    # An alert's issue time says nothing of when the list was last brought up to date.
    as_of = min(written, reading.issued) if kind == "weather" and reading.issued is not None else written
    stale = not reading.typical_year and is_stale(kind, source, min(now, span.start) - as_of)
    attribution = ATTRIBUTIONS["open-meteo"] if "open-meteo" in reading.layout.lower() else ""
    return Input(path.name, reading, None if reading.typical_year else as_of, stale=stale, attribution=attribution)


def _read_stand_in(kind: Kind, site: Site, data: bytes, name: str) -> Reading:
    """The source's options describe other data, so they are used only if this file cannot be read without them."""
    options = _options(site.settings.sources.of(kind))
    try:
        return _read(kind, site, data, name, {})
    except InputError:
        if not options:
            raise
    reading = _read(kind, site, data, name, options)
    borrowed = ", ".join(f"{key} = {value}" for key, value in options.items())
    return replace(reading, warnings=(*reading.warnings, f"It was read with {borrowed}, as [sources.{kind}] says."))


def _from_feed(kind: Kind, site: Site, span: Horizon, now: pd.Timestamp, cache: Path | None) -> Input:
    from engine.forecast.feeds.download import download, download_ensemble  # httpx is slow to import.

    source = site.settings.sources.of(kind)
    name, options = service_name(source), _options(source)
    if source.feed == "nyiso":
        options.setdefault("select", source.zone)
    if source.feed == "nws":
        options["place"] = None  # The service has already chosen by the site's point.

    def read(body: bytes) -> Reading:
        reading = _read(kind, site, body, name, options)
        _require_near(reading, span, name, fresh=kind == "weather")
        return reading

    got = download(kind, site.settings, span, now, cache, read)
    credit = ATTRIBUTIONS.get(source.feed, "")
    found = Input(name, got.reading, got.fetched, got.failure, bool(got.failure), credit, is_feed=True)
    issued = got.reading.issued if kind == "weather" and got.reading and not got.failure else None
    if issued is not None and is_stale(kind, source, min(now, span.start) - issued):
        found = replace(found, as_of=issued, stale=True)
    if kind == "weather" and not got.failure and (url := ensemble_address(site.settings, span, now)):
        members = download_ensemble(url, site.settings.sources, read)
        return replace(found, ensemble=members.reading, ensemble_failure=members.failure)
    return found


def _options(source: Source) -> dict[str, Any]:
    return {key: value for key in _READER_OPTIONS if (value := getattr(source, key)) is not None}


def _read(kind: Kind, site: Site, data: bytes, name: str, options: dict[str, Any]) -> Reading:
    """Remembered by content, since re-plans and backtests read the same files over and over."""
    settings = site.settings
    options = options | {"site_timezone": settings.timezone}
    if kind == "weather":
        options["usual_year"] = TYPICAL_YEAR
    if kind == "alerts":
        options.setdefault("place", Place(settings.latitude, settings.longitude, areas=settings.sources.alerts.areas))
    key = (kind, name, hashlib.sha256(data).digest(), repr(options))
    reading = _readings.get(key) or read_data(kind, data, name, **options)
    with _readings_lock:
        _readings[key] = reading
        for old in list(_readings)[:-_REMEMBERED]:
            del _readings[old]
    return reading


def _require_near(reading: Reading, span: Horizon, name: str, *, fresh: bool = False) -> None:
    """Data for another time is a mistake, unless it is history to forecast from. `fresh` data must reach the plan."""
    if reading.kind == "alerts" or reading.typical_year:
        return
    if reading.frame.empty:
        if reading.kind == "sessions":
            return
        raise refuse("It holds no values", "Download it again", name)
    first, last = extent(reading)
    learns = reading.kind in ("load", "sessions")
    is_history = learns and last - first >= (LEAST_DAYS - 1) * DAY
    slack = 0 * DAY if fresh or reading.kind == "sessions" else NEAR
    if first < span.end and (is_history or last > span.start - slack):
        return
    since, until, day = (f"{t.tz_convert(span.timezone):%Y-%m-%d %H:%M}" for t in (first, last, span.start))
    remedy = "Give data for that day" + (", or at least a week of history from before it" if learns else "")
    raise refuse(
        f"It runs from {since} to {until}, but the plan starts at {day}", f"{remedy}, or plan another date", name
    )
