"""Reads a site folder: site.toml, and one CSV file for each table."""

import os
import re
import tomllib
from collections.abc import Iterator, Mapping
from contextlib import suppress
from dataclasses import replace
from difflib import get_close_matches
from pathlib import Path

from engine.errors import InputError, Problem, refuse
from engine.site.draft import SETTINGS_FILE, Draft, site_tables
from engine.site.overrides import override
from engine.site.schema import Site
from engine.site.sheets import read_rows
from engine.site.sources import KINDS
from engine.site.validation import upgrade, validate, zone_of
from engine.tables import decode, key_of, read_bytes

MAX_SETTINGS_BYTES = 1_000_000
_SHEET_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xls", ".ods", ".cvs", "")


def load_site(folder: Path | str, overrides: Mapping[str, object] | None = None) -> Site:
    """The validated site, or an InputError that lists all that is wrong with it."""
    draft = read_draft(Path(folder), overrides)
    draft.problems += unplaced(draft)
    return validate(draft)


def read_draft(
    folder: Path, overrides: Mapping[str, object] | None = None, instead: Mapping[str, bytes] | None = None
) -> Draft:
    """`instead` stands in for files of those names, so that an edit can be checked before it is written."""
    names, instead = _listing(folder), instead or {}
    draft = Draft(None, {}, folder.resolve())
    try:
        draft.settings = _parse_settings(settings_text(folder, instead.get(SETTINGS_FILE)))
    except InputError as error:
        draft.problems += (replace(problem, file=SETTINGS_FILE) for problem in error.problems)
    else:
        draft.settings = upgrade(draft.settings)
    zone = zone_of(draft)
    for table in site_tables():
        file = f"{table}.csv"
        try:
            if file in instead or file in names:
                data = instead[file] if file in instead else read_bytes(folder / file)
                draft.tables[table] = read_rows(table, data, zone, draft.problems, draft.passed_over)
            elif table == "buses":
                raise refuse("The site has no such file", "Add it, with at least the columns bus and kv")
            else:
                draft.tables[table] = []
        except InputError as error:
            draft.problems += (replace(problem, file=file) for problem in error.problems)
    override(draft, overrides or {})
    draft.problems += _misnamed(draft, folder, names)
    return draft


def settings_text(folder: Path, data: bytes | None = None) -> str:
    data = read_bytes(folder / SETTINGS_FILE) if data is None else data
    if len(data) > MAX_SETTINGS_BYTES:
        raise refuse(f"The file is past the limit of {MAX_SETTINGS_BYTES:,} bytes", "Shorten it", SETTINGS_FILE)
    return decode(data, SETTINGS_FILE)


def unplaced(draft: Draft) -> Iterator[Problem]:
    """A new site stands at 0, 0, where the sun and the weather would be those of the Gulf of Guinea."""
    needs_place = draft.rows("pv") or any(draft.setting(f"sources.{kind}.feed") for kind in ("weather", "alerts"))
    if needs_place and draft.setting("latitude") == 0 and draft.setting("longitude") == 0:
        remedy = "Set latitude and longitude: PV and weather feeds depend on them"
        yield draft.problem("latitude", "The site's place is still the placeholder 0, 0", remedy)


def _listing(folder: Path) -> list[str]:
    remedy = "Name the folder that holds site.toml, or make one with `daybreak init`"
    try:
        names = sorted(os.listdir(folder))
    except FileNotFoundError:
        raise refuse("There is no such folder", remedy, folder) from None
    except NotADirectoryError:
        raise refuse("This is a file, and a site is a folder", remedy, folder) from None
    except (OSError, ValueError) as error:
        raise refuse(f"The folder cannot be read: {error}", "Check the path and its permissions", folder) from None
    if SETTINGS_FILE not in names:
        close = [name for name in names if name.lower().startswith(SETTINGS_FILE)]
        raise refuse(f"It holds no {SETTINGS_FILE}", f"Rename {close[0]}" if close else remedy, folder)
    return names


def _parse_settings(text: str) -> dict[str, object]:
    try:
        return tomllib.loads(text)
    except RecursionError:
        raise refuse("Its brackets are nested too deeply", "Remove the extra ones") from None
    except ValueError as error:
        cause, _, place = str(error).removesuffix(")").partition(" (at ")
        remedy = 'Text needs straight quotes (name = "Clinic"), numbers a decimal point, and each key one place'
        raise refuse(f"This is not valid TOML ({cause[:200]})", remedy, place=place) from None


def _misnamed(draft: Draft, folder: Path, names: list[str]) -> Iterator[Problem]:
    """Files that look like one of the tables. Beside a table in use, copies and workbooks of it are left alone."""
    sources = {Path(str(draft.setting(f"sources.{kind}.file"))).name for kind in (*KINDS, "export_prices")}
    sources |= {Path(row.text("forecast_file")).name for row in draft.rows("pv", "wind")}
    read = {f"{table}.csv" for table in site_tables()}
    for name in names:
        path = folder / name
        if name in read | sources or name.startswith((".", "~")) or path.suffix.lower() not in _SHEET_SUFFIXES:
            continue
        stem = key_of(name.partition(".")[0])
        table = next(iter(get_close_matches(stem, site_tables(), 1, 0.75)), None)
        copied = next((table for table in site_tables() if f"{stem}_".startswith(f"{table}_")), None)
        if not os.path.isfile(path) or _is_copy(draft, name, copied):
            continue
        if table or _lists_equipment(path):
            wanted = f"{table or copied}.csv" if table or copied else f"one of {', '.join(sorted(read))}"
            remedy = f"Its rows belong in {wanted}. If it is not meant to be read, move it out of the site's folder"
            yield Problem("Daybreak does not read a file of this name", remedy, name)


def _is_copy(draft: Draft, name: str, table: str | None) -> bool:
    if table is None or draft.tables.get(table) == []:
        return False
    return table in draft.tables and name.lower() not in (f"{table}.csv", f"{table}.csv.csv", f"{table}.csv.txt")


def _lists_equipment(path: Path) -> bool:
    with suppress(OSError), path.open("rb") as stream:
        for line in stream.read(2000).replace(b"\0", b"").decode("ascii", "ignore").splitlines()[:5]:
            keys = set(map(key_of, re.split("[,;\t]", line)))
            if any(pair <= keys for pair in ({"name", "bus"}, {"from_bus", "to_bus"}, {"vehicle", "departure_kwh"})):
                return True
    return False
