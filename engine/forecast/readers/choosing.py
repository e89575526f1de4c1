"""Which rows and which column of a table are meant, and in what unit."""

import re
from collections.abc import Callable

import pandas as pd

from engine.forecast.readers.layouts import MISSING, Layout, columns
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.units import Unit
from engine.tables import Table, key_of
from engine.tables.grids import is_number
from engine.tables.numerals import tidy
from engine.tables.table import quoted

_PLACES = r"(bidding_?|price_?)?(zone|area)(_?(name|code|id))?|p?node(_?(name|id))?|country|region|hub|location"
_NAMES = rf"{_PLACES}|(meter|site|station|building|garage|cp|channel|series)(_?(id|name|number))?|name|ptid|mpan|nmi"
# Bidding zones by their short names: the EIC code, then the names that exports give them.
_ZONES = {
    "AT": "10YAT-APG------L|Österreich|Austria",
    "BE": "10YBE----------2|Belgien|Belgium",
    "CH": "10YCH-SWISSGRIDZ|Schweiz|Switzerland",
    "CZ": "10YCZ-CEPS-----N|Tschechien|Czech Republic|Czechia",
    "DE-LU": "10Y1001A1001A82H|Deutschland/Luxemburg|Germany/Luxembourg|DE|Germany|Deutschland",
    "DK1": "10YDK-1--------W|Dänemark 1|Denmark 1",
    "DK2": "10YDK-2--------M|Dänemark 2|Denmark 2",
    "ES": "10YES-REE------0|Spain",
    "FI": "10YFI-1--------U|Finland",
    "FR": "10YFR-RTE------C|Frankreich|France",
    "HU": "10YHU-MAVIR----U|Ungarn|Hungary",
    "IT-North": "10Y1001A1001A73I|Italien (Nord)|Northern Italy",
    "NL": "10YNL----------L|Niederlande|Netherlands",
    "NO2": "10YNO-2--------T|Norwegen 2|Norway 2",
    "PL": "10YPL-AREA-----S|Polen|Poland",
    "SE4": "10Y1001A1001A47J|Schweden 4|Sweden 4",
    "SI": "10YSI-ELES-----O|Slowenien|Slovenia",
}
_PLAIN_NAMES = ("price_per_mwh", "load_kw", "energy_kwh", "gust_m_s", "wind_m_s", "ghi_w_m2", "temperature_c")


def _squeezed(name: str) -> str:
    return re.sub("^(bzn|entryperarea)_", "", key_of(name)).replace("_", "")


_ALIASES = {_squeezed(alias): _squeezed(zone) for zone, names in _ZONES.items() for alias in names.split("|")}


def identity(name: str) -> str:
    """What two spellings of one zone, node or meter have in common."""
    return _ALIASES.get(_squeezed(name), _squeezed(name))


def short_title(title: str) -> str:
    return re.sub(r"^entryPerArea | *\[.*", "", title) or title


