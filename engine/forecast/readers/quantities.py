"""Prices and load: one value for each interval."""

import re
from collections.abc import Callable
from dataclasses import replace

import pandas as pd

from engine.forecast.readers import units
from engine.forecast.readers.choosing import asked_column, numeric_columns, settle_unit, short_title, stated_unit
from engine.forecast.readers.layouts import MISSING, Layout, columns
from engine.forecast.readers.reading import Job, Reading, listing
from engine.forecast.readers.time_columns import TimeColumns, date_columns
from engine.forecast.readers.timeline import HOUR, Series, read_series
from engine.forecast.readers.units import Unit
from engine.tables import Table, key_of

_PRICE = r"price|preis|prijs|prix|precio|pris|lb?mp|tariff?|rate|spot"
_LOAD = r"load|demand|consum|usage|import|verbr|bezug|last|afname|forbruk|power|leistung|energy"
_NOT_LOAD = r"export|generat|einspeis|teruglever|(^|_)(pv|solar|wind)(_|$)|factor|apparent|kva(_|$)|volt|current"
_REACTIVE = r"reactive|blind|varh?(_|$)"
_SENTINELS = (-999.9, -9999, -9999.9, -99999, -999999)
_REGISTER = r"cumul|register|zahlerstand|meterstand|counter|odometer"
_BOOKKEEPING = r"(.*_)?(id|no|nr|number|index|version|status|quality|flag|year|month|day|hour|minute|weekday)|unnamed_0"


def read_prices(table: Table, when: TimeColumns, names: list[str], layout: Layout, job: Job) -> Reading:
    key = _value_column(table, when, names, layout, job, [lambda k: units.price(table.title(k)), _has(_PRICE)])
    title = table.title(key)
    if units.power(title) and layout.name == "table" and not (job.options.unit or units.price(title)):
        raise job.refuse("This column holds power or energy, not prices", "Check the file", f"column {title}")
    stated = stated_unit(table, key, units.price, job) or units.price(layout.unit)
    unit = settle_unit(stated, title, _price_unit, "EUR/MWh, USD/kWh or ct/kWh", job, job.options.unit)
    values = _values(table, key, unit, layout)
    series = read_series(table, when, values.to_frame("price_per_mwh"), layout, job)
    currency = unit.currency or layout.currency or _stated_currency(table, key, job)
    return job.reading(layout.name, series.frame, table, unit=unit.label, currency=currency, **series.facts())


def _price_unit(text: str) -> Unit | None:
    """As a user writes it, for whom a bare MWh is a price per MWh."""
    return units.price(f"{text} price") if "wh" in text.lower() else None


def _stated_currency(table: Table, key: str, job: Job) -> str | None:
    texts = [" ".join(row) for row in table.preamble if key_of(row[0]) == "currency"] + [table.title(key)]
    texts += [text for column in columns(table, "currency") for text in table.frame[column].unique()[:50]]
    found = {code for text in texts if (code := units.currency_in(text))}
    if len(found) > 1:
        raise job.refuse("The file mixes currencies", f"Choose with --select: {listing(sorted(found))}")
    return found.pop() if found else None


def read_load(table: Table, when: TimeColumns, names: list[str], layout: Layout, job: Job) -> Reading:
    def is_active(key: str) -> bool:
        return not re.search(f"{_REACTIVE}|{_NOT_LOAD}", key) and not units.is_money(key)

    def is_power(key: str) -> bool:
        """Of one quantity given both as power and as energy, the power."""
        unit = units.power(table.title(key))
        sizes = [units.power(table.title(other)) for other in table.titles if is_active(other)]
        return bool(unit and not unit.per_interval and len(list(filter(None, sizes))) == 2 and _are_twins(table))

    def is_likely(key: str) -> bool:
        """It states a unit of power or energy, or it alone is named like a load."""
        named = [k for k in _candidates(table, when) if is_active(k) and re.search(_LOAD, k)]
        return bool(units.power(table.title(key))) or named == [key]

    preferences: list[Callable[[str], object]] = [is_active, is_likely, is_power]
    key = _value_column(table, when, names, layout, job, preferences, _has(_LOAD))
    if not is_active(key) and not (names or job.options.column):
        cause = "This column does not look like the site's load"
        raise job.refuse(cause, "If it is, name it with --column", f"column {table.title(key)}")
    stated = stated_unit(table, key, units.power, job)
    unit = settle_unit(stated, table.title(key), units.power, "kW, MW, W, or kWh per interval", job, job.options.unit)
    sources = {"load_kw": (key, unit)}
    others = [k for k in numeric_columns(table) if k != key and re.search(_REACTIVE, k)]
    one_meter = not (names or job.options.column) or not any(
        is_active(k) and k != key for k in _candidates(table, when)
    )
    if layout.plain and "load_kvar" in table.titles:
        others = ["load_kvar"]
    if len(others) == 1 and one_meter:
        sources["load_kvar"] = (others[0], units.reactive(table.title(others[0])) or unit)
    elif others:
        job.notes.append("Reactive power was left out: it is not clear which column goes with the load.")
    values = pd.DataFrame({name: _values(table, *source, layout) for name, source in sources.items()})
    series = read_series(table, when, values.where(values["load_kw"].notna()), layout, job)
    if unit.per_interval and _is_register(series, table.title(key), job):
        series = _differences(series, table, job)
    frame = series.frame.dropna(axis=1, how="all")
    for name, (_, its_unit) in sources.items():
        if its_unit.per_interval and name in frame:
            frame[name] /= series.durations / HOUR
    if (frame["load_kw"] < 0).any():
        count = (frame["load_kw"] < 0).sum()
        job.warnings.append(f"{count:,} values are negative: the meter may show load net of the site's generation.")
    label = f"{unit.label} per interval" if unit.per_interval else unit.label
    return job.reading(layout.name, frame, table, unit=label, **series.facts())


