"""A column's numbers, and their unit wherever the file states it. No unit is assumed."""

import re
from collections.abc import Callable
from dataclasses import replace
from itertools import pairwise

import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.layouts import Layout, columns
from engine.forecast.readers.reading import Job, listing
from engine.forecast.readers.units import Unit
from engine.tables import Table, key_of
from engine.tables.numerals import matches
from engine.tables.table import quoted

Parser = Callable[[str], Unit | None]

_UNIT = r"(?:units?|uom|einheit|eenheid|unite|unidad|unit_of_measure(?:ment)?)"
_WITH_UNIT = r"^([$€£]?)(?:[\d.]+(?: to | ?[-–] ?))?([-+−]?[\d.,' ]*\d) ?([^\d\s.,:+-][^,;]{0,15})$"
_FOREIGN = r"(?i)%|k?[av]|amps?|[km]?vah?|hz|bft|beaufort|hpa|mbar|mj|ft/s|ft_s-1|\w+/m[3³]"
_LABELS = r"(.*_)?(type|register|channel|description|series|quantity|measurement|parameter|variable)"
LETTERS = r"[A-Za-z]{1,2}|[?*/]{1,5}"
_PLAIN_NAMES = ("price_per_mwh", "load_kw", "energy_kwh", "gust_m_s", "wind_m_s", "ghi_w_m2", "temperature_c")


def with_unit_columns(table: Table) -> Table:
    """Cells such as "12 mph" become a number and a column of units. Of "10 to 15 mph" the higher is kept."""
    for key in [key for key in table.titles if not re.fullmatch(_UNIT, key)]:
        cells = table.frame[key]
        said = [cell for cell in table.sample(key) if re.search(r"\d", cell)]
        if not said and len(cells) > len(table.sample(key)):
            said = cells[matches(cells, r"(?s:.*\d.*)")].head(20).tolist()
        in_cents = said and said[0].endswith("¢") and matches(cells, r".*¢|\D*").all()
        if in_cents and not units.currency_in(table.title(key)):
            titles = table.titles | {key: f"¢ {table.title(key)}"}
            table = replace(table, frame=table.frame.assign(**{key: cells.str.rstrip("¢ ")}), titles=titles)
        sample = [re.match(_WITH_UNIT, cell) for cell in said]
        fitting = sum(bool(found and units.is_unit(found[1] + found[3])) for found in sample)
        if fitting > len(sample) / 2 and f"{key}_unit" not in table.titles:
            parts = cells.str.extract(_WITH_UNIT)
            split = {key: parts[1].fillna(cells), f"{key}_unit": (parts[0] + parts[2]).fillna("")}
            titles = table.titles | {f"{key}_unit": "unit"}
            table = replace(table, frame=table.frame.assign(**split), titles=titles)
    return table


def is_letters(cells: pd.Series) -> pd.Series:
    """Marks such as M or *, which stations and meters write where they have no value."""
    return matches(cells, LETTERS)


def _unlisted(cells: pd.Series, missing: tuple[str, ...]) -> pd.Series:
    return cells[~cells.str.lower().isin(missing)]


def numbers(table: Table, key: str, layout: Layout, job: Job) -> pd.Series:
    cells, missing = table.frame[key], layout.missing
    if layout.doubted and (doubted := cells.str.fullmatch(rf".*\d[{layout.doubted}]")).any():
        job.warnings.append(f"The source doubts {doubted.sum():,} values of {table.title(key)}. They were kept.")
        table = replace(table, frame=table.frame.assign(**{key: cells.mask(doubted, cells.str[:-1])}))
    lettered = None if layout.plain else is_letters(cells).to_numpy()
    if lettered is not None and lettered.any() and len(letters := _unlisted(cells[lettered], missing)):
        marks = listing(letters.unique(), 5)
        job.warnings.append(f"In column {table.title(key)}, {len(letters):,} cells say {marks}: read as missing.")
        missing += tuple(letters.str.lower().unique())
    return table.numbers(key, missing)


def unit_columns(table: Table, key: str) -> list[str]:
    """The column's own column of units; else those that belong to no other, the next to its right first."""
    if own := columns(table, f"{re.escape(key)}_?{_UNIT}|{_UNIT}_{re.escape(key)}"):
        return own[:1]
    order = list(table.titles)
    order = order[order.index(key) + 1 :] + order[: order.index(key)][::-1]
    found = {other: re.fullmatch(rf"(?:(\w+)_)?{_UNIT}(?:_\d+)?", other) for other in order}
    shared = [other for other, match in found.items() if match and match[1] not in table.titles]
    labels = (other for other in columns(table, _LABELS) if other != key and _ends_in_units(table, other))
    return shared or list(labels) or [other for other in order if _holds_units(table, other)]


def _holds_units(table: Table, key: str) -> bool:
    """Under any name. A lone W may be a status."""
    return bool(table.sample(key)) and all(re.fullmatch("(?i)[km]wh?|wh", cell) for cell in table.sample(key))


def _ends_in_units(table: Table, key: str) -> bool:
    """As the label "Active Import Interval (kW)" does."""
    found = [re.search(r"[(\[]([^()\[\]]{1,14})[)\]]$", label) for label in table.frame[key].unique()[:20] if label]
    return bool(found) and all(match and units.is_unit(match[1]) for match in found)