def numeric_columns(table: Table, but: tuple[str, ...] = ()) -> list[str]:
    """Columns in which most of the cells that say anything are numbers."""
    found = []
    for key in table.titles:
        cells = table.frame[key]
        cells = cells[cells.ne("") & ~cells.str.lower().isin((*MISSING, "nan"))]
        sample = tidy(cells.iloc[:: len(cells) // 50 + 1])
        if key not in but and len(sample) and sum(map(is_number, sample)) >= len(sample) / 2:
            found.append(key)
    return found


def named_columns(table: Table, name: str, among: list[str]) -> list[str]:
    """The columns of that name, or failing that, those whose name holds it."""
    wanted = key_of(name)
    exact = [key for key in among if key == wanted or identity(short_title(table.title(key))) == identity(name)]
    return exact or [key for key in among if wanted and f"_{wanted}_" in f"_{key}_"]


def select_rows(table: Table, layout: Layout, job: Job) -> tuple[Table, list[str]]:
    """The rows of the chosen series, and those parts of --select that name a column instead."""
    for key, value in layout.only.items():
        if key in table.titles:
            cells = table.flags(key).astype("str") if value == "true" else table.frame[key]
            table = table.where(cells.str.lower().eq(value))
    select = (job.options.select or "").strip()
    naming = columns(table, layout.series) + columns(table, _NAMES) if select else []
    for_columns = []
    whole = select and (_rows_named(table, select, naming) or named_columns(table, select, list(table.titles)))
    for name in [select] if whole else filter(None, map(str.strip, select.split(","))):
        if found := _rows_named(table, name, naming):
            table = table.where(table.frame[found[0]].isin(found[1]))
        elif named_columns(table, name, list(table.titles)):
            for_columns.append(name)
        elif not any(key_of(part) in (key_of(name), key_of(f"sheet {name}")) for part in table.parts):
            _unmatched(table, name, naming, job)
    if job.kind != "sessions":
        table = _first_auction(table, job)
        for key in columns(table, layout.series) or columns(table, _PLACES):
            names = [name for name in table.frame[key].unique() if name]
            if len({identity(name) for name in names}) > 1:
                raise several(table, key, job)
            job.notes += [f"{table.title(key)} is {quoted(name)}." for name in names[:1]]
    return table, for_columns


def _rows_named(table: Table, name: str, naming: list[str]) -> tuple[str, list[str]] | None:
    for key in dict.fromkeys(naming + list(table.titles)):
        values = table.frame[key].unique()
        if key in naming or (len(values) <= 200 and not is_number(name)):
            spelled = [
                v for v in values if v and identity(v.replace("Sequence Sequence", "Sequence")) == identity(name)
            ]
            if spelled:
                return key, [name] if name in spelled else spelled
    return None


def _unmatched(table: Table, name: str, naming: list[str], job: Job) -> None:
    names = [value for key in naming[:1] for value in table.frame[key].unique() if value]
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
    names = [name for name in table.frame[key].unique() if name]
    cause = f"The file holds {len(names):,} series, told apart by column {table.title(key)}"
    return job.refuse(cause, f"Choose one with --select: {listing(names)}")


def refuse_interleaved(table: Table, wall: pd.Series, used: tuple[str, ...], job: Job) -> None:
    """Asks for --select where times come again and again and some column says why."""
    repeats = int(wall.dropna().duplicated().sum())
    if repeats <= len(wall) / 5:
        return
    numeric = numeric_columns(table)
    for key in columns(table, _NAMES) + [key for key in table.titles if key not in numeric and key not in used]:
        if pd.DataFrame({"time": wall, "name": table.frame[key]}).dropna().duplicated().sum() < repeats * 0.9:
            if re.search("dst|repeat|time_?zone", key):
                continue
            raise several(table, key, job)


def asked_column(table: Table, names: list[str], among: list[str], job: Job) -> str | None:
    """The column that --column or --select names."""
    if job.options.column:
        names, among = [job.options.column], list(table.titles)
    for name in names:
        found = named_columns(table, name, among)
        if len(found) == 1:
            return found[0]
        if found or job.options.column:
            cause = f"{quoted(name)} fits {len(found) or 'none'} of the columns"
            raise job.refuse(cause, f"Name one of {listing(map(table.title, found or among))}")
    return None


def stated_unit(table: Table, key: str, parse: Callable[[str], Unit | None], job: Job) -> Unit | None:
    """The unit in the column's title, in a column of units, or on a line of its own above the table."""
    if unit := parse(table.title(key)):
        return unit
    for column in columns(table, r"(\w+_)?(units?|uom|einheit|eenheid|unite|unit_of_measure(ment)?)"):
        texts = [text for text in table.frame.loc[table.frame[key].ne(""), column].unique() if text]
        units = [parse(text) for text in texts[:50]]
        if len(set(units)) > 1:
            raise job.refuse(f"Column {table.title(column)} mixes units", f"Choose with --select: {listing(texts)}")
        if units and units[0]:
            return units[0]
    for row in table.preamble:
        found = re.match(r"\W*(?:units?|uom|einheit|eenheid|unité)\b(.*)", " ".join(row), re.I)
        if found and (unit := parse(found[1])):
            return unit
    return None


def settle_unit(
    stated: Unit | None, title: str, parse: Callable[[str], Unit | None], examples: str, job: Job, text: str | None
) -> Unit:
    """The file's unit or the user's. Where they differ one of them is wrong, and nothing says which."""
    name, _, bracketed = title.replace("[", "(").partition("(")
    named, added = parse(name) if key_of(name) in _PLAIN_NAMES else None, parse(bracketed)
    if named and added and not named.same_size(added):
        cause = f"The header gives two units, {named.label} and {added.label}"
        raise job.refuse(cause, "Keep only the one that is true", f"column {title}")
    given = parse(text) if text else None
    if text and not given:
        raise job.refuse(f"{quoted(text)} is no unit for {job.kind}", f"Give --unit as {examples}")
    if stated and given and (not stated.same_size(given) or len({stated.currency, given.currency} - {None}) > 1):
        cause = f"The file gives {stated.label}, but --unit says {given.label}"
        raise job.refuse(cause, "Leave --unit out, or correct the file's header", f"column {title}")
    if unit := (given if given and (given.currency or not stated) else stated):
        return unit
    raise job.refuse(
        "The file does not state this column's unit", f"Give it with --unit: {examples}", f"column {title}"
    )
