"""From a draft to a site, or to the list of all that is wrong with it."""

from contextlib import suppress
from datetime import UTC, tzinfo
from typing import Any
from zoneinfo import ZoneInfo

from engine.errors import InputError, Problem, refuse
from engine.site.crosschecks import cross_check
from engine.site.draft import SETTINGS_FILE, Draft, site_tables
from engine.site.schema import Site
from engine.site.settings import SITE_FORMAT, Settings
from engine.site.urdb import read_urdb
from engine.site.values import Key, make_record, quoted

__all__ = ["upgrade", "validate", "zone_of"]

MAX_PROBLEMS = 200


def upgrade(settings: dict[str, Any]) -> dict[str, Any]:
    """The settings in today's format. Each change of format adds its step here; so far there is one format."""
    version = settings.get("format_version", 1)
    if type(version) is not int or version < 1:
        raise refuse(f"{quoted(version)} is not a format", f"Write {SITE_FORMAT}", SETTINGS_FILE, "format_version")
    if version > SITE_FORMAT:
        raise refuse(
            f"This site is in format {version}, and this Daybreak reads formats up to {SITE_FORMAT}",
            "Upgrade Daybreak",
            SETTINGS_FILE,
            "format_version",
        )
    return settings


def zone_of(draft: Draft) -> tzinfo:
    """The site's zone; UTC if that is itself at fault, so that the other faults can still be found."""
    with suppress(KeyError, ValueError, OSError):
        return ZoneInfo(str(draft.setting("timezone")))
    return UTC


def validate(draft: Draft) -> Site:
    problems = list(draft.problems)
    zone = zone_of(draft)
    settings = None
    if draft.settings is not None:
        settings, faults = make_record(Settings, _with_urdb(draft, upgrade(draft.settings), problems), zone)
        problems += [draft.problem(_dotted(fault.key), fault.cause, fault.remedy) for fault in faults]
    for row in draft.rows(*site_tables()):
        if row.record is None:
            record, faults = make_record(site_tables()[row.table], row.cells, zone)
            row.record = None if row.unreadable else record
            for fault in faults:
                column = str(fault.key[0]) if fault.key else ""
                # A rule over several columns would be judging the default in place of an unreadable cell.
                if column not in row.unreadable and (column or not row.unreadable):
                    problems.append(row.problem(column, fault.cause, fault.remedy))
    if draft.tables.get("buses") == []:
        problems.append(Problem("The site has no bus", "Add a row; one is enough", "buses.csv"))
    problems += cross_check(draft)
    if len(problems) > MAX_PROBLEMS:
        rest = Problem(f"There are {len(problems) - MAX_PROBLEMS} more problems", "Fix these and check again")
        problems = [*problems[:MAX_PROBLEMS], rest]
    if problems or settings is None:
        raise InputError(*problems)
    tables: dict[str, Any] = {table: tuple(row.record for row in rows) for table, rows in draft.tables.items()}
    return Site(settings=settings, folder=draft.folder, passed_over=tuple(draft.passed_over), **tables)


def _with_urdb(draft: Draft, settings: dict[str, Any], problems: list[Problem]) -> dict[str, Any]:
    """A site that was read before keeps the tariff that it had then, unless another is named."""
    tariff, file = settings.get("tariff"), draft.setting("tariff.urdb")
    if not isinstance(tariff, dict) or (file and tariff.get("imported") and "tariff.urdb" not in draft.overridden):
        return settings
    tariff = {key: value for key, value in tariff.items() if key != "imported"}
    if file and draft.folder is None:
        # A what-if may come from the web, and must not read the server's files.
        remedy = "Change it in the site's folder, then plan again"
        problems.append(draft.problem("tariff.urdb", "A stored plan keeps the tariff that it was made with", remedy))
    elif file and draft.folder and isinstance(file, str):
        try:
            tariff["imported"] = read_urdb(draft.folder / file)
        except InputError as error:
            problems += error.problems
    return settings | {"tariff": tariff}


def _dotted(key: Key) -> str:
    """Items of a list are counted from 1, as a reader of the file counts them."""
    return ".".join(str(part + 1) if isinstance(part, int) else part for part in key)
