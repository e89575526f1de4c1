"""Makes and edits site folders. Nothing is written unless the whole site is valid afterwards."""

import os
import shutil
import textwrap
import threading
import tomllib
import uuid
from collections.abc import Callable, Iterable, Mapping
from contextlib import suppress
from pathlib import Path
from typing import Any

from engine.errors import DaybreakError, InputError, Problem, refuse
from engine.paths import examples, is_example
from engine.records import Record
from engine.site import template
from engine.site.comments import with_comments, with_keys
from engine.site.draft import SETTINGS_FILE, Draft, Row, site_tables
from engine.site.importers import import_network
from engine.site.loading import read_draft, settings_text, unplaced
from engine.site.overrides import override, plain
from engine.site.schema import Site
from engine.site.sheets import read_rows, tidy_text, write_rows
from engine.site.validation import validate, zone_of
from engine.site.values import quoted, suggest
from engine.tables import read_bytes

EDITING = threading.Lock()


def init_site(
    folder: Path | str,
    network: Path | str | None = None,
    single_bus: bool = False,
    overrides: Mapping[str, object] | None = None,
    example: str | None = None,
) -> Site:
    """Write a new site: an example, an imported feeder, or one meter. Other files in the folder are left alone."""
    folder, overrides = Path(folder), overrides or {}
    chosen = {"--network": network is not None, "--single-bus": single_bus, "--example": example is not None}
    if sum(chosen.values()) > 1:
        raise refuse(f"{' and '.join(flag for flag in chosen if chosen[flag])} exclude each other", "Give one of them")
    if network is None and not single_bus:
        if (source := examples().get(example or "town")) is None:
            raise refuse(f"There is no example {quoted(example)}", f"Choose one of {', '.join(examples())}")
        draft = read_draft(source)
        files = {path.name: path.read_bytes() for path in sorted(source.iterdir()) if path.is_file()}
        text = settings_text(source)
    else:
        text, draft = _new_site(folder, network, any(key.endswith(".critical_kw") for key in overrides))
        files = {}
    override(draft, overrides)
    draft.problems += unplaced(draft)
    draft.folder = folder.resolve()
    site = validate(draft)
    files |= _changed_files(draft, text, overrides, [table for table in site_tables() if f"{table}.csv" not in files])
    # site.toml goes last: until it is there, the folder is no site.
    files.pop(SETTINGS_FILE, None)
    if not os.path.lexists(folder / ".gitignore"):
        files[".gitignore"] = template.IGNORED.encode()
    create_files(folder, files | {SETTINGS_FILE: with_keys(text, overrides).encode()})
    return site


def save_table(folder: Path | str, table: str, rows: Iterable[Record | Mapping[str, object]]) -> Site:
    """Replace one table. The user's own columns stay with the rows that stay."""
    if table not in site_tables():
        raise refuse(
            f"A site has no table {table}", suggest(table, site_tables(), f"Use one of {', '.join(site_tables())}")
        )
    with EDITING:
        draft = read_draft(Path(folder))
        before = draft.rows(table)
        if table not in draft.tables:
            raise InputError(*draft.problems)
        with suppress(InputError):
            validate(draft)  # fills in the records, by which the old rows are recognised
        draft.problems = [problem for problem in draft.problems if not _in_a_row_of(problem, table)]
        draft.tables[table] = [Row(table, _cells(row), number) for number, row in enumerate(rows, 2)]
        site = validate(draft)
        _carry_notes(before, draft.tables[table])
        replace_files(Path(folder), _changed_files(draft, "", {}, [table]))
    return site


def set_keys(folder: Path | str, overrides: Mapping[str, object]) -> Site:
    """Write overrides into the site's files, keeping comments. None removes a key."""
    with EDITING:
        draft = read_draft(Path(folder), overrides)
        draft.problems += unplaced(draft)
        site = validate(draft)
        replace_files(Path(folder), _changed_files(draft, settings_text(Path(folder)), overrides, []))
    return site


def _new_site(folder: Path, network: Path | str | None, loads_given: bool) -> tuple[str, Draft]:
    keys: dict[str, object] = {"name": _printable(folder.resolve().name)[:200].strip() or "My site"}
    tables: dict[str, list[Row]] = {table: [] for table in site_tables()}
    if network is None:
        notes = [] if loads_given else [template.ONE_METER_NOTE]
        tables["buses"] = [Row("buses", {"bus": "meter", "kv": 0.4, "load_kw": 100, "load_kvar": 0, "critical_kw": 0})]
    else:
        imported = import_network(network)
        notes = [
            f"The feeder is from {Path(network).name}. {template.IMPORT_NOTE * (not loads_given)}",
            *imported.notes,
        ]
        tables = Draft.of(imported.site).tables
        keys |= {"grid.bus": imported.site.grid_bus, "grid.voltage_pu": imported.site.settings.grid.voltage_pu}
    comment = "".join(f"# {line}\n" for note in notes for line in textwrap.wrap(_printable(note), 112))
    text = with_keys(template.NEW_SITE.replace("format_version", f"#\n{comment}format_version", 1), keys)
    return text, Draft(tomllib.loads(text), tables)


