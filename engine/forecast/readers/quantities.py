"""Prices, and what they share with load: one value for each interval."""

import re
from collections.abc import Sequence

import numpy as np
import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.choosing import asked_columns, numeric_columns, only_column
from engine.forecast.readers.layouts import Layout, columns
from engine.forecast.readers.measures import Parser, measure, stated_unit
from engine.forecast.readers.reading import Job, Reading, listing
from engine.forecast.readers.registers import IMPORT, is_other_commodity, is_register_column
from engine.forecast.readers.subjects import doubt_price_names
from engine.forecast.readers.time_columns import TimeColumns, date_columns
from engine.forecast.readers.timeline import read_series
from engine.forecast.readers.units import Unit
from engine.tables import Table, key_of
from engine.tables.table import quoted

_PRICE = r"price|preis|prijs|prix|precio|pris|lb?mp|tariff?|rate|spot"
_CHARGES = r"total|(^|_)(tax(es)?|vat|btw|mwst|fees?|levy|(sur)?charges?|markup)(_|$)"
_NOT_PRICE = r"volume|quantity|load|demand|consum|usage|generat|temperat|co2|carbon"
_CURRENCY = r"currency(?:_(?:code|name|unit))?|wahrung|währung|valuta|devise|moneda"
_SENTINELS = (-999.9, -9999, -9999.9, -99999, -999999)
_BOOKKEEPING = (
    r"(.*_)?(id|no|nr|number|nummer|version|status|quality|flag|year|month|day|hour|minute|weekday|duration|length)"
    r"|index|table|unnamed_0|interval(_\d+)?|(.*_)?(ean|esiid|mpan|mprn|nmi|cups|prm)(_code)?|pod|serial|account"
    r"|.*(number|nummer|numero|tunnus)|latitude|longitude"
)
# "Import day" and "kWh per hour" hold values, though they end like a column of the calendar.
_VALUES = r"(^|_)([km]?wh?|import|export|offtake|injection|consumption|usage|price)(_|$)"


def read_prices(table: Table, when: TimeColumns, names: list[str], layout: Layout, job: Job) -> Reading:
    keys = columns(table, layout.value) or candidates(table, when)
    if asked := asked_columns(table, names, job, lambda key: units.price(table.title(key))):
        if len(asked) > 1:
            raise job.refuse("Prices come from one column", f"Name only one of {listing(map(table.title, asked))}")
        keys = asked
    elif fuels := [key for key in keys if is_other_commodity(table.title(key))]:
        keys = [key for key in keys if key not in fuels]
        if not any(stated_unit(table, key, units.price) or re.search(_PRICE, key) for key in keys):
            cause = "This column does not look like a price of electricity"
            raise job.refuse(cause, "If it is one, name it with --column", f"column {table.title(fuels[0])}")
    priced = [key for key in keys if stated_unit(table, key, units.price)]
    named = [key for key in keys if re.search(_PRICE, key)]
    key = only_column(table, priced or named or keys, job)
    if not (asked or priced or named) and re.search(_NOT_PRICE, key):
        cause = "This column does not look like a price"
        raise job.refuse(cause, "If it is one, name it with --column", f"column {table.title(key)}")
    title, given = table.title(key), job.options.unit
    if units.power(title) and layout.name == "table" and not (given or units.price(title)):
        raise job.refuse("This column holds power or energy, not prices", "Check the file", f"column {title}")
    if given and "¢" in title and not units.price(title):  # the file names the coin, and the user the rest
        given = f"cents {given}"
    values, unit = measure(
        table,
        key,
        _price_parser(table, when, key, job),
        layout,
        job,
        given=given,
        examples=("EUR/MWh", "USD/kWh", "ct/kWh"),
        usual=units.price(layout.unit),
        parse_given=_price_unit,
    )
    say_columns(table, when, [key], layout, job)
    _name_others(table, when, key, bool(asked or (layout.value and not layout.plain)), job)
    prices = scaled(table, key, values, unit).to_frame("price_per_mwh")
    series = read_series(table, when, prices, layout, job, sampled=layout.on_change)
    currency = unit.currency or layout.currency or _stated_currency(table, key, job)
    return job.reading(layout.name, series.frame, table, unit=unit.label, currency=currency, **series.facts())


def _name_others(table: Table, when: TimeColumns, key: str, is_chosen: bool, job: Job) -> None:
    """Every column of values that is passed over. `is_chosen` if the user or a known layout says which is meant."""
    others = [other for other in candidates(table, when) if other != key and table.sample(other)]
    titles = [table.title(other) for other in others]
    rivals = [
        title
        for title in titles
        if (units.is_money(title) or re.search(f"{_PRICE}|{_CHARGES}", key_of(title))) and not is_other_commodity(title)
    ]
    if rivals and not is_chosen:
        job.warnings.append(
            f"The price is that of {quoted(table.title(key))} alone; {listing(rivals, 5)} was not read. "
            "--column names another, and tariff.import_adder_per_mwh adds charges."
        )
    if others:
        job.notes.append(f"Not read: {listing(titles, 50)}.")
    doubt_price_names(table, key, is_chosen, job)


