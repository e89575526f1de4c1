"""Which rows and which column of a table are meant, and in what unit."""

import re
from collections.abc import Callable

import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.layouts import MISSING, Layout, columns
from engine.forecast.readers.measures import LETTERS
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.registers import is_register_column, likeliest_load, role
from engine.tables import Table, key_of
from engine.tables.grids import is_number
from engine.tables.numerals import tidy_cell
from engine.tables.table import quoted

_PLACES = r"(bidding_?|price_?)?(zone|area)(_?(name|code|id))?|p?node(_?(name|id))?|country|region|hub|location"
_SENSORS = "entity(_id)?|sensor(_id)?|statistic_id"
METERS = r"(meter|site|station|building)(_?(id|name|number))?|mpan|ean|esiid"
_OWNERS = r"(meter|site|station|building|garage|cp|channel|series)(_?(id|name|number))?|name|ptid|mpan|nmi|ean|esiid"
_NAMES = f"{_PLACES}|{_SENSORS}|{_OWNERS}"
# Bidding zones by their short names: the EIC code, then the names that exports give them.
_ZONES = {
    "AT": "10YAT-APG------L|Österreich|Austria",
    "BE": "10YBE----------2|Belgien|Belgium",
    "CH": "10YCH-SWISSGRIDZ|Schweiz|Switzerland",
    "CZ": "10YCZ-CEPS-----N|Tschechien|Czech Republic|Czechia",
    "DE-LU": "10Y1001A1001A82H|Deutschland/Luxemburg|Germany/Luxembourg|DE|Germany|Deutschland",
    "DK1": "10YDK-1--------W|Dänemark 1|Denmark 1",
    "DK2": "10YDK-2--------M|Dänemark 2|Denmark 2",
    "ES": "10YES-REE------0|Spain|España|español",
    "FI": "10YFI-1--------U|Finland",
    "FR": "10YFR-RTE------C|Frankreich|France",
    "HU": "10YHU-MAVIR----U|Ungarn|Hungary",
    "IT-North": "10Y1001A1001A73I|Italien (Nord)|Northern Italy",
    "NL": "10YNL----------L|Niederlande|Netherlands",
    "NO2": "10YNO-2--------T|Norwegen 2|Norway 2",
    "PL": "10YPL-AREA-----S|Polen|Poland",
    "PT": "10YPT-REN------W|Portugal|portugués",
    "SE4": "10Y1001A1001A47J|Schweden 4|Sweden 4",
    "SI": "10YSI-ELES-----O|Slowenien|Slovenia",
}


def _squeezed(name: str) -> str:
    return re.sub("^(bzn|entryperarea)_", "", key_of(name)).replace("_", "")


_ALIASES = {_squeezed(alias): _squeezed(zone) for zone, names in _ZONES.items() for alias in names.split("|")}


def identity(name: str) -> str:
    """What two spellings of one zone, node or meter have in common."""
    return _ALIASES.get(_squeezed(name), _squeezed(name))


def short_title(title: str) -> str:
    return re.sub(r"^entryPerArea | *\(?\[.*", "", title) or title


def numeric_columns(table: Table, but: tuple[str, ...] = ()) -> list[str]:
    """Columns in which most of the cells that say anything are numbers."""

    def said(cells: list[str]) -> list[str]:
        return [cell for cell in cells if cell.lower() not in (*MISSING, "", "nan") and not re.fullmatch(LETTERS, cell)]

    found = []
    for key in [key for key in table.titles if key not in but]:
        sample = said(table.sample(key))
        if len(sample) < len(table.sample(key)) / 2:
            sample = said(table.distinct(key)[:200])
        if sample and sum(is_number(tidy_cell(cell)) for cell in sample) >= len(sample) / 2:
            found.append(key)
    return found


def named_columns(table: Table, name: str, among: list[str]) -> list[str]:
    """The columns of that name, or failing that, those whose name holds it."""
    wanted = key_of(name)
    exact = [key for key in among if key == wanted or identity(short_title(table.title(key))) == identity(name)]
    exact = [key for key in exact if table.title(key) == name] or exact
    zone = identity(name)
    return (
        exact
        or [key for key in among if holds(key, name)]
        or [key for key in among if wanted and any(_ALIASES.get(word) == zone for word in key.split("_"))]
    )