def _printable(text: str) -> str:
    return "".join(c if c.isprintable() else " " for c in text)


def _cells(row: Record | Mapping[str, object]) -> dict[str, Any]:
    given = row.model_dump(exclude_unset=True) if isinstance(row, Record) else row
    cells = {column: tidy_text(value) if isinstance(value, str) else plain(value) for column, value in given.items()}
    return {column: value for column, value in cells.items() if value not in (None, "")}


def _in_a_row_of(problem: Problem, table: str) -> bool:
    return problem.file == f"{table}.csv" and problem.place.startswith("row")


def _carry_notes(before: list[Row], after: list[Row]) -> None:
    """Unchanged rows are matched first, then changed ones by name. Outages share names, so they must be unchanged."""
    for identity in (
        lambda row: row.record,
        lambda row: id(row) if row.table in ("outages", "deliveries") else row.name,
    ):
        left: dict[object, list[Row]] = {}
        for row in before:
            if row.notes:
                left.setdefault(identity(row), []).append(row)
        for row in after:
            if not row.notes and (matches := left.get(identity(row))):
                match = matches.pop(0)
                row.notes, match.notes = match.notes, {}


def _changed_files(draft: Draft, text: str, overrides: Mapping[str, object], tables: list[str]) -> dict[str, bytes]:
    touched = {key.partition(".")[0] for key in overrides}
    files = {}
    for table in site_tables():
        if table in touched or table in tables:
            path = draft.folder / f"{table}.csv" if draft.folder else None
            files[f"{table}.csv"] = table_file(draft, table, read_bytes(path) if path and path.is_file() else b"")
    if touched - set(site_tables()):
        files[SETTINGS_FILE] = with_keys(text, overrides).encode()
    return files


def table_file(draft: Draft, table: str, old: bytes) -> bytes:
    """A validated table as its file, with the title and comment rows of the `old` one."""
    zone, rows = zone_of(draft), draft.tables[table]
    data = with_comments(table, write_rows(table, rows, zone), [row.name for row in rows], old, zone)
    problems: list[Problem] = []
    names = [row.name for row in read_rows(table, data, zone, problems)]
    if problems or names != [row.name for row in rows]:
        cause = "The table would not read back as it was given"
        raise InputError(Problem(cause, "Use plain names, without line breaks", f"{table}.csv"), *problems)
    return data


def create_files(folder: Path, files: dict[str, bytes]) -> None:
    if os.path.lexists(folder) and not os.path.isdir(folder):
        raise refuse("This is a file, and a site is a folder", "Choose another name", folder)
    if taken := [name for name in reversed(files) if os.path.lexists(folder / name)]:
        raise refuse(f"It already holds {taken[0]}, and nothing is overwritten", "Choose another folder", folder)
    inner = {(folder / name).parent for name in files} - {folder}
    new_folders = [path for path in (*inner, folder, *folder.parents) if not os.path.lexists(path)]
    written = []
    try:
        for path in (folder, *inner):
            path.mkdir(parents=True, exist_ok=True)
        for name, data in files.items():
            with (folder / name).open("xb") as stream:
                written.append(folder / name)
                stream.write(data)
    except BaseException as error:
        for path in written:
            path.unlink(missing_ok=True)
        for path in new_folders:
            with suppress(OSError):
                path.rmdir()
        if isinstance(error, OSError):
            cause = f"The site cannot be written: {error.strerror}"
            raise refuse(cause, "Choose another folder, or check its permissions", folder) from None
        raise


def replace_files(folder: Path, files: Mapping[str, bytes], last_check: Callable[[], None] = lambda: None) -> None:
    """Every file is on the disk in full before the first takes its place, so a reader never sees half of one."""
    if is_example(folder):
        raise refuse(
            "The bundled example cannot be changed", "Set up your own site, or copy it with `daybreak init DIR`"
        )
    staged = {}
    try:
        for name, data in files.items():
            target = (folder / name).resolve()
            temporary = staged[target] = target.with_name(f".{target.name}.{uuid.uuid4().hex}")
            target.parent.mkdir(exist_ok=True)
            with temporary.open("xb") as stream:
                stream.write(data)
                stream.flush()
                os.fsync(stream.fileno())
            if target.exists():
                shutil.copymode(target, temporary)
        last_check()
        for target, temporary in staged.items():
            os.replace(temporary, target)
    except OSError as error:
        remedy = "Check the folder's permissions and free space, and close the file in other programs"
        raise DaybreakError(f"The site in {folder} cannot be changed: {error.strerror}. {remedy}.") from None
    finally:
        for temporary in staged.values():
            with suppress(OSError):
                temporary.unlink()