def _are_twins(table: Table) -> bool:
    """Whether the table's two columns of power or energy keep one ratio."""
    keys = [k for k in table.titles if units.power(table.title(k)) and not re.search(f"{_REACTIVE}|{_NOT_LOAD}", k)]
    one, other = (table.numbers(key, MISSING) for key in keys[:2])
    return bool(one.nunique() == 1 or other.nunique() == 1 or one.corr(other) > 0.99) and one.nunique() > 0


def _has(pattern: str) -> Callable[[str], object]:
    return lambda key: re.search(pattern, key)


def _candidates(table: Table, when: TimeColumns) -> list[str]:
    used = (*when.keys, *date_columns(table), *columns(table, _BOOKKEEPING))
    found = numeric_columns(table, but=used)
    named = [key for key in found if table.titles[key]]
    return named or found or [key for key in table.titles if key not in used]


def _value_column(
    table: Table,
    when: TimeColumns,
    names: list[str],
    layout: Layout,
    job: Job,
    preferences: list[Callable[[str], object]],
    hint: Callable[[str], object] | None = None,
) -> str:
    """The one column that is meant. `hint` picks by name, and only where no column states a unit."""
    keys = columns(table, layout.value)
    key = asked_column(table, names, [k for k in table.titles if not k.startswith("bzn_")], job)
    if key is None:
        keys = keys or _candidates(table, when)
        for prefer in preferences:
            keys = [key for key in keys if prefer(key)] or keys
        if hint and not any(units.power(table.title(key)) for key in keys):
            keys = [key for key in keys if hint(key)] or keys
        if not keys:
            raise job.refuse("The table has times but no column of values", "Check the file")
        if len(keys) > 1:
            choices = listing(short_title(table.title(key)) for key in keys)
            raise job.refuse(f"{len(keys)} columns could hold the {job.kind}", f"Choose one with --select: {choices}")
        key = keys[0]
    if not layout.plain:
        job.notes.append(f"Times from {' and '.join(map(table.title, when.keys))}; values from {table.title(key)}.")
    return key


def _values(table: Table, key: str, unit: Unit, layout: Layout) -> pd.Series:
    values = table.numbers(key, layout.missing)
    if (bad := values.abs() > 1e10 / unit.factor).any():
        raise table.refusal(key, bad, "is too large to be true", "Correct it, or leave the cell empty")
    if (bad := values.isin(_SENTINELS)).any():
        raise table.refusal(key, bad, "is a logger's mark for a missing value", "Leave the cell empty")
    return values * unit.factor


def _is_register(series: Series, title: str, job: Job) -> bool:
    """Whether the energies are a meter's running total, not each interval's own."""
    said = key_of(job.options.unit or "")
    if re.search("total|cumul", said) or (re.search(_REGISTER, key_of(title)) and "interval" not in said):
        return True
    rises = series.frame["load_kw"].diff().dropna()
    if len(rises) >= 12 and (rises >= 0).mean() > 0.98 and (rises > 0).mean() > 0.5 and "interval" not in said:
        unit = (units.power(job.options.unit or title) or Unit("kWh", 1)).label
        remedy = f"Say which with --unit '{unit} total' or --unit '{unit} per interval'"
        raise job.refuse("The values only rise, like a meter's running total", remedy, f"column {title}")
    return False


def _differences(series: Series, table: Table, job: Job) -> Series:
    frame = series.frame[["time", "load_kw"]].copy()
    if job.shifted:  # a reading belongs to its own instant, so it closes the interval that it was moved into
        frame["time"] += series.durations
    frame["load_kw"] = -frame["load_kw"].diff(-1)
    adjacent = frame["time"].shift(-1) == frame["time"] + series.durations
    job.drop(table, frame["load_kw"] < 0, "the running total falls after it")
    job.notes.append("The values are a running total; the load is the rise from each reading to the next.")
    keep = adjacent & (frame["load_kw"] >= 0)
    if not keep.any():
        raise job.refuse("The running total has no two readings in a row that rise", "Check the file and --unit")
    return replace(series, frame=frame[keep], durations=series.durations[keep])