def holds(key: str, name: str) -> bool:
    """Whether the name is among the key's words. Some scripts do not part their words."""
    wanted = key_of(name)
    return bool(wanted) and (f"_{wanted}_" in f"_{key}_" or (not wanted.isascii() and wanted in key))


def select_rows(table: Table, layout: Layout, job: Job) -> tuple[Table, list[str]]:
    """The rows of the chosen series, and those parts of --select that name a column instead."""
    for key, value in layout.only.items():
        if key in table.titles:
            cells = table.flags(key).astype("str") if value == "true" else table.frame[key]
            table = table.where(cells.str.lower().eq(value))
    select = (job.option("select") or "").strip()
    select = "" if select == table.chosen else select
    naming = columns(table, layout.series) + columns(table, _NAMES) if select else []
    for_columns: list[str] = []
    for_rows: dict[str, list[str]] = {}
    whole = select and (_rows_named(table, select, naming) or named_columns(table, select, list(table.titles)))
    parts = [select] if whole else list(filter(None, map(str.strip, select.split(","))))
    for name in parts:
        if name == table.chosen:
            continue
        if found := _rows_named(table, name, naming):
            for_rows.setdefault(found[0], []).extend(found[1])
        elif named_columns(table, name, list(table.titles)):
            for_columns.append(name)
        elif found := _rows_holding(table, name):
            for_rows.setdefault(found[0], []).extend(found[1])
        else:
            _unmatched(table, name, naming, job)
    for key, values in for_rows.items():
        if job.kind == "load" and all(map(units.is_unit, values)):
            job.warnings += filter(None, [units.gas_doubt(table.distinct(key)[:50])])
        if job.kind == "load" and is_register_column(table, key):
            imports = [label for label in table.distinct(key) if role(label) == "load"]
            if set(values) & set(imports) and (left := [label for label in imports if label not in values]):
                job.warnings.append(f"This is only part of the import: {listing(left)} was not added.")
            sold = [label for label in table.distinct(key) if role(label) == "export"]
            if set(values) & set(imports) and (left := [label for label in sold if label not in values]):
                job.warnings.append(f"The export in {listing(left)} was left out, since --select does not name it.")
        if job.kind == "load" and (left := [label for label in table.distinct(key) if label not in (*values, "")]):
            job.joined.append(f"Left out the rows of {listing(left, 5)}, which --select does not name.")
        table = table.where(table.frame[key].isin(values))
        # Only what is named one by one: a word that fits many may fit a total and its parts.
        named = {identity(value) for value in values}
        if job.kind == "load" and len(named) > 1 and named <= set(map(identity, parts)):
            job.summed = job.summed if is_register_column(table, key) or all(map(units.is_unit, values)) else key
    if job.kind != "sessions":
        table = _first_auction(table, job)
        for key in columns(table, layout.series) or columns(table, f"{_PLACES}|{_SENSORS}|nmi"):
            names = [name for name in table.distinct(key) if name]
            if len({identity(name) for name in names}) == 1:
                job.notes.append(f"{table.title(key)} is {quoted(names[0])}.")
            elif names and key != job.summed and not (job.kind == "load" and is_register_column(table, key)):
                raise several(table, key, job)
    return table, for_columns


def _rows_holding(table: Table, name: str) -> tuple[str, list[str]] | None:
    """Registers and sensors have long names, of which a word will do."""
    for key in table.titles:
        if is_register_column(table, key) or re.fullmatch(_SENSORS, key):
            values = [value for value in table.distinct(key) if holds(key_of(value), name)]
            if values:
                return key, values
    return None


def _rows_named(table: Table, name: str, naming: list[str]) -> tuple[str, list[str]] | None:
    for key in dict.fromkeys(naming + list(table.titles)):
        values = table.distinct(key)
        if key in naming or (len(values) <= 200 and not is_number(name)):
            spelled = [
                v for v in values if v and identity(v.replace("Sequence Sequence", "Sequence")) == identity(name)
            ]
            if spelled:
                return key, [name] if name in spelled else spelled
    return None