def _price_unit(text: str) -> Unit | None:
    """As a user writes it, for whom a bare MWh is a price per MWh."""
    return units.price(f"{text} price") if "wh" in text.lower() else None


def _price_parser(table: Table, when: TimeColumns, key: str, job: Job) -> Parser:
    """For a file that may name the money in one place, and the energy that it buys in another."""
    moneys = [text for text in _currency_texts(table) if text]
    is_mixed = len({units.price(f"{text}/kWh") for text in moneys}) > 1
    money = next(iter(moneys), None) or units.currency_in(table.title(key))
    # Beside a volume, a bare "MWh" may be the volume's unit.
    has_volume = any(
        re.search(f"{_NOT_PRICE}|energy|amount", other) for other in candidates(table, when) if other != key
    )

    def parse(text: str) -> Unit | None:
        bare = None if has_volume else re.fullmatch("(?:per_)?([km]wh)", key_of(text))
        unnamed = re.fullmatch(f"(?:.*_)?(?:{_PRICE}|cost)_(?:per_)?(kwh)", key_of(text))
        own = units.price(text)
        if money and (found := bare or (unnamed if own and not own.currency and own.factor == 1000 else None)):
            if is_mixed:
                raise job.ask("The file mixes currencies", f"Choose with --select: {listing(moneys)}", select=money)
            return units.price(f"{money}/{found[1]}")
        return own

    return parse


def _currency_texts(table: Table) -> list[str]:
    lines = (re.match(rf"(?i)\W*(?:{_CURRENCY})[\s:=]+(.+)", " ".join(row).strip()) for row in table.preamble)
    cells = [text for column in columns(table, _CURRENCY) for text in table.frame[column].unique()[:50]]
    return [found[1] for found in lines if found] + cells


def _stated_currency(table: Table, key: str, job: Job) -> str | None:
    texts = [*_currency_texts(table), table.title(key)]
    found = sorted({code for text in texts if (code := units.currency_in(text))})
    if len(found) > 1:
        raise job.ask("The file mixes currencies", f"Choose with --select: {listing(found)}", select=found[0])
    return found[0] if found else None


def candidates(table: Table, when: TimeColumns) -> list[str]:
    """The columns that may hold the values. One without a title counts only if none has one."""
    found = value_columns(table, when.keys)
    named = [key for key in found if table.titles[key]]
    return named or found or [key for key in table.titles if key not in _no_values(table, when.keys)]


def value_columns(table: Table, times: Sequence[str]) -> list[str]:
    """The columns of numbers that are no times, and no numbers of meters or accounts."""
    found = [key for key in numeric_columns(table, but=_no_values(table, times)) if not is_register_column(table, key)]
    return [key for key in found if not _is_identifier(table, key)] or found


def _no_values(table: Table, times: Sequence[str]) -> tuple[str, ...]:
    return *times, *date_columns(table), *(key for key in columns(table, _BOOKKEEPING) if _is_clerical(table, key))


def _is_clerical(table: Table, key: str) -> bool:
    if key.endswith("day") and key.removesuffix("day") + "night" in table.titles:
        return False
    return not re.search(_VALUES, key) or key.endswith(("_id", "_flag", "_status", "_quality"))


def _is_identifier(table: Table, key: str) -> bool:
    """A few long whole numbers, over and over."""
    if re.search(_VALUES, key):
        return False
    distinct = table.frame[key].unique()
    digits = 1 if re.fullmatch("meter|zahler|compteur|channel|site|station|customer", key) else 6
    if len(distinct) == 1 and len(table.frame) > 12 and not re.search(IMPORT, key):
        digits = min(digits, 4)
    is_whole = (re.fullmatch(rf"['=\"]*(\d{{{digits},}}|\d[.,]?\d*E\+\d\d)\"?|", cell) for cell in distinct)
    return len(distinct) <= max(1, len(table.frame) / 10) and all(is_whole)


def say_columns(table: Table, when: TimeColumns, keys: list[str], layout: Layout, job: Job) -> None:
    if not layout.plain:
        times, values = (joint.join(map(table.title, part)) for joint, part in ((" and ", when.keys), (" + ", keys)))
        job.notes.append(f"Times from {times}; values from {values}.")


def scaled(table: Table, key: str, values: pd.Series, unit: Unit) -> pd.Series:
    bare = values.to_numpy()
    for bad, cause, remedy in (
        (np.abs(bare) > 1e10 / unit.factor, "is too large to be true", "Correct it, or leave the cell empty"),
        (np.isin(bare, _SENTINELS), "is a logger's mark for a missing value", "Leave the cell empty"),
    ):
        if bad.any():
            raise table.refusal(key, pd.Series(bad, values.index), cause, remedy)
    return values * unit.factor