def _row_units(table: Table, key: str, values: pd.Series, parse: Parser, job: Job) -> tuple[str, dict[str, Unit]]:
    """The column of units that goes with these values, and what each of its texts means."""
    for column in unit_columns(table, key):
        is_own = key in column
        if parse(table.title(key)) and not is_own:
            break
        texts = [text for text in table.frame.loc[values.notna(), column].unique() if key_of(text)]
        known = {text: unit for text in texts[:50] if (unit := parse(text))}
        sorts = {(unit.per_interval, unit.currency, unit.unclear) for unit in known.values()}
        if known and (len(known) < len(texts) or len(sorts) > 1):
            cause = f"Column {table.title(column)} mixes units. {units.gas_doubt(texts)}".rstrip(". ")
            raise job.ask(cause, f"Choose with --select: {listing(texts)}", select=next(iter(known)))
        if known:
            return column, known
        foreign = [text for text in texts[:1] if _is_foreign(text)]
        if foreign and (is_own or job.kind == "load"):
            cause = f"The values are in {quoted(foreign[0])}, which does not fit what the column should hold"
            raise job.refuse(cause, "Check what was exported", f"column {table.title(key)}")
    return "", {}


def _is_foreign(text: str) -> bool:
    """For a text that the wanted kind's parser could not read: whether it is a unit all the same."""
    return len(text) < 15 and bool(units.is_unit(text) or re.fullmatch(_FOREIGN, text))


def _remarked_unit(table: Table, key: str, parse: Parser) -> Unit | None:
    """From a legend that explains the column, or a line of its own above the table."""
    lines = [" ".join(filter(None, row)) for row in table.preamble]
    for names, cells in pairwise(table.preamble):  # a small table of facts above the real one
        if len(names) == len(cells) > 2:
            lines += [f"{name} {cell}" for name, cell in zip(names, cells, strict=True)]
    patterns = rf"{re.escape(table.title(key))}(?: ?[:=]|  ).*[(\[](.*)[)\]]", rf"\W*(?:{_UNIT}|unité)\b(.*)"
    texts = [found[1] for pattern in patterns for line in lines if (found := re.match(pattern, line[:500], re.I))]
    # "All values in kW" speaks of the table, but "Peak in kW: 50" of its own number.
    titled = {parse(found[1]) for line in lines if (found := re.search(r"(?i)\bin (\S{1,12})\W*$", line[-50:]))} - {
        None
    }
    return next(filter(None, map(parse, texts)), titled.pop() if len(titled) == 1 else None)


def stated_unit(table: Table, key: str, parse: Parser) -> Unit | None:
    """Without a look at every row, to tell what a column holds."""
    texts = [text for column in unit_columns(table, key) if key in column for text in table.frame[column].unique()[:5]]
    return next(filter(None, map(parse, (table.title(key), *texts))), None) or _remarked_unit(table, key, parse)


def measure(
    table: Table,
    key: str,
    parse: Parser,
    layout: Layout,
    job: Job,
    *,
    given: str | None,
    examples: tuple[str, ...],
    usual: Unit | None = None,
    parse_given: Parser | None = None,
) -> tuple[pd.Series, Unit]:
    """The values, all in the one unit that is returned. `usual` is the layout's, and `given` the user's word.

    Where the file and the user differ one of them is wrong, and nothing says which.
    """
    title, values = table.title(key), numbers(table, key, layout, job)
    place, (column, by_row) = f"column {title}", _row_units(table, key, values, parse, job)
    name, _, bracketed = title.replace("[", "(").partition("(")
    named, added = (parse(name), parse(bracketed)) if key_of(name) in _PLAIN_NAMES else (parse(title), None)
    said = (parse_given or parse)(given) if given else None
    rows = sorted(by_row.values(), key=lambda unit: not any(o and unit.same_size(o) for o in (named, said)))
    for other in filter(None, (added, *rows[:1])):
        if named and not named.same_size(other):
            cause = f"The file gives two units, {named.label} and {other.label}"
            raise job.refuse(cause, "Keep only the one that is true", place)
    stated = parse(title) or next(iter(rows), None) or _remarked_unit(table, key, parse) or usual
    if not stated and _is_foreign(written := bracketed.strip(")] ")):
        cause = f"The values are in {quoted(written)}, which does not fit what the column should hold"
        if not job.options.column:
            raise job.refuse(cause, "Convert them. If that is no unit, name the column with --column", place)
        job.warnings.append(f"The title {title} may state a unit of its own; --unit was used all the same.")
    if given and (not said or said.unclear):
        raise job.refuse(f"{quoted(given)} is no unit for {job.kind}", f"Give --unit as {' or '.join(examples)}")
    if stated and stated.unclear:
        cause = f"It is not clear what size of unit {quoted(stated.unclear)} is"
        if not said:
            raise job.ask(cause, f"Give the unit with --unit: {listing(examples)}", place, unit=examples[0])
        job.warnings.append(f"{cause}, so the values were read in {said.label}, as --unit says.")
        stated, by_row = None, {text: own for text, own in by_row.items() if own != stated}
    if stated and said and (not stated.same_size(said) or len({stated.currency, said.currency} - {None}) > 1):
        cause = f"The file gives {stated.label}, but --unit says {said.label}"
        raise job.refuse(cause, "Leave --unit out, or correct the file's header", place)
    unit = said if said and (said.currency or not stated) else stated
    if not unit:
        remedy = f"Give it with --unit: {listing(examples)}"
        raise job.ask("The file does not state this column's unit", remedy, place, unit=examples[0])
    for text, own in by_row.items():
        if not own.same_size(unit):
            converted = (values * own.factor + own.offset - unit.offset) / unit.factor
            values = values.mask(table.frame[column].eq(text), converted)
            job.notes.append(f"Values in {own.label} were converted to {unit.label}.")
    job.heeded |= {"unit"} if said else set()
    return values, unit
