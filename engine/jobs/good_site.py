"""The last site that could be read, which stands in while the site's folder is broken."""

from collections.abc import Mapping
from contextlib import suppress
from pathlib import Path

from pydantic_core import to_json

from engine.errors import DaybreakError, InputError
from engine.site.loading import load_site
from engine.site.schema import Site
from engine.store import Entry, Store
from engine.store.disk import read_json

FILE = "last-good-site.json"


def usable_site(folder: Path, store: Store, overrides: Mapping[str, object]) -> tuple[Site, InputError | None]:
    """The folder's site, else the last good one and the folder's fault. With neither, the fault is raised."""
    try:
        return load_site(folder, overrides), None
    except InputError as error:
        if site := last_good_site(store):
            return site.model_copy(update={"folder": Path(folder).resolve()}), error
        raise


def last_good_site(store: Store) -> Site | None:
    return _remembered(store) or _last_planned(store)


def watched_site(store: Store, entry: Entry) -> Site | None:
    """As a server last read it, if one has been watching since this plan was made."""
    watched_at = store.status().watched_at
    return _remembered(store) if watched_at and watched_at >= entry.created else None


def remember(site: Site, store: Store) -> None:
    """On a full disk the plans' own sites will have to do."""
    if (kept := _remembered(store)) is None or kept.model_dump() != site.model_dump():
        with suppress(DaybreakError), store.disk.writing():
            store.disk.put(store.folder / FILE, to_json(site))


def _remembered(store: Store) -> Site | None:
    with suppress(DaybreakError):
        return read_json(store.folder / FILE, None, Site.model_validate)
    return None


def _last_planned(store: Store) -> Site | None:
    """One with nobody's assumptions in it, if there is one."""
    entry = store.first_whole(sorted(store.contenders(), key=lambda entry: bool(entry.overrides)))
    return store.load(entry.id).site if entry else None