def _unmatched(table: Table, name: str, naming: list[str], job: Job) -> None:
    names = [value for key in naming[:1] for value in table.distinct(key) if value]
    names += [table.title(key) for key in table.matching("^bzn_")]
    values = numeric_columns(table, but=tuple(table.matching("time|unix|date")))
    if not names and (len(values) > 1 or table.matching("^entryperarea_")):
        names = [short_title(table.title(key)) for key in values]
    # An EIC code that is not listed here cannot be told from the zone's name.
    unlisted = len(names) == 1 and re.fullmatch(r"\d\dY[\w-]{13}", names[0]) and _squeezed(names[0]) not in _ALIASES
    if names and not unlisted:
        raise job.refuse(f"The file has no {quoted(name)}", f"Choose with --select from {listing(names)}")
    job.warnings.append(f"The file does not say whether it is for {quoted(name)}; it was read as it is.")


def _first_auction(table: Table, job: Job) -> Table:
    """Germany and Austria publish a second, smaller auction for the same hours."""
    if "sequence" not in table.titles or job.kind != "prices" or not table.matching("^mtu"):
        return table
    second = table.frame["sequence"].str.contains(r"[2-9]$")
    if second.all() and len(second):
        job.warnings.append("These are the prices of the second auction (sequence 2), not of the main day-ahead one.")
    elif second.any():
        job.notes.append("Read the main auction (sequence 1). --select 'Sequence 2' reads the other.")
        return table.where(~second)
    return table


def several(table: Table, key: str, job: Job) -> Exception:
    names = [name for name in table.distinct(key) if name]
    cause = f"The file holds {len(names):,} series, told apart by column {table.title(key)}"
    return _choice(cause, names, job)


def _choice(cause: str, names: list[str], job: Job) -> Exception:
    remedy = f"Choose one with --select: {listing(names)}"
    if job.kind != "load":
        return job.ask(cause, remedy, select=names[0])
    remedy += ". Name parts of one load, such as phases, together with commas, and they add up"
    return job.ask(cause, remedy, select=likeliest_load(names))


def refuse_interleaved(table: Table, wall: pd.Series, used: tuple[str, ...], job: Job) -> None:
    """Asks for --select where meters overlap in time, or times come again and again and some column says why."""
    for key in [key for key in columns(table, METERS) if table.frame[key].nunique() <= len(wall) / 3]:
        spans = wall.groupby(table.frame[key].mask(table.frame[key].eq(""))).agg(["min", "max"]).sort_values("min")
        if (spans["min"] < spans["max"].shift()).any():
            raise several(table, key, job)
    repeats = int(wall.dropna().duplicated().sum())
    if repeats <= len(wall) / 5:
        return
    numeric = numeric_columns(table)
    for key in columns(table, _NAMES) + [key for key in table.titles if key not in numeric and key not in used]:
        if pd.DataFrame({"time": wall, "name": table.frame[key]}).dropna().duplicated().sum() < repeats * 0.9:
            if re.search("dst|repeat|time_?zone", key):
                continue
            raise several(table, key, job)


def asked_columns(
    table: Table,
    names: list[str],
    job: Job,
    is_likely: Callable[[str], object] = bool,
    together: Callable[[list[str]], object] | None = None,
) -> list[str]:
    """The columns that --column and --select name. A name may fit several if they belong `together`."""
    among = [key for key in table.titles if not key.startswith("bzn_") and table.titles[key] != "unit"]
    asked: list[str] = []
    for name in [*filter(None, [job.option("column")]), *names]:
        found = named_columns(table, name, among)
        if not found and name in names:  # the zone that an empty column of ENTSO-E's is named after
            continue
        found = [key for key in found if key in asked] or [key for key in found if is_likely(key)] or found
        if len(found) != 1 and not (found and together and together(found)):
            cause = f"{quoted(name)} fits {len(found) or 'none'} of the columns"
            raise job.refuse(cause, f"Name one of {listing(map(table.title, found or among))}")
        asked += found
    return list(dict.fromkeys(asked))


def only_column(table: Table, keys: list[str], job: Job) -> str:
    """The one of these, or the question which."""
    if not keys:
        raise job.refuse("The table has times but no column of values", "Check the file")
    if len(keys) > 1:
        choices = [short_title(table.title(key)) for key in keys]
        choices = choices if len(set(choices)) == len(keys) else [table.title(key) for key in keys]
        raise _choice(f"{len(keys)} columns could hold the {job.kind}", choices, job)
    return keys[0]
